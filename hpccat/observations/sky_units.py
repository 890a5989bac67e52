"""The units in which observers give radii, areas, speeds, masses and densities."""

import re
from typing import NamedTuple

from hpccat.errors import InputError
from hpccat.sky.table import arcsec_per_pc, mas_per_year_per_kms

ANGLE = "a radius"
AREA = "an area"
SPEED = "a speed"
MOTION = "a proper motion"
MASS = "a mass"
PER_AREA = "a number in unit area"
LIGHT = "a light in unit area"
MAGNITUDE = "a magnitude"
PURE = "a pure number"
EXAMPLES = {
    ANGLE: "arcsec, arcmin, deg or pc",
    AREA: "arcmin2",
    SPEED: "km/s",
    MOTION: "mas/yr",
    MASS: "Msun",
    PER_AREA: "1/arcmin2",
    LIGHT: "Lsun/pc2",
    MAGNITUDE: "mag/arcsec2",
    PURE: "none",
}
_ANGLES = {"arcsec": 1.0, "arcmin": 60.0, "deg": 3600.0, "mas": 1e-3}  # in arcsec
_SPELLINGS = {
    r"arc\.?seconds?|arcsecs|^asec$|^\"$|^''$|\u2033": "arcsec",
    r"arc\.?minutes?|arcmins|^amin$|^'$|\u2032": "arcmin",
    r"degrees?|\xb0": "deg",
    r"parsecs?": "pc",
    r"years?": "yr",
    r"^(\u03bc|\xb5|micro)as": "uas",
    r"solmass|solarmass(es)?|msol(ar)?|m(\u2609|\u2299|\\odot)|^mo$": "msun",
    r"sollum|lsol(ar)?|l(\u2609|\u2299|\\odot)": "lsun",
    r"^(stars?|counts?|ct|number|n|1)(?=/|per|arc|deg|pc|$)": "",
    r"per": "/",
    r"(km|m|mas|uas|arcsec)\.?(s|yr|a)(-1)?$": r"\1/\2",
    r"\.?(arcsec|arcmin|deg|pc)-2$": r"/\g<1>2",
    r"/a$": "/yr",
}
_SUPERSCRIPTS = str.maketrans("\u207b\xb9\xb2", "-12")
_NONE = re.compile(r"-*|none|dimensionless")


class SkyUnit(NamedTuple):
    """A unit's `dimension`, and its size in arcsec, km/s, mas/yr and Msun."""

    dimension: str
    size: float


def _spelt(text: str) -> str:
    """Return a unit in one spelling, such as km/s or /arcmin2."""
    text = re.sub(r"[\s_^*$\[\]{}()]", "", text.lower().translate(_SUPERSCRIPTS))
    for pattern, replacement in _SPELLINGS.items():
        text = re.sub(pattern, replacement, text)
    return text


class SkyUnits:
    """The known units. Parsecs are converted to angles at the stated distance."""

    def __init__(self, distance_kpc: float) -> None:
        self._motion_of_kms = mas_per_year_per_kms(distance_kpc)
        self._known = {
            "km/s": SkyUnit(SPEED, 1.0),
            "m/s": SkyUnit(SPEED, 1e-3),
            "mas/yr": SkyUnit(MOTION, 1.0),
            "arcsec/yr": SkyUnit(MOTION, 1e3),
            "uas/yr": SkyUnit(MOTION, 1e-3),
            "msun": SkyUnit(MASS, 1.0),
            "mag": SkyUnit(MAGNITUDE, 1.0),
        }
        for name, size in (_ANGLES | {"pc": arcsec_per_pc(distance_kpc)}).items():
            self._known[name] = SkyUnit(ANGLE, size)
            self._known[f"{name}2"] = SkyUnit(AREA, size**2)
            self._known[f"/{name}2"] = SkyUnit(PER_AREA, size**-2)
            self._known[f"lsun/{name}2"] = SkyUnit(LIGHT, size**-2)
            self._known[f"mag/{name}2"] = SkyUnit(MAGNITUDE, 1.0)

    def find(self, text: str) -> SkyUnit | None:
        """Return the unit that a text names, or None if it is not known. No text is `PURE`."""
        spelt = _spelt(text)
        return SkyUnit(PURE, 1.0) if _NONE.fullmatch(spelt) else self._known.get(spelt)

    def size(self, text: str, dimension: str, what: str) -> float:
        """Return the size of a unit that must have this dimension. `what` has that unit.

        A proper motion may be given as a speed at the stated distance.
        """
        unit = self.find(text)
        if unit and (unit.dimension, dimension) == (SPEED, MOTION):
            return unit.size * self._motion_of_kms
        if unit and unit.dimension == dimension:
            return unit.size
        expected = EXAMPLES[dimension]
        if unit and unit.dimension == PURE:
            raise InputError(f"{what} has no unit; it needs one such as {expected}")
        raise InputError(
            f"{what} has the unit {text[:40]!r}, which is not understood as {dimension} "
            f"(expected: {expected})"
        )
