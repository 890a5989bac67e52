"""The N-body side and the evolution. About six minutes."""

import tempfile
from functools import partial
from pathlib import Path

from common import command, row, seconds  # isort: skip

import numpy as np

import hpccat

# First, since a command's peak memory is at least that of this process.
with tempfile.TemporaryDirectory() as folder:
    collapses = {}
    row("collapse of the isotropic Plummer sphere", "seconds", "peak MB")
    for theory in ("isotropic", "pseudo-isotropic", "full-tensor"):
        command("evolve", "--theory", theory, "--t-end", 1e-3, "--force", folder=folder)  # compiles
        collapses[theory], memory = command("evolve", "--theory", theory, "--force", folder=folder)
        row(theory, collapses[theory], memory)
    row("a whole life", "seconds", "over the collapse")
    for theory, escape in (("isotropic", "energy"), ("full-tensor", "apocentre")):
        options = "--model", "king", "--W0", 6, "--escape", escape, "--heating", "three-body"
        life, _ = command("evolve", "--theory", theory, *options, "--force", folder=folder)
        row(theory, life, life / collapses[theory])
    row("12 Gyr of jobs/life.toml", "seconds", "over the collapse", "peak MB")
    for theory in ("isotropic", "full-tensor"):
        job = Path(__file__).resolve().parents[1] / "jobs" / "life.toml"
        life, memory = command("evolve", job, "--theory", theory, "--force", folder=folder)
        row(theory, life, life / collapses[theory], memory)

cluster = hpccat.Plummer(-30)
edges = np.linspace(0, 1, 21)
stars = hpccat.sample(cluster, 10**6)
print(
    f"sampling a million stars at q = -30: {seconds(partial(hpccat.sample, cluster, 10**6)):.1f} s"
)
speed = 10**6 / seconds(partial(hpccat.star_actions, cluster, stars.position, stars.velocity), 3)
found = hpccat.star_actions(cluster, stars.position, stars.velocity)
exact = seconds(partial(cluster.radial_action, found.E, found.L))
error = np.abs(found.Jr / cluster.radial_action(found.E, found.L) - 1)
print(
    f"Jr: {speed:.2g} stars per second, {speed * exact / 1e6:.0f} times the quadrature; "
    f"99.99 % within {np.quantile(error, 0.9999):.0e}"
)


def measure(snapshot):
    census = hpccat.Census(snapshot, cluster)
    census.row(edges, census.binned_F(edges, edges), 1.0)


row("stars", "seconds to measure a snapshot", "ns per N ln N")
for count in (10**4, 10**5, 10**6):
    time = seconds(partial(measure, hpccat.sample(cluster, count)), 2)
    row(count, time, 1e9 * time / (count * np.log(count)))
