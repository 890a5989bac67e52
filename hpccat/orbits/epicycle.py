"""The radial action of a nearly circular orbit, from a series in which nothing cancels.

With t = ln(r / r_guide), the effective potential above that of the circular orbit is t^2 q(t), and

    vr^2 = 2 (excess - t^2 q) = 2 w(t) (t - inner) (outer - t)

Here q and w are polynomials, and the orbit's SERIES columns hold first one and then the other.
"""

import math

from hpccat.numerics import simd
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.jit import inline_kernel, inner_kernel
from hpccat.orbits import columns as at
from hpccat.orbits.potential import DEGREE, locate

WIDEST = 0.08  # the largest half-range in t, which keeps the orbit within one row of the potential
_NEWTON_STEPS = 5  # enough for rounding at that width
_NODES = 6  # likewise


@inline_kernel
def series(orbit: FloatArray, t: float) -> tuple[float, float, float]:
    """The polynomial q or w, and its first two derivatives."""
    value = first = second = 0.0
    for n in range(DEGREE, 1, -1):
        second = second * t + 2 * first
        first = first * t + value
        value = value * t + orbit[at.SERIES + n]
    return value, first, second


@inline_kernel
def _expand(table: FloatArray, orbit: FloatArray) -> None:
    """The Taylor series of the effective potential about the guiding radius."""
    L = orbit[at.MOMENTUM]
    x = orbit[at.X_GUIDE]
    row, shift = locate(x)
    orbit[at.SERIES] = 0.0
    for n in range(DEGREE):
        orbit[at.SERIES + n + 1] = table[row, n]
    for first in range(DEGREE):  # Horner's shift of the origin
        for n in range(DEGREE - 1, first - 1, -1):
            orbit[at.SERIES + n] += shift * orbit[at.SERIES + n + 1]
    centrifugal = L * L * simd.exp(-2 * x) / 2
    for n in range(1, DEGREE + 1):
        centrifugal *= -2 / n
        orbit[at.SERIES + n] += centrifugal


@inline_kernel
def _turning_point(orbit: FloatArray, excess: float, sign: float) -> float:
    """Solve t = sign sqrt(excess / q(t))."""
    t = 0.0
    for _ in range(_NEWTON_STEPS):
        q, dq, _ = series(orbit, t)
        root = sign * math.sqrt(excess / q)
        t += (root - t) / (1 + root * dq / (2 * q))
    return t


@inner_kernel
def trace(table: FloatArray, excess: float, orbit: FloatArray) -> None:
    """Fill in the orbit whose energy lies `excess` above the circular one."""
    L = orbit[at.MOMENTUM]
    x = orbit[at.X_GUIDE]
    _expand(table, orbit)
    inner = _turning_point(orbit, excess, -1.0)
    outer = _turning_point(orbit, excess, 1.0)
    for t in (inner, outer):  # dividing out both turns q into w
        for n in range(DEGREE - 1, 1, -1):
            orbit[at.SERIES + n] += t * orbit[at.SERIES + n + 1]

    half = (outer - inner) / 2
    for column in range(at.JR, at.JR_LL + 1):
        orbit[column] = 0.0
    for node in range(_NODES):
        cosine = math.cos(math.pi * (node + 0.5) / _NODES)
        sine2 = 1 - cosine * cosine
        t = (inner + outer) / 2 + half * cosine
        w, dw, ddw = series(orbit, t)
        r = simd.exp(x + t)
        root = math.sqrt(2 * w)
        orbit[at.JR] += half * half * sine2 * r * root / _NODES
        orbit[at.JR_E] += r / (root * _NODES)
        orbit[at.JR_L] -= L / (r * root * _NODES)
        # Twice by parts, a finite part is the integral of the second derivative of r^n w^(-3/2).
        slope = -1.5 * dw / w
        bend = -1.5 * (ddw / w - (dw / w) ** 2)
        weight = sine2 / (_NODES * root**3)
        orbit[at.JR_EE] += weight * r * ((slope + 1) ** 2 + bend)
        orbit[at.JR_EL] -= weight * L / r * ((slope - 1) ** 2 + bend)
        orbit[at.JR_LL] += weight * L * L / r**3 * ((slope - 3) ** 2 + bend)
    orbit[at.JR_LL] += orbit[at.JR_L] / L
    orbit[at.X_PERI] = x + inner
    orbit[at.X_APO] = x + outer
    orbit[at.X_RANGE] = 2 * half
    orbit[at.IS_EPICYCLE] = 1.0
