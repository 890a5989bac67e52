"""Whole commands against those of an earlier commit, in processor time. About ten minutes.

python benchmarks/speedups.py COMMIT [JOB ...]
"""

import sys
import tempfile
from pathlib import Path

from against import ROOT, check_out, run

COLD = "cold"
# The command, the one that compiles its kernels, and how often it is timed.
JOBS = {
    COLD: ("run --q -6", None, 1),
    "default": ("run --q -6", "run --q -6", 3),
    "large": ("run --q -6 --grid 1000x1000", "run --q -6", 2),
    "q=1.3": ("run --q 1.3", "run --q 1.3", 2),
    "q=2": ("run --q 2", "run --q 2 --grid 2x2 --tolerance 1e-2", 2),
    "1-D": ("evolve --theory isotropic", "evolve --theory isotropic --t-end 100", 2),
    "2-D": ("evolve", "evolve --t-end 1", 1),
}


def main(commit, *chosen):
    with tempfile.TemporaryDirectory() as scratch:
        scratch = Path(scratch)
        sources = {"then": scratch / "source", "now": ROOT}
        sources["then"].mkdir()
        check_out(commit, sources["then"])

        def timed(side, command):
            words = [*command.split(), "--force", "-o", f"{side}.h5"]
            return run(sources[side], scratch, words, NUMBA_CACHE_DIR=str(scratch / side))

        for side in sources:  # so that Python's own bytecode does not count as cold
            run(sources[side], scratch, ["--help"])
        print(f"| job | command | {commit}, s | now, s | speed-up |")
        for name in (name for name in JOBS if name in chosen or not chosen):
            command, warm_up, rounds = JOBS[name]
            for side in sources if warm_up else ():
                timed(side, warm_up)
            times = [[timed(side, command) for side in sources] for _ in range(rounds)]
            then, now = map(min, zip(*times, strict=True))
            print(f"| {name} | {command} | {then:.1f} | {now:.1f} | {then / now:.1f} |", flush=True)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if sys.argv[1:] else __doc__)
