"""A smooth density through tabulated values, with the two derivatives that Eddington's formula needs.

ln rho is a least-squares quintic spline. Cross-validation sets its number of knots, so the rounding or noise of a
table is not differentiated. A core is fitted as an even function of r, and a power law continues the other ends.
"""

import math
from collections.abc import Callable
from decimal import Decimal

import numpy as np
from scipy.interpolate import BSpline, make_lsq_spline

from hpccat.errors import InputError
from hpccat.models.inversion import Anisotropy, invert
from hpccat.models.separable import EnergyGrid, Separable
from hpccat.models.sphere import Sphere
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.quadrature import composite_gauss, gauss
from hpccat.orbits.potential import X_MAX, X_MIN

MIN_ROWS = 10


def rounding(r: FloatArray, values: FloatArray) -> FloatArray:
    """The rms error of each value, if the table was printed with a fixed number of digits or of decimals."""
    written = [Decimal(repr(value)).normalize() for value in values.tolist() if value]
    digits = max((len(number.as_tuple().digits) for number in written), default=17)
    last = min((int(number.as_tuple().exponent) for number in written), default=0)
    step_r, step = (10.0 ** (np.floor(np.log10(np.maximum(part, 1e-280))) - digits + 1) for part in (r, values))
    return np.hypot(np.maximum(step, 10.0**last), step_r * np.gradient(values, r)) / math.sqrt(12)


def _best_spline(x: FloatArray, y: FloatArray, weights: FloatArray) -> tuple[float, BSpline]:
    """The spline with evenly spaced knots that has the best cross-validation score, and that score."""
    best: tuple[float, BSpline] | None = None
    for count in np.unique(np.geomspace(2, 600, 22).astype(int)):
        rows = np.unique(np.clip(np.searchsorted(x, np.linspace(x[0], x[-1], count + 1)[1:-1]), 3, len(x) - 4))
        if x[0] == -x[-1]:  # mirrored data: the knots must be too, or an odd term would spoil the centre
            rows = rows[x[rows] > x[-1] / (2 * count)]
            rows = np.r_[len(x) - 1 - rows[::-1], rows]
        if best and len(rows) + 6 > 0.8 * len(x):
            break
        spline = make_lsq_spline(x, y, np.r_[[x[0]] * 6, x[rows], [x[-1]] * 6], 5, weights)
        score = float(np.linalg.norm(weights * (spline(x) - y))) * math.sqrt(len(x)) / max(len(x) - len(rows) - 6, 1)
        if best is None or score < 0.9 * best[0]:
            best = score, spline
        if score < 1.2:  # as close as the rounding allows
            break
    assert best is not None
    return best


def find_edge(r: FloatArray, density: FloatArray, beyond: float, before: float) -> float:
    """Where a density ends, between `beyond` and `before`; infinity if it just keeps falling.

    A table that stops on a very steep slope is about to end. The edge is the one that makes its last rows smoothest.
    """
    if before == math.inf:
        if math.log(density[-1] / density[-2]) > -15 * math.log(r[-1] / r[-2]):
            return math.inf
        before = 2 * beyond
    r, density = r[-10:], density[-10:]
    edges = beyond + (before - beyond) * np.geomspace(1e-6, 1, 200)

    def roughness(edge: float) -> float:
        x = np.log((edge - r) / (edge - r[0]))
        basis = np.c_[np.vander(r / r[-1] - 1, 5), x]
        return float(np.linalg.norm(basis @ np.linalg.lstsq(basis, np.log(density))[0] - np.log(density)))

    for _ in range(4):
        best = int(np.argmin([roughness(edge) for edge in edges]))
        edge, edges = edges[best], np.linspace(edges[max(best - 1, 0)], edges[min(best + 1, len(edges) - 1)], 21)
    return float(edge)


