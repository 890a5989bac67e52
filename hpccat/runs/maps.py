"""The two stages of a map, on any number of ranks."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from hpccat.config import identity
from hpccat.errors import InputError, RunError
from hpccat.files import hdf5
from hpccat.files.locks import exclusive
from hpccat.formats import grid, map_file, resonance_file
from hpccat.formats.grid import Region
from hpccat.formats.map_file import MapFile
from hpccat.kinetics.divergence import Terms, divergence
from hpccat.kinetics.schema import CHANGE, COEFFICIENTS, DIVERGENCE, INCLINED, TERMS
from hpccat.kinetics.totals import Sums
from hpccat.numerics.arrays import FloatArray, batches, has_nan
from hpccat.parallel.scheduler import Work, distribute
from hpccat.parallel.stopping import Stop
from hpccat.parallel.world import World
from hpccat.runs import map_draft, rotating_map
from hpccat.runs.assessment import Assessment
from hpccat.runs.map_job import MapJob
from hpccat.runs.map_tiles import Computed, Pass, StageSteps, ranks_of, survey
from hpccat.runs.map_writers import opened_by_master
from hpccat.runs.resonant_map import Resonances
from hpccat.runs.sharing_parts import SharedParts

log = logging.getLogger("hpccat")


def _divergence(rotates: bool, layers: FloatArray) -> FloatArray:
    """The second stage of a block, from its first."""
    if rotates:
        return np.array(list(map(rotating_map.divergence, layers)))
    flat = layers.reshape(*layers.shape[:2], -1)
    out = np.empty((len(flat), len(CHANGE.quantities), flat.shape[2]))
    for terms, change in zip(flat, out, strict=True):
        for part in batches(flat.shape[2]):
            change[:, part] = divergence(Terms(**TERMS.unpack(terms[:, part])))
    return out.reshape(*out.shape[:2], *layers.shape[2:])


def _second_stage(gathered: tuple[bool, FloatArray]) -> Computed:
    values = _divergence(*gathered)
    if has_nan(values):
        raise RunError(
            "the flux or dF/dt is not a number at some nodes: "
            "check the first stage with `hpccat info`"
        )
    return Computed([values])


def _both_stages(job: MapJob, region: Region) -> Computed:
    """The divergence is taken while the tile is at hand. Its note is its `grid_sums`."""
    terms = job.compute(*region)
    change = _divergence(job.relaxation.cluster.rotates, terms)
    if has_nan(change):  # the second stage will say so, once the first is saved
        return Computed([terms])
    return Computed([terms, change], job.grid_sums(region, terms, change))


def _first_stage(
    job: MapJob, copy: Callable[[Region], FloatArray] | None, with_divergence: bool
) -> StageSteps:
    def rows_of_grid(store: MapFile, region: Region) -> Region:
        rows, columns = region
        return slice(store.first_row + rows.start, store.first_row + rows.stop), columns

    if copy:
        return StageSteps(
            COEFFICIENTS,
            gather=lambda _, region: copy(region),
            compute=lambda values: Computed([values]),
            needs_master=True,
        )
    if with_divergence:
        return StageSteps(COEFFICIENTS, rows_of_grid, partial(_both_stages, job))
    return StageSteps(COEFFICIENTS, rows_of_grid, lambda region: Computed([job.compute(*region)]))


@dataclass
class MapRun:
    """Work on one file. Every rank makes the same calls."""

    world: World
    path: Path
    stop: Stop

    @contextmanager
    def locked(self) -> Iterator["MapRun"]:
        with ExitStack() as stack:
            self.world.on_master(lambda: stack.enter_context(exclusive(self.path)))
            yield self

    def prepare(self, job: MapJob, force: bool) -> None:
        """Make the file, unless this job's is there to resume."""
        world = self.world
        if not world.on_master(
            lambda: identity.holds_job(self.path, map_file.KIND, job.record, force)
        ):
            map_draft.create(world, self.path, world.on_master(lambda: job.plan(job.rows)))
            return

        def check_rows() -> None:
            with hdf5.reading(self.path) as file:
                store = MapFile(file, self.path)
                if (store.first_row, store.tiling.rows) != (job.rows.start, len(job.rows)):
                    raise InputError(
                        f"{self.path} holds other rows of this map; choose another output, "
                        "or use --force"
                    )

        world.on_master(check_rows)

    def _resonances(self, resonances: Resonances, donor: Path | None) -> None:
        """Every rank gets the sums that a resonant map's tiles need. A `donor` may have some."""

        def stored(path: Path) -> dict[int, FloatArray]:
            with hdf5.reading(path) as file:
                return resonance_file.Parts(file, resonances.sizes).done()

        results = self.world.on_master(lambda: stored(self.path))
        given = self.world.on_master(lambda: stored(donor) if donor else {})
        missing = [index for index in range(len(resonances.sizes)) if index not in results]
        if missing:
            label = resonance_file.GROUP
            resuming = f"; resuming with {len(results)} parts done" if results else ""
            log.info("%s: %s%s", label, ranks_of(self.world), resuming)
            with opened_by_master(self.world, self.path) as store:

                def compute(index: int) -> FloatArray:
                    return given[index] if index in given else resonances.compute(index)

                def collect(index: int, values: FloatArray) -> None:
                    results[index] = values
                    with hdf5.naming(self.path):
                        resonance_file.Parts(store.file, resonances.sizes).write(index, values)
                    store.flush()

                work = Work(compute, collect=collect)
                distribute(self.world, missing, work, self.stop, label, len(results), "parts")
        whole = self.world.on_master(lambda: results)
        self.world.on_each(lambda: resonances.adopt(whole))

    def coefficients(
        self,
        job: MapJob,
        copy: Callable[[Region], FloatArray] | None = None,
        donor: Path | None = None,
        with_divergence: bool = False,
    ) -> list[Sums]:
        """The first stage, with the integrals and the estimate of the error.

        If given, `copy` supplies tiles instead of the job, and `donor` is a finished shard. Returns
        each tile's `grid_sums` if they are all known, and else nothing.
        """
        world = self.world
        done, estimated = survey(world, self.path, [COEFFICIENTS])
        missing = ~done[COEFFICIENTS]
        if (done[DIVERGENCE] & missing).any() or (estimated and missing.any()):
            self._on_master(lambda store: store.retract(missing))
            estimated = False
        if estimated:
            return []

        if resonances := world.on_each(lambda: job.resonances):
            self._resonances(resonances, donor)
        assessment = world.on_each(lambda: Assessment(job))
        if world.size > 1:  # a rank on its own makes each patch when it first needs it
            work = assessment.integrator.work
            if missing.any() and not copy:
                work = *world.on_each(lambda: job.on_grid).work, *work
            SharedParts(work).finish_on_all(world, "patches")

        beside = SharedParts(assessment.work)
        tiles = Pass(world, self.path, self.stop, _first_stage(job, copy, with_divergence), beside)
        tiles.run(done[COEFFICIENTS])
        beside.finish_on_master(world, "integrals")
        self._on_master(assessment.write)
        sums = [tiles.notes.get(tile) for tile in range(len(missing))]
        return world.on_master(lambda: list(filter(None, sums)) if all(sums) else [])

    def _on_master(self, change: Callable[[MapFile], None]) -> None:
        with opened_by_master(self.world, self.path) as store:
            self.world.on_master(lambda: change(store))

    def divergence(self, checked: bool = False) -> None:
        """The second stage, from the file alone. If `checked`, the first is known to be whole."""
        stages = [DIVERGENCE] if checked else [COEFFICIENTS, DIVERGENCE]
        done, _ = survey(self.world, self.path, stages)
        first = done[COEFFICIENTS]
        if not first.all():
            message = (
                f"{self.path} has the coefficients of only {first.sum()} of {len(first)} tiles"
            )
            self.world.fail(InputError(f"{message}: finish them with the command that started it"))

        def first_stage(store: MapFile, region: Region) -> tuple[bool, FloatArray]:
            return store.schema is INCLINED, store.read(COEFFICIENTS, region)

        stage = StageSteps(DIVERGENCE, first_stage, _second_stage)
        Pass(self.world, self.path, self.stop, stage).run(done[DIVERGENCE])


