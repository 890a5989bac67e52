"""Tides and heating, against a separate solver, Henon's laws and their own budgets."""

import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, contents

import hpccat
from hpccat.config import readers

life = SimpleNamespace(**runpy.run_path(ROOT / "analysis/lives/life.py"))
TRACKS = list(life.EMACSS)
KING = ("evolve", "--model", "king", "--W0", 5, "--theory", "isotropic", "--n-stars", 3000)
BLACK_HOLES = hpccat.MultiMass([(hpccat.Plummer(mass=0.97), 1), (hpccat.Plummer(mass=0.03), 20)])


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def assert_budgets_close(evolution):
    assert np.abs(evolution.history["mass_error"]).max() < 1e-8
    assert evolution.error.energy < 1e-3


@pytest.mark.long
@pytest.mark.parametrize("W0", [3, slow(6), slow(7), 9])
def test_a_tidal_king_model_collapses_when_a_separate_solver_says(W0):
    time, mass = life.collapse(W0)
    assert time == pytest.approx(life.COLLAPSES[W0][0], rel=0.03)
    assert mass == pytest.approx(life.COLLAPSES[W0][1], abs=0.015)


@pytest.mark.long
def test_a_whole_life_follows_that_solver_and_passes_through_henons_cluster():
    evolution = life.whole_life()
    history = evolution.history
    assert evolution.stop_reason == "the cluster dissolved"
    assert_budgets_close(evolution)
    for mass, reference in life.LIFE.items():
        errors = np.divide(life.shape_at(history, mass), reference) - 1
        assert np.all(np.abs(errors) < [0.03, 0.03, 0.1])
    assert life.shape_at(history, 0.35)[1] == pytest.approx(0.145, rel=0.05)
    assert evolution.collapse_time / evolution.relaxation_time == pytest.approx(13.1, rel=0.03)
    assert np.ptp(history["coulomb_log"]) == 0
    assert history["heating_energy"][-1] > 0 > history["tides_energy"][-1]


@pytest.mark.long
@pytest.mark.parametrize("n_stars", [1e3, 1e7])
def test_an_isolated_cluster_expands_as_time_to_the_two_thirds(n_stars):
    """So r_h^(3/2) rises at a constant rate, which Henon found to be about 0.14 / t_rh."""
    evolution = hpccat.Evolution(hpccat.Plummer(), n_stars, **life.HEATED).advance()
    history = evolution.history
    assert "grew by 10" in evolution.stop_reason
    assert_budgets_close(evolution)
    growth = (history["half_mass_radius"] / history["half_mass_radius"][0]) ** 1.5
    rates = np.gradient(growth, history["t_over_trh"])[growth > 10]
    np.testing.assert_allclose(rates, rates[-1], rtol=0.03)
    assert 0.1 < rates[-1] < 0.2


@pytest.mark.parametrize(
    ("escape", "low", "high"), [("delayed", 0.65, 0.85), slow("energy", 0.97, 1.03)]
)
def test_the_half_life_scales_with_the_relaxation_time(escape, low, high):
    assert low < life.exponent(hpccat.King(5), escape) < high


@pytest.mark.parametrize(
    "track", [pytest.param(TRACKS[0], marks=pytest.mark.long), slow(TRACKS[1])]
)
def test_delayed_escape_is_near_emacss_for_clusters_that_feel_the_tide(track):
    cluster = hpccat.Plummer()
    radius = cluster.half_mass_radius / track[1]
    ours = life.half_life(cluster, track[0], escape="delayed", jacobi_radius=radius)[0]
    assert ours == pytest.approx(life.EMACSS[track], rel=0.2)


@pytest.mark.long
def test_twice_the_resolution_and_half_the_step_keep_the_lifetime():
    assert life.whole_life().time == pytest.approx(
        life.whole_life(resolution=2, step=0.5).time, rel=0.02
    )


@pytest.mark.long
def test_escape_by_apocentre_turns_the_halo_tangential_and_a_snapshot_has_its_n():
    cluster = hpccat.King(4, mass=2.3, scale=1.3, G=0.7)
    evolution = hpccat.Evolution(
        cluster, 2000, escape="apocentre", heating="three-body", density_rise=1e4
    )
    history = evolution.advance(4 * evolution.relaxation_time).history
    assert_budgets_close(evolution)
    model = evolution.model()
    assert model.beta(0.8 * history["jacobi_radius"][-1]) < -0.15
    share = history["bound_mass"][-1] / 2.3
    assert 0.5 < share < 0.95
    assert model.mass == pytest.approx(2.3 * share, rel=1e-3)
    assert model.n_stars == pytest.approx(2000 * share)
    assert model.coulomb_log == pytest.approx(np.log(0.11 * 2000 * share))
    assert history["jacobi_radius"][-1] == pytest.approx(cluster.tidal_radius * share ** (1 / 3))


