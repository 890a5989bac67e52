"""The Rosenbluth potentials of each multipole, as functions of the speed u in units of the escape speed.

    I_n = int_0^u (u'/u)^n u' f_l du'      O_n = int_u^1 (u/u')^n u' f_l du'      k = 4 pi / (2l + 1)
    h_l = k (I_{l+1} + O_l)
    g_l = k u^2 [(I_{l+3} + O_l) / (2l + 3) - (I_{l+1} + O_{l-2}) / (2l - 1)]

f_l is a polynomial in each cell, and the powers are integrated against it exactly, however large l is.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hpccat.numerics import simd, splines
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.jit import kernel
from hpccat.numerics.quadrature import gauss
from hpccat.scattering.angular import Multipoles


class Potentials(NamedTuple):
    """Amplitudes of the multipoles, each with shape (radius, speed, multipole). Primes are d/du."""

    h: FloatArray
    h1: FloatArray  # u h'
    g: FloatArray  # g / u^2
    g1: FloatArray  # g' / u
    g2: FloatArray  # g''


@kernel
def _moments(edges: FloatArray, powers: FloatArray, short: FloatArray, long: FloatArray, out: FloatArray) -> None:
    """out[cell, m, kind, l] integrates the m-th power of the position in the cell; the last m is the carry."""
    last = out.shape[1] - 1
    for cell in range(len(edges) - 1):
        a, b = edges[cell], edges[cell + 1]
        width = math.log(b / a)
        for kind in range(4):
            start, sign = (b, -1.0) if kind < 2 else (a, 1.0)
            for l in range(powers.shape[1] if start > 0 else 0):
                decay = powers[kind, l] - 2 * sign
                reach = min(width, 36 / max(decay, 1e-9))
                rule = short if (abs(decay) + last) * reach < 1.5 else long
                for node in range(rule.shape[1]):
                    y = reach * rule[0, node]
                    position = (start - a + start * simd.expm1(sign * y)) / (b - a) - 0.5
                    term = start * start * reach * rule[1, node] * simd.exp(-decay * y)
                    for m in range(last):
                        out[cell, m, kind, l] += term
                        term *= position
                out[cell, last, kind, l] = math.exp(-powers[kind, l] * width)


@kernel
def _accumulate(weights: FloatArray, f: FloatArray, out: FloatArray) -> None:
    """From f[radius, cell, node, l], fill out[kind, radius, edge, l], which starts as zeros."""
    radii, cells, nodes, count = f.shape
    for kind in range(4):
        for radius in range(radii):
            for step in range(cells if kind < 2 else cells - 1):
                cell = step if kind < 2 else cells - 1 - step
                before, after = (cell, cell + 1) if kind < 2 else (cell + 1, cell)
                total, earlier = out[kind, radius, after], out[kind, radius, before]
                for l in range(count):
                    total[l] = weights[cell, nodes, kind, l] * earlier[l]
                for node in range(nodes):
                    for l in range(count):
                        total[l] += weights[cell, node, kind, l] * f[radius, cell, node, l]


@kernel
def _combine(degree: FloatArray, integrals: FloatArray, out: FloatArray) -> None:
    """From the four integrals to `Potentials`."""
    for radius in range(integrals.shape[1]):
        for speed in range(integrals.shape[2]):
            for index, l in enumerate(degree):
                k = 4 * math.pi / (2 * l + 1)
                I1, I3 = k * integrals[0, radius, speed, index], k * integrals[1, radius, speed, index]
                O0, O2 = k * integrals[2, radius, speed, index], k * integrals[3, radius, speed, index]
                # The terms of g / u^2. In g they go as u to the powers -l - 1, l + 2, 1 - l and l.
                a, b, c, d = I3 / (2 * l + 3), O0 / (2 * l + 3), I1 / (1 - 2 * l), O2 / (1 - 2 * l)
                out[0, radius, speed, index] = I1 + O0
                out[1, radius, speed, index] = l * O0 - (l + 1) * I1
                out[2, radius, speed, index] = a + b + c + d
                out[3, radius, speed, index] = (l + 2) * b - (l + 1) * a + (1 - l) * c + l * d
                out[4, radius, speed, index] = (l + 1) * (l + 2) * (a + b) + l * (l - 1) * (c + d)


class Speeds:
    """The speeds at which f is sampled (`nodes`), and those at which the potentials come out (`points`)."""

    def __init__(self, stretch: splines.Stretch, cells: int, order: int, basis: Multipoles) -> None:
        self.points = stretch.value(splines.fit(cells).points)
        edges, positions = np.concatenate([[0], self.points, [1]]), gauss(order)[0]
        self.nodes = edges[:-1, None] + np.diff(edges)[:, None] * positions
        self._degree = l = basis.degree
        self._powers = np.array([l + 1, l + 3, l, np.where(l > 0, l - 2, 0)])  # O_{-2} adds only a constant to g
        self._weights = np.zeros((len(edges) - 1, order + 1, 4, basis.count))
        _moments(edges, self._powers, np.array(gauss(order + 3)), np.array(gauss(26)), self._weights)
        lagrange = np.linalg.inv(np.vander(positions - 0.5, increasing=True))
        self._weights[:, :-1] = np.einsum("mn,cmkl->cnkl", lagrange, self._weights[:, :-1])
        self._ends = np.vander([-0.5, 0.5], order, increasing=True) @ lagrange

    def at_points(self, f: FloatArray) -> FloatArray:
        """Values at the nodes, with shape (radius, cell, node, l), carried over to the points."""
        return (self._ends[1] @ f[:, :-1] + self._ends[0] @ f[:, 1:]) / 2

    def potentials(self, f: FloatArray, beyond: FloatArray | None = None) -> Potentials:
        """The potentials at the points, or at the speeds `beyond`, which are above 1."""
        integrals = np.zeros((4, f.shape[0], f.shape[1] + 1, f.shape[3]))
        _accumulate(self._weights, f, integrals)
        if beyond is None:
            integrals = np.ascontiguousarray(integrals[:, :, 1:-1])
        else:
            integrals = integrals[:, :, -1:] * beyond[:, None] ** -self._powers[:, None, None, :]
        out = np.empty((len(Potentials._fields), *integrals.shape[1:]))
        _combine(self._degree, integrals, out)
        return Potentials(*out)


@lru_cache(maxsize=64)
def speeds(stretch: splines.Stretch, cells: int, order: int, basis: Multipoles) -> Speeds:
    return Speeds(stretch, cells, order, basis)
