"""The binaries that heat a core also throw its heaviest stars out (docs/life.md).

A hard binary gives off a few times the binding energy of a central star, and its recoils eject some
of the stars that it meets, and at last itself. So the loss of mass is in proportion to the heating
(Goodman 1984; Breen & Heggie 2013):

    dM/dt = -efficiency (dE/dt) / |Phi(0)|

Stars are taken from the orbits that are heated. Component k is taken as it makes the binaries, at
a rate that goes as m_k / sigma_k^3, or in equipartition as m_k^(5/2). So black holes go first, and
the heaviest of them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hpccat.checks import number
from hpccat.errors import InputError
from hpccat.evolution.process import Process, Scales, Scene, Terms
from hpccat.numerics.arrays import TINY

_MASS_POWER = 2.5
_LARGEST = 100


@dataclass(frozen=True)
class Ejection(Process):
    efficiency: float

    @classmethod
    def requested(cls, settings: Mapping[str, Any], scales: Scales) -> Self:
        if "heating" not in scales.asked_for:
            raise InputError('ejection needs heating = "three-body"')
        return cls(efficiency=number("ejection", settings["ejection"], 0, _LARGEST))

    def terms(self, scene: Scene) -> Terms:
        heating = scene.heating
        shares = scene.star_masses**_MASS_POWER
        masses = scene.masses()
        power = -np.sum(heating / 2 * masses.f_E)
        exposed = np.sum(shares * np.sum(heating * masses.f, axis=(1, 2)))
        mass_rate = self.efficiency * max(power, 0) / -scene.sphere.potential.centre
        return Terms(loss=heating * (mass_rate / (abs(exposed) + TINY)), population_factors=shares)
