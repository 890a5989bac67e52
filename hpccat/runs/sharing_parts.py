"""The parts of `Divisible` calculations, as tasks for the ranks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from hpccat.parallel.scheduler import Work, distribute
from hpccat.parallel.stopping import Stop
from hpccat.parallel.world import World
from hpccat.parts import Divisible


class Part(NamedTuple):
    """The part with this `key`, of the calculation with the index `owner`."""

    owner: int
    key: Any


class SharedParts(NamedTuple):
    """Calculations that every rank has made alike."""

    calculations: Sequence[Divisible] = ()

    def missing(self) -> list[Part]:
        numbered = enumerate(self.calculations)
        return [Part(owner, key) for owner, own in numbered for key in own.missing()]

    def compute(self, part: Part) -> Any:
        return self.calculations[part.owner].parts.compute(part.key)

    def adopt(self, part: Part, result: Any) -> None:
        self.calculations[part.owner].parts[part.key] = result

    def _done(self, world: World, parts: list[Part], label: str) -> dict[Part, Any]:
        """The results, on the master. They are quick and are not saved, so nothing stops them."""
        found: dict[Part, Any] = {}
        work = Work(self.compute, collect=found.__setitem__)
        distribute(world, parts, work, Stop(), label, unit="parts")
        return found

    def finish_on_master(self, world: World, label: str) -> None:
        """Do the parts that the master lacks."""
        if parts := world.on_master(self.missing):
            for part, result in self._done(world, parts, label).items():
                self.adopt(part, result)

    def finish_on_all(self, world: World, label: str) -> None:
        """Do all the parts, and give every rank all the results."""
        while parts := world.first(world.on_each(self.missing)):
            for part, result in (world.first(self._done(world, parts, label)) or {}).items():
                self.adopt(part, result)
