"""What `Mixture` does for a rotating cluster, in the user's units."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from hpccat.kinetics import schema, spin, torques
from hpccat.kinetics.divergence import Terms, divergence
from hpccat.kinetics.inclined import InclinedTerms, combine
from hpccat.kinetics.odd_patches import OddPatches
from hpccat.kinetics.spin import Layer, Spin
from hpccat.models import units
from hpccat.models.model import Model
from hpccat.numerics.arrays import FloatArray, IntArray, batches
from hpccat.orbits.orbits import Orbits

_BATCH = 128  # orbits at once, each with all its inclinations
_MOST_COSINES = 2048  # likewise
_NEARLY_RADIAL = 1e-6  # L / Jr: what is projected is finite at L = 0, but its terms are not


class Spinning(NamedTuple):
    """Its methods take flat arrays, and give NaN on impossible orbits."""

    spin: Spin
    cluster: Model
    gamma: float
    patches: OddPatches | None = None  # for `planes` at their cosines, or else for `projected`

    def patched(self, kind: Callable[..., OddPatches], mu: FloatArray, *where: Any) -> "Spinning":
        """The same, with the odd averages at these cosines interpolated by a `kind` of patches.

        `where` are its last arguments, in units of G = M = b = 1.
        """
        if self.spin.background.is_direct or not self.spin.exact.source.streams:
            return self
        cosines = np.concatenate(self.spin.cosines(mu))
        return self._replace(patches=kind(self.spin, cosines, *where))

    @property
    def work(self) -> tuple[OddPatches, ...]:
        """What ranks can share."""
        return (self.patches,) if self.patches else ()

    def _layers(
        self, Jr: FloatArray, L: FloatArray, orbits: Orbits, mu: FloatArray, friction: bool = True
    ) -> list[Layer]:
        """Each component's layer, on the `orbits` that were traced for these actions."""
        if not self.patches:
            return self.spin.layers(orbits, mu, friction)
        action = self.cluster.unit(units.ACTION)
        odd = self.patches.averages(Jr / action, L / action, orbits)
        return self.spin.with_odd(lambda *_: odd).layers(orbits, mu)

    @property
    def _shares(self) -> list[float]:
        return [engine.population.fraction for engine in self.spin.engines]

    def _size(self, quantity: schema.Quantity) -> float:
        return self.cluster.unit(quantity.dimension) * (self.gamma if quantity.is_rate else 1)

    def _sizes(self, names: tuple[str, ...]) -> FloatArray:
        quantities = schema.INCLINED_TERMS.quantities
        return np.array([self._size(quantities[name]) for name in names])

    def _batches(self, Jr: FloatArray, L: FloatArray) -> Iterator[tuple[IntArray, Orbits]]:
        """The places and the orbits of those that are valid, and not radial."""
        action = self.cluster.unit(units.ACTION)
        for part in batches(len(Jr), _BATCH):
            orbits = self.spin.background.orbits(Jr[part] / action, L[part] / action)
            if (good := orbits.valid & (L[part] > 0)).any():
                yield part.start + np.flatnonzero(good), orbits.select(good)

    def projected(self, Jr: FloatArray, L: FloatArray, friction: bool) -> list[Terms]:
        """Of each component."""
        lifted = np.where(L >= 0, np.maximum(L, _NEARLY_RADIAL * Jr), L)
        out = np.full((len(self._shares), len(Terms._fields), len(Jr)), np.nan)
        for places, orbits in self._batches(Jr, lifted):
            layers = self._layers(Jr[places], lifted[places], orbits, np.empty(0), friction)
            out[..., places] = [layer.projected for layer in layers]
        return [Terms(*rows) for rows in out * self._sizes(Terms._fields)[:, None]]

    def terms(
        self, Jr: FloatArray, L: FloatArray, mu: FloatArray, friction: bool = True
    ) -> InclinedTerms:
        """Of all the components together. Each orbit is averaged once, for all its inclinations."""
        out = np.full((len(InclinedTerms._fields), len(mu)), np.nan)
        wanted = np.flatnonzero((np.abs(mu) <= 1) & np.isfinite(Jr + L))
        pairs, orbit_of = np.unique(Jr[wanted] + 1j * L[wanted], return_inverse=True)
        order = np.argsort(orbit_of, kind="stable")
        wanted = wanted[order]
        orbit_of = orbit_of[order]
        for places, orbits in self._batches(pairs.real, pairs.imag):
            near = np.arange(*np.searchsorted(orbit_of, [places[0], places[-1] + 1]))
            own = near[np.isin(orbit_of[near], places)]
            cosines, cosine_of = np.unique(mu[wanted[own]], return_inverse=True)
            for some in batches(len(cosines), _MOST_COSINES):
                parts = self.spin.terms(orbits, cosines[some], friction)
                these = (some.start <= cosine_of) & (cosine_of < some.stop)
                at = cosine_of[these] - some.start, np.searchsorted(places, orbit_of[own[these]])
                out[:, wanted[own[these]]] = np.array(combine(parts, self._shares))[:, *at]
        return InclinedTerms(*out * self._sizes(InclinedTerms._fields)[:, None])

    def _planes(self, layer: Layer) -> FloatArray:
        stage = schema.INCLINED_TERMS
        deep = stage.pack(layer.terms) * self._sizes(tuple(stage.quantities))[:, None, None]
        flat = divergence(layer.projected).dFdt, layer.sheet.delta, layer.sheet.delta_prime
        return np.vstack([*deep, self.gamma * self.cluster.unit(units.RATE) * np.array(flat)])

    def planes(self, Jr: FloatArray, L: FloatArray, mu: FloatArray) -> FloatArray:
        """What the first stage of a map stores, with the shape (layer, plane, orbit)."""
        stage = schema.INCLINED_TERMS
        count = len(self._shares)
        shape = count + (count > 1), len(stage.quantities) * len(mu) + len(stage.flat), len(Jr)
        out = np.full(shape, np.nan)
        for places, orbits in self._batches(Jr, L):
            layers = self._layers(Jr[places], L[places], orbits, mu)
            if count > 1:
                layers.insert(0, spin.together(layers, self._shares))
            out[..., places] = list(map(self._planes, layers))
        return out

    def rotation_rates(self, integrals: torques.RotationIntegrals) -> torques.RotationRates:
        """The rates from the `integrals` of this spin, in the user's units."""
        found = integrals.rates()._asdict()
        sizes = {name: self._size(quantity) for name, quantity in schema.ROTATION_RATES.items()}
        return torques.RotationRates(**{name: found[name] * sizes[name] for name in sizes})
