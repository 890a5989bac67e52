"""`hpccat fit` with real evolutions: a very small fit of a young cluster, and the bad input."""

import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, contents, finish, ranks_of, start, wait_until

import hpccat
from hpccat.config.fit_plan import observations_of
from hpccat.config.jobs import Request
from hpccat.runs import fit as fit_run

pytestmark = pytest.mark.filterwarnings("ignore::hpccat.AccuracyWarning")

M10 = ROOT / "jobs" / "m10.toml"
GCFIT = ROOT / "tests" / "observations" / "NGC6254.hdf"
FIXTURES = ROOT / "tests" / "fixtures" / "v6"
# los.csv has the exact dispersions of the giants of this cluster, if it is born with 1e5 Msun.
MASS = 1e5
JOB = """
command = "fit"
observations = "los.csv"
distance_kpc = 4
distance_error_kpc = 0
age = 30
stellar_evolution = "chernoff-weinberg"
imf = "kroupa"
imf_max = 12
imf_bins = 3
galactic_radius_kpc = 8
heating = "none"
virial_radius = 3
W0 = 5
free = "mass"
retentions = [0, 1]
theory = "isotropic"
"""


def write_job(folder):
    evolution = hpccat.Evolution(
        hpccat.King(W0=5).in_physical_units(MASS, 3 / hpccat.King(W0=5).virial_radius),
        theory="isotropic",
        imf=hpccat.IMF("kroupa", high=12, bins=3),
        stellar_evolution="chernoff-weinberg",
        escape="delayed",
        galactic_radius_kpc=8,
        coulomb_factor=0.01,
    )
    R = np.array([0.5, 1, 2, 4, 6])
    sigma = hpccat.Projection(evolution.advance(30).model(), R, stars="turn-off").sigma_los
    header = "R[pc] sigma[km/s] error"
    np.savetxt(folder / "los.csv", np.c_[R, sigma, 0.02 * sigma], "%.4g", header=header)
    (folder / "job.toml").write_text(JOB)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A folder with the job, and with its fit on one rank."""
    folder = tmp_path_factory.mktemp("fit")
    write_job(folder)
    status, _, err = finish(start("fit", "job.toml", cwd=folder))
    assert status == 0, err
    return folder


@pytest.fixture
def here(finished, cli):
    shutil.copytree(finished, ".", dirs_exist_ok=True)


small_fit = pytest.mark.xdist_group("small-fit")


@small_fit
def test_the_small_fit_finds_the_mass(here, cli):
    summary = json.loads(cli("info", "fit.h5", "--json").out)
    assert summary["best"]["mass"] == pytest.approx(MASS, rel=0.02)
    # The mass goes as sigma^2, which five points of 3.6 % give to 3.2 %.
    assert summary["errors"]["mass"] == pytest.approx(0.032 * MASS, rel=0.2)
    assert summary["reduced_chi2"]["line-of-sight"] < 0.1
    assert {"bound_mass", "half_mass_radius", "black_hole_mass"} <= summary["today"].keys()
    assert summary["evolutions"] == len(hpccat.load("fit.h5").trials)
    assert "the final model is one-dimensional" in cli("info", "fit.h5").err


@small_fit
def test_the_best_job_gives_the_same_cluster_and_the_same_chi2(here, cli):
    Path("best.toml").write_text(cli("info", "fit.h5", "--best-job").out)
    cli("evolve", "best.toml", "-o", "best.h5")
    fit = hpccat.load("fit.h5")
    assert hpccat.load("best.h5").numbers()["bound_mass"] == pytest.approx(fit.today["bound_mass"])
    assert fit.history["bound_mass"][[0, -1]] == pytest.approx(
        [fit.best["mass"], fit.today["bound_mass"]]
    )
    data = "--observations", "los.csv", "--distance-kpc", 4, "--distance-error-kpc", 0
    out = cli("observe", "best.h5", *data, "--figure", "best.png").out
    assert f"{fit.reduced_chi2['line-of-sight']:.2f} per point, of 5" in out
    assert cli("observe", "fit.h5", ok=False).refused("--best-job")


@small_fit
def test_a_finished_fit_is_drawn_and_is_neither_repeated_nor_overwritten(here, cli, monkeypatch):
    monkeypatch.setattr(fit_run, "run_trial", None)
    assert len(hpccat.draw(hpccat.load("fit.h5")).axes) == 5
    Path("again.toml").write_text(cli("info", "fit.h5", "--job").out)
    cli("fit", "again.toml")
    cli("fit", "job.toml")
    assert cli("fit", "job.toml", "--age", 40, ok=False).refused("another job", "age")
    Path("los.csv").write_text(Path("los.csv").read_text() + "7 2 0.1\n")
    assert cli("fit", "job.toml", ok=False).refused("another job", "data_digest")


@small_fit
def test_a_killed_fit_resumes_on_other_ranks_without_repeating_an_evolution(here, cli, monkeypatch):
    process = start("fit", "job.toml", "-o", "killed.h5", ranks=2, cwd=".")
    wait_until(lambda: Path("killed.h5").exists() and hpccat.load("killed.h5").evolutions > 2)
    for rank in ranks_of(process):
        os.kill(rank, signal.SIGKILL)
    finish(process)
    before = hpccat.load("killed.h5").evolutions
    assert "unfinished" in cli("info", "killed.h5").out
    assert cli("plot", "killed.h5", ok=False).refused("unfinished")
    runs = []
    run_trial = fit_run.run_trial
    monkeypatch.setattr(fit_run, "run_trial", lambda *own: runs.append(own) or run_trial(*own))
    cli("fit", "job.toml", "-o", "killed.h5")
    assert before + len(runs) == hpccat.load("fit.h5").evolutions
    assert contents("killed.h5") == contents("fit.h5")


@pytest.mark.long
@small_fit
def test_three_ranks_give_the_same_file_and_a_sweep_the_same_answer(here, cli):
    status, _, err = finish(start("fit", "job.toml", "-o", "three.h5", ranks=3, cwd="."))
    assert status == 0, err
    assert contents("three.h5") == contents("fit.h5")
    assert hpccat.load("three.h5").errors == hpccat.load("fit.h5").errors
    cli("sweep", "job.toml", "--virial-radius", "[3,4]", "-o", "scan")
    masses = hpccat.load("scan/sweep.h5").table["best_mass"]
    assert masses[0] == hpccat.load("fit.h5").best["mass"] < masses[1]


@pytest.mark.long
@small_fit
def test_the_final_model_is_two_dimensional_and_a_time_limit_only_pauses_it(here, cli):
    job = "fit", "job.toml", "--theory", "full-tensor", "--retentions", 1, "-o", "final.h5"
    assert cli(*job, "--max-time", 0, ok=False).status == 75
    cli(*job)
    fit = hpccat.load("final.h5")
    assert fit.best_job["theory"] == "full-tensor"
    assert not all(key.is_isotropic for key in fit.trials)
    assert fit.best["mass"] == pytest.approx(MASS, rel=0.03)


def test_a_released_fit_resumes(cli):
    shutil.copy(FIXTURES / "fit-los.csv", "los.csv")
    shutil.copy(FIXTURES / "fit-unfinished.h5", "fit.h5")
    Path("job.toml").write_text(JOB)
    assert "resuming after 3 evolutions" in cli("fit", "job.toml").err
    expected = hpccat.load(FIXTURES / "fit.h5")
    assert hpccat.load("fit.h5").best == pytest.approx(expected.best, rel=1e-3)
    assert expected.comparison.reduced_chi2 == pytest.approx(expected.reduced_chi2)


def checked(source, **flags):
    job = Request.read(source, flags, "fit").single()
    return fit_run.FitJob(job, observations_of(job))


def test_gcfits_file_and_a_distance_are_enough():
    job = checked(None, observations=[str(GCFIT)], distance_kpc="5.07")
    assert (job.record["age"], job.record["feh"]) == (11750, -1.56)
    assert job.record["galactic_radius_kpc"] == pytest.approx(2.7, rel=1e-3)
    assert job.problem.free.names == ["mass", "virial_radius", "imf_slope_1", "imf_slope_2"]
    own = {"t_end": "1e4", "metallicity": "1e-3", "pericentre_kpc": "2", "apocentre_kpc": "5"}
    record = checked(None, observations=[str(GCFIT)], distance_kpc="5", **own).record
    assert record["age"] == 1e4 and not {"feh", "galactic_radius_kpc"} & record.keys()


def test_users_can_free_other_settings():
    job = checked(
        M10, free="mass W0 imf-slope-3 kick_kms", bounds="kick_kms 50 300", virial_radius="2"
    )
    assert job.problem.free.names == ["mass", "W0", "imf_slope_3", "kick_kms"]
    assert job.problem.concentrations == [None] and not job.problem.scans_radius
    assert job.problem.first_guess["kick_kms"] == pytest.approx(np.sqrt(50 * 300), rel=1e-3)
    assert len(Request.read(ROOT / "jobs/clusters/clusters.toml", {}).members()) == 8


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--age 11.75", "age is in Myr"),
        ("--free mass,virial_radius,colour", "'colour' is no setting"),
        ("--free mass,virial_radius,kick_kms", "give its bounds"),
        ("--free mass", "needs the virial_radius"),
        ("--free mass,virial_radius,age --bounds age,10,13", "age is in Myr"),
        ("--free mass,distance_kpc", "always free"),
        ("--free mass,mass", "twice"),
        ("--bounds mass,1e6,1e5", "a lower and a higher"),
        ("--bounds W0,3,5", "is not free"),
        ("--bounds mass,-1,5", "mass"),
        ("--imf kroupa --free mass,virial_radius,imf_slope_1", "power-law"),
        ("--max-evolutions 5", "too few"),
        ("--retentions 2", "retentions"),
        ("--model plummer --concentrations 5", "needs model"),
        ("--rotation 0.5", "rotat"),
        ("--central-mass 1000", "central mass"),
        ("--snapshot-times 5", "takes no snapshot_times"),
        ("--escape apocentre", "one dimension"),
        ("--units henon", "physical"),
        ("--observations absent.csv", "cannot read"),
        ("--distance-kpc 5070000", "distance_kpc"),
    ],
)
def test_bad_input_is_refused_before_any_evolution(cli, flags, words):
    assert cli("fit", M10, *flags.split(), ok=False).refused(words)
    assert not Path("results").exists()


def test_a_fit_says_all_that_it_lacks(cli):
    assert cli("fit", ok=False).refused("--observations")
    data = "--observations", ROOT / "jobs/clusters/ngc6254", "--distance-kpc", 5
    assert cli("fit", *data, ok=False).refused("age in Myr", "feh", "galactic_radius_kpc")


def test_any_model_can_be_set_against_the_data(cli):
    king = ["--model", "king", "--W0", 6.5]
    data = "--observations", GCFIT, "--distance-kpc", 5.07
    assert cli("observe", *king, *data, ok=False).refused("physical")
    king += ["--units", "physical", "--mass", 2e4, "--half-mass-radius", 4]
    outcome = cli("observe", *king, *data, "--figure", "king.png")
    assert "line-of-sight/kamann" in outcome.out
    assert "the counts are left out" in outcome.err and "does not fit" in outcome.err
    assert Path("king.png").exists()
