"""The command that fits a cluster's life to its observations."""

from argparse import Namespace

from hpccat.config.fit_plan import observations_of
from hpccat.config.jobs import Request
from hpccat.parallel.stopping import Stop
from hpccat.parallel.world import World
from hpccat.reports.summary import show
from hpccat.results.loading import load
from hpccat.runs.agreement import build_alike
from hpccat.runs.fit import FitJob


def fit(arguments: Namespace, world: World, stop: Stop) -> None:
    """Run a fit. Only the master reads the job and the observations."""
    request = world.on_master(lambda: Request.read(arguments.job, arguments.flags, "fit"))
    observed = world.on_master(lambda: observations_of(request.single()))
    path = request.output("fit.h5")
    job = build_alike(world, request.single, lambda job: FitJob(job, observed))
    job.run(world, path, stop, arguments.force)
    world.on_master(lambda: show(load(path)))
