"""The pairs that the Hermite engine sums in a second, beside REBOUND and the core's peak.

The peak is that of fused multiplications and additions in single precision, on data in the cache. A
Hermite pair is a force and its time derivative, which take 47 operations. REBOUND's pair is a force
alone, in double precision. It takes about half a minute.
"""

from common import row, seconds  # isort: skip

import numba
import numpy as np
import rebound

import hpccat
from hpccat.nbody.integration.energy import softened_energy
from hpccat.nbody.integration.hermite import Hermite

RUNS = {1024: 6.25, 4096: 6.25, 16384: 0.25}  # the length for each N
HERMITE_OPERATIONS = 47
POWERS = 8  # of the two polynomials that measure the peak
SWEEPS = 10**6
REBOUND_PAIRS = 2e9


def stars_of(count):
    return hpccat.sample(hpccat.Plummer(-30).in_henon_units(), count)


@numba.njit(fastmath=True)
def polynomials(x, out):
    for _ in range(SWEEPS):
        for i in range(len(x)):
            first = out[i]
            second = x[i]
            for _ in range(POWERS):
                first = first * x[i] + np.float32(0.25)
                second = second * x[i] + np.float32(0.125)
            out[i] = first * second + x[i]


def peak():
    x = np.full(1024, 0.5, np.float32)
    elapsed = seconds(lambda: polynomials(x, x.copy()), repeats=4)
    return SWEEPS * len(x) * (4 * POWERS + 2) / elapsed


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
row("N", "s", "energy error", "pairs a second", "of the peak", "REBOUND's pairs a second", "ratio")
for count, length in RUNS.items():
    rate, elapsed, error = hermite(count, length)
    other = direct_summation(count)
    row(count, elapsed, error, rate, HERMITE_OPERATIONS * rate / operations, other, rate / other)
