"""A model's units: a `Sphere` has G = M = b = 1, and these are the user's values of the three."""

import math
from typing import Any, Self

from numpy.typing import ArrayLike

from hpccat.checks import positive
from hpccat.errors import InputError
from hpccat.frozen import Frozen
from hpccat.models import units
from hpccat.models.sphere import Sphere
from hpccat.models.units import Dimension
from hpccat.numerics.arrays import FloatArray, flatten
from hpccat.quantities import in_unit


class Scaled(Frozen):
    """The part of a `Model` that knows its units."""

    def __init__(self, sphere: Sphere, mass: float, scale: float, G: float, units: str) -> None:
        self.sphere = sphere
        self.mass = positive("mass", mass)
        self.scale = positive("scale", scale)
        self.G = positive("G", G)
        self.units = units

    def unit(self, dimension: Dimension) -> float:
        """The size, in this model's units, of a quantity that is 1 when G = M = b = 1.

        :meta private:
        """
        time = math.sqrt(self.scale**3 / (self.G * self.mass))
        return self.mass**dimension.mass * self.scale**dimension.length * time**dimension.time

    def plain(self, name: str, value: Any, dimension: Dimension) -> Any:
        """`value` without its Astropy unit, which only a model in physical units can convert.

        :meta private:
        """
        target = units.label(dimension, "physical") if self.units == "physical" else None
        return in_unit(name, value, target)

    def flat_actions(self, Jr: ArrayLike, L: ArrayLike) -> tuple[tuple[int, ...], list[FloatArray]]:
        """The common shape of a user's actions, and each as a flat array in this model's units.

        :meta private:
        """
        return flatten(self.plain("Jr", Jr, units.ACTION), self.plain("L", L, units.ACTION))

    def flat_energies(self, E: ArrayLike, L: ArrayLike) -> tuple[tuple[int, ...], list[FloatArray]]:
        """As `flat_actions`, for E and L.

        :meta private:
        """
        return flatten(self.plain("E", E, units.ENERGY), self.plain("L", L, units.ACTION))

    def _resized(self, mass: float, scale: float, G: float, system: str) -> Self:
        return self._with(
            mass=positive("mass", mass),
            scale=positive("scale", scale),
            G=positive("G", G),
            units=system,
        )

    def rescaled(
        self, mass: float | None = None, scale: float | None = None, G: float | None = None
    ) -> Self:
        """The same shape with another mass, scale radius or G.

        Parameters
        ----------
        mass, scale, G : float, optional
            What is left out stays. Physical units last unless G changes.

        Examples
        --------
        >>> hpccat.Plummer().rescaled(mass=2.0).mass
        2.0
        """
        mass = self.mass if mass is None else self.plain("mass", mass, units.MASS)
        scale = self.scale if scale is None else self.plain("scale", scale, units.LENGTH)
        G = self.G if G is None else positive("G", G)
        is_physical = self.units == "physical" and G == self.G
        return self._resized(mass, scale, G, "physical" if is_physical else "model")

    def in_henon_units(self) -> Self:
        """The same shape with G = M = 1 and a virial radius of 1.

        Examples
        --------
        >>> print(f"{hpccat.Plummer().in_henon_units().scale:.4f}")  # 3 pi / 16
        0.5890
        """
        return self._resized(1.0, 1 / self.sphere.virial_radius, 1.0, "henon")

    def in_physical_units(
        self, mass: float, scale: float | None = None, half_mass_radius: float | None = None
    ) -> Self:
        """The same shape in solar masses, parsecs and Myr.

        Its methods then take Astropy quantities too, and give plain numbers in these units.

        Parameters
        ----------
        mass : float
            In solar masses.
        scale, half_mass_radius : float
            One of the two, in parsecs.

        Examples
        --------
        >>> cluster = hpccat.Plummer().in_physical_units(5e4, half_mass_radius=3.0)
        >>> print(f"{cluster.relaxation_time(1e5):.0f} Myr")
        514 Myr
        """
        if (scale is None) == (half_mass_radius is None):
            raise InputError("give either scale or half_mass_radius, in parsecs")
        if scale is None:
            radius = in_unit("half_mass_radius", half_mass_radius, "pc")
            scale = positive("half_mass_radius", radius) / self.sphere.half_mass_radius
        mass = in_unit("mass", mass, "Msun")
        return self._resized(mass, in_unit("scale", scale, "pc"), units.G_PHYSICAL, "physical")

    @property
    def half_mass_radius(self) -> float:
        """The radius that encloses half of the mass."""
        return self.scale * self.sphere.half_mass_radius

    @property
    def virial_radius(self) -> float:
        """G M^2 over twice the size of the potential energy."""
        return self.scale * self.sphere.virial_radius

    @property
    def tidal_radius(self) -> float:
        """Where the density ends; infinite for most models."""
        return self.scale * self.sphere.edge_radius
