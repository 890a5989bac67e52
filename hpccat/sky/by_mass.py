"""A small table of the living stars on the sky, against their mass and the projected radius.

An observer counts stars of any mass m, and not those of a component. Their number in unit area is

    dN / (dm dA) = (dN/dm)(m) S(R, m)

where the profile S of one star has an integral of 1. As in `tracers.py`, ln S and the logarithms of
the dispersions are linear in m between the components.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline

from hpccat.models.content.mass_groups import LIVING, MassGroups
from hpccat.numerics.arrays import TINY, FloatArray
from hpccat.sky.selection import Selection, StarChoice
from hpccat.sky.view import Amount, View

DENSITY, LINE_OF_SIGHT, RADIAL, TANGENTIAL = range(4)
# Every table has the same size. These sizes keep the error of interpolation below 1 %.
RADII = 64
TRACER_MASSES = 8
COUNTED_MASSES = 48
_INNERMOST = 1e-6  # the share of the living stars within the first radius
_FAINTEST = 1e-7  # of the surface density at the half-number radius: beyond that, a halo is noise
_NEAR_EDGE = 0.9  # of the radius of an edge, where the logarithms begin to dive
_SAME_MASS = 1e-3  # a relative difference


def _linear(nodes: FloatArray, values: FloatArray, at: FloatArray) -> FloatArray:
    """Interpolate along the first axis, and extrapolate beyond the ends."""
    if len(nodes) == 1:
        return np.repeat(values, len(at), axis=0)
    return np.asarray(make_interp_spline(nodes, values, k=1)(at))


@dataclass(frozen=True, eq=False)
class ProfilesByMass:
    """The table, in pc, Msun and km/s. Beyond its radii, each profile goes on as a power of R."""

    R: FloatArray
    masses: FloatArray  # evenly spaced, up to the turn-off
    logs: FloatArray  # ln S and the three ln(sigma), with the shape (mass, 4, R)
    log_light: FloatArray  # of the surface brightness, but for a constant
    counted_masses: FloatArray  # all equal, if the stars have one mass
    log_mass_function: FloatArray  # ln dN/dm at those masses

    @property
    def turn_off(self) -> float:
        return float(self.masses[-1])

    @property
    def has_mass_function(self) -> bool:
        return bool(np.ptp(self.counted_masses))

    @property
    def core_radius(self) -> float:
        """The radius at which the surface density of the stars at the turn-off has halved."""
        fall = np.maximum.accumulate(self.logs[-1, DENSITY, 0] - self.logs[-1, DENSITY])
        return float(np.exp(np.interp(np.log(2), fall, np.log(self.R))))

    @cached_property
    def _splines(self) -> tuple[CubicSpline, CubicSpline]:
        x = np.log(self.R)
        return CubicSpline(x, self.logs, axis=-1), CubicSpline(x, self.log_light)

    def _along_radius(self, spline: CubicSpline, R: FloatArray) -> FloatArray:
        x = np.log(R)
        within = np.clip(x, spline.x[0], spline.x[-1])
        # A profile that rises at the end of the table is noise, and is held level.
        slopes = np.minimum(spline(within, 1), 0)
        return np.asarray(spline(within) + slopes * (x - within))

    def at(self, R: FloatArray, mass: FloatArray) -> FloatArray:
        """Return ln S and the three ln(sigma) for pairs of R and mass, with the shape (4, pair)."""
        logs = self._along_radius(self._splines[0], R)
        spacing = self.masses[1] - self.masses[0]
        place = (mass - self.masses[0]) / spacing if spacing else np.zeros(len(R))
        below = np.clip(np.floor(place).astype(int), 0, TRACER_MASSES - 2)
        lighter = logs[below, :, np.arange(len(R))].T
        heavier = logs[below + 1, :, np.arange(len(R))].T
        return np.asarray(lighter + (place - below) * (heavier - lighter))

    def light_at(self, R: FloatArray) -> FloatArray:
        """Return the logarithm of the surface brightness, but for a constant."""
        return self._along_radius(self._splines[1], R)

    def mass_function_at(self, mass: FloatArray) -> FloatArray:
        """Return ln dN/dm of the whole cluster. Beyond the ends it goes on as a power of m."""
        return _linear(np.log(self.counted_masses), self.log_mass_function, np.log(mass))

    def blended(self, other: Self, share: float) -> Self:
        """Return a table that lies this share of the way to another."""
        arrays = {
            name: (1 - share) * getattr(self, name) + share * getattr(other, name)
            for name in ("masses", "logs", "log_light", "counted_masses", "log_mass_function")
        }
        return replace(self, R=self.R ** (1 - share) * other.R**share, **arrays)

    def rescaled(self, mass_factor: float, radius_factor: float, tilt: FloatArray) -> Self:
        """Return a similar cluster, with `tilt` added to `log_mass_function`.

        Its surface densities go as M / R^2, and its speeds as sqrt(M / R).
        """
        speed = np.log(mass_factor / radius_factor) / 2
        shifts = np.array([-2 * np.log(radius_factor), speed, speed, speed])
        return replace(
            self,
            R=self.R * radius_factor,
            logs=self.logs + shifts[:, None],
            log_mass_function=self.log_mass_function + np.log(mass_factor) + tilt,
        )


def _smooth_mass_function(groups: MassGroups, numbers: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return masses, and ln dN/dm of the living stars at them.

    Within a component, the thin slices keep the shape of the initial mass function. But each
    component has lost another share of its stars, so dN/dm jumps between them. That staircase is
    replaced by a line through the middles of its steps.
    """
    living = np.flatnonzero((groups.kind == LIVING) & (groups.high > groups.low) & (numbers > 0))
    living = living[np.argsort(groups.mass[living])]
    x = np.log(groups.mass[living])
    y = np.log(numbers[living] / (groups.high - groups.low)[living])
    component = groups.component[living]
    is_edge = np.diff(component) != 0
    slopes = np.diff(y) / np.maximum(np.diff(x), TINY)
    slopes_before = np.r_[0, np.where(is_edge, 0, slopes)[:-1]]
    jumps = is_edge * (np.diff(y) - slopes_before * np.diff(x))
    staircase = np.r_[0, np.cumsum(jumps)]

    step = np.r_[0, np.cumsum(is_edge)]
    middles = np.bincount(step, numbers[living] * x) / np.bincount(step, numbers[living])
    heights = np.r_[0, np.cumsum(jumps[is_edge])]
    smooth = y - staircase + _linear(middles, heights, x)
    masses = np.geomspace(groups.low[living[0]], groups.high[living[-1]], COUNTED_MASSES)
    return masses, np.interp(np.log(masses), x, smooth)


