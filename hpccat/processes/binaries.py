"""Heating by the binaries that three stars form (Lee, Fahlman & Richer 1991; docs/life.md).

With sigma_c the central dispersion, and k running over the components, unit volume gains

    dE/dt = C G^5 sigma_c^2 (sum_k rho_k m_k / sigma_k^3)^3        C = 90

All stars share it alike, at the rate e = (dE/dt) / rho. It comes as small kicks along the radius,
which leave L alone, and give <(Delta E)^2> / Delta t = <2 e vr^2>.

Beyond some thousands of stars the heated core is unstable, and oscillates gravothermally. The
expansion does not depend on that, since the core gives what the rest conducts. To
follow the mean, C is raised until the core is that of the largest stable cluster.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from hpccat.errors import InputError
from hpccat.evolution.process import Process, Scales, Scene, Terms
from hpccat.models import units
from hpccat.models.stars import COULOMB_FACTOR
from hpccat.numerics import splines
from hpccat.numerics.arrays import TINY, FloatArray
from hpccat.processes.ejection import default_efficiency

_C = 90.0
STABLE_STARS = 5000  # the cluster's mass over that of a core star; oscillations start near 7000
_STABLE_LOG = math.log(COULOMB_FACTOR * STABLE_STARS)
# The radii at which e is taken, in units of sqrt(|Phi(0)| / rho(0)), which is a few core radii.
_NEAREST = 3e-3
_FARTHEST = 10.0
_FALL = 4  # beyond them it falls at least as this power of r
_CELLS = 14
_EMPTY = 1e-6  # of the largest density of a component: below it, its dispersion is noise


@dataclass(frozen=True)
class Binaries(Process):
    """`strength` is C G^5 times the cube of the first mean mass of a star."""

    strength: float
    follows_mean: bool
    adds_energy: ClassVar[bool] = True

    @classmethod
    def requested(cls, settings: Mapping[str, Any], scales: Scales) -> Self:
        if "heating" not in settings:
            raise InputError('oscillations need heating = "three-body"')
        dynamical_times = scales.time / scales.cluster.unit(units.TIME)
        return cls(
            strength=_C * scales.stars.n_stars**-3 * dynamical_times,
            follows_mean=settings.get("oscillations") != "resolved",
        )

    @classmethod
    def implied(cls, scales: Scales) -> dict[str, Any]:
        """Equal masses are left as in the classical models, which eject nothing."""
        star_masses = {population.star_mass for population in scales.cluster.sphere.populations}
        return (
            {"ejection": default_efficiency(scales.stars.n_stars)} if len(star_masses) > 1 else {}
        )

    def _boost(self, scene: Scene, star_mass: float) -> float:
        """For a core of such stars. Heating over relaxation goes as 1 / (N^2 ln(Lambda))."""
        if not self.follows_mean:
            return 1.0
        count = scene.first.n_stars * scene.mass / star_mass
        return max((count / STABLE_STARS) ** 2 * scene.coulomb_log / _STABLE_LOG, 1.0)

    def terms(self, scene: Scene) -> Terms:
        sphere = scene.sphere
        unit = math.sqrt(-sphere.potential.centre / sphere.density(np.zeros(1))[0])
        span = math.log(_FARTHEST / _NEAREST)
        fit = splines.fit(_CELLS)
        moments = scene.moments(unit * _NEAREST * np.exp(span * fit.points))

        density = np.maximum(moments.density, 0)
        pressure = np.maximum(moments.radial + moments.tangential, 0) / 3
        central = pressure[:, 0].sum() / density[:, 0].sum()
        padding = _EMPTY * central * density.max(axis=1, keepdims=True) + TINY
        each = scene.star_masses[:, None] * density * (density / (pressure + padding)) ** 1.5
        boost = self._boost(scene, np.average(scene.star_masses, weights=each[:, 0] + TINY))
        e = self.strength * boost * central * each.sum(axis=0) ** 3 / (density.sum(axis=0) + TINY)

        # Its fourth root has few enough decades for a spline.
        spline = fit.solve @ e**0.25

        def twice_e(r: FloatArray) -> FloatArray:
            t = np.log(r / (unit * _NEAREST)) / span
            root = splines.evaluate(spline, np.clip(t, 0, 1))
            return 2 * (root * root) ** 2 * np.exp(-_FALL * span * np.maximum(t - 1, 0))

        return Terms(heating=scene.mean_with_vr2(twice_e))
