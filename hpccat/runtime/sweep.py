"""Sweeps: every combination of a job's lists, cut into the pieces that array tasks run."""

import hashlib
import logging
import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hpccat.errors import InputError, Stopped
from hpccat.files.atomic import await_contents, await_visible, make_folder
from hpccat.runtime import grid, identity, jobs, map_file, sweep_table
from hpccat.runtime.map_result import MapResult
from hpccat.runtime.map_run import MapJob, merge_shards, run_map
from hpccat.runtime.results import Result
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
    units = "henon"

    def __init__(self, job: jobs.Job, folder: Path) -> None:
        self.job, self.name = job, member_name(job)
        self.folder, self.path = folder, folder / f"{self.name}.h5"

    @abstractmethod
    def is_done(self, piece: int) -> bool:
        """Raises if the piece's file holds something else."""

    @abstractmethod
    def run(self, world: World, piece: int, stop: Stop, force: bool) -> None: ...

    def finish(self, world: World, stop: Stop, force: bool) -> None:  # noqa: B027
        """What is left to do once all the pieces are done."""

    @abstractmethod
    def results(self) -> Sequence[Result]:
        """The member's finished files."""

    @abstractmethod
    def numbers(self) -> dict[str, float] | None:
        """The member's row of the table, or None if it is not finished."""


class MapMember(Member):
    parallel = True

    def __init__(self, job: jobs.Job, folder: Path) -> None:
        super().__init__(job, folder)
        self.record, self.pieces = MapJob(job).record, job.settings.shards
        self.units = self.record["units"]

    def _shard(self, piece: int) -> Path:
        return self.path.with_suffix(f".shard-{piece}-of-{self.pieces}.h5") if self.pieces > 1 else self.path

    def _finished(self, path: Path) -> MapResult | None:
        if not identity.holds_job(path, map_file.KIND, self.record, force=False):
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

    def results(self) -> Sequence[MapResult]:
        return [result] if (result := self._finished(self.path)) else []

    def numbers(self) -> dict[str, float] | None:
        if (result := self._finished(self.path)) is None:
            return None
        errors = {f"error_{name}": value for name, value in result.error._asdict().items()}
        spreads = {f"{name}_error": value for name, value in result.integrated_errors()._asdict().items()}
        return result.integrated_rates()._asdict() | errors | spreads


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

    def make_folders() -> None:
        """Before any other rank looks for them, since its node may remember that they were absent."""
        for folder in dict.fromkeys(tasks[index][0].folder for index in chosen):
            make_folder(folder)

    chosen = world.on_master(choose)
    world.on_master(make_folders)
    if tasks[0][0].parallel:
        for index in chosen:
            log.info("task %d of %d: %s", index, len(tasks), tasks[index][0].name)
            run_one(index, world)
    elif chosen:
        distribute(world, chosen, Work(lambda index: run_one(index, World())), stop, "tasks", unit="runs")


class Sweep:
    """All members are checked when this is made. Task K is the K-th piece, counted from 0 through the members."""

    def __init__(self, request: jobs.Request, members: list[jobs.Job]) -> None:
        """It does not look at the disk, so every rank can make one."""
        self.request, self.folder = request, self._folder(request)
        self.members: list[Member] = [_member_class(request.command)(job, self.folder) for job in members]
        for member in self.members:
            member.slurm = request.slurm
        self.tasks = [(member, piece) for member in self.members for piece in range(member.pieces)]

    @staticmethod
    def _folder(request: jobs.Request) -> Path:
        return request.output(request.source.stem if request.source else "sweep")

    @classmethod
    def jobs_of(cls, request: jobs.Request, force: bool) -> list[jobs.Job]:
        """The members' jobs, after a look at the folder. That is for the master alone."""
        folder, members = cls._folder(request), request.members()
        await_visible(folder)
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, and a sweep's output is a folder")
        size = len(members) * request.values.get("shards", request.values.get("runs", 1))
        if size > MAX_TASKS:
            raise InputError(f"this sweep has {size:,} tasks; the limit is {MAX_TASKS:,}")
        _member_class(request.command)
        return [identity.as_started(job, folder / f"{member_name(job)}.h5", force) for job in members]

    def gather(self, world: World, stop: Stop, force: bool) -> Path:
        """Merge shards and write the table. Raises `Stopped`, after writing it, if members are missing."""
        world.on_master(lambda: await_contents(self.folder))
        for member in self.members:
            member.finish(world, stop, force)

        def row_of(member: Member) -> sweep_table.Row:
            try:
                numbers, results = member.numbers(), member.results()
            except InputError as error:
                return sweep_table.Row(member.name, member.job.swept, None, [str(error)])
            notes = [note for result in results for note in result.doubts()]
            shortfalls = [f"{member.name}: {note}" for result in results for note in result.shortfalls()]
            return sweep_table.Row(member.name, member.job.swept, numbers, notes, shortfalls)

        def write() -> list[str]:
            rows = [row_of(member) for member in self.members]
            systems = {member.units for member in self.members}
            job = self.request.values | {"command": self.request.command}
            sweep_table.write(self.folder, job, rows, systems.pop() if len(systems) == 1 else "model", force)
            sweep_table.SweepResult(self.folder / sweep_table.HDF5_NAME).caution()
            return [row.name for row in rows if row.numbers is None]

        if absent := world.on_master(write):
            names = ", ".join(absent[:10]) + (", ..." if len(absent) > 10 else "")
            world.fail(Stopped(f"{len(absent)} of {len(self.members)} members are missing from the table ({names})"))
        return self.folder / sweep_table.HDF5_NAME
