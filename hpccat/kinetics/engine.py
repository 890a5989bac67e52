"""From a sphere and a star's mass to the terms of the Fokker-Planck equation, with G = M = b = 1 and Gamma = 1."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hpccat.kinetics import averages, stencil
from hpccat.kinetics.averages import Averages
from hpccat.kinetics.divergence import Terms
from hpccat.models.sphere import Jet, Population, Sphere
from hpccat.numerics.arrays import FloatArray
from hpccat.orbits.orbits import Orbits
from hpccat.scattering import resolution, theories
from hpccat.scattering.direct import Direct
from hpccat.scattering.field import Field, Resolution
from hpccat.scattering.spheroids import SpheroidalField
from hpccat.scattering.table import Table

MULTIPOLE, DIRECT = METHODS = ("multipole", "direct")


@dataclass(frozen=True, eq=False)
class Engine:
    """The relaxation of `population`, as stars of mass `test_mass`.

    `refinement` multiplies every size that the tolerance chose; `plans` remembers those choices.
    """

    sphere: Sphere
    population: Population
    test_mass: float
    theory: str
    method: str
    tolerance: float
    n_k: int = 100
    n_avg: int = 100
    refinement: float = 1.0
    plans: dict[tuple[int, bool], Resolution] = field(default_factory=dict)

    def _plan(self, source: Field, panel: int, ends: FloatArray) -> Resolution:
        if (panel, source.beyond) not in self.plans:
            self.plans[panel, source.beyond] = resolution.choose(source, ends, self.tolerance)
        return resolution.refined(self.plans[panel, source.beyond], self.refinement)

    @cached_property
    def _tables(self) -> dict[bool, Table]:
        """For stars slower than the fastest in the cluster, and for those beyond."""
        fields = (Field(self.sphere, self.theory, self.test_mass, beyond) for beyond in (False, True))
        suited = (SpheroidalField(**vars(source)) if SpheroidalField.suits(source) else source for source in fields)
        return {source.beyond: Table(source, self._plan) for source in suited}

    @cached_property
    def _direct(self) -> Direct:
        return Direct(self.sphere, self.theory, self.test_mass, self.n_k)

    @property
    def digits(self) -> float:
        """The digits that the quadrature along an orbit aims at."""
        sharpness = 1.5 if self.sphere.isotropic else 4.0 if self.theory == theories.PSEUDO else 2.0
        return self.refinement * sharpness * (1 - math.log10(self.tolerance))

    def orbits(self, Jr: FloatArray, L: FloatArray) -> Orbits:
        digits = 15.0 if self.method == DIRECT else min(self.refinement * (4 - math.log10(self.tolerance)), 15.0)
        if self.sphere.edge_radius < math.inf:  # the potential has a weak kink there, which needs more nodes
            digits *= 2
        return Orbits.for_averaging(self.sphere.potential, Jr, L, digits)

    def local(self, r: FloatArray, vr: FloatArray, vt: FloatArray) -> theories.Local:
        """The six numbers, at valid points."""
        if self.method == DIRECT:
            return self._direct.local(r, vr, vt)
        depth, out = self.sphere.depth(r), np.zeros((6, len(r)))
        for beyond, table in self._tables.items():
            chosen = (depth > 0) & ((vr * vr + vt * vt * (1 + 2 * table.field.tilt * r * r) > 2 * depth) == beyond)
            if chosen.any():
                out[:, chosen] = table.local(r[chosen], vr[chosen], vt[chosen])
        return theories.Local(*out)

    def averages(self, orbits: Orbits, friction: bool = True) -> Averages:
        """The averages on each orbit; NaN on those that are not valid."""
        out = np.full((len(Averages._fields), len(orbits.rows)), np.nan)
        if self.method == DIRECT:
            out[:, orbits.valid] = stencil.from_direct(self._direct, orbits.select(orbits.valid), self.n_avg, friction)
            return Averages(*out)
        depth = self.sphere.edge_energy - orbits.E - self._tables[False].field.tilt * orbits.L**2
        for beyond, table in self._tables.items():
            chosen = depth < 0 if beyond else depth >= 0
            if chosen.any():
                # Orbits beyond the edge in energy may cross the edge in radius, where the coefficients have a kink.
                digits = self.digits * (16 if beyond and self.sphere.edge_radius < math.inf else 1)
                out[:, chosen] = averages.from_table(table, orbits.select(chosen), digits)
        result = Averages(*out)
        if friction and not self._tables[False].field.tabulates_f:
            result.regular[:] -= 4 * np.pi * self.test_mass * self.sphere.df(*self._arguments(orbits))
        return result

    def _arguments(self, orbits: Orbits) -> tuple[FloatArray, FloatArray, FloatArray]:
        """What a distribution function takes, with harmless values in place of NaN."""
        parts = (self.sphere.edge_energy - orbits.E, orbits.height, orbits.L**2)
        depth, height, L2 = (np.where(orbits.valid, part, -self.sphere.potential.centre / 2) for part in parts)
        return depth, height, L2

    def at_edges(self, D: Averages, orbits: Orbits, Jr: FloatArray, L: FloatArray) -> Averages:
        """Carry the averages from the traced orbits, which are never quite circular or radial, to (Jr, L)."""
        with np.errstate(invalid="ignore", divide="ignore"):
            radial = np.where(Jr < (1 - 1e-4) * orbits.Jr, Jr / orbits.Jr, 1.0)
            tangential = np.where(L < orbits.L, L / orbits.L, 1.0)
            D = D._replace(
                D_L=np.where(D.D_L == 0, 0.0, D.D_L / tangential),
                D_EL=D.D_EL * tangential,
                a_L=D.a_L * tangential,
                D_JrJr=D.D_JrJr * radial,
                D_JrL=D.D_JrL * np.where(L < orbits.L, 1.0, radial),
                a_Jr=D.a_Jr * radial,
            )
        # A radial orbit meets the whole of a cusp: int r^-gamma dr in D_E, int r^(2 - 2 gamma) dr in D_EE.
        slope, through = self.sphere.potential.inner_slope + 1e-9, (L == 0) & orbits.valid
        if slope >= 1 and self.test_mass > 0:
            D = D._replace(D_E=np.where(through, -np.inf, D.D_E))
        if slope >= 1.5:
            D = D._replace(D_EE=np.where(through, np.inf, D.D_EE), D_JrJr=np.where(through, np.inf, D.D_JrJr))
        return D

    def terms(self, Jr: FloatArray, L: FloatArray, friction: bool = True) -> Terms:
        orbits = self.orbits(Jr, L)
        return self.terms_of(orbits, self.population.df.jet(*self._arguments(orbits)), Jr, L, friction)

    def terms_of(self, orbits: Orbits, jet: Jet, Jr: FloatArray, L: FloatArray, friction: bool = True) -> Terms:
        """The terms for test stars with this f, on the orbits that were traced for (Jr, L)."""
        D = self.averages(orbits, friction)
        df, fraction, _ = self.population
        f = Jet(*(fraction * part for part in jet))
        traced = orbits.L
        weight = 2 * (traced if df.axis_beta else np.where(orbits.valid, L, np.nan))
        f_L, f_EL, f_LL = 2 * traced * f.S, 2 * traced * f.ES, 2 * f.S + 4 * traced**2 * f.SS
        spreading = D.D_E * f.E + D.D_L * f_L + D.D_EE * f.EE / 2 + D.D_EL * f_EL + D.D_LL * f_LL / 2
        edge = self.at_edges(D, orbits, Jr, L)
        if df.axis_beta and df.axis_beta > -0.5:  # f is singular on radial orbits, and dF/dt infinite
            weight = np.where(L == 0, np.nan, weight)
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
