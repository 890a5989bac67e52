"""Stellar evolution within a cluster's, with G = M = b = 1 and time in units of 1 / Gamma.

A star that loses mass evenly keeps its velocity. So each population's f is only multiplied by the
share g(t) of its mass that is left, and its stars get a new mean mass:

    f(t) = g(t) u(t)        du/dt = relaxation and the processes

g is known, and has kinks. So a step, or an interpolation, first carries the states that it uses to
its own time, by c -> c g(t) / g(t_k), and books the difference. What it then differences is u.
"""

from functools import cached_property

import numpy as np

from hpccat.evolution.space import Space
from hpccat.evolution.state import State
from hpccat.models.makeup import Makeup
from hpccat.numerics.arrays import FloatArray
from hpccat.stellar.fates import Fates

# The last rows of a state's books: gas from winds and supernovae, and remnants that are kicked out.
CAUSES = ("winds", "kicks")
_BRAKING = 0.25  # the share by which a step may be shorter than the last, ahead of many deaths
_WINDOW = 0.7, 1.5  # in units of the present time
_ONSET = 0.25  # of a step's loss, at the first deaths: a step over that kink is of first order
_RAMP = 0.5  # and the share of the loss so far that may be added to it


class Ageing:
    """`makeup` is that of the start."""

    def __init__(self, makeup: Makeup, fates: Fates, fractions: FloatArray) -> None:
        """`fractions` are the populations' first masses."""
        self._makeup = makeup
        self._fates = fates
        self._fractions = fractions
        self._first_masses = makeup.summed(makeup.mass)
        self._mean_mass = 1 / np.sum(fractions / self._first_masses)
        self._kept = fates.retained * fates.remnant
        self._lost = makeup.mass - self._kept - fates.kicked, fates.kicked

    def _dead(self, time: float) -> FloatArray:
        """The share of each group."""
        fates = self._fates
        return np.clip((time - fates.first_death) / (fates.last_death - fates.first_death), 0, 1)

    def remaining(self, time: float) -> FloatArray:
        """g of each population."""
        dead = self._dead(time)
        left = (1 - dead) * self._makeup.mass + dead * self._kept
        return self._makeup.summed(left) / self._first_masses

    def pace(self, time: float) -> float:
        """-d ln M / dt by ageing alone, smoothed over the kinks."""
        before, after = (self._fractions @ self.remaining(time * own) for own in _WINDOW)
        return float(np.log(before / after) / (time * np.ptp(_WINDOW))) if time else 0.0

    def _losses(self, time: float) -> FloatArray:
        """1 - g, with the shape (cause, population)."""
        dead = self._dead(time)
        return (
            np.array([self._makeup.summed(dead * own) for own in self._lost]) / self._first_masses
        )

    def _survivors(self, time: float) -> FloatArray:
        dead = self._dead(time)
        return self._makeup.summed(1 - dead + dead * self._fates.retained)

    def star_masses(self, time: float) -> list[float]:
        """In units of the first mean mass."""
        masses = self.remaining(time) * self._first_masses / self._survivors(time)
        return list((masses / self._mean_mass).tolist())

    def makeup(self, time: float) -> Makeup:
        """What is left of the initial groups, then the groups of their remnants."""
        first = self._makeup
        fates = self._fates
        dead = self._dead(time)
        share = first.share / self._survivors(time)[first.component]
        living = first._replace(
            share=share * (1 - dead),
            high=first.high - dead * (first.high - first.low),
        )
        remnants = first._replace(
            share=share * dead * fates.retained,
            mass=fates.remnant,
            low=fates.remnant,
            high=fates.remnant,
            kind=fates.kind,
        )
        return Makeup._make(map(np.concatenate, zip(living, remnants, strict=True)))

    def carried(self, state: State, time: float, space: Space, E: FloatArray | None) -> State:
        """The state with the stars of another `time`, at which the nodes have the energies `E`.

        The mass that is lost takes the mean of the energies before and after, which is right even
        across a kink of g. Without `E`, the budget of energy is left as it is.
        """
        u = state.coefficients / self.remaining(state.time)[:, None, None]
        gone = self._losses(time) - self._losses(state.time)
        lost_mass = state.lost_mass.copy()
        lost_mass[-len(CAUSES) :] += gone * np.sum(u * space.volumes, axis=(1, 2))
        lost_energy = state.lost_energy.copy()
        if E is not None:
            after = space.population_energies(state.coefficients, E)
            before = after if state.energies is None else state.energies
            lost_energy[-len(CAUSES) :] += gone @ (
                (before + after) / 2 / self.remaining(state.time)
            )
        return state._replace(
            coefficients=u * self.remaining(time)[:, None, None],
            lost_mass=lost_mass,
            lost_energy=lost_energy,
        )

    @cached_property
    def _mass_lost(self) -> tuple[FloatArray, FloatArray]:
        """Times, between which the whole cluster's loss is linear, and that loss."""
        times = np.unique([self._fates.first_death, self._fates.last_death])
        return times, np.array([1 - self._fractions @ self.remaining(time) for time in times])

    def longest_lapse(self, time: float, loss: float) -> float:
        """Of a step from this time, so that it and later ones lose no more than that mass."""
        times, lost = self._mass_lost
        starts = np.r_[time, times[times > time]]
        so_far = np.interp(starts, times, lost)
        allowed = np.minimum(loss, _ONSET * loss + _RAMP * so_far)
        ends = np.interp(so_far + allowed, lost, times, right=np.inf)
        return float(np.min(ends - starts + _BRAKING * (starts - time)))
