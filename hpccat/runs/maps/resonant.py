"""The computation of a resonant map, whose sums over resonances come before its tiles."""

import logging
import math
from functools import cached_property
from pathlib import Path

import numpy as np

from hpccat.errors import RunError
from hpccat.files import hdf5
from hpccat.formats import grid
from hpccat.formats.maps.resonant import GROUP, Checkpoints
from hpccat.kinetics import accuracy
from hpccat.kinetics.accuracy import ErrorEstimate
from hpccat.kinetics.divergence import FluxTerms
from hpccat.kinetics.integrals.domain_integrals import Box
from hpccat.models import units
from hpccat.numerics.arrays import FloatArray, flat_grid
from hpccat.parallel.scheduler import Work, distribute
from hpccat.parallel.stopping import Stop
from hpccat.parallel.world import World
from hpccat.resonant.evaluator import ResonantEvaluator
from hpccat.runs.maps.last_steps import NodeSample
from hpccat.runs.maps.plain import FirstStep, PlainRunner
from hpccat.runs.maps.tiles import ranks_of
from hpccat.runs.maps.writers import opened_by_master

log = logging.getLogger("hpccat")

_MARGIN = 1e-6  # relative: traced orbits may lie so far outside the box


class ResonanceSums:
    """The sums that all tiles need: the parts of the correction in a box, and of a rougher one."""

    def __init__(self, evaluator: ResonantEvaluator, box: Box) -> None:
        action = evaluator.cluster.unit(units.ACTION)
        low = np.array([box.Jr_min, box.L_min]) / action * (1 - _MARGIN)
        high = np.array([box.Jr_max, box.L_max]) / action * (1 + _MARGIN)
        self._tables = []
        for correction in (evaluator.correction, evaluator.correction.rough):
            lattice = correction.lattice
            Jr, L = np.meshgrid(*map(lattice.spanning, low, high))
            nodes = lattice.needed(Jr.ravel(), L.ravel())
            self._tables.append((correction, nodes, correction.parts(nodes)))
        self._parts = [part for _, _, parts in self._tables for part in parts]
        self.sizes = [math.prod(part.shape) for part in self._parts]

    def compute(self, index: int) -> FloatArray:
        values = self._parts[index].compute()
        if not np.isfinite(values).all():
            raise RunError("the sums over resonances are not numbers for this cluster")
        return values

    def adopt(self, results: dict[int, FloatArray]) -> None:
        """Give the evaluator the results of all the parts."""
        in_order = (results[index] for index in range(len(self._parts)))
        for correction, nodes, parts in self._tables:
            correction.adopt(nodes, parts, [next(in_order) for _ in parts])

    def stored(self, path: Path) -> dict[int, FloatArray]:
        """Return the parts that a map's file holds."""
        with hdf5.reading(path) as file:
            return Checkpoints(file, self.sizes).done()

    def compute_on_all(self, world: World, path: Path, stop: Stop, donor: Path | None) -> None:
        """Give every rank all the sums, and save them in the map. A `donor` file may have some."""
        results = world.on_master(lambda: self.stored(path))
        given = world.on_master(lambda: self.stored(donor) if donor else {})
        missing = [index for index in range(len(self.sizes)) if index not in results]
        if missing:
            resuming = f"; resuming with {len(results)} parts done" if results else ""
            log.info("%s: %s%s", GROUP, ranks_of(world), resuming)
            with opened_by_master(world, path) as store:

                def compute(index: int) -> FloatArray:
                    return given[index] if index in given else self.compute(index)

                def collect(index: int, values: FloatArray) -> None:
                    results[index] = values
                    with hdf5.naming(path):
                        Checkpoints(store.file, self.sizes).write(index, values)
                    store.flush()

                work = Work(compute, collect=collect)
                distribute(world, missing, work, stop, GROUP, len(results), "parts")

        whole = world.on_master(lambda: results)
        world.on_each(lambda: self.adopt(whole))


class ResonantRunner(PlainRunner):
    """The runner of a map that also stores its Coulomb logarithms and each harmonic's share."""

    evaluator: ResonantEvaluator

    @cached_property
    def _sums(self) -> ResonanceSums:
        return ResonanceSums(self.evaluator, grid.box_of(self.job))

    def first_steps(self) -> list[FirstStep]:
        return [self._sums.compute_on_all]

    def checkpoint_sizes(self) -> list[int]:
        return self._sums.sizes

    def first_stage(self, rows: slice, columns: slice) -> FloatArray:
        """Compute the planes in the order of the schema of `ResonantLayout`."""
        terms = super().first_stage(rows, columns)
        Jr, L = flat_grid(self.Jr.nodes[rows], self.L.nodes[columns])
        harmonics = self.evaluator.harmonic_layers(Jr, L).reshape(len(terms), -1, len(Jr))
        logarithms = self.evaluator.logarithm_layers(Jr, L, [FluxTerms(*layer) for layer in terms])
        return np.concatenate([terms, logarithms, harmonics], axis=1)

    def _errors(self, terms: FluxTerms, finer: FluxTerms, sample: NodeSample) -> ErrorEstimate:
        return accuracy.compare_in_the_mean(terms, finer)
