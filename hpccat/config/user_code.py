"""Objects that a job names as FILE.py:NAME."""

import hashlib
import runpy
from pathlib import Path
from typing import TypeVar

from hpccat.errors import InputError
from hpccat.files.atomic import reason

_DIGEST_LENGTH = 16
Kind = TypeVar("Kind")


def from_python(
    source: str, kind: type[Kind], what: str, digest: tuple[str, str | None]
) -> tuple[Kind, str]:
    """The object, and its file's checksum. `digest` is the name and value of a recorded one."""
    path, name = source.rsplit(":", 1)
    try:
        found = hashlib.sha256(Path(path).read_bytes()).hexdigest()[:_DIGEST_LENGTH]
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from None
    key, recorded = digest
    if recorded not in (None, found):
        raise InputError(
            f"{path} has changed since this job was saved; remove {key} to use it as it is"
        )
    try:
        made = runpy.run_path(path).get(name)
        made = made() if callable(made) else made
    except Exception as error:
        raise InputError(
            f"{path}: {error if isinstance(error, InputError) else repr(error)}"
        ) from None
    if not isinstance(made, kind):
        raise InputError(
            f"{path} must define {name!r} as {what}, or as a function that returns one"
        )
    return made, found
