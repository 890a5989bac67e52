"""The computation of a Balescu-Lenard map, whose response matrices come before all else."""

from pathlib import Path

from hpccat.files import hdf5
from hpccat.formats.maps import dressed
from hpccat.parallel.stopping import Stop
from hpccat.parallel.world import World
from hpccat.resonant.dressed_evaluator import DressedEvaluator
from hpccat.runs.maps.plain import FirstStep
from hpccat.runs.maps.resonant import ResonantRunner
from hpccat.runs.maps.writers import opened_by_master
from hpccat.runs.sharing_parts import SharedParts


class DressedRunner(ResonantRunner):
    """The runner of a resonant map whose ranks first share the cluster's linear response."""

    evaluator: DressedEvaluator

    def _respond(self, world: World, path: Path, stop: Stop, donor: Path | None) -> None:
        """Give every rank the response matrices, and store the fastest mode in the map.

        The matrices take only seconds, so they are not saved. A map that has all its sums over
        resonances does not need them.
        """

        def is_done() -> bool:
            with hdf5.reading(path) as file:
                is_searched = dressed.is_searched(file)
            return is_searched and len(self._sums.stored(path)) == len(self._sums.sizes)

        def search() -> None:
            with hdf5.naming(path):
                dressed.write_mode(store.file, self.evaluator.fastest_mode())
            store.flush()

        self.evaluator.leave_warning_to_caller()  # the file gives it
        if world.on_master(is_done):
            return
        SharedParts(self.evaluator.dressing.responses).finish_on_all(world, "response")
        with opened_by_master(world, path) as store:
            world.on_master(search)

    def first_steps(self) -> list[FirstStep]:
        return [self._respond, *super().first_steps()]
