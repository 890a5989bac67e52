"""The two stages of a map, on any number of ranks."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpccat.config import identity
from hpccat.errors import InputError, RunError
from hpccat.files import hdf5
from hpccat.files.atomic import await_visible
from hpccat.files.locks import exclusive
from hpccat.formats import grid, map_file, resonance_file
from hpccat.formats.map_file import MapFile
from hpccat.kinetics.divergence import Terms, divergence
from hpccat.kinetics.schema import CHANGE, COEFFICIENTS, DIVERGENCE, INCLINED, STAGES, TERMS, Schema
from hpccat.numerics.arrays import FloatArray
from hpccat.parallel.scheduler import Work, distribute
from hpccat.parallel.stopping import Stop
from hpccat.parallel.world import World
from hpccat.runs import rotating_map
from hpccat.runs.map_job import MapJob
from hpccat.runs.resonant_map import Resonances

log = logging.getLogger("hpccat")
Region = tuple[slice, slice]


def _of_plane(terms: FloatArray) -> FloatArray:
    return CHANGE.pack(divergence(Terms(**TERMS.unpack(terms))))


def _divergence(loaded: tuple[Schema, FloatArray]) -> FloatArray:
    schema, layers = loaded
    values = np.array(
        list(map(rotating_map.divergence if schema is INCLINED else _of_plane, layers))
    )
    if np.isnan(values).any():
        raise RunError(
            "the flux or dF/dt is not a number at some nodes: "
            "check the first stage with `hpccat info`"
        )
    return values


def _ranks(world: World) -> str:
    return f"{world.size} ranks" if world.size > 1 else "1 rank"


def _open_for_all(world: World, path: Path) -> Any:
    """The file, open on all ranks through MPI-IO; or None if the master has to write it."""
    if world.size == 1 or not h5py.get_config().mpi or os.environ.get("HPCCAT_WRITER") == "master":
        return None
    file = refusal = None
    try:
        file = h5py.File(path, "r+", driver="mpio", comm=world.comm)
        # HDF5 1.14 refuses independent writes where MPI-IO needs syncs, as on NFS. Try one that
        # changes nothing.
        file["error/dFdt"][()] = file["error/dFdt"][()]
    except (OSError, RuntimeError) as error:
        refusal = " ".join(str(error).split())[:120]
    world.wait()
    refusals = [text for text in world.comm.allgather(refusal) if text]
    if not refusals:
        return file
    if file is not None:
        file.close()
    log.info("MPI-IO cannot write here, so the master will: %s", refusals[0])
    return None


@contextmanager
def _opened(world: World, path: Path, try_all: bool) -> Iterator[tuple[MapFile | None, bool]]:
    """The file on the ranks that write it, and whether those are all of them."""
    file = _open_for_all(world, path) if try_all else None
    if file is None:
        with ExitStack() as stack:

            def open_on_master() -> MapFile:
                own, flush = stack.enter_context(hdf5.updating(path))
                return MapFile(own, path, flush)

            yield world.on_each(lambda: open_on_master() if world.is_master else None), False
            world.on_each(stack.close)
        return
    try:
        yield MapFile(file, path), True
    except BaseException as error:
        if error is not world.agreed:
            world.abort(error)  # closing is collective, and the others will not come
        raise
    finally:
        file.close()
    world.wait()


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

    def _stage(
        self,
        stage: int,
        done: Any,
        load: Callable[[MapFile, Region], Any],
        compute: Callable[[Any], FloatArray],
    ) -> None:
        if done.all():
            return
        label = STAGES[stage].name
        self.world.on_each(lambda: await_visible(self.path))
        with ExitStack() as stack:
            target, shared = stack.enter_context(_opened(self.world, self.path, try_all=True))
            writer = (
                "all write through MPI-IO (parallel HDF5)"
                if shared
                else "the master writes (serial HDF5)"
            )
            resuming = f"; resuming with {done.sum()} tiles done" if done.any() else ""
            log.info("%s: %s, %s%s", label, _ranks(self.world), writer, resuming)

            def open_to_read() -> MapFile:
                return MapFile(stack.enter_context(hdf5.open_shared(self.path, "r")), self.path)

            source = self.world.on_each(lambda: target or open_to_read())

            def fetch(block: tuple[int, int]) -> tuple[int, Any]:
                return block[0], load(source, source.tiling.region(*block))

            def with_checksums(fetched: tuple[int, Any]) -> tuple[FloatArray, list[int]]:
                values = compute(fetched[1])
                return values, source.sums(fetched[0], values)

            def write(block: tuple[int, int], result: tuple[FloatArray, list[int]]) -> None:
                with hdf5.naming(self.path):
                    source.write(stage, block[0], *result)

            roles = {"deliver" if shared else "collect": write}
            work = Work(with_checksums, fetch, **roles)
            missing = np.flatnonzero(~done).tolist()
            blocks = [(tile, 1) for tile in missing]
            if stage == DIVERGENCE:  # which costs little but the reading
                blocks = source.tiling.blocks(missing)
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
            with _opened(self.world, self.path, try_all=False) as (store, _):

                def compute(index: int) -> FloatArray:
                    return given[index] if index in given else resonances.compute(index)

                def collect(index: int, values: FloatArray) -> None:
                    assert store
                    results[index] = values
                    with hdf5.naming(self.path):
                        resonance_file.Parts(store.file, resonances.sizes).write(index, values)
                    store.flush()

                work = Work(compute, collect=collect)
                distribute(self.world, missing, work, self.stop, label, len(results), "parts")
        resonances.adopt(self.world.on_master(lambda: results))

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

        def load(store: MapFile, region: Region) -> Any:
            if copy:
                return copy(region)
            rows, columns = region
            return slice(store.first_row + rows.start, store.first_row + rows.stop), columns

        def compute(loaded: Any) -> FloatArray:
            return loaded if copy else job.compute(*loaded)

        if not estimated and (resonances := self.world.on_each(lambda: job.resonances)):
            self._resonances(resonances, donor)
        self._stage(COEFFICIENTS, done[COEFFICIENTS], load, compute)
        if not estimated:
            found = self._side_work(job) if job.relaxation.cluster.rotates else {}
            self._on_master(lambda store: job.assess(store, found))

    def _side_work(self, job: MapJob) -> dict[str, Any]:
        """The master gets the results. They take seconds, so nothing stops them."""

        def axes() -> dict[str, FloatArray]:
            with hdf5.reading(self.path) as file:
                return MapFile(file, self.path).axes

        parts = job.side_work(self.world.on_master(axes))
        found: dict[str, Any] = {}
        work = Work(lambda name: parts[name](), collect=found.__setitem__)
        distribute(self.world, list(parts), work, Stop(), "integrals", unit="parts")
        return found

    def _on_master(self, change: Callable[[MapFile], None]) -> None:
        with _opened(self.world, self.path, try_all=False) as (store, _):
            self.world.on_master(lambda: change(store) if store else None)

    def divergence(self, checked: bool = False) -> None:
        """The second stage, from the file alone. If `checked`, the first is known to be whole."""
        done, _ = self._survey([DIVERGENCE] if checked else [COEFFICIENTS, DIVERGENCE])
        first = done[COEFFICIENTS]
        if not first.all():
            message = (
                f"{self.path} has the coefficients of only {first.sum()} of {len(first)} tiles"
            )
            self.world.fail(InputError(f"{message}: finish them with the command that started it"))
        self._stage(
            DIVERGENCE,
            done[DIVERGENCE],
            lambda store, region: (store.schema, store.read(COEFFICIENTS, region)),
            _divergence,
        )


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
