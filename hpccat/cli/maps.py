"""The commands that make maps."""

from argparse import Namespace
from pathlib import Path

from hpccat.cli import report
from hpccat.runtime.export import export_cat
from hpccat.runtime.jobs import Request
from hpccat.runtime.map_result import MapResult
from hpccat.runtime.map_run import MapJob, MapRun, run_map
from hpccat.runtime.stopping import Stop
from hpccat.runtime.world import World


def run(arguments: Namespace, world: World, stop: Stop) -> None:
    request = world.on_master(lambda: Request.read(arguments.job, arguments.flags, "run"))
    job, path = world.on_each(lambda: MapJob(request.single())), request.output("map.h5")
    run_map(world, job, path, stop, arguments.force, both=arguments.command == "run")
    world.on_master(lambda: report.show(MapResult(path).summary()))


coefficients = run


def divergence(arguments: Namespace, world: World, stop: Stop) -> None:
    world.on_master(lambda: MapResult.check(arguments.file))
    with MapRun(world, arguments.file, stop).locked() as stages:
        stages.divergence()
    world.on_master(lambda: report.show(MapResult(arguments.file).summary()))


def export(arguments: Namespace, world: World, stop: Stop) -> None:
    stem = arguments.flags.get("output")
    for path in export_cat(arguments.file, stem and Path(stem), arguments.force):
        print(path)
