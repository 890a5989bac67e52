"""Telling the formats apart, and finding the files of each run."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from hpccat.errors import InputError
from hpccat.files import hdf5
from hpccat.files.atomic import PathLike, reason
from hpccat.nbody.snapshot import Snapshot
from hpccat.snapshots import columns, fortran, h5part, native

# A run's folder may hold the same stars in several forms. The first of these that it has is the one that is read.
_FAMILIES = (r"conf\.3(_[\d.]+)?|OUT3", r"snap\.40_[\d.]+\.h5part", r".*\.(dat|txt|csv)|dat\.10|fort\.10")
_NOT_SNAPSHOTS = r"(stdout|stderr|readme|log|sweep|energy).*"


def iterate(path: Path) -> Iterator[Snapshot]:
    """The snapshots of one file, one at a time. The content decides the format, not the name."""
    try:
        with path.open("rb") as stream:
            start = stream.read(32)
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from None
    if not start:
        raise InputError(f"{path} is empty")
    if start.startswith(b"\x89HDF"):
        with hdf5.reading(path) as file:
            theirs = bool(h5part.steps(file))
        return h5part.read(path) if theirs else native.read(path)
    return fortran.read(path) if fortran.marker_format(start) else columns.read(path)


def is_native(path: Path) -> bool:
    try:
        with hdf5.reading(path) as file:
            return bool(file.attrs.get("kind") == native.KIND)
    except InputError:
        return bool(re.fullmatch(r"run\d+\.h5", path.name))  # damaged, which reading it will report


def _in_order(paths: list[Path]) -> list[Path]:
    """With numbers by value, so that conf.3_10 follows conf.3_2."""
    return sorted(
        paths,
        key=lambda p: [float(s) if i % 2 else s for i, s in enumerate(re.split(r"([0-9]+(?:\.[0-9]+)?)", p.name))],
    )


def _files_of_run(folder: Path, families: Sequence[str] = _FAMILIES) -> list[Path]:
    names = [p for p in folder.iterdir() if p.is_file() and not re.fullmatch(_NOT_SNAPSHOTS, p.name, re.IGNORECASE)]
    return next(
        (found for family in families if (found := _in_order([p for p in names if re.fullmatch(family, p.name)]))), []
    )


def find_runs(paths: Sequence[Path]) -> list[list[Path]]:
    """The files of each run. Loose files of other codes belong to one run if they share a folder."""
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
            found = found or {p: files for p in inside if p.is_dir() and (files := _files_of_run(p))}
            found = found or {path: _files_of_run(path)}
        if not all(found.values()):
            raise InputError(f"{path} holds no snapshots, nor do the folders in it")
        for run, files in found.items():
            known = runs.setdefault(run.resolve(), [])
            seen = set(map(Path.resolve, known))
            known += [file for file in files if file.resolve() not in seen]
    return list(runs.values())


def read_snapshots(path: PathLike) -> list[Snapshot]:
    """All the snapshots of a file, or of a run's folder, in order of time and in the simulation's N-body units."""
    runs = find_runs([Path(path)]) if Path(path).is_dir() else [[Path(path)]]
    if len(runs) > 1:
        raise InputError(f"{path} holds {len(runs)} runs: name one of them")
    return sorted((snapshot for file in runs[0] for snapshot in iterate(file)), key=lambda snapshot: snapshot.time)
