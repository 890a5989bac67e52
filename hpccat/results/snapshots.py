"""A file of `hpccat sample` or `hpccat simulate`, for analysis."""

from pathlib import Path
from typing import Any

import numpy as np

from hpccat import checks
from hpccat.files import foreign_hdf5, hdf5
from hpccat.formats.datasets import facts_of
from hpccat.nbody.snapshot import Snapshot
from hpccat.results.result import Result
from hpccat.snapshots import native

_ENERGY_LIMIT = 1e-2  # a larger change rivals that of relaxation
_HERMITE_ENERGY_LIMIT = 1e-3  # its usual error is a thousand times smaller
_SOFTENED_BINARY = 10  # softening lengths: a smaller binary's force is over 1 % too weak
_HARD = 3  # kT: a softer pair is soon broken up, and heats nothing


class SnapshotResult(Result):
    """The snapshots of a sample or of a simulation.

    `time` and `energy_error` have an entry for each snapshot that is planned; `written` counts the
    intact ones.
    """

    kind = native.KIND

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with hdf5.reading(path) as file:
            self.time = foreign_hdf5.stored(file["time"])
            self.energy_error = foreign_hdf5.stored(file["energy_error"])
            self.cluster = facts_of(file)
            planned = range(len(self.time))
            absent = (index for index in planned if native.fetch(file, path, index) is None)
            self.written = next(absent, len(planned))

    @property
    def complete(self) -> bool:
        return self.written == len(self.time)

    def _binary_warnings(self) -> list[str]:
        """Warn if an all but unsoftened run has made a binary whose hardening is held back."""
        from hpccat.nbody.integration.binaries import hardest_binary  # it loads SciPy

        softening = self.job["softening"]
        last = self.snapshot()
        binary = hardest_binary(last, softening)
        if binary is None or binary.semi_major_axis > _SOFTENED_BINARY * softening:
            return []
        if binary.hardness < _HARD:
            return []
        return [
            f"{self.path}: by t = {last.time:g} a binary of {binary.hardness:.0f} kT has formed, "
            "whose hardening the softening holds back; use less softening, "
            'or engine = "nbody6"'
        ]

    def accuracy_warnings(self) -> list[str]:
        is_hermite = self.job.get("engine") == "hermite"
        messages = self._binary_warnings() if is_hermite and self.written > 1 else []
        worst = np.abs(self.energy_error[: self.written]).max(initial=0)
        if worst >= (_HERMITE_ENERGY_LIMIT if is_hermite else _ENERGY_LIMIT):
            cure = "a smaller aarseth_eta" if is_hermite else "a shorter time_step"
            messages.append(f"{self.path}: the energy changed by {worst:.1e}; use {cure}")
        return messages

    def snapshot(self, index: int = -1) -> Snapshot:
        """One of those that are written, by default the last."""
        index = checks.index(self.path, "snapshots", index, self.written)
        with hdf5.reading(self.path) as file:
            snapshot = native.fetch(file, self.path, index)
        assert snapshot is not None
        return snapshot

    def summary(self) -> dict[str, Any]:
        known = np.abs(self.energy_error[: self.written])
        numbers = {"snapshots": self.written, "energy_error": float(known.max(initial=0))}
        return (
            super().summary() | {"progress": {"snapshots": self.written / len(self.time)}} | numbers
        )
