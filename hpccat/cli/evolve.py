"""The command that follows a cluster in time."""

from argparse import Namespace

from hpccat.cli import report
from hpccat.runtime import identity
from hpccat.runtime.evolution_run import EvolutionJob
from hpccat.runtime.jobs import Request
from hpccat.runtime.results import load
from hpccat.runtime.stopping import Stop
from hpccat.runtime.world import World


def evolve(arguments: Namespace, world: World, stop: Stop) -> None:
    """One evolution takes one core, so other ranks only wait. A sweep gives each rank its own."""

    def on_master() -> None:
        request = Request.read(arguments.job, arguments.flags, "evolve")
        path = request.output("collapse.h5")
        EvolutionJob(identity.as_started(request.single(), path, arguments.force)).run(path, stop, arguments.force)
        report.show(load(path).summary())

    world.on_master(on_master)
