"""The free parameters of a fit, and the job of each of its evolutions, from its settings."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from hpccat import checks, limits
from hpccat.config import jobs, mass_function
from hpccat.config.fit_settings import (
    DEFAULT_CONCENTRATIONS,
    DEFAULT_RETENTIONS,
    KROUPA_IN_THREE,
    RECIPE,
)
from hpccat.config.groups import EvolutionSettings, ModelSettings
from hpccat.errors import InputError
from hpccat.fitting import start
from hpccat.fitting.parameters import (
    DEFAULT_FREE,
    MASS,
    RADII,
    RETENTION,
    SLOPES,
    FreeParameters,
    Values,
    parameter,
)
from hpccat.fitting.trial import TrialKey, Variant
from hpccat.models.content.imf import IMF
from hpccat.observations.observations import Observations
from hpccat.processes.galactic_orbit import circular_radius_kpc

_READERS = jobs.readers_of(ModelSettings, EvolutionSettings)
_REAL = [
    entry.name
    for group in (ModelSettings, EvolutionSettings)
    for entry in fields(group)
    if entry.type in (float, float | None, Any)
]
# These are not properties of a cluster at birth, or have another name here.
_NOT_FREE = {"resolution", "step", "density_rise", "t_end", "t_end_trh", "scale", "G"}
_ORBITS = ("galactic_radius_kpc", "pericentre_kpc", "apocentre_kpc", "jacobi_radius")
_YOUNGEST = 30.0  # Myr. A smaller age was surely meant in Gyr.
_OLDEST = 20000.0
_NOT_FOR_FITS = ("snapshot", "components", "star_masses", "t_end_trh", "snapshot_times")
_LAST_SNAPSHOT = 1e30  # asks for none, since a trial keeps none


def observations_of(job: jobs.Job) -> Observations:
    """Read the files that a job names."""
    settings = job.settings
    with jobs.naming_source(job.source):
        for key in ("observations", "distance_kpc"):
            if getattr(settings, key) is None:
                raise InputError(f"a comparison with data needs --{key.replace('_', '-')}")
    return Observations(
        settings.observations,
        settings.distance_kpc,
        settings.distance_error_kpc,
        columns=settings.columns,
        cluster=settings.cluster,
        density_floor=settings.density_floor,
        dispersion_floor=settings.dispersion_floor,
    )


def with_facts(job: jobs.Job, facts: Mapping[str, float]) -> jobs.Job:
    """Add the age, the metallicity and the orbit that the files state, if the job does not."""
    model = job.model
    settings = job.settings
    if settings.t_end is not None:
        if model.age not in (None, settings.t_end):
            raise InputError("give either age or t_end, which mean the same in a fit")
        model = replace(model, age=settings.t_end)
        settings = replace(settings, t_end=None)
    if model.age is None:
        model = replace(model, age=facts.get("age"))
    # A stated value of a free setting is its first guess, but must not meet its other form.
    given = jobs.stated_values(settings).keys()
    free = set(map(checks.canonical, (settings.free or "").split()))
    has_own_stars = settings.stellar_evolution not in (None, *limits.METAL_RECIPES)
    if not (has_own_stars or given & {"feh", "metallicity"} or "metallicity" in free):
        settings = replace(settings, feh=facts.get("feh"))
    if not (settings.escape == "none" or given & set(_ORBITS) or free & set(_ORBITS[1:])):
        settings = replace(settings, galactic_radius_kpc=facts.get("galactic_radius_kpc"))
    return replace(job, model=model, settings=settings)


class FitPlan:
    """The checked settings of a fit, but for its data. `fixed` are those of its evolutions."""

    def __init__(self, job: jobs.Job) -> None:
        self._source = job.source
        settings = job.settings
        given = jobs.stated_values(job.model) | jobs.stated_values(settings)
        self.fixed = {key: value for key, value in given.items() if key in _READERS}
        self.fixed.pop("n_stars", None)  # it has given the mass, and follows from it
        self.free = self._free(settings.free, settings.bounds or {})
        self._check_cluster()
        self.retentions = self._retentions(settings.retentions)
        self.concentrations = self._concentrations(settings.concentrations)
        radius = self.free.radius
        self.scans_radius = bool(radius and radius.name not in self.fixed)
        self.first_guess = self.free.inside({name: self._guess(name) for name in self.free.names})

    def _free(self, text: str | None, bounds: Mapping[str, list[float]]) -> FreeParameters:
        count = len(self.fixed.get("imf_slopes", ()))
        known = [*(name for name in _REAL if name not in _NOT_FREE), *SLOPES[:count]]
        if text is None:
            names = [name for name in DEFAULT_FREE if name in known]
            if RADII[1] in self.fixed or RADII[1] in bounds:
                names[1] = RADII[1]
        else:
            names = [self._free_name(word, known) for word in text.split()]
        if len(set(names)) < len(names):
            raise InputError("free names a setting twice")
        ranges = {self._free_name(word, known): pair for word, pair in bounds.items()}
        for name, pair in ranges.items():
            if name not in names:
                raise InputError(f"{name} has bounds, but is not free: add it to the setting free")
            for bound in pair if name in _READERS else ():
                _READERS[name](name, bound)
        return FreeParameters([parameter(name, ranges.get(name)) for name in names])

    @staticmethod
    def _free_name(word: str, known: list[str]) -> str:
        if name := checks.proper(word, known):
            return name
        if checks.proper(word, ["distance", "distance_kpc"]):
            raise InputError("the distance is always free, within distance_error_kpc")
        if checks.proper(word, SLOPES):
            raise InputError(f'{word} needs imf = "power-law", with so many imf_slopes')
        raise InputError(f"{word!r} is no setting that can be free{checks.suggestion(word, known)}")

    def _check_cluster(self) -> None:
        given = self.fixed.keys() | set(self.free.names)
        for key in given & set(_NOT_FOR_FITS):
            raise InputError(
                f"a fit follows a cluster from its birth to its age, so it takes no {key}"
            )
        if self.fixed["units"] != "physical":
            raise InputError('a fit needs units = "physical"')
        needs = {
            "the age in Myr": {"age"},
            "feh or metallicity": {"feh", "metallicity", "stellar_evolution"},
            "the mass at birth, fixed or free": {MASS},
            "the virial_radius at birth, fixed or free": {*RADII, "scale"},
        }
        if self.fixed["escape"] != "none":
            needs["galactic_radius_kpc, or pericentre_kpc and apocentre_kpc"] = set(_ORBITS)
        if lacking := [what for what, keys in needs.items() if not given & keys]:
            raise InputError(f"a fit needs {'; and '.join(lacking)}")
        ages = [end for own in self.free.each if own.name == "age" for end in (own.low, own.high)]
        for age in ages or [self.fixed["age"]]:
            if not _YOUNGEST <= age <= _OLDEST:
                raise InputError(f"age is in Myr, from {_YOUNGEST:g} to {_OLDEST:g}, not {age:g}")
        if self.fixed["escape"] == "apocentre":
            raise InputError(
                'a fit takes its derivatives in one dimension, which has no escape = "apocentre"'
            )

    def _retentions(self, given: list[float | str] | None) -> list[float | str | None]:
        if RETENTION not in self.fixed and RETENTION not in self.free.names:
            return list(given or DEFAULT_RETENTIONS)
        if given:
            raise InputError(f"give either retentions, or {RETENTION} as a fixed or a free setting")
        return [None]

    def _concentrations(self, given: list[float] | None) -> list[float | None]:
        if self.fixed["model"] == "king" and "W0" not in {*self.fixed, *self.free.names}:
            return list(given or DEFAULT_CONCENTRATIONS)
        if given:
            raise InputError(
                'concentrations needs model = "king", with no W0 that is fixed or free'
            )
        return [None]

    def _guess(self, name: str) -> float:
        """Return the user's value of a free setting, or else a typical one."""
        if name in SLOPES:
            slopes = self.fixed["imf_slopes"]
            if slopes == KROUPA_IN_THREE["imf_slopes"]:
                slopes = [*start.TYPICAL_SLOPES, slopes[-1]]
            return float(slopes[SLOPES.index(name)])
        if name in self.fixed:
            return float(self.fixed[name])
        values: dict[str, Any] = {own.name: own.middle for own in self.free.each} | self.fixed
        if name == MASS:
            radius = circular_radius_kpc(values) or math.inf
            return start.typical_birth_mass(values["age"], radius)
        return start.TYPICAL_RADIUS if name in RADII else float(values[name])

    def settings_of(self, values: Values, variant: Variant) -> dict[str, Any]:
        """Return the settings of `hpccat evolve` for these values of the free ones."""
        settings: dict[str, Any] = dict(self.fixed)
        settings |= {name: own for name, own in values.items() if name not in SLOPES}
        if "imf_slopes" in settings:
            slopes = zip(SLOPES, settings["imf_slopes"], strict=False)
            settings["imf_slopes"] = [values.get(name, fixed) for name, fixed in slopes]
        if (retention := self.retentions[variant.retention]) not in (None, RECIPE):
            settings[RETENTION] = retention
        if W0 := self.concentrations[variant.concentration]:
            settings["W0"] = W0
        settings["t_end"] = settings.pop("age")
        return settings

    def imf_of(self, values: Values) -> IMF:
        imf = mass_function.imf_of(self.settings_of(values, Variant(0, 0)))
        assert imf is not None
        return imf

    def job_of(self, key: TrialKey) -> jobs.Job:
        values = dict(zip(self.free.names, key.values, strict=True))
        settings = self.settings_of(values, key.variant)
        settings["snapshot_times"] = [_LAST_SNAPSHOT]
        if key.is_isotropic:
            settings["theory"] = "isotropic"
        model = jobs.build(ModelSettings, settings)
        return jobs.Job("evolve", model, jobs.build(EvolutionSettings, settings), self._source)
