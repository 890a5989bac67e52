"""Functions that only kernels call, compiled without machine code of their own.

This rests on numba's private parts, so it is imported only if `numba_internals` finds them.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from numba.core import types
from numba.core.registry import CPUDispatcher


def _without_machine_code(flags: Any) -> Any:
    flags.no_compile = True
    return flags


class _LinkedKernel(CPUDispatcher):
    """A function that is only ever linked into kernels, which optimise it anew.

    So it gets no entry from Python, no machine code and no cache. That halves the time to compile.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._compiler._customize_flags = _without_machine_code  # type: ignore[attr-defined]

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


class Linked:
    """A function as kernels can call it, with these options of numba. To Python it is `py_func`.

    numba's object for it is made only when a kernel that calls it is compiled, which is rare.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.py_func = function
        self._options = options | {"nopython": True, "no_cpython_wrapper": True}

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)

    @cached_property
    def _dispatcher(self) -> _LinkedKernel:
        return _LinkedKernel(self.py_func, locals={}, targetoptions=self._options)

    @property
    def _numba_type_(self) -> Any:
        """numba asks for this when it meets the function."""
        return types.Dispatcher(self._dispatcher)
