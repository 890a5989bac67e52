"""The decorator for jitted kernels, and where their machine code is cached."""

import os
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import types
from numba.core.dispatcher import Dispatcher
from numba.core.registry import CPUDispatcher

from hpccat.numerics import kernel_cache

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
    plain = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
    return plain | {"no_cfunc_wrapper": True} | extra


def _named(function: Callable[..., Any]) -> Callable[..., Any]:
    digest = kernel_cache.digest(function.__code__.co_filename, function.__module__)
    function.__qualname__ += f"_{digest:08x}"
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
    if isinstance(dispatcher, Dispatcher) and dispatcher.stats.cache_path:
        kernel_cache.guard(dispatcher)
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """A function that Python calls. It is compiled on first use, and cached."""
    return _compile(function)


def summing_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be reordered into vector lanes."""
    return _compile(function, fastmath=_REORDERING)


def _without_machine_code(flags: Any) -> Any:
    flags.no_compile = True
    return flags


class _Helper(CPUDispatcher):
    """It is only ever linked into kernels, which optimise it anew.

    So it gets no entry from Python, no machine code and no cache. That halves the time to compile.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._compiler._customize_flags = _without_machine_code  # type: ignore[attr-defined]

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """numba would compile it anew for each constant that it is called with."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    def add_overload(self, cres: Any) -> None:
        library = cres.library
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        cres = cres._replace(entry_point=object())  # by which its callers find it
        self.targetctx.insert_user_function(cres.entry_point, cres.fndesc, [library])
        self.overloads[tuple(cres.signature.args)] = cres


def _helper(function: Callable[..., Any], **extra: Any) -> Any:
    options = _options(extra) | {"nopython": True, "no_cpython_wrapper": True}
    return _Helper(_named(function), locals={}, targetoptions=options)


def inner_kernel(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. To Python it stays plain Python."""
    return _helper(function)


def inline_kernel(function: Callable[..., Any]) -> Any:
    """An `inner_kernel` that is always inlined, so that the loop around it can be vectorised."""
    return _helper(function, forceinline=True)
