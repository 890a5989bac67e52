"""One evolution of a fit, and the little that is kept of it."""

from collections.abc import Callable
from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from hpccat.errors import InputError, RunError
from hpccat.evolution.evolution import Evolution
from hpccat.numerics.arrays import FloatArray
from hpccat.sky.by_mass import ProfilesByMass
from hpccat.sky.projection import Projection

TODAY = ("bound_mass", "half_mass_radius", "black_hole_mass", "core_radius", "jacobi_radius")
HISTORY = ("t", *TODAY)
HISTORY_ROWS = 128
FAILED = "the evolution failed"
_MOST_STEPS = 3000  # an ordinary life takes about 100, and one with resolved oscillations 1000
_ROUNDING = 1e-9  # of the age


class Variant(NamedTuple):
    """One of the retentions of black holes that a fit tries, with one of its concentrations.

    Both are counted from 0.
    """

    retention: int
    concentration: int


class TrialKey(NamedTuple):
    """What tells one evolution from another. `values` are those of the free settings."""

    is_isotropic: bool  # whether it is a quick one, in one dimension
    variant: Variant
    values: tuple[float, ...]


class FitTrial(NamedTuple):
    """The outcome of an evolution. It has no `profiles` if it ended before the cluster's age."""

    reached: float  # the share of the age
    profiles: ProfilesByMass | None
    today: FloatArray  # by `TODAY`; this core radius is that of the giants on the sky
    history: FloatArray  # with the shape (`HISTORY`, `HISTORY_ROWS`)
    collapse_time: float  # of a core of stars; infinite if there was none
    notes: list[str]  # its warnings, or why it ended early

    def now(self, name: str) -> float:
        return float(self.today[TODAY.index(name)])


def _ended_early(reached: float, reason: str) -> FitTrial:
    history = np.zeros((len(HISTORY), HISTORY_ROWS))
    return FitTrial(reached, None, np.zeros(len(TODAY)), history, np.inf, [reason])


def _history(evolution: Evolution) -> FloatArray:
    """Resample the history evenly in the number of the step."""
    history = evolution.history
    steps = np.arange(len(history["t"]))
    at = np.linspace(0, steps[-1], HISTORY_ROWS)
    absent = {"jacobi_radius": np.inf + steps, "black_hole_mass": 0.0 * steps}
    return np.array([np.interp(at, steps, (absent | history)[name]) for name in HISTORY])


def _observed(evolution: Evolution) -> FitTrial:
    profiles = Projection(evolution.model(), stars="luminous", weight="number").profiles_by_mass()
    if not all(np.isfinite(array).all() for array in astuple(profiles)):
        raise RunError("its profiles are not finite")
    history = _history(evolution)
    today = history[1:, -1].copy()
    today[TODAY.index("core_radius")] = profiles.core_radius
    notes = [*evolution.notes(), *evolution.error.cautions().values()]
    return FitTrial(1.0, profiles, today, history, evolution.collapse_times.stars or np.inf, notes)


def run_trial(
    begin: Callable[[], Evolution], age: float, check_stop: Callable[[], None]
) -> FitTrial:
    """Evolve a cluster to its age, and observe it. A failure ends only this trial."""
    reached = 0.0

    def after_step(evolution: Evolution) -> None:
        nonlocal reached
        check_stop()
        reached = evolution.time / age
        if len(evolution.solver_history.rows) > _MOST_STEPS:
            raise RunError(f"it took more than {_MOST_STEPS} steps")

    try:
        evolution = begin().advance(age, callback=after_step)
        if evolution.time < age * (1 - _ROUNDING):
            return _ended_early(evolution.time / age, str(evolution.stop_reason))
        return _observed(evolution)
    except (InputError, RunError, np.linalg.LinAlgError) as error:
        return _ended_early(reached, f"{FAILED}: {error}")
