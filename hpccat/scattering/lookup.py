"""Reading the lanes out of a `Table`: first each point's coordinates in it, then the splines."""

import math
from typing import Any, NamedTuple

from hpccat.numerics import simd, splines
from hpccat.numerics.arrays import TINY, FloatArray
from hpccat.numerics.jit import inline_kernel, kernel
from hpccat.scattering import lanes

WIDTH = 2.0  # of a panel, in ln r

# Columns of `Tabulated.panels`. The lanes are tabulated over (depth / panel's depth)^POWER. An
# axis has the coordinate SCALE ln(1 + GAIN z).
START, RADIAL_CELLS, SPEED_CELLS, ANGLE_CELLS = range(4)
SPEED_GAIN, SPEED_SCALE, ANGLE_GAIN, ANGLE_SCALE = range(4, 8)
POWER, INVERSE_DEPTH, PANEL_COLUMNS = range(8, 11)
# Rows of the array that `locate` fills. The lanes are to be multiplied by FACTOR, and the singular
# ones by FADING too.
PANEL, AT_RADIUS, AT_SPEED, AT_ANGLE, FACTOR, FADING = range(6)
_SPEED_SCALE, _ANGLE_SCALE, _POWER, _SPEED, PLACE_ROWS = range(6, 11)


class Tabulated(NamedTuple):
    """A table, as the kernels take it."""

    data: FloatArray
    panels: FloatArray
    x_first: float  # ln r at the start of the first panel
    beyond: bool  # whether it is for stars faster than any in the cluster
    tilt: float  # as `Field.tilt`
    is_tensor: bool


class Points(NamedTuple):
    """ln r, the velocity, and half the square of the escape speed."""

    x: FloatArray
    vr: FloatArray
    vt: FloatArray
    depth: FloatArray


@kernel
def locate(table: Tabulated, count: int, points: Points, places: FloatArray) -> None:
    """The table's coordinates of `count` points."""
    x, vr, vt, depth = points
    speed = places[AT_SPEED]
    angle = places[AT_ANGLE]
    factor = places[FACTOR]
    power = places[_POWER]
    for i in range(count):
        position = (x[i] - table.x_first) * (1 / WIDTH)
        index = min(max(int(position), 0), len(table.panels) - 1)
        panel = table.panels[index]
        v2 = vr[i] * vr[i] + vt[i] * vt[i]
        escape2 = max(2 * depth[i], TINY)
        if table.tilt:  # the speed is that of `spheroids.py`, and z undoes its roots at the edge
            u = math.sqrt((v2 + 2 * table.tilt * simd.exp(2 * x[i]) * vt[i] * vt[i]) / escape2)
            if table.beyond:
                z = math.sqrt(max(simd.log(u), 0.0))
            else:
                z = u / (1 + math.sqrt(max(1 - u, 0.0)))
        else:
            u = math.sqrt(v2 / escape2)
            z = 1 - 1 / u if table.beyond else u
        places[PANEL, i] = index
        places[AT_RADIUS, i] = min(max(position - index, 0.0), 1.0)
        places[_SPEED, i] = u
        # Inside the first panel the anisotropy goes as r^2.
        places[FADING, i] = simd.exp(2 * WIDTH * position) if position < 0 else 1.0
        speed[i] = z * panel[SPEED_GAIN]
        places[_SPEED_SCALE, i] = panel[SPEED_SCALE]
        angle[i] = vt[i] * vt[i] / max(v2, TINY) * panel[ANGLE_GAIN]
        places[_ANGLE_SCALE, i] = panel[ANGLE_SCALE]
        factor[i] = max(depth[i] * panel[INVERSE_DEPTH], TINY)
        power[i] = panel[POWER]

    # The logarithms have loops of their own, which are vectorised.
    padded = simd.whole_vectors(count, len(speed))
    for row, scale in ((speed, places[_SPEED_SCALE]), (angle, places[_ANGLE_SCALE])):
        for i in range(padded):
            row[i] = min(simd.log1p(row[i]) * scale[i], 1.0)
    for i in range(padded):
        factor[i] = simd.exp(power[i] * simd.log(factor[i]))
    if table.beyond:
        for i in range(count):
            factor[i] /= places[_SPEED, i]


@inline_kernel
def look_up(table: Tabulated, places: FloatArray, i: int) -> Any:
    """The eight lanes at the i-th located point."""
    panel = table.panels[int(places[PANEL, i])]
    cells = int(panel[RADIAL_CELLS]), int(panel[SPEED_CELLS]), int(panel[ANGLE_CELLS])
    point = places[AT_RADIUS, i], places[AT_SPEED, i], places[AT_ANGLE, i]
    return splines.lanes_3d(table.data, int(panel[START]), cells, point)


@kernel
def along_velocity(table: Tabulated, points: Points, places: FloatArray, out: FloatArray) -> None:
    """Fill the rows of `AlongVelocity` at each point."""
    locate(table, len(points.x), points, places)
    for i in range(len(points.x)):
        v = math.hypot(points.vr[i], points.vt[i])
        sine_cosine = points.vr[i] * points.vt[i] / max(v * v, TINY)
        found = look_up(table, places, i)
        drift = places[FACTOR, i] * v
        diffusion = places[FACTOR, i] * (2 * points.depth[i])
        out[0, i] = drift * found[lanes.A_V]
        out[1, i] = drift * sine_cosine * found[lanes.A_A] if table.is_tensor else 0.0
        out[2, i] = diffusion * found[lanes.B_VV]
        out[3, i] = diffusion * sine_cosine * found[lanes.B_VA] if table.is_tensor else 0.0
        out[4, i] = diffusion * found[lanes.B_AA]
        out[5, i] = diffusion * found[lanes.B_PP if table.is_tensor else lanes.B_AA]
