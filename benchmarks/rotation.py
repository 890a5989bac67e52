"""A rotating cluster's map against one at rest and against `direct`. About four minutes."""

import tempfile
from functools import partial

from common import command, row, seconds  # isort: skip

import hpccat

with tempfile.TemporaryDirectory() as folder:
    run = partial(command, "run", "--force", "--q", -6, folder=folder)
    run("--rotation", 0.5, "--grid", "1x1x1")  # compiles
    at_rest = min(run()[0] for _ in range(3))
    row("100 x 100 x 40", "seconds", "over the default map", "peak MB", "speed-up of two ranks")
    for theory in ("full-tensor", "tep2022"):
        options = "--rotation", 0.5, "--theory", theory
        one, memory = run(*options)
        row(theory, one, one / at_rest, memory, one / run(*options, ranks=2)[0])

cluster = hpccat.Rotating(hpccat.Plummer(-6), 0.5)
hpccat.Relaxation(cluster, method="direct", n_k=4, n_avg=4).rate(0.1, 0.5, 0.3)  # compiles
each = seconds(partial(hpccat.Relaxation(cluster, method="direct").rate, 0.1, 0.5, 0.3))
print(f"direct takes {each:.1f} s for one orbit, so {each * 1e4 / 3600:.0f} hours for that map")
