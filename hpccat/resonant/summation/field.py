"""The field stars that resonate at one frequency: a quadrature for the sums in P_n and Q_n.

Populated orbits are tabulated on a rectangle. A row has the energy of a circular orbit, and its
columns run from L = 0 to the largest populated L. Both are spaced evenly in the core, and
logarithmically beyond it.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hpccat.models.populated import populated_range, reach
from hpccat.models.sphere import Distribution, Sphere
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.quadrature import gauss
from hpccat.orbits.orbits import Orbits
from hpccat.resonant import landau
from hpccat.resonant.sizes import ClusterScales, ResonantResolution
from hpccat.resonant.summation import contours, sums

_INMOST = 1e-2  # of the linear scale: the orbits within hold a millionth of the core's mass
_FARTHEST = 30.0  # halo radii
_ROW_LENGTH = 2.5  # e-folds of radius that count as much as the whole range of L
_MOST_NODES = 128  # on one piece of a line
_FOCUSED = 5.0  # a line through the focus gets so many times its nodes again
_DITHER = 0.6  # the range of those numbers, over their mean
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly between the integers
_PASSING = 3.0  # from so many times the n1 of the shortest waves, the steps widen
_DIGITS = 6.0
_STEP = 1e-5  # of a row, for derivatives
_WIDEST_STEP = 0.4  # in ln n1
JUST_INSIDE = 1e-9  # relative: so far on the populated side of an edge, f has its last value


class ResonantStars(NamedTuple):
    """The field stars at the nodes of some resonance lines.

    P_n is the sum of W^2 times `diffusion`, and Q_n that of W^2 times `friction`.
    """

    orbits: Orbits
    omega: FloatArray  # each node's own, which the table gives to 1e-4 or so
    diffusion: FloatArray
    friction: FloatArray


class Focus(NamedTuple):
    """A test orbit's frequencies and its n2. W has a peak among the field orbits that keep step."""

    radial: float
    angular: float
    n2: int

    def distance(self, n1: Any, n2: int, omega: float) -> Any:
        """Return the distance from the line that passes through that orbit with its n2, counted in
        lines.
        """
        return np.hypot(n1 - (omega - n2 * self.angular) / self.radial, (n2 - self.n2) / 2)


@cache
def _rules(is_singular: bool) -> FloatArray:
    """Return Gauss's rules, or midpoints in an angle if df/dJ is infinite at the end of a line."""
    rules = np.zeros((_MOST_NODES + 1, 2, _MOST_NODES))
    for count in range(1, _MOST_NODES + 1):
        angle = np.pi * (np.arange(count) + 0.5) / count
        crowded = np.sin(angle / 2) ** 2, np.pi / 2 * np.sin(angle) / count
        rules[count, :, :count] = crowded if is_singular else gauss(count)
    return rules


