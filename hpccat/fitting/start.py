"""Where the optimiser starts.

The cost has two valleys along the radius at birth. A cluster that is born wide keeps black holes,
which hold up its core. One that is born dense loses them, and its core collapses. An optimiser
cannot cross from one valley to the other, so the radius is scanned first.
"""

import itertools
from typing import NamedTuple

import numpy as np

from hpccat.errors import InputError
from hpccat.fitting.likelihood import Likelihood, within_tide
from hpccat.fitting.parameters import MASS, Parameter, Values
from hpccat.fitting.problem import FitProblem, TrialSource
from hpccat.fitting.rescaling import Rescaling, rescale
from hpccat.fitting.trial import Trial

SCANNED_RADII = 5
_SCANNED_RANGE = 0.25, 4.0  # pc, unless the bounds are narrower
_SHARES = (0.0, 0.25, 0.5, 0.75)  # of the way from one scanned cluster to the next
# The first guess of the mass, in Msun, is that of a typical cluster today, with what the tide takes
# in 12 Gyr at 1 kpc, over the share that stellar evolution leaves.
_TYPICAL_MASS = 2e5
_TIDAL_LOSS = 3e5
_TIDAL_TIME = 12000.0  # Myr
_LASTING_SHARE = 0.5
TYPICAL_RADIUS = 1.5  # pc
# A lifetime goes as the mass to this power (Baumgardt & Makino 2003). A cluster that has dissolved
# gets the mass at which it should outlive its age by the margin.
_LIFETIME_POWER = 0.75
_MARGIN = 1.15
_SHORTEST_LIFE = 0.3  # as a share of the age: limits the rise of the mass in one go


def typical_birth_mass(age: float, galactic_radius_kpc: float) -> float:
    return (_TYPICAL_MASS + _TIDAL_LOSS * age / _TIDAL_TIME / galactic_radius_kpc) / _LASTING_SHARE


def surviving(
    problem: FitProblem, source: TrialSource, values: Values, is_isotropic: bool
) -> tuple[Values, Trial]:
    """Raise the mass, if it is free, until the cluster lives to its age or the bound is met."""
    while (trial := source.get(values, is_isotropic)).profiles is None and MASS in values:
        factor = (_MARGIN / max(trial.reached, _SHORTEST_LIFE)) ** (1 / _LIFETIME_POWER)
        heavier = problem.free.inside(values | {MASS: factor * values[MASS]})
        if heavier == values:
            break
        values = heavier
    return values, trial


def no_survivor(values: Values, trial: Trial) -> InputError:
    birth = ", ".join(f"{name} = {value:.3g}" for name, value in values.items())
    return InputError(
        f"no cluster was found that lives to this age: with {birth}, {trial.notes[0]} after "
        f"{100 * trial.reached:.0f} % of it; check the orbit, the bounds and the first guesses"
    )


class Pilot(NamedTuple):
    """What the first evolution gives: a better guess, and the choice of the points that count."""

    values: Values
    likelihood: Likelihood


def pilot(problem: FitProblem, source: TrialSource) -> Pilot:
    """Run the first guess, and scale it to the data. The Jacobi radius goes as M^(1/3)."""
    values, trial = surviving(problem, source, problem.first_guess, is_isotropic=True)
    if trial.profiles is None:
        raise no_survivor(values, trial)
    jacobi_radius = trial.now("jacobi_radius")
    likelihood = within_tide(problem.likelihood, jacobi_radius)
    scaled = rescale(problem, likelihood, values, trial.profiles, trial.now("bound_mass"), True)
    jacobi_radius *= scaled.mass_factor ** (1 / 3)
    return Pilot(scaled.values, within_tide(likelihood, jacobi_radius))


def _scanned_radii(radius: Parameter) -> list[float]:
    low = max(radius.low, min(_SCANNED_RANGE[0], radius.high / 2))
    high = min(radius.high, max(_SCANNED_RANGE[1], radius.low * 2))
    return np.geomspace(low, high, SCANNED_RADII).tolist()


def scan(problem: FitProblem, source: TrialSource, first: Pilot) -> Values:
    """Return the best of some radii, and of the clusters between them, when scaled to the data."""
    radius = problem.free.radius
    if not (radius and problem.scans_radius):
        return first.values
    points = [problem.free.inside(first.values | {radius.name: r}) for r in _scanned_radii(radius)]
    trials = source.get_all(points, is_isotropic=True)
    scanned = list(zip(points, trials, strict=True))
    found: list[Rescaling] = []
    for (values, trial), (next_values, next_trial) in itertools.pairwise([*scanned, scanned[-1]]):
        if trial.profiles is None:
            continue
        for share in _SHARES if next_trial.profiles and next_values != values else _SHARES[:1]:
            r = values[radius.name] ** (1 - share) * next_values[radius.name] ** share
            profiles = trial.profiles.blended(next_trial.profiles or trial.profiles, share)
            mass = (1 - share) * trial.now("bound_mass") + share * next_trial.now("bound_mass")
            between = values | {radius.name: r}
            found.append(rescale(problem, first.likelihood, between, profiles, mass))
    return min(found, key=lambda own: own.cost).values if found else first.values
