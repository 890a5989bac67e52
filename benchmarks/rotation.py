"""A rotating cluster's map against one at rest and against `direct`. About two minutes."""

import tempfile
from functools import partial

from common import command, row, seconds  # isort: skip

import hpccat

with tempfile.TemporaryDirectory() as folder:
    run = partial(command, "run", "--force", "--q", -6, folder=folder)
    run("--rotation", 0.5, "--grid", "1x1x1")  # compiles
    at_rest = min(run()[0] for _ in range(3))
    row("100 x 100 x 40", "seconds", "over the default map", "peak MB", "speed-up of two ranks")
    one, memory = run("--rotation", 0.5)
    row("full-tensor", one, one / at_rest, memory, one / run("--rotation", 0.5, ranks=2)[0])


def one_orbit(**settings):
    relaxation = hpccat.Relaxation(hpccat.Rotating(hpccat.Plummer(-6), 0.5), **settings)
    return seconds(partial(relaxation.rate, 0.1, 0.5, 0.3), 1 if "method" in settings else 5)


one_orbit(method="direct", n_k=4, n_avg=4)  # compiles
fast = one_orbit()
row("one orbit", "seconds", "over full-tensor")
for name, settings in {"tep2022": {"theory": "tep2022"}, "direct": {"method": "direct"}}.items():
    each = one_orbit(**settings)
    row(name, each, each / fast)
