"""Gaussian elimination of a banded matrix, whose element (i, j) is band[i, width + j - i].

There is no pivoting. The matrices are those of least squares and of implicit diffusion, which are
positive definite or nearly so. The result is then the same for any scaling of rows and columns,
which may span dozens of decades, and the work is a third of LAPACK's.
"""

from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.jit import inline_kernel, kernel, summing_kernel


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
def factorise(band: FloatArray) -> None:
    """Replace the matrix by its LU factors. The diagonal of L, which is 1, is not stored.

    The pivots are taken in pairs, which halves the passes through the memory.
    """
    size = len(band)
    width = band.shape[1] // 2
    for pivot in range(0, size - 1 if width else 0, 2):
        first = band[pivot, width:]
        second = band[pivot + 1, width:]
        band[pivot + 1, width - 1] /= first[0]
        _subtract(second, band[pivot + 1, width - 1], first[1:])
        over_first = 1 / first[0]
        over_second = 1 / second[0]
        for below in range(2, min(width + 2, size - pivot)):
            row = band[pivot + below]
            a = 0.0
            if below <= width:
                a = row[width - below] = row[width - below] * over_first
            b = row[width - below + 1] = (row[width - below + 1] - a * first[1]) * over_second
            _subtract_two(row[width - below + 2 :], (a, b), first[2:], second[1:])


@summing_kernel
def substitute(factors: FloatArray, rights: FloatArray) -> None:
    """Replace each row of `rights` by its solution, given the LU factors of the matrix."""
    size = len(factors)
    width = factors.shape[1] // 2
    for right in rights:
        for row in range(size):
            count = min(width, row)
            lower = factors[row, width - count :]
            solved = right[row - count :]
            total = 0.0
            for i in range(count):
                total += lower[i] * solved[i]
            right[row] -= total
        for row in range(size - 1, -1, -1):
            upper = factors[row, width + 1 :]
            solved = right[row + 1 :]
            total = 0.0
            for i in range(min(width, len(solved))):
                total += upper[i] * solved[i]
            right[row] = (right[row] - total) / factors[row, width]


def solve_in_place(band: FloatArray, right: FloatArray) -> None:
    """Replace each column of `right` by its solution, and `band` by its LU factors."""
    factorise(band)
    solutions = right.T.copy()
    substitute(band, solutions)
    right[:] = solutions.T
