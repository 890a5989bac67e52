"""The binaries that heat a core also throw its heaviest stars out (docs/real-cluster.md).

A hard binary gives off a few times the binding energy of a central star, and its recoils eject some
of the stars that it meets, and at last itself. So the loss of mass is in proportion to the heating
(Goodman 1984; Breen & Heggie 2013):

    dM/dt = -eta (dE/dt) / |Phi(0)|        eta = eta_0 / (1 + v^2 / v_e^2)        v^2 = 2 |Phi(0)|

The second form is empirical. Monte Carlo clusters with a high escape speed v expand more for each
black hole that they lose. Only real stars can set such a speed, so it is left out unless they age.

Stars are taken from each orbit as it is heated, in proportion to m^p. So black holes go first,
since they hold the core, and ordinary stars go with them as they become few.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hpccat.errors import InputError
from hpccat.evolution.process import Process, Scales, Scene, Terms
from hpccat.limits import Real, values_of
from hpccat.models import units
from hpccat.models.spectrum import Blend
from hpccat.numerics.arrays import TINY

# eta_0, v_e and p are fitted to clusters of the CMC catalogue (docs/calibration.md).
LIMIT = Blend(equal_masses=0.0, mass_function=1.6)
_SPEED = Real("ejection_speed_kms", 50.0, 1, 1e6)
_MASS_POWER = Real("ejection_mass_power", 1.0, 0, 5)
_LIMIT = Real("ejection_limit", 0.0, 0, 100)
_FIXED = Real("ejection", 0.0, 0, 100)  # an eta that does not depend on v


@dataclass(frozen=True)
class Ejection(Process):
    """`efficiency` is eta_0. The defaults are the physics of files that lack these numbers."""

    efficiency: float
    mass_power: float = 0.3
    slowness: float = 0.0  # 1 / v_e

    @classmethod
    def constants(cls, settings: Mapping[str, Any], scales: Scales) -> dict[str, float]:
        has_speed = _SPEED.name in settings
        if _FIXED.name in settings:
            implied = LIMIT.for_stars(scales.cluster.sphere.populations)
            if has_speed or settings.get(_LIMIT.name, implied) != implied:
                raise InputError("give either ejection, or ejection_limit and ejection_speed_kms")
            return values_of(settings, _FIXED, _MASS_POWER)
        if has_speed or scales.stars_age:
            return values_of(settings, _LIMIT, _SPEED, _MASS_POWER)
        return values_of(settings, _LIMIT, _MASS_POWER)

    @classmethod
    def requested(cls, settings: Mapping[str, Any], scales: Scales) -> Self:
        if "heating" not in scales.asked_for:
            raise InputError(f'{next(iter(settings))} needs heating = "three-body"')
        constants = cls.constants(settings, scales)
        slowness = 0.0
        if _SPEED.name in constants:
            if scales.cluster.units != "physical":
                raise InputError(f"{_SPEED.name} needs physical units")
            unit_kms = scales.cluster.unit(units.ENERGY) ** 0.5 / units.KM_PER_SECOND
            slowness = unit_kms / constants[_SPEED.name]
        return cls(
            efficiency=constants[_FIXED.name if _FIXED.name in constants else _LIMIT.name],
            mass_power=constants[_MASS_POWER.name],
            slowness=slowness,
        )

    def terms(self, scene: Scene) -> Terms:
        heating = scene.heating
        shares = scene.own_masses**self.mass_power
        masses = scene.masses()
        power = -np.sum(heating / 2 * masses.f_E)
        exposed = np.sum(shares * np.sum(heating * masses.f, axis=(1, 2)))
        depth = -scene.sphere.potential.centre
        eta = self.efficiency / (1 + 2 * depth * self.slowness**2)
        mass_rate = eta * max(power, 0) / depth
        return Terms(loss=heating * (mass_rate / (abs(exposed) + TINY)), population_factors=shares)
