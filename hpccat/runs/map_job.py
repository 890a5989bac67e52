"""A map's checked job: what it computes on a tile, and how its error is estimated."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from hpccat import limits
from hpccat.config import jobs
from hpccat.config.catalogue import build_model
from hpccat.errors import InputError, RunError
from hpccat.formats import grid, map_file
from hpccat.formats.map_file import MapFile
from hpccat.kinetics import accuracy
from hpccat.kinetics.box import Integrals
from hpccat.kinetics.divergence import Terms
from hpccat.kinetics.patches import flat_grid
from hpccat.kinetics.relaxation import Relaxation
from hpccat.kinetics.resonating import Settings
from hpccat.kinetics.schema import COEFFICIENTS, TERMS
from hpccat.models.stars import Stars
from hpccat.numerics.arrays import FloatArray
from hpccat.runs import resonant_map, rotating_map
from hpccat.scattering.theory import theory_named

_SAMPLES = 24  # nodes along each axis at which the error is estimated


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
    def _layers(self) -> Callable[[slice, slice], list[Terms]]:
        return self.relaxation.on_grid(self.Jr.nodes, self.L.nodes)

    def compute(self, rows: slice, columns: slice) -> FloatArray:
        """The first stage on a block of the grid."""
        Jr = self.Jr.nodes[rows]
        L = self.L.nodes[columns]
        if self._third:
            values = self.relaxation.spinning.planes(*flat_grid(Jr, L), self._third[0].nodes)
        elif self.relaxation.resonates:
            layers = self._layers(rows, columns)
            values = resonant_map.planes(self.relaxation, *flat_grid(Jr, L), layers)
        else:
            values = np.array([TERMS.pack(terms) for terms in self._layers(rows, columns)])
        if np.isnan(values).any():
            row, column = divmod(int(np.argmax(np.isnan(values).any(axis=(0, 1)))), len(L))
            where = f"Jr = {Jr[row]:g}, L = {L[column]:g}"
            raise RunError(f"the coefficients are not numbers at {where}")
        return values.reshape(*values.shape[:2], len(Jr), len(L))

    @cached_property
    def _refined(self) -> Relaxation:
        return self.relaxation.refined()

    def _integrals(self) -> list[Integrals]:
        return self.relaxation.box_integrals(grid.box_of(self.record), self._refined)

    def side_work(self, axes: dict[str, FloatArray]) -> dict[str, Callable[[], Any]]:
        """The parts of `assess` that are worth sharing among the ranks, for a file's `axes`."""
        if not self._third:
            return {}
        own = rotating_map.side_work(axes, self.relaxation, self._refined)
        return {"integrals": self._integrals} | own

    def assess(self, store: MapFile, found: dict[str, Any]) -> None:
        """Store the integrals over the box, and the estimate of the error.

        `found` holds the results of the `side_work`.
        """
        if "integrals" in store.file:
            store.write_integrals(found.get("integrals") or self._integrals())
        if self._third:
            store.write_error(*rotating_map.assess(store, self._refined, found))
        else:
            store.write_error(*self._estimate_error(store, self._refined))

    def _estimate_error(self, store: MapFile, refined: Relaxation) -> tuple[float, float]:
        """The largest difference between the stored numbers and a finer calculation, over a lattice
        of nodes.
        """
        rows = grid.spread_over(store.tiling.rows, _SAMPLES)
        columns = grid.spread_over(store.tiling.columns, _SAMPLES)
        whole = slice(0, store.tiling.columns)
        lines = [store.read(COEFFICIENTS, (slice(row, row + 1), whole)) for row in rows]
        Jr = np.repeat(store.axes["Jr"][rows], len(columns))
        L = np.tile(store.axes["L"][columns], len(rows))
        finer = refined.component_terms(Jr, L)
        components = np.concatenate([line[-len(finer) :, :, 0, columns] for line in lines], axis=2)
        compare: Any = accuracy.on_average
        if not self.relaxation.resonates:
            compare = partial(self.relaxation.errors_against, Jr=Jr, L=L)
        errors = [
            np.reshape(compare(Terms(**TERMS.unpack(layer)), reference), (2, -1))
            for layer, reference in zip(components, finer, strict=True)
        ]
        worst = np.nan_to_num(errors, nan=np.inf).max(axis=(0, 2))
        return float(worst[0]), float(worst[1])
