"""The fields of a group of settings. Each knows its default, its reader and its meaning."""

from dataclasses import field, fields, make_dataclass
from typing import Any

from hpccat import limits, registry
from hpccat.config.readers import (
    Reader,
    numbers,
    one_of,
    per_component,
    real,
    within,
)


def setting(
    default: Any, read: Reader, meaning: str, *, flag: bool = True, result: bool = True
) -> Any:
    """Declare a setting. `flag`: it is also an option of the command line.

    `result`: it changes the numbers, so it identifies a job.
    """
    return field(
        default=default, metadata={"read": read, "meaning": meaning, "flag": flag, "result": result}
    )


def shared(limit: limits.Real | limits.Whole, meaning: str) -> Any:
    """Declare a setting whose default and range are shared with the Python interface."""
    return setting(limit.default, within(limit), meaning)


def optional(limit: limits.Real | limits.Whole, meaning: str) -> Any:
    """One that applies only with another, and so has no value unless it is given."""
    return setting(None, within(limit), f"{meaning}; default {limit.default:g}")


def with_default(group: type, name: str, default: Any) -> Any:
    """Declare a setting of a parent group again, with another default."""
    parent = next(own for own in fields(group) if own.name == name)
    return field(default=default, metadata=parent.metadata)


def registered(entries: dict[str, registry.Entry], with_choices: bool) -> Any:
    """Make a base class that has the settings of these entries of the registry.

    The settings default to None, since the entries' own classes have the defaults. But
    `with_choices`, a word defaults to its first option, which jobs then record.
    """
    readers: dict[str, Reader] = {}
    defaults: dict[str, str] = {}
    for entry in entries.values():
        readers |= dict.fromkeys(entry.lists, numbers)
        readers |= dict.fromkeys(entry.per_component, per_component)
        readers |= {name: within(limit) for name, limit in entry.bounds.items()}
        readers |= {name: one_of(*options) for name, options in entry.choices.items()}
        if with_choices:
            defaults |= {name: options[0] for name, options in entry.choices.items()}
    declared = [
        (name, Any, setting(defaults.get(name), readers.get(name, real), meaning))
        for name, meaning in registry.settings_of(entries).items()
    ]
    return make_dataclass("Registered", declared, frozen=True, namespace={"__module__": __name__})