class SmoothDensity:
    """The fit to positive densities at increasing radii, which end at `edge`. `noise` is their relative error."""

    def __init__(self, r: FloatArray, density: FloatArray, noise: FloatArray, edge: float = math.inf) -> None:
        self.edge, log_density, weights = edge, np.log(density), 1 / np.maximum(noise, 1e-11)
        w, off_centre = self._unfolded(r), r > 0
        score, self._spline = _best_spline(np.log(w[off_centre]), log_density[off_centre], weights[off_centre])
        self.core, self._range = 0.0, np.log(w[off_centre][[0, -1]])
        if r[0] == 0 or self._spline(self._range[0], 1) > -0.3:
            core = w[max(int(np.argmax(density < density[0] / 2)), 1)]
            x, y, weight = (
                np.r_[sign * part[off_centre][::-1], part]
                for sign, part in ((-1, np.arcsinh(w / core)), (1, log_density), (1, weights))
            )
            even_score, spline = _best_spline(x, y, weight)
            if even_score < 30 * max(score, 1) or np.std(spline(x) - y) < 1e-6:
                self.core, self._spline, self._range = core, spline, x[[0, -1]]
        self._edges = np.exp(np.arange(X_MIN - 1, min(X_MAX + 1, math.log(edge)), 0.05))
        self._check_slopes()
        nodes, steps = composite_gauss(self._edges, 6)
        shells = (4 * np.pi * nodes**2 * steps * self(nodes)).reshape(-1, 6).sum(axis=1)
        self._masses = np.cumsum(np.r_[0, shells])
        self.mass = float(self.enclosed_mass(np.array([1e100]))[0])

    def _check_slopes(self) -> None:
        inner, outer = (float(self._spline(x, 1)) for x in self._range)
        if not self.core and inner < -1.99:
            raise InputError(f"the density rises inwards as r^{inner:.2f}: the potential would diverge at the centre")
        if self.edge == math.inf and outer > -3.2:
            raise InputError(
                f"the density ends on a slope of r^{outer:.2f}, too shallow for a finite mass: "
                "extend the table to where it falls faster than r^-3.2, or to zero"
            )

    def _unfolded(self, r: FloatArray) -> FloatArray:
        """A radius that goes to infinity at the edge."""
        return r / np.sqrt(np.maximum(1 - (r / self.edge) ** 2, 1e-30))

    def logarithm(self, r: FloatArray, derivatives: bool = True) -> list[FloatArray]:
        """ln rho, and its first two derivatives in ln r."""
        w = self._unfolded(np.maximum(r, 1e-100))
        x = np.arcsinh(w / self.core) if self.core else np.log(w)
        inside = np.clip(x, *self._range)
        first = self._spline(inside, 1)
        value = self._spline(inside) + first * (x - inside)
        if not derivatives:
            return [value]
        second = np.where(x == inside, self._spline(inside, 2), 0.0)
        if self.core:  # from x to ln w
            slope = np.tanh(x)
            first, second = first * slope, second * slope**2 + first * slope * (1 - slope**2)
        slope = (w / np.maximum(r, 1e-100)) ** 2
        return [value, first * slope, second * slope**2 + 2 * first * slope * (slope - 1)]

    def __call__(self, r: FloatArray) -> FloatArray:
        return np.where(r < self.edge, np.exp(self.logarithm(r, derivatives=False)[0]), 0.0)

    def enclosed_mass(self, r: FloatArray) -> FloatArray:
        r = np.minimum(r, self.edge if self.edge < math.inf else self._edges[-1])
        cell = np.maximum(np.searchsorted(self._edges, r) - 1, 0)
        width, (nodes, weights) = np.maximum(r - self._edges[cell], 0), gauss(6)
        radii = self._edges[cell][..., None] + width[..., None] * nodes
        inmost = self._edges[:1]
        value, slope, _ = self.logarithm(inmost)
        centre = 4 * np.pi * np.exp(value[0]) * np.minimum(r, inmost[0]) ** 3 / (3 + slope[0])
        return centre + self._masses[cell] + width * ((4 * np.pi * radii**2 * self(radii)) @ weights)


def from_shells(r: FloatArray, mass: FloatArray, rounded: FloatArray) -> SmoothDensity:
    """The density whose shells between the radii r hold the increments of `mass`, whose errors are `rounded`."""
    shells, (nodes, weights) = np.diff(mass), gauss(8)
    radii = r[:-1, None] + np.diff(r)[:, None] * nodes
    volumes = 4 * np.pi * radii**2 * np.diff(r)[:, None] * weights
    middle, values = (r[:-1] + r[1:]) / 2, shells / volumes.sum(axis=1)
    noise = np.hypot(rounded[1:], rounded[:-1]) / shells
    for _ in range(8):
        edge = find_edge(middle, values, r[-1] - 0.3 * (r[-1] - r[-2]), math.inf)
        density = SmoothDensity(middle, values, noise, edge)
        values = density(middle) * shells / np.sum(volumes * density(radii), axis=1)
    return density


def distribution(
    log_density: Callable[[FloatArray], list[FloatArray]], cored: bool, host: Sphere, anisotropy: Anisotropy
) -> Separable:
    """The distribution function of a density, given as by `SmoothDensity.logarithm`, in the potential of `host`."""
    well = host.edge_energy - host.potential.centre
    truncated = host.edge_radius < math.inf

    def radius(depth: FloatArray, height: FloatArray) -> FloatArray:
        depth = np.maximum(depth, well * (1e-10 if truncated else 1e-18))
        height = np.maximum(height, 1e-7 * well if cored else 0)
        return host.potential.radius(host.edge_energy - depth, height)

    def derivative(depth: FloatArray, height: FloatArray, _: int) -> tuple[FloatArray, FloatArray]:
        r = radius(depth, height)
        (value, first, second), beta = log_density(r), anisotropy(r)
        first, second = first + 2 * beta, second + 4 * beta * (1 - beta)
        speed2 = host.potential.circular_speed2(r)
        bend = 4 * np.pi * r * r * host.density(r) / speed2 - 1
        return value + np.log1p((r / anisotropy.radius) ** 2) - 2 * np.log(speed2), first * (first - bend) + second

    lowest = max(math.ceil(math.log(float(host.potential.height(np.exp(X_MIN + 4))) / well)), -24 if cored else -40)
    return invert(derivative, EnergyGrid(well, lowest, 12.0 if truncated else 24.0), anisotropy, radius)
