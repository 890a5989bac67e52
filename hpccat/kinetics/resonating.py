"""The part of `Relaxation` that only the resonant theory has."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from hpccat import limits
from hpccat.checks import choice, whole
from hpccat.errors import InputError
from hpccat.kinetics.deflections import Deflections
from hpccat.kinetics.divergence import Terms, combine, divergence
from hpccat.kinetics.named import CoulombLogs, HarmonicShares, OneHarmonic
from hpccat.kinetics.resonance import ResonantEngine
from hpccat.models import units
from hpccat.models.model import Model
from hpccat.models.orbiting import NOT_ORBITS
from hpccat.models.stars import COULOMB_FACTOR, Stars
from hpccat.numerics.arrays import FloatArray, shaped, warn_marked
from hpccat.orbits.orbits import Orbits
from hpccat.resonant.landau import Harmonic

if TYPE_CHECKING:  # its kernels are imported when they are needed, since that takes time
    from hpccat.resonant.joined import Joined

# With fewer stars in the core for each harmonic, the local term's logarithm there is below 2.
_FEWEST_IN_CORE = 6
_AGREEMENT = 1e-5  # lets a recorded ln(0.11 N) be given back with six digits


class Settings(NamedTuple):
    l_max: int
    dipole: str
    resolution: float

    @classmethod
    def given(cls, resonates: bool, l_max: Any, dipole: Any, resolution: Any) -> Self | None:
        """From a user's values, in which None stands for the default."""
        if not resonates:
            for name, value in zip(cls._fields, (l_max, dipole, resolution), strict=True):
                if value is not None:
                    raise InputError(f'{name} needs theory = "resonant"')
            return None
        return cls(
            limits.L_MAX.check(limits.L_MAX.default if l_max is None else l_max),
            choice("dipole", limits.RECOIL if dipole is None else dipole, limits.DIPOLES),
            limits.RESOLUTION.check(
                limits.RESOLUTION.default if resolution is None else resolution
            ),
        )

    def engine_maker(self, cluster: Model, coulomb_log: float) -> Callable[..., ResonantEngine]:
        """Its engines share their sums over resonances."""
        from hpccat.resonant.joined import Joined

        share = 1 / (4 * math.pi * coulomb_log)
        return partial(ResonantEngine, joined=Joined(cluster.sphere, *self), share=share)


def stars_for(cluster: Model, n_stars: float | str | None, coulomb_log: float | None) -> Stars:
    """N, and the logarithm that the resonant theory corrects. The cluster must suit that theory."""
    if not cluster.sphere.potential.is_harmonic:
        raise InputError(
            "the resonant theory needs a cluster with a core: in this one's cusp, "
            "the frequencies have no upper limit"
        )
    count = cluster.stars(n_stars, 1.0).n_stars
    if COULOMB_FACTOR * count <= 1:
        raise InputError(f"n_stars = {count:g} is too few for the resonant theory")
    own = math.log(COULOMB_FACTOR * count)
    if coulomb_log is not None and abs(cluster.stars(count, coulomb_log)[1] / own - 1) > _AGREEMENT:
        raise InputError("the resonant theory predicts the Coulomb logarithm: give no coulomb_log")
    return Stars(count, own)


def _ratio(value: FloatArray, reference: FloatArray) -> FloatArray:
    """0 where the reference is."""
    return value / np.where(reference == 0, np.inf, reference)


