"""A command keeps the memory that it frees, since it soon needs as much again.

The GNU C library would give each large array back to the system, and then fetch it anew page by
page. That takes a fifth of the time of a large map.
"""

import ctypes
from contextlib import suppress

# The options of mallopt, with their values.
_M_TRIM_THRESHOLD = -1, 2**27  # bytes at the top of the heap that may lie unused
_M_MMAP_THRESHOLD = -3, 2**25  # bytes from which an array gets pages of its own; this is the most
_M_ARENA_MAX = -8, 1  # helper threads come and go, and should find what the last one left


def keep_freed_memory() -> None:
    with suppress(OSError, AttributeError):  # other libraries have no such options
        mallopt = ctypes.CDLL(None).mallopt
        for option, value in (_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX):
            mallopt(option, value)
