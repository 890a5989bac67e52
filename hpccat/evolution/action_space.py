"""The two-dimensional theories: f as a function of the actions, which a change of potential leaves alone.

The coordinates are the size J = Jr + K L and the circularity R = K L / J. A nearly isotropic f varies mostly along
J, so few cells in R will do. For each basis function phi, with the coefficients of the maps,

    int 2L phi df/dt dJr dL = - int 2L grad(phi) . (D grad(f) / 2 - a f) dJr dL - (flux through J_max)
"""

import math
from typing import Any

import numpy as np

from hpccat.evolution.galerkin import Banded, Line
from hpccat.evolution.space import TAIL, Layout, Operator, Space, SplineDF, position
from hpccat.kinetics.averages import Averages, from_table
from hpccat.models.sphere import Sphere
from hpccat.numerics import simd, splines
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.jit import inline_kernel, kernel
from hpccat.orbits.finder import ActionFinder, action, circular_momentum, energy_label
from hpccat.orbits.orbits import Orbits
from hpccat.orbits.potential import Potential
from hpccat.scattering.field import LINEAR, Field, Resolution
from hpccat.scattering.table import Table

K = 0.6  # about Omega_phi / Omega_r in a collapsing cluster, so that the lines of constant J follow those of E
# Cells in R are uniform in ln(R + _RADIAL) - ln(1 + _CIRCULAR - R): fine for the halo's radial orbits, and for
# the circular ones of a tangential model.
_RADIAL, _CIRCULAR = 0.02, 0.15
_FIRST, _LAST = math.log(_RADIAL / (1 + _CIRCULAR)), math.log((1 + _RADIAL) / _CIRCULAR)
_CELLS = 14


def _circularity(t: FloatArray) -> tuple[FloatArray, FloatArray]:
    odds, width = np.exp(_FIRST + (_LAST - _FIRST) * t), 1 + _RADIAL + _CIRCULAR
    return width * odds / (1 + odds) - _RADIAL, width * (_LAST - _FIRST) * odds / (1 + odds) ** 2


@inline_kernel
def _envelope(J: Any, L: Any) -> Any:
    """In units of J_halo. Stars that the core throws into the halo have f ~ J^-2, and keep a small L."""
    return 1 / ((1 + J * J) * (1 + L * L) ** 2)


@kernel
def _values(
    log_Lc: FloatArray,
    ratios: FloatArray,
    knee: float,
    ratio_span: float,
    coefficients: FloatArray,
    layout: tuple[float, float, float, float],
    depth: FloatArray,
    height: FloatArray,
    L2: FloatArray,
    work: FloatArray,
    out: FloatArray,
) -> None:
    """f at each row's energy and each of its L^2. The logarithms get a loop of their own, which is vectorised."""
    J_core, J_middle, J_halo, span = layout
    sizes, angles, columns = work[0], work[1], L2.shape[1]
    for row in range(len(depth)):
        t, outside = energy_label(depth[row], height[row])
        Lc = circular_momentum(log_Lc, t, outside)
        for column in range(columns):
            L = min(math.sqrt(L2[row, column]), 1.05 * Lc)
            J = action(ratios, knee, ratio_span, t, Lc, L) + K * L
            sizes[row * columns + column], angles[row * columns + column] = J, K * L / J
            out[row * columns + column] = _envelope(J / J_halo, L / J_halo) if depth[row] > 0 else 0.0
    for i in range(len(out)):
        sizes[i] = position(sizes[i], J_core, J_middle)
        angles[i] = (simd.log((angles[i] + _RADIAL) / max(1 + _CIRCULAR - angles[i], 0.05)) - _FIRST) / (_LAST - _FIRST)
    for i in range(len(out)):
        f = splines.value_2d(coefficients, min(sizes[i] / span, 1.0), angles[i])
        out[i] *= f if sizes[i] < span else f * math.exp(TAIL * (span - sizes[i]))


