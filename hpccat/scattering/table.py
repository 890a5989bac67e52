"""The `multipole` method's table: splines of the lanes over (ln r, speed, angle).

The radii are cut into panels of fixed width in ln r. Each is built when first needed, from the model and the
tolerance alone, so a value never depends on what else was asked for.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from hpccat.errors import RunError
from hpccat.numerics import simd, splines
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.jit import inline_kernel, kernel
from hpccat.orbits.potential import X_MAX, X_MIN
from hpccat.scattering import theories
from hpccat.scattering.field import BEYOND, Field, Resolution, angular_functions, synthesise
from hpccat.scattering.resolution import chebyshev_nodes

WIDTH = 2.0
# Columns of `Table.panels`. f is tabulated over (depth / DEPTH)^POWER.
START, RADIAL_CELLS, SPEED_CELLS, ANGLE_CELLS, SPEED_GAIN, SPEED_SCALE, ANGLE_GAIN, ANGLE_SCALE, POWER, DEPTH = range(10)


@inline_kernel
def look_up(data: FloatArray, panels: FloatArray, x_first: float, beyond: bool, x: float, u: float, sine2: float,
            depth: float) -> Any:  # fmt: skip
    """The lanes at x = ln r, their common factor, and the fading of anisotropy inside the first panel."""
    position = (x - x_first) * (1 / WIDTH)
    fading = 1.0
    if position < 0:
        position, fading = 0.0, simd.exp(2 * WIDTH * position)
    index = min(int(position), len(panels) - 1)
    panel = panels[index]
    t = simd.log1p((1 - 1 / u if beyond else u) * panel[SPEED_GAIN]) * panel[SPEED_SCALE]
    y = simd.log1p(sine2 * panel[ANGLE_GAIN]) * panel[ANGLE_SCALE]
    cells = int(panel[RADIAL_CELLS]), int(panel[SPEED_CELLS]), int(panel[ANGLE_CELLS])
    lanes = splines.lanes_3d(data, int(panel[START]), cells, position - index, t, y)
    factor = simd.exp(panel[POWER] * simd.log(depth / panel[DEPTH]))
    return lanes, factor / u if beyond else factor, fading


@kernel
def _velocity_frame(data: FloatArray, panels: FloatArray, x_first: float, beyond: bool, full: bool, x: FloatArray,
                    depth: FloatArray, vr: FloatArray, vt: FloatArray, out: FloatArray) -> None:  # fmt: skip
    for i in range(len(x)):
        v2 = vr[i] ** 2 + vt[i] ** 2
        sine2, product = (vt[i] ** 2 / v2, vr[i] * vt[i] / v2) if v2 > 0 else (0.0, 0.0)
        v, escape2 = math.sqrt(v2), 2 * depth[i]
        lanes, factor, _ = look_up(data, panels, x_first, beyond, x[i], v / math.sqrt(escape2), sine2, depth[i])
        out[0, i] = factor * v * lanes[theories.A_V]
        out[1, i] = factor * v * product * lanes[theories.A_A] if full else 0.0
        out[2, i] = factor * escape2 * lanes[theories.B_VV]
        out[3, i] = factor * escape2 * product * lanes[theories.B_VA] if full else 0.0
        out[4, i] = factor * escape2 * lanes[theories.B_AA]
        out[5, i] = factor * escape2 * lanes[theories.B_PP if full else theories.B_AA]


class Table:
    """The table of a `Field`. `plan` gives the resolution of a panel from its number and its two end radii."""

    def __init__(self, field: Field, plan: Callable[[Field, int, FloatArray], Resolution], flat: float = 1e-10) -> None:
        """Where the potential is within the fraction `flat` of its central value, a core counts as uniform."""
        self.field, self._plan = field, plan
        sphere = field.sphere
        self.truncated = math.isfinite(sphere.edge_radius)
        self._anchor = math.log(sphere.edge_radius) if self.truncated else 0.0
        centre = np.array([sphere.potential.centre])
        inmost = sphere.potential.radius(centre, -centre * (1e-24 if sphere.cusped else flat))[0]
        self._first = math.floor((max(math.log(inmost), X_MIN + 2 * WIDTH) - self._anchor) / WIDTH)
        self.x_first = self._anchor + WIDTH * self._first
        self.x_last = self._anchor if self.truncated else X_MAX
        self.panels = np.full((round((self.x_last - self.x_first) / WIDTH), DEPTH + 1), np.nan)
        self.data = np.empty(0)
        self._used = 0

    def cover(self, x_low: float, x_high: float) -> None:
        """Build the panels that this range of ln r needs."""
        ends = np.floor((np.array([x_low - 1e-9, x_high + 1e-9]) - self.x_first) / WIDTH)
        low, high = np.clip(ends, 0, len(self.panels) - 1).astype(int)
        for index in range(low, high + 1):
            if np.isnan(self.panels[index, START]):
                self._build(index)

    def _power(self, index: int, ends: FloatArray, resolution: Resolution) -> float:
        """The power of the potential's depth that f follows most nearly."""
        sphere = self.field.sphere
        if self.truncated and index == len(self.panels) - 1:
            ends = sphere.edge_radius * (1 - np.array([2e-7, 1e-7]))
        inner, outer = sphere.depth(ends)
        if inner < 1.3 * outer:
            return 0.0
        u, basis = resolution.speed.value(np.linspace(0.02, 0.98, 40)), self.field.basis(resolution)
        mean = np.sum(self.field.sample(ends, u * u, basis.sine2, basis.projection[:, :1]), axis=0)[:, :, 0]
        mean = np.maximum(mean @ (u * u * np.gradient(u)), 1e-300)
        return min(math.log(mean[0] / mean[1]) / math.log(inner / outer), 30.0)

    def _build(self, index: int) -> None:
        field, x_start = self.field, self.x_first + WIDTH * index
        ends = np.exp(x_start + WIDTH * np.array([0.0, 0.995]))
        resolution = self._plan(field, self._first + index, ends)
        power = self._power(index, ends, resolution)
        positions, to_series = chebyshev_nodes(resolution.radii)
        r = np.exp(x_start + WIDTH * positions)
        depth = field.sphere.depth(r)
        radial = splines.fit(resolution.radial_cells)
        to_radial = radial.solve @ chebyshev.chebvander(2 * radial.points - 1, len(r) - 1) @ to_series
        to_radial = to_radial / (depth / depth[0]) ** power
        to_speed = splines.fit(resolution.speed_cells).solve
        if resolution.angle_cells:
            angular = splines.fit(resolution.angle_cells)
            functions = angular_functions(field.basis(resolution), tuple(angular.points)) @ angular.solve.T
        else:
            functions = np.array([1.0, 0.0, 0.0]).reshape(3, 1, 1)
        lanes = [
            theories.Lane(*(part if part is None else to_speed @ part for part in lane))
            for lane in field.solve(r, resolution)[1]
        ]
        values = np.moveaxis(synthesise(lanes, functions), 0, -1).reshape(len(r), -1)
        if not np.isfinite(values).all():
            raise RunError(f"the distribution function is not finite between r = {ends[0]:.3g} and {ends[1]:.3g} b")
        start = self._reserve(len(to_radial) * values.shape[1])
        np.matmul(to_radial, values, out=self.data[start : self._used].reshape(len(to_radial), -1))
        speed, angle = BEYOND if field.beyond else resolution.speed, resolution.angle
        cells = resolution.radial_cells, resolution.speed_cells, resolution.angle_cells
        self.panels[index] = start, *cells, 1 / speed.knee, 1 / speed.span, 1 / angle.knee, 1 / angle.span, power, depth[0]

    def _reserve(self, size: int) -> int:
        """Room in `data`, which is aligned so that the eight lanes share a cache line."""
        start, self._used = self._used, self._used + size
        if self._used > len(self.data):
            room = np.empty(max(3 * self._used, 2**21) + splines.LANES)
            room = room[-room.ctypes.data // 8 % splines.LANES :]
            room[:start] = self.data[:start]
            self.data = room
        return start

    @property
    def arguments(self) -> tuple[FloatArray, FloatArray, float, bool]:
        """The first arguments of `look_up`."""
        return self.data, self.panels, self.x_first, self.field.beyond

    def local(self, r: FloatArray, vr: FloatArray, vt: FloatArray) -> theories.Local:
        """The six numbers over Gamma, at radii inside the cluster."""
        x, out = np.log(np.maximum(r, 1e-300)), np.empty((6, len(r)))
        for panel in np.unique(np.floor((x - self.x_first) / WIDTH)):
            self.cover(*[self.x_first + WIDTH * (panel + 0.5)] * 2)
        full = self.field.layout == theories.FULL
        _velocity_frame(*self.arguments, full, x, self.field.sphere.depth(r), vr, vt, out)
        return theories.from_velocity_frame(vr, vt, *out)
