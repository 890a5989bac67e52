"""What the time stepper needs of a way to hold f, with G = M = b = 1 and time in units of 1 / Gamma."""

import copy
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from hpccat.evolution.galerkin import Banded
from hpccat.evolution.sizes import Layout
from hpccat.models.function import Differenced
from hpccat.models.sphere import Sphere
from hpccat.numerics.arrays import FloatArray
from hpccat.orbits.potential import Potential


class Operator(NamedTuple):
    """mass @ dc/dt = -(diffusion + m friction) @ c, for stars of mass m. `outflow` . c is their loss per unit time."""

    diffusion: FloatArray
    friction: FloatArray
    outflow: FloatArray


class SplineDF(Differenced):
    """f from spline coefficients, in one potential. If `final`, it is never negative."""

    def __init__(self, coefficients: FloatArray, final: bool) -> None:
        self.coefficients, self.final = np.ascontiguousarray(coefficients), final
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
        J = self._exact.first
        even = (J.weights / (self.layout.sizes.J_core + J.nodes) / self._weights.sum(axis=1))[:, None]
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
