"""The one scheduler of all parallel work: a master hands out tasks on demand, and takes some
itself.

The master computes in a second thread, whose kernels release the interpreter, so it answers workers
at once even in the middle of a task. MPI and shared files are touched by main threads only.
"""

import math
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from hpccat.errors import Stopped
from hpccat.parallel.progress import Progress
from hpccat.parallel.stopping import Stop
from hpccat.parallel.world import POLL, World, portable

_TAG = 7
# Seconds that tasks under way get to finish, before the whole job is ended.
_GRACE_AFTER_ERROR = 2.0
_GRACE_AFTER_STOP = 15.0
# Each look for messages interrupts the helper. So the master pauses for this share of the time
# since the last one came, but no longer than so many seconds.
_PAUSE_SHARE = 0.02
_LONGEST_PAUSE = 20 * POLL
_PAUSE_ALONE = 0.1  # without workers, it wakes only to notice signals
# A worker's next task usually comes at once, so for a while it looks more often.
_EAGER_FOR = 10 * POLL
_EAGER_POLL = POLL / 20


def _same(value: Any) -> Any:
    return value


@dataclass(frozen=True)
class Work:
    """The rank that takes a task runs `deliver(task, compute(load(task)))`.

    The master then runs `collect` on that.
    """

    compute: Callable[[Any], Any]
    load: Callable[[Any], Any] = _same
    deliver: Callable[[Any, Any], Any] = lambda _, result: result
    collect: Callable[[Any, Any], None] = lambda _task, _result: None


class _Helper(threading.Thread):
    """Where the master's own share is computed."""

    def __init__(self, compute: Callable[[Any], Any]) -> None:
        super().__init__(daemon=True)
        self.compute = compute
        self.inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.outbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.start()

    def run(self) -> None:
        for task, loaded in iter(self.inbox.get, None):
            try:
                self.outbox.put((task, self.compute(loaded), None))
            except BaseException as error:
                self.outbox.put((task, None, portable(error, 0)))


class _Master:
    def __init__(
        self, world: World, tasks: Iterable[Any], work: Work, stop: Stop, progress: Progress
    ) -> None:
        self.world = world
        self.waiting = deque(tasks)
        self.work = work
        self.stop = stop
        self.progress = progress
        self.helper = _Helper(work.compute)
        self.busy = set[int]()
        self.lost = False
        self.error: Exception | None = None
        self.give_up = math.inf
        self.heard = time.monotonic()

    def _halt(self, error: Exception) -> None:
        """The first error stands, but a failure outranks a request to stop."""
        is_stop = isinstance(error, Stopped)
        if self.error is None or (isinstance(self.error, Stopped) and not is_stop):
            self.error = error
            self.give_up = time.monotonic() + (_GRACE_AFTER_STOP if is_stop else _GRACE_AFTER_ERROR)

    def _guarded(self, action: Callable[..., Any], *arguments: Any) -> None:
        try:
            action(*arguments)
        except Exception as error:
            self.lost = True
            self._halt(portable(error, 0))

    def _assign(self, rank: int) -> None:
        if self.stop.reason:
            self._halt(Stopped(self.stop.reason))
        if self.error or not self.waiting:
            return
        task = self.waiting.popleft()
        if rank:
            self.world.post.send((task,), rank, _TAG)
        else:
            self.helper.inbox.put((task, self.work.load(task)))
        self.busy.add(rank)

    def _report(self) -> tuple[Any, ...] | None:
        """(rank, task, result, error) of a finished task, after a short wait."""
        may_look = self.world.comm and self.helper.outbox.empty()
        message = self.world.post.improbe(tag=_TAG) if may_look else None
        if message:
            *report, signalled = message.recv()
            self.stop.signalled = self.stop.signalled or signalled
            self.heard = time.monotonic()
            return tuple(report)
        pause = min(max(POLL, _PAUSE_SHARE * (time.monotonic() - self.heard)), _LONGEST_PAUSE)
        try:
            return 0, *self.helper.outbox.get(timeout=pause if self.world.comm else _PAUSE_ALONE)
        except queue.Empty:
            return None

    def _accept(self, rank: int, task: Any, result: Any) -> None:
        self.work.collect(task, result if rank else self.work.deliver(task, result))
        self.progress.advance()

    def run(self) -> Exception | None:
        for rank in range(self.world.size):
            self._guarded(self._assign, rank)
        while self.busy:
            if self.stop.signalled:
                self._halt(Stopped(self.stop.signalled))
            if self.error and time.monotonic() > self.give_up:
                self.world.abort(self.error)
            if report := self._report():
                rank, task, result, error = report
                self.busy.remove(rank)
                self.stop.progressed = True
                if error:
                    self.lost = True
                    self._halt(error)
                else:
                    # First, so that the rank does not wait for the disk.
                    self._guarded(self._assign, rank)
                    self._guarded(self._accept, rank, task, result)
        self.helper.inbox.put(None)
        return self.error if self.waiting or self.lost else None


def _serve(world: World, work: Work, stop: Stop) -> Exception | None:
    while True:
        asked = time.monotonic()
        while not (message := world.post.improbe(0, _TAG)):
            time.sleep(_EAGER_POLL if time.monotonic() - asked < _EAGER_FOR else POLL)
        order = message.recv()
        if not isinstance(order, tuple):
            return order
        result = error = None
        try:
            result = work.deliver(order[0], work.compute(work.load(order[0])))
        except BaseException as caught:
            error = portable(caught, world.rank)
        world.post.send((world.rank, order[0], result, error, stop.signalled), 0, _TAG)


def distribute(
    world: World,
    tasks: list[Any],
    work: Work,
    stop: Stop,
    label: str,
    done: int = 0,
    unit: str = "tiles",
) -> None:
    """Do the master's `tasks`, of which `done` more were done before.

    Every rank calls this, and all end alike.
    """
    if world.is_master:
        progress = Progress(label, done + len(tasks), done, unit)
        error = _Master(world, tasks, work, stop, progress).run()
        progress.close()
        for rank in range(1, world.size):
            world.post.send(error, rank, _TAG)
    else:
        error = _serve(world, work, stop)
    if error:
        world.fail(error)
