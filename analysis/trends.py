"""Against q: the ratios between the theories, and the drift of the mean L. About ten seconds."""

import numpy as np
from style import NAMES, PALETTE, QS, RESULTS, column, load_map, save

import hpccat

for other in ("pseudo-isotropic", "full-tensor"):
    ratios = [
        load_map(q).grid_sums().mean_abs_rate / load_map(q, other).grid_sums().mean_abs_rate
        for q in QS
    ]
    figure, axes = column()
    axes.axhline(1, color="0.7", linewidth=0.6)
    axes.plot(QS, ratios, "o-", color=PALETTE[2])
    axes.set(
        xlabel="anisotropy $q$",
        ylabel=f"NR / {NAMES[other]}",
        title=r"$\int F\,|\partial F/\partial t|$ over $J_r < 0.5\,L_0$, $L < L_0$",
    )
    save(figure, f"ratio_{other.replace('-', '_')}")

figure, axes = column()
axes.axhline(0, color="0.7", linewidth=0.6)
qs = np.array([1, 0.5, 0, -1, -2, -4, -6, -10, -16, -22, -30])
for (theory, name), colour, line in zip(
    NAMES.items(), PALETTE[2:], ("-", "-.", "--"), strict=False
):
    drifts = [
        hpccat.Relaxation(hpccat.Plummer(q), theory=theory, tolerance=1e-3)
        .integrated_rates()
        .dlnL_dt
        for q in qs
    ]
    axes.plot(qs, 1e5 * np.array(drifts), line, color=colour, label=name)
for index, path in enumerate(sorted((RESULTS / "nbody").glob("comparison-*.h5"))):
    result = hpccat.load(path)
    to_our_N = (np.log(0.11 * 1e5) / 1e5) / (result.job["coulomb_log"] / result.job["n_stars"])
    drift, error = (1e5 * to_our_N * result.numbers[key] for key in ("dlnL_dt", "dlnL_dt_error"))
    label = None if index else f"$N$-body, scaled from $N = {result.job['n_stars']:g}$"
    axes.errorbar(result.job["q"], drift, error, fmt="o", color=PALETTE[0], label=label)
axes.set(
    xlabel="anisotropy $q$",
    ylabel=r"$\mathrm{d}\ln\langle L\rangle/\mathrm{d}t\ \ [10^{-5}\,\Omega_0]$",
    title="all bound orbits, $N = 10^5$",
)
axes.legend(loc="center left", bbox_to_anchor=(0, 0.58))
save(figure, "mean_L_drift")
