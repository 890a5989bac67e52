"""The zeros of a dispersion function D(omega) above a line Im omega = eta.

D is analytic there, tends to 1 at infinity, and has D(-omega*) = D(omega)*. So by Nyquist's
criterion the number of zeros is the change of arg D from i eta to infinity + i eta, over pi. An
oscillating mode counts twice, since it has a mirror image. The zeros are then sought until that
many are known.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hpccat.errors import RunError
from hpccat.numerics.arrays import ComplexArray, FloatArray

Dispersion = Callable[[ComplexArray], ComplexArray]

_LARGEST_CHANGE = 0.3  # of ln D between two points of a contour
_HALVINGS = 40  # of a step along the contour, which then reach rounding
_AXIS_POINTS = 80  # along the imaginary axis, evenly in the logarithm
_LINE_RATIO = 3.0  # between the heights of the lines along which guesses are sought
_SECANTS = 60
_CONVERGED = 1e-9  # the last step, over |omega|
_FIRST_STEP = 0.01  # of the growth rate
_OFF_AXIS = 0.3  # the least Re omega / Im omega of a dip, since a secant on the axis stays there
_ON_AXIS = 1e-6  # of |omega|: a smaller real part is rounding


class Contour(NamedTuple):
    """The values `D` of the dispersion function at the frequencies `omega`, from i eta on."""

    omega: ComplexArray
    D: ComplexArray

    @property
    def zeros(self) -> int:
        """The number of zeros above the contour, with their mirror images."""
        change = np.angle(self.D[1:] / self.D[:-1]).sum() - np.angle(self.D[-1])
        return round(float(change) / np.pi)


def trace_contour(dispersion: Dispersion, frequencies: FloatArray, eta: float) -> Contour:
    """Evaluate D above these real frequencies, and between them until it changes slowly."""
    omega = frequencies + 1j * eta
    D = dispersion(omega)
    for _ in range(_HALVINGS):
        (steep,) = np.nonzero(np.abs(np.log(D[1:] / D[:-1])) > _LARGEST_CHANGE)
        if not len(steep):
            break
        middles = (omega[steep].real + omega[steep + 1].real) / 2 + 1j * eta
        omega = np.insert(omega, steep + 1, middles)
        D = np.insert(D, steep + 1, dispersion(middles))
    return Contour(omega, D)


def _with_images(zeros: list[complex]) -> ComplexArray:
    return np.array(zeros + [-zero.conjugate() for zero in zeros if zero.real], complex)


def _deflated(D: ComplexArray, omega: ComplexArray, zeros: list[complex]) -> ComplexArray:
    """Return D without the zeros that are known. Their images below the axis keep its size."""
    known = _with_images(zeros)
    return D * np.prod((omega[:, None] - known.conj()) / (omega[:, None] - known), axis=1)


def _secant(dispersion: Dispersion, guess: complex, zeros: list[complex]) -> complex | None:
    """Return a zero near a guess, other than the known `zeros`, or None."""

    def value(omega: complex) -> complex:
        point = np.array([omega])
        return complex(_deflated(dispersion(point), point, zeros)[0])

    omega = guess
    step = 1j * _FIRST_STEP * guess.imag
    before = value(omega)
    for _ in range(_SECANTS):
        # D is not known below the axis, and far away it is too flat to lead anywhere.
        room = omega.imag / 2 if step.imag < 0 else np.inf
        step /= max(1, abs(step.imag) / room, abs(step) / abs(omega))
        omega += step
        now = value(omega)
        if now == before or not np.isfinite(now):
            return None
        step *= now / (before - now)
        before = now
        if abs(step) < _CONVERGED * abs(omega):
            is_on_axis = abs(omega.real) < _ON_AXIS * abs(omega)
            return complex(0 if is_on_axis else abs(omega.real), omega.imag)
    return None


def _guesses(dispersion: Dispersion, contour: Contour, zeros: list[complex]) -> Iterator[complex]:
    """Yield starting points: where D changes sign on the imaginary axis, and then its dips.

    The dips are sought along the contour, and along ever higher lines. `zeros` may grow meanwhile.
    """
    eta = contour.omega[0].imag
    highest = max(contour.omega[-1].real, _LINE_RATIO * eta)
    growths = np.geomspace(eta, highest, _AXIS_POINTS)
    signs = np.sign(dispersion(1j * growths).real)
    for index in np.flatnonzero(signs[1:] != signs[:-1])[::-1]:
        yield 1j * (growths[index] + growths[index + 1]) / 2

    omega, D = contour
    while omega[0].imag < highest:
        size = np.r_[np.inf, np.abs(_deflated(D, omega, zeros)), 0]
        (dips,) = np.nonzero((size[1:-1] <= size[:-2]) & (size[1:-1] < size[2:]))
        for index in dips[np.argsort(size[dips + 1])]:
            height = omega[index].imag
            yield complex(max(omega[index].real, _OFF_AXIS * height), height)
        omega = omega.real + 1j * _LINE_RATIO * omega.imag
        D = dispersion(omega)


def find_zeros(dispersion: Dispersion, contour: Contour) -> list[complex]:
    """Return the zeros above a contour, without their mirror images, the highest first."""
    eta = contour.omega[0].imag
    zeros: list[complex] = []

    def above() -> list[complex]:
        return sorted((zero for zero in zeros if zero.imag > eta), key=lambda zero: -zero.imag)

    guesses = _guesses(dispersion, contour, zeros)
    while len(_with_images(above())) != contour.zeros:
        guess = next(guesses, None)
        if guess is None:
            raise RunError(
                f"the Nyquist contour counts {contour.zeros} growing modes with their mirror "
                f"images, but {len(_with_images(above()))} were found: "
                "raise min_growth or the resolution"
            )
        if (zero := _secant(dispersion, guess, zeros)) is not None:
            zeros.append(zero)
    return above()
