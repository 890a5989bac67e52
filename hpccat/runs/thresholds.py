"""The value of a model's setting at which an instability sets in, from a sweep over that setting.

Where one member of the sweep has a growing mode and its neighbour has none of that harmonic, the
threshold is found by bisection. It counts modes that grow far more slowly than the sweep's own, so
it may lie beyond that neighbour. Its error is estimated from a second, rougher bisection.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from hpccat import registry
from hpccat.config import jobs
from hpccat.config.catalogue import build_model
from hpccat.models import units
from hpccat.resonant.response.linear import SAFETY, LinearResponse
from hpccat.resonant.sizes import ROUGH
from hpccat.results.stability import StabilityResult

log = logging.getLogger("hpccat")
_SLOWER = 0.01  # of the sweep's min_growth: the growth rate that stands for zero
_BISECTIONS = 9  # which leave a thousandth of the distance between two members, either way


class Searched(NamedTuple):
    """A finished member of a sweep."""

    job: jobs.Job
    result: StabilityResult

    def has_mode(self, l: int) -> bool:
        return any(mode.l == l for mode in self.result.modes)


def _bisected(grows: Callable[[float], bool], inside: float, outside: float) -> float:
    """Return where a mode stops growing, between a value at which it does and one beyond."""
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        if grows(middle):
            inside = middle
        else:
            outside = middle
    return (inside + outside) / 2


def _threshold(unstable: Searched, l: int, key: str, beyond: list[float]) -> dict[str, Any]:
    """Locate the end of a harmonic's instability, among the values of the members `beyond` it.

    Its `value` is None if all of those still have a slowly growing mode.
    """
    job = unstable.job
    growth_rate = _SLOWER * unstable.result.job["min_growth"]

    def grows(value: float, coarsening: float = 1.0) -> bool:
        changed: dict[str, Any] = {key: value}
        model = build_model(replace(job.model, **changed))
        response = LinearResponse(model.sphere, [l], coarsening * job.settings.resolution)
        return response.contour(l, growth_rate / model.unit(units.FREQUENCY)).zeros > 0

    start = inside = job.swept[key]
    others = {name: value for name, value in job.swept.items() if name != key}
    found = {
        "setting": key,
        "l": l,
        "unstable": "below" if start < beyond[0] else "above",
        "growth_rate": growth_rate,
        "at": others,
    }
    log.info("looking for the threshold of l = %d near %s = %g", l, key, start)
    for outside in beyond:
        if not grows(outside):
            break
        inside = outside
    else:
        return found | {"value": None, "error": None, "last": inside}
    value = _bisected(grows, inside, outside)
    rough = _bisected(partial(grows, coarsening=ROUGH), inside, outside)
    error = SAFETY * abs(value - rough) + abs(outside - inside) / 2 ** (_BISECTIONS + 1)
    return found | {"value": value, "error": error}


def _along(line: list[Searched], key: str) -> Iterator[dict[str, Any]]:
    """Yield the thresholds at which an instability ends, going through the members in order."""
    for index, member in enumerate(line[:-1]):
        for l in member.result.contours:
            beyond = []
            for other in line[index + 1 :]:
                if other.has_mode(l):
                    break
                beyond.append(other.job.swept[key])
            if member.has_mode(l) and beyond:
                yield _threshold(member, l, key, beyond)


def find(members: list[Searched]) -> list[dict[str, Any]]:
    """Return the thresholds in each swept setting of the model's shape."""
    found: list[dict[str, Any]] = []
    swept = members[0].job.swept
    for key in registry.settings_of(registry.MODELS):
        if not isinstance(swept.get(key), float):
            continue
        lines: dict[str, list[Searched]] = {}
        for member in sorted(members, key=lambda member: member.job.swept[key]):
            others = member.job.swept | {key: None}
            lines.setdefault(str(others), []).append(member)
        for line in lines.values():
            found += [*_along(line, key), *_along(line[::-1], key)]
    return found
