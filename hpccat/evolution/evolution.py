"""The public interface to a cluster's evolution."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from hpccat.checks import choice, number, positive
from hpccat.errors import AccuracyWarning, InputError, InputWarning, warn
from hpccat.evolution import accuracy, rates, snapshot
from hpccat.evolution.diagnostics import HISTORY, SNAPSHOT, Diagnosis
from hpccat.evolution.energy_space import EnergySpace
from hpccat.evolution.rates import Rates
from hpccat.evolution.setup import ISOTROPIC, THEORIES, Setup
from hpccat.evolution.stepper import State, crossing, interpolated
from hpccat.frozen import Frozen
from hpccat.models import units
from hpccat.models.model import NOT_ORBITS, Model
from hpccat.numerics.arrays import FloatArray, shaped, warn_marked

_SPARE_RISE = 100.0  # the grids resolve so much more than the rise that they were asked for
_COLLAPSE_EXPONENT = 1.18  # near the collapse, rho_0 goes as the time that is left to minus this power
Row = dict[str, Any]


def resolved_rise(density_rise: float) -> float:
    """The rise of the central density that the grids resolve, for a run that is to reach this one."""
    return _SPARE_RISE * max(density_rise, 1e4)


class Memory(NamedTuple):
    """All that an evolution needs to go on, with G = M = b = 1: the latest steps, and what was measured so far."""

    states: list[State]
    rows: list[Row]
    kept: list[tuple[State, Row]]  # the snapshots
    mass: float
    energy: float


class Evolution(Frozen):
    """`cluster` as it relaxes in isolation. Call `advance`, look at it, and go on.

    `density_rise` is where `advance` stops by default; it can be taken a hundred times further. `resolution`
    multiplies the number of cells along each axis, and `step` the time steps. Stops do not alter the steps, so the
    result is the same however the way is divided.
    """

    def __init__(
        self,
        cluster: Model,
        n_stars: float | str | None = None,
        theory: str = "full-tensor",
        coulomb_log: float | None = None,
        *,
        density_rise: float = 1e8,
        resolution: float = 1.0,
        step: float = 1.0,
    ) -> None:
        if not isinstance(cluster, Model):
            raise InputError(f"cluster must be a model, such as hpccat.Plummer(), not {cluster!r}")
        self.cluster, self.theory = cluster, choice("theory", theory, THEORIES)
        self.n_stars, self.coulomb_log = cluster.stars(n_stars, coulomb_log)
        self.density_rise = number("density_rise", density_rise, 1.0001, 1e12)
        self._limit = resolved_rise(self.density_rise)
        setup = Setup.of(cluster.sphere, self.theory, number("step", step, 0.05, 2), self._limit)
        self.setup = replace(setup, resolution=number("resolution", resolution, 0.5, 4))
        self.relaxation_time = cluster.relaxation_time(self.n_stars, self.coulomb_log)
        self._stop_reason: str | None = None
        self._time_unit = cluster.unit(units.TIME) * self.n_stars / (4 * math.pi * self.coulomb_log)
        self._now: State | None = None
        self._told: set[str] = set()
        for caution in cluster.cautions(self.n_stars):
            warn(caution, InputWarning)

    def resumed(self, setup: Setup, memory: Memory, now: State | None, rate_error: float | None) -> Self:
        """This evolution at a checkpoint. `now` is where it stopped, if that was within a step."""
        other = self._with(setup=setup, memory=memory, _now=now)
        return other if rate_error is None else other._with(_rate_error=rate_error)

    @property
    def stop_reason(self) -> str | None:
        """Which limit the last `advance` met."""
        return self._stop_reason

    @cached_property
    def _rate_error(self) -> float:
        return accuracy.first_rate_error(self.cluster.sphere, self.setup, self.memory.kept[0][0])

    @property
    def error(self) -> accuracy.EvolutionError:
        """The estimated error of the first dF/dt, and the largest energy error and negative mass so far."""
        return accuracy.EvolutionError.of(self._rate_error, self.history)

    def notes(self) -> list[str]:
        """The ways in which the cluster that evolves may not be the one that its user meant."""
        notes = self.cluster.cautions(self.n_stars)
        if self.theory == ISOTROPIC and not self.cluster.sphere.isotropic:
            notes.append(accuracy.isotropised(self.cluster.sphere, self.memory.kept[0][0]))
        return notes

    def check(self) -> None:
        """Warn, once for each cause, if the evolution is unresolved or has changed its cluster."""
        known = self.cluster.cautions(self.n_stars)
        found = [(note, note, InputWarning) for note in self.notes() if note not in known]
        for cause, message, category in [*found, *((*pair, AccuracyWarning) for pair in self.error.cautions().items())]:
            if cause not in self._told:
                self._told.add(cause)
                warn(message, category)

    @cached_property
    def memory(self) -> Memory:
        stepper = self.setup.stepper
        first = stepper.start(self.cluster.sphere)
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

    def advance(
        self,
        time: float | None = None,
        density_rise: float | None = None,
        callback: Callable[[Self], Any] | None = None,
    ) -> Self:
        """Go on until `time`, or until the central density has risen by `density_rise`, whichever comes first.

        `callback(self)` is called after each step on the way. `stop_reason` then says which limit was met.
        """
        end = (
            math.inf
            if time is None
            else positive("time", self.cluster.plain("time", time, units.TIME)) / self._time_unit
        )
        rise = self.density_rise if density_rise is None else number("density_rise", density_rise, 1, self._limit)
        densest = rise * self.memory.rows[0]["central_density"]
        limits = {
            f"the central density rose by {rise:g}": lambda state: state.density[0] / densest - 1,
            f"the time reached {end * self._time_unit:g}": lambda state: state.time / end - 1,
        }

        def excess(state: State) -> float:
            return max(limit(state) for limit in limits.values())

        if self.state.time > end * (1 + 1e-12):
            raise InputError(f"the cluster is at t = {self.time:g}, and cannot go back to {end * self._time_unit:g}")
        if excess(self.state) < 0:
            self._now = self._stop_reason = None
            while excess(self.state) < 0:
                self._take_step()
                if callback and excess(self.state) < 0:
                    callback(self)
            self._now = interpolated(self.memory.states, crossing(self.memory.states, excess))
        self._stop_reason = max(limits, key=lambda reason: limits[reason](self.state))
        self.check()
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
        own = cluster.stars(self.n_stars, self.coulomb_log)
        origin = snapshot.Origin(cluster.mass, cluster.scale, cluster.G, cluster.units, own)
        self.check()
        return snapshot.model_of(self.setup.stepper, self.state, origin)

    def rate(self, Jr: ArrayLike, L: ArrayLike) -> FloatArray:
        """The present dF/dt, as the solver has it."""
        shape, (Jr, L) = self.cluster.flat_actions(Jr, L)
        action = self.cluster.unit(units.ACTION)
        f_rate = Diagnosis(self.setup.stepper, self.state).f_rate(Jr / action, L / action)
        rate = 2 * L * f_rate * self.cluster.unit(units.DF) / self._time_unit
        warn_marked(np.isnan(rate), NOT_ORBITS)
        self.check()
        return shaped(rate, shape)

    def rates(self, initial: bool = False) -> Rates:
        """The present rates of change, or the `initial` ones."""
        stepper = self.setup.stepper
        if self.state.time > 0 and not initial:
            found = rates.along(stepper, self.memory.states, self.state.time)
        elif isinstance(stepper.space, EnergySpace):
            found = rates.in_one_dimension(stepper, stepper.space, self.memory.kept[0][0])
        else:
            found = rates.from_map(self.cluster.sphere, self.theory, stepper.grid.r)
        self.check()
        return found.scaled(self.cluster.scale, self._time_unit)
