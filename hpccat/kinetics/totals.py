"""Integrals of F and dF/dt over action space."""

from typing import NamedTuple, Self

import numpy as np

from hpccat.models import units
from hpccat.models.sphere import Sphere
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.quadrature import composite_gauss
from hpccat.orbits.orbits import Orbits

SUMS = 6


def partial_sums(L: FloatArray, area: FloatArray, E: FloatArray, F: FloatArray, dFdt: FloatArray) -> FloatArray:
    """The sums that `IntegratedRates.from_sums` takes, over nodes that each stand for an `area` of action space."""
    integrands = (F, L * F, dFdt, L * dFdt, E * dFdt, F * np.abs(dFdt))
    return (2 * np.pi) ** 3 * np.array([np.sum(area * integrand) for integrand in integrands])


# The dimension of each of `IntegratedRates`.
DIMENSIONS = {
    "mass": units.MASS,
    "mean_L": units.ACTION,
    "dM_dt": units.Dimension(1, 0, -1),
    "dL_dt": units.ACTION_DRIFT,
    "dlnL_dt": units.FREQUENCY,
    "dE_dt": units.Dimension(1, 2, -3),
    "mean_abs_rate": units.RATE,
}


class IntegratedRates(NamedTuple):
    """Integrals over a domain of action space. The mean of L and its rates are per unit of the mass in it."""

    mass: float
    mean_L: float
    dM_dt: float
    dL_dt: float  # (2 pi)^3 int L dF/dt dJ / mass
    dlnL_dt: float  # dL_dt / mean_L
    dE_dt: float  # (2 pi)^3 int E dF/dt dJ
    mean_abs_rate: float  # int F |dF/dt| dJ / int F dJ, from which the paper's ratios are made

    @classmethod
    def from_sums(cls, sums: FloatArray) -> Self:
        mass, L, dM, dL, dE, activity = map(float, sums)
        per_mass, per_L = (1 / total if total else 0.0 for total in (mass, L))
        return cls(mass, L * per_mass, dM, dL * per_mass, dL * per_L, dE, activity * per_mass)

    def errors(self, sums: FloatArray, errors: FloatArray) -> Self:
        """The absolute error of each integral, from those of the sums that they were made of."""
        numerators = self.from_sums(np.r_[sums[:2], errors[2:]])
        in_mass, in_L = (error / total if total else 0.0 for error, total in zip(errors[:2], sums[:2], strict=True))
        return type(self)(
            mass=float(errors[0]),
            mean_L=float(self.mean_L * (in_mass + in_L)),
            dM_dt=numerators.dM_dt,
            dL_dt=float(numerators.dL_dt + abs(self.dL_dt) * in_mass),
            dlnL_dt=float(numerators.dlnL_dt + abs(self.dlnL_dt) * in_L),
            dE_dt=numerators.dE_dt,
            mean_abs_rate=float(numerators.mean_abs_rate + self.mean_abs_rate * in_mass),
        )


def spoilt_by_cusp(sphere: Sphere) -> list[str]:
    """The integrals that do not converge at the centre, where a cusp's relaxation time goes to zero."""
    names = ["dM_dt", "mean_abs_rate"] if sphere.cusped else []
    return [*names, "dE_dt"] if sphere.potential.inner_slope > 1.05 else names


def _reach(sphere: Sphere, r: FloatArray) -> tuple[FloatArray, FloatArray]:
    """L^2 of the circular orbit at r, and that at which f ends at the same energy."""
    speed2 = sphere.potential.circular_speed2(r)
    depth = np.maximum(sphere.depth(r) - speed2 / 2, 0)
    return r * r * speed2, np.max([population.df.largest_L2(depth) for population in sphere.populations], axis=0)


def bound_orbits(sphere: Sphere, nodes: int) -> tuple[Orbits, FloatArray]:
    """The nodes and dJr dL of a quadrature over all populated orbits: Gauss in circular radius and in L / Lc."""
    inner, outer = sphere.lagrange_radius(np.array([1e-7, 1 - 1e-7]))
    if sphere.cusped:  # the centre relaxes so fast that it counts for more than its mass
        least = max(1e-14, 1e3 * sphere.least_height) * sphere.potential.centre
        inner = np.clip(
            sphere.potential.radius(np.array([sphere.potential.centre - least]), np.array([-least]))[0], 1e-12, inner
        )
    outer = min(outer, 1e6 * sphere.half_mass_radius)
    if np.isfinite(sphere.edge_radius):  # the circular orbit of the highest populated energy
        radii = sphere.edge_radius * np.linspace(0.2, 1, 4001)
        outer = np.interp(
            sphere.edge_energy, sphere.potential(radii) + sphere.potential.circular_speed2(radii) / 2, radii
        )
    middle = np.log(sphere.half_mass_radius)
    low, high = np.arcsinh(np.log([inner, outer]) - middle)
    # The integrand has a kink at the energy where the edge of f leaves the circular orbits: put a joint there.
    fine = np.linspace(low, high, 4001)
    joints = fine[1:][np.diff(np.less(*_reach(sphere, np.exp(middle + np.sinh(fine)))))]
    z, dz = composite_gauss(np.union1d(np.linspace(low, high, nodes // 4 + 1), joints), 6)
    r, dx = np.exp(middle + np.sinh(z)), np.cosh(z) * dz
    speed2 = sphere.potential.circular_speed2(r)
    dE = dx * (speed2 + 4 * np.pi * r * r * sphere.density(r)) / 2
    # Crowded towards both radial and circular orbits, where anisotropic models have their stars.
    t, dt = composite_gauss(np.linspace(0, 1, nodes // 6 + 1), 6)
    circularity, step = np.sin(np.pi * t / 2) ** 2, np.pi / 2 * np.sin(np.pi * t) * dt
    Lc = np.sqrt(np.minimum(*_reach(sphere, r)))
    E, height = (np.repeat(level + speed2 / 2, len(t)) for level in (sphere.potential(r), sphere.potential.height(r)))
    orbits = Orbits.from_energies(sphere.potential, E, np.outer(Lc, circularity).ravel(), height)
    return orbits, orbits.Jr_E * np.outer(dE * Lc, step).ravel()
