"""Ensembles of independent simulations, one for each rank or array task."""

import math
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from hpccat.errors import InputError, Stopped
from hpccat.files import hdf5
from hpccat.files.atomic import await_contents, replacing
from hpccat.files.locks import exclusive
from hpccat.files.toml_text import read_toml, write_toml
from hpccat.nbody.sampling import sample
from hpccat.nbody.snapshot import Snapshot
from hpccat.runtime import identity, jobs, nbody6, sbatch
from hpccat.runtime.catalogue import build_model
from hpccat.runtime.progress import Progress
from hpccat.runtime.settings import SlurmSettings
from hpccat.runtime.snapshot_file import SnapshotResult
from hpccat.runtime.stopping import Stop
from hpccat.runtime.sweep import Member
from hpccat.runtime.world import World
from hpccat.snapshots import columns, native

_MAX_STEPS = 10**9  # of one run: weeks, even for a thousand stars
_PATIENCE = 30.0  # seconds by which --max-time may be passed, to reach the first snapshot
_MAX_BYTES = 10**12


class EnsembleMember(Member):
    """Realisation K depends on the seed and on K alone, so an ensemble can be enlarged later."""

    def __init__(self, job: jobs.Job, folder: Path, slurm: SlurmSettings | None = None) -> None:
        """In a sweep the runs go into a folder of their own. Given `slurm`, they go into `folder` itself."""
        super().__init__(job, folder)
        self.settings = s = job.settings
        self.folder, self.pieces, self.slurm = folder if slurm else folder / self.name, s.runs, slurm or SlurmSettings()
        self.embedded = s.engine == "rebound"
        with jobs.blaming(job.source):
            self.model = build_model(job.model).in_henon_units()
            self.intervals = round(s.t_end / s.interval)
            if not math.isclose(self.intervals * s.interval, s.t_end, rel_tol=1e-9):
                raise InputError(f"t_end = {s.t_end:g} must be a whole number of intervals of {s.interval:g}")
            if not self.embedded:
                nbody6.check_interval(s.interval)
                sbatch.options_of(self.slurm)
            if 48 * s.n_stars * self.intervals > _MAX_BYTES:
                raise InputError(
                    f"each run would write more than the limit of {_MAX_BYTES / 1e9:,.0f} GB: lengthen the interval"
                )
        if self.embedded and not find_spec("rebound"):
            raise InputError(
                "the embedded engine is REBOUND: install hpccat with its 'nbody' extra, or use --engine nbody6"
            )
        self.steps = math.ceil(s.interval / (s.time_step or s.softening / 2) - 1e-9)
        if self.embedded and self.steps * self.intervals > _MAX_STEPS:
            raise InputError(
                f"each run would take {self.steps * self.intervals:.1e} steps, and the limit is {_MAX_STEPS:.0e}: "
                "raise time_step, which by default is half the softening"
            )
        self.record = self.model.parameters | jobs.identity(s) | {"time_step": s.interval / self.steps}
        for unused in ("input_style",) if self.embedded else ("softening", "time_step"):
            del self.record[unused]

    def _path(self, piece: int) -> Path:
        return self.folder / (f"run{piece:04d}.h5" if self.embedded else f"run{piece:04d}/job.toml")

    def _stars(self, piece: int) -> Snapshot:
        stars = sample(self.model, self.settings.n_stars, np.random.SeedSequence([self.settings.seed, piece]))
        return replace(stars, velocity=stars.velocity - stars.mass @ stars.velocity)

    def _stored(self, piece: int, force: bool = False) -> SnapshotResult | None:
        ours = identity.holds_job(self._path(piece), native.KIND, self.record | {"realisation": piece}, force)
        return SnapshotResult(self._path(piece)) if ours else None

    def is_done(self, piece: int) -> bool:
        if self.embedded:
            return bool((stored := self._stored(piece)) and stored.complete)
        path = self._path(piece)
        if path.exists() and (change := identity.difference(native.KIND, read_toml(path), self.record)):
            raise InputError(f"{path.parent} holds another job ({change}); {identity.CURE}")
        return path.exists()

    def run(self, world: World, piece: int, stop: Stop, force: bool) -> None:
        with exclusive(self._path(piece)):
            self._integrate(piece, stop, force) if self.embedded else self._prepare(piece)

    def _prepare(self, piece: int) -> None:
        folder = self._path(piece).parent
        if any(folder.glob("conf.3*")):
            raise InputError(f"{folder} holds the output of a simulation: move it away first")
        columns.write(folder / "dat.10", self._stars(piece), overwrite=True)
        with replacing(folder / "input") as draft:
            draft.write_text(nbody6.input_file(self.settings, piece + 1))
        write_toml(self._path(piece), self.record, overwrite=True)

    def _integrate(self, piece: int, stop: Stop, force: bool) -> None:
        """Leapfrog with direct summation. Its whole state is the last snapshot, so a resumed run is bit-identical."""
        import rebound

        path, s = self._path(piece), self.settings
        if (stored := self._stored(piece, force)) is None or stored.written == 0:
            times, job = s.interval * np.arange(self.intervals + 1), self.record | {"realisation": piece}
            native.create(
                path, job, self.model.facts(s.n_stars), self._stars(piece), times, overwrite=True, locked=True
            )
            stored = SnapshotResult(path)
        simulation, first = rebound.Simulation(), stored.snapshot(0)
        simulation.integrator, simulation.softening, simulation.dt = "leapfrog", s.softening, self.record["time_step"]
        last = stored.snapshot()
        for mass, (x, y, z), (vx, vy, vz) in zip(last.mass, last.position, last.velocity, strict=True):
            simulation.add(m=mass, x=x, y=y, z=z, vx=vx, vy=vy, vz=vz)
        initial = softened_energy(first, s.softening)
        progress = Progress(
            path.name, self.steps * self.intervals, self.steps * (stored.written - 1), "steps", quiet=True
        )
        with hdf5.updating(path) as (file, flush), closing(progress):
            for index in range(stored.written, self.intervals + 1):
                self._advance(simulation, stop, progress)
                simulation.serialize_particle_data(xyz=last.position, vxvyvz=last.velocity)
                error = softened_energy(last, s.softening) / initial - 1
                native.store(file, index, last.position, last.velocity, error)
                flush()
                stop.progressed = True
        SnapshotResult(path).caution()

    def _advance(self, simulation: Any, stop: Stop, progress: Progress) -> None:
        """By one interval, in strides of under a second."""
        stride, started = 1 + 10**7 // self.settings.n_stars**2, time.monotonic()
        for done in range(0, self.steps, stride):
            stop.check()
            needed = (time.monotonic() - started) * self.steps / max(done, 1)
            if stop.is_spent and needed > _PATIENCE:
                raise Stopped(
                    f"--max-time of {stop.budget:g} s is used up, and the next snapshot needs about {needed:.0f} s: "
                    "allow more time, or shorten the interval"
                )
            simulation.steps(count := min(stride, self.steps - done))
            progress.advance(count)

    def finish(self, world: World, stop: Stop, force: bool) -> None:
        def write_script() -> None:
            with replacing(self.folder / "array.sh") as draft:
                draft.write_text(nbody6.array_script(self.folder, self.settings, self.slurm), errors="surrogateescape")

        world.on_master(lambda: await_contents(self.folder))
        if not self.embedded:
            world.on_master(write_script)

    def results(self) -> Sequence[SnapshotResult]:
        stored = map(self._stored, range(self.pieces) if self.embedded else ())
        return [result for result in stored if result and result.complete]

    def numbers(self) -> dict[str, float] | None:
        if not all(map(self.is_done, range(self.pieces))):
            return None
        if not self.embedded:
            return {"runs": self.pieces}
        errors = [SnapshotResult(self._path(piece)).summary()["energy_error"] for piece in range(self.pieces)]
        return {"runs": self.pieces, "energy_error": max(errors)}


def softened_energy(stars: Snapshot, softening: float) -> float:
    """The energy that softened forces conserve, with G = 1. REBOUND's own leaves the softening out."""
    from scipy.spatial.distance import cdist

    blocks = np.array_split(np.arange(len(stars)), 1 + len(stars) ** 2 // 2**22)
    pairs = sum(
        stars.mass[b] @ (cdist(stars.position[b], stars.position, "sqeuclidean") + softening**2) ** -0.5 @ stars.mass
        for b in blocks
    )
    return float(stars.mass @ np.sum(stars.velocity**2, axis=1) - pairs + stars.mass @ stars.mass / softening) / 2
