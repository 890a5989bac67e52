"""What the heading of a column of observations means."""

import re
from typing import NamedTuple

from hpccat.errors import InputError
from hpccat.fitting.data import DIRECTIONS

# The meanings of the columns, each with its spellings in lower case and without separators.
_SPELLINGS = {
    "R": "r rad radius radii rproj rp rangle rmean meanr rmed rmid theta",
    "log_R": "logr log10r lgr lograd logradius",
    "R_inner": "rinner rin rmin rlow rlo",
    "R_outer": "router rout rmax rhigh rhi",
    "R1": "r1",
    "R2": "r2",
    "R3": "r3",
    "area": "area",
    "mass": "m mass tracermass",
    "mass_low": "mlow mlo mmin m1 masslow massmin",
    "mass_high": "mhigh mhi mmax m2 masshigh massmax",
    "background": "background bg bkg",
    "weight": "weight w",
    "set": "set source survey instrument",
    "type": "type",
    "cluster": "cluster name",
    "count": "count counts n nstars nstar number",
    "density": "density dens numberdensity surfacedensity",
    "brightness": "surfacebrightness brightness sb mu muv mub mug mur mui",
    "sigma": "sigma sig \N{GREEK SMALL LETTER SIGMA} dispersion disp",
    "line-of-sight": "sigmalos siglos sigmav sigv sigmarv sigmavlos vdisp veldisp "
    "velocitydispersion",
    "radial": "sigmaradial sigmarad sigmar sigr sigmapmr sigpmr pmr sigmaradialangle",
    "tangential": "sigmatangential sigmatan sigmat sigt sigmapmt sigpmt pmt sigmatangentialangle",
    "combined": "sigmapm sigpm sigmamu pmtot pm pmdisp",
    "ratio": "pmratio ratio sigmaratio",
    # Labels, and what is derived from other columns.
    "ignored": "skip field dataset bin id recno seq ref reference note notes muvf resid "
    "index unnamed0 raj2000 dej2000 simbadname",
}
MEANINGS = {word: meaning for meaning, words in _SPELLINGS.items() for word in words.split()}
QUANTITIES = ("count", "density", "brightness", "sigma", "line-of-sight", *DIRECTIONS)
_ERRORS = {"error", "err", "e", "unc", "uncertainty", "delta"}
_SIDES = dict.fromkeys(["down", "lower", "low", "lo", "minus"], "down")
_SIDES |= dict.fromkeys(["up", "upper", "high", "hi", "plus"], "up")
_LETTERS = {"p": "up", "u": "up", "m": "down", "l": "down"}  # as in err_p and err_m
_JOINED_ERROR = re.compile(rf"(err(?:or)?)({'|'.join(_SIDES)})?")
_BRACKETS = re.compile(r"(.*?)\s*[\[(](.*)[\])]")
_DIVIDED = re.compile(r"(\w+) ?/ ?(.*[^2])")  # as in R/arcsec, but not density/arcsec2
_WORD = re.compile(r"[^\W_]+")
_OF_ERRORS = {"los": "line-of-sight", "radial": "radial", "tangential": "tangential"}


class Heading(NamedTuple):
    """A column's heading, as `text`, and what it means.

    A column of errors has a `side`, which is "down", "up" or "both". Its `meaning` is then that of
    the column whose errors it holds, or is empty for the nearest quantity on its left.
    """

    text: str
    meaning: str
    unit: str
    side: str = ""


def _as_error(words: list[str]) -> tuple[str, str] | None:
    """Return the meaning and the side of words such as "e sigma" or "error radial up"."""
    side = "up" if words[0] == "E" and len(words) > 1 else "both"  # as in the journals' tables
    parts: list[str] = []
    for word in map(str.lower, words):
        joined = _JOINED_ERROR.fullmatch(word)
        parts += filter(None, joined.groups()) if joined else [word]
    is_error = bool(_ERRORS & set(parts))
    rest = [part for part in parts if part not in _ERRORS]
    if parts[0].startswith("err") and "".join(rest) in _LETTERS:
        return "", _LETTERS[rest[0]]
    if is_error and "".join(rest) in MEANINGS:  # such as the error of m_low
        return MEANINGS["".join(rest)], side
    side = next((_SIDES[part] for part in rest if part in _SIDES), side)
    subject = "".join(part for part in rest if part not in _SIDES)
    meaning = (MEANINGS | _OF_ERRORS | {"": ""}).get(subject)
    return (meaning, side) if is_error and meaning is not None else None


def find_heading(text: str) -> Heading | None:
    """Understand a heading, whose unit may stand in brackets or after its name."""
    plain = text.strip().replace("\N{GREEK CAPITAL LETTER DELTA}", "delta ")
    plain = plain.replace("\N{GREEK CAPITAL LETTER SIGMA}", "density")
    plain = re.sub("[\N{GREEK SMALL LETTER MU}\N{MICRO SIGN}](?!as)", "mu", plain)
    if plain in ("-", ""):  # pandas gives its index no name
        return Heading(text, "ignored", "")
    plain = re.sub(r"(?i)(err(?:or)?) ?\+", r"\1_up", plain)
    plain = re.sub(r"(?i)(err(?:or)?) ?-(?![a-z])", r"\1_down", plain)
    if (divided := _DIVIDED.fullmatch(plain)) and divided[1].lower().replace("_", "") in MEANINGS:
        plain = f"{divided[1]} {divided[2]}"
    plain = re.sub(r"^log(?:10)? ?\((\w+)/(\w+)\)", r"log_\1 [\2]", plain)
    plain = re.sub(r"^log(?:10)? ?\((\w+)\)", r"log_\1", plain)
    bracketed = _BRACKETS.fullmatch(plain)
    name, unit = bracketed.groups() if bracketed else (plain, "")
    words = list(_WORD.finditer(name))
    # The name is the longest run of words that is known.
    for count in [len(words)] if bracketed else range(len(words), 0, -1):
        own = [word[0] for word in words[:count]]
        rest = unit or (name[words[count - 1].end() :].strip(" _") if words else "")
        if meaning := MEANINGS.get("".join(own).lower()):
            return Heading(text, meaning, rest)
        if own and (error := _as_error(own)):
            return Heading(text, error[0], rest, error[1])
    return None


def heading(text: str, name: str) -> Heading:
    if found := find_heading(text):
        return found
    raise InputError(
        f"{name}: the column {text[:40]!r} is not understood; rename it, or name all the columns "
        'in the setting columns, such as "R[arcsec] sigma[km/s] error skip"'
    )
