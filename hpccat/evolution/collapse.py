"""The time of core collapse, with G = M = b = 1."""

import numpy as np

from hpccat.evolution.memory import Memory, Row
from hpccat.evolution.state import State

_EXPONENT = 1.18  # near the collapse, rho_0 goes as the time that is left to minus this power
_COLLAPSING = 999  # the rise, a thousand but for rounding, from which that power law holds
_COLLAPSED = 0.2  # r_c / r_h, below which a densest core counts as a bounce


def extrapolated(memory: Memory, now: State) -> float | None:
    """When the central density would be infinite."""
    if now.density[0] < _COLLAPSING * memory.rows[0]["central_density"]:
        return None
    before, last = memory.states[-2:]
    rise = last.density[0] / before.density[0]
    if rise <= 1:
        return None
    return float(last.time + last.lapse / (rise ** (1 / _EXPONENT) - 1))


def bounce(rows: list[Row]) -> float | None:
    """The `t` of the first maximum of the central density, from a parabola through three steps."""
    for three in zip(rows, rows[1:], rows[2:], strict=False):
        before, middle, after = density = np.log([row["central_density"] for row in three])
        is_small = three[1]["core_radius"] < _COLLAPSED * three[1]["half_mass_radius"]
        if before < middle >= after and is_small:
            lapses = [row["t"] - three[1]["t"] for row in three]
            bend, slope, _ = np.polyfit(lapses, density, 2)
            return float(three[1]["t"] - slope / (2 * bend))
    return None
