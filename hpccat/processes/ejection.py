"""The binaries that heat a core also throw its heaviest stars out (docs/life.md).

A hard binary gives off a few times the binding energy of a central star, and its recoils eject some
of the stars that it meets, and at last itself. So the loss of mass is in proportion to the heating
(Goodman 1984; Breen & Heggie 2013):

    dM/dt = -efficiency (dE/dt) / |Phi(0)|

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
from hpccat.numerics.arrays import TINY

# These three are fitted to seven clusters of the CMC catalogue (docs/real-cluster.md).
_MASS_POWER = 0.3  # of the preference
_EFFICIENCY = 1.1  # at the following N,
_N_POWER = -0.4  # and how it goes with N
_TYPICAL_N = 8e5
_FITTED_N = 2e5, 1.6e6  # the catalogue's range, beyond which the efficiency is held
_LARGEST = 100


def default_efficiency(n_stars: float) -> float:
    return float(_EFFICIENCY * (np.clip(n_stars, *_FITTED_N) / _TYPICAL_N) ** _N_POWER)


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
