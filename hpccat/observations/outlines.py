"""The part of a telescope's fields that lies between two radii."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpccat.fitting.data import AREA_SHARES
from hpccat.numerics.arrays import BoolArray, FloatArray

_ARCSEC = 3600  # in a degree
# A ring is sampled at so many radii and angles. That gives an area to about 0.1 %.
_RADII = 100
_ANGLES = 3000
_GOLDEN = (5**0.5 - 1) / 2  # staggers the angles, so that their errors cancel between the radii


class Coverage(NamedTuple):
    """An area in arcsec^2, and the radii in arcsec that enclose 1/6, 1/2 and 5/6 of it."""

    area: float
    R_near: float
    R: float
    R_far: float


def around_centre(outline: FloatArray, centre: tuple[float, float]) -> FloatArray:
    """Project corners of RA and Dec, in degrees, onto the plane at a centre. Return arcsec."""
    ra = np.radians(outline[:, 0] - centre[0])
    dec = np.radians(outline[:, 1])
    dec_0 = np.radians(centre[1])
    x = np.cos(dec) * np.sin(ra)
    y = np.sin(dec) * np.cos(dec_0) - np.cos(dec) * np.sin(dec_0) * np.cos(ra)
    return np.asarray(_ARCSEC * np.degrees(np.c_[x, y]))


def _is_inside(corners: FloatArray, x: FloatArray, y: FloatArray) -> BoolArray:
    """A point is inside a polygon if a ray from it crosses an odd number of sides."""
    is_inside = np.zeros(x.shape, bool)
    for (x_1, y_1), (x_2, y_2) in zip(corners, np.roll(corners, 1, axis=0), strict=True):
        if y_1 != y_2:
            crossing = x_1 + (y - y_1) * (x_2 - x_1) / (y_2 - y_1)
            is_inside ^= ((y_1 > y) != (y_2 > y)) & (x < crossing)
    return is_inside


def coverage(polygons: Sequence[FloatArray], inner: float, outer: float) -> Coverage:
    """Measure the part of a ring that any of these polygons covers."""
    edges = np.linspace(inner, outer, _RADII + 1)
    R = (edges[:-1, None] + edges[1:, None]) / 2
    turns = (np.arange(_ANGLES) + _GOLDEN * np.arange(_RADII)[:, None]) / _ANGLES
    x = R * np.cos(2 * np.pi * turns)
    y = R * np.sin(2 * np.pi * turns)
    is_covered = np.any([_is_inside(corners, x, y) for corners in polygons], axis=0)
    enclosed = np.r_[0, np.cumsum(np.pi * np.diff(edges**2) * is_covered.mean(axis=1))]
    radii = np.interp(AREA_SHARES * enclosed[-1], enclosed, edges)
    return Coverage(float(enclosed[-1]), *radii.tolist())
