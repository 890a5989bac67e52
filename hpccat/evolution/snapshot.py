"""A moment of an evolution as a model of its own."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hpccat.evolution.state import State
from hpccat.evolution.stepper import Stepper
from hpccat.models.function import Differenced
from hpccat.models.model import Model
from hpccat.models.sphere import Population, Sphere
from hpccat.models.stars import Stars
from hpccat.numerics.arrays import FloatArray


class _Renormalised(Differenced):
    """f of a population with this `share` of a cluster whose `mass` is not 1, in units in which
    both are.
    """

    def __init__(self, df: Any, mass: float, share: float) -> None:
        self._df = df
        self._mass = mass
        self._share = share
        self._factor = math.sqrt(mass) / share
        self.isotropic = df.isotropic
        self.least_height = df.least_height

    def __call__(self, depth: FloatArray, height: FloatArray, L2: FloatArray) -> FloatArray:
        return self._factor * self._df(self._mass * depth, self._mass * height, self._mass * L2)

    def lumped(self, populations: Sequence[Any]) -> tuple[Population, ...]:
        if not all(isinstance(population.df, _Renormalised) for population in populations):
            return super().lumped(populations)
        if not all(self._df.shares_basis(population.df._df) for population in populations):
            return super().lumped(populations)
        inner = [
            Population(df._df, fraction / df._share, mass) for df, fraction, mass in populations
        ]
        return tuple(
            lump._replace(df=_Renormalised(lump.df, self._mass, 1.0))
            for lump in self._df.lumped(inner)
        )


class Origin(NamedTuple):
    """The units and the stars of the cluster that an evolution started from."""

    mass: float
    scale: float
    G: float
    units: str
    stars: Stars


def model_of(stepper: Stepper, state: State, origin: Origin) -> Model:
    """The stars that are still bound."""
    host = stepper.grid.sphere(state.density)
    bound = float(host.enclosed_mass(np.array([np.inf]))[0])
    masses = np.sum(state.coefficients * stepper.space.volumes, axis=(1, 2))
    shares = masses / masses.sum()
    star_masses = np.array(stepper.star_masses)
    n_stars = origin.stars.n_stars * (1 - float(np.sum(state.escaped / star_masses)))
    star_masses = star_masses * np.sum(shares / star_masses) if np.ptp(star_masses) else star_masses
    coulomb_log = origin.stars.coulomb_log
    if stepper.census.follows:
        coulomb_log = stepper.members(state.coefficients).coulomb_log
    dfs = stepper.space.distributions(state.coefficients, host.potential, final=True)
    populations = tuple(
        Population(_Renormalised(df, bound, share), share, star_mass)
        for df, share, star_mass in zip(dfs, shares.tolist(), star_masses.tolist(), strict=True)
    )
    sphere = Sphere(
        populations, lambda r: host.enclosed_mass(r) / bound, lambda r: host.density(r) / bound
    )
    # With stars lost, Henon's conditions do not hold.
    system = "physical" if origin.units == "physical" else "model"
    model = Model(sphere, {}, origin.mass * bound, origin.scale, origin.G, system)
    return model._with(_stars=Stars(n_stars, coulomb_log))
