"""Theory against simulation, on the same bins."""

import math

import numpy as np
from scipy import special

from hpccat.kinetics.relaxation import Relaxation
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.quadrature import composite_gauss

_RESAMPLES = 2000


def softened_coulomb_log(n_stars: float, softening: float) -> float:
    """An estimate of ln(Lambda) with Plummer softening, in Henon units.

    Softening replaces the impact parameter of a right-angle deflection, 2 / N, by sqrt(e) times its own length.
    """
    return math.log(0.11 * n_stars) - math.log1p(math.e * (softening * n_stars / 2) ** 2) / 2


def bin_averages(relaxation: Relaxation, Jr_edges: FloatArray, L_edges: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The means of F and dF/dt over each bin."""
    order = max(3, 120 // min(len(Jr_edges), len(L_edges)))
    (Jr, dJr), (L, dL) = composite_gauss(Jr_edges, order), composite_gauss(L_edges, order)
    cluster, shape = relaxation.cluster, (len(Jr_edges) - 1, order, len(L_edges) - 1, order)
    fields = 2 * L * cluster.df(cluster.energy(Jr[:, None], L), L), relaxation.rate(Jr[:, None], L)
    areas = np.outer(np.diff(Jr_edges), np.diff(L_edges))
    F, rate = ((values * np.outer(dJr, dL)).reshape(shape).sum(axis=(1, 3)) / areas for values in fields)
    return F, rate


def mean_and_error(runs: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Over the first axis. One run has no error: it reads NaN."""
    spread = runs.std(axis=0, ddof=1) if len(runs) > 1 else np.full(runs.shape[1:], np.nan)
    return runs.mean(axis=0), spread / math.sqrt(len(runs))


def statistics(F: FloatArray, theory: FloatArray, runs: FloatArray) -> dict[str, float]:
    """How the dF/dt of the runs, with shape (run, Jr, L), compares with a theory's.

    `ratio` is the paper's, sum(F |theory|) / sum(F |N-body|). Noise inflates its denominator: `ratio_if_exact` is
    what a theory that is exactly right would get with this noise. `amplitude` is the least-squares factor from
    theory to N-body. Its weights come from the model alone, so it is linear in the data and free of that bias.

    Resampling adds the noise a second time, and so lowers all the bootstrap's ratios. Its 16 % and 84 % levels
    are therefore scaled so that its median falls on `ratio`.
    """
    F, theory, runs = F.ravel(), theory.ravel(), runs.reshape(len(runs), -1)
    mean, error = mean_and_error(runs)
    total = F @ np.abs(theory)
    draws = np.random.default_rng(0).multinomial(len(runs), np.full(len(runs), 1 / len(runs)), _RESAMPLES) / len(runs)
    with np.errstate(divide="ignore", invalid="ignore"):
        low, median, high = np.percentile([total / (F @ np.abs(draw @ runs)) for draw in draws], [16, 50, 84])
        z = np.abs(theory) / np.maximum(error * math.sqrt(2), 1e-100 * np.abs(theory).max())
        folded = error * math.sqrt(2 / math.pi) * np.exp(-z * z) + np.abs(theory) * special.erf(z)
        ratio = total / (F @ np.abs(mean))
    weights = theory / (F + 0.1 * F.mean())  # the variance of a bin goes as the number of its stars
    amplitude, amplitude_error = mean_and_error(runs @ weights / (theory @ weights))
    return {
        "ratio": float(ratio),
        "ratio_low": float(ratio * low / median) if len(runs) > 1 else math.nan,
        "ratio_high": float(ratio * high / median) if len(runs) > 1 else math.nan,
        "bootstrap_median": float(median),
        "ratio_if_exact": float(total / (F @ folded)),
        "amplitude": float(amplitude),
        "amplitude_error": float(amplitude_error),
    }
