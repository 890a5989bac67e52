"""The command that puts a cluster on the sky."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from hpccat import checks
from hpccat.config import jobs
from hpccat.config.catalogue import build_model, is_code
from hpccat.errors import InputError
from hpccat.files.atomic import check_destination
from hpccat.files.toml_text import read_toml
from hpccat.models.model import Model
from hpccat.parallel.stopping import Stop
from hpccat.parallel.world import World
from hpccat.results.loading import load
from hpccat.sky.projection import Projection

_VIEW = set(jobs.readers_of(jobs.COMMANDS["observe"])) - {"n_stars"}
_OWN = {"output", "snapshot_index", "n_stars", *_VIEW}


def _of_result(arguments: Namespace, request: jobs.Request) -> tuple[Model, Any]:
    """The cluster of a result file, and its N if the model does not know that."""
    for key in request.values.keys() - _OWN:
        raise InputError(f"{key} does not apply here: the cluster is that of {arguments.source}")
    result = load(arguments.source)
    if result.kind == "evolution":
        index = request.values.get("snapshot_index", -1)
        model = result.model(index)
        print(f"{arguments.source}: the snapshot at t = {result.snapshots['t'][index]:g}")
        return model, None
    if result.kind != "map" or "snapshot_index" in request.values or is_code(result.job):
        raise InputError(
            f"give an evolution's file, a job file, or the settings of a model, "
            f"in place of {arguments.source}"
        )
    return result.model(), result.job["n_stars"]


def _request(source: Path | None, flags: dict[str, Any]) -> jobs.Request:
    """The job file of another command gives only its cluster."""
    if source and not _VIEW & set(map(checks.canonical, read_toml(source))):
        return jobs.Request.of_model(source, flags, "observe")
    return jobs.Request.read(source, flags, "observe")


def observe(arguments: Namespace, world: World, stop: Stop) -> None:
    source = arguments.source
    is_job = source is None or source.suffix.lower() == ".toml"
    request = _request(source if is_job else None, arguments.flags)
    job = request.single()
    settings = job.settings
    path = request.output("sky.ecsv" if is_job else str(source.with_suffix(".ecsv")))
    check_destination(path, arguments.force)
    if arguments.figure:
        from hpccat.plots import figures  # Matplotlib is slow to import

        figures.check(arguments.figure, arguments.force)
    with jobs.blaming(job.source):
        model, count = (build_model(job.model), None) if is_job else _of_result(arguments, request)
        sky = Projection(
            model,
            settings.radii,
            component=settings.component,
            mass_range=settings.mass_range,
            stars=settings.stars,
            weight=settings.weight,
            n_stars=settings.n_stars or count,
        )
    sky.write(path, arguments.force, settings.distance_kpc)
    unit = " pc" if model.units == "physical" else ""
    print(
        f"{path}: projected core radius {sky.core_radius:.4g}{unit}, "
        f"half-{settings.weight} radius {sky.half_mass_radius:.4g}{unit}"
    )
    if model.units == "physical":
        stars = model.stars(settings.n_stars or count, coulomb_log=1.0).n_stars
        print(
            f"  the whole cluster has {stars:.6g} stars, of mean mass {model.mass / stars:.3g} Msun"
        )
    if arguments.figure:
        figures.save(figures.draw(sky), arguments.figure, arguments.force)
        print(arguments.figure)
