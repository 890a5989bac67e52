"""A fit as a job: the master searches, and all the ranks run its evolutions."""

import hashlib
import logging
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpccat.config import identity, jobs
from hpccat.config.fit_plan import FitPlan, observations_of, with_facts
from hpccat.errors import InputError
from hpccat.evolution.evolution import Evolution
from hpccat.files.locks import exclusive
from hpccat.fitting.data import DataSet
from hpccat.fitting.problem import FitProblem
from hpccat.fitting.search import Search, fewest_evolutions
from hpccat.fitting.solution import solution_of
from hpccat.fitting.trial import FitTrial, TrialKey, Variant, run_trial
from hpccat.formats import fit_file
from hpccat.formats.fit_file import FitContents
from hpccat.observations.observations import Observations
from hpccat.parallel.scheduler import Work, distribute
from hpccat.parallel.stopping import Stop
from hpccat.parallel.world import World
from hpccat.results.fit import FitResult
from hpccat.runs.agreement import check_jobs
from hpccat.runs.evolution import EvolutionJob
from hpccat.runs.member import Member

log = logging.getLogger("hpccat")
# A fit resumes if its files have moved, since their numbers have a checksum. More evolutions only
# take it further.
_MAY_CHANGE = ("observations", "columns", "cluster", "max_evolutions")


def _digest(sets: Sequence[DataSet]) -> str:
    """Return a checksum of the data. Single precision hides how a processor rounds."""
    digest = hashlib.sha256()
    for data in sets:
        digest.update(data.kind.encode())
        digest.update(np.array([*data.arrays.values()], "<f4").tobytes())
    return digest.hexdigest()[:16]


def _urgency(key: TrialKey) -> tuple[bool, int]:
    """Put the slowest evolutions first, so that no rank is left alone with them at the end."""
    return not key.is_isotropic, key.variant.retention


class FitJob:
    """A checked job. `record` holds the resolved settings that go into the file."""

    def __init__(self, job: jobs.Job, observed: Observations) -> None:
        self._sets = observed.data
        with jobs.naming_source(job.source):
            job = with_facts(job, observed.facts)
            self._plan = plan = FitPlan(job)
            likelihood = observed.likelihood
            self.problem = FitProblem(
                likelihood=likelihood,
                free=plan.free,
                first_guess=plan.first_guess,
                scans_radius=plan.scans_radius,
                retentions=plan.retentions,
                concentrations=plan.concentrations,
                imf_of=plan.imf_of,
                is_isotropic=job.settings.theory == "isotropic",
                max_evolutions=job.settings.max_evolutions,
            )
            self._check(job.settings.data_digest)
        first_key = TrialKey(False, Variant(0, 0), tuple(plan.first_guess.values()))
        first = EvolutionJob(plan.job_of(first_key), quiet=True)
        self.model = first.model
        settings = replace(
            job.settings,
            n_stars=None,
            free=" ".join(plan.free.names),
            retentions=None if plan.retentions == [None] else plan.retentions,
            concentrations=None if plan.concentrations == [None] else plan.concentrations,
            distance_error_kpc=likelihood.distance.error,
            data_digest=_digest(self._sets),
        )
        stated = jobs.stated_values(job.model)
        digests = {key: own for key, own in first.record.items() if key.endswith("_digest")}
        self.record = {"command": "fit"} | stated | jobs.identity(settings) | digests

    def _check(self, digest: str | None) -> None:
        problem = self.problem
        if digest not in (None, _digest(self._sets)):
            raise InputError("the observations have changed since this job was saved")
        if problem.max_evolutions < fewest_evolutions(problem):
            raise InputError(
                f"max_evolutions = {problem.max_evolutions} is too few: these free settings and "
                f"variants need {fewest_evolutions(problem)} for a single step"
            )
        if problem.likelihood.size <= len(problem.free):
            raise InputError(
                f"only {problem.likelihood.size} points can be used, "
                f"which is too few for {len(problem.free)} free settings"
            )

    def stored(self, path: Path, force: bool = False) -> FitResult | None:
        is_own = identity.holds_job(path, fit_file.KIND, self.record, force, ignored=_MAY_CHANGE)
        return FitResult(path) if is_own else None

    def is_finished(self, stored: FitResult | None) -> bool:
        if stored is None or not stored.complete:
            return False
        return bool(stored.job["max_evolutions"] >= self.record["max_evolutions"])

    def _evolve(self, key: TrialKey, stop: Stop) -> FitTrial:
        """Run one evolution. The warnings of the best one are given at the end."""
        job = self._plan.job_of(key)

        def begin() -> Evolution:
            return EvolutionJob(job, quiet=True).fresh().unchecked()

        with warnings.catch_warnings(action="ignore"):
            trial = run_trial(begin, job.settings.t_end, stop.check)
        stop.progressed = True
        return trial

    def run(self, world: World, path: Path, stop: Stop, force: bool) -> None:
        """Fit, or go on with the fit that the file holds. It is written after every evolution."""
        trials: dict[TrialKey, FitTrial] = {}
        asked: set[TrialKey] = set()
        search = Search(self.problem, trials)

        def begin() -> tuple[list[TrialKey], int] | None:
            locks.enter_context(exclusive(path))
            stored = self.stored(path, force)
            if self.is_finished(stored):
                return None
            if stored:
                trials.update(stored.trials)
                log.info("resuming after %d evolutions", len(trials))
            return further(), len(trials)

        def further() -> list[TrialKey]:
            keys = [key for key in dict.fromkeys(search.missing()) if key not in asked]
            asked.update(keys)
            return keys

        def collect(key: TrialKey, trial: FitTrial) -> None:
            trials[key] = trial
            fit_file.write(path, self.record, FitContents(self._sets, trials, {}, None), [])

        def finish() -> None:
            solution = solution_of(search, trials)
            best = search.fits[search.best].key
            values = search.fits[search.best].point.values
            solution["best_job"] = self._plan.settings_of(values, search.best)
            contents = FitContents(self._sets, trials, solution, best)
            fit_file.write(path, self.record, contents, self.model.input_warnings(None))

        with ExitStack() as locks:
            if (begun := world.on_master(begin)) is None:
                return
            work = Work(
                lambda key: self._evolve(key, stop),
                collect=collect,
                further=further,
                urgency=_urgency,
            )
            most = self.problem.max_evolutions
            distribute(world, begun[0], work, stop, "fit", begun[1], "evolutions", most)
            world.on_master(finish)


class FitMember(Member):
    """A fit as a member of a sweep. All the ranks work on one fit at a time."""

    parallel = True
    default_name = "fit"
    units = "physical"

    def __init__(self, job: jobs.Job, folder: Path) -> None:
        super().__init__(job, folder)
        self.checked = FitJob(job, observations_of(job))
        self.record = self.checked.record

    def is_done(self, piece: int) -> bool:
        return bool(self.results())

    def run(self, world: World, piece: int, stop: Stop, force: bool) -> None:
        check_jobs(world, [self.checked])
        self.checked.run(world, self.path, stop, force)

    def results(self) -> Sequence[FitResult]:
        stored = self.checked.stored(self.path)
        return [stored] if stored and self.checked.is_finished(stored) else []

    def numbers(self) -> dict[str, Any] | None:
        return next((result.numbers() for result in self.results()), None)
