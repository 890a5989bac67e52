"""The entry point: one process or many, and one line for each error."""

import gc
import logging
import os
import sys
import warnings
from importlib import import_module
from types import ModuleType

from hpccat.cli.memory import keep_freed_memory
from hpccat.cli.parser import parse
from hpccat.config.readers import duration
from hpccat.errors import DONE, FAILED, InputError, describe
from hpccat.parallel.launcher import launched_rank
from hpccat.parallel.stopping import Stop
from hpccat.parallel.world import World

log = logging.getLogger("hpccat")

# The module that has each command's function.
_MODULES = {
    "maps": ("run", "coefficients", "divergence", "export"),
    "files": ("info", "plot"),
    "cluster": ("sweep", "submit"),
    "doctor": ("doctor",),
    "evolve": ("evolve",),
    "observe": ("observe",),
    "nbody": ("sample", "simulate", "measure", "compare"),
}
_PARALLEL = (
    "run",
    "coefficients",
    "divergence",
    "sweep",
    "evolve",
    "simulate",
    "measure",
    "compare",
)
_THREADS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")


class _Format(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return (
            "hpccat: "
            f"{'warning: ' if record.levelno >= logging.WARNING else ''}{record.getMessage()}"
        )


def _set_up_logging(quiet: bool) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Format())
    log.handlers = [handler]
    log.propagate = False
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    told = set()

    def show(message: object, *_: object, **__: object) -> None:
        if str(message) not in told:
            told.add(str(message))
            log.warning("%s", message)

    warnings.showwarning = show


def _imported(module: str, for_good: bool) -> ModuleType:
    """If `for_good`, the garbage collector never looks at the libraries, not even at the exit.

    That saves a fifth of a short command's time.
    """
    gc.disable()
    try:
        return import_module(f"hpccat.cli.{module}")
    finally:
        if for_good:
            gc.freeze()
        gc.enable()


def main(argv: list[str] | None = None) -> int:
    # One thread for each rank: more would fight over the cores, and make the last bits depend on
    # their number.
    os.environ.update(
        {f"{library}_NUM_THREADS": "1" for library in _THREADS}, VECLIB_MAXIMUM_THREADS="1"
    )
    # hpccat has its own locks. HDF5's would keep ranks from each other's files, and this variable
    # overrides h5py.
    os.environ["HDF5_USE_FILE_LOCKING"] = "FALSE"
    if argv is None:  # and not within someone else's program
        keep_freed_memory()
    world = World()
    stop = Stop()
    speaks = launched_rank() == 0
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
        if getattr(arguments, "max_time", None):
            stop.budget = duration("--max-time", arguments.max_time)
        if arguments.command in _PARALLEL:
            stop.listen()
            world = World.connect(stop)
            speaks = world.is_master if world.comm else speaks
        elif not speaks:
            return DONE
        _set_up_logging(getattr(arguments, "quiet", False) or not speaks)
        module = next(name for name, own in _MODULES.items() if arguments.command in own)
        commands = world.on_each(lambda: _imported(module, for_good=argv is None))
        if world.comm:
            from hpccat.runs.agreement import check_program  # --help can do without NumPy

            check_program(world, vars(arguments))
        command = getattr(commands, arguments.command)
        status = command(arguments, world, stop)
        sys.stdout.flush()
        if argv is None:
            gc.freeze()  # the exit then skips the libraries that the command has imported too
        world.wait()
        return status or DONE
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get("HPCCAT_DEBUG"):
            sys.excepthook(type(error), error, error.__traceback__)
        if world.comm and error is not world.agreed:
            world.abort(error)
        status, message = describe(error)
        if speaks:
            print(f"hpccat: {message}", file=sys.stderr, flush=True)
        elif not world.comm and isinstance(error, InputError):
            # The first copy reports it; a launcher that saw this one fail might end that one too
            # soon.
            return DONE
        world.wait()
        return status
