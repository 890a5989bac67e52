"""An evolution as a job, with checkpoints."""

import logging
import math
import time
from collections.abc import Sequence
from pathlib import Path

from hpccat import registry
from hpccat.config import identity, jobs
from hpccat.config.catalogue import build_model
from hpccat.config.user_code import from_python
from hpccat.errors import InputError, Stopped
from hpccat.evolution.evolution import Evolution, resolved_rise
from hpccat.evolution.output import physics_warnings
from hpccat.files.locks import exclusive
from hpccat.formats import evolution_file
from hpccat.parallel.progress import Progress
from hpccat.parallel.stopping import Stop
from hpccat.parallel.world import World
from hpccat.results.evolution import EvolutionResult
from hpccat.runs.member import Member
from hpccat.stellar.lives import StellarEvolution

log = logging.getLogger("hpccat")
# Checkpoints are so many seconds apart, or so many times as long as the last one took.
_CHECKPOINT_EVERY = 3.0
_CHECKPOINT_PAUSE = 50
_LIMITS = ("t_end", "t_end_trh", "density_rise")  # they say how far a run goes, not which way
_MEAN = "any gravothermal oscillations are followed in the mean; --oscillations resolved shows them"
_FIRST_DEATHS = 1.0  # Myr: no star dies so soon
_ROUNDING = 1e-9  # by which a run may have passed them


