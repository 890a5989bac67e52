"""A column of a sweep's table against the first of its lists."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpccat import checks
from hpccat.errors import InputError
from hpccat.plots import labels


def draw_sweep(figure: Figure, result: Any, quantity: str | None, component: int | None) -> None:
    table = result.table
    columns = [name for name in table if name not in ("member", "status", *result.swept)]
    if not columns:
        raise InputError(f"{result.path} has no finished member to draw")
    name = checks.choice(
        "--quantity", quantity or ("dlnL_dt" if "dlnL_dt" in columns else columns[0]), columns
    )
    across, *others = sorted(result.swept, key=lambda key: table[key].dtype == object) or ["member"]
    lines = np.array(
        [
            ", ".join(f"{key} = {table[key][row]}" for key in others)
            for row in range(len(table[name]))
        ]
    )
    axes = figure.add_subplot()
    for index, line in enumerate(dict.fromkeys(lines)):
        x = table[across][lines == line]
        y = table[name][lines == line]
        order = np.argsort(x)
        shown = [labels.plain(word) for word in x[order]] if x.dtype == object else x[order]
        axes.plot(shown, y[order], marker="osD^v"[index % 5], label=labels.plain(line))
    axes.set(xlabel=across, ylabel=name)
    axes.set_title(
        labels.title(result.job)
        + (f"\n{len(result.missing)} members missing" if result.missing else ""),
        fontsize="medium",
    )
    if others:
        axes.legend(fontsize="small")
