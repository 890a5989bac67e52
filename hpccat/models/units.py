"""Systems of units. A model's G, M and b fix its numbers; the system only names them."""

from typing import NamedTuple

# G in pc^3 / (Msun Myr^2), from the IAU 2015 nominal GM of the Sun, the IAU parsec and the Julian year.
G_PHYSICAL = 1.3271244e20 * (1e6 * 365.25 * 86400) ** 2 / (149597870700 * 648000 / 3.141592653589793) ** 3
KM_PER_SECOND = 1e3 * (1e6 * 365.25 * 86400) / (149597870700 * 648000 / 3.141592653589793)  # in pc / Myr


class Dimension(NamedTuple):
    """Powers of mass, length and time."""

    mass: int = 0
    length: int = 0
    time: int = 0


MASS, LENGTH, TIME = Dimension(1), Dimension(0, 1), Dimension(0, 0, 1)
SPEED, ENERGY, ACTION, DENSITY = Dimension(0, 1, -1), Dimension(0, 2, -2), Dimension(0, 2, -1), Dimension(1, -3)
NONE, FREQUENCY = Dimension(), Dimension(0, 0, -1)
ACTION_DRIFT, ACTION_DIFFUSION = Dimension(0, 2, -2), Dimension(0, 4, -3)
DF, REDUCED_DF, FLUX, RATE = Dimension(1, -6, 3), Dimension(1, -4, 2), Dimension(1, -2, 0), Dimension(1, -4, 1)

SYSTEMS = {
    "model": ("mass", "length", "time"),
    "henon": ("HU_mass", "HU_length", "HU_time"),
    "physical": ("Msun", "pc", "Myr"),
}


def label(dimension: Dimension, system: str) -> str:
    """A unit as text, such as 'pc^2 Myr^-1'."""
    parts = zip(SYSTEMS[system], dimension, strict=True)
    return " ".join(name if power == 1 else f"{name}^{power}" for name, power in parts if power) or "1"
