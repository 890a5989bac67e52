"""The commands and their options. Nothing heavy is imported here, so that `--help` is immediate."""

import argparse
import re
from dataclasses import fields
from pathlib import Path
from typing import Any, NoReturn

from hpccat import __version__, checks
from hpccat.config.groups import (
    EvolutionSettings,
    MapSettings,
    MeasureSettings,
    ModelSettings,
    SampleSettings,
    SimulationSettings,
    SkySettings,
    SlurmSettings,
)
from hpccat.errors import InputError

SETTING = "setting:"  # the prefix, in the parsed arguments, of flags that override the job file


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def _settings(parser: argparse.ArgumentParser, *groups: Any, skip: tuple[str, ...] = ()) -> None:
    seen = set(skip)
    for group in groups:
        section = parser.add_argument_group(group.__doc__.rstrip("."))
        for entry in fields(group):
            if entry.metadata["flag"] and entry.name not in seen:
                seen.add(entry.name)
                flag = "--" + entry.name.replace("_", "-")
                default = entry.default
                meaning = entry.metadata["meaning"]
                if isinstance(default, float):
                    meaning += f"; default {default:g}"
                elif default is not None:
                    meaning += f"; default {default}"
                section.add_argument(
                    flag, dest=SETTING + entry.name, metavar=entry.name.upper(), help=meaning
                )


def build(only: str | None = None) -> tuple[argparse.ArgumentParser, dict[str, Any]]:
    """The parser, and those of the commands. The many settings are given `only` to one, or all."""
    parser = _Parser(
        prog="hpccat",
        description="Two-body relaxation of anisotropic star clusters.",
        epilog="Exit status: 0 done, 1 failure, 2 bad input, 75 stopped early and can resume.",
    )
    parser.add_argument("--version", action="version", version=f"hpccat {__version__}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND")

    def settings(sub: Any, *groups: Any, skip: tuple[str, ...] = ()) -> None:
        if only is None or sub.prog == f"{parser.prog} {only}":
            _settings(sub, *groups, skip=skip)

    def command(
        name: str, meaning: str, job: bool = False, output: str | None = None, long: bool = False
    ) -> Any:
        sub = subparsers.add_parser(
            name, help=meaning, description=meaning[0].upper() + meaning[1:] + "."
        )
        if job:
            sub.add_argument(
                "job", nargs="?", type=Path, metavar="JOB.toml", help="job file; flags override it"
            )
        if output:
            sub.add_argument("-o", "--output", dest=SETTING + "output", metavar="PATH", help=output)
            sub.add_argument(
                "--force", action="store_true", help="start afresh, overwriting what is there"
            )
        if long:
            sub.add_argument(
                "--max-time",
                metavar="TIME",
                help="stop cleanly after this long: 90, 15m, 2h or 1:30:00",
            )
            sub.add_argument("--quiet", action="store_true", help="log only warnings")
        return sub

    for name, meaning in (
        ("run", "compute a map of dF/dt, or resume it"),
        ("coefficients", "the first stage of a map alone"),
    ):
        sub = command(name, meaning, job=True, output="the map; default map.h5", long=True)
        settings(sub, ModelSettings, MapSettings, skip=("shards",))
    command(
        "divergence", "the second stage alone: add the flux and dF/dt to a file", long=True
    ).add_argument("file", type=Path)

    sub = command("info", "summarise any file that hpccat writes")
    sub.add_argument("file", type=Path)
    sub.add_argument("--json", action="store_true", help="print JSON")
    sub.add_argument(
        "--job",
        action="store_true",
        dest="print_job",
        help="print the job file that repeats the run",
    )
    sub.add_argument(
        "--all-orbits", action="store_true", help="for a map, also integrate over all bound orbits"
    )

    sub = command(
        "plot",
        "draw any file that hpccat writes",
        output="the figure: .png, .pdf or .svg; default next to the file",
    )
    sub.add_argument("file", type=Path)
    sub.add_argument(
        "--quantity",
        help="map: dFdt (default), flux, F, E, flux_Jr, flux_L or a coefficient, "
        "and if it is resonant coulomb_log or harmonics; "
        "evolution: history (default), profiles, f or sky; comparison: dFdt (default) or series; "
        "sweep: a column",
    )
    sub.add_argument(
        "--component", type=int, help="for several masses: draw this component, counted from 0"
    )

    sub = command(
        "export",
        "write a map in the layouts of the Julia code CAT",
        output="stem of the two files; default FILE_cat",
    )
    sub.add_argument("file", type=Path)
    sub.add_argument("--format", choices=["cat"], type=str.lower, default="cat")

    folder = "the folder of the results; default the job file's name"
    swept = (ModelSettings, MapSettings, EvolutionSettings, SimulationSettings)
    sub = command(
        "sweep",
        "run every combination of a job's lists, and gather a table",
        job=True,
        output=folder,
        long=True,
    )
    part = sub.add_mutually_exclusive_group()
    part.add_argument("--task", type=int, metavar="K", help="run only task K, counted from 0")
    part.add_argument("--gather", action="store_true", help="only merge shards and write the table")
    part.add_argument("--list", action="store_true", help="list the tasks, and say which are done")
    settings(sub, *swept)
    sub = command("submit", "run a sweep's missing tasks as a Slurm array", job=True)
    sub.add_argument("-o", "--output", dest=SETTING + "output", metavar="PATH", help=folder)
    sub.add_argument(
        "--dry-run", action="store_true", help="print the array's script, and submit nothing"
    )
    settings(sub, SlurmSettings, *swept)

    sub = command(
        "evolve",
        "follow a cluster in time, by default to core collapse",
        job=True,
        output="default collapse.h5",
        long=True,
    )
    settings(sub, ModelSettings, EvolutionSettings)

    sub = command(
        "observe",
        "tabulate a cluster's profiles on the sky",
        output="an ECSV table; default next to a result file, or sky.ecsv",
    )
    sub.add_argument(
        "source",
        nargs="?",
        type=Path,
        metavar="SOURCE",
        help="an evolution's or a map's file, or a JOB.toml; without one, flags give the model",
    )
    sub.add_argument("--figure", type=Path, metavar="FIG", help="also draw them")
    settings(sub, SkySettings, ModelSettings)

    sub = command("sample", "draw stars from a model", job=True, output="default sample.h5")
    sub.add_argument(
        "--format",
        choices=["hdf5", "text"],
        type=str.lower,
        help="default hdf5 for .h5 and .hdf5, else the text that NBODY6 reads",
    )
    settings(sub, ModelSettings, SampleSettings)
    sub = command(
        "simulate",
        "run or prepare an ensemble of N-body simulations",
        job=True,
        output="a folder; default ensemble",
        long=True,
    )
    sub.add_argument("--task", type=int, metavar="K", help="only realisation K, counted from 0")
    settings(sub, ModelSettings, SimulationSettings, SlurmSettings, skip=("launcher",))
    sub = command(
        "measure",
        "measure F, dF/dt and profiles in N-body runs",
        output="default measurement.h5",
        long=True,
    )
    sub.add_argument(
        "runs",
        nargs="+",
        type=Path,
        metavar="RUN",
        help="a run's folder or file, or a folder of runs; a first JOB.toml gives the settings",
    )
    settings(sub, ModelSettings, MeasureSettings)
    sub = command(
        "compare",
        "compare a measurement with each theory, at t = 0 and evolved",
        output="default comparison.h5",
        long=True,
    )
    sub.add_argument("file", type=Path, help="a file of `hpccat measure`")
    sub.add_argument(
        "--coulomb-log", help="ln(Lambda); default ln(0.11 N), less what softening takes"
    )
    sub.add_argument(
        "--no-evolve", action="store_true", help="compare only with the rates at t = 0"
    )
    sub.add_argument("--resolution", help="of the evolutions and of the resonant theory")
    sub.add_argument("--theory", help="resonant: add that theory, which takes a minute or two")
    sub.add_argument("--l-max", help="its last harmonic, as for `hpccat run`")
    sub.add_argument("--dipole", help="its l = 1, as for `hpccat run`")
    sub.add_argument("--figure", type=Path, metavar="FIG", help="also draw it")

    sub = command("doctor", "report the MPI library, whether HDF5 is parallel, and what to fix")
    sub.add_argument(
        "--srun-option", action="store_true", help="print only the --mpi that srun needs, if any"
    )
    return parser, subparsers.choices


