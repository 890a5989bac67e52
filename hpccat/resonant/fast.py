"""The fast method: the field stars are summed once in each band, for all test orbits."""

from functools import cached_property
from itertools import chain

import numpy as np

from hpccat.models.sphere import Sphere
from hpccat.numerics.arrays import FloatArray
from hpccat.orbits.orbits import Orbits
from hpccat.resonant import landau
from hpccat.resonant.dressing import Dressing
from hpccat.resonant.expansion.basis import RadialBasis
from hpccat.resonant.landau import Harmonic
from hpccat.resonant.sizes import ClusterScales, ResonantResolution
from hpccat.resonant.summation import spectrum
from hpccat.resonant.summation.field import ResonantField
from hpccat.resonant.summation.harmonics import ResonantOrbits
from hpccat.resonant.summation.spectrum import Band

_MEMORY = 6e8  # bytes of spectra that are kept for later orbits


class FastMethod:
    def __init__(
        self,
        sphere: Sphere,
        harmonics: list[Harmonic],
        sizes: ResonantResolution,
        dressing: Dressing | None = None,
    ) -> None:
        self._dressing = dressing
        self.sphere = sphere
        self.harmonics = harmonics
        self.sizes = sizes
        self.extent = extent = ClusterScales.of(sphere)
        self.scale = extent.radial_scale(sizes.waves)
        self._kept: dict[Band, list[FloatArray]] = {}

    @cached_property
    def _basis(self) -> RadialBasis:
        return RadialBasis(self.sphere.potential, self.scale)

    @cached_property
    def _field(self) -> ResonantField:
        return ResonantField(self.sphere.lumped, self.extent, self.scale.inner, self.sizes)

    @cached_property
    def bands(self) -> list[Band]:
        return spectrum.bands(self._basis, self.extent, self.sizes)

    def _pieces(self, band: Band) -> dict[Band, list[Harmonic]]:
        """Return the pieces into which the dressing splits a band, each with its harmonics."""
        pieces: dict[Band, list[Harmonic]] = {}
        for harmonic in self.harmonics:
            for piece in self._dressing.refined(band, harmonic.l) if self._dressing else [band]:
                pieces.setdefault(piece, []).append(harmonic)
        return pieces

    def _spectra(self, band: Band, harmonics: list[Harmonic], keep: bool) -> list[FloatArray]:
        if band in self._kept:
            return self._kept[band]
        found = spectrum.spectra(self._basis, self._field, harmonics, band)
        if self._dressing:
            pairs = zip(found, harmonics, strict=True)
            found = [self._dressing.dressed(bare, self._basis, l, band) for bare, (l, _) in pairs]
        kept = chain(found, *self._kept.values())
        if keep and sum(own.nbytes for own in kept) < _MEMORY:
            self._kept[band] = found
        return found

    def resolved(self, orbits: Orbits, bands: list[Band], keep: bool) -> FloatArray:
        """What these bands add to the `Coefficients` of valid orbits, as (orbit, harmonic, row).

        `keep` says that more orbits may follow.
        """
        test = ResonantOrbits(self._basis, orbits, self.sizes.test_step)
        total = np.zeros((len(orbits.rows), len(self.harmonics), landau.ROWS))
        for band in bands:
            pieces = self._pieces(band) if test.feel(band, self.harmonics) else {}
            for piece, harmonics in pieces.items():
                if test.feel(piece, harmonics):
                    spectra = self._spectra(piece, harmonics, keep)
                    columns = [self.harmonics.index(harmonic) for harmonic in harmonics]
                    total[:, columns] += test.coefficients(piece, harmonics, spectra)
        return total
