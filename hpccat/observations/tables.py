"""Data sets from a text, CSV or ECSV table."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from hpccat import checks
from hpccat.errors import InputError, InputWarning, warn
from hpccat.fitting import data as kinds
from hpccat.fitting.data import AREA_SHARES, DIRECTIONS, DataSet
from hpccat.numerics.arrays import FloatArray
from hpccat.observations import sky_units
from hpccat.observations.columns import TableColumns
from hpccat.observations.headings import QUANTITIES
from hpccat.observations.sky_units import ANGLE, MAGNITUDE, MOTION, PURE, SPEED, SkyUnits
from hpccat.observations.text_table import TextTable

Arrays = dict[str, FloatArray]

# Two published tables state no unit of radius. They are known by their first headings.
_PUBLISHED = {
    ("rad", "density", "density_err"): ("de Boer et al. (2019)", "arcmin"),
    ("name", "logr", "muv"): ("Trager, King & Djorgovski (1995)", "arcsec"),
}
# A magnitude of the weight w has this error over w. McLaughlin & van der Marel (2005) found
# 0.1 to 0.2 for most of Trager's profiles.
_ERROR_OF_UNIT_WEIGHT = 0.15
_FAINTEST = 50  # mag: a larger number, such as 99.99, marks a missing value
_AREA_ROUNDING = 1.02  # a stated area may exceed that of its ring by so much
_LN_PER_MAGNITUDE = 0.4 * np.log(10)
# The words in a column "type", as in Baumgardt's table of dispersions.
_TYPES = {
    "line-of-sight": re.compile(r"rv.*|los|k18|muse"),
    "combined": re.compile(r"pm.*|gaia.*|[ge]+dr\d|hst|w15|l22"),
}


def _with_published_unit(table: TextTable) -> TextTable:
    start = tuple(own.text.lower() for own in table.headings[:3])
    place = next((k for k, own in enumerate(table.headings) if own.meaning in ("R", "log_R")), 0)
    if start not in _PUBLISHED or table.headings[place].unit:
        return table
    source, unit = _PUBLISHED[start]
    message = f"{table.name} states no unit of radius; it is taken to be {unit}, as in {source}"
    warn(message, InputWarning)
    headings = list(table.headings)
    headings[place] = headings[place]._replace(unit=unit)
    return table._replace(headings=headings)


def _of_one_cluster(table: TextTable, cluster: str | None) -> TextTable:
    """Keep the rows of one cluster. NGC 104, ngc_104 and NGC0104 are the same."""

    def spelt(name: str) -> str:
        return re.sub(r"[\W_]|(?<!\d)0+(?=\d)", "", name.lower())

    meanings = [own.meaning for own in table.headings]
    if "cluster" not in meanings:
        return table
    names = [row.fields[meanings.index("cluster")] for row in table.rows]
    distinct = list(dict.fromkeys(names))
    if cluster is None and len(distinct) > 1:
        raise InputError(
            f"{table.name} has {len(distinct)} clusters: "
            f'choose one with the setting cluster, such as "{distinct[0][:40]}"'
        )
    wanted = spelt(cluster or distinct[0])
    kept = [row for row, name in zip(table.rows, names, strict=True) if spelt(name) == wanted]
    if not kept:
        hint = checks.suggestion(str(cluster), distinct)
        raise InputError(f"{table.name} has no cluster {cluster!r}{hint}")
    return table._replace(rows=kept)


def _radii(columns: TableColumns) -> FloatArray:
    if "log_R" in columns and "R" not in columns:
        own = columns.heading("log_R")
        unit = re.sub(r"^\W*(dex|log)", "", own.unit)
        size = columns.units.size(unit, ANGLE, f"{columns.name}: the column {own.text[:40]!r}")
        return size * 10 ** columns.plain("log_R")
    if "R_inner" in columns and "R" not in columns:
        return (columns.values("R_inner", ANGLE) + columns.values("R_outer", ANGLE)) / 2
    return columns.values("R", ANGLE)


def _masses(columns: TableColumns) -> Arrays:
    """Read the masses of the stars. A blank one stands for the turn-off."""
    names = ("mass", "mass") if "mass" in columns else ("mass_low", "mass_high")
    if not any(name in columns for name in names):
        return {}
    low, high = (columns.values(name, sky_units.MASS, "Msun") for name in names)
    is_blank = np.isnan(low) & np.isnan(high)
    return {"mass_low": np.where(is_blank, 0, low), "mass_high": np.where(is_blank, 0, high)}


def _measured(columns: TableColumns, meaning: str, dimension: str, unit: str = "") -> Arrays:
    """Read a column with its errors. `unit` is the one that it has if it states none."""
    own = columns.heading(meaning)
    value = columns.values(meaning, dimension, unit)
    errors = columns.errors(
        meaning, dimension, unit if columns.dimension(meaning) == PURE else own.unit
    )
    if errors is None and meaning == "count":
        errors = [np.sqrt(np.abs(value))] * 2
    if errors is None and dimension == MAGNITUDE and "weight" in columns:
        weight = columns.plain("weight")
        value = np.where(weight == 0, np.nan, value)
        errors = [_ERROR_OF_UNIT_WEIGHT / np.where(weight == 0, 1, weight)] * 2
    if errors is None:
        raise InputError(f"{columns.name}: the column {own.text[:40]!r} has no column of errors")
    return {"value": value, "error_down": errors[0], "error_up": errors[1]}


def _from_magnitudes(arrays: Arrays) -> Arrays:
    """Convert to light. A larger magnitude is less light, so the two errors change places."""
    light = np.exp(-_LN_PER_MAGNITUDE * arrays["value"])
    converted = {
        "value": light,
        "error_down": light * _LN_PER_MAGNITUDE * arrays["error_up"],
        "error_up": light * _LN_PER_MAGNITUDE * arrays["error_down"],
    }
    if "background" in arrays:
        converted["background"] = np.exp(-_LN_PER_MAGNITUDE * arrays["background"])
    return converted


def _density(columns: TableColumns, meaning: str) -> tuple[str, Arrays]:
    """Read a density or a brightness. Its scale is free, so a density needs no unit."""
    own = columns.heading(meaning)
    dimension = columns.dimension(meaning)
    unit = own.unit
    if dimension == PURE and meaning == "density":
        dimension = sky_units.PER_AREA
        unit = "1/arcmin2"
    elif dimension not in (sky_units.PER_AREA, sky_units.LIGHT, MAGNITUDE):
        is_magnitude = own.text.lower().startswith("mu")
        unit = "mag" if is_magnitude and dimension == PURE else unit
        dimension = MAGNITUDE if meaning == "brightness" else sky_units.PER_AREA
    arrays = _measured(columns, meaning, dimension, unit)
    if "background" in columns:
        arrays["background"] = columns.values("background", dimension, unit)
    if dimension == MAGNITUDE:
        if np.any(np.abs(arrays["value"]) > _FAINTEST):
            raise InputError(
                f"{columns.name}: the column {own.text[:40]!r} has a magnitude above {_FAINTEST}; "
                "leave a missing value blank"
            )
        arrays = _from_magnitudes(arrays)
    if "background" in arrays:
        arrays["background"] = np.nan_to_num(arrays["background"], nan=0.0, posinf=np.inf)
    return kinds.NUMBER_DENSITY if dimension == sky_units.PER_AREA else kinds.BRIGHTNESS, arrays


def _dispersion(columns: TableColumns, meaning: str, direction: str) -> tuple[str, Arrays]:
    if direction == "line-of-sight":
        return kinds.VELOCITY, _measured(columns, meaning, SPEED)
    if meaning == "radial" and "tangential" not in columns and columns.dimension(meaning) == SPEED:
        raise InputError(
            f"{columns.name}: the column {columns.heading(meaning).text[:40]!r} could be of radial "
            "velocities or of radial proper motions: call it sigma_los, or give it in mas/yr"
        )
    arrays = _measured(columns, meaning, PURE if direction == "ratio" else MOTION)
    arrays["direction"] = np.full(len(columns.rows), DIRECTIONS.index(direction))
    return kinds.PROPER_MOTION, arrays


def _by_type(columns: TableColumns) -> Iterator[tuple[str, Arrays]]:
    """Read a column of dispersions, whose rows are of either kind as the column "type" says."""
    types = [word.lower() for word in columns.words("type")]
    for row, word in zip(columns.rows, types, strict=True):
        if not any(pattern.fullmatch(word) for pattern in _TYPES.values()):
            raise InputError(
                f"{columns.name}, line {row.line}: the type {word[:40]!r} is not understood; "
                "write RV or PM"
            )
    for direction, pattern in _TYPES.items():
        is_own = np.array([bool(pattern.fullmatch(word)) for word in types])
        if is_own.any():
            kind, arrays = _dispersion(columns, "sigma", direction)
            yield kind, arrays | {"value": np.where(is_own, arrays["value"], np.nan)}


def _profiles(columns: TableColumns, meaning: str) -> Iterator[tuple[str, Arrays]]:
    """Read the column of one quantity. The unit of a plain "sigma" says what it is."""
    dimension = columns.dimension(meaning)
    is_density = dimension in (sky_units.PER_AREA, sky_units.LIGHT, MAGNITUDE)
    if meaning in ("density", "brightness") or (meaning == "sigma" and is_density):
        yield _density(columns, meaning)
    elif meaning != "sigma":
        yield _dispersion(columns, meaning, meaning)
    elif "type" in columns:
        yield from _by_type(columns)
    elif dimension == SPEED and "pm" in map(str.lower, columns.words("set")):
        raise InputError(
            f'{columns.name}: if the set PM is of proper motions, call its column "type"'
        )
    else:
        yield _dispersion(columns, meaning, "combined" if dimension == MOTION else "line-of-sight")


def _ring_areas(columns: TableColumns, inner: FloatArray, outer: FloatArray) -> FloatArray:
    """Return the areas that were searched in some rings, which by default are whole."""
    whole = np.pi * (outer**2 - inner**2)
    if "area" not in columns:
        warn(f"{columns.name} has no areas, so its counts are of whole rings", InputWarning)
    area = columns.values("area", sky_units.AREA) if "area" in columns else whole
    for index in np.flatnonzero((inner < 0) | (whole <= 0) | (area > _AREA_ROUNDING * whole)):
        raise InputError(
            f"{columns.name}, line {columns.rows[index].line}: "
            "this ring's edges are reversed, or enclose less than its area"
        )
    return area


def _counted_areas(columns: TableColumns) -> Arrays:
    """Read where stars were counted. R1 and R2 without an R3 are the edges of a ring."""
    if "R3" in columns or ("R" in columns and "R_inner" not in columns):
        names = ("R1", "R2", "R3") if "R3" in columns else ("R", "R", "R")
        radii = np.array([columns.values(name, ANGLE) for name in names])
        return _areas(columns.values("area", sky_units.AREA), radii)
    edges = ("R1", "R2") if "R1" in columns else ("R_inner", "R_outer")
    inner, outer = (columns.values(name, ANGLE) for name in edges)
    radii = np.sqrt(inner**2 + AREA_SHARES[:, None] * (outer**2 - inner**2))
    return _areas(_ring_areas(columns, inner, outer), radii)


def _areas(area: FloatArray, radii: FloatArray) -> Arrays:
    return {"area": area, "R_near": radii[0], "R": radii[1], "R_far": radii[2]}


def _parts(columns: TableColumns) -> Iterator[tuple[str, Arrays]]:
    """Read each quantity. Beside a profile, a count is only the number of stars in its bins."""
    meanings = [meaning for meaning in QUANTITIES if meaning in columns]
    if not meanings:
        raise InputError(f"{columns.name} has no column of densities, dispersions or counts")
    if meanings == ["count"]:
        if not ("mass_low" in columns and "mass_high" in columns):
            raise InputError(f"{columns.name}: counts need the columns m_low and m_high")
        arrays = _measured(columns, "count", PURE)
        yield kinds.COUNTS, arrays | _masses(columns) | _counted_areas(columns)
        return
    repeated = {"combined", "ratio"} if {"radial", "tangential"} <= set(meanings) else set()
    for meaning in (own for own in meanings if own not in {"count", *repeated}):
        for kind, arrays in _profiles(columns, meaning):
            yield kind, arrays | _masses(columns) | {"R": _radii(columns)}


def data_sets(table: TextTable, units: SkyUnits, cluster: str | None) -> list[DataSet]:
    """Make a set for each kind of quantity, and for each word in the column "set" or "type".

    A row whose value is blank is no measurement.
    """
    with np.errstate(all="ignore"):  # a number that is not finite is refused by name
        return _data_sets(table, units, cluster)


def _data_sets(table: TextTable, units: SkyUnits, cluster: str | None) -> list[DataSet]:
    columns = TableColumns(_of_one_cluster(_with_published_unit(table), cluster), units)
    labels = np.array(columns.words("set" if "set" in columns else "type"))
    pieces: dict[tuple[str, str], list[Arrays]] = {}
    has_value = np.zeros(len(labels), bool)
    for kind, arrays in _parts(columns):
        is_measured = ~np.isnan(arrays["value"])
        has_value |= is_measured
        for index in np.flatnonzero(is_measured & np.isnan([*arrays.values()]).any(axis=0)):
            raise InputError(f"{table.name}, line {columns.rows[index].line}: a number is missing")
        for label in dict.fromkeys(labels[is_measured]):
            is_own = is_measured & (labels == label)
            piece = {key: values[is_own] for key, values in arrays.items()}
            pieces.setdefault((kind, str(label)), []).append(piece)
    if not has_value.all() and "weight" not in columns:
        line = columns.rows[int(np.argmin(has_value))].line
        count = np.sum(~has_value)
        warn(f"{table.name}: {count} rows have no value, the first on line {line}", InputWarning)
    sets = []
    for (kind, label), parts in pieces.items():
        joined: dict[str, Any] = {
            key: np.concatenate([part[key] for part in parts]) for key in parts[0]
        }
        sets.append(DataSet.of(f"{kind}/{label}" if label else kind, kind, table.name, **joined))
    return sets
