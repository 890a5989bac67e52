"""The grids of an evolution, chosen once from the initial cluster."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hpccat.errors import InputError
from hpccat.evolution.action_space import ActionSpace
from hpccat.evolution.energy_space import EnergySpace
from hpccat.evolution.gravity import RadialGrid
from hpccat.evolution.space import Layout, Space
from hpccat.evolution.stepper import Stepper
from hpccat.models.sphere import Sphere

ISOTROPIC = "isotropic"
THEORIES = ("full-tensor", "pseudo-isotropic", ISOTROPIC)
_CELL = 0.38  # in ln J


@dataclass(frozen=True)
class Setup:
    """Plain numbers, from which the solver can be rebuilt without the model."""

    theory: str
    resolution: float
    step: float
    star_masses: list[float]
    half_mass_radius: float
    J_core: float
    J_middle: float
    J_max: float
    r_min: float

    @classmethod
    def of(cls, sphere: Sphere, theory: str, resolution: float, step: float, rise: float) -> Self:
        """Grids that resolve the core until its density has risen by `rise`."""
        if sphere.cusped or sphere.potential.inner_slope > 1e-3:
            raise InputError("only a model with a core can be evolved, and this one's density or f has a central cusp")
        centre, star_masses = sphere.moments(np.zeros(1)), [population.star_mass for population in sphere.populations]
        speed2 = float(centre.vr2[0]) / max(star_masses)
        core = math.sqrt(9 * speed2 / (4 * math.pi * centre.density[0]))
        # In the collapse r_c goes as rho^-0.45, and r_c sigma as rho^-0.4. The last 1e-5 of the mass is left out.
        halo = max(float(sphere.lagrange_radius(np.array([1 - 1e-5]))[0]), 2500 * sphere.half_mass_radius)
        J_core, J_max = core * math.sqrt(speed2) * rise**-0.4, 0.7 * math.sqrt(halo)
        # The grid is finest where most stars are, or where f ends if that is not far off.
        J_middle = 0.55 * math.sqrt(
            sphere.edge_radius if sphere.edge_radius < 30 * sphere.half_mass_radius else sphere.half_mass_radius
        )
        return cls(
            theory,
            resolution,
            step,
            star_masses,
            sphere.half_mass_radius,
            J_core,
            J_middle,
            J_max,
            0.03 * core * rise**-0.45,
        )

    @cached_property
    def stepper(self) -> Stepper:
        J_halo, cell = math.sqrt(self.half_mass_radius), _CELL / 2 if self.theory == ISOTROPIC else _CELL
        layout = Layout(self.J_core, self.J_middle, J_halo, self.J_max, cell, self.resolution)
        space: Space = (
            EnergySpace(layout) if self.theory == ISOTROPIC else ActionSpace(layout, self.theory, self.half_mass_radius)
        )
        grid = RadialGrid(self.r_min, 12 * self.J_max**2, self.resolution, self.half_mass_radius)
        return Stepper(space, grid, self.star_masses, self.step)
