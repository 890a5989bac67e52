"""Orbit averages by the `multipole` method, with G = M = b = 1 and Gamma = 1.

For any function X of the velocity, such as E or L, one passage changes it by

    <dX> = A . grad(X) + B : hess(X) / 2        <dX dY> = grad(X) . B . grad(Y)

These are averaged over the orbit (the paper's `eq:orbit_avg`). The gradients are those of
E = v^2 / 2 + Phi and L = r vt, and grad(Jr) = Jr_E grad(E) + Jr_L grad(L).
"""

from typing import Any, NamedTuple

import numpy as np

from hpccat.numerics.arrays import FloatArray, IntArray
from hpccat.numerics.jit import inline_kernel, kernel
from hpccat.orbits import columns, nodes
from hpccat.orbits.eccentric import anomaly_nodes
from hpccat.orbits.orbits import Orbits
from hpccat.scattering import lanes, lookup
from hpccat.scattering.coefficients import Averages
from hpccat.scattering.table import Table

_MAX_NODES = 2056  # not a power of two, which would put all rows in the same cache sets
_ABREAST = 16  # neighbouring orbits go through the table side by side, to share the fastest cache
_DEPTH = nodes.ROWS  # one more row of the nodes: half the square of the escape speed


class _Rule(NamedTuple):
    """How the nodes are placed on an orbit."""

    potential: FloatArray
    edge_energy: float
    crowd: bool
    digits: float


class _Work(NamedTuple):
    """For each orbit abreast: its nodes, their places in the table, and their number."""

    nodes: FloatArray
    places: FloatArray
    counts: IntArray


@inline_kernel
def _share(
    table: lookup.Tabulated, orbit: FloatArray, placed: FloatArray, places: FloatArray, i: int
) -> Averages:
    """The i-th node's share of the averages. Components are in the frame (v, a, p)."""
    L = orbit[columns.MOMENTUM]
    Jr_L = orbit[columns.JR_L]
    r = placed[nodes.R, i]
    vr = placed[nodes.VR, i]
    vt = placed[nodes.VT, i]
    v2 = vr * vr + vt * vt
    inverse = 1 / v2
    sine2 = vt * vt * inverse
    cosine2 = vr * vr * inverse

    # Vectors are kept over v. Components along theta, like B_va, are over sin cos as well.
    found: Any = lookup.look_up(table, places, i)
    factor = places[lookup.FACTOR, i] * placed[nodes.TIME, i]
    size = factor * (2 * placed[_DEPTH, i])
    A_v = factor * found[lanes.A_V]
    a_v = factor * found[lanes.FRICTION]
    B_vv = size * found[lanes.B_VV]
    B_aa = size * found[lanes.B_AA]
    if table.is_tensor:
        A_a = factor * found[lanes.A_A]
        a_a = factor * found[lanes.FRICTION_A]
        B_va = size * found[lanes.B_VA]
        B_pp = size * found[lanes.B_PP]
        regular = singular = 0 * size
    else:
        A_a = B_va = 0.0
        B_pp = B_aa
        size *= places[lookup.FADING, i] * inverse
        a_a = size * found[lanes.SINGULAR_A]
        a_v += size * found[lanes.SINGULAR_V]
        regular = factor * found[lanes.DIVERGENCE]
        singular = size * found[lanes.SINGULAR_DIVERGENCE]

    # n is v grad(Jr). Its component along theta is n_a vr.
    n_v = orbit[columns.JR_E] * v2 + Jr_L * L
    n_a = Jr_L * r
    n_a_sc = Jr_L * L * cosine2  # that component, times sin cos
    n_a2 = n_a * n_a * vr * vr
    along = L * (n_v * B_vv + (n_v * cosine2 + n_a_sc) * B_va) * inverse
    return Averages(
        D_E=v2 * A_v + (B_vv + B_aa + B_pp) / 2,
        D_L=L * (A_v + cosine2 * A_a) + r * r * B_pp / (2 * L),
        D_EE=v2 * B_vv,
        D_EL=L * (B_vv + cosine2 * B_va),
        D_LL=r * r * (sine2 * (B_vv + 2 * cosine2 * B_va) + cosine2 * B_aa),
        D_JrJr=(n_v * n_v * B_vv + 2 * n_v * n_a_sc * B_va + n_a2 * B_aa) * inverse,
        D_JrL=along + n_a * r * cosine2 * B_aa,
        a_Jr=n_v * a_v + n_a_sc * a_a,
        a_L=L * (a_v + cosine2 * a_a),
        regular=regular,
        singular=singular,
    )


@inline_kernel
def _prepare(
    table: lookup.Tabulated, rule: _Rule, orbit: FloatArray, placed: FloatArray, places: FloatArray
) -> int:
    """Place an orbit's nodes and find them in the table. Returns their number."""
    gap, span = nodes.crowding(rule.potential, orbit, rule.crowd)
    count = min(anomaly_nodes(span / 2, rule.digits), placed.shape[1])
    nodes.place(rule.potential, orbit, gap, span, count, placed)
    vr = placed[nodes.VR]
    vt = placed[nodes.VT]
    depth = placed[_DEPTH]
    for i in range(count):
        depth[i] = rule.edge_energy - orbit[columns.ENERGY] + (vr[i] * vr[i] + vt[i] * vt[i]) / 2
    lookup.locate(table, count, lookup.Points(placed[nodes.X], vr, vt, depth), places)
    return count


@kernel
def _average(
    table: lookup.Tabulated, rule: _Rule, orbits: FloatArray, work: _Work, out: FloatArray
) -> None:
    for first in range(0, len(orbits), _ABREAST):
        abreast = min(_ABREAST, len(orbits) - first)
        longest = 0
        for k in range(abreast):
            work.counts[k] = _prepare(table, rule, orbits[first + k], work.nodes[k], work.places[k])
            longest = max(longest, work.counts[k])
        for i in range(longest):
            for k in range(abreast):
                if i < work.counts[k] and work.nodes[k, _DEPTH, i] > 0:
                    share = _share(table, orbits[first + k], work.nodes[k], work.places[k], i)
                    for column in range(len(share)):
                        out[first + k, column] += share[column]


def from_table(table: Table, orbits: Orbits, digits: float) -> FloatArray:
    """The rows of `Averages`, less the term -4 pi m f where the lanes leave it out."""
    out = np.zeros((len(orbits.rows), len(Averages._fields)))
    if len(orbits.rows):
        table.cover(orbits.x_peri.min(), orbits.x_apo.max())
        rule = _Rule(
            potential=orbits.potential.table,
            edge_energy=table.field.sphere.edge_energy,
            crowd=table.field.crowds_apocentre,
            digits=float(digits),
        )
        work = _Work(
            nodes=np.zeros((_ABREAST, _DEPTH + 1, _MAX_NODES)),
            places=np.zeros((_ABREAST, lookup.PLACE_ROWS, _MAX_NODES)),
            counts=np.zeros(_ABREAST, dtype=np.int64),
        )
        _average(table.tabulated, rule, orbits.rows, work, out)
    return out.T
