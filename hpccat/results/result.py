"""What all result files have in common."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpccat.errors import AccuracyWarning, InputWarning, warn
from hpccat.files import hdf5

if TYPE_CHECKING:
    from hpccat.models.model import Model


class Result:
    """`job` holds the resolved settings that made the file."""

    kind: str | None = None

    def __init__(self, path: Path) -> None:
        self.path = path
        with hdf5.reading(path) as file:
            self.job = hdf5.read_header(file, path, self.kind)[1]
            self.version = str(file.attrs["hpccat_version"])
            self.format_version = int(file.attrs["format_version"])
            self._notes: list[str] = json.loads(file.attrs.get("cautions", "[]"))

    @classmethod
    def check(cls, path: Path) -> None:
        """Raise unless `path` is a file of this kind."""
        with hdf5.reading(path) as file:
            hdf5.read_header(file, path, cls.kind)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.path}>"

    @property
    def complete(self) -> bool:
        """Whether the job has finished."""
        return True

    def model(self) -> "Model":
        """The job's cluster. If that was given as FILE.py:NAME, this runs that file."""
        from hpccat.config.catalogue import model_of  # it loads numba, which is slow

        return model_of(self.job)

    def doubts(self) -> list[str]:
        """The ways in which the job may not be what its user meant."""
        return self._notes

    def shortfalls(self) -> list[str]:
        """The ways in which the numbers are less accurate than they should be."""
        return []

    def caution(self) -> None:
        """Warn of the `doubts` and the `shortfalls`. The commands and `load` both do."""
        for messages, category in (
            (self.doubts(), InputWarning),
            (self.shortfalls(), AccuracyWarning),
        ):
            for message in messages:
                warn(message, category)

    def summary(self) -> dict[str, Any]:
        """What `hpccat info --json` prints."""
        versions = {"hpccat_version": self.version, "format_version": self.format_version}
        return {
            "file": str(self.path),
            "kind": self.kind,
            **versions,
            "complete": self.complete,
            "job": self.job,
            "warnings": self.doubts() + self.shortfalls(),
        }
