"""What the time stepper needs of a way to hold f, with G = M = b = 1 and time in units of 1 / Gamma."""

import copy
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from hpccat.evolution.galerkin import Banded, Line
from hpccat.models.sphere import Sphere
from hpccat.models.function import Differenced
from hpccat.numerics import splines
from hpccat.numerics.arrays import FloatArray
from hpccat.orbits.potential import Potential

TAIL = 7.0  # beyond the grid, f falls as J^-TAIL


class Layout(NamedTuple):
    """The grid in the size J of an orbit's actions: uniform in ln(1 + J / J_core), up to J_max."""

    J_core: float
    J_max: float
    cells: int
    resolution: float

    @property
    def stretch(self) -> splines.Stretch:
        return splines.Stretch(self.J_core / self.J_max)

    def line(self, order: int) -> Line:
        return Line.of(self.cells, order, lambda t: (self.J_max * self.stretch.value(t), self.J_max * self.stretch.slope(t)))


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

    def __init__(self, layout: Layout, first: FloatArray, second: FloatArray) -> None:
        """The mass matrix is the Kronecker product of `first` and `second`."""
        self.layout, self._factors = layout, (first, second)
        self.mass = self.banded.product(first, second)
        self.volumes = np.outer(first.sum(axis=0), second.sum(axis=0))  # volumes . c is the mass

    def weigh(self, coefficients: FloatArray) -> FloatArray:
        """The mass matrix times the coefficients."""
        return self._factors[0] @ coefficients @ self._factors[1]

    @abstractmethod
    def project(self, sphere: Sphere) -> FloatArray:
        """The coefficients closest to a model's f."""

    @abstractmethod
    def distributions(self, coefficients: FloatArray, potential: Potential, final: bool = False) -> list[SplineDF]:
        """f(E, L) of each population in this potential. If `final`, it is as exact as can be."""

    @abstractmethod
    def operator(self, coefficients: FloatArray, sphere: Sphere) -> Operator: ...

    @abstractmethod
    def totals(self, coefficients: FloatArray, potential: Potential) -> float:
        """The integral of f E."""
