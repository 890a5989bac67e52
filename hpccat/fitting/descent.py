"""The descent to the least cost of one variant, by `scipy.optimize.least_squares`.

The cost is that of one-dimensional evolutions at first, and of two-dimensional ones at last. The
derivatives are always forward differences of one-dimensional evolutions, which are six times as
quick. The distance is solved for at each point, so its column is projected out of the Jacobian.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, lsq_linear

from hpccat.errors import InputError
from hpccat.fitting.likelihood import Likelihood, Misfit, softening_slope
from hpccat.fitting.parameters import FreeParameters, Values, spelt_out
from hpccat.fitting.problem import BudgetSpent, TrialSource
from hpccat.fitting.trial import TODAY, FitTrial
from hpccat.numerics.arrays import FloatArray
from hpccat.sky.by_mass import ProfilesByMass

_DISTANCE_STEP = 1e-3  # relative
_DISSOLVED_TERM = 30.0  # far above the term of any point of a living cluster
# A step is futile if it gains under this share of the tolerance. After so many in a row, the
# derivatives have done their best.
_USEFUL_GAIN = 0.25
_MOST_FUTILE = 2


class Derivatives(NamedTuple):
    """The changes in one step of each free setting, at a fixed distance. The step is the column."""

    log_ratios: FloatArray
    today: FloatArray


class FitPoint(NamedTuple):
    """A cluster that has lived to its age, and how it fits."""

    values: Values
    trial: FitTrial
    profiles: ProfilesByMass
    misfit: Misfit


def jacobian_of(likelihood: Likelihood, point: FitPoint, derivatives: Derivatives) -> FloatArray:
    """Return the derivatives of the terms of the cost. The last column is for 1 kpc of distance."""
    misfit = point.misfit
    step = _DISTANCE_STEP * misfit.distance_kpc
    farther = likelihood.misfit_at(point.profiles, misfit.distance_kpc + step)
    changes = np.c_[derivatives.log_ratios, (farther.log_ratios - misfit.log_ratios) / step]
    prior = np.zeros(changes.shape[1])
    prior[-1] = (farther.distance_residual - misfit.distance_residual) / step
    slopes = softening_slope(misfit.residuals) / misfit.errors
    return np.vstack([slopes[:, None] * changes, prior])


class _Ended(Exception):
    """The descent has converged or stalled."""


class Descent:
    """One run of the optimiser. `best` is its best point, and `derivatives` the latest.

    It ends when a full Gauss-Newton step promises to lower the cost by under `tolerance` of it.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        free: FreeParameters,
        source: TrialSource,
        is_isotropic: bool,
        tolerance: float,
    ) -> None:
        self._likelihood = likelihood
        self._free = free
        self._source = source
        self._is_isotropic = is_isotropic
        self._tolerance = tolerance
        self._futile_steps = 0
        self.derivatives: Derivatives | None = None
        self.is_cut_short = False
        self.best: FitPoint

    def _terms(self, coordinates: FloatArray) -> FloatArray:
        """A cluster that dissolves has a cost that is large, and grows with the time it lacks."""
        values = self._free.values(coordinates)
        if values == self.best.values:
            return self.best.misfit.terms
        if self._futile_steps >= _MOST_FUTILE:
            raise _Ended
        trial = self._source.get(values, self._is_isotropic)
        self._futile_steps += 1
        if trial.profiles is None:
            return np.full(self._likelihood.size + 1, _DISSOLVED_TERM * (2 - trial.reached))
        misfit = self._likelihood.misfit(trial.profiles)
        gain = self.best.misfit.cost - misfit.cost
        if gain > _USEFUL_GAIN * self._enough:
            self._futile_steps = 0
        if gain > 0:
            self.best = FitPoint(values, trial, trial.profiles, misfit)
        return misfit.terms

    def _changes(self, trial: FitTrial) -> FloatArray | None:
        """Return the log ratios and today's numbers of a trial, if it has lived."""
        if trial.profiles is None:
            return None
        misfit = self._likelihood.misfit_at(trial.profiles, self.best.misfit.distance_kpc)
        return np.r_[misfit.log_ratios, np.nan_to_num(trial.today, posinf=0)]

    def _stencil(self, values: Values) -> list[Values]:
        """Return a point, and one a step away in each setting. No step passes a bound."""
        centre = self._free.coordinates(values)
        steps = np.diag(np.where(centre + 1 > self._free.high, -1.0, 1.0))
        return [values, *(self._free.values(centre + step) for step in steps)]

    def ask_for_first_point(self, values: Values) -> None:
        """Ask for a first point together with its derivatives, so that ranks can share them."""
        stencil = [self._source.key(own, is_isotropic=True) for own in self._stencil(values)]
        self._source.require([self._source.key(values, self._is_isotropic), *stencil])

    def _differentiate(self) -> Derivatives:
        """Take differences. Where a step dissolves the cluster, take the opposite one."""
        free = self._free
        centre = free.coordinates(self.best.values)
        points = self._stencil(self.best.values)
        keys = [self._source.key(own, is_isotropic=True) for own in points]
        spare = 0 if self.derivatives is None else 1
        middle, *others = self._source.require(keys, spare)
        if (base := self._changes(middle)) is None:
            return self._earlier_derivatives(middle)
        columns = np.zeros((self._likelihood.size + len(TODAY), len(free)))
        for index, trial in enumerate(others):
            values = points[index + 1]
            if (other := self._changes(trial)) is None:
                values = free.values(2 * centre - free.coordinates(values))
                other = self._changes(self._source.get(values, is_isotropic=True))
            length = (free.coordinates(values) - centre)[index]
            if other is None or not length:  # the opposite step is no better, or meets a bound
                return self._earlier_derivatives(trial)
            columns[:, index] = (other - base) / length
        return Derivatives(*np.split(columns, [self._likelihood.size]))

    def _earlier_derivatives(self, ended: FitTrial) -> Derivatives:
        """Return those of the last point, since a trial that new ones need has ended early."""
        if self.derivatives is None:
            raise InputError(
                f"the fit has no derivatives at {spelt_out(self.best.values)}, since in one "
                f"dimension or one step away {ended.notes[0]}; try another first guess"
            )
        return self.derivatives

    def _projected(self, derivatives: Derivatives) -> FloatArray:
        """Return the Jacobian of the terms, with the distance following the settings."""
        *columns, of_distance = jacobian_of(self._likelihood, self.best, derivatives).T
        jacobian = np.transpose(columns)
        if not self._likelihood.distance.error:
            return jacobian
        direction = of_distance / np.linalg.norm(of_distance)
        return np.asarray(jacobian - np.outer(direction, direction @ jacobian))

    def promised_gain(self, derivatives: Derivatives) -> float:
        """Return the fall of the cost that a full step from the best point would bring."""
        centre = self._free.coordinates(self.best.values)
        bounds = self._free.low - centre, self._free.high - centre
        step = lsq_linear(self._projected(derivatives), -self.best.misfit.terms, bounds)
        return float(self.best.misfit.cost - 2 * step.cost)

    @property
    def _enough(self) -> float:
        """The least gain that is worth a step. One below 1 is within the errors."""
        return max(self._tolerance * self.best.misfit.cost, 1.0)

    def _check_convergence(self) -> None:
        if self.derivatives and self.promised_gain(self.derivatives) < self._enough:
            raise _Ended
        if self._futile_steps >= _MOST_FUTILE:
            raise _Ended

    def _jacobian(self, _: FloatArray) -> FloatArray:
        """The optimiser asks for this only at a point that is the best so far."""
        self._check_convergence()  # with the last derivatives, which may save new ones
        self.derivatives = self._differentiate()
        self._check_convergence()
        return self._projected(self.derivatives)

    def run(self, start: FitPoint) -> None:
        self.best = start
        # SciPy's first trust region is as large as the start is far from 0, or else one unit.
        origin = self._free.coordinates(start.values)
        try:
            with suppress(_Ended):
                least_squares(
                    lambda x: self._terms(origin + x),
                    np.zeros(len(origin)),
                    self._jacobian,
                    bounds=(self._free.low - origin, self._free.high - origin),
                )
        except BudgetSpent:
            self.is_cut_short = True
