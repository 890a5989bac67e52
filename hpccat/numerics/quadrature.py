"""Quadrature rules."""

from functools import cache

import numpy as np

from hpccat.numerics.arrays import FloatArray


@cache
def gauss(n: int) -> tuple[FloatArray, FloatArray]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(n)
    return (nodes + 1) / 2, weights / 2


def composite_gauss(edges: FloatArray, n: int) -> tuple[FloatArray, FloatArray]:
    """Nodes and weights of the n-point rule in each interval between `edges`."""
    nodes, weights = gauss(n)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


def tanh_sinh(step: float, reach: float = 3.6) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Nodes x, 1 - x and weights on [0, 1] of the double-exponential rule, for singularities at the ends."""
    t = step * np.arange(-int(reach / step), int(reach / step) + 1)
    x, rest = 1 / (1 + np.exp(-np.pi * np.sinh(t))), 1 / (1 + np.exp(np.pi * np.sinh(t)))
    return x, rest, step * np.pi * np.cosh(t) * x * rest
