"""The checkpoints of a resonant map: the parts of its sums over resonances, end to end.

They come before the tiles, which are interpolated from them. As for a tile, a part counts as done
when the checksum written after it matches its numbers.
"""

from typing import Any

import numpy as np

from hpccat.files import hdf5
from hpccat.formats.datasets import Writer
from hpccat.models import units
from hpccat.numerics.arrays import FloatArray

GROUP = "resonances"


def add_parts(writer: Writer, sizes: list[int]) -> None:
    hdf5.preallocate(writer.file, f"{GROUP}/values", (sum(sizes),))
    writer.describe(f"{GROUP}/values", (units.NONE, "partial sums, with G = M = b = m = 1"))
    writer.add(f"{GROUP}/edges", np.cumsum([0, *sizes]), (units.NONE, "where each part begins"))
    meaning = "checksum of each part; 0 if it is not done"
    writer.add(f"{GROUP}/checksum", np.zeros(len(sizes), np.uint64), (units.NONE, meaning))


def progress(file: Any) -> float:
    return float(np.mean(file[f"{GROUP}/checksum"][:] != 0))


class Parts:
    """In an open file. If another release has cut the work differently, none is read or kept."""

    def __init__(self, file: Any, sizes: list[int]) -> None:
        self._group = file[GROUP]
        self._edges = np.cumsum([0, *sizes])
        self._fits = np.array_equal(self._group["edges"][:], self._edges)

    def _place(self, index: int) -> slice:
        return slice(*self._edges[index : index + 2])

    def done(self) -> dict[int, FloatArray]:
        """Those that are whole, by their index."""
        stored = self._group["checksum"][:] if self._fits else []
        found = {
            index: self._group["values"][self._place(index)]
            for index in np.flatnonzero(stored).tolist()
        }
        return {
            index: values
            for index, values in found.items()
            if hdf5.block_checksum(index, values) == stored[index]
        }

    def write(self, index: int, values: FloatArray) -> None:
        if self._fits:
            self._group["values"][self._place(index)] = values.ravel()
            self._group["checksum"][index] = np.uint64(hdf5.block_checksum(index, values))
