"""The `multipole` method's table: splines of the lanes over (ln r, speed, angle).

The radii are cut into panels of fixed width in ln r. Each is built when first needed, from the
model and the tolerance alone, so a value never depends on what else was asked for.
"""

import math
from collections.abc import Callable
from operator import itemgetter

import numpy as np
from numpy.polynomial import chebyshev

from hpccat.errors import RunError
from hpccat.numerics import splines
from hpccat.numerics.arrays import TINY, FloatArray
from hpccat.numerics.quadrature import chebyshev_nodes
from hpccat.orbits.potential import X_MAX, X_MIN
from hpccat.scattering import lookup
from hpccat.scattering.coefficients import AlongVelocity, Local
from hpccat.scattering.field import Field, Resolution, angular_functions, synthesise
from hpccat.scattering.lanes import Lane
from hpccat.scattering.lookup import WIDTH

# Takes a field, the number of a panel and its two end radii.
Plan = Callable[[Field, int, FloatArray], Resolution]

_JUST_INSIDE = 1 - 1e-4  # of a panel's width: at the edge of a cluster itself there are no stars
_ROUNDING = 1e-9  # in ln r
# The work goes in pieces of so many values, which stay in the cache and in little memory.
_SOLVED_AT_ONCE = 8192
_SUMMED_AT_ONCE = 4096
_FIRST_ROOM = 2**21  # values; enough for most maps
_GROWTH = 3  # untouched memory costs nothing, and copying does


