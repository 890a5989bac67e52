"""The cost of dressing and of a search for modes, over that of a resonant map. About ten minutes.

Each time is that of a whole command, on one rank unless it says two. The maps have 100 x 100 nodes.
"""

import tempfile
from functools import partial

from common import command, row

CLUSTERS = {
    "q = -6": ("--q", -6),
    "q = -30": ("--q", -30),
    "q = 2": ("--q", 2),
    "Michie-King, W0 = 1": ("--model", "michie-king", "--W0", 1, "--anisotropy-radius", 0.26),
}
MAP = "run", "--grid", "100x100", "--theory"
DRESSED = *MAP, "balescu-lenard"


def seconds(folder, cluster, *words, ranks=0):
    return command(*words, *cluster, "--force", folder=folder, ranks=ranks)[0]


def main(folder):
    row("cluster", "resonant map, s", "dressed map", "search to l = 4", "search of l = 2")
    for name, cluster in CLUSTERS.items():
        run = partial(seconds, folder, cluster)
        run(*DRESSED, "--l-max", 1, "--resolution", 0.5, "--grid", "1x1")  # it compiles
        resonant = run(*MAP, "resonant")
        others = run(*DRESSED), run("stability"), run("stability", "--harmonic", 2)
        row(name, resonant, *(own / resonant for own in others))

    run = partial(seconds, folder, CLUSTERS["q = -6"], ranks=2)
    resonant = run(*MAP, "resonant")
    row("q = -6, two ranks", resonant, run(*DRESSED) / resonant, run("stability") / resonant, "")


with tempfile.TemporaryDirectory() as folder:
    main(folder)