def run_map(
    world: World,
    job: MapJob,
    path: Path,
    stop: Stop,
    force: bool = False,
    both: bool = True,
    rows: range | None = None,
) -> Sums | None:
    """Compute or resume a map, or the shard of it with these `rows`.

    Returns the sums over the grid, if it came by them on the way.
    """
    job.rows = rows or job.rows
    with MapRun(world, path, stop).locked() as run:
        run.prepare(job, force)
        sums = run.coefficients(job, with_divergence=both)
        # With the sums, every tile has just got both stages. Only other hosts' writes can be lost.
        if both and (not sums or world.spans_hosts):
            run.divergence(checked=True)
    return Sums(*np.sum(sums, axis=0)) if sums else None


def merge_shards(
    world: World, job: MapJob, shards: list[Path], path: Path, stop: Stop, force: bool = False
) -> None:
    """Make the whole map from finished shards, which stay as they are."""

    def copy(region: Region) -> FloatArray:
        blocks = []
        for index, shard in enumerate(shards):
            own = grid.shard_rows(job.Jr.count, index, len(shards))
            low = max(own.start, region[0].start)
            high = min(own.stop, region[0].stop)
            if low < high:
                rows = slice(low - own.start, high - own.start)
                with hdf5.reading(shard) as file:
                    blocks.append(MapFile(file, shard).read(COEFFICIENTS, (rows, region[1])))
        return np.concatenate(blocks, axis=2)

    with MapRun(world, path, stop).locked() as run:
        run.prepare(job, force)
        run.coefficients(job, copy, shards[0])
        run.divergence(checked=True)
