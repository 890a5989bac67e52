"""An evolution resolves its cluster, or says that it does not."""

import json
import shutil

import numpy as np
import pytest
from support import ROOT, contents

import hpccat as h
from hpccat.evolution.grids import gravity

pytestmark = pytest.mark.filterwarnings("error::hpccat.errors.AccuracyWarning")
slow = pytest.mark.slow
MODELS = [
    "Plummer(1.5)",
    "King(3)",
    "Isochrone(anisotropy_radius=2)",
    *(
        pytest.param(name, marks=slow)
        for name in ("Plummer(1)", "Plummer(0.6)", "Plummer(-64)", "King(1)", "King(7)")
    ),
    *(
        pytest.param(name, marks=slow)
        for name in ("King(12)", "MichieKing(3, 1.5)", "MichieKing(9, 30)")
    ),
    *(pytest.param(f"Isochrone(anisotropy_radius={r_a})", marks=slow) for r_a in (3, 5, 20)),
]


def mean_error(found, expected):
    return np.abs(found - expected).sum() / np.abs(expected).sum()


@pytest.mark.long
@pytest.mark.parametrize("name", MODELS)
def test_the_first_rate_is_the_maps_to_two_per_cent(name):
    """A mean over sampled stars is one weighted by F. That of |dF/dt| diverges at Osipkov-Merritt's
    edge.
    """
    cluster = eval(f"h.{name}")
    # The stars that cross a King model's edge are few, and count for much: 3000 have none, or 4 %.
    stars = h.sample(cluster, 100_000 if name == "King(1)" else 3000)
    E, L, Jr, _ = h.star_actions(cluster, stars.position, stars.velocity)
    clear = (-0.9 * 2 * E * cluster.parameters.get("anisotropy_radius", 1) ** 2 > L * L) | (
        "Isochrone" not in name
    )
    clear &= Jr < 30
    Jr = Jr[clear]
    L = L[clear]
    expected = h.Relaxation(
        cluster, theory="full-tensor", tolerance=1e-5 if "King" in name else 1e-3
    ).rate(Jr, L)
    evolution = h.Evolution(cluster)
    error = mean_error(evolution.rate(Jr, L), expected)
    assert error < 0.02 and 1 / 4 < evolution.error.dFdt / error < 4
    assert evolution.error.negative_mass < 1e-4


def test_the_estimated_error_holds_for_heavy_stars_at_a_low_resolution():
    """Such a cluster keeps its cells in J, while its other grids are coarser."""
    cluster = h.Plummer().with_imf(h.IMF("kroupa", high=30, bins=3))
    stars = h.sample(h.Plummer(), 3000)
    _, L, Jr, _ = h.star_actions(cluster, stars.position, stars.velocity)
    on_grid = Jr < 30
    actions = Jr[on_grid], L[on_grid]
    expected = h.Relaxation(cluster, theory="full-tensor").rate(*actions)
    evolution = h.Evolution(cluster, resolution=0.7)
    error = mean_error(evolution.rate(*actions), expected)
    assert evolution.error.dFdt == pytest.approx(error, rel=0.25)


@pytest.mark.filterwarnings("ignore::hpccat.errors.InputWarning")
@pytest.mark.parametrize("name", MODELS)
def test_the_initial_rates_in_one_dimension_are_converged(name):
    plain, fine = (
        h.Evolution(eval(f"h.{name}"), theory="isotropic", resolution=k).rates()[:5] for k in (1, 2)
    )
    np.testing.assert_allclose(plain, fine, rtol=0.02)


@pytest.mark.parametrize("name", ["Plummer(0)", pytest.param("King(3)", marks=pytest.mark.long)])
def test_the_linear_response_predicts_the_first_steps(name):
    """Two calculations that share only the local coefficients.

    The rates themselves change by 1 % meanwhile.
    """
    evolution = h.Evolution(eval(f"h.{name}"), density_rise=10)
    rates = evolution.rates()
    history = evolution.advance(0.02 * evolution.relaxation_time).history
    slopes = [
        np.log(history[key][-1] / history[key][0]) / evolution.time
        for key in ("central_density", "mean_L")
    ]
    slopes += [
        (history[key][-1] - history[key][0]) / evolution.time
        for key in ("core_radius", "density_radius")
    ]
    np.testing.assert_allclose(
        slopes, [rates.dlnrho0_dt, rates.dlnL_dt, rates.dRc_dt, rates.dRd_dt], rtol=0.03
    )
    assert evolution.rates().dRd_dt == pytest.approx(rates.dRd_dt, rel=0.05)


@pytest.mark.long
def test_the_linear_response_to_a_sharp_edge_is_the_slope_at_the_start():
    """This model's central rates fall by half within 0.02 t_rh, so a parabola is fitted."""
    evolution = h.Evolution(h.Isochrone(anisotropy_radius=3), density_rise=10)
    rates = evolution.rates()
    history = evolution.advance(0.02 * evolution.relaxation_time).history

    def slope(values):
        return np.polynomial.polynomial.polyfit(history["t"], values - values[0], [1, 2])[1]

    slopes = [slope(np.log(history["mean_L"])), slope(history["core_radius"])]
    np.testing.assert_allclose(slopes, [rates.dlnL_dt, rates.dRc_dt], rtol=0.03)
    # The density radius all but stands still: its rate is a fifteenth of the core radius's.
    assert abs(slope(history["density_radius"]) - rates.dRd_dt) < 0.05 * rates.dRc_dt


