"""The decorator for jitted kernels, and where their machine code is cached."""

import os
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.dispatcher import Dispatcher

from hpccat.numerics import kernel_cache


def _private_cache_folder() -> str | None:
    """A temporary folder that only this user can write to.

    The cache holds code, so no other will do.
    """
    try:
        folder = Path(tempfile.gettempdir()) / f"hpccat-cache-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    is_own = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid()
    private = is_own and not status.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    return str(folder) if private and os.access(folder, os.W_OK) else None


def _compile(function: Callable[..., Any], **extra: Any) -> Any:
    digest = kernel_cache.digest(function.__code__.co_filename, function.__module__)
    function.__qualname__ += f"_{digest:08x}"
    # Kernels allocate nothing, so they can do without reference counting, which would dominate the
    # small ones.
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"contract"},
        "_nrt": False,
    } | extra
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the installation nor the home folder is writable
        folder = _private_cache_folder()
        if folder:
            numba.config.CACHE_DIR = folder  # type: ignore[attr-defined]
        dispatcher = numba.njit(cache=bool(folder), **options)(function)
    if isinstance(dispatcher, Dispatcher) and dispatcher.stats.cache_path:
        kernel_cache.guard(dispatcher)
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
