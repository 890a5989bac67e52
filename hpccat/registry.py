"""Every model, theory, process, kind of map, kind of result file and command, by its name.

A new one takes files of its own and one entry here; docs/guides/extending.md has an example of
each. An entry names its classes and functions as text, and says in a few words what each of its
settings means. So this module imports no physics, and `hpccat --help` is immediate.
"""

from importlib import import_module
from typing import Any, NamedTuple

from hpccat import limits


def load(path: str) -> Any:
    """Import the class or function that has this path within hpccat."""
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"hpccat.{module}"), name)


class Choice(NamedTuple):
    """A setting that is one of some words. The first is the default, and switches nothing on."""

    meaning: str
    options: tuple[str, ...]


class Bounded(NamedTuple):
    """A setting that is a number whose default and range are given by a `limit`."""

    meaning: str
    limit: limits.Real | limits.Whole


class Numbers(str):
    """The meaning of a setting that is a list of numbers. Such a list makes no sweep."""


class PerComponent(Numbers):
    """The meaning of a setting that is one number, or one for each component.

    Such a list makes a sweep only if the cluster has one component.
    """


class Entry:
    """A model, a theory or a process: the `path` of its class, and the settings that it takes.

    A setting is given by its meaning if it is any real number, and otherwise by a `Choice`, a
    `Bounded` or a `Numbers`.
    """

    def __init__(self, path: str, **settings: str | Choice | Bounded) -> None:
        self.path = path
        self.settings: dict[str, str] = {}
        self.choices: dict[str, tuple[str, ...]] = {}
        self.bounds: dict[str, limits.Real | limits.Whole] = {}
        self.lists = [name for name, setting in settings.items() if isinstance(setting, Numbers)]
        self.per_component = [name for name in settings if isinstance(settings[name], PerComponent)]
        for name, setting in settings.items():
            if isinstance(setting, Choice):
                self.choices[name] = setting.options
                self.settings[name] = f"{setting.meaning}: {', '.join(setting.options)}"
            elif isinstance(setting, Bounded):
                self.bounds[name] = setting.limit
                self.settings[name] = f"{setting.meaning}; default {setting.limit.default:g}"
            else:
                self.settings[name] = setting

    def load(self) -> Any:
        return load(self.path)


class MapKind(NamedTuple):
    """The paths of what handles one kind of map in each part of the package."""

    layout: str  # a `PlainLayout`: which jobs are of this kind, and what their files hold
    runner: str  # a `PlainRunner`: how the tiles are computed
    result: str = "results.map.MapResult"
    picture: str = "plots.maps.draw_map"
    report: str = "reports.maps.map_lines"


class FileKind(NamedTuple):
    """The paths of what opens, draws and summarises one kind of result file."""

    result: str  # a subclass of `Result`
    picture: str | None = None
    report: str = "reports.text.plain_lines"
    command: str | None = None  # the command that resumes such a file


class Command(NamedTuple):
    """A command of the command line, with the paths of its functions."""

    meaning: str
    function: str  # carries it out, given the arguments, the ranks and the `Stop`
    options: str  # adds its arguments to a parser; the module should import no NumPy
    parallel: bool = False  # whether all ranks take part, or only the first
    settings: str | None = None  # the group of settings in its job file, if it has one
    member: str | None = None  # the `Member` that runs it in a sweep, if it can be swept


_BETA = "constant anisotropy"
_R_A = "Osipkov-Merritt or Michie radius, in scale radii (for a table, in its units)"
_W0 = "depth of the central potential, in units of s^2"
_TRUNCATION = "0 Woolley, 1 King, 2 Wilson"

MODELS = {
    "plummer": Entry(
        "models.families.plummer.Plummer", q="anisotropy: radial above 0, tangential below"
    ),
    "isochrone": Entry("models.families.isochrone.Isochrone", beta=_BETA, anisotropy_radius=_R_A),
    "hernquist": Entry("models.families.dehnen.Hernquist", beta=_BETA, anisotropy_radius=_R_A),
    "dehnen": Entry(
        "models.families.dehnen.Dehnen",
        gamma="inner slope of the density",
        beta=_BETA,
        anisotropy_radius=_R_A,
    ),
    "king": Entry("models.families.lowered.King", W0=_W0),
    "michie-king": Entry("models.families.lowered.MichieKing", W0=_W0, anisotropy_radius=_R_A),
    "lowered-isothermal": Entry(
        "models.families.lowered.LoweredIsothermal",
        W0=_W0,
        truncation=_TRUNCATION,
        anisotropy_radius=_R_A,
    ),
    "multi-mass-isothermal": Entry(
        "models.families.segregated.MultiMassIsothermal",
        W0=_W0,
        truncation=_TRUNCATION,
        anisotropy_radius=_R_A,
        star_masses=Numbers('the mass of a star of each component, such as "0.4 1"'),
        component_masses=Numbers("the ratios of the components' whole masses"),
        delta="the speed goes as the mass to minus this power; default 0.5",
        eta="the anisotropy radius goes as the mass to this power; default 0",
        mean_mass=Choice("that to which W0 refers", limits.MEAN_MASSES),
        meq="added to the masses in those powers",
        zeta="multiplies the squared speed of the heavy stars",
        zeta_lim="the mass above which it does",
    ),
    "nuker": Entry(
        "models.observed.laws.Nuker",
        inner_slope="of the surface density, within the break radius; default 0.5",
        outer_slope="beyond it; default 1.5",
        sharpness="of the break; default 2",
        outer_radius="where a shallow outer slope steepens to 3, in break radii; default 100",
        beta=_BETA,
        anisotropy_radius=_R_A,
    ),
    "sersic": Entry(
        "models.observed.laws.Sersic",
        sersic_index="the index n; default 4",
        beta=_BETA,
        anisotropy_radius=_R_A,
    ),
}
MODEL_ALIASES = {"michie": "michie-king", "limepy": "lowered-isothermal"}

