"""Where the optimiser starts.

The cost has two valleys along the radius at birth. A cluster that is born wide keeps black holes,
which hold up its core. One that is born dense loses them, and its core collapses. An optimiser
cannot cross from one valley to the other, so the radius is scanned first.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpccat.errors import InputError
from hpccat.fitting.likelihood import Likelihood, within_tide
from hpccat.fitting.parameters import MASS, Parameter, Values, spelt_out
from hpccat.fitting.problem import FitProblem, TrialSource
from hpccat.fitting.rescaling import rescale
from hpccat.fitting.trial import FitTrial
from hpccat.sky.by_mass import ProfilesByMass

PILOTS = 2
SCANNED_RADII = 5
_SCANNED_RANGE = 0.25, 4.0  # pc, unless the bounds are narrower
_SHARES = (0.2, 0.4, 0.7)  # of the way to the next scanned radius; about even in the logarithm
# The ridge lies between two radii whose cores differ by this factor. A start is near it if it is
# within the next factor of the smaller radius.
_RIDGE_CONTRAST = 3.0
_NEAR_RIDGE = 1.5
_RIDGE_RADII = 2
# The first guess of the mass, in Msun, is that of a typical cluster today, with what the tide takes
# in 12 Gyr at 1 kpc, over the share that stellar evolution leaves.
_TYPICAL_MASS = 2e5
_TIDAL_LOSS = 3e5
_TIDAL_TIME = 12000.0  # Myr
_LASTING_SHARE = 0.5
TYPICAL_RADIUS = 2.0  # pc
# Below 1 Msun, globular clusters have fewer stars than Kroupa gives.
TYPICAL_SLOPES = 0.7, 1.4
# A lifetime goes as the mass to this power (Baumgardt & Makino 2003). A cluster that has dissolved
# gets the mass at which it should outlive its age by the margin.
_LIFETIME_POWER = 0.75
_MARGIN = 1.15
_SHORTEST_LIFE = 0.3  # as a share of the age: limits the rise of the mass in one go


def typical_birth_mass(age: float, galactic_radius_kpc: float) -> float:
    return (_TYPICAL_MASS + _TIDAL_LOSS * age / _TIDAL_TIME / galactic_radius_kpc) / _LASTING_SHARE


def surviving(
    problem: FitProblem, source: TrialSource, values: Values, is_isotropic: bool
) -> tuple[Values, FitTrial]:
    """Raise the mass, if it is free, until the cluster lives to its age or the bound is met."""
    while (trial := source.get(values, is_isotropic)).profiles is None and MASS in values:
        factor = (_MARGIN / max(trial.reached, _SHORTEST_LIFE)) ** (1 / _LIFETIME_POWER)
        heavier = problem.free.inside(values | {MASS: factor * values[MASS]})
        if heavier == values:
            break
        values = heavier
    return values, trial


def no_survivor(values: Values, trial: FitTrial) -> InputError:
    return InputError(
        f"no cluster was found that lives to this age: with {spelt_out(values)}, after "
        f"{100 * trial.reached:.0f} % of it {trial.notes[0]}; "
        "check the orbit, the bounds and the first guesses"
    )


class Pilot(NamedTuple):
    """What the first evolutions give: a better guess, and the choice of the points that count."""

    values: Values
    likelihood: Likelihood


def pilot(problem: FitProblem, source: TrialSource) -> Pilot:
    """Run the first guess and scale it to the data, twice. The Jacobi radius goes as M^(1/3)."""
    values = problem.first_guess
    for _ in range(PILOTS):
        values, trial = surviving(problem, source, values, is_isotropic=True)
        if trial.profiles is None:
            raise no_survivor(values, trial)
        jacobi_radius = trial.now("jacobi_radius")
        likelihood = within_tide(problem.likelihood, jacobi_radius)
        scaled = rescale(problem, likelihood, values, trial.profiles, trial.now("bound_mass"), True)
        values = scaled.values
    jacobi_radius *= scaled.mass_factor ** (1 / 3)
    return Pilot(values, within_tide(likelihood, jacobi_radius))


def _scanned_radii(radius: Parameter) -> list[float]:
    low = max(radius.low, min(_SCANNED_RANGE[0], radius.high / 2))
    high = min(radius.high, max(_SCANNED_RANGE[1], radius.low * 2))
    return np.geomspace(low, high, SCANNED_RADII).tolist()


class _Scanned(NamedTuple):
    radius: float
    values: Values
    trial: FitTrial


def _run_radii(
    problem: FitProblem, source: TrialSource, values: Values, name: str, radii: list[float]
) -> list[_Scanned]:
    points = [problem.free.inside(values | {name: radius}) for radius in radii]
    trials = source.require([source.key(own, is_isotropic=True) for own in points])
    return [_Scanned(own[name], own, trial) for own, trial in zip(points, trials, strict=True)]


def _blends(scanned: list[_Scanned]) -> Iterator[tuple[Values, ProfilesByMass, float]]:
    """Yield the births, profiles and masses of the living clusters, and of some between them."""
    for own, other in itertools.zip_longest(scanned, scanned[1:]):
        if own.trial.profiles is None:
            continue
        yield own.values, own.trial.profiles, own.trial.now("bound_mass")
        if other is None or other.trial.profiles is None:
            continue
        for share in _SHARES:
            between = {
                name: (1 - share) * value + share * other.values[name]
                for name, value in own.values.items()
            }
            mass = (1 - share) * own.trial.now("bound_mass") + share * other.trial.now("bound_mass")
            yield between, own.trial.profiles.blended(other.trial.profiles, share), mass


def _ridge_near(scanned: list[_Scanned], radius: float) -> tuple[_Scanned, _Scanned] | None:
    """Return the two neighbours between which the core collapses, if this radius is near them."""
    for denser, wider in itertools.pairwise(scanned):
        cores = denser.trial.now("core_radius"), wider.trial.now("core_radius")
        is_near = denser.radius / _NEAR_RIDGE < radius < wider.radius
        if is_near and 0 < _RIDGE_CONTRAST * cores[0] < cores[1]:
            return denser, wider
    return None


def scan(problem: FitProblem, source: TrialSource, first: Pilot) -> Values:
    """Return the best of some radii, and of the clusters between them, when scaled to the data.

    Near the ridge between the valleys the profiles change too fast to be interpolated, so two more
    radii are run there.
    """

    def best_of(clusters: list[_Scanned]) -> Values:
        found = [rescale(problem, first.likelihood, *own) for own in _blends(clusters)]
        return min(found, key=lambda own: own.cost).values if found else first.values

    radius = problem.free.radius
    if not (radius and problem.scans_radius):
        return first.values
    scanned = _run_radii(problem, source, first.values, radius.name, _scanned_radii(radius))
    best = best_of(scanned)
    ridge = _ridge_near(scanned, best[radius.name])
    if ridge and source.budget > len(source.used) + _RIDGE_RADII + problem.one_step + 1:
        radii = np.geomspace(ridge[0].radius, ridge[1].radius, _RIDGE_RADII + 2)[1:-1].tolist()
        scanned += _run_radii(problem, source, best, radius.name, radii)
        best = best_of(sorted(scanned, key=lambda own: own.radius))
    # The scaling can promise too much, so its guess must beat the clusters that were run.
    tried = [surviving(problem, source, best, is_isotropic=True), *(own[1:] for own in scanned)]
    costs = [
        first.likelihood.misfit(trial.profiles).cost if trial.profiles else np.inf
        for _, trial in tried
    ]
    return tried[int(np.argmin(costs))][0]
