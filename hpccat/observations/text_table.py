"""The headings and the cells of a text table of observations."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from hpccat.errors import InputError, InputWarning, warn
from hpccat.files import astropy_tables, rows
from hpccat.files.rows import Row
from hpccat.observations.headings import Heading, find_heading, heading
from hpccat.observations.sky_units import PURE, SkyUnits

_COMMENT_SIGNS = ("#", "%", "!", "//")
_DELIMITERS = "\t|;,"
_RULE = re.compile(r"[-=+|:;, \t]*")
_IN_BRACKETS = r"\[[^\]]*\]|\([^)]*\)"
_NAME_AND_UNIT = re.compile(rf"[^\s\[(]+(?: ?(?:{_IN_BRACKETS}))*|{_IN_BRACKETS}")
_UNIT = re.compile(rf"{_IN_BRACKETS}|\S+(?: [a-z]+\^?-\d)*")  # such as "km s-1"
_LABEL = re.compile(r"^(?:columns?|units?)\s*[:=]\s*", re.IGNORECASE)
_PLUS_MINUS = re.compile(r"\s\+/?-\s|\xb1")


class TextTable(NamedTuple):
    name: str
    headings: list[Heading]
    rows: list[Row]


class _Line(NamedTuple):
    number: int
    text: str  # without a comment's sign
    is_comment: bool

    @property
    def is_delimited(self) -> bool:
        return any(sign in self.text for sign in _DELIMITERS)

    @property
    def cells(self) -> list[str]:
        text = _PLUS_MINUS.sub(" ", self.text.partition("#")[0])
        return [cell.strip(' "') for cell in text.split("\t")] if "\t" in text else rows.split(text)

    @property
    def is_surely_data(self) -> bool:
        """A title may have two numbers too, but is mostly words between blanks."""
        count = sum(map(rows.is_number, self.cells))
        is_mostly_numbers = self.is_delimited or count >= len(self.cells) / 2
        return not self.is_comment and count >= 2 and is_mostly_numbers

    def ways_to_split(self, word: re.Pattern[str]) -> Iterator[list[str]]:
        text = _LABEL.sub("", self.text)
        for delimiter in (sign for sign in _DELIMITERS if sign in text):
            yield [part.strip(' \t"') for part in text.strip(" |").split(delimiter)]
        yield word.findall(text)


def _lines(text: str) -> list[_Line]:
    lines = []
    for number, line in enumerate(rows.FAILED_CELL.sub("NaN", text).split("\n"), 1):
        if not _RULE.fullmatch(line.lstrip("#")):
            is_comment = line.lstrip().startswith(_COMMENT_SIGNS)
            lines.append(_Line(number, line.lstrip("#%!/ ") if is_comment else line, is_comment))
    return lines


def _understood(names: list[str], units: SkyUnits) -> int:
    found = (find_heading(name) for name in names if name)
    return sum(own is not None and units.find(own.unit) is not None for own in found)


def _header(lines: list[_Line], width: int, units: SkyUnits) -> tuple[int, list[str]] | None:
    """Return the index and the names of the line that best reads as a header."""
    candidates = [
        (len(names) == width, _understood(names, units), index, names)
        for index, line in enumerate(lines)
        for names in line.ways_to_split(_NAME_AND_UNIT)
        if len(names) > 1 and any(find_heading(name) for name in names if name)
    ]
    # A comment of another width is a header only if it is mostly understood.
    likely = [own for own in candidates if own[0] or 2 * own[1] > len(own[3])]
    if not likely:
        return None
    *_, index, names = max(likely, key=lambda own: (own[1], own[0], own[2]))
    while not names[-1]:
        names.pop()
    return index, names


def _unit_row(line: _Line, width: int, units: SkyUnits, name: str) -> list[str] | None:
    """Return the unit of each column, if this line is a row of units."""
    for texts in line.ways_to_split(_UNIT):
        found = [units.find(text) for text in texts]
        if not any(own and own.dimension != PURE for own in found):
            continue
        if len(texts) == width:
            return texts
        if all(found):
            raise InputError(f"{name}, line {line.number}: {len(texts)} units for {width} columns")
    return None


def _with_units(headings: list[Heading], texts: list[str], name: str) -> list[Heading]:
    """Add a row of units. The CDS puts those of logarithms in brackets, and the others not."""
    has_plain = any(text.strip("- ") and not text.startswith("[") for text in texts)
    for own, text in zip(headings, texts, strict=True):
        if has_plain and text.startswith("[") and own.meaning not in ("log_R", "ignored"):
            raise InputError(
                f"{name}: the unit {text[:40]!r} marks the column {own.text[:40]!r} as a "
                "logarithm, which is not understood: give the numbers themselves"
            )
    return [own._replace(unit=own.unit or text) for own, text in zip(headings, texts, strict=True)]


def _check_one_header(lines: list[_Line], names: list[str], units: SkyUnits, name: str) -> None:
    for line in (own for own in lines if own.is_comment):
        for others in line.ways_to_split(_NAME_AND_UNIT):
            if others != names and _understood(others, units) == len(others) > 2:
                raise InputError(
                    f"{name}, line {line.number}: a second header begins another table; "
                    "give each table a file of its own"
                )


def _as_wide(line: _Line, headings: list[Heading], name: str) -> Row:
    """Give a row a cell for each heading. The name of a cluster may hold blanks."""
    cells = line.cells
    while len(cells) > len(headings) and not cells[-1]:
        cells = cells[:-1]
    excess = len(cells) - len(headings)
    if excess > 0 and headings[0].meaning == "cluster" and not line.is_delimited:
        return Row(line.number, [" ".join(cells[: excess + 1]), *cells[excess + 1 :]])
    if excess > 0 or (excess < 0 and not line.is_delimited):
        place = f"{name}, line {line.number}"
        raise InputError(f"{place}: it has {len(cells)} columns, and {len(headings)} are named")
    return Row(line.number, cells + [""] * -excess)


def _all_lines(text: str, name: str) -> list[_Line]:
    """Return the lines of a table. One in Astropy's formats becomes lines with tabs."""
    if not astropy_tables.form_of(text):
        return _lines(text)
    block = astropy_tables.blocks(text, name, 2, spell=str)[0]
    header = [_Line(remark.line, remark.text, True) for remark in block.remarks[-1:]]
    return header + [_Line(row.line, "\t".join(row.fields), False) for row in block.rows]


