"""A resonant map of 100 x 100 nodes to l_max = 6, against the plain method. About ten minutes.

The plain method at its full resolution is the truth, on some nodes of the map. The baseline is the
roughest plain calculation that is within 2 % of that on all of them, times the number of nodes.
It gives only the flux, where the map also has dF/dt and its error.
"""

import tempfile
from functools import partial
from pathlib import Path

from common import command, row, seconds  # isort: skip

import numpy as np

import hpccat

Q = -6
GOAL = 0.02
NODES = np.array([[4, 10, 2, 25, 60, 8, 40, 85], [9, 50, 75, 20, 5, 95, 60, 35]])
RESOLUTIONS = (0.2, 0.25, 0.3, 0.4, 0.5, 0.7)


def plain(resolution, Jr, L):
    """The flux, and the seconds for each orbit. Users cannot ask for so rough a resolution."""
    relaxation = hpccat.Relaxation(hpccat.Plummer(Q), theory="resonant")
    relaxation.joined.resolution = resolution
    found = []
    elapsed = seconds(lambda: found.append(relaxation.plain_flux(Jr, L)))
    return found[0], elapsed / len(Jr)


def worst(flux, truth):
    return float(np.max(np.hypot(*(flux - truth)) / np.hypot(*truth)))


with tempfile.TemporaryDirectory() as folder:
    run = partial(command, "run", "--force", "--q", Q, "--theory", "resonant", folder=folder)
    run("--l-max", 0, "--resolution", 0.5, "--grid", "1x1")  # compiles
    one, memory = run("--grid", "100x100")
    two, memory_of_two = run("--grid", "100x100", ranks=2)
    result = hpccat.load(Path(folder) / "map.h5")
    actions = result.Jr[NODES[0]], result.L[NODES[1]]
    fast = np.array([result.flux_Jr[*NODES], result.flux_L[*NODES]])

truth, each = plain(1.0, *actions)
row("method", "largest error of the flux", "seconds for the map", "over the fast method")
row("fast", worst(fast, truth), one, 1.0)
row("plain, resolution 1", "", each * result.F.size, each * result.F.size / one)
for resolution in RESOLUTIONS:
    flux, each = plain(resolution, *actions)
    total = each * result.F.size
    row(f"plain, resolution {resolution}", worst(flux, truth), total, total / one)
    if worst(flux, truth) < GOAL:
        break
row("peak MB of a rank", max(memory, memory_of_two), "speed-up of two ranks", one / two)
