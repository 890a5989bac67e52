"""A map file, for analysis."""

import math
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hpccat import checks
from hpccat.errors import AccuracyWarning, InputError, warn
from hpccat.files import hdf5
from hpccat.kinetics import accuracy, box, totals
from hpccat.kinetics.relaxation import Relaxation
from hpccat.numerics.arrays import FloatArray
from hpccat.runtime import grid
from hpccat.runtime.catalogue import is_code
from hpccat.runtime.map_file import COEFFICIENTS, DIVERGENCE, KIND, STAGES, MapFile
from hpccat.runtime.results import Result

QUANTITIES = tuple(name for stage in STAGES for name in stage if "/" not in name)
_LITTLE_MASS = 0.5  # the paper's own box holds 0.6 or more of each of its clusters
_FINEST = 1e-10  # the smallest tolerance that a job may have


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
            self._stored_integrals = store.integrals
            self.cluster = {name: float(value) for name, value in file["cluster"].attrs.items()}
        self._index = 0 if component is None else component + 1
        self._layers, self._layer = store.layers, "" if component is None else store.layers[component + 1]
        self.damaged_tiles = int(damaged.any(axis=0).sum())
        if self.damaged_tiles:
            message = f"{path}: {self.damaged_tiles} damaged tiles fail their checksum and read NaN; run its job again"
            warn(message, AccuracyWarning)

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
        stride = checks.whole("stride", stride[0], 1, 10**9), checks.whole("stride", stride[1], 1, 10**9)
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

    def relaxation(self) -> Relaxation:
        """The job's own, by the multipole method. If its model was given as FILE.py:NAME, this runs that file."""
        keys = "n_stars", "theory", "mass_ratio", "coulomb_log", "tolerance"
        return Relaxation(self.model(), **{key: self.job[key] for key in keys if key in self.job})

    @cached_property
    def _integrals(self) -> list[box.Integrals]:
        """Of each layer. A map that has none in its file gets them from its model."""
        self._check_finished()
        if self._stored_integrals:
            return self._stored_integrals
        try:
            relaxation = None if is_code(self.job) else self.relaxation()
        except InputError:  # a file that the model needs has gone
            relaxation = None
        if relaxation:
            return relaxation.box_integrals(grid.box_of(self.job), relaxation.refined())
        warn(f"{self.path} has only sums over its grid, of unknown error; run its job with --force", AccuracyWarning)
        unknown = totals.IntegratedRates(*[math.nan] * len(totals.DIMENSIONS))
        return [box.Integrals(self._grid_sums(layer), unknown) for layer in self._layers]

    def integrated_rates(self) -> totals.IntegratedRates:
        """Integrals over the grid's box, which is not the whole cluster. They do not depend on the grid."""
        return self._integrals[self._index].rates

    def integrated_errors(self) -> totals.IntegratedRates:
        """The estimated absolute error of each of the `integrated_rates`."""
        return self._integrals[self._index].errors

    def grid_sums(self) -> totals.IntegratedRates:
        """The same integrals as plain sums over the nodes, as the paper has them. They need not be converged."""
        self._check_finished()
        return self._grid_sums(self._layer)

    def _check_finished(self) -> None:
        if not self._done.all():
            raise InputError(f"{self.path} is not finished, so it has no integrated rates")

    def _grid_sums(self, layer: str) -> totals.IntegratedRates:
        Jr, L = (axis.weights for axis in grid.axes_of(self.job))
        Jr, sums, step = Jr[self._first_row :], np.zeros(totals.SUMS), 1 + 2**18 // len(L)
        with hdf5.reading(self.path) as file:
            for start in range(0, len(self.Jr), step):
                E, F, dFdt = (file[layer + name][start : start + step] for name in ("E", "F", "dFdt"))
                sums += totals.partial_sums(self.L, np.outer(Jr[start : start + len(E)], L), E, F, dFdt)
        return totals.IntegratedRates.from_sums(sums)

    def doubts(self) -> list[str]:
        action = math.sqrt(self.cluster["G"] * self.cluster["mass"] * self.cluster["scale"])
        is_default = np.allclose([self.job["Jr_max"], self.job["L_max"]], [action / 2, action], 1e-12, 0)
        if not (
            is_default
            and self._done.all()
            and (self._stored_integrals or len(self.Jr) == grid.axes_of(self.job)[0].count)
        ):
            return super().doubts()
        rates = self._stored_integrals[0].rates if self._stored_integrals else self._grid_sums("")
        share = rates.mass / self.cluster["mass"]
        if share > _LITTLE_MASS:
            return super().doubts()
        return [
            *super().doubts(),
            f"the default box holds only {share:.0%} of the mass, so its integrated rates are not the cluster's, and "
            "may differ even in sign; box_mass = 0.9 (--box-mass 0.9) chooses a box that holds 90 %",
        ]

    def shortfalls(self) -> list[str]:
        if np.isnan(self.error).any() or self.meets_tolerance:
            return []
        tolerance = self.job["tolerance"]
        if self.job["method"] == "direct":
            cure = "raise n_k and n_avg"
        elif tolerance > _FINEST:
            cure = "a smaller tolerance may help"
        else:
            cure = "the tables are as fine as they get"
        found = f"{self.error.coefficients:.1e} in the coefficients, {self.error.dFdt:.1e} in dF/dt"
        goal = f"{tolerance:g} ({accuracy.RATE_FACTOR * tolerance:g} for dF/dt)"
        return [f"the estimated error of {self.path} ({found}) misses the tolerance of {goal}; {cure}"]

    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = super().summary() | {"progress": self.progress, "damaged_tiles": self.damaged_tiles}
        summary["cluster"] = self.cluster
        if not np.isnan(self.error).any():
            summary |= {"error": self.error._asdict(), "meets_tolerance": self.meets_tolerance}
        if self._done.all():
            Jr, L = grid.axes_of(self.job)
            summary["domain"] = f"{Jr.low:g} < Jr < {Jr.high:g}, {L.low:g} < L < {L.high:g}"
            if len(self.Jr) < Jr.count:
                summary["rows"] = [self._first_row, self._first_row + len(self.Jr) - 1]
            summary["rates"] = self.integrated_rates()._asdict()
            summary["rates_error"] = self.integrated_errors()._asdict()
            summary["grid_sums"] = self.grid_sums()._asdict()
            if len(self._layers) > 1:
                summary["component_rates"] = [layer.rates._asdict() for layer in self._integrals[1:]]
                summary["component_rates_error"] = [layer.errors._asdict() for layer in self._integrals[1:]]
        return summary
