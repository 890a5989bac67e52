"""Files that appear whole or not at all, and one writer at a time."""

import errno
import fcntl
import logging
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hpccat.errors import InputError, RunError

log = logging.getLogger("hpccat")
PathLike = str | os.PathLike[str]


def reason(error: OSError) -> str:
    """The system's words for an error, without the detail that HDF5 wraps around them."""
    found = re.search(r"errno = (\d+)", str(error))
    code = error.errno or (int(found[1]) if found else 0)
    return os.strerror(code).lower() if code else " ".join(str(error).split())


def check_destination(path: Path, overwrite: bool) -> None:
    """Refuse, before any work, a file that could not or should not be written. Makes its folder."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is {'a folder' if path.is_dir() else 'not an ordinary file'}: give a file name")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists: choose another name, or overwrite it with --force")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path.parent}: {reason(error)}") from None
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {path}: the folder {path.parent.resolve()} is not writable")


@contextmanager
def replacing(destination: PathLike, overwrite: bool = True, locked: bool = False) -> Iterator[Path]:
    """Yield a temporary name, and move that file into place once it is complete and on disk.

    A writer that holds the destination's lock uses a fixed name, and so reclaims what a killed one left.
    """
    check_destination(Path(destination), overwrite)
    path = Path(destination).resolve()
    draft = path.with_name(f".{path.name}.part" if locked else f".{path.name}.{os.getpid()}.part")
    try:
        draft.unlink(missing_ok=True)
        yield draft
        with draft.open("rb") as stream:
            os.fsync(stream.fileno())
        draft.replace(path)
    except OSError as error:
        raise RunError(f"cannot write {destination}: {reason(error)}") from None
    finally:
        with suppress(OSError):
            draft.unlink(missing_ok=True)


@contextmanager
def exclusive(destination: Path, patience: float = 2.0) -> Iterator[None]:
    """Hold the right to write `destination`. The system takes it back however the process ends."""
    check_destination(destination, overwrite=True)
    target = destination.resolve()
    path, give_up = target.with_name(f".{target.name}.lock"), time.monotonic() + patience
    while True:
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(f"cannot write {destination}: {reason(error)}") from None
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if os.path.samestat(os.fstat(descriptor), path.stat()):  # else the last holder has removed it meanwhile
                break
        except (BlockingIOError, FileNotFoundError):
            pass
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
                raise
            log.warning("this file system has no locks: take care that only one job writes %s", destination)
            break
        os.close(descriptor)
        if time.monotonic() > give_up:
            raise InputError(f"another job is writing {destination}: wait for it, or choose another output")
        time.sleep(0.05)
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()
        os.close(descriptor)
