"""Every setting of a job: its name, default and meaning. Job files and flags are both read from these classes."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from hpccat import checks
from hpccat.errors import InputError
from hpccat.models import stars

Reader = Callable[[str, Any], Any]

MAX_AXIS, MAX_NODES = 10**6, 10**9
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)


def real(name: str, value: Any) -> float:
    if isinstance(value, str) and _PLAIN_NUMBER.fullmatch(value := value.strip().replace("\u2212", "-")):
        value = value.lower().replace("d", "e")
    elif isinstance(value, str | bool):
        hint = "; a comma could be a decimal point or a separator" if "," in str(value) else ""
        raise InputError(f"{name} must be a number, not {value!r}{hint}")
    return checks.number(name, value) + 0.0


def above_zero(name: str, value: Any) -> float:
    return checks.positive(name, real(name, value))


def between(low: float, high: float) -> Reader:
    return lambda name, value: checks.number(name, real(name, value), low, high)


def count(low: int, high: int) -> Reader:
    return lambda name, value: checks.whole(name, real(name, value), low, high)


def one_of(*options: str) -> Reader:
    return lambda name, value: checks.choice(name, value, options)


def text(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise InputError(f"{name} must be some text in quotes, not {value!r}")
    return value


def path(name: str, value: Any) -> str:
    """A file to read. In a job file it is relative to that file."""
    return text(name, value)


def shape(name: str, value: Any) -> str:
    found = re.fullmatch(r"\s*(\d{1,30})\s*[xX\u00d7]\s*(\d{1,30})\s*", str(value))
    if not found:
        raise InputError(f'{name} must look like "200x200" (nodes in Jr, then in L), not {value!r}')
    rows, columns = int(found[1]), int(found[2])
    if not (min(rows, columns) >= 1 and max(rows, columns) <= MAX_AXIS and rows * columns <= MAX_NODES):
        raise InputError(
            f"{name} = {value}: each axis takes 1 to {MAX_AXIS:,} nodes, and the limit is {MAX_NODES:,} in all"
        )
    return f"{rows}x{columns}"


def duration(name: str, value: Any) -> float:
    """Seconds, from 90, 90s, 15m, 2h or 1:30:00."""
    if found := re.fullmatch(r"(\d+):(\d\d):(\d\d)", str(value)):
        return above_zero(name, 3600 * int(found[1]) + 60 * int(found[2]) + int(found[3]))
    unit = {"s": 1, "m": 60, "h": 3600}.get(str(value)[-1:].lower())
    if not _PLAIN_NUMBER.fullmatch(amount := str(value)[:-1] if unit else str(value)):
        raise InputError(f"{name} must be a time such as 90, 15m, 2h or 1:30:00, not {value!r}")
    return checks.number(name, real(name, amount), 0) * (unit or 1)


def matching(pattern: str, what: str) -> Reader:
    def read(name: str, value: Any) -> str:
        if isinstance(value, bool) or not re.fullmatch(pattern, str(value), re.ASCII):
            raise InputError(f"{name} must be {what}, not {value!r}")
        return str(value)

    return read


def star_count(name: str, value: Any) -> float | str:
    return stars.FROM_MASSES if stars.asks_for_masses(value) else between(1, 1e30)(name, value)


def words(name: str, value: Any) -> str:
    """Some words, as one text or as a list."""
    return " ".join(text(name, word) for word in value) if isinstance(value, list) and value else text(name, value)


def tables(name: str, value: Any) -> list[dict[str, Any]]:
    if not isinstance(value, list) or not value or not all(isinstance(item, dict) for item in value):
        raise InputError(f"{name} must be tables, each headed [[{name}]]")
    return value


def setting(default: Any, read: Reader, meaning: str, *, flag: bool = True, result: bool = True) -> Any:
    """`flag`: it is also an option of the command line. `result`: it changes the numbers, so it identifies a job."""
    return field(default=default, metadata={"read": read, "meaning": meaning, "flag": flag, "result": result})


THEORY = one_of("tep2022", "full-tensor", "pseudo-isotropic")


@dataclass(frozen=True)
class ModelSettings:
    """The cluster."""

    model: str = setting(
        "plummer",
        text,
        "plummer, isochrone, hernquist, dehnen, king, michie-king, lowered-isothermal, table, multi-mass, snapshot, "
        "or FILE.py:NAME",
    )
    q: float | None = setting(None, real, "plummer: anisotropy, from -64 (tangential) to 2 (radial); default 0")
    gamma: float | None = setting(None, real, "dehnen: inner slope of the density; default 1")
    W0: float | None = setting(None, real, "king, michie-king, lowered-isothermal: central potential; default 7")
    truncation: float | None = setting(None, real, "lowered-isothermal: 0 Woolley, 1 King (default), 2 Wilson")
    beta: float | None = setting(None, real, "isochrone, hernquist, dehnen: constant anisotropy")
    anisotropy_radius: float | None = setting(
        None, above_zero, "Osipkov-Merritt or Michie radius, in scale radii (for a table, in its units)"
    )
    table: str | None = setting(None, path, "table: text file of radius and density, or radius and enclosed mass")
    table_quantity: str | None = setting(None, one_of("density", "enclosed-mass"), "table: its second column")
    table_text: str | None = setting(None, text, "table: the rows themselves, in place of a file", flag=False)
    snapshot: str | None = setting(None, path, "snapshot: a file of `hpccat evolve`")
    snapshot_index: int | None = setting(None, count(-(10**6), 10**6), "snapshot: which one; default -1, the last")
    components: Any = setting(None, tables, "multi-mass: a model with its mass and star_mass in each", flag=False)
    source_digest: str | None = setting(None, text, "checksum that a FILE.py or snapshot must have", flag=False)
    units: str | None = setting(None, one_of("model", "henon", "physical"), "model (default), henon, or physical")
    mass: float | None = setting(None, above_zero, "total mass (physical units: Msun); default 1")
    scale: float | None = setting(None, above_zero, "scale radius b (physical units: pc); default 1")
    half_mass_radius: float | None = setting(None, above_zero, "in place of scale")
    G: float | None = setting(None, above_zero, "gravitational constant, in model units; default 1")


@dataclass(frozen=True)
class _Stars:
    n_stars: float | str | None = setting(
        None, star_count, "number of stars, or from-masses; default 1e5, or that of a snapshot's evolution"
    )
    coulomb_log: float | None = setting(None, above_zero, "ln(Lambda); default ln(0.11 n_stars), or as for n_stars")


@dataclass(frozen=True)
class _Box:
    Jr_min: float = setting(0.0, between(0, 1e60), "lower end of the range of Jr")
    Jr_max: float | None = setting(None, between(0, 1e60), "upper end; default 0.5 sqrt(G M b)")
    L_min: float = setting(0.0, between(0, 1e60), "lower end of the range of L")
    L_max: float | None = setting(None, between(0, 1e60), "upper end; default sqrt(G M b)")
    box_mass: float | None = setting(
        None, between(0.01, 0.999), "in place of Jr_max and L_max: the share of the mass that they hold", result=False
    )


@dataclass(frozen=True)
class MapSettings(_Box, _Stars):
    """A map of dF/dt."""

    grid: str = setting("200x200", shape, "nodes in Jr and in L")
    spacing: str = setting(
        "midpoint", one_of("midpoint", "linear", "logarithmic", "log"), "midpoint, linear or logarithmic"
    )
    theory: str = setting("tep2022", THEORY, "tep2022, full-tensor or pseudo-isotropic")
    method: str = setting("multipole", one_of("multipole", "direct"), "multipole or direct")
    mass_ratio: float = setting(1.0, between(0, 1e12), "the test star's mass over the field stars'")
    tolerance: float = setting(
        1e-5, between(1e-10, 1e-2), "relative error of the coefficients; dF/dt gets ten times it"
    )
    n_k: int = setting(100, count(2, 5000), "direct: midpoints along each axis of velocity space")
    n_avg: int = setting(100, count(2, 10000), "direct: midpoints along the orbit")
    tile_nodes: int | None = setting(None, count(1, 10**6), "nodes in a tile; default by method and grid", result=False)
    shards: int = setting(1, count(1, 10**5), "array tasks that share one map", result=False)


@dataclass(frozen=True)
class EvolutionSettings(_Stars):
    """An evolution."""

    theory: str = setting(
        "full-tensor",
        one_of("full-tensor", "pseudo-isotropic", "isotropic"),
        "full-tensor, pseudo-isotropic or isotropic",
    )
    density_rise: float = setting(1e8, between(1.0001, 1e12), "stop when the central density has risen by this factor")
    t_end: float | None = setting(None, above_zero, "stop at this time, in the model's units")
    t_end_trh: float | None = setting(None, above_zero, "stop after so many initial half-mass relaxation times")
    resolution: float = setting(1.0, between(0.5, 4), "multiplies the cells along each axis")
    step: float = setting(1.0, between(0.05, 2), "multiplies the time step")


@dataclass(frozen=True)
class SampleSettings:
    """A draw of stars."""

    n_stars: int = setting(10**5, count(1, 10**8), "number of stars")
    seed: int = setting(0, count(0, 2**53), "seed of the random numbers")


@dataclass(frozen=True)
class SimulationSettings:
    """An ensemble of simulations. Times and lengths are in Henon units."""

    n_stars: int = setting(1024, count(16, 10**7), "stars in each run")
    runs: int = setting(8, count(1, 10**5), "independent realisations", result=False)
    seed: int = setting(0, count(0, 2**53), "seed of the ensemble")
    t_end: float = setting(10.0, between(1e-6, 1e7), "length of each run")
    interval: float = setting(1.0, between(1e-6, 1e7), "time between snapshots")
    engine: str = setting("rebound", one_of("rebound", "nbody6"), "rebound runs here; nbody6 prepares run folders")
    softening: float = setting(0.01, above_zero, "rebound: Plummer softening length")
    time_step: float | None = setting(None, above_zero, "rebound: leapfrog step; default half the softening")
    executable: str = setting("nbody6++", text, "nbody6: your NBODY6++GPU program", result=False)
    input_style: str = setting("namelist", one_of("namelist", "plain"), "nbody6: namelist (Beijing) or plain input")


@dataclass(frozen=True)
class MeasureSettings(_Box):
    """A measurement. The bins and results are in the model's units."""

    grid: str = setting("20x20", shape, "bins in Jr and in L")
    snapshot_units: str = setting(
        "auto",
        one_of("auto", "henon", "model"),
        "henon or model; auto is henon, unless a file of hpccat says otherwise",
    )
    t_last: float | None = setting(
        None, above_zero, "time of the snapshot that ends the dF/dt, in snapshot units; default the last"
    )
    centre: str = setting("casertano-hut", one_of("casertano-hut", "nbody6"), "whose density centre to use")
    columns: str | None = setting(None, words, 'the order of text files with no header, such as "x y z vx vy vz mass"')


