"""Snapshots in the HDF5 layout of Gadget, which Arepo, GIZMO and SWIFT share."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hpccat.errors import InputError, InputWarning, warn
from hpccat.files import hdf5
from hpccat.nbody.snapshot import Snapshot, checked

_PIECE = re.compile(r"(.*)\.(\d+)(\.hdf5|\.h5)")  # one of the files that share a snapshot


def particle_types(file: Any) -> list[str]:
    """The groups that hold particles; none if this is another layout."""
    groups = sorted(name for name in file if re.fullmatch(r"PartType\d+", name))
    return [name for name in groups if "Header" in file and "Coordinates" in file[name]]


def _header(file: Any, name: str, default: float) -> float:
    return float(np.ravel(file["Header"].attrs.get(name, default))[0])


def pieces(path: Path) -> list[Path]:
    """All the files of the snapshot that this one belongs to."""
    with hdf5.reading(path, foreign=True) as file:
        count = int(_header(file, "NumFilesPerSnapshot", 1))
    if count <= 1:
        return [path]
    found = _PIECE.fullmatch(path.name)
    if not found or count > 10**5:
        raise InputError(
            f"{path} is one of {count} files of a snapshot, whose names must end in .0.hdf5, "
            ".1.hdf5, ..."
        )
    return [path.with_name(f"{found[1]}.{index}{found[3]}") for index in range(count)]


def _particles(file: Any, group: str, path: Path) -> tuple[Any, ...]:
    """The ids, masses, positions and velocities of one type."""
    own = file[group]
    position = hdf5.stored(own["Coordinates"])
    velocity = hdf5.stored(own["Velocities" if "Velocity" not in own else "Velocity"])
    if "Masses" in own or "Mass" in own:
        mass = hdf5.stored(own["Masses" if "Masses" in own else "Mass"])
    else:
        table = np.ravel(file["Header"].attrs.get("MassTable", []))[
            int(group.removeprefix("PartType")) :
        ]
        if not (len(table) and table[0] > 0):
            raise InputError(
                f"{path}: {group} has no masses, neither as a dataset nor in the header's MassTable"
            )
        mass = np.full(len(position), table[0])
    ids = hdf5.stored(own["ParticleIDs"]) if "ParticleIDs" in own else np.zeros(len(position))
    return ids.astype(np.int64), mass, position, velocity


def read(path: Path) -> Iterator[Snapshot]:
    """Particles of all types count as stars."""
    parts = []
    types = set()
    for piece in pieces(path):
        with hdf5.reading(piece, foreign=True) as file:
            types |= set(groups := particle_types(file))
            parts += [_particles(file, group, piece) for group in groups]
            time = _header(file, "Time", np.nan)
            redshift = _header(file, "Redshift", 0)
            total = int(np.sum(file["Header"].attrs.get("NumPart_Total", 0)))
    if any(
        part[2].shape[1:] != (3,) or part[3].shape[1:] != (3,) or part[1].ndim != 1
        for part in parts
    ):
        raise InputError(f"{path}: its positions and velocities must have three components")
    ids, mass, position, velocity = (np.concatenate(column) for column in zip(*parts, strict=True))
    if total not in (0, len(mass)):
        raise InputError(f"{path}: its header counts {total} particles, and it holds {len(mass)}")
    if len(types) > 1 or "PartType0" in types:
        warn(
            f"{path}: all particles are taken as stars, those of {' and '.join(sorted(types))}",
            InputWarning,
        )
    if redshift > 0:
        warn(f"{path} has a redshift, and its comoving coordinates are not converted", InputWarning)
    names = ids if ids.any() else np.arange(1, len(ids) + 1)
    yield checked(str(path), time, names, mass, position, velocity)
