"""What becomes of each slice of an initial mass function. Masses are in Msun."""

from typing import NamedTuple

import numpy as np

from hpccat.checks import number
from hpccat.errors import InputError
from hpccat.models import units
from hpccat.models.makeup import BLACK_HOLE, NEUTRON_STAR, Makeup
from hpccat.models.model import Model
from hpccat.numerics.arrays import FloatArray, IntArray
from hpccat.stellar.lives import NOTHING, StellarEvolution

_NEVER = 1e12  # Myr
_LEAST_SPREAD = 0.002  # of the deaths in a slice, over their time: a step cannot follow a jump
_TRACE = 1e-12  # the least share of remnants that stays, so that no component is ever quite empty


class Fates(NamedTuple):
    """For each group of a `Makeup`. Its stars die at an even rate between the two times."""

    first_death: FloatArray
    last_death: FloatArray
    remnant: FloatArray  # its mass
    kind: IntArray
    retained: FloatArray  # the share of the remnants that stays
    kicked: FloatArray  # the mass of those that do not, for each star


def retention_of(
    recipe: StellarEvolution | None, neutron_stars: float | None, black_holes: float | None
) -> dict[int, float]:
    """The user's shares, by the kind of remnant."""
    settings = {
        NEUTRON_STAR: ("neutron_star_retention", neutron_stars),
        BLACK_HOLE: ("black_hole_retention", black_holes),
    }
    retention = {}
    for kind, (name, share) in settings.items():
        if share is None:
            continue
        if recipe is None:
            raise InputError(f"{name} needs stellar_evolution, or a metallicity")
        retention[kind] = number(name, share, 0, 1)
    return retention


def with_fates(
    cluster: Model, recipe: StellarEvolution, retention: dict[int, float], time_unit: float
) -> tuple[Model, Makeup, Fates]:
    """The cluster with its bins moved so that they do not mix kinds of remnant, and their fates.

    `retention` overrides the recipe for some kinds. `time_unit` is in Myr.
    """
    if cluster.imf is None:
        raise InputError('stellar evolution needs a mass function, such as imf = "kroupa"')
    if cluster.units != "physical":
        raise InputError(
            "stellar evolution needs a cluster in physical units: "
            'set units = "physical", with n_stars and half_mass_radius (pc)'
        )
    thresholds = recipe.thresholds(cluster.imf.low, cluster.imf.high)
    imf = cluster.imf.with_edges_at(thresholds)
    makeup = imf.makeup(thresholds)

    lifetimes = np.minimum([recipe.lifetimes(makeup.low), recipe.lifetimes(makeup.high)], _NEVER)
    first_death = lifetimes.min(axis=0)
    last_death = np.maximum(lifetimes.max(axis=0), (1 + _LEAST_SPREAD) * first_death)

    escape_speed = float(np.sqrt(-2 * cluster.potential(0.0))) / units.KM_PER_SECOND
    kind = recipe.kinds(makeup.mass)
    retained = recipe.shares_retained(makeup.mass, escape_speed)
    for own, share in (retention | {NOTHING: 0.0}).items():
        retained[kind == own] = share
    retained = np.maximum(retained, _TRACE)
    remnant = recipe.remnants(makeup.mass)
    fates = Fates(
        first_death=first_death / time_unit,
        last_death=last_death / time_unit,
        remnant=np.where(kind == NOTHING, imf.low, remnant),
        kind=kind,
        retained=retained,
        kicked=(1 - retained) * remnant,
    )
    return cluster.binned(imf), makeup, fates
