"""The paper's four-dimensional Landau form of the local deflections, as a cross-check of the Rosenbluth form.

In the frame with axis 1 along the velocity, each integral runs over the direction (theta, phi) of the wave vector
and two components of the field star's velocity; the resonance k . (v - v') = 0 fixes the third.

Two things differ from a literal reading. The midpoints of the two velocities span the ellipse in which the
resonant plane cuts the sphere of bound stars, not the square around that sphere: when k is nearly normal to the
solved axis the ellipse is a sliver that a fixed square would miss, which spoils the second-order convergence. And
k and -k, like the two signs of v'_3, contribute equally, so a quarter of the directions are evaluated.
"""

import numpy as np

from hpccat.models.sphere import Sphere
from hpccat.numerics.arrays import FloatArray
from hpccat.scattering.theories import direction


def _at_point(sphere: Sphere, test_mass: float, r: FloatArray, vr: float, vt: float, n_k: int) -> FloatArray:
    depth, height = sphere.depth(r)[0], sphere.potential.height(r)[0]
    v, (c, s) = np.hypot(vr, vt), direction(np.array(vr), np.array(vt))
    midpoints = (np.arange(n_k) + 0.5) / n_k
    disc = np.reshape(np.meshgrid(2 * midpoints - 1, 2 * midpoints - 1), (2, -1))
    disc = disc[:, np.sum(disc**2, axis=0) < 1]
    half = (n_k + 1) // 2
    twins = np.where(np.arange(half) < n_k // 2, 2.0, 1.0)
    phi, sums = 2 * np.pi * midpoints[:half, None], np.zeros(3)
    for theta, twin in zip(np.pi * midpoints[:half], twins, strict=True):
        sine, cosine = np.sin(theta), np.cos(theta)
        radius2 = 2 * depth - (v * cosine) ** 2
        if radius2 <= 0:
            continue
        # The field star's velocity in the resonant plane: v cos(theta) along k, (a, b) across it.
        a, b = np.sqrt(radius2) * disc
        sideways = v * cosine * sine + a * cosine
        v1, v2 = v * cosine * cosine - a * sine, sideways * np.cos(phi) - b * np.sin(phi)
        radial, speed2 = c * v1 + s * v2, (v * cosine) ** 2 + a * a + b * b
        arguments = np.broadcast_arrays(
            depth - speed2 / 2, height + speed2 / 2, r * r * np.maximum(speed2 - radial**2, 0)
        )
        # An area of the plane projects on that of the two free velocities by |k_i|, with i the solved axis. Then
        # the paper's three drift integrals add up to k_1 (k . grad f), and its two transverse ones to sin^2.
        weights = twin * twins * sine * radius2 * (2 / n_k) ** 2 * 2 * (np.pi / n_k) ** 2
        k_radial = c * cosine + s * sine * np.cos(phi)
        for df, fraction, mass in sphere.populations:
            f, f_E, f_S = (part.reshape(radial.shape) for part in df.jet(*map(np.ravel, arguments))[:3])
            slope = v * cosine * f_E + 2 * r * r * (v * cosine - radial * k_radial) * f_S
            total = mass * weights @ f.sum(axis=1)
            drift = (mass + test_mass) / 2 * cosine * weights @ slope.sum(axis=1)
            sums += fraction * np.array([drift, cosine**2 * total, sine**2 * total])
    return sums / np.pi  # the paper's A = 4 G^2 ln(Lambda), over Gamma


def deflections(
    sphere: Sphere, test_mass: float, r: FloatArray, vr: FloatArray, vt: FloatArray, n_k: int
) -> FloatArray:
    """<dv_par>, <dv_par^2> and <dv_perp^2> over Gamma, with shape (3, point)."""
    values = [_at_point(sphere, test_mass, r[i : i + 1], vr[i], vt[i], n_k) for i in range(len(r))]
    return np.reshape(values, (-1, 3)).T
