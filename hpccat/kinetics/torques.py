"""The rates of a rotating cluster's Lz and of its rotation curve, with G = M = b = Gamma = 1.

For any X(Jr, L, mu), by parts,

    d/dt int F X = int F (D_i d_i X + D_ij d_i d_j X / 2)

The rotation curve is V = (3 / 2) <W Lz> / <W r>, where W is a window in ln r, and <.> sums over the
stars. That is the equatorial speed of a rigid shell with the same Lz. The potential is held fixed.
"""

from typing import NamedTuple

import numpy as np

from hpccat.kinetics import inclined, stencil, totals
from hpccat.kinetics.spin import Spin, whole_rule
from hpccat.numerics.arrays import FloatArray
from hpccat.orbits.orbits import Orbits

CURVE_FRACTIONS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])  # the Lagrange radii of the windows
_WINDOW = 0.4  # their standard deviation
_WINDOW_NODES = 96  # along an orbit
_AT_ONCE = 128  # orbits


class RotationRates(NamedTuple):
    """Over all bound orbits. The rotation `velocity` and its rate are at the radii `r`."""

    Lz: float
    dLz_dt: float
    dlnLz_dt: float
    r: FloatArray
    velocity: FloatArray
    dvelocity_dt: FloatArray


def _windows(orbits: Orbits, radii: FloatArray) -> FloatArray:
    """L, each L <W>, and each <W r>, with the shape (derivative in Jr, in L, quantity, orbit)."""
    nine = stencil.Nine(orbits.potential, orbits.Jr, orbits.L)
    L = nine.orbits.L
    x, r, _, _, time = nine.orbits.nodes(_WINDOW_NODES, crowd=False)
    W = time * np.exp(-(((x - np.log(radii)[:, None, None]) / _WINDOW) ** 2) / 2)
    return nine.derivatives(np.vstack([L, L * W.sum(axis=-1), np.sum(W * r, axis=-1)]))


def _sums(spin: Spin, orbits: Orbits, area: FloatArray, radii: FloatArray) -> FloatArray:
    """The integrals of the `_windows`, of which those with L are times mu, and their rates."""
    mu, weights = whole_rule()
    shares = [engine.population.fraction for engine in spin.engines]
    D = inclined.combine(spin.terms(orbits, mu, friction=False), shares)
    X = _windows(orbits, radii)[:, :, :, None]
    spreading = (D.D_JrJr * X[2, 0] + D.D_LL * X[0, 2]) / 2 + D.D_JrL * X[1, 1]
    in_plane = D.D_Jr * X[1, 0] + D.D_L * X[0, 1] + spreading
    tilting = D.D_cosI * X[0, 0] + D.D_JrcosI * X[1, 0] + D.D_LcosI * X[0, 1]
    is_odd = (np.arange(X.shape[2]) <= len(radii))[:, None, None]
    factor = np.where(is_odd, mu[:, None], 1)
    masses = totals.ANGLES * np.outer(weights, area) * D.F
    parts = factor * X[0, 0], factor * in_plane + is_odd * tilting
    return np.array([np.sum(masses * part, axis=(1, 2)) for part in parts])


def rotation_rates(spin: Spin, nodes: int) -> RotationRates:
    sphere = spin.background.sphere
    radii = sphere.lagrange_radius(CURVE_FRACTIONS)
    rough, area = totals.bound_orbits(sphere, nodes)
    sums = np.zeros((2, 1 + 2 * len(radii)))
    for start in range(0, len(area), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        sums += _sums(
            spin, spin.background.orbits(rough.Jr[part], rough.L[part]), area[part], radii
        )
    Lz, dLz_dt = sums[:, 0].tolist()
    (momenta, arms), (torques, shifts) = sums[:, 1:].reshape(2, 2, -1)
    if not spin.rotates:
        Lz = dLz_dt = 0.0
    return RotationRates(
        Lz=Lz,
        dLz_dt=dLz_dt,
        dlnLz_dt=dLz_dt / Lz if Lz else 0.0,
        r=radii,
        velocity=1.5 * momenta / arms,
        dvelocity_dt=1.5 * (torques - momenta * shifts / arms) / arms,
    )
