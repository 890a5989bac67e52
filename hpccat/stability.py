"""The public interface to a cluster's linear response, and to its growing modes."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpccat import checks, limits
from hpccat.errors import AccuracyWarning, InputError, warn
from hpccat.frozen import Frozen
from hpccat.models import units
from hpccat.models.model import Model
from hpccat.numerics.arrays import ComplexArray, as_floats
from hpccat.resonant.response import modes
from hpccat.resonant.response.linear import LinearResponse, check_cored, default_min_growth
from hpccat.resonant.response.modes import Mode
from hpccat.resonant.response.nyquist import Contour

# The range of min_growth, over its default. Slower modes live beyond the orbits that are summed.
_GROWTH_RANGE = (1e-3, 1e9)
_HIGHEST = 1e12  # of |omega|, with G = M = b = 1
_EIGENVALUE_GOAL = 5e-3  # the change from a rougher calculation, which is several times the error


class ModeShape(NamedTuple):
    """The radial factors of a mode's potential and density."""

    potential: ComplexArray
    density: ComplexArray


def check_respondent(cluster: Model) -> None:
    """Refuse a cluster whose response cannot be computed."""
    if not isinstance(cluster, Model):
        raise InputError(f"cluster must be a model, such as hpccat.Plummer(), not {cluster!r}")
    if cluster.rotates:
        raise InputError(
            "the response matrix needs a cluster at rest, since rotation couples the harmonics: "
            "leave out the rotation"
        )
    check_cored(cluster.sphere, "the response matrix")


def resolved_min_growth(cluster: Model, min_growth: Any) -> float:
    """Return a user's checked `min_growth`, or its default, in the cluster's units."""
    default = default_min_growth(cluster.sphere) * cluster.unit(units.FREQUENCY)
    if min_growth is None:
        return default
    low, high = (default * factor for factor in _GROWTH_RANGE)
    plain = cluster.to_value("min_growth", min_growth, units.FREQUENCY)
    return checks.number("min_growth", plain, float(f"{low:.2g}"), float(f"{high:.2g}"))


def shape_of(cluster: Model, linear: LinearResponse, mode: Mode, r: Any) -> ModeShape:
    """Return the shape of a mode that has the cluster's units, at these flat radii."""
    unitless = modes.in_units(mode, 1 / cluster.unit(units.FREQUENCY))
    potential, density = linear.shape(unitless, r / cluster.scale)
    density_unit = cluster.mass / cluster.scale**3
    return ModeShape(potential * cluster.unit(units.ENERGY), density * density_unit)


