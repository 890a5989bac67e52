"""The density on a grid of radii, the potential that it makes, and the moments of f.

M(r) = 4 pi int_0^r rho r'^2 dr'        rho(r) = 4 pi int f v^2 sin(theta) dv dtheta
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpccat.models.sphere import ISOTROPIC_MEANS, Population, Sphere
from hpccat.numerics import splines
from hpccat.numerics.arrays import TINY, FloatArray
from hpccat.numerics.quadrature import composite_gauss, gauss

# At a fineness of 1, these sizes give the density to about 1e-5.
_CELL = 0.35  # in ln r
_SHELL_NODES = 3
_SPEED_JOINTS = np.array([0, 0.25, 0.55, 0.85, 1])  # over the escape speed
_SPEED_NODES = 11
_ANGLES = 18
_NEEDLE = 5  # a halo's radial orbits lie within an angle of about sqrt(r_half / (this r))
_ISOTHERMAL = 20  # a collapsed cluster's density is about 1 / (this r_half r^2) within r_half


class Profiles(NamedTuple):
    """The density, and the density times the means of vr^2, vt^2 and vt, each with shape
    (population, radius).
    """

    density: FloatArray
    radial: FloatArray
    tangential: FloatArray
    rotation: FloatArray


class RadialGrid:
    """Radii that are evenly spaced in ln r, but for a few more at the ends.

    Inside them the density is uniform.
    """

    def __init__(
        self, inner: float, outer: float, fineness: float, half_mass_radius: float
    ) -> None:
        self._start = math.log(inner)
        self._span = math.log(outer / inner)
        self._half = half_mass_radius
        self._fit = splines.fit(math.ceil(self._span / _CELL * fineness))
        self.r = inner * np.exp(self._span * self._fit.points)
        self._t, self._dt = composite_gauss(np.r_[0, self._fit.points], _SHELL_NODES)
        self._speeds = composite_gauss(_SPEED_JOINTS, round(_SPEED_NODES * fineness))
        self._angles = gauss(round(_ANGLES * fineness))

    def _position(self, r: FloatArray) -> FloatArray:
        return np.clip((np.log(np.maximum(r, TINY)) - self._start) / self._span, 0, 1)

    def typical(self, central: float, r: FloatArray) -> FloatArray:
        """A rough density profile with this central value."""
        return 1 / (1 / central + _ISOTHERMAL * self._half * r * r * (1 + (r / self._half) ** 2))

    def integrate(self, values: FloatArray, central: float) -> FloatArray:
        """The integral over volume, out to each radius, of something that falls about as the
        density does.
        """
        r = np.exp(self._start + self._span * self._t)
        smooth = splines.evaluate(
            self._fit.solve @ (values / self.typical(central, self.r)), self._t
        )
        shells = 4 * np.pi * r**3 * self._span * self._dt * smooth * self.typical(central, r)
        centre = 4 * np.pi / 3 * math.exp(3 * self._start) * values[0]
        return centre + np.cumsum(shells.reshape(-1, _SHELL_NODES).sum(axis=1))

    def within(self, values: FloatArray, central: float, r: FloatArray) -> FloatArray:
        """The same integral, out to any radii."""
        enclosed = self.integrate(values, central)
        return splines.evaluate(self._fit.solve @ enclosed, self._position(r))

    def sphere(self, density: FloatArray) -> Sphere:
        """The sphere, as yet without stars, that has this density. Its mass is not quite 1."""
        log_mass = self._fit.solve @ np.log(self.integrate(density, density[0]))
        ratio = self._fit.solve @ (density / self.typical(density[0], self.r))
        inner = math.exp(self._start)
        outer = math.exp(self._start + self._span)

        def enclosed(r: FloatArray) -> FloatArray:
            fitted = np.exp(splines.evaluate(log_mass, self._position(r)))
            return fitted * np.minimum(r / inner, 1) ** 3

        def local(r: FloatArray) -> FloatArray:
            fitted = np.maximum(splines.evaluate(ratio, self._position(r)), 0)
            return fitted * self.typical(density[0], r) * (r < outer)

        return Sphere((), enclosed, local)

    def _directions(self) -> tuple[FloatArray, FloatArray]:
        """sin^2, and the weights of the means of 1, cos^2, sin^2 and sin, at each radius.

        tan(theta / 2) = sinh(reach w) / sinh(reach) follows the needle of radial orbits in a halo.
        """
        w, dw = self._angles
        reach = np.arcsinh(np.sqrt(1 + _NEEDLE * self.r / self._half))[:, None]
        half = np.sinh(reach * w) / np.sinh(reach)
        slope = reach * np.cosh(reach * w) / np.sinh(reach)
        sine = 2 * half / (1 + half * half)
        step = sine * 2 * slope * dw / (1 + half * half)
        return sine[:, None] ** 2, step * np.array([sine**0, 1 - sine**2, sine**2, sine])

    def profiles(
        self, populations: Sequence[Population], host: Sphere, ceiling: FloatArray | None = None
    ) -> Profiles:
        """Of the stars whose v^2 / 2 is below the `ceiling` at each radius; by default of all.

        The axes of the arrays are (moment, radius, speed, angle).
        """
        if all(population.df.isotropic for population in populations):
            sine2 = np.zeros((1, 1, 1))
            weights = ISOTROPIC_MEANS[:, None]
        else:
            sine2, weights = self._directions()
        r = self.r[:, None, None]
        u, du = self._speeds
        escape = host.depth(r)
        fastest = escape if ceiling is None else np.minimum(escape, ceiling[:, None, None])
        v = np.sqrt(2 * fastest[:, 0]) * u
        shells = 4 * np.pi * v**3 * (du / u) * np.array([v**0, v * v, v * v, v])

        depth = (escape - fastest) + fastest * (1 - u * u)[:, None]
        height = host.potential.height(r) + fastest * (u * u)[:, None]
        L2 = (r * v[..., None]) ** 2 * sine2
        sums = []
        for df, fraction, _ in populations:
            over_angles = (df(depth, height, L2) @ weights[..., None])[..., 0]
            sums.append(fraction * np.sum(shells * over_angles, axis=-1))
        return Profiles(*np.stack(sums, axis=1))
