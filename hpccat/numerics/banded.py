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


@kernel
def solve_in_place(band: FloatArray, right: FloatArray) -> None:
    """Each column of `right` becomes its solution, and `band` is spoilt."""
    size = len(band)
    width = band.shape[1] // 2
    for pivot in range(size):
        inverse = 1 / band[pivot, width]
        upper = band[pivot, width + 1 :]
        for below in range(1, min(width + 1, size - pivot)):
            row = pivot + below
            factor = band[row, width - below] * inverse
            _subtract(band[row, width + 1 - below :], factor, upper)
            for column in range(right.shape[1]):
                right[row, column] -= factor * right[pivot, column]
    for column in range(right.shape[1]):
        for row in range(size - 1, -1, -1):
            total = right[row, column]
            for after in range(1, min(width + 1, size - row)):
                total -= band[row, width + after] * right[row + after, column]
            right[row, column] = total / band[row, width]
