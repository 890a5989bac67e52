"""The table of a sweep, for analysis."""

import json
from pathlib import Path
from typing import Any

from hpccat.files import hdf5
from hpccat.formats.sweep_file import KIND
from hpccat.results.result import Result


class SweepResult(Result):
    """The table of a sweep.

    `table` maps each column's name to its values. Members that are `missing` have NaN. A sweep of
    `hpccat stability` has its `thresholds` in `findings`.
    """

    kind = KIND

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with hdf5.reading(path) as file:
            self.swept: list[str] = list(file.attrs["swept"])
            self._shortfalls: list[str] = json.loads(file.attrs.get("shortfalls", "[]"))
            self.findings: dict[str, Any] = json.loads(file.attrs.get("findings", "{}"))
            columns = {name: file[name] for name in file.attrs["columns"]}
            self.table = {
                name: (data.asstr() if data.dtype == object else data)[:]
                for name, data in columns.items()
            }
        self.missing: list[str] = list(self.table["member"][self.table["status"] == "missing"])

    @property
    def complete(self) -> bool:
        return not self.missing

    def accuracy_warnings(self) -> list[str]:
        return self._shortfalls

    def summary(self) -> dict[str, Any]:
        return super().summary() | {
            **self.findings,
            "missing": self.missing,
            "table": {k: v.tolist() for k, v in self.table.items()},
        }
