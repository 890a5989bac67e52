"""Two-body relaxation of anisotropic star clusters. The names exported here are the whole public interface."""

from importlib import import_module
from typing import Any

from hpccat._version import __version__

# Imported on first use, so that `import hpccat` is immediate.
_EXPORTS = {
    "errors": ["AccuracyWarning", "InputError", "InputWarning", "OrbitWarning", "RunError"],
    "models.model": ["Model"],
    "models.plummer": ["Plummer"],
    "models.isochrone": ["Isochrone"],
    "models.dehnen": ["Dehnen", "Hernquist"],
    "models.lowered": ["King", "LoweredIsothermal", "MichieKing"],
    "models.tabulated": ["TableModel"],
    "models.custom": ["CustomModel"],
    "models.from_galpy": ["from_galpy"],
    "models.multimass": ["MultiMass"],
    "kinetics.relaxation": ["Relaxation"],
    "evolution.evolution": ["Evolution"],
    "nbody.snapshot": ["Snapshot"],
    "nbody.sampling": ["sample"],
    "nbody.measurement": ["Census", "from_henon_units", "star_actions"],
    "snapshots.reading": ["read_snapshots"],
    "runtime.catalogue": ["load_model"],
    "runtime.results": ["load"],
    "plots.figures": ["draw"],
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = ["__version__"]
__all__ += sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'hpccat' has no attribute {name!r}")
    return getattr(import_module(f"hpccat.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
