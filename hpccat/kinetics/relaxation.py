"""The public interface to a cluster's relaxation."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpccat.checks import choice, number, whole
from hpccat.errors import InputError, InputWarning, warn
from hpccat.frozen import Frozen
from hpccat.kinetics import accuracy, box, totals
from hpccat.kinetics.divergence import TERM_DIMENSIONS, Terms, combine, divergence
from hpccat.kinetics.engine import METHODS, MULTIPOLE, Engine
from hpccat.models import units
from hpccat.models.model import NOT_ORBITS, Model
from hpccat.numerics.arrays import FloatArray, flatten, shaped, warn_marked
from hpccat.orbits.orbits import Orbits
from hpccat.scattering import landau
from hpccat.scattering.theories import TEP, THEORIES, Local

_STATIC_TERMS = ("E", "F", "gradient_Jr", "gradient_L")
_BATCH = 4096


class VelocityCoefficients(NamedTuple):
    """Mean changes per unit time, along the velocity and across it. `dv_perp2` sums both directions."""

    dv_par: FloatArray
    dv_par2: FloatArray
    dv_perp2: FloatArray


class EnergyCoefficients(NamedTuple):
    D_E: FloatArray
    D_L: FloatArray
    D_EE: FloatArray
    D_EL: FloatArray
    D_LL: FloatArray


class ActionCoefficients(NamedTuple):
    D_Jr: FloatArray
    D_L: FloatArray
    D_JrJr: FloatArray
    D_JrL: FloatArray
    D_LL: FloatArray


class Flux(NamedTuple):
    Jr: FloatArray
    L: FloatArray


class Relaxation(Frozen):
    """Two-body relaxation in `cluster`, when it is made of `n_stars` stars.

    `mass_ratio` is the test star's mass over that of the stars whose distribution function it follows.
    `tolerance` sets the accuracy of the `multipole` method; `n_k` and `n_avg` are the node counts of `direct`.
    In a cluster of several components, `component` picks one, counted from 0. Without it, F, the flux and dF/dt
    are sums over all, and drifts are means over the mass.
    """

    def __init__(
        self,
        cluster: Model,
        n_stars: float | str | None = None,
        theory: str = TEP,
        method: str = MULTIPOLE,
        mass_ratio: float = 1.0,
        coulomb_log: float | None = None,
        *,
        tolerance: float = 1e-5,
        n_k: int = 100,
        n_avg: int = 100,
        component: int | None = None,
    ) -> None:
        if not isinstance(cluster, Model):
            raise InputError(f"cluster must be a model, such as hpccat.Plummer(), not {cluster!r}")
        self.cluster = cluster
        self.n_stars, self.coulomb_log = cluster.stars(n_stars, coulomb_log)
        self.theory, self.method = choice("theory", theory, THEORIES), choice("method", method, METHODS)
        self.mass_ratio = number("mass_ratio", mass_ratio, 0, 1e12)
        self.tolerance = number("tolerance", tolerance, 1e-10, 1e-2)
        self.n_k, self.n_avg = whole("n_k", n_k, 2, 5000), whole("n_avg", n_avg, 2, 10000)
        populations = cluster.sphere.populations
        if component is not None:
            populations = (populations[whole("component", component, 0, len(populations) - 1)],)
        settings = self.theory, self.method, self.tolerance, self.n_k, self.n_avg
        self._engines = [Engine(cluster.sphere, p, self.mass_ratio * p.star_mass, *settings) for p in populations]
        self._gamma = 4 * math.pi * self.coulomb_log / self.n_stars
        self._component = component
        for caution in cluster.cautions(self.n_stars):
            warn(caution, InputWarning)

    def __reduce__(self) -> tuple[Any, ...]:
        """The settings are pickled, and the tables are built anew."""
        options: dict[str, Any] = {
            "tolerance": self.tolerance,
            "n_k": self.n_k,
            "n_avg": self.n_avg,
            "component": self._component,
        }
        settings = self.cluster, self.n_stars, self.theory, self.method, self.mass_ratio, self.coulomb_log
        return partial(type(self), **options), settings

    @property
    def shares(self) -> list[float]:
        """Each followed component's fraction of their total mass."""
        fractions = [engine.population.fraction for engine in self._engines]
        return [fraction / sum(fractions) for fraction in fractions]

    def _mean(self, parts: list[Any]) -> FloatArray:
        return np.sum([share * np.array(part) for share, part in zip(self.shares, parts, strict=True)], axis=0)

    def _rate_unit(self, length: int, time: int) -> float:
        return self._gamma * self.cluster.unit(units.Dimension(0, length, time))

    def _local(self, r: ArrayLike, vr: ArrayLike, vt: ArrayLike, compute: Any) -> tuple[FloatArray, ...]:
        """`compute(engine, r, vr, vt)`, whose first rows are drifts and the last two or four diffusions, in units."""
        plain = self.cluster.plain
        shape, (r, vr, vt) = flatten(
            plain("r", r, units.LENGTH), plain("vr", vr, units.SPEED), plain("vt", vt, units.SPEED)
        )
        r, vr, vt = r / self.cluster.scale, vr / self.cluster.unit(units.SPEED), vt / self.cluster.unit(units.SPEED)
        good = (r > 0 if self.cluster.sphere.cusped else r >= 0) & (r < 1e20) & (vt >= 0) & (np.hypot(vr, vt) < 1e20)
        warn_marked(~good, "points are impossible, or at the very centre of a cusp")
        values = self._mean([compute(engine, r[good], vr[good], vt[good]) for engine in self._engines])
        out = np.full((len(values), len(r)), np.nan)
        out[:, good] = values
        drifts = len(values) // 3
        sizes = [self._rate_unit(1, -2)] * drifts + [self._rate_unit(2, -3)] * 2 * drifts
        return tuple(shaped(size * row, shape) for size, row in zip(sizes, out, strict=True))

    def velocity_tensor(self, r: ArrayLike, vr: ArrayLike, vt: ArrayLike) -> Local:
        """The local drift and diffusion tensor, as this theory has them."""
        return Local(*self._local(r, vr, vt, Engine.local))

    def velocity_coefficients(self, r: ArrayLike, vr: ArrayLike, vt: ArrayLike) -> VelocityCoefficients:
        """The local deflections. At v = 0 they refer to the radial direction."""
        return VelocityCoefficients(*self._local(r, vr, vt, lambda e, r, vr, vt: e.local(r, vr, vt).along(vr, vt)))

    def landau_coefficients(self, r: ArrayLike, vr: ArrayLike, vt: ArrayLike, n_k: int = 32) -> VelocityCoefficients:
        """A cross-check of `velocity_coefficients`: the paper's four-dimensional Landau form, on n_k^4 midpoints.

        It always uses the anisotropic background, as `tep2022` and `full-tensor` do.
        """
        nodes = whole("n_k", n_k, 2, 400)
        values = self._local(
            r, vr, vt, lambda e, r, vr, vt: landau.deflections(e.sphere, e.test_mass, r, vr, vt, nodes)
        )
        return VelocityCoefficients(*values)

    def energy_coefficients(self, E: ArrayLike, L: ArrayLike) -> EnergyCoefficients:
        """Orbit averages of the changes of E and L per unit time, and of their products."""
        shape, (E, L) = self.cluster.flat_energies(E, L)
        L = L / self.cluster.unit(units.ACTION)
        Jr = Orbits.from_energies(self.cluster.sphere.potential, E / self.cluster.unit(units.ENERGY), L).Jr
        orbits = self._engines[0].orbits(Jr, L)
        warn_marked(~orbits.valid, NOT_ORBITS)
        D = self._mean([e.at_edges(e.averages(orbits, friction=False), orbits, Jr, L)[:5] for e in self._engines])
        sizes = [self._rate_unit(*powers) for powers in ((2, -3), (2, -2), (4, -5), (4, -4), (4, -3))]
        return EnergyCoefficients(*(shaped(size * row, shape) for size, row in zip(sizes, D, strict=True)))

    def component_terms(self, Jr: FloatArray, L: FloatArray, friction: bool = True) -> list[Terms]:
        """What the first stage of a map stores for each component, at flat arrays of actions."""
        Jr, L = Jr / self.cluster.unit(units.ACTION), L / self.cluster.unit(units.ACTION)
        sizes = [
            self.cluster.unit(dimension) * (1 if name in _STATIC_TERMS else self._gamma)
            for name, dimension in zip(Terms._fields, TERM_DIMENSIONS, strict=True)
        ]
        out = np.empty((len(self._engines), len(sizes), len(Jr)))
        for start in range(0, len(Jr), _BATCH):
            batch = slice(start, start + _BATCH)
            for rows, engine in zip(out, self._engines, strict=True):
                for row, size, values in zip(rows, sizes, engine.terms(Jr[batch], L[batch], friction), strict=True):
                    np.multiply(values, size, out=row[batch])
        return [Terms(*rows) for rows in out]

    def _terms(self, Jr: ArrayLike, L: ArrayLike, friction: bool = True) -> tuple[tuple[int, ...], Terms]:
        shape, (Jr, L) = self.cluster.flat_actions(Jr, L)
        terms = combine(self.component_terms(Jr, L, friction), self.shares)
        warn_marked(np.isnan(terms.E), NOT_ORBITS)
        warn_marked(np.isnan(terms.F) & ~np.isnan(terms.E) & friction, "orbits are radial, where this f is singular")
        return shape, terms

    def action_coefficients(self, Jr: ArrayLike, L: ArrayLike) -> ActionCoefficients:
        """Orbit averages of the changes of Jr and L per unit time, and of their products."""
        shape, terms = self._terms(Jr, L, friction=False)
        return ActionCoefficients(*(shaped(getattr(terms, name), shape) for name in ActionCoefficients._fields))

    def flux(self, Jr: ArrayLike, L: ArrayLike) -> Flux:
        """The flux of F in action space."""
        shape, terms = self._terms(Jr, L)
        return Flux(*(shaped(part, shape) for part in divergence(terms)[:2]))

    def rate(self, Jr: ArrayLike, L: ArrayLike) -> FloatArray:
        """dF/dt, with F = 2 L f."""
        shape, terms = self._terms(Jr, L)
        return shaped(divergence(terms).dFdt, shape)

    def refined(self) -> "Relaxation":
        """The same calculation by the multipole method, with every size 1.3 times as large."""
        return self._with(_engines=[replace(engine, method=MULTIPOLE, refinement=1.3) for engine in self._engines])

    def estimate_error(self, Jr: ArrayLike, L: ArrayLike) -> accuracy.ErrorEstimate:
        """The relative error of the coefficients and of dF/dt on each orbit, from a finer calculation."""
        shape, (Jr, L) = self.cluster.flat_actions(Jr, L)
        errors = self.errors_against(self._terms(Jr, L)[1], self.refined()._terms(Jr, L)[1], Jr, L)
        return accuracy.ErrorEstimate(*(shaped(error, shape) for error in errors))

    def integrated_rates(self, nodes: int = 48) -> totals.IntegratedRates:
        """Integrals over all bound orbits, on about `nodes` x `nodes` of them. NaN marks those that a cusp spoils."""
        orbits, area = totals.bound_orbits(self.cluster.sphere, whole("nodes", nodes, 8, 2000))
        action = self.cluster.unit(units.ACTION)
        _, terms = self._terms(orbits.Jr * action, orbits.L * action)
        change, area = divergence(terms), area * action**2
        sums = totals.partial_sums(orbits.L * action, area, terms.E, terms.F, change.dFdt)
        # By parts, since the flux is smoother than its divergence and none leaves through the axes.
        power = (change.flux_Jr - orbits.Jr_L * change.flux_L) / (orbits.Jr_E * self.cluster.unit(units.TIME))
        sums[3:5] = (2 * np.pi) ** 3 * np.array([change.flux_L, power]) @ area
        undefined = totals.spoilt_by_cusp(self.cluster.sphere)
        if any(engine.population.df.ends_on_seam for engine in self._engines):
            undefined += ["dM_dt", "mean_abs_rate"]  # f ~ Q^(1/2) makes the flux through its edge infinite
        return totals.IntegratedRates.from_sums(sums)._replace(**dict.fromkeys(undefined, math.nan))

    def layers(self, Jr: FloatArray, L: FloatArray) -> list[Terms]:
        """The terms of all the stars, and then those of each component if there are several."""
        parts = self.component_terms(Jr, L)
        return parts if len(parts) == 1 else [combine(parts, self.shares), *parts]

    def _unitless_layers(self, Jr: FloatArray, L: FloatArray) -> list[Terms]:
        return self._with(cluster=self.cluster.rescaled(1, 1, 1), _gamma=1.0).layers(Jr, L)

    def box_integrals(self, ends: box.Box, finer: "Relaxation") -> list[box.Integrals]:
        """The converged integrals of each of the `layers` over a box. `finer` is from `refined`."""
        unit = self.cluster.unit
        scaled = box.Box(*(end / unit(units.ACTION) for end in ends))
        # `direct` is too slow for so many orbits, and is not converged.
        own = self._with(_engines=[e if e.method == MULTIPOLE else replace(e, method=MULTIPOLE) for e in self._engines])
        found = box.integrate(self.cluster.sphere, scaled, own._unitless_layers, finer._unitless_layers)
        sizes = [
            unit(size) * (1 if name in ("mass", "mean_L") else self._gamma) for name, size in totals.DIMENSIONS.items()
        ]
        return [
            box.Integrals(*(totals.IntegratedRates(*np.multiply(part, sizes).tolist()) for part in layer))
            for layer in found
        ]

    def errors_against(self, terms: Terms, finer: Terms, Jr: FloatArray, L: FloatArray) -> accuracy.ErrorEstimate:
        """The relative errors of `terms`, at flat arrays of actions."""
        if self.cluster.tidal_radius == math.inf:
            return accuracy.compare(terms, finer, Jr + L)
        r = self.cluster.half_mass_radius
        middle = np.sqrt([self.cluster.G * self.cluster.mass * r / 8])  # half the L of the circular orbit there
        return accuracy.compare(terms, finer, Jr + L, self.layers(middle / 2, middle)[0])
