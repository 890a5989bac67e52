"""The plain method: one test orbit at a time, by integration along its own resonance lines.

For each resonance n of the test orbit, the field stars with the same frequency are found, and their
couplings W are summed as `landau.py` says. Nothing is interpolated or shared between orbits. The
basis is fitted to the orbit, so it serves orbits of any size.
"""

import math

import numpy as np

from hpccat.models.sphere import Sphere
from hpccat.numerics.arrays import ComplexArray, FloatArray
from hpccat.orbits.orbits import Orbits
from hpccat.resonant import landau
from hpccat.resonant.dressing import Dressing
from hpccat.resonant.expansion.basis import RadialBasis
from hpccat.resonant.expansion.scale import RadialScale, slope
from hpccat.resonant.landau import Harmonic
from hpccat.resonant.local import LocalLandau
from hpccat.resonant.sizes import ClusterScales, ResonantResolution
from hpccat.resonant.summation.field import Focus, ResonantField, ResonantStars
from hpccat.resonant.summation.harmonics import ResonantOrbits
from hpccat.resonant.summation.spectrum import Band, coupling


def _scale(orbit: Orbits, extent: ClusterScales, waves: float) -> RadialScale:
    """Return a scale with k_max r = `waves` at the apocentre, and no less in the core if the orbit
    enters it.
    """
    pericentre = math.exp(orbit.x_peri[0])
    apocentre = math.exp(orbit.x_apo[0])
    inner = min(apocentre / 2, max(pericentre, extent.core / 2))
    shape = RadialScale(inner, 2 * apocentre, 1.0)
    return shape._replace(waves=waves / (apocentre * slope(shape, apocentre)))


class _Wake:
    """The dressing's part of W, v . (E - 1) v', for one resonance of a test orbit."""

    def __init__(
        self, dressing: Dressing, orbit: Orbits, harmonics: list[Harmonic], omega: float, n2: int
    ) -> None:
        self._potentials = []  # each in its basis
        for l, _ in harmonics:
            basis = dressing.response(l).basis
            functions = basis.orthonormal(l)
            (projected,) = basis.project(orbit, None, np.array([omega]), n2)
            (wake,) = dressing.wake(l, np.array([omega]))
            self._potentials.append((basis, functions @ (wake @ (projected @ functions))))

    def couplings(self, stars: ResonantStars, n2: int) -> ComplexArray:
        """Return it for these field stars, with the shape (star, harmonic)."""
        bases = {basis for basis, _ in self._potentials}
        projected = {basis: basis.project(stars.orbits, None, stars.omega, n2) for basis in bases}
        return np.transpose([projected[basis] @ potential for basis, potential in self._potentials])


def coefficients(
    sphere: Sphere,
    orbit: Orbits,
    harmonics: list[Harmonic],
    sizes: ResonantResolution,
    dressing: Dressing | None = None,
) -> FloatArray:
    """Return the `Coefficients` of one valid orbit, with the shape (harmonic, row)."""
    extent = ClusterScales.of(sphere)
    scale = _scale(orbit, extent, sizes.waves)
    basis = RadialBasis(sphere.potential, scale)
    field = ResonantField(sphere, extent, min(scale.inner, extent.core / 2), sizes)
    (radial,), (angular,) = landau.frequencies(orbit)
    total = LocalLandau(sphere, orbit, sizes).left_out(scale, harmonics)

    test = ResonantOrbits(basis, orbit, sizes.test_step)
    for n2 in landau.orders(harmonics):
        _, n1, weight, omega = test.within(Band(0, math.inf), n2)
        projected = basis.project(orbit, np.zeros(len(n1), int), omega, n2)
        coupled = [own for own in harmonics if own.weight(n2)]
        sums = np.zeros((len(coupled), 2, len(n1)))
        for index, frequency in enumerate(omega):
            # The test star's potential, in the splines.
            potentials = [
                coupling(basis, own, frequency) @ (projected[index] @ basis.modes(own.l))
                for own in coupled
            ]
            wake = _Wake(dressing, orbit, coupled, frequency, n2) if dressing else None
            for other in landau.orders(coupled):
                stars = field.resonating(frequency, other, Focus(radial, angular, n2))
                W = basis.project(stars.orbits, None, stars.omega, other) @ np.transpose(potentials)
                if wake:
                    W = np.abs(W + wake.couplings(stars, other))
                c = np.array([own.weight(other) for own in coupled])
                sums[:, :, index] += (np.array([stars.diffusion, stars.friction]) @ (c * W * W)).T
        for own, (P, Q) in zip(coupled, sums, strict=True):
            total[harmonics.index(own)] += own.terms(n1, n2, P, Q) @ weight
    return total
