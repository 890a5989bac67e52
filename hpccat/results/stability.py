"""A file of `hpccat stability`, for analysis."""

import math
from pathlib import Path
from typing import Any

from hpccat.files import hdf5
from hpccat.formats import stability_file
from hpccat.resonant.response.modes import accuracy_warnings, as_record
from hpccat.results.result import Result


class StabilityResult(Result):
    """A search for growing modes.

    `modes` lists each `Mode`, the fastest first. Their shapes `potential` and `density` have the
    axes (mode, `r`). `contours[l]` is the Nyquist contour of each harmonic that was searched.
    """

    kind = stability_file.KIND

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with hdf5.reading(path) as file:
            contents = stability_file.read(file, self.job)
        self.modes, self.r, self.potential, self.density, self.contours = contents

    def accuracy_warnings(self) -> list[str]:
        return accuracy_warnings(self.modes)

    def numbers(self) -> dict[str, float]:
        """Return the fastest mode, for a sweep's table. Without any, the growth rate is 0."""
        none = {"growth_rate": 0.0} | dict.fromkeys(["frequency", "l", "error"], math.nan)
        fastest = none | as_record(self.modes[0]) if self.modes else none
        return fastest | {"modes": len(self.modes), "min_growth": self.job["min_growth"]}

    def summary(self) -> dict[str, Any]:
        return super().summary() | {
            "harmonics": list(self.contours),
            "min_growth": self.job["min_growth"],
            "modes": [as_record(mode) for mode in self.modes],
        }
