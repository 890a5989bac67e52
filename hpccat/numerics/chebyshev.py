"""Interpolation by Chebyshev series."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.quadrature import chebyshev_nodes


def to_points(count: int, t: FloatArray, kept: int | None = None) -> FloatArray:
    """The matrix from values at `count` Chebyshev points of (0, 1) to those at the points `t`.

    Only the first `kept` terms of the series count, by default all. Each row is a product of its
    own, so that its last bits depend on no other.
    """
    polynomials = chebyshev.chebvander(2 * t - 1, (kept or count) - 1).copy()
    return (polynomials[:, None] @ chebyshev_nodes(count)[1][:kept])[:, 0]


class LogSeries(NamedTuple):
    """A series of so many `terms` in ln(value + shift), for values from `low` to `high`."""

    low: float
    high: float
    shift: float
    terms: int

    @property
    def _span(self) -> float:
        return math.log((self.high + self.shift) / (self.low + self.shift))

    def at(self, t: FloatArray) -> FloatArray:
        """The values at positions from 0 to 1."""
        return self.low + (self.low + self.shift) * np.expm1(self._span * t)

    @property
    def samples(self) -> FloatArray:
        """The values at which a function must be known."""
        return self.at(chebyshev_nodes(self.terms)[0])

    def weights(self, values: FloatArray) -> FloatArray:
        """The matrix from a function at the samples to the function at these values."""
        t = np.log((values + self.shift) / (self.low + self.shift)) / self._span
        return to_points(self.terms, t)

    def shortened(self, dropped: int) -> FloatArray:
        """The matrix from a function at the samples to its series there, without the last terms."""
        return to_points(self.terms, chebyshev_nodes(self.terms)[0], self.terms - dropped)
