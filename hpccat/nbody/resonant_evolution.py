"""The evolution of a cluster under a resonant theory, for comparison with simulations.

Such a theory is `full-tensor` plus a correction, which takes a thousand times longer to compute.
So the correction is computed at a few times, and the evolution interpolates it. The cluster at
each of those times is evolved with the corrections before it.

The corrections refer to the initial mass, of which an isolated cluster loses under 1 %.
"""

import logging
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpccat.evolution.evolution import Evolution
from hpccat.evolution.operators.action_space import NodeCoefficients
from hpccat.evolution.stepping.corrected import TimedCorrection
from hpccat.kinetics.integrals.totals import bound_orbits
from hpccat.numerics.arrays import TINY, FloatArray
from hpccat.orbits.orbits import Orbits
from hpccat.resonant.correction import ResonantCorrection
from hpccat.resonant.landau import ROWS, Coefficients

log = logging.getLogger("hpccat")
_CORRECTED_MASS = 0.999  # the orbits that are larger than a circle around it are left uncorrected
_LEAST_LOG = 1.0  # as in an evolution's last few stars: a smaller ln(Lambda) has no meaning
_NOTICEABLE_MASS = 0.01
_MASS_NODES = 24  # along each axis, which find that share of the mass to a few per cent
_DIGITS = 10.0
_ROUNDING = 1e-9  # of a time
_LARGEST_RISE = 3.0  # of the central density between two times, which a cubic can still follow


def _least_logarithm(change: Coefficients, local: Coefficients) -> FloatArray:
    """Return the smaller root x of det(change - x local) = 0, for the two diffusion tensors.

    It is what the change adds to ln(Lambda), in the direction in which it adds least.
    """
    a = local.D_JrJr * local.D_LL - local.D_JrL**2
    b = (change.D_JrJr * local.D_LL + change.D_LL * local.D_JrJr) / 2 - change.D_JrL * local.D_JrL
    c = change.D_JrJr * change.D_LL - change.D_JrL**2
    root = np.sqrt(np.maximum(b * b - a * c, 0))
    return np.divide(b - root, a, out=np.zeros(len(a)), where=a > 0)


class _EvolutionCorrection(NamedTuple):
    """A correction as an evolution with this ln(Lambda) takes it.

    With few stars or much softening, it could make the diffusion negative, and no evolution would
    exist. There it is scaled down, until the effective logarithm is `_LEAST_LOG`.
    """

    correction: ResonantCorrection
    coulomb_log: float

    def _on(self, Jr: FloatArray, L: FloatArray, mass: float) -> tuple[FloatArray, FloatArray]:
        """Return the rows of `Coefficients` at these actions, and the factors that limit them."""
        sphere = self.correction.sphere
        largest = math.sqrt(sphere.lagrange_radius(np.array([_CORRECTED_MASS]))[0])
        inside = largest > Jr + L
        orbits = Orbits.from_actions(sphere.potential, Jr[inside], L[inside], _DIGITS)
        inside[inside] = orbits.valid
        orbits = orbits.select(orbits.valid)
        change = self.correction.total(orbits, mass)[0]
        local = self.correction.per_logarithm(orbits)
        lowered_by = -_least_logarithm(Coefficients(*change), Coefficients(*local))
        room = max(self.coulomb_log - _LEAST_LOG, TINY)

        rows = np.zeros((ROWS, *Jr.shape))
        rows[:, inside] = change
        factors = np.ones(Jr.shape)
        factors[inside] = room / np.maximum(lowered_by, room)
        return rows, factors

    def at(self, Jr: FloatArray, L: FloatArray, mass: float) -> NodeCoefficients:
        """Return the correction at these actions, with Gamma = 4 pi ln(Lambda) / N = 1."""
        rows, factors = self._on(Jr, L, mass)
        D = Coefficients(*factors * rows / (4 * math.pi * self.coulomb_log))
        return NodeCoefficients(D.D_JrJr, D.D_JrL, D.D_LL, D.A_Jr, D.A_L)

    def limited_mass(self) -> float:
        """Return the share of the mass on whose orbits the correction is scaled down."""
        sphere = self.correction.sphere
        orbits, area = bound_orbits(sphere, _MASS_NODES)
        f = sphere.df(sphere.edge_energy - orbits.E, orbits.height, orbits.L**2)
        _, factors = self._on(orbits.Jr, orbits.L, 1.0)
        return float(np.average(factors < 1, weights=orbits.L * f * area))


def _warnings(corrections: list[_EvolutionCorrection], densities: list[float]) -> list[str]:
    messages = []
    rise = math.exp(np.abs(np.diff(np.log(densities))).max(initial=0))
    if rise > _LARGEST_RISE:
        messages.append(
            f"the central density changes by a factor of {rise:.2g} between two of the times at "
            "which the correction is computed: raise --times"
        )
    limited = max(own.limited_mass() for own in corrections)
    if limited > _NOTICEABLE_MASS:
        messages.append(
            f"the runs are too small or too softened for this theory: on {limited:.0%} of the "
            f"mass its effective ln(Lambda) falls below {_LEAST_LOG:g}, and is held there"
        )
    return messages


def evolve_with_correction(
    plain: Evolution, initial: ResonantCorrection, end: float, count: int, check: Callable[[], None]
) -> tuple[Evolution, list[str]]:
    """Repeat a `full-tensor` evolution with a correction, to the time `end` or to core collapse.

    The `initial` correction is computed anew at `count` - 1 later times. `check` is called between
    them, and may raise. Returns the evolution, and any warnings about its accuracy.
    """
    corrections = [_EvolutionCorrection(initial, plain.coulomb_log)]
    timed = [TimedCorrection(0.0, corrections[0].at)]
    densities = [plain.history["central_density"][0]]
    for index in range(1, count):
        check()
        time = end * (index / (count - 1)) ** 2
        evolution = plain.corrected(timed).advance(time)
        if evolution.time < time * (1 - _ROUNDING):
            return evolution, []
        log.info("correction %d of %d, at t = %.4g", index + 1, count, time)
        later = initial.in_other_cluster(evolution.model().sphere)
        corrections.append(_EvolutionCorrection(later, plain.coulomb_log))
        timed.append(TimedCorrection(evolution.state.time, corrections[-1].at))
        densities.append(evolution.history["central_density"][-1])
    return plain.corrected(timed).advance(end), _warnings(corrections, densities)
