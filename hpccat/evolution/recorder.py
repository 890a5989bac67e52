"""What an evolution writes down of its steps: the rows of its history, and its snapshots."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hpccat.evolution.diagnostics import Diagnosis, half_mass_radius
from hpccat.evolution.memory import Memory, Row
from hpccat.evolution.setup import Setup
from hpccat.evolution.state import State
from hpccat.evolution.steps import Pace
from hpccat.models import units
from hpccat.models.model import Model
from hpccat.numerics.arrays import FloatArray

_SNAPSHOT_ACTIONS = 80  # along each axis


class Recorder(NamedTuple):
    """`time_unit` is the solver's, and like `relaxation_time` it is in the cluster's units.

    The `snapshot_times` are in the solver's.
    """

    setup: Setup
    cluster: Model
    time_unit: float
    relaxation_time: float
    snapshot_times: list[float] | None

    @property
    def actions(self) -> FloatArray:
        """At which a snapshot holds f."""
        return np.geomspace(self.setup.J_core, self.setup.J_max / 2, _SNAPSHOT_ACTIONS)

    def row(self, seen: Diagnosis, memory: Memory) -> Row:
        state = seen.state
        time = state.time * self.time_unit
        row = seen.measures() | {
            "t": time / self.cluster.unit(units.TIME),
            "t_over_trh": time / self.relaxation_time,
            "mass_error": (seen.mass + state.lost_mass.sum()) / memory.mass - 1,
            "energy_error": (seen.energy + state.lost_energy.sum()) / memory.energy - 1,
        }
        if self.setup.keeps_books:
            row |= seen.life(self.setup, half_mass_radius(row))
        return row

    def snapshot(self, state: State, memory: Memory) -> tuple[State, Row]:
        seen = Diagnosis(self.setup.stepper, state)
        return state, self.row(seen, memory) | seen.snapshot(self.actions)

    def start(self) -> Memory:
        first = self.setup.stepper.start(self.cluster.sphere)
        seen = Diagnosis(self.setup.stepper, first)
        memory = Memory([first], [], [], seen.mass, seen.energy, steps=[first], secants=[])
        memory.rows.append(self.row(seen, memory))
        memory.kept.append((first, memory.rows[0] | seen.snapshot(self.actions)))
        return memory

    def take_step(self, memory: Memory) -> None:
        stepper = self.setup.stepper
        pace = Pace(stepper, self.setup.step)
        memory.states[:], memory.secants[:], scene = pace.step(memory.states, memory.secants)
        if memory.steps:
            memory.steps.append(memory.states[-1])
        memory.rows.append(self.row(Diagnosis(stepper, memory.states[-1], scene), memory))
        for state in memory.due_snapshots(stepper, self.snapshot_times):
            memory.kept.append(self.snapshot(state, memory))

    def table(
        self, rows: list[Row], columns: Mapping[str, tuple[units.Dimension, str]]
    ) -> dict[str, FloatArray]:
        """In the cluster's units."""
        return {
            name: np.array([row[name] for row in rows]) * self.cluster.unit(size)
            for name, (size, _) in columns.items()
        }
