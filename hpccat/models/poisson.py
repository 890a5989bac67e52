"""The potential that a distribution function makes for itself, by integrating Poisson's equation outwards."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from hpccat.errors import InputError
from hpccat.numerics.arrays import FloatArray

_START, _FARTHEST = 1e-6, 1e10  # in core radii
_CONVERGED = 1e-9  # d ln M / d ln r below which a model without an edge has all its mass


class SelfGravity:
    """The solution for a cored model, in the caller's units with G = 1.

    `density(r, depth, height)` gives the density where the potential lies `depth` below the highest populated
    energy and `height` above the centre. At the centre the depth is `well`.
    """

    def __init__(self, density: Callable[[float, float, float], float], well: float) -> None:
        self.central_density = central = density(0.0, well, 0.0)
        if not 0 < central < math.inf:
            raise InputError(f"the central density is {central:g}; it must be positive and finite to solve for Phi")
        self.core_radius = math.sqrt(well / (4 * math.pi * central))
        self._start = start = _START * self.core_radius

        def slopes(x: float, state: FloatArray) -> list[float]:
            """The state is ln(height) and ln(M), less their values in a uniform core."""
            r = math.exp(x)
            height, mass = 2 * math.pi / 3 * central * r * r * math.exp(state[0]), self._uniform(r) * math.exp(state[1])
            return [mass / (r * height) - 2, 4 * math.pi * r**3 * density(r, well - height, height) / mass - 3]

        def edge(x: float, state: FloatArray) -> float:
            return math.log(2 * math.pi / 3 * central / well) + 2 * x + state[0]

        def endless(x: float, state: FloatArray) -> float:
            """Negative once the mass has converged, with the edge at infinity to within the errors."""
            kepler = self._uniform(math.exp(x)) * math.exp(state[1] - x) / well
            return max(slopes(x, state)[1] + 3 - _CONVERGED, abs(math.expm1(edge(x, state)) / kepler + 1) - 0.1)

        events: list[Any] = [edge, endless]
        for event in events:
            event.terminal = True
        span = math.log(start), math.log(_FARTHEST * self.core_radius)
        solution = solve_ivp(slopes, span, [0, 0], "DOP853", dense_output=True, events=events, rtol=3e-14, atol=1e-13)
        if solution.status != 1:
            raise InputError("no such cluster: its density neither ends nor falls fast enough for a finite mass")
        self._solution, self._end = solution.sol, math.exp(solution.t[-1])
        self.edge_radius = self._end if len(solution.t_events[0]) else math.inf
        self.mass = float(self.enclosed_mass(np.array([self._end]))[0])

    def _uniform(self, r: Any) -> Any:
        return 4 * math.pi / 3 * self.central_density * r**3

    def enclosed_mass(self, r: FloatArray) -> FloatArray:
        r = np.minimum(r, self._end)
        excess, solved = np.zeros(np.shape(r)), r > self._start
        if solved.any():
            excess[solved] = self._solution(np.log(r[solved]))[1]
        return self._uniform(r) * np.exp(excess)
