"""Systems of units. A model's G, M and b fix its numbers; the system only names them."""

import math
from typing import NamedTuple

# From the IAU's nominal GM of the Sun, its parsec, and the Julian year. These are in SI.
_GM_SUN = 1.3271244e20
_PARSEC = 149597870700 * 648000 / math.pi
_MYR = 1e6 * 365.25 * 86400
G_PHYSICAL = _GM_SUN * _MYR**2 / _PARSEC**3  # in pc^3 / (Msun Myr^2)
KM_PER_SECOND = 1e3 * _MYR / _PARSEC  # in pc / Myr


class Dimension(NamedTuple):
    """Powers of mass, length and time."""

    mass: int = 0
    length: int = 0
    time: int = 0


NONE = Dimension()
MASS = Dimension(mass=1)
LENGTH = Dimension(length=1)
TIME = Dimension(time=1)
FREQUENCY = Dimension(time=-1)
DENSITY = Dimension(mass=1, length=-3)
SPEED = Dimension(length=1, time=-1)
ENERGY = Dimension(length=2, time=-2)  # per unit of mass, as is an action
ACTION = Dimension(length=2, time=-1)
ACTION_DRIFT = Dimension(length=2, time=-2)
ACTION_DIFFUSION = Dimension(length=4, time=-3)
DF = Dimension(mass=1, length=-6, time=3)  # f
REDUCED_DF = Dimension(mass=1, length=-4, time=2)  # F = 2 L f
FLUX = Dimension(mass=1, length=-2)  # of F
RATE = Dimension(mass=1, length=-4, time=1)  # dF/dt

SYSTEMS = {
    "model": ("mass", "length", "time"),
    "henon": ("HU_mass", "HU_length", "HU_time"),
    "physical": ("Msun", "pc", "Myr"),
}


def rate_of(*factors: Dimension) -> Dimension:
    """The dimension of the product of the factors, per unit of time."""
    return Dimension(*map(sum, zip(FREQUENCY, *factors, strict=True)))


def label(dimension: Dimension, system: str) -> str:
    """A unit as text, such as 'pc^2 Myr^-1'."""
    parts = zip(SYSTEMS[system], dimension, strict=True)
    words = [name if power == 1 else f"{name}^{power}" for name, power in parts if power]
    return " ".join(words) or "1"
