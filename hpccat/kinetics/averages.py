"""Orbit averages of the local coefficients, with G = M = b = 1 and Gamma = 1."""

from typing import Any, NamedTuple

import numpy as np

from hpccat.numerics.arrays import FloatArray, IntArray
from hpccat.numerics.jit import inline_kernel, kernel
from hpccat.orbits.kernels import (
    ENERGY,
    JR_E,
    JR_L,
    MOMENTUM,
    NODE_R,
    NODE_TIME,
    NODE_VR,
    NODE_VT,
    NODE_X,
    anomaly_nodes,
    crowding,
    place_nodes,
)
from hpccat.orbits.orbits import Orbits
from hpccat.scattering import theories
from hpccat.scattering.lookup import FACTOR, FADING, PLACE_ROWS, Frame, locate, look_up
from hpccat.scattering.table import Table

_MAX_NODES = 2056  # not a power of two, which would put all rows in the same cache sets
_ABREAST = 16
_NODE_DEPTH = NODE_TIME + 1


class Averages(NamedTuple):
    """The diffusion coefficients, and the friction a_i = D_i - d_j (L D_ij) / (2L) with its divergence.

    The divergence, d_i (L a_i) / L, is `regular + singular`. The second part goes as 1 / L on radial orbits.
    """

    D_E: FloatArray
    D_L: FloatArray
    D_EE: FloatArray
    D_EL: FloatArray
    D_LL: FloatArray
    D_JrJr: FloatArray
    D_JrL: FloatArray
    a_Jr: FloatArray
    a_L: FloatArray
    regular: FloatArray
    singular: FloatArray

    def radial_drift(self, orbits: Orbits) -> FloatArray:
        """D_Jr, by the chain rule."""
        bend = orbits.Jr_EE * self.D_EE + 2 * orbits.Jr_EL * self.D_EL + orbits.Jr_LL * self.D_LL
        return orbits.Jr_E * self.D_E + orbits.Jr_L * self.D_L + bend / 2


@inline_kernel
def _local(lanes: Any, full: bool, orbit: FloatArray, nodes: FloatArray, places: FloatArray, i: int) -> Any:
    """The share of the i-th node in each of `Averages`."""
    L, Jr_E, Jr_L = orbit[MOMENTUM], orbit[JR_E], orbit[JR_L]
    r, vr, vt, escape2 = nodes[NODE_R, i], nodes[NODE_VR, i], nodes[NODE_VT, i], 2 * nodes[_NODE_DEPTH, i]
    v2 = vr * vr + vt * vt
    inverse, factor = 1 / v2, places[FACTOR, i] * nodes[NODE_TIME, i]
    sine2, cosine2 = vt * vt * inverse, vr * vr * inverse
    size = factor * escape2
    # Vectors are kept over v, and their components along theta, like B_va, over sin cos as well.
    A_v, a_v = factor * lanes[theories.A_V], factor * lanes[theories.FRICTION]
    B_vv, B_aa = size * lanes[theories.B_VV], size * lanes[theories.B_AA]
    if full:
        A_a, a_a = factor * lanes[theories.A_A], factor * lanes[theories.FRICTION_A]
        B_va, B_pp = size * lanes[theories.B_VA], size * lanes[theories.B_PP]
        regular = singular = 0.0
    else:
        A_a, B_va, B_pp = 0.0, 0.0, B_aa
        size *= places[FADING, i] * inverse
        a_a = size * lanes[theories.SINGULAR_A]
        a_v += size * lanes[theories.SINGULAR_V]
        regular = factor * lanes[theories.DIVERGENCE]
        singular = size * lanes[theories.SINGULAR_DIVERGENCE]
    # v times the gradient of Jr: its component along v, and that along theta over sin cos.
    n_v, n_a = Jr_E * v2 + Jr_L * L, Jr_L * r
    n_a_sc, n_a2 = Jr_L * L * cosine2, n_a * n_a * vr * vr
    D_E = v2 * A_v + (B_vv + B_aa + B_pp) / 2
    D_L = L * (A_v + cosine2 * A_a) + r * r * B_pp / (2 * L)
    D_EE = v2 * B_vv
    D_EL = L * (B_vv + cosine2 * B_va)
    D_LL = r * r * (sine2 * (B_vv + 2 * cosine2 * B_va) + cosine2 * B_aa)
    D_JrJr = (n_v * n_v * B_vv + 2 * n_v * n_a_sc * B_va + n_a2 * B_aa) * inverse
    D_JrL = L * (n_v * B_vv + (n_v * cosine2 + n_a_sc) * B_va) * inverse + n_a * r * cosine2 * B_aa
    a_Jr = n_v * a_v + n_a_sc * a_a
    a_L = L * (a_v + cosine2 * a_a)
    return D_E, D_L, D_EE, D_EL, D_LL, D_JrJr, D_JrL, a_Jr, a_L, regular, singular


@kernel
def _average(
    data: FloatArray,
    panels: FloatArray,
    frame: Frame,
    full: bool,
    crowd: bool,
    potential: FloatArray,
    edge: float,
    orbits: FloatArray,
    digits: float,
    work: FloatArray,
    counts: IntArray,
    out: FloatArray,
) -> None:
    """Neighbouring orbits go through the table side by side, and so find its coefficients in the fastest cache."""
    for first in range(0, len(orbits), _ABREAST):
        abreast, longest = min(_ABREAST, len(orbits) - first), 0
        for k in range(abreast):
            orbit, nodes = orbits[first + k], work[k, 0]
            gap, span = crowding(potential, orbit, crowd)
            count = counts[k] = min(anomaly_nodes(span / 2, digits), nodes.shape[1])
            longest = max(longest, count)
            place_nodes(potential, orbit, gap, span, count, nodes)
            vr, vt, depth = nodes[NODE_VR], nodes[NODE_VT], nodes[_NODE_DEPTH]
            for i in range(count):
                depth[i] = edge - orbit[ENERGY] + (vr[i] * vr[i] + vt[i] * vt[i]) / 2
            locate(panels, frame, count, nodes[NODE_X], vr, vt, depth, work[k, 1])
        for i in range(longest):
            for k in range(abreast):
                if i < counts[k] and work[k, 0, _NODE_DEPTH, i] > 0:
                    lanes = look_up(data, panels, work[k, 1], i)
                    shares = _local(lanes, full, orbits[first + k], work[k, 0], work[k, 1], i)
                    for column in range(len(shares)):
                        out[first + k, column] += shares[column]


def from_table(table: Table, orbits: Orbits, digits: float) -> FloatArray:
    """The rows of `Averages`, by the `multipole` method, less the term -4 pi m f where the lanes leave it out."""
    field, out = table.field, np.zeros((len(orbits.rows), len(Averages._fields)))
    if len(orbits.rows):
        table.cover(orbits.x_peri.min(), orbits.x_apo.max())
        flags = field.layout == theories.FULL, field.crowds_apocentre
        work = np.zeros((_ABREAST, 2, PLACE_ROWS, _MAX_NODES)), np.zeros(_ABREAST, dtype=np.int64)
        potential = orbits.potential.table, field.sphere.edge_energy
        _average(*table.arguments, *flags, *potential, orbits.rows, digits, *work, out)
    return out.T
