"""Choose the resolution of a range of radii from a tolerance, by trial solutions at its two ends."""

import math

import numpy as np
from numpy.polynomial import chebyshev

from hpccat.numerics import splines
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.quadrature import chebyshev_nodes
from hpccat.numerics.splines import Stretch
from hpccat.scattering import theories
from hpccat.scattering.field import LINEAR, Field, Resolution, angular_functions, synthesise

_RATE_SLACK = 30.0  # for the lanes that enter only dF/dt, as one averaged term among several
_MARGIN = 0.05  # several errors add up, and the drifts are differences of larger terms
_MAX_CELLS = 1.8e6
_LADDER = (4, 6, 8, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128, 160, 192, 256, 320, 384, 512)


def _rung(needed: float, limit: float) -> int:
    """Sizes come from a short list, so that panels share their matrices."""
    return next((size for size in _LADDER if size >= min(needed, limit)), _LADDER[-1])


def stretches(field: Field, r: FloatArray, tolerance: float) -> tuple[Stretch, Stretch, FloatArray]:
    """The stretches of speed and angle that follow f, and the typical speed at each radius."""
    sphere = field.sphere
    slowest = (
        min(0.02, 0.1 * math.sqrt(np.min(sphere.potential.height(r) / sphere.depth(r)))) if sphere.cusped else 0.02
    )
    u = np.geomspace(slowest, 0.97, int(-5 * math.log(slowest)))
    sine2 = np.exp2(-2.0 * np.arange(1 if sphere.isotropic or field.tilt else 24) - 200 * bool(field.tilt))
    f = np.sum(field.sample(r, u * u, sine2, np.eye(len(sine2))), axis=0)
    f = np.maximum(f, 1e-300)
    shells = (f @ sine2) * u**2
    typical = (shells @ u) / shells.sum(axis=1)
    knee = typical.min() if typical.min() < 0.3 else math.inf
    angle = LINEAR
    if field.tilt:
        # In sin^2, a spheroid is as narrow as the square of its axis ratio, and its tip as the fourth power.
        narrowness = (1 + 2 * field.tilt * r[-1] ** 2) ** (1 if field.beyond else 2) - 1
        angle, knee = Stretch(1 / np.clip(narrowness, 1e-12, 1e12)), knee / 2
    elif not sphere.isotropic:
        # The narrowest angle at which f still changes, and holds enough stars to matter.
        profile = np.einsum("rua,u->ra", f, u**3)
        change = np.abs(np.diff(profile))
        share = change * sine2[:-1] / (profile @ sine2)[:, None]
        matters = ((share > 3 * tolerance) & (change > 0.25 * np.maximum(profile[:, 1:], profile[:, :-1]))).any(axis=0)
        narrowest = sine2[:-1][matters].min(initial=1.0)
        if narrowest < 0.2:
            angle = Stretch(max(narrowest, 1e-10))
            knee = min(knee, 2 * math.sqrt(angle.knee) * typical.min())
        if any(population.df.axis_beta > 0 for population in sphere.populations):
            angle, knee = Stretch(max(tolerance / 100, 1e-10)), typical.min() / 300  # f is softened at the knee
    return LINEAR if knee > 0.3 else Stretch(2.0 ** round(math.log2(knee))), angle, typical


def _scales(field: Field, values: FloatArray, u: FloatArray, typical: FloatArray) -> FloatArray:
    """What an error in each lane is measured against: its own size, or where that vanishes the size of B_vv."""
    size = np.abs(values)
    diffusion = size[theories.B_VV] + 0.01 * field.beyond * size[theories.B_AA]
    drift = diffusion / (u[:, None] ** 2 + typical[:, None, None] ** 2)
    if field.layout == theories.FULL:
        return size + np.array([drift, diffusion, diffusion, drift, drift, diffusion, diffusion, drift])
    scales = size + np.array([drift, diffusion, diffusion, drift, drift, diffusion, diffusion, diffusion])
    scales[theories.DIVERGENCE :] *= _RATE_SLACK
    return scales


