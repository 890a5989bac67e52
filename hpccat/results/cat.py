"""Maps in the two HDF5 layouts of CAT, the Julia code of Tep, Fouvry & Pichon."""

from pathlib import Path

import numpy as np

from hpccat.errors import InputError
from hpccat.files import hdf5
from hpccat.files.atomic import check_destination
from hpccat.formats.datasets import Writer
from hpccat.kinetics.schema import PUBLIC
from hpccat.models import units
from hpccat.numerics.arrays import batches
from hpccat.results.map import MapResult
from hpccat.results.result import Result

RATE = {"tabdFdt": "dFdt"}
COEFFICIENTS = {
    "tabDNRJr": "D_Jr",
    "tabDNRL": "D_L",
    "tabDNRJrJr": "D_JrJr",
    "tabDNRJrL": "D_JrL",
    "tabDNRLL": "D_LL",
}
_DIMENSIONS = {
    "tabJr": units.ACTION,
    "tabL": units.ACTION,
    "tabLJr": units.ACTION,
    "Mtot": units.MASS,
}
_BLOCK = 2**18  # nodes that are copied at once


class CatResult(Result):
    """An exported file. Its `job` is that of the map."""

    kind = "cat"


def _write(result: MapResult, path: Path, tables: dict[str, str]) -> None:
    rows = len(result.Jr)
    columns = len(result.L)
    with (
        hdf5.creating(path, 8 * rows * columns * (len(tables) + 2)) as file,
        hdf5.open_shared(result.path, "r") as source,
    ):
        hdf5.write_header(file, CatResult.kind, result.job)
        file.update(
            q=result.job.get("q", np.nan),
            nbJrMeasure=rows,
            nbLMeasure=columns,
            tabJr=result.Jr,
            tabL=result.L,
        )
        if tables is RATE:
            file.update(Mtot=source["cluster"].attrs["mass"], Npart=result.job["n_stars"])
        file.create_dataset("tabLJr", (rows * columns, 2), "f8")
        for name in tables:
            file.create_dataset(name, (rows * columns,), "f8")
        writer = Writer(file, result.job["units"])
        for name in file:
            if name in tables:
                writer.describe(name, (PUBLIC[tables[name]].dimension, tables[name]))
            else:
                writer.describe(name, (_DIMENSIONS.get(name, units.NONE), name))
        step = 1 + _BLOCK // columns
        for some in batches(rows, step):
            Jr = result.Jr[some]
            flat = slice(some.start * columns, (some.start + len(Jr)) * columns)
            file["tabLJr"][flat] = np.c_[np.tile(result.L, len(Jr)), np.repeat(Jr, columns)]
            for name, own in tables.items():
                file[name][flat] = source[own][some].ravel()


def export_cat(path: Path, stem: Path | None, force: bool) -> list[Path]:
    """Write STEM_dFdt.h5 and STEM_coefficients.h5; only the second if the divergence stage has not
    run.
    """
    result = MapResult(path)
    if result.rotates:
        raise InputError(f"{path} has an axis of cos I, and the layouts of CAT have only Jr and L")
    if result.progress["coefficients"] < 1:
        raise InputError(f"{path} is not finished: run its job again before exporting it")
    stem = stem or path.with_name(f"{path.stem}_cat")
    ending = stem.suffix if stem.suffix in (".h5", ".hf5", ".hdf5") else ""
    name = stem.name.removesuffix(ending)
    wanted = {"dFdt": RATE} if result.progress["divergence"] == 1 else {}
    targets = {
        stem.parent / f"{name}_{part}{ending or '.h5'}": tables
        for part, tables in (wanted | {"coefficients": COEFFICIENTS}).items()
    }
    for target in targets:
        if target.exists() and target.samefile(path):
            raise InputError(f"{target} is the map itself: choose another output")
        check_destination(target, force)
    for target, tables in targets.items():
        _write(result, target, tables)
    return list(targets)