class ResonantField:
    """The field stars of a `sphere`, tabulated by their frequencies.

    `linear_scale` is the radius at which the spacing changes.
    """

    def __init__(
        self, sphere: Sphere, extent: ClusterScales, linear_scale: float, sizes: ResonantResolution
    ) -> None:
        self.sphere = sphere
        self._sizes = sizes
        self._linear_scale = linear_scale
        self._linear_L = linear_scale * math.sqrt(-sphere.potential.centre)
        outermost = min(populated_range(sphere)[1], _FARTHEST * extent.halo)
        self._first = math.log1p(_INMOST)
        span = math.log1p(outermost / linear_scale) - self._first
        self._columns = math.ceil(sizes.table_columns)
        rows = math.ceil(self._columns * span / _ROW_LENGTH)
        self._row_step = span / rows

        grid = np.mgrid[: rows + 1.0, : self._columns + 1.0]
        orbits, _ = self._orbits(*grid.reshape(2, -1))
        frequencies = np.reshape(landau.frequencies(orbits), grid.shape)
        pairs = np.concatenate([frequencies, np.roll(frequencies, -1, axis=1)], axis=2)
        self._slowest = float(frequencies[0].min())
        self._fastest = float(frequencies[0].max())
        is_singular = any(own.df.ends_at_kink for own in sphere.populations)
        self._frequency_table = contours.FrequencyTable(
            frequencies=frequencies,
            gradients=np.array(np.gradient(frequencies, axis=(1, 2), edge_order=2)),
            bounds=np.array([pairs.min(axis=2), pairs.max(axis=2)]),
            rules=_rules(is_singular),
            cells_per_node=self._columns / (sizes.line_nodes * 3 / 4),
            fewest_nodes=math.ceil(sizes.line_nodes / 4),
        )

    def _energies(self, row: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The radius of the circular orbit, its energy, and its height above the centre."""
        potential = self.sphere.potential
        r = self._linear_scale * np.expm1(self._first + self._row_step * row)
        kinetic = potential.circular_speed2(r) / 2
        return r, potential(r) + kinetic, potential.height(r) + kinetic

    def _orbits(self, row: FloatArray, column: FloatArray) -> tuple[Orbits, FloatArray]:
        """Return the orbits at these places in the table, and dJr dL for each of its cells."""
        r, E, height = self._energies(row)
        dE = (self._energies(row + _STEP)[2] - height) / _STEP
        largest = (1 - JUST_INSIDE) * np.sqrt(np.minimum(*reach(self.sphere, r)))
        step = np.arcsinh(largest / self._linear_L) / self._columns
        L = self._linear_L * np.sinh(step * column)
        dL = step * np.hypot(L, self._linear_L)
        orbits = Orbits.from_energies(self.sphere.potential, E, L, height, _DIGITS)
        return orbits, orbits.Jr_E * dE * dL

    def _lines(self, omega: float, n2: int, focus: Focus | None) -> contours.ResonanceLines:
        """Choose the resonance lines.

        n1 is sampled, and thins out among stars so loosely bound that they only pass by.
        """
        first = max(landau.least_n1(n2), math.ceil(omega / self._fastest - max(n2, n2 / 2)))
        last = math.floor(omega / self._slowest - min(n2, n2 / 2))
        passing = _PASSING * max(self._sizes.waves, omega / self._fastest)

        def distance(n1: Any) -> Any:
            return focus.distance(n1, n2, omega) if focus else math.inf

        def step(n1: int) -> float:
            relative = min(self._sizes.field_step * (1 + n1 / passing), _WIDEST_STEP)
            return min(n1 * relative, distance(n1) / 2)

        n1 = sums.spaced(first, last, step, ends_abruptly=self.sphere.truncated)
        # Neighbouring lines are alike. With unlike numbers of nodes, their errors cancel.
        dither = 1 + _DITHER * ((_GOLDEN * n1 + math.sqrt(2) * n2) % 1 - 1 / 2)
        crowding = dither * (1 + _FOCUSED / (1 + distance(n1) ** 2))
        return contours.ResonanceLines(n1, n2, omega, crowding)

    def _jump(self, df: Distribution, orbits: Orbits) -> FloatArray | float:
        """Return the delta function in df/dE of an f that ends with a step, as Woolley's does.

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

    def _nodes(self, lines: contours.ResonanceLines) -> FloatArray:
        room = _MOST_NODES * len(lines.n1)
        while True:
            nodes = np.empty((contours.LINE + 1, room))
            count = contours.trace(
                self._frequency_table, lines, contours.Scratch.of(self._frequency_table), nodes
            )
            if count <= room:
                return nodes[:, :count]
            room = count

    def resonating(self, omega: float, n2: int, focus: Focus | None = None) -> ResonantStars:
        """Return the field stars on all the lines of this n2, without the factor c(n2)."""
        lines = self._lines(omega, n2, focus)
        n1 = lines.n1
        row, column, weight, line = self._nodes(lines)
        line = line.astype(int)
        orbits, area = self._orbits(row, column)
        weight = weight * sums.weights_of(n1)[line] * area * 2 * orbits.L

        # n . df/dJ = omega df/dE + n2 df/dL
        diffusion = np.zeros(len(line))
        friction = np.zeros(len(line))
        for df, fraction, mass in self.sphere.populations:
            f = df.gradient(self.sphere.edge_energy - orbits.E, orbits.height, orbits.L**2)
            diffusion += fraction * mass * f.f
            friction += fraction * (
                omega * (f.E + self._jump(df, orbits)) + n2 * 2 * orbits.L * f.S
            )
        radial, angular = landau.frequencies(orbits)
        return ResonantStars(
            orbits, n1[line] * radial + n2 * angular, weight * diffusion, weight * friction
        )
