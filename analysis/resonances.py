"""What resonances change: the effective Coulomb logarithm, and the rates against `full-tensor`.

`make resonances` runs it, after the maps that it reads.
"""

import numpy as np
from style import QS, RESULTS, action_panels, save

import hpccat
from hpccat.plots.resonances import logarithm, logarithm_bar

DRAWN = QS[:3]


def load(q, dipole="recoil"):
    return hpccat.load(RESULTS / "resonant" / f"dipole={dipole}_q={q}.h5")


def row(name, values, form=".2f"):
    print(f"| {name} | " + " | ".join(format(value, form) for value in values) + " |")


def draw():
    figure, panels = action_panels(2, len(DRAWN))
    for column, q in zip(panels.T, DRAWN, strict=True):
        result = load(q)
        logarithms = result.effective_coulomb_log
        for axes, values, name in zip(column, logarithms[::2], ("flux", "$D_{LL}$"), strict=True):
            labels = axes.get_xlabel(), axes.get_ylabel()
            mesh = logarithm(axes, result, values)
            axes.set(title=f"{name}, $q = {q}$", xlabel=labels[0], ylabel=labels[1])
    logarithm_bar(figure, mesh, panels, result.job["coulomb_log"])
    save(figure, "coulomb_log")


def ratios(q):
    """The paper's measure, int F |dF/dt|, over that of full-tensor, for each dipole."""
    result = load(q)
    local = hpccat.Relaxation(result.model(), theory="full-tensor")
    rates = result.dFdt, load(q, "bare").dFdt, result.dFdt - result.harmonics.dFdt[1]
    reference = np.sum(result.F * np.abs(local.rate(result.Jr[:, None], result.L)))
    return [np.sum(result.F * np.abs(rate)) / reference for rate in rates]


def changes(q):
    """From l_max = 6 to 12: the mean changes, and the mass where the flux moves by 5 %."""
    six = load(q)
    twelve = hpccat.load(RESULTS / "resonant-12" / f"q={q}.h5")
    size = np.hypot(twelve.flux_Jr, twelve.flux_L)
    gap = np.hypot(six.flux_Jr - twelve.flux_Jr, six.flux_L - twelve.flux_L)
    F = six.F
    found = {"flux": np.sum(F * gap) / np.sum(F * size)}
    for name in ("dFdt", "D_JrJr", "D_LL"):
        found[name] = np.sum(F * np.abs(six[name] - twelve[name])) / np.sum(
            F * np.abs(twelve[name])
        )
    found["mass on which the flux moves by over 5 %"] = F[gap > 0.05 * size].sum() / F.sum()
    return found


def main():
    draw()
    row("q", QS, "d")
    summaries = [load(q).summary() for q in QS]
    for name in ("flux", "D_JrJr", "D_LL"):
        row(
            f"median ln(Lambda) of {name}",
            [own["effective_coulomb_log"][name]["median"] for own in summaries],
        )
    row(
        "the same, bare",
        [load(q, "bare").summary()["effective_coulomb_log"]["D_LL"]["median"] for q in QS],
    )
    for dipole, values in zip(
        ("recoil", "bare", "none"), np.transpose([ratios(q) for q in QS]), strict=True
    ):
        row(f"over full-tensor, {dipole}", values)
    for name in ("coefficients", "dFdt"):
        row(f"estimated error of {name}", [own["error"][name] for own in summaries], ".1%")

    row("l_max = 6 against 12", DRAWN, "d")
    found = [changes(q) for q in DRAWN]
    for name in found[0]:
        row(name, [own[name] for own in found], ".1%")


if __name__ == "__main__":
    main()
