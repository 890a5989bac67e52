"""The escape of stars over the Jacobi radius r_J of a circular Galactic orbit (docs/life.md).

    r_J^3 = G M / (2 Omega^2)        Omega = V / R        E_J = -G M / r_J

M is the present mass, so r_J goes as M^(1/3). The potential stays that of the cluster alone.

By `energy`, stars leave at once above E_J; by `apocentre`, above E_J + L^2 / (2 r_J^2). A spline
cannot end on a moving boundary, so a steep drain stands for it. With y the energy above it,
in units of a small width w, and D = <(Delta E)^2> / Delta t,

    loss = (D / (2 w^2)) exp(y - 2 gamma)        gamma = 0.577...

In a steady state f is then K_0(2 exp(y / 2 - gamma)), which inside is the straight line through
y = 0, just as if the boundary absorbed. The error goes as w^2.

With `delayed` escape a star above the energy of the Lagrange points has yet to find its way out
(Fukushige & Heggie 2000; Baumgardt 2001). It is lost at the rate

    loss = nu sqrt(G M / r_J^3) (1 - E / (a E_J))^2

Those points lie at 3 E_J / 2. But a third of that is the tide's potential, which E leaves out, so a
is between 1 and 3 / 2.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from hpccat.checks import number, positive
from hpccat.errors import InputError
from hpccat.evolution.process import Process, Scales, Scene, Terms
from hpccat.models import units
from hpccat.models.model import Model
from hpccat.numerics.arrays import FloatArray


class _Delay(NamedTuple):
    """The constants of delayed escape."""

    threshold: float  # a
    nu: float


_FOR_EQUAL_MASSES = _Delay(1.5, 1.0)  # chosen against the half-lives of EMACSS (docs/life.md)
_FOR_AN_IMF = _Delay(1.25, 4.5)  # and against Baumgardt & Makino's lives (docs/real-cluster.md)
_CIRCULAR_SPEED = 220.0  # km/s
_WIDTH = 0.04  # of the drain, over |E_J|: half a cell of the grid in one dimension
_SHAPED_WIDTH = 0.07  # likewise in two
_STEEPEST = 8.0  # the largest y that counts: no f is left so far out
# Orbits that hardly diffuse are overtaken by the boundary. It moves by about this share of E_J in
# the time 1 / Gamma, in a cluster with M = r_J = 1.
_SPEED = 0.1
# And by this times the share of the mass that dying stars take. A drain that is e^gamma times the
# boundary's speed is centred on it; the speed is 4/3 of d ln M / dt, of which a third is tidal.
_AGEING = 4
_CONSTANTS = 0.01, 1e3  # the range of nu
_RADII = 0.1, 1e4  # the range of r_J, in half-mass radii


def _jacobi_radius(settings: Mapping[str, Any], cluster: Model) -> float:
    """At the start, in the cluster's units."""
    if "galactic_radius_kpc" not in settings:
        if "circular_speed_kms" in settings:
            raise InputError("circular_speed_kms needs galactic_radius_kpc")
        if "jacobi_radius" in settings:
            return positive("jacobi_radius", settings["jacobi_radius"])
        if math.isinf(cluster.tidal_radius):
            raise InputError(
                "tides need a radius, and this model has no edge: "
                "set jacobi_radius or galactic_radius_kpc"
            )
        return cluster.tidal_radius
    if "jacobi_radius" in settings:
        raise InputError("give either jacobi_radius or galactic_radius_kpc, not both")
    if cluster.units != "physical":
        raise InputError(
            "galactic_radius_kpc needs a cluster in physical units: "
            'set units = "physical", with mass (Msun) and half_mass_radius (pc)'
        )
    radius = 1e3 * positive("galactic_radius_kpc", settings["galactic_radius_kpc"])
    speed = positive("circular_speed_kms", settings.get("circular_speed_kms", _CIRCULAR_SPEED))
    omega = speed * units.KM_PER_SECOND / radius
    return float((cluster.G * cluster.mass / (2 * omega**2)) ** (1 / 3))


@dataclass(frozen=True)
class Tides(Process):
    """`radius` is the first r_J, and `rate` the factor of the delayed loss."""

    rule: str
    radius: float
    rate: float
    width: float
    threshold: float = _FOR_EQUAL_MASSES.threshold

    @classmethod
    def requested(cls, settings: Mapping[str, Any], scales: Scales) -> Self:
        cluster = scales.cluster
        if "escape" not in settings:
            raise InputError(
                f"{next(iter(settings))} needs tides: set escape to energy, apocentre or delayed"
            )
        if settings["escape"] == "apocentre" and scales.energy_only:
            raise InputError(
                "escape by apocentre depends on L, which the isotropic theory does not follow: "
                "choose another theory, or escape by energy"
            )
        radius = _jacobi_radius(settings, cluster)
        if not _RADII[0] <= radius / cluster.half_mass_radius <= _RADII[1]:
            raise InputError(
                f"the Jacobi radius is {radius / cluster.half_mass_radius:.3g} half-mass radii; "
                f"it must be between {_RADII[0]:g} and {_RADII[1]:g}"
            )
        radius /= scales.length
        if "escape_constant" in settings and settings["escape"] != "delayed":
            raise InputError('escape_constant needs escape = "delayed"')
        delay = _FOR_AN_IMF if cluster.has_spectrum else _FOR_EQUAL_MASSES
        nu = number("escape_constant", settings.get("escape_constant", delay.nu), *_CONSTANTS)
        return cls(
            rule=settings["escape"],
            radius=radius,
            rate=nu * radius**-1.5 * scales.time / cluster.unit(units.TIME),
            width=(_WIDTH if scales.energy_only else _SHAPED_WIDTH) / scales.resolution,
            threshold=delay.threshold,
        )

    def jacobi_radius(self, mass: float) -> float:
        return float(self.radius * mass ** (1 / 3))

    def terms(self, scene: Scene) -> Terms:
        mass = scene.mass
        radius = self.jacobi_radius(mass)
        depth = mass / radius  # -E_J
        if self.rule == "delayed":
            excess = np.maximum(1 + scene.E / (self.threshold * depth), 0)
            return Terms(loss=self.rate * excess**2)

        above: FloatArray = scene.E + depth
        if self.rule == "apocentre" and scene.L is not None:
            # With more L than the circular orbit at r_J, an orbit lies wholly outside.
            above = above - np.minimum(scene.L**2, mass * radius) / (2 * radius**2)
        width = self.width * depth
        diffusing = np.abs(scene.D_EE) / (2 * width**2)
        overtaken = (_SPEED / math.sqrt(mass * radius**3) + _AGEING * scene.ageing) / self.width
        y = np.minimum(above / width, _STEEPEST)
        return Terms(loss=(diffusing + overtaken) * np.exp(y - 2 * np.euler_gamma))
