"""The answer of a finished search, in plain numbers."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hpccat.fitting import fit_warnings, uncertainty
from hpccat.fitting.likelihood import Likelihood
from hpccat.fitting.parameters import RETENTION
from hpccat.fitting.search import Search, VariantFit
from hpccat.fitting.trial import TODAY, FitTrial, TrialKey, Variant
from hpccat.fitting.uncertainty import Estimate
from hpccat.numerics.arrays import TINY

DISTANCE = "distance_kpc"


def _named(names: Iterable[str], values: Iterable[float]) -> dict[str, float]:
    return {name: float(value) for name, value in zip(names, values, strict=True)}


def _numbers(likelihood: Likelihood, fit: VariantFit, estimate: Estimate) -> dict[str, Any]:
    names = [*fit.point.values, DISTANCE]
    count = len(names)
    return {
        "best": _named(names, estimate.values[:count]),
        "errors": _named(names, estimate.errors[:count]),
        "today": _named(TODAY, estimate.values[count:]),
        "today_errors": _named(TODAY, estimate.errors[count:]),
        "reduced_chi2": likelihood.reduced_chi2(fit.point.misfit),
        "cost": fit.point.misfit.cost,
    }


def _settings(search: Search, variant: Variant) -> dict[str, Any]:
    problem = search.problem
    return {
        "retention": problem.retentions[variant.retention],
        "concentration": problem.concentrations[variant.concentration],
    }


def _correlations(names: list[str], estimate: Estimate) -> dict[str, dict[str, float]]:
    errors = estimate.errors[: len(names)]
    matrix = estimate.covariance[: len(names), : len(names)] / (np.outer(errors, errors) + TINY)
    np.fill_diagonal(matrix, 1)
    return {name: _named(names, row) for name, row in zip(names, matrix, strict=True)}


def _limits(
    search: Search, trials: Mapping[TrialKey, FitTrial], formal: Estimate
) -> tuple[dict[str, dict[str, float]], list[str]]:
    """Return the settings that the data do not bound on both sides, and a warning for each."""
    free = search.problem.free
    fit = search.fits[search.best]
    limits = {}
    warnings = []
    for place, own in enumerate(free.each):
        value = formal.values[place]
        limit = fit_warnings.limit_of(own, value, formal.errors[place])
        if limit is not None:
            limits[own.name] = limit
            warnings.append(fit_warnings.of_a_limit(own, value, limit))
        elif own == free.radius and fit.point.trial.collapse_time < np.inf:
            radius = min(fit_warnings.widest_collapsed_birth(trials, place, fit.key), own.high)
            limits[own.name] = {"below": radius}
            warnings.append(fit_warnings.of_a_collapse(own.name, radius))
    return limits, warnings


def _warnings(
    search: Search,
    trials: Mapping[TrialKey, FitTrial],
    inflation: float,
    weights: Mapping[Variant, float],
) -> list[str]:
    problem = search.problem
    fit = search.fits[search.best]
    point = fit.point
    found = [
        *fit_warnings.of_the_misfit(search.likelihood, point.misfit, point.profiles.turn_off),
        *fit_warnings.of_the_search(fit.gain / inflation, fit.is_cut_short),
        *fit_warnings.of_the_black_holes(point.trial.now("black_hole_mass")),
        *fit_warnings.of_failures(trials),
        *(f"the best model: {note}" for note in point.trial.notes),
    ]
    if RETENTION not in problem.free.names:
        tried = sorted({variant.retention for variant in weights})
        sums = [sum(weights[own] for own in weights if own.retention == k) for k in tried]
        found += fit_warnings.of_the_retentions([problem.retentions[k] for k in tried], sums)
    for variant in search.failed:
        stated = _settings(search, variant).items()
        words = " and ".join(f"{name} = {value}" for name, value in stated if value is not None)
        found.append(f"no fit was found with {words}, so the errors leave that out")
    return found + [fit_warnings.ISOTROPIC] * problem.is_isotropic


def solution_of(search: Search, all_trials: Mapping[TrialKey, FitTrial]) -> dict[str, Any]:
    """Return what `hpccat info` says of a fit. docs/reference/files.md describes each entry."""
    trials = {key: all_trials[key] for key in sorted(search.used)}
    likelihood = search.likelihood
    problem = search.problem
    fits = search.fits
    best = fits[search.best]
    formal = {
        variant: uncertainty.of_one_variant(likelihood, problem.free, fit)
        for variant, fit in fits.items()
    }
    costs = {variant: fit.point.misfit.cost for variant, fit in fits.items()}
    weights = uncertainty.weights_of(costs, likelihood.size)
    whole = uncertainty.over_variants(formal, weights, search.best)
    inflation = uncertainty.inflation(likelihood, best.point.misfit)
    limits, of_limits = _limits(search, trials, formal[search.best])
    variants = [
        _settings(search, variant)
        | {"weight": weights[variant]}
        | _numbers(likelihood, fit, formal[variant])
        for variant, fit in fits.items()
    ]
    return _numbers(likelihood, best, whole) | {
        **_settings(search, search.best),
        "correlations": _correlations([*problem.free.names, DISTANCE], whole),
        "limits": limits,
        "points": {data.name: len(data) for data in likelihood.sets},
        "outermost_radius_arcsec": likelihood.outermost,
        "error_factor": float(np.sqrt(inflation)),
        "t_collapse_stars": best.point.trial.collapse_time,
        "variants": variants,
        "evolutions": len(trials),
        "warnings": _warnings(search, trials, inflation, weights) + of_limits,
    }
