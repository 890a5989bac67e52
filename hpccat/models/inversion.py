"""From a density to a distribution function: Eddington's formula, as Cuddeford (1991) extends it.

With Psi the depth of the potential and nu = 3/2 - beta, f = L^(-2 beta) g(Q) has

    g = d^nu rho~ / dPsi^nu / (2^nu pi^(3/2) Gamma(1 - beta)),      rho~ = rho r^(2 beta) (1 + r^2 / r_a^2).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpccat.checks import number, positive
from hpccat.errors import InputError
from hpccat.models.separable import EnergyGrid, Separable
from hpccat.numerics.arrays import FloatArray

# Takes the depth, the height and an order n. Gives (a, b), with d^n rho~ / dPsi^n = b exp(a).
Derivative = Callable[[FloatArray, FloatArray, int], tuple[FloatArray, FloatArray]]


@dataclass(frozen=True)
class Anisotropy:
    """A constant beta, or Osipkov-Merritt's r^2 / (r^2 + r_a^2), with r_a in scale radii."""

    beta: float = 0.0
    radius: float = math.inf

    @classmethod
    def checked(cls, beta: float, anisotropy_radius: float | None) -> "Anisotropy":
        if number("beta", beta, -4, 0.75) and anisotropy_radius is not None:
            raise InputError("give either beta or anisotropy_radius, not both")
        if anisotropy_radius is None:
            return cls(float(beta))
        return cls(radius=positive("anisotropy_radius", anisotropy_radius))

    def __call__(self, r: FloatArray) -> FloatArray:
        return self.beta + r * r / (r * r + self.radius**2)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"beta": self.beta} if self.radius == math.inf else {"anisotropy_radius": self.radius}


def invert(
    derivative: Derivative, grid: EnergyGrid, anisotropy: Anisotropy, radius: Callable[[FloatArray, FloatArray], Any]
) -> Separable:
    """`radius(depth, height)` serves to say where f is negative, if it is."""
    nu = 1.5 - anisotropy.beta
    order = math.ceil(nu + 0.25)
    power = order - nu  # what is left is a fractional integral of this order
    Q, height = (column[:, None] for column in grid.samples)
    # The trapezoid rule in s = ln(Psi / (Q - Psi)), with tails that fall doubly exponentially.
    step, top = 0.35, 4 - grid.z_low
    t = np.arange(-7.5, top + 5, step)
    s, ds = t + np.exp(t - top) - np.exp(-4 - t), step * (1 + np.exp(t - top) + np.exp(-4 - t))
    below, above = 1 / (1 + np.exp(-s)), 1 / (1 + np.exp(s))
    size, factor = derivative(Q * below, height + Q * above, order)
    size = size + np.log(ds * below) + power * np.log(Q * above)
    shift = size.max(axis=1)
    g = np.sum(factor * np.exp(size - shift[:, None]), axis=1)
    if not np.all(g > 0):
        with np.errstate(all="ignore"):
            low, high = np.sort(radius(Q[~(g > 0), 0], height[~(g > 0), 0]))[[0, -1]]
        where = f"r < {high:.3g}" if not g[0] > 0 else f"{low:.3g} < r < {high:.3g}"
        cure = (
            "raise anisotropy_radius" if anisotropy.radius < math.inf else "lower beta" if anisotropy.beta > 0 else ""
        )
        raise InputError(
            f"no such cluster: f < 0 at the energies of the potential at {where} scale radii; "
            + (cure or "this density falls too slowly there for an isotropic model")
        )
    constant = 2**nu * math.pi**1.5 * math.gamma(1 - anisotropy.beta) * math.gamma(power)
    return Separable(grid, np.log(g / constant) + shift, anisotropy.beta, anisotropy.radius)
