"""The pairs that the Hermite engine sums in a second, beside REBOUND and the core's peak.

The peak is that of a large product of single-precision matrices. A Hermite pair is a force and its
time derivative, which count as 60 operations by the usual convention. REBOUND's pair is a force
alone, which counts as 20, and is in double precision. It takes about a minute.
"""

from common import row, seconds  # isort: skip

import numpy as np
import rebound

import hpccat
from hpccat.nbody.integration.energy import softened_energy
from hpccat.nbody.integration.hermite import Hermite

RUNS = {1024: 6.25, 4096: 6.25, 16384: 0.25}  # the length for each N
HERMITE_OPERATIONS = 60
FORCE_OPERATIONS = 20
SIDE = 2048
REBOUND_PAIRS = 2e9


def stars_of(count):
    return hpccat.sample(hpccat.Plummer(-30).in_henon_units(), count)


def peak():
    matrix = np.ones((SIDE, SIDE), np.float32)
    return 2 * SIDE**3 / seconds(lambda: matrix @ matrix, repeats=5)


def hermite(count, length):
    """The pairs in a second, the seconds, and the energy error of a whole run."""
    stars = stars_of(count)
    softening = 0.2 / count
    initial = softened_energy(stars, softening)
    integrator = Hermite(stars, length, softening, time_step=0.125, eta=0.02)
    elapsed = seconds(lambda: list(integrator.advance()))
    error = softened_energy(stars, softening) / initial - 1
    return count * integrator.steps_taken.sum() / elapsed, elapsed, error


def direct_summation(count):
    """REBOUND's pairs in a second. It sums each pair once for both stars, and so counts twice."""
    simulation = rebound.Simulation()
    simulation.integrator = "leapfrog"
    simulation.softening = 0.01
    stars = stars_of(count)
    for mass, (x, y, z) in zip(stars.mass, stars.position, strict=True):
        simulation.add(m=mass, x=x, y=y, z=z)
    steps = round(REBOUND_PAIRS / count**2)
    return steps * count**2 / seconds(lambda: simulation.steps(steps))


hermite(64, 0.1)  # it compiles
operations = peak()
row("peak operations a second", operations)
row("N", "s", "energy error", "pairs a second", "of the peak", "REBOUND's", "of the peak", "ratio")
for count, length in RUNS.items():
    rate, elapsed, error = hermite(count, length)
    other = direct_summation(count)
    share = HERMITE_OPERATIONS * rate / operations
    row(
        count,
        elapsed,
        error,
        rate,
        share,
        other,
        FORCE_OPERATIONS * other / operations,
        rate / other,
    )
