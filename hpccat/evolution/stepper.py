"""Implicit steps of the Fokker-Planck and Poisson equations together.

With c the spline coefficients of one population and rho the density on the radial grid, a `Space`
turns the two equations into

    M dc/dt = -K(c, rho) c        rho = R(c, rho)

K holds relaxation and the processes, and R integrates f over velocity in the potential of rho.

The scheme is the backward difference of third order in the step number n. It is applied to time as
well as to c: as the steps shrink geometrically towards the collapse, both stay smooth in n. With

    D y = w_0 (y_n - y_n-1) + w_1 (y_n-1 - y_n-2) + w_2 (y_n-2 - y_n-3)        w = (11, -7, 2) / 6

it reads D c = (D t) dc/dt. Write D y = w_0 (y_n - known(y)) and span = D t / w_0. Then

    (M + span K(c_n, rho_n)) c_n = M known(c)        rho_n = R(c_n, rho_n)
    lost_n = known(lost) + span budget(c_n, rho_n)

The first two steps are of first and second order. A step spans many central relaxation times, so K
must be that of its end. It is found by iteration, from the polynomial through the latest states,
and with the secants of the latest steps.
"""

import math
from functools import partial
from itertools import repeat
from typing import NamedTuple, cast

import numpy as np

from hpccat.errors import RunError
from hpccat.evolution.gravity import RadialGrid
from hpccat.evolution.process import Masses, Process, Scene, Terms, acting
from hpccat.evolution.space import Earlier, Operator, Space, SplineDF
from hpccat.evolution.state import State, combination, interpolated
from hpccat.models.sphere import Population, Sphere
from hpccat.models.stars import Stars
from hpccat.numerics.anderson import ITERATIONS, Secant, fixed_point
from hpccat.numerics.arrays import TINY, FloatArray

MEMORY = 5  # states that a step uses
_BACKWARD = ((1.0,), (3 / 2, -1 / 2), (11 / 6, -7 / 6, 1 / 3))  # w, for each order

_CHANGE = 0.14  # of f or of ln(rho_0) in a step; it gives the time of collapse to 1e-3
_TOLERANCE = 4e-5  # of the iteration's last residual, for that change
_LEAST_TOLERANCE = 1e-6  # which is still above the noise of the orbits
_MASS_WEIGHT = 7  # so a step loses at most 2 % of the first mass, which keeps its energy to 1e-3
_FIRST_LAPSE = 1e-3  # of the time in which the core would change so much; first order needs it
_GROWTH = 1.4  # the largest ratio of two steps, which keeps the third order stable
_RETRIES = 8
_SHORTER = 8  # the factor by which a failed step is cut

_LEAST_LOG = 1.0  # of Lambda, which has no meaning for the last few stars
_OVERSHOOT = 3  # a step that changes so many times more than it should is repeated

_NEAR = 0.2  # the relative error of a density from which Anderson's iteration is safe
_SETTLED = 1e-8  # that of the first density
_OUTSKIRTS = 0.1  # a shell is measured against at least this share of the fullest one inside it
_TIDAL_SLACK = 2.5  # of the tolerance, since the drain at a tidal boundary is less exact than that
_TIDAL_OUTSKIRTS = 0.5  # or else every step would be set by the last stars at the boundary
_FULL_REACH = 5  # the index of the first basis function that lies wholly within the grid


class _Equation(NamedTuple):
    """K for stars of mass m is `diffusion` + m `friction`. `terms` are each process's."""

    operator: Operator
    scene: Scene
    terms: list[Terms]

    def matrix(self, star_mass: float) -> FloatArray:
        return self.operator.diffusion + star_mass * self.operator.friction


class Stepped(NamedTuple):
    """The latest states after a step, its secants, and the scene of its last iteration."""

    states: list[State]
    secants: list[Secant]
    scene: Scene


class Members(NamedTuple):
    """Of the stars that have not escaped."""

    mass: float
    n_stars: float
    coulomb_log: float


class Census(NamedTuple):
    """The `first` N and ln(Lambda), and whether the logarithm follows N."""

    first: Stars
    follows: bool


