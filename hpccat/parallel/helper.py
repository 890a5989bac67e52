"""A second thread for a rank's work, which leaves its main thread free to answer the other ranks.

Kernels release the interpreter, so the main thread runs even in the middle of a long task.
"""

import queue
import threading
from collections.abc import Callable
from typing import Any, NamedTuple


class Outcome(NamedTuple):
    """What an action returned, or the error that it raised."""

    result: Any = None
    error: BaseException | None = None


class Helper:
    """Runs one action at a time in a thread of its own."""

    def __init__(self) -> None:
        self._outcomes: queue.SimpleQueue[Outcome] = queue.SimpleQueue()

    def start(self, action: Callable[[], Any]) -> None:
        # A daemon, so that a job which has failed need not wait for its task.
        threading.Thread(target=self._run, args=(action,), daemon=True).start()

    def _run(self, action: Callable[[], Any]) -> None:
        try:
            self._outcomes.put(Outcome(result=action()))
        except BaseException as error:
            self._outcomes.put(Outcome(error=error))

    def outcome(self, timeout: float) -> Outcome | None:
        """The outcome of the action, or None if it does not end within so many seconds."""
        try:
            return self._outcomes.get(timeout=timeout)
        except queue.Empty:
            return None
