"""A result's summary as text."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any

from hpccat.limits import RESONANT

Summary = dict[str, Any]

_RATES = {
    "mass": "mass",
    "mean_L": "mean L",
    "dM_dt": "dM/dt",
    "dlnL_dt": "dln<L>/dt",
    "dE_dt": "dE/dt",
    "mean_abs_rate": "mean |dF/dt|",
}
_UNITS = {"model": "those of G, mass and scale", "henon": "Henon", "physical": "Msun, pc, Myr"}
_RESONANT_GOAL = "this theory's own tolerance"  # and not the job's, which is for the local part
_SHOWN_ELSEWHERE = ["file", "kind", "hpccat_version", "format_version", "complete", "job"]
_SHOWN_ELSEWHERE += ["cluster", "progress", "warnings", "error"]
_COMPARISON_WIDTHS = 18, 23, 13, 17, 17, 0
_MOST_COLUMNS = 5  # of components
_WIDTH = 100  # of the lines that list a job


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}" if math.isfinite(value) else "undefined"
    if isinstance(value, list):
        return "[" + ", ".join(map(_text, value)) + "]"
    return f"({_pairs(value)})" if isinstance(value, dict) else str(value)


def _pairs(values: dict[str, Any]) -> str:
    return ", ".join(
        f"{key}={_text(value)}" for key, value in values.items() if key != "table_text"
    )


def _with_error(value: float, error: float | None) -> str:
    """No more digits than the error leaves."""
    if error is None or not math.isfinite(value):
        return _text(value)
    if not math.isfinite(error):
        return f"{value:.2g} +- unknown"
    digits = 6
    if value and error:
        digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 1
    return f"{value:.{min(max(digits, 1), 6)}g} +- {error:.0e}"


def _rates(title: str, columns: list[Summary], errors: list[Summary]) -> Iterator[tuple[str, str]]:
    yield "rates", title
    for key, name in _RATES.items():
        cells = (
            _with_error(column[key], error.get(key))
            for column, error in zip(columns, errors, strict=True)
        )
        yield "", (f"{name:14}" + "".join(f"{cell:24}" for cell in cells)).rstrip()


def _done(summary: Summary) -> str:
    return ", ".join(
        f"{name} {math.floor(1000 * part) / 10:g} % done"
        for name, part in summary["progress"].items()
    )


def _rotation(rates: Summary, errors: Summary) -> Iterator[tuple[str, str]]:
    yield "rotation", "over all bound orbits, in a fixed potential"
    for key, name in (("Lz", "Lz"), ("dLz_dt", "dLz/dt"), ("dlnLz_dt", "dln(Lz)/dt")):
        yield "", f"{name:14}{_with_error(rates[key], errors[key])}"
    yield "", f"{'r':14}{'velocity':24}its rate"
    for index, r in enumerate(rates["r"]):
        speed, rate = (
            _with_error(rates[key][index], errors[key][index])
            for key in ("velocity", "dvelocity_dt")
        )
        yield "", f"{r:<14.4g}{speed:24}{rate}"


def _resonances(summary: Summary) -> Iterator[tuple[str, str]]:
    local = summary["job"]["coulomb_log"]
    yield (
        "log",
        f"effective ln(Lambda), median over the mass [16 %, 84 %]; ln(0.11 N) = {local:.2f}",
    )
    for name, own in summary["effective_coulomb_log"].items():
        yield "", f"{name:14}{own['median']:.2f} [{own['low']:.2f}, {own['high']:.2f}]"
    shares = summary["harmonic_shares"]
    heads = [f"l = {l}" for l in range(summary["job"]["l_max"] + 1)] + ["local"]
    yield "shares", f"{'':14}" + "".join(f"{name:>10}" for name in shares)
    for head, *row in zip(heads, *shares.values(), strict=True):
        yield "", f"{head:14}" + "".join(f"{share:10.1%}" for share in row)


def _map(summary: Summary) -> Iterator[tuple[str, str]]:
    if "error" in summary:
        error = summary["error"]
        found = f"{error['coefficients']:.1e} in the coefficients, {error['dFdt']:.1e} in dF/dt"
        verdict = "within" if summary["meets_tolerance"] else "MISSES"
        goal = _RESONANT_GOAL if summary["job"]["theory"] == RESONANT else "the tolerance"
        yield "error", f"{found}: {verdict} {goal}"
    if "rows" in summary:
        yield "shard", "rows {} to {} only".format(*summary["rows"])
    if "rates" in summary:
        parts = summary.get("component_rates", [])
        if len(parts) > _MOST_COLUMNS:
            yield "", f"the rates of its {len(parts)} components are in `hpccat info --json`"
            parts = []
        yield from _rates(
            f"over {summary['domain']}" + (": all stars, then each component" if parts else ""),
            [summary["rates"], *parts],
            [summary["rates_error"], *summary.get("component_rates_error", [])[: len(parts)]],
        )
    if "harmonic_shares" in summary:
        yield from _resonances(summary)
    if "rotation" in summary:
        yield from _rotation(summary["rotation"], summary["rotation_error"])
        yield "cut", f"the projection onto (Jr, cos I) leaves out L < {summary['L_cut']:g}"
    if "all_orbits" in summary:
        yield from _rates("over all bound orbits", [summary["all_orbits"]], [{}])


def _sweep(summary: Summary) -> Iterator[tuple[str, str]]:
    columns = [
        [name, *map(_text, values)]
        for name, values in summary["table"].items()
        if name not in summary["job"]
    ]
    widths = [max(map(len, column)) for column in columns]
    for row in zip(*columns, strict=True):
        yield (
            "",
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip(),
        )
    if summary["missing"]:
        yield "missing", ", ".join(summary["missing"])


def _comparison(summary: Summary) -> Iterator[tuple[str, str]]:
    value = summary["dlnL_dt"]
    error = summary["dlnL_dt_error"]
    yield (
        "N-body",
        f"dln<L>/dt = {_text(value)} +- {_text(error)}, "
        f"from {summary['runs']} runs of N = {summary['n_stars']:g}",
    )
    heads = ["theory", "ratio [16 %, 84 %]", "noise alone", "amplitude", "chi2 / bins (p)"]
    yield "", _columns([*heads, "dln<L>/dt"])
    for label, group in (("at t = 0", "theories"), ("evolved", "evolved")):
        for index, (name, row) in enumerate(summary[group].items()):
            yield "" if index else label, _columns([name, *_scores(row)])
    yield "key", "ratio: theory over N-body, as in the paper."
    yield "", "noise alone: the ratio that an exact theory would get."
    yield "", "amplitude: N-body over theory by least squares, which noise does not bias."
    if summary["evolved"]:
        yield "", "evolved: the cluster is followed in time, and measured as the runs were."


def _scores(row: Summary) -> list[str]:
    fit = f"{row['reduced_chi2']:.2f} ({row['p_value']:.2g})" if "chi2" in row else "-"
    return [
        f"{row['ratio']:.3f} [{row['ratio_low']:.3f}, {row['ratio_high']:.3f}]",
        f"{row['ratio_if_exact']:.3f}",
        f"{row['amplitude']:.3f} +- {row['amplitude_error']:.3f}",
        fit,
        f"{row['dlnL_dt']:.4g}",
    ]


def _columns(cells: list[str]) -> str:
    return "".join(map(str.ljust, cells, _COMPARISON_WIDTHS))


def _plain(summary: Summary) -> Iterator[tuple[str, str]]:
    for key, value in summary.items():
        if key not in _SHOWN_ELSEWHERE:
            yield "", f"{key:26}{_pairs(value) if isinstance(value, dict) else _text(value)}"


def show(summary: Summary) -> None:
    state = "complete" if summary["complete"] else "unfinished"
    if not summary["complete"] and "progress" in summary:
        state += f": {_done(summary)}"
    print(f"{summary['file']}: {summary['kind']}, {state}")
    job = textwrap.wrap(_pairs(summary["job"]), _WIDTH)
    lines = [("" if index else "job", line) for index, line in enumerate(job)]
    if "cluster" in summary:
        cluster = summary["cluster"]
        system = summary["job"].get("units", "model")
        length, time = (" pc", " Myr") if system == "physical" else ("", "")
        sizes = f"half-mass radius {cluster['half_mass_radius']:.6g}{length}"
        sizes += f", relaxation time {cluster['relaxation_time']:.6g}{time}"
        if system == "physical" and "n_stars" in summary["job"]:
            sizes += f", mean mass {cluster['mass'] / summary['job']['n_stars']:.3g} Msun"
        lines.append(("cluster", f"{sizes}; units: {_UNITS[system]}"))
    lines += {"map": _map, "sweep": _sweep, "comparison": _comparison}.get(summary["kind"], _plain)(
        summary
    )
    for label, line in lines:
        print(f"  {label:9}{line}")
