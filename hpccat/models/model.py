"""The public face of every cluster model: its settings, its stars and its profiles."""

import copy
import os
import pickle
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hpccat import limits
from hpccat.errors import InputError, InputWarning, warn
from hpccat.files.toml_text import write_toml
from hpccat.models import star_kinds, stars, units
from hpccat.models.imf import IMF
from hpccat.models.makeup import Makeup, StellarPopulation
from hpccat.models.orbiting import NOT_ORBITS, Orbiting
from hpccat.models.sphere import Population, Profile, Sphere
from hpccat.models.stars import Stars
from hpccat.numerics.arrays import TINY, FloatArray, IntArray, flatten, shaped, warn_marked

_SPITZER = 0.138  # the coefficient of the half-mass relaxation time
_FARTHEST = 1e100  # in scale radii: stands for infinity
_NEAREST = 1e-20  # stands for the centre, where the moments of a cusp are infinite
_ROUNDING = 1e-13  # an energy may lie so far below the centre's


class Model(Orbiting):
    """A spherical cluster: the base class of `Plummer`, `King` and all the others.

    Energies and angular momenta are per unit of mass, and the potential is zero at infinity.
    Arguments are in the units of `mass`, `scale` and `G`, and they broadcast. An impossible entry
    gives NaN and an `OrbitWarning`. A model is immutable.

    Parameters
    ----------
    sphere : Sphere
        The shape, with G = M = b = 1. A subclass builds it.
    parameters : dict
        The settings of a job file that rebuild that shape.
    mass, scale, G : float
        The total mass, the scale radius b and the constant of gravity.
    units : {"model", "henon", "physical"}
        The name of their system of units.

    Examples
    --------
    >>> isinstance(hpccat.King(W0=5), hpccat.Model)
    True
    """

    _stars: Stars | None = None  # those of the evolution that this model comes from
    _mean_star_mass: float | None = None  # of components that state their stars' masses
    _counts_its_stars = False  # whether, in physical units, those give the default N
    _imf: IMF | None = None
    _evolved_from_imf = False
    _makeup: Makeup | None = None
    _kinds: IntArray | None = None  # of the stars of each component, if the user has stated them
    _population = StellarPopulation()

    def __init__(
        self,
        sphere: Sphere,
        parameters: dict[str, Any],
        mass: float,
        scale: float,
        G: float,
        units: str = "model",
    ) -> None:
        super().__init__(sphere, mass, scale, G, units)
        self._parameters = parameters

    def __getstate__(self) -> dict[str, Any]:
        """A sphere holds closures, and maybe a user's lambdas. numba's cloudpickle stores those."""
        from numba import cloudpickle

        return self.__dict__ | {"sphere": cloudpickle.dumps(self.sphere)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, sphere=pickle.loads(state["sphere"]))

    @property
    def parameters(self) -> dict[str, Any]:
        """The settings of a job file that rebuild this model."""
        sizes = {"mass": self.mass, "scale": self.scale, "G": self.G}
        implied = {"model": [], "henon": list(sizes), "physical": ["G"]}[self.units]
        stated = {key: value for key, value in sizes.items() if key not in implied}
        return copy.deepcopy(self._parameters) | {"units": self.units} | stated

    def __repr__(self) -> str:
        hidden = ("model", "table_text")
        shown = [f"{key}={value!r}" for key, value in self.parameters.items() if key not in hidden]
        return f"{type(self).__name__}({', '.join(shown)})"

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write a job file, which `hpccat.load_model` and the command line read.

        Parameters
        ----------
        path : path-like
            The TOML file.
        overwrite : bool
            Whether to replace one that exists.

        Examples
        --------
        >>> hpccat.Plummer(q=-6).save("tangential.toml")
        >>> hpccat.load_model("tangential.toml").q
        -6.0
        """
        if "model" not in self._parameters:
            raise InputError(
                "this model is Python code: keep it in a file, and use load_model('file.py:name')"
            )
        write_toml(path, self.parameters, overwrite)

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

    @property
    def coulomb_factor(self) -> float:
        """The default Lambda / N.

        :meta private:
        """
        return stars.IMF_COULOMB_FACTOR if self.has_spectrum else stars.COULOMB_FACTOR

    def stars(
        self,
        n_stars: float | str | None = None,
        coulomb_log: float | None = None,
        factor: float | None = None,
        default_factor: float | None = None,
    ) -> Stars:
        """N and ln(Lambda) for these settings; without them, the model's own or the defaults.

        `default_factor` stands in place of the model's default Lambda / N.

        :meta private:
        """
        if n_stars is None and self._counts_its_stars and self.units == "physical":
            n_stars = stars.FROM_MASSES
        if factor is None:
            factor = default_factor or self.coulomb_factor
        elif coulomb_log is not None:
            raise InputError("give either coulomb_log or coulomb_factor, not both")
        else:
            factor = limits.COULOMB_FACTOR.check(factor)
            n_stars = n_stars or self.n_stars  # so that an evolution's logarithm gives way
        return stars.resolve(n_stars, coulomb_log, self._stars, self._counted, factor)

    @property
    def rotates(self) -> bool:
        """Whether it is a `Rotating` model."""
        return False

    @property
    def imf(self) -> IMF | None:
        """The mass function, if `with_imf` has given it one."""
        return self._imf

    @property
    def has_spectrum(self) -> bool:
        """Whether its stars are those of a mass function, or have evolved from one.

        :meta private:
        """
        return self._imf is not None or self._evolved_from_imf

    def with_imf(self, imf: IMF | str) -> Self:
        """The same cluster with a component for each bin of a mass function, unsegregated.

        In physical units its N is then that of its mass. ln(Lambda) defaults to ln(0.02 N).

        Parameters
        ----------
        imf : IMF or str
            Or the name of one.

        Examples
        --------
        >>> cluster = hpccat.King(W0=5).in_physical_units(1e5, half_mass_radius=2)
        >>> print(f"{hpccat.Relaxation(cluster.with_imf('kroupa')).n_stars:.3g}")
        1.71e+05
        """
        if len(self.sphere.populations) > 1 or self._imf:
            raise InputError("an imf needs a model whose stars have one mass, and this has several")
        return self.binned(imf if isinstance(imf, IMF) else IMF(imf))

    def binned(self, imf: IMF, makeup: Makeup | None = None) -> Self:
        """`with_imf`, in place of any mass function that it has.

        A `makeup` has that IMF's slices in other components than its bins.

        :meta private:
        """
        df = self.sphere.populations[0].df
        shares, star_masses = imf.components(makeup)
        pairs = zip(shares.tolist(), star_masses / imf.mean_mass, strict=True)
        populations = tuple(Population(df, share, float(mass)) for share, mass in pairs)
        return self._with(
            sphere=self.sphere.holding(populations),
            _parameters=self._parameters | imf.parameters,
            _imf=imf,
            _makeup=makeup or imf.makeup(),
            _kinds=None,
            _mean_star_mass=imf.mean_mass,
            _counts_its_stars=True,
            _stars=None,
        )

    def makeup(self, n_stars: float) -> Makeup:
        """With the masses that its stars were given, or else those of so many stars.

        :meta private:
        """
        relative = np.array([population.star_mass for population in self.sphere.populations])
        mean = self._mean_star_mass or self.mass / n_stars
        makeup = self._makeup or Makeup.plain(relative, mean, self.units == "physical")
        return makeup if self._kinds is None else makeup._replace(kind=self._kinds)

    @property
    def knows_kinds(self) -> bool:
        """Whether it is known which of its components are remnants.

        :meta private:
        """
        if self._kinds is not None or len(self.sphere.populations) == 1:
            return True
        return self._makeup is not None and not self.population.guesses_kinds

    @property
    def population(self) -> StellarPopulation:
        """The age of its stars, and the stellar evolution that led to them.

        :meta private:
        """
        return self._population

    def with_stars(
        self, kinds: Sequence[str] | str | None = None, age: float | None = None
    ) -> Self:
        """The same cluster with its components marked as living stars or remnants, or with an age.

        Parameters
        ----------
        kinds : sequence of str, optional
            One for each component: "luminous", "white-dwarfs", "neutron-stars" or "black-holes";
            or GCfit's "MS", "WD", "NS" and "BH".
        age : float, optional
            The age of the stars in Myr. By default a cluster with remnants is as old as its
            heaviest living stars can be, and any other is newborn.

        Examples
        --------
        >>> cluster = hpccat.MultiMassIsothermal(5, 1, [0.4, 1.2], [9, 1]).with_stars(["MS", "NS"])
        >>> list(hpccat.Projection(cluster).surface_density_by_kind)
        ['luminous', 'neutron-stars']
        """
        model = self
        if kinds is not None:
            if self._makeup and len(self._makeup.kind) > len(self.sphere.populations):
                raise InputError("star_kinds is for components: these stars' kinds are known")
            codes = star_kinds.read(kinds, len(self.sphere.populations))
            model = self._with(
                _kinds=codes,
                _parameters=self._parameters | {"star_kinds": " ".join(star_kinds.names(codes))},
            )
        if age is not None:
            if self.units != "physical":
                raise InputError('an age in Myr needs a cluster with units = "physical"')
            age = limits.AGE.check(self.plain("age", age, units.TIME))
            model = model._with(
                _population=self.population._replace(age=age),
                _parameters=model._parameters | {"age": age},
            )
        return model

    def cautions(self, n_stars: float | str | None) -> list[str]:
        """What a user should be told who makes this cluster with this setting of `n_stars`.

        :meta private:
        """
        if self.units != "physical":
            return []
        count = self.stars(n_stars, coulomb_log=1.0).n_stars
        is_default = n_stars is None and not (self._stars or self._counts_its_stars)
        if found := stars.mismatch(self.mass, count, self._counted):
            return found
        if self.has_spectrum:  # the user has chosen the range of its masses
            return []
        return stars.unlike_stars(self.mass, count, is_default, has_components=bool(self._counted))

    def relaxation_time(
        self, n_stars: float | str | None = None, coulomb_log: float | None = None
    ) -> float:
        """The half-mass relaxation time, 0.138 N r_h^(3/2) / (sqrt(G M) ln Lambda) (Spitzer 1987).

        Parameters
        ----------
        n_stars, coulomb_log : float, optional
            As for `Relaxation`.

        Examples
        --------
        >>> print(f"{hpccat.Plummer().relaxation_time(1e5):.0f}")
        2210
        """
        for caution in self.cautions(n_stars):
            warn(caution, InputWarning)
        return self.relaxation_time_of(self.stars(n_stars, coulomb_log))

    def relaxation_time_of(self, own: Stars) -> float:
        """`relaxation_time` for settings that are already resolved.

        :meta private:
        """
        crossing = self.sphere.half_mass_radius**1.5 * self.unit(units.TIME)
        return _SPITZER * own.n_stars * crossing / own.coulomb_log

    def facts(
        self, n_stars: float | None = None, coulomb_log: float | None = None
    ) -> dict[str, float]:
        """The sizes that a result file records about its cluster.

        :meta private:
        """
        return {
            "mass": self.mass,
            "scale": self.scale,
            "G": self.G,
            "half_mass_radius": self.half_mass_radius,
            "virial_radius": self.virial_radius,
            "relaxation_time": self.relaxation_time_of(self.stars(n_stars, coulomb_log)),
        }

    def _profile(self, function: Profile, r: ArrayLike, dimension: units.Dimension) -> FloatArray:
        shape, (radius,) = flatten(self.plain("r", r, units.LENGTH))
        bad = ~(radius >= 0)
        warn_marked(bad, "radii are negative or NaN")
        with np.errstate(divide="ignore", over="ignore"):
            values = function(np.minimum(np.where(bad, 1.0, radius / self.scale), _FARTHEST))
        return shaped(np.where(bad, np.nan, self.unit(dimension) * values), shape)

    def potential(self, r: ArrayLike) -> FloatArray:
        """The potential, in length^2 / time^2.

        Parameters
        ----------
        r : array_like
            Radii.

        Examples
        --------
        >>> print(hpccat.Plummer().potential(0.75))
        -0.8
        """
        return self._profile(self.sphere.phi or self.sphere.potential, r, units.ENERGY)

    def density(self, r: ArrayLike) -> FloatArray:
        """The density, in mass / length^3.

        Parameters
        ----------
        r : array_like
            Radii.

        Examples
        --------
        >>> print(f"{hpccat.Plummer().density(0.0):.4f}")  # 3 / (4 pi)
        0.2387
        """
        return self._profile(self.sphere.density, r, units.DENSITY)

    def enclosed_mass(self, r: ArrayLike) -> FloatArray:
        """The mass within each radius.

        Parameters
        ----------
        r : array_like
            Radii.

        Examples
        --------
        >>> print(hpccat.Hernquist().enclosed_mass(1.0))
        0.25
        """
        return self._profile(self.sphere.enclosed_mass, r, units.MASS)

    def _beta_from_moments(self, r: FloatArray) -> FloatArray:
        if self.sphere.isotropic:
            return np.zeros_like(r)
        moments = self.sphere.moments(np.maximum(r, _NEAREST))
        ratio = moments.vt2 / np.maximum(2 * moments.vr2, TINY)
        return np.where(moments.vr2 > 0, 1 - ratio, 0.0)

    def beta(self, r: ArrayLike) -> FloatArray:
        """The anisotropy 1 - <vt^2> / (2 <vr^2>). It is 0 where there are no stars.

        Parameters
        ----------
        r : array_like
            Radii.

        Examples
        --------
        >>> print(hpccat.Plummer(q=-6).beta(1.0))
        -1.5
        """
        return self._profile(self.sphere.beta or self._beta_from_moments, r, units.NONE)

    def df(self, E: ArrayLike, L: ArrayLike) -> FloatArray:
        """The distribution function f: the mass per unit volume of phase space.

        Parameters
        ----------
        E, L : array_like
            The energy and the angular momentum, per unit of mass. f is 0 for unbound stars.

        Examples
        --------
        >>> print(f"{hpccat.Plummer().df(-1.0, 0.0):.4f}")  # 24 sqrt(2) / (7 pi^3)
        0.1564
        """
        shape, (E, L) = self.flat_energies(E, L)
        E = E / self.unit(units.ENERGY)
        L = L / self.unit(units.ACTION)
        centre = self.sphere.potential.centre
        bad = ~((centre * (1 + _ROUNDING) <= E) & (L >= 0) & np.isfinite(L))
        warn_marked(bad, NOT_ORBITS)
        E = np.where(bad, 0.0, np.minimum(E, 0))
        L = np.where(bad, 1.0, L)
        f = self.sphere.df(self.sphere.edge_energy - E, np.maximum(E - centre, 0), L**2)
        return shaped(np.where(bad, np.nan, f * self.unit(units.DF)), shape)
