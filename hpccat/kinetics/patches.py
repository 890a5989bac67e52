"""The orbit averages of a large map, by interpolation, with G = M = b = 1 and Gamma = 1.

They are smooth where F is steep. So the grid is cut into patches, each a factor of four wide in Jr
and in L, and the averages are taken only at a patch's Chebyshev points in (ln Jr, ln L). f and its
derivatives are then taken at every node, from its interpolated energy.

A patch is tested by leaving out the last terms of its series. If that changes the result by more
than a share of the tolerance, as at a kink, it is halved along each axis. Along an axis of few
nodes nothing is interpolated. All this depends on the grid, but not on its tiles or on the ranks.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpccat.kinetics import accuracy
from hpccat.kinetics.divergence import Terms
from hpccat.kinetics.engine import Engine, Geometry, assemble, jets, terms_of_each
from hpccat.models.sphere import Jet
from hpccat.numerics.arrays import BoolArray, FloatArray
from hpccat.numerics.chebyshev import to_points
from hpccat.numerics.quadrature import chebyshev_nodes
from hpccat.parts import Parts
from hpccat.scattering.coefficients import Averages

LEAST_NODES = 20_000  # a smaller map takes a tenth of a second without patches
_WIDTH = 4.0  # over which a series gains a digit with two terms
_TERMS_PER_DIGIT = 2.4
_DROPPED = 2  # the terms that the test leaves out
# The errors without them, in the coefficients and in dF/dt, may be these shares of the tolerance.
_SHARES = np.array([[0.3], [1.5]])
_WORTHWHILE = 2  # nodes for each Chebyshev point
_LONGEST = 2048  # nodes of a side, since a tile interpolates all of it
_SMALLEST = 1e-8  # of the other axis' range: an orbit nearer to an axis may have been moved off it
_GEOMETRY = len(Geometry._fields)
_EACH = len(Averages._fields) + 1  # rows for each component: its averages, and D_Jr


def flat_grid(Jr: FloatArray, L: FloatArray) -> tuple[FloatArray, FloatArray]:
    return np.repeat(Jr, len(L)), np.tile(L, len(Jr))


class _Side:
    """The nodes from `start` to `stop` of one axis, and the `samples` that stand for them."""

    def __init__(self, axis: FloatArray, start: int, stop: int, terms: int) -> None:
        self.axis = axis
        self.start = start
        self.stop = stop
        self.nodes = range(start, stop)
        self.terms = terms
        nodes = axis[start:stop]
        self.is_exact = len(nodes) <= _WORTHWHILE * terms or not 0 < nodes[0] < nodes[-1]
        self.samples = nodes
        if not self.is_exact:
            self.samples = nodes[0] * (nodes[-1] / nodes[0]) ** chebyshev_nodes(terms)[0]

    @cached_property
    def to_nodes(self) -> FloatArray:
        """From values at the samples to those at the nodes, with the shape (sample, node)."""
        if self.is_exact:
            return np.eye(len(self.samples))
        x = np.log(self.axis[self.start : self.stop])
        return np.ascontiguousarray(to_points(self.terms, (x - x[0]) / (x[-1] - x[0])).T)

    @cached_property
    def shortened(self) -> FloatArray:
        """From values at the samples to those of the series without its last terms."""
        if self.is_exact:
            return np.eye(len(self.samples))
        return to_points(self.terms, chebyshev_nodes(self.terms)[0], self.terms - _DROPPED)

    @cached_property
    def halves(self) -> list["_Side"]:
        if self.is_exact:
            return [self]
        middle = (self.start + self.stop) // 2
        ranges = (self.start, middle), (middle, self.stop)
        return [_Side(self.axis, *ends, self.terms) for ends in ranges]

    def within(self, wanted: slice) -> range:
        return range(max(self.start, wanted.start), min(self.stop, wanted.stop))


def _from(start: int, nodes: range) -> slice:
    return slice(nodes.start - start, nodes.stop - start)


def _sides(axis: FloatArray, smallest: float, terms: int) -> list[_Side]:
    """Those that cover an axis from its `smallest` value on."""
    first = int(np.searchsorted(axis, smallest))
    sides = []
    stop = len(axis)
    while stop > first:
        start = int(np.searchsorted(axis, axis[stop - 1] / _WIDTH))
        start = max(min(start, stop - _WORTHWHILE * terms), stop - _LONGEST, first)
        sides.append(_Side(axis, start, stop, terms))
        stop = start
    return sides


def _interpolate(
    values: FloatArray, sides: tuple[_Side, _Side], wanted: list[range], out: FloatArray
) -> None:
    """From values[Jr, quantity, L] at the samples, to `out` at the `wanted` rows and columns.

    Each whole row is a product of its own, so that its last bits do not depend on the tile.
    """
    rows, columns = sides
    weights = rows.to_nodes.T[_from(rows.start, wanted[0]), None].copy()
    along_Jr = (weights @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
    if wanted[1] == columns.nodes:
        np.matmul(along_Jr, columns.to_nodes, out=out)
    else:
        out[:] = (along_Jr @ columns.to_nodes)[:, :, _from(columns.start, wanted[1])]


def _terms(engines: list[Engine], L: FloatArray, values: FloatArray) -> list[Terms]:
    """From the rows that are interpolated."""
    geometry = Geometry(*values[:_GEOMETRY])
    depth = engines[0].sphere.edge_energy - geometry.E
    of_each = values[_GEOMETRY:].reshape(len(engines), _EACH, -1)
    found = []
    for engine, f, rows in zip(
        engines, jets(engines, (depth, geometry.height, L * L)), of_each, strict=True
    ):
        fraction = engine.population.fraction
        own = f if fraction == 1 else Jet(*(fraction * part for part in f))
        found.append(assemble(geometry, L, Averages(*rows[:-1]), rows[-1], own))
    return found


class Block(NamedTuple):
    """Flat arrays over some rows and columns. The `values` are those of the nodes in a patch."""

    engines: list[Engine]
    Jr: FloatArray
    L: FloatArray
    values: FloatArray
    is_patched: BoolArray

    def terms(self, part: slice) -> list[Terms]:
        """Of each component."""
        is_patched = self.is_patched[part]
        L = self.L[part]
        if is_patched.all():
            return _terms(self.engines, L, self.values[:, part])
        out = np.empty((len(self.engines), len(Terms._fields), len(L)))
        exact = ~is_patched
        out[:, :, exact] = terms_of_each(self.engines, self.Jr[part][exact], L[exact])
        if is_patched.any():
            values = self.values[:, part].compress(is_patched, axis=1)
            out[:, :, is_patched] = _terms(self.engines, L[is_patched], values)
        return [Terms(*rows) for rows in out]


class Quilt:
    """All patches of a grid. Each is made when it is first needed, or comes from another rank.

    Only those that reach into the `rows` count as `missing`.
    """

    def __init__(self, engines: list[Engine], Jr: FloatArray, L: FloatArray, rows: slice) -> None:
        self._wanted_rows = rows
        self._engines = engines
        self._background = engines[0].background
        self._Jr = Jr
        self._L = L
        self._tolerance = self._background.method.tolerance
        terms = math.ceil(_TERMS_PER_DIGIT * -math.log10(self._tolerance)) + _DROPPED
        smallest = _SMALLEST * (Jr[-1] + L[-1])
        self._along_Jr = _sides(Jr, smallest, terms)
        self._along_L = _sides(L, smallest, terms)
        self._terms = terms
        self.parts = Parts(self._fit)

    def _fit(self, ranges: tuple[range, range]) -> FloatArray | None:
        """The values at the samples of the patch with these nodes, if they pass the test."""
        rows = _Side(self._Jr, ranges[0].start, ranges[0].stop, self._terms)
        columns = _Side(self._L, ranges[1].start, ranges[1].stop, self._terms)
        Jr, L = flat_grid(rows.samples, columns.samples)
        orbits = self._background.orbits(Jr, L)
        quantities = list(Geometry.of(orbits))
        for engine in self._engines:
            D = engine.averages(orbits)
            quantities += [*D, D.radial_drift(orbits)]
        flat = np.array(quantities)
        if not np.isfinite(flat).all():
            return None
        values = flat.reshape(len(flat), len(rows.samples), -1)
        shortened = (rows.shortened @ values @ columns.shortened.T).reshape(flat.shape)
        pairs = zip(
            _terms(self._engines, L, shortened), _terms(self._engines, L, flat), strict=True
        )
        errors = np.array([accuracy.compare(rough, exact, Jr + L) for rough, exact in pairs])
        return values.swapaxes(0, 1).copy() if np.all(errors <= _SHARES * self._tolerance) else None

    def _patches(
        self, along_Jr: list[_Side], along_L: list[_Side], wanted: tuple[slice, slice]
    ) -> Iterator[tuple[_Side, _Side, FloatArray]]:
        """Those that pass, among these or their parts, and that reach into the `wanted` block."""
        for rows in (side for side in along_Jr if side.within(wanted[0])):
            for columns in (side for side in along_L if side.within(wanted[1])):
                values = self.parts[rows.nodes, columns.nodes]
                if values is not None:
                    yield rows, columns, values
                elif not (rows.is_exact and columns.is_exact):
                    yield from self._patches(rows.halves, columns.halves, wanted)

    def _missing(
        self, along_Jr: list[_Side], along_L: list[_Side]
    ) -> Iterator[tuple[range, range]]:
        for rows, columns in itertools.product(along_Jr, along_L):
            key = rows.nodes, columns.nodes
            if not rows.within(self._wanted_rows):
                continue
            if key not in self.parts:
                yield key
            elif self.parts[key] is None and not (rows.is_exact and columns.is_exact):
                yield from self._missing(rows.halves, columns.halves)

    def missing(self) -> list[tuple[range, range]]:
        """The `parts` that are needed next. Once they are known, there may be more."""
        return list(self._missing(self._along_Jr, self._along_L))

    def block(self, wanted_rows: slice, wanted_columns: slice) -> Block:
        Jr = self._Jr[wanted_rows]
        L = self._L[wanted_columns]
        out = np.empty((_GEOMETRY + _EACH * len(self._engines), len(Jr), len(L)))
        is_patched = np.zeros(out.shape[1:], bool)
        wanted = wanted_rows, wanted_columns
        for rows, columns, values in self._patches(self._along_Jr, self._along_L, wanted):
            own = [side.within(part) for side, part in zip((rows, columns), wanted, strict=True)]
            in_block = tuple(
                _from(part.start, nodes) for part, nodes in zip(wanted, own, strict=True)
            )
            _interpolate(values, (rows, columns), own, out[:, *in_block].swapaxes(0, 1))
            is_patched[in_block] = True
        return Block(
            self._engines, *flat_grid(Jr, L), out.reshape(len(out), -1), is_patched.ravel()
        )
