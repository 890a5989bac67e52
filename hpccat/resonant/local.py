"""The small scales, on which the cluster is homogeneous and stars move in straight lines.

The local Landau equation is an integral over wavevectors k, at the angle theta from the radius.
With the relative velocity u, and a weight w(k) that says which waves count,

    B_ij = 4 m' int d^3k / k^3  w  k_i k_j / k^2  int_(u . k = 0) d^2u f'
    a_i  = 2 m  int d^3k / k^3  w  k_i k_j / k^2  int_(u . k = 0) d^2u df'/dv'_j

If int w dk / k is ln(Lambda), this is `full-tensor`. Two other weights are needed here:

- The harmonics above l_max have k r sin(theta) > l_max + 1. They end where the momentum transfer
  matches Rutherford's, at k = 2 exp(-gamma) u^2 / (m + m'). So inside the integrals

      ln(Lambda) = ln[2 exp(-gamma) u^2 r sin(theta) / ((m + m') (l_max + 1))]

- Harmonic l has (k r)^2 = kappa^2 + (l + 1/2)^2, where kappa is the radial wavenumber in ln r. What
  `basis.py` has left out of it is

      int w dk / k  d(cos theta) = (l + 1/2) (1 - low_pass^2) d(kappa) / (k r)^3

The stars are summed along rays in u. Everything else is a weight on the directions of those rays.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from hpccat.models.sphere import Distribution, Population, Sphere
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.quadrature import gauss, tanh_sinh
from hpccat.orbits.orbits import Nodes, Orbits
from hpccat.resonant.expansion.basis import low_pass
from hpccat.resonant.expansion.scale import RadialScale, largest_wavenumber
from hpccat.resonant.landau import Coefficients, Harmonic
from hpccat.resonant.sizes import ResonantResolution
from hpccat.resonant.summation.field import JUST_INSIDE

# The trapezoid rule in asinh(kappa / (l + 1/2)). The step resolves the edge of `low_pass`.
_KAPPA_STEP = 0.16
_KAPPA = _KAPPA_STEP * (np.arange(64) + 0.5)
_ANGLES = 48  # for the integral of ln sin(theta)
_LEAST_WAVES = 1e-6  # k_max r: far outside, nothing is kept
_A_R, _A_T, _B_RR, _B_RT, _B_TT = range(5)


class _Rays(NamedTuple):
    """Unit directions with the shape (polar angle, azimuth): along r, t and p."""

    r: FloatArray
    t: FloatArray
    p: FloatArray


class _Directions:
    """A quadrature over rays in u, and how sums along them give the integrand over k as a series in
    sin^2(theta).

    A wavevector normal to a ray is cos(chi) e_polar + sin(chi) e_azimuth. Let G_polar and G_azimuth
    be the sums with either unit vector in place of k. Both are smooth in mu^2, with mu the ray's
    cosine. Around the rays that are normal to k, mu = sin(theta) cos(x), and the integrand is

        H(theta) = int dx [G_azimuth + cos^2(theta) (G_polar - G_azimuth) / (1 - mu^2)]
    """

    def __init__(self, polar: int, azimuths: int) -> None:
        mu = 2 * gauss(2 * polar)[0][:, None] - 1
        sine = np.sqrt(1 - mu * mu)
        phi = np.pi * (np.arange(azimuths) + 0.5) / azimuths  # the other half is its mirror image
        self.rays = _Rays(*np.broadcast_arrays(mu, sine * np.cos(phi), sine * np.sin(phi)))
        self.e_polar = _Rays(*np.broadcast_arrays(-sine, mu * np.cos(phi), mu * np.sin(phi)))
        self.e_azimuth = _Rays(*np.broadcast_arrays(0 * mu, -np.sin(phi), np.cos(phi)))

        self.terms = polar + 1
        x = np.pi * (np.arange(self.terms) + 0.5) / self.terms
        sine2 = (1 + np.cos(x)) / 2
        from_mu2 = np.linalg.pinv(self.series(mu[:, 0] ** 2)[:, :polar])
        around = self.series(np.outer(sine2, np.cos(x) ** 2))[..., :polar].mean(axis=1) @ from_mu2
        to_series = (2 * np.pi) ** 2 / azimuths * np.linalg.inv(self.series(sine2))
        self.from_polar = to_series @ ((1 - sine2[:, None]) * around / sine.T**2)
        self.from_azimuth = to_series @ around - self.from_polar

        # The integrals of each term over cos(theta), without and with the factor ln sin(theta).
        cosine, weights = tanh_sinh(_ANGLES)
        sine2 = (1 - cosine) * (1 + cosine)
        self.over_all = np.array([2 * weights, weights * np.log(sine2)]) @ self.series(sine2)

    def series(self, sine2: FloatArray) -> FloatArray:
        return chebyshev.chebvander(2 * sine2 - 1, self.terms - 1).astype(float)

    def integrand(self, f: FloatArray, gradient: _Rays) -> FloatArray:
        """Return H, as (..., row, term), from int u du of m' f' and of df'/dv' along each ray."""
        total = 0.0
        for e, matrix in ((self.e_polar, self.from_polar), (self.e_azimuth, self.from_azimuth)):
            along = e.r * gradient.r + e.t * gradient.t + e.p * gradient.p
            friction = [2 * e.r * along, 2 * e.t * along]
            diffusion = [4 * e.r * e.r * f, 4 * e.r * e.t * f, 4 * e.t * e.t * f]
            total += np.stack(friction + diffusion, axis=-3).sum(axis=-1) @ matrix.T
        return np.asarray(total)


_directions = cache(_Directions)


class _Chords(NamedTuple):
    """Where each ray v' = v + u is populated, and |dE/du| at both ends if they are a sphere's."""

    near: FloatArray
    far: FloatArray
    steepness: FloatArray

    @classmethod
    def of(cls, df: Distribution, nodes: Nodes, depth: FloatArray, rays: _Rays) -> "_Chords":
        """Intersect the rays with the ellipsoid vr'^2 + squeeze vt'^2 < 2 depth.

        That condition reads a u^2 + 2 b u + c < 0.
        """
        squeeze = 1 + 2 * df.kink_slope * nodes.r**2 if df.ends_at_kink else 1
        a = rays.r**2 + squeeze * (1 - rays.r**2)
        b = nodes.vr * rays.r + squeeze * nodes.vt * rays.t
        c = nodes.vr**2 + squeeze * nodes.vt**2 - 2 * depth * (1 - JUST_INSIDE)
        root = np.sqrt(np.maximum(b * b - a * c, 0))
        return cls(np.maximum((-b - root) / a, 0), np.maximum((-b + root) / a, 0), root)


def _along_rays(
    sphere: Sphere, population: Population, nodes: Nodes, rays: _Rays, count: int
) -> tuple[FloatArray, _Rays]:
    """Return int u du of m' f' and of df'/dv', as (without or with ln u^2, node, polar angle,
    azimuth).
    """
    df, fraction, mass = population
    nodes = Nodes(*(own.reshape(-1, 1, 1, 1) for own in nodes))
    rays = _Rays(*(own[..., None] for own in rays))
    depth = sphere.depth(nodes.r)
    near, far, steepness = _Chords.of(df, nodes, depth, rays)

    # Points crowd towards the singularities of ln u, and of df/dv at an edge. If f may end with a
    # step, whose gradient is a delta function, both ends are points too.
    t, dt = gauss(count)
    has_step = sphere.truncated and not df.ends_at_kink
    if has_step:
        t = np.r_[t, 0, 1]
        dt = np.r_[dt, 0, 0]
    u = near + (far - near) * np.sin(np.pi / 2 * t) ** 2
    du = (far - near) * np.pi / 2 * np.sin(np.pi * t) * dt

    radial = nodes.vr + u * rays.r
    tangential = nodes.vt + u * rays.t
    normal = u * rays.p
    across2 = tangential**2 + normal**2
    kinetic = (radial**2 + across2) / 2
    height = sphere.potential.height(nodes.r) + kinetic
    gradient = df.gradient(
        np.ravel(depth - kinetic), np.ravel(height), np.ravel(nodes.r**2 * across2)
    )
    f, f_E, f_S = (own.reshape(u.shape) for own in gradient)
    outward = du * f_E
    if has_step:
        outward[..., count:] = -f[..., count:] / np.where(steepness > 0, steepness, np.inf)
    across = outward + du * 2 * nodes.r**2 * f_S

    weights = fraction * np.array([u, u * 2 * np.log(np.where(u > 0, u, 1))])
    parts = du * mass * f, outward * radial, across * tangential, across * normal
    sums = [np.einsum("wijku,ijku->wijk", weights, part) for part in parts]
    return sums[0], _Rays(*sums[1:])


class LocalLandau:
    """The sums over the field stars along one valid orbit."""

    def __init__(self, sphere: Sphere, orbit: Orbits, sizes: ResonantResolution) -> None:
        self._orbit = orbit
        self._nodes = nodes = orbit.placed(orbit.counts(sizes.orbit_digits, False), False)
        self._directions = directions = _directions(sizes.rays, 2 * sizes.rays // 3)
        sums = [
            _along_rays(sphere, population, nodes, directions.rays, sizes.rays)
            for population in sphere.populations
        ]
        # (population, without or with ln u^2, node, row, term)
        self._integrands = np.array([directions.integrand(*own) for own in sums])

    def _averaged(self, local: FloatArray) -> FloatArray:
        """The `Coefficients`, from a and B with the shape (..., node, row)."""
        a_r, a_t, B_rr, B_rt, B_tt = np.moveaxis(local, -1, 0)
        _, r, vr, vt, time = self._nodes
        n_r = self._orbit.Jr_E * vr  # the gradient of Jr in velocity
        n_t = self._orbit.Jr_E * vt + self._orbit.Jr_L * r
        found = Coefficients(
            A_Jr=n_r * a_r + n_t * a_t,
            A_L=r * a_t,
            D_JrJr=n_r * n_r * B_rr + 2 * n_r * n_t * B_rt + n_t * n_t * B_tt,
            D_JrL=r * (n_r * B_rt + n_t * B_tt),
            D_LL=r * r * B_tt,
        )
        return np.stack([values @ time for values in found], axis=-1)

    def _left_out(self, waves: FloatArray, l: int) -> FloatArray:
        kappa = (l + 1 / 2) * np.sinh(_KAPPA)
        kr = (l + 1 / 2) * np.cosh(_KAPPA)
        weight = (2 * l + 1) * _KAPPA_STEP / kr**2 * (1 - low_pass(kr / waves[:, None]) ** 2)
        sine2 = l * (l + 1) / (kappa**2 + l * (l + 1))
        per_term = weight @ self._directions.series(sine2)
        local = np.einsum("pnrt,nt->nr", self._integrands[:, 0], per_term)
        if l == 0:  # the force is radial, which the series knows only nearly
            local[:, [_A_T, _B_RT, _B_TT]] = 0
        return local

    def left_out(self, scale: RadialScale, harmonics: list[Harmonic]) -> FloatArray:
        """The `Coefficients` of the waves that the basis does not keep, as (harmonic, row)."""
        r = self._nodes.r
        waves = np.maximum(r * largest_wavenumber(scale, r), _LEAST_WAVES)
        return self._averaged(np.array([self._left_out(waves, own.l) for own in harmonics]))

    def logarithms(self) -> FloatArray:
        """The `Coefficients` with ln(u^2 r sin(theta)) in the place of ln(Lambda); then those of
        each population with 1 in its place.
        """
        series, with_log = self._directions.over_all
        plain, with_speed = np.moveaxis(self._integrands @ series, 1, 0)
        with_angle = self._integrands[:, 0] @ with_log
        logarithmic = np.sum(with_speed + with_angle + self._nodes.x[:, None] * plain, axis=0)
        return self._averaged(np.array([logarithmic, *plain]))