class ActionDF(SplineDF):
    def __init__(self, layout: Layout, finder: ActionFinder, coefficients: FloatArray, final: bool) -> None:
        super().__init__(layout, coefficients, final)
        self._finder = finder

    def __call__(self, depth: FloatArray, height: FloatArray, L2: FloatArray) -> FloatArray:
        f = np.empty(np.broadcast_shapes(np.shape(depth), np.shape(L2)))
        rows = (*f.shape[:-1], 1) if np.shape(depth)[-1:] == (1,) else f.shape
        depth, height = (np.broadcast_to(part, rows).flatten() for part in (depth, height))
        L2 = np.broadcast_to(L2, f.shape).flatten().reshape(len(depth), f.size // max(len(depth), 1))
        spline = self.coefficients, self.layout.arguments
        _values(*self._finder.arguments, *spline, depth, height, L2, np.empty((2, f.size)), f.reshape(-1))
        return np.maximum(f, 0.0) if self.final else f


class ActionSpace(Space):
    def __init__(self, layout: Layout, theory: str, half_mass_radius: float) -> None:
        self.theory, self._half_mass_radius, self._cells = theory, half_mass_radius, round(_CELLS * layout.resolution)
        self.banded = Banded(layout.line(2), Line.of(self._cells, 3, _circularity))
        self._exact = Banded(layout.line(6), Line.of(self._cells, 6, _circularity))
        weights = []
        for rule in (self._exact, self.banded):
            self._Jr, self._L, volume = self._nodes(rule.first, rule.second)
            weights.append(
                volume * _envelope.py_func(rule.first.nodes[:, None] / layout.J_halo, self._L / layout.J_halo)
            )
        self.node_volumes = weights[1]
        super().__init__(layout, self._exact, weights[0])

    @staticmethod
    def _nodes(J: Line, R: Line) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Jr, L and the volume of phase space at each node."""
        L = np.outer(J.nodes, R.nodes) / K
        return (
            np.outer(J.nodes, 1 - R.nodes),
            L,
            2 * (2 * np.pi) ** 3 / K * L * np.outer(J.nodes * J.weights, R.weights),
        )

    def _orbits(self, potential: Potential) -> Orbits:
        return Orbits.for_averaging(potential, self._Jr.ravel(), self._L.ravel(), 8.0)

    def project(self, sphere: Sphere) -> FloatArray:
        Jr, L, volume = self._nodes(self._exact.first, self._exact.second)
        orbits = Orbits.for_averaging(sphere.potential, Jr.ravel(), L.ravel(), 10.0)
        arguments = sphere.edge_energy - orbits.E, orbits.height, orbits.L**2
        loads = (p.fraction * volume * p.df(*arguments).reshape(L.shape) for p in sphere.populations)
        return np.array([self._closest(load) for load in loads])

    def distributions(self, coefficients: FloatArray, potential: Potential, final: bool = False) -> list[SplineDF]:
        finder = ActionFinder(potential) if final else ActionFinder(potential, (self._size(44), self._size(6)), 0.05)
        return [ActionDF(self.layout, finder, own, final) for own in coefficients]

    def _size(self, size: int) -> int:
        """A size of the tables. They are much more accurate than the grid, so they need to grow more slowly."""
        return round(size * max(self.layout.resolution, 1) ** 0.6)

    def _plan(self, field: Field, _: int, ends: FloatArray) -> Resolution:
        """Sizes that do not depend on f, so that the coefficients are smooth functions of it."""
        r = ends[1] / self._half_mass_radius
        multipoles = self._size(4 if r < 0.05 else 9)
        return Resolution(
            speed=splines.Stretch(0.5),
            angle=LINEAR if r < 10 else splines.Stretch(2 / r),
            speed_cells=self._size(20),
            angle_cells=multipoles if field.directional else 0,
            multipoles=multipoles if field.directional else 1,
            angle_nodes=multipoles + 5,
            speed_order=3,
            radii=self._size(10),
            radial_cells=self._size(10),
        )

    def operator(self, coefficients: FloatArray, sphere: Sphere) -> Operator:
        volume = self.node_volumes
        table = Table(Field(sphere, self.theory, test_mass=1.0, power=2.0), self._plan)
        D = Averages(*from_table(table, self._orbits(sphere.potential), self._size(8)).reshape(-1, *volume.shape))
        J, R = self.banded.first.nodes[:, None], self.banded.second.nodes
        gradients: Any = ((1.0, K), (-R / J, K * (1 - R) / J))  # of J and of R, in (Jr, L)
        spread = {
            (i, j): volume * (a * c * D.D_JrJr + (a * d + b * c) * D.D_JrL + b * d * D.D_LL) / 2
            for i, (a, b) in enumerate(gradients)
            for j, (c, d) in enumerate(gradients)
        }
        # Stars leave through E = 0, where f vanishes as E, which is as J^-2. The outermost nodes stand for J_max.
        leak = np.zeros(volume.shape)
        leak[-1] = spread[0, 0][-1] * 2 / (J[-1] * self.banded.first.weights[-1])
        in_L = -4 * self._L**2 / (self.layout.J_halo**2 + self._L**2)
        slopes = (in_L / J - 2 * J / (self.layout.J_halo**2 + J * J), in_L / R)  # of the envelope's logarithm
        tilt = {(i, None): spread[i, 0] * slopes[0] + spread[i, 1] * slopes[1] for i in (0, 1)}
        diffusion = self.banded.integral({**spread, **tilt, (None, None): leak})  # type: ignore[dict-item]
        drag = {(i, None): -volume * (a * D.a_Jr + b * D.a_L) for i, (a, b) in enumerate(gradients)}
        return Operator(diffusion, self.banded.integral(drag), self.banded.moments(leak))  # type: ignore[arg-type]

    def total_E(self, coefficients: FloatArray, potential: Potential) -> float:
        masses = self.node_volumes * self.banded.values(coefficients.sum(axis=0))
        return float(masses.ravel() @ self._orbits(potential).E)

    def total_L(self, coefficients: FloatArray, potential: Potential) -> float:
        return float(np.sum(self._L * self.node_volumes * self.banded.values(coefficients.sum(axis=0))))
