"""Array types, and how public functions broadcast their arguments."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpccat.errors import OrbitWarning, warn
from hpccat.quantities import in_unit

FloatArray = NDArray[np.float64]
ComplexArray = NDArray[np.complexfloating[Any, Any]]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

TINY = 1e-300  # stands for 0 where that would be divided by
FAINT = 1e-100  # the same, where the result is then squared or cubed
BATCH = 4096  # values of each array in a calculation that is to stay in the processor's cache


def as_floats(name: str, value: ArrayLike) -> FloatArray:
    """Convert to an array of floats.

    NumPy would drop a unit without a word, so one that has not been converted is refused.
    """
    return np.asarray(in_unit(name, value, None), dtype=float)


def flatten(*values: ArrayLike) -> tuple[tuple[int, ...], list[FloatArray]]:
    """The common shape of the arguments, and a flat copy of each, as the kernels take them."""
    arrays = np.broadcast_arrays(*(as_floats("an argument", value) for value in values))
    return arrays[0].shape, [array.flatten() for array in arrays]


def shaped(values: FloatArray, shape: tuple[int, ...]) -> FloatArray:
    """Undo `flatten`. Scalar arguments give a scalar."""
    return values.reshape(shape)[()]


def batches(count: int, size: int = BATCH) -> list[slice]:
    """The slices that split so many values into batches."""
    return [slice(start, start + size) for start in range(0, count, size)]


def warn_marked(bad: BoolArray, what: str) -> None:
    """Warn once of all the entries that are returned as NaN."""
    if bad.any():
        message = f"{np.count_nonzero(bad)} of {bad.size} {what}; the result is NaN there"
        warn(message, OrbitWarning)


def has_nan(values: FloatArray) -> bool:
    """Whether any value is NaN. The largest then is, which needs no array of flags."""
    return bool(values.size and np.isnan(values.max()))


def distinct(values: Any) -> Any:
    """The sorted values without repeats. `np.unique` would first import all of `numpy.ma`."""
    return np.array(sorted(set(np.ravel(values).tolist())))


def flat_grid(Jr: FloatArray, L: FloatArray) -> tuple[FloatArray, FloatArray]:
    return np.repeat(Jr, len(L)), np.tile(L, len(Jr))
