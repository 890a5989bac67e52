"""From a sphere and a star's mass to the terms of the Fokker-Planck equation in `divergence.py`.

G = M = b = 1 and Gamma = 1. The derivatives of f are those of the model, in E and S = L^2:

    df/dJr = f_E / Jr_E        df/dL = 2 L f_S - f_E Jr_L / Jr_E
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpccat import limits
from hpccat.kinetics import averages, stencil
from hpccat.kinetics.divergence import Terms
from hpccat.models.sphere import Jet, Population, Sphere
from hpccat.numerics.arrays import FloatArray
from hpccat.orbits.orbits import FULL_DIGITS, Orbits
from hpccat.scattering import resolution
from hpccat.scattering.coefficients import Averages, Local
from hpccat.scattering.direct import Direct
from hpccat.scattering.field import Field, Resolution
from hpccat.scattering.spheroids import SpheroidalField
from hpccat.scattering.table import Table
from hpccat.scattering.theory import Form, Theory

# The quadrature along an orbit needs so many times the nodes of an analytic integrand.
_SHARPNESS_ISOTROPIC = 1.5
_SHARPNESS_ANISOTROPIC = 2.0
_SHARPNESS_ISOTROPISED = 4.0  # that background changes quickly with radius
_SHARPNESS_BEYOND_EDGE = 16  # a further factor: such orbits cross the kink at the edge radius
_SPARE_DIGITS = 1  # of the averages, beyond the tolerance
_SPARE_ORBIT_DIGITS = 4  # of Jr, whose second derivatives have fewer
_EDGE_DIGITS = 2  # a factor for the weak kink of the potential at a tidal radius
_TRACED = 1 - 1e-4  # an orbit whose Jr is this close to the one asked for was not lifted
_SLOPE_ROUNDING = 1e-9


class Method(NamedTuple):
    """How the numbers are computed. `refinement` multiplies every size that the tolerance chose."""

    name: str = limits.MULTIPOLE
    tolerance: float = limits.TOLERANCE.default
    n_k: int = limits.N_K.default
    n_avg: int = limits.N_AVG.default
    refinement: float = 1.0


@dataclass(frozen=True, eq=False)
class Engine:
    """The relaxation of `population`, as stars of mass `test_mass`.

    `plans` remembers the sizes that the tolerance chose, and is shared with refined copies.
    """

    sphere: Sphere
    population: Population
    test_mass: float
    theory: Theory
    method: Method
    plans: dict[tuple[int, bool], Resolution] = field(default_factory=dict)

    def _plan(self, source: Field, panel: int, ends: FloatArray) -> Resolution:
        key = panel, source.beyond
        if key not in self.plans:
            self.plans[key] = resolution.choose(source, ends, self.method.tolerance)
        return resolution.refined(self.plans[key], self.method.refinement)

    def _table(self, beyond: bool) -> Table:
        source = Field(self.sphere, self.theory.form, self.test_mass, beyond)
        if SpheroidalField.suits(source):
            source = SpheroidalField(**vars(source))
        return Table(source, self._plan)

    @cached_property
    def _tables(self) -> tuple[Table, Table]:
        """For stars slower than the fastest in the cluster, and for those beyond."""
        return self._table(beyond=False), self._table(beyond=True)

    @cached_property
    def _direct(self) -> Direct:
        return Direct(self.sphere, self.theory.form, self.test_mass, self.method.n_k)

    @property
    def _is_direct(self) -> bool:
        return self.method.name == limits.DIRECT

    @property
    def digits(self) -> float:
        """The digits that the quadrature along an orbit aims at."""
        if self.sphere.isotropic:
            sharpness = _SHARPNESS_ISOTROPIC
        elif self.theory.form is Form.ISOTROPISED:
            sharpness = _SHARPNESS_ISOTROPISED
        else:
            sharpness = _SHARPNESS_ANISOTROPIC
        wanted = _SPARE_DIGITS - math.log10(self.method.tolerance)
        return self.method.refinement * sharpness * wanted

    def orbits(self, Jr: FloatArray, L: FloatArray) -> Orbits:
        wanted = _SPARE_ORBIT_DIGITS - math.log10(self.method.tolerance)
        digits = (
            FULL_DIGITS if self._is_direct else min(self.method.refinement * wanted, FULL_DIGITS)
        )
        if self.sphere.truncated:
            digits *= _EDGE_DIGITS
        return Orbits.for_averaging(self.sphere.potential, Jr, L, digits)

    def local(self, r: FloatArray, vr: FloatArray, vt: FloatArray) -> Local:
        """The six numbers, at valid points."""
        if self._is_direct:
            return self.theory.adjust_local(self._direct.local(r, vr, vt), r)
        depth = self.sphere.depth(r)
        out = np.zeros((len(Local._fields), len(r)))
        for table in self._tables:
            is_beyond = vr * vr + vt * vt * (1 + 2 * table.field.tilt * r * r) > 2 * depth
            chosen = (depth > 0) & (is_beyond == table.field.beyond)
            if chosen.any():
                out[:, chosen] = table.local(r[chosen], vr[chosen], vt[chosen])
        return self.theory.adjust_local(Local(*out), r)

    def averages(self, orbits: Orbits, friction: bool = True) -> Averages:
        """The averages on each orbit; NaN on those that are not valid."""
        out = np.full((len(Averages._fields), len(orbits.rows)), np.nan)
        result = Averages(*out)
        if self._is_direct:
            valid = orbits.select(orbits.valid)
            out[:, orbits.valid] = stencil.from_direct(
                self._direct, valid, self.method.n_avg, friction
            )
            return self.theory.adjust_averages(result, orbits)

        inside, beyond = self._tables
        depth = self.sphere.edge_energy - orbits.E - inside.field.tilt * orbits.L**2
        further = _SHARPNESS_BEYOND_EDGE if self.sphere.truncated else 1
        for table, chosen, factor in ((inside, depth >= 0, 1), (beyond, depth < 0, further)):
            if chosen.any():
                digits = self.digits * factor
                out[:, chosen] = averages.from_table(table, orbits.select(chosen), digits)
        if friction and not inside.field.tabulates_f:
            f = self.sphere.df(*self._arguments(orbits))
            result.regular[:] -= 4 * np.pi * self.test_mass * f
        return self.theory.adjust_averages(result, orbits)

    def _arguments(self, orbits: Orbits) -> tuple[FloatArray, FloatArray, FloatArray]:
        """What a distribution function takes, with harmless values in place of NaN."""
        harmless = -self.sphere.potential.centre / 2
        depth = np.where(orbits.valid, self.sphere.edge_energy - orbits.E, harmless)
        height = np.where(orbits.valid, orbits.height, harmless)
        return depth, height, np.where(orbits.valid, orbits.L**2, harmless)

    def at_edges(self, D: Averages, orbits: Orbits, Jr: FloatArray, L: FloatArray) -> Averages:
        """Carry the averages to (Jr, L) from the traced orbits, which avoid the axes."""
        with np.errstate(invalid="ignore", divide="ignore"):
            radial = np.where(Jr < _TRACED * orbits.Jr, Jr / orbits.Jr, 1.0)
            tangential = np.where(L < orbits.L, L / orbits.L, 1.0)
            D = D._replace(
                D_L=np.where(D.D_L == 0, 0.0, D.D_L / tangential),
                D_EL=D.D_EL * tangential,
                a_L=D.a_L * tangential,
                D_JrJr=D.D_JrJr * radial,
                D_JrL=D.D_JrL * np.where(L < orbits.L, 1.0, radial),
                a_Jr=D.a_Jr * radial,
            )
        # A radial orbit meets the whole of a cusp. D_E then has int r^-gamma dr in it, and D_EE has
        # int r^(2 - 2 gamma) dr.
        gamma = self.sphere.potential.inner_slope + _SLOPE_ROUNDING
        through = (L == 0) & orbits.valid
        if gamma >= 1 and self.test_mass > 0:
            D = D._replace(D_E=np.where(through, -np.inf, D.D_E))
        if gamma >= 1.5:
            D = D._replace(
                D_EE=np.where(through, np.inf, D.D_EE), D_JrJr=np.where(through, np.inf, D.D_JrJr)
            )
        return D

    def terms(self, Jr: FloatArray, L: FloatArray, friction: bool = True) -> Terms:
        orbits = self.orbits(Jr, L)
        jet = self.population.df.jet(*self._arguments(orbits))
        return self.terms_of(orbits, jet, Jr, L, friction)

    def terms_of(
        self, orbits: Orbits, jet: Jet, Jr: FloatArray, L: FloatArray, friction: bool = True
    ) -> Terms:
        """The terms for test stars with this f, on the orbits that were traced for (Jr, L)."""
        D = self.averages(orbits, friction)
        edge = self.at_edges(D, orbits, Jr, L)
        df, fraction, _ = self.population
        traced = orbits.L
        weight = 2 * (traced if df.axis_beta else np.where(orbits.valid, L, np.nan))
        if df.diverges_on_axis:
            weight = np.where(L == 0, np.nan, weight)

        # From derivatives in S = L^2 to those in L, at fixed E.
        f = Jet(*(fraction * part for part in jet))
        f_L = 2 * traced * f.S
        f_EL = 2 * traced * f.ES
        f_LL = 2 * f.S + 4 * traced**2 * f.SS
        drift = D.D_E * f.E + D.D_L * f_L
        spreading = drift + D.D_EE * f.EE / 2 + D.D_EL * f_EL + D.D_LL * f_LL / 2
        return Terms(
            E=orbits.E + (Jr - orbits.Jr - orbits.Jr_L * (L - traced)) / orbits.Jr_E,
            F=weight * f.f,
            D_Jr=D._replace(D_L=edge.D_L).radial_drift(orbits),
            D_L=edge.D_L,
            D_JrJr=edge.D_JrJr,
            D_JrL=edge.D_JrL,
            D_LL=D.D_LL,
            friction_Jr=edge.a_Jr,
            friction_L=edge.a_L,
            gradient_Jr=weight * f.E / orbits.Jr_E,
            gradient_L=weight * (f_L - f.E * orbits.Jr_L / orbits.Jr_E),
            spreading=weight * spreading,
            compression=-f.f * (weight * D.regular + 2 * traced * D.singular),
        )