class Stepper:
    """`step` multiplies the change in each step."""

    def __init__(
        self,
        space: Space,
        grid: RadialGrid,
        star_masses: list[float],
        step: float,
        processes: dict[str, Process],
        census: Census,
    ) -> None:
        self.space = space
        self.grid = grid
        self.star_masses = star_masses
        self.change = _CHANGE * step
        self.processes = processes
        self.census = census
        self.has_tides = any(own.jacobi_radius(1.0) < math.inf for own in processes.values())
        self._outskirts = _TIDAL_OUTSKIRTS if self.has_tides else _OUTSKIRTS

    def members(self, coefficients: FloatArray) -> Members:
        first, follows = self.census
        masses = np.sum(coefficients * self.space.volumes, axis=(1, 2))
        share = float(np.sum(masses / self.star_masses))
        log = first.coulomb_log
        if follows:
            log = max(log + math.log(max(share, TINY)), min(log, _LEAST_LOG))
        return Members(float(masses.sum()), first.n_stars * share, log)

    def without_processes(self) -> "Stepper":
        """With relaxation and the escape through E = 0 alone."""
        return Stepper(
            self.space, self.grid, self.star_masses, self.change / _CHANGE, acting({}), self.census
        )

    def populate(self, host: Sphere, coefficients: FloatArray) -> Sphere:
        dfs = self.space.distributions(coefficients, host.potential)
        pairs = zip(dfs, self.star_masses, strict=True)
        return host.holding(tuple(Population(df, 1.0, mass) for df, mass in pairs))

    def repopulate(self, sphere: Sphere, coefficients: FloatArray) -> Sphere:
        """The same for a sphere that has been populated before, at no cost."""
        df = cast(SplineDF, sphere.populations[0].df)
        dfs = map(df.with_coefficients, coefficients)
        return sphere.holding(tuple(map(Population, dfs, repeat(1.0), self.star_masses)))

    def equation(
        self, coefficients: FloatArray, sphere: Sphere, time: float, earlier: Earlier | None = None
    ) -> _Equation:
        operator = self.space.operator(coefficients, sphere, earlier)
        first = self.census.first
        mass, _, coulomb_log = self.members(coefficients)
        if (pace := coulomb_log / first.coulomb_log) != 1:
            operator = operator._replace(
                diffusion=pace * operator.diffusion,
                friction=pace * operator.friction,
                relaxed=operator.relaxed._replace(D_JJ=pace * operator.relaxed.D_JJ),
            )
        moments = partial(self.grid.in_core, sphere.populations, sphere)
        scene = Scene(*operator.relaxed, time, mass, coulomb_log, first, moments)
        terms = [process.terms(scene) for process in self.processes.values()]
        diffusion = operator.diffusion
        for own in terms:
            diffusion = diffusion + self.space.matrix_of(own, operator)
        return _Equation(operator._replace(diffusion=diffusion), scene, terms)

    def budgets(
        self, equation: _Equation, coefficients: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The rates of `State.lost_mass` and of `State.lost_energy`."""
        operator = equation.operator
        masses = list(map(Masses, *self.space.masses(coefficients, operator)))
        budgets = [
            [process.budget(equation.scene, terms, own) for own in masses]
            for process, terms in zip(self.processes.values(), equation.terms, strict=True)
        ]
        mass, energy = np.moveaxis(np.array(budgets), -1, 0)
        return mass, energy.sum(axis=1)

    def coefficient_scale(self, coefficients: FloatArray) -> FloatArray:
        """What a change is measured against: their own size, or more where there is little mass."""
        volumes = self.space.volumes
        masses = np.sum(np.abs(coefficients) * volumes, axis=2, keepdims=True)
        masses = masses + self._outskirts * np.maximum.accumulate(masses, axis=1)
        mean = masses / volumes.sum(axis=1, keepdims=True)
        # The basis functions at the ends reach only a little way into the grid.
        reach_in_t = np.sqrt(volumes / volumes.max(axis=1, keepdims=True))
        whole = volumes[min(_FULL_REACH, len(volumes) - 1), 0]
        reach_in_J = np.minimum(volumes[:, :1] / whole, 1) ** 0.5
        return (np.abs(coefficients) + mean) / reach_in_t / reach_in_J

    def density_scale(self, density: FloatArray) -> FloatArray:
        shells = np.abs(density) * self.grid.r**3
        return (shells + self._outskirts * np.maximum.accumulate(shells)) / self.grid.r**3

    def density(self, coefficients: FloatArray, sphere: Sphere) -> FloatArray:
        """R: that of all the stars, in the potential of a populated sphere."""
        df = cast(SplineDF, sphere.populations[0].df).with_coefficients(coefficients.sum(axis=0))
        return self.grid.profiles([Population(df)], sphere).density[0]

    def settle(self, coefficients: FloatArray, density: FloatArray) -> FloatArray:
        """Solve rho = R(c, rho), from a guess."""

        def image(guess: FloatArray) -> FloatArray:
            return self.density(coefficients, self.populate(self.grid.sphere(guess), coefficients))

        # Extrapolation from a poor guess can make the density negative, so come near by half steps.
        for _ in range(ITERATIONS):
            scale = self.density_scale(density)
            gap = image(density) - density
            if np.abs(gap / scale).max() < _NEAR:
                break
            density = density + gap / 2
        settled = fixed_point(lambda guess: image(guess * scale) / scale, density / scale, _SETTLED)
        if settled is None:
            raise RunError("Poisson's equation does not converge for this model")
        return settled.image * scale

    def start(self, sphere: Sphere) -> State:
        """The state that is closest to a model."""
        coefficients = self.space.project(sphere)
        if self.processes.keys() != acting({}).keys():  # N and r_J are to start as they were given
            masses = np.sum(coefficients * self.space.volumes, axis=(1, 2))
            fractions = np.array([population.fraction for population in sphere.populations])
            coefficients *= (fractions / masses)[:, None, None]
        return State(
            time=0.0,
            lapse=0.0,
            coefficients=coefficients,
            density=self.settle(coefficients, sphere.density(self.grid.r)),
            lost_mass=np.zeros((len(self.processes), len(coefficients))),
            lost_energy=np.zeros(len(self.processes)),
        )

    def rate(self, state: State) -> FloatArray:
        """dc/dt."""
        banded = self.space.banded
        sphere = self.populate(self.grid.sphere(state.density), state.coefficients)
        equation = self.equation(state.coefficients, sphere, state.time)
        pairs = zip(self.star_masses, state.coefficients, strict=True)
        loads = [-banded.apply(equation.matrix(mass), own) for mass, own in pairs]
        return np.array([banded.solve(self.space.mass, load) for load in loads])

    def change_between(self, before: State, after: State) -> float:
        change = after.coefficients - before.coefficients
        in_f = np.abs(change / self.coefficient_scale(after.coefficients)).max()
        in_density = abs(math.log(abs(after.density[0] / before.density[0])))
        in_mass = _MASS_WEIGHT * abs(np.sum(after.lost_mass - before.lost_mass))
        return float(max(in_density, in_f, in_mass))

    def _loss_rate(self, state: State) -> float:
        """Of the mass. A cluster that overflows its Jacobi radius loses it very quickly."""
        if not self.has_tides:
            return 0.0
        sphere = self.populate(self.grid.sphere(state.density), state.coefficients)
        equation = self.equation(state.coefficients, sphere, state.time)
        return float(self.budgets(equation, state.coefficients)[0].sum())

    def _next_lapse(self, states: list[State]) -> float:
        """Aim at a fixed change, but go only half the way, to keep the sequence of steps smooth."""
        if len(states) == 1:
            core_rate = states[0].density[0] ** 0.5 * max(self.star_masses)
            return self.change * _FIRST_LAPSE / max(core_rate, self._loss_rate(states[0]))
        wanted = self.change / self.change_between(*states[-2:])
        return states[-1].lapse * min(wanted, _GROWTH**2) ** 0.5

    def step(self, states: list[State], secants: list[Secant]) -> Stepped:
        """From the latest states.

        A failed step is repeated, shorter, at first order and without the secants.
        """
        lapse = self._next_lapse(states)
        for _ in range(_RETRIES):
            stepped = _Step(self, states, lapse).solve(secants)
            if stepped and self.change_between(*stepped.states[-2:]) < _OVERSHOOT * self.change:
                return stepped
            states = states[-1:]
            secants = []
            lapse /= _SHORTER
        raise RunError("the time step does not converge; try a smaller step or a higher resolution")


class _Step:
    """The equations of one step. The unknown is c and rho in one vector, over their scales."""

    def __init__(self, stepper: Stepper, states: list[State], lapse: float) -> None:
        self.stepper = stepper
        self.states = states
        self.lapse = lapse
        self._earlier: Earlier | None = None
        last = states[-1]
        self.time = last.time + lapse

        # known(y) = y_n-1 - sum_k (w_k / w_0) (y_n-k - y_n-k-1), with the latest state first.
        w = np.array(_BACKWARD[min(len(states), len(_BACKWARD)) - 1])
        ratios = w[1:] / w[0]
        latest = states[::-1][: len(w)]
        self.known = combination(np.r_[1, ratios] - np.r_[ratios, 0], latest)
        self.span = lapse + ratios @ [state.lapse for state in latest[:-1]]

        space = stepper.space
        self.loads = [space.banded.apply(space.mass, own) for own in self.known.coefficients]
        in_f = stepper.coefficient_scale(last.coefficients)
        self.scale = np.r_[in_f.ravel(), stepper.density_scale(last.density)]

    def _pack(self, coefficients: FloatArray, density: FloatArray) -> FloatArray:
        return np.concatenate([coefficients.ravel(), density]) / self.scale

    def _unpack(self, vector: FloatArray) -> tuple[FloatArray, FloatArray]:
        like = self.known.coefficients
        values = vector * self.scale
        return values[: like.size].reshape(like.shape), values[like.size :]

    def _update(self, guess: FloatArray) -> FloatArray:
        """Solve for c with the K of a guess, then find its density in the guess's potential."""
        stepper = self.stepper
        space = stepper.space
        grid = stepper.grid
        coefficients, density = self._unpack(guess)
        has_mass = np.all(grid.integrate(density, abs(density[0])) > 0)
        if not (has_mass and density[0] > 0 and stepper.members(coefficients).mass > 0):
            return np.full(len(guess), np.inf)
        sphere = stepper.populate(grid.sphere(density), coefficients)
        self.equation = stepper.equation(coefficients, sphere, self.time, self._earlier)
        self._earlier = Earlier(self.equation.operator, self.span)

        common = space.mass + self.span * self.equation.operator.diffusion
        friction = self.equation.operator.friction
        solved = np.empty(coefficients.shape)
        for own, mass, load in zip(solved, stepper.star_masses, self.loads, strict=True):
            own[:] = space.banded.solve(common + self.span * mass * friction, load)
        return self._pack(solved, stepper.density(solved, sphere))

    def _masses(self, coefficients: FloatArray) -> FloatArray:
        return np.sum(coefficients * self.stepper.space.volumes, axis=(1, 2), keepdims=True)

    def solve(self, secants: list[Secant]) -> Stepped | None:
        predicted = interpolated(self.states, 1.0)
        guess = self._pack(predicted.coefficients, predicted.density)
        change = min(self.stepper.change_between(self.states[-1], predicted), self.stepper.change)
        tolerance = max(_TOLERANCE * change / _CHANGE, _LEAST_TOLERANCE)
        if self.stepper.has_tides:
            tolerance *= _TIDAL_SLACK
        solution = fixed_point(self._update, guess, tolerance, secants)
        if solution is None:
            return None
        # The estimate is the more exact, but only the image has the mass that the budgets leave.
        coefficients, density = self._unpack(solution.estimate)
        image, _ = self._unpack(solution.image)
        coefficients *= self._masses(image) / self._masses(coefficients)
        mass_rate, energy_rate = self.stepper.budgets(self.equation, image)
        state = State(
            time=self.time,
            lapse=self.lapse,
            coefficients=coefficients,
            density=density,
            lost_mass=self.known.lost_mass + self.span * mass_rate,
            lost_energy=self.known.lost_energy + self.span * energy_rate,
        )
        states = [*self.states, state][-MEMORY:]
        return Stepped(states, solution.secants, self.equation.scene)
