"""A cluster's profiles on the sky."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from hpccat import checks, limits
from hpccat.errors import InputError, InputWarning, warn
from hpccat.files import ecsv
from hpccat.files.atomic import PathLike
from hpccat.frozen import Frozen
from hpccat.models import units
from hpccat.models.model import Model
from hpccat.numerics.arrays import TINY, FloatArray, as_floats
from hpccat.numerics.roots import root_between
from hpccat.quantities import in_unit
from hpccat.sky.abel import Projector
from hpccat.sky.selection import select

_RADII = 80  # by default, and they leave out these shares of the chosen mass:
_LEFT_OUT = 1e-4, 2e-3
_SPIKE = 0.9  # from this inner slope of the density on, Sigma has next to no core
_EMPTY = 1e-200  # a surface density that is only the table's floor
_ARCSEC = 206264.806  # in a radian
_AU_PER_YEAR = 4.740470  # in km/s; at 1 kpc it is 1 mas/yr
_SURFACE_DENSITY = units.Dimension(mass=1, length=-2)
_PER_AREA = units.Dimension(length=-2)
_ROTATES = "the dispersions of a rotating cluster are root mean squares, which include its rotation"
_DIRECTIONS = {
    "sigma_los": "along the line of sight",
    "sigma_radial": "of the proper motion away from the centre",
    "sigma_tangential": "of the proper motion around the centre",
}


def _ratio(top: FloatArray, bottom: FloatArray) -> FloatArray:
    """0 where there are no stars."""
    return np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom > _EMPTY)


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
    stars : {"all", "luminous", "remnants", "white-dwarfs", "neutron-stars", "black-holes"}
        Only this kind.
    weight : {"mass", "number"}
        Of the stars in the dispersions, and in the two radii.
    n_stars : float, optional
        As for `Relaxation`.

    Attributes
    ----------
    surface_density, number_density : ndarray
        The mass, and the number of stars, in unit area.
    surface_density_by_kind : dict
        That of the luminous stars and of each kind of remnant, as far as there are any.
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
    ) -> None:
        if not isinstance(cluster, Model):
            raise InputError(f"cluster must be a model, such as hpccat.Plummer(), not {cluster!r}")
        if cluster.rotates:
            warn(_ROTATES, InputWarning)
        self.cluster = cluster
        count = cluster.stars(n_stars, coulomb_log=1.0).n_stars
        for caution in cluster.cautions(n_stars):
            warn(caution, InputWarning)
        populations = cluster.sphere.populations
        fractions = np.array([population.fraction for population in populations])
        mass_range = cluster.plain("mass_range", mass_range, units.MASS)
        makeup = cluster.makeup(count)
        chosen = select(makeup, fractions, component, mass_range, stars)
        self.choice: dict[str, Any] = {
            "component": component,
            "mass_range": None if mass_range is None else list(chosen.mass_range),
            "stars": checks.choice("stars", stars, limits.STARS_SEEN),
            "weight": checks.choice("weight", weight, limits.WEIGHTS),
        }
        # The chosen stars in each component, for each unit of its mass when M = 1.
        relative = np.array([population.star_mass for population in populations])
        numbers = count / relative * chosen.share * _ratio(makeup.summed(makeup.mass), chosen.mass)
        weights = chosen.share if self.choice["weight"] == "mass" else numbers

        projector = Projector(cluster.sphere)
        core, inner, half, outer = self._radii(projector, weights)
        self.core_radius = cluster.scale * core
        self.half_mass_radius = cluster.scale * half
        self.R = cluster.scale * np.geomspace(inner, outer, _RADII) if R is None else self._given(R)

        columns = projector(self.R / cluster.scale)
        density = np.where(columns.density > _EMPTY, columns.density, 0.0)
        speed = cluster.unit(units.SPEED)
        if cluster.units == "physical":
            speed /= units.KM_PER_SECOND
        self.sigma_los, self.sigma_radial, self.sigma_tangential = (
            speed * np.sqrt(_ratio(weights @ pressure, weights @ density))
            for pressure in columns[1:]
        )
        self.surface_density = cluster.unit(_SURFACE_DENSITY) * chosen.share @ density
        self.star_masses = chosen.mass
        self.component_number_density = cluster.unit(_PER_AREA) * numbers[:, None] * density
        self.number_density = self.component_number_density.sum(axis=0)
        self.mean_mass = _ratio(chosen.mass @ self.component_number_density, self.number_density)
        self._chosen = chosen
        self.surface_density_by_kind = {
            kind: cluster.unit(_SURFACE_DENSITY) * share @ density
            for kind, share in chosen.shares_by_kind.items()
        }
        self.slope = self._slope()

    def _given(self, R: ArrayLike) -> FloatArray:
        radii = np.ravel(as_floats("R", self.cluster.plain("R", R, units.LENGTH)))
        if not (len(radii) and np.all(np.isfinite(radii) & (radii >= 0))):
            raise InputError("R must be some finite radii, none of them negative")
        if radii.min() == 0 and self.cluster.sphere.potential.inner_slope > _SPIKE:
            raise InputError("this cluster's cusp is too steep to be projected at R = 0")
        return radii

    def _radii(self, projector: Projector, weights: FloatArray) -> tuple[float, ...]:
        """That of the core; and those that hold next to none, half and nearly all of the stars."""
        x = projector.x
        R = projector.r
        density = weights @ projector(np.r_[0, R]).density
        rings = density[1:] * R**2 * (1 - R / projector.edge)
        enclosed = CubicSpline(x, rings).antiderivative()
        total = enclosed(x[-1])

        def holding(share: float) -> float:
            return root_between(lambda at: enclosed(at) - share * total, x[0], x[-1])

        found = [holding(_LEFT_OUT[0]), holding(0.5), holding(1 - _LEFT_OUT[1])]
        inner, half, outer = projector.radius(np.array(found)).tolist()
        if self.cluster.sphere.potential.inner_slope > _SPIKE:
            return 0.0, inner, half, outer
        profile = CubicSpline(x, density[1:] / density[0])
        beyond = max(int(np.argmax(density[1:] < density[0] / 2)), 1)
        core = root_between(lambda at: 0.5 - profile(at), x[beyond - 1], x[beyond])
        return float(projector.radius(np.array(core))), inner, half, outer

    @property
    def mass_function(self) -> tuple[FloatArray, FloatArray]:
        """The living stars of an initial mass function: their mean mass in each bin, and dN/dm in
        unit area, with the shape (bin, R). Both are empty for other clusters.
        """
        chosen = self._chosen
        bins = chosen.width > 0
        per_mass = chosen.living[bins] / chosen.width[bins]
        return chosen.living_mass[bins], per_mass[:, None] * self.component_number_density[bins]

    def _slope(self) -> FloatArray | None:
        """By least squares in the logarithms, with each bin weighted by its width in ln m."""
        masses, counts = self.mass_function
        if len(masses) < 2:
            return None
        widths = self._chosen.width[self._chosen.width > 0] / masses
        return -np.polyfit(np.log(masses), np.log(counts + TINY), 1, w=np.sqrt(widths))[0]

    def __repr__(self) -> str:
        return f"<Projection of {type(self.cluster).__name__}, at {len(self.R)} radii>"

    def _unit(self, dimension: units.Dimension) -> str:
        """As Astropy reads it; none unless the units are physical."""
        if self.cluster.units != "physical":
            return ""
        label = units.label(dimension, "physical").replace("Msun", "solMass").replace("^", "")
        return "km / s" if dimension == units.SPEED else label

    def _columns(self) -> list[ecsv.Column]:
        about = [
            ("R", units.LENGTH, "projected radius"),
            ("surface_density", _SURFACE_DENSITY, "mass in unit area"),
            ("number_density", _PER_AREA, "stars in unit area"),
            *((name, units.SPEED, f"dispersion {where}") for name, where in _DIRECTIONS.items()),
            ("mean_mass", units.MASS, "mean mass of a star"),
        ]
        columns = [
            ecsv.Column(name, getattr(self, name), self._unit(dimension), meaning)
            for name, dimension, meaning in about
        ]
        if self.slope is not None:
            columns.append(ecsv.Column("slope", self.slope, "", "alpha in dN/dm ~ m^-alpha"))
        for index in np.flatnonzero(self.star_masses) if len(self.star_masses) > 1 else ():
            meaning = f"stars of component {index}, of mean mass {self.star_masses[index]:.4g}"
            values = self.component_number_density[index]
            name = f"number_density_{index}"
            columns.append(ecsv.Column(name, values, self._unit(_PER_AREA), meaning))
        return columns

    def _angles(self, distance_kpc: float) -> list[ecsv.Column]:
        if self.cluster.units != "physical":
            raise InputError("distance_kpc needs a cluster in physical units")
        distance = checks.positive("distance_kpc", in_unit("distance_kpc", distance_kpc, "kpc"))
        angle = _ARCSEC * self.R / (1e3 * distance)
        columns = [ecsv.Column("R_angle", angle, "arcsec", f"projected radius at {distance:g} kpc")]
        for name in ("sigma_radial", "sigma_tangential"):
            motion = getattr(self, name) / (_AU_PER_YEAR * distance)
            meaning = f"dispersion {_DIRECTIONS[name]}"
            columns.append(ecsv.Column(f"{name}_angle", motion, "mas / yr", meaning))
        return columns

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
        columns = self._columns() + ([] if distance_kpc is None else self._angles(distance_kpc))
        facts: dict[str, Any] = {
            "core_radius": self.core_radius,
            "half_mass_radius": self.half_mass_radius,
            **self.choice,
            "cluster": self.cluster.parameters,
        }
        ecsv.write(Path(path), columns, facts, overwrite)
