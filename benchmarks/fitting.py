"""The fit of M10 on one rank and on two. About twelve minutes.

    python benchmarks/fitting.py [FOLDER]

With a folder, the two results are kept in it.
"""

import sys
import tempfile
from pathlib import Path

from common import command, row

import hpccat

JOB = Path(__file__).resolve().parents[1] / "jobs" / "m10.toml"
TARGET = 1.7

with tempfile.TemporaryDirectory() as scratch:
    folder = Path(sys.argv[1] if sys.argv[1:] else scratch)
    # This compiles the kernels, if they are not in the cache.
    for theory in ("isotropic", "full-tensor"):
        short = "--theory", theory, "--t-end", 10, "--force"
        command("evolve", JOB.with_name("life.toml"), *short, folder=scratch)
    row("ranks", "seconds", "evolutions", "speed-up", "target", "peak MB", "the same answer")
    runs = {}
    for ranks in (2, 1):
        name = f"m10-{ranks}.h5"
        seconds, memory = command("fit", JOB, "--force", "-o", name, folder=folder, ranks=ranks)
        runs[ranks] = seconds, memory, hpccat.load(folder / name)
    alone, _, first = runs[1]
    for ranks, (seconds, memory, result) in sorted(runs.items()):
        is_same = (result.best, result.errors) == (first.best, first.errors)
        target = TARGET if ranks > 1 else ""
        row(ranks, seconds, result.evolutions, alone / seconds, target, memory, is_same)
