"""The field stars, summed once for all test orbits.

In the modes of `basis.py` the coupling is a scalar product, W = u(J) . u(J'), so that

    P_n = u . S(omega) u     S(omega) = sum_n' c(n2') int dJ' delta(omega - omega') 2L' m' f' u' u'
    Q_n = u . T(omega) u     T(omega) = the same with n' . df'/dJ' in place of m' f'

S and T / omega are interpolated within bands of frequency. For a Maxwellian they are proportional,
and so its flux vanishes whatever the error of each.

The recoil. A field star pulls on the whole cluster with its own M(r') / r'^2 = g(r'). In the frame
that this accelerates, the coupling of l = 1 has the indirect term -r g(r'). An orbit's position
obeys its equation of motion, <r cos> = <g cos> / omega^2, so the term is symmetric:

    W = u(J) . u(J') - <g cos> <g cos>' / omega^2

That keeps the conservation of energy. It takes the cluster as rigid. `dressing.py` does not.
"""

import math
from typing import NamedTuple

import numpy as np

from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.quadrature import gauss
from hpccat.resonant import landau
from hpccat.resonant.expansion import phases
from hpccat.resonant.expansion.basis import RadialBasis
from hpccat.resonant.expansion.scale import largest_wavenumber
from hpccat.resonant.landau import Harmonic
from hpccat.resonant.sizes import ClusterScales, ResonantResolution
from hpccat.resonant.summation.field import ResonantField

BAND_NODES = 4
_SLOW = 0.1  # of the halo's frequency: below it the bands are of equal width
_SMOOTH = 4.0  # of the core's frequency: above it so many lines overlap that bands can be wider
# In a harmonic core all stars share their frequencies, so the spectrum peaks just below each
# multiple of the central one. Bands end there, and at these distances below, in ordinary widths.
_MULTIPLES = np.arange(1, 7)
_BELOW = np.array([0, 0.08, 0.27])
_APART = 0.27  # an ordinary edge that is nearer to one of those is dropped


class Band(NamedTuple):
    low: float
    high: float

    @property
    def nodes(self) -> FloatArray:
        return self.low + (self.high - self.low) * gauss(BAND_NODES)[0]


def highest_frequency(basis: RadialBasis, extent: ClusterScales) -> float:
    """Return the highest frequency at which any bound star resonates with the basis."""
    escape_speed = math.sqrt(-2 * basis.potential.centre)
    doppler = largest_wavenumber(basis.scale, 0.0) * escape_speed
    return float(doppler + phases.SIDEBANDS * 2 * extent.core_frequency)


def bands(basis: RadialBasis, extent: ClusterScales, sizes: ResonantResolution) -> list[Band]:
    """Return the bands of frequency, up to the `highest_frequency`."""
    highest = highest_frequency(basis, extent)
    edges = [0.0]
    while edges[-1] < highest:
        width = sizes.band * math.hypot(edges[-1], _SLOW * extent.halo_frequency)
        is_smooth = edges[-1] > _SMOOTH * extent.core_frequency
        edges.append(edges[-1] + (2 * width if is_smooth else width))

    joints = np.outer(_MULTIPLES, 1 - sizes.band * _BELOW).ravel() * extent.core_frequency
    apart = [edge for edge in edges if np.abs(edge / joints - 1).min() > _APART * sizes.band]
    edges = sorted([*apart, *joints.tolist()])
    return list(map(Band, edges[:-1], edges[1:]))


def coupling(basis: RadialBasis, harmonic: Harmonic, omega: float) -> FloatArray:
    """Return the matrix from a field star's projection on the splines to its u."""
    modes = basis.modes(harmonic.l)
    return modes - np.outer(*basis.pull) / omega**2 if harmonic.recoil else modes


def _sums(basis: RadialBasis, field: ResonantField, omega: float, n2: int) -> FloatArray:
    """Return S and T / omega in the splines, of the lines with this n2 alone and without c(n2)."""
    stars = field.resonating(omega, n2)
    projected = basis.project(stars.orbits, None, stars.omega, n2)
    weights = stars.diffusion, stars.friction / omega
    return np.array([(weight * projected.T) @ projected for weight in weights])


def spectra(
    basis: RadialBasis, field: ResonantField, harmonics: list[Harmonic], band: Band
) -> list[FloatArray]:
    """Return S and T / omega for each harmonic, shaped (mode, node of the band, 2, mode)."""
    found: list[list[FloatArray]] = [[] for _ in harmonics]
    for omega in band.nodes:
        in_splines = np.zeros((len(harmonics), 2, basis.size, basis.size))
        for n2 in landau.orders(harmonics):
            sums = _sums(basis, field, omega, n2)
            for total, harmonic in zip(in_splines, harmonics, strict=True):
                if weight := harmonic.weight(n2):
                    total += weight * sums
        for own, total, harmonic in zip(found, in_splines, harmonics, strict=True):
            to_modes = coupling(basis, harmonic, omega)
            own.append(to_modes.T @ total @ to_modes)
    return [np.moveaxis(np.array(own), 2, 0).copy() for own in found]
