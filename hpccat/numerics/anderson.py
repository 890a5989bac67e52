"""Anderson's (1965) acceleration of a fixed-point iteration.

The next guess is the combination of all images so far whose residuals cancel best.
"""

from collections.abc import Callable

import numpy as np

from hpccat.numerics.arrays import FloatArray

ITERATIONS = 40  # an evolution's step takes about five
_DIVERGED = 10  # a residual, in entries that are of order one
_RCOND = 1e-10  # drops combinations of the residuals that are mere rounding


def fixed_point(
    update: Callable[[FloatArray], FloatArray], guess: FloatArray, tolerance: float
) -> FloatArray | None:
    """The last update(x), once it is within `tolerance` of x in every entry; or else None."""
    images = []
    residuals = []
    for _ in range(ITERATIONS):
        images.append(update(guess))
        residuals.append(images[-1] - guess)
        largest = np.abs(residuals[-1]).max()
        if not largest < _DIVERGED:
            return None
        if largest < tolerance:
            return images[-1]
        mixing = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=_RCOND)[0]
        guess = images[-1] - mixing @ np.diff(images, axis=0)
    return None