class Table:
    """The table of a `Field`, with the resolution of each panel from `plan`."""

    def __init__(self, field: Field, plan: Plan) -> None:
        self.field = field
        self._plan = plan
        sphere = field.sphere
        # The panels are counted from the edge of the cluster, or else from r = 1.
        anchor = math.log(sphere.edge_radius) if sphere.truncated else 0.0
        centre = np.array([sphere.potential.centre])
        inmost = sphere.potential.radius(centre, -centre * sphere.least_height)[0]
        self._first = math.floor((max(math.log(inmost), X_MIN + 2 * WIDTH) - anchor) / WIDTH)
        self.x_first = anchor + WIDTH * self._first
        x_last = anchor if sphere.truncated else X_MAX
        count = round((x_last - self.x_first) / WIDTH)
        self.panels = np.full((count, lookup.PANEL_COLUMNS), np.nan)
        self.data = np.empty(0)
        self._used = 0

    def cover(self, x_low: float, x_high: float) -> None:
        """Build the panels that this range of ln r needs."""
        ends = np.floor((np.array([x_low - _ROUNDING, x_high + _ROUNDING]) - self.x_first) / WIDTH)
        low, high = np.clip(ends, 0, len(self.panels) - 1).astype(int)
        for index in range(low, high + 1):
            if np.isnan(self.panels[index, lookup.START]):
                self._build(index)

    def _build(self, index: int) -> None:
        """Solve at Chebyshev radii, fit splines in speed and radius, then sum the multipoles."""
        field = self.field
        x_start = self.x_first + WIDTH * index
        ends = np.exp(x_start + WIDTH * np.array([0.0, _JUST_INSIDE]))
        resolution = self._plan(field, self._first + index, ends)
        power = field.depth_power(ends, resolution)

        positions, to_series = chebyshev_nodes(resolution.radii)
        r = np.exp(x_start + WIDTH * positions)
        depth = field.sphere.depth(r)
        radial = splines.fit(resolution.radial_cells)
        polynomials = chebyshev.chebvander(2 * radial.points - 1, len(r) - 1)
        to_radial = radial.solve @ polynomials @ to_series / (depth / depth[0]) ** power

        lanes = self._fitted(r, resolution, to_radial)
        if not all(np.isfinite(part).all() for lane in lanes for part in lane if part is not None):
            where = f"between r = {ends[0]:.3g} and {ends[1]:.3g} b"
            raise RunError(f"the distribution function is not finite {where}")

        speed = field.speed_stretch(resolution)
        panel = self.panels[index]
        panel[lookup.START] = self._store(lanes, resolution)
        panel[lookup.RADIAL_CELLS] = resolution.radial_cells
        panel[lookup.SPEED_CELLS] = resolution.speed_cells
        panel[lookup.ANGLE_CELLS] = resolution.angle_cells
        panel[lookup.SPEED_GAIN] = 1 / speed.knee
        panel[lookup.SPEED_SCALE] = 1 / speed.span
        panel[lookup.ANGLE_GAIN] = 1 / resolution.angle.knee
        panel[lookup.ANGLE_SCALE] = 1 / resolution.angle.span
        panel[lookup.POWER] = power
        panel[lookup.INVERSE_DEPTH] = 1 / depth[0]

    def _fitted(self, r: FloatArray, resolution: Resolution, to_radial: FloatArray) -> list[Lane]:
        """Each multipole's spline coefficients in radius and speed."""
        to_speed = splines.fit(resolution.speed_cells).solve
        size = len(r) * resolution.speed_cells * resolution.multipoles
        batches = []
        for some in np.array_split(r, min(1 + size // _SOLVED_AT_ONCE, len(r))):
            _, lanes = self.field.solve(some, resolution)
            batches.append([lane.mapped(lambda part: to_speed @ part) for lane in lanes])
        joined = [Lane.concatenated(pieces) for pieces in zip(*batches, strict=True)]
        return [lane.mapped(lambda part: np.tensordot(to_radial, part, 1)) for lane in joined]

    def _store(self, lanes: list[Lane], resolution: Resolution) -> int:
        """Sum the multipoles into splines in angle. Returns where they start in `data`."""
        if resolution.angle_cells:
            angular = splines.fit(resolution.angle_cells)
            basis = self.field.basis(resolution)
            functions = angular_functions(basis, tuple(angular.points)) @ angular.solve.T
        else:
            functions = np.array([1.0, 0.0, 0.0]).reshape(3, 1, 1)  # Y = 1, and Z = 0
        radii = resolution.radial_cells + splines.ORDER - 1
        speeds = resolution.speed_cells + splines.ORDER - 1
        angles = functions.shape[2]
        start = self._reserve(radii * speeds * angles * splines.LANES)
        block = self.data[start : self._used].reshape(radii, speeds, angles, splines.LANES)
        step = 1 + _SUMMED_AT_ONCE // (speeds * angles)
        for row in range(0, radii, step):
            rows = slice(row, row + step)
            some = [lane.mapped(itemgetter(rows)) for lane in lanes]
            block[rows] = np.moveaxis(synthesise(some, functions), 0, -1)
        return start

    def _reserve(self, size: int) -> int:
        """Room in `data`, which is aligned so that the eight lanes share a cache line."""
        start = self._used
        self._used += size
        if self._used > len(self.data):
            room = np.empty(max(_GROWTH * self._used, _FIRST_ROOM) + splines.LANES)
            room = room[-room.ctypes.data // room.itemsize % splines.LANES :]
            room[:start] = self.data[:start]
            self.data = room
        return start

    @property
    def tabulated(self) -> lookup.Tabulated:
        return lookup.Tabulated(
            data=self.data,
            panels=self.panels,
            x_first=self.x_first,
            beyond=self.field.beyond,
            tilt=self.field.tilt,
            is_tensor=self.field.is_tensor,
        )

    def local(self, r: FloatArray, vr: FloatArray, vt: FloatArray) -> Local:
        """The six numbers over Gamma, at radii inside the cluster."""
        x = np.log(np.maximum(r, TINY))
        for panel in np.unique(np.floor((x - self.x_first) / WIDTH)):
            middle = self.x_first + WIDTH * (panel + 0.5)
            self.cover(middle, middle)
        points = lookup.Points(x, vr, vt, self.field.sphere.depth(r))
        places = np.empty((lookup.PLACE_ROWS, len(r)))
        out = np.empty((len(AlongVelocity._fields), len(r)))
        lookup.along_velocity(self.tabulated, points, places, out)
        return AlongVelocity(*out).turned(vr, vt)
