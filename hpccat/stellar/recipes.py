"""Published recipes for the lives of stars. Masses are in Msun, and times in Myr."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from hpccat import checks, limits
from hpccat.errors import InputError, InputWarning, warn
from hpccat.numerics.arrays import FloatArray
from hpccat.stellar.lives import SUPERNOVA_MASS, StellarEvolution

# The lifetimes of Chernoff & Weinberg (1990): log10 of the mass, and of the time in years.
_LOG_MASS = [-0.08, -0.01, 0.07, 0.16, 0.27, 0.40, 0.54, 0.72, 0.91, 1.11, 1.33, 1.55, 1.79]
_LOG_YEARS = [10.18, 9.93, 9.63, 9.28, 8.90, 8.50, 8.11, 7.68, 7.33, 7.02, 6.76, 6.57, 6.50]
_CARBON_IGNITION = 4.7  # in that recipe it disrupts the star

# The names in ssptools for the fallback that goes with each of its tables of remnants.
_FALLBACKS = {
    "cosmic-rapid": "rapid",
    "cosmic-delayed": "delayed",
    "banerjee20": "rapid",
    "sevn-rapid": "sevn-rapid",
}
# Its fit of the lifetimes falls to 1.4 Myr. Stars at the Eddington limit live for 3, so that is
# added in quadrature.
_SHORTEST_LIFE = 3.0
_LIGHTEST_FITTED = 0.8  # of its white dwarfs' progenitors
_HEAVIEST_TABULATED = 250.0


def _tabulated_lifetime(mass: FloatArray) -> FloatArray:
    """Straight lines in the logarithms, of which the outer two go on."""
    x = np.log10(mass)
    piece = np.clip(np.searchsorted(_LOG_MASS, x) - 1, 0, len(_LOG_MASS) - 2)
    slope = (np.diff(_LOG_YEARS) / np.diff(_LOG_MASS))[piece]
    return 1e-6 * 10 ** (np.take(_LOG_YEARS, piece) + slope * (x - np.take(_LOG_MASS, piece)))


def _simple_remnant(mass: FloatArray) -> FloatArray:
    white_dwarf = 0.58 + 0.22 * (mass - 1)
    return np.select([mass < _CARBON_IGNITION, mass < SUPERNOVA_MASS], [white_dwarf, 0.0], 1.4)


def _from_ssptools(name: str, metallicity: float) -> StellarEvolution:
    try:
        import ssptools
    except ImportError:
        raise InputError(
            f"the stellar evolution {name!r} needs the package astro-ssptools, which is hpccat's "
            f"extra 'stars': pip install astro-ssptools, or choose {limits.BUILT_IN_RECIPE!r}"
        ) from None
    return _published(ssptools, name, metallicity)


@lru_cache
def _published(ssptools: Any, name: str, metallicity: float) -> StellarEvolution:
    """A recipe of that package. It is kept, since its tables take a while to read."""
    # [Fe/H], in the steps of its tables.
    iron = round(math.log10(metallicity / limits.SOLAR_METALLICITY), 2) + 0.0
    remnants = ssptools.ifmr.IFMR(iron, BH_method=name)
    # It gives lifetimes only through a population, so this is a small one that has not aged.
    population = ssptools.EvolvedMF.from_powerlaw(
        [0.1, 0.5, 1, 100], [-1.3, -2.3, -2.3], [1, 1, 2], iron, [0.1], 0.0
    )

    def lifetime(mass: FloatArray) -> Any:
        return np.hypot(population.compute_tms(mass), _SHORTEST_LIFE)

    def remnant_mass(mass: FloatArray) -> Any:
        if np.max(mass) > _HEAVIEST_TABULATED * (1 + 1e-12):
            raise InputError(f"the tables of {name!r} end at {_HEAVIEST_TABULATED:g} Msun")
        found = remnants.predict(np.clip(mass, _LIGHTEST_FITTED, _HEAVIEST_TABULATED))
        return np.clip(found, 0, mass)  # its interpolation may overshoot

    def retained(mass: FloatArray, escape_speed: float) -> Any:
        """Kicks are Maxwellian, of 265 km/s times the share of the envelope that is lost."""
        kept = ssptools.kicks.kick_retention_fraction(
            mass, "maxwellian", vesc=escape_speed, FeH=iron, SNe_method=_FALLBACKS[name]
        )
        return np.where(mass < SUPERNOVA_MASS, 1.0, np.clip(kept, 0, 1))

    return StellarEvolution(lifetime, remnant_mass, retained)


def recipe_for(
    wanted: str | StellarEvolution | None, metallicity: float | None
) -> StellarEvolution | None:
    """From the two settings. A metallicity alone switches on the default recipe."""
    if wanted is None:
        wanted = "none" if metallicity is None else limits.METAL_RECIPES[0]
    if not isinstance(wanted, StellarEvolution):
        wanted = checks.choice("stellar_evolution", wanted, limits.RECIPES)
    if isinstance(wanted, str) and wanted in limits.METAL_RECIPES:
        if metallicity is None:
            raise InputError(f"stellar_evolution = {wanted!r} needs a metallicity, such as 0.002")
        return _from_ssptools(wanted, limits.metallicity(metallicity))
    if metallicity is not None:
        warn(f"metallicity has no effect with stellar_evolution = {wanted!r}", InputWarning)
    if wanted == limits.BUILT_IN_RECIPE:
        return StellarEvolution(_tabulated_lifetime, _simple_remnant)
    return wanted if isinstance(wanted, StellarEvolution) else None
