"""Models by name, as job files and `--model` give them."""

import hashlib
import json
import runpy
from dataclasses import asdict, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import hpccat
from hpccat import checks
from hpccat.errors import InputError
from hpccat.files.atomic import PathLike, reason
from hpccat.files.toml_text import read_toml
from hpccat.models.model import Model
from hpccat.runtime import jobs
from hpccat.runtime.settings import COMMANDS, ModelSettings, SlurmSettings

# The public class of each model, and the settings that it takes besides its units and sizes.
_CLASSES = {
    "plummer": ("Plummer", ["q"]),
    "isochrone": ("Isochrone", ["beta", "anisotropy_radius"]),
    "hernquist": ("Hernquist", ["beta", "anisotropy_radius"]),
    "dehnen": ("Dehnen", ["gamma", "beta", "anisotropy_radius"]),
    "king": ("King", ["W0"]),
    "michie-king": ("MichieKing", ["W0", "anisotropy_radius"]),
    "lowered-isothermal": ("LoweredIsothermal", ["W0", "truncation", "anisotropy_radius"]),
    "table": ("TableModel", ["table", "table_text", "table_quantity", "anisotropy_radius"]),
    "multi-mass": ("MultiMass", ["components"]),
    "snapshot": ("", ["snapshot", "snapshot_index", "source_digest"]),
}
_ALIASES = {"michie": "michie-king", "limepy": "lowered-isothermal"}
_SIZES = ("units", "mass", "scale", "half_mass_radius", "G")


def _from_python(source: str, digest: str | None) -> Model:
    path, name = source.rsplit(":", 1)
    try:
        found = hashlib.sha256(Path(path).read_bytes()).hexdigest()[:16]
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from None
    if digest not in (None, found):
        raise InputError(f"{path} has changed since this job was saved; remove source_digest to use it as it is")
    try:
        model = runpy.run_path(path).get(name)
        model = model() if callable(model) else model
    except Exception as error:
        raise InputError(f"{path}: {error if isinstance(error, InputError) else repr(error)}") from None
    if not isinstance(model, Model):
        raise InputError(f"{path} must define {name!r} as a model, or as a function that returns one")
    return model._with(_parameters={"model": source, "source_digest": found})


def _shape(name: str, given: dict[str, Any]) -> Model:
    if name == "table":
        if ("table" in given) == ("table_text" in given):
            raise InputError("the model 'table' needs a file: set table")
        rest = given.get("table_quantity"), given.get("anisotropy_radius")
        if "table" in given:
            return hpccat.TableModel.from_file(given["table"], *rest)
        return hpccat.TableModel.from_text(given["table_text"], "table_text", *rest)
    if name == "snapshot":
        if "snapshot" not in given:
            raise InputError("the model 'snapshot' needs a file of `hpccat evolve`: set snapshot")
        from hpccat.runtime.evolution_file import EvolutionResult

        model = EvolutionResult(Path(given["snapshot"])).model(given.get("snapshot_index", -1))
        if given.get("source_digest") not in (None, model.parameters["source_digest"]):
            raise InputError(f"that snapshot in {given['snapshot']} has changed since this job was saved")
        return model
    if name == "multi-mass":
        parts = given.get("components", [])
        if any("star_mass" not in part or {"G", "units"} & set(part) for part in parts):
            raise InputError("each of the components needs a star_mass, and takes no G or units of its own")
        return hpccat.MultiMass([(build_model(jobs.build(ModelSettings, p)), p["star_mass"]) for p in parts])
    return getattr(hpccat, _CLASSES[name][0])(**given)


def _sized(model: Model, settings: ModelSettings) -> Model:
    system = settings.units or model.units
    if settings.scale and settings.half_mass_radius:
        raise InputError("give either scale or half_mass_radius, not both")
    radius = settings.half_mass_radius and settings.half_mass_radius / model.sphere.half_mass_radius
    if system == "henon":
        if settings.mass or settings.scale or radius or settings.G:
            raise InputError("Henon units fix mass, scale and G: leave those out")
        return model.in_henon_units()
    if system == "physical":
        own_size = model.parameters.get("model") in ("table", "multi-mass") or model.units == "physical"
        if settings.G or not (own_size or (settings.mass and (settings.scale or radius))):
            raise InputError("physical units need mass (Msun) and either scale or half_mass_radius (pc), and no G")
        return model.in_physical_units(settings.mass or model.mass, settings.scale or radius or model.scale)
    return model.rescaled(settings.mass, settings.scale or radius, settings.G)._with(units="model")


@lru_cache(maxsize=16)
def _built_in(name: str, given: str) -> Model:
    """Members of a sweep often share their model."""
    return _shape(name, json.loads(given))


def build_model(settings: ModelSettings) -> Model:
    given = {key: value for key, value in asdict(settings).items() if value is not None and key not in _SIZES}
    name = given.pop("model")
    if name == "plummer":  # the default gives way to a setting that implies another model
        implied = {"components": "multi-mass", "table": "table", "snapshot": "snapshot"}
        name = next((model for key, model in implied.items() if key in given), name)
    in_python = ".py:" in name
    name = name if in_python else checks.choice("model", _ALIASES.get(name, name), _CLASSES)
    takes = ["source_digest"] if in_python else _CLASSES[name][1]
    for key in given:
        if key not in takes:
            raise InputError(
                f"{key} does not apply to the model {name!r}"
                + ("" if in_python else f", which takes {', '.join(takes)}")
            )
    if in_python:
        return _sized(_from_python(name, settings.source_digest), settings)
    reads_files = name in ("table", "snapshot", "multi-mass")
    return _sized(_shape(name, given) if reads_files else _built_in(name, json.dumps(given)), settings)


def model_of(job: dict[str, Any]) -> Model:
    """The model of a job as a result file records it."""
    return build_model(jobs.build(ModelSettings, job))


def is_code(job: dict[str, Any]) -> bool:
    """Whether building a job's model runs a user's file."""
    return ".py:" in str(job.get("model")) or ".py:" in str(job.get("components"))


def load_model(source: PathLike) -> Model:
    """The model of a job file, such as `Model.save` writes, or the one that "file.py:name" defines."""
    if ".py:" in str(source):
        return build_model(replace(ModelSettings(), model=str(Path(source).absolute())))
    known, raw = jobs.readers(ModelSettings), read_toml(source)
    others = {"command", "output", *map(checks.canonical, jobs.readers(SlurmSettings, *COMMANDS.values()))}
    with jobs.blaming(source):
        own = {key: value for key, value in raw.items() if checks.canonical(key) not in others}
        return build_model(
            jobs.Request("run", jobs.read_values(own, known, Path(source).parent), Path(source)).single().model
        )
