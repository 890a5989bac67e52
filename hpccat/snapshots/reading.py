"""Telling the formats apart, and finding the files of each run."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from hpccat.errors import InputError
from hpccat.files import hdf5
from hpccat.files.atomic import PathLike, reason
from hpccat.nbody.snapshot import Snapshot
from hpccat.snapshots import columns, fortran, gadget, h5part, native

# A run's folder may hold the same stars in several forms. The first of these that it has is the one
# that is read.
_FAMILIES = (
    r"conf\.3(_[\d.]+)?|OUT3",
    r"snap\.40_[\d.]+\.h5part",
    r"data\.\d+",
    r".*\.(dat|txt|csv)|dat\.10|fort\.10",
)
_NOT_SNAPSHOTS = r"(stdout|stderr|readme|log|sweep|energy).*"


def iterate(path: Path, order: str | Sequence[str] | None = None) -> Iterator[Snapshot]:
    """The snapshots of one file, one at a time. The content decides the format, not the name."""
    try:
        with path.open("rb") as stream:
            start = stream.read(32)
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from None
    if not start:
        raise InputError(f"{path} is empty")
    if start.startswith(b"\x89HDF"):
        with hdf5.reading(path, foreign=True) as file:
            layout: Any = native
            if h5part.steps(file):
                layout = h5part
            elif gadget.particle_types(file):
                layout = gadget
        return layout.read(path)
    return fortran.read(path) if fortran.marker_format(start) else columns.read(path, order)


def _first_piece(path: Path) -> Path | None:
    """The first file of the Gadget snapshot that this file belongs to, if it does."""
    if path.suffix not in (".h5", ".hdf5"):
        return None
    try:
        with hdf5.reading(path, foreign=True) as file:
            if not gadget.particle_types(file):
                return None
    except InputError:  # damaged, which reading it will report
        return path if re.fullmatch(r"snap.*\d\.\w+", path.name) else None
    return gadget.pieces(path)[0]


def is_native(path: Path) -> bool:
    try:
        with hdf5.reading(path) as file:
            return bool(file.attrs.get("kind") == native.KIND)
    except InputError:
        return bool(re.fullmatch(r"run\d+\.h5", path.name))  # damaged, which reading it will report


def _in_order(paths: list[Path]) -> list[Path]:
    """With numbers by value, so that conf.3_10 follows conf.3_2."""

    def key(path: Path) -> list[float | str]:
        parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", path.name)
        return [float(part) if index % 2 else part for index, part in enumerate(parts)]

    return sorted(paths, key=key)


def _files_of_run(folder: Path, families: Sequence[str] = _FAMILIES) -> list[Path]:
    names = [
        p
        for p in folder.iterdir()
        if p.is_file() and not re.fullmatch(_NOT_SNAPSHOTS, p.name, re.IGNORECASE)
    ]
    for family in families:
        found = [path for path in names if re.fullmatch(family, path.name)]
        if found:
            return _in_order(found)
    return []


def _snapshots_in(folder: Path) -> list[Path]:
    """Gadget's files are known by their content, and rank above text."""
    gadgets = [path for path in folder.iterdir() if path.is_file() and _first_piece(path)]
    return _files_of_run(folder, _FAMILIES[:3]) or _in_order(gadgets) or _files_of_run(folder)


def find_runs(paths: Sequence[Path]) -> list[list[Path]]:
    """The files of each run.

    Loose files of other codes belong to one run if they share a folder.
    """
    runs: dict[Path, list[Path]] = {}
    for path in paths:
        if not path.exists():
            raise InputError(f"cannot read {path}: no such file or directory")
        if not path.is_dir():
            found = {path if is_native(path) else path.parent: [path]}
        elif files := _files_of_run(path, _FAMILIES[:2]):
            found = {path: files}
        else:
            inside = _in_order([p for p in path.iterdir() if not p.name.startswith(".")])
            found = {p: [p] for p in inside if p.suffix in (".h5", ".hdf5") and is_native(p)}
            found = found or {
                p: files for p in inside if p.is_dir() and (files := _snapshots_in(p))
            }
            found = found or {path: _snapshots_in(path)}
        if not all(found.values()):
            raise InputError(f"{path} holds no snapshots, nor do the folders in it")
        for run, files in found.items():
            known = runs.setdefault(run.resolve(), [])
            seen = set(map(Path.resolve, known))
            whole = dict.fromkeys(_first_piece(file) or file for file in files)
            known += [file for file in whole if file.resolve() not in seen]
    return list(runs.values())


def read_snapshots(path: PathLike, columns: str | Sequence[str] | None = None) -> list[Snapshot]:
    """All the snapshots of a file or of a run's folder, in order of time.

    They are in the simulation's N-body units. The content decides the format, not the name.

    Parameters
    ----------
    path : path-like
        The output of NBODY6, NBODY6++GPU, PeTar, Gadget or hpccat, or columns of text.
    columns : str or sequence of str, optional
        The order of a text file with no header, such as "x y z vx vy vz mass".

    Examples
    --------
    >>> stars = hpccat.sample(hpccat.Plummer(), 100)
    >>> np.savetxt("stars.dat", np.c_[stars.mass, stars.position, stars.velocity])
    >>> hpccat.read_snapshots("stars.dat")
    [<Snapshot of 100 stars at t = 0>]
    """
    runs = find_runs([Path(path)]) if Path(path).is_dir() else [[Path(path)]]
    if len(runs) > 1:
        raise InputError(f"{path} holds {len(runs)} runs: name one of them")
    return sorted(
        (snapshot for file in runs[0] for snapshot in iterate(file, columns)),
        key=lambda snapshot: snapshot.time,
    )
