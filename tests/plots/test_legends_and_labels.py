"""Legends cover no curves, and labels have units."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import ROOT

import hpccat
from hpccat.plots.legends import clear_legends

FIXTURES = ROOT / "tests/fixtures"


def covered_points(figure):
    """Count the points under a legend, among 50 on each segment of each curve."""
    figure.draw_without_rendering()
    count = 0
    for axes in filter(lambda axes: axes.get_legend(), figure.axes):
        box = axes.get_legend().get_window_extent()
        for line in axes.lines:
            points = line.get_transform().transform(line.get_xydata())
            if line.get_linestyle() != "None":
                points = np.linspace(points[:-1], points[1:]).reshape(-1, 2)
            count += box.count_contains(points)
    return count


@pytest.mark.parametrize("walls", [0, 30])
def test_a_legend_leaves_a_panel_that_is_full(walls):
    """It gets room above the curve. Vertical lines fill that too, and send it beside the panel."""
    figure = Figure(layout="constrained")
    axes = figure.add_subplot()
    axes.plot(np.linspace(0, 1, 500), np.sin(np.arange(500)), label="a wave")
    for x in np.linspace(0, 1, walls):
        axes.axvline(x)
    axes.legend(loc="center left", bbox_to_anchor=(0, 0.5))
    assert covered_points(figure) > 0
    clear_legends(figure)
    assert covered_points(figure) == 0
    assert axes.get_legend().get_window_extent().x0 > axes.bbox.x0
    assert (axes.get_legend().get_window_extent().x0 > axes.bbox.x1) == bool(walls)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::hpccat.errors.AccuracyWarning")
@pytest.mark.parametrize(
    ("name", "quantity"),
    [
        ("v4/evolution.h5", None),
        ("v5/evolution-ageing.h5", None),
        ("v2/comparison.h5", "series"),
    ],
)
def test_no_legend_of_a_result_covers_a_curve(name, quantity):
    assert covered_points(hpccat.draw(hpccat.load(FIXTURES / name), quantity)) == 0


@pytest.mark.parametrize(
    ("flags", "across", "up"),
    [
        (("--q", "[0, -1]"), "q", "dlnL_dt  [$G = M = b = 1$]"),
        (("--scale", "[1, 2]"), "scale  [model units]", "dlnL_dt  [model units]"),
        (
            ("--units", "physical", "--mass", 1e5, "--scale", "[1, 2]"),
            r"scale  [$\mathrm{pc}$]",
            r"dlnL_dt  [$\mathrm{Myr}^{-1}$]",
        ),
    ],
)
def test_the_axes_of_a_sweep_have_units(cli, flags, across, up):
    cli("sweep", *flags, "--grid", "2x2", "--tolerance", 1e-2, "-o", "scan")
    (axes,) = hpccat.draw(hpccat.load("scan/sweep.h5")).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == (across, up)


@pytest.mark.parametrize("weight", ["mass", "number", "light"])
def test_a_young_clusters_light_is_within_its_panel_and_its_radius_has_its_name(weight):
    cluster = hpccat.King(5).in_physical_units(1e5, half_mass_radius=3)
    cluster = cluster.with_imf(hpccat.IMF("kroupa", high=20, bins=4))
    axes = hpccat.draw(hpccat.Projection(cluster, weight=weight, metallicity=0.002)).axes[0]
    assert max(np.max(line.get_ydata()) for line in axes.lines) < axes.get_ylim()[1]
    assert f"half-{weight} radius" in axes.get_legend_handles_labels()[1]
