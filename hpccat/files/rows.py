"""The lines of a text table, split into fields as editors, spreadsheets and Fortran write them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hpccat.errors import InputError
from hpccat.numerics.arrays import FloatArray

_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[eEdDqQ]([+-]?\d+)|([+-]\d{3}))?", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
# A spreadsheet's error values look like comments, which would drop their rows.
FAILED_CELL = re.compile(r"#(N/A|NAME\?|(DIV/0|VALUE|REF|NUM|NULL|SPILL|CALC)!)")
_RULE = re.compile(r"[-=+|: \t]+|```\w*")  # a line that is drawn across a table
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_QUOTED_OR_PLAIN = re.compile(r'\s*(?:"([^"]*)"|([^,]*))\s*(?:,|$)')


class Row(NamedTuple):
    line: int
    fields: list[str]


class Remark(NamedTuple):
    """A comment, title or header, without its comment sign.

    If `bare`, it has none, yet follows rows.
    """

    line: int
    text: str
    bare: bool = False


@dataclass
class Block:
    """Consecutive rows, with the remarks just above them. The last block may have no rows."""

    remarks: list[Remark] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)


def split(line: str) -> list[str]:
    """The fields of a line. Commas are decimal wherever something else separates the fields."""
    if "|" in line:
        return [part.strip(' \t"') for part in line.strip(" \t|").split("|")]
    if "," not in line and ";" not in line:
        return line.replace('"', "").split()
    if ";" in line:
        return [part.strip(' \t"') for part in line.rstrip("; \t").split(";")]
    words = [word.strip('"') for word in line.split()]
    # Between blanks, a word is one number if its only separator stands inside it.
    whole = all(
        word.count(",") + word.count(".") <= 1 and word.strip(",") == word for word in words
    )
    if len(words) > 1 and whole and any(map(is_number, words)):
        return words
    line = line.rstrip(", \t")
    if '"' not in line:
        return [part.strip() for part in line.split(",")]
    return [(quoted or plain).strip() for quoted, plain in _QUOTED_OR_PLAIN.findall(line)[:-1]]


def number(text: str) -> float | None:
    """The value of a field, which may have a decimal comma or one of Fortran's exponents."""
    found = _NUMBER.fullmatch(text.replace(",", "."))
    if found:
        return float(f"{found[1]}e{found[2] or found[3] or 0}")
    return float(text) if _NOT_FINITE.fullmatch(text) else None


def is_number(text: str) -> bool:
    return number(text) is not None


def _is_row(fields: list[str], width: int, first: bool) -> bool:
    """Tell whether a line is a row of data.

    Above the data, a line that is mostly words, or starts with one, is a title or a header. A table
    with a header may have columns of words, so a line as wide as that header is a row if it has
    some numbers. Within the data only a repeated header, which has none, is not a row.
    """
    if not first and is_number(fields[0]):
        return True
    count = sum(map(is_number, fields))
    if not first:
        return count > 0 and not any("=" in part or part.endswith(":") for part in fields)
    if len(fields) == width and count >= 2:
        return True
    return count >= len(fields) / 2 and is_number(fields[0] or fields[-1])


def blocks(text: str, least_width: int) -> Iterator[Block]:
    """The table, cut wherever remarks stand between its rows, which have `least_width` or more."""
    block = Block()
    width = least_width
    started = False
    for index, whole in enumerate(FAILED_CELL.sub("NaN", text).split("\n"), 1):
        line = whole.split("#", 1)[0].split("!", 1)[0].strip()
        fields = [] if line.startswith(("%", "//")) else split(line)
        if any(fields) and _is_row(fields, width, first=not started):
            block.rows.append(Row(index, fields))
            started = True
            continue
        remark = whole.strip(" \t#!%/")
        if not remark.strip(',; \t"') or _RULE.fullmatch(remark):
            continue
        if block.rows:
            yield block
            block = Block()
        block.remarks.append(Remark(index, remark, bare=started and any(fields)))
        if len(split(remark)) >= least_width:
            width = len(split(remark))
    yield block


def check_separators(rows: Sequence[Row], places: Sequence[int], name: str) -> None:
    """Refuse a number such as 2,500 unless the other numbers show what its separator means."""
    doubtful: dict[str, tuple[int, str]] = {}
    decimal = set()
    for line, fields in rows:
        for text in (fields[place] for place in places):
            mark = "," if "," in text else "." if "." in text else ""
            if mark and _THOUSANDS.fullmatch(text):
                doubtful.setdefault(mark, (line, text))
            elif mark:
                decimal.add(mark)
    for mark, (line, text) in doubtful.items():
        if decimal != {mark} and (decimal or mark == ","):
            raise InputError(
                f"{name}, line {line}: {text!r} is ambiguous, "
                f"since its {mark!r} could be decimal or "
                "separate thousands; write plain numbers with decimal points"
            )


def values(
    rows: Sequence[Row], width: int, places: Sequence[int], name: str, what: str
) -> FloatArray:
    """The finite numbers at these places of rows that must all have this `width`."""
    table = np.empty((len(rows), len(places)))
    has_commas = False
    for index, (line, fields) in enumerate(rows):
        complete = len(fields) == width
        chosen = [fields[place] for place in places] if complete else fields
        joined = "".join(chosen)
        try:
            # Python would read 1_0, and other scripts' digits.
            if "_" in joined or not joined.isascii():
                raise ValueError
            numbers: list[float | None] = list(map(float, chosen))
        except ValueError:
            numbers = list(map(number, chosen))
            has_commas = has_commas or "," in joined
        if None in numbers:
            raise InputError(
                f"{name}, line {line}: {chosen[numbers.index(None)][:40]!r} is not a number"
            )
        if not complete:
            raise InputError(
                f"{name}, line {line}: expected {width} numbers ({what}), found {len(fields)}"
            )
        table[index] = numbers
    if has_commas:
        check_separators(rows, places, name)
    finite = np.isfinite(table).all(axis=1)
    if not finite.all():
        raise InputError(
            f"{name}, line {rows[int(np.argmin(finite))].line}: a value is NaN or infinite"
        )
    return table
