"""Pictures of a resonant map: its effective Coulomb logarithm, and each harmonic's dF/dt."""

import math
from typing import Any

import numpy as np
from matplotlib import colors
from matplotlib.figure import Figure

from hpccat import checks
from hpccat.kinetics.schema import PUBLIC
from hpccat.models import units
from hpccat.numerics.arrays import FloatArray
from hpccat.plots import labels, maps

_PANEL_INCHES = 3.1, 2.9
_COLUMNS = 4
_RANGE = 3.0  # of the colours, to either side of ln(0.11 N)


def logarithm(axes: Any, result: Any, values: FloatArray) -> Any:
    """Draw an effective Coulomb logarithm.

    White, and the black line, are at ln(0.11 N). Grey is where it has no value.
    """
    local = result.job["coulomb_log"]
    values = np.where(values == 0, np.nan, values)
    scale = {"cmap": "PuOr_r", "norm": colors.Normalize(local - _RANGE, local + _RANGE)}
    mesh = maps.field(axes, result.Jr, result.L, values, result.job, scale, zero=False)
    if min(values.shape) > 1 and np.any(values < local) and np.any(values > local):
        axes.contour(result.L, result.Jr, values, [local], colors="black", linewidths=0.9)
    return mesh


def logarithm_bar(figure: Figure, mesh: Any, panels: Any, local: float) -> None:
    label = rf"effective $\ln\Lambda$; white is $\ln(0.11\,N)$ = {local:.2f}"
    maps.colour_bar(figure, mesh, panels, label, extend="both")


def _panels(figure: Figure, count: int) -> Any:
    columns = min(count, _COLUMNS)
    rows = math.ceil(count / columns)
    figure.set_size_inches(_PANEL_INCHES[0] * columns + 1.5, _PANEL_INCHES[1] * rows + 0.8)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for axes in panels[count:]:
        axes.set_visible(False)
    return panels[:count]


def _logarithms(figure: Figure, result: Any) -> None:
    logarithms = result.effective_coulomb_log._asdict()
    panels = _panels(figure, len(logarithms))
    for axes, (name, values) in zip(panels, logarithms.items(), strict=True):
        mesh = logarithm(axes, result, values)
        axes.set_title("flux" if name == "flux" else maps.symbol(name), fontsize="medium")
        axes.label_outer()
    logarithm_bar(figure, mesh, panels, result.job["coulomb_log"])


def _harmonics(figure: Figure, result: Any) -> None:
    rates = np.array([result.harmonic(l, "dFdt") for l in range(result.job["l_max"] + 1)])
    scale = maps.colour_scale(rates, signed=True)
    panels = _panels(figure, len(rates))
    for l, (axes, values) in enumerate(zip(panels, rates, strict=True)):
        mesh = maps.field(axes, result.Jr, result.L, values, result.job, scale)
        dipole = f", {result.job.get('dipole', 'dressed')}" if l == 1 else ""
        axes.set_title(f"$l$ = {l}{dipole}", fontsize="medium")
        axes.label_outer()
    maps.colour_bar(figure, mesh, panels, labels.label(maps.symbol("dFdt"), units.RATE, result.job))


def draw_resonant(figure: Figure, result: Any, quantity: str | None, component: int | None) -> None:
    views = {"coulomb_log": _logarithms, "harmonics": _harmonics}
    name = quantity and checks.choice("--quantity", quantity, ("flux", *PUBLIC, *views))
    if name not in views:
        maps.draw_map(figure, result, name, component)
        return
    views[name](figure, result if component is None else result.components[component])
    figure.suptitle(maps.title(result, component), fontsize="medium")
