"""The clusters: beta(r), F in action space, and f against its pseudo-isotropic average.

A few seconds.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.lines import Line2D
from style import COLOURS, PAGE, PALETTE, QS, action_panels, column, load_map, save

import hpccat

figure, axes = column()
r = np.linspace(0, 4, 200)
for q in QS:
    axes.plot(r, hpccat.Plummer(q).beta(r), color=COLOURS[q])
    axes.text(
        4.08,
        hpccat.Plummer(q).beta(4) + 0.45 * (q > 0) - 0.25 * (q == 0),
        f"$q = {q}$",
        color=COLOURS[q],
        va="center",
    )
axes.set(xlabel="$r / b$", ylabel=r"anisotropy $\beta$", xlim=(0, 4.9), ylim=(-15, 1.8))
save(figure, "beta")

figure, panels = action_panels(1, 3)
for axes, q in zip(panels[0], (1, 0, -6), strict=True):
    result = load_map(q)
    levels = axes.contourf(result.L, result.Jr, 100 * result.F, 10, cmap="viridis")
    plt.colorbar(levels, ax=axes, pad=0.02, label=r"$F\ \ [10^{-2}\,M / L_0^2]$")
    axes.set(title=f"$q = {q}$", xlim=(0, 1), ylim=(0, 0.5))
save(figure, "distribution_function")

figure, panels = plt.subplots(3, 3, figsize=(0.75 * PAGE, 0.78 * PAGE), sharex=True, sharey=True)
vt, vr = np.meshgrid(*[np.linspace(0, 1.2, 150)] * 2)
speed = np.hypot(vr, vt)
angle = (np.arange(64) + 0.5) * np.pi / 128
fractions = (0.1, 0.2, 0.5)
colours = (PALETTE[0], PALETTE[3], PALETTE[2])
for row, q in zip(panels, (1, -6, -30), strict=True):
    for axes, r in zip(row, (0.2, 0.6, 1.5), strict=True):
        cluster = hpccat.Plummer(q)
        E = cluster.potential(r) + speed**2 / 2
        f = cluster.df(E, r * vt)
        isotropised = (
            cluster.df(E[..., None], r * speed[..., None] * np.sin(angle))
            @ np.sin(angle)
            * np.pi
            / 128
        )
        for values, line in ((f, "solid"), (isotropised, "dashed")):
            axes.contour(
                vt,
                vr,
                values / values.max(),
                fractions,
                colors=colours,
                linestyles=line,
                linewidths=1,
            )
        axes.set(
            title=f"$q = {q}$, $r = {r}\\,b$",
            aspect="equal",
            xlabel=r"$v_t / \sqrt{GM/b}$",
            ylabel=r"$v_r / \sqrt{GM/b}$",
        )
        axes.label_outer()
keys = [
    Line2D([], [], color=c, label=f"{x:.0%} of its peak")
    for x, c in zip(fractions, colours, strict=True)
]
keys += [
    Line2D([], [], color="black", label="anisotropic"),
    Line2D([], [], color="black", ls="--", label="pseudo-isotropic"),
]
figure.legend(
    handles=keys, loc="outside upper center", ncols=5, columnspacing=0.8, handlelength=1.6
)
save(figure, "pseudo_isotropic_contours")
