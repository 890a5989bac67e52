"""The one scheduler of all parallel work: a master hands out tasks on demand, and takes some
itself.

Every rank computes in a helper thread. So the master answers its workers at once even in the middle
of a task, and a worker shows signs of life during a long one. Only main threads call MPI.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from hpccat.errors import Stopped
from hpccat.parallel.helper import Helper, Outcome
from hpccat.parallel.messenger import MASTER, POLL
from hpccat.parallel.progress import Progress
from hpccat.parallel.stopping import Stop
from hpccat.parallel.world import World

log = logging.getLogger("hpccat")

# Seconds that tasks under way get to finish, before the whole job is ended.
_GRACE_AFTER_ERROR = 2.0
_GRACE_AFTER_STOP = 15.0
# Each look for messages interrupts the helper. So the master pauses for this share of the time
# since the last report came, but no longer than so many seconds.
_PAUSE_SHARE = 0.02
_LONGEST_PAUSE = 20 * POLL
_PAUSE_ALONE = 0.1  # without workers, it wakes only to notice signals
# A task is overdue after so many seconds, if that is so many times the longest finished one.
_OVERDUE_AFTER = 20.0
_OVERDUE_FACTOR = 5


def _same(value: Any) -> Any:
    return value


@dataclass(frozen=True)
class Work:
    """The steps of a task, in their order, each of which gets the result of the one before.

    The master runs `prepare`. The rank that takes the task runs `load`, `compute` and `deliver`.
    The master then runs `collect`. The last two also get the task itself. Only `compute` runs in
    the helper thread, so the others may use a file that is open through MPI-IO.

    When a stop is due, the master runs `save` once, since the job may have to be aborted.
    After each `collect` it asks for any `further` tasks that the result has made possible. Then
    the waiting tasks are sorted by `urgency`, the most urgent first.
    """

    compute: Callable[[Any], Any]
    load: Callable[[Any], Any] = _same
    deliver: Callable[[Any, Any], Any] = lambda _, result: result
    collect: Callable[[Any, Any], None] = lambda _task, _result: None
    prepare: Callable[[Any], Any] = _same
    save: Callable[[], None] = lambda: None
    further: Callable[[], list[Any]] = list
    urgency: Callable[[Any], Any] = lambda _: 0
    counts: Callable[[Any], bool] = lambda _: True  # whether a task counts in the progress

    def besides(self, kind: type, other: "Work") -> "Work":
        """Return work that also serves tasks of another `kind` with `other`, which has only
        `compute` and `collect`.

        Those tasks do not count in the progress.
        """

        def either(own: Callable[..., Any], others: Callable[..., Any]) -> Callable[..., Any]:
            return lambda task, *rest: (others if isinstance(task, kind) else own)(task, *rest)

        return Work(
            compute=either(self.compute, other.compute),
            load=either(self.load, other.load),
            deliver=either(self.deliver, other.deliver),
            collect=either(self.collect, other.collect),
            prepare=either(self.prepare, other.prepare),
            save=self.save,
            counts=lambda task: not isinstance(task, kind),
        )


class _WorkOrder(NamedTuple):
    """A task for a worker, with what the master has prepared for it."""

    task: Any
    prepared: Any


class _Assignment(NamedTuple):
    task: Any
    started: float


class _Master:
    def __init__(
        self, world: World, tasks: Iterable[Any], work: Work, stop: Stop, progress: Progress
    ) -> None:
        self.world = world
        self.waiting = deque(tasks)
        self.work = work
        self.stop = stop
        self.progress = progress
        self.helper = Helper()
        self.busy: dict[int, _Assignment] = {}
        self.overdue = set[int]()
        self.longest_task = math.nan
        self.lost = False
        self.error: BaseException | None = None
        self.give_up = math.inf
        self.heard = time.monotonic()

    def _halt(self, error: BaseException) -> None:
        """The first error stands, but a failure outranks a request to stop."""
        is_stop = isinstance(error, Stopped)
        if self.error is None or (isinstance(self.error, Stopped) and not is_stop):
            self.error = error
            self.give_up = time.monotonic() + (_GRACE_AFTER_STOP if is_stop else _GRACE_AFTER_ERROR)
            if is_stop:
                self._guarded(self.work.save)

    def _guarded(self, action: Callable[..., Any], *arguments: Any) -> None:
        try:
            action(*arguments)
        except Exception as error:
            self.lost = True
            self._halt(self.world.portable(error))

    def _assign(self, rank: int) -> None:
        if self.stop.reason:
            self._halt(Stopped(self.stop.reason))
        if self.error or not self.waiting:
            return
        task = self.waiting.popleft()
        prepared = self.work.prepare(task)
        if rank == MASTER:
            self.helper.start(partial(self.work.compute, self.work.load(prepared)))
        else:
            self.world.messenger.send(rank, _WorkOrder(task, prepared))
        self.busy[rank] = _Assignment(task, time.monotonic())

    @property
    def _busy_workers(self) -> list[int]:
        return [rank for rank in self.busy if rank != MASTER]

    def _own_report(self, timeout: float) -> tuple[int, Outcome] | None:
        outcome = self.helper.outcome(timeout)
        if outcome and outcome.error:
            outcome = Outcome(error=self.world.portable(outcome.error))
        return (MASTER, outcome) if outcome else None

    def _report(self) -> tuple[int, Outcome] | None:
        """The rank and the outcome of a finished task, after a short wait."""
        if not self.world.comm:
            return self._own_report(_PAUSE_ALONE)
        messenger = self.world.messenger
        messenger.beat()
        if report := self._own_report(0):
            return report
        with messenger.watchdog.awaiting(self._busy_workers):
            if message := messenger.poll():
                outcome, signalled = message.content
                self.stop.signalled = self.stop.signalled or signalled
                self.heard = time.monotonic()
                return message.sender, outcome
            pause = _PAUSE_SHARE * (time.monotonic() - self.heard)
            return self._own_report(min(max(POLL, pause), _LONGEST_PAUSE))

    def _accept(self, rank: int, task: Any, result: Any) -> None:
        self.work.collect(task, self.work.deliver(task, result) if rank == MASTER else result)
        if self.work.counts(task):
            self.progress.advance()
        if further := self.work.further():
            tasks = [*self.waiting, *further]
            self.waiting = deque(sorted(tasks, key=self.work.urgency, reverse=True))
            # The workers first, since the master's own task slows down its answers to them.
            for idle in [*self.world.workers, MASTER]:
                if idle not in self.busy:
                    self._assign(idle)

    def _finish(self, rank: int, outcome: Outcome) -> None:
        task, started = self.busy.pop(rank)
        self.longest_task = max(time.monotonic() - started, self.longest_task)
        self.overdue.discard(rank)
        self.stop.progressed = True
        if outcome.error:
            self.lost = True
            self._halt(outcome.error)
        else:
            # First, so that the rank does not wait for the disk.
            self._guarded(self._assign, rank)
            self._guarded(self._accept, rank, task, outcome.result)

    def _name_overdue_workers(self) -> None:
        for rank in self._busy_workers:
            taken = time.monotonic() - self.busy[rank].started
            is_overdue = taken > _OVERDUE_AFTER and taken > _OVERDUE_FACTOR * self.longest_task
            if is_overdue and rank not in self.overdue:
                self.overdue.add(rank)
                label = self.world.messenger.label(rank)
                log.info("still waiting for %s, which has had its task for %.0f s", label, taken)

    def _keep_deadlines(self) -> None:
        """Bound the wait for the tasks under way, once a stop is due."""
        workers = self._busy_workers
        # A task of the master's own may outlast --max-time, since nothing else can hold it up.
        if reason := self.stop.reason if workers else self.stop.signalled:
            self._halt(Stopped(reason))
        if not self.error or time.monotonic() < self.give_up:
            return
        if workers and isinstance(self.error, Stopped):
            late = self.world.messenger.label(
                min(workers, key=lambda rank: self.busy[rank].started)
            )
            self.world.abort(Stopped(f"{self.error}, and {late} has not finished its task"))
        self.world.abort(self.error)

    def run(self) -> BaseException | None:
        for rank in range(self.world.size):
            self._guarded(self._assign, rank)
        while self.busy:
            self._keep_deadlines()
            if report := self._report():
                self._finish(*report)
            else:
                self._name_overdue_workers()
        return self.error if self.waiting or self.lost else None


def _carry_out(world: World, work: Work, order: _WorkOrder) -> Outcome:
    try:
        outcome = world.attend(partial(work.compute, work.load(order.prepared)))
        return outcome if outcome.error else Outcome(work.deliver(order.task, outcome.result))
    except Exception as error:
        return Outcome(error=world.portable(error))


def _serve(world: World, work: Work, stop: Stop) -> BaseException | None:
    """Carry out the master's orders, until it sends the job's error or None."""
    while isinstance(order := world.messenger.receive([MASTER]).content, _WorkOrder):
        outcome = _carry_out(world, work, order)
        world.messenger.send(MASTER, (outcome, stop.signalled))
    return order


def distribute(
    world: World,
    tasks: list[Any],
    work: Work,
    stop: Stop,
    label: str,
    done: int = 0,
    unit: str = "tiles",
    most: int | None = None,
) -> None:
    """Do the master's `tasks`, of which `done` more were done before.

    If the work adds further tasks, `most` is their largest number in all. Every rank calls this,
    and all end alike.
    """
    if world.is_master:
        progress = Progress(label, most or done + sum(map(work.counts, tasks)), done, unit)
        error = _Master(world, tasks, work, stop, progress).run()
        progress.close()
        for rank in world.workers:
            world.messenger.send(rank, error)
    else:
        error = _serve(world, work, stop)
    if error:
        world.fail(error)
