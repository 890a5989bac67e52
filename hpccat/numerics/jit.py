"""The decorator for jitted kernels, and where their machine code is cached."""

import fcntl
import os
import stat
import tempfile
import threading
import zlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.dispatcher import Dispatcher

_compiling = threading.Lock()  # held by the outermost kernel, whose callees must not wait for its file lock


@cache
def _source_digest(path: str) -> int:
    return zlib.crc32(Path(path).read_bytes())


def _digest(function: Any) -> int:
    """Checksum of a kernel's file and of the kernels that this file imports.

    numba notices a change in a kernel's own file only. With this number in its name, a cached kernel is also
    rebuilt when one that it calls has changed.
    """
    imported = sorted(
        value.py_func.__qualname__
        for value in function.__globals__.values()
        if isinstance(value, Dispatcher) and value.py_func.__module__ != function.__module__
    )
    return zlib.crc32(" ".join(imported).encode(), _source_digest(function.__code__.co_filename))


def _private_cache_folder() -> str | None:
    """A temporary folder that only this user can write to. The cache holds code, so no other will do."""
    try:
        folder = Path(tempfile.gettempdir()) / f"hpccat-cache-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    private = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077
    return str(folder) if private and os.access(folder, os.W_OK) else None


def _compile_in_turn(dispatcher: Any, folder: Path, pattern: str) -> None:
    """On a cold cache, let one process compile while the others wait for its result."""
    compile_or_load = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        if any(folder.glob(pattern)) or not _compiling.acquire(blocking=False):
            return compile_or_load(signature)
        try:
            with ExitStack() as held:
                with suppress(OSError):  # without locks, the work is merely done more than once
                    fcntl.flock(held.enter_context((folder / "hpccat.lock").open("a")), fcntl.LOCK_EX)
                if any(folder.glob(pattern)):
                    held.close()
                return compile_or_load(signature)
        finally:
            _compiling.release()

    dispatcher.compile = compile_once


def _compile(function: Callable[..., Any], **extra: Any) -> Any:
    function.__qualname__ += f"_{_digest(function):08x}"
    # Kernels allocate nothing, so they can do without reference counting, which would dominate the small ones.
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False} | extra
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the installation nor the home folder is writable
        folder = _private_cache_folder()
        if folder:
            numba.config.CACHE_DIR = folder  # type: ignore[attr-defined]
        dispatcher = numba.njit(cache=bool(folder), **options)(function)
    if isinstance(dispatcher, Dispatcher) and dispatcher.stats.cache_path:
        _compile_in_turn(dispatcher, Path(dispatcher.stats.cache_path), f"*.{function.__qualname__}-*.nbc")
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and cache."""
    return _compile(function)


def inline_kernel(function: Callable[..., Any]) -> Any:
    """A helper that is always inlined, so that the loop around it can use the vector units."""
    return _compile(function, forceinline=True)


def summing_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be reordered into vector lanes."""
    return _compile(function, fastmath={"contract", "reassoc", "nsz"})
