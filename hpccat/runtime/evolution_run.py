"""An evolution as a job, with checkpoints."""

import logging
import math
import time
from pathlib import Path

from hpccat.errors import InputError, Stopped
from hpccat.evolution.evolution import Evolution
from hpccat.files import hdf5
from hpccat.files.atomic import exclusive
from hpccat.runtime import evolution_file, jobs
from hpccat.runtime.catalogue import build_model
from hpccat.runtime.evolution_file import EvolutionResult
from hpccat.runtime.progress import Progress
from hpccat.runtime.stopping import Stop
from hpccat.runtime.sweep import Member
from hpccat.runtime.world import World

log = logging.getLogger("hpccat")
_CHECKPOINT_EVERY = 3.0  # seconds
_ENERGY_LIMIT, _NEGATIVE_LIMIT = 1e-3, 3e-3


class EvolutionJob:
    """A checked job. `record` holds the resolved settings that go into the file."""

    def __init__(self, job: jobs.Job) -> None:
        self.settings = s = job.settings
        with jobs.blaming(job.source):
            if s.t_end and s.t_end_trh:
                raise InputError("give either t_end or t_end_trh, not both")
            self.model = build_model(job.model)
            self.record = self.model.parameters | jobs.identity(s) | {"coulomb_log": self._fresh().coulomb_log}

    def _fresh(self) -> Evolution:
        s = self.settings
        return Evolution(
            self.model,
            s.n_stars,
            s.theory,
            s.coulomb_log,
            density_rise=s.density_rise,
            resolution=s.resolution,
            step=s.step,
        )

    def stored(self, path: Path, force: bool = False) -> EvolutionResult | None:
        return EvolutionResult(path) if hdf5.holds_job(path, evolution_file.KIND, self.record, force) else None

    def run(self, path: Path, stop: Stop, force: bool) -> None:
        with exclusive(path):
            stored, evolution = self.stored(path, force), self._fresh()
            if stored and stored.complete:
                return
            if stored:
                stored.restore(evolution)
                log.info("resuming at t = %.6g t_rh", evolution.time / evolution.relaxation_time)
            rates = stored.initial_rates if stored else evolution.rates()._asdict()
            end = self.settings.t_end or (self.settings.t_end_trh or math.inf) * evolution.relaxation_time
            progress, saved = Progress("evolution", 100, unit="%"), -math.inf

            def after_step(_: Evolution) -> None:
                nonlocal saved
                rise = evolution.state.density[0] / evolution.memory.rows[0]["central_density"]
                part = max(math.log(rise) / math.log(evolution.density_rise), evolution.time / end)
                progress.advance(max(int(100 * part) - progress.done, 0))
                stop.progressed = True
                if (reason := stop.reason) or time.monotonic() - saved > _CHECKPOINT_EVERY:
                    evolution_file.write(path, self.record, evolution, rates)
                    saved = time.monotonic()
                if reason:
                    raise Stopped(reason)

            try:
                evolution.advance(None if end == math.inf else end, callback=after_step)
                progress.advance(100 - progress.done)
            finally:
                progress.close()
            evolution_file.write(path, self.record, evolution, rates)
            log.info("stopped because %s", evolution.stop_reason)
            numbers = EvolutionResult(path).numbers()
            for name, limit in (("energy_error", _ENERGY_LIMIT), ("negative_mass", _NEGATIVE_LIMIT)):
                if numbers[name] > limit:
                    log.warning("%s: %s is %.1e, above %g; raise the resolution", path, name, numbers[name], limit)


class EvolutionMember(Member):
    def __init__(self, job: jobs.Job, folder: Path) -> None:
        super().__init__(job, folder)
        self.checked = EvolutionJob(job)

    def is_done(self, piece: int) -> bool:
        return self.numbers() is not None

    def run(self, world: World, piece: int, stop: Stop, force: bool) -> None:
        self.checked.run(self.path, stop, force)

    def numbers(self) -> dict[str, float] | None:
        stored = self.checked.stored(self.path)
        if not (stored and stored.complete):
            return None
        return {name: math.nan if value is None else value for name, value in stored.numbers().items()}