class Response(Frozen):
    """The linear response of a cluster to perturbations of one spherical harmonic.

    They go as exp(-i omega t), and omega is in the cluster's units. A mode is a frequency at which
    the response matrix M(omega) has the eigenvalue 1. The object is immutable, and sums over the
    orbits when it first needs to.

    Parameters
    ----------
    cluster : Model
        It must have a core, and must not rotate. It may have several masses.
    l : int
        The harmonic.
    resolution : float
        Multiplies the numerical sizes.

    Examples
    --------
    >>> hpccat.Response(hpccat.Plummer(q=2), l=2)  # doctest: +ELLIPSIS
    Response(Plummer(q=2.0, ...), l=2, resolution=1.0)
    """

    def __init__(
        self, cluster: Model, l: int = 2, *, resolution: float = limits.RESOLUTION.default
    ) -> None:
        check_respondent(cluster)
        self.cluster = cluster
        self.l = checks.whole("l", l, 0, limits.L_MAX.high)
        self.resolution = limits.RESOLUTION.check(resolution)
        self._linear = LinearResponse(cluster.sphere, [self.l], self.resolution)
        self._unit = cluster.unit(units.FREQUENCY)

    def __repr__(self) -> str:
        return f"Response({self.cluster!r}, l={self.l}, resolution={self.resolution})"

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the settings alone. The sums are done anew."""
        return partial(type(self), resolution=self.resolution), (self.cluster, self.l)

    def _matrices(self, linear: LinearResponse, omega: ArrayLike) -> ComplexArray:
        plain = self.cluster.to_value("omega", omega, units.FREQUENCY)
        try:
            unitless = np.asarray(plain, complex) / self._unit
        except (TypeError, ValueError):
            raise InputError(f"omega must be a number or an array of them, not {omega!r}") from None
        if not np.all(np.abs(unitless) < _HIGHEST):
            raise InputError(
                f"omega must be a number whose size is below {_HIGHEST * self._unit:g}"
            )
        if np.any(unitless.imag < 0):
            raise InputError("omega must have Im omega >= 0: damped modes are not computed")
        matrix = linear.matrix(self.l)
        return matrix(unitless.ravel()).reshape(*unitless.shape, matrix.size, matrix.size)

    def matrix(self, omega: ArrayLike) -> ComplexArray:
        """Return M(omega), which is symmetric, along two new last axes.

        Its basis is a set of radial splines, whose potentials and densities are biorthogonal.

        Parameters
        ----------
        omega : complex or array_like
            The frequency, with Im omega >= 0.

        Examples
        --------
        >>> M = hpccat.Response(hpccat.Plummer(), l=0, resolution=0.5).matrix(0.5j)
        >>> np.allclose(M, M.T)
        True
        """
        return self._matrices(self._linear, omega)

    def eigenvalues(self, omega: ArrayLike) -> ComplexArray:
        """Return the eigenvalues of M(omega) along a new last axis, the largest modulus first.

        The first few do not depend on the basis. If the first is not converged, as can happen on
        the real axis, there is an `AccuracyWarning`.

        Parameters
        ----------
        omega : complex or array_like
            The frequency, with Im omega >= 0.

        Examples
        --------
        >>> dipole = hpccat.Response(hpccat.Plummer(), l=1)
        >>> print(dipole.eigenvalues(0)[:3].real.round(3))  # the first is a shift of the cluster
        [1.    0.429 0.238]
        """
        values = np.linalg.eigvals(self.matrix(omega)).astype(complex)
        values = np.take_along_axis(values, np.argsort(-np.abs(values), axis=-1), axis=-1)
        rough = np.linalg.eigvals(self._matrices(self._linear.rough, omega))
        change = np.abs(rough - values[..., :1]).min(axis=-1).max(initial=0)
        if change > _EIGENVALUE_GOAL:
            warn(
                f"the largest eigenvalue is uncertain by about {change:.1g}: "
                "raise the resolution, or Im omega",
                AccuracyWarning,
            )
        return values

    def modes(self, min_growth: float | None = None) -> list[Mode]:
        """Return all the modes that grow faster than `min_growth`, the fastest first.

        An empty list does not prove that the cluster is stable, since slower modes may exist.

        Parameters
        ----------
        min_growth : float, optional
            The slowest growth rate that is sought. The default is 1e-3 sqrt(G M / a^3), where a is
            the scale radius, or half the half-mass radius if that is larger.

        Examples
        --------
        >>> (mode,) = hpccat.Response(hpccat.Plummer(q=2), l=2).modes()
        >>> print(f"{mode.omega:.4f}")  # the radial-orbit instability
        0.0000+0.0056j
        """
        slowest = resolved_min_growth(self.cluster, min_growth) / self._unit
        search = self._linear.search(self.l, slowest)
        found = [modes.in_units(mode, self._unit) for mode in search.modes]
        for message in modes.accuracy_warnings(found):
            warn(message, AccuracyWarning)
        return found

    def nyquist(self, min_growth: float | None = None) -> Contour:
        """Return `omega` and `D` = det(1 - M) along the line Im omega = `min_growth`.

        D turns about the origin by pi for each mode above that line, and by 2 pi if the mode
        oscillates.

        Parameters
        ----------
        min_growth : float, optional
            As for `modes`.

        Examples
        --------
        >>> contour = hpccat.Response(hpccat.Plummer(q=2), l=2, resolution=0.5).nyquist()
        >>> print(contour.D[0].real < 0, contour.zeros)
        True 1
        """
        slowest = resolved_min_growth(self.cluster, min_growth) / self._unit
        contour = self._linear.contour(self.l, slowest)
        return contour._replace(omega=contour.omega * self._unit)

    def shape(self, mode: Mode, r: ArrayLike) -> ModeShape:
        """Return the complex `potential` and `density` of a mode, as functions of the radius.

        Each is to be multiplied by Y_lm exp(-i omega t). The amplitude is arbitrary, and is chosen
        so that the largest potential is G M / b.

        Parameters
        ----------
        mode : Mode
            One of the `modes`.
        r : array_like
            The radii.

        Examples
        --------
        >>> response = hpccat.Response(hpccat.Plummer(q=2), l=2, resolution=0.5)
        >>> print(response.shape(response.modes()[0], [0.5, 2, 10]).potential.real.round(1))
        [0.3 0.9 0.1]
        """
        if not (isinstance(mode, Mode) and mode.l == self.l):
            raise InputError(f"mode must be one of the modes() of l = {self.l}, not {mode!r}")
        radii = as_floats("r", self.cluster.to_value("r", r, units.LENGTH))
        if not np.all(np.isfinite(radii) & (radii >= 0)):
            raise InputError("r must be finite, and not negative")
        found = shape_of(self.cluster, self._linear, mode, radii.ravel())
        return ModeShape(*(values.reshape(radii.shape)[()] for values in found))
