"""The acceleration of a star and its time derivative, the jerk, by direct summation with G = 1.

With r and v the position and the velocity of another star relative to it, and s^2 = r^2 + eps^2,

    a = sum m r / s^3        j = sum m [v - 3 (r . v) r / s^2] / s^3

The pairs are summed in single precision, which doubles the speed. A position is the sum of two
single-precision numbers, so the separation of a close pair keeps all its digits.
"""

import numpy as np
from numpy.typing import NDArray

from hpccat.numerics.arrays import FloatArray, IntArray
from hpccat.numerics.jit import inline_kernel, inline_summing_kernel, inner_kernel

Sources = NDArray[np.float32]

# The first rows, in an array of sources, of the three components of each vector, and of the mass.
POSITION = 0
REMAINDER = 3  # what single precision has rounded off the position
VELOCITY = 6
MASS = 9
_LANES = 16  # single-precision numbers in the widest vector
LEAST_SOFTENING = 1e-10  # keeps 1 / s^3 within the range of single precision


def new_sources(mass: FloatArray) -> Sources:
    """Return an array for these stars, padded with massless ones to an odd number of vectors.

    Rows whose length is a power of two would compete for the same lines of the cache.
    """
    vectors = -(-len(mass) // _LANES) | 1
    sources = np.zeros((MASS + 1, vectors * _LANES), np.float32)
    sources[MASS, : len(mass)] = mass
    return sources


@inline_kernel
def _separation(sources: Sources, other: int, own: Sources, axis: int) -> np.float32:
    """Return one component of r. The order of these sums matters, so they are not reordered."""
    rounded = sources[POSITION + axis, other] - own[POSITION + axis]
    return rounded + (sources[REMAINDER + axis, other] - own[REMAINDER + axis])


@inline_summing_kernel
def _sum_over_sources(sources: Sources, star: int, softening2: np.float32, out: FloatArray) -> None:
    """Store a and j of one star. Its own term is zero, since the softening is not."""
    own = sources[:, star]
    ax = ay = az = jx = jy = jz = np.float32(0)
    for other in range(sources.shape[1]):
        x = _separation(sources, other, own, 0)
        y = _separation(sources, other, own, 1)
        z = _separation(sources, other, own, 2)
        vx = sources[VELOCITY, other] - own[VELOCITY]
        vy = sources[VELOCITY + 1, other] - own[VELOCITY + 1]
        vz = sources[VELOCITY + 2, other] - own[VELOCITY + 2]
        inverse2 = np.float32(1) / (softening2 + x * x + y * y + z * z)
        strength = sources[MASS, other] * inverse2 * np.sqrt(inverse2)
        approach = np.float32(3) * (x * vx + y * vy + z * vz) * inverse2
        ax += strength * x
        ay += strength * y
        az += strength * z
        jx += strength * (vx - approach * x)
        jy += strength * (vy - approach * y)
        jz += strength * (vz - approach * z)
    for row, total in enumerate((ax, ay, az, jx, jy, jz)):
        out[row] = total


@inner_kernel
def evaluate(sources: Sources, stars: IntArray, softening: float, out: FloatArray) -> None:
    """Fill a row of `out` with a and j for each of these stars."""
    softening2 = np.float32(softening * softening)
    for row, star in enumerate(stars):
        _sum_over_sources(sources, star, softening2, out[row])
