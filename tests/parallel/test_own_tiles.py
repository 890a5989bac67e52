"""Ranks on one host share the patches, the filling of the file and the writing of its tiles."""

import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import MPIEXEC, ROOT, contents, finish, start

import hpccat
from hpccat.files import raw

needs_mpi = pytest.mark.skipif(not MPIEXEC, reason="needs mpiexec")
LARGE = "--q", -6, "--grid", "610x590"  # with patches, and enough bytes to share their filling
ROTATING = "--rotation", 0.5, "--grid", "30x30x4", "--tolerance", 1e-2


@needs_mpi
@pytest.mark.parametrize(
    "words", [LARGE, pytest.param(ROTATING, marks=pytest.mark.long)], ids=["large", "rotating"]
)
def test_ranks_give_the_bits_and_the_summary_of_one(tmp_path, words):
    status, alone, _ = finish(start("run", *words, "-o", "alone.h5", cwd=tmp_path))
    assert status == 0
    status, together, log = finish(start("run", *words, ranks=3, cwd=tmp_path))
    assert status == 0 and "all write" in log and "patches" in log
    assert contents(tmp_path / "map.h5") == contents(tmp_path / "alone.h5")
    assert together.splitlines()[1:] == alone.splitlines()[1:]


@needs_mpi
def test_what_ranks_have_not_computed_is_nan_in_plain_h5py(tmp_path):
    status, _, _ = finish(start("run", *LARGE, "--max-time", 0.01, ranks=2, cwd=tmp_path))
    with h5py.File(tmp_path / "map.h5") as file:
        done = file["tiles/checksum"][0] != 0
        rows = np.repeat(done, file["tiles"].attrs["shape"][0])[:610]
        assert status == 75 and done.any() and not done.all()
        for name in ("E", "terms/compression", "dFdt"):
            assert np.isnan(file[name][:][~rows]).all() and np.isfinite(file[name][:][rows]).all()


def test_the_stages_give_the_same_bits_together_and_apart(cli, monkeypatch):
    monkeypatch.setattr(raw, "_LARGE", 0)  # as a large file, whose writes are sent on at once
    monkeypatch.setattr(raw, "_LEAST_SENT", 0)
    together = cli("run", "--q", -6, "-o", "together.h5").out
    cli("coefficients", "--q", -6)
    with h5py.File("map.h5") as file:
        assert np.isnan(file["dFdt"][:]).all()
    apart = cli("divergence", "map.h5").out
    assert contents("map.h5") == contents("together.h5")
    assert together.splitlines()[1:] == apart.splitlines()[1:]


def test_an_unfinished_map_that_was_compressed_resumes(cli):
    cli("run", "--grid", "9x8", "-o", "whole.h5")
    cli("coefficients", "--grid", "9x8")
    with h5py.File("map.h5", "r+") as file:
        attributes = {name: file["dFdt"].attrs[name] for name in ("units", "long_name")}
        values = file.pop("dFdt")[:]
        file.create_dataset("dFdt", data=values, compression="gzip").attrs.update(attributes)
    cli("divergence", "map.h5")
    np.testing.assert_array_equal(hpccat.load("map.h5").dFdt, hpccat.load("whole.h5").dFdt)


@needs_mpi
@pytest.mark.long
def test_the_script_for_scaling_prints_a_table_and_leaves_no_file(tmp_path):
    programs = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"LAUNCHER": str(MPIEXEC), "MOST_RANKS": "3", "PATH": programs}
    command = ["bash", ROOT / "slurm/scaling.sh", "--grid", "20x20"]
    out = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, check=True)
    rows = [line.split() for line in out.stdout.splitlines()[1:]]
    assert [row[0] for row in rows] == ["1", "2", "3"] and rows[0][2] == "1.00"
    assert not list(tmp_path.iterdir())
