"""The hard binaries of a simulation, which an integrator without regularisation cannot follow."""

import math
from typing import NamedTuple

import numpy as np

from hpccat.nbody.snapshot import Snapshot
from hpccat.numerics.arrays import IntArray

# A run has stalled if so many stars take this share of all the steps. It is then 20 times slower
# than it would be without them.
_BUSIEST = 6
_STALLED_SHARE = 0.95
# The share is taken over at least so many steps, and so many for each star. A passing encounter
# takes only hundreds.
_WINDOW = 10**6
_WINDOW_PER_STAR = 200
_KT = 1 / 6  # times the mean mass: two thirds of a star's mean kinetic energy, in Henon units


class Binary(NamedTuple):
    """Two stars, by their names, and the Kepler orbit that they would have without softening."""

    names: tuple[int, int]
    semi_major_axis: float
    hardness: float  # the binding energy in units of kT


def hardest_binary(stars: Snapshot, softening: float) -> Binary | None:
    """Return the most tightly bound pair of nearest neighbours, or None if none is bound."""
    from scipy.spatial import KDTree

    distances, nearest = KDTree(stars.position).query(stars.position, k=[2])
    partner = nearest[:, 0]
    speed2 = np.sum((stars.velocity - stars.velocity[partner]) ** 2, axis=1)
    product = stars.mass * stars.mass[partner]
    reduced_mass = product / (stars.mass + stars.mass[partner])
    binding = product / np.hypot(distances[:, 0], softening) - reduced_mass * speed2 / 2
    star = int(np.argmax(binding))
    if binding[star] <= 0:
        return None
    first, second = sorted(stars.name[[star, partner[star]]].tolist())
    return Binary(
        names=(first, second),
        semi_major_axis=float(product[star] / (2 * binding[star])),
        hardness=float(binding[star] / (_KT * stars.mass.mean())),
    )


class StallGuard:
    """A watch on the number of steps that each star takes, which notices when a few take all."""

    def __init__(self, steps_taken: IntArray) -> None:
        self._before = steps_taken.copy()
        self._share = 0.0

    def is_stalled(self, steps_taken: IntArray) -> bool:
        recent = steps_taken - self._before
        if recent.sum() < max(_WINDOW, _WINDOW_PER_STAR * len(recent)):
            return False
        self._before = steps_taken.copy()
        self._share = np.sort(recent)[-_BUSIEST:].sum() / recent.sum()
        return self._share > _STALLED_SHARE

    def message(self, stars: Snapshot, softening: float) -> str:
        """Return the line that tells a user why the run stops, and what to do."""
        cause = "close encounters have"
        if binary := hardest_binary(stars, softening):
            first, second = binary.names
            cause = f"a hard binary (stars {first} and {second}, {binary.hardness:.0f} kT) has"
        percent = math.floor(1000 * self._share) / 10
        return (
            f"{cause} stalled the run at t = {stars.time:.4g}, where {_BUSIEST} stars take "
            f"{percent:g} % of the steps; the snapshots so far are kept. Set an earlier t_end or "
            'more softening, or use engine = "nbody6", which regularises binaries'
        )
