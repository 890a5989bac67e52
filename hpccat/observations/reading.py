"""The reading of all the files of observations of one cluster."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from hpccat import checks
from hpccat.errors import InputError
from hpccat.files.atomic import PathLike
from hpccat.files.text import read_text
from hpccat.fitting import data as kinds
from hpccat.fitting.data import DataSet
from hpccat.observations import gcfit, tables, text_table
from hpccat.observations.sky_units import SkyUnits

_MAX_BYTES = 16 * 2**20
_ENDS = (".csv", ".tsv", ".ecsv", ".txt", ".dat", ".mrt", ".tbl", ".hdf", ".hdf5")


class ObservationFile(NamedTuple):
    """A file of observations, with the settings that apply to it alone."""

    file: str
    columns: str | None = None
    cluster: str | None = None
    tracer_mass: float | None = None


def _may_be_data(path: Path) -> bool:
    return path.suffix.lower() in _ENDS and not path.name.lower().startswith(
        (".", "readme", "licen")
    )


def _sources(given: PathLike | Mapping[str, Any]) -> list[ObservationFile]:
    """Check an entry. A folder stands for the tables and the HDF5 files in it."""
    given = given if isinstance(given, Mapping) else {"file": given}
    checks.keywords(given, ObservationFile._fields)
    if not isinstance(given.get("file"), str | os.PathLike):
        raise InputError("each entry of the observations needs the name of a file")
    source = ObservationFile(**given)
    _check_text(columns=source.columns, cluster=source.cluster)
    if source.tracer_mass is not None:
        checks.positive("tracer_mass", source.tracer_mass)
    paths = [Path(source.file)]
    if paths[0].is_dir():
        paths = sorted(filter(_may_be_data, paths[0].iterdir()))
        if not paths:
            raise InputError(f"the folder {source.file} has no file that ends in {' '.join(_ENDS)}")
    return [source._replace(file=str(path)) for path in paths]


def _is_hdf5(source: ObservationFile) -> bool:
    return Path(source.file).is_file() and bool(h5py.is_hdf5(source.file))


def _read_table(
    source: ObservationFile, units: SkyUnits, columns: str | None, cluster: str | None
) -> list[DataSet]:
    text = read_text(source.file, _MAX_BYTES)
    table = text_table.read(text, source.file, units, source.columns, columns)
    return tables.data_sets(table, units, source.cluster or cluster)


def _check_text(**settings: Any) -> None:
    for name, value in settings.items():
        if not isinstance(value, str | None):
            raise InputError(f"{name} must be some text, not {value!r}")


def _with_tracer_mass(data: DataSet, mass: float | None) -> DataSet:
    if mass is None or data.kind == kinds.COUNTS:
        return data
    return replace(data, mass_low=np.full(len(data), mass), mass_high=np.full(len(data), mass))


def _add(sets: dict[str, DataSet], data: DataSet, path: Path) -> None:
    """Add a set under a name of its own. The same numbers twice would count double."""
    for other in sets.values():
        if np.array_equal(other.R, data.R) and np.array_equal(other.value, data.value):
            raise InputError(f"{path}: its {data.name} is given twice")
    name = data.name if data.name not in sets else f"{data.name}/{path.stem}"
    while name in sets:
        name += "'"
    sets[name] = replace(data, name=name)


def read_observations(
    sources: Iterable[PathLike | Mapping[str, Any]],
    distance_kpc: float,
    columns: str | None = None,
    cluster: str | None = None,
) -> tuple[list[DataSet], dict[str, float]]:
    """Return the data sets, and the settings that their files state.

    Each file is given by its name, or by the fields of an `ObservationFile`. `columns` serve for
    the only table, or else for those that have no header.
    """
    units = SkyUnits(distance_kpc)
    sets: dict[str, DataSet] = {}
    facts: dict[str, float] = {}
    _check_text(columns=columns, cluster=cluster)
    each = [own for given in sources for own in _sources(given)]
    is_only_table = sum(not _is_hdf5(own) for own in each) == 1
    for source in each:
        path = Path(source.file)
        stated: dict[str, float] = {}
        if _is_hdf5(source):
            found, stated = gcfit.read(path, units)
        else:
            own = source._replace(columns=source.columns or (columns if is_only_table else None))
            found = _read_table(own, units, columns, cluster)
        if not any(map(len, found)):
            raise InputError(f"{path} holds no measurements")
        for key, value in stated.items():
            if not math.isclose(facts.setdefault(key, value), value):
                raise InputError(f"{path} states another {key} than a file before it")
        for data in found:
            _add(sets, _with_tracer_mass(data, source.tracer_mass), path)
    if not sets:
        raise InputError("no file of observations is given")
    return list(sets.values()), facts
