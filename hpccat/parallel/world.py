"""The processes of a run.

MPI starts only under a launcher, so a single process needs no MPI library.
"""

import os
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property
from typing import Any, NoReturn, TypeVar

from hpccat.errors import InputError, RunError, Stopped, describe

T = TypeVar("T")
POLL = 0.001  # seconds; MPI's blocking calls spin, and would take the core of a rank that computes

# Not SLURM_NTASKS, which a plain `python` in a batch script has too.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = (
    "OMPI_COMM_WORLD_RANK",
    "PMI_RANK",
    "PMIX_RANK",
    "MV2_COMM_WORLD_RANK",
    "PALS_RANKID",
    "ALPS_APP_PE",
)
_OWN_LAUNCHERS = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_SIZE", "PALS_RANKID")


def _variable(names: tuple[str, ...]) -> int | None:
    return next(
        (int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), None
    )


def _is_alone() -> bool:
    """Whether this is one process, though the environment speaks of more.

    A shell of `srun -n 4 --pty bash` is task 0 of 4, and what is typed in it inherits that.
    """
    if os.environ.get("HPCCAT_ALONE"):
        return True
    typed = "SLURM_PTY_PORT" in os.environ and os.environ.get("SLURM_TASK_PID") != str(os.getpid())
    relaunched = any(name in os.environ for name in _OWN_LAUNCHERS)
    # A further srun in that shell gives its tasks no terminal.
    plain = os.isatty(0) or os.isatty(2) or _variable(_RANKS) is None
    return typed and plain and not relaunched and not _variable(("SLURM_PROCID",))


def launched_rank() -> int:
    """This process's number according to its launcher, which is known before MPI starts."""
    if _is_alone():
        return 0
    is_one_of_many = (_variable(_SIZES) or 1) > 1
    slurm_rank = _variable(("SLURM_PROCID",)) if is_one_of_many else 0
    return _variable(_RANKS) or slurm_rank or 0


def portable(error: BaseException, rank: int) -> Exception:
    """An error that can be sent to another rank."""
    if isinstance(error, InputError | RunError | Stopped):
        return type(error)(str(error))
    if os.environ.get("HPCCAT_DEBUG"):
        sys.excepthook(type(error), error, error.__traceback__)
    return RunError(describe(error)[1] + (f" (on rank {rank})" if rank else ""))


class World:
    """`comm` is an mpi4py communicator, or None for a process on its own."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = comm.rank if comm else 0
        self.size: int = comm.size if comm else 1
        self.is_master = self.rank == 0
        # An error that all ranks raise, so that they can end in order.
        self.agreed: BaseException | None = None

    @classmethod
    def connect(cls) -> "World":
        copies = _variable(_SIZES)
        if copies == 1 or _is_alone() or (copies is None and _variable(_RANKS) is None):
            return cls()
        try:
            # mpi4py's own warning of what is checked below.
            with warnings.catch_warnings(action="ignore"):
                import mpi4py

                # Only main threads call MPI, and some builds offer no more.
                mpi4py.rc.thread_level = "funneled"
                from mpi4py import MPI
        except (ImportError, RuntimeError):
            raise InputError(
                "started by an MPI launcher, but no MPI library loads: see `hpccat doctor`"
            ) from None
        if MPI.COMM_WORLD.size == 1 and copies:
            raise InputError(
                f"the launcher started {copies} unconnected copies, "
                "since it does not match the MPI library "
                f"({MPI.get_vendor()[0]}): see `hpccat doctor`; "
                "if this is meant to be a single process, set HPCCAT_ALONE=1"
            )
        return cls(MPI.COMM_WORLD if MPI.COMM_WORLD.size > 1 else None)

    @cached_property
    def post(self) -> Any:
        """`comm`, for messages whose arrays are sent as they are, and not copied into a pickle."""
        from mpi4py.util import pkl5

        return pkl5.Intracomm(self.comm)

    def wait(self) -> None:
        """A barrier that sleeps."""
        if self.comm:
            request = self.comm.Ibarrier()
            while not request.Test():
                time.sleep(POLL)

    def fail(self, error: BaseException) -> NoReturn:
        """Raise an error that every rank is raising."""
        self.agreed = error
        raise error

    def on_master(self, action: Callable[[], T]) -> T:
        """Run `action` on the master, and give its result or its error to every rank."""
        if not self.comm:
            return action()
        result = error = None
        if self.is_master:
            try:
                result = action()
            except Exception as caught:
                error = portable(caught, 0)
        self.wait()
        result, error = self.comm.bcast((result, error))
        if error:
            self.fail(error)
        return result

    def on_each(self, action: Callable[[], T]) -> T:
        """Run `action` on every rank. If it fails on any, all raise that error."""
        if not self.comm:
            return action()
        result = error = None
        try:
            # The master warns for all.
            with nullcontext() if self.is_master else warnings.catch_warnings(action="ignore"):
                result = action()
        except Exception as caught:
            error = portable(caught, self.rank)
        self.wait()
        for first in filter(None, self.comm.allgather(error)):
            self.fail(first)
        return result  # type: ignore[return-value]

    def abort(self, error: BaseException) -> NoReturn:
        """End all ranks at once, for an error that the others cannot be told of."""
        if not self.comm:
            raise error
        status, message = describe(error)
        print(f"hpccat: {message}", file=sys.stderr, flush=True)
        time.sleep(0.1)  # for the launcher to pass the message on
        self.comm.Abort(status)
        raise SystemExit(status)
