"""Job files, in and out."""

import json
import re
import tomllib
from typing import Any

from hpccat.errors import InputError
from hpccat.files.atomic import PathLike, replacing
from hpccat.files.text import read_text

MAX_BYTES = 16 * 2**20


def read_toml(path: PathLike) -> dict[str, Any]:
    text = read_text(path, MAX_BYTES)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        where = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(where[1]) - 1] if where else text.rstrip().rsplit("\n", 1)[-1]
        hint = (
            "; words need quotes, and numbers a decimal point, not a comma" if "=" in line else ""
        )
        if "overwrite" in str(error):
            hint = "; this key is set twice"
        raise InputError(f"{path}: cannot read {line.strip()[:60]!r}: {error}{hint}") from None


def _literal(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "{"
            + ", ".join(
                f"{key} = {_literal(item)}" for key, item in value.items() if item is not None
            )
            + "}"
        )
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_literal, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def to_toml(settings: dict[str, Any]) -> str:
    return "".join(
        f"{key} = {_literal(value)}\n" for key, value in settings.items() if value is not None
    )


def write_toml(path: PathLike, settings: dict[str, Any], overwrite: bool) -> None:
    with replacing(path, overwrite) as draft:
        draft.write_text(to_toml(settings), encoding="utf-8")
