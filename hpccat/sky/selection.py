"""The stars that an observer counts: some components, a range of masses, or no remnants."""

from typing import Any, NamedTuple

import numpy as np

from hpccat import checks, limits
from hpccat.errors import InputError
from hpccat.models import makeup as kinds
from hpccat.models.makeup import Makeup
from hpccat.numerics.arrays import TINY, FloatArray

_KINDS = {
    "all": [kinds.LIVING, kinds.WHITE_DWARF, kinds.NEUTRON_STAR, kinds.BLACK_HOLE],
    "luminous": [kinds.LIVING],
    "remnants": [kinds.WHITE_DWARF, kinds.NEUTRON_STAR, kinds.BLACK_HOLE],
    "white-dwarfs": [kinds.WHITE_DWARF],
    "neutron-stars": [kinds.NEUTRON_STAR],
    "black-holes": [kinds.BLACK_HOLE],
}
_FEWEST = 1e-9  # a smaller share of a cluster's number is only the solver's trace


class Selection(NamedTuple):
    """For each component."""

    share: FloatArray  # of its mass that is chosen
    mass: FloatArray  # the mean of its chosen stars; 0 if there are none
    # If most of its living stars are chosen, these are of all of them, and else they are 0:
    living: FloatArray  # their number over that of the chosen,
    living_mass: FloatArray  # their mean mass,
    width: FloatArray  # and the range of their masses
    shares_by_kind: dict[str, FloatArray]  # `share`, for each kind that is there
    mass_range: tuple[float, float]  # as chosen, but within that of the cluster


def _mass_range(values: Any) -> tuple[float, float]:
    if values is None:
        return 0.0, np.inf
    if np.shape(values) != (2,):
        raise InputError(f"mass_range must be the lightest and the heaviest mass, not {values!r}")
    lightest = checks.number("mass_range", values[0], 0)
    heaviest = np.inf if values[1] == np.inf else checks.number("mass_range", values[1], lightest)
    return lightest, heaviest


def select(
    makeup: Makeup, fractions: FloatArray, component: int | None, mass_range: Any, stars: str
) -> Selection:
    """`fractions` are the components' shares of the mass."""
    stars = checks.choice("stars", stars, limits.STARS_SEEN)
    lightest, heaviest = _mass_range(mass_range)
    part = makeup.within(lightest, heaviest) * np.isin(makeup.kind, _KINDS[stars])
    if component is not None:
        index = checks.index("this cluster", "components", component, len(fractions))
        part *= makeup.component == index
    whole = makeup.summed(makeup.mass)
    numbers = fractions / whole
    chosen = makeup.summed(part)
    if numbers @ chosen <= _FEWEST * numbers.sum():
        present = makeup.mass[makeup.share > _FEWEST]
        raise InputError(
            "no star of this cluster is among those chosen: "
            f"its masses are from {present.min():.3g} to {present.max():.3g}"
        )
    mass = np.clip(makeup.mass, lightest, heaviest)
    # A component's stars are all spread alike, so a sliver of it would misplace its masses.
    living = 1.0 * (makeup.kind == kinds.LIVING)
    living *= (makeup.summed(part * living) > makeup.summed(living) / 2)[makeup.component]
    shining = makeup.summed(living)
    widths = living * (makeup.high - makeup.low) * (makeup.share > 0)
    by_kind = {
        name: makeup.summed(part * mass * (makeup.kind == own[0])) / whole
        for name, own in _KINDS.items()
        if len(own) == 1
    }
    return Selection(
        share=makeup.summed(part * mass) / whole,
        mass=makeup.summed(part * mass) / (chosen + TINY),
        living=shining / (chosen + TINY),
        living_mass=makeup.summed(living * makeup.mass) / (shining + TINY),
        width=np.bincount(makeup.component, widths).astype(float),
        shares_by_kind={name: own for name, own in by_kind.items() if own @ fractions > _FEWEST},
        mass_range=(lightest, min(heaviest, float(makeup.high.max()))),
    )
