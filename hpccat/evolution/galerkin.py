"""The weak form with tensor-product quintic splines: bases, quadrature and banded matrices.

The test functions sum to one, so a weak form made of their gradients conserves mass to rounding.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded

from hpccat.numerics import splines
from hpccat.numerics.arrays import FloatArray, IntArray
from hpccat.numerics.quadrature import composite_gauss

_REACH = splines.ORDER - 1  # how many neighbours on each side a basis function overlaps
_END_NODES = splines.ORDER  # an end cell has as many basis functions of its own

# What is taken of a basis function: its derivative along the first or the second axis, or itself.
FIRST, SECOND, VALUE = range(3)
# Gives a coordinate and its slope from the splines' t.
Mapping = Callable[[FloatArray], tuple[FloatArray, FloatArray]]


class Line(NamedTuple):
    """One axis at its quadrature nodes.

    `basis[n]` holds the n-th derivatives, with shape (node, function).
    """

    nodes: FloatArray
    weights: FloatArray
    basis: tuple[FloatArray, FloatArray]

    @classmethod
    def of(cls, cells: int, order: int, mapping: Mapping) -> "Line":
        """With `order` Gauss nodes in each cell, but a full set at the ends."""
        edges = np.linspace(0, 1, cells + 1)
        rules = [
            composite_gauss(edges[:2], _END_NODES),
            composite_gauss(edges[1:-1], order),
            composite_gauss(edges[-2:], _END_NODES),
        ]
        t, weights = np.concatenate(rules, axis=1)
        nodes, slope = mapping(t)
        basis = splines.design(t, cells), splines.design(t, cells, 1) / slope[:, None]
        return cls(nodes, weights * slope, basis)

    def overlaps(self) -> tuple[IntArray, IntArray]:
        """The test and the trial function of each pair that overlaps."""
        index = np.arange(self.basis[0].shape[1])
        test, trial = np.nonzero(np.abs(index[:, None] - index) <= _REACH)
        return test, trial

    def products(self) -> list[list[FloatArray]]:
        """Element [a][b] is the a-th derivative of the test times the b-th of the trial."""
        test, trial = self.overlaps()
        return [[left[:, test] * right[:, trial] for right in self.basis] for left in self.basis]


# The second axis of a problem without one.
POINT = Line(np.zeros(1), np.ones(1), (np.ones((1, 1)), np.zeros((1, 1))))


class Banded:
    """Matrices between the tensor products of two bases, in LAPACK's banded storage."""

    def __init__(self, first: Line, second: Line) -> None:
        self.first = first
        self.second = second
        self.shape = rows, columns = first.basis[0].shape[1], second.basis[0].shape[1]
        first_test, first_trial = first.overlaps()
        second_test, second_trial = second.overlaps()
        test = np.add.outer(first_test * columns, second_test)
        trial = np.add.outer(first_trial * columns, second_trial)
        self.width = int(np.max(test - trial))
        self._places = ((self.width + test - trial) * rows * columns + trial).ravel()
        self._products = first.products(), second.products()

    def integral(self, terms: dict[tuple[int, int], FloatArray]) -> FloatArray:
        """The sum over nodes of weight d_a(test) d_b(trial), for each {(a, b): weight}."""
        first, second = self._products
        parts = (
            first[a == FIRST][b == FIRST].T @ weight @ second[a == SECOND][b == SECOND]
            for (a, b), weight in terms.items()
        )
        matrix = np.zeros((2 * self.width + 1, self.shape[0] * self.shape[1]))
        matrix.reshape(-1)[self._places] = np.ravel(sum(parts))
        return matrix

    def moments(self, weight: FloatArray) -> FloatArray:
        """The sum over nodes of weight * each basis function."""
        return self.first.basis[0].T @ weight @ self.second.basis[0]

    def values(self, coefficients: FloatArray, taken: int = VALUE) -> FloatArray:
        """A spline, or one of its derivatives, at the nodes."""
        return (
            self.first.basis[taken == FIRST] @ coefficients @ self.second.basis[taken == SECOND].T
        )

    def apply(self, matrix: FloatArray, coefficients: FloatArray) -> FloatArray:
        size = coefficients.size
        targets = np.arange(2 * self.width + 1)[:, None] + np.arange(size)
        sums = np.bincount(targets.ravel(), (matrix * coefficients.ravel()).ravel())
        return sums[self.width : self.width + size].reshape(self.shape).astype(float)

    def solve(self, matrix: FloatArray, right: FloatArray) -> FloatArray:
        """Rows and columns are scaled first, since the cells' volumes span dozens of decades."""
        scale = np.abs(matrix[self.width]) ** -0.5
        rows = np.lib.stride_tricks.sliding_window_view(np.pad(scale, self.width), len(scale))
        solution = solve_banded(
            (self.width,) * 2,
            matrix * rows * scale,
            right.ravel() * scale,
            True,
            check_finite=False,
        )
        return (solution * scale).reshape(self.shape)
