"""A cluster from a user's table of density or enclosed mass."""

import math
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hpccat.checks import choice, positive
from hpccat.errors import AccuracyWarning, InputError, warn
from hpccat.files.atomic import PathLike
from hpccat.files.text import read_text
from hpccat.models import profile
from hpccat.models.inversion import Anisotropy
from hpccat.models.model import Model
from hpccat.models.sphere import Population, Sphere
from hpccat.models.table_file import DENSITY, MASS, QUANTITIES, read_profile
from hpccat.numerics.arrays import FloatArray
from hpccat.quantities import has_unit

MAX_BYTES = 8 * 2**20
_FEW_DIGITS = 1e-5  # a relative rounding of the rows that leaves errors of several per cent in dF/dt
_EDGE_SLOPE = -8.0  # a density that falls more slowly than this power of r is not about to end


def _sorted_rows(r: FloatArray, values: FloatArray, quantity: str, places: list[str]) -> tuple[FloatArray, FloatArray]:
    """The table by increasing radius. Each fault is reported with the place of its row."""
    if len(r) > 1 and r[0] > r[-1]:
        r, values, places = r[::-1], values[::-1], places[::-1]
    follows = np.r_[False, values[:-1] == 0] & (values > 0)
    faults = {
        "a value is NaN or infinite": ~(np.isfinite(r) & np.isfinite(values)),
        "the radius is negative": r < 0,
        f"the {quantity} is negative": values < 0,
        "the radius is repeated": np.r_[False, r[1:] == r[:-1]],
        "the radius is out of order": np.r_[False, r[1:] < r[:-1]],
        "the enclosed mass decreases outwards": np.r_[False, values[1:] < values[:-1]] & (quantity == MASS),
        "the enclosed mass at r = 0 is not 0": (r == 0) & (values > 0) & (quantity == MASS),
        "the density is zero just inside this radius": follows & (quantity == DENSITY),
    }
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(f"{places[int(np.argmax(rows))]}: {fault}")
    return r, values


def _check_digits(r: FloatArray, values: FloatArray, noise: FloatArray, quantity: str, places: list[str]) -> None:
    """Refuse zeros that come from rounding, which would pass for an edge, and warn of a coarse table."""
    rows = np.flatnonzero((values > 0) & (r > 0))
    if len(rows) < 2:
        return
    last = rows[-1]
    if quantity == DENSITY and last + 1 < len(r) and values[last] < 30 * noise[last]:
        inner = rows[max(np.searchsorted(-values[rows], -30 * values[last]) - 1, 0)]
        if inner < last and math.log(values[last] / values[inner]) > _EDGE_SLOPE * math.log(r[last] / r[inner]):
            raise InputError(
                f"{places[0].rpartition(', line')[0] or 'the table'}: the outer rows have too few digits, and are "
                f"rounded to 0 beyond r = {r[last]:g}; write the densities with exponents"
            )
    if np.median(noise[rows] / values[rows]) > _FEW_DIGITS:
        warn("the table has fewer than five digits, which leaves errors of several per cent in dF/dt", AccuracyWarning)


def _smooth(r: FloatArray, values: FloatArray, noise: FloatArray, quantity: str) -> profile.SmoothDensity:
    if quantity == DENSITY:
        used = values > 0
    else:  # far out, the increments drown in the rounding of M
        steps = np.r_[1, np.diff(values) / max(values[-1], 1e-300)]
        stalled = np.logical_or.accumulate(
            (steps <= 1e-11 + 50 * noise / max(values[-1], 1e-300)) & (values > values[-1] / 2)
        )
        used = ~stalled & (steps > 0) & ((values > 0) | (r == 0))
    if used.sum() <= profile.MIN_ROWS:
        raise InputError(f"the table needs more than {profile.MIN_ROWS} rows with mass in them, and has {used.sum()}")
    if quantity == MASS:
        return profile.from_shells(r[used], values[used], noise[used])
    edge = profile.find_edge(r[used], values[used], r[used][-1], r[~used].min(initial=math.inf))
    return profile.SmoothDensity(r[used], values[used], noise[used] / values[used], edge)


