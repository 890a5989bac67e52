"""Implicit steps in time of M dc/dt = -K(c, rho) c and rho = R(c, rho), from `stepper.py`.

The scheme is the backward difference of third order in the step number n. It is applied to time as
well as to c: as the steps shrink geometrically towards the collapse, both stay smooth in n. With

    D y = w_0 (y_n - y_n-1) + w_1 (y_n-1 - y_n-2) + w_2 (y_n-2 - y_n-3)        w = (11, -7, 2) / 6

it reads D c = (D t) dc/dt. Write D y = w_0 (y_n - known(y)) and span = D t / w_0. Then

    (M + span K(c_n, rho_n)) c_n = M known(c)        rho_n = R(c_n, rho_n)
    lost_n = known(lost) + span budget(c_n, rho_n)

The first two steps are of first and second order. A step spans many central relaxation times, so K
must be that of its end. It is found by iteration, from an extrapolation of the latest states,
and with the secants of the latest steps. The matrix is factorised for the K' of the first guess
only, and each iteration corrects the defect of its guess c:

    c <- c + (M + span K')^-1 [M known(c) - (M + span K) c]
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpccat.errors import RunError
from hpccat.evolution.energy_space import EnergySpace
from hpccat.evolution.process import Scene
from hpccat.evolution.space import Earlier
from hpccat.evolution.state import State, combination, next_on_polynomial, next_on_power_laws
from hpccat.evolution.stepper import Stepper
from hpccat.numerics.anderson import Secant, fixed_point
from hpccat.numerics.arrays import FloatArray

MEMORY = 5  # states that a step uses
_BACKWARD = ((1.0,), (3 / 2, -1 / 2), (11 / 6, -7 / 6, 1 / 3))  # w, for each order

_CHANGE = 0.14  # of f or of ln(rho_0) in a step; it gives the time of collapse to 1e-3
_TOLERANCE = 4e-5  # of the iteration's last residual, for that change
_LEAST_TOLERANCE = 1e-6  # which is still above the noise of the orbits
_MASS_WEIGHT = 7  # so a step loses at most 2 % of the first mass, which keeps its energy to 1e-3
# A step gains at most 0.8 % of the initial energy. This keeps it short just after a bounce, when
# the core hardly changes but the binaries heat most strongly.
_ENERGY_WEIGHT = 18
# The central density turns sharply when the heaviest black holes run out. Its change is then small,
# so its second difference has to shorten the steps.
_BEND_WEIGHT = 2.5
_GROWTH = 1.4  # the largest ratio of two steps, which keeps the third order stable
_FACTORS_LAST = 6  # iterations, which most steps do not reach
_RETRIES = 8
_SHORTER = 8  # the factor by which a step is cut if it fails twice
_OVERSHOOT = 3  # a step that changes so many times more than it should is repeated
_LEAST_KEPT = 0.9  # a guess whose enclosed mass falls outwards by more has no proper orbits
_TIDAL_SLACK = 2.5  # of the tolerance, since the drain at a tidal boundary is less exact than that
# The residuals of many steps can add up. So an ageing life loses its slack at this error in energy,
# which is a tenth of the 1e-3 that it must keep to.
_NOTICEABLE_DRIFT = 1e-4
_BY_AGEING = 0.9  # the share of a step's loss of mass that dying stars may take
_SHARPEST_CUT = 0.6  # of a step against the last: with less, the span of the third order vanishes


class _Control(NamedTuple):
    """The settings of the step control that depend on whether the stars age."""

    stretch: float  # multiplies the change in f
    density_stretch: float  # and that in ln(rho_0), once stars have begun to die
    slack: float  # multiplies the tolerance
    first_lapse: float  # of the time in which the core would change so much
    predicted: Callable[[list[State]], State]  # the first guess, from the latest states


# The first step is of first order, so it has to be short where the first rates matter.
_SMOOTH = _Control(
    stretch=1.0, density_stretch=1.0, slack=1.0, first_lapse=1e-3, predicted=next_on_polynomial
)
# These keep a life's mass and radius to about 0.2 %, and its black holes to 1 %. Its core mostly
# follows power laws. The deaths have kinks, across which a high order would extrapolate badly.
_AGEING = _Control(
    stretch=1.5, density_stretch=1.7, slack=3.0, first_lapse=0.15, predicted=next_on_power_laws
)


class Stepped(NamedTuple):
    """The latest states after a step, its secants, and the scene of its last iteration."""

    states: list[State]
    secants: list[Secant]
    scene: Scene


class Pace:
    """Chooses and takes the steps.

    `step` multiplies the change in each, and `energy_error` is that of the run so far.
    """

    def __init__(self, stepper: Stepper, step: float, energy_error: float = 0.0) -> None:
        self.stepper = stepper
        self.change = _CHANGE * step
        self.control = _AGEING if stepper.ageing else _SMOOTH
        iterations_are_cheap = isinstance(stepper.space, EnergySpace)
        if iterations_are_cheap or abs(energy_error) > _NOTICEABLE_DRIFT:
            self.control = self.control._replace(slack=_SMOOTH.slack)

    def change_between(self, before: State, after: State) -> float:
        """The largest of the changes in f, in the central density, the mass and the energy.

        What ageing does to each population is exact, and counts only by the whole mass.
        """
        stepper = self.stepper.at(after.time)
        change = after.coefficients - stepper.carried([before], after.time)[0].coefficients
        scale = stepper.coefficient_scale(after.coefficients)
        in_f = np.abs(stepper.space.local_means(change) / scale).max()
        in_density = abs(math.log(abs(after.density[0] / before.density[0])))
        in_mass = _MASS_WEIGHT * abs(np.sum(after.lost_mass - before.lost_mass))
        # With long steps, a collapse before the first deaths would lose 1e-3 of the energy.
        has_deaths = after.lost_mass[len(stepper.processes) :].any()
        if has_deaths:
            in_density /= self.control.density_stretch
        in_energy = _ENERGY_WEIGHT * self._energy_booked(before, after)
        return float(max(in_f / self.control.stretch, in_density, in_mass, in_energy))

    def _energy_booked(self, before: State, after: State) -> float:
        """By the processes of an ageing cluster, as a share of its initial energy."""
        if before.energies is None:
            return 0.0
        # By the virial theorem, int f E = K + 2 W is three times the energy.
        initial = before.energies.sum() / 3 + before.lost_energy.sum()
        booked = (after.lost_energy - before.lost_energy)[: len(self.stepper.processes)]
        return float(abs(booked.sum() / initial))

    def _loss_rate(self, state: State) -> float:
        """Of the mass. A cluster that overflows its Jacobi radius loses it very quickly."""
        stepper = self.stepper
        if not stepper.has_tides:
            return 0.0
        return float(stepper.budgets(stepper.equation_at(state), state.coefficients)[0].sum())

    def _bend(self, states: list[State]) -> float:
        """The second difference of ln(rho_0) in an ageing cluster, weighted as a step's change."""
        if not self.stepper.ageing or len(states) < 3:
            return 0.0
        first, second, third = (math.log(abs(state.density[0])) for state in states[-3:])
        return _BEND_WEIGHT * abs(third - 2 * second + first)

    def _next_lapse(self, states: list[State]) -> float:
        """Aim at a fixed change, but go only half the way, to keep the sequence of steps smooth."""
        last = states[-1]
        longest = math.inf
        if ageing := self.stepper.ageing:
            longest = ageing.longest_lapse(last.time, _BY_AGEING * self.change / _MASS_WEIGHT)
        if len(states) == 1:
            core_rate = last.density[0] ** 0.5 * max(self.stepper.star_masses)
            fastest = max(core_rate, self._loss_rate(last))
            return min(self.change * self.control.first_lapse / fastest, longest)
        wanted = self.change / max(self.change_between(*states[-2:]), self._bend(states))
        lapse = last.lapse * min(wanted, _GROWTH**2) ** 0.5
        return min(lapse, max(longest, _SHARPEST_CUT * last.lapse))

    def step(self, states: list[State], secants: list[Secant]) -> Stepped:
        """Take one step from the latest states.

        A failed step is repeated, shorter and without the secants, and after that at first order.
        """
        lapse = self._next_lapse(states)
        for attempt in range(_RETRIES):
            stepped = _Step(self, states, lapse).solve(secants)
            if stepped and self.change_between(*stepped.states[-2:]) < _OVERSHOOT * self.change:
                return stepped
            secants = []
            if attempt == 0 and len(states) > 1:
                lapse = min(lapse, _SHARPEST_CUT * states[-1].lapse)
            else:
                states = states[-1:]
                lapse /= _SHORTER
        raise RunError("the time step does not converge; try a smaller step or a higher resolution")


