"""Pictures of the N-body side."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from hpccat import checks
from hpccat.errors import InputError
from hpccat.models import units
from hpccat.plots import labels, maps

_RATE = r"$\partial F/\partial t$"


def draw_snapshots(figure: Figure, result: Any, quantity: str | None, component: int | None) -> None:
    checks.choice("--quantity", quantity or "stars", ["stars"])
    if not result.written:
        raise InputError(f"{result.path} has no intact snapshot")
    stars, job, reach = result.snapshot(), result.job, 4 * result.cluster["half_mass_radius"]
    position, velocity = stars.position[:20000], stars.velocity[:20000]
    r = np.linalg.norm(position, axis=1)
    figure.set_size_inches(9, 4.4)
    left, right = figure.subplots(1, 2)
    dots = {"s": min(4, 1e4 / len(r)), "color": "black", "linewidths": 0, "rasterized": True}
    left.scatter(position[:, 0], position[:, 1], **dots)
    left.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    left.set(xlabel=labels.label("$x$", units.LENGTH, job), ylabel=labels.label("$y$", units.LENGTH, job))
    right.scatter(r, np.sum(position * velocity, axis=1) / r, **dots)
    right.set(
        xscale="log", xlabel=labels.label("$r$", units.LENGTH, job), ylabel=labels.label("$v_r$", units.SPEED, job)
    )
    figure.suptitle(f"{labels.title(job)}, t = {stars.time:g}", fontsize="medium")


def _band(axes: Any, x: Any, values: Any, errors: Any, label: str | None = None) -> None:
    (line,) = axes.plot(x, values, marker="o", markersize=3 if len(x) < 30 else 0, label=label)
    axes.fill_between(x, values - errors, values + errors, color=line.get_color(), alpha=0.25, linewidth=0)


def draw_measurement(figure: Figure, result: Any, quantity: str | None, component: int | None) -> None:
    job, series = result.job, result.series
    known = {"F": result.F} | ({} if result.dFdt is None else {"dFdt": result.dFdt})
    name = checks.choice("--quantity", quantity or "overview", ["overview", *known])
    figure.suptitle(f"{labels.title(job)}: {len(result.runs['F'])} runs of N = {result.n_stars:g}", fontsize="medium")
    if name == "overview":
        figure.set_size_inches(12, 6.6)
    panels = figure.subplots(2, 3).ravel() if name == "overview" else [figure.add_subplot()]
    for axes, (key, values) in zip(
        panels, known.items() if name == "overview" else [(name, known[name])], strict=False
    ):
        mesh = maps.field(axes, result.Jr, result.L, values, job, maps.colour_scale(values, key != "F"), zero=False)
        maps.colour_bar(
            figure, mesh, axes, labels.label(*(("$F$", units.REDUCED_DF) if key == "F" else (_RATE, units.RATE)), job)
        )
    if name != "overview":
        return
    panels[1].set_visible(result.dFdt is not None)
    t, radii = series["t"], np.sqrt(series["shell_edges"][1:] * series["shell_edges"][:-1])
    for index in sorted({0, len(t) - 1}):
        _band(panels[2], radii, series["beta"][index], series["beta_error"][index], f"t = {t[index]:.3g}")
    panels[2].set(xscale="log", xlabel=labels.label("$r$", units.LENGTH, job), ylabel=r"anisotropy $\beta$")
    panels[2].xaxis.set_minor_formatter(ticker.NullFormatter())
    _band(panels[3], t, series["mean_L"], series["mean_L_error"])
    for key, label in (("core_radius_casertano_hut", "Casertano & Hut"), ("core_radius_nbody6", "NBODY6")):
        _band(panels[4], t, series[key], series[f"{key}_error"], label)
    for column, fraction in reversed(list(enumerate(series["lagrange_fractions"]))):
        _band(
            panels[5],
            t,
            series["lagrange_radii"][:, column],
            series["lagrange_radii_error"][:, column],
            f"{100 * fraction:g} %",
        )
    panels[5].set_yscale("log")
    for axes, label, size in zip(
        panels[3:],
        ("mean $L$", "core radius", "Lagrange radii"),
        (units.ACTION, units.LENGTH, units.LENGTH),
        strict=True,
    ):
        axes.set(xlabel=labels.label("$t$", units.TIME, job), ylabel=labels.label(label, size, job))
    for axes in panels[[2, 4]]:  # type: ignore[call-overload]
        axes.legend(fontsize="small")
    panels[5].legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))


def draw_comparison(figure: Figure, result: Any, quantity: str | None, component: int | None) -> None:
    checks.choice("--quantity", quantity or "dFdt", ["dFdt"])
    job, numbers = result.job, result.numbers
    figure.set_size_inches(9, 7)
    panels = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    scale = maps.colour_scale(np.array(list(result.predictions.values())), signed=True)
    mesh = maps.field(panels[0], result.Jr, result.L, result.dFdt, job, scale, zero=False)
    panels[0].set_title(f"N-body, mean of {numbers['runs']} runs", fontsize="medium")
    for axes, (theory, values) in zip(panels[1:], result.predictions.items(), strict=True):
        maps.field(axes, result.Jr, result.L, values, job, scale)
        row = numbers["theories"][theory]
        axes.set_title(
            f"{theory}: N-body / theory = {row['amplitude']:.2f} \u00b1 {row['amplitude_error']:.2f}", fontsize="medium"
        )
    for axes in panels:
        axes.label_outer()
    maps.colour_bar(figure, mesh, panels, labels.label(_RATE, units.RATE, job))
    figure.suptitle(labels.title(job), fontsize="medium")
