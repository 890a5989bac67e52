"""The Nyquist contours of a search for growing modes, and the shape of each mode."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.polynomial import legendre

from hpccat import checks
from hpccat.errors import InputError
from hpccat.models import units
from hpccat.plots import labels

_QUANTITIES = ("all", "nyquist", "modes")
_ACROSS = 5  # contours in a row
_PANEL = 2.5  # inches
_COMPRESSION = 1 / 4  # the power of |D| that is drawn, since it spans many decades
_SHOWN = 0.9  # the share of a mode's mass, without signs, that its map takes in
_PIXELS = 201


def _draw_contours(figure: Any, result: Any) -> None:
    count = len(result.contours)
    for index, (l, contour) in enumerate(result.contours.items(), 1):
        axes = figure.add_subplot(math.ceil(count / _ACROSS), min(count, _ACROSS), index)
        D = contour.D * np.abs(contour.D) ** (_COMPRESSION - 1)
        axes.plot(D.real, -D.imag, color="0.75", linewidth=0.8)
        axes.plot(D.real, D.imag, linewidth=1.2)
        axes.plot(0, 0, "+", color="C3", markersize=10)
        axes.set(xlabel="real part", ylabel="imaginary part" if index % _ACROSS == 1 else None)
        axes.set_aspect("equal", "datalim")
        turns = "1 turn" if contour.zeros == 1 else f"{contour.zeros} turns"
        axes.set_title(f"$l$ = {l}: {turns}", fontsize="medium")
    figure.supxlabel(
        r"$D\,/\,|D|^{3/4}$, with $D = \det(1 - M)$, along Im $\omega$ = "
        f"{result.job['min_growth']:.3g}.\nGrey is Re $\\omega < 0$. "
        "A mode makes one turn about the cross, or two if it oscillates.",
        fontsize="small",
    )


def _draw_profiles(axes: Any, result: Any, index: int) -> None:
    shell_mass = result.r**3 * result.density[index]
    curves = {r"$\delta\Phi$": result.potential[index], r"$r^3\delta\rho$": shell_mass}
    for colour, (name, values) in enumerate(curves.items()):
        scaled = values / np.abs(values).max()
        axes.semilogx(result.r, scaled.real, color=f"C{colour}", label=name)
        if result.modes[index].omega.real:
            axes.semilogx(result.r, scaled.imag, "--", color=f"C{colour}", label=f"Im {name}")
    l, omega, _ = result.modes[index]
    axes.set(xlabel=labels.label("$r$", units.LENGTH, result.job), ylabel="over the largest")
    axes.set_title(
        rf"$l$ = {l}, $\omega$ = {omega.real:.4g} + {omega.imag:.3g}i", fontsize="medium"
    )
    axes.legend(fontsize="small")


def _draw_slice(axes: Any, result: Any, index: int) -> None:
    """Draw the density of m = 0, in a plane through its axis."""
    r = result.r
    density = result.density[index].real
    mass = np.cumsum(np.abs(density) * r**3)
    reach = r[np.searchsorted(mass, _SHOWN * mass[-1])]
    side = np.linspace(-reach, reach, _PIXELS)
    radius = np.maximum(np.hypot(side, side[:, None]), r[0])
    angular = legendre.Legendre.basis(result.modes[index].l)(side[:, None] / radius)
    values = np.interp(radius, r, r * r * density) * angular
    image = axes.pcolormesh(
        side, side, values / np.abs(values).max(), cmap="RdBu_r", vmin=-1, vmax=1, rasterized=True
    )
    axes.set(xlabel="$x$", ylabel="$z$", aspect="equal")
    axes.figure.colorbar(image, ax=axes, label=r"$r^2\delta\rho$ for $m = 0$")


def _draw_modes(figure: Any, result: Any) -> None:
    rows = figure.subplots(len(result.modes), 2, squeeze=False, width_ratios=[2, 1])
    for index, (left, right) in enumerate(rows):
        _draw_profiles(left, result, index)
        _draw_slice(right, result, index)


def draw_stability(
    figure: Figure, result: Any, quantity: str | None, component: int | None
) -> None:
    quantity = checks.choice("--quantity", quantity or "all", _QUANTITIES)
    if quantity == "modes" and not result.modes:
        raise InputError(f"{result.path} has no growing mode to draw")
    heights = {}
    if quantity != "modes":
        heights[_draw_contours] = math.ceil(len(result.contours) / _ACROSS) + 1 / 3
    if quantity != "nyquist" and result.modes:
        heights[_draw_modes] = 1.2 * len(result.modes)
    width = max(min(len(result.contours), _ACROSS), 3.5)
    figure.set_size_inches(_PANEL * width, _PANEL * sum(heights.values()))
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=list(heights.values()))
    for draw, (part,) in zip(heights, parts, strict=True):
        draw(part, result)
    figure.suptitle(labels.title(result.job), fontsize="medium")
