"""Orbit averages by the `direct` method, with the paper's nine-point stencil for their derivatives.

The averages are those of `averages.py`, from the six numbers in the frame (r, t, p). The friction
and its divergence come from finite differences in (Jr, L) of

    a_i = D_i - d_j (L D_ij) / (2L)
"""

from collections.abc import Callable

import numpy as np

from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.differences import Stencil
from hpccat.orbits.orbits import Nodes, Orbits
from hpccat.scattering.coefficients import Averages, Local
from hpccat.scattering.direct import Direct

_STEP = 1e-3  # as a fraction of the distance over which the coefficients change
_CIRCULAR_SCALE = 0.1  # on a circular orbit, that distance in Jr is this share of L
_NEAR_RADIAL = 5e-3  # L / Jr below which the stencil would only magnify the midpoint rule's error


def _local(direct: Direct, orbits: Orbits, n_avg: int) -> tuple[Nodes, Local]:
    nodes = orbits.nodes(n_avg, crowd=direct.is_singular)
    local = direct.local(nodes.r.ravel(), nodes.vr.ravel(), nodes.vt.ravel())
    return nodes, Local(*(part.reshape(nodes.r.shape) for part in local))


def turning(direct: Direct, orbits: Orbits, n_avg: int) -> FloatArray:
    """The orbit average of r^2 B_pp, which turns the orbit's plane."""
    nodes, local = _local(direct, orbits, n_avg)
    return np.sum(nodes.time * nodes.r**2 * local.B_pp, axis=-1)


def _coefficients(direct: Direct, orbits: Orbits, n_avg: int) -> Averages:
    nodes, local = _local(direct, orbits, n_avg)
    return averaged(local, orbits, nodes, lambda values: np.sum(nodes.time * values, axis=-1))


def averaged(
    local: Local, orbits: Orbits, nodes: Nodes, mean: Callable[[FloatArray], FloatArray]
) -> Averages:
    """Without the friction. `mean` averages what has the shape (..., orbit, node)."""
    _, r, vr, vt, _ = nodes
    A_r, A_t, B_rr, B_rt, B_tt, B_pp = local
    # The gradient of Jr in velocity.
    n_r = orbits.Jr_E[:, None] * vr
    n_t = orbits.Jr_E[:, None] * vt + orbits.Jr_L[:, None] * r
    zero = np.zeros(len(r))
    return Averages(
        D_E=mean(vr * A_r + vt * A_t + (B_rr + B_tt + B_pp) / 2),
        D_L=mean(r * (A_t + B_pp / (2 * vt))),
        D_EE=mean(vr * vr * B_rr + 2 * vr * vt * B_rt + vt * vt * B_tt),
        D_EL=mean(r * (vr * B_rt + vt * B_tt)),
        D_LL=mean(r * r * B_tt),
        D_JrJr=mean(n_r * n_r * B_rr + 2 * n_r * n_t * B_rt + n_t * n_t * B_tt),
        D_JrL=mean(r * (n_r * B_rt + n_t * B_tt)),
        a_Jr=zero,
        a_L=zero,
        regular=zero,
        singular=zero,
    )


def around(Jr: FloatArray, L: FloatArray) -> tuple[Stencil, Stencil]:
    """Along Jr, and along L."""
    return Stencil.around(Jr, _STEP * (Jr + L * _CIRCULAR_SCALE)), Stencil.around(L, _STEP * L)


def _with_friction(direct: Direct, orbit: Orbits, n_avg: int) -> Averages:
    """For one orbit."""
    Jr = orbit.Jr[0]
    L = max(orbit.L[0], _NEAR_RADIAL * Jr)
    one = around(np.array([Jr]), np.array([L]))
    (Jr_points, along_Jr), (L_points, along_L) = ([part[..., 0] for part in own] for own in one)
    stencil = Orbits.from_actions(orbit.potential, np.repeat(Jr_points, 3), np.tile(L_points, 3))
    D = _coefficients(direct, stencil, n_avg)

    def derivatives(values: FloatArray) -> FloatArray:
        """Element [i, j] is the i-th derivative in Jr and the j-th in L of L values, over L."""
        return along_Jr @ (stencil.L * values).reshape(3, 3) @ along_L.T / L

    D_Jr = derivatives(D.radial_drift(stencil))
    D_L = derivatives(D.D_L)
    D_JrJr = derivatives(D.D_JrJr)
    D_JrL = derivatives(D.D_JrL)
    D_LL = derivatives(D.D_LL)
    divergence = D_Jr[1, 0] + D_L[0, 1] - D_JrJr[2, 0] / 2 - D_JrL[1, 1] - D_LL[0, 2] / 2

    shrink = orbit.L[0] / L
    if shrink < 1:  # the stencil was moved off the axis
        own = np.array(_coefficients(direct, orbit, n_avg))[:, 0]
    else:
        own = np.array(D).reshape(-1, 3, 3)[:, np.argmax(along_Jr[0]), 1]
    return Averages(*own)._replace(
        a_Jr=D_Jr[0, 0] - (D_JrJr[1, 0] + D_JrL[0, 1]) / 2,
        a_L=(D_L[0, 0] - (D_JrL[1, 0] + D_LL[0, 1]) / 2) * shrink,
        regular=divergence * (not direct.is_singular),
        singular=divergence / shrink * direct.is_singular,
    )


def from_direct(direct: Direct, orbits: Orbits, n_avg: int, friction: bool) -> FloatArray:
    """The rows of `Averages`. The `friction` costs nine times as much, and is zero without it."""
    if not friction:
        return np.array(_coefficients(direct, orbits, n_avg))
    singles = [Orbits(orbits.potential, row[None]) for row in orbits.rows]
    rows = [_with_friction(direct, orbit, n_avg) for orbit in singles]
    return np.reshape(rows, (-1, len(Averages._fields))).T