_L_MAX = Bounded("the last harmonic, beyond which scattering is local", limits.L_MAX)
_RESOLUTION = Bounded("multiplies all its numerical sizes", limits.RESOLUTION)

THEORIES = {
    "tep2022": Entry("theories.tep2022.Tep2022"),
    "full-tensor": Entry("theories.full_tensor.FullTensor"),
    "pseudo-isotropic": Entry("theories.pseudo_isotropic.PseudoIsotropic"),
    "resonant": Entry(
        "theories.resonant.Resonant",
        l_max=_L_MAX,
        dipole=Choice("how l = 1 is treated, by default with the cluster's recoil", limits.DIPOLES),
        resolution=_RESOLUTION,
    ),
    "balescu-lenard": Entry(
        "theories.balescu_lenard.BalescuLenard", l_max=_L_MAX, resolution=_RESOLUTION
    ),
    "isotropic": Entry("theories.isotropic.Isotropic"),
}

PROCESSES = {
    "escaped": Entry("processes.unbinding.Unbinding"),
    "tides": Entry(
        "processes.tides.Tides",
        escape=Choice("the rule of escape", ("none", "energy", "apocentre", "delayed")),
        jacobi_radius="the initial Jacobi radius; default the model's edge",
        galactic_radius_kpc="in its place, the radius of a circular Galactic orbit",
        pericentre_kpc="or the pericentre of an eccentric one",
        apocentre_kpc="and its apocentre",
        circular_speed_kms="the speed on that orbit, in a flat rotation curve; default 220",
        escape_constant="the constant nu of delayed escape; default by the spread of masses",
        escape_threshold="the energy at which it sets in, over E_J; likewise",
    ),
    "heating": Entry(
        "processes.binaries.Binaries",
        heating=Choice("by binaries", ("none", "three-body")),
        oscillations=Choice("how gravothermal ones are followed", ("mean", "resolved")),
        heating_constant="the constant C of its rate; default 90",
        stable_stars="the most stars whose core does not oscillate; default 2000 to 5000",
        fewest_stars="no stars act as heavier than the heaviest so many; default 8, or 0 for none",
    ),
    "ejection": Entry(
        "processes.ejection.Ejection",
        ejection="a fixed efficiency with which binaries eject stars; 0 for none",
        ejection_limit="or the efficiency at large N; default by the spread of masses",
        ejection_stars="and the N at which it is twice that",
        ejection_mass_power="a star is ejected in proportion to its mass to this power",
    ),
    "captured": Entry(
        "processes.capture.Capture",
        capture_radius=PerComponent(
            "the pericentre within which a central mass takes a star, or one for each component; "
            "default none, or in physical units that of tidal disruption or capture"
        ),
        capture_exponent=PerComponent("it goes as the central mass to this power; default 1/3"),
        accreted_share=PerComponent("the share of a star that the central mass gains; default 1"),
    ),
}


# A job is of the last kind whose layout claims it.
MAP_KINDS = {
    "plain": MapKind("formats.maps.plain.PlainLayout", "runs.maps.plain.PlainRunner"),
    "rotating": MapKind(
        layout="formats.maps.rotating.RotatingLayout",
        runner="runs.maps.rotating.RotatingRunner",
        result="results.rotating_map.RotatingMapResult",
        picture="plots.rotation.draw_rotating",
        report="reports.rotating_map.rotating_lines",
    ),
    "resonant": MapKind(
        layout="formats.maps.resonant.ResonantLayout",
        runner="runs.maps.resonant.ResonantRunner",
        result="results.resonant_map.ResonantMapResult",
        picture="plots.resonances.draw_resonant",
        report="reports.resonant_map.resonant_lines",
    ),
    "dressed": MapKind(
        layout="formats.maps.dressed.DressedLayout",
        runner="runs.maps.dressed.DressedRunner",
        result="results.dressed_map.DressedMapResult",
        picture="plots.resonances.draw_resonant",
        report="reports.resonant_map.resonant_lines",
    ),
}

