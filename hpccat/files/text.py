"""Text files in any of the encodings and layouts that editors, spreadsheets and Fortran produce."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpccat.errors import InputError
from hpccat.files.atomic import PathLike, reason
from hpccat.numerics.arrays import FloatArray, IntArray

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOK_ALIKES = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\ufeff": "", "\u200b": "", "\x1a": ""})
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([+-]?\d+)|([+-]\d{3}))?", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
# A spreadsheet's error values look like comments, which would drop their rows.
_FAILED_CELL = re.compile(r"#(N/A|NAME\?|(DIV/0|VALUE|REF|NUM|NULL|SPILL|CALC)!)")
_NOT_A_NAME = re.compile(r"[\[(].*|.*[:=]")  # in a header: a unit, or a label such as "columns:"


def read_text(path: PathLike, limit: int) -> str:
    """A file of at most `limit` bytes, decoded, with plain newlines."""
    try:
        with Path(path).open("rb") as stream:
            too_large = Path(path).stat().st_size > limit
            data = b"" if too_large else stream.read() if Path(path).is_file() else stream.read(min(limit, 2**26))
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from None
    if too_large:
        raise InputError(f"{path} is larger than the limit of {limit / 2**20:g} MiB for this kind of text file")
    return decode(data, str(path))


def decode(data: bytes, name: str) -> str:
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{name} is not a text file, or is cut short") from None
        text = data.decode("latin-1")  # some legacy code page; numbers and keys are the same in all
    if "\0" in text:
        raise InputError(f"{name} is not a text file")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text if text.isascii() and "\x1a" not in text else text.translate(_LOOK_ALIKES)


class Table(NamedTuple):
    """The numbers of a text table, and the line that each row came from."""

    values: FloatArray
    lines: IntArray


def _fields(line: str) -> list[str]:
    """Split a line. Commas are decimal wherever something else separates the fields."""
    if '"' in line:
        line = re.sub(r'"([^"]*)"', lambda quoted: quoted[1].replace(",", "."), line)
    if "," not in line and ";" not in line:
        return line.split()
    if ";" in line:
        return [field.strip().replace(",", ".") for field in line.rstrip("; \t").split(";")]
    words = line.split()
    if len(words) > 1 and "." not in line and all(word.count(",") <= 1 and word.strip(",") == word for word in words):
        return [word.replace(",", ".") for word in words]
    return [field.strip() for field in line.rstrip(", \t").split(",")]


def _value(field: str) -> float | None:
    found = _NUMBER.fullmatch(field)
    if found:
        return float(f"{found[1]}e{found[2] or found[3] or 0}")
    return float(field) if _NOT_FINITE.fullmatch(field) else None


def _row(fields: list[str]) -> list[float | None]:
    try:
        if "_" not in (joined := "".join(fields)) and joined.isascii():
            return list(map(float, fields))
    except ValueError:
        pass
    return [_value(field) for field in fields]


def _named(header: list[str], columns: Sequence[str]) -> list[int] | None:
    """Where the header has each column, if it names each of them once. Case and units make no difference."""
    words = [re.sub(r"[_ ]|[\[(].*", "", word.lower()) for word in header]
    places = [[index for index, word in enumerate(words) if re.fullmatch(names, word)] for names in columns]
    return [found[0] for found in places] if all(len(found) == 1 for found in places) else None


def parse_table(text: str, name: str, columns: Sequence[str], what: str) -> Table:
    """Rows of finite numbers. Comments, blank lines and titles above the rows are passed over.

    `columns` holds a pattern for the names of each column. A header that has them all may put them in any order, and
    among others.
    """
    values: list[list[float | None]] = []
    lines: list[int] = []
    headers: dict[int, list[int]] = {}  # by their number of fields
    for index, whole_line in enumerate(_FAILED_CELL.sub("NaN", text).split("\n"), 1):
        line = whole_line.split("#", 1)[0].split("!", 1)[0].strip()
        fields = [] if line.startswith(("%", "//")) else _fields(line)
        if not values:
            # Above the data, a line that starts with a word is a title. One that is mostly numbers is a damaged row.
            row, width = _row(fields), len(fields) if len(fields) in headers else len(columns)
            picked = headers.get(width)
            own = [row[place] for place in picked] if picked and len(row) == width else row
            if not any(fields) or own.count(None) > len(own) / 2 or (own[0] is None and len(own) != len(columns)):
                words = [w for w in fields or _fields(whole_line.strip(" \t#!%/")) if not _NOT_A_NAME.fullmatch(w)]
                if places := _named(words, columns):
                    headers[len(words)] = places
                continue
        if not any(fields):
            continue
        complete = len(fields) == width
        row = _row(fields := [fields[place] for place in picked] if picked and complete else fields)
        if None in row:
            raise InputError(f"{name}, line {index}: {fields[row.index(None)][:40]!r} is not a number")
        if not complete:
            raise InputError(f"{name}, line {index}: expected {width} numbers ({what}), found {len(row)}")
        values.append(row)
        lines.append(index)
    if not values:
        raise InputError(f"{name} has no rows of {len(columns)} numbers ({what})")
    table = np.array(values, dtype=float)
    if not (finite := np.isfinite(table).all(axis=1)).all():
        raise InputError(f"{name}, line {lines[int(np.argmin(finite))]}: a value is NaN or infinite")
    return Table(table, np.array(lines))
