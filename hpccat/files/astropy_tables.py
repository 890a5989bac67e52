"""Tables in Astropy's own text formats: ECSV, IPAC, and the MRT of the AAS journals and the CDS.

Astropy reads such a file, and its table becomes the same rows and remarks as any other text gives.
"""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from hpccat.errors import InputError
from hpccat.files import rows, stated_units
from hpccat.files.rows import Block, Remark, Row

_HEAD = 2**20  # characters in which a format must show itself
_SIGNATURES = {
    "ECSV": re.compile(r"^[ \t]*# %ECSV", re.MULTILINE),
    "MRT": re.compile(r"^[ \t]*Byte-by-byte Description", re.MULTILINE | re.IGNORECASE),
    # The names between bars, and below them the types.
    "IPAC": re.compile(
        r"^\|.*\n(?:\|[ -]*(?:double|float|real|int|integer|long|char|date|[dfrilc])[ -]*)+\| *$",
        re.MULTILINE,
    ),
}
_STATES_UNITS = {
    "ECSV": re.compile(r"^#.*\b(?:unit|meta):", re.MULTILINE),
    "MRT": re.compile(""),
    "IPAC": re.compile(r"^(?:\|.*\n){3}|^\\", re.MULTILINE),
}
_COMMENT = re.compile(r"^[ \t]*#.*", re.MULTILINE)
_TIME_OR_UNIT = re.compile(r"(?<![a-z])(?:t|time|tphys|units?)(?![a-z])|timeunit")


def _unit_text(unit: Any) -> str:
    """A unit of Astropy's, in words that `stated_units` knows if there are any."""
    text = str(unit or "")
    if stated_units.is_known(text) or stated_units.is_logarithm(text):
        return text
    try:
        si = unit.decompose()
    except (AttributeError, TypeError, ValueError):
        return text
    powers = [f"{base}^{power}" for base, power in zip(si.bases, si.powers, strict=True)]
    in_si = " ".join([repr(float(si.scale)), *powers])
    return in_si if stated_units.parse(in_si) else text


def _value_text(value: Any) -> str:
    if isinstance(value, Mapping) and "value" in value:  # a keyword of IPAC
        return f"{_value_text(value['value'])} {value.get('unit', value.get('units', ''))}"
    if isinstance(value, Mapping):  # such as the unit of each quantity
        return ", ".join(f"{key} in {item}" for key, item in value.items())
    if hasattr(value, "unit") and hasattr(value, "value"):
        return f"{value.value} {_unit_text(value.unit)}"
    return str(value)


def _notes(meta: Mapping[str, Any]) -> Iterator[str]:
    """The comments of a table, and its time and units, as lines that a plain file might have."""
    keywords = meta.get("keywords")
    entries = {**meta, **(keywords if isinstance(keywords, Mapping) else {})}
    entries = {str(key).lower(): value for key, value in entries.items()}
    comments = entries.get("comments", [])
    yield from map(str, comments if isinstance(comments, list) else [comments])
    for key, value in entries.items():
        if _TIME_OR_UNIT.search(key) and not key.startswith("__"):
            yield f"{key.replace('timeunit', 'time unit')} = {_value_text(value)}"


def _descriptions(table: Any) -> Iterator[str]:
    """The description of each column that has no unit, since that may state one in words."""
    for column in table.itercols():
        if column.info.description and not getattr(column, "unit", None):
            yield f"{column.info.name}: {column.info.description}"


def _columns(table: Any, spell: Callable[[Any], str]) -> Iterator[tuple[str, list[str]]]:
    """The heading and the entries of each column. A column of vectors gives one for each axis."""
    for name in table.colnames:
        column = table[name]
        unit = spell(getattr(column, "unit", None) or "")
        label = re.sub(r"\s+", " ", name)
        suffix = f" [{unit}]" if unit else ""
        values = np.ma.asarray(getattr(column, "value", np.zeros(len(table), "U1")))
        if values.dtype.kind not in "iuf":
            yield label + suffix, ["".join(str(value).split()) or "?" for value in values]
            continue
        parts = values.reshape(len(table), -1).T
        for axis, part in enumerate(parts):
            entries = ["nan" if value is None else repr(value) for value in part.tolist()]
            yield (f"{label}[{axis}]" if len(parts) > 1 else label) + suffix, entries


def _read(text: str, form: str, name: str, spell: Callable[[Any], str]) -> Block:
    from astropy.io import ascii

    start = _SIGNATURES[form].search(text) if form == "ECSV" else None
    lines = text[start.start() if start else 0 :].rstrip().split("\n")
    # Astropy would pass over such a line, and with it the units.
    for number, line in enumerate(lines if form == "IPAC" else (), 1):
        if line.startswith("|") and not line.rstrip().endswith("|"):
            raise InputError(f"{name}, line {number}: this line of the header must end with |")
    try:
        with warnings.catch_warnings(action="ignore"):  # we complain of unknown units ourselves
            table = ascii.read(lines, format=form.lower(), guess=False)
            columns = list(_columns(table, spell)) if len(table) else []
            notes = [*_notes(table.meta), *_descriptions(table)]
    except Exception as error:  # Astropy's readers raise errors of many kinds
        cause = " ".join(str(error).split())[:160]
        raise InputError(f"{name} is not a valid {form} table: {cause}") from None
    # The rows are the last lines that are neither blank nor comments.
    filled = [
        number for number, line in enumerate(text.split("\n"), 1) if line.strip()[:1] not in "#"
    ]
    numbers = ([1] * (len(table) + 1) + filled)[-len(table) - 1 :]
    headings, entries = zip(*columns, strict=True) if columns else ((), ())
    remarks = [Remark(1, note) for note in notes]
    remarks.append(Remark(max(numbers[0], 2), "\t".join(headings)))
    fields = map(list, zip(*entries, strict=True))
    return Block(remarks, list(map(Row, numbers[1:], fields)))


def form_of(text: str) -> str | None:
    """Return the name of a table's format, if it is one of Astropy's."""
    return next((form for form, sign in _SIGNATURES.items() if sign.search(text[:_HEAD])), None)


def blocks(
    text: str, name: str, least_width: int, spell: Callable[[Any], str] = _unit_text
) -> list[Block]:
    """The blocks of a text table in any format. Astropy reads those that are its own.

    `spell` turns one of Astropy's units into text.
    """
    form = form_of(text)
    if form is None:
        return list(rows.blocks(text, least_width))
    try:
        return [_read(text, form, name, spell)]
    except ImportError:
        if _STATES_UNITS[form].search(text[:_HEAD]):
            raise InputError(
                f"{name} is an {form} table, whose units only Astropy can read: pip install astropy"
            ) from None
    # With no units, it is a plain table below a description of its columns' types.
    return list(rows.blocks(_COMMENT.sub("", text), least_width))


def profile_blocks(text: str, name: str, what: str) -> list[Block]:
    """The blocks of a profile, with nothing but comments among its rows.

    `what` names its two columns, for messages.
    """
    found = blocks(text, name, 2)
    if not found[0].rows:
        raise InputError(f"{name} has no rows of 2 numbers ({what})")
    for remark in (remark for block in found for remark in block.remarks if remark.bare):
        raise InputError(f"{name}, line {remark.line}: {remark.text[:40]!r} is not a number")
    return found