@pytest.mark.parametrize(
    ("cluster", "n_stars", "settings"),
    [
        (hpccat.Plummer(), 1e4, {"escape": "energy", "jacobi_radius": 1.5}),
        (hpccat.King(3), 1e3, {"escape": "delayed"}),
        slow(hpccat.Plummer(), 1e4, {"escape": "energy", "jacobi_radius": 4}),
        slow(hpccat.King(7), 1e7, {"escape": "energy"}),
        slow(hpccat.King(5), 1e5, {"escape": "delayed", "jacobi_radius": 200}),
        slow(BLACK_HOLES, 2e5, {"escape": "energy", "jacobi_radius": 20}),
        slow(hpccat.King(6), 1e5, {"escape": "apocentre", "theory": "full-tensor"}),
    ],
)
def test_any_tidal_cluster_dissolves_with_its_books_in_order(cluster, n_stars, settings):
    evolution = hpccat.Evolution(cluster, n_stars, **life.HEATED | settings).advance()
    assert evolution.stop_reason == "the cluster dissolved"
    assert_budgets_close(evolution)


@pytest.mark.long
def test_the_command_resumes_extends_and_keeps_the_snapshots_that_were_asked_for(cli):
    job = (
        *KING,
        "--escape",
        "delayed",
        "--heating",
        "three-body",
        "--snapshot-times",
        "900, 50 200",
    )
    assert cli(*job, "--t-end", 500, "--max-time", 0, ok=False).status == 75
    assert "in the mean" in cli(*job, "--t-end", 500).err
    cli(*job, "--t-end", 1000)
    Path("job.toml").write_text(cli("info", "collapse.h5", "--job").out)
    cli("evolve", "job.toml", "-o", "whole.h5")
    assert contents("collapse.h5") == contents("whole.h5")

    result = hpccat.load("collapse.h5")
    np.testing.assert_allclose(result.snapshots["t"], [0, 50, 200, 900, 1000])
    numbers = json.loads(cli("info", "collapse.h5", "--json").out)
    assert numbers["bound_mass"] == pytest.approx(result.history["bound_mass"][-1])
    assert numbers["half_mass_radius"] == pytest.approx(result.model().half_mass_radius, rel=1e-3)
    assert result.model().coulomb_log == pytest.approx(result.history["coulomb_log"][-1])
    for quantity in ("history", "profiles", "f"):
        cli("plot", "collapse.h5", "--quantity", quantity)


def test_a_galactic_orbit_gives_the_jacobi_radius():
    """EMACSS has 24.35 pc for 4485 solar masses at 8.5 kpc and 220 km/s."""
    cluster = hpccat.King(5).in_physical_units(4485, half_mass_radius=4.5)
    evolution = hpccat.Evolution(
        cluster, 8192, "isotropic", escape="energy", galactic_radius_kpc=8.5
    )
    assert evolution.history["jacobi_radius"][0] == pytest.approx(24.35, rel=2e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ((*KING, "--escape", "apocentre"), "isotropic theory"),
        ((*KING, "--escape", "energy", "--galactic-radius-kpc", 8), "physical units"),
        (("evolve", "--escape", "energy"), "no edge"),
        (("evolve", "--jacobi-radius", 5), "needs tides"),
        (("evolve", "--escape", "energy", "--jacobi-radius", -5), "jacobi_radius"),
        (("evolve", "--escape", "energy", "--jacobi-radius", 1e9), "half-mass radii"),
        (
            ("evolve", "--escape", "energy", "--jacobi-radius", 5, "--galactic-radius-kpc", 8),
            "either",
        ),
        (("evolve", "--oscillations", "resolved"), "need heating"),
        (("evolve", "--snapshot-times", "1,000"), "ambiguous"),
        (("evolve", "--snapshot-times", "5 -1"), "snapshot_times"),
    ],
)
def test_an_impossible_set_up_is_refused_in_one_line(cli, options, cause):
    assert cli(*options, ok=False).refused(cause)


@given(st.lists(st.floats(1, 1e9), min_size=1, max_size=8), st.sampled_from([" ", ", ", ";", ","]))
def test_times_are_read_alike_from_a_list_and_from_text(times, separator):
    text = separator.join(map(repr, times))
    assert readers.times("t", text) == readers.times("t", times) == sorted(set(times))
