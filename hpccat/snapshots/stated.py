"""The one rule for the units of a snapshot: what a file states is used, or its user is told."""

from hpccat.errors import InputError, InputWarning, warn
from hpccat.files import stated_units
from hpccat.files.stated_units import LENGTH, MASS, SPEED, TIME, Dimension

Physical = tuple[float, float, float]  # the units of mass, length and speed, in Msun, pc and pc/Myr
_QUANTITIES = {MASS: "masses", LENGTH: "positions", SPEED: "velocities", TIME: "time"}
_DEFAULTS = {MASS: "Msun", LENGTH: "pc", SPEED: "pc/Myr", TIME: "Myr"}


def size_of(text: str, dimension: Dimension, source: str) -> float | None:
    """The size of a stated unit in Msun, pc and Myr, or None if it is not a physical one."""
    if stated_units.is_placeholder(text) or stated_units.is_n_body(text):
        return None
    what = f"{source}: the unit of the {_QUANTITIES[dimension]}, {text[:40]!r},"
    if stated_units.is_logarithm(text):
        raise InputError(f"{what} is a logarithm: write the values themselves")
    unit = stated_units.parse(text)
    if unit is None:
        known = _DEFAULTS[dimension]
        warn(f"{what} is not known, and is not converted; {known} is one that is", InputWarning)
    elif unit.dimension != dimension:
        raise InputError(f"{what} is not a unit like {_DEFAULTS[dimension]}")
    return unit.size if unit else None


def completed(sizes: dict[Dimension, float | None], source: str) -> Physical | None:
    """The three units, of which a file may state only some."""
    missing = [dimension for dimension, size in sizes.items() if size is None]
    if len(missing) == len(sizes):
        return None
    if missing:
        quantities = " and ".join(_QUANTITIES[dimension] for dimension in missing)
        defaults = " and ".join(_DEFAULTS[dimension] for dimension in missing)
        warn(
            f"{source} has physical units, but none for the {quantities}, "
            f"which are taken to be in {defaults}",
            InputWarning,
        )
    return sizes[MASS] or 1.0, sizes[LENGTH] or 1.0, sizes[SPEED] or 1.0


def physical_units(mass: str, length: str, speed: str, source: str) -> Physical | None:
    """The sizes of the units that a file spells so. A text is empty if none is stated."""
    texts = {MASS: mass, LENGTH: length, SPEED: speed}
    sizes = {dimension: size_of(text, dimension, source) for dimension, text in texts.items()}
    if any(sizes.values()) and any(map(stated_units.is_n_body, texts.values())):
        warn(
            f"{source} mixes physical units with N-body units, so none are converted",
            InputWarning,
        )
        return None
    return completed(sizes, source)
