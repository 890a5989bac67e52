"""The arguments of each command. Nothing heavy is imported here, so that `--help` is immediate."""

from argparse import ArgumentParser
from pathlib import Path

from hpccat.cli.options import SETTING, add_job, add_output, add_run_controls, add_settings
from hpccat.config import groups
from hpccat.config.commands import JOB_SETTINGS, SWEPT_COMMANDS

_SWEEP_FOLDER = "the folder of the results; default the job file's name"
_SWEPT = [groups.ModelSettings, *(JOB_SETTINGS[command] for command in SWEPT_COMMANDS)]


def run(parser: ArgumentParser) -> None:
    add_job(parser)
    add_output(parser, "the map; default map.h5")
    add_run_controls(parser)
    add_settings(parser, groups.ModelSettings, groups.MapSettings, skip=("shards",))


def divergence(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a file of `hpccat coefficients`")
    add_run_controls(parser)


def info(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path)
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument(
        "--job",
        action="store_true",
        dest="print_job",
        help="print the job file that repeats the run",
    )
    parser.add_argument(
        "--best-job", action="store_true", help="for a fit, print the job of its best evolution"
    )
    parser.add_argument(
        "--all-orbits", action="store_true", help="for a map, also integrate over all bound orbits"
    )


def plot(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path)
    add_output(parser, "the figure: .png, .pdf or .svg; default next to the file")
    parser.add_argument(
        "--quantity",
        help="map: dFdt (default), flux, F, E, flux_Jr, flux_L or a coefficient, "
        "and if it is resonant coulomb_log or harmonics; "
        "evolution: history (default), profiles, f or sky; comparison: dFdt (default) or series; "
        "stability: all (default), nyquist or modes; fit: all (default), data or history; "
        "sweep: a column",
    )
    parser.add_argument(
        "--component", type=int, help="for several masses: draw this component, counted from 0"
    )


def export(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path)
    add_output(parser, "stem of the two files; default FILE_cat")
    parser.add_argument("--format", choices=["cat"], type=str.lower, default="cat")


def _add_members(parser: ArgumentParser) -> None:
    meaning = "a table with a name and some settings for each member, such as galaxies"
    parser.add_argument("--members", dest=SETTING + "members", metavar="PATH", help=meaning)


def sweep(parser: ArgumentParser) -> None:
    add_job(parser)
    add_output(parser, _SWEEP_FOLDER)
    add_run_controls(parser)
    part = parser.add_mutually_exclusive_group()
    part.add_argument("--task", type=int, metavar="K", help="run only task K, counted from 0")
    part.add_argument("--gather", action="store_true", help="only merge shards and write the table")
    part.add_argument("--list", action="store_true", help="list the tasks, and say which are done")
    _add_members(parser)
    add_settings(parser, *_SWEPT)


def submit(parser: ArgumentParser) -> None:
    add_job(parser)
    add_output(parser, _SWEEP_FOLDER, with_force=False)
    parser.add_argument(
        "--dry-run", action="store_true", help="print the array's script, and submit nothing"
    )
    _add_members(parser)
    add_settings(parser, groups.SlurmSettings, *_SWEPT)


def evolve(parser: ArgumentParser) -> None:
    add_job(parser)
    add_output(parser, "default collapse.h5")
    add_run_controls(parser)
    add_settings(parser, groups.ModelSettings, groups.EvolutionSettings)


def stability(parser: ArgumentParser) -> None:
    add_job(parser)
    add_output(parser, "default stability.h5")
    add_run_controls(parser)
    add_settings(parser, groups.ModelSettings, groups.StabilitySettings)


def observe(parser: ArgumentParser) -> None:
    parser.add_argument(
        "source",
        nargs="?",
        type=Path,
        metavar="SOURCE",
        help="an evolution's or a map's file, or a JOB.toml; without one, flags give the model",
    )
    add_output(parser, "an ECSV table; default next to a result file, or sky.ecsv")
    parser.add_argument("--figure", type=Path, metavar="FIG", help="also draw them")
    add_settings(parser, JOB_SETTINGS["observe"], groups.ModelSettings)


def fit(parser: ArgumentParser) -> None:
    add_job(parser)
    add_output(parser, "default fit.h5")
    add_run_controls(parser)
    add_settings(parser, JOB_SETTINGS["fit"], groups.ModelSettings)


def sample(parser: ArgumentParser) -> None:
    add_job(parser)
    add_output(parser, "default sample.h5")
    parser.add_argument(
        "--format",
        choices=["hdf5", "text"],
        type=str.lower,
        help="default hdf5 for .h5 and .hdf5, else the text that NBODY6 reads",
    )
    add_settings(parser, groups.ModelSettings, groups.SampleSettings)


def simulate(parser: ArgumentParser) -> None:
    add_job(parser)
    add_output(parser, "a folder; default ensemble")
    add_run_controls(parser)
    parser.add_argument("--task", type=int, metavar="K", help="only realisation K, counted from 0")
    settings = groups.ModelSettings, groups.SimulationSettings, groups.SlurmSettings
    add_settings(parser, *settings, skip=("launcher",))


def measure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "runs",
        nargs="+",
        type=Path,
        metavar="RUN",
        help="a run's folder or file, or a folder of runs; a first JOB.toml gives the settings",
    )
    add_output(parser, "default measurement.h5")
    add_run_controls(parser)
    add_settings(parser, groups.ModelSettings, groups.MeasureSettings)


def compare(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a file of `hpccat measure`")
    add_output(parser, "default comparison.h5")
    add_run_controls(parser)
    parser.add_argument(
        "--no-evolve", action="store_true", help="compare only with the rates at t = 0"
    )
    parser.add_argument("--figure", type=Path, metavar="FIG", help="also draw it")
    add_settings(parser, groups.CompareSettings)


def doctor(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--srun-option", action="store_true", help="print only the --mpi that srun needs, if any"
    )
