"""The two stages of a map, on any number of ranks."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpccat.config import identity
from hpccat.errors import InputError, RunError
from hpccat.files import hdf5
from hpccat.files.locks import exclusive
from hpccat.formats import grid, map_file, resonance_file
from hpccat.formats.map_file import MapFile
from hpccat.kinetics.divergence import Terms, divergence
from hpccat.kinetics.schema import CHANGE, COEFFICIENTS, DIVERGENCE, INCLINED, STAGES, TERMS
from hpccat.numerics.arrays import FloatArray
from hpccat.parallel.scheduler import Work, distribute
from hpccat.parallel.stopping import Stop
from hpccat.parallel.world import World
from hpccat.runs import rotating_map
from hpccat.runs.map_job import MapJob
from hpccat.runs.map_writers import opened_by_all, opened_by_master
from hpccat.runs.resonant_map import Resonances

log = logging.getLogger("hpccat")
Region = tuple[slice, slice]
Block = tuple[int, int]  # the first of some neighbouring tiles, and their number


def _of_plane(terms: FloatArray) -> FloatArray:
    return CHANGE.pack(divergence(Terms(**TERMS.unpack(terms))))


def _divergence(gathered: tuple[bool, FloatArray]) -> FloatArray:
    rotates, layers = gathered
    values = np.array(list(map(rotating_map.divergence if rotates else _of_plane, layers)))
    if np.isnan(values).any():
        raise RunError(
            "the flux or dF/dt is not a number at some nodes: "
            "check the first stage with `hpccat info`"
        )
    return values


def _ranks(world: World) -> str:
    return f"{world.size} ranks" if world.size > 1 else "1 rank"


class _Stage(NamedTuple):
    """How to make the values of the stage of this `number`: `compute(gather(file, region))`.

    A worker that has the file open may `gather` by itself, unless that `needs_master`.
    """

    number: int
    gather: Callable[[MapFile, Region], Any]
    compute: Callable[[Any], FloatArray]
    needs_master: bool = False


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

    def prepare(self, job: MapJob, force: bool, rows: range | None = None) -> None:
        """Make the file, unless this job's is there to resume."""
        own = range(job.Jr.count) if rows is None else rows

        def on_master() -> None:
            if not identity.holds_job(self.path, map_file.KIND, job.record, force):
                map_file.create(self.path, job.plan(own))
            with hdf5.reading(self.path) as file:
                store = MapFile(file, self.path)
                if (store.first_row, store.tiling.rows) != (own.start, len(own)):
                    raise InputError(
                        f"{self.path} holds other rows of this map; choose another output, "
                        "or use --force"
                    )

        self.world.on_master(on_master)

    def _survey(self, stages: list[int]) -> tuple[Any, bool]:
        """Which tiles are done, and whether the error has been estimated."""

        def on_master() -> tuple[Any, bool]:
            with hdf5.reading(self.path) as file:
                store = MapFile(file, self.path)
                done, damaged = store.survey(stages)
                for stage in stages:
                    if damaged[stage].any():
                        log.warning(
                            "%s: %d damaged tiles fail their checksum",
                            self.path,
                            damaged[stage].sum(),
                        )
                return done, not np.isnan(store.error).any()

        return self.world.on_master(on_master)

    def _stage(self, stage: _Stage, done: Any) -> None:
        """Compute and write the tiles that are not `done`."""
        if done.all():
            return
        with opened_by_all(self.world, self.path) as store:
            if store:
                self._tiles(stage, done, store, all_write=True)
        if store and not self.world.spans_hosts:
            return
        if store:
            # The caches of a network file system can lose one host's writes beside another's.
            done = self._survey([stage.number])[0][stage.number]
            if done.all():
                return
            log.info("%d tiles that were written through MPI-IO have not arrived", (~done).sum())
        with opened_by_master(self.world, self.path) as own_store:
            self._tiles(stage, done, own_store, all_write=False)

    def _tiles(self, stage: _Stage, done: Any, store: MapFile, all_write: bool) -> None:
        """Share out the missing tiles. Unless `all_write`, only the master has the `store`."""
        label = STAGES[stage.number].name
        writer = "the master writes (serial HDF5)"
        if all_write:
            writer = "all write through MPI-IO (parallel HDF5)"
        resuming = f"; resuming with {done.sum()} tiles done" if done.any() else ""
        log.info("%s: %s, %s%s", label, _ranks(self.world), writer, resuming)
        tiling = self.world.on_master(lambda: store.tiling)

        def gather(block: Block) -> tuple[int, Any]:
            return block[0], stage.gather(store, tiling.region(*block))

        def compute(gathered: tuple[int, Any]) -> tuple[FloatArray, list[int]]:
            first_tile, given = gathered
            values = stage.compute(given)
            return values, map_file.checksums(tiling, first_tile, values)

        def write(block: Block, result: tuple[FloatArray, list[int]]) -> None:
            with hdf5.naming(self.path):
                store.write(stage.number, block[0], *result)

        # Another host's cache may hold an older state of the file, so only the master's is read.
        if all_write and not (stage.needs_master or self.world.spans_hosts):
            work = Work(compute, load=gather, deliver=write)
        elif all_write:
            work = Work(compute, prepare=gather, deliver=write)
        else:
            work = Work(compute, prepare=gather, collect=write)
        missing = np.flatnonzero(~done).tolist()
        blocks = [(tile, 1) for tile in missing]
        if stage.number == DIVERGENCE:  # which costs little but the reading
            blocks = tiling.blocks(missing)
        earlier = int(done.sum()) * len(blocks) // len(missing)
        distribute(self.world, blocks, work, self.stop, label, earlier)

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
            log.info("%s: %s%s", label, _ranks(self.world), resuming)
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
    ) -> None:
        """The first stage, with the estimate of its error.

        If given, `copy` supplies tiles instead of the job, and `donor` is a finished shard.
        """
        done, estimated = self._survey([COEFFICIENTS])
        missing = ~done[COEFFICIENTS]
        if (done[DIVERGENCE] & missing).any() or (estimated and missing.any()):
            self._on_master(lambda store: store.retract(missing))
            estimated = False

        def rows_of_grid(store: MapFile, region: Region) -> Region:
            rows, columns = region
            return slice(store.first_row + rows.start, store.first_row + rows.stop), columns

        stage = _Stage(COEFFICIENTS, rows_of_grid, lambda region: job.compute(*region))
        if copy:
            stage = _Stage(
                COEFFICIENTS,
                gather=lambda _, region: copy(region),
                compute=lambda values: values,
                needs_master=True,
            )
        if not estimated and (resonances := self.world.on_each(lambda: job.resonances)):
            self._resonances(resonances, donor)
        self._stage(stage, done[COEFFICIENTS])
        if not estimated:
            found = self._side_work(job) if job.relaxation.cluster.rotates else {}
            self._on_master(lambda store: job.assess(store, found))

    def _side_work(self, job: MapJob) -> dict[str, Any]:
        """The master gets the results. They take seconds, so nothing stops them."""

        def axes() -> dict[str, FloatArray]:
            with hdf5.reading(self.path) as file:
                return MapFile(file, self.path).axes

        nodes = self.world.on_master(axes)
        parts = self.world.on_each(lambda: job.side_work(nodes))
        found: dict[str, Any] = {}
        work = Work(lambda name: parts[name](), collect=found.__setitem__)
        distribute(self.world, list(parts), work, Stop(), "integrals", unit="parts")
        return found

    def _on_master(self, change: Callable[[MapFile], None]) -> None:
        with opened_by_master(self.world, self.path) as store:
            self.world.on_master(lambda: change(store))

    def divergence(self, checked: bool = False) -> None:
        """The second stage, from the file alone. If `checked`, the first is known to be whole."""
        done, _ = self._survey([DIVERGENCE] if checked else [COEFFICIENTS, DIVERGENCE])
        first = done[COEFFICIENTS]
        if not first.all():
            message = (
                f"{self.path} has the coefficients of only {first.sum()} of {len(first)} tiles"
            )
            self.world.fail(InputError(f"{message}: finish them with the command that started it"))

        def first_stage(store: MapFile, region: Region) -> tuple[bool, FloatArray]:
            return store.schema is INCLINED, store.read(COEFFICIENTS, region)

        self._stage(_Stage(DIVERGENCE, first_stage, _divergence), done[DIVERGENCE])


def run_map(
    world: World,
    job: MapJob,
    path: Path,
    stop: Stop,
    force: bool = False,
    both: bool = True,
    rows: range | None = None,
) -> None:
    """Compute or resume a map, or the shard of it with these `rows`."""
    with MapRun(world, path, stop).locked() as run:
        run.prepare(job, force, rows)
        run.coefficients(job)
        if both:
            run.divergence(checked=True)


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
