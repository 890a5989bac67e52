"""One orbit at a time: its turning points, its radial action and the derivatives of that.

With x = ln r and P = (r vr)^2, the action is Jr = (1/pi) int sqrt(P) dx. The effective anomaly eta, with x linear
in cos(eta), makes every integrand smooth and periodic, so the midpoint rule converges exponentially in cores and
cusps alike. Second derivatives are finite parts of integrals of P^(-3/2).

An orbit is a row of floats, with the columns named below.
"""

import math

import numpy as np

from hpccat.numerics import simd
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.jit import inline_kernel, kernel
from hpccat.orbits.potential import (
    DEGREE,
    HEIGHT,
    INVERSE_R2,
    L2_CIRCULAR,
    PHI,
    ROWS,
    STEP,
    X_MAX,
    X_MIN,
    curvature,
    level,
    locate,
)

ENERGY, ABOVE_CENTRE, MOMENTUM, JR, JR_E, JR_L, JR_EE, JR_EL, JR_LL = range(9)
X_GUIDE, E_CIRCULAR, HEIGHT_CIRCULAR, STIFFNESS, X_PERI, X_APO, X_RANGE, IS_EPICYCLE, SERIES = range(9, 18)
COLUMNS = SERIES + DEGREE + 1

_EPICYCLE = 0.08  # half-range in x below which vr^2 comes from a series about the guiding radius


@inline_kernel
def anomaly_nodes(half_range: float, digits: float) -> int:
    """Midpoint nodes that give so many digits, if the integrand is analytic within pi/2 of the real axis."""
    return int(digits * 1.1513 / math.asinh(math.pi / 2 / half_range)) + 3


@kernel
def _guide(table: FloatArray, L: float, exact: bool, orbit: FloatArray) -> None:
    """The circular orbit of angular momentum L. Unless `exact`, its radius is good to about 1e-3."""
    low, high = 0, ROWS - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if table[middle, L2_CIRCULAR] < L * L else (low, middle)
    below, above = table[low, L2_CIRCULAR], table[high, L2_CIRCULAR]
    x = X_MIN + STEP * (low + min(max((L * L - below) / (above - below), 0.0), 1.0))
    for _ in range(8 if exact else 0):
        vt2 = L * L * simd.exp(-2 * x)
        step = (vt2 - level(table, PHI, x)[1]) / (curvature(table, x) + 2 * vt2)
        x += step
        if abs(step) < 1e-8:
            break
    vt2 = L * L * simd.exp(-2 * x)
    orbit[MOMENTUM], orbit[X_GUIDE] = L, x
    orbit[E_CIRCULAR] = level(table, PHI, x)[0] + vt2 / 2
    orbit[HEIGHT_CIRCULAR] = level(table, HEIGHT, x)[0] + vt2 / 2
    orbit[STIFFNESS] = curvature(table, x) + 2 * vt2  # (kappa r)^2


@inline_kernel
def _series(orbit: FloatArray, t: float) -> tuple[float, float, float]:
    """The polynomial in the orbit's SERIES columns from the second power on, over t^2, with two derivatives."""
    value, first, second = 0.0, 0.0, 0.0
    for n in range(DEGREE, 1, -1):
        second = second * t + 2 * first
        first = first * t + value
        value = value * t + orbit[SERIES + n]
    return value, first, second


