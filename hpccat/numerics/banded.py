"""Gaussian elimination of a banded matrix, whose element (i, j) is band[i, width + j - i].

There is no pivoting. The matrices are those of least squares and of implicit diffusion, which are
positive definite or nearly so. The result is then the same for any scaling of rows and columns,
which may span dozens of decades, and the work is a third of LAPACK's.
"""

from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.jit import inline_kernel, kernel


@inline_kernel
def _subtract(target: FloatArray, factor: float, source: FloatArray) -> None:
    for i in range(len(source)):
        target[i] -= factor * source[i]


@inline_kernel
def _subtract_two(
    target: FloatArray, factors: tuple[float, float], first: FloatArray, second: FloatArray
) -> None:
    """`second` is longer by one."""
    for i in range(len(first)):
        target[i] -= factors[0] * first[i] + factors[1] * second[i]
    target[len(first)] -= factors[1] * second[len(first)]


@kernel
def solve_in_place(band: FloatArray, right: FloatArray) -> None:
    """Each column of `right` becomes its solution, and `band` is spoilt.

    The pivots are taken in pairs, which halves the passes through the memory.
    """
    size = len(band)
    width = band.shape[1] // 2
    for pivot in range(0, size - 1 if width else 0, 2):
        first = band[pivot, width:]
        second = band[pivot + 1, width:]
        factor = band[pivot + 1, width - 1] / first[0]
        _subtract(second, factor, first[1:])
        _subtract(right[pivot + 1], factor, right[pivot])
        for below in range(2, min(width + 2, size - pivot)):
            row = pivot + below
            a = band[row, width - below] / first[0] if below <= width else 0.0
            b = (band[row, width - below + 1] - a * first[1]) / second[0]
            _subtract_two(band[row, width - below + 2 :], (a, b), first[2:], second[1:])
            for column in range(right.shape[1]):
                right[row, column] -= a * right[pivot, column] + b * right[pivot + 1, column]
    for column in range(right.shape[1]):
        for row in range(size - 1, -1, -1):
            total = right[row, column]
            for after in range(1, min(width + 1, size - row)):
                total -= band[row, width + after] * right[row + after, column]
            right[row, column] = total / band[row, width]
