"""The engines of `hpccat simulate` that run here: their settings, and their integrators."""

import math
from importlib.util import find_spec
from typing import Any

from hpccat.config.groups import SimulationSettings
from hpccat.errors import InputError
from hpccat.nbody.integration.forces import LEAST_SOFTENING
from hpccat.nbody.integration.hermite import Hermite
from hpccat.nbody.integration.leapfrog import Leapfrog
from hpccat.nbody.snapshot import Snapshot

_MAX_STEPS = 10**9  # of one star in one run: weeks, even for a thousand stars
_ROUNDING = 1e-9
_LEAPFROG_SOFTENING = 0.01
# Over N. It is a tenth of the impact parameter of a right-angle deflection, and lowers ln(Lambda)
# by 0.013.
_HERMITE_SOFTENING = 0.2
_HERMITE_LONGEST_STEP = 0.125  # a small part of the crossing time, which is 2.8
_AARSETH_ETA = 0.02  # the usual value, which keeps the energy to about 1e-6 in a crossing time


def _check_steps(steps: float, cure: str) -> None:
    if steps > _MAX_STEPS:
        raise InputError(
            f"each run would take {steps:.1e} steps, and the limit is {_MAX_STEPS:.0e}: {cure}"
        )


def _leapfrog_settings(settings: SimulationSettings) -> dict[str, float]:
    if not find_spec("rebound"):
        raise InputError(
            "the default engine is REBOUND: install hpccat with its 'nbody' extra, "
            "or use --engine hermite or --engine nbody6"
        )
    softening = settings.softening or _LEAPFROG_SOFTENING
    longest = settings.time_step or softening / 2
    steps = math.ceil(settings.interval / longest - _ROUNDING)  # in each interval
    _check_steps(
        steps * round(settings.t_end / settings.interval),
        "raise time_step, which by default is half the softening",
    )
    return {"softening": softening, "time_step": settings.interval / steps}


def _hermite_settings(settings: SimulationSettings) -> dict[str, float]:
    softening = settings.softening or _HERMITE_SOFTENING / settings.n_stars
    if softening < LEAST_SOFTENING:
        raise InputError(f"the hermite engine needs a softening of at least {LEAST_SOFTENING:g}")
    longest = settings.time_step or _HERMITE_LONGEST_STEP
    _check_steps(settings.t_end / longest, "raise time_step")
    return {
        "softening": softening,
        "time_step": longest,
        "aarseth_eta": settings.aarseth_eta or _AARSETH_ETA,
    }


def resolved_settings(settings: SimulationSettings) -> dict[str, float]:
    """Check and return the settings that an engine's integrator takes, with their defaults."""
    if settings.engine == "hermite":
        return _hermite_settings(settings)
    if settings.aarseth_eta is not None:
        raise InputError('aarseth_eta needs engine = "hermite"')
    return _leapfrog_settings(settings) if settings.engine == "rebound" else {}


def integrator_of(record: dict[str, Any], stars: Snapshot) -> Hermite | Leapfrog:
    """Return the integrator of a recorded job, which starts from these stars."""
    common = stars, record["interval"], record["softening"], record["time_step"]
    if record["engine"] == "hermite":
        return Hermite(*common, record["aarseth_eta"])
    return Leapfrog(*common)
