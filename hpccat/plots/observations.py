"""A model over the observations, with the residuals below."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import LogLocator

from hpccat.errors import InputError
from hpccat.fitting import data as kinds
from hpccat.fitting.comparison import DataComparison
from hpccat.fitting.data import DIRECTIONS, DataSet
from hpccat.numerics.arrays import BoolArray
from hpccat.plots import labels

PANEL_WIDTH = 3.9  # inches
_PER_ARCMIN2 = 3600  # from per arcsec^2
_RATIO = DIRECTIONS.index("ratio")
_RATIOS = "ratios"  # of the two proper motions, which get a panel of their own
# The label of each panel, and the factor to its unit.
_PANELS = {
    kinds.NUMBER_DENSITY: (r"density  [arcmin$^{-2}$]", _PER_ARCMIN2),
    kinds.BRIGHTNESS: ("surface brightness, over the largest", 1),
    kinds.VELOCITY: ("line-of-sight dispersion  [km/s]", 1),
    kinds.PROPER_MOTION: ("proper-motion dispersion  [mas/yr]", 1),
    _RATIOS: ("tangential over radial dispersion", 1),
    kinds.COUNTS: (r"stars  [arcmin$^{-2}\,\mathrm{M_\odot^{-1}}$]", _PER_ARCMIN2),
}
_STYLES = (("o", "-"), ("s", "--"), ("D", "-"), ("^", "-"))  # by direction
_COUNT_STYLE = {"fmt": "o", "markersize": 2.5, "linewidth": 0.6}  # small, since counts are many
_CURVE_POINTS = 80
_CURVE_MARGIN = 1.2  # a curve goes so far beyond its data
_MARGIN = 1.1
_PALE_MARGIN = 1.5  # keeps the outermost ring away from the yellow that is hard to see on white
_FEW_DECADES = 30  # in a narrower range of R, the ticks at 2 and 5 get labels too
_LEAST_RESIDUAL = 3.5  # that the lower panels show


def _curves(data: DataSet) -> Iterator[tuple[str, BoolArray]]:
    """Split a set by direction, and name the panel of each part."""
    for direction in np.unique(data.direction):
        yield _RATIOS if direction == _RATIO else data.kind, data.direction == direction


def panel_names(comparison: DataComparison) -> list[str]:
    present = {name for data in comparison.data for name, _ in _curves(data)}
    return [name for name in _PANELS if name in present]


def _factor(comparison: DataComparison, kind: str) -> float:
    if kind != kinds.BRIGHTNESS:
        return _PANELS[kind][1]
    return 1 / max(float(data.value.max()) for data in comparison.data if data.kind == kind)


def _label(comparison: DataComparison, data: DataSet) -> str:
    name = labels.plain(data.name.partition("/")[2] or data.name)
    return f"{name.lstrip('_')}: $\\chi^2/n$ = {comparison.reduced_chi2[data.name]:.2f}"


def _profile(
    axes: Any, comparison: DataComparison, data: DataSet, chosen: Any, colour: str
) -> None:
    points = data.part(chosen)
    factor = _factor(comparison, data.kind)
    direction = int(points.direction[0])
    marker, line = _STYLES[direction]
    style = {"fmt": marker, "color": colour, "markersize": 3, "linewidth": 0.6}
    style["markerfacecolor"] = "white" if line == "--" else colour
    label = (
        _label(comparison, data)
        if chosen[0] or direction == _RATIO
        else f"  and {DIRECTIONS[direction]}"
    )
    errors = factor * np.array([points.error_down, points.error_up])
    axes[0].errorbar(points.R, factor * points.value, errors, label=label, alpha=0.7, **style)
    R = np.geomspace(points.R.min() / _CURVE_MARGIN, points.R.max() * _CURVE_MARGIN, _CURVE_POINTS)
    if np.ptp(points.mass_low + points.mass_high):  # no one curve describes them all
        R = np.sort(points.R)
        model = comparison.predictions[data.name][chosen][np.argsort(points.R)]
    else:
        model = comparison.curve(points, R)
    axes[0].plot(R, factor * model, line, color=colour, linewidth=1.2)
    axes[1].errorbar(points.R, -comparison.residuals[data.name][chosen], **style)


def _left_out(axes: Any, comparison: DataComparison, kind: str) -> None:
    """Show the points that do not count in grey, without widening the panel's range of values."""
    axes.set_ylim(axes.get_ylim())
    used = {data.name: data.R for data in comparison.data}
    label = "left out"
    for data in (own for own in comparison.all_data if own.kind == kind):
        others = data.part(~np.isin(data.R, used.get(data.name, [])) & (data.value > 0))
        values = _factor(comparison, kind) * others.value
        if np.any(is_shown := values > axes.get_ylim()[0]):
            axes.plot(others.R[is_shown], values[is_shown], "x", color="0.6", ms=3, label=label)
            label = ""