@kernel
def _epicycle(table: FloatArray, excess: float, orbit: FloatArray) -> None:
    """A nearly circular orbit, whose energy lies `excess` above the circular one. Nothing here cancels."""
    L, x = orbit[MOMENTUM], orbit[X_GUIDE]
    row, shift = locate(x)
    orbit[SERIES] = 0.0
    for n in range(DEGREE):
        orbit[SERIES + n + 1] = table[row, n]
    for first in range(DEGREE):
        for n in range(DEGREE - 1, first - 1, -1):
            orbit[SERIES + n] += shift * orbit[SERIES + n + 1]
    term = L * L * simd.exp(-2 * x) / 2
    for n in range(1, DEGREE + 1):
        term *= -2 / n
        orbit[SERIES + n] += term

    inner, outer = 0.0, 0.0
    for sign in (-1.0, 1.0):
        t = 0.0
        for _ in range(5):
            q, dq, _ = _series(orbit, t)
            root = sign * math.sqrt(excess / q)
            t += (root - t) / (1 + root * dq / (2 * q))
        inner, outer = outer, t
    # Divide out both turning points, which leaves w in vr^2 = 2 w (t - inner) (outer - t).
    for t in (inner, outer):
        for n in range(DEGREE - 1, 1, -1):
            orbit[SERIES + n] += t * orbit[SERIES + n + 1]

    half, nodes = (outer - inner) / 2, 6
    for column in range(JR, JR_LL + 1):
        orbit[column] = 0.0
    for node in range(nodes):
        cosine = math.cos(math.pi * (node + 0.5) / nodes)
        t, sine2 = (inner + outer) / 2 + half * cosine, 1 - cosine * cosine
        w, dw, ddw = _series(orbit, t)
        r, root = simd.exp(x + t), math.sqrt(2 * w)
        slope, bend = -1.5 * dw / w, -1.5 * (ddw / w - (dw / w) ** 2)
        weight = sine2 / (nodes * root**3)
        orbit[JR] += half * half * sine2 * r * root / nodes
        orbit[JR_E] += r / (root * nodes)
        orbit[JR_L] -= L / (r * root * nodes)
        orbit[JR_EE] += weight * r * ((slope + 1) ** 2 + bend)
        orbit[JR_EL] -= weight * L / r * ((slope - 1) ** 2 + bend)
        orbit[JR_LL] += weight * L * L / r**3 * ((slope - 3) ** 2 + bend)
    orbit[JR_LL] += orbit[JR_L] / L
    orbit[X_PERI], orbit[X_APO], orbit[X_RANGE], orbit[IS_EPICYCLE] = x + inner, x + outer, 2 * half, 1.0


@inline_kernel
def _reference(orbit: FloatArray) -> tuple[int, float]:
    """The zero of the potential that keeps more digits on this orbit, and the energy measured from it."""
    return (HEIGHT, orbit[ABOVE_CENTRE]) if orbit[ABOVE_CENTRE] < -orbit[ENERGY] else (PHI, orbit[ENERGY])


@kernel
def _turning_point(table: FloatArray, orbit: FloatArray, outward: bool, warm: bool) -> float:
    """If `warm`, the orbit already holds turning points close to the new ones."""
    zero, energy = _reference(orbit)
    L2, guide = orbit[MOMENTUM] ** 2, orbit[X_GUIDE]
    allowed, forbidden = int((guide - X_MIN) / STEP + 0.5), ROWS - 1 if outward else 0
    while not warm and abs(allowed - forbidden) > 1:
        middle = (allowed + forbidden) // 2
        if table[middle, zero] + L2 * table[middle, INVERSE_R2] / 2 < energy:
            allowed = middle
        else:
            forbidden = middle
    x = orbit[X_APO if outward else X_PERI] if warm else X_MIN + STEP * forbidden
    for _ in range(12):
        (phi, vc2), vt2 = level(table, zero, x), L2 * simd.exp(-2 * x)
        gap, slope = energy - phi - vt2 / 2, vc2 - vt2
        step = gap / (slope + gap * (curvature(table, x) + 2 * vt2) / (2 * slope))  # Halley
        x += step
        if abs(step) < 1e-6:
            break
    return x


@inline_kernel
def _end_terms(table: FloatArray, orbit: FloatArray, x: float) -> tuple[float, float, float]:
    """The three integrands of the second derivatives at a turning point."""
    r2, vc2 = simd.exp(2 * x), level(table, PHI, x)[1]
    W = 2 * abs(r2 * vc2 - orbit[MOMENTUM] ** 2) / orbit[X_RANGE]
    term = r2 / (W * math.sqrt(W))
    return term * r2, term, term * vc2


