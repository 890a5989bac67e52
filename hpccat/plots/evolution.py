"""Pictures of an evolution."""

from typing import Any

import numpy as np
from matplotlib import cm, colors
from matplotlib.figure import Figure

from hpccat import checks
from hpccat.models import units
from hpccat.plots import labels, maps

_TIME = r"$t\,/\,t_{\rm rh}$"


def _history(figure: Figure, result: Any, component: int | None) -> None:
    history = result.history
    job = result.job
    t = history["t_over_trh"]
    axes = figure.subplots(2, 3, sharex=True).ravel()
    axes[0].semilogy(t, history["central_density"], color="black", label="all")
    for index in result.components:
        axes[0].semilogy(
            t, history["component_central_density"][:, index], "--", label=f"component {index}"
        )
    axes[0].set_ylabel(labels.label("central density", units.DENSITY, job))
    for fraction, radii in zip(
        history["lagrange_fractions"][::-1], history["lagrange_radii"].T[::-1], strict=True
    ):
        axes[1].semilogy(t, radii, label=f"{100 * fraction:g} %")
    axes[1].semilogy(t, history["core_radius"], "k--", label="core")
    axes[1].set_ylabel(labels.label("core and Lagrange radii", units.LENGTH, job))
    for panel, name, label in (
        (2, "central_dispersion", labels.label("central dispersion", units.SPEED, job)),
        (3, "mean_L", labels.label("mean $L$", units.ACTION, job)),
        (4, "escaped_mass", labels.label("escaped mass", units.MASS, job)),
    ):
        axes[panel].plot(t, history[name], color="black")
        axes[panel].set_ylabel(label)
    for name in ("energy_error", "negative_mass", "mass_error"):
        axes[5].semilogy(
            t[1:], np.maximum(np.abs(history[name][1:]), 1e-16), label=name.replace("_", " ")
        )
    axes[5].set_ylabel("relative error")
    for panel in (1, 5, 0)[: 2 + bool(result.components)]:
        axes[panel].legend(fontsize="x-small", ncols=1 + (panel == 1))
    for panel in axes[3:]:
        panel.set_xlabel(_TIME)


def _profiles(figure: Figure, result: Any, component: int | None) -> None:
    shots = result.snapshots
    left, right = figure.subplots(1, 2, sharex=True)
    rise = np.log10(shots["density"][:, 0] / shots["density"][0, 0])
    shade = cm.ScalarMappable(colors.Normalize(rise.min(), max(rise.max(), 1e-3)), "viridis")
    densities = shots["density"] if component is None else shots["component_density"][:, component]
    reach = result.history["core_radius"].min() / 10, 30 * result.cluster["half_mass_radius"]
    shown = (shots["r"] > reach[0]) & (shots["r"] < reach[1])
    for density, beta, colour in zip(densities, shots["beta"], shade.to_rgba(rise), strict=True):
        left.loglog(
            shots["r"],
            np.where(shown & np.isfinite(beta) & (density > 0), density, np.nan),
            color=colour,
            linewidth=1,
        )
        right.semilogx(shots["r"], np.where(shown, beta, np.nan), color=colour, linewidth=1)
    radius = labels.label("$r$", units.LENGTH, result.job)
    left.set(xlabel=radius, ylabel=labels.label("density", units.DENSITY, result.job), xlim=reach)
    right.set(
        xlabel=radius, ylabel=r"anisotropy $\beta$", ylim=(max(right.get_ylim()[0], -16) - 0.05, 1)
    )
    figure.colorbar(shade, ax=right, label=r"$\log_{10}$ of the rise in central density")


def _f(figure: Figure, result: Any, component: int | None) -> None:
    shots = result.snapshots
    job = result.job | {"spacing": "logarithmic"}
    f = shots["f"].sum(axis=1) if component is None else shots["f"][:, component]
    scale = {"cmap": "viridis", "norm": colors.LogNorm(f[0].max() * 1e-6, f.max(), clip=True)}
    panels = figure.subplots(1, 3, sharey=True)
    for axes, index in zip(panels, (0, len(f) // 2, -1), strict=True):
        mesh = maps.field(
            axes, shots["Jr"], shots["L"], np.maximum(f[index], 1e-300), job, scale, zero=False
        )
        axes.set_title(f"{_TIME} = {shots['t_over_trh'][index]:.4g}", fontsize="medium")
        axes.label_outer()
    figure.colorbar(mesh, ax=panels, label=labels.label("$f$", units.DF, job), extend="min")


def draw_evolution(
    figure: Figure, result: Any, quantity: str | None, component: int | None
) -> None:
    views = {"history": _history, "profiles": _profiles, "f": _f}
    name = checks.choice("--quantity", quantity or "history", views)
    figure.set_size_inches(11, 6.4 if name == "history" else 4.2)
    views[name](figure, result, component)
    figure.suptitle(
        labels.title(result.job) + ("" if result.complete else " (unfinished)"), fontsize="medium"
    )
