"""The names in a table's header, without their units, numbering and spelling."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hpccat.files.rows import Remark, is_number

# Words that mark a line as a sentence.
_PROSE = {"the", "of", "and", "with", "in", "for", "is", "are", "from", "by", "at", "to", "on"}
_UNIT = re.compile(
    r"(k|m)?pc\d?|parsecs?|au|ly|km|kms\d?|kmps|kmsec|cm\d?|s|sec|per|kg|msun|msol|msolar|sun|sol|solar|solmass|"
    r"(m|g)?yr|arc(sec|min)\d?|nbu?|nbody|hu|henon|code|units?|cgs|si"
)
_LABEL = re.compile(
    r"^\s*[a-z ]*(columns?|fields?|names?|format|header|variables)\s*[:=]\s*", re.IGNORECASE
)
_BRACKETS = re.compile(r"\[[^\]]*\]|\([^)]*\)|\{[^}]*\}")
_WORD = re.compile(r'"[^"]*"|(?:\[[^\]]*\]|\([^)]*\)|\S)+')
_NUMBERING = re.compile(r"^(?:\(\d+\)|\[\d+\]=?|\d+[:.)=_])\s*")
_ONE_COLUMN = re.compile(r"(?:col(?:umn)?\.?\s*)?\(?(\d+)\s*[:.)=-]?\s+(\S.*)", re.IGNORECASE)


class Name(NamedTuple):
    """`word` is in lower case, with no unit or separators: "Vel_X [km/s]" has "velx" and "km/s"."""

    text: str
    word: str
    unit: str

    @classmethod
    def of(cls, text: str) -> "Name":
        text = _NUMBERING.sub("", text.strip(" \t\"'"))
        plain = re.sub(r"[\[(](\d|[xyz])[\])]", r"\1", text)  # an index, as in pos[0]
        units = [part[1:-1] for part in _BRACKETS.findall(plain)]
        # A qualifier, as in Mass(t=0), makes another quantity.
        if any("=" in part for part in units):
            return cls(text, plain.lower(), "")
        parts = re.findall(r"[^\W_]+", _BRACKETS.sub(" ", plain).lower())
        end = next((k for k in range(1, len(parts)) if _UNIT.fullmatch(parts[k])), len(parts))
        unit = " ".join([*parts[end:], *units]).lower()
        return cls(text, "".join(part for part in parts[:end] if part != "in"), unit)


class Header(NamedTuple):
    """A line that may name the columns. If `prose`, it reads like a sentence."""

    line: int
    names: list[Name]
    prose: bool

    @property
    def text(self) -> str:
        return " ".join(name.text for name in self.names)[:80]


def _ways_to_split(text: str) -> Iterator[list[str]]:
    outside = _BRACKETS.sub(lambda found: "_" * len(found[0]), text)
    for separator in (";", ",", "\t", "|"):
        cuts = [
            index
            for index, letter in enumerate(outside.rstrip(separator + " "))
            if letter == separator
        ]
        if cuts:
            ends = zip([-1, *cuts], [*cuts, len(text.rstrip(separator + " "))], strict=True)
            yield [text[start + 1 : end].strip() for start, end in ends]
    words: list[str] = []
    for word in _WORD.findall(text.replace("|", " ")):
        word = word.strip(",;")
        if words and (_BRACKETS.fullmatch(word) or _UNIT.fullmatch(word.split("/")[0].lower())):
            words[-1] += f" {word}"
        elif word and not _NUMBERING.fullmatch(word):
            words.append(word)
    yield words


def candidates(remarks: Sequence[Remark]) -> list[Header]:
    """Each way to read these remarks as a header, the nearest to the rows first."""
    found = []
    numbered: list[Name] = []
    for line, text, _ in remarks:
        for words in _ways_to_split(_LABEL.sub("", text)):
            prose = any(
                word.lower() in _PROSE or is_number(word) or "=" in _BRACKETS.sub("", word)
                for word in words
            )
            found.append(Header(line, [Name.of(word) for word in words], prose))
        # One column to a line, as in "column 2: x [pc]".
        one = _ONE_COLUMN.fullmatch(text)
        if one and int(one[1]) in (len(numbered), len(numbered) + 1):
            numbered.append(Name.of(one[2].split("  ")[0]))
    if len(numbered) > 1:
        found.append(Header(remarks[-1].line, numbered, prose=False))
    return sorted(found, key=lambda header: -header.line)
