"""What several test files share."""

import csv
import os
import shutil
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpccat
from hpccat.models.sphere import DFDerivatives, Distribution, Population
from hpccat.orbits.orbits import Orbits

ROOT = Path(__file__).parent.parent
THEORIES = ("tep2022", "full-tensor", "pseudo-isotropic")
FIELDS = ("flux_Jr", "flux_L", "D_JrJr", "D_JrL", "D_LL")  # of one harmonic
HPCCAT = [sys.executable, "-m", "hpccat"]
MPIEXEC = os.environ.get("MPIEXEC") or shutil.which(
    "mpiexec", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}"
)


def reference(name):
    """The rows of a file in tests/data, with numbers as floats."""

    def value(text):
        try:
            return float(text)
        except ValueError:
            return text

    with (ROOT / "tests" / "data" / f"{name}.csv").open() as stream:
        rows = csv.DictReader(line for line in stream if not line.startswith("#"))
        return [{key: value(text) for key, text in row.items()} for row in rows]


@cache
def plummer(q, theory="tep2022", mass_ratio=1.0):
    return hpccat.Relaxation(hpccat.Plummer(q), theory=theory, mass_ratio=mass_ratio)


def misses(found, row):
    """The errors of one harmonic, on the scales of the reference files."""
    flux = np.hypot(row["flux_Jr"], row["flux_L"])
    scales = flux, flux, row["D_JrJr"], np.sqrt(row["D_JrJr"] * row["D_LL"]), row["D_LL"]
    gaps = np.abs(np.subtract(found, [row[name] for name in FIELDS]))
    return np.divide(gaps, scales, out=np.where(gaps > 0, np.inf, 0), where=np.array(scales) > 0)


class Maxwellian(Distribution):
    isotropic = True

    def __call__(self, depth, height, L2):
        return np.exp(-8 * height + 0 * L2)

    def derivatives(self, depth, height, L2):
        f = self(depth, height, L2)
        return DFDerivatives(f, -8 * f, 0 * f, 64 * f, 0 * f, 0 * f)


def maxwellian_in_plummer(Jr, L):
    """That model, and its F at these actions."""
    sphere = hpccat.Plummer().sphere.with_populations((Population(Maxwellian()),))
    orbits = Orbits.from_actions(sphere.potential, np.array(Jr), np.array(L))
    return hpccat.Model(sphere, {}, 1, 1, 1), 2 * orbits.L * np.exp(-8 * orbits.height)


def real_nbody_files():
    if "HPCCAT_NBODY_DATA" not in os.environ:
        pytest.skip("HPCCAT_NBODY_DATA does not name a folder of real N-body files")
    return Path(os.environ["HPCCAT_NBODY_DATA"])


def contents(path):
    """The bytes of every dataset."""
    found = {}
    with h5py.File(path, locking=False) as file:
        file.visititems(
            lambda name, item: (
                found.update({name: np.array(item).tobytes()}) if hasattr(item, "shape") else None
            )
        )
    return found


def start(*words, ranks=0, cwd, env=None):
    """The command line as a process of its own, under the launcher if `ranks`."""
    command = [MPIEXEC, "-n", ranks, *HPCCAT, *words] if ranks else [*HPCCAT, *words]
    pipes = {
        "stdin": subprocess.DEVNULL,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.PIPE,
        "text": True,
    }
    return subprocess.Popen(
        [str(word) for word in command], cwd=cwd, env=os.environ | (env or {}), **pipes
    )


def finish(process, timeout=120):
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        process.terminate()
        raise
    return process.returncode, out, err


def await_line(process, words):
    """Read the log up to a line with these words. False if the process ends first."""
    return any(words in line for line in iter(process.stderr.readline, ""))


def ranks_of(process):
    """The process numbers of the ranks that `start` started."""

    def leaves(pid):
        try:
            children = [
                c
                for task in Path(f"/proc/{pid}/task").iterdir()
                for c in (task / "children").read_text().split()
            ]
        except OSError:
            return []
        return [leaf for child in children for leaf in leaves(int(child))] if children else [pid]

    return leaves(process.pid)


def wait_until(condition, timeout=90):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.2)


def one_in_ci(cases, quick):
    """Mark the cases of a slow validation, so that `.ci/run` has the `quick` one."""
    cases = list(cases)
    assert quick in cases
    return [
        pytest.param(
            *(case if isinstance(case, tuple) else [case]),
            marks=pytest.mark.long if case == quick else pytest.mark.slow,
        )
        for case in cases
    ]
