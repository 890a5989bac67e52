"""Jr(E, L) from splines, for millions of stars a second.

With Lc the angular momentum of the circular orbit of energy E, the splines hold ln(Lc) and

    Jr / (Lc - L)

That is of order one, and smooth in L / Lc and in z = ln(height / -E).
"""

import math
from typing import NamedTuple

import numpy as np

from hpccat.numerics import simd, splines
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.jit import inline_kernel, kernel
from hpccat.orbits.orbits import Orbits
from hpccat.orbits.potential import CENTRES, Potential

# Splines in energy are uniform in asinh((z - _MIDDLE) / 2), which is finest where most stars are.
_Z_LOW = -30.0
_MIDDLE = 1.5
_Z_HIGH = 24.0
_LOW = math.asinh((_Z_LOW - _MIDDLE) / 2)
_HIGH = math.asinh((_Z_HIGH - _MIDDLE) / 2)
_USED = (CENTRES > -32) & (CENTRES < 40)  # the radii that cover that range in any model
_LEAST_ENERGY = 1e-150  # so that the ratio of two does not overflow
_SMOOTHING = 1e-13  # too weak to matter in any cell that has a point
MOST_CIRCULAR = 1.05  # L / Lc may exceed 1 by the error of Lc, or for an impossible star
_FINER = 3  # Jr of a nearly circular orbit is a small difference from Lc, which gets more cells
_DIGITS = 9.0  # more than the splines keep


class ActionSplines(NamedTuple):
    """What the kernels take. The coordinate in L is ln(1 + L / (knee Lc)) / span."""

    log_Lc: FloatArray
    ratios: FloatArray
    knee: float
    span: float


class _Circular(NamedTuple):
    depth: FloatArray  # -E
    height: FloatArray
    L: FloatArray


@inline_kernel
def energy_label(depth: float, height: float) -> tuple[float, float]:
    """The splines' coordinate, in [0, 1], and by how much z lies outside their range."""
    z = simd.log(max(height, _LEAST_ENERGY) / max(depth, _LEAST_ENERGY))
    inside = min(max(z, _Z_LOW), _Z_HIGH)
    y = (inside - _MIDDLE) / 2
    asinh = simd.log(y + math.sqrt(1 + y * y))
    return (asinh - _LOW) * (1 / (_HIGH - _LOW)), z - inside


def labelled_radii(depth: FloatArray, height: FloatArray, t: FloatArray) -> FloatArray:
    """Radii whose labels are close to t, given some energy at each of the potential's CENTRES."""
    z = _MIDDLE + 2 * np.sinh(_LOW + (_HIGH - _LOW) * t)
    return np.exp(np.interp(z, np.log(height / depth)[_USED], CENTRES[_USED]))


def fit_in_energy(
    depth: FloatArray, height: FloatArray, values: FloatArray, cells: int
) -> FloatArray:
    """Spline coefficients through values at these energies. Empty cells are bridged smoothly."""
    t = (np.arcsinh((np.log(height / depth) - _MIDDLE) / 2) - _LOW) / (_HIGH - _LOW)
    matrix = splines.design(t, cells)
    bends = np.diff(np.eye(cells + splines.ORDER - 1), 2, axis=0)
    normal = matrix.T @ matrix + _SMOOTHING * bends.T @ bends
    return np.linalg.solve(normal, matrix.T @ values).astype(float)


@inline_kernel
def circular_momentum(log_Lc: FloatArray, t: float, outside: float) -> float:
    """Beyond the spline, Lc goes as the height in a core, and as (-E)^(-1/2) far out."""
    beyond = outside if outside < 0 else outside / 2
    return simd.exp(splines.value_1d(log_Lc, t) + beyond)


@inline_kernel
def action(table: ActionSplines, t: float, Lc: float, L: float) -> float:
    across = simd.log1p(min(L / Lc, MOST_CIRCULAR) / table.knee) / table.span
    return (Lc - L) * splines.value_2d(table.ratios, t, across)


@kernel
def _actions(
    table: ActionSplines, E: FloatArray, height: FloatArray, L: FloatArray, out: FloatArray
) -> None:
    for i in range(len(out)):
        t, outside = energy_label(-E[i], height[i])
        Jr = action(table, t, circular_momentum(table.log_Lc, t, outside), L[i])
        out[i] = max(Jr, 0.0) if E[i] < 0 else np.nan


def _circular(potential: Potential, r: FloatArray) -> _Circular:
    speed2 = potential.circular_speed2(r)
    return _Circular(
        depth=-potential(r) - speed2 / 2,
        height=potential.height(r) + speed2 / 2,
        L=r * np.sqrt(speed2),
    )


class ActionFinder:
    """`cells` are those in energy and in L / Lc, and the second are crowded below `knee`."""

    def __init__(
        self, potential: Potential, cells: tuple[int, int] = (176, 48), knee: float = 1e-5
    ) -> None:
        energy_cells, momentum_cells = cells
        guides = _circular(potential, np.exp(CENTRES))

        def spread_over(count: int) -> _Circular:
            points = splines.fit(count).points
            return _circular(potential, labelled_radii(guides.depth, guides.height, points))

        depth, height, Lc = spread_over(_FINER * energy_cells)
        log_Lc = fit_in_energy(depth, height, np.log(Lc), _FINER * energy_cells)

        stretch = splines.Stretch(knee)
        across = splines.fit(momentum_cells)
        depth, height, Lc = spread_over(energy_cells)
        L = np.outer(Lc, stretch.value(across.points))
        count = len(across.points)
        orbits = Orbits.from_energies(
            potential, np.repeat(-depth, count), L.ravel(), np.repeat(height, count), _DIGITS
        )
        values = orbits.Jr.reshape(L.shape) / (Lc[:, None] - L)
        ratios = fit_in_energy(depth, height, values, energy_cells) @ across.solve.T
        self.splines = ActionSplines(log_Lc, ratios, knee, stretch.span)

    def __call__(self, E: FloatArray, height: FloatArray, L: FloatArray) -> FloatArray:
        """Jr of stars with these flat arrays of E, E - Phi(0) and L; NaN for the unbound."""
        out = np.empty(len(E))
        _actions(self.splines, E, height, L, out)
        return out
