"""What is measured of an evolving cluster, with G = M = b = 1."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hpccat.evolution.stepper import State, Stepper
from hpccat.models import units
from hpccat.models.sphere import Population
from hpccat.numerics.arrays import FloatArray
from hpccat.orbits.orbits import Orbits

LAGRANGE_FRACTIONS = np.array([0.001, 0.01, 0.1, 0.5, 0.9])
_NONE = units.Dimension()

# The dimension and meaning of each column of the history, and of each part of a snapshot.
HISTORY = {
    "t": (units.TIME, "time"),
    "t_over_trh": (_NONE, "time in initial half-mass relaxation times"),
    "central_density": (units.DENSITY, "central density"),
    "central_dispersion": (units.SPEED, "central velocity dispersion, one-dimensional"),
    "central_potential": (units.ENERGY, "central potential"),
    "core_radius": (units.LENGTH, "core radius sqrt(9 sigma_0^2 / (4 pi G rho_0))"),
    "density_radius": (units.LENGTH, "core radius of Casertano & Hut, the mean of r weighted by density"),
    "lagrange_radii": (units.LENGTH, "radii that enclose the lagrange_fractions of the bound mass"),
    "mean_L": (units.ACTION, "mean angular momentum of the bound stars"),
    "escaped_mass": (units.MASS, "mass that has escaped"),
    "mass_error": (_NONE, "relative change of the bound plus the escaped mass"),
    "energy_error": (_NONE, "relative change of the total energy"),
    "negative_mass": (_NONE, "integral of the negative part of f, over the mass"),
    "component_central_density": (units.DENSITY, "central density of each component"),
    "component_half_mass_radius": (units.LENGTH, "half-mass radius of each component"),
}
SNAPSHOT = {
    "t": HISTORY["t"],
    "t_over_trh": HISTORY["t_over_trh"],
    "density": (units.DENSITY, "density at r"),
    "beta": (_NONE, "anisotropy at r; NaN where there are too few stars to define it"),
    "potential": (units.ENERGY, "potential at r"),
    "component_density": (units.DENSITY, "density of each component at r"),
    "f": (units.DF, "distribution function of each component at (Jr, L)"),
}


class Diagnosis:
    """One state, with its potential and velocity moments."""

    def __init__(self, stepper: Stepper, state: State) -> None:
        self.stepper, self.state, self.grid = stepper, state, stepper.grid
        self.sphere = stepper.populate(self.grid.sphere(state.density), state.coefficients)
        self.profiles = self.grid.profiles(self.sphere.populations, self.sphere)

    @property
    def mass(self) -> float:
        return float(np.sum(self.state.coefficients * self.stepper.space.volumes))

    @cached_property
    def energy(self) -> float:
        """int f E - W. Unlike K + W, it is stationary against small errors of the potential."""
        return (
            self.stepper.space.total_E(self.state.coefficients, self.sphere.potential) + 0.5 / self.sphere.virial_radius
        )

    @property
    def beta(self) -> FloatArray:
        radial, tangential = self.profiles.radial.sum(axis=0), self.profiles.tangential.sum(axis=0)
        shells = self.state.density * self.grid.r**3
        populated = (radial > 0) & (tangential > 0) & (shells > 1e-4 * np.maximum.accumulate(shells))
        return np.where(populated, 1 - tangential / np.where(populated, 2 * radial, 1), np.nan)

    def f(self, Jr: FloatArray, L: FloatArray, populations: Sequence[Population] | None = None) -> FloatArray:
        """f at flat arrays of actions, with shape (population, orbit); NaN for impossible ones."""
        orbits = Orbits.from_actions(self.sphere.potential, Jr, L, 10.0)
        arguments = [np.where(orbits.valid, part, 1.0) for part in (-orbits.E, orbits.height, orbits.L**2)]
        return np.where(orbits.valid, [p.df(*arguments) for p in populations or self.sphere.populations], np.nan)

    def f_rate(self, Jr: FloatArray, L: FloatArray) -> FloatArray:
        """The solver's df/dt of all the stars, at flat arrays of actions."""
        changing = self.stepper.populate(self.sphere, self.stepper.rate(self.state))
        return self.f(Jr, L, changing.populations).sum(axis=0)

    def _radii(self, density: FloatArray, fractions: FloatArray) -> FloatArray:
        sphere = self.grid.sphere(density)
        return sphere.lagrange_radius(fractions * sphere.enclosed_mass(self.grid.r[-1:]))

    def measures(self) -> dict[str, Any]:
        """The columns of the history that need no other state."""
        density, r, space = self.state.density, self.grid.r, self.stepper.space
        speed2 = float(
            (self.profiles.radial + self.profiles.tangential)[:, 0].sum() / (3 * self.profiles.density[:, 0].sum())
        )
        lagrange, weights = self._radii(density, LAGRANGE_FRACTIONS), density**2 * r**3 * np.gradient(np.log(r))
        several = len(self.profiles.density) > 1
        f = space.banded.values(self.state.coefficients)
        return {
            "central_density": density[0],
            "central_dispersion": math.sqrt(speed2),
            "central_potential": self.sphere.potential.centre,
            "core_radius": math.sqrt(9 * speed2 / (4 * math.pi * density[0])),
            "density_radius": weights @ r / weights.sum(),
            "lagrange_radii": lagrange,
            "mean_L": space.total_L(self.state.coefficients, self.sphere.potential) / self.mass,
            "escaped_mass": self.state.escaped.sum(),
            "negative_mass": -np.sum(np.minimum(f, 0) * space.node_volumes) + 0.0,
            "component_central_density": self.profiles.density[:, 0],
            "component_half_mass_radius": np.concatenate(
                [self._radii(own, np.array([0.5])) for own in self.profiles.density] if several else [lagrange[3:4]]
            ),
        }

    def snapshot(self, actions: FloatArray) -> dict[str, Any]:
        f = self.f(np.repeat(actions, len(actions)), np.tile(actions, len(actions)))
        return {
            "density": self.state.density,
            "beta": self.beta,
            "potential": self.sphere.potential(self.grid.r),
            "component_density": self.profiles.density,
            "f": f.reshape(-1, len(actions), len(actions)),
        }
