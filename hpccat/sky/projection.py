"""A cluster's profiles on the sky."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpccat import checks, limits
from hpccat.errors import InputError, InputWarning, warn
from hpccat.files import ecsv
from hpccat.files.atomic import PathLike
from hpccat.frozen import Frozen
from hpccat.models import units
from hpccat.models.content.mass_groups import LIVING, MassGroups
from hpccat.models.model import Model
from hpccat.numerics.arrays import TINY, FloatArray, as_floats
from hpccat.sky import by_mass, table
from hpccat.sky.abel import Columns
from hpccat.sky.selection import Selection, StarChoice
from hpccat.sky.view import Amount, View
from hpccat.stellar import hurley, light, remnant_table

_RADII = 80  # by default, and they leave out these shares of the chosen mass:
_LEFT_OUT = 1e-4, 2e-3
_SPIKE = 0.9  # from this inner slope of the density on, Sigma has next to no core
_EMPTY = 1e-200  # a surface density that is only the table's floor
_ROTATES = "the dispersions of a rotating cluster are root mean squares, which include its rotation"
_UNMARKED = (
    "the kinds of these components are not stated, so any white dwarfs and neutron stars count as "
    "luminous, and only the heaviest components as black holes: set star_kinds"
)


def _ratio(top: FloatArray, bottom: FloatArray) -> FloatArray:
    """Divide, giving 0 where there are no stars."""
    return np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom > _EMPTY)


def _metallicity(cluster: Model, metallicity: float | None, feh: float | None) -> float | None:
    """The Z of the stars' light: the user's, or else that of the cluster's own evolution."""
    if feh is not None and metallicity is not None:
        raise InputError("give either metallicity or feh, not both")
    if feh is not None:
        return limits.metallicity_of_iron(feh)
    if metallicity is not None:
        return limits.metallicity(metallicity)
    own: float | None = cluster.content.population.settings.get("metallicity")
    return own


def _has_spike(cluster: Model) -> bool:
    """Whether the surface density or the dispersion may be infinite at the centre."""
    return cluster.sphere.potential.inner_slope > _SPIKE or bool(cluster.central_mass)


