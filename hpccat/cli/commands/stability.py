"""The command that searches a cluster for growing modes."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from hpccat import checks
from hpccat.config import jobs
from hpccat.config.commands import JOB_SETTINGS
from hpccat.files.toml_text import read_toml
from hpccat.parallel.stopping import Stop
from hpccat.parallel.world import World
from hpccat.reports.summary import show
from hpccat.results.loading import load
from hpccat.runs.agreement import build_alike
from hpccat.runs.stability import StabilityJob

_COMMAND = "stability"


def _is_of_another_command(source: Path) -> bool:
    """Tell whether a job file names another command, or without a name has the keys of a map."""
    stated = {checks.canonical(key): value for key, value in read_toml(source).items()}
    if "command" in stated:
        return checks.canonical(str(stated["command"])) != _COMMAND
    of_maps, own = (
        set(map(checks.canonical, jobs.readers_of(JOB_SETTINGS[name])))
        for name in ("run", _COMMAND)
    )
    return bool(stated.keys() & (of_maps - own))


def _request(source: Path | None, flags: dict[str, Any]) -> jobs.Request:
    """Read the job. The job file of another command gives only its cluster."""
    if source and _is_of_another_command(source):
        return jobs.Request.of_model(source, flags, _COMMAND)
    return jobs.Request.read(source, flags, _COMMAND)


def stability(arguments: Namespace, world: World, stop: Stop) -> None:
    request = world.on_master(lambda: _request(arguments.job, arguments.flags))
    path = request.output("stability.h5")
    build_alike(world, request.single, StabilityJob).run(world, path, arguments.force)
    world.on_master(lambda: show(load(path)))