_TOO_FEW_SPEEDS = pytest.mark.xfail(strict=True, reason="the default quadrature is 3.8 % off")


@pytest.mark.long
@pytest.mark.parametrize("speed_nodes", [55, pytest.param(11, marks=_TOO_FEW_SPEEDS)])
def test_the_central_density_follows_the_linear_response_to_a_sharp_edge(speed_nodes, monkeypatch):
    """The density is an integral over speeds, whose nodes do not follow the edge of f.

    Its error of about 1e-5 changes as the edge spreads, and the density itself changes no more than
    that in the first steps. With five times the nodes, the slope is right to 1.2 %.
    """
    monkeypatch.setattr(gravity, "_SPEED_NODES", speed_nodes)
    evolution = h.Evolution(h.Isochrone(anisotropy_radius=3), density_rise=10)
    expected = evolution.rates().dlnrho0_dt
    history = evolution.advance(0.02 * evolution.relaxation_time).history
    rise = np.log(history["central_density"] / history["central_density"][0])
    slope = np.polynomial.polynomial.polyfit(history["t"], rise, [1, 2])[1]
    assert slope == pytest.approx(expected, rel=0.03)


def test_an_unresolved_evolution_warns_python_and_the_command_alike(cli):
    with pytest.warns(h.AccuracyWarning, match="first dF/dt"):
        h.Evolution(h.King(0.5), theory="pseudo-isotropic", resolution=0.5).rate(0.1, 0.1)
    woolley = (
        "--model",
        "lowered-isothermal",
        "--truncation",
        0,
        "--W0",
        2,
        "--theory",
        "isotropic",
    )
    assert (
        cli("evolve", *woolley, "--resolution", 0.5, "--t-end", 1e-3).err.count("first dF/dt") == 1
    )
    with pytest.warns(h.AccuracyWarning, match="unresolved"):
        assert (
            h.load("collapse.h5").error.dFdt
            == json.loads(cli("info", "collapse.h5", "--json").out)["error"]["dFdt"]
        )


@pytest.mark.parametrize(("q", "ratio"), [(-30, "6.1"), (-40, "7.5"), (-64, "10")])
def test_the_isotropic_theory_says_that_it_starts_from_another_cluster(q, ratio):
    """The ratios are hpccat's own output. They guard against a change, and prove nothing."""
    with pytest.warns(h.InputWarning, match=f"central density is {ratio} times"):
        evolution = h.Evolution(h.Plummer(q), theory="isotropic").advance(10)
    assert evolution.error.energy < 1e-4 and evolution.model().mass == pytest.approx(1, abs=1e-4)


@pytest.mark.long
@pytest.mark.parametrize(
    ("first", "second"),
    [
        (("--t-end-trh", 0.5), ("--t-end-trh", 1.5)),
        (("--t-end-trh", 0.5), ("--t-end-trh", 0.5001)),
        (("--density-rise", 1.2), ("--density-rise", 1.5)),
        (("--density-rise", 1.2), ("--t-end-trh", 1)),  # this one needs another grid
    ],
)
def test_a_finished_evolution_goes_on_to_the_result_of_one_longer_run(cli, tmp_path, first, second):
    job = ("evolve", "--theory", "isotropic")
    cli(*job, *first)
    cli(*job, *second)
    cli(*job, *second, "-o", "whole.h5")
    assert contents("collapse.h5") == contents("whole.h5") and len(list(tmp_path.iterdir())) == 2
    assert h.load("collapse.h5").job == h.load("whole.h5").job
    assert cli(*job, *first, ok=False).refused("gone further")


@pytest.mark.filterwarnings("ignore::hpccat.errors.AccuracyWarning")
def test_a_finished_file_of_version_1_stays_whole_until_its_longer_run_is(cli):
    shutil.copy(old := ROOT / "tests/fixtures/v1/evolution.h5", "collapse.h5")
    job = ("evolve", "--theory", "isotropic", "--resolution", 0.5, "--t-end-trh", 0.3)
    assert cli(*job, "--max-time", 0, ok=False).status == 75 and contents(
        "collapse.h5"
    ) == contents(old)
    cli(*job)
    cli(*job, "-o", "whole.h5")
    assert contents("collapse.h5") == contents("whole.h5")


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::hpccat.errors.AccuracyWarning")
def test_a_coarse_collapse_in_two_dimensions():
    """17.01 is hpccat's own output at the default resolution, so this tests convergence alone."""
    evolution = h.Evolution(h.Plummer(), density_rise=1e3, resolution=0.6, step=2).advance()
    assert evolution.collapse_time / evolution.relaxation_time == pytest.approx(17.01, rel=0.02)
