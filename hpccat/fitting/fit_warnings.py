"""What the user of a fit is told of the ways in which its answer may mislead."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hpccat.fitting import data as kinds
from hpccat.fitting.likelihood import Likelihood, Misfit
from hpccat.fitting.parameters import Parameter
from hpccat.fitting.trial import FAILED, FitTrial, TrialKey

WORST_CHI2 = 3.0  # for each point of a data set
_FARTHEST_DISTANCE = 3.0  # in its stated errors
_LIMIT_SIGMAS = 2.0  # a limit lies so many errors from the best value
_VAGUE = 0.5  # of the standard deviation of a uniform prior: a larger error is mostly that prior's
_BEYOND_TURN_OFF = 1.2  # observers' masses come from other isochrones than ours, but not so far off
_UNCONVERGED = 4.0  # a promised gain that moves the answer by twice its errors
# In Msun. The last black holes have about 20 each, and stop heating the core when eight are left.
_FEW_BLACK_HOLES = 200.0
_TRACE_OF_BLACK_HOLES = 10.0
_DOMINANT = 0.9  # a weight that leaves the other retentions next to no say in the errors
ONE_RETENTION = (
    "only one retention of black holes was tried, so the errors leave out its degeneracy with the "
    "radius at birth, and are too small"
)
ISOTROPIC = 'the final model is one-dimensional; theory = "full-tensor" may fit quite another birth'


def of_the_misfit(likelihood: Likelihood, misfit: Misfit, turn_off: float) -> Iterator[str]:
    reduced = likelihood.reduced_chi2(misfit)
    if poor := [f"{name} ({chi2:.1f})" for name, chi2 in reduced.items() if chi2 > WORST_CHI2]:
        yield (
            f"the model does not fit: chi-squared per point is above {WORST_CHI2:g} "
            f"for {', '.join(poor)}"
        )
    if abs(misfit.distance_residual) > _FARTHEST_DISTANCE:
        yield (
            f"the distance has moved from {likelihood.distance.kpc:g} to "
            f"{misfit.distance_kpc:.3g} kpc, which is {abs(misfit.distance_residual):.1f} times "
            "its error: the model does not fit, or that distance is wrong"
        )
    used = {data.name for data in likelihood.sets}
    for data in likelihood.all_sets:
        if data.name not in used:
            yield f"{data.name} is left out: its points are too far out, or too near the background"
    for data in likelihood.sets:
        heaviest = np.max(data.mass_low + data.mass_high) / 2
        if heaviest > _BEYOND_TURN_OFF * turn_off and data.kind != kinds.BRIGHTNESS:
            yield (
                f"{data.name} has stars of {heaviest:.2g} Msun, but the model's heaviest living "
                f"ones have {turn_off:.2g} Msun: check the age and the masses"
            )


def limit_of(parameter: Parameter, value: float, error: float) -> dict[str, float] | None:
    """Return the limits that the data give, if they do not bound a setting on both sides."""
    centre = parameter.coordinate(value)
    sigma = error / parameter.derivative(value)
    low = parameter.coordinate(parameter.low)
    high = parameter.coordinate(parameter.high)
    is_on_bound = min(centre - low, high - centre) < 1
    if sigma > _VAGUE * (high - low) / np.sqrt(12) and not is_on_bound:
        return {}
    reach = _LIMIT_SIGMAS * sigma
    if min(centre - low, high - centre) > max(reach, 1):
        return None
    if centre - low < high - centre:
        return {"below": parameter.value(centre + reach)}
    return {"above": parameter.value(centre - reach)}


def of_a_limit(parameter: Parameter, value: float, limit: Mapping[str, float]) -> str:
    name = parameter.name
    if not limit:
        return f"these data hardly constrain {name}: its value and error reflect its bounds"
    ((side, number),) = limit.items()
    bound = parameter.low if side == "below" else parameter.high
    statement = f"the data give only a limit: {name} is {side} {number:.3g}"
    if abs(parameter.coordinate(value) - parameter.coordinate(bound)) < 1:
        return f"{name} has ended on its bound of {bound:g}, so {statement}"
    return statement


def widest_collapsed_birth(
    trials: Mapping[TrialKey, FitTrial], place: int, best: TrialKey
) -> float:
    """Return the least radius above the best, of those tried, at which no core has collapsed."""
    radii = [
        key.values[place]
        for key, trial in trials.items()
        if key.variant == best.variant and trial.profiles and trial.collapse_time == np.inf
    ]
    return min((r for r in radii if r > best.values[place]), default=np.inf)


def of_a_collapse(name: str, radius: float) -> str:
    return (
        "the core has collapsed, and such a cluster all but forgets its size at birth; "
        f"so the data give only a limit: {name} is below {radius:.2g}"
    )


def of_the_black_holes(mass: float) -> Iterator[str]:
    if _TRACE_OF_BLACK_HOLES < mass < _FEW_BLACK_HOLES:
        yield (
            f"the {mass:.0f} Msun of black holes are about ten of them or fewer, which a fluid "
            "describes poorly: that mass depends on the constant fewest_stars, "
            "and is no measurement"
        )


def of_the_retentions(
    tried: Sequence[float | str | None], weights: Sequence[float]
) -> Iterator[str]:
    """Warn if the errors cannot include a spread over retentions. Each has a weight in them."""
    if len(tried) == 1:
        yield ONE_RETENTION
    elif tried[0] and weights[0] > _DOMINANT:
        yield (
            f"only the lowest retention of black holes, {tried[0]}, fits well: a lower one may fit "
            "too, with a larger radius at birth, which the errors leave out"
        )


def of_the_search(gain: float, is_cut_short: bool) -> Iterator[str]:
    """Warn if a further step promises a large `gain`, in units of the widened variances."""
    if gain > _UNCONVERGED:
        cure = "raise max_evolutions" if is_cut_short else "its steps no longer lower the cost"
        yield (
            f"the fit has not converged, and the best values may lie {np.sqrt(gain):.1f} errors "
            f"away; {cure}"
        )


def of_failures(trials: Mapping[TrialKey, FitTrial]) -> Iterator[str]:
    reasons = [own.notes[0] for own in trials.values() if own.profiles is None]
    if failures := [reason for reason in reasons if reason.startswith(FAILED)]:
        yield f"{len(failures)} of the trials were passed over, since {failures[0]}"
