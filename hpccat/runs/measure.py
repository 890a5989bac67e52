"""Measuring many runs.

Each file is a task, and only one snapshot at a time is in a rank's memory.
"""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpccat.config import identity, jobs
from hpccat.config.catalogue import build_model, is_code
from hpccat.config.groups import ModelSettings
from hpccat.errors import InputError
from hpccat.files.atomic import check_destination
from hpccat.files.toml_text import read_toml
from hpccat.formats import grid, measurement_file
from hpccat.kinetics.schema import AXES
from hpccat.nbody.actions import from_henon_units
from hpccat.nbody.census import Census, shell_edges
from hpccat.nbody.misfits import misfits
from hpccat.numerics.arrays import FloatArray
from hpccat.parallel.scheduler import Work, distribute
from hpccat.parallel.stopping import Stop
from hpccat.parallel.world import World
from hpccat.results.result import Result
from hpccat.snapshots import native, order, reading

MAX_BINS = 10**6
_SINGLE_PRECISION = 1e-6  # of the times in some codes' files
_OWN_TO_A_RUN = ("realisation", "seed", "t_end")  # settings in which one ensemble's runs may differ
_MODEL_KEYS = [entry.name for entry in fields(ModelSettings)]


class Reading(NamedTuple):
    """The rows of some snapshots, and the time and binned F of the first and last of them that
    count for dF/dt.
    """

    rows: list[dict[str, Any]]
    ends: list[tuple[float, FloatArray]]

    def absorb(self, other: "Reading") -> None:
        self.rows.extend(other.rows)
        ends = sorted(self.ends + other.ends, key=lambda end: end[0])
        self.ends[:] = ends[:1] + ends[1:][-1:]


def origin_of(file: Path) -> dict[str, Any]:
    """The job that made a run, if hpccat did."""
    if reading.is_native(file):
        return Result(file).job
    marker = file.with_name("job.toml")
    return read_toml(marker) if marker.is_file() else {}


def with_model_of(request: jobs.Request, origin: dict[str, Any]) -> jobs.Request:
    """A request that names no model takes that of the runs.

    Code is run only if the user names it.
    """
    if set(request.values) & set(_MODEL_KEYS) - {"units"} or not origin:
        return request
    if is_code(origin):
        raise InputError(
            "these runs come from a model in a Python file: name it with --model or in a job file"
        )
    own = {
        key: origin[key]
        for key in _MODEL_KEYS
        if key in origin and (key, origin[key]) != ("units", "henon")
    }
    return replace(request, values=own | request.values)


class MeasureJob:
    def __init__(self, job: jobs.Job) -> None:
        self.settings = job.settings
        with jobs.blaming(job.source):
            self.model = build_model(job.model)
            own = grid.with_ranges(jobs.identity(job.settings), self.model, job.settings.box_mass)
            self.record = self.model.parameters | own
            if job.settings.columns:
                order.from_setting(job.settings.columns)
            axes = grid.axes_of(self.record)
            if axes[0].count * axes[1].count > MAX_BINS or any(
                axis.low == axis.high for axis in axes
            ):
                raise InputError(
                    f"the grid must have between 1 and {MAX_BINS:,} bins, none of them empty"
                )
        self.edges = [np.linspace(axis.low, axis.high, axis.count + 1) for axis in axes]
        self.shells = shell_edges(self.model)

    def read(self, file: Path) -> Reading:
        result = Reading([], [])
        stated = self.settings.snapshot_units
        henon = stated == "henon" or (
            stated == "auto" and origin_of(file).get("units", "henon") == "henon"
        )
        volume = (2 * np.pi) ** 3 * np.diff(self.edges[0])[0] * np.diff(self.edges[1])[0]
        for snapshot in reading.iterate(file, self.settings.columns):
            counts = snapshot.time <= (self.settings.t_last or np.inf) * (1 + _SINGLE_PRECISION)
            with jobs.blaming(file):
                physical = stated == "auto" and snapshot.physical and self.model.units == "physical"
                own = from_henon_units(snapshot, self.model) if henon and not physical else snapshot
                census = Census(own, self.model, self.settings.centre, check=False)
                if not census.stars.bound.any():
                    raise InputError(
                        "no star is bound in the model's potential: "
                        "check snapshot_units and the model"
                    )
            F = census.binned_F(*self.edges)
            row = census.row(self.shells, F, volume) | {"t_file": snapshot.time}
            result.absorb(Reading([row], [(census.snapshot.time, F)] * counts))
        return result


