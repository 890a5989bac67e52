"""The two-dimensional theories: f as a function of the actions, which are adiabatic invariants.

f is a spline in the size J and the shape t of `shapes.py`, times an envelope. For each basis
function phi, with the coefficients of the maps,

    int 2L phi df/dt dJr dL = - int 2L grad(phi) . (D grad(f) / 2 - a f) dJr dL

This is the weak form of the paper's `def_FP`. What leaves through J_max is a process of its own.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hpccat.evolution import kinks
from hpccat.evolution.galerkin import FIRST, SECOND, VALUE, Banded, Line
from hpccat.evolution.process import Scene
from hpccat.evolution.shapes import Nodes, Shapes, kappa_of, plain_stretch, seam_stretch
from hpccat.evolution.sizes import TAIL, Layout, Sizes, grading_of, smooth_position
from hpccat.evolution.space import Operator, Space, SplineDF
from hpccat.kinetics.averages import from_table
from hpccat.kinetics.totals import ANGLES
from hpccat.models.sphere import Sphere
from hpccat.numerics import splines
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.jit import inline_kernel, kernel
from hpccat.orbits.finder import (
    MOST_CIRCULAR,
    ActionFinder,
    ActionSplines,
    action,
    circular_momentum,
    energy_label,
)
from hpccat.orbits.orbits import Orbits
from hpccat.orbits.potential import Potential
from hpccat.scattering.coefficients import Averages
from hpccat.scattering.field import LINEAR, Field, Resolution
from hpccat.scattering.table import Table
from hpccat.scattering.theory import Theory

# Gauss nodes in each cell along J and along t, and along both for the mass matrix.
_J_ORDER = 2
_T_ORDER = 3
_EXACT_ORDER = 6
_DIGITS = 8.0  # of Jr
_PROJECTION_DIGITS = 10.0

# The sizes below give the coefficients to about 1e-4, well within the error of the cells.
_AVERAGE_DIGITS = 8
_FINDER_CELLS = 44, 6
_FINDER_KNEE = 0.05
_SPEED_KNEE = 0.5
_SPEED_CELLS = 20
_SPEED_ORDER = 3
_RADII = 10
_CORE = 0.05  # in half-mass radii: within it, f stays nearly isotropic
_CORE_MULTIPOLES = 4
_MULTIPOLES = 9
_SPARE_ANGLES = 5
_HALO = 10  # likewise: beyond it, stars keep to an angle whose sin^2 is about the following over r
_NEEDLE = 2
_DEPTH_POWER = 2.0  # about that of f in a collapsed cluster

_SIZE, _CIRCULARITY, _POSITION, _STRETCH, _WHOLE_STRETCH, _WORK_ROWS = range(6)
Vector = tuple[FloatArray, FloatArray]  # along Jr and L


class _Grid(NamedTuple):
    sizes: Sizes
    shapes: Shapes
    J_halo: float
    span: float


@inline_kernel
def _envelope(J: Any, L: Any) -> Any:
    """In units of J_halo.

    Stars that the core throws into the halo have f ~ J^-2, and keep a small L.
    """
    return 1 / ((1 + J * J) * (1 + L * L) ** 2)


@kernel
def _values(
    finder: ActionSplines,
    grid: _Grid,
    coefficients: FloatArray,
    depth: FloatArray,
    height: FloatArray,
    L2: FloatArray,
    work: FloatArray,
    out: FloatArray,
) -> None:
    """f at each row's energy and each of its L^2.

    The logarithms get loops of their own, which are vectorised.
    """
    sizes, shapes, J_halo, span = grid
    J = work[_SIZE]
    R = work[_CIRCULARITY]
    position = work[_POSITION]
    stretch = work[_STRETCH]
    whole = work[_WHOLE_STRETCH]
    columns = L2.shape[1]
    for row in range(len(depth)):
        label, outside = energy_label(depth[row], height[row])
        Lc = circular_momentum(finder.log_Lc, label, outside)
        for column in range(columns):
            i = row * columns + column
            L = min(math.sqrt(L2[row, column]), MOST_CIRCULAR * Lc)
            kappa = kappa_of(L, shapes)
            J[i] = action(finder, label, Lc, L) + kappa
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
    def __init__(
        self, space: "ActionSpace", finder: ActionFinder, coefficients: FloatArray, final: bool
    ) -> None:
        super().__init__(coefficients, final)
        self._finder = finder
        self._grid = _Grid(space.layout.sizes, space.shapes, space.layout.J_halo, space.layout.span)

    def __call__(self, depth: FloatArray, height: FloatArray, L2: FloatArray) -> FloatArray:
        f = np.empty(np.broadcast_shapes(np.shape(depth), np.shape(L2)))
        rows = (*f.shape[:-1], 1) if np.shape(depth)[-1:] == (1,) else f.shape
        depth, height = (np.broadcast_to(part, rows).flatten() for part in (depth, height))
        L2 = (
            np.broadcast_to(L2, f.shape).flatten().reshape(len(depth), f.size // max(len(depth), 1))
        )
        work = np.empty((_WORK_ROWS, f.size))
        _values(
            self._finder.splines,
            self._grid,
            self.coefficients,
            depth,
            height,
            L2,
            work,
            f.reshape(-1),
        )
        return np.maximum(f, 0.0) if self.final else f


def _identity(t: FloatArray) -> tuple[FloatArray, FloatArray]:
    return t, np.ones(len(t))


class ActionSpace(Space):
    """`cells` is the number along t, and `tables` multiplies the sizes of the tables."""

    def __init__(
        self, layout: Layout, shapes: Shapes, cells: int, theory: Theory, tables: float
    ) -> None:
        self.theory = theory
        self.shapes = shapes
        self._tables = tables
        self._half_mass_radius = layout.J_halo**2
        self.banded = Banded(layout.line(_J_ORDER), Line.of(cells, _T_ORDER, _identity))
        exact = Banded(layout.line(_EXACT_ORDER), Line.of(cells, _EXACT_ORDER, _identity))

        def enveloped(rule: Banded) -> tuple[Nodes, FloatArray]:
            nodes, volume = self._nodes_of(rule)
            J = rule.first.nodes[:, None]
            return nodes, volume * _envelope.py_func(J / layout.J_halo, nodes.L / layout.J_halo)

        self._nodes, self.node_volumes = enveloped(self.banded)
        super().__init__(layout, exact, enveloped(exact)[1])

        # The gradient of f is the envelope times these vectors, each times the spline's derivative.
        nodes = self._nodes
        J = self.banded.first.nodes[:, None]
        in_J = -2 * J / (layout.J_halo**2 + J * J)  # slopes of the envelope's logarithm
        in_L = -4 * nodes.L / (layout.J_halo**2 + nodes.L**2)
        self._gradients: dict[int, Vector] = {
            FIRST: nodes.grad_J,
            SECOND: nodes.grad_t,
            VALUE: (in_J, in_J * nodes.grad_J[1] + in_L),
        }
        self.along_J = {taken: along_Jr for taken, (along_Jr, _) in self._gradients.items()}

    def _nodes_of(self, rule: Banded) -> tuple[Nodes, FloatArray]:
        """A rule's nodes, and the volume of phase space that each stands for."""
        nodes = Nodes.at(rule.first.nodes, rule.second.nodes, self.shapes)
        steps = np.outer(rule.first.weights, rule.second.weights)
        return nodes, ANGLES * 2 * nodes.L * nodes.area * steps

    def _orbits(self, potential: Potential) -> Orbits:
        return Orbits.for_averaging(
            potential, self._nodes.Jr.ravel(), self._nodes.L.ravel(), _DIGITS
        )

    def project(self, sphere: Sphere) -> FloatArray:
        nodes, volume = self._nodes_of(self._exact)
        orbits = Orbits.for_averaging(
            sphere.potential, nodes.Jr.ravel(), nodes.L.ravel(), _PROJECTION_DIGITS
        )
        depth = sphere.edge_energy - orbits.E
        loads = []
        for df, fraction, _ in sphere.populations:
            f = kinks.softened(df, depth, orbits.height, orbits.L**2, self.shapes.seam_width)
            loads.append(fraction * volume * f.reshape(volume.shape))
        return np.array([self._closest(load) for load in loads])

    def distributions(
        self, coefficients: FloatArray, potential: Potential, final: bool = False
    ) -> list[SplineDF]:
        if final:
            finder = ActionFinder(potential)
        else:
            cells = self._size(_FINDER_CELLS[0]), self._size(_FINDER_CELLS[1])
            finder = ActionFinder(potential, cells, _FINDER_KNEE)
        return [ActionDF(self, finder, own, final) for own in coefficients]

    def _size(self, size: int) -> int:
        return round(size * self._tables)

    def _plan(self, field: Field, _: int, ends: FloatArray) -> Resolution:
        """Sizes that do not depend on f, so that the coefficients are smooth functions of it."""
        r = ends[1] / self._half_mass_radius
        multipoles = self._size(_CORE_MULTIPOLES if r < _CORE else _MULTIPOLES)
        return Resolution(
            speed=splines.Stretch(_SPEED_KNEE),
            angle=LINEAR if r < _HALO else splines.Stretch(_NEEDLE / r),
            speed_cells=self._size(_SPEED_CELLS),
            angle_cells=multipoles if field.directional else 0,
            multipoles=multipoles if field.directional else 1,
            angle_nodes=multipoles + _SPARE_ANGLES,
            speed_order=_SPEED_ORDER,
            radii=self._size(_RADII),
            radial_cells=self._size(_RADII),
        )

    def _averages(self, sphere: Sphere, orbits: Orbits) -> Averages:
        """For a star of unit mass, in the shape of the nodes."""
        table = Table(
            Field(sphere, self.theory.form, test_mass=1.0, power=_DEPTH_POWER), self._plan
        )
        plain = Averages(*from_table(table, orbits, self._size(_AVERAGE_DIGITS)))
        adjusted = self.theory.adjust_averages(plain, orbits)
        return Averages(*(part.reshape(self.node_volumes.shape) for part in adjusted))

    def operator(self, coefficients: FloatArray, sphere: Sphere, time: float) -> Operator:
        volume = self.node_volumes
        orbits = self._orbits(sphere.potential)
        D = self._averages(sphere, orbits)

        def contracted(first: Vector, second: Vector) -> FloatArray:
            """first . D . second"""
            a, b = first
            c, d = second
            return a * c * D.D_JrJr + (a * d + b * c) * D.D_JrL + b * d * D.D_LL

        spread = {}
        drag = {}
        for test in (FIRST, SECOND):  # the test functions have no envelope
            along_Jr, along_L = gradient = self._gradients[test]
            drag[test, VALUE] = -volume * (along_Jr * D.a_Jr + along_L * D.a_L)
            for trial, other in self._gradients.items():
                spread[test, trial] = volume * contracted(gradient, other) / 2

        scene = Scene(
            time=time,
            sphere=sphere,
            E=orbits.E.reshape(volume.shape),
            J=self.banded.first.nodes[:, None],
            dJ=self.banded.first.weights[:, None],
            orbits=orbits,
            D_JJ=contracted(self._nodes.grad_J, self._nodes.grad_J),
        )
        return Operator(
            diffusion=self.banded.integral(spread),
            friction=self.banded.integral(drag),
            scene=scene,
            J_E=orbits.Jr_E.reshape(volume.shape),
        )

    def total_E(self, coefficients: FloatArray, potential: Potential) -> float:
        masses = self.node_volumes * self.banded.values(coefficients.sum(axis=0))
        return float(masses.ravel() @ self._orbits(potential).E)

    def total_L(self, coefficients: FloatArray, potential: Potential) -> float:
        masses = self.node_volumes * self.banded.values(coefficients.sum(axis=0))
        return float(np.sum(self._nodes.L * masses))
