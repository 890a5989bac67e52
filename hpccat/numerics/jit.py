"""The decorator for jitted kernels, and where their machine code is cached."""

import os
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import is_jitted, register_jitable

from hpccat.numerics import kernel_cache, numba_internals

_REORDERING = {"contract", "reassoc", "nsz"}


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


def _options(extra: dict[str, Any]) -> dict[str, Any]:
    """Kernels allocate nothing, so they can do without the cost of reference counting."""
    public = {"error_model": "numpy", "fastmath": {"contract"}}
    private = {"_nrt": False, "no_cfunc_wrapper": True} if numba_internals.are_there() else {}
    return public | private | extra


def _named(function: Callable[..., Any]) -> Callable[..., Any]:
    digest = kernel_cache.digest(function.__code__.co_filename, function.__module__)
    # numba's own cache has no checksums, so its files must not be taken for ours.
    function.__qualname__ += f"_{digest:08x}" + ("" if numba_internals.are_there() else "_public")
    return function


def _compile(function: Callable[..., Any], **extra: Any) -> Any:
    options = _options(extra | {"nogil": True})
    function = _named(function)
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the installation nor the home folder is writable
        folder = _private_cache_folder()
        if folder:
            numba.config.CACHE_DIR = folder  # type: ignore[attr-defined]
        dispatcher = numba.njit(cache=bool(folder), **options)(function)
    if (
        is_jitted(dispatcher)
        and dispatcher.stats.cache_path
        and numba_internals.are_there(dispatcher)
    ):
        kernel_cache.guard(dispatcher)
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """A function that Python calls. It is compiled on first use, and cached."""
    return _compile(function)


def summing_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be reordered into vector lanes."""
    return _compile(function, fastmath=_REORDERING)


def _helper(function: Callable[..., Any], **extra: Any) -> Any:
    if not numba_internals.are_there():
        return register_jitable(**_options(extra))(_named(function))
    from hpccat.numerics.linked_kernels import Linked

    return Linked(_named(function), _options(extra))


def inner_kernel(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. To Python it stays plain Python."""
    return _helper(function)


def inline_kernel(function: Callable[..., Any]) -> Any:
    """An `inner_kernel` that is always inlined, so that the loop around it can be vectorised."""
    return _helper(function, forceinline=True)
