"""The public interface to a cluster's relaxation: each step from the local deflections to dF/dt."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hpccat import limits
from hpccat.checks import choice, whole
from hpccat.errors import InputError, InputWarning, warn
from hpccat.kinetics import named, totals
from hpccat.kinetics.accuracy import ErrorEstimate
from hpccat.kinetics.background import Background, Method
from hpccat.kinetics.divergence import Terms, combine, divergence
from hpccat.kinetics.engine import Engine
from hpccat.kinetics.mixture import Mixture
from hpccat.kinetics.named import ActionCoefficients, EnergyCoefficients, Flux, VelocityCoefficients
from hpccat.models import units
from hpccat.models.model import Model
from hpccat.models.orbiting import NOT_ORBITS
from hpccat.numerics.arrays import FloatArray, flatten, shaped, warn_marked
from hpccat.orbits.orbits import Orbits
from hpccat.scattering import landau
from hpccat.scattering.coefficients import Local
from hpccat.scattering.theory import theory_named

_LARGEST = 1e20  # of a radius or a speed, with G = M = b = 1
Named = TypeVar("Named", Local, VelocityCoefficients, EnergyCoefficients)


class Relaxation(Mixture):
    """Two-body relaxation in a cluster, at one moment.

    Arguments broadcast, and results are in the cluster's units. An impossible entry gives NaN and
    an `OrbitWarning`. The object is immutable, and builds its tables when it first needs them.

    Parameters
    ----------
    cluster : Model
        Such as ``hpccat.Plummer(q=-6)``.
    n_stars : float or "from-masses", optional
        The number of stars: by default 1e5, or that of the evolution that made the model.
    theory : {"tep2022", "full-tensor", "pseudo-isotropic"}
        The paper's theory, the same without its approximation, or Cohn's.
    method : {"multipole", "direct"}
        Tables, or the paper's much slower sums.
    mass_ratio : float
        The test star's mass over that of the stars whose distribution function it follows.
    coulomb_log : float, optional
        ln(Lambda): by default ln(0.11 N).
    tolerance : float
        The relative error that `multipole` aims at in the coefficients.
    n_k, n_avg : int
        The nodes of `direct` along each axis of velocity, and along the orbit.
    component : int, optional
        One component of a `MultiMass`, from 0. Without it, F, the flux and dF/dt are sums over
        all, and drifts are means over the mass.

    Examples
    --------
    >>> hpccat.Relaxation(hpccat.Plummer(), n_stars=1e4)  # doctest: +ELLIPSIS
    Relaxation(Plummer(q=0.0, ...), n_stars=10000.0, theory='tep2022', method='multipole', ...)
    """

    def __init__(
        self,
        cluster: Model,
        n_stars: float | str | None = None,
        theory: str = limits.MAP_THEORY,
        method: str = limits.MULTIPOLE,
        mass_ratio: float = limits.MASS_RATIO.default,
        coulomb_log: float | None = None,
        *,
        tolerance: float = limits.TOLERANCE.default,
        n_k: int = limits.N_K.default,
        n_avg: int = limits.N_AVG.default,
        component: int | None = None,
    ) -> None:
        if not isinstance(cluster, Model):
            raise InputError(f"cluster must be a model, such as hpccat.Plummer(), not {cluster!r}")
        self.n_stars, self.coulomb_log = cluster.stars(n_stars, coulomb_log)
        self.theory, physics = theory_named(theory)
        self.method = choice("method", method, limits.METHODS)
        self.mass_ratio = limits.MASS_RATIO.check(mass_ratio)
        self.tolerance = limits.TOLERANCE.check(tolerance)
        self.n_k = limits.N_K.check(n_k)
        self.n_avg = limits.N_AVG.check(n_avg)
        self._component = component

        populations = cluster.sphere.populations
        if component is not None:
            populations = (populations[whole("component", component, 0, len(populations) - 1)],)
        numerics = Method(self.method, self.tolerance, self.n_k, self.n_avg)
        background = Background(cluster.sphere.lumped, physics.form, numerics)
        engines = [
            Engine(background, own, self.mass_ratio * own.star_mass, physics) for own in populations
        ]
        super().__init__(cluster, engines, gamma=4 * math.pi * self.coulomb_log / self.n_stars)
        for caution in cluster.cautions(self.n_stars):
            warn(caution, InputWarning)

    def _settings(self) -> dict[str, Any]:
        names = ["n_stars", "theory", "method", "mass_ratio", "coulomb_log"]
        names += ["tolerance", "n_k", "n_avg"]
        return {name: getattr(self, name) for name in names} | {"component": self._component}

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self._settings().items())
        return f"{type(self).__name__}({self.cluster!r}, {settings})"

    def __reduce__(self) -> tuple[Any, ...]:
        """The settings are pickled, and the tables are built anew."""
        return partial(type(self), **self._settings()), (self.cluster,)

    def _mean(self, parts: list[Any]) -> FloatArray:
        pairs = zip(self.shares, parts, strict=True)
        return np.sum([share * np.array(part) for share, part in pairs], axis=0)

    def _named(self, kind: type[Named], rows: Any, shape: tuple[int, ...]) -> Named:
        sizes = [self._gamma * self.cluster.unit(named.DIMENSIONS[name]) for name in kind._fields]
        return kind(*(shaped(size * row, shape) for size, row in zip(sizes, rows, strict=True)))

    def _local(
        self, kind: type[Named], compute: Callable[..., Any], point: tuple[ArrayLike, ...]
    ) -> Named:
        """`compute(engine, r, vr, vt)` gives the fields of `kind` for the user's (r, vr, vt)."""
        cluster = self.cluster
        shape, (r, vr, vt) = flatten(
            cluster.plain("r", point[0], units.LENGTH),
            cluster.plain("vr", point[1], units.SPEED),
            cluster.plain("vt", point[2], units.SPEED),
        )
        r = r / cluster.scale
        vr = vr / cluster.unit(units.SPEED)
        vt = vt / cluster.unit(units.SPEED)
        good = r > 0 if cluster.sphere.cusped else r >= 0
        good &= (r < _LARGEST) & (vt >= 0) & (np.hypot(vr, vt) < _LARGEST)
        warn_marked(~good, "points are impossible, or at the very centre of a cusp")
        parts = [compute(engine, r[good], vr[good], vt[good]) for engine in self._engines]
        rows = np.full((len(kind._fields), len(r)), np.nan)
        rows[:, good] = self._mean(parts)
        return self._named(kind, rows, shape)

    def velocity_tensor(self, r: ArrayLike, vr: ArrayLike, vt: ArrayLike) -> Local:
        """The local drift A, in speed / time, and diffusion tensor B, in speed^2 / time.

        Parameters
        ----------
        r, vr, vt : array_like
            The radius, and the radial and tangential speeds.

        Examples
        --------
        >>> relaxation = hpccat.Relaxation(hpccat.Plummer(q=-6))
        >>> print(f"{relaxation.velocity_tensor(1.0, 0.3, 0.4).B_rr:.2e}")
        5.49e-05
        """
        return self._local(Local, Engine.local, (r, vr, vt))

    def velocity_coefficients(
        self, r: ArrayLike, vr: ArrayLike, vt: ArrayLike
    ) -> VelocityCoefficients:
        """The local deflections per unit time. At v = 0 they refer to the radial direction.

        Parameters
        ----------
        r, vr, vt : array_like
            The radius, and the radial and tangential speeds.

        Examples
        --------
        >>> relaxation = hpccat.Relaxation(hpccat.Plummer(q=-6))
        >>> print(f"{relaxation.velocity_coefficients(1.0, 0.3, 0.4).dv_par:.2e}")
        -1.38e-04
        """

        def along(engine: Engine, r: FloatArray, vr: FloatArray, vt: FloatArray) -> Any:
            return engine.local(r, vr, vt).along(vr, vt)

        return self._local(VelocityCoefficients, along, (r, vr, vt))

    def landau_coefficients(
        self, r: ArrayLike, vr: ArrayLike, vt: ArrayLike, n_k: int = 32
    ) -> VelocityCoefficients:
        """A cross-check of `velocity_coefficients`: the paper's four-dimensional Landau form.

        It always uses the anisotropic background, as `tep2022` and `full-tensor` do.

        Parameters
        ----------
        r, vr, vt : array_like
            The radius, and the radial and tangential speeds.
        n_k : int
            The midpoints along each of the four axes.

        Examples
        --------
        >>> relaxation = hpccat.Relaxation(hpccat.Plummer(q=-6))
        >>> print(f"{relaxation.landau_coefficients(1.0, 0.3, 0.4).dv_par:.1e}")
        -1.4e-04
        """
        nodes = whole("n_k", n_k, 2, 400)

        def deflections(engine: Engine, r: FloatArray, vr: FloatArray, vt: FloatArray) -> Any:
            return landau.deflections(engine.sphere, engine.test_mass, r, vr, vt, nodes)

        return self._local(VelocityCoefficients, deflections, (r, vr, vt))

    def energy_coefficients(self, E: ArrayLike, L: ArrayLike) -> EnergyCoefficients:
        """Orbit averages of the changes of E and L per unit time, and of their products.

        Parameters
        ----------
        E, L : array_like
            The energy and the angular momentum, per unit of mass.

        Examples
        --------
        >>> relaxation = hpccat.Relaxation(hpccat.Plummer(q=-6))
        >>> print(f"{relaxation.energy_coefficients(-0.5, 0.4).D_EE:.2e}")
        1.22e-05
        """
        shape, (E, L) = self.cluster.flat_energies(E, L)
        E = E / self.cluster.unit(units.ENERGY)
        L = L / self.cluster.unit(units.ACTION)
        Jr = Orbits.from_energies(self.cluster.sphere.potential, E, L).Jr
        orbits = self._engines[0].background.orbits(Jr, L)
        warn_marked(~orbits.valid, NOT_ORBITS)
        parts = []
        for engine in self._engines:
            D = engine.at_edges(engine.averages(orbits, friction=False), orbits, Jr, L)
            parts.append([getattr(D, name) for name in EnergyCoefficients._fields])
        return self._named(EnergyCoefficients, self._mean(parts), shape)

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

    def action_coefficients(self, Jr: ArrayLike, L: ArrayLike) -> ActionCoefficients:
        """Orbit averages of the changes of Jr and L per unit time, and of their products.

        Parameters
        ----------
        Jr, L : array_like
            The actions, in length^2 / time.

        Examples
        --------
        >>> relaxation = hpccat.Relaxation(hpccat.Plummer(q=-6))
        >>> print(f"{relaxation.action_coefficients(0.1, 0.5).D_LL:.2e}")
        3.75e-05
        """
        shape, terms = self._terms(Jr, L, friction=False)
        fields = {name: shaped(getattr(terms, name), shape) for name in ActionCoefficients._fields}
        return ActionCoefficients(**fields)

    def flux(self, Jr: ArrayLike, L: ArrayLike) -> Flux:
        """The flux of F in action space, in mass / length^2.

        Parameters
        ----------
        Jr, L : array_like
            The actions, in length^2 / time.

        Examples
        --------
        >>> relaxation = hpccat.Relaxation(hpccat.Plummer(q=-6))
        >>> print(f"{relaxation.flux(0.1, 0.5).Jr:.2e}")
        4.37e-07
        """
        shape, terms = self._terms(Jr, L)
        change = divergence(terms)
        return Flux(Jr=shaped(change.flux_Jr, shape), L=shaped(change.flux_L, shape))

    def rate(self, Jr: ArrayLike, L: ArrayLike) -> FloatArray:
        """dF/dt, with F = 2 L f, in mass time / length^4.

        Parameters
        ----------
        Jr, L : array_like
            The actions, in length^2 / time.

        Examples
        --------
        >>> relaxation = hpccat.Relaxation(hpccat.Plummer(q=-6))
        >>> print(f"{relaxation.rate(0.1, 0.5):.2e}")
        9.88e-07
        """
        shape, terms = self._terms(Jr, L)
        return shaped(divergence(terms).dFdt, shape)

    def estimate_error(self, Jr: ArrayLike, L: ArrayLike) -> ErrorEstimate:
        """The relative error of the coefficients and of dF/dt, from a finer calculation.

        Parameters
        ----------
        Jr, L : array_like
            The actions, in length^2 / time.

        Examples
        --------
        >>> relaxation = hpccat.Relaxation(hpccat.Plummer(q=-6))
        >>> print(relaxation.estimate_error(0.1, 0.5).coefficients < relaxation.tolerance)
        True
        """
        shape, (Jr, L) = self.cluster.flat_actions(Jr, L)
        _, own = self._terms(Jr, L)
        _, finer = self.refined()._terms(Jr, L)
        errors = self.errors_against(own, finer, Jr, L)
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
