"""Dejonghe's (1987) anisotropic Plummer spheres, for -64 <= q <= 2.

With A = -E and B = L^2 / 2, and apart from constants,

    f = A^(7/2 - q) 2F1(q/2, q - 7/2; 1; B/A)                          for B <= A,
    f = A^(7/2 - q/2) B^(-q/2) 2F1(q/2, q/2; (9 - q)/2; A/B)           for B >= A.
"""

import math
from functools import cached_property, partial

import numpy as np

from hpccat.checks import number
from hpccat.models.model import Model
from hpccat.models.sphere import Distribution, Jet, Population, Sphere
from hpccat.numerics import hypergeometric, simd
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.jit import kernel


@kernel
def _dejonghe(q: float, tables: FloatArray, depth: FloatArray, L2: FloatArray, out: FloatArray) -> None:
    for i in range(len(out)):
        A, B = max(depth[i], 1e-300), L2[i] / 2
        out[i] = simd.exp((3.5 - q / 2) * simd.log(A) - q / 2 * simd.log(max(A, B)))
    for i in range(len(out)):
        A, B = depth[i], L2[i] / 2
        series = hypergeometric.look_up(tables, int(B > A), min(A, B) / abs(A - B))
        out[i] = out[i] * series if min(A, series) > 0 else 0.0


@kernel
def _isotropic(constant: float, depth: FloatArray, out: FloatArray) -> None:
    for i in range(len(out)):
        A = max(depth[i], 0.0)
        out[i] = constant * A * A * A * math.sqrt(A)


@kernel
def _series(tables: FloatArray, A: FloatArray, B: FloatArray, out: FloatArray) -> None:
    for i in range(len(out)):
        out[i] = hypergeometric.look_up(tables, int(B[i] > A[i]), min(A[i], B[i]) / abs(A[i] - B[i]))


class Dejonghe(Distribution):
    def __init__(self, q: float) -> None:
        self.q, self.isotropic = q, q == 0
        # Across B = A, f has 9/2 - 3q/2 derivatives. A plain grid can follow three and a half.
        self.seam = 0.5 if q > 2 / 3 else 0.0
        common = 3 * math.gamma(6 - q) / (2 * (2 * math.pi) ** 2.5)
        outer = 0.0 if q == 2 else common / (math.gamma(1 - q / 2) * math.gamma(4.5 - q / 2))
        # The constant and the parameters of 2F1 in each branch.
        self.branches = ((common / math.gamma(4.5 - q), q / 2, q - 3.5, 1.0), (outer, q / 2, q / 2, 4.5 - q / 2))

    def _tabulate(self, order: int) -> FloatArray:
        """Both branches' 2F1 with their constants, differentiated `order` times."""
        tables = []
        for constant, a, b, c in self.branches:
            factor = constant * math.prod((a + n) * (b + n) / (c + n) for n in range(order))
            tables.append(factor * hypergeometric.tabulate(a + order, b + order, c + order))
        return np.array(tables).ravel()

    @cached_property
    def tables(self) -> list[FloatArray]:
        return [self._tabulate(order) for order in range(3)]

    def __call__(self, depth: FloatArray, height: FloatArray, L2: FloatArray) -> FloatArray:
        out = np.empty(np.broadcast_shapes(np.shape(depth), np.shape(L2)))
        depth, L2 = (np.ravel(x if np.shape(x) == out.shape else np.full(out.shape, x)) for x in (depth, L2))
        if self.isotropic:
            _isotropic(self.branches[0][0], depth, out.reshape(-1))
        else:
            _dejonghe(self.q, self.tables[0], depth, L2, out.reshape(-1))
        return out

    def largest_L2(self, depth: FloatArray) -> FloatArray:
        return 2 * depth if self.q == 2 else super().largest_L2(depth)

    def jet(self, depth: FloatArray, height: FloatArray, L2: FloatArray) -> Jet:
        q, A, B = self.q, np.maximum(depth, 1e-100), L2 / 2
        F, dF, ddF = series = np.empty((3, len(A)))
        for table, out in zip(self.tables, series, strict=True):
            _series(table, A, B, out)
        outer, large = B > A, np.maximum(A, B)
        z, power = np.minimum(A, B) / large, np.where(outer, -q / 2, 3.5 - q)
        # Derivatives of large^power F(small / large) in its two arguments, over large^power.
        s, l = dF / large, (power * F - z * dF) / large
        ss, sl = ddF / large**2, ((power - 1) * dF - z * ddF) / large**2
        ll = (power * (power - 1) * F - 2 * (power - 1) * z * dF + z * z * ddF) / large**2
        n = (3.5 - q / 2) / A  # the outer branch has a further power of A
        f_A, f_B = np.where(outer, s + n * F, l), np.where(outer, l, s)
        f_AA = np.where(outer, ss + 2 * n * s + n * (n - 1 / A) * F, ll)
        f_AB, f_BB = np.where(outer, sl + n * l, sl), np.where(outer, ll, ss)
        factor = np.where(depth > 0, np.exp((3.5 - q / 2) * np.log(A) - q / 2 * np.log(large)), 0.0)
        return Jet(*(factor * term for term in (np.maximum(F, 0), -f_A, f_B / 2, f_AA, -f_AB / 2, f_BB / 4)))


class Plummer(Model):
    """The Plummer sphere, with beta = (q/2) r^2 / (b^2 + r^2): radial for q > 0, tangential for q < 0."""

    def __init__(self, q: float = 0.0, mass: float = 1.0, scale: float = 1.0, G: float = 1.0) -> None:
        self.q = number("q", q, -64, 2) + 0.0
        sphere = Sphere(
            (Population(Dejonghe(self.q)),), _enclosed_mass, _density, beta=partial(_beta, self.q), phi=_potential
        )
        super().__init__(sphere, {"model": "plummer", "q": self.q}, mass, scale, G)


def _beta(q: float, r: FloatArray) -> FloatArray:
    return q / 2 * r * r / (1 + r * r)


def _enclosed_mass(r: FloatArray) -> FloatArray:
    return (r / np.hypot(1, r)) ** 3


def _density(r: FloatArray) -> FloatArray:
    return 3 / (4 * np.pi) * (1 + r * r) ** -2.5


def _potential(r: FloatArray) -> FloatArray:
    return -1 / np.hypot(1, r)