def _key(time: float) -> float:
    """Times are equal if they are so in single precision."""
    return float(f"{time:.6g}")


def _assemble(
    job: MeasureJob, names: list[str], runs: list[Reading]
) -> tuple[dict[str, FloatArray], int]:
    """Arrays over the runs, at the times that all of them have, and the number of snapshots at
    other times.
    """
    by_time = [{_key(row["t_file"]): row for row in run.rows} for run in runs]
    for name, run, rows in zip(names, runs, by_time, strict=True):
        if len(rows) < len(run.rows):
            raise InputError(
                f"{name} has two snapshots of one time; give each run a folder, "
                "and text files a line '# time = ...'"
            )
        if job.settings.t_last and _key(job.settings.t_last) not in rows:
            raise InputError(
                f"{name} has no snapshot at t_last = {job.settings.t_last:g}; "
                f"its last is at {max(rows):g}"
            )
    spans = [tuple(_key(time) for time, _ in run.ends) for run in runs]
    if len(set(spans)) > 1:
        odd = next(index for index, span in enumerate(spans) if span != spans[0])
        raise InputError(
            f"{names[0]} and {names[odd]} cover different times: finish the runs, "
            "or set t_last to one that all reach"
        )
    times = sorted(set.intersection(*map(set, by_time)))
    arrays = {
        key: np.array([[rows[time][key] for time in times] for rows in by_time], dtype=float)
        for key in runs[0].rows[0]
    }
    arrays["F"] = np.array([[F for _, F in run.ends] for run in runs])
    arrays["span"] = np.array([time for time, _ in runs[0].ends])
    return arrays, sum(len(rows) - len(times) for rows in by_time)


def measure(
    world: World, request: jobs.Request, paths: list[Path], output: Path, stop: Stop, force: bool
) -> None:
    def prepare() -> tuple[list[list[Path]], dict[str, Any]]:
        check_destination(output, force)
        found = reading.find_runs(paths)
        if any(output.exists() and output.samefile(file) for run in found for file in run):
            raise InputError(f"{output} is one of the snapshots: choose another output")
        origins = [
            {k: v for k, v in origin_of(run[0]).items() if k not in _OWN_TO_A_RUN} for run in found
        ]
        if any(identity.difference(native.KIND, origin, origins[0]) for origin in origins):
            raise InputError(
                "these runs come from different jobs, and cannot be averaged as one ensemble"
            )
        return found, origins[0]

    files, origin = world.on_master(prepare)
    job = world.on_each(lambda: MeasureJob(with_model_of(request, origin).single()))
    runs = [Reading([], []) for _ in files]
    work = Work(
        lambda task: job.read(task[1]), collect=lambda task, result: runs[task[0]].absorb(result)
    )
    tasks = [(index, file) for index, run in enumerate(files) for file in run]
    distribute(world, tasks, work, stop, "measure", unit="files")

    def finish() -> None:
        names = [str(run[0] if len(run) == 1 else run[0].parent) for run in files]
        arrays, unmatched = _assemble(job, names, runs)
        first = {key: arrays[key][:, 0] for key in runs[0].rows[0]}
        notes = {
            "runs": names,
            "misfits": misfits(job.model, job.shells, first),
            "unmatched_snapshots": unmatched,
            "softening": origin.get("softening", 0.0),
        }
        edges = dict(zip(AXES, job.edges, strict=True))
        contents = measurement_file.Contents(job.record, edges, job.shells, arrays, notes)
        measurement_file.write(output, contents, force)

    world.on_master(finish)
