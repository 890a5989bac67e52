"""The layout of a Balescu-Lenard map: a resonant map, and the cluster's fastest growing mode."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpccat import registry
from hpccat.formats.datasets import Writer
from hpccat.formats.maps.resonant import ResonantLayout
from hpccat.formats.stability_file import MODE_FIELDS
from hpccat.resonant.response.modes import Mode, as_record, from_record
from hpccat.theories.balescu_lenard import BalescuLenard

_GROUP = "fastest_mode"  # its values are all 0 if the search found no mode


class DressedLayout(ResonantLayout):
    @staticmethod
    def claims(job: Mapping[str, Any]) -> bool:
        theory = registry.THEORIES.get(job["theory"])
        return theory is not None and issubclass(theory.load(), BalescuLenard)

    def add_groups(self, writer: Writer, layers: list[str], checkpoint_sizes: list[int]) -> None:
        super().add_groups(writer, layers, checkpoint_sizes)
        for name, about in MODE_FIELDS.items():
            writer.add(f"{_GROUP}/{name}", np.full(1, np.nan), about)


def _values(file: Any) -> list[float]:
    return [float(file[f"{_GROUP}/{name}"][0]) for name in MODE_FIELDS]


def is_searched(file: Any) -> bool:
    """Tell whether the result of the search for growing modes is in the file."""
    return bool(np.isfinite(_values(file)).all())


def read_mode(file: Any) -> Mode | None:
    """Return the fastest mode, or None if there is none or it has not been searched for."""
    if not is_searched(file):
        return None
    mode = from_record(*_values(file))
    return mode if mode.omega.imag else None


def write_mode(file: Any, mode: Mode | None) -> None:
    for name, value in as_record(mode or Mode(0, 0j, 0.0)).items():
        file[f"{_GROUP}/{name}"][0] = value
