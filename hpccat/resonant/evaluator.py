"""The `Evaluator` of the resonant theory, which also gives the share of each harmonic."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn, Self, cast

import numpy as np

from hpccat.errors import InputError
from hpccat.kinetics.averaging.background import Background, Method
from hpccat.kinetics.divergence import FluxTerms, combine, divergence
from hpccat.kinetics.engine import Engine
from hpccat.kinetics.evaluator import Evaluator
from hpccat.kinetics.outputs import CoulombLogs, HarmonicShares
from hpccat.models import units
from hpccat.models.content.stars import COULOMB_FACTOR, Stars
from hpccat.models.model import Model
from hpccat.models.sphere import Population
from hpccat.numerics.arrays import BoolArray, FloatArray
from hpccat.orbits.orbits import Orbits
from hpccat.resonant import single
from hpccat.resonant.correction import ResonantCorrection
from hpccat.resonant.engine import ResonantEngine
from hpccat.resonant.landau import Harmonic
from hpccat.resonant.response.linear import check_cored
from hpccat.theories.resonant import Resonant

# With fewer stars in the core for each harmonic, the local term's logarithm there is below 2.
_FEWEST_IN_CORE = 6
_AGREEMENT = 1e-5  # lets a recorded ln(0.11 N) be given back with six digits


def _ratio(value: FloatArray, reference: FloatArray) -> FloatArray:
    """Return value / reference, or 0 where the reference is 0."""
    return value / np.where(reference == 0, np.inf, reference)


class ResonantEvaluator(Evaluator):
    """The evaluator that adds a `ResonantCorrection` to `full-tensor`. Its engines share that."""

    is_interpolable = False  # the correction is interpolated already

    def __init__(
        self,
        cluster: Model,
        theory: Resonant,
        method: Method,
        stars: Stars,
        mass_ratio: float,
        followed: slice,
    ) -> None:
        self.correction = self._correction(cluster, theory)
        super().__init__(cluster, theory, method, stars, mass_ratio, followed)

    def _correction(self, cluster: Model, theory: Resonant) -> ResonantCorrection:
        return ResonantCorrection(cluster.sphere, theory.l_max, theory.dipole, theory.resolution)

    def _engine(self, background: Background, population: Population, test_mass: float) -> Engine:
        share = 1 / (4 * math.pi * self.stars.coulomb_log)
        return ResonantEngine(
            background, population, test_mass, self.theory, self.correction, share
        )

    @staticmethod
    def stars_of(cluster: Model, n_stars: float | str | None, coulomb_log: float | None) -> Stars:
        """Return N, and the logarithm ln(0.11 N) that this theory corrects."""
        check_cored(cluster.sphere, "the resonant theory")
        count = cluster.stars(n_stars, 1.0).n_stars
        if COULOMB_FACTOR * count <= 1:
            raise InputError(f"n_stars = {count:g} is too few for the resonant theory")
        own = math.log(COULOMB_FACTOR * count)
        if (
            coulomb_log is not None
            and abs(cluster.stars(count, coulomb_log)[1] / own - 1) > _AGREEMENT
        ):
            raise InputError(
                "the resonant theory predicts the Coulomb logarithm: give no coulomb_log"
            )
        return Stars(count, own)

    def input_warnings(self) -> list[str]:
        l_max = self.correction.l_max
        in_core = self.stars.n_stars * self.correction.core_mass
        if in_core >= _FEWEST_IN_CORE * (l_max + 1):
            return []
        return [
            f"the core has only {in_core:.2g} stars of the mean mass, so with l_max = "
            f"{l_max} the local term's logarithm is small or negative there"
        ]

    def local(self, *_: Any) -> NoReturn:
        raise InputError(
            "resonances belong to whole orbits, so this theory has no local deflections: "
            'use theory = "full-tensor"'
        )

    def refined(self) -> Self:
        """Refine the local part. The correction is costly, so a rougher one is compared with it."""
        finer = super().refined()
        rough = self.correction.rough
        engines = cast(list[ResonantEngine], finer.engines)
        changed = [replace(engine, correction=rough) for engine in engines]
        return finer._with(engines=changed, correction=rough)

    def _orbits(self, Jr: FloatArray, L: FloatArray) -> Orbits:
        action = self.cluster.unit(units.ACTION)
        return self.background.orbits(Jr / action, L / action)

    def _prepare(self, Jr: FloatArray, L: FloatArray) -> None:
        """Sum the resonances for all these orbits together, which is cheaper than in batches."""
        orbits = self._orbits(Jr, L)
        self.correction.prepare(orbits.Jr[orbits.valid], orbits.L[orbits.valid])

    def component_terms(
        self, Jr: FloatArray, L: FloatArray, friction: bool = True
    ) -> list[FluxTerms]:
        self._prepare(Jr, L)
        return super().component_terms(Jr, L, friction)

    def harmonic_layers(self, Jr: FloatArray, L: FloatArray) -> FloatArray:
        """Return the `HarmonicShares`, with the shape (layer, l, field, point)."""
        self._prepare(Jr, L)
        found = []
        for l in range(self.correction.l_max + 1):
            parts = self._terms_from(partial(ResonantEngine.harmonic_averages, l=l), Jr, L)
            found.append([_shares(terms) for terms in self._layered(parts)])
        return np.swapaxes(found, 0, 1)

    def logarithm_layers(
        self, Jr: FloatArray, L: FloatArray, layers: list[FluxTerms]
    ) -> FloatArray:
        """Return the `CoulombLogs` of these `layers`, with the shape (layer, field, point)."""
        found = []
        local_layers = self._layered(self._terms_from(ResonantEngine.local_averages, Jr, L))
        for resonant, local in zip(layers, local_layers, strict=True):
            flux = np.array(divergence(resonant)[:2])
            local_flux = np.array(divergence(local)[:2])
            size = np.hypot(*local_flux)
            ratios = CoulombLogs(
                flux=_ratio(np.sum(flux * _ratio(local_flux, size), axis=0), size),
                D_JrJr=_ratio(resonant.D_JrJr, local.D_JrJr),
                D_LL=_ratio(resonant.D_LL, local.D_LL),
            )
            found.append(ratios)
        return self.stars.coulomb_log * np.array(found)

    def plain_flux(self, Jr: FloatArray, L: FloatArray) -> FloatArray:
        """Return both components of the flux by the plain method, which checks the fast one."""
        parts = self._terms_from(ResonantEngine.plain_averages, Jr, L)
        return np.array(divergence(combine(parts, self.shares))[:2])

    def one_harmonic(
        self, Jr: FloatArray, L: FloatArray, l: int, recoil: bool, method: str | None
    ) -> tuple[HarmonicShares, BoolArray]:
        """Return the flux and the diffusion tensor of one harmonic, and which orbits are valid."""
        orbits = self._orbits(Jr, L)
        valid = orbits.select(orbits.valid)
        sphere = self.correction.sphere
        resolution = self.correction.resolution
        dressing = self.correction.dressing
        harmonic = Harmonic(l, recoil)
        found = single.coefficients(sphere, valid, harmonic, method, resolution, dressing)
        averages = partial(ResonantEngine.given_averages, found=found)
        parts = self._terms_from(averages, Jr, L, at_once=len(Jr) + 1)
        return _shares(combine(parts, self.shares)), orbits.valid


def _shares(terms: FluxTerms) -> HarmonicShares:
    known = terms._asdict() | divergence(terms)._asdict()
    return HarmonicShares(*(known[name] for name in HarmonicShares._fields))
