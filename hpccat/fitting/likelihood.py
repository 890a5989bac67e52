"""How well a model fits the observations (docs/theory/fitting.md).

With eps the relative error on the model's side, and f a floor, each point has the residual

    r = ln(model / data) / sqrt(eps^2 + f^2)

Old photometry has outliers, so r is taken to have Student's distribution with four degrees of
freedom. With the Gaussian prior of the distance D, the cost is

    -2 ln L = sum 5 ln(1 + r^2 / 4) + ((D - D_0) / sigma_D)^2

The distance and the scale of each set of densities need no new model, and are solved for here.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from hpccat import limits
from hpccat.errors import InputError
from hpccat.fitting import data as kinds
from hpccat.fitting.data import DataSet
from hpccat.fitting.prediction import log_prediction
from hpccat.numerics.arrays import TINY, FloatArray
from hpccat.sky.by_mass import ProfilesByMass
from hpccat.sky.table import arcsec_per_pc

FREEDOM = 4  # of Student's distribution
# Beyond this share of the Jacobi radius, a real cluster is neither round nor in equilibrium.
TRUSTED_SHARE = 0.7
_FARTHEST_MOVE = 1.5  # the distance is sought within this factor of the stated one
_DISTANCE_TOLERANCE = 1e-6  # relative


class Distance(NamedTuple):
    """A measured distance and its error, in kpc. An error of 0 holds it fixed."""

    kpc: float
    error: float

    def residual(self, kpc: float) -> float:
        return (kpc - self.kpc) / self.error if self.error else 0.0


class Floors(NamedTuple):
    """The relative errors that are added to those of the data, by the names of their settings."""

    density_floor: float = limits.DENSITY_FLOOR.default
    dispersion_floor: float = limits.DISPERSION_FLOOR.default

    def of(self, data: DataSet) -> float:
        is_dispersion = data.kind in (kinds.VELOCITY, kinds.PROPER_MOTION)
        return self.dispersion_floor if is_dispersion else self.density_floor


def softened(r: FloatArray) -> FloatArray:
    """Return s = sign(r) sqrt(5 ln(1 + r^2 / 4)), whose square is the cost of a point."""
    return np.asarray(np.sign(r) * np.sqrt((FREEDOM + 1) * np.log1p(r**2 / FREEDOM)))


def softening_slope(r: FloatArray) -> FloatArray:
    """Return ds/dr."""
    r = np.maximum(np.abs(r), np.sqrt(TINY))
    return np.asarray((FREEDOM + 1) * r / ((FREEDOM + r**2) * softened(r)))


class Misfit(NamedTuple):
    """The differences between a model and the points of all the data sets, one after another."""

    distance_kpc: float
    log_ratios: FloatArray  # ln(model / data)
    errors: FloatArray  # sqrt(eps^2 + f^2)
    distance_residual: float

    @property
    def residuals(self) -> FloatArray:
        return self.log_ratios / self.errors

    @property
    def terms(self) -> FloatArray:
        """The numbers whose squares add up to the cost. The last is that of the distance."""
        return np.r_[softened(self.residuals), self.distance_residual]

    @property
    def cost(self) -> float:
        return float(self.terms @ self.terms)


def _usable(sets: Sequence[DataSet], outermost: float) -> list[DataSet]:
    """Return the points that count. A single density says nothing, since its scale is free."""
    parts = [data.part(data.is_usable(outermost)) for data in sets]
    return [data for data in parts if len(data) > (data.kind in kinds.DENSITIES)]


class Likelihood:
    """The likelihood of those points of some data sets that are usable within a radius, in arcsec.

    `sets` holds those points, and `all_sets` what was given.
    """

    def __init__(
        self, sets: Sequence[DataSet], distance: Distance, floors: Floors, outermost: float = np.inf
    ) -> None:
        self.all_sets = list(sets)
        self.sets = _usable(sets, outermost)
        self.distance = distance
        self.floors = floors
        self.outermost = outermost
        self.size = sum(map(len, self.sets))

    def _errors(self, data: DataSet, error: FloatArray) -> FloatArray:
        return np.asarray(np.hypot(error / data.value, self.floors.of(data)))

    def log_scale(self, data: DataSet, log_ratios: FloatArray) -> float:
        """Return the weighted mean of ln(model / data) for a density, and 0 for other kinds."""
        if data.kind not in kinds.DENSITIES:
            return 0.0
        errors = self._errors(data, (data.error_down + data.error_up) / 2)
        return float(np.average(log_ratios, weights=errors**-2))

    def misfit_at(self, profiles: ProfilesByMass, distance_kpc: float) -> Misfit:
        log_ratios = []
        errors = []
        for data in self.sets:
            own = log_prediction(profiles, data, distance_kpc) - np.log(data.value)
            own -= self.log_scale(data, own)
            log_ratios.append(own)
            errors.append(self._errors(data, np.where(own > 0, data.error_up, data.error_down)))
        residual = self.distance.residual(distance_kpc)
        return Misfit(distance_kpc, np.concatenate(log_ratios), np.concatenate(errors), residual)

    def misfit(self, profiles: ProfilesByMass) -> Misfit:
        """Return the misfit at the most likely distance."""
        stated = self.distance.kpc
        if not self.distance.error:
            return self.misfit_at(profiles, stated)
        best = minimize_scalar(
            lambda kpc: self.misfit_at(profiles, kpc).cost,
            bounds=(stated / _FARTHEST_MOVE, stated * _FARTHEST_MOVE),
            options={"xatol": _DISTANCE_TOLERANCE * stated},
        )
        return self.misfit_at(profiles, float(best.x))

    def by_set(self, values: FloatArray) -> dict[str, FloatArray]:
        """Split an array that has an entry for each point."""
        parts = np.split(values, np.cumsum([len(data) for data in self.sets])[:-1])
        return {data.name: part for data, part in zip(self.sets, parts, strict=True)}

    def reduced_chi2(self, misfit: Misfit) -> dict[str, float]:
        """Return the mean of r^2 in each data set."""
        return {name: float(np.mean(r**2)) for name, r in self.by_set(misfit.residuals).items()}


def within_tide(likelihood: Likelihood, jacobi_radius: float) -> Likelihood:
    """Return the likelihood of the points that lie well inside a Jacobi radius, in pc."""
    distance = likelihood.distance
    outermost = TRUSTED_SHARE * jacobi_radius * arcsec_per_pc(distance.kpc)
    chosen = Likelihood(likelihood.all_sets, distance, likelihood.floors, outermost)
    if not chosen.size:
        raise InputError(
            f"no point can be used: each must lie within {outermost:.3g} arcsec, and a density "
            "well above its background; check the unit of radius, the distance and the orbit"
        )
    return chosen
