"""Opening any file that hpccat writes."""

from importlib import import_module
from pathlib import Path
from typing import Any

from hpccat.errors import InputError
from hpccat.files import hdf5
from hpccat.files.atomic import PathLike

# The module and the class of each kind of file. Only the one that is needed is imported.
_READERS = {
    "map": ("map", "MapResult"),
    "sweep": ("sweep", "SweepResult"),
    "evolution": ("evolution", "EvolutionResult"),
    "snapshots": ("snapshots", "SnapshotResult"),
    "measurement": ("measurement", "Measurement"),
    "comparison": ("comparison", "Comparison"),
    "cat": ("cat", "CatResult"),
}


def load(path: PathLike) -> Any:
    """Open any file that hpccat writes, finished or not, and warn as its command did.

    Parameters
    ----------
    path : path-like
        A map, an evolution, a sweep's table, snapshots, a measurement or a comparison. Its kind
        decides the class of the result, whose numbers are in the units of its job.

    Examples
    --------
    >>> _ = os.system("hpccat run --grid 20x10 --quiet -o small.h5 > /dev/null")
    >>> hpccat.load("small.h5").dFdt.shape
    (20, 10)
    """
    with hdf5.reading(path) as file:
        kind = hdf5.read_header(file, path)[0]
    if kind not in _READERS:
        raise InputError(
            f"{path} holds a result of the kind {kind!r}, which this hpccat does not know: "
            "upgrade it"
        )
    module, name = _READERS[kind]
    result = getattr(import_module(f"hpccat.results.{module}"), name)(Path(path))
    result.caution()
    return result
