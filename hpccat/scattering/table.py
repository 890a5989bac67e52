"""The `multipole` method's table: splines of the lanes over (ln r, speed, angle).

The radii are cut into panels of fixed width in ln r. Each is built when first needed, from the model and the
tolerance alone, so a value never depends on what else was asked for.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from hpccat.errors import RunError
from hpccat.numerics import splines
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.quadrature import chebyshev_nodes
from hpccat.orbits.potential import X_MAX, X_MIN
from hpccat.scattering import theories
from hpccat.scattering.field import Field, Resolution, angular_functions, synthesise
from hpccat.scattering.lookup import PANEL_COLUMNS, PLACE_ROWS, START, WIDTH, Frame, velocity_frame


class Table:
    """The table of a `Field`. `plan` gives the resolution of a panel from its number and its two end radii."""

    def __init__(self, field: Field, plan: Callable[[Field, int, FloatArray], Resolution]) -> None:
        self.field, self._plan = field, plan
        sphere = field.sphere
        truncated = math.isfinite(sphere.edge_radius)
        self._anchor = math.log(sphere.edge_radius) if truncated else 0.0
        centre = np.array([sphere.potential.centre])
        inmost = sphere.potential.radius(centre, -centre * sphere.least_height)[0]
        self._first = math.floor((max(math.log(inmost), X_MIN + 2 * WIDTH) - self._anchor) / WIDTH)
        self.x_first = self._anchor + WIDTH * self._first
        self.x_last = self._anchor if truncated else X_MAX
        self.panels = np.full((round((self.x_last - self.x_first) / WIDTH), PANEL_COLUMNS), np.nan)
        self.data = np.empty(0)
        self._used = 0

    def cover(self, x_low: float, x_high: float) -> None:
        """Build the panels that this range of ln r needs."""
        ends = np.floor((np.array([x_low - 1e-9, x_high + 1e-9]) - self.x_first) / WIDTH)
        low, high = np.clip(ends, 0, len(self.panels) - 1).astype(int)
        for index in range(low, high + 1):
            if np.isnan(self.panels[index, START]):
                self._build(index)

    def _build(self, index: int) -> None:
        field, x_start = self.field, self.x_first + WIDTH * index
        ends = np.exp(x_start + WIDTH * np.array([0.0, 1 - 1e-4]))
        resolution = self._plan(field, self._first + index, ends)
        power = field.depth_power(ends, resolution)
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
        # A few radii at a time, and the angle last, so that the work stays in the cache and in little memory.
        batches = [
            [[part if part is None else to_speed @ part for part in lane] for lane in field.solve(some, resolution)[1]]
            for some in np.array_split(r, 1 + len(r) * resolution.speed_cells * resolution.multipoles // 8192)
            if len(some)
        ]
        lanes = [
            [
                None if parts[0] is None else np.tensordot(to_radial, np.concatenate(parts), 1)
                for parts in zip(*lane, strict=True)
            ]
            for lane in zip(*batches, strict=True)
        ]
        if not all(np.isfinite(part).all() for lane in lanes for part in lane if part is not None):
            raise RunError(f"the distribution function is not finite between r = {ends[0]:.3g} and {ends[1]:.3g} b")
        shape = len(to_radial), len(to_speed), functions.shape[2], splines.LANES
        start = self._reserve(math.prod(shape))
        block, step = self.data[start : self._used].reshape(shape), 1 + 4096 // (shape[1] * shape[2])
        for row in range(0, len(block), step):
            rows = [theories.Lane(*(p if p is None else p[row : row + step] for p in lane)) for lane in lanes]
            block[row : row + step] = np.moveaxis(synthesise(rows, functions), 0, -1)
        speed, angle = field.speed_stretch(resolution), resolution.angle
        cells = resolution.radial_cells, resolution.speed_cells, resolution.angle_cells
        self.panels[index] = (
            start,
            *cells,
            1 / speed.knee,
            1 / speed.span,
            1 / angle.knee,
            1 / angle.span,
            power,
            1 / depth[0],
        )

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
    def arguments(self) -> tuple[FloatArray, FloatArray, Frame]:
        """The first arguments of the kernels that read the table."""
        return self.data, self.panels, (self.x_first, self.field.beyond, self.field.tilt)

    def local(self, r: FloatArray, vr: FloatArray, vt: FloatArray) -> theories.Local:
        """The six numbers over Gamma, at radii inside the cluster."""
        x, out = np.log(np.maximum(r, 1e-300)), np.empty((6, len(r)))
        for panel in np.unique(np.floor((x - self.x_first) / WIDTH)):
            self.cover(*[self.x_first + WIDTH * (panel + 0.5)] * 2)
        full = self.field.layout == theories.FULL
        velocity_frame(
            *self.arguments, full, x, vr, vt, self.field.sphere.depth(r), np.empty((PLACE_ROWS, len(r))), out
        )
        return theories.from_velocity_frame(vr, vt, *out)
