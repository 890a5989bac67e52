"""What a theory of relaxation is.

A theory says which six numbers describe a star's scattering: a drift A and a diffusion tensor B,
made from the Rosenbluth potentials in one of three `Form`s. It may then adjust them, or their orbit
averages. A method, `multipole` or `direct`, says only how they are computed.
"""

from enum import Enum

from hpccat import checks, registry
from hpccat.errors import InputError
from hpccat.numerics.arrays import FloatArray
from hpccat.orbits.orbits import Orbits
from hpccat.scattering.coefficients import Averages, Local


class Form(Enum):
    """How A and B follow from the background. All agree for an isotropic cluster."""

    TENSOR = "as they are"
    AXIAL = "rebuilt as if scattering were symmetric about the velocity"
    ISOTROPISED = "from the background averaged over directions at each radius"


class Theory:
    """A subclass sets its `form`, and overrides what else differs."""

    form: Form
    maps = True  # whether it gives dF/dt over (Jr, L)
    evolves = True
    rotates = False  # whether it serves rotating clusters, which it may not adjust
    resonates = False  # whether the harmonics of the package `resonant` correct it
    energy_only = False  # whether an evolution keeps f a function of E

    def adjust_local(self, local: Local, r: FloatArray) -> Local:
        """The six numbers that users are shown, from those of the `form` at the radii r."""
        return local

    def adjust_averages(self, averages: Averages, orbits: Orbits) -> Averages:
        """The orbit averages that maps and evolutions use, from those of the `form`."""
        return averages


def theory_names(evolving: bool = False) -> list[str]:
    """Of the theories that make maps, or of those that evolve."""
    kinds = {name: entry.load() for name, entry in registry.THEORIES.items()}
    return [name for name, kind in kinds.items() if (kind.evolves if evolving else kind.maps)]


def theory_named(name: str, evolving: bool = False) -> tuple[str, Theory]:
    """The proper spelling of a user's name for a theory, and that theory."""
    name = checks.choice("theory", name, theory_names(evolving))
    theory: Theory = registry.THEORIES[name].load()()
    if not isinstance(getattr(theory, "form", None), Form):
        raise InputError(f"the theory {name!r} must set its form to one of {list(Form)}")
    return name, theory
