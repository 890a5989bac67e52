"""A map file, for analysis."""

import warnings
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hpccat.errors import InputError
from hpccat.files import hdf5
from hpccat.kinetics import accuracy, totals
from hpccat.numerics.arrays import FloatArray
from hpccat.runtime import grid
from hpccat.runtime.map_file import COEFFICIENTS, DIVERGENCE, KIND, STAGES, MapFile
from hpccat.runtime.results import Result

QUANTITIES = tuple(name for stage in STAGES for name in stage if "/" not in name)


class MapResult(Result):
    """The axes `Jr` and `L`, and each dataset as an attribute of shape (Jr, L), read when it is first used.

    Tiles that are not computed yet, or that fail their checksum, read NaN.
    """

    kind = KIND

    def __init__(self, path: Path, component: int | None = None) -> None:
        super().__init__(path)
        with hdf5.reading(path) as file:
            store = MapFile(file, path)
            self.Jr, self.L, self._tiling, self._first_row = store.Jr, store.L, store.tiling, store.first_row
            self._done, damaged = store.survey()
            self.error = accuracy.ErrorEstimate(*store.error)  # type: ignore[arg-type]
        self._layers, self._layer = store.layers, "" if component is None else store.layers[component + 1]
        self.damaged_tiles = int(damaged.any(axis=0).sum())
        if self.damaged_tiles:
            message = f"{path}: {self.damaged_tiles} damaged tiles fail their checksum and read NaN; run its job again"
            warnings.warn(message, RuntimeWarning, stacklevel=3)

    @property
    def complete(self) -> bool:
        return bool(self._done.all() and not np.isnan(self.error).any())

    @property
    def progress(self) -> dict[str, float]:
        """The fraction of the tiles that each stage has done."""
        return {
            "coefficients": float(self._done[COEFFICIENTS].mean()),
            "divergence": float(self._done[DIVERGENCE].mean()),
        }

    @property
    def meets_tolerance(self) -> bool:
        tolerance = self.job["tolerance"]
        return bool(self.error.coefficients <= tolerance and self.error.dFdt <= accuracy.RATE_FACTOR * tolerance)

    @cached_property
    def components(self) -> list["MapResult"]:
        """The map of each kind of star; empty for a cluster that has one."""
        return [MapResult(self.path, index) for index in range(len(self._layers) - 1)]

    def read(self, name: str, stride: tuple[int, int] = (1, 1)) -> FloatArray:
        """A dataset at every so many nodes along each axis."""
        if name not in QUANTITIES:
            raise InputError(f"a map has no {name!r}; it has {', '.join(QUANTITIES)}")
        with hdf5.reading(self.path) as file:
            values = file[self._layer + name][:: stride[0], :: stride[1]]
        done, tiling = self._done[int(name in STAGES[DIVERGENCE])], self._tiling
        if not done.all():
            rows, columns = np.ogrid[: tiling.rows : stride[0], : tiling.columns : stride[1]]
            values[~done[rows // tiling.tile_rows * tiling.across + columns // tiling.tile_columns]] = np.nan
        return values

    def __getitem__(self, name: str) -> FloatArray:
        return getattr(self, name) if name in ("Jr", "L") else self.read(name)

    def __getattr__(self, name: str) -> FloatArray:
        if name not in QUANTITIES:
            raise AttributeError(f"a map has no attribute {name!r}")
        return self.__dict__.setdefault(name, self.read(name))

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *QUANTITIES]

    def integrated_rates(self) -> totals.IntegratedRates:
        """Integrals over the grid's box, which is not the whole cluster."""
        if not self._done.all():
            raise InputError(f"{self.path} is not finished, so it has no integrated rates")
        Jr, L = (axis.weights for axis in grid.axes_of(self.job))
        Jr, sums, step = Jr[self._first_row :], np.zeros(totals.SUMS), 1 + 2**18 // len(L)
        with hdf5.reading(self.path) as file:
            for start in range(0, len(self.Jr), step):
                E, F, dFdt = (file[self._layer + name][start : start + step] for name in ("E", "F", "dFdt"))
                sums += totals.partial_sums(self.L, np.outer(Jr[start : start + len(E)], L), E, F, dFdt)
        return totals.IntegratedRates.from_sums(sums)

    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = super().summary() | {"progress": self.progress, "damaged_tiles": self.damaged_tiles}
        with hdf5.reading(self.path) as file:
            summary["cluster"] = {name: float(value) for name, value in file["cluster"].attrs.items()}
        if not np.isnan(self.error).any():
            summary |= {"error": self.error._asdict(), "meets_tolerance": self.meets_tolerance}
        if self._done.all():
            Jr, L = grid.axes_of(self.job)
            summary["domain"] = f"{Jr.low:g} < Jr < {Jr.high:g}, {L.low:g} < L < {L.high:g}"
            if len(self.Jr) < Jr.count:
                summary["domain"] += f", rows {self._first_row} to {self._first_row + len(self.Jr) - 1} only"
            summary["rates"] = self.integrated_rates()._asdict()
            if self.components:
                summary["component_rates"] = [part.integrated_rates()._asdict() for part in self.components]
        return summary
