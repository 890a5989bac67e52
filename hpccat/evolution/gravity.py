"""The density on a grid of radii, the potential that it makes, and the moments of f that give it back."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpccat.models.sphere import Population, Sphere
from hpccat.numerics import splines
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.quadrature import composite_gauss, gauss


class Profiles(NamedTuple):
    """The density, and the density times the means of vr^2, vt^2 and vt, each with shape (population, radius)."""

    density: FloatArray
    radial: FloatArray
    tangential: FloatArray
    rotation: FloatArray


class RadialGrid:
    """Radii that are evenly spaced in ln r, but for a few more at the ends. Inside them the density is uniform."""

    def __init__(self, inner: float, outer: float, fineness: float, half_mass_radius: float) -> None:
        self._start, self._span, self._half = math.log(inner), math.log(outer / inner), half_mass_radius
        self._fit = splines.fit(math.ceil(self._span / 0.35 * fineness))
        self.r = inner * np.exp(self._span * self._fit.points)
        self._t, self._dt = composite_gauss(np.r_[0, self._fit.points], 3)
        self._speeds = composite_gauss(np.array([0, 0.25, 0.55, 0.85, 1]), round(11 * fineness))
        self._angles = gauss(round(18 * fineness))

    def _position(self, r: FloatArray) -> FloatArray:
        return np.clip((np.log(np.maximum(r, 1e-300)) - self._start) / self._span, 0, 1)

    def typical(self, central: float, r: FloatArray) -> FloatArray:
        """A rough density profile with this central value."""
        return 1 / (1 / central + 20 * self._half * r * r * (1 + (r / self._half) ** 2))

    def integrate(self, values: FloatArray, central: float) -> FloatArray:
        """The integral over volume, out to each radius, of something that falls about as the density does."""
        r = np.exp(self._start + self._span * self._t)
        smooth = splines.evaluate(self._fit.solve @ (values / self.typical(central, self.r)), self._t)
        shells = 4 * np.pi * r**3 * self._span * self._dt * smooth * self.typical(central, r)
        return 4 * np.pi / 3 * math.exp(3 * self._start) * values[0] + np.cumsum(shells.reshape(-1, 3).sum(axis=1))

    def sphere(self, density: FloatArray) -> Sphere:
        """The sphere, as yet without stars, that has this density. Its mass is not quite 1."""
        log_mass = self._fit.solve @ np.log(self.integrate(density, density[0]))
        ratio = self._fit.solve @ (density / self.typical(density[0], self.r))
        inner, outer = math.exp(self._start), math.exp(self._start + self._span)

        def enclosed(r: FloatArray) -> FloatArray:
            return np.exp(splines.evaluate(log_mass, self._position(r))) * np.minimum(r / inner, 1) ** 3

        def local(r: FloatArray) -> FloatArray:
            return np.maximum(splines.evaluate(ratio, self._position(r)), 0) * self.typical(density[0], r) * (r < outer)

        return Sphere((), enclosed, local)

    def profiles(self, populations: Sequence[Population], host: Sphere) -> Profiles:
        r, (u, du) = self.r[:, None, None], self._speeds
        depth, height = host.depth(r), host.potential.height(r)
        if all(population.df.isotropic for population in populations):
            sine2, weights = np.zeros((1, 1, 1)), np.array([1, 1 / 3, 2 / 3, np.pi / 4]).reshape(4, 1, 1)
        else:
            # tan(theta / 2) = sinh(w) / sinh(reach), which follows the needle of radial orbits in the halo.
            reach, (w, dw) = np.arcsinh(np.sqrt(1 + 5 * self.r / self._half))[:, None], self._angles
            half, slope = np.sinh(reach * w) / np.sinh(reach), reach * np.cosh(reach * w) / np.sinh(reach)
            sine = 2 * half / (1 + half * half)
            step = sine * 2 * slope * dw / (1 + half * half)
            sine2, weights = sine[:, None] ** 2, step * np.array([sine**0, 1 - sine**2, sine**2, sine])
        v = np.sqrt(2 * depth[:, 0]) * u
        shells = 4 * np.pi * v**3 * (du / u) * np.array([v**0, v * v, v * v, v])
        arguments = depth * (1 - u * u)[:, None], height + depth * (u * u)[:, None], (r * v[..., None]) ** 2 * sine2
        sums = [
            p.fraction * np.sum(shells * (p.df(*arguments) @ weights[..., None])[..., 0], axis=-1) for p in populations
        ]
        return Profiles(*np.stack(sums, axis=1))
