"""A search for growing modes as a job, alone or in a sweep."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpccat import limits
from hpccat.config import identity, jobs
from hpccat.config.catalogue import build_model
from hpccat.errors import InputError
from hpccat.files.atomic import check_destination
from hpccat.files.locks import exclusive
from hpccat.formats import stability_file
from hpccat.models import units
from hpccat.parallel.stopping import Stop
from hpccat.parallel.world import World
from hpccat.resonant.response.linear import LinearResponse
from hpccat.resonant.response.modes import in_units
from hpccat.results.stability import StabilityResult
from hpccat.runs import thresholds
from hpccat.runs.member import Member
from hpccat.runs.sharing_parts import SharedParts
from hpccat.stability import check_respondent, resolved_min_growth, shape_of


class StabilityJob:
    """A checked job. `record` holds the resolved settings that go into the file."""

    def __init__(self, job: jobs.Job) -> None:
        settings = job.settings
        with jobs.naming_source(job.source):
            if settings.harmonic is not None and settings.l_max is not None:
                raise InputError("give either l_max or harmonic, not both")
            self.model = build_model(job.model)
            check_respondent(self.model)
            min_growth = resolved_min_growth(self.model, settings.min_growth)
        settings = replace(settings, min_growth=min_growth)
        if settings.harmonic is None and settings.l_max is None:
            settings = replace(settings, l_max=limits.SEARCHED_L_MAX.default)
        self.settings = settings
        self.record = self.model.parameters | jobs.identity(settings)

    def _response(self) -> LinearResponse:
        settings = self.settings
        harmonics = range(settings.l_max + 1) if settings.harmonic is None else [settings.harmonic]
        return LinearResponse(self.model.sphere, harmonics, settings.resolution)

    def _search(self, response: LinearResponse) -> stability_file.StabilityContents:
        unit = self.model.unit(units.FREQUENCY)
        slowest = self.settings.min_growth / unit
        searches = {l: response.search(l, slowest) for l in response.harmonics}
        modes = [in_units(mode, unit) for search in searches.values() for mode in search.modes]
        modes.sort(key=lambda mode: -mode.omega.imag)
        r = response.radii * self.model.scale
        shapes = [shape_of(self.model, response, mode, r) for mode in modes]
        potential, density = np.reshape(shapes, (len(modes), 2, len(r))).swapaxes(0, 1)
        contours = {
            l: contour._replace(omega=contour.omega * unit) for l, (_, contour) in searches.items()
        }
        return stability_file.StabilityContents(modes, r, potential, density, contours)

    def is_in(self, path: Path, force: bool = False) -> bool:
        return identity.holds_job(path, stability_file.KIND, self.record, force)

    def run(self, world: World, path: Path, force: bool) -> None:
        """Search, unless the file has the result already. The ranks share the sums over orbits."""

        def is_done() -> bool:
            check_destination(path, True)
            return self.is_in(path, force)

        def finish() -> None:
            contents = self._search(response)
            with exclusive(path):
                self.is_in(path, force)  # another job may have written it meanwhile
                stability_file.write(path, self.record, contents, self.model.input_warnings(None))

        if world.on_master(is_done):
            return
        response = self._response()
        if world.size > 1:  # a rank on its own makes each part when it first needs it
            SharedParts([response, response.rough]).finish_on_master(world, "response")
        world.on_master(finish)


class StabilityMember(Member):
    """A search for growing modes as a member of a sweep."""

    default_name = "stability"

    def __init__(self, job: jobs.Job, folder: Path) -> None:
        super().__init__(job, folder)
        self.checked = StabilityJob(job)
        self.record = self.checked.record
        self.model = self.checked.model
        self.units = self.record["units"]

    def is_done(self, piece: int) -> bool:
        return self.checked.is_in(self.path)

    def run(self, world: World, piece: int, stop: Stop, force: bool) -> None:
        self.checked.run(world, self.path, force)
        stop.progressed = True

    def results(self) -> Sequence[StabilityResult]:
        return [StabilityResult(self.path)] if self.is_done(0) else []

    def numbers(self) -> dict[str, float] | None:
        return next((result.numbers() for result in self.results()), None)

    @staticmethod
    def findings(members: Sequence[Member]) -> dict[str, Any]:
        searches = [thresholds.Searched(own.job, StabilityResult(own.path)) for own in members]
        return {"thresholds": thresholds.find(searches)}
