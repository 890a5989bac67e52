"""Jr(E, L) from splines, for millions of stars a second.

Jr / (Lc - L), with Lc the angular momentum of the circular orbit of energy E, is of order one and smooth in L / Lc
and in z = ln(height / -E).
"""

import math

import numpy as np

from hpccat.numerics import simd, splines
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.jit import inline_kernel, kernel
from hpccat.orbits.orbits import Orbits
from hpccat.orbits.potential import CENTRES, Potential

# Splines in energy are uniform in asinh((z - _MIDDLE) / 2), over this range of z.
_Z_LOW, _MIDDLE, _Z_HIGH = -30.0, 1.5, 24.0
_LOW, _HIGH = (math.asinh((z - _MIDDLE) / 2) for z in (_Z_LOW, _Z_HIGH))
_USED = (CENTRES > -32) & (CENTRES < 40)


@inline_kernel
def energy_label(depth: float, height: float) -> tuple[float, float]:
    """The splines' coordinate, in [0, 1], and by how much z lies outside their range."""
    z = simd.log(max(height, 1e-150) / max(depth, 1e-150))
    inside = min(max(z, _Z_LOW), _Z_HIGH)
    y = (inside - _MIDDLE) / 2
    return (simd.log(y + math.sqrt(1 + y * y)) - _LOW) * (1 / (_HIGH - _LOW)), z - inside


def labelled_radii(depth: FloatArray, height: FloatArray, t: FloatArray) -> FloatArray:
    """Radii whose labels are close to t, given some energy's depth and height at each of the potential's CENTRES."""
    z = _MIDDLE + 2 * np.sinh(_LOW + (_HIGH - _LOW) * t)
    return np.exp(np.interp(z, np.log(height / depth)[_USED], CENTRES[_USED]))


def fit_in_energy(depth: FloatArray, height: FloatArray, values: FloatArray, cells: int) -> FloatArray:
    """Spline coefficients through values at these energies. Cells that no orbit reaches are bridged smoothly."""
    t = (np.arcsinh((np.log(height / depth) - _MIDDLE) / 2) - _LOW) / (_HIGH - _LOW)
    matrix, bends = splines.design(t, cells), np.diff(np.eye(cells + splines.ORDER - 1), 2, axis=0)
    return np.linalg.solve(matrix.T @ matrix + 1e-13 * bends.T @ bends, matrix.T @ values).astype(float)


@inline_kernel
def circular_momentum(log_Lc: FloatArray, t: float, outside: float) -> float:
    """Beyond the spline Lc goes as the height, as in a core, or as (-E)^(-1/2), as around a point mass."""
    return simd.exp(splines.value_1d(log_Lc, t) + (outside if outside < 0 else outside / 2))


@inline_kernel
def action(ratios: FloatArray, knee: float, span: float, t: float, Lc: float, L: float) -> float:
    return (Lc - L) * splines.value_2d(ratios, t, simd.log1p(min(L / Lc, 1.05) / knee) / span)


@kernel
def _actions(
    log_Lc: FloatArray,
    ratios: FloatArray,
    knee: float,
    span: float,
    E: FloatArray,
    height: FloatArray,
    L: FloatArray,
    out: FloatArray,
) -> None:
    for i in range(len(out)):
        t, outside = energy_label(-E[i], height[i])
        Jr = action(ratios, knee, span, t, circular_momentum(log_Lc, t, outside), L[i])
        out[i] = max(Jr, 0.0) if E[i] < 0 else np.nan


class ActionFinder:
    """`cells` are those in energy and in L / Lc, and the second are crowded below `knee`."""

    def __init__(self, potential: Potential, cells: tuple[int, int] = (176, 48), knee: float = 1e-5) -> None:
        def circular(r: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
            speed2 = potential.circular_speed2(r)
            return -potential(r) - speed2 / 2, potential.height(r) + speed2 / 2, r * np.sqrt(speed2)

        guides, stretch, across = circular(np.exp(CENTRES))[:2], splines.Stretch(knee), splines.fit(cells[1])
        # Jr of a nearly circular orbit is a small difference from Lc, which therefore gets the finer spline.
        depth, height, Lc = circular(labelled_radii(*guides, splines.fit(3 * cells[0]).points))
        log_Lc = fit_in_energy(depth, height, np.log(Lc), 3 * cells[0])
        depth, height, Lc = circular(labelled_radii(*guides, splines.fit(cells[0]).points))
        L, count = np.outer(Lc, stretch.value(across.points)), len(across.points)
        Jr = Orbits.from_energies(potential, np.repeat(-depth, count), L.ravel(), np.repeat(height, count), 9.0).Jr
        ratios = fit_in_energy(depth, height, Jr.reshape(L.shape) / (Lc[:, None] - L), cells[0]) @ across.solve.T
        self.arguments = log_Lc, ratios, knee, stretch.span

    def __call__(self, E: FloatArray, height: FloatArray, L: FloatArray) -> FloatArray:
        """Jr of stars with these flat arrays of E, E - Phi(0) and L; NaN for the unbound."""
        out = np.empty(len(E))
        _actions(*self.arguments, E, height, L, out)
        return out
