"""A better guess from one evolution, by scaling its outcome to the data.

Today's cluster is multiplied in mass, and perhaps in radius, and the slopes of its mass function
are changed. The same slopes are then changed at birth. The tide takes about the same mass from any
cluster on one orbit, so with f the share of the mass that stellar evolution leaves,

    f' M_0' = f M_0 + (M' - M)
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from hpccat.fitting.likelihood import Likelihood, Misfit
from hpccat.fitting.parameters import MASS, SLOPES, Values
from hpccat.fitting.problem import FitProblem
from hpccat.models.content.imf import IMF
from hpccat.numerics.arrays import FloatArray
from hpccat.sky.by_mass import ProfilesByMass

# Wide priors keep a change at 0 if the data say nothing of it. They are of ln M, of ln R, and of
# each slope.
_MASS_PRIOR = 1.0
_RADIUS_PRIOR = 0.5
_SLOPE_PRIOR = 0.7
_TOLERANCE = 1e-3  # of the cost: this is only a guess
_WHITE_DWARF_SHARE = 0.35  # of the mass of the stars below the next, which is what they leave
_SUPERNOVA_MASS = 8.0  # Msun
_PROGENITOR = 2.0  # the typical star that has left a remnant, in masses of the turn-off


class Rescaling(NamedTuple):
    """The `cost` of a scaled cluster, its factor in mass, and the birth that should lead to it."""

    cost: float
    mass_factor: float
    values: Values


def _lasting_share(imf: IMF, turn_off: float) -> float:
    """Return f, in which neutron stars and black holes are neglected."""
    groups = imf.mass_groups()
    masses = groups.numbers(imf.mass_shares) * groups.mass
    left = np.where(groups.mass < turn_off, 1, _WHITE_DWARF_SHARE * (groups.mass < _SUPERNOVA_MASS))
    return float(masses @ left)


def _log_change(m: FloatArray, imf: IMF, changes: Values) -> FloatArray:
    """Return the change of ln dN/dm for these changes of the slopes, but for a constant."""
    joints = [0, *imf.breaks, np.inf]
    total = np.zeros(len(m))
    for name, change in changes.items():
        piece = SLOPES.index(name)
        total -= change * np.log(np.clip(m, joints[piece], joints[piece + 1]))
    return total


def _tilt(profiles: ProfilesByMass, bound_mass: float, imf: IMF, changes: Values) -> FloatArray:
    """Return the change of today's ln dN/dm at a fixed mass, of which the remnants hold a part."""
    m = profiles.counted_masses
    living = m * np.exp(profiles.log_mass_function) * np.gradient(m)
    tilt = _log_change(m, imf, changes)
    of_remnants = _log_change(np.array([_PROGENITOR * profiles.turn_off]), imf, changes)[0]
    remnants = max(bound_mass - living.sum(), 0)
    new_mass = living @ np.exp(tilt) + remnants * np.exp(of_remnants)
    return np.asarray(tilt - np.log(new_mass / (living.sum() + remnants)))


def rescale(
    problem: FitProblem,
    likelihood: Likelihood,
    values: Values,
    profiles: ProfilesByMass,
    bound_mass: float,
    frees_radius: bool = False,
) -> Rescaling:
    """Scale the cluster that was born with these `values`, in the ways that the fit leaves free."""
    imf = problem.imf_of(values)
    priors = {MASS: _MASS_PRIOR} if MASS in values else {}
    priors |= {"radius": _RADIUS_PRIOR} if frees_radius else {}
    priors |= {name: _SLOPE_PRIOR for name in SLOPES if name in values}

    def misfit(x: FloatArray) -> Misfit:
        changes = dict(zip(priors, x * list(priors.values()), strict=True))
        factors = np.exp([changes.pop(MASS, 0.0), changes.pop("radius", 0.0)])
        tilt = _tilt(profiles, bound_mass, imf, changes)
        scaled = profiles.rescaled(factors[0], factors[1], tilt)
        return likelihood.misfit_at(scaled, likelihood.distance.kpc)

    x = np.zeros(len(priors))
    if priors:
        # Far from the data, Student's cost has false minima. This loss has only one.
        x = least_squares(
            lambda x: np.r_[misfit(x).residuals, x], x, loss="soft_l1", ftol=_TOLERANCE
        ).x
    changes = dict(zip(priors, x * list(priors.values()), strict=True))
    mass_factor = float(np.exp(changes.get(MASS, 0.0)))
    better = problem.free.inside(
        values | {name: values[name] + changes[name] for name in SLOPES if name in values}
    )
    if MASS in values:
        lasting = _lasting_share(imf, profiles.turn_off) * values[MASS]
        lasting += (mass_factor - 1) * min(bound_mass, lasting)
        better[MASS] = lasting / _lasting_share(problem.imf_of(better), profiles.turn_off)
    return Rescaling(misfit(x).cost, mass_factor, problem.free.inside(better))