class Resonating(Deflections):
    """Arguments broadcast, and results are in the cluster's units."""

    n_stars: float
    coulomb_log: float

    @property
    def joined(self) -> "Joined":
        """:meta private:"""
        self._check_resonates()
        return cast(ResonantEngine, self._engines[0]).joined

    def _check_resonates(self) -> None:
        if not self.resonates:
            raise InputError('this needs theory = "resonant"')

    def _too_few_stars(self) -> list[str]:
        if not self.resonates:
            return []
        joined = self.joined
        in_core = self.n_stars * joined.core_mass
        if in_core >= _FEWEST_IN_CORE * (joined.l_max + 1):
            return []
        return [
            f"the core has only {in_core:.2g} stars of the mean mass, so with l_max = "
            f"{joined.l_max} the local term's logarithm is small or negative there"
        ]

    def refined(self) -> Self:
        """The resonant correction is dear, so it is compared with a rougher one.

        :meta private:
        """
        finer = super().refined()
        if not self.resonates:
            return finer
        engines = cast(list[ResonantEngine], finer._engines)
        return finer._with(_engines=[replace(own, joined=own.joined.rough) for own in engines])

    def _orbits(self, Jr: FloatArray, L: FloatArray) -> Orbits:
        action = self.cluster.unit(units.ACTION)
        return self._engines[0].background.orbits(Jr / action, L / action)

    def _prepare(self, Jr: FloatArray, L: FloatArray) -> None:
        if self.resonates:
            orbits = self._orbits(Jr, L)
            self.joined.prepare(orbits.Jr[orbits.valid], orbits.L[orbits.valid])

    def harmonic_layers(self, Jr: FloatArray, L: FloatArray) -> FloatArray:
        """The `HarmonicShares` of flat actions, with the shape (layer, l, field, point).

        :meta private:
        """
        self._prepare(Jr, L)
        found = []
        for l in range(self.joined.l_max + 1):
            parts = self._terms_from(partial(ResonantEngine.harmonic_averages, l=l), Jr, L)
            found.append([_shares(terms) for terms in self._layered(parts)])
        return np.swapaxes(found, 0, 1)

    def logarithm_layers(self, Jr: FloatArray, L: FloatArray, joined: list[Terms]) -> FloatArray:
        """The `CoulombLogs` of the `layers` at flat actions, as (layer, field, point).

        :meta private:
        """
        found = []
        local = self._layered(self._terms_from(ResonantEngine.local_averages, Jr, L))
        for own, reference in zip(joined, local, strict=True):
            flux, other = (np.array(divergence(terms)[:2]) for terms in (own, reference))
            size = np.hypot(*other)
            ratios = CoulombLogs(
                flux=_ratio(np.sum(flux * _ratio(other, size), axis=0), size),
                D_JrJr=_ratio(own.D_JrJr, reference.D_JrJr),
                D_LL=_ratio(own.D_LL, reference.D_LL),
            )
            found.append(ratios)
        return self.coulomb_log * np.array(found)

    def plain_flux(self, Jr: FloatArray, L: FloatArray) -> FloatArray:
        """Both components of `flux` at flat actions, by the plain method: its check and baseline.

        :meta private:
        """
        self._check_resonates()
        parts = self._terms_from(ResonantEngine.plain_averages, Jr, L)
        return np.array(divergence(combine(parts, self.shares))[:2])

    def harmonic(
        self,
        Jr: ArrayLike,
        L: ArrayLike,
        l: int,
        *,
        recoil: bool = False,
        method: str | None = None,
    ) -> OneHarmonic:
        """The flux and the diffusion tensor of one bare harmonic, which may lie beyond `l_max`.

        Parameters
        ----------
        Jr, L : array_like
            The actions, in length^2 / time.
        l : int
            The harmonic, with all its m.
        recoil : bool
            For l = 1: whether the cluster gives way, as it does with ``dipole="recoil"``.
        method : {"plain", "fast"}, optional
            Each orbit by itself, or all together. By default the first, for up to 24 orbits.

        Examples
        --------
        >>> resonant = hpccat.Relaxation(hpccat.Plummer(), theory="resonant")
        >>> print(f"{resonant.harmonic(0.1, 0.6, 0).D_JrJr:.2e}")
        2.34e-07
        """
        from hpccat.resonant import single

        joined = self.joined
        wanted = Harmonic(whole("l", l, 0, limits.HIGHEST_HARMONIC), bool(recoil))
        if recoil and wanted.l != 1:
            raise InputError(f"only l = 1 has a recoil, not l = {l}")
        method = method and choice("method", method, limits.HARMONIC_METHODS)
        shape, (Jr, L) = self.cluster.flat_actions(Jr, L)
        orbits = self._orbits(Jr, L)
        warn_marked(~orbits.valid, NOT_ORBITS)
        valid = orbits.select(orbits.valid)
        found = single.coefficients(joined.sphere, valid, wanted, method, joined.resolution)

        averages = partial(ResonantEngine.given_averages, found=found)
        shares = _shares(
            combine(self._terms_from(averages, Jr, L, at_once=len(Jr) + 1), self.shares)
        )
        return OneHarmonic(*(shaped(getattr(shares, name), shape) for name in OneHarmonic._fields))

    def harmonics(self, Jr: ArrayLike, L: ArrayLike) -> HarmonicShares:
        """What each harmonic adds to `flux`, `rate` and the tensor. l is the first axis.

        They are interpolated, as those sums are, and l = 1 follows the setting `dipole`.

        Parameters
        ----------
        Jr, L : array_like
            The actions, in length^2 / time.

        Examples
        --------
        >>> quick = hpccat.Relaxation(hpccat.Plummer(), theory="resonant", l_max=1, resolution=0.5)
        >>> quick.harmonics(0.1, [0.5, 0.6, 0.7]).dFdt.shape
        (2, 3)
        """
        shape, (Jr, L) = self.cluster.flat_actions(Jr, L)
        found = self.harmonic_layers(Jr, L)[0]
        warn_marked(np.isnan(found).any(axis=(0, 1)), NOT_ORBITS)
        return HarmonicShares(*np.swapaxes(found, 0, 1).reshape(found.shape[1], len(found), *shape))

    def effective_coulomb_log(self, Jr: ArrayLike, L: ArrayLike) -> CoulombLogs:
        """The ln(Lambda) with which `full-tensor` would give this flux, D_JrJr and D_LL.

        The flux is projected on that of `full-tensor`. Where that theory gives 0, so does this.

        Parameters
        ----------
        Jr, L : array_like
            The actions, in length^2 / time.

        Examples
        --------
        >>> quick = hpccat.Relaxation(hpccat.Plummer(), theory="resonant", l_max=1, resolution=0.5)
        >>> print(round(quick.effective_coulomb_log(0.1, 0.6).D_LL))
        9
        """
        self._check_resonates()
        shape, (Jr, L) = self.cluster.flat_actions(Jr, L)
        found = self.logarithm_layers(Jr, L, self.layers(Jr, L))[0]
        warn_marked(np.isnan(found).any(axis=0), NOT_ORBITS)
        return CoulombLogs(*(shaped(own, shape) for own in found))


def _shares(terms: Terms) -> HarmonicShares:
    known = terms._asdict() | divergence(terms)._asdict()
    return HarmonicShares(*(known[name] for name in HarmonicShares._fields))
