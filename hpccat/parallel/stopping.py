"""Requests to stop early: signals, and a budget of time."""

import math
import signal
import time
from types import FrameType

from hpccat.errors import Stopped


class Stop:
    """Work asks this between its pieces.

    The budget waits for one piece, so that repeated runs always get through.
    """

    def __init__(self) -> None:
        self._started = time.monotonic()
        self.budget = math.inf
        self.signalled: str | None = None
        self.progressed = False

    def listen(self) -> None:
        for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT):
            signal.signal(number, self._note)

    def _note(self, number: int, _: FrameType | None) -> None:
        self.signalled = f"got {signal.Signals(number).name}"

    @property
    def is_spent(self) -> bool:
        return time.monotonic() - self._started > self.budget

    @property
    def reason(self) -> str | None:
        spent = self.progressed and self.is_spent
        return self.signalled or (f"--max-time of {self.budget:g} s is used up" if spent else None)

    def check(self) -> None:
        if self.reason:
            raise Stopped(self.reason)