def read(
    text: str, name: str, units: SkyUnits, columns: str | None, default_columns: str | None = None
) -> TextTable:
    """Read a table. `columns` replace its header, and `default_columns` serve if it has none."""
    lines = _all_lines(text, name)
    first = next((index for index, line in enumerate(lines) if line.is_surely_data), None)
    if first is None:
        raise InputError(f"{name} has no rows of numbers")
    index, names = _header(lines[:first], len(lines[first].cells), units) or (first - 1, [])
    _check_one_header(lines[first:], names, units, name)
    # Below the header, every line but a comment or a row of units is data.
    repeated = {line.text for line in lines[: index + 1]}
    data = [line for line in lines[index + 1 :] if line.is_comment or line.text not in repeated]
    unit_row = None
    for line in lines[index + 1 : first]:
        if (found := _unit_row(line, len(names), units, name)) is not None:
            unit_row = found
            data.remove(line)
    if given := columns or (None if names else default_columns):
        names = _NAME_AND_UNIT.findall(given.replace(",", " "))
        unit_row = None
    if not names:
        raise InputError(
            f"{name} has no header that is understood: name its columns in the setting columns, "
            'such as "R[arcsec] sigma[km/s] error"'
        )
    headings = [heading(text, name) for text in names]
    headings = _with_units(headings, unit_row, name) if unit_row else headings
    found_rows = [_as_wide(line, headings, name) for line in data if not line.is_comment]
    if found_rows[1:] and found_rows[0].fields == [str(k + 1) for k in range(len(headings))]:
        warn(
            f"{name}: its first row may only number the columns, but is read as data", InputWarning
        )
    return TextTable(name, headings, found_rows)
