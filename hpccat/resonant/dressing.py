"""Collective dressing, which turns the Landau equation into that of Balescu and Lenard.

A star is felt together with the wake that it raises in the cluster. With the response matrix M,

    W = u . u'    becomes    W = u . u' + v . (E - 1) v'        E = (1 - M(omega))^-1

and W^2 becomes |W|^2. v is the projection on the functions of the response matrix. They are fewer
than those of u, since only long waves are dressed. u is real, so in the fast method only the
spectra change. With v = R u and the matrix X = 1 + R^T (E - 1) R,

    S -> Re(X^H S X)        T -> Re(X^H T X)

The dressed dipole starts from the bare one, since E contains the recoil of the cluster.
"""

import copy
from functools import cached_property

import numpy as np

from hpccat.models.sphere import Sphere
from hpccat.numerics.arrays import ComplexArray, FloatArray
from hpccat.resonant.expansion.basis import RadialBasis
from hpccat.resonant.response.linear import LinearResponse, default_min_growth
from hpccat.resonant.response.modes import Mode
from hpccat.resonant.summation.spectrum import Band

_QUADRUPOLE = 2  # it is always searched, since the known instabilities are there
# A band is halved while the phase of det(1 - M) turns by more than so many radians in it, over the
# resolution. A weakly damped mode turns it by pi.
_LARGEST_TURN = 1.0
_PROBES = 8  # intervals of a band, over which the turn is summed
_MOST_PIECES = 8  # of one band. The narrowest is then finer than the response matrix.


class Dressing:
    """The dressing of any harmonic. Those up to `l_max` are searched for growing modes."""

    def __init__(self, sphere: Sphere, l_max: int, resolution: float) -> None:
        self.response = LinearResponse(sphere, range(max(l_max, _QUADRUPOLE) + 1), resolution)
        self._overlaps: dict[tuple[RadialBasis, int], FloatArray] = {}

    @cached_property
    def growing_modes(self) -> list[Mode]:
        """The modes that grow faster than a search looks for by default, the fastest first."""
        slowest = default_min_growth(self.response.sphere)
        searches = (self.response.search(l, slowest) for l in self.response.harmonics)
        modes = [mode for search in searches for mode in search.modes]
        return sorted(modes, key=lambda mode: -mode.omega.imag)

    @cached_property
    def rough(self) -> "Dressing":
        """The dressing by the rougher response matrix."""
        other = copy.copy(self)
        other.response = self.response.rough
        other._overlaps = {}
        return other

    def wake(self, l: int, omega: FloatArray) -> ComplexArray:
        """Return E - 1 = (1 - M)^-1 M at these real frequencies."""
        M = self.response.matrix(l)(omega.astype(complex))
        return np.linalg.solve(np.eye(M.shape[-1]) - M, M).astype(complex)

    def _turn(self, band: Band, harmonics: list[int]) -> float:
        """Return the largest turn of the phase of det(1 - M) within a band, among the harmonics."""
        omega = np.linspace(band.nodes[0] / 2 + band.low / 2, band.high, _PROBES + 1) + 0j
        D = np.array([self.response.matrix(l).dispersion(omega) for l in harmonics])
        return float(np.abs(np.angle(D[:, 1:] / D[:, :-1])).sum(axis=1).max())

    def refined(self, band: Band, harmonics: list[int]) -> list[Band]:
        """Split a band that a weakly damped mode lies in, by halving its worst piece repeatedly."""
        turns = {band: self._turn(band, harmonics)}
        while len(turns) < _MOST_PIECES:
            low, high = worst = max(turns, key=turns.__getitem__)
            if turns[worst] <= _LARGEST_TURN / self.response.resolution:
                break
            del turns[worst]
            for half in (Band(low, (low + high) / 2), Band((low + high) / 2, high)):
                turns[half] = self._turn(half, harmonics)
        return sorted(turns)

    def _overlap(self, basis: RadialBasis, l: int) -> FloatArray:
        """Return R^T: the functions of the response matrix, as sums of the modes of a `basis`."""
        if (basis, l) not in self._overlaps:
            own = self.response.basis
            functions = own.splines_at(basis.radii) @ own.orthonormal(l)
            self._overlaps[basis, l] = basis.fitted(functions, basis.modes(l))
        return self._overlaps[basis, l]

    def dressed(self, spectra: FloatArray, basis: RadialBasis, l: int, band: Band) -> FloatArray:
        """Dress the bare S and T / omega of a band, which have the shape (mode, node, 2, mode)."""
        overlap = self._overlap(basis, l)
        X = np.eye(len(overlap)) + overlap @ self.wake(l, band.nodes) @ overlap.T
        bare = np.moveaxis(spectra, 0, 2)
        real = X.real[:, None].copy()  # X is symmetric
        imaginary = X.imag[:, None].copy()
        return np.moveaxis(real @ bare @ real + imaginary @ bare @ imaginary, 2, 0).copy()