class EvolutionJob:
    """A checked job. `record` holds the resolved settings that go into the file."""

    def __init__(self, job: jobs.Job, with_steps: bool = False, quiet: bool = False) -> None:
        """Check the job. If `with_steps`, a new file keeps the state after every step."""
        self.settings = settings = job.settings
        self._with_steps = with_steps
        with jobs.naming_source(job.source):
            if settings.t_end and settings.t_end_trh:
                raise InputError("give either t_end or t_end_trh, not both")
            self.model = build_model(job.model)
            stars = self.model.stars(
                settings.n_stars, settings.coulomb_log, settings.coulomb_factor
            )
            self.record = self.model.parameters | jobs.identity(settings) | stars._asdict()
            self._recipe = settings.stellar_evolution
            if ".py:" in str(self._recipe):
                digest = "recipe_digest", settings.recipe_digest
                self._recipe, self.record["recipe_digest"] = from_python(
                    self._recipe, StellarEvolution, "a StellarEvolution", digest
                )
            fresh = self.fresh()
            if fresh.setup.fixed_density and not (settings.t_end or settings.t_end_trh):
                raise InputError("in a fixed potential a cluster has no natural end: set t_end")
        if fresh.setup.follows_stars:  # a job that states it would hold it fixed
            del self.record["coulomb_log"]
        else:
            self.record.pop("coulomb_factor", None)
        if fresh.setup.processes.get("heating", {}).get("follows_mean") and not quiet:
            log.info(_MEAN)

    def _end(self, relaxation_time: float) -> float:
        """The time at which to stop. A file of an earlier release may have another t_rh."""
        settings = self.settings
        return float(settings.t_end or (settings.t_end_trh or math.inf) * relaxation_time)

    def fresh(self) -> Evolution:
        settings = self.settings
        of_processes = registry.settings_of(registry.PROCESSES).keys() & self.record.keys()
        return Evolution(
            self.model,
            settings.n_stars,
            settings.theory,
            settings.coulomb_log,
            density_rise=settings.density_rise,
            resolution=settings.resolution,
            step=settings.step,
            snapshot_times=settings.snapshot_times,
            stellar_evolution=self._recipe,
            metallicity=settings.metallicity,
            feh=settings.feh,
            kick_kms=settings.kick_kms,
            electron_capture_kick_kms=settings.electron_capture_kick_kms,
            neutron_star_retention=settings.neutron_star_retention,
            black_hole_retention=settings.black_hole_retention,
            coulomb_factor=settings.coulomb_factor,
            potential=settings.potential,
            processes={key: self.record[key] for key in of_processes},
        )

    def stored(self, path: Path, force: bool = False) -> EvolutionResult | None:
        """Return the same cluster's evolution, if the file has it and is not past this job's
        limits.
        """
        if not identity.holds_job(path, evolution_file.KIND, self.record, force, ignored=_LIMITS):
            return None
        stored = EvolutionResult(path)
        reached = stored.numbers()
        rise = reached["density_rise"] / self.settings.density_rise
        end = self._end(stored.cluster["relaxation_time"])
        if max(reached["t"] / end, rise) > 1 + _ROUNDING:
            raise InputError(
                f"{path} holds another job, "
                f"which has gone further than this one (to t = {reached['t']:g}, "
                f"with a density_rise of {reached['density_rise']:g}); {identity.CURE}"
            )
        return stored

    def is_finished(self, stored: EvolutionResult | None) -> bool:
        if stored is None or not stored.complete:
            return False
        return not identity.difference(stored.kind, stored.job, self.record)

    def _can_go_on_from(self, stored: EvolutionResult) -> bool:
        rises = stored.job["density_rise"], self.settings.density_rise
        return stored.has_checkpoint and resolved_rise(rises[0]) == resolved_rise(rises[1])

    def run(self, path: Path, stop: Stop, force: bool) -> None:
        with exclusive(path):
            stored = self.stored(path, force)
            if self.is_finished(stored):
                return
            if stored is None or self._can_go_on_from(stored):
                self._evolve(path, stored, stop)
                return
            # The shorter run stays whole until the longer one, which has to start again, is
            # finished.
            longer = path.with_name(f"{path.stem}.longer{path.suffix}")
            log.info(
                "%s has no checkpoint on a grid that suits this run, which starts again in %s",
                path,
                longer,
            )
            with exclusive(longer):
                self._evolve(longer, self.stored(longer), stop)
                longer.replace(path.resolve())

    def _evolve(self, path: Path, stored: EvolutionResult | None, stop: Stop) -> None:
        evolution = self.fresh()
        if stored:
            evolution = evolution_file.restored(path, evolution)
            log.info("resuming at t = %.6g t_rh", evolution.time / evolution.relaxation_time)
        if physics_warnings.has_earlier_physics(evolution.setup):
            log.info("it goes on with the physics that it began with")
        end = self._end(evolution.relaxation_time)
        if evolution.setup.centre.has_cusp:  # which has no initial rates
            rates = {}
        elif stored and stored.format_version > 1:
            rates = stored.initial_rates
        else:
            rates = evolution.rates(initial=True)._asdict()
        evolution.check()
        with_steps = bool(evolution.solver_history.steps) if stored else self._with_steps
        progress = Progress("evolution", 100, unit="%")
        due = -math.inf

        def after_step(_: Evolution) -> None:
            nonlocal due
            rise = evolution.rise_of(evolution.state)
            elapsed = evolution.time / end
            if evolution.setup.remnant_table and _FIRST_DEATHS < evolution.time < end < math.inf:
                # With ageing stars the steps are about even in the logarithm of the time.
                elapsed = math.log(evolution.time / _FIRST_DEATHS) / math.log(end / _FIRST_DEATHS)
            part = max(math.log(rise) / math.log(evolution.density_rise), elapsed)
            part = min(max(part, evolution.state.escaped.sum()), 1)
            progress.advance(max(int(100 * part) - progress.done, 0))
            stop.progressed = True
            reason = stop.reason
            start = time.monotonic()
            if reason or start > due:
                evolution_file.write(path, self.record, evolution, rates, with_steps)
                now = time.monotonic()
                due = now + max(_CHECKPOINT_EVERY, _CHECKPOINT_PAUSE * (now - start))
            if reason:
                raise Stopped(reason)

        try:
            evolution.advance(None if end == math.inf else end, callback=after_step)
            progress.advance(100 - progress.done)
        finally:
            progress.close()
        evolution_file.write(path, self.record, evolution, rates, with_steps)
        log.info("stopped because %s", evolution.stop_reason)


class EvolutionMember(Member):
    """An evolution as a member of a sweep."""

    default_name = "collapse"

    def __init__(self, job: jobs.Job, folder: Path) -> None:
        super().__init__(job, folder)
        self.checked = EvolutionJob(job)
        self.record = self.checked.record
        self.model = self.checked.model
        self.units = self.record["units"]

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
        numbers = results[0].numbers()
        # A column called central_mass is the setting, which is the initial one.
        names = {name: f"final_{name}" if name == "central_mass" else name for name in numbers}
        return {names[name]: math.nan if own is None else own for name, own in numbers.items()}
