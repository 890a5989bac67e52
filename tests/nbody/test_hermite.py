"""The Hermite engine: its forces, its order, its conservation laws, and its runs."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, contents

import hpccat
from hpccat.nbody.integration.binaries import hardest_binary
from hpccat.nbody.integration.energy import softened_energy
from hpccat.nbody.integration.hermite import Hermite
from hpccat.nbody.snapshot import Snapshot

SMALL = "simulate", "--engine", "hermite", "--n-stars", 64, "--runs", 2, "--quiet"


def integrated(stars, time, softening=1e-10, eta=0.02):
    stars = replace(stars, position=stars.position.copy(), velocity=stars.velocity.copy())
    list(Hermite(stars, time, softening, 0.125, eta).advance())
    return stars


def binary(a, e, offset=0.0, masses=(0.7, 0.3)):
    """Two stars at apocentre, with a total mass of 1, and their period."""
    mass = np.array(masses)
    shares = np.array([[mass[1]], [-mass[0]]])
    position = offset + shares * [a * (1 + e), 0, 0]
    velocity = shares * [0, np.sqrt((1 - e) / (a * (1 + e))), 0]
    return Snapshot(0.0, np.array([1, 2]), mass, position, velocity), 2 * np.pi * a**1.5


def test_a_kepler_orbit_closes_to_fourth_order():
    stars, period = binary(0.1, 0.6)
    errors = [
        np.abs(integrated(stars, period, eta=eta).position - stars.position).max()
        for eta in (0.08, 0.005)
    ]
    assert errors[1] < 1e-5 * 0.1
    assert errors[0] / errors[1] > 100  # a quarter of the step gives 256, and third order 64


def test_a_tight_binary_keeps_its_digits_far_from_the_origin():
    """Single precision alone could not tell these two stars apart."""
    stars, period = binary(1e-6, 0.3, offset=100.3)
    later = integrated(stars, period, eta=0.005)
    assert np.abs(later.position - stars.position).max() < 1e-4 * 1e-6


def test_unequal_stars_follow_an_independent_integrator():
    rebound = pytest.importorskip("rebound")
    stars = hpccat.sample(hpccat.Plummer(-6).in_henon_units(), 37, 3)
    stars = replace(stars, mass=np.geomspace(1, 100, 37) / np.geomspace(1, 100, 37).sum())
    simulation = rebound.Simulation()  # IAS15, which is exact to rounding
    for mass, (x, y, z), (vx, vy, vz) in zip(
        stars.mass, stars.position, stars.velocity, strict=True
    ):
        simulation.add(m=mass, x=x, y=y, z=z, vx=vx, vy=vy, vz=vz)
    simulation.integrate(0.7)
    exact = np.array([particle.xyz for particle in simulation.particles])
    assert np.abs(integrated(stars, 0.7, eta=0.005).position - exact).max() < 1e-5


@given(st.integers(16, 100), st.integers(0, 10**6), st.floats(0.01, 1))
def test_energy_and_both_momenta_are_conserved(count, seed, time):
    stars = hpccat.sample(hpccat.Plummer().in_henon_units(), count, seed)
    softening = 0.2 / count
    later = integrated(stars, time, softening)

    def momenta(own):
        return np.r_[own.mass @ own.velocity, own.mass @ np.cross(own.position, own.velocity)]

    # So few stars meet closely. A step's error is about eta^2.5 of a pair's own share.
    assert softened_energy(later, softening) == pytest.approx(
        softened_energy(stars, softening), abs=2e-5
    )
    assert momenta(later) == pytest.approx(momenta(stars), abs=1e-5)


def test_the_hardest_binary_has_its_kepler_elements():
    stars, _ = binary(1e-3, 0.5)
    found = hardest_binary(stars, 0.0)
    assert found.names == (1, 2)
    assert found.semi_major_axis == pytest.approx(1e-3)
    assert hardest_binary(replace(stars, velocity=3 * stars.velocity), 0.0) is None


@pytest.mark.filterwarnings("ignore:.*a binary of")
def test_a_run_records_its_settings_and_its_energy_error(cli):
    assert "block steps" in cli(*SMALL, "--t-end", 2, "--imf", "kroupa", "--imf-max", 1).out
    run = hpccat.load("ensemble/run0001.h5")
    assert run.job["softening"] == 0.2 / 64
    assert np.ptp(run.snapshot().mass) > 0
    energies = [softened_energy(run.snapshot(index), 0.2 / 64) for index in range(3)]
    assert run.energy_error == pytest.approx(np.divide(energies, energies[0]) - 1, abs=1e-12)
    assert np.abs(run.energy_error).max() < 1e-4


def test_a_resumed_run_is_bit_identical(cli):
    cli(*SMALL, "--t-end", 3, "-o", "whole")
    stopped = cli(*SMALL, "--t-end", 3, "-o", "parts", "--max-time", 1e-6, ok=False)
    assert stopped.status == 75
    assert not hpccat.load("parts/run0000.h5").complete
    cli(*SMALL, "--t-end", 3, "-o", "parts")
    assert contents("parts/run0000.h5") == contents("whole/run0000.h5")


def test_a_hard_binary_stops_a_run_with_its_cause(cli):
    outcome = cli(*SMALL, "--t-end", 1000, "--interval", 10, "--softening", 1e-8, ok=False)
    assert outcome.status == 1
    assert "hard binary" in outcome.err
    assert "run0000.h5" in outcome.err
    assert "Traceback" not in outcome.err


def test_a_binary_as_small_as_the_softening_gets_a_warning(cli):
    outcome = cli(*SMALL, "--runs", 1, "--t-end", 60, "--interval", 10)
    assert "whose hardening the softening holds back" in outcome.err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--softening", 1e-20), "at least 1e-10"),
        (("--time-step", 1e-12), "raise time_step"),
        (("--aarseth-eta", 5), "aarseth_eta"),
        (("--engine", "rebound", "--aarseth-eta", 0.01), 'needs engine = "hermite"'),
    ],
)
def test_bad_settings_are_refused(cli, flags, words):
    assert cli(*SMALL, *flags, ok=False).refused(words)


@pytest.mark.filterwarnings("ignore:.*a binary of")
def test_the_unfinished_fixture_resumes(cli):
    Path("ensemble").mkdir()
    shutil.copy(ROOT / "tests/fixtures/v1/snapshots-hermite-unfinished.h5", "ensemble/run0000.h5")
    before = hpccat.load("ensemble/run0000.h5").snapshot(1)
    cli(*SMALL, "--n-stars", 16, "--runs", 1, "--t-end", 2)
    run = hpccat.load("ensemble/run0000.h5")
    assert run.complete
    np.testing.assert_array_equal(run.snapshot(1).position, before.position)
    assert abs(run.energy_error[-1]) < 1e-4
