"""A map of the Balescu-Lenard theory, for analysis."""

from functools import cached_property
from typing import Any

from hpccat.files import hdf5
from hpccat.formats.maps import dressed
from hpccat.resonant.response.modes import Mode, as_record, formal_result
from hpccat.results.resonant_map import ResonantMapResult


class DressedMapResult(ResonantMapResult):
    """A resonant map whose harmonics are dressed. It warns if its cluster is unstable."""

    @cached_property
    def fastest_mode(self) -> Mode | None:
        """The fastest growing mode of the cluster, or None if none was found."""
        with hdf5.reading(self.path) as file:
            return dressed.read_mode(file)

    def input_warnings(self) -> list[str]:
        mode = self.fastest_mode
        return super().input_warnings() + ([formal_result(mode)] if mode else [])

    def summary(self) -> dict[str, Any]:
        mode = self.fastest_mode
        return super().summary() | {"fastest_mode": as_record(mode) if mode else None}
