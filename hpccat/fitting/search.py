"""The whole search of a fit, as a function of the evolutions that have been run.

The search runs no evolution itself. When it needs some that are missing it names them, and later
begins again from the top, which takes little time. So it follows the same path in whatever order
the evolutions arrive, on any number of ranks, and after any interruption.

Each variant has a descent of its own. The middle retention is fitted with every concentration, and
the others with the best of those. Only the highest retention does not wait for that choice, and
takes the first concentration: its clusters are the slowest, and expand so much that they all but
forget their profile at birth. Evolutions that are left over go to the best variant.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from hpccat.errors import InputError
from hpccat.fitting import start
from hpccat.fitting.descent import Derivatives, Descent, FitPoint
from hpccat.fitting.likelihood import Likelihood
from hpccat.fitting.parameters import Values
from hpccat.fitting.problem import BudgetSpent, FitProblem, MissingTrials, TrialSource
from hpccat.fitting.trial import FitTrial, TrialKey, Variant

# The shares of the cost that a step must promise. The one-dimensional minimum is only a start.
_ROUGH_TOLERANCE = 0.1
_FINAL_TOLERANCE = 0.01
_FINAL_STEPS = 2  # the first descent leaves evolutions for so many steps of the second


class VariantFit(NamedTuple):
    """The best fit of one variant. `gain` is what a further step promises."""

    point: FitPoint
    key: TrialKey
    derivatives: Derivatives
    gain: float
    is_cut_short: bool


def _variant_count(problem: FitProblem) -> int:
    return len(problem.retentions) + len(problem.concentrations) - 1


def fewest_evolutions(problem: FitProblem) -> int:
    """Return the number that the pilots take, and for each variant its start and one step."""
    each = (start.SCANNED_RADII + 1) * problem.scans_radius + problem.one_step + 1
    return start.PILOTS + _variant_count(problem) * each


def _too_few(problem: FitProblem) -> InputError:
    return InputError(
        f"max_evolutions = {problem.max_evolutions} is used up, "
        "and too many of those clusters have dissolved: raise it, or guess a larger mass"
    )


class _VariantSearch:
    """The search at one variant. When it has ended, `outcome` is its fit, or why it has none."""

    def __init__(
        self, problem: FitProblem, pilot: start.Pilot, source: TrialSource, share: int
    ) -> None:
        self._problem = problem
        self._pilot = pilot
        self._share = share
        self._start: tuple[Values, set[TrialKey]] | None = None
        self.source = source
        self.bonus = 0  # evolutions beyond its share
        self.outcome: VariantFit | InputError | None = None
        self._awaited: list[TrialKey] = []

    def _descent(self, is_isotropic: bool, tolerance: float) -> Descent:
        likelihood = self._pilot.likelihood
        return Descent(likelihood, self._problem.free, self.source, is_isotropic, tolerance)

    def _living_point(self, values: Values, is_isotropic: bool) -> FitPoint:
        values, trial = start.surviving(self._problem, self.source, values, is_isotropic)
        if trial.profiles is None:
            raise start.no_survivor(values, trial)
        misfit = self._pilot.likelihood.misfit(trial.profiles)
        return FitPoint(values, trial, trial.profiles, misfit)

    def _after_scan(self) -> Values:
        """Return the start. It is remembered, since it takes a second to find."""
        if self._start is None:
            values = start.scan(self._problem, self.source, self._pilot)
            self._start = values, set(self.source.used)
        self.source.used = set(self._start[1])
        return self._start[0]

    def _after_rough_descent(self, values: Values) -> Values:
        free = self._problem.free
        one_step = self._problem.one_step
        self.source.budget = self._share - _FINAL_STEPS * one_step
        if self._problem.is_isotropic or self.source.budget < len(self.source.used) + one_step:
            return values
        rough = self._descent(True, _ROUGH_TOLERANCE)
        rough.run(self._living_point(values, is_isotropic=True))
        return free.inside(rough.best.values)

    def _fit(self) -> VariantFit:
        is_isotropic = self._problem.is_isotropic
        self.source.budget = self._share
        values = self._after_rough_descent(self._after_scan())
        self.source.budget = self._share + self.bonus
        final = self._descent(is_isotropic, _FINAL_TOLERANCE)
        final.ask_for_first_point(values)
        final.run(self._living_point(values, is_isotropic))
        if final.derivatives is None:
            raise BudgetSpent
        key = self.source.key(final.best.values, is_isotropic)
        gain = final.promised_gain(final.derivatives)
        return VariantFit(final.best, key, final.derivatives, gain, final.is_cut_short)

    def missing(self) -> list[TrialKey]:
        self._awaited = self.source.lacking(self._awaited)
        if self.outcome is None and not self._awaited:
            try:
                self.outcome = self._fit()
            except MissingTrials as missing:
                self._awaited = missing.keys
            except BudgetSpent:
                self.outcome = _too_few(self._problem)
            except InputError as error:
                self.outcome = error
        return self._awaited


class Search:
    """The search, for these `trials`. Add to them whatever `missing` names, until it names none."""

    def __init__(self, problem: FitProblem, trials: Mapping[TrialKey, FitTrial]) -> None:
        self.problem = problem
        self._trials = trials
        middle = (len(problem.retentions) - 1) // 2
        self._first = [Variant(middle, index) for index in range(len(problem.concentrations))]
        last = len(problem.retentions) - 1
        self._last = [Variant(last, 0)] if last > middle else []
        spare = problem.max_evolutions - fewest_evolutions(problem)
        self._pilot_source = self._source(self._first[0], start.PILOTS + spare)
        self._pilot: start.Pilot | None = None
        self._searches: dict[Variant, _VariantSearch] = {}
        self._others: list[Variant] | None = None

    def _source(self, variant: Variant, budget: int) -> TrialSource:
        return TrialSource(self._trials, self.problem.free.names, variant, budget)

    def _found_pilot(self) -> start.Pilot:
        if self._pilot is None:
            try:
                self._pilot = start.pilot(self.problem, self._pilot_source)
            except BudgetSpent:
                raise _too_few(self.problem) from None
        return self._pilot

    @property
    def likelihood(self) -> Likelihood:
        """The likelihood of the points that count."""
        return self._found_pilot().likelihood

    def _missing_of(self, variant: Variant) -> list[TrialKey]:
        """Take the search of a variant as far as it can go."""
        if variant not in self._searches:
            pilot = self._found_pilot()
            shared = self.problem.max_evolutions - len(self._pilot_source.used)
            share = shared // _variant_count(self.problem)
            source = self._source(variant, share)
            self._searches[variant] = _VariantSearch(self.problem, pilot, source, share)
        return self._searches[variant].missing()

    def _require(self, variants: Iterable[Variant], meanwhile: Iterable[Variant] = ()) -> None:
        """Raise unless the searches of these variants have ended. Others may go on meanwhile."""
        if keys := [key for variant in variants for key in self._missing_of(variant)]:
            raise MissingTrials([key for own in meanwhile for key in self._missing_of(own)] + keys)

    def _best_of(self, variants: Iterable[Variant]) -> Variant:
        fits = self.fits
        return min(
            variants, key=lambda own: fits[own].point.misfit.cost if own in fits else math.inf
        )

    def _go_on(self) -> None:
        self._require(self._first, meanwhile=self._last)
        if self._others is None:
            concentration = self._best_of(self._first).concentration
            taken = {own.retention for own in (*self._first, *self._last)}
            left = [index for index in range(len(self.problem.retentions)) if index not in taken]
            self._others = [Variant(index, concentration) for index in left]
        self._require([*self._last, *self._others])
        variant = self.best
        search = self._searches[variant]
        if isinstance(search.outcome, InputError):
            raise search.outcome
        if self.fits[variant].is_cut_short and not search.bonus:
            search.bonus = self.problem.max_evolutions - len(self.used)
            search.outcome = None
            self._require([variant])

    def missing(self) -> list[TrialKey]:
        """Return the evolutions that are needed next."""
        try:
            self._go_on()
        except MissingTrials as missing:
            return missing.keys
        return []

    @property
    def used(self) -> set[TrialKey]:
        """The evolutions that the search has drawn on."""
        return self._pilot_source.used.union(*(own.source.used for own in self._searches.values()))

    @property
    def fits(self) -> dict[Variant, VariantFit]:
        """The fit of each variant that has one."""
        outcomes = {variant: self._searches[variant].outcome for variant in sorted(self._searches)}
        return {variant: own for variant, own in outcomes.items() if isinstance(own, VariantFit)}

    @property
    def failed(self) -> list[Variant]:
        return sorted(self._searches.keys() - self.fits.keys())

    @property
    def best(self) -> Variant:
        return self._best_of(sorted(self._searches))
