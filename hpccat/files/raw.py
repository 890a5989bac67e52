"""Numbers at known places in an existing file, which several processes of one host may write.

A large file would fill the system's cache, at a cost in time and in other programs' pages. So what
is written to it is sent on to the disk at once, and is dropped from the cache a little later.
"""

import io
import mmap
import os
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

_LARGE = 2**27  # bytes of a file that is not left in the cache
_BEHIND = 2**25  # bytes that are written while the disk catches up with earlier ones
_PAGE = mmap.PAGESIZE
_LEAST_RELEASED = 4 * _PAGE  # bytes of a write
_FILLED_AT_ONCE = 2**18  # numbers, which stay in the processor's cache


class RawFile(io.FileIO):
    """An open file. Its owner calls `finish`, since some disks report a failed write only then."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "r+")
        self._streams = path.stat().st_size > _LARGE and hasattr(os, "posix_fadvise")
        self._recent = deque[tuple[int, int]]()
        self._recent_bytes = 0

    def read_at(self, offset: int, out: Any) -> None:
        """Fill a contiguous array."""
        view = memoryview(out).cast("B")
        while view:
            count = os.preadv(self.fileno(), [view], offset)
            if not count:
                raise OSError("the file is truncated")
            view = view[count:]
            offset += count

    def expect(self, offset: int, size: int) -> None:
        """Start to fetch the two pages that a write will change only in part, and so must read."""
        if self._streams and size > _LEAST_RELEASED:
            for end in (offset, offset + size - 1):
                os.posix_fadvise(self.fileno(), end, 1, os.POSIX_FADV_WILLNEED)

    def write_at(self, offset: int, values: Any) -> None:
        view = np.ascontiguousarray(values).data.cast("B")
        done = 0
        while done < len(view):
            done += os.pwrite(self.fileno(), view[done:], offset + done)
        if self._streams and len(view) > _LEAST_RELEASED:
            # The pages at the ends stay, since a neighbour will be written into them.
            self._release(offset + _PAGE, len(view) - 2 * _PAGE)

    def _release(self, offset: int, size: int) -> None:
        """The first advice starts the write to the disk, and the second drops the clean pages."""
        os.posix_fadvise(self.fileno(), offset, size, os.POSIX_FADV_DONTNEED)
        self._recent.append((offset, size))
        self._recent_bytes += size
        while self._recent_bytes > _BEHIND:
            offset, size = self._recent.popleft()
            self._recent_bytes -= size
            os.posix_fadvise(self.fileno(), offset, size, os.POSIX_FADV_DONTNEED)

    def fill_with_nan(self, places: range) -> None:
        """Write NaN over these bytes."""
        nan = np.full(_FILLED_AT_ONCE, np.nan, "<f8")
        for start in range(places.start, places.stop, nan.nbytes):
            self.write_at(start, nan[: (places.stop - start) // nan.itemsize])

    def finish(self) -> None:
        """Wait until all that was written is on the disk."""
        os.fsync(self.fileno())