def _profiles(axes: Any, comparison: DataComparison, name: str) -> None:
    sets = [data for data in comparison.data if name in dict(_curves(data))]
    for index, data in enumerate(sets):
        for panel, chosen in _curves(data):
            if panel == name:
                _profile(axes, comparison, data, chosen, f"C{index}")
    axes[0].set_xscale("log")
    if name in kinds.DENSITIES:
        axes[0].set_yscale("log")
        values = _factor(comparison, name) * np.concatenate([data.value for data in sets])
        axes[0].set_ylim(values.min() / 5, values.max() * 3)
    _left_out(axes[0], comparison, name)
    low, high = axes[1].get_xlim()
    if high < _FEW_DECADES * low:
        axes[1].xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes[1].xaxis.set_major_formatter("{x:g}")
    axes[1].xaxis.set_minor_formatter("")
    axes[1].set_xlabel("$R$  [arcsec]")


def _counts(axes: Any, comparison: DataComparison) -> None:
    """Draw the mass function in each ring of each field, coloured by its radius."""
    sets = [data for data in comparison.data if data.kind == kinds.COUNTS]
    radii = np.concatenate([data.R for data in sets])
    shades = LogNorm(radii.min() / _MARGIN, radii.max() * _PALE_MARGIN)
    colours = ScalarMappable(shades, colormaps["viridis"])
    for data in sets:
        factor = _PANELS[data.kind][1] / (data.area * (data.mass_high - data.mass_low))
        mass = (data.mass_low + data.mass_high) / 2
        for R in np.unique(data.R):
            ring = np.flatnonzero(data.R == R)
            ring = ring[np.argsort(mass[ring])]
            style = _COUNT_STYLE | {"color": colours.to_rgba(R)}
            errors = (factor * np.array([data.error_down, data.error_up]))[:, ring]
            axes[0].errorbar(mass[ring], (factor * data.value)[ring], errors, **style)
            model = (factor * comparison.predictions[data.name])[ring]
            axes[0].plot(mass[ring], model, color=style["color"], linewidth=1)
            axes[1].errorbar(mass[ring], -comparison.residuals[data.name][ring], **style)
        label = _label(comparison, data)
        axes[0].plot([], [], "ko", markersize=_COUNT_STYLE["markersize"], label=label)
    _label_counts(axes, colours)


def _label_counts(axes: Any, colours: ScalarMappable) -> None:
    """Give the panels of counts their axis of mass, and a colour bar of radius."""
    axes[0].set(xscale="log", yscale="log")
    axes[1].xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7)))
    axes[1].xaxis.set_major_formatter("{x:g}")
    axes[1].xaxis.set_minor_formatter("")
    axes[1].set_xlabel(r"mass of a star  [$\mathrm{M_\odot}$]")
    bar = axes[0].figure.colorbar(
        colours, ax=axes, label="$R$  [arcsec]", aspect=40, format="{x:g}"
    )
    bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    bar.ax.yaxis.set_minor_formatter("")


def panels(figure: FigureBase, comparison: DataComparison) -> None:
    names = panel_names(comparison)
    grid = figure.subplots(2, len(names), sharex="col", squeeze=False, height_ratios=[3, 1])
    for name, axes in zip(names, grid.T, strict=True):
        if name == kinds.COUNTS:
            _counts(axes, comparison)
        else:
            _profiles(axes, comparison, name)
        axes[0].set_ylabel(_PANELS[name][0])
        axes[0].legend(fontsize="x-small")
        reach = max(_LEAST_RESIDUAL, *(_MARGIN * np.abs(axes[1].get_ylim())))
        axes[1].set_ylim(-reach, reach)
        axes[1].axhspan(-1, 1, color="0.9", zorder=0)
    grid[1, 0].set_ylabel("data $-$ model,\nin errors")


def draw_data(
    figure: Figure, comparison: DataComparison, quantity: str | None, component: int | None
) -> None:
    if quantity is not None:
        raise InputError("a comparison with data has one picture, and takes no quantity")
    figure.set_size_inches(1 + PANEL_WIDTH * len(panel_names(comparison)), 4.8)
    panels(figure, comparison)
    figure.suptitle(f"the model at {comparison.distance_kpc:.3g} kpc", fontsize="medium")
