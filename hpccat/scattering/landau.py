"""The paper's four-dimensional Landau form of the local deflections, as a cross-check of the Rosenbluth form.

Axis 1 is along the star's velocity. With k the direction (theta, phi) of the wave vector, the i-th integral solves
the resonance k . (v - v') = 0 for v'_i, and runs over the other two components of v' and over k:

    <dv_par>    = (A / 2) (m + m_b) sum_i int k_1 sgn(k_i) df/dv'_i
    <dv_par^2>  = A m_b int |k_1| f        <dv_perp^2> = A m_b sum_{i = 2, 3} int |k_i| f        A = 4 G^2 ln(Lambda)
"""

import itertools

import numpy as np

from hpccat.models.sphere import Sphere
from hpccat.numerics.arrays import FloatArray
from hpccat.scattering.theories import direction


def _at_point(sphere: Sphere, test_mass: float, r: FloatArray, vr: float, vt: float, n_k: int) -> FloatArray:
    depth, height = sphere.depth(r)[0], sphere.potential.height(r)[0]
    v, outward = np.hypot(vr, vt), np.array([*direction(np.array(vr), np.array(vt)), 0.0])
    midpoints, sums = (np.arange(n_k) + 0.5) / n_k, np.zeros(3)
    free = np.sqrt(2 * depth) * np.reshape(np.meshgrid(2 * midpoints - 1, 2 * midpoints - 1), (2, -1))
    room = 2 * depth - np.sum(free**2, axis=0)  # for the square of the third component, if the star is to be bound
    # The integrands are even in phi, so half of its midpoints give the sum over all.
    phi = 2 * np.pi * midpoints[: (n_k + 1) // 2]
    steps = np.where(np.arange(len(phi)) < n_k // 2, 2, 1) * 2 * np.pi**2 * 8 * depth / n_k**4
    for theta, i in itertools.product(np.pi * midpoints, range(3)):
        k = np.array([np.full(len(phi), np.cos(theta)), np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi)])
        solved = (k[0, :, None] * v - np.delete(k, i, axis=0).T @ free) / k[i, :, None]
        row, column = np.nonzero(solved**2 < room)
        velocity = np.insert(free[:, column], i, solved[row, column], axis=0)
        speed2, radial, weights = np.sum(velocity**2, axis=0), outward @ velocity, np.sin(theta) * steps[row]
        for df, fraction, mass in sphere.populations:
            f = df.jet(depth - speed2 / 2, height + speed2 / 2, r * r * np.maximum(speed2 - radial**2, 0))
            slope = velocity[i] * f.E + 2 * r * r * (velocity[i] - radial * outward[i]) * f.S
            sums[0] += fraction * (mass + test_mass) / 2 * weights @ (k[0, row] * np.sign(k[i, row]) * slope)
            sums[1 + (i > 0)] += fraction * mass * weights @ (np.abs(k[i, row]) * f.f)
    return sums / np.pi  # A over Gamma


def deflections(
    sphere: Sphere, test_mass: float, r: FloatArray, vr: FloatArray, vt: FloatArray, n_k: int
) -> FloatArray:
    """<dv_par>, <dv_par^2> and <dv_perp^2> over Gamma, with shape (3, point)."""
    values = [_at_point(sphere, test_mass, r[i : i + 1], vr[i], vt[i], n_k) for i in range(len(r))]
    return np.reshape(values, (-1, 3)).T