class TableModel(Model):
    """The cluster with this `density`, or this `enclosed_mass`, at the radii `r`, in any consistent units.

    It is isotropic, or Osipkov-Merritt if an `anisotropy_radius` is given, in the units of `r`. Its mass is that
    of the table, with the power laws that continue it, and its scale radius is the half-mass radius.
    """

    def __init__(
        self,
        r: ArrayLike,
        density: ArrayLike | None = None,
        *,
        enclosed_mass: ArrayLike | None = None,
        anisotropy_radius: float | None = None,
        G: float = 1.0,
        _places: list[str] | None = None,
    ) -> None:
        if (density is None) == (enclosed_mass is None):
            raise InputError("give either density or enclosed_mass")
        quantity, given = (MASS, enclosed_mass) if density is None else (DENSITY, density)
        if has_unit(r) or has_unit(given):
            raise InputError(
                "a table takes plain numbers, not quantities with units: give it pc and Msun, "
                "then call in_physical_units(model.mass, model.scale)"
            )
        radii, values = np.asarray(r, dtype=float), np.asarray(given, dtype=float)
        if radii.ndim != 1 or radii.shape != values.shape or len(radii) < 2:
            raise InputError(f"r and the {quantity} must be two lists of one length, with more than 10 rows")
        places = _places or [f"row {row} of the table (counted from 0)" for row in range(len(radii))]
        radii, values = _sorted_rows(radii, values, quantity, places)
        noise = profile.rounding(radii, values)
        _check_digits(radii, values, noise, quantity, places)
        length, amount = float(np.median(radii)), max(values.max(), 1e-300)  # bring the numbers near 1
        smooth = _smooth(radii / length, values / amount, noise / amount, quantity)
        half = Sphere((), lambda r: smooth.enclosed_mass(r) / smooth.mass, smooth).half_mass_radius
        mass, scale, gain = (
            smooth.mass * amount * (length**3 if quantity == DENSITY else 1),
            half * length,
            half**3 / smooth.mass,
        )
        r_a = None if anisotropy_radius is None else positive("anisotropy_radius", anisotropy_radius)
        self._anisotropy = anisotropy = Anisotropy.checked(0.0, r_a and r_a / scale)
        host = Sphere(
            (),
            lambda r: smooth.enclosed_mass(r * half) / smooth.mass,
            lambda r: gain * smooth(r * half),
            beta=anisotropy,
            edge_radius=smooth.edge / half,
        )

        def log_density(r: FloatArray) -> list[FloatArray]:
            value, *derivatives = smooth.logarithm(r * half)
            return [value + math.log(gain), *derivatives]

        df = profile.distribution(log_density, bool(smooth.core), host, anisotropy)
        text = "".join(f"{radius!r} {value!r}\n" for radius, value in zip(radii.tolist(), values.tolist(), strict=True))
        parameters = {"model": "table", "table_quantity": quantity, "table_text": text}
        parameters |= {"anisotropy_radius": r_a} if r_a else {}  # type: ignore[dict-item]
        sphere = replace(host, populations=(Population(df),))
        checked = sphere.lagrange_radius(np.array([1e-3, 0.1, 0.5, 0.9, 0.99]))
        errors = np.abs(sphere.moments(checked).density / sphere.density(checked) - 1)
        if not errors.max() < 0.01:
            raise InputError(f"the table is too rough near r = {scale * checked[errors.argmax()]:.3g} to be inverted")
        super().__init__(sphere, parameters, mass, scale, G)

    @classmethod
    def from_text(
        cls, text: str, name: str, quantity: str | None = None, anisotropy_radius: float | None = None, G: float = 1.0
    ) -> Self:
        stated = None if quantity is None else choice("table_quantity", quantity, QUANTITIES)
        r, values, quantity, lines = read_profile(text, name, stated)
        density, mass = (values, None) if quantity == DENSITY else (None, values)
        places = [f"{name}, line {line}" for line in lines]
        return cls(r, density, enclosed_mass=mass, anisotropy_radius=anisotropy_radius, G=G, _places=places)

    @classmethod
    def from_file(
        cls, path: PathLike, quantity: str | None = None, anisotropy_radius: float | None = None, G: float = 1.0
    ) -> Self:
        """Two columns of text. Unless `quantity` says which, a falling one is a density and a rising one a mass."""
        return cls.from_text(read_text(path, MAX_BYTES), str(path), quantity, anisotropy_radius, G)
