"""Henon's isochrone: Phi = -1 / (1 + a), with a = sqrt(1 + r^2)."""

import math

import numpy as np

from hpccat.models.inversion import Anisotropy, invert
from hpccat.models.model import Model
from hpccat.models.separable import EnergyGrid
from hpccat.models.sphere import Population, Sphere
from hpccat.numerics import series
from hpccat.numerics.arrays import FloatArray


class Isochrone(Model):
    """Isotropic, of constant `beta` <= 0, or Osipkov-Merritt with an `anisotropy_radius` in units of b."""

    def __init__(
        self,
        mass: float = 1.0,
        scale: float = 1.0,
        G: float = 1.0,
        *,
        beta: float = 0.0,
        anisotropy_radius: float | None = None,
    ) -> None:
        self._anisotropy = anisotropy = Anisotropy.checked(beta, anisotropy_radius)
        df = invert(self._derivative, EnergyGrid(0.5), anisotropy, lambda depth, height: np.sqrt(2 * height) / depth)
        sphere = Sphere((Population(df),), _enclosed_mass, _density, beta=anisotropy, phi=_potential)
        super().__init__(sphere, {"model": "isochrone"} | anisotropy.parameters, mass, scale, G)

    def _derivative(self, depth: FloatArray, height: FloatArray, order: int) -> tuple[FloatArray, FloatArray]:
        """In terms of the depth, rho = Psi^4 (2 - Psi) / (4 pi (1 - Psi)^3) and r^2 = 2 height / Psi^2."""
        beta, r_a, step = self._anisotropy.beta, self._anisotropy.radius, np.minimum(depth, height)
        psi, twice_height = series.line(depth, step, order), series.line(2 * height, -2 * step, order)
        log_psi = series.log(psi)
        total = 4 * log_psi + series.log(series.line(2 - depth, -step, order))
        total -= 3 * series.log(series.line(1 - depth, -step, order))
        if beta:
            total += beta * (series.log(twice_height) - 2 * log_psi)
        if r_a < math.inf:
            total += series.log(series.square(psi) + twice_height / r_a**2) - 2 * log_psi
        return total[0] - order * np.log(step), series.relative_exp(total)[order] * math.factorial(order) / (4 * np.pi)


def _potential(r: FloatArray) -> FloatArray:
    return -1 / (1 + np.hypot(1, r))


def _enclosed_mass(r: FloatArray) -> FloatArray:
    return r / np.hypot(1, r) * (r * _potential(r)) ** 2


def _density(r: FloatArray) -> FloatArray:
    a = np.hypot(1, r)
    return (1 + 2 * a) / (4 * np.pi * a**3 * (1 + a) ** 2)
