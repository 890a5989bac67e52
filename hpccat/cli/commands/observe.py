"""The command that puts a cluster on the sky."""

from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpccat import checks
from hpccat.config import jobs
from hpccat.config.catalogue import build_model, is_code
from hpccat.config.fit_plan import observations_of
from hpccat.config.fit_settings import ObserveSettings
from hpccat.config.groups import SkySettings
from hpccat.errors import InputError
from hpccat.evolution.stepping.stops import DISSOLVED
from hpccat.files.atomic import check_destination
from hpccat.files.toml_text import read_toml
from hpccat.fitting.comparison import DataComparison
from hpccat.models.model import Model
from hpccat.parallel.stopping import Stop
from hpccat.parallel.world import World
from hpccat.reports.fit import chi2_lines
from hpccat.results.evolution import EvolutionResult
from hpccat.results.loading import load
from hpccat.sky.projection import Projection

_LIGHT = {"metallicity", "feh"}  # which a job for `evolve` has too
_VIEW = set(jobs.readers_of(ObserveSettings)) - {"n_stars", *_LIGHT}
_OF_DATA = jobs.readers_of(ObserveSettings).keys() - jobs.readers_of(SkySettings).keys()
_MOMENT = {"snapshot_index", "age"}
_OWN = {"output", "n_stars", "star_kinds", *_MOMENT, *_LIGHT, *_VIEW}


class _Observed(NamedTuple):
    """A cluster, with its N and its Jacobi radius if the model itself does not know them."""

    model: Model
    n_stars: Any = None
    jacobi_radius: float | None = None


def _jacobi_radius(result: EvolutionResult, time: float) -> float | None:
    history = result.history
    if "jacobi_radius" not in history:
        return None
    return float(np.interp(time, history["t"], history["jacobi_radius"]))


def _of_evolution(result: EvolutionResult, request: jobs.Request) -> _Observed:
    """The cluster at the moment that is asked for, which is printed."""
    values = request.values
    if values.keys() >= _MOMENT:
        raise InputError("give either snapshot_index or age, not both")
    index = values.get("snapshot_index", -1)
    model = result.model(index, values.get("age"))
    if "age" in values:
        print(f"{result.path}: the cluster at the age {values['age']:g}")
        return _Observed(model, jacobi_radius=_jacobi_radius(result, values["age"]))
    time = result.snapshots["t"][index]
    has_dissolved = result.stop_reason == DISSOLVED and time == result.snapshots["t"][-1]
    print(f"{result.path}: the snapshot at t = {time:g}")
    if has_dissolved:
        print("  the cluster has dissolved by then; --age chooses an earlier moment")
    return _Observed(model, jacobi_radius=_jacobi_radius(result, time))


def _of_result(arguments: Namespace, request: jobs.Request) -> _Observed:
    """The cluster of a result file."""
    for key in request.values.keys() - _OWN:
        raise InputError(f"{key} does not apply here: the cluster is that of {arguments.source}")
    result = load(arguments.source)
    if isinstance(result, EvolutionResult):
        return _of_evolution(result, request)
    if result.kind == "fit":
        result.model()  # which says how to get one
    if result.kind != "map" or _MOMENT & request.values.keys() or is_code(result.job):
        raise InputError(
            f"give an evolution's file, a job file, or the settings of a model, "
            f"in place of {arguments.source}"
        )
    return _Observed(result.model(), result.job["n_stars"])


def _request(source: Path | None, flags: dict[str, Any]) -> jobs.Request:
    """The job file of another command gives only its cluster."""
    if source and not _VIEW & set(map(checks.canonical, read_toml(source))):
        return jobs.Request.of_model(source, flags, "observe")
    return jobs.Request.read(source, flags, "observe")


def _report(path: Path, sky: Projection, n_stars: float) -> None:
    """Print the numbers that describe the chosen stars."""
    is_physical = sky.cluster.units == "physical"
    unit = " pc" if is_physical else ""
    print(
        f"{path}: projected core radius {sky.core_radius:.4g}{unit}, "
        f"half-{sky.choice['weight']} radius {sky.half_mass_radius:.4g}{unit}"
    )
    if not is_physical:
        return
    mean_mass = sky.cluster.mass / n_stars
    print(f"  the whole cluster has {n_stars:.6g} stars, of mean mass {mean_mass:.3g} Msun")
    for name, number in sky.numbers_by_kind.items():
        print(f"  chosen {name + ':':15}{number:9.6g}, of {sky.masses_by_kind[name]:.6g} Msun")
    if sky.luminosity:
        mass_to_light = sum(sky.masses_by_kind.values()) / sky.luminosity
        print(
            f"  in the V band they have {sky.luminosity:.4g} Lsun, M/L = {mass_to_light:.3g}, "
            f"and a half-light radius of {sky.half_light_radius:.4g} pc"
        )


def _report_misfit(comparison: DataComparison) -> None:
    print(f"  against the observations, at the most likely {comparison.distance_kpc:.3g} kpc:")
    points = {data.name: len(data) for data in comparison.data}
    for label, line in chi2_lines(comparison.reduced_chi2, points):
        print(f"  {label:6}{line}")
    if left_out := sum(map(len, comparison.all_data)) - sum(points.values()):
        print(f"  {left_out} points are left out, as too far out or too near the background")


def observe(arguments: Namespace, world: World, stop: Stop) -> None:
    source = arguments.source
    is_job = source is None or source.suffix.lower() == ".toml"
    request = _request(source if is_job else None, arguments.flags)
    job = request.single()
    settings = job.settings
    path = request.output("sky.ecsv" if is_job else str(source.with_suffix(".ecsv")))
    check_destination(path, arguments.force)
    data = observations_of(job) if request.values.keys() & _OF_DATA else None
    if arguments.figure:
        from hpccat.plots import figures  # Matplotlib is slow to import

        figures.check(arguments.figure, arguments.force)
    with jobs.naming_source(job.source):
        observed = _Observed(build_model(job.model)) if is_job else _of_result(arguments, request)
        model = observed.model if is_job else observed.model.with_stars(job.model.star_kinds)
        stars = {
            "n_stars": settings.n_stars or observed.n_stars,
            "metallicity": settings.metallicity,
            "feh": settings.feh,
        }
        comparison = data and data.compare(model, observed.jacobi_radius, **stars)
        sky = Projection(
            model,
            settings.radii,
            component=settings.component,
            mass_range=settings.mass_range,
            stars=settings.stars,
            weight=settings.weight,
            **stars,
        )
    sky.write(path, arguments.force, settings.distance_kpc)
    _report(path, sky, model.stars(stars["n_stars"], coulomb_log=1.0).n_stars)
    if comparison:
        _report_misfit(comparison)
    if arguments.figure:
        from hpccat.plots.sky import add_angles

        figure = figures.draw(comparison or sky)
        if settings.distance_kpc and not comparison:
            add_angles(figure, settings.distance_kpc)
        figures.save(figure, arguments.figure, arguments.force)
        print(arguments.figure)
