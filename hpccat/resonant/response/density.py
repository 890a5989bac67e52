"""The spectral density of the response, for the resonances of one n2:

    t(nu) = sum_n1 int dJ delta(nu - |n . Omega|) 2L (df/dE + n2 (df/dL) / (n . Omega)) u u

It is kept as its Legendre moments in bands of frequency. A subcell is cut into two triangles, in
each of which n . Omega is linear. A triangle then spreads its weight over a tent in frequency, and
the tents join without gaps. So t has no sampling noise, and M holds on the real axis too.

u u is interpolated from the Gauss nodes of the cell. The subcells therefore only add up a weight
for each node, and the matrices enter once for each cell.
"""

from typing import NamedTuple

import numpy as np

from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.jit import inline_kernel, inner_kernel, kernel
from hpccat.numerics.quadrature import gauss
from hpccat.resonant import landau
from hpccat.resonant.expansion.basis import RadialBasis
from hpccat.resonant.response.grid import ORDER, OrbitGrid, Subcells
from hpccat.resonant.summation import sums

MOMENTS = 4  # so t is a cubic in each band
_NODES = ORDER * ORDER
_RULE = tuple(zip(*(own.tolist() for own in gauss(3)), strict=True))  # exact for a tent's moments
_LARGEST_N1 = 10**7  # an orbit that would need more spends no time in the cluster
# Resonances with so small a |nu| / Omega_1 are the strong ones, whose edges are sharp.
_STRONG = 2

Samples = list[tuple[int, float]]  # values of n1, with their weights in the sum over all


class _Scratch(NamedTuple):
    of_subcell: FloatArray  # (band, moment)
    of_row: FloatArray  # (band, column of the node and moment)
    of_nodes: FloatArray  # (band, node and moment)
    products: FloatArray  # (node, pair of splines)


class _Ramp(NamedTuple):
    """A side of a tent, whose density rises from 0 at the frequency `foot` to `height` at `top`."""

    foot: float
    top: float
    height: float
    by_energy: float
    by_L: float  # with its factor n2


@inline_kernel
def _band_of(edges: FloatArray, nu: float, guess: int) -> int:
    """Return the band of a frequency. The last band stands for all beyond it."""
    band = guess
    while band > 0 and nu < edges[band]:
        band -= 1
    while band < len(edges) - 2 and nu >= edges[band + 1]:
        band += 1
    return band


@inline_kernel
def _add_ramp(ramp: _Ramp, sign: int, edges: FloatArray, first: int, out: FloatArray) -> None:
    """Add the moments of the part of a ramp whose frequencies have this sign."""
    low = max(min(sign * ramp.foot, sign * ramp.top), 0.0)
    high = min(max(sign * ramp.foot, sign * ramp.top), edges[-1])
    if high <= low:
        return
    slope = ramp.height / (ramp.top - ramp.foot)
    band = _band_of(edges, low, first)
    while low < high:
        end = min(high, edges[band + 1])
        middle = (edges[band] + edges[band + 1]) / 2
        per_half_width = 1 / (edges[band + 1] - middle)
        for node, weight in _RULE:
            nu = low + node * (end - low)
            density = slope * (sign * nu - ramp.foot) * (ramp.by_energy + sign * ramp.by_L / nu)
            share = weight * (end - low) * density
            x = (nu - middle) * per_half_width
            out[band, 0] += share
            out[band, 1] += share * x
            out[band, 2] += share * (1.5 * x * x - 0.5)
            out[band, 3] += share * (2.5 * x * x - 1.5) * x
        low = end
        band += 1


@inner_kernel
def _add_triangle(
    corners: tuple[float, float, float],
    by_energy: float,
    by_L: float,
    edges: FloatArray,
    first: int,
    out: FloatArray,
) -> None:
    """Add the moments of half a subcell, whose corners have these frequencies."""
    a, b, c = corners
    low = min(a, b, c)
    high = max(a, b, c)
    middle = max(min(a, b), min(max(a, b), c))
    height = 1 / (high - low)  # which gives the tent an area of 1/2
    for foot in (low, high):
        for sign in (1, -1):
            _add_ramp(_Ramp(foot, middle, height, by_energy, by_L), sign, edges, first, out)


@inner_kernel
def _add_subcell(
    subcells: Subcells,
    where: tuple[int, int],
    n: tuple[int, int],
    edges: FloatArray,
    guess: int,
    out: FloatArray,
) -> tuple[int, int]:
    """Add the moments of one subcell, and return the first and the last band that it reaches."""
    i, j = where
    n1, n2 = n
    a = n1 * subcells.radial[i, j] + n2 * subcells.angular[i, j]
    b = n1 * subcells.radial[i, j + 1] + n2 * subcells.angular[i, j + 1]
    c = n1 * subcells.radial[i + 1, j] + n2 * subcells.angular[i + 1, j]
    d = n1 * subcells.radial[i + 1, j + 1] + n2 * subcells.angular[i + 1, j + 1]
    low = min(a, b, c, d)
    high = max(a, b, c, d)
    first = _band_of(edges, max(low, -high, 0.0), guess)
    by_energy = subcells.by_energy[i, j]
    by_L = n2 * subcells.by_L[i, j]
    _add_triangle((a, b, c), by_energy, by_L, edges, first, out)
    _add_triangle((b, c, d), by_energy, by_L, edges, first, out)
    return first, _band_of(edges, max(high, -low), first)


