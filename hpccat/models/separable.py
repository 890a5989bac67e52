"""Distribution functions of the form f = L^(-2 beta) exp(-c L^2) g(Q), with Q = depth - L^2 / (2 r_a^2).

This covers the isotropic, constant-anisotropy, Osipkov-Merritt and Michie models. ln g is a spline in
z = ln(height / Q), in which it tends to a straight line at both ends, in cores and cusps alike.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from hpccat.models.sphere import Distribution, Jet
from hpccat.numerics import simd, splines
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.jit import inline_kernel, kernel
from hpccat.numerics.quadrature import composite_gauss

_CELL = 0.25


class EnergyGrid(NamedTuple):
    """The energies at which g is sampled: a range of z, in a well of total depth `well`."""

    well: float
    z_low: float = -56.0
    z_high: float = 36.0

    @property
    def cells(self) -> int:
        return round((self.z_high - self.z_low) / _CELL)

    @property
    def samples(self) -> tuple[FloatArray, FloatArray]:
        """Q and height."""
        z = self.z_low + (self.z_high - self.z_low) * splines.fit(self.cells).points
        return self.well / (1 + np.exp(z)), self.well / (1 + np.exp(-z))


@kernel
def _values(series: FloatArray, z_low: float, gain: float, Q: FloatArray, height: FloatArray, out: FloatArray) -> None:
    cells = len(series) - 2
    for i in range(len(out)):
        out[i] = (simd.log(max(height[i], 1e-200) / max(Q[i], 1e-100)) - z_low) * gain + 1
    for i in range(len(out)):
        cell = np.uint64(min(max(int(out[i]), 0), cells + 1))
        t, total = out[i] - cell, 0.0
        for n in range(splines.ORDER - 1, -1, -1):
            total = total * t + series[cell, n]
        out[i] = total
    for i in range(len(out)):
        out[i] = simd.exp(out[i]) if Q[i] > 0 else 0.0


@inline_kernel
def at_energy(g: tuple[FloatArray, float, float, float], Q: float, height: float) -> tuple[float, float, float]:
    """g, given as `Separable.arguments`, and its first two derivatives in E."""
    series, z_low, gain, lowest = g
    Q, height = max(Q, 1e-100), max(height, lowest)
    position = (simd.log(height / Q) - z_low) * gain + 1
    cell = np.uint64(min(max(int(position), 0), len(series) - 1))
    t, value, first, second = position - cell, 0.0, 0.0, 0.0
    for n in range(splines.ORDER - 1, -1, -1):
        value, first, second = value * t + series[cell, n], first * t + value, second * t + 2 * first
    a, b, value = 1 / height, 1 / Q, simd.exp(value)
    slope = gain * first * (a + b)
    return (
        value,
        value * slope,
        value * (slope * slope + gain * (gain * second * (a + b) ** 2 + first * (b * b - a * a))),
    )


@kernel
def _jets(g: tuple[FloatArray, float, float, float], Q: FloatArray, height: FloatArray, out: FloatArray) -> None:
    for i in range(len(Q)):
        out[0, i], out[1, i], out[2, i] = at_energy(g, Q[i], height[i]) if Q[i] > 0 else (0.0, 0.0, 0.0)


class Separable(Distribution):
    """`log_g` is ln g at the samples of `grid`, and `michie` is the constant c."""

    def __init__(
        self, grid: EnergyGrid, log_g: FloatArray, beta: float = 0.0, r_a: float = math.inf, michie: float = 0.0
    ) -> None:
        self.beta, self.tilt, self.michie = beta, 0.5 / r_a**2, michie
        self.seam = self.tilt
        self.isotropic, self.axis_beta = beta == self.tilt == michie == 0, beta
        inner = splines.power_series(splines.fit(grid.cells).solve @ log_g)
        first_slope, last_slope = inner[0, 1], inner[-1] @ np.arange(splines.ORDER)
        flat = abs(first_slope) < 1e-4
        first_slope = 0.0 if flat else first_slope
        # One more cell at each end continues the spline as a straight line.
        lines = [[inner[0, 0] - first_slope, first_slope, 0, 0, 0, 0], [inner[-1].sum(), last_slope, 0, 0, 0, 0]]
        self._series = np.vstack([lines[0], inner, lines[1]])
        self._grid, self._z_low, self._gain = grid, grid.z_low, grid.cells / (grid.z_high - grid.z_low)
        self.cusped = bool(beta != 0 or not flat)
        self.least_height = 1e-24 if self.cusped else 1e-10
        # In a core the slope of ln g is a difference of nearly equal numbers: it is taken no lower than this.
        lowest = 1e-8 * grid.well if flat else 1e-150
        self.arguments = self._series, self._z_low, self._gain, lowest

    def primitive(self) -> "Separable":
        """The isotropic f whose g is the integral of this one's over Q, from 0."""
        Q, height = self._grid.samples
        joints = np.r_[np.log(height / Q), self._grid.z_high + np.arange(1, 40)]
        z, dz = composite_gauss(joints, 8)
        Q, height = self._grid.well / (1 + np.exp(z)), self._grid.well / (1 + np.exp(-z))
        # In logarithms, since the g of a steep cusp overflows long before its integral matters.
        position = (z - self._z_low) * self._gain + 1
        cell = np.clip(position, 0, len(self._series) - 1).astype(int)
        log_g = np.polynomial.polynomial.polyval(position - cell, self._series[cell].T, tensor=False)
        terms = log_g + np.log(dz * Q * height / self._grid.well)
        return Separable(self._grid, np.logaddexp.accumulate(terms[::-1])[::-8][: len(joints) - 39])

    def _angular(self, L2: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            return L2**-self.beta if self.beta else np.exp(-self.michie * L2)

    def __call__(self, depth: FloatArray, height: FloatArray, L2: FloatArray) -> FloatArray:
        shape = np.broadcast_shapes(np.shape(depth), np.shape(L2))
        if self.tilt:
            depth, height = depth - self.tilt * L2, height + self.tilt * L2
        g = np.empty(np.shape(depth))
        _values(self._series, self._z_low, self._gain, np.ravel(depth), np.ravel(height), g.reshape(-1))
        if self.beta or self.michie:
            return g * np.where(g > 0, self._angular(L2), 0.0)
        return g if g.shape == shape else np.full(shape, g)

    def largest_L2(self, depth: FloatArray) -> FloatArray:
        return depth / self.tilt if self.tilt else super().largest_L2(depth)

    def moments(self, r: float, depth: float, height: float) -> FloatArray:
        if not self.tilt:
            return super().moments(r, depth, height)
        # Osipkov-Merritt's f is an isotropic one squeezed along vt, and quadrature would have to find its edge.
        sphere, squeeze = copy.copy(self), 1 / math.sqrt(1 + 2 * self.tilt * r * r)
        sphere.tilt, sphere.isotropic = 0.0, True
        return sphere.moments(r, depth, height) * squeeze ** np.array([2, 2, 4, 3])

    def jet(self, depth: FloatArray, height: FloatArray, L2: FloatArray) -> Jet:
        derivatives = np.empty((3, len(depth)))
        _jets(self.arguments, depth - self.tilt * L2, height + self.tilt * L2, derivatives)
        f, (E, EE), tilt = self(depth, height, L2), derivatives[1:] * self._angular(L2), self.tilt
        # The derivatives of the logarithm of the factor that depends on L alone.
        first, second = (-self.beta / L2, self.beta / L2**2) if self.beta else (-self.michie, 0.0)
        SS = tilt * tilt * EE + 2 * tilt * first * E + (first * first + second) * f
        return Jet(f, E, tilt * E + first * f, EE, tilt * EE + first * E, SS)
