"""The file of a comparison, for analysis."""

import json
from pathlib import Path
from typing import Any

from hpccat.files import hdf5
from hpccat.formats.comparison_file import KIND
from hpccat.results.result import Result


class Comparison(Result):
    """`dFdt` is the N-body rate, and `predictions[theory]` a theory's on the same bins."""

    kind = KIND

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with hdf5.reading(path) as file:
            self.Jr = file["Jr"][:]
            self.L = file["L"][:]
            self.F = file["F"][:]
            self.dFdt = file["dFdt"][:]
            self.dFdt_error = file["dFdt_error"][:]
            self.numbers = json.loads(file.attrs["numbers"])
            theories = self.numbers["theories"]
            self.predictions = {theory: file[f"theories/{theory}"][:] for theory in theories}

    def summary(self) -> dict[str, Any]:
        return super().summary() | self.numbers