class _Trial:
    """The lanes at some radii, with shape (lane, radius, speed, angle), and the scale of each."""

    def __init__(self, field: Field, r: FloatArray, resolution: Resolution, typical: FloatArray) -> None:
        self.y, self.to_series = chebyshev_nodes(resolution.multipoles)
        u, lanes = field.solve(r, resolution)
        self.values = synthesise(lanes, angular_functions(field.basis(resolution), tuple(self.y)))
        self.scales = _scales(field, self.values, u, typical) + 1e-300
        sine = np.sqrt(resolution.angle.value(self.y)) if field.directional else np.ones(1)
        if resolution.angle.knee < (1e-4 if field.tilt else 0.01):
            # A star this close to the axis is on its way to the centre, where most of its scattering happens.
            self.scales /= np.clip(np.minimum(u / typical[:, None], 1)[..., None] * sine, 0.001, 0.3) / 0.3
        if field.layout == theories.FULL:  # these lanes are used with a factor sin(theta)
            self.scales[[theories.A_A, theories.B_VA, theories.FRICTION_A]] /= np.maximum(sine, 0.03)
        if field.beyond and field.tilt:  # what is sharp here, past the tip, few bound orbits come near
            self.scales *= 20 + 20 * (u[:, None] ** 2 / (4 + 8 * field.tilt * (r[:, None, None] * sine) ** 2)) ** 2
        if not field.sphere.smooth_in_L2:  # f is singular at vt = 0, and no table can follow it all the way
            self.scales[:, :, splines.fit(resolution.speed_cells).points < 0.25] *= 1e6
            self.scales[..., self.y < 0.25] *= 1e6 if field.directional else 1


def _size(errors: FloatArray) -> FloatArray:
    """The size of errors over their last two axes, in the worst lane.

    A 4-norm: near the largest error where all is smooth, while a kink, which an orbit average dilutes, counts less.
    """
    squares = np.minimum(np.abs(errors), 1e3) ** 2
    return np.max(np.mean(squares * squares, axis=(-2, -1)), axis=0) ** 0.25


