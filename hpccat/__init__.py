"""Two-body relaxation of anisotropic star clusters.

Start with a model such as `Plummer`, and give it to `Relaxation` for its rates of change, or to
`Evolution` to follow it in time. `load` opens the files of the command line. The names exported
here are the whole public interface.
"""

import re
from importlib import import_module
from pathlib import Path

from hpccat._version import __version__

# The stub lists the public names once, for editors and type checkers as well as for this module.
# Each is imported on first use, so that `import hpccat` is immediate.
_STUB = Path(__file__).with_suffix(".pyi").read_text()
_MODULES = {name: module for module, name in re.findall(r"from (\S+) import (\w+) as", _STUB)}
__all__ = ["__version__"]
__all__ += sorted(set(_MODULES) - {"__version__"})


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        from hpccat.checks import suggestion

        hint = suggestion(name, _MODULES)
        raise AttributeError(f"module 'hpccat' has no attribute {name!r}{hint}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