@dataclass(frozen=True)
class SlurmSettings:
    """The request to Slurm."""

    partition: str | None = setting(None, matching(r"\w[\w.,-]*", "a name of letters, digits and ._-"), "partition")
    account: str | None = setting(None, matching(r"\w[\w.@-]*", "a name of letters, digits and ._@-"), "account")
    qos: str | None = setting(None, matching(r"\w[\w.-]*", "a name of letters, digits and ._-"), "quality of service")
    constraint: str | None = setting(
        None, matching(r"[\w\[(][\w.,:&|*\[\]()-]*", "features of nodes, such as cpu or a|b"), "features of the nodes"
    )
    memory: str | None = setting(None, matching(r"\d+([KMGTkmgt][Bb]?)?", "a size such as 4G"), "memory of each node")
    sbatch_options: str | None = setting(None, words, "other options of sbatch, such as '--nodes=2 --mail-type=END'")
    time: str = setting(
        "01:00:00",
        matching(r"(\d{1,4}-)?\d{1,6}(:\d{1,2}){0,2}", "a Slurm time such as 30, 02:00:00 or 1-12"),
        "time limit of each task",
    )
    ranks: int = setting(1, count(1, 10**6), "MPI ranks of each task")
    launcher: str | None = setting(
        None, text, "command that starts the ranks; default srun, with --mpi to suit the library"
    )
    preamble: str | None = setting(None, text, "shell lines to run first, such as 'module load openmpi'")


COMMANDS: dict[str, Any] = {
    "run": MapSettings,
    "evolve": EvolutionSettings,
    "sample": SampleSettings,
    "simulate": SimulationSettings,
    "measure": MeasureSettings,
}
