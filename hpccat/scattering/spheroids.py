"""Osipkov-Merritt models, whose f is constant on spheroids in velocity space and ends abruptly on one of them.

Multipoles converge slowly on such an edge. The theory of homoeoids (Chandrasekhar 1969) gives the potentials as
single integrals instead. With f = g(m^2), m^2 = u_r^2 + u_t^2 / e, e = 1 / (1 + r^2 / r_a^2), and G' = -g,

    h = pi e int G(M) dtau / ((e + tau) sqrt(1 + tau)),         M = u_r^2 / (1 + tau) + u_t^2 / (e + tau),

and the potential g is the same with -(tau / 2) times the next integral of G. Both run over the tau >= 0 with M < 1.
The table is laid out in m rather than u, so that the edge is its boundary, which no orbit crosses.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from hpccat.models.separable import Separable, at_energy
from hpccat.numerics import splines
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.jit import summing_kernel
from hpccat.numerics.quadrature import chebyshev_nodes
from hpccat.orbits.kernels import whole_vectors
from hpccat.scattering import theories
from hpccat.scattering.field import Field, Resolution

_FASTEST = 300.0  # in escape speeds: faster stars get the leading term of this speed's coefficients
# The sums that the kernel makes. Subscripts s are derivatives in sin^2(theta), and C is such that B_va = dC/dtheta.
H_U, H_S, H_SS, B_VV, B_AA, B_PP, C_S, C_SS, P_S, P_SS, _SUMS = range(11)


@summing_kernel
def _integrate(
    f: Any,
    primitive: Any,
    depth: float,
    height: float,
    e: float,
    m: FloatArray,
    sine2: FloatArray,
    top: float,
    step: float,
    rule: FloatArray,
    out: FloatArray,
) -> None:
    """H_U is (dh/du) / u, H_S is (dh/ds) / u^2 and H_SS is (d2h/ds2) / u^2. P is B_vv."""
    for i in range(len(m)):
        # The trapezoid rule in ln(tau - start), from the scale of the distance to the edge up to `top`, with tails
        # that fall doubly exponentially.
        low = min(math.log(abs(1 - m[i] * m[i])), 0.0) - 1.5
        count = whole_vectors(int((top - low + 8) / step), rule.shape[1])
        spacing = (top - low + 8) / count
        for node in range(count):
            t = low - 4 + spacing * node
            below, above = math.exp(low - t), math.exp(t - top)
            rule[0, node] = math.exp(t - below + above)
            rule[1, node] = spacing * rule[0, node] * (1 + below + above)
        for j in range(len(sine2)):
            s, c = sine2[j], 1 - sine2[j]
            u2, start = m[i] * m[i] / (c + s / e), 0.0
            if m[i] > 1:  # the integrals start on the confocal spheroid through this point
                half, product = (u2 - 1 - e) / 2, e * (m[i] * m[i] - 1)
                root = math.sqrt(half * half + product)
                start = half + root if half > 0 else product / (root - half)
            near, far = c / (1 + start), s / (e + start)
            h_u = h_s = h_ss = b_vv = b_aa = b_pp = c_s = c_ss = p_s = p_ss = 0.0
            for node in range(count):
                gap = (e + start) * rule[0, node]
                tau = start + gap
                p, q = 1 / (1 + tau), 1 / (e + tau)
                alpha, delta = c * p + s * q, (1 - e) * p * q
                M, rest = u2 * alpha, max(1 - m[i] * m[i], 0.0) + u2 * gap * (near * p + far * q)
                g, g1, g2 = at_energy(f, depth * rest, height + depth * M)
                G = at_energy(primitive, depth * rest, height + depth * M)[0] * (1 / depth)
                g1, g2 = g1 * depth, g2 * depth * depth
                weight = math.pi * e * q * math.sqrt(p) * (e + start) * rule[1, node]
                h_u -= 2 * weight * g * alpha
                h_s -= weight * g * delta
                h_ss -= weight * g1 * u2 * delta * delta
                weight *= tau
                b_vv += weight * alpha * (G - 2 * M * g)
                b_aa += weight * ((s * p + c * q) * G - 2 * u2 * s * c * delta * delta * g)
                b_pp += weight * q * G
                c_s += weight * delta * (G - 2 * M * g) / 2
                c_ss -= weight * u2 * delta * delta * (3 * g + 2 * M * g1) / 2
                p_s += weight * delta * (G - M * (5 * g + 2 * M * g1))
                p_ss -= weight * u2 * delta * delta * (6 * g + M * (9 * g1 + 2 * M * g2))
            for index, total in enumerate((h_u, h_s, h_ss, b_vv, b_aa, b_pp, c_s, c_ss, p_s, p_ss)):
                out[i, j, index] = total


class _Reach(NamedTuple):
    """A `Stretch` that is linear, and goes up to `end`."""

    end: float
    knee: float = 1e12

    @property
    def span(self) -> float:
        return self.end / self.knee

    def value(self, t: FloatArray) -> FloatArray:
        return self.end * t


class Polynomials(NamedTuple):
    """Chebyshev's, in place of multipoles."""

    stretch: splines.Stretch
    size: int

    def at(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        values = chebyshev.chebvander(2 * y - 1, self.size - 1).T.astype(float)
        return values, np.zeros_like(values)


@lru_cache(maxsize=16)
def _primitive(df: Separable) -> Separable:
    return df.primitive()


@dataclass(frozen=True, eq=False)
class SpheroidalField(Field):
    """For a sphere whose populations are all Osipkov-Merritt's, with one anisotropy radius."""

    @staticmethod
    def suits(field: Field) -> bool:
        tilts = {p.df.tilt for p in field.sphere.populations}
        return field.directional and len(tilts) == 1 and 0.0 not in tilts

    @property
    def tilt(self) -> float:
        return self.sphere.populations[0].df.tilt

    def basis(self, resolution: Resolution) -> Any:
        return Polynomials(resolution.angle, resolution.multipoles)

    def speed_stretch(self, resolution: Resolution) -> Any:
        if not self.beyond:
            return resolution.speed
        return _Reach(math.sqrt(math.log(_FASTEST * math.sqrt(1 + 1 / resolution.angle.knee))))

    def mean_f(self, r: FloatArray, resolution: Resolution) -> FloatArray:
        return self.sphere.moments(r).density / self.sphere.depth(r) ** 1.5

    def solve(self, r: FloatArray, resolution: Resolution) -> tuple[FloatArray, list[theories.Lane]]:
        # Next to the edge the lanes go as half-integer powers of |1 - m|, and so are smooth in these coordinates.
        z = self.speed_stretch(resolution).value(splines.fit(resolution.speed_cells).points)
        m, (y, to_series) = (
            np.exp(z * z) if self.beyond else z * (2 - z),
            chebyshev_nodes(resolution.multipoles),
        )
        sine2, populations = resolution.angle.value(y), self.sphere.populations
        sums = np.zeros((len(populations), len(r), len(m), len(y), _SUMS))
        squeezes = 1 / (1 + 2 * self.tilt * r * r)
        for i, (depth, height, e) in enumerate(
            zip(self.sphere.depth(r), self.sphere.potential.height(r), squeezes, strict=True)
        ):
            top = math.log((1 + depth / height if self.sphere.cusped else 5) / e) + 1
            step = 2.2 / resolution.speed_order * (1 if self.sphere.potential.inner_slope < 1.6 else 0.7)
            for own, (df, *_) in zip(sums, populations, strict=True):
                assert isinstance(df, Separable)
                _integrate(
                    df.arguments,
                    _primitive(df).arguments,
                    depth,
                    height,
                    e,
                    m,
                    sine2,
                    top,
                    step,
                    np.empty((2, 1000)),
                    own[i],
                )
        field, drag = (
            np.moveaxis(np.tensordot([p.fraction * (mass or p.star_mass) for p in populations], sums, 1), -1, 0)
            for mass in (None, 1.0)
        )
        u2 = m[:, None] ** 2 / (1 - sine2 + sine2 / squeezes[:, None, None])
        lanes = self._lanes(field, self.test_mass * drag, u2, sine2) * (m[:, None] if self.beyond else 1)
        return m, [theories.Lane(lane @ to_series.T) for lane in lanes]

    def _lanes(self, field: FloatArray, drag: FloatArray, u2: FloatArray, s: FloatArray) -> FloatArray:
        A_v = field[H_U] + drag[H_U]
        if self.layout == theories.FULL:
            A_a = 2 * (field[H_S] + drag[H_S])
            return np.array([A_v, field[B_VV], field[B_AA], drag[H_U], A_a, 2 * field[C_S], field[B_PP], 2 * drag[H_S]])

        def laplacian(first: FloatArray, second: FloatArray) -> FloatArray:
            return (4 - 6 * s) * first + 4 * s * (1 - s) * second

        h, P, C = u2 * field[[H_S, H_SS]], field[[P_S, P_SS]], field[[C_S, C_SS]]
        derived = [
            -laplacian(drag[H_S], drag[H_SS]),
            P[0] / 2 - h[0],
            laplacian(*C) / 2,
            laplacian(*(3 * P / 4 - (h + C) / 2)),
        ]
        # Beyond the edge these integrals diverge, and all that they would multiply is f = 0.
        return np.array(
            [A_v, field[B_VV], (field[B_AA] + field[B_PP]) / 2, drag[H_U], *np.multiply(derived, not self.beyond)]
        )
