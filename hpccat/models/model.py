"""The public face of every cluster model: a `Sphere` with a mass, a scale radius and a value of G."""

import copy
import math
import os
import pickle
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from hpccat.checks import number, positive
from hpccat.errors import InputError
from hpccat.files.toml_text import write_toml
from hpccat.frozen import Frozen
from hpccat.models import stars, units
from hpccat.models.sphere import Sphere
from hpccat.models.stars import Stars
from hpccat.numerics.arrays import FloatArray, flatten, shaped, warn_marked
from hpccat.orbits.orbits import Orbits
from hpccat.quantities import in_unit

NOT_ORBITS = "orbits are unbound or impossible"


class TurningPoints(NamedTuple):
    pericentre: FloatArray
    apocentre: FloatArray


class ActionDerivatives(NamedTuple):
    """Derivatives of Jr(E, L)."""

    dE: FloatArray
    dL: FloatArray
    dE2: FloatArray
    dEdL: FloatArray
    dL2: FloatArray


class OrbitSamples(NamedTuple):
    """Points from pericentre to apocentre, along the last axis. `weight` is the fraction of time, and sums to 1."""

    r: FloatArray
    vr: FloatArray
    vt: FloatArray
    weight: FloatArray


class Model(Frozen):
    """A spherical cluster. Energies and angular momenta are per unit mass, and the potential is zero at infinity."""

    _stars: Stars | None = None  # those of the evolution that this model comes from
    _mean_star_mass: float | None = None  # of components that state their stars' masses

    def __init__(
        self, sphere: Sphere, parameters: dict[str, Any], mass: float, scale: float, G: float, units: str = "model"
    ) -> None:
        self.sphere, self._parameters, self.units = sphere, parameters, units
        self.mass, self.scale, self.G = positive("mass", mass), positive("scale", scale), positive("G", G)

    def __getstate__(self) -> dict[str, Any]:
        """A sphere holds closures, and maybe a user's lambdas. numba's cloudpickle can store those."""
        from numba import cloudpickle

        return self.__dict__ | {"sphere": cloudpickle.dumps(self.sphere)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, sphere=pickle.loads(state["sphere"]))

    @property
    def parameters(self) -> dict[str, Any]:
        """The settings of a job file that rebuild this model."""
        sizes = {"mass": self.mass, "scale": self.scale, "G": self.G}
        implied = {"model": [], "henon": list(sizes), "physical": ["G"]}[self.units]
        return (
            copy.deepcopy(self._parameters)
            | {"units": self.units}
            | {k: v for k, v in sizes.items() if k not in implied}
        )

    def __repr__(self) -> str:
        shown = (f"{key}={value!r}" for key, value in self.parameters.items() if key not in ("model", "table_text"))
        return f"{type(self).__name__}({', '.join(shown)})"

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write a job file, which `hpccat.load_model` and the command line read."""
        if "model" not in self._parameters:
            raise InputError("this model is Python code: keep it in a file, and use load_model('file.py:name')")
        write_toml(path, self.parameters, overwrite)

    def unit(self, dimension: units.Dimension) -> float:
        """The size, in this model's units, of a quantity that is 1 when G = M = b = 1."""
        time = math.sqrt(self.scale**3 / (self.G * self.mass))
        return self.mass**dimension.mass * self.scale**dimension.length * time**dimension.time

    def plain(self, name: str, value: Any, dimension: units.Dimension) -> Any:
        """`value` without its Astropy unit, which only a model in physical units can convert."""
        return in_unit(name, value, units.label(dimension, "physical") if self.units == "physical" else None)

    def flat_actions(self, Jr: ArrayLike, L: ArrayLike) -> tuple[tuple[int, ...], list[FloatArray]]:
        """The common shape of a user's actions, and each as a flat array in this model's units."""
        return flatten(self.plain("Jr", Jr, units.ACTION), self.plain("L", L, units.ACTION))

    def flat_energies(self, E: ArrayLike, L: ArrayLike) -> tuple[tuple[int, ...], list[FloatArray]]:
        """As `flat_actions`, for E and L."""
        return flatten(self.plain("E", E, units.ENERGY), self.plain("L", L, units.ACTION))

    def _resized(self, mass: float, scale: float, G: float, system: str) -> Self:
        return self._with(mass=positive("mass", mass), scale=positive("scale", scale), G=positive("G", G), units=system)

    def rescaled(self, mass: float | None = None, scale: float | None = None, G: float | None = None) -> Self:
        """The same shape with another mass, scale radius or G. Physical units last unless G changes."""
        mass = self.mass if mass is None else self.plain("mass", mass, units.MASS)
        scale = self.scale if scale is None else self.plain("scale", scale, units.LENGTH)
        G = self.G if G is None else positive("G", G)
        return self._resized(mass, scale, G, "physical" if self.units == "physical" and G == self.G else "model")

    def in_henon_units(self) -> Self:
        """The same shape with G = M = 1 and a virial radius of 1."""
        return self._resized(1.0, 1 / self.sphere.virial_radius, 1.0, "henon")

    def in_physical_units(self, mass: float, scale: float | None = None, half_mass_radius: float | None = None) -> Self:
        """The same shape with a mass in solar masses and one radius in parsecs. Times are then in Myr."""
        if (scale is None) == (half_mass_radius is None):
            raise InputError("give either scale or half_mass_radius, in parsecs")
        if scale is None:
            radius = positive("half_mass_radius", in_unit("half_mass_radius", half_mass_radius, "pc"))
            scale = radius / self.sphere.half_mass_radius
        return self._resized(in_unit("mass", mass, "Msun"), in_unit("scale", scale, "pc"), units.G_PHYSICAL, "physical")

    @property
    def n_stars(self) -> float | None:
        """The number of stars, if the model comes from an evolution."""
        return self._stars.n_stars if self._stars else None

    @property
    def coulomb_log(self) -> float | None:
        """ln(Lambda), if the model comes from an evolution."""
        return self._stars.coulomb_log if self._stars else None

    @property
    def _counted(self) -> float | None:
        return self._mean_star_mass and self.mass / self._mean_star_mass

    def stars(self, n_stars: float | str | None = None, coulomb_log: float | None = None) -> Stars:
        """N and ln(Lambda) for these settings. Without them, the model's own, or 1e5 and ln(0.11 N)."""
        return stars.resolve(n_stars, coulomb_log, self._stars, self._counted)

    def cautions(self, n_stars: float) -> list[str]:
        """What a user should be told who makes this cluster of so many stars."""
        return stars.mismatch(self.mass, n_stars, self._counted) if self.units == "physical" else []

    @property
    def half_mass_radius(self) -> float:
        return self.scale * self.sphere.half_mass_radius

    @property
    def virial_radius(self) -> float:
        return self.scale * self.sphere.virial_radius

    @property
    def tidal_radius(self) -> float:
        """Where the density ends; infinite for most models."""
        return self.scale * self.sphere.edge_radius

    def relaxation_time(self, n_stars: float | str | None = None, coulomb_log: float | None = None) -> float:
        """The half-mass relaxation time, 0.138 N r_h^(3/2) / (sqrt(G M) ln Lambda) (Spitzer 1987)."""
        crossing = self.sphere.half_mass_radius**1.5 * self.unit(units.TIME)
        own = self.stars(n_stars, coulomb_log)
        return 0.138 * own.n_stars * crossing / own.coulomb_log

    def facts(self, n_stars: float | None = None, coulomb_log: float | None = None) -> dict[str, float]:
        """The sizes that a result file records about its cluster."""
        sizes = {name: getattr(self, name) for name in ("mass", "scale", "G", "half_mass_radius", "virial_radius")}
        return sizes | {"relaxation_time": self.relaxation_time(n_stars, coulomb_log)}

    def _profile(self, function: Any, r: ArrayLike, unit: float) -> FloatArray:
        shape, (radius,) = flatten(self.plain("r", r, units.LENGTH))
        bad = ~(radius >= 0)
        warn_marked(bad, "radii are negative or NaN")
        with np.errstate(divide="ignore", over="ignore"):
            values = function(np.minimum(np.where(bad, 1.0, radius / self.scale), 1e100))
        return shaped(np.where(bad, np.nan, unit * values), shape)

    def potential(self, r: ArrayLike) -> FloatArray:
        return self._profile(self.sphere.phi or self.sphere.potential, r, self.unit(units.ENERGY))

    def density(self, r: ArrayLike) -> FloatArray:
        return self._profile(self.sphere.density, r, self.unit(units.DENSITY))

    def enclosed_mass(self, r: ArrayLike) -> FloatArray:
        return self._profile(self.sphere.enclosed_mass, r, self.mass)

    def beta(self, r: ArrayLike) -> FloatArray:
        """The anisotropy 1 - <vt^2> / (2 <vr^2>). It is 0 where there are no stars."""

        def from_moments(radius: FloatArray) -> FloatArray:
            moments = self.sphere.moments(np.maximum(radius, 1e-20))
            return np.where(moments.vr2 > 0, 1 - moments.vt2 / np.maximum(2 * moments.vr2, 1e-300), 0.0)

        return self._profile(self.sphere.beta or (np.zeros_like if self.sphere.isotropic else from_moments), r, 1.0)

    def df(self, E: ArrayLike, L: ArrayLike) -> FloatArray:
        """The distribution function, whose integral over phase space is the mass. It is 0 for unbound stars."""
        shape, (energy, momentum) = self.flat_energies(E, L)
        energy, momentum = energy / self.unit(units.ENERGY), momentum / self.unit(units.ACTION)
        centre = self.sphere.potential.centre
        bad = ~((energy >= centre * (1 + 1e-13)) & (momentum >= 0) & np.isfinite(momentum))
        warn_marked(bad, NOT_ORBITS)
        energy, momentum = np.where(bad, 0.0, np.minimum(energy, 0)), np.where(bad, 1.0, momentum)
        f = self.sphere.df(self.sphere.edge_energy - energy, np.maximum(energy - centre, 0), momentum**2)
        return shaped(np.where(bad, np.nan, f * self.unit(units.DF)), shape)

    def _orbits(self, E: ArrayLike, L: ArrayLike) -> tuple[tuple[int, ...], Orbits]:
        shape, (energy, momentum) = self.flat_energies(E, L)
        scaled = energy / self.unit(units.ENERGY), momentum / self.unit(units.ACTION)
        orbits = Orbits.from_energies(self.sphere.potential, *scaled)
        warn_marked(~orbits.valid, NOT_ORBITS)
        return shape, orbits

    def radial_action(self, E: ArrayLike, L: ArrayLike) -> FloatArray:
        """Jr = (1/pi) int vr dr, from pericentre to apocentre."""
        shape, orbits = self._orbits(E, L)
        return shaped(orbits.Jr * self.unit(units.ACTION), shape)

    def energy(self, Jr: ArrayLike, L: ArrayLike) -> FloatArray:
        """E(Jr, L), the inverse of `radial_action`."""
        shape, (Jr, L) = self.flat_actions(Jr, L)
        orbits = Orbits.from_actions(self.sphere.potential, Jr / self.unit(units.ACTION), L / self.unit(units.ACTION))
        warn_marked(~orbits.valid, NOT_ORBITS)
        return shaped(orbits.E * self.unit(units.ENERGY), shape)

    def turning_points(self, E: ArrayLike, L: ArrayLike) -> TurningPoints:
        shape, orbits = self._orbits(E, L)
        inner, outer = (self.scale * shaped(np.exp(x), shape) for x in (orbits.x_peri, orbits.x_apo))
        return TurningPoints(inner * np.not_equal(self.plain("L", L, units.ACTION), 0), outer)

    def period(self, E: ArrayLike, L: ArrayLike) -> FloatArray:
        """The time from one pericentre to the next."""
        shape, orbits = self._orbits(E, L)
        return shaped(2 * np.pi * orbits.Jr_E * self.unit(units.TIME), shape)

    def action_derivatives(self, E: ArrayLike, L: ArrayLike) -> ActionDerivatives:
        """The first and second derivatives of Jr(E, L)."""
        shape, first = self._orbits(E, L)
        second = first
        if self.sphere.potential.inner_slope < 1e-6:
            # At the bottom of a harmonic well they are a small rest of large terms, so take them a little higher.
            lift = np.maximum(1e-5 * self.sphere.lagrange_radius(np.array(1e-6)) ** 0.5 / (first.Jr + first.L), 1)
            if np.any(lift > 1):
                second = Orbits.from_actions(self.sphere.potential, first.Jr * lift, first.L * lift)
        time, action = self.unit(units.TIME), self.unit(units.ACTION)
        values = (first.Jr_E * time, first.Jr_L, second.Jr_EE * time**2, second.Jr_EL * time, second.Jr_LL)
        return ActionDerivatives(*(shaped(v / action ** (i > 1), shape) for i, v in enumerate(values)))

    def orbit(self, Jr: ArrayLike, L: ArrayLike, nodes: int = 100) -> OrbitSamples:
        """Midpoints of the effective anomaly. The orbit average of X is (weight * X).sum(-1)."""
        shape, actions = self.flat_actions(Jr, L)
        Jr, L = (J / self.unit(units.ACTION) for J in actions)
        orbits = Orbits.for_averaging(self.sphere.potential, Jr, L, 13.0)
        warn_marked(~orbits.valid, NOT_ORBITS)
        samples = np.full((4, len(Jr), int(number("nodes", nodes, 1, 1e6))), np.nan)
        samples[:, orbits.valid] = orbits.select(orbits.valid).nodes(int(nodes), crowd=False)[1:]
        sizes = (self.scale, self.unit(units.SPEED), self.unit(units.SPEED), 1.0)
        return OrbitSamples(*(size * row.reshape(*shape, -1) for size, row in zip(sizes, samples, strict=True)))
