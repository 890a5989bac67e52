"""The populated orbits of a cluster, on two nested grids.

A row has one energy, and its columns run from L = 0 to the largest populated L. The projections u
are smooth but costly, so they are computed at a few Gauss nodes in each *cell*. The distribution
function may have edges and kinks, and resonances are narrow. So both are taken on many *subcells*.

The gradient of f is taken from its differences across a subcell. That holds for any f, even for one
that ends with a step.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from hpccat.models.populated import SEARCHED, populated_range, reach
from hpccat.models.sphere import Sphere
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.quadrature import composite_gauss, gauss
from hpccat.orbits.orbits import Orbits
from hpccat.resonant import landau
from hpccat.resonant.sizes import ClusterScales, GridResolution
from hpccat.resonant.summation.field import JUST_INSIDE
from hpccat.resonant.summation.sums import lagrange

ORDER = 4  # Gauss nodes along each side of a cell
_LINEAR = 0.3  # core radii: within, the rows are evenly spaced in radius, and beyond in its log
_INMOST = 1e-2  # of that radius: the orbits within hold under a millionth of the core's mass
_FARTHEST = 30.0  # halo radii
_DIGITS = 7.0


def _crowded(s: FloatArray) -> FloatArray:
    """Map [0, 1] to itself so that points crowd at 1, where f may end or change quickly."""
    return np.sin(np.pi / 2 * s)


class _Coordinates:
    """The map from the unit square to (E, L). `span` is the range of radii, in e-folds."""

    def __init__(self, sphere: Sphere, extent: ClusterScales) -> None:
        self.sphere = sphere
        self._radius = _LINEAR * extent.core
        self._linear_L = self._radius**2 * extent.core_frequency / _LINEAR
        outermost = min(populated_range(sphere)[1], _FARTHEST * extent.halo)
        self._first = math.log1p(_INMOST)
        self.span = math.log1p(outermost / self._radius) - self._first

    def radii(self, row: FloatArray) -> FloatArray:
        """Return the radii of the circular orbits that have the energies of these rows."""
        share = _crowded(row) if self.sphere.truncated else row
        return self._radius * np.expm1(self._first + self.span * share)

    def row_edges(self, cells: int) -> FloatArray:
        """Return the edges of the cells, with one where f ceases to reach the circular orbits."""
        edges = np.linspace(0, 1, cells + 1)
        rows = np.linspace(0, 1, SEARCHED)
        circular, populated = reach(self.sphere, self.radii(rows))
        joint = rows[np.argmax(populated < circular)]
        nearest = round(joint * cells)
        if 0 < nearest < cells:
            edges[nearest] = joint
        return edges

    def integrals(self, row: FloatArray, column: FloatArray) -> tuple[FloatArray, ...]:
        """Return E, the height above the centre, and L, each with the shape (row, column)."""
        potential = self.sphere.potential
        r = self.radii(row)
        kinetic = potential.circular_speed2(r) / 2
        largest = (1 - JUST_INSIDE) * np.sqrt(np.minimum(*reach(self.sphere, r)))
        stretch = np.arcsinh(largest / self._linear_L)
        L = self._linear_L * np.sinh(np.outer(stretch, _crowded(column)))
        energies = potential(r) + kinetic, potential.height(r) + kinetic
        return *(np.repeat(own[:, None], len(column), axis=1) for own in energies), L

    def orbits(self, E: FloatArray, height: FloatArray, L: FloatArray) -> Orbits:
        potential = self.sphere.potential
        return Orbits.from_energies(potential, E.ravel(), L.ravel(), height.ravel(), _DIGITS)

    def df(self, row: FloatArray, column: FloatArray) -> FloatArray:
        """Return f, with the shape (row, column). It is 0 on the last row of a truncated model."""
        E, height, L = self.integrals(row, column)
        f = self.sphere.df(self.sphere.edge_energy - E.ravel(), height.ravel(), L.ravel() ** 2)
        is_outside = self.sphere.truncated & (row[:, None] >= 1)
        return np.where(is_outside, 0.0, f.reshape(L.shape))


class Subcells(NamedTuple):
    """The fine grid. A subcell adds u u (`by_energy` + n2 `by_L` / nu) to the integral of t."""

    radial: FloatArray  # Omega_1, at the corners
    angular: FloatArray  # Omega_2
    by_energy: FloatArray  # 2L df/dE dJr dL
    by_L: FloatArray  # 2L df/dL dJr dL, at fixed E
    # The weights of the interpolation along each side of a cell, with the shape (subcell, node).
    row_weights: FloatArray
    column_weights: FloatArray


def _subdivided(edges: FloatArray, parts: int) -> FloatArray:
    cells = len(edges) - 1
    return np.interp(np.arange(cells * parts + 1) / parts, np.arange(cells + 1), edges)


def _interpolation(parts: int) -> FloatArray:
    return lagrange(gauss(ORDER)[0], (np.arange(parts) + 1 / 2) / parts)


def _subcells(
    coordinates: _Coordinates, edges: list[FloatArray], parts: tuple[int, int]
) -> Subcells:
    rows, columns = map(_subdivided, edges, parts)
    corners = coordinates.integrals(rows, columns)
    frequencies = landau.frequencies(coordinates.orbits(*corners))
    radial, angular = (own.reshape(len(rows), -1) for own in frequencies)

    # Differences between the middles of opposite sides: along the energy, and across it.
    mid_rows = (rows[1:] + rows[:-1]) / 2
    mid_columns = (columns[1:] + columns[:-1]) / 2
    _, height_along, L_along = np.diff(coordinates.integrals(rows, mid_columns), axis=1)
    L_across = np.diff(coordinates.integrals(mid_rows, columns)[2], axis=1)
    f_along = np.diff(coordinates.df(rows, mid_columns), axis=0)
    f_across = np.diff(coordinates.df(mid_rows, columns), axis=1)

    # dJr dL = dE dL / Omega_1
    L = coordinates.integrals(mid_rows, mid_columns)[2]
    mid_radial = (radial[1:, 1:] * radial[1:, :-1] * radial[:-1, 1:] * radial[:-1, :-1]) ** (1 / 4)
    weight = 2 * L / mid_radial
    return Subcells(
        radial=radial,
        angular=angular,
        by_energy=weight * (f_along * L_across - f_across * L_along),
        by_L=weight * height_along * f_across,
        row_weights=_interpolation(parts[0]),
        column_weights=_interpolation(parts[1]),
    )


class OrbitGrid(NamedTuple):
    """The `orbits` of the Gauss nodes, in the order of this `shape`, and the `subcells`."""

    orbits: Orbits
    shape: tuple[int, int, int, int]  # row of the cell, row of the node, and likewise the columns
    subcells: Subcells

    @classmethod
    def of(cls, sphere: Sphere, extent: ClusterScales, sizes: GridResolution) -> Self:
        coordinates = _Coordinates(sphere.lumped, extent)
        widest = np.pi / 2 if sphere.truncated else 1.0
        rows = math.ceil(widest * coordinates.span / sizes.cell_height)
        edges = [coordinates.row_edges(rows), np.linspace(0, 1, sizes.columns + 1)]
        nodes = (composite_gauss(own, ORDER)[0] for own in edges)
        return cls(
            orbits=coordinates.orbits(*coordinates.integrals(*nodes)),
            shape=(rows, ORDER, sizes.columns, ORDER),
            subcells=_subcells(coordinates, edges, sizes.subcells),
        )
