"""Text files in any of the encodings that editors and spreadsheets produce."""

import codecs
import re
from pathlib import Path

from hpccat.errors import InputError
from hpccat.files.atomic import PathLike, reason

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOK_ALIKES = str.maketrans(
    {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\ufeff": "", "\u200b": "", "\x1a": ""}
    | dict(zip("\uff08\uff09\uff3b\uff3d", "()[]", strict=True))
)


class UnknownFormat(InputError):
    """A binary file that is not in the format that it was taken for."""


def read_text(path: PathLike, limit: int) -> str:
    """A file of at most `limit` bytes, decoded, with plain newlines."""
    try:
        with Path(path).open("rb") as stream:
            too_large = Path(path).stat().st_size > limit
            data = (
                b""
                if too_large
                else stream.read()
                if Path(path).is_file()
                else stream.read(min(limit, 2**26))
            )
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from None
    if too_large:
        raise InputError(
            f"{path} is larger than the limit of {limit / 2**20:g} MiB for this kind of text file"
        )
    return decode(data, str(path))


def decode(data: bytes, name: str) -> str:
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise UnknownFormat(f"{name} is not a text file, or is cut short") from None
        text = data.decode("latin-1")  # some legacy code page; numbers and keys are the same in all
    # Binary numbers can pass for UTF-16, but then give no digits.
    is_garbled = encoding in ("utf-16-be", "utf-16-le") and not re.search("[0-9=]", text)
    if "\0" in text or is_garbled:
        raise UnknownFormat(f"{name} is not a text file")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text if text.isascii() and "\x1a" not in text else text.translate(_LOOK_ALIKES)
