"""The table of a sweep, with one row for each member, as CSV and HDF5."""

import csv
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from hpccat.errors import InputError
from hpccat.files import hdf5
from hpccat.files.atomic import replacing
from hpccat.files.locks import exclusive
from hpccat.kinetics import totals
from hpccat.models import units
from hpccat.runtime.results import Result

HDF5_NAME, CSV_NAME = "sweep.h5", "sweep.csv"
_DIMENSIONS = {
    **totals.DIMENSIONS,
    **dict.fromkeys(["Jr_min", "Jr_max", "L_min", "L_max"], units.ACTION),
    **dict.fromkeys(["t", "t_end", "t_collapse"], units.TIME),
    **dict.fromkeys(["scale", "half_mass_radius"], units.LENGTH),
    "escaped_mass": units.MASS,
    "G": units.Dimension(-1, 3, -2),
}


class Row(NamedTuple):
    name: str
    swept: dict[str, Any]
    numbers: dict[str, float] | None
    notes: Sequence[str] = ()
    shortfalls: Sequence[str] = ()


class SweepResult(Result):
    """`table` maps each column's name to its values. Members that are `missing` have NaN."""

    kind = "sweep"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with hdf5.reading(path) as file:
            self.swept: list[str] = list(file.attrs["swept"])
            self._shortfalls: list[str] = json.loads(file.attrs.get("shortfalls", "[]"))
            columns = {name: file[name] for name in file.attrs["columns"]}
            self.table = {name: (data.asstr() if data.dtype == object else data)[:] for name, data in columns.items()}
        self.missing: list[str] = list(self.table["member"][self.table["status"] == "missing"])

    @property
    def complete(self) -> bool:
        return not self.missing

    def shortfalls(self) -> list[str]:
        return self._shortfalls

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"missing": self.missing, "table": {k: v.tolist() for k, v in self.table.items()}}


def _units(name: str, job: dict[str, Any], system: str) -> str:
    """Of a column. If the members have several systems of units, it names only the dimension."""
    if job["command"] == "simulate" and name in ("t_end", "interval", "time_step", "softening"):
        return units.label(units.LENGTH if name == "softening" else units.TIME, "henon")
    if name == "anisotropy_radius" and ("table" in job or "table_text" in job):
        return "length"
    if name == "mass_error" and job["command"] == "evolve":
        return "1"
    return units.label(_DIMENSIONS.get(name) or _DIMENSIONS.get(name.removesuffix("_error"), units.NONE), system)


def write(folder: Path, job: dict[str, Any], rows: list[Row], system: str, force: bool) -> None:
    """The table derives from the members, so an earlier one is replaced. Other files of these names are not."""
    table: dict[str, list[Any]] = {"member": [row.name for row in rows]}
    table["status"] = ["missing" if row.numbers is None else "done" for row in rows]
    table |= {key: [row.swept[key] for row in rows] for key in rows[0].swept}
    for key in dict.fromkeys(key for row in rows for key in row.numbers or {} if key not in table):
        table[key] = [float((row.numbers or {}).get(key, np.nan)) for row in rows]
    binary, text = folder / HDF5_NAME, folder / CSV_NAME
    with exclusive(binary, patience=60):
        try:
            if binary.exists() and not force:
                SweepResult(binary)
            if text.exists() and not force and not text.read_bytes().startswith(b"member,status"):
                raise InputError(f"{text} is not a sweep's table")
        except InputError as error:
            raise InputError(f"{error}; move it, or overwrite it with --force") from None
        with hdf5.creating(binary, 200 * len(rows) * len(table), locked=True) as file:
            hdf5.write_header(file, SweepResult.kind, job)
            file.attrs["cautions"] = json.dumps(list(dict.fromkeys(note for row in rows for note in row.notes)))
            file.attrs["shortfalls"] = json.dumps([note for row in rows for note in row.shortfalls])
            file.attrs["columns"] = list(table)
            file.attrs.create("swept", list(rows[0].swept), dtype=h5py.string_dtype())
            for name, values in table.items():
                words = any(isinstance(value, str) for value in values)
                data = {"data": list(map(str, values)), "dtype": h5py.string_dtype()} if words else {"data": values}
                hdf5.describe(file.create_dataset(name, **data), _units(name, job, system), name)
        with replacing(text, locked=True) as draft, draft.open("w", newline="", encoding="utf-8") as stream:
            csv.writer(stream, lineterminator="\n").writerows([list(table), *zip(*table.values(), strict=True)])
