"""What the time stepper needs of a way to hold f, with G = M = b = 1 and time in units of 1 / Gamma."""

import copy
import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from hpccat.evolution.galerkin import Banded, Line
from hpccat.models.function import Differenced
from hpccat.models.sphere import Sphere
from hpccat.numerics import simd
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.jit import inline_kernel
from hpccat.orbits.potential import Potential

_CROWDING = 4.0
TAIL = 8.0  # beyond the grid, f falls faster than its envelope by J^-TAIL


@inline_kernel
def position(J: float, J_core: float, J_middle: float) -> float:
    """The grid is uniform in this. It is ln J, flattened in the core and stretched threefold around J_middle."""
    return simd.log1p(J / J_core) + _CROWDING * J * J / (J * J + J_middle * J_middle)


class Layout(NamedTuple):
    """The grid in the size J of an orbit's actions, with cells of about `cell` in `position`.

    f is a spline times an envelope that falls steeply beyond J_halo. Without it, the ripples that a spline has
    where f ends would count with the huge phase-space volume of the halo.
    """

    J_core: float
    J_middle: float
    J_halo: float
    J_max: float
    cell: float
    resolution: float

    @property
    def span(self) -> float:
        return math.log1p(self.J_max / self.J_core) + _CROWDING / (1 + (self.J_middle / self.J_max) ** 2)

    @property
    def cells(self) -> int:
        return math.ceil(self.resolution * self.span / self.cell)

    @property
    def arguments(self) -> tuple[float, float, float, float]:
        """What the kernels need."""
        return self.J_core, self.J_middle, self.J_halo, self.span

    def _mapping(self, t: FloatArray) -> tuple[FloatArray, FloatArray]:
        low, high = self.span * t - _CROWDING, self.span * t  # bounds on ln(1 + J / J_core)
        for _ in range(60):
            J = self.J_core * np.expm1(middle := np.maximum((low + high) / 2, 0))
            below = middle + _CROWDING * J * J / (J * J + self.J_middle**2) < self.span * t
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        crowding = 2 * _CROWDING * J * (self.J_middle / (J * J + self.J_middle**2)) ** 2
        return J, self.span / (1 / (self.J_core + J) + crowding)

    def line(self, order: int) -> Line:
        return Line.of(self.cells, order, self._mapping)


class Operator(NamedTuple):
    """mass @ dc/dt = -(diffusion + m friction) @ c, for stars of mass m. `outflow` . c is their loss per unit time."""

    diffusion: FloatArray
    friction: FloatArray
    outflow: FloatArray


class SplineDF(Differenced):
    """f from spline coefficients, in one potential. If `final`, it is never negative."""

    def __init__(self, layout: Layout, coefficients: FloatArray, final: bool) -> None:
        self.layout, self.coefficients, self.final = layout, np.ascontiguousarray(coefficients), final
        self.least_height = 1e-8 if final else 1e-5

    def with_coefficients(self, coefficients: FloatArray) -> "SplineDF":
        other = copy.copy(self)
        other.coefficients = np.ascontiguousarray(coefficients)
        return other


class Space(ABC):
    """Coefficients have the shape (population, *banded.shape), and give f as mass per volume of phase space."""

    banded: Banded
    node_volumes: FloatArray  # the volume of phase space times the envelope, at each node of the quadrature

    def __init__(self, layout: Layout, exact: Banded, weights: FloatArray) -> None:
        """`weights` are the volume times the envelope at the nodes of `exact`, a rule fit for the mass matrix."""
        self.layout, self.mass = layout, exact.integral({(None, None): weights})
        self.volumes = exact.moments(weights)  # volumes . c is the mass
        self._exact, self._weights = exact, weights

    def _closest(self, masses: FloatArray) -> FloatArray:
        """The coefficients that best give these masses at the nodes of the exact rule, with their sum kept.

        All cells in J count alike, so that the ripples from an edge of f die out before they reach the core.
        """
        even = (self._exact.first.weights / (self.layout.J_core + self._exact.first.nodes) / self._weights.sum(axis=1))[
            :, None
        ]
        coefficients = self._exact.solve(
            self._exact.integral({(None, None): even * self._weights}), self._exact.moments(even * masses)
        )
        return coefficients * masses.sum() / np.sum(coefficients * self.volumes)

    @abstractmethod
    def project(self, sphere: Sphere) -> FloatArray:
        """The coefficients closest to a model's f."""

    @abstractmethod
    def distributions(self, coefficients: FloatArray, potential: Potential, final: bool = False) -> list[SplineDF]:
        """f(E, L) of each population in this potential. If `final`, it is as exact as can be."""

    @abstractmethod
    def operator(self, coefficients: FloatArray, sphere: Sphere) -> Operator: ...

    @abstractmethod
    def total_E(self, coefficients: FloatArray, potential: Potential) -> float:
        """The integral of f E."""

    @abstractmethod
    def total_L(self, coefficients: FloatArray, potential: Potential) -> float:
        """The integral of f L."""
