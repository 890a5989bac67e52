"""Collective dressing, which turns the Landau equation into that of Balescu and Lenard.

A star is felt together with the wake that it raises in the cluster. With the response matrix M,

    W = u . u'    becomes    W = u . u' + v . (E - 1) v'        E = (1 - M(omega))^-1

and W^2 becomes |W|^2. v is the projection on the functions of the response matrix. They are fewer
than those of u, since only long waves are dressed. u is real, so in the fast method only the
spectra change. With v = R u and the matrix X = 1 + R^T (E - 1) R,

    S -> Re(X^H S X)        T -> Re(X^H T X)

The dressed dipole starts from the bare one, since E contains the recoil of the cluster.
"""

from functools import cached_property
from typing import Self

import numpy as np

from hpccat.models.sphere import Sphere
from hpccat.numerics.arrays import ComplexArray, FloatArray
from hpccat.parts import Parts
from hpccat.resonant.expansion.basis import RadialBasis
from hpccat.resonant.response.linear import LinearResponse, default_min_growth
from hpccat.resonant.response.modes import Mode
from hpccat.resonant.response.nyquist import trace_contour
from hpccat.resonant.sizes import ROUGH
from hpccat.resonant.summation.spectrum import Band

_QUADRUPOLE = 2  # it is always searched, since the known instabilities are there
# A band is halved while the phase of det(1 - M) turns by more than so many radians in it, over the
# square of the resolution. A weakly damped mode turns it by pi.
_LARGEST_TURN = 0.6
_MOST_PIECES = 12  # of one band, which bounds the cost of a mode that is not damped at all


class Dressing:
    """The dressing of any harmonic, by a cluster's linear response.

    The response is `strong` up to the quadrupole, and so needs more digits there than the `weak`
    one beyond.
    """

    def __init__(self, strong: LinearResponse, weak: LinearResponse, l_max: int) -> None:
        self._strong = strong
        self._weak = weak
        self._l_max = l_max
        self._phase_paths = Parts(self._phase_path)
        self._overlaps: dict[tuple[RadialBasis, int], FloatArray] = {}

    @classmethod
    def of(cls, sphere: Sphere, l_max: int, resolution: float) -> Self:
        """Return the dressing of a cluster, which is searched for growing modes up to `l_max`."""
        l_max = max(l_max, _QUADRUPOLE)
        weak = LinearResponse(sphere, range(l_max + 1), ROUGH * resolution)
        strong = LinearResponse(sphere, range(_QUADRUPOLE + 1), resolution)
        strong.rough = weak
        return cls(strong, weak, l_max)

    @cached_property
    def rough(self) -> "Dressing":
        """The dressing that has the rougher response for all harmonics."""
        return Dressing(self._weak, self._weak, self._l_max)

    @property
    def responses(self) -> list[LinearResponse]:
        """The calculations whose parts ranks can share."""
        return [self._strong, self._weak]

    def response(self, l: int) -> LinearResponse:
        return self._strong if l <= _QUADRUPOLE else self._weak

    @cached_property
    def growing_modes(self) -> list[Mode]:
        """The modes that grow faster than a search looks for by default, the fastest first."""
        slowest = default_min_growth(self._strong.sphere)
        searches = (self.response(l).search(l, slowest) for l in range(self._l_max + 1))
        modes = [mode for search in searches for mode in search.modes]
        return sorted(modes, key=lambda mode: -mode.omega.imag)

    def wake(self, l: int, omega: FloatArray) -> ComplexArray:
        """Return E - 1 = (1 - M)^-1 M at these real frequencies."""
        M = self.response(l).matrix(l)(omega.astype(complex))
        return np.linalg.solve(np.eye(M.shape[-1]) - M, M).astype(complex)

    def _phase_path(self, l: int) -> tuple[FloatArray, FloatArray]:
        """Return real frequencies, and how far the phase of det(1 - M) has turned up to each."""
        response = self.response(l)
        omega, D = trace_contour(response.matrix(l).dispersion, response.frequencies, 0.0)
        return omega.real.astype(float), np.r_[0, np.cumsum(np.abs(np.angle(D[1:] / D[:-1])))]

    def _turn(self, band: Band, l: int) -> float:
        """Return how far the phase of det(1 - M) turns within a band, to and fro."""
        before, after = np.interp(band, *self._phase_paths[l])
        return float(after - before)

    def refined(self, band: Band, l: int) -> list[Band]:
        """Split a band that a weakly damped mode lies in, by halving its worst piece repeatedly."""
        turns = {band: self._turn(band, l)}
        while len(turns) < _MOST_PIECES:
            low, high = worst = max(turns, key=turns.__getitem__)
            if turns[worst] <= _LARGEST_TURN / self.response(l).resolution ** 2:
                break
            del turns[worst]
            for half in (Band(low, (low + high) / 2), Band((low + high) / 2, high)):
                turns[half] = self._turn(half, l)
        return sorted(turns)

    def _overlap(self, basis: RadialBasis, l: int) -> FloatArray:
        """Return R^T: the functions of the response matrix, as sums of the modes of a `basis`."""
        if (basis, l) not in self._overlaps:
            own = self.response(l).basis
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
