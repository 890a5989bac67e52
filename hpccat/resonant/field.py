"""The field stars that resonate at one frequency: a quadrature for the sums in P_n and Q_n.

Populated orbits are charted on a rectangle. A row has the energy of a circular orbit, and its
columns run from L = 0 to the largest populated L. Both are spaced evenly in the core, and
logarithmically beyond it.
"""

import math
from typing import NamedTuple

import numpy as np

from hpccat.models.populated import populated_range, reach
from hpccat.models.sphere import Distribution, Sphere
from hpccat.numerics.arrays import FloatArray, IntArray
from hpccat.numerics.quadrature import gauss
from hpccat.orbits.orbits import Orbits
from hpccat.resonant import contours, landau, sums
from hpccat.resonant.sizes import Extent, Sizes

_INMOST = 1e-2  # of the knee: the orbits within hold a millionth of the core's mass
_FARTHEST = 30.0  # halo radii
_ROW_LENGTH = 2.5  # e-folds of radius that count as much as the whole range of L
_MOST_NODES = 6  # on one piece of a line, over those on a piece as long as a row
_DIGITS = 6.0
_STEP = 1e-5  # of a row, for derivatives
_WIDEST_STEP = 0.4  # in ln n1
JUST_INSIDE = 1e-9  # relative: so far on the populated side of an edge, f has its last value


class Stars(NamedTuple):
    """Nodes. P_n is the sum of W^2 times `diffusion`, and Q_n that of W^2 times `friction`."""

    orbits: Orbits
    omega: FloatArray  # each node's own, which the chart gives to 1e-4 or so
    diffusion: FloatArray
    friction: FloatArray


def _rules(most: int, is_singular: bool) -> FloatArray:
    """Gauss's; or, if df/dJ is infinite at the end of a line, midpoints in an angle."""
    rules = np.zeros((most + 1, 2, most))
    for count in range(1, most + 1):
        angle = np.pi * (np.arange(count) + 0.5) / count
        crowded = np.sin(angle / 2) ** 2, np.pi / 2 * np.sin(angle) / count
        rules[count, :, :count] = crowded if is_singular else gauss(count)
    return rules


class Field:
    """Of the stars of `sphere`. `knee` is the radius at which the spacing changes."""

    def __init__(self, sphere: Sphere, extent: Extent, knee: float, sizes: Sizes) -> None:
        self.sphere = sphere
        self._sizes = sizes
        self._knee = knee
        self._knee_L = knee * math.sqrt(-sphere.potential.centre)
        self._core_frequency = extent.core_frequency
        outermost = min(populated_range(sphere)[1], _FARTHEST * extent.halo)
        self._first = math.log1p(_INMOST)
        span = math.log1p(outermost / knee) - self._first
        self._columns = math.ceil(sizes.chart)
        rows = math.ceil(self._columns * span / _ROW_LENGTH)
        self._row_step = span / rows

        grid = np.mgrid[: rows + 1.0, : self._columns + 1.0]
        orbits, _ = self._orbits(*grid.reshape(2, -1))
        frequencies = np.reshape(landau.frequencies(orbits), grid.shape)
        pairs = np.concatenate([frequencies, np.roll(frequencies, -1, axis=1)], axis=2)
        self._slowest = float(frequencies[0].min())
        self._fastest = float(frequencies[0].max())
        is_singular = any(own.df.ends_on_seam for own in sphere.populations)
        self._chart = contours.Chart(
            frequencies=frequencies,
            gradients=np.array(np.gradient(frequencies, axis=(1, 2), edge_order=2)),
            bounds=np.array([pairs.min(axis=2), pairs.max(axis=2)]),
            rules=_rules(math.ceil(_MOST_NODES * sizes.line_nodes), is_singular),
            cells_per_node=self._columns / (sizes.line_nodes * 3 / 4),
            fewest_nodes=math.ceil(sizes.line_nodes / 4),
        )

    def _energies(self, row: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The radius of the circular orbit, its energy, and its height above the centre."""
        potential = self.sphere.potential
        r = self._knee * np.expm1(self._first + self._row_step * row)
        kinetic = potential.circular_speed2(r) / 2
        return r, potential(r) + kinetic, potential.height(r) + kinetic

    def _orbits(self, row: FloatArray, column: FloatArray) -> tuple[Orbits, FloatArray]:
        """And dJr dL for each cell of the chart."""
        r, E, height = self._energies(row)
        dE = (self._energies(row + _STEP)[2] - height) / _STEP
        largest = (1 - JUST_INSIDE) * np.sqrt(np.minimum(*reach(self.sphere, r)))
        step = np.arcsinh(largest / self._knee_L) / self._columns
        L = self._knee_L * np.sinh(step * column)
        dL = step * np.hypot(L, self._knee_L)
        orbits = Orbits.from_energies(self.sphere.potential, E, L, height, _DIGITS)
        return orbits, orbits.Jr_E * dE * dL

    def _lines(self, omega: float, n2: int) -> IntArray:
        """Samples of n1. They thin out among stars so loosely bound that they only pass by."""
        first = max(landau.least_n1(n2), math.ceil(omega / self._fastest - max(n2, n2 / 2)))
        last = math.floor(omega / self._slowest - min(n2, n2 / 2))
        passing = 3 * max(self._sizes.waves, omega / self._core_frequency / 2)

        def step(n1: int) -> float:
            return n1 * min(self._sizes.field_step * (1 + n1 / passing), _WIDEST_STEP)

        return sums.spaced(first, last, step, ends_abruptly=self.sphere.truncated)

    def _jump(self, df: Distribution, orbits: Orbits) -> FloatArray | float:
        """If f ends with a step, as Woolley's does, the delta function in df/dE.

        It is spread over about the spacing of the sampled lines, so that they meet it.
        """
        if not self.sphere.truncated:
            return 0.0
        edge = self.sphere.edge_energy
        width = -edge * self._sizes.field_step
        x = np.clip((edge - orbits.E) / width, 0, 1)
        depth = np.full(len(x), -edge * JUST_INSIDE)
        step = df(depth, edge - self.sphere.potential.centre - depth, orbits.L**2)
        return -step * 30 * (x * (1 - x)) ** 2 / width

    def _nodes(self, n1: IntArray, n2: int, omega: float) -> FloatArray:
        room = len(n1) * math.ceil(2 * self._sizes.line_nodes)
        while True:
            nodes = np.empty((contours.LINE + 1, room))
            count = contours.trace(
                self._chart, n1, n2, omega, contours.Scratch.of(self._chart), nodes
            )
            if count <= room:
                return nodes[:, :count]
            room = count

    def resonating(self, omega: float, n2: int) -> Stars:
        """On all the lines of this n2, without the factor c(n2)."""
        n1 = self._lines(omega, n2)
        row, column, weight, line = self._nodes(n1, n2, omega)
        line = line.astype(int)
        orbits, area = self._orbits(row, column)
        weight = weight * sums.weights_of(n1)[line] * area * 2 * orbits.L

        # n . df/dJ = omega df/dE + n2 df/dL
        diffusion = np.zeros(len(line))
        friction = np.zeros(len(line))
        for df, fraction, mass in self.sphere.populations:
            f = df.jet(self.sphere.edge_energy - orbits.E, orbits.height, orbits.L**2)
            diffusion += fraction * mass * f.f
            friction += fraction * (
                omega * (f.E + self._jump(df, orbits)) + n2 * 2 * orbits.L * f.S
            )
        radial, angular = landau.frequencies(orbits)
        return Stars(
            orbits, n1[line] * radial + n2 * angular, weight * diffusion, weight * friction
        )
