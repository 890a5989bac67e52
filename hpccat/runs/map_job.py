"""A map's checked job, and what it computes on a tile."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hpccat import limits
from hpccat.config import jobs
from hpccat.config.catalogue import build_model
from hpccat.errors import InputError, RunError
from hpccat.formats import grid, map_file
from hpccat.formats.grid import Region
from hpccat.kinetics.divergence import Terms
from hpccat.kinetics.mixture import Prepared
from hpccat.kinetics.patches import flat_grid
from hpccat.kinetics.relaxation import Relaxation
from hpccat.kinetics.resonating import Settings
from hpccat.kinetics.schema import CHANGE, TERMS
from hpccat.kinetics.totals import Sums
from hpccat.models.stars import Stars
from hpccat.numerics.arrays import FloatArray, has_nan
from hpccat.runs import resonant_map
from hpccat.scattering.theory import theory_named


def _applicable(job: jobs.Job) -> Any:
    """In a sweep over theories, the settings of the resonant one are for it alone."""
    if "theory" not in job.swept or theory_named(job.settings.theory)[1].resonates:
        return job.settings
    return replace(job.settings, **dict.fromkeys(Settings._fields))


class MapJob:
    """A checked job: its relaxation, and `record`, the resolved settings that go into the file."""

    def __init__(self, job: jobs.Job) -> None:
        self.settings = settings = _applicable(job)
        with jobs.blaming(job.source):
            self.model = model = build_model(job.model)
            self.relaxation = Relaxation(
                model,
                settings.n_stars,
                settings.theory,
                settings.method,
                settings.mass_ratio,
                settings.coulomb_log,
                tolerance=settings.tolerance,
                n_k=settings.n_k,
                n_avg=settings.n_avg,
                l_max=settings.l_max,
                dipole=settings.dipole,
                resolution=settings.resolution,
            )
            shape = grid.resolved(settings.grid, model, *limits.MAP_GRIDS)
            record = jobs.identity(replace(settings, grid=shape, theory=self.relaxation.theory))
            resolved = [*Stars._fields, *(Settings._fields if self.relaxation.resonates else ())]
            record |= {name: getattr(self.relaxation, name) for name in resolved}
            record["spacing"] = "logarithmic" if settings.spacing == "log" else settings.spacing
            self.record = model.parameters | grid.with_ranges(record, model, settings.box_mass)
            self.Jr, self.L, *self._third = grid.axes_of(self.record)
            self.rows = range(self.Jr.count)  # those of its file, which for a shard are fewer
            self.components = len(model.sphere.populations)
            map_file.file_size(self.record, self.Jr.count, self.components)
            if settings.shards > self.Jr.count:
                raise InputError(
                    f"shards = {settings.shards} is more than the grid's {self.Jr.count} rows"
                )
            diverges = any(own.df.diverges_on_axis for own in model.sphere.populations)
            if (diverges or model.rotates) and self.L.nodes[0] == 0:
                raise InputError(
                    "this model's dF/dt is infinite at L = 0: raise L_min, or use midpoint spacing"
                )

    def plan(self, rows: range) -> map_file.Plan:
        """Of a file with these rows of the grid."""
        relaxation = self.relaxation
        tile_nodes = self.settings.tile_nodes or grid.tile_nodes(self.record)
        return map_file.Plan(
            job=self.record,
            tiling=grid.Tiling.of(len(rows), self.L.count, tile_nodes),
            components=self.components,
            rows=rows,
            cluster=relaxation.cluster.facts(relaxation.n_stars, relaxation.coulomb_log),
            notes=relaxation.cautions(),
            parts=self.resonances.sizes if self.resonances else [],
        )

    @cached_property
    def resonances(self) -> resonant_map.Resonances | None:
        if not self.relaxation.resonates:
            return None
        return resonant_map.Resonances(self.relaxation, grid.box_of(self.record))

    @cached_property
    def on_grid(self) -> Prepared:
        """The function of rows and columns that gives the planes, or at rest the `layers`."""
        if self._third:
            nodes = self.Jr.nodes, self.L.nodes, self._third[0].nodes
            return self.relaxation.on_inclined_grid(*nodes)
        return self.relaxation.on_grid(self.Jr.nodes, self.L.nodes, self.rows)

    def compute(self, rows: slice, columns: slice) -> FloatArray:
        """The first stage on a block of the grid."""
        Jr = self.Jr.nodes[rows]
        L = self.L.nodes[columns]
        values = self.on_grid(rows, columns)
        if self.relaxation.resonates:
            layers = [Terms(*own) for own in values]
            values = resonant_map.planes(self.relaxation, *flat_grid(Jr, L), layers)
        if has_nan(values):
            row, column = divmod(int(np.argmax(np.isnan(values).any(axis=(0, 1)))), len(L))
            where = f"Jr = {Jr[row]:g}, L = {L[column]:g}"
            raise RunError(f"the coefficients are not numbers at {where}")
        return values.reshape(*values.shape[:2], len(Jr), len(L))

    def grid_sums(self, region: Region, terms: FloatArray, change: FloatArray) -> Sums | None:
        """A tile's share of the sums over the grid, from its two stages; None with rotation."""
        if self._third:
            return None
        rows, columns = region
        area = np.outer(self.Jr.weights[rows], self.L.weights[columns])
        own = TERMS.unpack(terms[0]) | CHANGE.unpack(change[0])
        return Sums.over(self.L.nodes[columns], area, own["E"], own["F"], own["dFdt"])
