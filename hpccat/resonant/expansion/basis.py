"""The coupling of one harmonic as a sum of products, without its shortest waves:

    r_<^l / r_>^(l+1) = (2l + 1) sum_p U_p(r) U_p(r')        -laplacian_l U_p = x_p^2 k_max(r)^2 U_p

U_p has the wavenumber x_p k_max(r), and int |grad U_p|^2 r^2 dr = 1. Each product is damped by
`low_pass(x_p)`, and `local.py` supplies what that takes away. The U_p are cubic splines in the
coordinate of `scale.py`, so one projection of an orbit on those splines serves every l.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from hpccat.numerics import simd
from hpccat.numerics.arrays import ComplexArray, FloatArray, IntArray
from hpccat.numerics.jit import inline_kernel, kernel
from hpccat.numerics.quadrature import composite_gauss
from hpccat.orbits.orbits import Orbits
from hpccat.orbits.potential import Potential
from hpccat.resonant.expansion import phases
from hpccat.resonant.expansion.phases import Wave
from hpccat.resonant.expansion.scale import RadialScale, coordinate, largest_wavenumber, slope

_CUTOFF = 0.65  # of k_max, so that 0.4 % of a wave is kept there
# At k_max. At the cutoff a spline's aliases then have 1e-4 of its power.
_CELLS_PER_HALF_WAVE = 1.3
_ORDER = 5  # Gauss nodes in a cell
_CROWDING = 1.15  # allows for the fastest change of phase lying between the probes
_PIECES = 4  # splines that overlap a cell


def low_pass(x: FloatArray) -> FloatArray:
    """The share of a wave of wavenumber x k_max. It is smooth, so that the loss is local."""
    return np.exp(-((x / _CUTOFF) ** 4))


@inline_kernel
def pieces(t: Any) -> tuple[Any, Any, Any, Any]:
    """The cubic B-splines at 0 <= t < 1 within a cell."""
    s = 1 - t
    return s**3 / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t**3 / 6


def slopes(t: FloatArray) -> tuple[FloatArray, ...]:
    s = 1 - t
    return -s * s / 2, t * (3 * t / 2 - 2), s * (2 - 3 * s / 2), t * t / 2


@kernel
def _project(
    table: FloatArray,
    orbits: FloatArray,
    which: IntArray,
    omega: FloatArray,
    n2: int,
    scale: RadialScale,
    nodes: FloatArray,
    out: FloatArray,
) -> None:
    cells = out.shape[1] - _PIECES + 1
    per_unit = cells / math.log(scale.outer / scale.inner)
    position = nodes[phases.R]
    for k in range(len(which)):
        orbit = orbits[which[k]]
        reach = phases.reach_of(table, orbit, scale, omega[k])
        if reach == 0:
            continue
        count = phases.place(table, orbit, scale, Wave(omega[k], n2, reach, _CROWDING), nodes)
        for i in range(simd.whole_vectors(count, len(position))):
            position[i] = per_unit * coordinate(scale, position[i])
        for i in range(count):
            cell = min(max(int(position[i]), 0), cells - 1)
            values = pieces(position[i] - cell)
            for j in range(_PIECES):
                out[k, np.uint64(cell + j)] += nodes[phases.WEIGHT, i] * values[j]


class RadialBasis:
    def __init__(self, potential: Potential, scale: RadialScale) -> None:
        self.potential = potential
        self.scale = scale
        span = math.log(scale.outer / scale.inner)
        cells = math.ceil(_CELLS_PER_HALF_WAVE * scale.waves * span / math.pi)
        self.size = cells + _PIECES - 1
        self._modes: dict[int, FloatArray] = {}

        # A quadrature over all radii, and the splines with their slopes at its nodes.
        position, weights = composite_gauss(np.arange(cells + 1.0), _ORDER)
        growth = np.expm1(position * span / cells)
        self.radii = r = growth / (1 / scale.inner - (1 + growth) / scale.outer)
        per_radius = slope(scale, r) * cells / span
        self._volume = r * r * weights / per_radius
        cell, t = np.divmod(position, 1)
        where = np.arange(len(r))[:, None], cell.astype(int)[:, None] + np.arange(_PIECES)
        self._values = np.zeros((len(r), self.size))
        self._values[where] = np.transpose(pieces(t))
        self._gradients = np.zeros((len(r), self.size))
        self._gradients[where] = np.transpose(slopes(t) * per_radius)

        # Their combinations that vanish at infinity, where the last three are 1/6, 4/6 and 1/6.
        self._allowed = np.eye(self.size, self.size - 1)
        self._allowed[-1, -2:] = -1, -4

    def _products(self, functions: FloatArray, weight: FloatArray | float) -> FloatArray:
        allowed = functions @ self._allowed
        return allowed.T @ ((weight * self._volume)[:, None] * allowed)

    def _stiffness(self, l: int) -> FloatArray:
        """Return the integrals of the products of the gradients, for the allowed splines."""
        radial = self._products(self._gradients, 1.0)
        return radial + self._products(self._values, l * (l + 1) / self.radii**2)

    def orthonormal(self, l: int) -> FloatArray:
        """Return the spline coefficients of a full set of sqrt(2l + 1) U_p, without a filter."""
        whitening = np.linalg.inv(np.linalg.cholesky(self._stiffness(l)))
        return math.sqrt(2 * l + 1) * self._allowed @ whitening.T

    def splines_at(self, r: FloatArray) -> FloatArray:
        """Return the values of the splines, with the shape (radius, spline)."""
        inner, outer, _ = self.scale
        cells = self.size - _PIECES + 1
        position = cells * np.log((1 + r / inner) / (1 + r / outer)) / math.log(outer / inner)
        cell = np.minimum(position.astype(int), cells - 1)
        values = np.zeros((len(r), self.size))
        where = np.arange(len(r))[:, None], cell[:, None] + np.arange(_PIECES)
        values[where] = np.transpose(pieces(position - cell))
        return values

    def density_of(self, potential: ComplexArray, l: int) -> ComplexArray:
        """Return the splines of the density that has this potential, by Poisson's weak form."""
        forces = self._stiffness(l) @ potential[:-1]
        weighted = self._products(self._values, 1.0)
        return self._allowed @ np.linalg.solve(weighted, -forces / (4 * math.pi))

    def modes(self, l: int) -> FloatArray:
        """The spline coefficients of sqrt((2l + 1) low_pass) U_p, with the shape (spline, p)."""
        if l not in self._modes:
            inertia = self._products(self._values, largest_wavenumber(self.scale, self.radii) ** 2)
            whitening = np.linalg.inv(np.linalg.cholesky(self._stiffness(l)))
            inverse_x2, vectors = np.linalg.eigh(whitening @ inertia @ whitening.T)
            wanted = inverse_x2 > 1
            amplitudes = np.sqrt((2 * l + 1) * low_pass(inverse_x2[wanted] ** -0.5))
            self._modes[l] = self._allowed @ whitening.T @ vectors[:, wanted] * amplitudes
        return self._modes[l]

    def fitted(self, values: FloatArray, functions: FloatArray) -> FloatArray:
        """Fit `values` at the `radii` by sums of `functions`, which are given in the splines."""
        weight = np.sqrt(self._volume) * largest_wavenumber(self.scale, self.radii)
        return np.linalg.lstsq(weight[:, None] * self._values @ functions, (weight * values.T).T)[0]

    @cached_property
    def _attraction(self) -> FloatArray:
        """The cluster's own attraction M(r) / r^2, at the `radii`."""
        return self.potential.circular_speed2(self.radii) / self.radii

    @cached_property
    def pull_in_splines(self) -> FloatArray:
        return self._allowed @ self.fitted(self._attraction, self._allowed)

    @cached_property
    def pull(self) -> tuple[FloatArray, FloatArray]:
        """The cluster's own attraction: in the splines, and in the `modes` of l = 1."""
        return self.pull_in_splines, self.fitted(self._attraction, self.modes(1))

    def project(
        self, orbits: Orbits, which: IntArray | None, omega: FloatArray, n2: int
    ) -> FloatArray:
        """Return < B_j(r) cos(omega t - n2 psi) > for each spline j, on the orbits `which`, or on
        all.
        """
        which = np.arange(len(omega)) if which is None else which
        out = np.zeros((len(which), self.size))
        _project(
            self.potential.table, orbits.rows, which, omega, n2, self.scale, phases.workspace(), out
        )
        return out