class Projection(Frozen):
    """The profiles of a cluster, or of some of its stars, against the projected radius `R`.

    They are in the cluster's units, but that in physical units speeds are in km/s. Where there are
    no stars, the dispersions and the mean mass are 0.

    Parameters
    ----------
    cluster : Model
        Any model, such as one of an evolution's snapshots.
    R : array_like, optional
        By default 80 radii, which span the chosen stars.
    component : int, optional
        Only this one, counted from 0.
    mass_range : (float, float), optional
        Only the stars and remnants of these present masses.
    stars : str
        Only this kind: "all", "luminous", "turn-off", "remnants", "white-dwarfs", "neutron-stars"
        or "black-holes".
    weight : {"mass", "number", "light"}
        Of the stars in the dispersions, and in the radii.
    n_stars : float, optional
        As for `Relaxation`.
    metallicity, feh : float, optional
        Z or [Fe/H], for the light of the stars. A snapshot knows its own.

    Attributes
    ----------
    surface_density, number_density : ndarray
        The mass, and the number of stars, in unit area.
    surface_density_by_kind : dict
        That of the luminous stars and of each kind of remnant, as far as there are any.
    numbers_by_kind, masses_by_kind : dict
        The number and the mass of the chosen stars of each kind, over the whole sky.
    surface_brightness, mass_to_light : ndarray or None
        In the V band, in Lsun / pc^2 and in Msun / Lsun. They need a metallicity.
    luminosity, half_light_radius, age : float or None
        The V-band light of the chosen stars, the circle that holds half of it, and the age in Myr.
    sigma_los, sigma_radial, sigma_tangential : ndarray
        The dispersions along the line of sight, and of the two proper motions.
    mean_mass : ndarray
        Of a star.
    star_masses, component_number_density : ndarray
        The mass function: for each component, its chosen stars' mean mass and number in unit area.
    slope : ndarray or None
        alpha in dN/dm ~ m^(-alpha), of the living stars in the bins of an initial mass function.
    core_radius, half_mass_radius : float
        Where the surface density is half of the centre's, and the circle that holds half the stars.

    Examples
    --------
    >>> sky = hpccat.Projection(hpccat.Plummer(), R=[0, 1])
    >>> print(f"{sky.half_mass_radius:.4f}", (sky.surface_density * np.pi).round(4))
    1.0000 [1.   0.25]
    """

    kind = "sky"
    complete = True

    def __init__(
        self,
        cluster: Model,
        R: ArrayLike | None = None,
        *,
        component: int | None = None,
        mass_range: ArrayLike | None = None,
        stars: str = "all",
        weight: str = "mass",
        n_stars: float | str | None = None,
        metallicity: float | None = None,
        feh: float | None = None,
    ) -> None:
        if not isinstance(cluster, Model):
            raise InputError(f"cluster must be a model, such as hpccat.Plummer(), not {cluster!r}")
        if cluster.rotates:
            warn(_ROTATES, InputWarning)
        self.cluster = cluster
        count = cluster.stars(n_stars, coulomb_log=1.0).n_stars
        for caution in cluster.input_warnings(n_stars):
            warn(caution, InputWarning)
        stars = checks.choice("stars", stars, limits.STARS_SEEN)
        weight = checks.choice("weight", weight, limits.WEIGHTS)
        self.metallicity = _metallicity(cluster, metallicity, feh)
        if (stars != "all" or self.metallicity) and not cluster.knows_kinds:
            warn(_UNMARKED, InputWarning)
        mass_range = cluster.to_value("mass_range", mass_range, units.MASS)
        self._choice = StarChoice(component, mass_range, stars)
        self._count = count
        self._view = view = View(
            cluster.sphere, self._selection(cluster.mass_groups(count).present())
        )
        view.chosen.warn_if_few()
        self.choice: dict[str, Any] = {
            "component": component,
            "mass_range": None if mass_range is None else list(view.chosen.mass_range),
            "stars": stars,
            "weight": weight,
        }
        self._chosen_amounts = amounts = self._amounts()
        if weight not in amounts:
            raise InputError('weight = "light" needs a metallicity or feh, and some living stars')
        self._radii = view.radii(amounts[weight])
        is_spike = _has_spike(cluster)
        self.core_radius = 0.0 if is_spike else cluster.scale * self._radii.core()
        self.half_mass_radius = self.radius_holding(1 / 2)
        ends = self.radius_holding(_LEFT_OUT[0]), self.radius_holding(1 - _LEFT_OUT[1])
        self.R = np.geomspace(*ends, _RADII) if R is None else self._given(R)

        columns = view.projector(self.R / cluster.scale)
        self._set_dispersions(amounts[weight], columns)
        self._set_densities(amounts["number"], amounts["mass"], columns)
        self._set_light(amounts.get("light"), columns)
        self._set_mass_function(amounts["number"], columns)

    def _selection(self, groups: MassGroups) -> Selection:
        """The chosen stars. Only the ratios of the masses count for their numbers."""
        fractions = np.array([own.fraction for own in self.cluster.sphere.populations])
        numbers = groups.numbers(fractions)
        return Selection(groups, numbers * self._count / numbers.sum(), self._choice)

    def _amounts(self) -> dict[str, Amount]:
        """The number and the mass of the stars, and their light if it is known."""
        view = self._view
        chosen = view.chosen
        is_whole = self._choice.stars == "all" and self._choice.mass_range is None
        shape = view.own_shape if is_whole else view.shape_by(chosen, chosen.numbers)
        mass_unit = self.cluster.mass / (chosen.numbers @ chosen.groups.mass)
        amounts = {
            "number": Amount(chosen, chosen.numbers, shape),
            "mass": Amount(chosen, mass_unit * chosen.numbers * chosen.mass, shape),
        }
        self.age = self.cluster.content.population.age
        if self.metallicity is None or LIVING not in chosen.kinds.values():
            return amounts
        if self.cluster.units != "physical":
            raise InputError('the light of the stars needs a cluster with units = "physical"')
        lifetimes = partial(hurley.lifetime, metallicity=self.metallicity)
        shining = self._selection(chosen.groups.sliced())
        self.age = remnant_table.age_of(shining.groups, self.age, lifetimes)
        remnant_table.check_age(shining.groups, self.age, lifetimes)
        each = light.luminosities(shining.groups, shining.numbers, self.age, self.metallicity)
        return amounts | {"light": Amount(shining, each, view.shape_by(shining, each))}

    def _surface_densities(
        self, amount: Amount, columns: Columns, kind: int | None = None
    ) -> FloatArray:
        """An amount in unit area, with the shape (component, R)."""
        densities = self._view.by_component(amount, columns, kind)[0]
        return np.where(columns.density > _EMPTY, densities, 0.0) / self.cluster.scale**2

    def _set_dispersions(self, weight: Amount, columns: Columns) -> None:
        speed = self.cluster.unit(units.SPEED)
        if self.cluster.units == "physical":
            speed /= units.KM_PER_SECOND
        density, *pressures = self._view.by_component(weight, columns).sum(axis=1)
        has_stars = np.any(columns.density > _EMPTY, axis=0)
        self.sigma_los, self.sigma_radial, self.sigma_tangential = (
            speed * np.sqrt(_ratio(pressure, has_stars * density)) for pressure in pressures
        )

    def _set_densities(self, number: Amount, mass: Amount, columns: Columns) -> None:
        chosen = self._view.chosen
        self.surface_density = self._surface_densities(mass, columns).sum(axis=0)
        self.component_number_density = self._surface_densities(number, columns)
        self.number_density = self.component_number_density.sum(axis=0)
        totals = chosen.summed(number.values * chosen.mass), chosen.summed(number.values)
        self.star_masses = _ratio(*totals)
        stated_mass = number._replace(values=number.values * chosen.mass)
        stated_density = self._surface_densities(stated_mass, columns).sum(axis=0)
        self.mean_mass = _ratio(stated_density, self.number_density)
        self.surface_density_by_kind = {}
        self.numbers_by_kind = {}
        self.masses_by_kind = {}
        for name, kind in chosen.kinds.items():
            densities = self._surface_densities(mass, columns, kind)
            self.surface_density_by_kind[name] = densities.sum(axis=0)
            self.numbers_by_kind[name] = float(chosen.summed(number.values, kind).sum())
            self.masses_by_kind[name] = float(chosen.summed(mass.values, kind).sum())

    def _set_light(self, amount: Amount | None, columns: Columns) -> None:
        self.surface_brightness = self.mass_to_light = None
        self.luminosity = self.half_light_radius = None
        if amount is None:
            return
        self.surface_brightness = self._surface_densities(amount, columns).sum(axis=0)
        self.mass_to_light = _ratio(self.surface_density, self.surface_brightness)
        self.luminosity = float(amount.chosen.summed(amount.values).sum())
        self.half_light_radius = self.cluster.scale * self._view.radii(amount).enclosing(1 / 2)

    def _set_mass_function(self, number: Amount, columns: Columns) -> None:
        """Compute the mass function and its slope.

        The slope is by least squares in the logarithms, with each bin weighted by its width.
        """
        chosen = self._view.chosen
        whole = chosen.mass_function
        bins = whole.width > 0
        densities = self._surface_densities(number, columns, LIVING)[bins]
        shapes = densities / chosen.summed(number.values, LIVING)[bins, None]
        masses = whole.mean_mass[bins]
        per_mass = (whole.number[bins] / whole.width[bins])[:, None] * shapes
        self._mass_function = masses, per_mass
        self.slope = None
        if len(masses) > 1:
            weights = np.sqrt(whole.width[bins] / masses)
            self.slope = -np.polyfit(np.log(masses), np.log(per_mass + TINY), 1, w=weights)[0]

    def _given(self, R: ArrayLike) -> FloatArray:
        radii = np.ravel(as_floats("R", self.cluster.to_value("R", R, units.LENGTH)))
        if not (len(radii) and np.all(np.isfinite(radii) & (radii >= 0))):
            raise InputError("R must be some finite radii, none of them negative")
        if radii.min() == 0 and _has_spike(self.cluster):
            raise InputError("this cluster's cusp is too steep to be projected at R = 0")
        return radii

    def radius_holding(self, share: float) -> float:
        """The radius of the circle that holds a share of the chosen stars, by their `weight`.

        Parameters
        ----------
        share : float
            Between 0 and 1.

        Examples
        --------
        >>> print(f"{hpccat.Projection(hpccat.Plummer()).radius_holding(0.1):.4f}")
        0.3333
        """
        return self.cluster.scale * self._radii.enclosing(checks.number("share", share, 0, 1))

    @property
    def mass_function(self) -> tuple[FloatArray, FloatArray]:
        """The living stars of an initial mass function: their mean mass in each bin, and dN/dm in
        unit area, with the shape (bin, R). Both are empty for other clusters.
        """
        return self._mass_function

    def profiles_by_mass(self) -> by_mass.ProfilesByMass:
        """Tabulate the profiles against the stars' mass. This needs `stars = "luminous"`.

        :meta private:
        """
        amounts = self._chosen_amounts
        speed = self.cluster.unit(units.SPEED) / units.KM_PER_SECOND
        return by_mass.tabulate(
            self._view, amounts["number"], amounts.get("light"), self.cluster.scale, speed
        )

    def __repr__(self) -> str:
        return f"<Projection of {type(self.cluster).__name__}, at {len(self.R)} radii>"

    def write(
        self, path: PathLike, overwrite: bool = False, distance_kpc: float | None = None
    ) -> None:
        """Save the profiles as an ECSV table, which Astropy and TOPCAT read with their units.

        Parameters
        ----------
        path : path-like
            The file.
        overwrite : bool
            Whether to replace one that exists.
        distance_kpc : float, optional
            With it, the radius and the proper motions are also given as angles.

        Examples
        --------
        >>> hpccat.Projection(hpccat.King(W0=5)).write("king.ecsv")
        >>> Path("king.ecsv").read_text().splitlines()[0]
        '# %ECSV 1.0'
        """
        ecsv.write(Path(path), table.columns(self, distance_kpc), table.header(self), overwrite)
