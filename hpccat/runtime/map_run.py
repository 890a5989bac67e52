"""The two stages of a map, on any number of ranks."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpccat.errors import InputError, RunError
from hpccat.files import hdf5
from hpccat.files.atomic import exclusive, reason
from hpccat.kinetics import accuracy
from hpccat.kinetics.divergence import Terms, combine, divergence
from hpccat.kinetics.relaxation import Relaxation
from hpccat.models import units
from hpccat.numerics.arrays import FloatArray
from hpccat.runtime import grid, jobs, map_file
from hpccat.runtime.catalogue import build_model
from hpccat.runtime.map_file import COEFFICIENTS, DIVERGENCE, MapFile
from hpccat.runtime.scheduler import Work, distribute
from hpccat.runtime.stopping import Stop
from hpccat.runtime.world import World

log = logging.getLogger("hpccat")
_SAMPLES = 24  # nodes along each axis at which the error is estimated
Region = tuple[slice, slice]


class MapJob:
    """A checked job: its relaxation, and `record`, the resolved settings that go into the file."""

    def __init__(self, job: jobs.Job) -> None:
        self.settings = s = job.settings
        with jobs.blaming(job.source):
            model = build_model(job.model)
            self.relaxation = Relaxation(
                model,
                s.n_stars,
                s.theory,
                s.method,
                s.mass_ratio,
                s.coulomb_log,
                tolerance=s.tolerance,
                n_k=s.n_k,
                n_avg=s.n_avg,
            )
            record = jobs.identity(s) | {"coulomb_log": self.relaxation.coulomb_log}
            record["spacing"] = "logarithmic" if s.spacing == "log" else s.spacing
            self.record = model.parameters | grid.with_ranges(record, model.unit(units.ACTION))
            self.Jr, self.L = grid.axes_of(self.record)
            self.components = len(model.sphere.populations)
            map_file.file_size(self.Jr.count * self.L.count, self.components)
            if s.shards > self.Jr.count:
                raise InputError(f"shards = {s.shards} is more than the grid's {self.Jr.count} rows")
            if self.L.nodes[0] == 0 and any(0 != p.df.axis_beta > -0.5 for p in model.sphere.populations):
                raise InputError("this model's dF/dt is infinite at L = 0: raise L_min, or use midpoint spacing")

    @cached_property
    def tile_nodes(self) -> int:
        return self.settings.tile_nodes or grid.tile_nodes(self.record)

    def facts(self) -> dict[str, float]:
        return self.relaxation.cluster.facts(self.relaxation.n_stars, self.relaxation.coulomb_log)

    def compute(self, Jr: FloatArray, L: FloatArray) -> FloatArray:
        """The first stage on a block of the grid."""
        parts = self.relaxation.component_terms(np.repeat(Jr, len(L)), np.tile(L, len(Jr)))
        values = np.array(parts if len(parts) == 1 else [combine(parts, self.relaxation.shares), *parts])
        if np.isnan(values).any():
            node = int(np.argmax(np.isnan(values).any(axis=(0, 1))))
            raise RunError(f"the coefficients are not numbers at Jr = {Jr[node // len(L)]:g}, L = {L[node % len(L)]:g}")
        return values.reshape(*values.shape[:2], len(Jr), len(L))

    def estimate_error(self, store: MapFile) -> tuple[float, float]:
        """The largest difference between the stored numbers and a finer calculation, over a lattice of nodes."""
        rows, columns = (np.unique(np.linspace(0, n - 1, _SAMPLES).round().astype(int)) for n in store.tiling[:2])
        stored = np.stack([store.read(COEFFICIENTS, (row, slice(None)))[..., columns] for row in rows], axis=2)
        Jr, L = np.repeat(store.Jr[rows], len(columns)), np.tile(store.L[columns], len(rows))
        finer = self.relaxation.refined().component_terms(Jr, L)
        errors = [
            accuracy.compare(Terms(*layer.reshape(len(layer), -1)), reference, Jr + L)
            for layer, reference in zip(stored[-len(finer) :], finer, strict=True)
        ]
        worst = np.nan_to_num(errors, nan=np.inf).max(axis=(0, 2))
        return float(worst[0]), float(worst[1])


def _divergence(terms: FloatArray) -> FloatArray:
    return np.array([divergence(Terms(*layer)) for layer in terms])


def _uses_mpio(world: World) -> bool:
    return world.size > 1 and h5py.get_config().mpi and os.environ.get("HPCCAT_WRITER") != "master"


@contextmanager
def _opened(world: World, path: Path, shared: bool) -> Iterator[MapFile | None]:
    """The file, open for writing on all ranks if `shared`, else on the master alone."""

    def open_file() -> Any:
        try:
            if shared:
                return h5py.File(path, "r+", driver="mpio", comm=world.comm)
            return hdf5.open_shared(path, "r+") if world.is_master else None
        except OSError as error:
            raise RunError(f"cannot write {path}: {reason(error)}") from None

    file = world.on_each(open_file)
    try:
        yield None if file is None else MapFile(file, path)
    except BaseException as error:
        if shared and error is not world.agreed:
            world.abort(error)  # closing is collective, and the others will not come
        raise
    finally:
        if file is not None:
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
            if not hdf5.holds_job(self.path, map_file.KIND, job.record, force):
                tiling = grid.Tiling.of(len(own), job.L.count, job.tile_nodes)
                map_file.create(self.path, job.record, tiling, job.components, own, job.facts())
            with hdf5.reading(self.path) as file:
                store = MapFile(file, self.path)
                if (store.first_row, store.tiling.rows) != (own.start, len(own)):
                    raise InputError(f"{self.path} holds other rows of this map; choose another output, or use --force")

        self.world.on_master(on_master)

    def _survey(self, stages: list[int]) -> tuple[Any, bool]:
        """Which tiles are done, and whether the error has been estimated."""

        def on_master() -> tuple[Any, bool]:
            with hdf5.reading(self.path) as file:
                store = MapFile(file, self.path)
                done, damaged = store.survey(stages)
                for stage in stages:
                    if damaged[stage].any():
                        log.warning("%s: %d damaged tiles fail their checksum", self.path, damaged[stage].sum())
                return done, not np.isnan(store.error).any()

        return self.world.on_master(on_master)

    def _stage(
        self, stage: int, done: Any, load: Callable[[MapFile, Region], Any], compute: Callable[[Any], FloatArray]
    ) -> None:
        if done.all():
            return
        shared, label = _uses_mpio(self.world), ("coefficients", "divergence")[stage]
        ranks = f"{self.world.size} ranks" if self.world.size > 1 else "1 rank"
        writer = "all write through MPI-IO (parallel HDF5)" if shared else "the master writes (serial HDF5)"
        log.info("%s: %s, %s%s", label, ranks, writer, f"; resuming with {done.sum()} tiles done" if done.any() else "")
        with ExitStack() as stack:
            target = stack.enter_context(_opened(self.world, self.path, shared))
            source = self.world.on_each(
                lambda: target or MapFile(stack.enter_context(hdf5.open_shared(self.path, "r")), self.path)
            )

            def write(block: tuple[int, int], values: FloatArray) -> None:
                try:
                    source.write(stage, block[0], values)
                except OSError as error:
                    raise RunError(f"cannot write {self.path}: {reason(error)}") from None

            roles = {"deliver" if shared else "collect": write}
            work = Work(compute, lambda block: load(source, source.tiling.region(*block)), **roles)
            missing = np.flatnonzero(~done).tolist()
            blocks = source.tiling.blocks(missing) if stage == DIVERGENCE else [(tile, 1) for tile in missing]
            distribute(self.world, blocks, work, self.stop, label, int(done.sum()) * len(blocks) // len(missing))

    def coefficients(self, job: MapJob, copy: Callable[[Region], FloatArray] | None = None) -> None:
        """The first stage, with the estimate of its error. If given, `copy` supplies tiles instead of the job."""
        done, estimated = self._survey([COEFFICIENTS])
        if copy:
            self._stage(COEFFICIENTS, done[COEFFICIENTS], lambda _, region: copy(region), lambda values: values)
        else:
            self._stage(
                COEFFICIENTS,
                done[COEFFICIENTS],
                lambda s, at: (s.Jr[at[0]], s.L[at[1]]),
                lambda axes: job.compute(*axes),
            )
        if not estimated:
            with _opened(self.world, self.path, shared=False) as store:
                self.world.on_master(lambda: store.write_error(*job.estimate_error(store)) if store else None)

    def divergence(self, checked: bool = False) -> None:
        """The second stage, from the file alone. If `checked`, the first is known to be whole."""
        done, _ = self._survey([DIVERGENCE] if checked else [COEFFICIENTS, DIVERGENCE])
        if not (first := done[COEFFICIENTS]).all():
            message = f"{self.path} has the coefficients of only {first.sum()} of {len(first)} tiles"
            self.world.fail(InputError(f"{message}: finish them with the command that started it"))
        self._stage(DIVERGENCE, done[DIVERGENCE], lambda store, region: store.read(COEFFICIENTS, region), _divergence)


def run_map(
    world: World, job: MapJob, path: Path, stop: Stop, force: bool = False, both: bool = True, rows: range | None = None
) -> None:
    """Compute or resume a map, or the shard of it with these `rows`."""
    with MapRun(world, path, stop).locked() as run:
        run.prepare(job, force, rows)
        run.coefficients(job)
        if both:
            run.divergence(checked=True)


def merge_shards(world: World, job: MapJob, shards: list[Path], path: Path, stop: Stop, force: bool = False) -> None:
    """Make the whole map from finished shards, which stay as they are."""

    def copy(region: Region) -> FloatArray:
        blocks = []
        for index, shard in enumerate(shards):
            own = grid.shard_rows(job.Jr.count, index, len(shards))
            low, high = max(own.start, region[0].start), min(own.stop, region[0].stop)
            if low < high:
                with hdf5.reading(shard) as file:
                    blocks.append(
                        MapFile(file, shard).read(COEFFICIENTS, (slice(low - own.start, high - own.start), region[1]))
                    )
        return np.concatenate(blocks, axis=2)

    with MapRun(world, path, stop).locked() as run:
        run.prepare(job, force)
        run.coefficients(job, copy)
        run.divergence(checked=True)
