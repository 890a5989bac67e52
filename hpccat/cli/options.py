"""The options that several commands share."""

from argparse import ArgumentParser
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

from hpccat.config.fit_settings import files

SETTING = "setting:"  # the prefix, in the parsed arguments, of flags that override the job file


def add_job(parser: ArgumentParser) -> None:
    """Add the optional job file."""
    parser.add_argument(
        "job", nargs="?", type=Path, metavar="JOB.toml", help="job file; flags override it"
    )


def add_output(parser: ArgumentParser, meaning: str, with_force: bool = True) -> None:
    """Add -o, and --force."""
    parser.add_argument("-o", "--output", dest=SETTING + "output", metavar="PATH", help=meaning)
    if with_force:
        parser.add_argument(
            "--force", action="store_true", help="start afresh, overwriting what is there"
        )


def add_run_controls(parser: ArgumentParser) -> None:
    """Add the options of a command that may take long: --max-time and --quiet."""
    parser.add_argument(
        "--max-time", metavar="TIME", help="stop cleanly after this long: 90, 15m, 2h or 1:30:00"
    )
    parser.add_argument("--quiet", action="store_true", help="log only warnings")


def _help(setting: Field[Any]) -> str:
    meaning: str = setting.metadata["meaning"]
    if isinstance(setting.default, float):
        return f"{meaning}; default {setting.default:g}"
    return meaning if setting.default is None else f"{meaning}; default {setting.default}"


def add_settings(parser: ArgumentParser, *groups: Any, skip: tuple[str, ...] = ()) -> None:
    """Add a flag for each setting of these groups. A group's docstring heads its flags."""
    seen = set(skip)
    for group in groups:
        section = parser.add_argument_group(group.__doc__.rstrip("."))
        for setting in fields(group):
            if setting.metadata["flag"] and setting.name not in seen:
                seen.add(setting.name)
                is_files = setting.metadata["read"] is files
                section.add_argument(
                    "--" + setting.name.replace("_", "-"),
                    dest=SETTING + setting.name,
                    metavar="FILE" if is_files else setting.name.upper(),
                    action="extend" if is_files else "store",
                    nargs="+" if is_files else None,
                    help=_help(setting).replace("%", "%%"),
                )
