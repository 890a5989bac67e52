"""Choose the resolution of a range of radii from a tolerance, by trial solutions at its two ends."""

import math
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from hpccat.numerics import splines
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.splines import Stretch
from hpccat.scattering import theories
from hpccat.scattering.field import LINEAR, Field, Resolution, angular_functions, synthesise

_RATE_SLACK = 30.0  # for the lanes that enter only dF/dt, as one averaged term among several
_LADDER = (4, 6, 8, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128, 160, 192, 256, 320, 384, 512)


def _rung(needed: float, limit: float) -> int:
    """Sizes come from a short list, so that panels share their matrices."""
    return next((size for size in _LADDER if size >= min(needed, limit)), _LADDER[-1])


@cache
def chebyshev_nodes(count: int) -> tuple[FloatArray, FloatArray]:
    """Points inside (0, 1), and the matrix from values there to Chebyshev coefficients."""
    x = -np.cos(np.pi * (np.arange(count) + 0.5) / count)
    return (x + 1) / 2, np.linalg.inv(chebyshev.chebvander(x, count - 1))


def stretches(field: Field, r: FloatArray, tolerance: float) -> tuple[Stretch, Stretch, FloatArray]:
    """The stretches of speed and angle that follow f, and the typical speed at each radius."""
    sphere = field.sphere
    slowest = min(0.02, 0.1 * math.sqrt(np.min(sphere.potential.height(r) / sphere.depth(r)))) if sphere.cusped else 0.02
    u = np.geomspace(slowest, 0.97, int(-5 * math.log(slowest)))
    sine2 = np.ones(1) if sphere.isotropic else 4.0 ** -np.arange(24)
    f = np.sum(field.sample(r, u * u, sine2, np.eye(len(sine2))), axis=0)
    f = np.maximum(f, 1e-300)
    shells = (f @ sine2) * u**2
    typical = (shells @ u) / shells.sum(axis=1)
    knee = typical.min() if typical.min() < 0.3 else math.inf
    angle = LINEAR
    if not sphere.isotropic:
        # The narrowest angle at which f still changes, and holds enough stars to matter.
        profile = np.einsum("rua,u->ra", f, u**3)
        change = np.abs(np.diff(profile))
        share = change * sine2[:-1] / (profile @ sine2)[:, None]
        matters = ((share > 3 * tolerance) & (change > 0.25 * np.maximum(profile[:, 1:], profile[:, :-1]))).any(axis=0)
        narrowest = sine2[:-1][matters].min(initial=1.0)
        if narrowest < 0.2:
            angle = Stretch(max(narrowest, 1e-10))
            knee = min(knee, 2 * math.sqrt(angle.knee) * typical.min())
    return LINEAR if knee > 0.3 else Stretch(2.0 ** round(math.log2(knee))), angle, typical


def _scales(field: Field, values: FloatArray, u: FloatArray, typical: FloatArray) -> FloatArray:
    """What an error in each lane is measured against: its own size, or where that vanishes the size of B_vv."""
    size = np.abs(values)
    diffusion = size[theories.B_VV]
    drift = diffusion / (u[:, None] ** 2 + typical[:, None, None] ** 2)
    if field.layout == theories.FULL:
        return size + np.array([drift, diffusion, diffusion, drift, drift, diffusion, diffusion, drift])
    scales = size + np.array([drift, diffusion, diffusion, drift, drift, diffusion, diffusion, diffusion])
    scales[theories.DIVERGENCE :] *= _RATE_SLACK
    return scales


def choose(field: Field, r: FloatArray, tolerance: float) -> Resolution:
    """The resolution for the radii between r[0] and r[1]. Sizes are capped: a kink in f can keep the error above."""
    speed, angle, typical = stretches(field, r, tolerance)
    digits = -math.log10(tolerance)
    effort = max(digits - 2, 1) / 3  # 1 at the default tolerance
    most = _rung(40 * effort, 80) if field.directional else 1
    nodes = 1 if field.sphere.isotropic else 2 * _rung(40 * effort, 80) + 16
    radii = int(2.2 * digits) + 2
    radial_cells = _rung(2.3 * tolerance ** (-1 / 6), 64)
    limit = (96 + 12 * speed.span) * effort * (1 if field.directional else 4)
    cells = _rung((16 + 6 * speed.span) * effort, limit)
    y, to_series = chebyshev_nodes(most)
    while True:
        trial = Resolution(speed, angle, cells, 0, most, nodes, 4 if digits < 6 else 6, radii, radial_cells)
        u, lanes = field.solve(r, trial)
        values = synthesise(lanes, angular_functions(field.basis(trial), tuple(y)))
        scales, fit = _scales(field, values, u, typical) + 1e-300, splines.fit(cells)
        if not field.sphere.smooth_in_L2:  # f is singular at vt = 0, and no table can follow it all the way
            scales[:, :, fit.points < 0.25] *= 1e6
            scales[..., y < 0.25] *= 1e6 if most > 1 else 1
        error = np.max(np.abs(fit.evaluate @ (fit.solve @ values) - values) / scales) / (0.15 * tolerance)
        needed = _rung(cells * error ** (1 / 6), limit)
        if needed <= cells:
            break
        cells = needed
    if most == 1:
        return trial

    series = values[:, :, ::3] @ to_series.T
    scales = scales[:, :, ::3]
    tail = np.max(np.abs(series) / scales.min(axis=-1, keepdims=True), axis=(0, 1, 2))
    count = _rung(np.flatnonzero(tail > 0.05 * tolerance).max(initial=0) + 2, most)
    angle_cells = 4
    while angle_cells < 64 * effort:
        fit = splines.fit(angle_cells)
        polynomials = chebyshev.chebvander(2 * fit.points - 1, most - 1)
        missed = series @ (fit.evaluate @ (fit.solve @ polynomials) - polynomials).T
        error = np.max(np.abs(missed) / scales[..., np.minimum(np.searchsorted(y, fit.points), most - 1)])
        needed = _rung(angle_cells * (error / (0.15 * tolerance)) ** (1 / 6), 64 * effort)
        if needed <= angle_cells:
            break
        angle_cells = needed
    return trial._replace(multipoles=count, angle_nodes=2 * count + 16, angle_cells=angle_cells)


def refined(resolution: Resolution, factor: float) -> Resolution:
    """Every size multiplied by `factor`."""
    sizes = ("speed_cells", "angle_cells", "multipoles", "angle_nodes", "radii", "radial_cells")
    finer = {name: math.ceil(factor * size) for name in sizes if (size := getattr(resolution, name)) > 1}
    return resolution._replace(**finer)  # type: ignore[arg-type]
