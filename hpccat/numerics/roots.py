"""Bisection on whole arrays.

SciPy has that only from version 1.15 on, and importing its `optimize` would slow every map down.
"""

from collections.abc import Callable

import numpy as np

from hpccat.numerics.arrays import BoolArray, FloatArray

_HALVINGS = 60  # the last bit of a float, in a bracket that is a hundred times its size


def bisect(
    is_below: Callable[[FloatArray], BoolArray], low: FloatArray, high: FloatArray
) -> FloatArray:
    """The points between `low` and `high` at which `is_below` turns false."""
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        below = is_below(middle)
        low = np.where(below, middle, low)
        high = np.where(below, high, middle)
    return high
