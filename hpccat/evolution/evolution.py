"""The public interface to a cluster's evolution."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from hpccat.checks import choice, number, positive
from hpccat.errors import InputError
from hpccat.evolution import snapshot
from hpccat.evolution.diagnostics import HISTORY, SNAPSHOT, Diagnosis
from hpccat.evolution.setup import THEORIES, Setup
from hpccat.evolution.stepper import State
from hpccat.models import units
from hpccat.models.model import NOT_ORBITS, Model, coulomb_logarithm
from hpccat.numerics.arrays import FloatArray, flatten, shaped, warn_marked

_SPARE_RISE = 100.0  # the grids resolve so much more than the rise that they were asked for
_COLLAPSE_EXPONENT = 1.18  # near the collapse, rho_0 goes as the time that is left to minus this power
Row = dict[str, Any]


class Rates(NamedTuple):
    """Rates of change, with the response of the potential. `dbeta_dt` is at the fixed radii `r`."""

    dlnrho0_dt: float
    dlnsigma0_dt: float
    dRc_dt: float
    dRd_dt: float  # of the density radius, which is the paper's core radius
    dlnL_dt: float
    r: FloatArray
    dbeta_dt: FloatArray


class Memory(NamedTuple):
    """All that an evolution needs to go on, with G = M = b = 1: the latest steps, and what was measured so far."""

    states: list[State]
    rows: list[Row]
    kept: list[tuple[State, Row]]  # the snapshots
    mass: float
    energy: float


class Evolution:
    """`cluster` as it relaxes in isolation. Call `advance`, look at it, and go on.

    `density_rise` is where `advance` stops by default; it can be taken a hundred times further. `resolution`
    multiplies the number of cells along each axis, and `step` the time steps. Stops do not alter the steps, so the
    result is the same however the way is divided.
    """

    def __init__(
        self,
        cluster: Model,
        n_stars: float = 1e5,
        theory: str = "full-tensor",
        coulomb_log: float | None = None,
        *,
        density_rise: float = 1e8,
        resolution: float = 1.0,
        step: float = 1.0,
    ) -> None:
        if not isinstance(cluster, Model):
            raise InputError(f"cluster must be a model, such as hpccat.Plummer(), not {cluster!r}")
        self.cluster, self.n_stars = cluster, number("n_stars", n_stars, 1, 1e30)
        self.theory, self.coulomb_log = choice("theory", theory, THEORIES), coulomb_logarithm(self.n_stars, coulomb_log)
        self.density_rise = number("density_rise", density_rise, 1.0001, 1e12)
        self._limit = _SPARE_RISE * max(self.density_rise, 1e4)
        sizes = number("resolution", resolution, 0.5, 4), number("step", step, 0.05, 2)
        self.setup = Setup.of(cluster.sphere, self.theory, *sizes, self._limit)
        self.relaxation_time = cluster.relaxation_time(self.n_stars, self.coulomb_log)
        self.stop_reason: str | None = None
        self._time_unit = cluster.unit(units.TIME) * self.n_stars / (4 * math.pi * self.coulomb_log)
        self._now: State | None = None

    @cached_property
    def memory(self) -> Memory:
        stepper, sphere = self.setup.stepper, self.cluster.sphere
        coefficients = stepper.space.project(sphere)
        first = State(
            0.0,
            0.0,
            coefficients,
            stepper.settle(coefficients, sphere.density(stepper.grid.r)),
            np.zeros(len(coefficients)),
        )
        seen = Diagnosis(stepper, first)
        memory = Memory([first], [], [], seen.mass, seen.energy)
        memory.rows.append(self._row(seen, memory))
        memory.kept.append((first, memory.rows[0] | seen.snapshot(self._actions)))
        return memory

    @property
    def state(self) -> State:
        return self._now or self.memory.states[-1]

    @property
    def time(self) -> float:
        return self.state.time * self._time_unit

    @property
    def _actions(self) -> FloatArray:
        return np.geomspace(self.setup.J_core, self.setup.J_max / 2, 80)

    @property
    def axes(self) -> dict[str, FloatArray]:
        """The radii and actions at which `snapshots` holds its profiles and f."""
        actions = self._actions * self.cluster.unit(units.ACTION)
        return {"r": self.setup.stepper.grid.r * self.cluster.scale, "Jr": actions, "L": actions}

    def _row(self, seen: Diagnosis, memory: Memory) -> Row:
        time = seen.state.time * self._time_unit
        return seen.measures() | {
            "t": time / self.cluster.unit(units.TIME),
            "t_over_trh": time / self.relaxation_time,
            "mass_error": (seen.mass + seen.state.escaped.sum()) / memory.mass - 1,
            "energy_error": seen.energy / memory.energy - 1,
        }

    def _take_step(self) -> None:
        memory = self.memory
        memory.states[:] = self.setup.stepper.step(memory.states)
        seen = Diagnosis(self.setup.stepper, memory.states[-1])
        memory.rows.append(row := self._row(seen, memory))
        last = memory.kept[-1][1]
        waited = row["t_over_trh"] - last["t_over_trh"] > max(1, last["t_over_trh"] / 5)
        if waited or row["central_density"] > 3 * last["central_density"]:
            memory.kept.append((seen.state, row | seen.snapshot(self._actions)))

    def _crossing(self, excess: Callable[[State], float]) -> State:
        """The state, between the last two, at which `excess` reaches zero."""
        states = self.memory.states

        def between(position: float) -> State:
            nodes = np.arange(1.0 - len(states), 1)
            weights = [
                math.prod((position - other) / (own - other) for other in nodes if other != own) for own in nodes
            ]
            columns: Any = zip(*states, strict=True)
            return State._make(sum(w * part for w, part in zip(weights, parts, strict=True)) for parts in columns)

        low, high = -1.0, 0.0
        for _ in range(52):
            low, high = (low, (low + high) / 2) if excess(between((low + high) / 2)) >= 0 else ((low + high) / 2, high)
        return between(high)

    def advance(
        self,
        time: float | None = None,
        density_rise: float | None = None,
        callback: Callable[[Self], Any] | None = None,
    ) -> Self:
        """Go on until `time`, or until the central density has risen by `density_rise`, whichever comes first.

        `callback(self)` is called after each step on the way. `stop_reason` then says which limit was met.
        """
        end = math.inf if time is None else positive("time", time) / self._time_unit
        rise = self.density_rise if density_rise is None else number("density_rise", density_rise, 1, self._limit)
        densest = rise * self.memory.rows[0]["central_density"]
        limits = {
            f"the central density rose by {rise:g}": lambda state: state.density[0] / densest - 1,
            f"the time reached {end * self._time_unit:g}": lambda state: state.time / end - 1,
        }

        def excess(state: State) -> float:
            return max(limit(state) for limit in limits.values())

        if self.state.time > end * (1 + 1e-12):
            raise InputError(f"the cluster is at t = {self.time:g}, and cannot go back to {time:g}")
        if excess(self.state) < 0:
            self._now = self.stop_reason = None
            while excess(self.state) < 0:
                self._take_step()
                if callback and excess(self.state) < 0:
                    callback(self)
            self._now = self._crossing(excess)
        self.stop_reason = max(limits, key=lambda reason: limits[reason](self.state))
        return self

    def _table(self, rows: list[Row], columns: dict[str, tuple[units.Dimension, str]]) -> dict[str, FloatArray]:
        return {
            name: np.array([row[name] for row in rows]) * self.cluster.unit(size) for name, (size, _) in columns.items()
        }

    @property
    def history(self) -> dict[str, FloatArray]:
        """One row for each step so far, the present included."""
        rows = self.memory.rows
        if self._now:
            rows = [*rows[:-1], self._row(Diagnosis(self.setup.stepper, self._now), self.memory)]
        return self._table(rows, HISTORY)

    @property
    def kept(self) -> list[tuple[State, Row]]:
        seen = Diagnosis(self.setup.stepper, self.state)
        earlier = [pair for pair in self.memory.kept if pair[0].time < self.state.time]
        return [*earlier, (self.state, self._row(seen, self.memory) | seen.snapshot(self._actions))]

    @property
    def snapshots(self) -> dict[str, FloatArray]:
        """Profiles and f on `axes`: at the start, whenever much has changed, and at present."""
        return self._table([row for _, row in self.kept], SNAPSHOT)

    @property
    def collapse_time(self) -> float | None:
        """When the central density would be infinite; None until it has risen a thousandfold."""
        states = self.memory.states
        if (
            self.state.density[0] < 999 * self.memory.rows[0]["central_density"]
            or states[-1].density[0] <= states[-2].density[0]
        ):
            return None
        left = states[-1].lapse / ((states[-1].density[0] / states[-2].density[0]) ** (1 / _COLLAPSE_EXPONENT) - 1)
        return float((states[-1].time + left) * self._time_unit)

    def model(self) -> Model:
        """The present cluster, to be mapped or sampled."""
        cluster = self.cluster
        return snapshot.model_of(self.setup.stepper, self.state, cluster.mass, cluster.scale, cluster.G, cluster.units)

    def rate(self, Jr: ArrayLike, L: ArrayLike) -> FloatArray:
        """The present dF/dt, as the solver has it."""
        shape, (Jr, L) = flatten(Jr, L)
        stepper, action = self.setup.stepper, self.cluster.unit(units.ACTION)
        seen = Diagnosis(stepper, self.state)
        changing = stepper.populate(seen.sphere, stepper.rate(self.state)).populations
        rate = (
            2
            * L
            * seen.f(Jr / action, L / action, changing).sum(axis=0)
            * self.cluster.unit(units.DF)
            / self._time_unit
        )
        warn_marked(np.isnan(rate), NOT_ORBITS)
        return shaped(rate, shape)

    def rates(self, initial: bool = False) -> Rates:
        """The present rates of change, or the `initial` ones."""
        stepper, state = self.setup.stepper, self.memory.kept[0][0] if initial else self.state
        change = stepper.rate(state)
        # A central difference over a thousandth of the central relaxation time, with Poisson solved on both sides.
        lapse = (
            1e-3
            * Diagnosis(stepper, state).measures()["central_dispersion"] ** 3
            / (state.density[0] * max(stepper.star_masses))
        )
        sides = []
        for sign in (-1, 1):
            coefficients = state.coefficients + sign * lapse * change
            seen = Diagnosis(
                stepper, state._replace(coefficients=coefficients, density=stepper.settle(coefficients, state.density))
            )
            sides.append(seen.measures() | {"beta": seen.beta})
        slope = {key: (sides[1][key] - sides[0][key]) / (2 * lapse * self._time_unit) for key in sides[0]}
        relative = (
            float(2 * slope[key] / (sides[0][key] + sides[1][key]))
            for key in ("central_density", "central_dispersion", "mean_L")
        )
        density, dispersion, mean_L = relative
        radii = (float(slope[key] * self.cluster.scale) for key in ("core_radius", "density_radius"))
        return Rates(density, dispersion, next(radii), next(radii), mean_L, self.axes["r"], slope["beta"])
