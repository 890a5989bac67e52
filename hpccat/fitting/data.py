"""A set of observations of one kind, in the units of the sky."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from hpccat.errors import InputError
from hpccat.numerics.arrays import BoolArray, FloatArray

NUMBER_DENSITY = "density"
BRIGHTNESS = "brightness"
VELOCITY = "line-of-sight"
PROPER_MOTION = "proper-motion"
COUNTS = "counts"
DENSITIES = (NUMBER_DENSITY, BRIGHTNESS)  # their scales are arbitrary
# The directions of a proper motion. The last two are sqrt((radial^2 + tangential^2) / 2), and
# tangential / radial.
DIRECTIONS = ("radial", "tangential", "combined", "ratio")
AREA_SHARES = np.array([1 / 6, 1 / 2, 5 / 6])  # the middles of three equal parts of a field
_ABOVE_BACKGROUND = 2  # a density that is under so many times the background says little


@dataclass(frozen=True, eq=False)
class DataSet:
    """Observations of one kind from one source. Each array has one entry for each point.

    Attributes
    ----------
    name, kind : str
        The kind is "density", "brightness", "line-of-sight", "proper-motion" or "counts".
    R : ndarray
        The projected radius, in arcsec.
    value, error_down, error_up : ndarray
        Dispersions are in km/s along the line of sight, and in mas/yr across it. A density has its
        background subtracted.
    background : ndarray
        What was subtracted.
    mass_low, mass_high : ndarray
        The masses of the stars that were measured, in Msun. They are 0 for stars at the turn-off.
    direction : ndarray
        For proper motions: 0 radial, 1 tangential, 2 both combined, 3 tangential over radial.
    area, R_near, R_far : ndarray
        For counts: the area in arcsec^2. `R_near`, `R` and `R_far` enclose 1/6, 1/2 and 5/6 of it.
    """

    name: str
    kind: str
    R: FloatArray
    value: FloatArray
    error_down: FloatArray
    error_up: FloatArray
    background: FloatArray
    mass_low: FloatArray
    mass_high: FloatArray
    direction: FloatArray
    area: FloatArray
    R_near: FloatArray
    R_far: FloatArray

    @classmethod
    def of(cls, name: str, kind: str, place: str, **given: Any) -> Self:
        """Make a checked set, in which what is not given is 0. `place` is for messages.

        :meta private:
        """
        shape = np.shape(given["value"])
        arrays = {key: np.zeros(shape) + given.get(key, 0.0) for key in ARRAYS}
        arrays["value"] = arrays["value"] - arrays["background"]
        data = cls(name, kind, **arrays)
        data._check(place)
        return data

    def _check(self, place: str) -> None:
        faults = {
            "a value that is NaN or infinite": ~np.isfinite([*self.arrays.values()]).all(axis=0),
            "a radius that is not above 0": self.R <= 0,
            "a negative error": np.minimum(self.error_down, self.error_up) < 0,
            "a negative background": self.background < 0,
            "a range of masses that is negative or reversed": (self.mass_low < 0)
            | (self.mass_high < self.mass_low),
        }
        if self.kind == COUNTS:
            faults["a negative count"] = self.value < 0
            faults["an empty range of masses"] = self.mass_high == self.mass_low
            faults["a lowest mass of 0"] = self.mass_low == 0
            faults["no area"] = (self.area <= 0) | (np.minimum(self.R_near, self.R_far) <= 0)
        elif self.kind not in DENSITIES:
            faults["a dispersion that is not above 0"] = self.value <= 0
        for fault, is_faulty in faults.items():
            if is_faulty.any():
                raise InputError(
                    f"{place}: point {np.argmax(is_faulty) + 1} of {self.name} has {fault}"
                )

    def __len__(self) -> int:
        return len(self.value)

    def __repr__(self) -> str:
        return f"<DataSet {self.name}, of {len(self)} points>"

    @property
    def arrays(self) -> dict[str, FloatArray]:
        """All the arrays, by their names."""
        return {name: getattr(self, name) for name in ARRAYS}

    def part(self, is_chosen: BoolArray) -> Self:
        """Return some of the points.

        :meta private:
        """
        chosen: dict[str, Any] = {name: own[is_chosen] for name, own in self.arrays.items()}
        return replace(self, **chosen)

    def is_usable(self, outermost: float) -> BoolArray:
        """Mark the points that lie within a radius in arcsec, and well above the background.

        :meta private:
        """
        stands_out = self.value + self.background > _ABOVE_BACKGROUND * self.background
        return np.asarray(stands_out & (outermost >= self.R))


ARRAYS = [field.name for field in fields(DataSet) if field.name not in ("name", "kind")]
