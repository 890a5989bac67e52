"""The two-dimensional theories: f as a function of the actions, which are adiabatic invariants.

f is a spline in the size J and the shape t of `shapes.py`, times an envelope. For each basis
function phi, with the coefficients of the maps,

    int 2L phi df/dt dJr dL = - int 2L grad(phi) . (D grad(f) / 2 - a f) dJr dL - (flux at J_max)
"""

import math
from typing import Any

import numpy as np

from hpccat.evolution import kinks
from hpccat.evolution.galerkin import Banded, Line
from hpccat.evolution.shapes import Nodes, Shapes, kappa_of, plain_stretch, seam_stretch
from hpccat.evolution.sizes import TAIL, Layout, Sizes, grading_of, smooth_position
from hpccat.evolution.space import Operator, Space, SplineDF
from hpccat.kinetics.averages import Averages, from_table
from hpccat.models.sphere import Sphere
from hpccat.numerics import splines
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.jit import inline_kernel, kernel
from hpccat.orbits.finder import ActionFinder, action, circular_momentum, energy_label
from hpccat.orbits.orbits import Orbits
from hpccat.orbits.potential import Potential
from hpccat.scattering.field import LINEAR, Field, Resolution
from hpccat.scattering.table import Table


@inline_kernel
def _envelope(J: Any, L: Any) -> Any:
    """In units of J_halo. Stars that the core throws into the halo have f ~ J^-2, and keep a small L."""
    return 1 / ((1 + J * J) * (1 + L * L) ** 2)


@kernel
def _values(
    finder: tuple[FloatArray, FloatArray, float, float],
    grid: tuple[Sizes, Shapes, float, float],
    coefficients: FloatArray,
    depth: FloatArray,
    height: FloatArray,
    L2: FloatArray,
    work: FloatArray,
    out: FloatArray,
) -> None:
    """f at each row's energy and each of its L^2. The logarithms get loops of their own, which are vectorised."""
    log_Lc, ratios, knee, ratio_span = finder
    sizes, shapes, J_halo, span = grid
    J, R, position, stretch, whole = work[0], work[1], work[2], work[3], work[4]
    columns = L2.shape[1]
    for row in range(len(depth)):
        label, outside = energy_label(depth[row], height[row])
        Lc = circular_momentum(log_Lc, label, outside)
        for column in range(columns):
            i = row * columns + column
            L = min(math.sqrt(L2[row, column]), 1.05 * Lc)
            kappa = kappa_of(L, shapes)
            J[i] = action(ratios, knee, ratio_span, label, Lc, L) + kappa
            R[i] = kappa / J[i]
            out[i] = _envelope(J[i] / J_halo, L / J_halo) if depth[row] > 0 else 0.0
    for i in range(len(out)):
        position[i] = smooth_position(J[i], sizes)
        stretch[i] = plain_stretch(J[i], R[i], shapes)
    if len(shapes.seam):
        for i in range(len(out)):
            stretch[i] += seam_stretch(J[i], R[i], shapes)
            whole[i] = plain_stretch(J[i], 1.0, shapes) + seam_stretch(J[i], 1.0, shapes)
    else:
        same = plain_stretch(0.0, 1.0, shapes)
        for i in range(len(out)):
            whole[i] = same
    for i in range(len(out) if sizes.J_edge else 0):
        position[i] += grading_of(J[i] / sizes.J_edge - 1, sizes.edge_width)
    for i in range(len(out)):
        f = splines.value_2d(coefficients, min(position[i] / span, 1.0), stretch[i] / whole[i])
        out[i] *= f if position[i] < span else f * math.exp(TAIL * (span - position[i]))