@kernel
def _eccentric(table: FloatArray, digits: float, warm: bool, orbit: FloatArray) -> None:
    zero, energy = _reference(orbit)
    L = orbit[MOMENTUM]
    peri, apo = _turning_point(table, orbit, False, warm), _turning_point(table, orbit, True, warm)
    span = apo - peri
    orbit[X_PERI], orbit[X_APO], orbit[X_RANGE], orbit[IS_EPICYCLE] = peri, apo, span, 0.0
    at_peri, at_apo = _end_terms(table, orbit, peri), _end_terms(table, orbit, apo)
    nodes = anomaly_nodes(span / 2, digits)
    sine, cosine = math.sin(math.pi / (4 * nodes)), math.cos(math.pi / (4 * nodes))  # of eta / 2
    turn_sine, turn_cosine = 2 * sine * cosine, 1 - 2 * sine * sine
    action = period = angle = ee = el = ll = 0.0
    for _ in range(nodes):
        past, ahead = sine * sine, cosine * cosine
        x = peri + span * past if past < ahead else apo - span * ahead
        (phi, vc2), r2 = level(table, zero, x), simd.exp(2 * x)
        P, product = 2 * r2 * (energy - phi) - L * L, span * span * past * ahead
        inverse = 1 / product
        root = math.sqrt(product / P)  # W^(-1/2), where P = W (x - peri) (apo - x)
        action += P * root
        period += r2 * root
        angle += root
        # A function linear in x has no finite part, so the line through the ends can be taken off.
        term = r2 * root**3
        ee += (term * r2 - at_peri[0] * ahead - at_apo[0] * past) * inverse
        el += (term - at_peri[1] * ahead - at_apo[1] * past) * inverse
        ll += (term * vc2 - at_peri[2] * ahead - at_apo[2] * past) * inverse
        sine, cosine = sine * turn_cosine + cosine * turn_sine, cosine * turn_cosine - sine * turn_sine
    orbit[JR], orbit[JR_E], orbit[JR_L] = action / nodes, period / nodes, -L * angle / nodes
    orbit[JR_EE], orbit[JR_EL], orbit[JR_LL] = -ee / nodes, L * el / nodes, -ll / nodes


@kernel
def _trace(table: FloatArray, E: float, excess: float, digits: float, warm: bool, orbit: FloatArray) -> None:
    orbit[ENERGY], orbit[ABOVE_CENTRE] = E, orbit[HEIGHT_CIRCULAR] + excess
    if 2 * excess < _EPICYCLE**2 * orbit[STIFFNESS]:
        _epicycle(table, excess, orbit)
    else:
        _eccentric(table, digits, warm, orbit)


@inline_kernel
def _mark(orbit: FloatArray) -> None:
    for column in range(COLUMNS):
        orbit[column] = np.nan


@kernel
def from_energies(
    table: FloatArray, E: FloatArray, height: FloatArray, L: FloatArray, digits: float, orbits: FloatArray
) -> None:
    """Orbits from E, E - Phi(0) and L > 0. Those that are unbound or impossible become NaN."""
    for i in range(len(E)):
        orbit = orbits[i]
        if not (E[i] < table[ROWS - 2, PHI] and 0 < L[i] < math.exp(X_MAX / 2 - 1)):
            _mark(orbit)
            continue
        _guide(table, L[i], True, orbit)
        excess = height[i] - orbit[HEIGHT_CIRCULAR] if height[i] < -E[i] else E[i] - orbit[E_CIRCULAR]
        if excess > 1e-13 * E[i]:  # a circular orbit may be given with rounding on the wrong side
            _trace(table, E[i], max(excess, 0.0), digits, False, orbit)
        else:
            _mark(orbit)


@kernel
def from_actions(table: FloatArray, Jr: FloatArray, L: FloatArray, digits: float, orbits: FloatArray) -> None:
    """Orbits from Jr >= 0 and L > 0, by Halley's iteration on the energy. Impossible ones become NaN."""
    for i in range(len(Jr)):
        orbit = orbits[i]
        if not (Jr[i] >= 0 and L[i] > 0 and Jr[i] + L[i] < math.exp(X_MAX / 2 - 2)):
            _mark(orbit)
            continue
        # First guess: the energy of the circular orbit with angular momentum L + (kappa / Omega) Jr.
        _guide(table, L[i] + 1.5 * Jr[i], False, orbit)
        ratio = math.sqrt(orbit[STIFFNESS]) * simd.exp(orbit[X_GUIDE]) / orbit[MOMENTUM]
        _guide(table, L[i] + ratio * Jr[i], False, orbit)
        E, height = orbit[E_CIRCULAR], orbit[HEIGHT_CIRCULAR]
        _guide(table, L[i], True, orbit)
        excess = height - orbit[HEIGHT_CIRCULAR] if height < -E else E - orbit[E_CIRCULAR]
        if Jr[i] < 1e-4 * L[i]:
            excess = math.sqrt(orbit[STIFFNESS]) * simd.exp(-orbit[X_GUIDE]) * Jr[i]
            E = orbit[E_CIRCULAR] + excess
        step = math.inf
        for attempt in range(30):
            _trace(table, E, excess, digits if attempt else 5.0, abs(step) < 0.03 * min(excess, -E), orbit)
            miss = Jr[i] - orbit[JR]
            if attempt and abs(miss) <= max(10.0**-digits, 2e-13) * Jr[i]:
                break
            step = miss / orbit[JR_E]
            step /= min(max(1 + step * orbit[JR_EE] / (2 * orbit[JR_E]), 0.5), 2.0)
            step = min(max(step, -0.7 * excess), -0.7 * E)
            E, excess = E + step, excess + step
        if not abs(Jr[i] - orbit[JR]) <= 1e-4 * Jr[i]:
            _mark(orbit)


