"""The paper's ratio NR / N-body against q, with an evolved cluster in place of its simulations.

The cluster follows `full-tensor`, and is measured with the paper's N, times and bins. This is a
stand-in, and no simulation: it shows how much of the ratio the local theory itself accounts for.
About a minute.
"""

import tomllib
from itertools import pairwise
from pathlib import Path

import numpy as np
from style import PALETTE, QS, column, save

import hpccat

N_STARS = 1e5
JOBS = Path(__file__).parent.parent / "jobs" / "nbody"
# The paper's nodes for its theory.
JR = (np.arange(200)[:, None] + 0.5) * 0.5 / 200
L = (np.arange(200) + 0.5) / 200
IN_THE_TEXT = {0: 1.4, -30: 3.0}  # "about"
CAUSES = ("conversion to (E, L)", "finite time", "change of potential", "binning")


def reduced(model):
    """F at the paper's nodes, with the actions of the model's own potential."""
    return 2 * L * model.df(model.energy(JR, L), L)


def activities(q):
    """int F |dF/dt| dJ, from the paper's theory to its measurement, with one change at a time."""
    job = tomllib.loads((JOBS / f"measure-q{q}.toml").read_text())
    cluster = hpccat.Plummer(q)
    t = job["t_last"] * cluster.virial_radius**1.5
    rates = [
        hpccat.Relaxation(cluster, N_STARS, theory).rate(JR, L)
        for theory in ("tep2022", "full-tensor")
    ]

    evolution = hpccat.Evolution(cluster, N_STARS, density_rise=1e4)
    before = reduced(evolution.model())
    rates.append((reduced(evolution.advance(t).model()) - before) / t)
    prediction = hpccat.Prediction(evolution)
    rates.append((prediction.F(t, JR, L) - prediction.F(0, JR, L)) / t)
    area = (JR[1, 0] - JR[0, 0]) * (L[1] - L[0])
    sums = [area * np.sum(reduced(cluster) * np.abs(rate)) for rate in rates]

    counts = map(int, job["grid"].split("x"))
    edges = [
        np.linspace(0, job[key], n + 1) for key, n in zip(("Jr_max", "L_max"), counts, strict=True)
    ]
    first, last = (prediction.binned_F(time, *edges) for time in (0, t))
    return [*sums, edges[0][1] * edges[1][1] * np.sum(first * np.abs(last - first) / t)]


def row(name, values):
    print(f"| {name} | " + " | ".join(f"{value:.2f}" for value in values) + " |")


def main():
    factors = np.array([[a / b for a, b in pairwise(activities(q))] for q in QS]).T
    products = np.cumprod(factors, axis=0)
    print("| q | " + " | ".join(map(str, QS)) + " |")
    for cause, values in zip(CAUSES, factors, strict=True):
        row(cause, values)
    row("the ratio: their product", products[-1])

    figure, axes = column()
    figure.set_size_inches(4.6, 3.4)
    axes.axhline(1, color="0.7", linewidth=0.6)
    for index, (cause, values) in enumerate(zip(CAUSES, products, strict=True)):
        is_total = cause == CAUSES[-1]
        label = ("and " if index else "") + cause + (": the whole ratio" if is_total else "")
        colour = PALETTE[1] if is_total else PALETTE[2 + index]
        axes.plot(QS, values, "o-" if is_total else ".--", color=colour, label=label)
    in_the_text = list(IN_THE_TEXT), list(IN_THE_TEXT.values())
    axes.plot(*in_the_text, "*", color=PALETTE[0], markersize=9, label="the paper's simulations")
    axes.set(
        xlabel="anisotropy $q$",
        ylabel="NR at $t = 0$ / measured rate",
        title="an evolved cluster stands in for the $N$-body runs; it is not a simulation",
    )
    axes.legend(loc="upper right")
    save(figure, "stand_in_ratio")


if __name__ == "__main__":
    main()
