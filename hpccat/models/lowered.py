"""The lowered isothermal models of Gieles & Zocchi (2015), which include King's and Michie's.

    f = A exp(-L^2 / (2 r_a^2 s^2)) exp(W) P(g, W),       W = (Phi(r_t) - E) / s^2 > 0,

with P the regularised incomplete gamma function. The scale radius is King's, r_0^2 = 9 s^2 / (4 pi G rho(0)).
"""

import math
from typing import Any

import numpy as np
from scipy import special

from hpccat.checks import number, positive
from hpccat.models.model import Model
from hpccat.models.poisson import SelfGravity
from hpccat.models.separable import EnergyGrid, Separable
from hpccat.models.sphere import Population, Sphere
from hpccat.numerics.quadrature import gauss


def _lowered_exp(g: float, W: Any) -> Any:
    return np.exp(W) * (special.gammainc(g, W) if g else 1.0)


def _density(g: float, r_a: float, r: Any, W: Any) -> Any:
    """The density over A (2 pi s^2)^(3/2). The integral over directions is Dawson's."""
    W = np.maximum(W, 0.0)
    if r_a == math.inf:
        return _lowered_exp(g + 1.5, W)
    # v^2 / 2 = W sin^2(angle), with the nodes crowded at both ends, and at low speed for the narrow halo.
    nodes, weights = gauss(96)
    angle = np.pi / 2 * np.sin(np.pi / 2 * nodes) ** 2
    weights = weights * np.pi**2 / 4 * np.sin(np.pi * nodes) * np.sin(angle) ** 2 * np.cos(angle)
    width = np.maximum(np.multiply.outer(r / r_a * np.sqrt(W), np.sin(angle)), 1e-100)
    f = _lowered_exp(g, np.multiply.outer(W, np.cos(angle) ** 2)) * special.dawsn(width) / width
    return 4 / math.sqrt(math.pi) * W**1.5 * (f @ weights)


class LoweredIsothermal(Model):
    """Central depth `W0`, `truncation` g (0 Woolley, 1 King, 2 Wilson), and an `anisotropy_radius` in units of r_0."""

    def __init__(
        self,
        W0: float = 7.0,
        truncation: float = 1.0,
        mass: float = 1.0,
        scale: float = 1.0,
        G: float = 1.0,
        *,
        anisotropy_radius: float | None = None,
    ) -> None:
        self.W0, self.truncation = W0, g = number("W0", W0, 0.01, 30), number("truncation", truncation, 0, 3.49)
        r_a = math.inf if anisotropy_radius is None else positive("anisotropy_radius", anisotropy_radius)
        # Poisson's equation is solved with s = r_0 = G = 1, where the mass, and so the unit of energy, is `total`.
        amplitude = 9 / (4 * math.pi * float(_density(g, r_a, 0.0, W0)))
        gravity = SelfGravity(lambda r, W, _: amplitude * float(_density(g, r_a, r, W)), W0)
        total, grid = gravity.mass, EnergyGrid(W0 / gravity.mass, -40.0)
        log_g = np.log(amplitude * math.sqrt(total / (2 * math.pi) ** 3) * _lowered_exp(g, total * grid.samples[0]))
        sphere: Sphere = Sphere(
            (Population(Separable(grid, log_g, michie=total / (2 * r_a**2))),),
            lambda r: gravity.enclosed_mass(r) / total,
            lambda r: amplitude / total * _density(g, r_a, r, total * sphere.depth(r)),
            edge_radius=gravity.edge_radius,
        )
        parameters = {"model": "lowered-isothermal", "W0": W0, "truncation": g}
        super().__init__(sphere, parameters | ({} if r_a == math.inf else {"anisotropy_radius": r_a}), mass, scale, G)


class King(LoweredIsothermal):
    """King's (1966) model."""

    def __init__(self, W0: float = 7.0, mass: float = 1.0, scale: float = 1.0, G: float = 1.0) -> None:
        super().__init__(W0, 1.0, mass, scale, G)
        self._parameters = {"model": "king", "W0": self.W0}


class MichieKing(LoweredIsothermal):
    """King's model with Michie's (1963) radial bias beyond `anisotropy_radius`, which is in units of r_0."""

    def __init__(
        self, W0: float = 7.0, anisotropy_radius: float = 10.0, mass: float = 1.0, scale: float = 1.0, G: float = 1.0
    ) -> None:
        radius = positive("anisotropy_radius", anisotropy_radius)
        super().__init__(W0, 1.0, mass, scale, G, anisotropy_radius=radius)
        self._parameters = {"model": "michie-king", "W0": self.W0, "anisotropy_radius": radius}
