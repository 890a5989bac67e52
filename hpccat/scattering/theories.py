"""What each theory makes of the Rosenbluth potentials.

Vectors and tensors are in the frame (v, a, p): along the velocity, along increasing theta, and normal to the orbit.
Besides the drift A and the diffusion tensor B, the flux needs the friction a = A - div(B) / 2, and dF/dt needs its
divergence. Both are exact in each multipole, so no derivative is ever taken of a table.

A theory is tabulated as eight "lanes": numbers that are smooth and even at u = 0, on the axis and at the equator.
With s, c = sin, cos theta they are

    full tensor:  A_v / u   B_vv   B_aa   a_v / u   A_a / (u s c)   B_va / (s c)    B_pp       a_a / (u s c)
    otherwise:    A_v / u   B_vv   B_aa   a_v / u   div a           u a_a / (s c)   u a_v      u^2 div a

In the second line, the last three are the parts of `tep2022` that depend on the direction of v as v goes to 0.
Where it can, div a leaves out the term -4 pi m f, which is constant along an orbit.
"""

from typing import Any, NamedTuple

import numpy as np

from hpccat.numerics.arrays import FloatArray
from hpccat.scattering.rosenbluth import Potentials

TEP, FULL, PSEUDO = THEORIES = ("tep2022", "full-tensor", "pseudo-isotropic")
A_V, B_VV, B_AA, FRICTION = range(4)
A_A, B_VA, B_PP, FRICTION_A = range(4, 8)
DIVERGENCE, SINGULAR_A, SINGULAR_V, SINGULAR_DIVERGENCE = range(4, 8)


class Lane(NamedTuple):
    """Amplitudes of the multipoles Y, of Z = Y' / (s c), and of c^2 Z."""

    Y: FloatArray | None = None
    Z: FloatArray | None = None
    c2Z: FloatArray | None = None


def lanes(
    theory: str, u: FloatArray, eigenvalue: FloatArray, field: Potentials, drag: Potentials, f_drag: FloatArray | None
) -> list[Lane]:
    """The eight lanes. `field` is sourced by sum(m_j f_j), `drag` by m sum(f_j), which is `f_drag` where needed."""
    u2 = u[:, None] ** 2
    A_v, friction = (field.h1 + drag.h1) / u2, drag.h1 / u2
    across = 2 * field.h - field.g2  # B_aa + B_pp
    shear = field.g1 - field.g  # B_va is its derivative in theta
    if theory == FULL:
        B_aa, B_pp = Lane(across - field.g1, c2Z=-field.g), Lane(field.g1, c2Z=field.g)
        A_a, friction_a = Lane(Z=(field.h + drag.h) / u2), Lane(Z=drag.h / u2)
        return [Lane(A_v), Lane(field.g2), B_aa, Lane(friction), A_a, Lane(Z=shear), B_pp, friction_a]
    divergence = eigenvalue * drag.h / u2 - (0 if f_drag is None else 4 * np.pi * f_drag)
    return [
        *(Lane(amplitudes) for amplitudes in (A_v, field.g2, across / 2, friction, divergence)),
        Lane(Z=-across / 4),
        Lane(-eigenvalue * shear / 2),
        Lane(eigenvalue * (across / 4 - (field.g2 - shear) / 2)),
    ]


class Local(NamedTuple):
    """The six numbers in the frame (r, t, p): radial, along the tangential velocity, normal to the orbit."""

    A_r: FloatArray
    A_t: FloatArray
    B_rr: FloatArray
    B_rt: FloatArray
    B_tt: FloatArray
    B_pp: FloatArray

    def along(self, vr: FloatArray, vt: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """<dv_par>, <dv_par^2> and <dv_perp^2>."""
        c, s = direction(vr, vt)
        parallel = c * c * self.B_rr + 2 * c * s * self.B_rt + s * s * self.B_tt
        return c * self.A_r + s * self.A_t, parallel, self.B_rr + self.B_tt + self.B_pp - parallel

    def symmetrised(self, vr: FloatArray, vt: FloatArray) -> "Local":
        """Rebuilt as if scattering were symmetric about the velocity, as `tep2022` has it."""
        drift, parallel, across = self.along(vr, vt)
        return from_velocity_frame(vr, vt, drift, 0.0, parallel, 0.0, across / 2, across / 2)


def direction(vr: FloatArray, vt: FloatArray) -> tuple[FloatArray, FloatArray]:
    """cos and sin of theta. A star at rest counts as moving along the radius."""
    v = np.hypot(vr, vt)
    safe = np.where(v > 0, v, 1.0)
    return np.where(v == 0, 1.0, vr / safe), vt / safe


def from_velocity_frame(
    vr: FloatArray, vt: FloatArray, A_v: Any, A_a: Any, B_vv: Any, B_va: Any, B_aa: Any, B_pp: Any
) -> Local:
    c, s = direction(vr, vt)
    return Local(
        c * A_v - s * A_a,
        s * A_v + c * A_a,
        c * c * B_vv - 2 * s * c * B_va + s * s * B_aa,
        s * c * (B_vv - B_aa) + (c * c - s * s) * B_va,
        s * s * B_vv + 2 * s * c * B_va + c * c * B_aa,
        B_pp,
    )