def _mass_function(chosen: Selection) -> tuple[FloatArray, FloatArray]:
    groups = chosen.groups
    living_masses = groups.mass[groups.kind == LIVING]
    if np.ptp(living_masses) < _SAME_MASS * living_masses.max():
        return np.full(COUNTED_MASSES, living_masses.max()), np.zeros(COUNTED_MASSES)
    sliced = groups.sliced()
    totals = np.bincount(groups.component, chosen.numbers)
    return _smooth_mass_function(sliced, totals[sliced.component] * sliced.share)


def _radii(view: View, number: Amount) -> FloatArray:
    radii = view.radii(number)
    r = view.projector.r
    density = radii.density[1:]
    typical = np.interp(radii.enclosing(1 / 2), r, density)
    is_beyond = (density < _FAINTEST * typical) | (r > _NEAR_EDGE * view.projector.edge)
    last = r[np.argmax(is_beyond)] if is_beyond.any() else r[-1]
    return np.geomspace(radii.enclosing(_INNERMOST), last, RADII)


def tabulate(
    view: View, number: Amount, light: Amount | None, length: float, speed: float
) -> ProfilesByMass:
    """Tabulate a view of the luminous stars, whose units are this `length` and `speed`.

    If their `light` is not known, it is taken to follow the stars at the turn-off.
    """
    R = _radii(view, number)
    columns = view.projector(R)
    luminous = view.chosen
    giants = Selection(luminous.groups, luminous.numbers, StarChoice(None, None, "turn-off"))
    by_mass: dict[float, FloatArray] = {}
    for chosen in (luminous, giants):
        shapes = np.maximum(view.shape_by(chosen, chosen.numbers)(columns), TINY)
        for component, mass in enumerate(chosen.living_mean(chosen.numbers)):
            if mass > 0 and all(abs(mass / other - 1) > _SAME_MASS for other in by_mass):
                density, *pressures = shapes[:, component]
                dispersions = [speed * np.sqrt(pressure / density) for pressure in pressures]
                by_mass[mass] = np.log([density / length**2, *dispersions])
    nodes = np.array(sorted(by_mass))
    masses = np.linspace(nodes[0], nodes[-1], TRACER_MASSES)
    logs = _linear(nodes, np.array([by_mass[mass] for mass in nodes]), masses)
    log_light = logs[-1, DENSITY]
    if light:
        log_light = np.log(view.by_component(light, columns)[0].sum(axis=0) + TINY)
    return ProfilesByMass(R * length, masses, logs, log_light, *_mass_function(luminous))
