"""Grids that follow the core, and the coarser grids and smaller file of a life."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from support import ROOT

import hpccat
from hpccat.evolution.output.diagnostics import Diagnostics
from hpccat.evolution.stepping import refinement
from hpccat.evolution.stepping.state import Coarsening

LIFE = ROOT / "jobs" / "life.toml"
# Our own output with --resolution 1.5 --step 0.5: the mass, the half-mass radius and the black
# holes' mass after 12 Gyr.
FINER = {
    ("isotropic", ""): (248569, 7.7152, 1381.5),
    ("full-tensor", ""): (233432, 7.2927, 1218.7),
    ("full-tensor", "--n-stars 4e5 --galactic-radius-kpc 2"): (68821, 4.9789, 152.8),
}


@pytest.fixture(scope="module")
def collapse():
    return hpccat.Evolution(hpccat.Plummer(), theory="isotropic").advance()


def test_cells_are_added_as_the_core_collapses(collapse):
    cells = [state.coefficients.shape[1] for state in collapse.solver_history.steps]
    assert cells == sorted(cells) and cells[-1] > cells[0] + 20


@pytest.mark.long
def test_a_collapse_is_that_of_the_finest_grids(collapse):
    fixed = hpccat.Evolution(hpccat.Plummer(), theory="isotropic")
    fixed = fixed._with(setup=replace(fixed.setup, follows_core=False)).advance()
    # The steps themselves give the time of collapse to 1e-3.
    assert collapse.collapse_time == pytest.approx(fixed.collapse_time, rel=2e-4)
    np.testing.assert_array_equal(collapse.axes["r"], fixed.axes["r"])


def test_the_past_is_known_across_a_change_of_grids(collapse):
    history = collapse.history
    for time, density in zip(history["t"][1:-1], history["central_density"][1:-1], strict=True):
        assert collapse.state_at(time).density[0] == pytest.approx(density, rel=1e-3)


@pytest.mark.parametrize("theory", ["isotropic", "full-tensor"])
def test_other_grids_keep_the_mass_and_the_energy(theory):
    evolution = hpccat.Evolution(hpccat.King(6), theory=theory, resolution=0.7)
    setup = evolution.setup
    first = evolution.state
    finest = refinement.regridded(setup, first, Coarsening())
    before, after = (
        Diagnostics(setup.equations_on(own.coarsening), own) for own in (first, finest)
    )
    assert finest.coefficients.shape[1] > first.coefficients.shape[1]
    assert after.mass == pytest.approx(before.mass, rel=1e-13)
    assert after.energy == pytest.approx(before.energy, rel=1e-5)


@pytest.mark.long
def test_a_run_that_is_extended_across_changes_of_grids_is_one_run(cli):
    words = "evolve", "--theory", "isotropic", "--t-end-trh"
    cli(*words, 15.3, "-o", "whole.h5")
    for end in (5, 15, 15.3):
        cli(*words, end)
    whole, pieces = hpccat.load("whole.h5"), hpccat.load("collapse.h5")
    for group in ("history", "snapshots"):
        for name, values in getattr(whole, group).items():
            np.testing.assert_array_equal(getattr(pieces, group)[name], values, err_msg=name)
    with h5py.File("collapse.h5") as file:
        assert len(np.unique(file["solver/snapshots/coarsening"], axis=0)) > 1
    density = whole.snapshots["density"][-1, 0]
    assert whole.model().density(0.0) == pytest.approx(density, rel=1e-3)


@pytest.mark.parametrize(
    ("theory", "flags"),
    [pytest.param(*key, marks=[] if key[0] == "isotropic" else pytest.mark.long) for key in FINER],
)
def test_a_life_ends_as_it_does_with_finer_grids_and_steps(cli, tmp_path, theory, flags):
    cli("evolve", LIFE, "--theory", theory, *flags.split(), "-o", tmp_path / "life.h5")
    numbers = hpccat.load(tmp_path / "life.h5").numbers()
    found = [numbers[name] for name in ("bound_mass", "half_mass_radius", "black_hole_mass")]
    assert found == pytest.approx(FINER[theory, flags], rel=5e-3)
    # The onset of the deaths, a kink in time, would alone leave 5e-4 if it were booked carelessly.
    assert numbers["energy_error"] < 3e-4 and numbers["mass_error"] < 1e-11
    assert (tmp_path / "life.h5").stat().st_size < 15e6


@pytest.mark.long
def test_a_life_at_the_lowest_resolution_is_smaller_and_takes_no_more_steps(cli, tmp_path):
    cli("evolve", LIFE, "--resolution", 0.5, "-o", tmp_path / "life.h5")
    result = hpccat.load(tmp_path / "life.h5")
    assert result.numbers()["black_hole_mass"] == pytest.approx(FINER["full-tensor", ""][2], 0.02)
    assert len(result.history["t"]) < 117  # the default has 104; ripples would need hundreds