class ActionDF(SplineDF):
    def __init__(self, space: "ActionSpace", finder: ActionFinder, coefficients: FloatArray, final: bool) -> None:
        super().__init__(coefficients, final)
        self._finder = finder
        self._grid = space.layout.sizes, space.shapes, space.layout.J_halo, space.layout.span

    def __call__(self, depth: FloatArray, height: FloatArray, L2: FloatArray) -> FloatArray:
        f = np.empty(np.broadcast_shapes(np.shape(depth), np.shape(L2)))
        rows = (*f.shape[:-1], 1) if np.shape(depth)[-1:] == (1,) else f.shape
        depth, height = (np.broadcast_to(part, rows).flatten() for part in (depth, height))
        L2 = np.broadcast_to(L2, f.shape).flatten().reshape(len(depth), f.size // max(len(depth), 1))
        work = np.empty((5, f.size))
        _values(self._finder.arguments, self._grid, self.coefficients, depth, height, L2, work, f.reshape(-1))
        return np.maximum(f, 0.0) if self.final else f


def _identity(t: FloatArray) -> tuple[FloatArray, FloatArray]:
    return t, np.ones(len(t))


class ActionSpace(Space):
    """`cells` is the number along t, and `tables` multiplies the sizes of the coefficients' tables."""

    def __init__(self, layout: Layout, shapes: Shapes, cells: int, theory: str, tables: float) -> None:
        self._tables = tables
        self.theory, self.shapes, self._half_mass_radius = theory, shapes, layout.J_halo**2
        self.banded = Banded(layout.line(2), Line.of(cells, 3, _identity))
        self._exact = Banded(layout.line(6), Line.of(cells, 6, _identity))
        weights = []
        for rule in (self._exact, self.banded):
            self._nodes, volume = self._nodes_of(rule)
            J = rule.first.nodes[:, None]
            weights.append(volume * _envelope.py_func(J / layout.J_halo, self._nodes.L / layout.J_halo))
        self.node_volumes = weights[1]
        super().__init__(layout, self._exact, weights[0])

    def _nodes_of(self, rule: Banded) -> tuple[Nodes, FloatArray]:
        """A rule's nodes, and the volume of phase space that each stands for."""
        nodes = Nodes.at(rule.first.nodes, rule.second.nodes, self.shapes)
        steps = np.outer(rule.first.weights, rule.second.weights)
        return nodes, (2 * np.pi) ** 3 * 2 * nodes.L * nodes.area * steps

    def _orbits(self, potential: Potential) -> Orbits:
        return Orbits.for_averaging(potential, self._nodes.Jr.ravel(), self._nodes.L.ravel(), 8.0)

    def project(self, sphere: Sphere) -> FloatArray:
        nodes, volume = self._nodes_of(self._exact)
        orbits = Orbits.for_averaging(sphere.potential, nodes.Jr.ravel(), nodes.L.ravel(), 10.0)
        depth = sphere.edge_energy - orbits.E
        loads = []
        for df, fraction, _ in sphere.populations:
            f = kinks.softened(df, depth, orbits.height, orbits.L**2, self.shapes.seam_width)
            loads.append(fraction * volume * f.reshape(volume.shape))
        return np.array([self._closest(load) for load in loads])

    def distributions(self, coefficients: FloatArray, potential: Potential, final: bool = False) -> list[SplineDF]:
        finder = ActionFinder(potential) if final else ActionFinder(potential, (self._size(44), self._size(6)), 0.05)
        return [ActionDF(self, finder, own, final) for own in coefficients]

    def _size(self, size: int) -> int:
        return round(size * self._tables)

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
        volume, nodes, J_halo = self.node_volumes, self._nodes, self.layout.J_halo
        table = Table(Field(sphere, self.theory, test_mass=1.0, power=2.0), self._plan)
        D = Averages(*from_table(table, self._orbits(sphere.potential), self._size(8)).reshape(-1, *volume.shape))
        J = self.banded.first.nodes[:, None]

        def contracted(first: Any, second: Any) -> FloatArray:
            (a, b), (c, d) = first, second
            return volume * (a * c * D.D_JrJr + (a * d + b * c) * D.D_JrL + b * d * D.D_LL) / 2

        gradients = nodes.grad_J, nodes.grad_t
        spread = {(i, j): contracted(gradients[i], gradients[j]) for i in (0, 1) for j in (0, 1)}
        # Stars leave through E = 0, where f vanishes as E, which is as J^-2. The outermost nodes stand for J_max.
        leak = np.zeros(volume.shape)
        leak[-1] = spread[0, 0][-1] * 2 / (J[-1] * self.banded.first.weights[-1])
        in_J, in_L = -2 * J / (J_halo**2 + J * J), -4 * nodes.L / (J_halo**2 + nodes.L**2)
        slopes = in_J, in_J * nodes.grad_J[1] + in_L  # of the envelope's logarithm, in (Jr, L)
        tilt = {(i, None): contracted(gradients[i], slopes) for i in (0, 1)}
        diffusion = self.banded.integral({**spread, **tilt, (None, None): leak})  # type: ignore[dict-item]
        drag = {(i, None): -volume * (a * D.a_Jr + b * D.a_L) for i, (a, b) in enumerate(gradients)}
        return Operator(diffusion, self.banded.integral(drag), self.banded.moments(leak))  # type: ignore[arg-type]

    def total_E(self, coefficients: FloatArray, potential: Potential) -> float:
        masses = self.node_volumes * self.banded.values(coefficients.sum(axis=0))
        return float(masses.ravel() @ self._orbits(potential).E)

    def total_L(self, coefficients: FloatArray, potential: Potential) -> float:
        return float(np.sum(self._nodes.L * self.node_volumes * self.banded.values(coefficients.sum(axis=0))))
