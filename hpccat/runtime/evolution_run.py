"""An evolution as a job, with checkpoints."""

import logging
import math
import time
from collections.abc import Sequence
from pathlib import Path

from hpccat.errors import InputError, Stopped
from hpccat.evolution.evolution import Evolution, resolved_rise
from hpccat.files.locks import exclusive
from hpccat.runtime import evolution_file, identity, jobs
from hpccat.runtime.catalogue import build_model
from hpccat.runtime.evolution_file import EvolutionResult
from hpccat.runtime.progress import Progress
from hpccat.runtime.stopping import Stop
from hpccat.runtime.sweep import Member
from hpccat.runtime.world import World

log = logging.getLogger("hpccat")
_CHECKPOINT_EVERY = 3.0  # seconds
_LIMITS = ("t_end", "t_end_trh", "density_rise")  # they say how far a run goes, not which way


class EvolutionJob:
    """A checked job. `record` holds the resolved settings that go into the file."""

    def __init__(self, job: jobs.Job) -> None:
        self.settings = s = job.settings
        with jobs.blaming(job.source):
            if s.t_end and s.t_end_trh:
                raise InputError("give either t_end or t_end_trh, not both")
            self.model = build_model(job.model)
            self.record = (
                self.model.parameters | jobs.identity(s) | self.model.stars(s.n_stars, s.coulomb_log)._asdict()
            )
            self._relaxation_time = self._fresh().relaxation_time
        self.end = s.t_end or (s.t_end_trh or math.inf) * self._relaxation_time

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
        """The same cluster's evolution, if the file has it and has not gone past this job's limits."""
        if not identity.holds_job(path, evolution_file.KIND, self.record, force, ignored=_LIMITS):
            return None
        stored = EvolutionResult(path)
        reached = stored.numbers()
        if max(reached["t"] / self.end, reached["density_rise"] / self.settings.density_rise) > 1 + 1e-9:
            raise InputError(
                f"{path} holds another job, which has gone further than this one (to t = {reached['t']:g}, "
                f"with a density_rise of {reached['density_rise']:g}); {identity.CURE}"
            )
        return stored

    def is_finished(self, stored: EvolutionResult | None) -> bool:
        return bool(stored and stored.complete and not identity.difference(stored.kind, stored.job, self.record))

    def run(self, path: Path, stop: Stop, force: bool) -> None:
        with exclusive(path):
            stored = self.stored(path, force)
            if self.is_finished(stored):
                return
            same_grid = stored and resolved_rise(stored.job["density_rise"]) == resolved_rise(
                self.settings.density_rise
            )
            if stored is None or (same_grid and stored.has_checkpoint):
                self._evolve(path, stored, stop)
                return
            # The shorter run stays whole until the longer one, which has to start again, is finished.
            longer = path.with_name(f"{path.stem}.longer{path.suffix}")
            log.info("%s has no checkpoint on a grid that suits this run, which starts again in %s", path, longer)
            with exclusive(longer):
                self._evolve(longer, self.stored(longer), stop)
                longer.replace(path.resolve())

    def _evolve(self, path: Path, stored: EvolutionResult | None, stop: Stop) -> None:
        evolution = stored.restored(self._fresh()) if stored else self._fresh()
        if stored:
            log.info("resuming at t = %.6g t_rh", evolution.time / evolution.relaxation_time)
        rates = (
            stored.initial_rates if stored and stored.format_version > 1 else evolution.rates(initial=True)._asdict()
        )
        evolution.check()
        progress, saved = Progress("evolution", 100, unit="%"), -math.inf

        def after_step(_: Evolution) -> None:
            nonlocal saved
            rise = evolution.state.density[0] / evolution.memory.rows[0]["central_density"]
            part = max(math.log(rise) / math.log(evolution.density_rise), evolution.time / self.end)
            progress.advance(max(int(100 * part) - progress.done, 0))
            stop.progressed = True
            if (reason := stop.reason) or time.monotonic() - saved > _CHECKPOINT_EVERY:
                evolution_file.write(path, self.record, evolution, rates)
                saved = time.monotonic()
            if reason:
                raise Stopped(reason)

        try:
            evolution.advance(None if self.end == math.inf else self.end, callback=after_step)
            progress.advance(100 - progress.done)
        finally:
            progress.close()
        evolution_file.write(path, self.record, evolution, rates)
        log.info("stopped because %s", evolution.stop_reason)


class EvolutionMember(Member):
    def __init__(self, job: jobs.Job, folder: Path) -> None:
        super().__init__(job, folder)
        self.checked = EvolutionJob(job)
        self.units = self.checked.record["units"]

    def is_done(self, piece: int) -> bool:
        return self.numbers() is not None

    def run(self, world: World, piece: int, stop: Stop, force: bool) -> None:
        self.checked.run(self.path, stop, force)

    def results(self) -> Sequence[EvolutionResult]:
        stored = self.checked.stored(self.path)
        return [stored] if stored and self.checked.is_finished(stored) else []

    def numbers(self) -> dict[str, float] | None:
        if not (results := self.results()):
            return None
        return {name: math.nan if value is None else value for name, value in results[0].numbers().items()}
