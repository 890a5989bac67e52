"""The headings and the cells of a text table of observations."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from hpccat.errors import InputError
from hpccat.files import astropy_tables, rows
from hpccat.files.rows import Row
from hpccat.observations.headings import Heading, find_heading, heading
from hpccat.observations.sky_units import PURE, SkyUnits

_COMMENT_SIGNS = ("#", "%", "!", "//")
_DELIMITERS = "\t|;,"  # a line is split at the first of these that it has
_RULE = re.compile(r"[-=+|:;, \t]*")
_NAME_AND_UNIT = re.compile(r"[^\s\[(]+(?: ?(?:\[[^\]]*\]|\([^)]*\)))*|\[[^\]]*\]|\([^)]*\)")
_UNIT = re.compile(r"\[[^\]]*\]|\([^)]*\)|\S+")
_LABEL = re.compile(r"^(?:columns?|units?)\s*[:=]\s*", re.IGNORECASE)
_PLUS_MINUS = re.compile(r"\s(?:\+/?-|\xb1)\s")


class TextTable(NamedTuple):
    name: str
    headings: list[Heading]
    rows: list[Row]


def _ways_to_split(line: str, word: re.Pattern[str]) -> Iterator[list[str]]:
    line = _LABEL.sub("", line)
    for delimiter in (sign for sign in _DELIMITERS if sign in line):
        parts = line.strip("|").split(delimiter)
        yield [part.strip(' \t"') for part in parts]
    yield word.findall(line)


def _cells(line: str) -> list[str]:
    line = _PLUS_MINUS.sub(" ", line.partition("#")[0])
    return [cell.strip(' "') for cell in line.split("\t")] if "\t" in line else rows.split(line)


def _is_data(cells: list[str]) -> bool:
    filled = list(filter(None, cells))
    return sum(map(rows.is_number, filled)) >= max(2, len(filled) / 2)


def _lines(text: str) -> tuple[list[str], list[Row]]:
    """Return the lines above the data, without their comment signs, and the rows of data."""
    above: list[str] = []
    found: list[Row] = []
    for number, line in enumerate(text.split("\n"), 1):
        if _RULE.fullmatch(line.lstrip("#")) or (found and line in above):
            continue
        is_comment = line.lstrip().startswith(_COMMENT_SIGNS)
        if not is_comment and (found or _is_data(_cells(line))):
            found.append(Row(number, _cells(line)))
        elif not found:
            above.append(line.lstrip("#%!/ ") if is_comment else line)
    return above, found


def _header(above: list[str], units: SkyUnits) -> tuple[list[str], list[str]]:
    """Return the names in the line that best reads as a header, and any units below them."""

    def score(names: list[str]) -> int:
        """Count the headings that are understood with their units, less those that are not."""
        found = [find_heading(name) for name in names]
        known = sum(own is not None and units.find(own.unit) is not None for own in found)
        return 3 * known - len(names) if known else -len(names) - len(above)

    candidates = [
        (score(names), index, names)
        for index, line in enumerate(above)
        for names in _ways_to_split(line.rstrip(), _NAME_AND_UNIT)
        if len(names) > 1 and any(map(find_heading, names))
    ]
    if not candidates:
        return [], []
    _, index, names = max(candidates)
    while not names[-1]:
        names.pop()
    for line in above[index + 1 :]:
        for texts in _ways_to_split(line, _UNIT):
            has_unit = any((own := units.find(text)) and own.dimension != PURE for text in texts)
            if has_unit and len(texts) == len(names):
                return names, texts
    return names, [""] * len(names)


def _as_wide(row: Row, headings: list[Heading], name: str, is_delimited: bool) -> Row:
    """Give a row a cell for each heading. The name of a cluster may hold blanks."""
    cells = row.fields
    while len(cells) > len(headings) and not cells[-1]:
        cells = cells[:-1]
    excess = len(cells) - len(headings)
    if excess > 0 and headings[0].meaning == "cluster" and not is_delimited:
        return Row(row.line, [" ".join(cells[: excess + 1]), *cells[excess + 1 :]])
    if excess > 0 or (excess < 0 and not is_delimited):
        raise InputError(
            f"{name}, line {row.line}: it has {len(cells)} columns, and {len(headings)} are named"
        )
    return Row(row.line, cells + [""] * -excess)


def read(text: str, name: str, units: SkyUnits, columns: str | None) -> TextTable:
    """Read a table. If `columns` are given, they take the place of its own headings."""
    if astropy_tables.form_of(text):
        block = astropy_tables.blocks(text, name, 2)[0]
        above = [remark.text for remark in block.remarks[-1:]]
        found = block.rows
    else:
        above, found = _lines(text)
    if not found:
        raise InputError(f"{name} has no rows of numbers")
    names, unit_row = _header(above, units)
    if columns:
        names = _NAME_AND_UNIT.findall(columns.replace(",", " "))
        unit_row = [""] * len(names)
    if not names:
        raise InputError(
            f"{name} has no header that is understood: name its columns in the setting columns, "
            'such as "R[arcsec] sigma[km/s] error"'
        )
    headings = [heading(text, name) for text in names]
    headings = [
        own._replace(unit=own.unit or unit) for own, unit in zip(headings, unit_row, strict=True)
    ]
    first_line = text.split("\n")[found[0].line - 1]
    is_delimited = any(sign in first_line for sign in _DELIMITERS)
    return TextTable(name, headings, [_as_wide(row, headings, name, is_delimited) for row in found])
