"""The report of a fit."""

import math
from collections.abc import Mapping
from typing import Any

from hpccat.reports.text import Lines, Summary, as_pairs, as_text

_UNITS = {"mass": "Msun", "radius": "pc", "age": "Myr"}
_OF_VARIANTS = {"retention": "retention", "concentration": "W0"}
_SHOWN_TODAY = ("bound_mass", "half_mass_radius", "black_hole_mass")


def _with_error(name: str, value: float, error: float) -> str:
    """Format a value and its error, which gets two digits."""
    unit = next((f" {unit}" for end, unit in _UNITS.items() if name.endswith(end)), "")
    if not (error and math.isfinite(value)):
        return f"{name:24}{value:.4g}{unit}"
    places = 1 - math.floor(math.log10(error))
    shown = (f"{round(number, places):.{max(places, 0)}f}" for number in (value, error))
    return f"{name:24}{' +- '.join(shown)}{unit}"


def _labelled(label: str, lines: list[str]) -> Lines:
    for index, line in enumerate(lines):
        yield "" if index else label, line


def chi2_lines(reduced_chi2: Mapping[str, float], points: Mapping[str, int]) -> Lines:
    width = max(map(len, points)) + 2
    lines = [
        f"{name:{width}}{chi2:6.2f} per point, of {points[name]}"
        for name, chi2 in reduced_chi2.items()
    ]
    return _labelled("chi2", lines)


def _table(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    return ["".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _variants(fits: list[dict[str, Any]]) -> list[str]:
    rows = [
        [label, *(as_text(own[key]) for own in fits)]
        for key, label in _OF_VARIANTS.items()
        if fits[0][key] is not None
    ]
    rows.append(["cost, -2 ln L", *(f"{own['cost']:.1f}" for own in fits)])
    rows.append(["weight in the errors", *(f"{own['weight']:.2f}" for own in fits)])
    for part, names in (("best", fits[0]["best"]), ("today", _SHOWN_TODAY)):
        rows += [[name, *(f"{own[part][name]:.3g}" for own in fits)] for name in names]
    return _table(rows)


def fit_lines(summary: Summary) -> Lines:
    if not summary["complete"]:
        yield "search", f"{summary['evolutions']} evolutions so far"
        return
    birth = []
    for name, value in summary["best"].items():
        line = _with_error(name, value, summary["errors"][name])
        if (limit := summary["limits"].get(name)) is not None:
            words = [f"only a limit: {side} {number:.3g}" for side, number in limit.items()]
            line += f"  ({words[0] if words else 'hardly constrained'})"
        birth.append(line)
    yield from _labelled("best", birth)
    errors = summary["today_errors"]
    today = [_with_error(name, value, errors[name]) for name, value in summary["today"].items()]
    yield from _labelled("today", today)
    yield "", "the errors leave out those of the age, of the orbit and of the physics"
    yield from chi2_lines(summary["reduced_chi2"], summary["points"])
    correlations = summary["correlations"].items()
    rows = [[name, *(f"{value:5.2f}" for value in row.values())] for name, row in correlations]
    yield from _labelled("correl.", _table(rows))
    if len(summary["variants"]) > 1:
        yield from _labelled("variants", _variants(summary["variants"]))
    chosen = {
        label: summary[key] for key, label in _OF_VARIANTS.items() if summary[key] is not None
    }
    best = f"; the best variant has {as_pairs(chosen)}" if chosen else ""
    yield "search", f"{summary['evolutions']} evolutions{best}"
