"""Ends a process that is stuck in a call which holds Python's global interpreter lock.

h5py holds that lock while the ranks open a file together. If one of them is lost, the call never
returns, and no thread can run Python. So the countdown is a kernel, which calls the C library.
"""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numba.core import types
from numpy.typing import NDArray

from hpccat.numerics.jit import kernel

_c_usleep: Any = types.ExternalFunction("usleep", types.intc(types.uintc))
_c_write: Any = types.ExternalFunction("write", types.intp(types.intc, types.voidptr, types.uintp))
_c_exit: Any = types.ExternalFunction("_exit", types.void(types.intc))

_STDERR = 2
# Time is counted in ticks, so that the time for which a job was suspended does not count.
_TICK = 0.05  # seconds
_TICK_IN_MICROSECONDS = round(1e6 * _TICK)
_POLL = 0.001  # seconds
# The states of a countdown.
_STARTING = 0
_RUNNING = 1
_CANCELLED = 2


@kernel
def _count_down(state: NDArray[np.int64], ticks: int, text: NDArray[np.uint8], status: int) -> None:
    state[0] = _RUNNING
    for _ in range(ticks):
        _c_usleep(_TICK_IN_MICROSECONDS)
        if state[0] == _CANCELLED:
            return
    _c_write(_STDERR, text.ctypes.data, text.size)
    _c_exit(status)


@contextmanager
def deadline(seconds: float, message: str, status: int) -> Iterator[None]:
    """Print the `message` and exit with this `status`, if the block outlasts so many `seconds`."""
    state = np.array([_STARTING], np.int64)
    text = np.frombuffer(f"{message}\n".encode(), np.uint8)
    arguments = (state, math.ceil(seconds / _TICK), text, status)
    thread = threading.Thread(target=_count_down, args=arguments, daemon=True)
    thread.start()
    # The thread needs the interpreter until it has entered the kernel.
    while state[0] == _STARTING and thread.is_alive():
        time.sleep(_POLL)
    try:
        yield
    finally:
        state[0] = _CANCELLED
