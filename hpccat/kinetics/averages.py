"""Orbit averages of the local coefficients, with G = M = b = 1 and Gamma = 1."""

import math
from typing import NamedTuple

import numpy as np

from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.jit import kernel
from hpccat.orbits import kernels as orbit_kernels
from hpccat.orbits.kernels import ENERGY, JR_E, JR_L, MOMENTUM, NODE_R, NODE_TIME, NODE_VR, NODE_VT, NODE_X
from hpccat.orbits.kernels import anomaly_nodes, crowding, place_nodes
from hpccat.orbits.orbits import Orbits
from hpccat.scattering import theories
from hpccat.scattering.table import Table, look_up

_MAX_NODES = 4096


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


@kernel
def _average(data: FloatArray, panels: FloatArray, x_first: float, beyond: bool, full: bool, crowd: bool,
             potential: FloatArray, edge: float, orbits: FloatArray, digits: float, nodes: FloatArray,
             out: FloatArray) -> None:  # fmt: skip
    for index in range(len(orbits)):
        orbit = orbits[index]
        gap, span = crowding(potential, orbit, crowd)
        count = min(anomaly_nodes(span / 2, digits), nodes.shape[1])
        place_nodes(potential, orbit, gap, span, count, nodes)
        L, Jr_E, Jr_L = orbit[MOMENTUM], orbit[JR_E], orbit[JR_L]
        D_E = D_L = D_EE = D_EL = D_LL = D_JrJr = D_JrL = a_Jr = a_L = regular = singular = 0.0
        for i in range(count):
            r, vr, vt = nodes[NODE_R, i], nodes[NODE_VR, i], nodes[NODE_VT, i]
            v2 = vr * vr + vt * vt
            escape2, inverse = 2 * (edge - orbit[ENERGY]) + v2, 1 / v2
            if escape2 <= 0:
                continue
            sine2, cosine2 = vt * vt * inverse, vr * vr * inverse
            u = math.sqrt(v2 / escape2)
            lanes, factor, fading = look_up(data, panels, x_first, beyond, nodes[NODE_X, i], u, sine2, escape2 / 2)
            factor *= nodes[NODE_TIME, i]
            size = factor * escape2
            # Vectors are kept over v, and their components along theta, like B_va, over sin cos as well.
            A_v, a_v = factor * lanes[theories.A_V], factor * lanes[theories.FRICTION]
            B_vv, B_aa = size * lanes[theories.B_VV], size * lanes[theories.B_AA]
            if full:
                A_a, a_a = factor * lanes[theories.A_A], factor * lanes[theories.FRICTION_A]
                B_va, B_pp = size * lanes[theories.B_VA], size * lanes[theories.B_PP]
            else:
                A_a, B_va, B_pp = 0.0, 0.0, B_aa
                size *= fading * inverse
                a_a = size * lanes[theories.SINGULAR_A]
                a_v += size * lanes[theories.SINGULAR_V]
                regular += factor * lanes[theories.DIVERGENCE]
                singular += size * lanes[theories.SINGULAR_DIVERGENCE]
            # v times the gradient of Jr: its component along v, and that along theta over sin cos.
            n_v, n_a = Jr_E * v2 + Jr_L * L, Jr_L * r
            n_a_sc, n_a2 = Jr_L * L * cosine2, n_a * n_a * vr * vr
            D_E += v2 * A_v + (B_vv + B_aa + B_pp) / 2
            D_L += L * (A_v + cosine2 * A_a) + r * r * B_pp / (2 * L)
            D_EE += v2 * B_vv
            D_EL += L * (B_vv + cosine2 * B_va)
            D_LL += r * r * (sine2 * (B_vv + 2 * cosine2 * B_va) + cosine2 * B_aa)
            D_JrJr += (n_v * n_v * B_vv + 2 * n_v * n_a_sc * B_va + n_a2 * B_aa) * inverse
            D_JrL += L * (n_v * B_vv + (n_v * cosine2 + n_a_sc) * B_va) * inverse + n_a * r * cosine2 * B_aa
            a_Jr += n_v * a_v + n_a_sc * a_a
            a_L += L * (a_v + cosine2 * a_a)
        results = (D_E, D_L, D_EE, D_EL, D_LL, D_JrJr, D_JrL, a_Jr, a_L, regular, singular)
        for row in range(len(results)):
            out[row, index] = results[row]


def from_table(table: Table, orbits: Orbits, digits: float) -> FloatArray:
    """The rows of `Averages`, by the `multipole` method, less the term -4 pi m f where the lanes leave it out."""
    field, out = table.field, np.empty((len(Averages._fields), len(orbits.rows)))
    if len(orbits.rows):
        table.cover(orbits.x_peri.min(), orbits.x_apo.max())
        flags = field.layout == theories.FULL, field.directional and field.theory == theories.TEP
        nodes = np.empty((orbit_kernels.NODE_TIME + 1, _MAX_NODES))
        potential = orbits.potential.table, field.sphere.edge_energy
        _average(*table.arguments, *flags, *potential, orbits.rows, digits, nodes, out)
    return out
