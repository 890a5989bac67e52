"""Arrays of orbits, built from energies or from actions."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hpccat.numerics.arrays import BoolArray, FloatArray
from hpccat.orbits import kernels
from hpccat.orbits.potential import Potential

FULL_DIGITS = 15.0
# Exactly radial and circular orbits are reached as limits: these are the smallest L / Jr, Jr / L and Jr + L traced.
RADIAL_LIMIT, CIRCULAR_LIMIT, CENTRAL_LIMIT = 1e-14, 1e-9, 1e-14


def _column(index: int) -> property:
    return property(lambda self: self.rows[:, index])


@dataclass(frozen=True)
class Orbits:
    """Traced orbits, one in each of `rows`. Those that are unbound or impossible hold NaN."""

    potential: Potential
    rows: FloatArray

    E = _column(kernels.ENERGY)
    height = _column(kernels.ABOVE_CENTRE)  # E - Phi(0)
    L = _column(kernels.MOMENTUM)
    Jr = _column(kernels.JR)
    Jr_E = _column(kernels.JR_E)
    Jr_L = _column(kernels.JR_L)
    Jr_EE = _column(kernels.JR_EE)
    Jr_EL = _column(kernels.JR_EL)
    Jr_LL = _column(kernels.JR_LL)
    x_peri = _column(kernels.X_PERI)
    x_apo = _column(kernels.X_APO)

    @classmethod
    def from_actions(cls, potential: Potential, Jr: FloatArray, L: FloatArray, digits: float = FULL_DIGITS) -> Self:
        rows = np.empty((len(Jr), kernels.COLUMNS))
        kernels.from_actions(potential.table, np.array(Jr), _off_axis(L, Jr + L), digits, rows)
        return cls(potential, rows)

    @classmethod
    def from_energies(
        cls,
        potential: Potential,
        E: FloatArray,
        L: FloatArray,
        height: FloatArray | None = None,
        digits: float = FULL_DIGITS,
    ) -> Self:
        height = E - potential.centre if height is None else np.array(height)
        size, small = np.zeros(len(E)), (L < 1e-3) & (E < 0) & (height > 0)
        if small.any():
            r = potential.radius(E[small], height[small])
            size[small] = r * np.sqrt(potential.circular_speed2(r))
        rows = np.empty((len(E), kernels.COLUMNS))
        kernels.from_energies(potential.table, np.array(E), height, _off_axis(L, size), digits, rows)
        return cls(potential, rows)

    @classmethod
    def for_averaging(cls, potential: Potential, Jr: FloatArray, L: FloatArray, digits: float) -> Self:
        """As `from_actions`, but never quite circular, so that every orbit has some radial motion to average."""
        total = Jr + L
        with np.errstate(invalid="ignore", divide="ignore"):
            lift = np.where(total > 0, np.maximum(CENTRAL_LIMIT / total, 1), 1)
            Jr, L = np.where((Jr == 0) & (L == 0), CENTRAL_LIMIT, Jr * lift), L * lift
        return cls.from_actions(potential, np.where(Jr >= 0, np.maximum(Jr, CIRCULAR_LIMIT * L), Jr), L, digits)

    @property
    def valid(self) -> BoolArray:
        return np.isfinite(self.Jr)

    def select(self, chosen: BoolArray) -> "Orbits":
        return self if chosen.all() else Orbits(self.potential, self.rows[chosen])

    def nodes(self, count: int, crowd: bool) -> FloatArray:
        """ln r, r, vr, vt and the fraction of time at `count` nodes on each orbit, with shape (5, orbit, node)."""
        nodes = np.empty((len(self.rows), 5, count))
        kernels.all_nodes(self.potential.table, self.rows, crowd, nodes)
        return nodes.swapaxes(0, 1)


def _off_axis(L: FloatArray, size: FloatArray) -> FloatArray:
    """L, raised from zero to a negligible fraction of the size of the orbit's actions."""
    return np.where(L >= 0, np.maximum(L, RADIAL_LIMIT * np.maximum(size, CENTRAL_LIMIT)), L)
