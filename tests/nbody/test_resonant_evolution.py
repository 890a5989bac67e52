"""Evolutions that carry the correction of a resonant theory, and their comparisons with runs."""

from functools import partial

import numpy as np
import pytest
from support import ROOT, one_in_ci, real_nbody_files

import hpccat
from hpccat.evolution.operators.action_space import NodeCoefficients
from hpccat.evolution.stepping.corrected import TimedCorrection
from hpccat.nbody.resonant_evolution import evolve_with_correction

ROUGH = {"l_max": 1, "resolution": 0.5}
MEASUREMENT = ROOT / "tests/fixtures/v1/measurement.h5"


def mean_L(evolution, time):
    return hpccat.Prediction(evolution).series([0, time])["mean_L"]


@pytest.mark.long
def test_a_correction_that_is_a_share_of_the_local_theory_only_rescales_the_time():
    """The share is sqrt(t / T), whose mean is 2/3. The time is too short for f to change much."""
    cluster = hpccat.Plummer(-6)
    plain = hpccat.Evolution(cluster, resolution=0.7, step=0.3)
    local = hpccat.Relaxation(cluster, theory="full-tensor", tolerance=1e-3).evaluator

    def coefficients(share, Jr, L, _):
        (D,) = local.component_terms(Jr.ravel(), L.ravel())
        rows = np.array([D.D_JrJr, D.D_JrL, D.D_LL, D.friction_Jr, D.friction_L])
        return NodeCoefficients(*share / local.gamma * rows.reshape(5, *Jr.shape))

    end = 0.005 * plain.relaxation_time
    corrections = [
        TimedCorrection(share**2 * end * local.gamma, partial(coefficients, share))
        for share in (0, 0.5, 1)
    ]
    found = np.diff(mean_L(plain.corrected(corrections), end))
    assert found == pytest.approx(np.diff(mean_L(plain, 5 / 3 * end)), rel=0.01)


@pytest.mark.long
def test_at_the_start_the_corrected_evolution_has_the_rate_of_the_theory():
    """With two masses, in awkward units. The difference from the local theory holds to 5 %."""
    light, heavy = (hpccat.Plummer(-3, mass=mass, scale=1.3, G=0.7) for mass in (1.6, 0.7))
    cluster = hpccat.MultiMass([(light, 1.0), (heavy, 3.0)])
    dressed = hpccat.Relaxation(cluster, 4096, "balescu-lenard", **ROUGH)
    local = hpccat.Relaxation(cluster, 4096, "full-tensor")
    plain = hpccat.Evolution(cluster, 4096, coulomb_log=local.coulomb_log)
    correction = dressed.evaluator.correction
    evolution, _ = evolve_with_correction(plain, correction, 1e-6, 1, lambda: None)
    nodes = np.array([0.02, 0.05, 0.1, 0.3])[:, None], np.array([0.3, 0.6, 1.2])
    expected = dressed.rate(*nodes) - local.rate(*nodes)
    found = evolution.rate(*nodes) - plain.rate(*nodes)
    assert np.abs(found - expected).max() < 0.05 * np.abs(expected).max()


def test_times_without_a_slow_theory_are_refused(cli):
    assert cli("compare", MEASUREMENT, "--times", 4, ok=False).refused("times needs theory")
    assert cli("compare", MEASUREMENT, "--theory", "resonant", "--times", 1, ok=False).refused("2")


def measure(cli, q):
    runs = real_nbody_files() / ("tangential" if q == -30 else "ensemble") / f"q{q}"
    t_last = 6.25 if q == -30 else 10
    cli("measure", ROOT / f"jobs/nbody/measure-q{q}.toml", runs, "--t-last", t_last)


@pytest.mark.filterwarnings("ignore:the cluster is unstable")
@pytest.mark.parametrize(
    ("q", "theory", "l_max", "resolution"),
    one_in_ci(
        [(-30, "balescu-lenard", 1, 0.5), (-30, "balescu-lenard", 6, 1), (-30, "resonant", 6, 1)],
        (-30, "balescu-lenard", 1, 0.5),
    ),
)
def test_twice_as_many_times_change_the_amplitude_by_under_one_percent(
    cli, q, theory, l_max, resolution
):
    measure(cli, q)
    settings = {"theory": theory, "l_max": l_max, "resolution": resolution}
    default = hpccat.compare("measurement.h5", **settings)
    twice = 2 * default.numbers[theory]["times"]
    finer = hpccat.compare("measurement.h5", "finer.h5", times=twice, **settings)
    found = [own.numbers["evolved"][theory]["amplitude"] for own in (default, finer)]
    print(found)
    assert found[0] == pytest.approx(found[1], rel=0.01)
    assert abs(found[0] / default.numbers["evolved"]["full-tensor"]["amplitude"] - 1) > 0.03
    assert any("only formal" in note for note in default.input_warnings()) == (theory != "resonant")
    cli("plot", "comparison.h5")
    cli("plot", "comparison.h5", "--quantity", "series")


@pytest.mark.parametrize(("q", "runs"), one_in_ci([(-6, 4), (-6, 32), (0, 32), (1, 32)], (-6, 4)))
def test_the_hermite_engine_relaxes_as_nbody6_does(cli, q, runs):
    """The drift of L and the amplitude of dF/dt agree to three standard errors."""
    measure(cli, q)
    cli("simulate", ROOT / "jobs/nbody/hermite.toml", "--q", q, "--runs", runs, "-o", "runs")
    cli("measure", ROOT / f"jobs/nbody/measure-q{q}.toml", "runs", "--t-last", 10, "-o", "own.h5")
    theirs = hpccat.compare("measurement.h5", evolve=False).numbers
    ours = hpccat.compare("own.h5", "other.h5", evolve=False).numbers
    rows = [own["theories"]["full-tensor"] for own in (theirs, ours)]
    for name, (first, second) in (("dlnL_dt", (theirs, ours)), ("amplitude", rows)):
        error = np.hypot(first[f"{name}_error"], second[f"{name}_error"])
        print(name, first[name], second[name], error)
        assert abs(first[name] - second[name]) < 3 * error


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:the evolution is unresolved")
def test_a_correction_that_would_make_the_diffusion_negative_is_limited_with_a_warning():
    cluster = hpccat.Plummer(-30)
    dressed = hpccat.Relaxation(cluster, 1024, "balescu-lenard", **ROUGH)
    plain = hpccat.Evolution(cluster, 1024, coulomb_log=2)
    correction = dressed.evaluator.correction
    evolution, (warning,) = evolve_with_correction(plain, correction, 10.0, 3, lambda: None)
    assert "too small or too softened" in warning
    slower = np.diff(mean_L(evolution, 10.0)) / np.diff(mean_L(plain, 10.0))
    assert 1 / 2 < slower < 1  # the effective logarithm lies between 1 and 2
