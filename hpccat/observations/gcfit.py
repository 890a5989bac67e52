"""The HDF5 files of observations that come with GCfit (Dickson et al. 2023).

A group holds one data set, or a group for each of several. The error of a dataset X is the dataset
whose name is a Greek capital delta and X, or two such that end in ",down" and ",up".
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpccat.errors import InputError, InputWarning, warn
from hpccat.files import foreign_hdf5, hdf5
from hpccat.fitting import data as kinds
from hpccat.fitting.data import DataSet
from hpccat.numerics.arrays import FloatArray
from hpccat.observations import outlines, sky_units
from hpccat.observations.sky_units import SkyUnits

_ERROR = "\N{GREEK CAPITAL LETTER DELTA}"
_DENSITY = "\N{GREEK CAPITAL LETTER SIGMA}"
_DISPERSION = "\N{GREEK SMALL LETTER SIGMA}"
_MOTIONS = ("PM_R", "PM_T", "PM_tot", "PM_ratio")  # in the order of `DIRECTIONS`
_DATASETS = {
    "number_density": ["r", _DENSITY],
    "velocity_dispersion": ["r", _DISPERSION],
    "proper_motion": ["r", *_MOTIONS],
    "mass_function": ["N", "m1", "m2", "r1", "r2", "fields"],
}
_GUESSES = "initials"  # GCfit's own first guesses
# The attributes of the root, with the settings that they give and the factors to their units.
_FACTS = {"age": ("age", 1e3), "FeH": ("feh", 1.0), "RG_eff": ("galactic_radius_kpc", 1.0)}


def _number(owner: Any, name: str, path: Path) -> float:
    """Read an attribute that is a number, or a number as text."""
    try:
        return float(foreign_hdf5.text(owner.attrs[name]))
    except (KeyError, ValueError):
        raise InputError(f"{path}: {owner.name} needs a number as its attribute {name!r}") from None


class _Group:
    """A group that holds one data set."""

    def __init__(self, group: Any, known: list[str], path: Path, units: SkyUnits) -> None:
        self.group = group
        self.path = path
        self.place = f"{path}: {group.name}"
        self._units = units
        for name in group:
            if name.removeprefix(_ERROR).partition(",")[0] not in known:
                raise InputError(f"{self.place} has the dataset {name!r}, which is not understood")
        self._sizes: set[int] = set()

    def size_of_unit(self, name: str, dimension: str, unit_of: str | None = None) -> float:
        stated = self.group[name].attrs.get("unit") or self.group[unit_of or name].attrs.get("unit")
        unit = "" if stated is None else foreign_hdf5.text(stated)
        return self._units.size(unit, dimension, f"{self.place}/{name}")

    def values(self, name: str, dimension: str, unit_of: str | None = None) -> FloatArray:
        """Read a dataset. If it states no unit, it has the `unit_of` another."""
        if name not in self.group:
            raise InputError(f"{self.place} lacks the dataset {name!r}")
        values = np.ravel(foreign_hdf5.stored(self.group[name])).astype(float)
        self._sizes.add(len(values))
        if len(self._sizes) > 1:
            raise InputError(f"{self.place}/{name} has another length than the datasets beside it")
        return values * self.size_of_unit(name, dimension, unit_of)

    def measured(self, name: str, dimension: str) -> dict[str, FloatArray]:
        """Read a dataset with its errors."""
        found = {"value": self.values(name, dimension)}
        for side in ("down", "up"):
            error = f"{_ERROR}{name},{side}"
            error = error if error in self.group else f"{_ERROR}{name}"
            found[f"error_{side}"] = self.values(error, dimension, name)
        return found

    def profile(self, name: str, dimension: str) -> dict[str, Any]:
        """Read a dataset with its errors, its radii and the mass of its stars."""
        mass = _number(self.group, "m", self.path) if "m" in self.group.attrs else 0.0
        masses = np.full(len(R := self.values("r", sky_units.ANGLE)), mass)
        return self.measured(name, dimension) | {"R": R, "mass_low": masses, "mass_high": masses}


def _joined(parts: list[dict[str, Any]]) -> dict[str, FloatArray]:
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _density(group: _Group) -> dict[str, Any]:
    arrays = group.profile(_DENSITY, sky_units.PER_AREA)
    if "background" in group.group.attrs:
        unit = group.size_of_unit(_DENSITY, sky_units.PER_AREA)
        arrays["background"] = unit * _number(group.group, "background", group.path)
    return arrays


def _velocities(group: _Group) -> dict[str, Any]:
    return group.profile(_DISPERSION, sky_units.SPEED)


def _motions(group: _Group) -> dict[str, Any]:
    """Read the proper motions. The combined one and the ratio repeat the two directions."""
    names = [name for name in _MOTIONS if name in group.group] or _MOTIONS[:1]
    parts = []
    for name in _MOTIONS[:2] if set(names) >= set(_MOTIONS[:2]) else names:
        part = group.profile(name, sky_units.PURE if name == "PM_ratio" else sky_units.MOTION)
        parts.append(part | {"direction": np.full(len(part["R"]), _MOTIONS.index(name))})
    return _joined(parts)


def _polygons(group: _Group) -> list[FloatArray]:
    """Read the outlines of the fields, in arcsec from the cluster's centre."""
    root = group.group.file
    centre = _number(root, "RA", group.path), _number(root, "DEC", group.path)
    attributes = dict(group.group["fields"].attrs) if "fields" in group.group else {}
    stated = {foreign_hdf5.text(attributes.pop(key, "deg")) for key in ("unit", "field_unit")}
    if stated != {"deg"} or not attributes:
        raise InputError(f"{group.place} needs the outlines of its fields, in deg")
    corners = [np.asarray(outline, float).reshape(-1, 2) for outline in attributes.values()]
    return [outlines.around_centre(outline, centre) for outline in corners]


