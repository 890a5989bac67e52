"""The default and the range of each number that both Python and the command line take."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from hpccat import checks
from hpccat.errors import InputError, InputWarning, warn
from hpccat.quantities import is_logarithmic


class Real(NamedTuple):
    name: str
    default: float
    low: float
    high: float

    def check(self, value: Any) -> float:
        return checks.number(self.name, value, self.low, self.high)


class Whole(NamedTuple):
    name: str
    default: int
    low: int
    high: int

    def check(self, value: Any) -> int:
        return checks.whole(self.name, value, self.low, self.high)


def values_of(settings: Mapping[str, Any], *wanted: Real | Whole) -> dict[str, float]:
    """The checked value of each of these settings, or its default."""
    return {limit.name: limit.check(settings.get(limit.name, limit.default)) for limit in wanted}


N_STARS = Real("n_stars", 1e5, 1, 1e30)  # the paper's N
MASS_RATIO = Real("mass_ratio", 1.0, 0, 1e12)
TOLERANCE = Real("tolerance", 1e-5, 1e-10, 1e-2)  # below the range, rounding takes over
N_K = Whole("n_k", 100, 2, 5000)  # the paper's node counts
N_AVG = Whole("n_avg", 100, 2, 10000)
DENSITY_RISE = Real("density_rise", 1e8, 1.0001, 1e12)
RESOLUTION = Real("resolution", 1.0, 0.5, 4)
STEP = Real("step", 1.0, 0.05, 2)
COULOMB_FACTOR = Real("coulomb_factor", 0.11, 1e-4, 10)  # for equal masses (Giersz & Heggie 1994)
IMF_MIN = Real("imf_min", 0.08, 1e-3, 1e3)  # in Msun
IMF_MAX = Real("imf_max", 150.0, 1e-3, 1e3)
MOST_COMPONENTS = 64
IMF_BINS = Whole("imf_bins", 16, 1, MOST_COMPONENTS)
SOLAR_METALLICITY = 0.02  # that of the tables of ssptools
_METALLICITY = Real("metallicity", 0.002, 1e-4, 0.03)  # the range of the stellar models
_LOWEST_IRON = -2.6  # below that of the Galaxy's poorest globular clusters
# The dispersions of natal kicks in km/s: Hobbs et al. (2005), and as in Kremer et al. (2020).
KICK = Real("kick_kms", 265.0, 0, 1e4)
ELECTRON_CAPTURE_KICK = Real("electron_capture_kick_kms", 20.0, 0, 1e4)
KICK_SETTINGS = {limit.name: limit for limit in (KICK, ELECTRON_CAPTURE_KICK)}
CENTRAL_SHARE = Real("central_mass over the mass of the stars", 0.0, 1e-7, 100)
SOLAR_MAGNITUDE = Real("solar_magnitude", 4.81, 0, 20)  # in V (Willmer 2018)
AGE = Real("age", 0.0, 0, 1e30)
L_MAX = Whole("l_max", 6, 0, 24)  # the last takes ten minutes or so
SEARCHED_L_MAX = L_MAX._replace(default=4)  # the last harmonic that is searched for modes
CORRECTION_TIMES = Whole("times", 4, 2, 64)
HIGHEST_HARMONIC = 64
SAMPLE_SIZE = Whole("n_stars", 10**5, 1, 10**8)
SEED = Whole("seed", 0, 0, 2**53)  # the largest whole number that a float holds
# The relative errors that a fit adds to those of the data, for all that they and the model omit.
DENSITY_FLOOR = Real("density_floor", 0.10, 1e-4, 10)
DISPERSION_FLOOR = Real("dispersion_floor", 0.03, 1e-4, 10)
DISTANCE = Real("distance_kpc", 1.0, 0.01, 1e5)
MAX_EVOLUTIONS = Whole("max_evolutions", 120, 1, 2000)

MAP_THEORY = "tep2022"
EVOLUTION_THEORY = "full-tensor"
MULTIPOLE = "multipole"
DIRECT = "direct"
METHODS = (MULTIPOLE, DIRECT)
PLAIN = "plain"
HARMONIC_METHODS = (PLAIN, "fast")
RECOIL = "recoil"
BARE = "bare"
NO_DIPOLE = "none"
DIPOLES = (RECOIL, BARE, NO_DIPOLE)
MEAN_MASSES = ("global", "central")
_REMNANTS = ("remnants", "white-dwarfs", "neutron-stars", "black-holes")
STARS_SEEN = ("all", "luminous", "turn-off", *_REMNANTS)
WEIGHTS = ("mass", "number", "light")
MAP_GRIDS = "200x200", "100x100x40"  # at rest, and rotating
MEASURE_GRIDS = "20x20", "10x10x5"  # an odd count keeps a jump at cos I = 0 off the edges
ROTATING_THEORY = "full-tensor"
ROTATION_PROFILES = ("sign", "linear")
IMFS = ("kroupa", "salpeter", "power-law")
BUILT_IN_RECIPE = "chernoff-weinberg"
METAL_RECIPES = ("cosmic-rapid", "cosmic-delayed", "banerjee20", "sevn-rapid")
RECIPES = ("none", BUILT_IN_RECIPE, *METAL_RECIPES)
CENTRES = ("casertano-hut", "nbody6")
INVERSION = "inversion"
STARTS = (INVERSION, "adiabatic")
LIVE = "live"
POTENTIALS = (LIVE, "fixed")
TABLE_QUANTITIES = ("density", "enclosed-mass")
SURFACE_QUANTITIES = ("surface-density", "surface-brightness")


_IRON_RANGE = [math.log10(Z / SOLAR_METALLICITY) for Z in (_METALLICITY.low, _METALLICITY.high)]


def _not_iron(iron: float) -> InputError:
    """The error for a metallicity given as [Fe/H]. It advises a Z that is accepted."""
    nearest = min(max(iron, _IRON_RANGE[0]), _IRON_RANGE[1])
    advice = f"for [Fe/H] = {iron:g}"
    if nearest != iron:
        advice = f"the stellar models end at [Fe/H] = {nearest:.2f}, so in place of {iron:g}"
    Z = SOLAR_METALLICITY * 10**nearest
    return InputError(f"metallicity is Z, and feh takes [Fe/H]: {advice} give {Z:.2g}")


def metallicity(value: Any) -> float:
    if is_logarithmic(value):
        raise _not_iron(checks.number("metallicity", value.value))
    if (number := checks.number("metallicity", value)) <= 0:
        raise _not_iron(number)
    return _METALLICITY.check(number)


def iron(value: Any) -> float:
    """A checked [Fe/H], which may have a logarithmic unit."""
    plain = value.value if is_logarithmic(value) else value
    return checks.number("feh", plain, _LOWEST_IRON, round(_IRON_RANGE[1], 2))


def metallicity_of_iron(value: Any) -> float:
    """Return Z = 0.02 10^[Fe/H], held to the range of the stellar models."""
    given = iron(value)
    if given < _IRON_RANGE[0]:
        warn(
            f"the stellar models end at [Fe/H] = {_IRON_RANGE[0]:.2f}, "
            f"which stands for feh = {given:g}",
            InputWarning,
        )
    return min(max(SOLAR_METALLICITY * 10**given, _METALLICITY.low), _METALLICITY.high)
