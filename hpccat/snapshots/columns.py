"""Seven columns of text, as in PlummerPlus's output and NBODY6's dat.10: mass, position, velocity."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hpccat.errors import InputError
from hpccat.files.atomic import replacing
from hpccat.files.text import parse_table, read_text
from hpccat.nbody.snapshot import Snapshot, checked

MAX_BYTES = 4 * 2**30
_NAMES = ("m|mass", "x", "y", "z", "vx", "vy", "vz")
_TIME = re.compile(
    r"^[#!%]\s*(?:t|time)\s*[=:]\s*([+-]?\d+\.?\d*(?:e[+-]?\d+)?)\s*$", re.IGNORECASE | re.MULTILINE | re.ASCII
)


def read(path: Path) -> Iterator[Snapshot]:
    """A header that names the seven columns may put them in any order. A comment `# time = 2.5` sets the time."""
    text = read_text(path, MAX_BYTES)
    table = parse_table(text, str(path), _NAMES, "mass, x, y, z, vx, vy, vz")
    values = table.values
    if np.any(values[:, 0] < 0):
        raise InputError(f"{path}, line {table.lines[np.argmax(values[:, 0] < 0)]}: the mass is negative")
    if _cut_short(text):
        raise InputError(f"{path}, line {table.lines[-1]}: the file is truncated within its last number")
    time = _TIME.search(text[:4096])
    yield checked(
        str(path),
        float(time[1]) if time else 0.0,
        np.arange(1, len(values) + 1),
        values[:, 0],
        values[:, 1:4],
        values[:, 4:],
    )


def _cut_short(text: str) -> bool:
    """Whether a file in one fixed format ends, without a newline, on a number that is shorter than the others."""
    shapes = re.sub(r"\d", "0", re.sub(r"[+-]", "", text[-2000:])).split()[-15:]
    return (
        not text[-1:].isspace()
        and len(shapes) == 15
        and len(set(shapes[:-1])) == 1
        and len(shapes[-1]) < len(shapes[0])
    )


def write(path: Path, snapshot: Snapshot, overwrite: bool) -> None:
    """With no header, as NBODY6 needs it, and with all the digits."""
    with replacing(path, overwrite) as draft, draft.open("w") as stream:
        for start in range(0, len(snapshot), 10**4):
            block = np.c_[
                tuple(part[start : start + 10**4] for part in (snapshot.mass, snapshot.position, snapshot.velocity))
            ]
            stream.write((" ".join(["% .16e"] * 7) + "\n") * len(block) % tuple(block.ravel().tolist()))
