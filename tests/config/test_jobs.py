"""Job files and flags, in all the ways that users write them."""

import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

from hpccat import InputError
from hpccat.batch import slurm
from hpccat.cli.parser import parse
from hpccat.config import readers
from hpccat.config.catalogue import build_model
from hpccat.config.fit_plan import observations_of
from hpccat.config.jobs import Request
from hpccat.runs.fit import FitJob

PLAIN = 'q = -6.0\nn_stars = 100000\ntheory = "full-tensor"\nJr_max = 0.4\n'


def job_of(path, data):
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return Request.read(path, {}, "run").single()


@pytest.mark.parametrize(
    "variant",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        ("# H\u00e9non\n" + PLAIN).encode("cp1252"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.upper(),
        PLAIN.replace("100000", "1e5"),
        PLAIN.replace("100000", '"100000"'),
        PLAIN.replace("100000", "100_000"),
        PLAIN.replace("-6.0", "-6"),
        PLAIN.replace("-6.0", "\u22126"),
        PLAIN.replace("full-tensor", "Full_Tensor").replace("n_stars", "N-Stars"),
    ],
)
def test_a_job_is_the_same_however_it_is_written(tmp_path, variant):
    assert job_of(tmp_path / "job.toml", variant) == job_of(tmp_path / "job.toml", PLAIN)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("n_star = 10", ["unknown key", "did you mean 'n_stars'"]),
        ("q = 1\nQ = 2", ["q is set twice"]),
        ("q = 1\nq = 2", ["q = 2", "twice"]),
        ('n_stars = "100,000"', ["n_stars", "comma"]),
        ("q = 1,5", ["q = 1,5", "decimal point"]),
        ("q = true", ["q must be a number"]),
        ("q = nan", ["q must be finite"]),
        ("q = 2.5", ["q must be between -64 and 2"]),
        ("n_k = 10.5", ["n_k", "whole"]),
        ("Jr_min = 0.6", ["Jr", "reversed"]),
        ('spacing = "log"', ["Jr_min above 0"]),
        ('grid = "100000x100000"', ["grid", "limit"]),
        ('grid = "30000x30000"\ncomponents = [' + "{star_mass = 1}, " * 9 + "]", ["limit"]),
        ("q = [0, 1]", ["list", "hpccat sweep"]),
        ('model = "kign"', ["did you mean 'king'"]),
        ('model = "king"\nq = 1', ["q does not apply"]),
        ('units = "physical"', ["mass (Msun)"]),
        ("t_end = 3", ["hpccat evolve"]),
        ("[grid]\nq = 1", ["grid"]),
    ],
)
def test_a_bad_job_is_refused_with_its_file_and_key_before_any_work(cli, tmp_path, text, words):
    (tmp_path / "job.toml").write_text(text)
    outcome = cli("run", "job.toml", ok=False)
    assert outcome.refused("job.toml", *words), outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["job.toml"]


@given(st.binary(max_size=60) | st.text('qL_minax=[]".-e016, \n#', max_size=30).map(str.encode))
def test_no_job_file_gives_a_traceback(tmp_path_factory, data):
    try:
        assert job_of(tmp_path_factory.getbasetemp() / "fuzz.toml", data).command == "run"
    except InputError as error:
        assert "fuzz.toml" in str(error)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_number_passes_through_a_flag(value):
    for text in (repr(value), f"{value:.17e}"):
        assert readers.real("q", parse(["run", "--q", text, "--force"]).flags["q"]) == value


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "--thery", "x"], "did you mean '--theory'"),
        (["rnu"], "did you mean 'run'"),
        (["run", "nope.toml"], "no such file"),
        (["run", "--max-time", "soon"], "--max-time"),
        (["info"], "required"),
    ],
)
def test_a_bad_command_line_gets_one_line(cli, words, message):
    assert cli(*words, ok=False).refused(message)


def test_flags_override_the_file(tmp_path):
    (tmp_path / "job.toml").write_text(PLAIN)
    job = Request.read(tmp_path / "job.toml", parse(["run", "--Q", "-1e1"]).flags, "run").single()
    assert (job.model.q, job.settings.theory) == (-10, "full-tensor")


@pytest.mark.parametrize(
    "path", sorted((ROOT / "jobs").rglob("*.toml")), ids=lambda path: path.name
)
def test_the_shipped_jobs_are_valid(path):
    for job in Request.read(path, {}).members():
        is_fit = job.command == "fit"  # whose mass and radius are still to be found
        model = FitJob(job, observations_of(job)).model if is_fit else build_model(job.model)
        assert model.mass > 0


def test_times():
    assert [readers.duration("t", text) for text in ("90", "1.5m", "2H", "1:00:30")] == [
        90,
        90,
        7200,
        3630,
    ]
    assert [slurm.seconds(text) for text in ("5", "5:30", "1:00:00", "1-12", "1-0:30")] == [
        300,
        330,
        3600,
        129600,
        88200,
    ]


@pytest.mark.parametrize(
    ("action", "unwanted"),
    [
        ("import hpccat.cli.main as m; m.parse(['run'])", {"numpy", "numba", "mpi4py", "h5py"}),
        ("from hpccat import Evolution, Relaxation, sample", {"matplotlib", "mpi4py", "h5py"}),
        ("import hpccat.cli.commands.maps, hpccat.cli.commands.evolve", {"numba"}),
    ],
)
def test_nothing_is_imported_that_is_not_needed(action, unwanted):
    loaded = subprocess.check_output(
        [sys.executable, "-c", f"import sys; {action}; print(*sys.modules)"], text=True
    )
    assert not unwanted & set(loaded.split())
