"""The field of an Osipkov-Merritt model, whose f ends abruptly on a spheroid in velocity space.

Multipoles converge slowly on such an edge, so the potentials come from `homoeoids.py` instead. The
table is laid out in the spheroidal speed

    m^2 = u_r^2 + u_t^2 / e        e = 1 / (1 + r^2 / r_a^2)

so that the edge, m = 1, is its boundary, which no orbit crosses.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from hpccat.models.separable import Separable
from hpccat.numerics import splines
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.quadrature import chebyshev_nodes
from hpccat.scattering import homoeoids, lanes
from hpccat.scattering.field import LINEAR, Field, Resolution
from hpccat.scattering.homoeoids import B_AA, B_PP, B_VV, C_S, C_SS, H_S, H_SS, H_U, P_S, P_SS
from hpccat.scattering.lanes import Lane

_FASTEST = 300.0  # in escape speeds: faster stars get the leading term of this speed's coefficients
_CORE_REACH = 5  # in a core, G is constant beyond tau = this over e
_STEP = 2.2  # in ln tau, times the `speed_order`: 4 gives seven digits, and 6 gives ten
_STEEP_CUSP = 1.6  # the g of a steeper cusp changes so quickly that the step must be shortened
_STEEP_STEP = 0.7


class _Reach(NamedTuple):
    """A `Stretch` that is linear, and goes up to `end`."""

    end: float
    knee: float = LINEAR.knee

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
        tilts = {population.df.tilt for population in field.sphere.populations}
        return field.directional and len(tilts) == 1 and 0.0 not in tilts

    @property
    def tilt(self) -> float:
        return self.sphere.populations[0].df.tilt

    def basis(self, resolution: Resolution) -> Any:
        return Polynomials(resolution.angle, resolution.multipoles)

    def speed_stretch(self, resolution: Resolution) -> Any:
        if not self.beyond:
            return resolution.speed
        largest_m = _FASTEST * math.sqrt(1 + 1 / resolution.angle.knee)
        return _Reach(math.sqrt(math.log(largest_m)))

    def mean_f(self, r: FloatArray, resolution: Resolution) -> FloatArray:
        return self.sphere.moments(r).density / self.sphere.depth(r) ** 1.5

    def _sums(
        self, df: Separable, r: FloatArray, m: FloatArray, sine2: FloatArray, order: int
    ) -> FloatArray:
        """The integrals of `homoeoids` for one population, with shape (radius, m, angle, sum)."""
        sphere = self.sphere
        step = _STEP / order * (1 if sphere.potential.inner_slope < _STEEP_CUSP else _STEEP_STEP)
        nodes, weights = np.empty((2, homoeoids.MOST_NODES))
        sums = np.zeros((len(r), len(m), len(sine2), homoeoids.SUMS))
        squeezes = 1 / (1 + 2 * self.tilt * r * r)
        places = zip(sphere.depth(r), sphere.potential.height(r), squeezes, strict=True)
        for out, (depth, height, e) in zip(sums, places, strict=True):
            reach = 1 + depth / height if sphere.cusped else _CORE_REACH
            rule = homoeoids.Rule(math.log(reach / e) + 1, step, nodes, weights)
            f = homoeoids.Spheroids(df.spline, _primitive(df).spline, depth, height, e)
            homoeoids.integrate(f, rule, m, sine2, out)
        return sums

    def solve(self, r: FloatArray, resolution: Resolution) -> tuple[FloatArray, list[Lane]]:
        # Next to the edge the lanes go as half-integer powers of |1 - m|, and so are smooth in z.
        z = self.speed_stretch(resolution).value(splines.fit(resolution.speed_cells).points)
        m = np.exp(z * z) if self.beyond else z * (2 - z)
        y, to_series = chebyshev_nodes(resolution.multipoles)
        sine2 = resolution.angle.value(y)

        field: Any = 0.0
        plain: Any = 0.0
        for df, fraction, star_mass in self.sphere.populations:
            assert isinstance(df, Separable)
            sums = np.moveaxis(self._sums(df, r, m, sine2, resolution.speed_order), -1, 0)
            field += fraction * star_mass * sums
            plain += fraction * sums
        drag = self.test_mass * plain

        if self.is_tensor:
            found = self._tensor_lanes(field, drag)
        else:
            squeezes = 1 / (1 + 2 * self.tilt * r * r)
            u2 = m[:, None] ** 2 / (1 - sine2 + sine2 / squeezes[:, None, None])
            found = self._axial_lanes(field, drag, u2, sine2)
        factor = m[:, None] if self.beyond else 1
        return m, [Lane(Y=(found[index] * factor) @ to_series.T) for index in sorted(found)]

    def _tensor_lanes(self, field: FloatArray, drag: FloatArray) -> dict[int, FloatArray]:
        return {
            lanes.A_V: field[H_U] + drag[H_U],
            lanes.B_VV: field[B_VV],
            lanes.B_AA: field[B_AA],
            lanes.FRICTION: drag[H_U],
            lanes.A_A: 2 * (field[H_S] + drag[H_S]),
            lanes.B_VA: 2 * field[C_S],
            lanes.B_PP: field[B_PP],
            lanes.FRICTION_A: 2 * drag[H_S],
        }

    def _axial_lanes(
        self, field: FloatArray, drag: FloatArray, u2: FloatArray, s: FloatArray
    ) -> dict[int, FloatArray]:
        def laplacian(first: FloatArray, second: FloatArray) -> FloatArray:
            """In angle, from the first two derivatives in s = sin^2(theta)."""
            return (4 - 6 * s) * first + 4 * s * (1 - s) * second

        h = u2 * field[[H_S, H_SS]]
        P = field[[P_S, P_SS]]
        C = field[[C_S, C_SS]]
        # Beyond the edge the last four diverge, and all that they would multiply is f = 0.
        inside = not self.beyond
        return {
            lanes.A_V: field[H_U] + drag[H_U],
            lanes.B_VV: field[B_VV],
            lanes.B_AA: (field[B_AA] + field[B_PP]) / 2,
            lanes.FRICTION: drag[H_U],
            lanes.DIVERGENCE: inside * -laplacian(drag[H_S], drag[H_SS]),
            lanes.SINGULAR_A: inside * (P[0] / 2 - h[0]),
            lanes.SINGULAR_V: inside * laplacian(*C) / 2,
            lanes.SINGULAR_DIVERGENCE: inside * laplacian(*(3 * P / 4 - (h + C) / 2)),
        }
