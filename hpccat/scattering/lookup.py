"""Reading the lanes out of a `Table`."""

import math
from typing import Any

from hpccat.numerics import simd, splines
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.jit import inline_kernel, kernel
from hpccat.orbits.kernels import whole_vectors
from hpccat.scattering import theories

WIDTH = 2.0  # of a panel, in ln r
# ln r at the start of the first panel, whether the table is for stars beyond the edge of f, and its `Field.tilt`.
Frame = tuple[float, bool, float]

# Columns of `Table.panels`. The lanes are tabulated over (depth / panel's depth)^POWER.
START, RADIAL_CELLS, SPEED_CELLS, ANGLE_CELLS, SPEED_GAIN, SPEED_SCALE, ANGLE_GAIN, ANGLE_SCALE = range(8)
POWER, INVERSE_DEPTH, PANEL_COLUMNS = range(8, 11)
# Rows of the array that `locate` fills. The lanes are to be multiplied by FACTOR, the singular ones by FADING too.
PANEL, AT_RADIUS, AT_SPEED, AT_ANGLE, FACTOR, FADING = range(6)
_SPEED_SCALE, _ANGLE_SCALE, _POWER, _SPEED, PLACE_ROWS = range(6, 11)


@kernel
def locate(
    panels: FloatArray,
    frame: Frame,
    count: int,
    x: FloatArray,
    vr: FloatArray,
    vt: FloatArray,
    depth: FloatArray,
    places: FloatArray,
) -> None:
    """The table's coordinates of `count` points. The logarithms have loops of their own, which are vectorised."""
    x_first, beyond, tilt = frame
    speed, angle, factor, power = places[AT_SPEED], places[AT_ANGLE], places[FACTOR], places[_POWER]
    for i in range(count):
        position, v2 = (x[i] - x_first) * (1 / WIDTH), vr[i] * vr[i] + vt[i] * vt[i]
        index = min(max(int(position), 0), len(panels) - 1)
        panel, escape2 = panels[index], max(2 * depth[i], 1e-300)
        if tilt:
            u = math.sqrt((v2 + 2 * tilt * simd.exp(2 * x[i]) * vt[i] * vt[i]) / escape2)
            z = math.sqrt(max(simd.log(u), 0.0)) if beyond else u / (1 + math.sqrt(max(1 - u, 0.0)))
        else:
            u = math.sqrt(v2 / escape2)
            z = 1 - 1 / u if beyond else u
        places[PANEL, i], places[AT_RADIUS, i], places[_SPEED, i] = index, min(max(position - index, 0.0), 1.0), u
        places[FADING, i] = simd.exp(2 * WIDTH * position) if position < 0 else 1.0  # anisotropy goes as r^2 in a core
        speed[i], places[_SPEED_SCALE, i] = z * panel[SPEED_GAIN], panel[SPEED_SCALE]
        angle[i], places[_ANGLE_SCALE, i] = vt[i] * vt[i] / max(v2, 1e-300) * panel[ANGLE_GAIN], panel[ANGLE_SCALE]
        factor[i], power[i] = max(depth[i] * panel[INVERSE_DEPTH], 1e-300), panel[POWER]
    padded = whole_vectors(count, len(speed))
    for row, scale in ((speed, places[_SPEED_SCALE]), (angle, places[_ANGLE_SCALE])):
        for i in range(padded):
            row[i] = min(simd.log1p(row[i]) * scale[i], 1.0)
    for i in range(padded):
        factor[i] = simd.exp(power[i] * simd.log(factor[i]))
    for i in range(count if beyond else 0):
        factor[i] /= places[_SPEED, i]


@inline_kernel
def look_up(data: FloatArray, panels: FloatArray, places: FloatArray, i: int) -> Any:
    """The eight lanes at the i-th located point."""
    panel = panels[int(places[PANEL, i])]
    cells = int(panel[RADIAL_CELLS]), int(panel[SPEED_CELLS]), int(panel[ANGLE_CELLS])
    return splines.lanes_3d(
        data, int(panel[START]), cells, places[AT_RADIUS, i], places[AT_SPEED, i], places[AT_ANGLE, i]
    )


@kernel
def velocity_frame(
    data: FloatArray,
    panels: FloatArray,
    frame: Frame,
    full: bool,
    x: FloatArray,
    vr: FloatArray,
    vt: FloatArray,
    depth: FloatArray,
    places: FloatArray,
    out: FloatArray,
) -> None:
    """A_v, A_a, B_vv, B_va, B_aa and B_pp at each point."""
    locate(panels, frame, len(x), x, vr, vt, depth, places)
    for i in range(len(x)):
        v = math.hypot(vr[i], vt[i])
        product, escape2 = vr[i] * vt[i] / max(v * v, 1e-300), 2 * depth[i]
        lanes, factor = look_up(data, panels, places, i), places[FACTOR, i]
        out[0, i] = factor * v * lanes[theories.A_V]
        out[1, i] = factor * v * product * lanes[theories.A_A] if full else 0.0
        out[2, i] = factor * escape2 * lanes[theories.B_VV]
        out[3, i] = factor * escape2 * product * lanes[theories.B_VA] if full else 0.0
        out[4, i] = factor * escape2 * lanes[theories.B_AA]
        out[5, i] = factor * escape2 * lanes[theories.B_PP if full else theories.B_AA]
