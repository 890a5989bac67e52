"""The binaries that heat a core also throw its heaviest stars out (docs/life.md).

A hard binary gives off a few times the binding energy of a central star, and its recoils eject some
of the stars that it meets, and at last itself. So the loss of mass is in proportion to the heating
(Goodman 1984; Breen & Heggie 2013):

    dM/dt = -eta (dE/dt) / |Phi(0)|        eta = efficiency (N / 5e5)^(-q)

N is the present number of stars, held to the range of the clusters to which eta was fitted.

Stars are taken from each orbit as it is heated, with a preference for the heavy ones. So black
holes go first, since they hold the core, and ordinary stars go with them as they become few.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hpccat.checks import number
from hpccat.errors import InputError
from hpccat.evolution.process import Process, Scales, Scene, Terms
from hpccat.limits import Real, values_of
from hpccat.models.spectrum import Blend
from hpccat.numerics.arrays import TINY

# These three are fitted to clusters of the CMC catalogue (docs/calibration.md).
EFFICIENCY = Blend(equal_masses=0.0, mass_function=1.1)
_MASS_POWER = Real("ejection_mass_power", 0.3, 0, 5)  # of the preference
_NUMBER_POWER = Real("ejection_number_power", 0.4, -2, 2)  # q
_TYPICAL_N = 5e5
_FITTED_N = 5e4, 1.6e6
_LARGEST_EFFICIENCY = 100


@dataclass(frozen=True)
class Ejection(Process):
    """The defaults are the physics of the files that lack these numbers."""

    efficiency: float
    mass_power: float = 0.3
    number_power: float = 0.0

    @classmethod
    def constants(cls, settings: Mapping[str, Any], scales: Scales) -> dict[str, float]:
        efficiency = number("ejection", settings.get("ejection", 0), 0, _LARGEST_EFFICIENCY)
        return {"ejection": efficiency} | values_of(settings, _MASS_POWER, _NUMBER_POWER)

    @classmethod
    def requested(cls, settings: Mapping[str, Any], scales: Scales) -> Self:
        if "heating" not in scales.asked_for:
            raise InputError(f'{next(iter(settings))} needs heating = "three-body"')
        constants = cls.constants(settings, scales)
        return cls(
            efficiency=constants["ejection"],
            mass_power=constants[_MASS_POWER.name],
            number_power=constants[_NUMBER_POWER.name],
        )

    def terms(self, scene: Scene) -> Terms:
        heating = scene.heating
        shares = scene.own_masses**self.mass_power
        masses = scene.masses()
        power = -np.sum(heating / 2 * masses.f_E)
        exposed = np.sum(shares * np.sum(heating * masses.f, axis=(1, 2)))
        n_stars = np.clip(scene.n_stars, *_FITTED_N)
        eta = self.efficiency * (n_stars / _TYPICAL_N) ** -self.number_power
        mass_rate = eta * max(power, 0) / -scene.sphere.potential.centre
        return Terms(loss=heating * (mass_rate / (abs(exposed) + TINY)), population_factors=shares)
