"""The `direct` method: the paper's midpoint rule over the relative velocity w = v - v', in spherical coordinates.

f is even in the azimuth, so half of the rule's nodes give the sum over all. B_pp is taken from the second
derivative of g across the orbit, which equals (dg/dvt) / vt and stays finite at vt = 0.
"""

import math

import numpy as np

from hpccat.models.sphere import Sphere
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.jit import kernel, summing_kernel
from hpccat.numerics.quadrature import gauss
from hpccat.scattering import theories

_BLOCK = 8192  # evaluations of f at a time, so that the arrays stay in the cache


@kernel
def _place(
    rays: FloatArray, r: float, depth: float, height: float, vr: float, vt: float, reach: FloatArray, points: FloatArray
) -> None:
    """Depth, height and L^2 of the field stars along each ray, between the ends of the bound region."""
    count = points.shape[2]
    for ray in range(len(rays)):
        along = vr * rays[ray, 0] + vt * rays[ray, 1]
        root = math.sqrt(max(along * along + 2 * depth, 0.0))
        start = max(along - root, 0.0)
        step = max(along + root - start, 0.0) / count
        reach[ray, 0], reach[ray, 1] = start, step
        t, p = rays[ray, 1], rays[ray, 2]
        depths, heights, momenta = points[0, ray], points[1, ray], points[2, ray]
        for k in range(count):
            w = start + step * (k + 0.5)
            gain = w * (w / 2 - along)
            depths[k], heights[k] = depth - gain, height + gain
            momenta[k] = r * r * ((vt - w * t) ** 2 + (w * p) ** 2)


@summing_kernel
def _gather(
    rays: FloatArray, reach: FloatArray, f: FloatArray, drift: float, diffusion: float, sums: FloatArray
) -> None:
    for ray in range(len(rays)):
        plain = weighted = 0.0
        values = f[ray]
        for k in range(len(values)):
            plain += values[k]
            weighted += values[k] * (k + 0.5)
        z, t, p, weight = rays[ray, 0], rays[ray, 1], rays[ray, 2], rays[ray, 3] * reach[ray, 1]
        A = -drift * weight * plain
        B = diffusion * weight * (reach[ray, 0] * plain + reach[ray, 1] * weighted)
        sums[0] += A * z
        sums[1] += A * t
        sums[2] += B * (1 - z * z)
        sums[3] -= B * z * t
        sums[4] += B * (1 - t * t)
        sums[5] += B * (1 - p * p)


class Direct:
    """The six numbers over Gamma, from n_k^3 nodes for each point."""

    def __init__(self, sphere: Sphere, theory: str, test_mass: float, n_k: int) -> None:
        self.sphere, self.theory, self.test_mass, self.n_k = sphere, theory, test_mass, n_k
        theta, phi = np.pi * (np.arange(n_k) + 0.5) / n_k, 2 * np.pi * (np.arange((n_k + 1) // 2) + 0.5) / n_k
        twins = np.where(np.arange(len(phi)) < n_k // 2, 2.0, 1.0)
        sine = np.sin(theta)[:, None]
        parts = (np.cos(theta)[:, None], sine * np.cos(phi), sine * np.sin(phi), sine * twins * 2 * (np.pi / n_k) ** 2)
        self._rays = np.stack(np.broadcast_arrays(*parts), axis=-1).reshape(-1, 4)

    def _anisotropic(self, r: float, depth: float, height: float, vr: float, vt: float) -> FloatArray:
        sums, kinetic, size = np.zeros(6), (vr * vr + vt * vt) / 2, max(_BLOCK // self.n_k, 1)
        points, reach = np.empty((3, size, self.n_k)), np.empty((size, 2))
        for start in range(0, len(self._rays), size):
            rays = self._rays[start : start + size]
            _place(rays, r, depth - kinetic, height + kinetic, vr, vt, reach, points)
            for df, fraction, mass in self.sphere.populations:
                f = np.ascontiguousarray(df(*points[:, : len(rays)]))
                _gather(rays, reach, f, fraction * (mass + self.test_mass), fraction * mass, sums)
        return sums

    def _isotropised(self, r: float, depth: float, height: float, vr: float, vt: float) -> FloatArray:
        """The one-dimensional integrals K_0, K_1 and K_3 of the locally isotropised background."""
        u = max(math.hypot(vr, vt) / math.sqrt(2 * depth), 1e-30)
        nodes, inside = (np.arange(self.n_k) + 0.5) / self.n_k, min(u, 1.0)
        slower, faster = inside * nodes, inside + (1 - inside) * nodes
        sine = np.sin(np.pi / 2 * gauss(self.n_k)[0])
        weights = np.pi / 2 * gauss(self.n_k)[1] * sine / self.n_k
        sums = np.zeros(3)
        for df, fraction, mass in self.sphere.populations:
            below, above = (
                x * (df.at_radius(r, depth, height, x[:, None] ** 2, sine**2) @ weights) for x in (slower, faster)
            )
            K0, (K1, K3) = (1 - inside) * above.sum(), (inside * below @ (slower / u) ** n for n in (1, 3))
            sums[0] -= fraction * (mass + self.test_mass) * 4 * np.pi * math.sqrt(2 * depth) * K1 / u
            sums[1] += fraction * mass * 16 * np.pi / 3 * depth * (K0 + K3)
            sums[2] += fraction * mass * 8 * np.pi / 3 * depth * (2 * K0 + 3 * K1 - K3)
        velocity, (drift, parallel, across) = (np.array(vr), np.array(vt)), sums
        return np.array(theories.from_velocity_frame(*velocity, drift, 0.0, parallel, 0.0, across, across))

    def local(self, r: FloatArray, vr: FloatArray, vt: FloatArray) -> theories.Local:
        integrate = self._isotropised if self.theory == theories.PSEUDO else self._anisotropic
        out = np.zeros((len(r), 6))
        for i, point in enumerate(zip(r, self.sphere.depth(r), self.sphere.potential.height(r), vr, vt, strict=True)):
            if point[1] > 0:
                out[i] = integrate(*point)
        local = theories.Local(*out.T)
        return local.symmetrised(vr, vt) if self.theory == theories.TEP else local
