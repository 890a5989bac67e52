"""The settings that a fit may change, with their bounds."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpccat.errors import InputError
from hpccat.numerics.arrays import FloatArray

MASS = "mass"
RADII = ("virial_radius", "half_mass_radius")
RETENTION = "black_hole_retention"
SLOPES = tuple(f"imf_slope_{number}" for number in range(1, 10))  # from the lightest stars up
DEFAULT_FREE = (MASS, RADII[0], *SLOPES[:2])
# Values are rounded, so that a fit that resumes on another processor asks for the same evolutions.
_ROUNDING = 0.002  # of a step
_STEPS_IN_RANGE = 40  # for a setting that has no step of its own

Values = dict[str, float]


def spelt_out(values: Values) -> str:
    """Return the values as words for a message."""
    return ", ".join(f"{name} = {value:.3g}" for name, value in values.items())


class Parameter(NamedTuple):
    """A free setting. Its derivatives are taken over one `step`, of its logarithm if `is_log`."""

    name: str
    low: float
    high: float
    is_log: bool
    step: float

    def coordinate(self, value: float) -> float:
        """Convert a value to the optimiser's coordinate, whose unit is one step."""
        return float(np.log(value) if self.is_log else value) / self.step

    def value(self, coordinate: float) -> float:
        scaled = self.step * _ROUNDING * round(coordinate / _ROUNDING)
        value = float(f"{np.exp(scaled) if self.is_log else scaled:.7g}")
        return min(max(value, self.low), self.high)

    def derivative(self, value: float) -> float:
        """Return d(value) / d(coordinate)."""
        return self.step * (value if self.is_log else 1.0)

    @property
    def middle(self) -> float:
        return self.value((self.coordinate(self.low) + self.coordinate(self.high)) / 2)


# Each step changes a cluster by much more than the noise of an evolution, and all but linearly.
_KNOWN = {
    own.name: own
    for own in (
        Parameter(MASS, 1e4, 3e7, True, 0.03),
        *(Parameter(name, 0.1, 10.0, True, 0.05) for name in RADII),
        *(Parameter(name, -1.5, 3.5, False, 0.1) for name in SLOPES[:2]),
        *(Parameter(name, 1.5, 3.5, False, 0.05) for name in SLOPES[2:]),
        Parameter(RETENTION, 0.01, 1.0, True, 0.1),
        Parameter("W0", 3.0, 9.0, False, 0.25),
        Parameter("galactic_radius_kpc", 0.3, 150.0, True, 0.05),
    )
}


def parameter(name: str, bounds: Sequence[float] | None) -> Parameter:
    """Return a free setting with the user's bounds, or else its own."""
    if bounds is None:
        if name not in _KNOWN:
            raise InputError(f'to free {name}, give its bounds: bounds = "{name} LOW HIGH"')
        return _KNOWN[name]
    low, high = bounds
    own = _KNOWN.get(name, Parameter(name, low, high, low > 0, np.inf))
    if own.is_log and low <= 0:
        raise InputError(f"the bounds of {name} must be above 0, not {low:g}")
    span = float(np.log(high / low)) if own.is_log else high - low
    # A step must fit between the bounds, wherever it starts.
    step = min(own.step, span / 4) if name in _KNOWN else span / _STEPS_IN_RANGE
    return own._replace(low=low, high=high, step=step)


class FreeParameters:
    """All the free settings of a fit. `low` and `high` are their bounds as coordinates."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.each = list(parameters)
        self.names = [own.name for own in parameters]
        self.low = np.array([own.coordinate(own.low) for own in parameters])
        self.high = np.array([own.coordinate(own.high) for own in parameters])

    def __len__(self) -> int:
        return len(self.each)

    @property
    def radius(self) -> Parameter | None:
        """The radius at birth, if it is free."""
        return next((own for own in self.each if own.name in RADII), None)

    def coordinates(self, values: Mapping[str, float]) -> FloatArray:
        return np.array([own.coordinate(values[own.name]) for own in self.each])

    def values(self, coordinates: FloatArray) -> Values:
        return {own.name: own.value(x) for own, x in zip(self.each, coordinates, strict=True)}

    def derivatives(self, values: Mapping[str, float]) -> FloatArray:
        return np.array([own.derivative(values[own.name]) for own in self.each])

    def inside(self, values: Mapping[str, float]) -> Values:
        """Return the nearest values that are half a step inside the bounds."""
        clipped = {own.name: max(values[own.name], own.low) for own in self.each}
        return self.values(np.clip(self.coordinates(clipped), self.low + 1 / 2, self.high - 1 / 2))
