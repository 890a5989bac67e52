"""The picture of a fit: the best model over the data, and its history."""

import numpy as np
from matplotlib.figure import Figure, FigureBase

from hpccat import checks
from hpccat.fitting.parameters import spelt_out
from hpccat.plots import labels, observations
from hpccat.results.fit import FitResult

_PARTS = ("all", "data", "history")
_MASS = r"$\mathrm{M_\odot}$"
_RADII = {
    "jacobi_radius": "Jacobi radius",
    "half_mass_radius": "half-mass radius",
    "core_radius": "core radius, of all the mass",
}
_FIRST_TIME = 1.0  # Myr


def _history(figure: FigureBase, result: FitResult) -> None:
    history = result.history
    t = history["t"]
    mass, radii, black_holes = figure.subplots(1, 3)
    mass.plot(t, history["bound_mass"], color="black")
    mass.set(ylabel=f"bound mass  [{_MASS}]", ylim=(0, None))
    mass.ticklabel_format(axis="y", scilimits=(0, 4), useMathText=True)
    for name, label in _RADII.items():
        if np.isfinite(history[name]).all():
            radii.plot(t, history[name], label=label)
    radii.set(ylabel="radius  [pc]", yscale="log")
    radii.legend(fontsize="x-small")
    black_holes.plot(t, history["black_hole_mass"], color="black")
    black_holes.set(ylabel=f"mass in black holes  [{_MASS}]", ylim=(0, None))
    for axes in (mass, radii, black_holes):
        axes.set(xscale="log", xlim=(_FIRST_TIME, t[-1]), xlabel="age  [Myr]")


def _title(result: FitResult) -> str:
    return labels.plain(f"{result.path.name}: {spelt_out(result.best)}")


def draw_fit(
    figure: Figure, result: FitResult, quantity: str | None, component: int | None
) -> None:
    part = checks.choice("quantity", quantity or _PARTS[0], _PARTS)
    comparison = result.comparison
    width = observations.PANEL_WIDTH * max(len(observations.panel_names(comparison)), 3)
    figure.set_size_inches(width, {"all": 7.8, "data": 4.8, "history": 3.4}[part])
    if part == "all":
        rows = figure.add_gridspec(2, 1, height_ratios=[3, 2])
        observations.panels(figure.add_subfigure(rows[0]), comparison)
        _history(figure.add_subfigure(rows[1]), result)
    elif part == "data":
        observations.panels(figure, comparison)
    else:
        _history(figure, result)
    figure.suptitle(_title(result), fontsize="medium", wrap=True)
