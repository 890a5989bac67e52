"""The public interface to a cluster's relaxation: each step from the local deflections to dF/dt."""

import math
from functools import partial
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from hpccat import limits
from hpccat.checks import choice, whole
from hpccat.errors import InputError, InputWarning, warn
from hpccat.kinetics import inclined, torques, totals
from hpccat.kinetics.accuracy import ErrorEstimate
from hpccat.kinetics.background import Background, Method
from hpccat.kinetics.divergence import Terms, combine, divergence
from hpccat.kinetics.engine import Engine
from hpccat.kinetics.named import (
    ActionCoefficients,
    Flux,
    InclinedCoefficients,
    InclinedFlux,
)
from hpccat.kinetics.resonating import Resonating, Settings, stars_for
from hpccat.models import units
from hpccat.models.model import Model
from hpccat.models.orbiting import NOT_ORBITS
from hpccat.numerics.arrays import FloatArray, flatten, shaped, warn_marked
from hpccat.scattering.theory import Form, theory_named

LOSES_LZ = (
    "tep2022 leaves out the drag across a star's velocity, and so does not conserve Lz; "
    'it is for reproducing published maps, and theory = "full-tensor" is for physics'
)


class Relaxation(Resonating):
    """Two-body relaxation in a cluster, at one moment.

    Arguments broadcast, and results are in the cluster's units. An impossible entry gives NaN and
    an `OrbitWarning`. The object is immutable, and builds its tables when it first needs them.

    Parameters
    ----------
    cluster : Model
        Such as ``hpccat.Plummer(q=-6)``.
    n_stars : float or "from-masses", optional
        The number of stars: by default 1e5, or that of the evolution that made the model.
    theory : {"tep2022", "full-tensor", "pseudo-isotropic", "resonant"}
        The paper's theory, the same without its approximation, Cohn's, or the inhomogeneous
        Landau equation. The default is the first, but for a `Rotating` cluster the second.
    method : {"multipole", "direct"}
        Tables, or the paper's much slower sums.
    mass_ratio : float
        The test star's mass over that of the stars whose distribution function it follows.
    coulomb_log : float, optional
        ln(Lambda): by default ln(0.11 N). The resonant theory takes none.
    tolerance : float
        The relative error that `multipole` aims at in the coefficients.
    n_k, n_avg : int
        The nodes of `direct` along each axis of velocity, and along the orbit.
    component : int, optional
        One component of a `MultiMass`, from 0. Without it, F, the flux and dF/dt are sums over
        all, and drifts are means over the mass.
    l_max : int, optional
        For the resonant theory: the last harmonic, by default 6. Smaller scales are local.
    dipole : {"recoil", "bare", "none"}, optional
        Its l = 1: in a cluster that gives way (the default), in a fixed one, or left out.
    resolution : float, optional
        A factor for all its sizes. At the default of 1, its flux is good to about 1 %.

    Examples
    --------
    >>> hpccat.Relaxation(hpccat.Plummer(), n_stars=1e4)  # doctest: +ELLIPSIS
    Relaxation(Plummer(q=0.0, ...), n_stars=10000.0, theory='tep2022', method='multipole', ...)
    """

    l_max: int | None
    dipole: str | None
    resolution: float | None

    def __init__(
        self,
        cluster: Model,
        n_stars: float | str | None = None,
        theory: str | None = None,
        method: str = limits.MULTIPOLE,
        mass_ratio: float = limits.MASS_RATIO.default,
        coulomb_log: float | None = None,
        *,
        tolerance: float = limits.TOLERANCE.default,
        n_k: int = limits.N_K.default,
        n_avg: int = limits.N_AVG.default,
        component: int | None = None,
        l_max: int | None = None,
        dipole: str | None = None,
        resolution: float | None = None,
    ) -> None:
        if not isinstance(cluster, Model):
            raise InputError(f"cluster must be a model, such as hpccat.Plummer(), not {cluster!r}")
        default = limits.ROTATING_THEORY if cluster.rotates else limits.MAP_THEORY
        self.theory, physics = theory_named(default if theory is None else theory)
        if cluster.rotates and not physics.rotates:
            raise InputError(f"the theory {self.theory!r} knows no rotation: use {default!r}")
        resonant = Settings.given(physics.resonates, l_max, dipole, resolution)
        vars(self).update(resonant._asdict() if resonant else dict.fromkeys(Settings._fields))
        stars = stars_for if resonant else Model.stars
        self.n_stars, self.coulomb_log = stars(cluster, n_stars, coulomb_log)
        self.method = choice("method", method, limits.METHODS)
        self.mass_ratio = limits.MASS_RATIO.check(mass_ratio)
        self.tolerance = limits.TOLERANCE.check(tolerance)
        self.n_k = limits.N_K.check(n_k)
        self.n_avg = limits.N_AVG.check(n_avg)
        self._component = component

        followed = slice(None)
        if component is not None:
            index = whole("component", component, 0, len(cluster.sphere.populations) - 1)
            followed = slice(index, index + 1)
        self._about_stars = cluster.cautions(n_stars)
        populations = cluster.sphere.populations[followed]
        numerics = Method(self.method, self.tolerance, self.n_k, self.n_avg)
        background = Background(cluster.sphere.lumped, physics.form, numerics)
        make = resonant.engine_maker(cluster, self.coulomb_log) if resonant else Engine
        engines = [
            make(background, own, self.mass_ratio * own.star_mass, physics) for own in populations
        ]
        super().__init__(cluster, engines, 4 * math.pi * self.coulomb_log / self.n_stars, followed)
        for caution in self.cautions():
            warn(caution, InputWarning)

    def cautions(self) -> list[str]:
        """:meta private:"""
        loses_Lz = self.cluster.rotates and self._engines[0].theory.form is Form.AXIAL
        return self._about_stars + [LOSES_LZ] * loses_Lz + self._too_few_stars()

    def _settings(self) -> dict[str, Any]:
        names = ["n_stars", "theory", "method", "mass_ratio", "coulomb_log"]
        names += ["tolerance", "n_k", "n_avg"]
        names += Settings._fields if self.resonates else []
        return {name: getattr(self, name) for name in names} | {"component": self._component}

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self._settings().items())
        return f"{type(self).__name__}({self.cluster!r}, {settings})"

    def __reduce__(self) -> tuple[Any, ...]:
        """The settings are pickled, and the tables are built anew."""
        return partial(type(self), **self._settings()), (self.cluster,)

    def _terms(
        self, Jr: ArrayLike, L: ArrayLike, friction: bool = True
    ) -> tuple[tuple[int, ...], Terms]:
        shape, (Jr, L) = self.cluster.flat_actions(Jr, L)
        terms = combine(self.component_terms(Jr, L, friction), self.shares)
        impossible = np.isnan(terms.E)
        warn_marked(impossible, NOT_ORBITS)
        if friction:
            singular = np.isnan(terms.F) & ~impossible
            warn_marked(singular, "orbits are radial, where this f is singular")
        return shape, terms

    def _inclined(
        self, Jr: ArrayLike, L: ArrayLike, cosI: ArrayLike, friction: bool = True
    ) -> tuple[tuple[int, ...], Any]:
        actions = (self.cluster.plain(*pair, units.ACTION) for pair in (("Jr", Jr), ("L", L)))
        shape, (Jr, L, mu) = flatten(*actions, cosI)
        terms = self.spinning.terms(Jr, L, mu, friction)
        warn_marked(np.isnan(terms.E), "orbits are impossible, or radial and so without a plane")
        return shape, terms

    @overload
    def action_coefficients(self, Jr: ArrayLike, L: ArrayLike) -> ActionCoefficients: ...

    @overload
    def action_coefficients(
        self, Jr: ArrayLike, L: ArrayLike, cosI: ArrayLike
    ) -> InclinedCoefficients: ...

    def action_coefficients(self, Jr: ArrayLike, L: ArrayLike, cosI: Any = None) -> Any:
        """Orbit averages of the changes of Jr and L per unit time, and of their products.

        Parameters
        ----------
        Jr, L : array_like
            The actions, in length^2 / time.
        cosI : array_like, optional
            Lz / L in a `Rotating` cluster, where F is then L f. Without it, all inclinations count.

        Examples
        --------
        >>> relaxation = hpccat.Relaxation(hpccat.Plummer(q=-6))
        >>> print(f"{relaxation.action_coefficients(0.1, 0.5).D_LL:.2e}")
        3.75e-05
        """
        if cosI is None:
            shape, terms = self._terms(Jr, L, friction=False)
        else:
            shape, terms = self._inclined(Jr, L, cosI, friction=False)
        kind = ActionCoefficients if cosI is None else InclinedCoefficients
        return kind(*(shaped(getattr(terms, name), shape) for name in kind._fields))

    @overload
    def flux(self, Jr: ArrayLike, L: ArrayLike) -> Flux: ...

    @overload
    def flux(self, Jr: ArrayLike, L: ArrayLike, cosI: ArrayLike) -> InclinedFlux: ...

    def flux(self, Jr: ArrayLike, L: ArrayLike, cosI: Any = None) -> Any:
        """The flux of F in action space, in mass / length^2.

        Parameters
        ----------
        Jr, L : array_like
            The actions, in length^2 / time.
        cosI : array_like, optional
            Lz / L in a `Rotating` cluster, where F is then L f. Without it, all inclinations count.

        Examples
        --------
        >>> relaxation = hpccat.Relaxation(hpccat.Plummer(q=-6))
        >>> print(f"{relaxation.flux(0.1, 0.5).Jr:.2e}")
        4.37e-07
        """
        shape, change = self._change(Jr, L, cosI)
        kind = Flux if cosI is None else InclinedFlux
        return kind(*(shaped(getattr(change, f"flux_{axis}"), shape) for axis in kind._fields))

    def _change(self, Jr: ArrayLike, L: ArrayLike, cosI: Any) -> tuple[tuple[int, ...], Any]:
        if cosI is None:
            shape, terms = self._terms(Jr, L)
            return shape, divergence(terms)
        shape, terms = self._inclined(Jr, L, cosI)
        return shape, inclined.divergence(terms)

    def rate(self, Jr: ArrayLike, L: ArrayLike, cosI: ArrayLike | None = None) -> FloatArray:
        """dF/dt, with F = 2 L f, in mass time / length^4.

        Parameters
        ----------
        Jr, L : array_like
            The actions, in length^2 / time.
        cosI : array_like, optional
            Lz / L in a `Rotating` cluster, where F is then L f. Without it, all inclinations count.

        Examples
        --------
        >>> relaxation = hpccat.Relaxation(hpccat.Plummer(q=-6))
        >>> print(f"{relaxation.rate(0.1, 0.5):.2e}")
        9.88e-07
        """
        shape, change = self._change(Jr, L, cosI)
        return shaped(change.dFdt, shape)

    def estimate_error(
        self, Jr: ArrayLike, L: ArrayLike, cosI: ArrayLike | None = None
    ) -> ErrorEstimate:
        """The relative error of the coefficients and of dF/dt, from a finer calculation.

        Parameters
        ----------
        Jr, L : array_like
            The actions, in length^2 / time.
        cosI : array_like, optional
            Lz / L in a `Rotating` cluster, where F is then L f. Without it, all inclinations count.

        Examples
        --------
        >>> relaxation = hpccat.Relaxation(hpccat.Plummer(q=-6))
        >>> print(relaxation.estimate_error(0.1, 0.5).coefficients < relaxation.tolerance)
        True
        """
        shape, (Jr, L) = self.cluster.flat_actions(Jr, L)
        both = self, self.refined()
        if cosI is None:
            own, finer = (which._terms(Jr, L)[1] for which in both)
            errors = self.errors_against(own, finer, Jr, L)
        else:
            shape, (Jr, L, mu) = flatten(Jr.reshape(shape), L.reshape(shape), cosI)
            first, second = (which._inclined(Jr, L, mu)[1] for which in both)
            errors = self.inclined_errors(first, second, Jr, L)
        return ErrorEstimate(*(shaped(error, shape) for error in errors))

    def integrated_rates(self, nodes: int = 48) -> totals.IntegratedRates:
        """Integrals over all bound orbits. NaN marks those that do not converge, as in a cusp.

        Parameters
        ----------
        nodes : int
            About so many orbits along each axis.

        Examples
        --------
        >>> relaxation = hpccat.Relaxation(hpccat.Plummer(q=-6))
        >>> print(f"{relaxation.integrated_rates().dlnL_dt:.2e}")
        -3.34e-05
        """
        sphere = self.cluster.sphere
        action = self.cluster.unit(units.ACTION)
        orbits, area = totals.bound_orbits(sphere, whole("nodes", nodes, 8, 2000))
        area = area * action**2
        L = orbits.L * action
        _, terms = self._terms(orbits.Jr * action, L)
        change = divergence(terms)

        # By parts, since the flux is smoother than its divergence and none leaves through the axes.
        power = change.power(orbits) / self.cluster.unit(units.TIME)
        sums = totals.Sums.over(L, area, terms.E, terms.F, change.dFdt)._replace(
            dL=totals.ANGLES * float(change.flux_L @ area), dE=totals.ANGLES * float(power @ area)
        )
        undefined = totals.spoilt_by_cusp(sphere)
        if any(engine.population.df.ends_on_seam for engine in self._engines):
            undefined += ["dM_dt", "mean_abs_rate"]  # f ~ Q^(1/2) has an infinite flux at its edge
        return sums.rates()._replace(**dict.fromkeys(undefined, math.nan))

    def rotation_rates(self, nodes: int = 48) -> torques.RotationRates:
        """A `Rotating` cluster's total Lz and rotation curve, and their rates in a fixed potential.

        Parameters
        ----------
        nodes : int
            About so many orbits along each axis.

        Examples
        --------
        >>> spinning = hpccat.Rotating(hpccat.Plummer(), alpha=0.5)
        >>> rates = hpccat.Relaxation(spinning, tolerance=1e-2).rotation_rates(24)
        >>> print(rates.dvelocity_dt[0] < 0)  # the core slows down
        True
        """
        spinning = self.spinning
        integrals = torques.RotationIntegrals(spinning.spin, whole("nodes", nodes, 8, 2000))
        return spinning.rotation_rates(integrals)
