"""What a physical process is: a term beside two-body relaxation, and its budgets.

With <.> an orbit average, and d/dE at fixed L, a process adds to the equation

    df/dt = -loss f + (1 / g) d/dE (g (heating / 2) df/dE)        heating = <(Delta E)^2> / Delta t

Here g dE dL is the volume of phase space. G = M = b = 1, and the unit of time is 1 / Gamma. The
terms are those of the end of a step, and are the same for stars of all masses.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import NamedTuple, Self

import numpy as np

from hpccat import checks, registry
from hpccat.errors import InputError
from hpccat.models.sphere import Sphere
from hpccat.numerics.arrays import FloatArray


class Scales(NamedTuple):
    """The solver's units of mass, length and time, in those of the user's model."""

    mass: float
    length: float
    time: float


class Scene(NamedTuple):
    """The cluster at one time.

    The arrays broadcast to the shape of the nodes, (size J, shape t).
    """

    time: float
    sphere: Sphere
    E: FloatArray
    J: FloatArray
    dJ: FloatArray  # the weight of the quadrature in J
    # These are None if f is a function of the energy alone.
    L: FloatArray | None
    D_JJ: FloatArray | None  # the diffusion of J by relaxation


class Terms(NamedTuple):
    """Each is one number, or one for each node."""

    loss: FloatArray | float = 0.0
    heating: FloatArray | float = 0.0


class Masses(NamedTuple):
    """One population's f, and df/dE, times the volume of phase space of each node."""

    f: FloatArray
    f_E: FloatArray


class Budget(NamedTuple):
    """The mass and the energy that leave the cluster in unit time."""

    mass: float
    energy: float


@dataclass(frozen=True)
class Process(ABC):
    """A subclass is a frozen dataclass of plain numbers in the solver's units.

    Files store those.
    """

    @classmethod
    def requested(cls, settings: Mapping[str, float], scales: Scales) -> Self:
        """The process that these settings ask for. They are in the user's units, and unchecked."""
        return cls(**settings)

    @abstractmethod
    def terms(self, scene: Scene) -> Terms: ...

    def budget(self, scene: Scene, terms: Terms, masses: Masses) -> Budget:
        """For one population. The heating's share is an integral by parts."""
        lost = terms.loss * masses.f
        gained = -terms.heating / 2 * masses.f_E
        return Budget(mass=float(lost.sum()), energy=float(np.sum(lost * scene.E - gained)))


def switched_on(settings: Mapping[str, float], scales: Scales) -> dict[str, dict[str, float]]:
    """The numbers of each process of which the user has given a setting."""
    known = registry.settings_of(registry.PROCESSES)
    for key in settings.keys() - known.keys():
        raise InputError(f"no process has the setting {key!r}{checks.suggestion(key, known)}")
    numbers = {}
    for name, entry in registry.PROCESSES.items():
        own = {key: checks.number(key, settings[key]) for key in entry.settings if key in settings}
        if own:
            numbers[name] = asdict(entry.load().requested(own, scales))
    return numbers


def acting(numbers: Mapping[str, Mapping[str, float]]) -> dict[str, Process]:
    """The processes without settings, which always act, then those that were `switched_on`."""
    for name in numbers.keys() - registry.PROCESSES.keys():
        raise InputError(f"this evolution has the process {name!r}, which needs a newer hpccat")
    always: dict[str, Mapping[str, float]] = {
        name: {} for name, entry in registry.PROCESSES.items() if not entry.settings
    }
    return {
        name: registry.PROCESSES[name].load()(**own) for name, own in {**always, **numbers}.items()
    }
