"""The statement of a fit, and the evolutions that its search has asked for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from hpccat.fitting.likelihood import Likelihood
from hpccat.fitting.parameters import FreeParameters, Values
from hpccat.fitting.trial import FitTrial, TrialKey, Variant
from hpccat.models.content.imf import IMF


@dataclass(frozen=True)
class FitProblem:
    """What is to be fitted, to what, and with how many evolutions."""

    likelihood: Likelihood
    free: FreeParameters
    first_guess: Values
    scans_radius: bool  # whether the radius at birth is free, and the user has not guessed it
    retentions: Sequence[float | str | None]  # only None, if the job has its own or frees it
    concentrations: Sequence[float | None]  # the W0 of a King model; likewise
    imf_of: Callable[[Values], IMF]
    is_isotropic: bool  # whether even the final model is one-dimensional
    max_evolutions: int

    @property
    def one_step(self) -> int:
        """The evolutions of a step: a new point, and its derivatives in one dimension."""
        return len(self.free) + 2


class MissingTrials(Exception):
    """The search cannot go on before these evolutions have been run."""

    def __init__(self, keys: list[TrialKey]) -> None:
        self.keys = keys


class BudgetSpent(Exception):
    """A part of the search has used all the evolutions that it may."""


class TrialSource:
    """The trials of one variant, as a part of the search draws on them.

    `used` are those that it has drawn on. There may be no more of them than `budget`.
    """

    def __init__(
        self,
        trials: Mapping[TrialKey, FitTrial],
        names: Sequence[str],
        variant: Variant,
        budget: int,
    ) -> None:
        self._trials = trials
        self._names = names
        self._variant = variant
        self.budget = budget
        self.used: set[TrialKey] = set()

    def key(self, values: Values, is_isotropic: bool) -> TrialKey:
        return TrialKey(is_isotropic, self._variant, tuple(values[name] for name in self._names))

    def lacking(self, keys: Sequence[TrialKey]) -> list[TrialKey]:
        return [key for key in keys if key not in self._trials]

    def require(self, keys: Sequence[TrialKey], spare: int = 0) -> list[FitTrial]:
        """Return trials that can be run at once, if a `spare` number can still follow them."""
        if len(self.used.union(keys)) + spare > self.budget:
            raise BudgetSpent
        if missing := self.lacking(keys):
            raise MissingTrials(missing)
        self.used.update(keys)
        return [self._trials[key] for key in keys]

    def get(self, values: Values, is_isotropic: bool) -> FitTrial:
        return self.require([self.key(values, is_isotropic)])[0]
