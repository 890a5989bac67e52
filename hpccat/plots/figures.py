"""Choosing the picture for a result, and saving it."""

import math
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from hpccat import registry
from hpccat.errors import AccuracyWarning, InputError, warn
from hpccat.files.atomic import check_destination, replacing
from hpccat.plots.legends import clear_legends
from hpccat.results.result import Result

# The pictures that are not of a file, by the `kind` of what they show.
_OF_OBJECTS = {"sky": "plots.sky.draw_sky", "data": "plots.observations.draw_data"}
_MARK = "drawn by hpccat"
_LARGEST = 2**27  # bytes: no figure of ours is larger
_MARK_KEYS = {".png": "Software", ".pdf": "Creator", ".svg": "Creator"}


def draw(result: Any, quantity: str | None = None, component: int | None = None) -> Figure:
    """The figure that `hpccat plot` saves.

    Parameters
    ----------
    result
        What `hpccat.load` returned, a `Projection` or a `DataComparison`.
    quantity : str, optional
        As for ``hpccat plot --quantity``: by default dF/dt for a map.
    component : int, optional
        For several masses: the one to draw, counted from 0.

    Examples
    --------
    >>> _ = os.system("hpccat run --grid 20x10 --quiet -o small.h5 > /dev/null")
    >>> hpccat.draw(hpccat.load("small.h5"), "flux")
    <Figure size 640x480 with 2 Axes>
    """
    count = len(getattr(result, "components", ()))
    if component is not None and not 0 <= component < count:
        raise InputError(
            f"{getattr(result, 'path', result)} has "
            + (f"the components 0 to {count - 1}" if count else "no components")
        )
    picture = result.entry.picture if isinstance(result, Result) else _OF_OBJECTS[result.kind]
    if picture is None:
        raise InputError(
            f"{result.path} holds a result of the kind {result.kind!r}, which has no picture"
        )
    figure = Figure(figsize=(6.4, 4.8), layout="constrained")
    registry.load(picture)(figure, result, quantity, component)
    clear_legends(figure)
    if not result.complete:
        stages = getattr(result, "progress", {}).items()
        done = "".join(
            f", {stage} {math.floor(1000 * part) / 10:g} % done" for stage, part in stages
        )
        warn(f"{result.path} is unfinished{done}", AccuracyWarning)
    return figure


def check(path: Path, force: bool) -> None:
    """Refuse a path for a figure.

    One of hpccat's figures may be replaced, and another file only by `force`.
    """
    if path.suffix.lower() not in _MARK_KEYS:
        raise InputError(f"{path}: a figure's name must end in {', '.join(_MARK_KEYS)}")
    may_be_ours = path.is_file() and path.stat().st_size < _LARGEST
    check_destination(path, force or (may_be_ours and _MARK.encode() in path.read_bytes()))


def save(figure: Figure, path: Path, force: bool = False) -> None:
    check(path, force)
    with replacing(path) as draft:
        figure.savefig(
            draft,
            format=path.suffix.lower()[1:],
            dpi=160,
            metadata={_MARK_KEYS[path.suffix.lower()]: _MARK},
        )
