"""A map file, for analysis."""

import math
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hpccat import checks, limits
from hpccat.config.catalogue import is_code
from hpccat.errors import AccuracyWarning, InputError, warn
from hpccat.files import hdf5
from hpccat.formats import grid, resonance_file, rotation_file
from hpccat.formats.datasets import facts_of
from hpccat.formats.map_file import KIND, MapFile
from hpccat.kinetics import accuracy, box, schema, totals
from hpccat.kinetics.named import CoulombLogs, HarmonicShares
from hpccat.kinetics.relaxation import Relaxation
from hpccat.kinetics.resonating import Settings
from hpccat.kinetics.schema import COEFFICIENTS, DIVERGENCE, STAGES
from hpccat.kinetics.torques import RotationRates
from hpccat.numerics.arrays import FloatArray, batches
from hpccat.results import resonances
from hpccat.results.result import Result

_LITTLE_MASS = 0.5  # the paper's own box holds 0.6 or more of each of its clusters
_BLOCK = 2**18  # nodes that are read at once
_ROUNDING = 1e-12


class MapResult(Result):
    """The axes `Jr` and `L`, and each dataset as an attribute of shape (Jr, L), read when it is
    first used. A rotating cluster's have the third axis `cosI`.

    Tiles that are not computed yet, or that fail their checksum, read NaN.
    """

    kind = KIND

    def __init__(
        self,
        path: Path,
        component: int | None = None,
        checked: bool = False,
        sums: totals.Sums | None = None,
    ) -> None:
        """If `checked`, the caller has just verified or written every tile.

        It may then have the `sums` over the grid too, which saves reading it again.
        """
        super().__init__(path)
        self._sums = sums
        with hdf5.reading(path) as file:
            store = MapFile(file, path)
            self.Jr = store.axes["Jr"]
            self.L = store.axes["L"]
            self._schema = store.schema
            self.rotates = "cosI" in store.axes
            if self.rotates:
                self.cosI = store.axes["cosI"]
            self.resonates = resonance_file.GROUP in file
            self._before = {}
            if self.resonates:
                self._before[resonance_file.GROUP] = resonance_file.progress(file)
            self._tiling = store.tiling
            self._first_row = store.first_row
            self._done, damaged = store.survey(()) if checked else store.survey()
            self.error = accuracy.ErrorEstimate(*store.error)  # type: ignore[arg-type]
            self._stored_integrals = store.integrals
            self.cluster = facts_of(file)
        self._is_whole = not damaged.any()
        self._index = 0 if component is None else component + 1
        self._layers = store.layers
        self._layer = "" if component is None else store.layers[component + 1]
        self.damaged_tiles = int(damaged.any(axis=0).sum())
        if self.damaged_tiles:
            message = (
                f"{path}: {self.damaged_tiles} damaged tiles fail their checksum and read NaN; "
                "run its job again"
            )
            warn(message, AccuracyWarning)

    @property
    def complete(self) -> bool:
        return bool(self._done.all() and not np.isnan(self.error).any())

    @property
    def progress(self) -> dict[str, float]:
        """The fraction of the tiles that each stage has done."""
        pairs = zip(STAGES, self._done, strict=True)
        return self._before | {stage.name: float(done.mean()) for stage, done in pairs}

    @property
    def meets_tolerance(self) -> bool:
        """Whether the estimated `error` is within what the job asked for."""
        return bool(
            self.error.coefficients <= self._tolerance
            and self.error.dFdt <= accuracy.RATE_FACTOR * self._tolerance
        )

    @property
    def _tolerance(self) -> float:
        return accuracy.RESONANT_GOAL if self.resonates else self.job["tolerance"]

    @cached_property
    def components(self) -> list["MapResult"]:
        """The map of each kind of star; empty for a cluster that has one."""
        return [
            MapResult(self.path, index, self._is_whole) for index in range(len(self._layers) - 1)
        ]

    def read(self, name: str, stride: tuple[int, int] = (1, 1)) -> FloatArray:
        """A dataset at every so many nodes along each axis."""
        known = self._schema.public
        if name not in known:
            raise InputError(f"a map has no {name!r}; it has {', '.join(known)}")
        return self._read(name, stride)

    def _read(self, name: str, stride: tuple[int, int] = (1, 1)) -> FloatArray:
        stride = (
            checks.whole("stride", stride[0], 1, 10**9),
            checks.whole("stride", stride[1], 1, 10**9),
        )
        with hdf5.reading(self.path) as file:
            values = file[self._layer + name][:: stride[0], :: stride[1]]
        is_change = name in self._schema.stages[DIVERGENCE].quantities
        done = self._done[DIVERGENCE if is_change else COEFFICIENTS]
        tiling = self._tiling
        if not done.all():
            rows, columns = np.ogrid[: tiling.rows : stride[0], : tiling.columns : stride[1]]
            tiles = rows // tiling.tile_rows * tiling.across + columns // tiling.tile_columns
            values[~done[tiles]] = np.nan
        return values

    def __getitem__(self, name: str) -> FloatArray:
        return getattr(self, name) if name in self._schema.axes else self.read(name)

    def __getattr__(self, name: str) -> FloatArray:
        if name.startswith("_") or name not in self._schema.public:
            raise AttributeError(f"a map has no attribute {name!r}")
        return self.__dict__.setdefault(name, self.read(name))

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._schema.public]

    def _check_rotates(self) -> None:
        if not self.rotates:
            raise InputError(f"{self.path} is the map of a cluster at rest")

    @cached_property
    def projections(self) -> dict[str, FloatArray]:
        """A rotating cluster's dF/dt over `Jr_L`, `Jr_cosI` and `L_cosI`; the `L_cut` of the
        second; and the factors `delta` and `delta_prime` of its terms at cos I = 0.
        """
        self._check_rotates()
        names = self._schema.stages[COEFFICIENTS].flat
        found = {name.rpartition("/")[2]: self._read(name) for name in names}
        known = np.nan if np.isnan(self.error).any() else 1.0
        with hdf5.reading(self.path) as file:
            for name in rotation_file.SUMMED:
                found[name] = known * file[f"{self._layer}projections/{name}"][:]
            return found | {"L_cut": file["projections/L_cut"][()]}

    @cached_property
    def _rotation(self) -> tuple[RotationRates, ...]:
        self._check_rotates()
        if np.isnan(self.error).any():
            raise InputError(f"{self.path} is not finished, so it has no rates of rotation")
        with hdf5.reading(self.path) as file:
            return rotation_file.read_rates(file)

    def rotation_rates(self) -> RotationRates:
        """A rotating cluster's Lz and rotation curve and their rates, over all its bound orbits."""
        return self._rotation[0]

    def _check_resonates(self) -> None:
        if not self.resonates:
            raise InputError(f'{self.path} is not a map of theory = "resonant"')

    def harmonic(self, l: int, name: str, stride: tuple[int, int] = (1, 1)) -> FloatArray:
        """What one harmonic adds to a dataset of a resonant map."""
        self._check_resonates()
        l = checks.whole("l", l, 0, self.job["l_max"])
        name = checks.choice("name", name, HarmonicShares._fields)
        return self._read(schema.harmonic_dataset(l, name), stride)

    @cached_property
    def harmonics(self) -> HarmonicShares:
        """What all the harmonics of a resonant map add, each with the shape (l, Jr, L)."""
        self._check_resonates()
        every = range(self.job["l_max"] + 1)
        return HarmonicShares._make(
            np.array([self.harmonic(l, name) for l in every]) for name in HarmonicShares._fields
        )

    @cached_property
    def effective_coulomb_log(self) -> CoulombLogs:
        """A resonant map's, for the flux, D_JrJr and D_LL."""
        self._check_resonates()
        names = map(schema.logarithm_dataset, CoulombLogs._fields)
        return CoulombLogs._make(map(self._read, names))

    def relaxation(self) -> Relaxation:
        """The job's own, by the multipole method.

        If its model was given as FILE.py:NAME, this runs that file.
        """
        keys = "n_stars", "theory", "mass_ratio", "coulomb_log", "tolerance", *Settings._fields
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
        warn(
            f"{self.path} has only sums over its grid, of unknown error; run its job with --force",
            AccuracyWarning,
        )
        unknown = totals.IntegratedRates(*[math.nan] * len(totals.IntegratedRates._fields))
        return [box.Integrals(self._grid_sums(layer), unknown) for layer in self._layers]

    def integrated_rates(self) -> totals.IntegratedRates:
        """Integrals over the grid's box, which is not the whole cluster.

        They do not depend on the grid.
        """
        return self._integrals[self._index].rates

    def integrated_errors(self) -> totals.IntegratedRates:
        """The estimated absolute error of each of the `integrated_rates`."""
        return self._integrals[self._index].errors

    def grid_sums(self) -> totals.IntegratedRates:
        """The same integrals as plain sums over the nodes, as the paper has them.

        They need not be converged.
        """
        self._check_finished()
        return self._sums.rates() if self._sums else self._grid_sums(self._layer)

    def _check_finished(self) -> None:
        if not self._done.all():
            raise InputError(f"{self.path} is not finished, so it has no integrated rates")

    def _grid_sums(self, layer: str) -> totals.IntegratedRates:
        dJr, dL, *third = (axis.weights for axis in grid.axes_of(self.job))
        dJr = dJr[self._first_row : self._first_row + len(self.Jr)]
        step = 1 + _BLOCK // math.prod(map(len, [dL, *third]))
        parts = []
        with hdf5.reading(self.path) as file:
            for rows in batches(len(dJr), step):
                E, F, dFdt = (file[layer + name][rows] for name in ("E", "F", "dFdt"))
                if third:
                    E = E[..., 0]
                    F = F @ third[0]
                    dFdt = file[layer + "projections/Jr_L"][rows]
                parts.append(totals.Sums.over(self.L, np.outer(dJr[rows], dL), E, F, dFdt))
        return totals.Sums(*np.sum(parts, axis=0)).rates()

    def doubts(self) -> list[str]:
        action = math.sqrt(self.cluster["G"] * self.cluster["mass"] * self.cluster["scale"])
        corner = [self.job["Jr_max"], self.job["L_max"]]
        is_default = np.allclose(corner, [action / 2, action], _ROUNDING, 0)
        has_all_rows = len(self.Jr) == grid.axes_of(self.job)[0].count
        if not (is_default and self._done.all() and (self._stored_integrals or has_all_rows)):
            return super().doubts()
        rates = self._stored_integrals[0].rates if self._stored_integrals else self._grid_sums("")
        share = rates.mass / self.cluster["mass"]
        if share > _LITTLE_MASS:
            return super().doubts()
        return [
            *super().doubts(),
            f"the default box holds only {share:.0%} of the mass, "
            "so its integrated rates are not the cluster's, and "
            "may differ even in sign; "
            "box_mass = 0.9 (--box-mass 0.9) chooses a box that holds 90 %",
        ]

    def shortfalls(self) -> list[str]:
        if np.isnan(self.error).any() or self.meets_tolerance:
            return []
        tolerance = self._tolerance
        if self.job["method"] == limits.DIRECT:
            cure = "raise n_k and n_avg" + (", or the resolution" if self.resonates else "")
        elif self.resonates:
            cure = "a higher resolution may help"
        elif tolerance > limits.TOLERANCE.low:
            cure = "a smaller tolerance may help"
        else:
            cure = "the tables are as fine as they get"
        found = f"{self.error.coefficients:.1e} in the coefficients, {self.error.dFdt:.1e} in dF/dt"
        goal = f"{tolerance:g} ({accuracy.RATE_FACTOR * tolerance:g} for dF/dt)"
        return [
            f"the estimated error of {self.path} ({found}) misses the tolerance of {goal}; {cure}"
        ]

    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = super().summary() | {
            "progress": self.progress,
            "damaged_tiles": self.damaged_tiles,
        }
        summary["cluster"] = self.cluster
        if not np.isnan(self.error).any():
            summary |= {"error": self.error._asdict(), "meets_tolerance": self.meets_tolerance}
            if self.rotates:
                for key, rates in zip(("rotation", "rotation_error"), self._rotation, strict=True):
                    summary[key] = {name: own.tolist() for name, own in rates._asdict().items()}
                summary["L_cut"] = float(self.projections["L_cut"])
        if self._done.all():
            Jr, L, *_ = grid.axes_of(self.job)
            summary["domain"] = f"{Jr.low:g} < Jr < {Jr.high:g}, {L.low:g} < L < {L.high:g}"
            if len(self.Jr) < Jr.count:
                summary["rows"] = [self._first_row, self._first_row + len(self.Jr) - 1]
            summary["rates"] = self.integrated_rates()._asdict()
            summary["rates_error"] = self.integrated_errors()._asdict()
            summary["grid_sums"] = self.grid_sums()._asdict()
            if self.resonates:
                summary |= resonances.summary(self)
            if len(self._layers) > 1:
                summary["component_rates"] = [
                    layer.rates._asdict() for layer in self._integrals[1:]
                ]
                summary["component_rates_error"] = [
                    layer.errors._asdict() for layer in self._integrals[1:]
                ]
        return summary
