"""What an evolution writes down of its steps: the rows of its history, and its snapshots."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hpccat.evolution import refinement
from hpccat.evolution.diagnostics import SNAPSHOT, Diagnosis, half_mass_radius
from hpccat.evolution.memory import Memory, Row
from hpccat.evolution.process import Scene
from hpccat.evolution.setup import Setup
from hpccat.evolution.state import State
from hpccat.evolution.steps import Pace
from hpccat.models import units
from hpccat.models.model import Model
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.simd import MANTISSA_BITS

_SNAPSHOT_ACTIONS = 80  # along each axis
_F_BITS = 17  # of the mantissa, which is five digits: one more than the solver has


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

    @property
    def radii(self) -> FloatArray:
        """The radii at which a snapshot holds its profiles."""
        return self.setup.stepper.grid.r

    def row(self, seen: Diagnosis, memory: Memory) -> Row:
        state = seen.state
        time = state.time * self.time_unit
        row = seen.measures() | {
            "t": time / self.cluster.unit(units.TIME),
            "t_over_trh": time / self.relaxation_time,
            "mass_error": (seen.mass + state.lost_mass.sum()) / memory.mass - 1,
            "energy_error": (seen.energy + state.lost_energy.sum()) / memory.energy - 1,
        }
        if self.setup.follows_core:
            row["coldest_core"] = refinement.Core.of(seen.centre)
        if self.setup.keeps_books:
            row |= seen.life(self.setup, half_mass_radius(row))
        return row

    def _diagnosis(self, state: State, scene: Scene | None = None) -> Diagnosis:
        return Diagnosis(self.setup.stepper_on(state.coarsening), state, scene)

    def snapshot(self, state: State, memory: Memory) -> tuple[State, Row]:
        seen = self._diagnosis(state)
        return state, self.row(seen, memory) | seen.snapshot(self.radii, self.actions)

    def start(self) -> Memory:
        sphere = self.cluster.sphere
        coarsening = refinement.first_coarsening(self.setup, sphere)
        first = self.setup.stepper_on(coarsening).start(sphere, coarsening)
        seen = self._diagnosis(first)
        memory = Memory([first], [], [], seen.mass, seen.energy, steps=[first], secants=[])
        memory.rows.append(self.row(seen, memory))
        memory.kept.append((first, memory.rows[0] | seen.snapshot(self.radii, self.actions)))
        return memory

    def _follow_core(self, memory: Memory) -> None:
        """Move the latest states to other grids, if the core has outgrown or left the present."""
        if not self.setup.follows_core:
            return
        core = refinement.Core(*memory.rows[-1]["coldest_core"])
        if moved := refinement.following(self.setup, memory.states, core):
            memory.states[:] = moved
            memory.secants.clear()

    def take_step(self, memory: Memory) -> None:
        self._follow_core(memory)
        stepper = self.setup.stepper_on(memory.states[-1].coarsening)
        pace = Pace(stepper, self.setup.step, float(memory.rows[-1]["energy_error"]))
        memory.states[:], memory.secants[:], scene = pace.step(memory.states, memory.secants)
        if memory.steps:
            memory.steps.append(memory.states[-1])
        memory.rows.append(self.row(self._diagnosis(memory.states[-1], scene), memory))
        for state in memory.due_snapshots(stepper, self.snapshot_times):
            memory.kept.append(self.snapshot(state, memory))

    def snapshot_table(self, rows: list[Row]) -> dict[str, FloatArray]:
        """The snapshots in the cluster's units, with f rounded so that it compresses well."""
        table = self.table(rows, SNAPSHOT)
        # Add half of the last bit that is kept, and clear those below it.
        last_kept = 1 << (MANTISSA_BITS + 1 - _F_BITS)
        bits = table["f"].view(np.int64)
        bits += last_kept // 2
        bits &= -last_kept
        return table

    def table(
        self, rows: list[Row], columns: Mapping[str, tuple[units.Dimension, str]]
    ) -> dict[str, FloatArray]:
        """In the cluster's units."""
        return {
            name: np.array([row[name] for row in rows]) * self.cluster.unit(size)
            for name, (size, _) in columns.items()
        }
