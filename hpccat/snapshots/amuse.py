"""Snapshots in AMUSE's own HDF5 layout, versions 1 and 2.

Each saved set of particles is a numbered group, with a dataset for each attribute. Units are stored
as Python code, which is parsed as text and never run.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpccat.errors import InputError
from hpccat.files import foreign_hdf5, hdf5
from hpccat.files.stated_units import TIME
from hpccat.nbody.snapshot import Snapshot, checked
from hpccat.snapshots.order import NEEDED
from hpccat.snapshots.stated import physical_units, size_of
from hpccat.snapshots.text_units import unit_of_vector

_CONTAINERS = ("data", "particles")  # in versions 2 and 1
_TIMES = ("timestamp", "model_time", "time")


def particle_sets(file: Any) -> list[str]:
    """The groups that hold a set of particles; none if this is another layout."""
    containers = [name for name in _CONTAINERS if hasattr(file.get(name), "keys")]
    groups = [f"{name}/{own}" for name in containers for own in sorted(file[name]) if own.isdigit()]
    return [group for group in groups if f"{group}/attributes" in file]


def _snapshot(group: Any, source: str) -> Snapshot:
    attributes = group["attributes"]
    if missing := [name for name in NEEDED if name not in attributes]:
        raise InputError(f"{source}: its particles have no {', '.join(missing)}")
    table = np.stack([foreign_hdf5.stored(attributes[name]) for name in NEEDED], axis=-1)
    units = [foreign_hdf5.text(attributes[name].attrs.get("units", "")) for name in NEEDED]
    length = unit_of_vector(units[1:4], NEEDED[1:4], source)
    speed = unit_of_vector(units[4:], NEEDED[4:], source)
    key = next((name for name in _TIMES if name in group.attrs), _TIMES[0])
    time = float(group.attrs.get(key, 0.0))
    time_unit = foreign_hdf5.text(group.attrs.get(f"{key}_unit", ""))
    names = foreign_hdf5.stored(group["keys"]) if "keys" in group else np.arange(1, len(table) + 1)
    stars = checked(source, time, names, table[:, 0], table[:, 1:4], table[:, 4:])
    return replace(
        stars,
        physical=physical_units(units[0], length, speed, source),
        time_unit=size_of(time_unit, TIME, source),
    )


def read(path: Path) -> Iterator[Snapshot]:
    with hdf5.reading(path, foreign=True) as file:
        groups = particle_sets(file)
    for group in groups:
        with hdf5.reading(path, foreign=True) as file:
            snapshot = _snapshot(file[group], f"{path}, {group}")
        yield snapshot