class _Step:
    """The equations of one step. The unknown is c and rho in one vector, over their scales."""

    def __init__(self, pace: Pace, states: list[State], lapse: float) -> None:
        self.pace = pace
        self.states = states
        self.lapse = lapse
        self._earlier: Earlier | None = None
        self.time = states[-1].time + lapse
        self.stepper = stepper = pace.stepper.at(self.time)
        self.carried = stepper.carried(states, self.time)
        last = self.carried[-1]

        # known(y) = y_n-1 - sum_k (w_k / w_0) (y_n-k - y_n-k-1), with the latest state first.
        w = np.array(_BACKWARD[min(len(states), len(_BACKWARD)) - 1])
        ratios = w[1:] / w[0]
        self.weights = np.r_[1, ratios] - np.r_[ratios, 0]
        self.known = combination(self.weights, self.carried[::-1][: len(w)])
        self.span = lapse + ratios @ [state.lapse for state in states[::-1][: len(ratios)]]

        self._iterations = 0
        self._factors: list[FloatArray] = []
        in_f = stepper.coefficient_scale(last.coefficients)
        self.scale = np.r_[in_f.ravel(), stepper.density_scale(last.density)]

    def _pack(self, coefficients: FloatArray, density: FloatArray) -> FloatArray:
        return np.concatenate([coefficients.ravel(), density]) / self.scale

    def _unpack(self, vector: FloatArray) -> tuple[FloatArray, FloatArray]:
        like = self.known.coefficients
        values = vector * self.scale
        return values[: like.size].reshape(like.shape), values[like.size :]

    def _measure(self, residual: FloatArray) -> FloatArray:
        """The residual without the ripples of its splines, which carry next to no mass."""
        coefficients, density = self._unpack(residual)
        return self._pack(self.stepper.space.local_means(coefficients), density)

    def _update(self, guess: FloatArray) -> FloatArray:
        """Solve for c with the K of a guess, then find its density in the guess's potential."""
        stepper = self.stepper
        grid = stepper.grid
        coefficients, density = self._unpack(guess)
        enclosed = grid.integrate(density, abs(density[0]))
        has_mass = np.all(enclosed > _LEAST_KEPT * np.maximum.accumulate(np.abs(enclosed)))
        if not (has_mass and density[0] > 0 and stepper.members(coefficients).mass > 0):
            return np.full(len(guess), np.inf)
        sphere = stepper.populate(grid.sphere(density), coefficients)
        self.equation = stepper.equation(coefficients, sphere, self.time, self._earlier)
        self._earlier = Earlier(self.equation.operator, self.span)

        solved = self._corrected(coefficients)
        return self._pack(solved, stepper.density(solved, sphere))

    def _corrected(self, coefficients: FloatArray) -> FloatArray:
        """The guess for c, corrected by its defect."""
        space = self.stepper.space
        banded = space.banded
        if self._iterations % _FACTORS_LAST == 0:
            self._factorised = self.equation
            matrices = self.equation.matrices(space.mass, self.span)
            self._factors = [banded.factors(matrix) for matrix in matrices]
        self._iterations += 1
        self._guess = coefficients
        defects = banded.apply(space.mass, self.known.coefficients - coefficients)
        defects -= self.span * self.equation.apply(banded, coefficients)
        return coefficients + np.array(list(map(banded.substitute, self._factors, defects)))

    def _budgets(self, image: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The rates of loss of mass and energy in the last iteration: K c + K' (image - c)."""
        mass, energy = self.stepper.budgets(self.equation, self._guess)
        more_mass, more_energy = self.stepper.budgets(self._factorised, image - self._guess)
        return mass + more_mass, energy + more_energy

    def solve(self, secants: list[Secant]) -> Stepped | None:
        control = self.pace.control
        predicted = control.predicted(self.carried)._replace(time=self.time)
        guess = self._pack(predicted.coefficients, predicted.density)
        change = min(self.pace.change_between(self.states[-1], predicted), self.pace.change)
        tolerance = max(control.slack * _TOLERANCE * change / _CHANGE, _LEAST_TOLERANCE)
        if self.stepper.has_tides:
            tolerance *= _TIDAL_SLACK
        with np.errstate(over="ignore", invalid="ignore"):  # a wild guess only fails the step
            solution = fixed_point(self._update, guess, tolerance, secants, self._measure)
        if solution is None:
            return None
        # The estimate is the more exact, but only the image has the mass that the budgets leave.
        coefficients, density = self._unpack(solution.estimate)
        image, _ = self._unpack(solution.image)
        coefficients = self.stepper.with_masses(coefficients, self.stepper.masses(image))
        mass_rate, energy_rate = self._budgets(image)
        latest = self.states[::-1][: len(self.weights)]
        booked = self.stepper.carried(latest, self.time, self.equation.scene.E)
        known = combination(self.weights, booked)
        state = State(
            time=self.time,
            lapse=self.lapse,
            coefficients=coefficients,
            density=density,
            lost_mass=known.lost_mass + self.span * mass_rate,
            lost_energy=known.lost_energy + self.span * energy_rate,
            coarsening=known.coarsening,
        )
        if self.stepper.ageing:
            energies = self.stepper.space.population_energies(coefficients, self.equation.scene.E)
            state = state._replace(energies=energies)
        states = [*self.states, state][-MEMORY:]
        return Stepped(states, solution.secants, self.equation.scene)
