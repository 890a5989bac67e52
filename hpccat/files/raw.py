"""Numbers at known places in an existing file, which several processes of one host may write."""

import ctypes
import io
import os
from pathlib import Path
from typing import Any

import numpy as np

from hpccat.files import disk

_LARGE = 2**27  # bytes of a file whose writes are sent on at once
_LEAST_SENT = 2**16  # bytes of such a write
_FILLED_AT_ONCE = 2**18  # numbers, which stay in the processor's cache


def _allocate(descriptor: int, places: range) -> None:
    """Ask for the disk's blocks all at once, which makes the writing twice as fast.

    It does not matter if that fails. `os.posix_fallocate` would then write to every block instead.
    """
    if allocate := getattr(ctypes.CDLL(None), "fallocate64", None):
        allocate(descriptor, 0, ctypes.c_int64(places.start), ctypes.c_int64(len(places)))


class RawFile(io.FileIO):
    """An open file. Its owner calls `finish`, since some disks report a failed write only then."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "r+")
        self._sends = path.stat().st_size > _LARGE and hasattr(os, "posix_fadvise")

    def read_at(self, offset: int, out: Any) -> None:
        """Fill a contiguous array."""
        view = memoryview(out).cast("B")
        if disk.read_at(self.fileno(), view, offset) < len(view):
            raise OSError("the file is truncated")

    def _write(self, offset: int, values: Any) -> None:
        disk.write_at(self.fileno(), np.ascontiguousarray(values).data.cast("B"), offset)

    def write_at(self, offset: int, values: Any) -> None:
        """Write an array. In a large file the disk then starts on it, so `finish` need not wait."""
        self._write(offset, values)
        if self._sends and values.nbytes > _LEAST_SENT:
            os.posix_fadvise(self.fileno(), offset, values.nbytes, os.POSIX_FADV_DONTNEED)

    def fill_with_nan(self, places: range) -> None:
        """Write NaN over these bytes. Most are overwritten before the disk ever sees them."""
        _allocate(self.fileno(), places)
        nan = np.full(min(_FILLED_AT_ONCE, len(places)), np.nan, "<f8")
        for start in range(places.start, places.stop, nan.nbytes):
            self._write(start, nan[: (places.stop - start) // nan.itemsize])

    def finish(self) -> None:
        """Wait until all that was written is on the disk."""
        os.fsync(self.fileno())
