"""The figures of simulations, from results/nbody/measurement-*.h5 and comparison-*.h5."""

import numpy as np
from style import COLOURS, PALETTE, RESULTS, action_panels, column, rate_panel, save

import hpccat

# in the Plummer sphere's own units
HENON_TIME = (16 / (3 * np.pi)) ** 1.5
HENON_LENGTH = 16 / (3 * np.pi)


def load_all(stem):
    return sorted(
        map(hpccat.load, (RESULTS / "nbody").glob(f"{stem}-*.h5")),
        key=lambda result: -result.job["q"],
    )


def histories(measurements, comparisons):
    """The runs, and the evolved `full-tensor` cluster from the same start."""
    evolved = {result.job["q"]: result.evolved_series.get("full-tensor") for result in comparisons}
    for name, key, label in (
        ("nbody_core_radius", "core_radius_casertano_hut", r"core radius $R_c$  [HU]"),
        ("nbody_mean_L", "mean_L", r"$\langle L\rangle\,/\,\langle L\rangle_0$"),
    ):
        figure, axes = column()
        for result in measurements:
            runs = result.runs[key]
            t = result.series["t"] / HENON_TIME
            q = result.job["q"]
            runs = runs / (runs[:, :1] if key == "mean_L" else HENON_LENGTH)
            mean = runs.mean(axis=0)
            error = runs.std(axis=0) / np.sqrt(max(len(runs) - 1, 1))
            (line,) = axes.plot(
                t, mean, color=COLOURS.get(q), label=f"$q = {q:g}$, $N = {result.n_stars:g}$"
            )
            axes.fill_between(
                t, mean - error, mean + error, color=line.get_color(), alpha=0.2, linewidth=0
            )
            if theory := evolved.get(q):
                predicted = mean[0] * theory[key] / theory[key][0]
                axes.plot(theory["t"] / HENON_TIME, predicted, "--", color=line.get_color())
        axes.set(xlabel="$t$  [HU]", ylabel=label)
        axes.set_title("dashed: the evolved theory" if any(evolved.values()) else "")
        axes.legend()
        save(figure, name)


def centre_velocity(result):
    t = result.series["t"] / HENON_TIME
    centre = result.runs["centre"][0, :, 0] / HENON_LENGTH
    if len(t) < 3:
        print("skipped the density centre's velocity: it needs three snapshots or more")
        return
    figure, axes = column()
    axes.plot(
        t[1:-1],
        (centre[2:] - centre[:-2]) / (t[2:] - t[:-2]),
        color=PALETTE[2],
        label="density centre",
    )
    axes.plot(
        t,
        result.runs["barycentre_velocity"][0, :, 0] * HENON_TIME / HENON_LENGTH,
        color=PALETTE[5],
        label="barycentre",
    )
    axes.set(
        xlabel="$t$  [HU]",
        ylabel="$v_x$  [HU]",
        title=f"one run, $q = {result.job['q']:g}$, $N = {result.n_stars:g}$",
    )
    axes.legend()
    save(figure, "nbody_centre_velocity")


def maps(comparisons, name):
    figure, panels = action_panels(2, len(comparisons))
    for (above, below), result in zip(panels.T, comparisons, strict=True):
        theory = result.predictions["tep2022"]
        rate_panel(
            above, result, theory, f"$q = {result.job['q']:g}$, NR", top := np.abs(theory).max()
        )
        rate_panel(
            below,
            result,
            result.dFdt,
            f"{result.numbers['runs']} runs, $N = {result.job['n_stars']:g}$",
            top,
            zero=False,
        )
    panels[0, 0].set(xlim=(0, 1.05), ylim=(0, 0.55))
    save(figure, name)


def ratios(comparisons):
    qs = [result.job["q"] for result in comparisons]
    rows = [result.numbers["theories"]["tep2022"] for result in comparisons]
    row = {key: np.array([numbers[key] for numbers in rows]) for key in rows[0]}
    figure, axes = column()
    axes.axhline(1, color="0.7", linewidth=0.6)
    axes.plot(qs, row["ratio"], "o-", color=PALETTE[2], label="the paper's ratio, 16 to 84 %")
    axes.fill_between(
        qs, row["ratio_low"], row["ratio_high"], color=PALETTE[2], alpha=0.2, linewidth=0
    )
    axes.plot(
        qs, row["ratio_if_exact"], ":", color=PALETTE[2], label="the same for an exact theory"
    )
    error = row["amplitude_error"] / row["amplitude"] ** 2
    axes.errorbar(
        qs, 1 / row["amplitude"], error, fmt="s", color=PALETTE[0], label="least squares, unbiased"
    )
    axes.set(xlabel="anisotropy $q$", ylabel="NR / $N$-body", ylim=(0, 1.6 * axes.get_ylim()[1]))
    axes.legend(loc="upper left")
    save(figure, "nbody_ratio")


measured = load_all("measurement")
compared = load_all("comparison")
if not measured:
    print(
        "skipped the N-body figures: `make ensemble` makes a small ensemble, "
        "slurm/paper-campaign.sh the paper's"
    )
else:
    histories(measured, compared)
    centre_velocity(min(measured, key=lambda result: abs(result.job["q"])))
if compared:
    ratios(compared)
    for start in range(0, len(compared), 3):
        maps(compared[start : start + 3], "nbody_rates" + (f"_{start // 3 + 1}" if start else ""))
