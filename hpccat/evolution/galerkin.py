"""The weak form with tensor-product quintic splines: bases, quadrature and banded matrices.

The test functions sum to one, so a weak form made of their gradients conserves mass to rounding.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded

from hpccat.numerics import splines
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.quadrature import composite_gauss

_REACH = splines.ORDER - 1  # how many neighbours on each side a basis function overlaps
Mapping = Callable[[FloatArray], tuple[FloatArray, FloatArray]]


class Line(NamedTuple):
    """One axis at its quadrature nodes. `basis[n]` holds the n-th derivatives, with shape (node, function)."""

    nodes: FloatArray
    weights: FloatArray
    basis: tuple[FloatArray, FloatArray]

    @classmethod
    def of(cls, cells: int, order: int, mapping: Mapping) -> "Line":
        """`mapping` gives the coordinate and its slope from the splines' t. End cells get a full set of nodes."""
        edges = np.linspace(0, 1, cells + 1)
        rules = [composite_gauss(*part) for part in ((edges[:2], 6), (edges[1:-1], order), (edges[-2:], 6))]
        t, weights = (np.concatenate(column) for column in zip(*rules, strict=True))
        nodes, slope = mapping(t)
        return cls(nodes, weights * slope, (splines.design(t, cells), splines.design(t, cells, 1) / slope[:, None]))


POINT = Line(np.zeros(1), np.ones(1), (np.ones((1, 1)), np.zeros((1, 1))))  # the second axis of a problem without one


class Banded:
    """Matrices between the tensor products of two bases, in LAPACK's banded storage."""

    def __init__(self, first: Line, second: Line) -> None:
        self.first, self.second = first, second
        self.shape = rows, columns = first.basis[0].shape[1], second.basis[0].shape[1]
        self._pairs = [np.nonzero(np.abs(np.subtract.outer(*[np.arange(n)] * 2)) <= _REACH) for n in self.shape]
        test, trial = (np.add.outer(self._pairs[0][k] * columns, self._pairs[1][k]) for k in (0, 1))
        self.width = int(np.max(test - trial))
        self._places = ((self.width + test - trial) * rows * columns + trial).ravel()
        self._products = [
            [[line.basis[a][:, i] * line.basis[b][:, j] for b in (0, 1)] for a in (0, 1)]
            for line, (i, j) in zip((first, second), self._pairs, strict=True)
        ]

    def integral(self, terms: dict[tuple[int | None, int | None], FloatArray]) -> FloatArray:
        """The sum over nodes of weight * d_a(test) * d_b(trial), for each {(a, b): weight}. None is no derivative."""
        first, second = self._products
        parts = (first[a == 0][b == 0].T @ weight @ second[a == 1][b == 1] for (a, b), weight in terms.items())
        matrix = np.zeros((2 * self.width + 1, self.shape[0] * self.shape[1]))
        matrix.reshape(-1)[self._places] = np.ravel(sum(parts))
        return matrix

    def moments(self, weight: FloatArray) -> FloatArray:
        """The sum over nodes of weight * each basis function."""
        return self.first.basis[0].T @ weight @ self.second.basis[0]

    def values(self, coefficients: FloatArray) -> FloatArray:
        return self.first.basis[0] @ coefficients @ self.second.basis[0].T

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
            (self.width,) * 2, matrix * rows * scale, right.ravel() * scale, True, check_finite=False
        )
        return (solution * scale).reshape(self.shape)
