"""What a map holds beside its tiles: the integrals over its box, and the estimate of its error."""

from functools import partial
from typing import Any

import numpy as np

from hpccat.formats import grid
from hpccat.formats.map_file import MapFile
from hpccat.kinetics import accuracy
from hpccat.kinetics.divergence import Terms
from hpccat.kinetics.patches import flat_grid
from hpccat.kinetics.schema import COEFFICIENTS, TERMS
from hpccat.numerics.arrays import FloatArray
from hpccat.parts import Listed
from hpccat.runs import rotating_map
from hpccat.runs.map_job import MapJob

# Nodes along Jr and along L at which the error is estimated; with rotation, at every cos I.
_SAMPLES = 24
_ROTATING_SAMPLES = 10


class Assessment:
    """The `work` needs no tile, so the ranks can do its parts among the tiles."""

    def __init__(self, job: MapJob) -> None:
        self._relaxation = relaxation = job.relaxation
        self._refined = relaxation.refined()
        self._rotates = relaxation.cluster.rotates
        count = _ROTATING_SAMPLES if self._rotates else _SAMPLES
        self._rows = grid.spread_over(len(job.rows), count)
        self._columns = grid.spread_over(job.L.count, count)
        Jr, L, *self._third = (axis.nodes for axis in grid.axes_of(job.record))
        self._Jr, self._L = flat_grid(Jr[job.rows.start + self._rows], L[self._columns])

        rough, finer = relaxation.for_integrals(self._refined)
        self.integrator = rough.box_integrator(grid.box_of(job.record), finer)
        self._integrals = Listed(lambda _: self.integrator(), 1)
        if self._rotates:
            self._finer = Listed(self._finer_planes, len(self._rows))
            self._rates = rotating_map.Rates(rough, finer)
            self.work = [self._integrals, self._finer, *self._rates.work]
        else:
            self._finer = Listed(lambda _: self._refined.component_terms(self._Jr, self._L), 1)
            self.work = [self._integrals, self._finer]

    def _finer_planes(self, row: int) -> FloatArray:
        own = slice(row * len(self._columns), (row + 1) * len(self._columns))
        return self._refined.spinning.planes(self._Jr[own], self._L[own], self._third[0])

    def _stored(self, store: MapFile) -> FloatArray:
        """The first stage at the sampled nodes, with the shape (layer, plane, node)."""
        whole = slice(0, store.tiling.columns)
        lines = [store.read(COEFFICIENTS, (slice(row, row + 1), whole)) for row in self._rows]
        return np.concatenate([line[:, :, 0, self._columns] for line in lines], axis=2)

    def _errors_at_rest(self, stored: FloatArray) -> list[Any]:
        (finer,) = self._finer.results()
        compare: Any = accuracy.on_average
        if not self._relaxation.resonates:
            compare = partial(self._relaxation.errors_against, Jr=self._Jr, L=self._L)
        pairs = zip(stored[-len(finer) :], finer, strict=True)
        return [compare(Terms(**TERMS.unpack(layer)), reference) for layer, reference in pairs]

    def _errors_with_rotation(self, stored: FloatArray) -> list[Any]:
        finer = np.concatenate(self._finer.results(), axis=2)
        compare = partial(self._relaxation.inclined_errors, Jr=self._Jr, L=self._L)
        pairs = zip(stored, finer, strict=True)
        return [compare(*map(rotating_map.terms_of, pair)) for pair in pairs]

    def write(self, store: MapFile) -> None:
        """Store it all, once the first stage is whole.

        The error, which comes last, is the largest difference from the finer calculation.
        """
        if "integrals" in store.file:
            store.write_integrals(*self._integrals.results())
        if self._rotates:
            rotating_map.write_projections(store)
            self._rates.write(store)
        estimate = self._errors_with_rotation if self._rotates else self._errors_at_rest
        errors = [np.reshape(layer, (2, -1)) for layer in estimate(self._stored(store))]
        store.write_error(*np.nan_to_num(errors, nan=np.inf).max(axis=(0, 2)).tolist())