def _counts(group: _Group) -> dict[str, Any]:
    arrays = group.measured("N", sky_units.PURE)
    arrays["mass_low"] = group.values("m1", sky_units.MASS)
    arrays["mass_high"] = group.values("m2", sky_units.MASS)
    inner = group.values("r1", sky_units.ANGLE)
    outer = group.values("r2", sky_units.ANGLE)
    rings = list(zip(inner, outer, strict=True))
    polygons = _polygons(group)
    covered = {ring: outlines.coverage(polygons, *ring) for ring in set(rings)}
    columns = np.array([covered[ring] for ring in rings]).T
    arrays |= dict(zip(outlines.Coverage._fields, columns, strict=True))
    is_outside = arrays["area"] == 0
    if is_outside.any():
        message = f"{group.place}: {is_outside.sum()} counts lie outside their field's outline"
        warn(f"{message}, and are left out", InputWarning)
    return {key: values[~is_outside] for key, values in arrays.items()}


_PROFILES = {
    "number_density": (kinds.NUMBER_DENSITY, _density),
    "velocity_dispersion": (kinds.VELOCITY, _velocities),
    "proper_motion": (kinds.PROPER_MOTION, _motions),
}


def _data_sets(file: Any, top: str, path: Path, units: SkyUnits) -> Iterator[DataSet]:
    """Read the sets of one kind. The counts of all the fields make one set."""
    members = {f"/{name}": own for name, own in file[top].items() if isinstance(own, h5py.Group)}
    if len(members) < len(file[top]):
        members = {"": file[top]}
    groups = {name: _Group(own, _DATASETS[top], path, units) for name, own in members.items()}
    if top in _PROFILES:
        kind, read = _PROFILES[top]
        for name, group in groups.items():
            yield DataSet.of(kind + name, kind, str(path), **read(group))
    elif groups:
        arrays = _joined([_counts(group) for group in groups.values()])
        yield DataSet.of(kinds.COUNTS, kinds.COUNTS, str(path), **arrays)


def read(path: Path, units: SkyUnits) -> tuple[list[DataSet], dict[str, float]]:
    """Return a file's data sets, and the settings that it states."""
    with hdf5.reading(path, foreign=True) as file:
        if not file.keys() & _DATASETS.keys():
            raise InputError(
                f"{path} is not a file of observations in GCfit's layout, "
                f"which has some of the groups {', '.join(_DATASETS)}"
            )
        for name in sorted(file.keys() - {*_DATASETS, _GUESSES}):
            warn(f"{path}: its group {name!r} cannot be fitted, and is left out", InputWarning)
        tops = [top for top in _DATASETS if top in file]
        sets = [data for top in tops for data in _data_sets(file, top, path, units)]
        facts = {
            setting: factor * _number(file, name, path)
            for name, (setting, factor) in _FACTS.items()
            if name in file.attrs
        }
    return sets, facts
