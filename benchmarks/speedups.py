"""Whole commands on one core, against those of an earlier commit. About forty minutes.

python benchmarks/speedups.py COMMIT [JOB ...]

Each time is the best of its rounds, in which both commits take turns.
For a life it also prints how far its mass, half-mass radius and black holes have moved.
"""

import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
from against import ROOT, check_out, run

LIFE = f"evolve {ROOT}/jobs/life.toml"
LIVES = {
    "life": "",
    "dense": "--n-stars 2e5 --virial-radius 0.5 --metallicity 0.02",
    "inner": "--n-stars 4e5 --galactic-radius-kpc 2",
    "massive": "--n-stars 1.6e6 --virial-radius 1 --galactic-radius-kpc 20 --metallicity 0.0002",
    "diffuse": "--n-stars 4e5 --virial-radius 4 --galactic-radius-kpc 20 --metallicity 0.0005",
    # The sizes of a life's grids and steps were chosen without these in view.
    "concentrated": "--n-stars 3e5 --virial-radius 1.2 --galactic-radius-kpc 12 --W0 8",
    "loose": "--n-stars 5e5 --virial-radius 3 --galactic-radius-kpc 6 --W0 4 --metallicity 0.004",
    "small": "--n-stars 1.5e5 --virial-radius 2.5 --galactic-radius-kpc 15 --metallicity 0.001",
}
HUNDRED = "[" + ",".join(f"{1 + index / 100}" for index in range(100)) + "]"
ONE_AXIS = "--theory isotropic"
ROTATING = "run --q -6 --rotation 0.5"
TINY = "--grid 2x2x2 --tolerance 1e-2"
# The command, what makes it short enough to compile its kernels, and how often it is timed.
JOBS = {
    "default": ("run", "", 9),
    "tangential": ("run --q -6", "", 9),
    "large": ("run --q -6 --grid 3000x3000", "--grid 200x200", 7),
    "rotating": (ROTATING, TINY, 3),
    "rotating-tep2022": (f"{ROTATING} --theory tep2022", TINY, 1),
    "task": (
        f"sweep {ROOT}/jobs/life.toml {ONE_AXIS} --task 7 --t-end 0.001 --virial-radius {HUNDRED}",
        "--task 0 --virial-radius 1",
        3,
    ),
    "collapse": ("evolve", "--t-end 1", 1),
    **{name: (f"{LIFE} {flags}", "--t-end 0.01", 1) for name, flags in LIVES.items()},
    **{
        f"{name}-1d": (f"{LIFE} {flags} {ONE_AXIS}", "--t-end 0.01", 3)
        for name, flags in LIVES.items()
    },
}


def moved(then, now):
    """The changes in a life's three numbers, and its energy error and megabytes."""
    names = "bound_mass", "half_mass_radius", "black_hole_mass"
    with h5py.File(then) as first, h5py.File(now) as second:
        changes = [second["history"][name][-1] / first["history"][name][-1] - 1 for name in names]
        error = np.abs(second["history/energy_error"]).max()
    shown = ", ".join(f"{change:+.2%}" for change in changes)
    return f"{shown}; energy error {error:.0e}; {now.stat().st_size / 1e6:.0f} MB"


def main(commit, *chosen):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch:
        scratch = Path(scratch)
        sources = {"then": scratch / "source", "now": ROOT}
        sources["then"].mkdir()
        check_out(commit, sources["then"])

        def timed(side, command):
            shutil.rmtree(scratch / side, ignore_errors=True)
            (scratch / side).mkdir()
            os.sync()
            start = time.perf_counter()
            words = [*command.split(), "-o", f"{side}/result.h5"]
            run(sources[side], scratch, words, NUMBA_CACHE_DIR=str(scratch / f"{side}-kernels"))
            return time.perf_counter() - start

        print(f"| job | {commit}, s | now, s | speed-up | changes |")
        for name in (name for name in JOBS if name in chosen or not chosen):
            command, shortened, rounds = JOBS[name]
            for side in sources:
                timed(side, f"{command} {shortened}")
            times = [[timed(side, command) for side in sources] for _ in range(rounds)]
            then, now = np.min(times, axis=0)
            files = [scratch / side / "result.h5" for side in sources]
            changes = moved(*files) if command.startswith(LIFE) else ""
            print(f"| {name} | {then:.2f} | {now:.2f} | {then / now:.2f} | {changes} |", flush=True)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if sys.argv[1:] else __doc__)
