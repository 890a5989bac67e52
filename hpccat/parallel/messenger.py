"""Messages between the master and its workers, with signs of life among them.

Workers talk to the master alone, so it always knows which of them it is waiting for. The master in
turn is watched by one worker, on another host if there is one.
"""

import socket
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from hpccat.errors import Stopped
from hpccat.parallel.watchdog import HEARTBEAT, UNKNOWN_RANK, Watchdog

MASTER = 0
POLL = 0.001  # seconds; MPI's blocking calls spin, and would take the core of a rank that computes
# An answer usually comes at once, so for a while a rank looks for it more often.
_EAGER_FOR = 10 * POLL
_EAGER_POLL = POLL / 20
_TAG = 7


class Message(NamedTuple):
    sender: int
    content: Any


class Messenger:
    """One rank's end of the messages. Only the main thread may use it."""

    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI
        from mpi4py.util import pkl5

        self._mpi = MPI
        self._comm = comm
        self._pickling = pkl5.Intracomm(comm)  # it sends arrays as they are, without a copy
        self._inbox = deque[Message]()
        self._last_beat = time.monotonic()
        self.hosts: list[str] = comm.allgather(socket.gethostname())
        self.watchdog = Watchdog(self.label)
        elsewhere = (rank for rank, host in enumerate(self.hosts) if host != self.hosts[MASTER])
        self._masters_watcher = next(elsewhere, MASTER + 1)
        self.watches = comm.rank in (MASTER, self._masters_watcher)

    def label(self, rank: int) -> str:
        if rank == UNKNOWN_RANK:
            return "a rank that writes through MPI-IO"
        return f"rank {rank} on {self.hosts[rank]}"

    @contextmanager
    def _talking_to(self, rank: int) -> Iterator[None]:
        """A transfer, which blocks if the other rank vanishes in the middle of it."""
        try:
            with self.watchdog.awaiting([rank]):
                yield
        except self._mpi.Exception:
            raise Stopped(f"the connection to {self.label(rank)} is lost") from None

    def send(self, rank: int, content: Any) -> None:
        with self._talking_to(rank):
            self._pickling.send(content, rank, _TAG)

    def beat(self) -> None:
        """Send a sign of life, if one is due. A real message must follow this empty one."""
        if time.monotonic() - self._last_beat < HEARTBEAT:
            return
        self._last_beat = time.monotonic()
        watcher = self._masters_watcher if self._comm.rank == MASTER else MASTER
        with self._talking_to(watcher):
            self._comm.Isend([b"", self._mpi.BYTE], watcher, _TAG).Free()

    def fetch(self) -> None:
        """Move all that has arrived into the inbox."""
        status = self._mpi.Status()
        # MPICH's first look only takes a message in, and a later one reports it.
        self._comm.Iprobe(tag=_TAG)
        while self._comm.Iprobe(tag=_TAG, status=status):
            sender = status.Get_source()
            with self._talking_to(sender):
                if status.Get_count() == 0:
                    self._comm.Recv([bytearray(), self._mpi.BYTE], sender, _TAG)
                else:
                    self._inbox.append(Message(sender, self._pickling.recv(None, sender, _TAG)))
            self.watchdog.heard(sender)

    def poll(self) -> Message | None:
        """The next message, if one has arrived."""
        if not self._inbox:
            self.fetch()
        return self._inbox.popleft() if self._inbox else None

    def receive(self, senders: Iterable[int]) -> Message:
        """Wait for the next message, which one of these ranks will send."""
        is_master = self._comm.rank == MASTER
        asked = time.monotonic()
        with self.watchdog.awaiting(senders if self.watches else ()):
            while (message := self.poll()) is None:
                if is_master:
                    self.beat()
                time.sleep(_EAGER_POLL if time.monotonic() - asked < _EAGER_FOR else POLL)
        return message
