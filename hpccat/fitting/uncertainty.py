"""The errors of a fit (docs/theory/fitting.md).

For one variant, with J the Jacobian of the terms of the cost, the covariance is

    C = (J^T J / k + P)^-1        k = max[1, (cost / n) (1 + rho) / (1 - rho)]

Here n is the number of points, and rho the correlation between neighbouring residuals. So k widens
the errors of a model that misses the data, or misses them in runs. P is the inverse variance of a
uniform prior between the bounds. The quoted covariance is the mean over the variants of

    C_i + (x_i - x_best) (x_i - x_best)^T        with the weights exp[-(cost_i - cost_best) / (2 s)]

where s = sqrt(2 n) max(1, cost / n) is the scatter of the cost itself. A variant therefore counts
unless it fits plainly worse.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hpccat.fitting.descent import jacobian_of
from hpccat.fitting.likelihood import Likelihood, Misfit
from hpccat.fitting.parameters import FreeParameters
from hpccat.fitting.search import VariantFit
from hpccat.fitting.trial import Variant
from hpccat.numerics.arrays import TINY, FloatArray

_MOST_CORRELATED = 0.9  # beyond this, the estimate of rho is too rough to divide by 1 - rho


class Estimate(NamedTuple):
    """The free settings, the distance and today's numbers, in that order, with their covariance."""

    values: FloatArray
    covariance: FloatArray

    @property
    def errors(self) -> FloatArray:
        return np.sqrt(np.diag(self.covariance))


def inflation(likelihood: Likelihood, misfit: Misfit) -> float:
    """Return k."""
    terms = misfit.terms[:-1]
    products = sum(own[1:] @ own[:-1] for own in likelihood.by_set(terms).values())
    rho = np.clip(products / (terms @ terms + TINY), 0, _MOST_CORRELATED)
    return max(float(np.mean(terms**2) * (1 + rho) / (1 - rho)), 1.0)


def of_one_variant(likelihood: Likelihood, free: FreeParameters, fit: VariantFit) -> Estimate:
    point = fit.point
    count = len(free)
    varied = count + bool(likelihood.distance.error)
    jacobian = jacobian_of(likelihood, point, fit.derivatives)[:, :varied]
    # The prior of the distance is a measurement of its own, and is not widened.
    jacobian[:-1] /= np.sqrt(inflation(likelihood, point.misfit))
    prior = np.r_[12 / (free.high - free.low) ** 2, 0][:varied]
    covariance = np.linalg.inv(jacobian.T @ jacobian + np.diag(prior))

    of_settings = np.diag(np.r_[free.derivatives(point.values), 1])
    of_today = np.pad(fit.derivatives.today, [(0, 0), (0, 1)])
    derivatives = np.vstack([of_settings, of_today])[:, :varied]
    values = np.r_[[*point.values.values()], point.misfit.distance_kpc, point.trial.today]
    return Estimate(values, derivatives @ covariance @ derivatives.T)


def weights_of(costs: Mapping[Variant, float], points: int) -> dict[Variant, float]:
    """Return the weight of each variant. They add up to 1."""
    least = min(costs.values())
    scatter = np.sqrt(2 * points) * max(least / points, 1)
    weights = {key: float(np.exp((least - cost) / (2 * scatter))) for key, cost in costs.items()}
    return {key: weight / sum(weights.values()) for key, weight in weights.items()}


def over_variants(
    estimates: Mapping[Variant, Estimate], weights: Mapping[Variant, float], best: Variant
) -> Estimate:
    values = estimates[best].values
    covariance = np.zeros((len(values), len(values)))
    for key, own in estimates.items():
        # Without a tide, the Jacobi radius is infinite in all of them.
        offset = np.subtract(own.values, values, out=np.zeros(len(values)), where=values < np.inf)
        covariance += weights[key] * (own.covariance + np.outer(offset, offset))
    return Estimate(values, covariance)