# By the attribute `kind` of the file. A map's picture and report are those of its `MapKind`.
FILE_KINDS = {
    "map": FileKind("results.map.MapResult", command="run"),
    "cat": FileKind("results.cat.CatResult", "plots.maps.draw_cat"),
    "sweep": FileKind(
        "results.sweep.SweepResult", "plots.sweeps.draw_sweep", "reports.sweeps.sweep_lines"
    ),
    "evolution": FileKind(
        "results.evolution.EvolutionResult", "plots.evolution.draw_evolution", command="evolve"
    ),
    "stability": FileKind(
        "results.stability.StabilityResult",
        "plots.stability.draw_stability",
        "reports.stability.stability_lines",
        command="stability",
    ),
    "fit": FileKind(
        "results.fit.FitResult", "plots.fit.draw_fit", "reports.fit.fit_lines", command="fit"
    ),
    "snapshots": FileKind(
        "results.snapshots.SnapshotResult", "plots.nbody.draw_snapshots", command="simulate"
    ),
    "measurement": FileKind(
        "results.measurement.Measurement", "plots.nbody.draw_measurement", command="measure"
    ),
    "comparison": FileKind(
        "results.comparison.Comparison",
        "plots.comparison.draw_comparison",
        "reports.comparison.comparison_lines",
    ),
}

COMMANDS = {
    "run": Command(
        "compute a map of dF/dt, or resume it",
        "cli.commands.maps.run",
        "cli.arguments.run",
        parallel=True,
        settings="config.groups.MapSettings",
        member="runs.maps.member.MapMember",
    ),
    "coefficients": Command(
        "the first stage of a map alone",
        "cli.commands.maps.coefficients",
        "cli.arguments.run",
        parallel=True,
    ),
    "divergence": Command(
        "the second stage alone: add the flux and dF/dt to a file",
        "cli.commands.maps.divergence",
        "cli.arguments.divergence",
        parallel=True,
    ),
    "info": Command(
        "summarise any file that hpccat writes", "cli.commands.files.info", "cli.arguments.info"
    ),
    "plot": Command(
        "draw any file that hpccat writes", "cli.commands.files.plot", "cli.arguments.plot"
    ),
    "export": Command(
        "write a map in the layouts of the Julia code CAT",
        "cli.commands.maps.export",
        "cli.arguments.export",
    ),
    "sweep": Command(
        "run every combination of a job's lists, and gather a table",
        "cli.commands.sweeps.sweep",
        "cli.arguments.sweep",
        parallel=True,
    ),
    "submit": Command(
        "run a sweep's missing tasks as a Slurm array",
        "cli.commands.sweeps.submit",
        "cli.arguments.submit",
    ),
    "evolve": Command(
        "follow a cluster in time, by default to core collapse",
        "cli.commands.evolve.evolve",
        "cli.arguments.evolve",
        parallel=True,
        settings="config.groups.EvolutionSettings",
        member="runs.evolution.EvolutionMember",
    ),
    "stability": Command(
        "search a cluster for growing modes",
        "cli.commands.stability.stability",
        "cli.arguments.stability",
        parallel=True,
        settings="config.groups.StabilitySettings",
        member="runs.stability.StabilityMember",
    ),
    "observe": Command(
        "tabulate a cluster's profiles on the sky",
        "cli.commands.observe.observe",
        "cli.arguments.observe",
        settings="config.fit_settings.ObserveSettings",
    ),
    "fit": Command(
        "fit a cluster's life to its observations, and so find its state at birth",
        "cli.commands.fit.fit",
        "cli.arguments.fit",
        parallel=True,
        settings="config.fit_settings.FitSettings",
        member="runs.fit.FitMember",
    ),
    "sample": Command(
        "draw stars from a model",
        "cli.commands.nbody.sample",
        "cli.arguments.sample",
        settings="config.groups.SampleSettings",
    ),
    "simulate": Command(
        "run or prepare an ensemble of N-body simulations",
        "cli.commands.nbody.simulate",
        "cli.arguments.simulate",
        parallel=True,
        settings="config.groups.SimulationSettings",
        member="runs.nbody.ensemble.EnsembleMember",
    ),
    "measure": Command(
        "measure F, dF/dt and profiles in N-body runs",
        "cli.commands.nbody.measure",
        "cli.arguments.measure",
        parallel=True,
        settings="config.groups.MeasureSettings",
    ),
    "compare": Command(
        "compare a measurement with each theory, at t = 0 and evolved",
        "cli.commands.nbody.compare",
        "cli.arguments.compare",
        parallel=True,
    ),
    "doctor": Command(
        "report the MPI library, whether HDF5 is parallel, and what to fix",
        "cli.commands.doctor.doctor",
        "cli.arguments.doctor",
    ),
}


def settings_of(entries: dict[str, Entry]) -> dict[str, str]:
    """The meaning of each setting of these entries, after the names of those that take it."""
    users: dict[tuple[str, str], list[str]] = {}
    for name, entry in entries.items():
        for setting in entry.settings.items():
            users.setdefault(setting, []).append(name)
    meanings: dict[str, list[str]] = {}
    for (key, meaning), names in users.items():
        meanings.setdefault(key, []).append(f"{', '.join(names)}: {meaning}")
    return {key: "; ".join(parts) for key, parts in meanings.items()}
