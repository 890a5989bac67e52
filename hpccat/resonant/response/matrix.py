"""The response matrix of one harmonic, from the moments m_k of its spectral density in each band.

With 2 nu^2 / (omega^2 - nu^2) = -2 + omega / (omega - nu) + omega / (omega + nu), a band needs

    int dnu t(nu) / (omega - nu) = (2 / width) sum_k (2k + 1) m_k Q_k(z)

Q_k is Legendre's function of the second kind, and z is omega on the scale on which the band is
[-1, 1]. This holds for Im omega >= 0. It does not continue to the damped modes below the axis.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from hpccat.numerics.arrays import ComplexArray, FloatArray, IntArray, batches
from hpccat.numerics.quadrature import gauss
from hpccat.resonant.response.density import MOMENTS

_NEAR = 6.0  # |z| beyond which Gauss's rule is exact to 1e-8, and the recurrence for Q_k is not
_ABOVE = 1e-6  # of |omega|: keeps a real frequency off the logarithm at the edge of a band
_AT_ONCE = 128  # frequencies
_ODD = 2 * np.arange(MOMENTS) + 1


class Bands(NamedTuple):
    """The ends of some bands of frequency, which may overlap."""

    low: FloatArray
    high: FloatArray


def _second_kind(z: ComplexArray) -> ComplexArray:
    """Return Q_0 to Q_3, along a new last axis."""
    Q = [(np.log(z + 1) - np.log(z - 1)) / 2]
    Q.append(z * Q[0] - 1)
    for k in range(1, MOMENTS - 1):
        Q.append(((2 * k + 1) * z * Q[k] - k * Q[k - 1]) / (k + 1))
    return np.stack(Q, axis=-1)


def _band_weights(bands: Bands, omega: ComplexArray) -> ComplexArray:
    """Return the weight of each moment in M, with the shape (frequency, band, moment)."""
    middle = (bands.high + bands.low) / 2
    half_width = bands.high - middle
    x, dx = gauss(MOMENTS)
    nu = middle[:, None] + half_width[:, None] * (2 * x - 1)
    to_moments = dx[:, None] * _ODD * legendre.legvander(2 * x - 1, MOMENTS - 1)
    omega = omega + 1j * _ABOVE * np.abs(omega)
    weights = (2 * nu**2 / (omega[:, None, None] ** 2 - nu**2)) @ to_moments

    # Near a pole, replace Gauss's rule by the exact integral.
    for pole in (omega, -omega):
        z = (pole[:, None] - middle) / half_width
        which, band = np.nonzero((np.abs(z) < _NEAR) & (pole[:, None] != 0))
        exact = _ODD * _second_kind(z[which, band]) / half_width[band, None]
        by_gauss = (1 / (pole[which, None] - nu[band])) @ to_moments
        weights[which, band] += pole[which, None] * (exact - by_gauss)
    return np.asarray(weights, complex)


def pair_index(size: int) -> IntArray:
    """Return the place of each element of a symmetric matrix in its lower triangle."""
    rows, columns = np.tril_indices(size)
    index = np.empty((size, size), np.int64)
    index[rows, columns] = index[columns, rows] = np.arange(len(rows))
    return index


def _fading(omega: ComplexArray) -> ComplexArray:
    """Return a function that is 1 + O(omega^2), falls as omega^-3, and has no growing pole."""
    s = -1j * omega
    return (1 + 4 * s) / (1 + s) ** 4


class ResponseMatrix:
    """M(omega), from the `moments` of C t with the shape (band, moment, function, function)."""

    def __init__(self, bands: Bands, moments: FloatArray) -> None:
        self._bands = bands
        self.size = moments.shape[-1]
        triangles = np.ascontiguousarray(moments[..., *np.tril_indices(self.size)])
        self._moments = triangles.reshape(MOMENTS * len(moments), -1)
        self._pairs = pair_index(self.size).ravel()
        self._offset = np.zeros((self.size, self.size))
        self._fading_frequency = 1.0

    def __call__(self, omega: ComplexArray) -> ComplexArray:
        """Return the matrix at each of these frequencies."""
        out = np.empty((len(omega), self.size**2), complex)
        for some in batches(len(omega), _AT_ONCE):
            weights = _band_weights(self._bands, omega[some]).reshape(-1, len(self._moments))
            real, imaginary = np.split(np.r_[weights.real, weights.imag] @ self._moments, 2)
            out[some] = (real + 1j * imaginary)[:, self._pairs]
        out += np.outer(_fading(omega / self._fading_frequency), self._offset)
        return out.reshape(-1, self.size, self.size)

    def make_neutral(self, shift: FloatArray, frequency: float) -> None:
        """Add the small term to M that makes M(0) g = g exact, where g is this `shift`.

        A shifted cluster is an equilibrium. An error e in that would move its zero frequency to
        sqrt(e), among the true resonances. With N = 1 - M(0), and P the projector that removes g,
        the term is N - P N P. It fades away above this `frequency`, as M does.
        """
        self._fading_frequency = frequency
        identity = np.eye(self.size)
        N = identity - self(np.zeros(1, complex))[0].real
        P = identity - np.outer(shift, shift) / (shift @ shift)
        self._offset = N - P @ N @ P

    def dispersion(self, omega: ComplexArray) -> ComplexArray:
        """Return det(1 - M), which vanishes at a mode."""
        return np.asarray(np.linalg.det(np.eye(self.size) - self(omega)))
