"""The commands that look at a result file."""

import json
import math
from argparse import Namespace
from pathlib import Path
from typing import Any

from hpccat.errors import InputError
from hpccat.files.toml_text import to_toml
from hpccat.parallel.stopping import Stop
from hpccat.parallel.world import World
from hpccat.reports.summary import show
from hpccat.results.loading import load


def _strict(value: Any) -> Any:
    """Replace each NaN by None, since JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def info(arguments: Namespace, world: World, stop: Stop) -> None:
    result = load(arguments.file)
    if arguments.print_job:
        print(to_toml(result.job), end="")
        return
    if arguments.best_job:
        if not getattr(result, "best_job", None):
            raise InputError(f"--best-job is for a finished fit, which {arguments.file} is not")
        print(to_toml({"command": "evolve"} | result.best_job), end="")
        return
    additions = {}
    if arguments.all_orbits:
        if result.kind != "map":
            raise InputError(
                "--all-orbits is for maps, "
                f"and {arguments.file} holds a result of the kind {result.kind!r}"
            )
        additions["all_orbits"] = result.relaxation().integrated_rates()._asdict()
    if arguments.json:
        print(json.dumps(_strict(result.summary() | additions), indent=2))
    else:
        show(result, additions)


def plot(arguments: Namespace, world: World, stop: Stop) -> None:
    from hpccat.plots.figures import draw, save

    result = load(arguments.file)
    parts = [arguments.file.stem, arguments.quantity, arguments.component]
    name = "_".join(str(part) for part in parts if part is not None)
    figure = draw(result, arguments.quantity, arguments.component)
    target = Path(arguments.flags.get("output") or arguments.file.with_name(f"{name}.png"))
    save(figure, target, arguments.force)
    print(target)