def _angle_sizes(trial: _Trial, goal: float, effort: float) -> tuple[int, int]:
    """The number of multipoles, and of cells in angle."""
    series, scales, most = trial.values[:, :, ::3] @ trial.to_series.T, trial.scales[:, :, ::3], len(trial.y)
    tail = _size(np.moveaxis(series * np.mean(1 / scales, axis=-1, keepdims=True), -1, 1))
    count = _rung(np.flatnonzero(tail > goal / 2).max(initial=0) + 2, most)
    if (excess := tail[-most // 7 :].max() / (4 * goal)) > 1:  # a kink, whose series decays as a power
        count = _rung(most * excess**0.25, 96)
    cells, limit = 4, 48 * effort
    while cells < limit:
        fit = splines.fit(cells)
        polynomials = chebyshev.chebvander(2 * fit.points - 1, most - 1)
        missed = series @ (fit.evaluate @ (fit.solve @ polynomials) - polynomials).T
        error = _size(missed / scales[..., np.minimum(np.searchsorted(trial.y, fit.points), most - 1)]).max()
        if (needed := _rung(cells * (error / goal) ** (1 / 6), limit)) <= cells:
            break
        cells = needed
    return count, max(cells, count if count > most else 0)


def _radii(field: Field, ends: FloatArray, resolution: Resolution, typical: FloatArray, goal: float, limit: int) -> int:
    """The number of radii, from the decay of a Chebyshev series in ln r on a coarse grid."""
    count = 2 * resolution.radii
    positions, to_series = chebyshev_nodes(count)
    r = ends[0] * (ends[1] / ends[0]) ** positions
    coarse = resolution._replace(
        speed_cells=min(resolution.speed_cells, _rung(16 + 4 * resolution.speed.span, math.inf)),
        multipoles=min(resolution.multipoles, 4 if field.tilt else 12),
    )
    trial = _Trial(field, r, coarse, typical[0] * (typical[1] / typical[0]) ** positions)
    depth = field.sphere.depth(r)
    trend = (depth / depth[0]) ** field.depth_power(ends, resolution)
    values, scales = (part[:, :, ::3] / trend[:, None, None] for part in (trial.values, trial.scales))
    series = np.einsum("nr,lrua->lnua", to_series, values, optimize=True)
    tail = _size(series / scales.min(axis=1, keepdims=True))
    tail = np.maximum.accumulate(tail[::-1])[::-1] + 1e-300
    half, last = count // 2, count - 3
    if tail[last] < goal:
        return int(np.argmax(tail < goal)) + 2
    order = max(math.log(tail[half] / tail[last]) / math.log(last / half), 3.0)
    return int(min(last * (tail[last] / goal) ** (1 / order), limit))


def choose(field: Field, ends: FloatArray, tolerance: float) -> Resolution:
    """The resolution between two radii. Sizes are capped, so a kink in f can keep the error above the tolerance."""
    speed, angle, typical = stretches(field, ends, tolerance)
    digits, goal = -math.log10(tolerance), _MARGIN * tolerance
    effort = max(digits - 2, 1) / 3  # 1 at the default tolerance
    most = _rung((5 + 4 * angle.span) * effort if field.tilt else 40 * effort, 80)
    limit = (80 + 12 * speed.span) * effort * (1 if field.directional else 3)
    resolution = Resolution(
        speed=speed,
        angle=angle,
        speed_cells=_rung((20 + 6 * speed.span) * effort, limit),
        angle_cells=0,
        multipoles=most if field.directional else 1,
        angle_nodes=1 if field.sphere.isotropic else 2 * most + 16,
        speed_order=4 if digits < 6 else 6,
        radii=int(2 * digits) + 2,
        radial_cells=0,
    )
    while True:
        trial, fit = _Trial(field, ends, resolution, typical), splines.fit(resolution.speed_cells)
        error = _size((fit.evaluate @ (fit.solve @ trial.values) - trial.values) / trial.scales).max()
        needed = resolution.speed_cells * (error / goal) ** (1 / 6)
        if (cells := _rung(needed, limit)) <= resolution.speed_cells:
            break
        resolution = resolution._replace(speed_cells=cells)
    if needed < 48 * effort and not field.tilt:  # cheap, and it keeps the digits of a drift that nearly cancels
        resolution = resolution._replace(speed_cells=max(resolution.speed_cells, _rung(2 * needed, 80 * effort)))
    if field.directional:
        count, cells = _angle_sizes(trial, goal, effort)
        if count > most:
            resolution = resolution._replace(speed_cells=_rung(needed, 1.5 * limit))
        resolution = resolution._replace(multipoles=count, angle_nodes=2 * count + 16, angle_cells=cells)
    radii = _radii(field, ends, resolution, typical, goal, int(96 * effort))
    radii = max(radii, int(2 * digits)) if field.layout == theories.TEP and field.directional else radii
    # A spline needs more cells for each wiggle the tighter the tolerance; the wiggles of a kink are small.
    radial_cells = max(min(radii, 30 * effort) * 0.9 * tolerance ** (-1 / 6) / (digits + 1), 0.7 * radii)
    resolution = resolution._replace(radii=radii, radial_cells=math.ceil(radial_cells))
    volume = math.prod(n + 5 for n in (resolution.speed_cells, resolution.angle_cells, resolution.radial_cells))
    room = _MAX_CELLS if angle.knee > 2e-3 else _MAX_CELLS / 4 * effort  # few stars are in so narrow a needle
    return refined(resolution, min(room / volume, 1) ** (1 / 3))


def refined(resolution: Resolution, factor: float) -> Resolution:
    """Every size multiplied by `factor`."""
    sizes = ("speed_cells", "angle_cells", "multipoles", "angle_nodes", "radii", "radial_cells")
    finer = {name: math.ceil(factor * size) for name in sizes if (size := getattr(resolution, name)) > 1}
    if factor > 1 and resolution.angle.knee < 1e-6:  # so that the softening of a singular f changes as well
        resolution = resolution._replace(angle=Stretch(resolution.angle.knee / 4))
    return resolution._replace(**finer)
