"""Orbit averages by the `direct` method, with the paper's nine-point stencil for their derivatives."""

import numpy as np

from hpccat.kinetics.averages import Averages
from hpccat.numerics.arrays import FloatArray
from hpccat.orbits.orbits import Orbits
from hpccat.scattering import theories
from hpccat.scattering.direct import Direct

_STEP = 1e-3  # as a fraction of the distance over which the coefficients change
_NEAR_RADIAL = 5e-3  # L / Jr below which the stencil would only magnify the error of the midpoint rule


def _coefficients(direct: Direct, orbits: Orbits, n_avg: int) -> Averages:
    _, r, vr, vt, time = orbits.nodes(n_avg, crowd=direct.theory == theories.TEP and not direct.sphere.isotropic)
    A_r, A_t, B_rr, B_rt, B_tt, B_pp = np.reshape(direct.local(r.ravel(), vr.ravel(), vt.ravel()), (6, *r.shape))
    n_r, n_t = orbits.Jr_E[:, None] * vr, orbits.Jr_E[:, None] * vt + orbits.Jr_L[:, None] * r  # the gradient of Jr
    local = [
        vr * A_r + vt * A_t + (B_rr + B_tt + B_pp) / 2,
        r * (A_t + B_pp / (2 * vt)),
        vr * vr * B_rr + 2 * vr * vt * B_rt + vt * vt * B_tt,
        r * (vr * B_rt + vt * B_tt),
        r * r * B_tt,
        n_r * n_r * B_rr + 2 * n_r * n_t * B_rt + n_t * n_t * B_tt,
        r * (n_r * B_rt + n_t * B_tt),
    ]
    return Averages(*np.sum(time * local, axis=-1), *np.zeros((4, len(r))))


def _differences(position: float, step: float) -> tuple[FloatArray, FloatArray]:
    """Three points at or above zero, and the weights that give a value and two derivatives at `position`."""
    offsets = np.arange(3.0) - (position > 1.5 * step)
    weights = np.linalg.inv(np.vander(offsets, increasing=True)) * np.array([1, 1 / step, 2 / step**2])[:, None]
    return position + step * offsets, weights


def _friction(direct: Direct, orbit: Orbits, n_avg: int) -> FloatArray:
    """The rows of `Averages` for one orbit."""
    Jr, L = orbit.Jr[0], max(orbit.L[0], _NEAR_RADIAL * orbit.Jr[0])
    (Jr_points, along_Jr), (L_points, along_L) = _differences(Jr, _STEP * (Jr + L / 10)), _differences(L, _STEP * L)
    stencil = Orbits.from_actions(orbit.potential, np.repeat(Jr_points, 3), np.tile(L_points, 3))
    D = _coefficients(direct, stencil, n_avg)
    # Element [i, j] of each is its i-th derivative in Jr and j-th in L.
    D_Jr, D_L, D_JrJr, D_JrL, D_LL = (
        along_Jr @ (stencil.L * values).reshape(3, 3) @ along_L.T / L
        for values in (D.radial_drift(stencil), D.D_L, D.D_JrJr, D.D_JrL, D.D_LL)
    )
    a_Jr = D_Jr[0, 0] - (D_JrJr[1, 0] + D_JrL[0, 1]) / 2
    a_L = D_L[0, 0] - (D_JrL[1, 0] + D_LL[0, 1]) / 2
    divergence = D_Jr[1, 0] + D_L[0, 1] - D_JrJr[2, 0] / 2 - D_JrL[1, 1] - D_LL[0, 2] / 2
    if orbit.L[0] < L:
        centre, shrink = np.array(_coefficients(direct, orbit, n_avg))[:7, 0], orbit.L[0] / L
    else:
        centre, shrink = np.array(D)[:7, 3 * int(np.argmax(along_Jr[0])) + 1], 1.0
    singular = direct.theory == theories.TEP and not direct.sphere.isotropic
    return np.array([*centre, a_Jr, a_L * shrink, *((0.0, divergence / shrink) if singular else (divergence, 0.0))])


def from_direct(direct: Direct, orbits: Orbits, n_avg: int, friction: bool) -> FloatArray:
    """The rows of `Averages`. Without `friction`, which costs nine times as much, the last four are zero."""
    if not friction:
        return np.array(_coefficients(direct, orbits, n_avg))
    rows = [_friction(direct, Orbits(orbits.potential, row[None]), n_avg) for row in orbits.rows]
    return np.reshape(rows, (-1, len(Averages._fields))).T
