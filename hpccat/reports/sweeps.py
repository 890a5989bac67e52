"""The report of a sweep: its table."""

from hpccat.reports.text import Lines, Summary, as_pairs, as_text, with_error


def _threshold(found: Summary) -> str:
    key = found["setting"]
    at = f" (at {as_pairs(found['at'])})" if found["at"] else ""
    limit = f"{found['growth_rate']:.2g}"
    if found["value"] is None:
        return (
            f"l = {found['l']} has no threshold here{at}: "
            f"a mode still grows faster than {limit} at {key} = {found['last']:g}"
        )
    return (
        f"l = {found['l']} is unstable {found['unstable']} {key} = "
        f"{with_error(found['value'], found['error'])}{at}, where its growth rate falls to {limit}"
    )


def sweep_lines(summary: Summary) -> Lines:
    columns = [
        [name, *map(as_text, values)]
        for name, values in summary["table"].items()
        if name not in summary["job"]
    ]
    widths = [max(map(len, column)) for column in columns]
    for row in zip(*columns, strict=True):
        yield (
            "",
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip(),
        )
    for index, found in enumerate(summary.get("thresholds", [])):
        yield "" if index else "onset", _threshold(found)
    if summary["missing"]:
        yield "missing", ", ".join(summary["missing"])
