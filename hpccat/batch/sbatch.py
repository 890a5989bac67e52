"""The options of sbatch: from settings, from the user's own, and as the head of a script."""

import logging
import re
import shlex
from collections.abc import Mapping

from hpccat.config.groups import SlurmSettings
from hpccat.errors import InputError

log = logging.getLogger("hpccat")
Options = dict[str, str | None]  # None is an option without a value

_SHORT = {
    "A": "account",
    "C": "constraint",
    "D": "chdir",
    "G": "gpus",
    "J": "job-name",
    "L": "licenses",
    "M": "clusters",
    "N": "nodes",
    "a": "array",
    "c": "cpus-per-task",
    "d": "dependency",
    "e": "error",
    "n": "ntasks",
    "o": "output",
    "p": "partition",
    "q": "qos",
    "t": "time",
    "w": "nodelist",
    "x": "exclude",
}
# hpccat sets these, or relies on their defaults.
_OWN = (
    "array",
    "ntasks",
    "time",
    "signal",
    "output",
    "open-mode",
    "requeue",
    "no-requeue",
    "chdir",
    "wrap",
    "wait",
)
# These describe the ranks of a task, and do not suit the single process that gathers.
LAYOUT = re.compile(r"nodes|ntasks-per-\w+|cpus-per-\w+|gres|gpus.*|exclusive|dependency")
_DIRECTIVE = re.compile(r"^[ \t]*#SBATCH[ \t]+(.*)\n?", re.MULTILINE)


def _parse(text: str, source: str) -> Options:
    try:
        words = shlex.split(text, comments=True)
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None
    options: Options = {}
    while words:
        word = words.pop(0)
        found = re.fullmatch(r"--([a-z][a-z0-9-]*)(?:=(.*))?|-([A-Za-z])(.+)?", word, re.DOTALL)
        if not found or (found[3] and found[3] not in _SHORT):
            raise InputError(f"{source}: {word!r} is not an option of the form --name=value")
        name, value, letter, attached = found.groups()
        value = value or attached
        if not value and words and not words[0].startswith("-"):
            value = words.pop(0)
        if value and re.search(r"[\"'\\\x00-\x1f\x7f]", value):
            raise InputError(
                f"{source}: {value!r} has a quote, backslash or newline, which sbatch would misread"
            )
        options[name or _SHORT[letter]] = value
    return options


def options_of(settings: SlurmSettings) -> Options:
    """The user's whole request.

    The #SBATCH lines of a preamble count too, since sbatch would ignore them there.
    """
    moved = _parse("\n".join(_DIRECTIVE.findall(settings.preamble or "")), "preamble")
    for name in [name for name in moved if name in _OWN]:
        log.warning(
            "the preamble's #SBATCH --%s is left out: hpccat sets that, from time and ranks", name
        )
        del moved[name]
    extra = _parse(settings.sbatch_options or "", "sbatch_options")
    if own := [name for name in extra if name in _OWN]:
        raise InputError(
            f"sbatch_options: hpccat sets --{own[0]} itself; for the limits, use time and ranks"
        )
    named = {
        "partition": settings.partition,
        "account": settings.account,
        "qos": settings.qos,
        "constraint": settings.constraint,
        "mem": settings.memory,
        "time": settings.time,
    }
    return moved | extra | {name: value for name, value in named.items() if value is not None}


def preamble(settings: SlurmSettings) -> str:
    """The shell lines that run first.

    A site's --export=NONE would else hide their effect from srun.
    """
    own = _DIRECTIVE.sub("", settings.preamble or "").strip("\n")
    return "export SLURM_EXPORT_ENV=ALL\n" + (f"{own}\n" if own else "")


def flags(options: Mapping[str, str | None]) -> list[str]:
    return [
        f"--{name}" if value is None else f"--{name}={value}" for name, value in options.items()
    ]


def header(options: Mapping[str, str | None]) -> str:
    """The first lines of a batch script."""
    quoted = {
        name: f'"{value}"' if value and re.search(r"[\s#]", value) else value
        for name, value in options.items()
    }
    return "#!/bin/bash\n" + "".join(f"#SBATCH {flag}\n" for flag in flags(quoted))
