"""The whole search of a fit, as a function of the evolutions that have been run.

The search runs no evolution itself. When it needs some that are missing it names them, and later
begins again from the top, which takes little time. So it follows the same path in whatever order
the evolutions arrive, on any number of ranks, and after any interruption.
"""

from collections.abc import Mapping
from typing import NamedTuple

from hpccat.errors import InputError
from hpccat.fitting import start
from hpccat.fitting.descent import Derivatives, Descent, FitPoint
from hpccat.fitting.likelihood import Likelihood
from hpccat.fitting.parameters import Values
from hpccat.fitting.problem import BudgetSpent, FitProblem, MissingTrials, TrialSource
from hpccat.fitting.trial import Trial, TrialKey

# The shares of the cost that a step must promise. The one-dimensional minimum is only a start.
_ROUGH_TOLERANCE = 0.1
_FINAL_TOLERANCE = 0.01
_FINAL_STEPS = 3  # the first descent leaves evolutions for so many steps of the second


class RetentionFit(NamedTuple):
    """The best fit at one retention. `gain` is what a further step promises."""

    point: FitPoint
    key: TrialKey
    derivatives: Derivatives
    gain: float
    is_cut_short: bool


class _Outcome(NamedTuple):
    fit: RetentionFit | InputError  # or why there is none
    used: list[TrialKey]


def fewest_evolutions(problem: FitProblem) -> int:
    """Return the number that the start, one step and one final model take at each retention."""
    each = start.SCANNED_RADII * problem.scans_radius + len(problem.free) + 3
    return 1 + len(problem.retentions) * each


class Search:
    """The search, for these `trials`. Add to them whatever `missing` names, until it names none."""

    def __init__(self, problem: FitProblem, trials: Mapping[TrialKey, Trial]) -> None:
        self.problem = problem
        self._trials = trials
        self._first_source = self._source(
            0, problem.max_evolutions - fewest_evolutions(problem) + 1
        )
        # What is known already, and need not be found again.
        self._pilot: start.Pilot | None = None
        self._starts: dict[int, Values] = {}
        self._scanned: dict[int, dict[TrialKey, None]] = {}
        self._awaited: dict[int, list[TrialKey]] = {}
        self._outcomes: dict[int, _Outcome] = {}
        self._bonus: dict[int, int] = {}

    def _source(self, retention: int, budget: int) -> TrialSource:
        return TrialSource(self._trials, self.problem.free.names, retention, budget)

    @property
    def pilot(self) -> start.Pilot:
        if self._pilot is None:
            try:
                self._pilot = start.pilot(self.problem, self._first_source)
            except BudgetSpent:
                raise self._too_few() from None
        return self._pilot

    @property
    def likelihood(self) -> Likelihood:
        return self.pilot.likelihood

    def _too_few(self) -> InputError:
        return InputError(
            f"max_evolutions = {self.problem.max_evolutions} is used up, "
            "and too many of those clusters have dissolved: raise it, or guess a larger mass"
        )

    def _living_point(self, source: TrialSource, values: Values, is_isotropic: bool) -> FitPoint:
        values, trial = start.surviving(self.problem, source, values, is_isotropic)
        if trial.profiles is None:
            raise start.no_survivor(values, trial)
        return FitPoint(values, trial, trial.profiles, self.likelihood.misfit(trial.profiles))

    def _fit(self, retention: int, source: TrialSource) -> RetentionFit:
        problem = self.problem
        free = problem.free
        if retention not in self._starts:
            self._starts[retention] = start.scan(problem, source, self.pilot)
            self._scanned[retention] = dict(source.used)
        source.used = dict(self._scanned[retention])
        values = self._starts[retention]
        share = source.budget
        if not problem.is_isotropic:
            source.budget -= _FINAL_STEPS * (len(free) + 2)
            rough = Descent(self.likelihood, free, source, True, _ROUGH_TOLERANCE)
            if source.budget > len(source.used) + len(free) + 1:
                rough.run(self._living_point(source, values, is_isotropic=True))
                values = free.inside(rough.best.values)
        source.budget = share + self._bonus.get(retention, 0)
        final = Descent(self.likelihood, free, source, problem.is_isotropic, _FINAL_TOLERANCE)
        final.run(self._living_point(source, values, problem.is_isotropic))
        if final.derivatives is None:
            raise BudgetSpent
        key = source.key(final.best.values, problem.is_isotropic)
        gain = final.promised_gain(final.derivatives)
        return RetentionFit(final.best, key, final.derivatives, gain, final.is_cut_short)

    def _missing_at(self, retention: int) -> list[TrialKey]:
        if retention in self._outcomes:
            return []
        if awaited := [key for key in self._awaited.get(retention, ()) if key not in self._trials]:
            return awaited
        shared = self.problem.max_evolutions - len(self._first_source.used)
        source = self._source(retention, shared // len(self.problem.retentions))
        fit: RetentionFit | InputError
        try:
            fit = self._fit(retention, source)
        except MissingTrials as missing:
            self._awaited[retention] = missing.keys
            return missing.keys
        except BudgetSpent:
            fit = self._too_few()
        except InputError as error:
            fit = error
        self._outcomes[retention] = _Outcome(fit, list(source.used))
        return []

    def missing(self) -> list[TrialKey]:
        """Return the evolutions that are needed next. Those left over go to the best retention."""
        try:
            self.pilot  # noqa: B018
        except MissingTrials as missing:
            return missing.keys
        retentions = range(len(self.problem.retentions))
        if keys := [key for retention in retentions for key in self._missing_at(retention)]:
            return keys
        best = self.best
        if self._bonus or not self.fits[best].is_cut_short:
            return []
        self._bonus[best] = self.problem.max_evolutions - len(self.used)
        del self._outcomes[best]
        return self._missing_at(best)

    @property
    def used(self) -> set[TrialKey]:
        """The evolutions that the finished search has drawn on."""
        own = (key for outcome in self._outcomes.values() for key in outcome.used)
        return {*self._first_source.used, *own}

    @property
    def fits(self) -> dict[int, RetentionFit]:
        """The fit at each retention that has one."""
        outcomes = dict(sorted(self._outcomes.items()))
        found = {key: own.fit for key, own in outcomes.items() if isinstance(own.fit, RetentionFit)}
        if not found and isinstance(error := outcomes[0].fit, InputError):
            raise error
        return found

    @property
    def best(self) -> int:
        """The retention that fits best."""
        fits = self.fits
        return min(fits, key=lambda retention: fits[retention].point.misfit.cost)
