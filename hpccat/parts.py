"""Pieces of work that are done when first needed, unless another rank has supplied them."""

from collections.abc import Callable
from typing import Any, Protocol


class Parts(dict[Any, Any]):
    """The results of `compute`, by its argument. They must depend on nothing else."""

    def __init__(self, compute: Callable[[Any], Any]) -> None:
        super().__init__()
        self.compute = compute

    def __missing__(self, key: Any) -> Any:
        return self.setdefault(key, self.compute(key))


class Divisible(Protocol):
    """A calculation whose `parts` can be done elsewhere, and be handed to it."""

    parts: Parts

    def missing(self) -> list[Any]:
        """The keys of the parts that are needed next. Once they are known, there may be more."""


class Listed:
    """A `Divisible` whose parts are numbered, and are all needed."""

    def __init__(self, compute: Callable[[int], Any], count: int) -> None:
        self.parts = Parts(compute)
        self._count = count

    def missing(self) -> list[int]:
        return [index for index in range(self._count) if index not in self.parts]

    def results(self) -> list[Any]:
        """The results of all the parts, in their order."""
        return [self.parts[index] for index in range(self._count)]
