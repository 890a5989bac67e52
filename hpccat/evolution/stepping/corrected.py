"""An evolution whose friction and diffusion have a correction that is known at a few times.

The correction is a cubic spline in the square root of the time, since diffusion widens the features
of f at that pace. After the last time it is constant.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hpccat.evolution.operators.action_space import ActionSpace, NodeCoefficients
from hpccat.evolution.stepping.semi_discrete import SemiDiscrete
from hpccat.evolution.stepping.setup import Setup
from hpccat.evolution.stepping.state import Coarsening
from hpccat.numerics.arrays import FloatArray


class TimedCorrection(NamedTuple):
    """The correction at one time, in the solver's units.

    `coefficients` takes arrays of Jr and L, and the mass of a star.
    """

    time: float
    coefficients: Callable[[FloatArray, FloatArray, float], NodeCoefficients]


class _AddedMatrices:
    """What the corrections add to the matrix K of each population, on one grid."""

    def __init__(
        self, space: ActionSpace, star_masses: list[float], corrections: Sequence[TimedCorrection]
    ) -> None:
        self._space = space
        self._star_masses = star_masses
        self._corrections = corrections

    def _matrix(self, correction: TimedCorrection, star_mass: float) -> FloatArray:
        coefficients = correction.coefficients(*self._space.node_actions, star_mass)
        diffusion, friction = self._space.weak_form(coefficients)
        return diffusion + star_mass * friction

    @cached_property
    def _matrices(self) -> FloatArray:
        """The matrices, with the time and the population as their first axes."""
        masses = self._star_masses
        return np.array([[self._matrix(own, mass) for mass in masses] for own in self._corrections])

    def __call__(self, time: float) -> FloatArray:
        from scipy.interpolate import CubicSpline

        knots = np.sqrt([correction.time for correction in self._corrections])
        if len(knots) == 1:
            return self._matrices[0]
        weights = CubicSpline(knots, np.eye(len(knots)))(min(np.sqrt(time), knots[-1]))
        return np.tensordot(weights, self._matrices, 1)


@dataclass(frozen=True)
class CorrectedSetup(Setup):
    """A two-dimensional setup with `corrections`, the first of which is at t = 0.

    It is never stored in a file.
    """

    corrections: tuple[TimedCorrection, ...] = ()

    @classmethod
    def adding(cls, setup: Setup, corrections: Sequence[TimedCorrection]) -> Self:
        plain = {entry.name: getattr(setup, entry.name) for entry in fields(Setup)}
        return cls(**plain, corrections=tuple(corrections))

    def _new_equations(self, coarsening: Coarsening) -> SemiDiscrete:
        equations = super()._new_equations(coarsening)
        assert isinstance(equations.space, ActionSpace)
        equations.added = _AddedMatrices(equations.space, self.star_masses, self.corrections)
        return equations
