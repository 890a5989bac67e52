"""Which stars the components of a cluster stand for.

A component moves as if all its stars had one mass. To an observer it is a range of masses, some of
which may have become remnants.
"""

from typing import NamedTuple, Self

import numpy as np

from hpccat.numerics.arrays import FloatArray, IntArray

LIVING, WHITE_DWARF, NEUTRON_STAR, BLACK_HOLE = range(4)
HEAVIEST_NEUTRON_STAR = 2.5  # Msun
# If nothing else is known of a component, it is of black holes when its stars are so many times
# as heavy as the mean. Neutron stars are about four times.
_BLACK_HOLE_RATIO = 5


class Makeup(NamedTuple):
    """One entry for each group of stars, whose masses lie between `low` and `high`."""

    component: IntArray
    share: FloatArray  # of the number of its component's stars
    mass: FloatArray  # the mean
    low: FloatArray
    high: FloatArray
    kind: IntArray

    @classmethod
    def plain(cls, relative: FloatArray, mean: float, is_physical: bool) -> Self:
        """Each component has stars of one mass, which is `relative` to the `mean`."""
        mass = relative * mean
        is_heavy = (relative >= _BLACK_HOLE_RATIO) & (mass > HEAVIEST_NEUTRON_STAR * is_physical)
        kind = np.where(is_heavy, BLACK_HOLE, LIVING)
        return cls(np.arange(len(mass)), np.ones(len(mass)), mass, mass, mass, kind)

    def summed(self, values: FloatArray) -> FloatArray:
        """For each component, the mean over its stars."""
        return np.bincount(self.component, self.share * values).astype(float)

    @property
    def black_hole_shares(self) -> FloatArray:
        """Of each component's mass."""
        return self.summed(self.mass * (self.kind == BLACK_HOLE)) / self.summed(self.mass)

    def within(self, lightest: float, heaviest: float) -> FloatArray:
        """The part of each group that lies in a range of masses."""
        width = self.high - self.low
        overlap = np.minimum(self.high, heaviest) - np.maximum(self.low, lightest)
        is_inside = (lightest <= self.mass) & (self.mass <= heaviest)
        return np.divide(np.maximum(overlap, 0), width, out=1.0 * is_inside, where=width > 0)
