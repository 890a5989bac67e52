"""Implicit steps of the Fokker-Planck and Poisson equations together.

A step spans many central relaxation times, so the coefficients and the potential must be those of its end. They
are found by iteration, with Anderson's acceleration. The formula is the backward difference of third order in the
step number, applied to time as well as to f: as the steps shrink geometrically towards the collapse, both stay
smooth functions of that number.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from hpccat.errors import RunError
from hpccat.evolution.gravity import RadialGrid
from hpccat.evolution.space import Operator, Space, SplineDF
from hpccat.models.sphere import Population, Sphere
from hpccat.numerics.arrays import FloatArray

MEMORY = 4  # states that a step needs
_BACKWARD = ((1.0,), (3 / 2, -1 / 2), (11 / 6, -7 / 6, 1 / 3))  # weights of the latest differences
_NEAR = 0.2  # the relative error of a density from which Anderson's iteration is safe
_CHANGE, _TOLERANCE, _ITERATIONS = 0.14, 1e-5, 40


class State(NamedTuple):
    """`lapse` is the time since the state before, and `escaped` the mass that each population has lost."""

    time: float
    lapse: float
    coefficients: FloatArray
    density: FloatArray
    escaped: FloatArray


def interpolated(states: list[State], position: float) -> State:
    """The polynomial in the step number through these states. The last is at position 0."""
    nodes = np.arange(1.0 - len(states), 1)
    weights = [math.prod((position - other) / (own - other) for other in nodes if other != own) for own in nodes]
    columns: Any = zip(*states, strict=True)
    return State._make(sum(w * part for w, part in zip(weights, parts, strict=True)) for parts in columns)


def crossing(states: list[State], excess: Callable[[State], float]) -> float:
    """The position, between the last two states, at which `excess` reaches zero."""
    low, high = -1.0, 0.0
    for _ in range(52):  # one for each bit
        middle = (low + high) / 2
        if excess(interpolated(states, middle)) >= 0:
            high = middle
        else:
            low = middle
    return high


def fixed_point(update: Callable[[FloatArray], FloatArray], guess: FloatArray, tolerance: float) -> FloatArray | None:
    """The last update(x), once it is within `tolerance` of x in every entry; None if that is never reached."""
    images, residuals = [], []
    for _ in range(_ITERATIONS):
        images.append(update(guess))
        residuals.append(images[-1] - guess)
        if not np.abs(residuals[-1]).max() < 10:
            return None
        if np.abs(residuals[-1]).max() < tolerance:
            return images[-1]
        mixing = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=1e-10)[0]
        guess = images[-1] - mixing @ np.diff(images, axis=0)
    return None


class Stepper:
    def __init__(self, space: Space, grid: RadialGrid, star_masses: list[float], step: float) -> None:
        self.space, self.grid, self.star_masses, self.change = space, grid, star_masses, _CHANGE * step

    def populate(self, host: Sphere, coefficients: FloatArray) -> Sphere:
        dfs = self.space.distributions(coefficients, host.potential)
        return host.holding(tuple(Population(df, 1.0, mass) for df, mass in zip(dfs, self.star_masses, strict=True)))

    def _scales(self, state: State) -> tuple[FloatArray, FloatArray]:
        """What changes of the coefficients and of the density are measured against.

        That is their own size, except in the outskirts and on the extreme orbits, which hold little mass.
        """
        volumes = self.space.volumes
        masses = np.sum(np.abs(state.coefficients) * volumes, axis=2, keepdims=True)
        mean = (masses + 0.1 * np.maximum.accumulate(masses, axis=1)) / volumes.sum(axis=1, keepdims=True)
        # The basis functions at the ends reach only a little way into the grid.
        first = np.minimum(volumes[:, :1] / volumes[min(5, len(volumes) - 1), 0], 1) ** 0.5
        shells = np.abs(state.density) * self.grid.r**3
        own = (np.abs(state.coefficients) + mean) / np.sqrt(volumes / volumes.max(axis=1, keepdims=True)) / first
        return own, (shells + 0.1 * np.maximum.accumulate(shells)) / self.grid.r**3

    def settle(self, coefficients: FloatArray, density: FloatArray) -> FloatArray:
        """The density that this f has in the potential of that density."""

        def image(guess: FloatArray) -> FloatArray:
            host = self.grid.sphere(guess)
            return self.grid.profiles(self.populate(host, coefficients).populations, host).density.sum(axis=0)

        # Extrapolation from a poor guess can make the density negative, so come near it by half steps.
        for _ in range(_ITERATIONS):
            scale = self._scales(State(0.0, 0.0, coefficients, density, np.zeros(0)))[1]
            gap = image(density) - density
            if np.abs(gap / scale).max() < _NEAR:
                break
            density = density + gap / 2
        settled = fixed_point(lambda guess: image(guess * scale) / scale, density / scale, 1e-8)
        if settled is None:
            raise RunError("Poisson's equation does not converge for this model")
        return settled * scale

    def start(self, sphere: Sphere) -> State:
        """The state that is closest to a model."""
        coefficients = self.space.project(sphere)
        density = self.settle(coefficients, sphere.density(self.grid.r))
        return State(0.0, 0.0, coefficients, density, escaped=np.zeros(len(coefficients)))

    def rate(self, state: State) -> FloatArray:
        """The time derivative of the coefficients."""
        operator = self.space.operator(
            state.coefficients, self.populate(self.grid.sphere(state.density), state.coefficients)
        )
        loads = [
            -self.space.banded.apply(operator.diffusion + mass * operator.friction, own)
            for mass, own in zip(self.star_masses, state.coefficients, strict=True)
        ]
        return np.array([self.space.banded.solve(self.space.mass, load) for load in loads])

    def change_between(self, before: State, after: State) -> float:
        relative = (after.coefficients - before.coefficients) / self._scales(after)[0]
        return max(abs(math.log(after.density[0] / before.density[0])), float(np.abs(relative).max()))

    def _next_lapse(self, states: list[State]) -> float:
        """Aim at a fixed change per step, and move towards it gently, to keep the sequence of steps smooth."""
        if len(states) == 1:
            return self.change * 1e-3 / (states[0].density[0] ** 0.5 * max(self.star_masses))
        return states[-1].lapse * min(self.change / self.change_between(*states[-2:]), 1.4**2) ** 0.5

    def _solve(self, states: list[State], lapse: float) -> State | None:
        last, weights = states[-1], _BACKWARD[min(len(states), len(_BACKWARD)) - 1]
        earlier = list(zip(weights[1:], states[:0:-1], states[-2::-1], strict=False))
        span = (weights[0] * lapse + sum(w * new.lapse for w, new, _ in earlier)) / weights[0]

        def known(name: str) -> FloatArray:
            differences = sum(w * (getattr(new, name) - getattr(old, name)) for w, new, old in earlier)
            return getattr(last, name) - differences / weights[0]

        def predicted(name: str) -> Any:
            return sum((-1) ** k * math.comb(len(states), k + 1) * getattr(s, name) for k, s in enumerate(states[::-1]))

        scales, size = self._scales(last), last.coefficients.size
        scale, load = (
            np.r_[scales[0].ravel(), scales[1]],
            np.array([self.space.banded.apply(self.space.mass, own) for own in known("coefficients")]),
        )
        used: list[Operator] = []

        def update(guess: FloatArray) -> FloatArray:
            coefficients, density = np.split(guess * scale, [size])
            if not np.all(self.grid.integrate(density, abs(density[0])) > 0):
                return np.full(len(guess), np.inf)
            sphere = self.populate(self.grid.sphere(density), coefficients.reshape(load.shape))
            used[:] = [operator := self.space.operator(coefficients.reshape(load.shape), sphere)]
            matrices = (self.space.mass + span * (operator.diffusion + m * operator.friction) for m in self.star_masses)
            solved = np.array([self.space.banded.solve(*system) for system in zip(matrices, load, strict=True)])
            moved = [
                p._replace(df=cast(SplineDF, p.df).with_coefficients(own))
                for p, own in zip(sphere.populations, solved, strict=True)
            ]
            return np.r_[solved.ravel(), self.grid.profiles(moved, sphere).density.sum(axis=0)] / scale

        solution = fixed_point(
            update,
            np.r_[predicted("coefficients").ravel(), predicted("density")] / scale,
            _TOLERANCE * self.change / _CHANGE,
        )
        if solution is None:
            return None
        coefficients, density = np.split(solution * scale, [size])
        coefficients = coefficients.reshape(load.shape)
        escaped = known("escaped") + span * np.sum(used[0].outflow * coefficients, axis=(1, 2))
        return State(last.time + lapse, lapse, coefficients, density, escaped)

    def step(self, states: list[State]) -> list[State]:
        """The latest states, with one more. A step that fails is taken again, shorter and at first order."""
        lapse = self._next_lapse(states)
        for _ in range(8):
            if (state := self._solve(states, lapse)) is not None:
                return [*states, state][-MEMORY:]
            states, lapse = states[-1:], lapse / 8
        raise RunError("the time step does not converge; try a smaller step or a higher resolution")
