"""The table and the figure of N-body runs against each theory, after scripts/simulations.sh.

python analysis/simulations.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
from style import PALETTE, RESULTS, column, save

import hpccat

# Each prediction's name, the slow theory of its file, and its group and key in that file.
PREDICTIONS = (
    ("tep2022 at t = 0", "resonant", "theories", "tep2022"),
    ("full-tensor at t = 0", "resonant", "theories", "full-tensor"),
    ("pseudo-isotropic, evolved", "resonant", "evolved", "pseudo-isotropic"),
    ("full-tensor, evolved", "resonant", "evolved", "full-tensor"),
    ("resonant, evolved", "resonant", "evolved", "resonant"),
    ("balescu-lenard, evolved", "balescu-lenard", "evolved", "balescu-lenard"),
)
DRAWN = (0, 3, 4, 5)
SPREAD = 0.12  # between the points of one q


def comparisons(folder):
    """The numbers of each slow theory, for each q from the radial to the tangential."""
    found = {}
    for theory in ("resonant", "balescu-lenard"):
        for path in folder.glob(f"{theory}-q*.h5"):
            result = hpccat.load(path)
            found.setdefault(result.job["q"], {})[theory] = result.numbers
    return dict(sorted(found.items(), reverse=True))


def row(name, cells):
    print(f"| {name} | " + " | ".join(cells) + " |")


def table(scores, measured):
    for name, own in scores.items():
        row(name, ["{amplitude:.3f} ± {amplitude_error:.3f}".format(**one) for one in own])
    print("\n1e5 dln<L>/dt")
    row(
        "runs",
        [f"{1e5 * one['dlnL_dt']:.1f} ± {1e5 * one['dlnL_dt_error']:.1f}" for one in measured],
    )
    for name, own in scores.items():
        row(name, [f"{1e5 * one['dlnL_dt']:.1f}" for one in own])
    print("\nthe paper's ratio, and what noise alone would make of it")
    for name, own in scores.items():
        row(name, ["{ratio:.2f} ({ratio_if_exact:.2f})".format(**one) for one in own])
    print("\nthe p value of the fit")
    for name, own in scores.items():
        row(name, [f"{one['p_value']:.2g}" for one in own])


def draw(scores, qs):
    figure, axes = column()
    axes.axhline(1, color="0.7", linewidth=0.6)
    for place, index in enumerate(DRAWN):
        name = PREDICTIONS[index][0]
        values, errors = (
            [one[key] for one in scores[name]] for key in ("amplitude", "amplitude_error")
        )
        x = np.arange(len(qs)) + SPREAD * (place - (len(DRAWN) - 1) / 2)
        axes.errorbar(
            x, values, errors, fmt="osD^"[place], color=PALETTE[place], markersize=3, label=name
        )
    axes.set_xticks(range(len(qs)), [f"${q:g}$" for q in qs])
    axes.set(xlabel="anisotropy $q$", ylabel="$N$-body / theory", ylim=(0, None))
    axes.legend(loc="lower left")
    save(figure, "amplitudes")


def main(folder=RESULTS / "simulations"):
    found = comparisons(Path(folder))
    if not found:
        raise SystemExit(f"{folder} has no comparisons: `make simulations` makes them")
    for q, own in found.items():
        for theory, numbers in own.items():
            if theory not in numbers["evolved"]:
                raise SystemExit(f"q = {q:g} has no {theory} evolution: {numbers['not_evolved']}")
    scores = {
        name: [own[theory][group][key] for own in found.values()]
        for name, theory, group, key in PREDICTIONS
    }
    row("amplitude", [f"q = {q:g}" for q in found])
    table(scores, [own["resonant"] for own in found.values()])
    draw(scores, list(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