def _normalised(words: list[str], parser: argparse.ArgumentParser) -> list[str]:
    """Flags in their proper spelling, with negative values attached, which argparse would take for
    options.
    """
    options = {
        flag: action
        for action in parser._actions
        for flag in action.option_strings
        if flag.startswith("--")
    }
    out: list[str] = []
    for index, word in enumerate(words):
        if word == "--":
            return out + words[index:]
        if out[-1:] == ["--sbatch-options"]:
            word = f"{out.pop()}={word}"
        elif word.startswith("--"):
            flag, equals, value = word.partition("=")
            proper = checks.proper(flag, options)
            if proper is None:
                raise InputError(
                    f"unknown option {flag}{checks.suggestion(flag, options)} (see `{parser.prog} "
                    "--help`)"
                )
            word = proper + equals + value
        elif (
            re.match(r"-([\d.]|inf|nan)", word)
            and out
            and out[-1] in options
            and options[out[-1]].nargs is None
        ):
            word = f"{out.pop()}={word}"
        out.append(word)
    return out


def parse(words: list[str]) -> argparse.Namespace:
    parser, commands = build(only=words[0] if words else "")
    if not words or words[0].startswith("-"):
        parser.parse_args(words or ["--help"])
        parser.error("name a command")
    name = checks.choice("the command", words[0], commands)
    if name != words[0]:
        commands = build(only=name)[1]
    arguments = commands[name].parse_intermixed_args(_normalised(words[1:], commands[name]))
    arguments.command = name
    given = vars(arguments).items()
    arguments.flags = {
        key.removeprefix(SETTING): value
        for key, value in given
        if key.startswith(SETTING) and value is not None
    }
    return arguments
