"""Twenty masses against one: a step of the evolution, and the tables of a map. About a minute."""

from functools import partial

from common import row, seconds  # isort: skip

import numpy as np

import hpccat


def cluster(count, q):
    """With Salpeter's mass function over a factor of twenty."""
    star_masses = np.geomspace(0.1, 2, count)
    shares = star_masses**-0.35
    parts = [hpccat.Plummer(q, mass=share) for share in shares / shares.sum()]
    return hpccat.MultiMass(list(zip(parts, star_masses, strict=True)))


def step(theory, count):
    evolution = hpccat.Evolution(cluster(count, 0), theory=theory).advance(density_rise=1.5)
    before = len(evolution.history["t"])
    time = seconds(partial(evolution.advance, density_rise=10))
    return time / (len(evolution.history["t"]) - before)


def tables(count):
    model = cluster(count, -6)
    return seconds(lambda: hpccat.Relaxation(model).rate([0.001, 0.5], [0.002, 1]), 3)


row("work", "one mass, s", "twenty, s", "ratio")
for name, cost in {
    "a step, isotropic": partial(step, "isotropic"),
    "a step, full-tensor": partial(step, "full-tensor"),
    "the tables of a map": tables,
}.items():
    one = cost(1)
    twenty = cost(20)
    row(name, one, twenty, twenty / one)