@inline_kernel
def _move(source: FloatArray, bands: tuple[int, int], weights: FloatArray, out: FloatArray) -> None:
    """Share out the sums in a range of bands among the nodes along one side, and clear them."""
    width = source.shape[1]
    for band in range(np.uint64(bands[0]), np.uint64(bands[1] + 1)):
        for node in range(ORDER):
            for k in range(width):
                out[band, np.uint64(node * width + k)] += weights[node] * source[band, k]
        for k in range(width):
            source[band, k] = 0.0


@inner_kernel
def _weigh_nodes(
    subcells: Subcells,
    cell: tuple[int, int],
    n: tuple[int, int],
    edges: FloatArray,
    scratch: _Scratch,
) -> tuple[int, int]:
    """Add up the weights of a cell's nodes, and return the first and the last band reached."""
    rows = len(subcells.row_weights)
    columns = len(subcells.column_weights)
    lowest = len(edges)
    highest = first = 0
    for i in range(rows):
        # The sums along one row of subcells, for each column of nodes.
        low = len(edges)
        high = 0
        for j in range(columns):
            where = cell[0] * rows + i, cell[1] * columns + j
            first, last = _add_subcell(subcells, where, n, edges, first, scratch.of_subcell)
            _move(scratch.of_subcell, (first, last), subcells.column_weights[j], scratch.of_row)
            low = min(low, first)
            high = max(high, last)
        _move(scratch.of_row, (low, high), subcells.row_weights[i], scratch.of_nodes)
        lowest = min(lowest, low)
        highest = max(highest, high)
    return lowest, highest


@inner_kernel
def _fill_products(u: FloatArray, weight: float, products: FloatArray) -> bool:
    """Store the lower triangle of weight u u for each node, and tell whether any is not zero."""
    total = 0.0
    for node in range(_NODES):
        pair = 0
        for p in range(u.shape[1]):
            total += abs(u[node, p])
            for q in range(p + 1):
                products[node, np.uint64(pair + q)] = weight * u[node, p] * u[node, q]
            pair += p + 1
    return total != 0


@inner_kernel
def _add_products(weights: FloatArray, products: FloatArray, out: FloatArray) -> None:
    """Add the products of all the nodes to the moments of one band."""
    for k in range(MOMENTS):
        moment = out[k]
        for pair in range(len(moment)):
            total = moment[pair]
            for node in range(_NODES):
                total += weights[node * MOMENTS + k] * products[node, pair]
            moment[pair] = total


@kernel
def _add_resonance(
    subcells: Subcells,
    u: FloatArray,
    n: tuple[int, int],
    weight: float,
    edges: FloatArray,
    scratch: _Scratch,
    out: FloatArray,
) -> None:
    """Add one n to out[band, moment, pair], from u[row, column, node, spline]."""
    for row in range(u.shape[0]):
        for column in range(u.shape[1]):
            if not _fill_products(u[row, column], weight, scratch.products):
                continue
            first, last = _weigh_nodes(subcells, (row, column), n, edges, scratch)
            for band in range(first, last + 1):
                _add_products(scratch.of_nodes[band], scratch.products, out[band])
                scratch.of_nodes[band] = 0.0


def sampled_n1(n2: int, step: float) -> tuple[Samples, Samples]:
    """Return the strong and the weak resonances. Of n and -n, only one is taken.

    n1 is sampled with this relative `step`.
    """
    upward = sums.spaced(1, _LARGEST_N1, lambda n1: step * n1)
    samples = list(zip(upward.tolist(), sums.weights_of(upward).tolist(), strict=True))
    if n2:
        samples += [(-n2 - n1, weight) for n1, weight in samples]
        samples += [(n1, 1.0) for n1 in range(-n2, 1)]
    strong = [(n1, weight) for n1, weight in samples if -n2 - _STRONG <= n1 <= _STRONG]
    return strong, [sample for sample in samples if sample not in strong]


def _projections(grid: OrbitGrid, basis: RadialBasis, n1: int, n2: int) -> FloatArray:
    """Return u in the splines, with the shape (row of the cell, its column, node, spline)."""
    radial, angular = landau.frequencies(grid.orbits)
    nu = n1 * radial + n2 * angular
    u = np.zeros((len(nu), basis.size))
    for sign in (1, -1):  # n and -n have the same u
        which = np.flatnonzero(sign * nu > 0)
        u[which] = basis.project(grid.orbits, which, sign * nu[which], sign * n2)
    rows, _, columns, _ = grid.shape
    return u.reshape(*grid.shape, -1).swapaxes(1, 2).reshape(rows, columns, _NODES, -1)


def spectral_density(
    grid: OrbitGrid, basis: RadialBasis, edges: FloatArray, n2: int, samples: Samples
) -> FloatArray:
    """Return the moments of t in the splines, with the shape (band, moment, pair).

    The bands have these `edges`, and the pairs are those of a lower triangle.
    """
    pairs = basis.size * (basis.size + 1) // 2
    count = len(edges) - 1
    moments = np.zeros((count, MOMENTS, pairs))
    scratch = _Scratch(
        of_subcell=np.zeros((count, MOMENTS)),
        of_row=np.zeros((count, ORDER * MOMENTS)),
        of_nodes=np.zeros((count, _NODES * MOMENTS)),
        products=np.empty((_NODES, pairs)),
    )
    for n1, weight in samples:
        u = _projections(grid, basis, n1, n2)
        _add_resonance(grid.subcells, u, (n1, n2), weight, edges, scratch, moments)
    return moments
