"""The reading of a job file and of flags into checked settings."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from hpccat import checks, registry
from hpccat.config import fit_settings, mass_function, readers
from hpccat.config.commands import JOB_SETTINGS, SWEPT_COMMANDS
from hpccat.config.groups import ModelSettings, SlurmSettings
from hpccat.config.member_table import NAME, read_members
from hpccat.errors import InputError, InputWarning, warn
from hpccat.files.toml_text import read_toml

MAX_MEMBERS = 10_000
_LIST_READERS = (readers.numbers, readers.times, readers.per_component, *fit_settings.LIST_READERS)
_NOT_LISTS = (
    "command",
    "output",
    "members",
    "components",
    "shards",
    "runs",
    "columns",
    "star_kinds",
    *(
        entry.name
        for group in (ModelSettings, *JOB_SETTINGS.values())
        for entry in fields(group)
        if entry.metadata["read"] in _LIST_READERS
    ),
    *(entry.name for entry in fields(SlurmSettings)),
)
_PER_COMPONENT = [key for entry in registry.PROCESSES.values() for key in entry.per_component]
# The keys that may give a model several components.
_SEVERAL_COMPONENTS = {"components", "imf", "star_masses", "snapshot"}
_MAY_BE_CODE = ("model", "stellar_evolution")
_TURNING_POINTS = ("pericentre_kpc", "apocentre_kpc")
# The keys of a job file that a flag makes void.
_REPLACES = {
    "scale": ["half_mass_radius", "virial_radius"],
    "half_mass_radius": ["scale", "virial_radius"],
    "virial_radius": ["scale", "half_mass_radius"],
    "jacobi_radius": ["galactic_radius_kpc", "circular_speed_kms", *_TURNING_POINTS],
    "galactic_radius_kpc": ["jacobi_radius", *_TURNING_POINTS],
    **{name: ["jacobi_radius", "galactic_radius_kpc"] for name in _TURNING_POINTS},
    "metallicity": ["feh"],
    "feh": ["metallicity"],
    "observations": ["data_digest"],
    "retentions": ["black_hole_retention"],
    "black_hole_retention": ["retentions"],
    "concentrations": ["W0"],
    "W0": ["concentrations"],
    "age": ["snapshot_index"],
    "snapshot_index": ["age"],
    "table": ["table_text"],
    "box_mass": ["Jr_max", "L_max"],
    "harmonic": ["l_max"],
    "l_max": ["harmonic"],
    "t_end": ["t_end_trh"],
    "t_end_trh": ["t_end"],
    "rotation": ["component_rotations"],
    "component_rotations": ["rotation"],
    "coulomb_log": ["coulomb_factor"],
    "coulomb_factor": ["coulomb_log"],
    "stellar_evolution": ["recipe_digest"],
}
_REPLACES_WITH_IMF = {"mass": ["n_stars"], "n_stars": ["mass"]}


def readers_of(*classes: Any) -> dict[str, readers.Reader]:
    return {entry.name: entry.metadata["read"] for group in classes for entry in fields(group)}


def build(group: Any, values: Mapping[str, Any]) -> Any:
    """The settings of this class that are among `values`."""
    return group(
        **{entry.name: values[entry.name] for entry in fields(group) if entry.name in values}
    )


def stated_values(group: Any) -> dict[str, Any]:
    """The settings of a group that have a value."""
    return {name: value for name, value in asdict(group).items() if value is not None}


def identity(group: Any) -> dict[str, Any]:
    """The settings that determine a result."""
    names = [entry.name for entry in fields(group) if entry.metadata["result"]]
    return {name: value for name, value in stated_values(group).items() if name in names}


@contextmanager
def naming_source(source: object) -> Iterator[None]:
    """Put the name of a job file in front of complaints about its settings."""
    try:
        yield
    except InputError as error:
        if source is None or str(error).startswith(str(source)):
            raise
        raise InputError(f"{source}: {error}") from None


def _unknown(key: str, value: Any, known: Mapping[str, Any]) -> InputError:
    if isinstance(value, dict):
        return InputError(
            f"unknown section [{key}]: a job file is a plain list of 'key = value' lines"
        )
    for command, group in JOB_SETTINGS.items():
        if checks.canonical(key) in map(checks.canonical, readers_of(group)):
            return InputError(f"the key {key!r} belongs to `hpccat {command}`")
    return InputError(f"unknown key {key!r}{checks.suggestion(key, known)}")


def _proper_names(raw: Mapping[str, Any], known: Mapping[str, Any]) -> dict[str, Any]:
    values = {}
    for key, value in raw.items():
        name = checks.proper(key, known)
        if name is None:
            raise _unknown(key, value, known)
        if name == "L_max" and key.isupper() and "l_max" in known:
            raise InputError(f"{key} could be L_max, the range of L, or l_max: spell it as one")
        if name in values:
            raise InputError(f"{name} is set twice, in different spellings")
        values[name] = value
    return values


def read_values(
    raw: Mapping[str, Any], known: Mapping[str, readers.Reader], folder: Path
) -> dict[str, Any]:
    """Each value, or each item of a list, under its proper name and in its proper type.

    Paths start from `folder`.
    """

    def read(name: str, value: Any) -> Any:
        value = known[name](name, value)
        if name == "components":
            keys = readers_of(ModelSettings) | {"star_mass": readers.above_zero}
            if any(isinstance(item, list) for part in value for item in part.values()):
                raise InputError("a component takes single values, not lists")
            return [read_values(part, keys, folder) for part in value]
        if known[name] is fit_settings.files:
            return [fit_settings.in_folder(entry, folder) for entry in value]
        if known[name] is readers.path or (name in _MAY_BE_CODE and ".py:" in value):
            return str((folder / Path(value).expanduser()).absolute())
        return checks.canonical(value).replace("_", "-") if name == "model" else value

    values = {}
    for name, value in _proper_names(raw, known).items():
        if isinstance(value, list) and name not in _NOT_LISTS:
            if not 0 < len(value) <= MAX_MEMBERS:
                raise InputError(
                    f"the list of {name} has {len(value)} values; it takes 1 to {MAX_MEMBERS:,}"
                )
            values[name] = [read(name, item) for item in value]
            if len(set(values[name])) < len(value):
                raise InputError(f"the list of {name} has a value twice")
        else:
            values[name] = read(name, value)
    return values


def _read_job_file(source: Path) -> dict[str, Any]:
    raw = read_toml(source)
    if not raw:
        warn(f"{source} has no settings, so all but the flags have their defaults", InputWarning)
    return raw


def _settings_of_theories(raw: Mapping[str, Any]) -> set[str]:
    """Return the settings of each theory that these values name, however the user typed them."""
    named = [value for key, value in raw.items() if checks.canonical(key) == "theory"]
    words = [checks.canonical(word) for word in re.split(r"""[,\[\]'"]""", str(named))]
    theories = [name for name in registry.THEORIES if checks.canonical(name) in words]
    return {setting for name in theories for setting in registry.THEORIES[name].settings}


def _warn_of_l_max(raw: Mapping[str, Any]) -> None:
    for key, value in raw.items():
        if checks.proper(key, ["L_max", "l_max"]) == "l_max" and str(value).isdigit():
            message = f"{key} = {value} is taken as L_max, the end of the range of L"
            warn(f'{message}; the last harmonic needs theory = "resonant"', InputWarning)


def _foreign_settings(model: Any) -> list[str]:
    """The settings of the shapes of other models, which a flag that names this one makes void."""
    name = registry.MODEL_ALIASES.get(str(model), str(model))
    if name not in registry.MODELS or name == "lowered-isothermal":  # which may have several masses
        return []
    own = registry.MODELS[name].settings
    return [key for key in registry.settings_of(registry.MODELS) if key not in own]


def _listed(name: str, value: Any) -> Any:
    """Turn a flag's value in brackets into a list, as in a job file."""
    if name in _NOT_LISTS or not (
        isinstance(value, str) and value.startswith("[") and value.endswith("]")
    ):
        return value
    return [item.strip(" '\"") for item in value[1:-1].split(",")]


@dataclass(frozen=True)
class Job:
    """One run of a command. `swept` holds its values of the settings that were lists.

    If it is a row of a table of members, `row` holds that row's name and values.
    """

    command: str
    model: ModelSettings
    settings: Any
    source: Path | str | None = None  # for messages
    swept: dict[str, Any] = field(default_factory=dict)
    row: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Request:
    """A job file with the flags laid over it. Some of its values may be lists."""

    command: str
    values: dict[str, Any]
    source: Path | None = None

    @classmethod
    def read(
        cls, source: Path | None, flags: Mapping[str, Any], command: str | None = None
    ) -> "Request":
        """Read a job file, and lay the flags over it.

        If `command` is None, the file or a flag names it, and `run` is the default.
        """
        raw = _read_job_file(source) if source else {}
        with naming_source(source):
            named = [value for key, value in raw.items() if checks.canonical(key) == "command"]
            in_file = named[0] if named else command or "run"
            stated = checks.choice("command", flags.get("command") or in_file, JOB_SETTINGS)
            if command not in (None, stated):
                raise InputError(f"this is a job for `hpccat {stated}`, not for `hpccat {command}`")
            known = readers_of(ModelSettings, JOB_SETTINGS[stated], SlurmSettings)
            known |= {"command": readers.one_of(*JOB_SETTINGS), "output": readers.text}
            known |= {"members": readers.path}
            of_theories = _settings_of_theories(raw) | _settings_of_theories(flags)
            if known.keys() >= {"l_max", "L_max"} and "l_max" not in of_theories:
                del known["l_max"]  # which is then a spelling of L_max
                _warn_of_l_max({**raw, **flags})
            values = read_values(raw, known, source.parent if source else Path())
        return cls(stated, values, source)._overridden(flags, known)

    @classmethod
    def of_model(cls, source: Path, flags: Mapping[str, Any], command: str) -> "Request":
        """Read only the cluster of a job file, whatever its command; and the flags of this
        `command`.
        """
        raw = _read_job_file(source)
        others = {
            "command",
            "output",
            "members",
            *readers_of(SlurmSettings, *JOB_SETTINGS.values()),
        }
        if "imf" in map(checks.canonical, raw):  # N then gives the mass
            others.remove("n_stars")
        others -= {"metallicity", "feh"} & readers_of(JOB_SETTINGS[command]).keys()  # for the light
        left_out = set(map(checks.canonical, others))
        own = {key: value for key, value in raw.items() if checks.canonical(key) not in left_out}
        known = readers_of(ModelSettings, JOB_SETTINGS[command]) | {"output": readers.text}
        with naming_source(source):
            values = read_values(own, known, source.parent)
        return cls(command, values, source)._overridden(flags, known)

    def _overridden(self, flags: Mapping[str, Any], known: Mapping[str, Any]) -> "Request":
        values = dict(self.values)
        overrides = read_values(
            {name: _listed(name, value) for name, value in flags.items()}, known, Path()
        )
        has_imf = "imf" in values and values.get("units") == "physical"
        replaces = _REPLACES | (_REPLACES_WITH_IMF if has_imf else {})
        replaces |= {"theory": [*_settings_of_theories(values) - _settings_of_theories(overrides)]}
        if "model" in overrides:
            replaces |= {"model": _foreign_settings(overrides["model"])}
        for name in overrides:
            for other in replaces.get(name, ()):
                values.pop(other, None)
        return Request(self.command, values | overrides, self.source)

    @property
    def slurm(self) -> SlurmSettings:
        return build(SlurmSettings, self.values)

    def output(self, default: str) -> Path:
        return Path(self.values.get("output", default)).expanduser()

    def _lists(self) -> dict[str, list[Any]]:
        """Return the settings that are swept."""
        fixed = set(_NOT_LISTS)
        if not self.values.keys() & _SEVERAL_COMPONENTS:
            fixed -= set(_PER_COMPONENT)
        return {k: v for k, v in self.values.items() if isinstance(v, list) and k not in fixed}

    def _rows(self) -> list[tuple[Path | str | None, dict[str, Any]]]:
        """Return the place and the values of each row of the table of members, if there is one."""
        if "members" not in self.values:
            return [(self.source, {})]
        path = Path(self.values["members"])
        known = readers_of(ModelSettings, JOB_SETTINGS[self.command])
        rows: list[tuple[Path | str | None, dict[str, Any]]] = []
        for name, place, settings in read_members(path):
            with naming_source(place):
                values = read_values(settings, known, path.parent)
                for key in values.keys() & self._lists().keys():
                    raise InputError(f"{key} is a column here, and a list in the job")
            rows.append((place, {NAME: name} | values))
        return rows

    def members(self) -> list[Job]:
        """Return a job for every combination of the lists, with the last one varying fastest.

        With a table of members, there are so many for each of its rows.
        """
        lists = self._lists()
        rows = self._rows()
        size = len(rows) * math.prod(map(len, lists.values()))
        if size > MAX_MEMBERS:
            with naming_source(self.source):
                raise InputError(f"the lists make {size:,} members; the limit is {MAX_MEMBERS:,}")
        group = JOB_SETTINGS[self.command]
        with_defaults = getattr(group, "with_defaults", dict)
        jobs = []
        for (source, row), *combination in itertools.product(rows, *lists.values()):
            swept = dict(zip(lists, combination, strict=True))
            with naming_source(source):
                values = mass_function.with_mass(with_defaults(self.values | row | swept))
            model = build(ModelSettings, values)
            settings = build(group, values)
            jobs.append(Job(self.command, model, settings, source, swept, row))
        return jobs

    def single(self) -> Job:
        if "members" in self.values:
            with naming_source(self.source):
                raise InputError("a table of members is for `hpccat sweep` or `hpccat submit`")
        jobs = self.members()
        if len(jobs) > 1:
            cure = "run it with `hpccat sweep`"
            if self.command != "run":
                cure += f', from a job file that has command = "{self.command}"'
            if self.command not in SWEPT_COMMANDS:
                cure = f"`hpccat {self.command}` takes one value at a time"
            with naming_source(self.source):
                raise InputError(f"{', '.join(jobs[0].swept)} is a list; {cure}")
        return jobs[0]
