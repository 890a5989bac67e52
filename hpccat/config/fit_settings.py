"""The settings that name observations, and those of a fit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpccat import checks, limits
from hpccat.config import readers
from hpccat.config.fields import setting, shared, with_default
from hpccat.config.groups import EvolutionSettings, SkySettings
from hpccat.config.readers import above_zero, between, real, text, words
from hpccat.errors import InputError

RECIPE = "recipe"
# The data hardly tell these from the radius at birth, so a fit tries each. The recipe keeps about
# half of the black holes. The first W0 is that of the catalogue below. The second gives the most
# extended halo that a King model can have, whose edge is at 9.5 half-mass radii.
DEFAULT_RETENTIONS = (0.01, 0.1, RECIPE)
DEFAULT_CONCENTRATIONS = (5.0, 8.0)
_OF_ONE_FILE = {"file": text, "columns": words, "cluster": text, "tracer_mass": above_zero}
# Kroupa's slopes, with a second break so that the stars above and below 1 Msun can differ.
KROUPA_IN_THREE = {"imf_slopes": [1.3, 2.3, 2.3], "imf_breaks": [0.5, 1.0]}
_COULOMB_FACTOR = 0.01  # as in the catalogue to which a life was calibrated


def _one_file(name: str, value: Any) -> str | dict[str, Any]:
    if not isinstance(value, dict):
        return text(name, value)
    entry = {
        checks.choice(f"a key of {name}", key, _OF_ONE_FILE): own for key, own in value.items()
    }
    if "file" not in entry:
        raise InputError(f'each table of {name} needs a file, as in file = "m10.csv"')
    return {key: _OF_ONE_FILE[key](key, own) for key, own in entry.items()}


def files(name: str, value: Any) -> list[str | dict[str, Any]]:
    """Read one file or several. Each is a name, or a table with a name and its own settings."""
    if value == []:
        raise InputError(f"{name} names no file")
    return [_one_file(name, item) for item in (value if isinstance(value, list) else [value])]


def in_folder(entry: str | dict[str, Any], folder: Path) -> str | dict[str, Any]:
    """Return an entry of `files` with a path that starts from a folder."""
    if isinstance(entry, dict):
        return entry | {"file": in_folder(entry["file"], folder)}
    return str((folder / Path(entry).expanduser()).absolute())


def _split(name: str, value: Any) -> list[str]:
    items = value if isinstance(value, list) else [value]
    joined = " ".join(map(str, items)).translate(str.maketrans("[]{}=:,;'\"", " " * 10))
    return text(name, joined).split()


def _names(name: str, value: Any) -> str:
    return " ".join(_split(name, value))


def _bounds(name: str, value: Any) -> dict[str, list[float]]:
    """Read a table of pairs, or text such as "mass 1e5 1e6 virial_radius 0.5 3"."""
    if not isinstance(value, dict):
        parts = _split(name, value)
        value = {parts[k]: parts[k + 1 : k + 3] for k in range(0, len(parts), 3)}
        if 3 * len(value) != len(parts):
            raise InputError(f'{name} must name each setting once, as in "mass 1e5 1e6"')
    found = {key: readers.numbers(f"the bounds of {key}", pair) for key, pair in value.items()}
    for key, pair in found.items():
        if len(pair) != 2 or pair[0] >= pair[1]:
            raise InputError(f"the bounds of {key} must be a lower and a higher number, not {pair}")
    return found


def _retentions(name: str, value: Any) -> list[float | str]:
    found = [
        RECIPE if word.lower() == RECIPE else between(0, 1)(name, word)
        for word in _split(name, value)
    ]
    if len(set(found)) < len(found):
        raise InputError(f"{name} has a value twice")
    return sorted(found, key=lambda own: math.inf if own == RECIPE else own)


def _concentrations(name: str, value: Any) -> list[float]:
    found = [between(0.1, 20)(name, number) for number in readers.numbers(name, value)]
    if not 0 < len(set(found)) == len(found):
        raise InputError(f"{name} must be some different numbers, not {found}")
    return found


LIST_READERS = (files, _names, _retentions, _concentrations)  # their lists make no sweep


@dataclass(frozen=True, init=False, repr=False, eq=False)
class _DataSettings:
    observations: Any = setting(
        None, files, "files of observations: GCfit's HDF5, or tables in text, CSV or ECSV"
    )
    distance_error_kpc: float | None = setting(
        None, between(0, 1e6), "the error of distance_kpc, or 0 to hold it fixed; default 2 %"
    )
    columns: str | None = setting(
        None, words, 'of a table without a usable header, such as "R[arcsec] sigma[km/s] error"'
    )
    cluster: str | None = setting(None, text, "its name, in a table of several clusters")
    density_floor: float = shared(
        limits.DENSITY_FLOOR, "a relative error that is added to those of densities and counts"
    )
    dispersion_floor: float = shared(limits.DISPERSION_FLOOR, "likewise, for dispersions")


@dataclass(frozen=True)
class ObserveSettings(_DataSettings, SkySettings):
    """The view on the sky, and any observations to compare with."""


@dataclass(frozen=True, init=False, repr=False, eq=False)
class _SearchSettings(_DataSettings):
    distance_kpc: float | None = setting(None, above_zero, "of the cluster")
    free: str | None = setting(
        None,
        _names,
        'the settings to fit; default "mass virial_radius imf_slope_1 imf_slope_2"',
    )
    bounds: Any = setting(None, _bounds, 'of the free settings, such as "virial_radius 0.5 3"')
    retentions: Any = setting(
        None, _retentions, 'of black holes, each with a fit of its own; default "0.01 0.1 recipe"'
    )
    concentrations: Any = setting(
        None, _concentrations, 'the W0 at birth, each with a fit of its own; default "5 8"'
    )
    max_evolutions: int = shared(limits.MAX_EVOLUTIONS, "the most that a fit may run")
    data_digest: str | None = setting(
        None, text, "checksum that the observations must have", flag=False
    )


@dataclass(frozen=True)
class FitSettings(EvolutionSettings, _SearchSettings):
    """A fit, and the evolutions that it runs."""

    escape: str = with_default(EvolutionSettings, "escape", "delayed")
    heating: str = with_default(EvolutionSettings, "heating", "three-body")
    # The coarsest numerics change a life by under 1 %.
    resolution: float = with_default(EvolutionSettings, "resolution", 0.5)
    step: float = with_default(EvolutionSettings, "step", 2.0)
    t_end: float | None = setting(None, real, "the cluster's age in Myr, which `age` also gives")

    @staticmethod
    def with_defaults(values: Mapping[str, Any]) -> dict[str, Any]:
        """Add the settings in which the default cluster of a fit differs from that of `evolve`."""
        defaults: dict[str, Any] = {"units": "physical", "imf": "power-law"}
        if not values.keys() & {"model", "table", "table_text", "components", "snapshot"}:
            defaults["model"] = "king"
        if values.get("imf", "power-law") == "power-law":
            slopes = values.get("imf_slopes", KROUPA_IN_THREE["imf_slopes"])
            defaults |= KROUPA_IN_THREE if len(slopes) == len(KROUPA_IN_THREE["imf_slopes"]) else {}
        if "coulomb_log" not in values:
            defaults["coulomb_factor"] = _COULOMB_FACTOR
        return defaults | dict(values)
