"""Numbers that come with a unit, as Astropy's do. Astropy itself is never imported."""

from typing import Any

from hpccat.errors import InputError

_HOW = (
    "give plain numbers; sizes with units go to in_physical_units, and to the model that it gives"
)


def has_unit(value: Any) -> bool:
    """Whether this is a quantity of any package, or a list that holds one."""
    if isinstance(value, list | tuple):
        return any(has_unit(item) for item in value if not isinstance(item, float | int))
    return getattr(value, "unit", None) is not None or hasattr(type(value), "units")


def is_logarithmic(value: Any) -> bool:
    """Whether this is in dex or magnitudes of a pure number, which Astropy would exponentiate."""
    unit = getattr(value, "unit", None)
    of_what = getattr(unit, "physical_unit", None)
    return str(unit) in ("dex", "mag", "dB") or (of_what is not None and of_what.is_equivalent(""))


def in_unit(name: str, value: Any, unit: str | None) -> Any:
    """The plain numbers of `value` in `unit`, such as "pc Myr^-1". What has no unit is left alone.

    If `unit` is None there is nothing to convert to, and a quantity is refused.
    """
    if not has_unit(value):
        return value
    if isinstance(value, list | tuple):
        return [in_unit(name, item, unit) for item in value]
    quantity = getattr(value, "quantity", value)  # a column of a table
    if not hasattr(quantity, "to_value"):
        raise InputError(
            f"{name} has a unit, and only Astropy's can be converted: give plain numbers"
        )
    if is_logarithmic(quantity):
        raise InputError(f"{name} is a logarithm, in {quantity.unit}: give a plain number")
    if unit is None and not quantity.unit.is_equivalent(""):
        raise InputError(f"{name} is in {quantity.unit}, which cannot be converted here: {_HOW}")
    if not quantity.unit.is_equivalent(unit or ""):
        raise InputError(
            f"{name} must be in a unit like {unit}, not in {str(quantity.unit) or 'none'}"
        )
    return quantity.to_value(unit or "")
