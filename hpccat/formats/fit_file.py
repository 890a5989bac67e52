"""The HDF5 file of a fit: its data, all its trials, and once it is finished its answer."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpccat.errors import InputError
from hpccat.evolution.stepping.setup import PHYSICS_VERSION
from hpccat.files import hdf5
from hpccat.fitting.data import ARRAYS, DataSet
from hpccat.fitting.trial import HISTORY, TODAY, FitTrial, TrialKey, Variant
from hpccat.sky import by_mass
from hpccat.sky.by_mass import ProfilesByMass

KIND = "fit"
_VERSION = 6
_PROFILES = [field.name for field in fields(ProfilesByMass)]
_SHAPES = {
    "R": (by_mass.RADII,),
    "masses": (by_mass.TRACER_MASSES,),
    "logs": (by_mass.TRACER_MASSES, 4, by_mass.RADII),
    "log_light": (by_mass.RADII,),
    "counted_masses": (by_mass.COUNTED_MASSES,),
    "log_mass_function": (by_mass.COUNTED_MASSES,),
}
# The units and the meaning of each dataset of the trials.
_ABOUT = {
    "is_isotropic": ("1", "1 for a one-dimensional evolution"),
    "variant": ("1", "indices into the job's retentions and concentrations"),
    "values": ("Msun, pc, Myr", "the free settings"),
    "reached": ("1", "share of the age that the cluster lived; the rest is 0 if it is below 1"),
    "today": ("Msun, pc", ", ".join(TODAY)),
    "history": ("Myr, Msun, pc", ", ".join(HISTORY)),
    "collapse_time": ("Myr", "of a core of stars; infinite if there was none"),
    "R": ("pc", "projected radius"),
    "masses": ("Msun", "mass of a tracer"),
    "logs": ("ln pc^-2, ln km/s", "profile of one star; line-of-sight, radial, tangential sigma"),
    "log_light": ("1", "ln of the surface brightness, but for a constant"),
    "counted_masses": ("Msun", "mass of a living star"),
    "log_mass_function": ("ln Msun^-1", "ln dN/dm"),
}
_BYTES = 40_000  # of a trial


class FitContents(NamedTuple):
    """What a file holds. `solution` is empty, and `best` is None, until the fit is finished."""

    sets: Sequence[DataSet]
    trials: Mapping[TrialKey, FitTrial]
    solution: dict[str, Any]
    best: TrialKey | None


def _row(key: TrialKey, trial: FitTrial) -> dict[str, Any]:
    row = key._asdict() | trial._asdict()
    for name, shape in _SHAPES.items():
        row[name] = getattr(trial.profiles, name, np.zeros(shape))
    return row


def write(path: Path, job: dict[str, Any], contents: FitContents, notes: list[str]) -> None:
    """Write the file. The caller holds its lock. The trials are sorted, whenever each arrived."""
    keys = sorted(contents.trials)
    rows = [_row(key, contents.trials[key]) for key in keys]
    with hdf5.creating(path, _BYTES * len(rows), locked=True) as file:
        hdf5.write_header(file, KIND, job, _VERSION)
        file.attrs["physics_version"] = PHYSICS_VERSION
        file.attrs["cautions"] = json.dumps(notes)
        file.attrs["solution"] = json.dumps(contents.solution)
        file.attrs["best_trial"] = keys.index(contents.best) if contents.best else -1
        for index, data in enumerate(contents.sets):
            group = file.create_group(f"data/{index}")
            group.attrs.update(name=json.dumps(data.name), kind=data.kind)
            group.update(data.arrays)
        for name, about in _ABOUT.items():
            values = np.array([row[name] for row in rows], float)
            hdf5.describe(file.create_dataset(f"trials/{name}", data=values), *about)
        file["trials"].attrs["notes"] = json.dumps([row["notes"] for row in rows])
        file.attrs["checksum"] = hdf5.checksum(file)


def _trials(group: Any) -> dict[TrialKey, FitTrial]:
    columns = {name: group[name][()] for name in _ABOUT}
    trials = {}
    for index, notes in enumerate(json.loads(group.attrs["notes"])):
        row = {name: column[index] for name, column in columns.items()}
        variant = Variant(*map(int, row["variant"]))
        key = TrialKey(bool(row["is_isotropic"]), variant, tuple(row["values"].tolist()))
        profiles = ProfilesByMass(*(row[name] for name in _PROFILES)) if row["R"].any() else None
        trials[key] = FitTrial(
            reached=float(row["reached"]),
            profiles=profiles,
            today=row["today"],
            history=row["history"],
            collapse_time=float(row["collapse_time"]),
            notes=notes,
        )
    return trials


def read(path: Path) -> FitContents:
    with hdf5.reading(path) as file:
        if hdf5.checksum(file) != file.attrs["checksum"]:
            raise InputError(f"{path} is damaged: its numbers do not match their checksum")
        groups = [file[f"data/{index}"] for index in range(len(file["data"]))]
        sets = [
            DataSet(
                json.loads(own.attrs["name"]), own.attrs["kind"], *(own[key][()] for key in ARRAYS)
            )
            for own in groups
        ]
        trials = _trials(file["trials"])
        index = int(file.attrs["best_trial"])
        best = list(trials)[index] if index >= 0 else None
        return FitContents(sets, trials, json.loads(file.attrs["solution"]), best)
