"""The evolution of a cluster under a resonant theory, for comparison with simulations.

Such a theory is `full-tensor` plus a correction, which takes a thousand times longer to compute.
So the correction is computed at a few times, and the evolution interpolates it. The cluster at
each of those times is evolved with the corrections before it.

The corrections refer to the initial mass, of which an isolated cluster loses under 1 %.
"""

import logging
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from hpccat.evolution.evolution import Evolution
from hpccat.evolution.operators.action_space import NodeCoefficients
from hpccat.evolution.stepping.corrected import TimedCorrection
from hpccat.numerics.arrays import FloatArray
from hpccat.orbits.orbits import Orbits
from hpccat.resonant import landau
from hpccat.resonant.correction import ResonantCorrection

log = logging.getLogger("hpccat")
_CORRECTED_MASS = 0.999  # the orbits that are larger than a circle around it are left uncorrected
_DIGITS = 10.0
_ROUNDING = 1e-9  # of a time
_LARGEST_RISE = 3.0  # of the central density between two times, which a cubic can still follow


def _coefficients(
    correction: ResonantCorrection, coulomb_log: float, Jr: FloatArray, L: FloatArray, mass: float
) -> NodeCoefficients:
    """Return the correction at these actions, with Gamma = 4 pi ln(Lambda) / N = 1."""
    sphere = correction.sphere
    largest = math.sqrt(sphere.lagrange_radius(np.array([_CORRECTED_MASS]))[0])
    inside = Jr + L < largest
    orbits = Orbits.from_actions(sphere.potential, Jr[inside], L[inside], _DIGITS)
    inside[inside] = orbits.valid
    rows = np.zeros((landau.ROWS, *Jr.shape))
    rows[:, inside] = correction.total(orbits.select(orbits.valid), mass)[0]
    D = landau.Coefficients(*rows / (4 * math.pi * coulomb_log))
    return NodeCoefficients(D.D_JrJr, D.D_JrL, D.D_LL, D.A_Jr, D.A_L)


def evolve_with_correction(
    plain: Evolution, initial: ResonantCorrection, end: float, count: int, check: Callable[[], None]
) -> tuple[Evolution, list[str]]:
    """Repeat a `full-tensor` evolution with a correction, to the time `end` or to core collapse.

    The `initial` correction is computed anew at `count` - 1 later times. `check` is called between
    them, and may raise. Returns the evolution, and any warning that the times are too few.
    """
    corrections = [TimedCorrection(0.0, partial(_coefficients, initial, plain.coulomb_log))]
    densities = [plain.history["central_density"][0]]
    for index in range(1, count):
        check()
        time = end * (index / (count - 1)) ** 2
        evolution = plain.corrected(corrections).advance(time)
        if evolution.time < time * (1 - _ROUNDING):
            return evolution, []
        log.info("correction %d of %d, at t = %.4g", index + 1, count, time)
        later = initial.in_other_cluster(evolution.model().sphere)
        coefficients = partial(_coefficients, later, plain.coulomb_log)
        corrections.append(TimedCorrection(evolution.state.time, coefficients))
        densities.append(evolution.history["central_density"][-1])

    rise = math.exp(np.abs(np.diff(np.log(densities))).max(initial=0))
    warning = (
        f"the central density changes by a factor of {rise:.2g} between two of the times at which "
        "the correction is computed: raise --times"
    )
    return plain.corrected(corrections).advance(end), [warning] if rise > _LARGEST_RISE else []
