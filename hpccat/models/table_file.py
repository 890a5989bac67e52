"""Which columns of a user's table are the radius, and the density or the enclosed mass."""

import re
from typing import NamedTuple

from hpccat import limits
from hpccat.errors import InputError, InputWarning, warn
from hpccat.files import headers, rows
from hpccat.files.headers import Header, Name
from hpccat.numerics.arrays import FloatArray

DENSITY, MASS = QUANTITIES = limits.TABLE_QUANTITIES
_WHAT = "radius, then density or enclosed mass"
_RADIUS = "radius"
_PROJECTED = "a projected quantity or a dispersion"
_LOGARITHM = "a logarithm"
_PATTERNS = {
    _RADIUS: r"r|rad|radius|radii|r3d|dist|distance",
    DENSITY: r"(mass|volume|space|3d)?(rho|\u03c1|dens|density)(r|3d|mass)?",
    MASS: r"(enc|encl|enclosed|cum|cumulative)?(m|mass)(r|enc|encl|enclosed|cum|in)?",
    _PROJECTED: r"(sigma|\u03c3|surf|proj|column|mproj|rproj).*|sb|mu[a-z]?|i|.*2d",
    _LOGARITHM: r"(log|lg|ln)(10)?(r|radius|rho|dens|density|m|mass)?",
}
_PER_AREA = re.compile(r"(pc|arcsec|arcmin|cm|km)\W*2|\u00b2")
_LENGTH = re.compile(r"\b([km]?pc|au|cm|km)(?![a-z])")


class Profile(NamedTuple):
    """The rows of a table, and the lines that they came from."""

    r: FloatArray
    values: FloatArray
    quantity: str
    lines: list[int]


def _role(name: Name) -> str | None:
    if _PER_AREA.search(name.unit):
        return _PROJECTED
    return next(
        (role for role, pattern in _PATTERNS.items() if re.fullmatch(pattern, name.word)), None
    )


def _find_header(remarks: list[rows.Remark], width: int) -> Header | None:
    """The line with one name for each column that names the most.

    A sentence must have no other words.
    """

    def known(header: Header) -> int:
        return sum(_role(name) is not None for name in header.names)

    found = headers.candidates(remarks)
    whole = [header for header in found if len(header.names) == width]
    fitting = [header for header in whole if not header.prose or known(header) >= 2]
    others = [header for header in found if not header.prose and known(header) >= 2]

    def merit(header: Header) -> tuple[int, bool]:
        return min(known(header), 2), header in fitting

    return max(fitting + others, key=merit, default=None)


def _from_header(
    header: Header, width: int, quantity: str | None, name: str
) -> tuple[list[int], str | None]:
    """The places of the two columns, and what the second holds if that is known."""
    where = f"{name}, the header on line {header.line} ({header.text})"
    names = header.names
    if len(names) > width:  # a title may stand around the names
        names = [own for own in names if _role(own)]
    if len(names) != width:
        raise InputError(f"{where} names {len(header.names)} columns, and the rows have {width}")
    roles = [_role(own) for own in names]
    wanted = next(
        (each for each in ([quantity] if quantity else QUANTITIES) if each in roles), None
    )
    if _RADIUS in roles and wanted:
        if roles.count(_RADIUS) > 1 or roles.count(wanted) > 1:
            raise InputError(
                f"{where} has more than one column of radius, or of {wanted}: keep one of each"
            )
        places = [roles.index(_RADIUS), roles.index(wanted)]
        lengths = [_LENGTH.search(names[place].unit) for place in places]
        if len({found[1] for found in lengths if found}) > 1:
            raise InputError(
                f"{where} has two units of length: give the radius and the {wanted} in one"
            )
        return places, wanted
    for role in (_LOGARITHM, _PROJECTED):
        if role in roles:
            raise InputError(
                f"{where}: {names[roles.index(role)].text!r} is {role}; "
                "a table must hold the radius, and the "
                "volume density (not a surface density) or the enclosed mass"
            )
    if width != 2 or roles[0] not in (_RADIUS, None) or roles[1] not in (wanted, None):
        missing = "radius" if wanted else quantity or "density or enclosed mass"
        raise InputError(f"{where} has no column of {missing}")
    warn(f"{where} does not name both columns: they are taken as {_WHAT}", InputWarning)
    return [0, 1], wanted or quantity


def read_profile(text: str, name: str, quantity: str | None) -> Profile:
    """Unless `quantity` or a header says which, a falling column is a density and a rising one a
    mass.
    """
    blocks = list(rows.blocks(text, 2))
    if not blocks[0].rows:
        raise InputError(f"{name} has no rows of 2 numbers ({_WHAT})")
    for remark in (remark for block in blocks for remark in block.remarks if remark.bare):
        raise InputError(f"{name}, line {remark.line}: {remark.text[:40]!r} is not a number")
    table = [row for block in blocks for row in block.rows]
    width = len(table[0].fields)
    places = [0, 1]
    if header := _find_header(blocks[0].remarks, width):
        places, quantity = _from_header(header, width, quantity, name)
    r, values = rows.values(table, width if header else 2, places, name, _WHAT).T
    rises = (values[-1] - values[0]) * (r[-1] - r[0]) > 0
    return Profile(r, values, quantity or (MASS if rises else DENSITY), [row.line for row in table])
