"""Fit the three constants of the ejections to the 13 clusters that `catalogue.py` sets aside.

    python analysis/fit_ejection.py

It takes a quarter of an hour on two cores, keeps its evolutions in results/fit, and resumes.

The residuals are ln(hpccat / catalogue), each over the error that we aim for. The loss grows only
linearly for large residuals, so that the few clusters near dissolution do not decide the fit. The
derivatives are taken once, at the start. The defaults are the constants of least loss, rounded.
"""

from pathlib import Path

import catalogue
import numpy as np
from scipy.optimize import least_squares

START = {"ejection_limit": 0.69, "ejection_stars": 3.2e5, "ejection_mass_power": 0.7}
AIMS = {
    "bound_mass": 0.04,
    "half_mass_radius": 0.08,
    "half_light_radius": 0.1,
    "tenth_light_radius": 0.2,
    "black_hole_mass": 0.2,
}
COARSE = ("--resolution=0.5", "--step=2")  # moves a radius by 2 %, and the black holes by 6 %
DIFFERENCE = 0.15  # in the logarithm of a constant: well above the noise of the steps
LONGEST_MOVE = 0.4  # in that logarithm, in one iteration
ITERATIONS = 3


def constants(x):
    """To three figures. `x` is the logarithm of each constant over its start."""
    values = np.exp(x) * list(START.values())
    return {name: float(f"{value:.3g}") for name, value in zip(START, values, strict=True)}


def residuals(clusters, x):
    flags = [f"--{name}={value:g}" for name, value in constants(x).items()]
    folder = Path("results", "fit", "_".join(f"{value:g}" for value in constants(x).values()))
    ratios = catalogue.ratios(clusters, "full-tensor", folder=folder, more=[*COARSE, *flags])
    found = np.concatenate([np.log(ratios[name]) / aim for name, aim in AIMS.items()])
    found = found[np.isfinite(found)]
    print(constants(x), f"loss {np.sum(np.hypot(1, found) - 1):.2f}", flush=True)
    return found


def best_move(found, jacobian):
    """The change in x at which the linearised residuals have the least loss."""
    start = np.zeros(len(START))
    bounds = -LONGEST_MOVE, LONGEST_MOVE
    return least_squares(
        lambda move: found + jacobian @ move, start, bounds=bounds, loss="soft_l1"
    ).x


def main():
    clusters = catalogue.table("cmc_catalogue.csv")
    clusters = clusters[catalogue.is_fitted(clusters)]
    x = np.zeros(len(START))
    found = residuals(clusters, x)
    moved = [residuals(clusters, move) for move in DIFFERENCE * np.eye(len(x))]
    jacobian = (np.array(moved) - found).T / DIFFERENCE
    for _ in range(ITERATIONS):
        x += best_move(found, jacobian)
        found = residuals(clusters, x)


if __name__ == "__main__":
    main()
