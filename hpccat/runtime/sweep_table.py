"""The table of a sweep, with one row for each member, as CSV and HDF5."""

import csv
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from hpccat.errors import InputError
from hpccat.files import hdf5
from hpccat.files.atomic import exclusive, replacing
from hpccat.runtime.results import Result

HDF5_NAME, CSV_NAME = "sweep.h5", "sweep.csv"


class Row(NamedTuple):
    name: str
    swept: dict[str, Any]
    numbers: dict[str, float] | None


class SweepResult(Result):
    """`table` maps each column's name to its values. Members that are `missing` have NaN."""

    kind = "sweep"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with hdf5.reading(path) as file:
            self.swept: list[str] = list(file.attrs["swept"])
            columns = {name: file[name] for name in file.attrs["columns"]}
            self.table = {name: (data.asstr() if data.dtype == object else data)[:] for name, data in columns.items()}
        self.missing: list[str] = list(self.table["member"][self.table["status"] == "missing"])

    @property
    def complete(self) -> bool:
        return not self.missing

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"missing": self.missing, "table": {k: v.tolist() for k, v in self.table.items()}}


def write(folder: Path, job: dict[str, Any], rows: list[Row], force: bool) -> None:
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
            file.attrs["columns"] = list(table)
            file.attrs.create("swept", list(rows[0].swept), dtype=h5py.string_dtype())
            for name, values in table.items():
                file.create_dataset(
                    name, data=values, dtype=h5py.string_dtype() if isinstance(values[0], str) else None
                )
        with replacing(text, locked=True) as draft, draft.open("w", newline="", encoding="utf-8") as stream:
            csv.writer(stream, lineterminator="\n").writerows([list(table), *zip(*table.values(), strict=True)])
