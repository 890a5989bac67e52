"""A row of units, which a table may have below the names of its columns."""

import re
from collections.abc import Iterator, Sequence

from hpccat.files import stated_units
from hpccat.files.headers import PROSE
from hpccat.files.rows import Remark

_LABEL = re.compile(r"^\s*units?\s*[:=]\s*", re.IGNORECASE)
# Blanks that stand inside a unit: around an operator, before a negative power, or after a factor.
_INNER_BLANK = re.compile(
    r" +(?=[*/^]|[a-z]+(?:\^|\*\*)?[({]?[-\u207b]\d?[\d\xb9\xb2\xb3])|(?<=[*/^]) +"
    r"|(?<=\de\d\d) +|(?<=\de\d) +|(?<=10\^\d) +|(?<=10\^\d\d) +",
    re.IGNORECASE,
)
_FIELD = re.compile(r'\[[^\[\]]*\]|"[^"]*"|[^ ]+')


def _ways_to_split(text: str) -> Iterator[list[str]]:
    if "|" in text:
        yield text.strip().removeprefix("|").removesuffix("|").split("|")
    for separator in ";,\t":
        yield text.split(separator)
        yield text.rstrip(separator + " ").split(separator)
    joined = _INNER_BLANK.sub("\0", " ".join(text.split()))
    yield [field.replace("\0", " ") for field in _FIELD.findall(joined)]


def unit_row(remark: Remark, width: int) -> list[str] | None:
    """The unit of each column, if this remark is a row of units.

    Most of its entries must be known units. The others are for the reader to complain of.
    """
    for fields in _ways_to_split(_LABEL.sub("", remark.text)):
        if len(fields) != width or PROSE & set(fields):
            continue
        texts = [text.strip(' \t"#') for text in fields]
        texts = ["" if stated_units.is_placeholder(text) else text for text in texts]
        stated = list(filter(None, texts))
        # "m" and "mass" may as well be the names of columns, so half of the entries is not enough.
        if sum(map(stated_units.is_known, stated)) > len(stated) / 2:
            return texts
    return None


def split_off_units(remarks: Sequence[Remark], width: int) -> tuple[list[Remark], list[str]]:
    """The remarks that are not rows of units, and each column's unit, which may be empty."""
    others = []
    units = [""] * width
    for remark in remarks:
        if row := unit_row(remark, width):
            units = row
        else:
            others.append(remark)
    return others, units
