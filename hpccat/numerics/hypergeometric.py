"""Tables of the Gauss function 2F1(a, b; c; z) on 0 <= z <= 1, for use inside vector loops.

The cells are indexed by the leading bits of z / (1 - z), so they shrink geometrically towards both ends and
resolve the branch point at z = 1. The values come from the power series, continued by the differential equation,
which stays accurate for large parameters and at integer c - a - b.
"""

import numpy as np

from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.jit import inline_kernel, kernel
from hpccat.numerics.simd import bits_of, float_of

TERMS = 8
_OCTAVES, _CELL_BITS = 44, 4
CELLS = 2 * _OCTAVES << _CELL_BITS
_SHIFT = 52 - _CELL_BITS
_FIRST = (1023 - _OCTAVES) << _CELL_BITS
_LOWEST, _HIGHEST = 2.0**-_OCTAVES, 2.0**_OCTAVES * (1 - 2**-52)


@kernel
def _march(a: float, b: float, c: float, odds: FloatArray, out: FloatArray) -> None:
    """2F1 at increasing values of z / (1 - z)."""
    value, slope, at, rest = 1.0, 0.0, 0.0, 1.0
    for i in range(len(odds)):
        z, remaining = odds[i] / (1 + odds[i]), 1 / (1 + odds[i])
        if z < 0.25:
            term, value, slope = 1.0, 1.0, 0.0
            for n in range(1000):
                term *= (a + n) * (b + n) / ((c + n) * (n + 1)) * z
                value += term
                slope += (n + 1) * term / z
                if abs(term) < 1e-18 * z * abs(value):
                    break
        else:
            step = rest - remaining
            before, term = value, slope * step
            value += term
            for n in range(1000):
                pull = (n + 1) * ((rest - at) * n + (c - a - b - 1) + (a + b + 1) * rest) * term
                before, term = term, step * (step * (n + a) * (n + b) * before - pull) / (at * rest * (n + 1) * (n + 2))
                value += term
                slope += (n + 2) * term / step
                if abs(term) + abs(before) <= 1e-18 * abs(value):
                    break
        out[i], at, rest = value, z, remaining


def tabulate(a: float, b: float, c: float) -> FloatArray:
    """The polynomial of each cell, with shape (CELLS, TERMS)."""
    nodes = -np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS) / 2
    edges = ((_FIRST + np.arange(CELLS + 1)) << _SHIFT).view(float)
    odds = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 0.5)
    values = np.empty(odds.size)
    _march(float(a), float(b), float(c), odds.ravel(), values)
    return np.linalg.solve(np.vander(nodes, increasing=True), values.reshape(odds.shape).T).T.astype(float)


@inline_kernel
def look_up(tables: FloatArray, which: int, odds: float) -> float:
    """The function at z / (1 - z) = odds, from one of several tables that are flattened end to end."""
    bits = bits_of(min(odds, _HIGHEST) if odds > _LOWEST else _LOWEST)
    start = np.uint64((which * CELLS + (bits >> _SHIFT) - _FIRST) * TERMS)
    t = float_of(((bits & ((1 << _SHIFT) - 1)) << _CELL_BITS) | bits_of(1.0)) - 1.5
    total = 0.0
    for n in range(TERMS - 1, -1, -1):
        total = total * t + tables[start + np.uint64(n)]
    return total