@inline_kernel
def _radial_speed2(table: FloatArray, orbit: FloatArray, y: float, vt2: float) -> float:
    """vr^2 at x = apocentre - y."""
    x = orbit[X_APO] - y
    if orbit[IS_EPICYCLE]:
        return 2 * _series(orbit, x - orbit[X_GUIDE])[0] * y * (orbit[X_RANGE] - y)
    if y < 1e-4:  # the midpoint rule for the work done since apocentre, where the direct form cancels
        halfway = x + y / 2
        return 2 * y * (level(table, PHI, halfway)[1] - vt2 * simd.exp(-y))
    zero, energy = _reference(orbit)
    return 2 * (energy - level(table, zero, x)[0]) - vt2


@inline_kernel
def whole_vectors(count: int, room: int) -> int:
    """`count` rounded up, so that a short loop runs in the vector units to its end. What it adds is never read."""
    return min((count + 7) // 8 * 8, room)


# Rows of the array that `place_nodes` fills.
NODE_X, NODE_R, NODE_VR, NODE_VT, NODE_TIME = range(5)


@inline_kernel
def crowding(table: FloatArray, orbit: FloatArray, crowd: bool) -> tuple[float, float]:
    """The gap d and the range of z = ln(r / (r_apo (1 + d) - r)), the variable whose anomaly spaces the nodes.

    If `crowd`, the pole of z is put where the speed would vanish, which gathers nodes at the slow apocentre of a
    nearly radial orbit.
    """
    gap = 1.0
    if crowd:
        gap = orbit[MOMENTUM] ** 2 * simd.exp(-2 * orbit[X_APO]) / (2 * level(table, PHI, orbit[X_APO])[1])
    return gap, simd.log1p((1 + gap) / gap * simd.expm1(orbit[X_RANGE]))


@kernel
def place_nodes(table: FloatArray, orbit: FloatArray, gap: float, span: float, count: int, nodes: FloatArray) -> None:
    """Quadrature nodes on the way out from pericentre, with the fraction of time that each stands for."""
    sine, cosine = math.sin(math.pi / (4 * count)), math.cos(math.pi / (4 * count))
    turn_sine, turn_cosine = 2 * sine * cosine, 1 - 2 * sine * sine
    x, r, vr, vt, time = nodes[NODE_X], nodes[NODE_R], nodes[NODE_VR], nodes[NODE_VT], nodes[NODE_TIME]
    for i in range(count):
        vr[count - 1 - i], time[count - 1 - i] = span * sine * sine, sine * cosine
        sine, cosine = sine * turn_cosine + cosine * turn_sine, cosine * turn_cosine - sine * turn_sine
    apocentre, L = simd.exp(orbit[X_APO]), orbit[MOMENTUM]
    for i in range(whole_vectors(count, len(x))):
        growth = gap / (1 + gap) * simd.expm1(vr[i])
        x[i], r[i] = simd.log1p(growth), apocentre / (1 + growth)
        time[i] *= r[i] * r[i] * (gap / (1 + gap) + growth)
    total = 0.0
    for i in range(count):
        vt[i] = L / r[i]
        vr[i] = math.sqrt(_radial_speed2(table, orbit, x[i], vt[i] * vt[i]))
        x[i] = orbit[X_APO] - x[i]
        time[i] /= vr[i]
        total += time[i]
    for i in range(count):
        time[i] /= total


@kernel
def all_nodes(table: FloatArray, orbits: FloatArray, crowd: bool, nodes: FloatArray) -> None:
    """`place_nodes` for each orbit, with the same number of nodes on all."""
    for i in range(len(orbits)):
        gap, span = crowding(table, orbits[i], crowd)
        place_nodes(table, orbits[i], gap, span, nodes.shape[2], nodes[i])
