"""Pictures of the N-body side."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from hpccat import checks
from hpccat.errors import InputError
from hpccat.models import units
from hpccat.plots import labels, maps, rotation

_RATE = r"$\partial F/\partial t$"
_MOST_STARS = 20_000  # more would merge into black


def draw_snapshots(
    figure: Figure, result: Any, quantity: str | None, component: int | None
) -> None:
    checks.choice("--quantity", quantity or "stars", ["stars"])
    if not result.written:
        raise InputError(f"{result.path} has no intact snapshot")
    stars = result.snapshot()
    job = result.job
    reach = 4 * result.cluster["half_mass_radius"]
    position = stars.position[:_MOST_STARS]
    velocity = stars.velocity[:_MOST_STARS]
    r = np.linalg.norm(position, axis=1)
    figure.set_size_inches(9, 4.4)
    left, right = figure.subplots(1, 2)
    dots = {"s": min(4, 1e4 / len(r)), "color": "black", "linewidths": 0, "rasterized": True}
    left.scatter(position[:, 0], position[:, 1], **dots)
    left.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    left.set(
        xlabel=labels.label("$x$", units.LENGTH, job), ylabel=labels.label("$y$", units.LENGTH, job)
    )
    right.scatter(r, np.sum(position * velocity, axis=1) / r, **dots)
    right.set(
        xscale="log",
        xlabel=labels.label("$r$", units.LENGTH, job),
        ylabel=labels.label("$v_r$", units.SPEED, job),
    )
    figure.suptitle(f"{labels.title(job)}, t = {stars.time:g}", fontsize="medium")


def _band(axes: Any, x: Any, values: Any, errors: Any, label: str | None = None) -> None:
    (line,) = axes.plot(x, values, marker="o", markersize=3 if len(x) < 30 else 0, label=label)
    axes.fill_between(
        x, values - errors, values + errors, color=line.get_color(), alpha=0.25, linewidth=0
    )


def _binned(figure: Figure, axes: Any, result: Any, name: str) -> None:
    values = rotation.over_inclinations(getattr(result, name))
    scale = maps.colour_scale(values, signed=name != "F")
    mesh = maps.field(axes, result.Jr, result.L, values, result.job, scale, zero=False)
    symbol, dimension = ("$F$", units.REDUCED_DF) if name == "F" else (_RATE, units.RATE)
    maps.colour_bar(figure, mesh, axes, labels.label(symbol, dimension, result.job))


def _anisotropy(axes: Any, series: dict[str, Any], job: dict[str, Any]) -> None:
    t = series["t"]
    radii = np.sqrt(series["shell_edges"][1:] * series["shell_edges"][:-1])
    for index in sorted({0, len(t) - 1}):
        label = f"t = {t[index]:.3g}"
        _band(axes, radii, series["beta"][index], series["beta_error"][index], label)
    axes.set(xscale="log", xlabel=labels.label("$r$", units.LENGTH, job))
    axes.set_ylabel(r"anisotropy $\beta$")
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    axes.legend(fontsize="small")


def _time_series(panels: Any, series: dict[str, Any], job: dict[str, Any]) -> None:
    momentum, core, lagrange = panels
    t = series["t"]
    _band(momentum, t, series["mean_L"], series["mean_L_error"])
    momentum.set_ylabel(labels.label("mean $L$", units.ACTION, job))

    for whose, label in (("casertano_hut", "Casertano & Hut"), ("nbody6", "NBODY6")):
        _band(core, t, series[f"core_radius_{whose}"], series[f"core_radius_{whose}_error"], label)
    core.set_ylabel(labels.label("core radius", units.LENGTH, job))
    core.legend(fontsize="small")

    for column, fraction in reversed(list(enumerate(series["lagrange_fractions"]))):
        radii = series["lagrange_radii"][:, column]
        errors = series["lagrange_radii_error"][:, column]
        _band(lagrange, t, radii, errors, f"{100 * fraction:g} %")
    lagrange.set(yscale="log", ylabel=labels.label("Lagrange radii", units.LENGTH, job))
    lagrange.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    for axes in panels:
        axes.set_xlabel(labels.label("$t$", units.TIME, job))


def draw_measurement(
    figure: Figure, result: Any, quantity: str | None, component: int | None
) -> None:
    result.check_finished()
    known = ["F"] if result.dFdt is None else ["F", "dFdt"]
    name = checks.choice("--quantity", quantity or "overview", ["overview", *known])
    size = f"{len(result.runs['F'])} runs of N = {result.n_stars:g}"
    figure.suptitle(f"{labels.title(result.job)}: {size}", fontsize="medium")
    if name != "overview" and result.cosI is not None:
        rotation.binned(figure, result, {"N-body": getattr(result, name)}, name)
        return
    if name != "overview":
        _binned(figure, figure.add_subplot(), result, name)
        return
    figure.set_size_inches(12, 6.6)
    top, bottom = figure.subplots(2, 3)
    for axes, own in zip(top, known, strict=False):
        _binned(figure, axes, result, own)
    top[1].set_visible("dFdt" in known)
    _anisotropy(top[2], result.series, result.job)
    _time_series(bottom, result.series, result.job)
