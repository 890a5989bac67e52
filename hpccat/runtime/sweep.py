"""Sweeps: every combination of a job's lists, cut into the pieces that array tasks run."""

import hashlib
import logging
import re
import warnings
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from hpccat.errors import InputError, Stopped
from hpccat.files import hdf5
from hpccat.runtime import grid, jobs, map_file, sweep_table
from hpccat.runtime.map_result import MapResult
from hpccat.runtime.map_run import MapJob, merge_shards, run_map
from hpccat.runtime.scheduler import Work, distribute
from hpccat.runtime.settings import SlurmSettings
from hpccat.runtime.stopping import Stop
from hpccat.runtime.world import World

log = logging.getLogger("hpccat")
MAX_TASKS = 100_000


def member_name(job: jobs.Job) -> str:
    """A file name from the swept values, such as q=-6_theory=tep2022. It stays the same if a list grows."""
    words = [
        f"{key}={value:.15g}" if isinstance(value, float) else f"{key}={value}"
        for key, value in sorted(job.swept.items())
    ]
    name = "_".join(words) or {"run": "map", "evolve": "collapse", "simulate": "ensemble"}[job.command]
    safe = re.sub(r"[^\w=.+-]", "-", name, flags=re.ASCII)
    if safe == name and len(name) < 150:
        return name
    return f"{safe[-100:].lstrip('.-')}-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:8]}"


class Member(ABC):
    """One job of a sweep. If `parallel`, all ranks work on each of its pieces; if not, each rank takes its own."""

    parallel = False
    pieces = 1
    slurm = SlurmSettings()

    def __init__(self, job: jobs.Job, folder: Path) -> None:
        self.job, self.name = job, member_name(job)
        self.path = folder / f"{self.name}.h5"

    @abstractmethod
    def is_done(self, piece: int) -> bool:
        """Raises if the piece's file holds something else."""

    @abstractmethod
    def run(self, world: World, piece: int, stop: Stop, force: bool) -> None: ...

    def finish(self, world: World, stop: Stop, force: bool) -> None:  # noqa: B027
        """What is left to do once all the pieces are done."""

    @abstractmethod
    def numbers(self) -> dict[str, float] | None:
        """The member's row of the table, or None if it is not finished."""


class MapMember(Member):
    parallel = True

    def __init__(self, job: jobs.Job, folder: Path) -> None:
        super().__init__(job, folder)
        self.record, self.pieces = MapJob(job).record, job.settings.shards

    def _shard(self, piece: int) -> Path:
        return self.path.with_suffix(f".shard-{piece}-of-{self.pieces}.h5") if self.pieces > 1 else self.path

    def _finished(self, path: Path) -> MapResult | None:
        if not hdf5.holds_job(path, map_file.KIND, self.record, force=False):
            return None
        with warnings.catch_warnings(action="ignore"):  # damaged tiles just leave it unfinished
            result = MapResult(path)
        return result if result.complete else None

    def is_done(self, piece: int) -> bool:
        return bool(self._finished(self._shard(piece)) or (self.pieces > 1 and self._finished(self.path)))

    def run(self, world: World, piece: int, stop: Stop, force: bool) -> None:
        job = world.on_each(lambda: MapJob(self.job))  # made anew, so that its tables go when it ends
        run_map(world, job, self._shard(piece), stop, force, rows=grid.shard_rows(job.Jr.count, piece, self.pieces))

    def finish(self, world: World, stop: Stop, force: bool) -> None:
        shards = [self._shard(piece) for piece in range(self.pieces)]
        if self.pieces > 1 and world.on_master(lambda: all(map(self._finished, shards))):
            merge_shards(world, world.on_each(lambda: MapJob(self.job)), shards, self.path, stop, force)

    def numbers(self) -> dict[str, float] | None:
        if (result := self._finished(self.path)) is None:
            return None
        if not result.meets_tolerance:
            log.warning("%s misses its tolerance: see `hpccat info`", self.path)
        errors = {f"error_{name}": value for name, value in result.error._asdict().items()}
        return result.integrated_rates()._asdict() | errors


def _member_class(command: str) -> Any:
    if command == "evolve":
        from hpccat.runtime.evolution_run import EvolutionMember

        return EvolutionMember
    if command == "simulate":
        from hpccat.runtime.ensemble import EnsembleMember

        return EnsembleMember
    if command != "run":
        raise InputError(f"`hpccat {command}` cannot be swept; run, evolve and simulate can")
    return MapMember


def missing(tasks: list[tuple[Member, int]]) -> list[int]:
    return [task for task, (member, piece) in enumerate(tasks) if not member.is_done(piece)]


def run_tasks(world: World, tasks: list[tuple[Member, int]], stop: Stop, force: bool, only: int | None) -> None:
    """Run the pieces that are missing, or `only` one of them."""

    def choose() -> list[int]:
        if only is None:
            return list(range(len(tasks))) if force else missing(tasks)
        if not 0 <= only < len(tasks):
            raise InputError(f"--task must be between 0 and {len(tasks) - 1}, not {only}")
        return [only] if force or missing([tasks[only]]) else []

    def run_one(index: int, ranks: World) -> None:
        member, piece = tasks[index]
        member.run(ranks, piece, stop, force)

    chosen = world.on_master(choose)
    if tasks[0][0].parallel:
        for index in chosen:
            log.info("task %d of %d: %s", index, len(tasks), tasks[index][0].name)
            run_one(index, world)
    elif chosen:
        distribute(world, chosen, Work(lambda index: run_one(index, World())), stop, "tasks", unit="runs")


class Sweep:
    """All members are checked when this is made. Task K is the K-th piece, counted from 0 through the members."""

    def __init__(self, request: jobs.Request) -> None:
        self.request = request
        self.folder = request.output(request.source.stem if request.source else "sweep")
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file, and a sweep's output is a folder")
        members = request.members()
        size = len(members) * request.values.get("shards", request.values.get("runs", 1))
        if size > MAX_TASKS:
            raise InputError(f"this sweep has {size:,} tasks; the limit is {MAX_TASKS:,}")
        self.members: list[Member] = [_member_class(request.command)(job, self.folder) for job in members]
        for member in self.members:
            member.slurm = request.slurm
        self.tasks = [(member, piece) for member in self.members for piece in range(member.pieces)]

    def gather(self, world: World, stop: Stop, force: bool) -> Path:
        """Merge shards and write the table. Raises `Stopped`, after writing it, if members are missing."""
        for member in self.members:
            member.finish(world, stop, force)

        def write() -> list[str]:
            rows = []
            for member in self.members:
                try:
                    rows.append(sweep_table.Row(member.name, member.job.swept, member.numbers()))
                except InputError as error:
                    log.warning("%s", error)
                    rows.append(sweep_table.Row(member.name, member.job.swept, None))
            sweep_table.write(self.folder, self.request.values | {"command": self.request.command}, rows, force)
            return [row.name for row in rows if row.numbers is None]

        if absent := world.on_master(write):
            names = ", ".join(absent[:10]) + (", ..." if len(absent) > 10 else "")
            world.fail(Stopped(f"{len(absent)} of {len(self.members)} members are missing from the table ({names})"))
        return self.folder / sweep_table.HDF5_NAME
