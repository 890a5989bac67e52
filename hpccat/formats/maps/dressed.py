"""The layout of a Balescu-Lenard map: a resonant map, and the cluster's fastest growing mode."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpccat import registry
from hpccat.formats.datasets import Writer
from hpccat.formats.maps.resonant import ResonantLayout
from hpccat.models import units
from hpccat.resonant.response.modes import Mode
from hpccat.theories.balescu_lenard import BalescuLenard

_GROUP = "fastest_mode"
_FIELDS = {
    "l": (units.NONE, "harmonic of the fastest growing mode"),
    "frequency": (units.FREQUENCY, "its Re omega"),
    "growth_rate": (units.FREQUENCY, "its Im omega; 0 if the search found no mode"),
    "error": (units.FREQUENCY, "estimated error of omega"),
}


class DressedLayout(ResonantLayout):
    @staticmethod
    def claims(job: Mapping[str, Any]) -> bool:
        theory = registry.THEORIES.get(job["theory"])
        return theory is not None and issubclass(theory.load(), BalescuLenard)

    def add_groups(self, writer: Writer, layers: list[str], checkpoint_sizes: list[int]) -> None:
        super().add_groups(writer, layers, checkpoint_sizes)
        for name, about in _FIELDS.items():
            writer.add(f"{_GROUP}/{name}", np.full(1, np.nan), about)


def _values(file: Any) -> list[float]:
    return [float(file[f"{_GROUP}/{name}"][0]) for name in _FIELDS]


def is_searched(file: Any) -> bool:
    """Tell whether the result of the search for growing modes is in the file."""
    return bool(np.isfinite(_values(file)).all())


def read_mode(file: Any) -> Mode | None:
    """Return the fastest mode, or None if there is none or it has not been searched for."""
    l, frequency, growth_rate, error = _values(file)
    if not (is_searched(file) and growth_rate):
        return None
    return Mode(int(l), complex(frequency, growth_rate), error)


def write_mode(file: Any, mode: Mode | None) -> None:
    l, omega, error = mode or Mode(0, 0j, 0.0)
    for name, value in zip(_FIELDS, (l, omega.real, omega.imag, error), strict=True):
        file[f"{_GROUP}/{name}"][0] = value
