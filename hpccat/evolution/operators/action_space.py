"""The two-dimensional theories: f as a function of the actions, which are adiabatic invariants.

f is a spline in the size J and the shape t of `shapes.py`, times an envelope. For each basis
function phi, with the coefficients of the maps,

    int 2L phi df/dt dJr dL = - int 2L grad(phi) . (D grad(f) / 2 - a f) dJr dL

This is the weak form of the paper's `def_FP`. What leaves through J_max is a process of its own.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from hpccat.evolution.grids import kinks
from hpccat.evolution.grids.galerkin import FIRST, SECOND, VALUE, Banded, SplineAxis
from hpccat.evolution.grids.samples import Samples
from hpccat.evolution.grids.shapes import CircularityMap, GridNodes
from hpccat.evolution.grids.sizes import SizeGrid
from hpccat.evolution.operators.action_df import ActionDF, Grid, envelope
from hpccat.evolution.operators.space import Operator, PreviousOperator, Space, SplineDF
from hpccat.evolution.process import OrbitData
from hpccat.kinetics.averaging.averages import LinearInMass, along
from hpccat.kinetics.integrals.totals import ANGLES
from hpccat.models.sphere import Profile, Sphere
from hpccat.numerics import splines
from hpccat.numerics.arrays import FloatArray
from hpccat.orbits.finder import ActionFinder
from hpccat.orbits.orbits import Orbits
from hpccat.orbits.potential import Potential
from hpccat.scattering.multipole.field import LINEAR, MultipoleField, Resolution
from hpccat.scattering.multipole.table import MultipoleTable
from hpccat.scattering.theory import Theory

# Gauss nodes in each cell along J and along t, and along both for the mass matrix.
_J_ORDER = 2
_T_ORDER = 3
_EXACT_ORDER = 6
_PROJECTION_DIGITS = 10.0

_KINK_ORBITS = 1.6  # a factor, since the averages have a weak kink where f has one, or near an edge
_FINDER_CELLS = 44, 5
_FINDER_SCALE = 0.05
_SPEED_SCALE = 0.5
_CORE = 0.05  # in half-mass radii: within it, f stays nearly isotropic
_CORE_MULTIPOLES = 4
_ANGLES = 1.5  # nodes for each multipole; with fewer, the higher ones are not orthogonal
_HALO = 10  # likewise: beyond it, stars keep to an angle whose sin^2 is about the following over r
_CONE = 2
_DEPTH_POWER = 2.0  # about that of f in a collapsed cluster

Vector = tuple[FloatArray, FloatArray]  # along Jr and L


class _TableSizes(NamedTuple):
    speed_cells: int
    speed_order: int
    radii: int


class _AveragingSizes(NamedTuple):
    """How finely the orbit averages are taken."""

    orbits: int  # samples of each size
    action_digits: float
    digits: int  # of the quadrature along an orbit
    profile_nodes: int  # along an orbit, for a process
    multipoles: int
    near: _TableSizes
    far: _TableSizes  # in the halo, where the cone limits the accuracy
    # An orbit that diffuses over less than this share of J^2 in a step is averaged once in it.
    slow: float


_KINKED = _TableSizes(speed_cells=20, speed_order=3, radii=10)
# This gives the coefficients to about 1e-4, well within the error of the cells. In a collapse the
# errors from the sample orbits are 1e-6 in the core and 3e-4 around it.
_FINE = _AveragingSizes(
    orbits=18,
    action_digits=6.0,
    digits=7,
    profile_nodes=16,
    multipoles=9,
    near=_TableSizes(speed_cells=15, speed_order=2, radii=10),
    far=_TableSizes(speed_cells=13, speed_order=2, radii=6),
    slow=0.01,
)
# These sizes were chosen with lives in view; docs/validation/calibration.md has the error that they
# leave. Black holes are much slower than the other stars, so they need many cells in speed.
_REDUCED = _AveragingSizes(
    orbits=15,
    action_digits=5.0,
    digits=5,
    profile_nodes=12,
    multipoles=7,
    near=_TableSizes(speed_cells=18, speed_order=2, radii=8),
    far=_TableSizes(speed_cells=15, speed_order=2, radii=5),
    slow=0.05,
)


class NodeCoefficients(NamedTuple):
    """The diffusion tensor and the friction at the nodes, for a star of unit mass."""

    D_JrJr: FloatArray
    D_JrL: FloatArray
    D_LL: FloatArray
    a_Jr: FloatArray
    a_L: FloatArray

    def contracted(self, first: Vector, second: Vector) -> FloatArray:
        """Return the contraction first . D . second."""
        a, b = first
        c, d = second
        return a * c * self.D_JrJr + (a * d + b * c) * self.D_JrL + b * d * self.D_LL


def _identity(t: FloatArray) -> tuple[FloatArray, FloatArray]:
    return t, np.ones(len(t))


class ActionSpace(Space):
    """The Galerkin discretisation of f(Jr, L).

    `cells` is the number along t, and `tables` multiplies the sizes of the tables. If the grid is
    `is_reduced`, the orbit averages are those of a smooth f, and are less exact.
    """

    def __init__(
        self,
        layout: SizeGrid,
        shapes: CircularityMap,
        cells: int,
        theory: Theory,
        tables: float,
        is_reduced: bool,
    ) -> None:
        self.theory = theory
        self.shapes = shapes
        self._tables = tables
        self._averaging = _REDUCED if is_reduced else _FINE
        self._is_kinked = shapes.follow_a_kink and not is_reduced
        self._half_mass_radius = layout.J_halo**2
        self.banded = Banded(layout.line(_J_ORDER), SplineAxis.of(cells, _T_ORDER, _identity))
        exact = Banded(layout.line(_EXACT_ORDER), SplineAxis.of(cells, _EXACT_ORDER, _identity))

        def enveloped(rule: Banded) -> tuple[GridNodes, FloatArray]:
            nodes, volume = self._nodes_of(rule)
            J = rule.first.nodes[:, None]
            return nodes, volume * envelope(J / layout.J_halo, nodes.L / layout.J_halo)

        self._nodes, self.node_volumes = enveloped(self.banded)
        super().__init__(layout, exact, enveloped(exact)[1])
        orbits = self._averaging.orbits * (_KINK_ORBITS if self._is_kinked else 1)
        count = math.ceil(orbits * tables)
        self._samples = Samples(self.banded.first.nodes, self._nodes, shapes, count)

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

    def _nodes_of(self, rule: Banded) -> tuple[GridNodes, FloatArray]:
        """A rule's nodes, and the volume of phase space that each stands for."""
        nodes = GridNodes.at(rule.first.nodes, rule.second.nodes, self.shapes)
        steps = np.outer(rule.first.weights, rule.second.weights)
        return nodes, ANGLES * 2 * nodes.L * nodes.area * steps

    def _orbits(self, potential: Potential, earlier: Orbits | None = None) -> Orbits:
        digits = self._averaging.action_digits
        return Orbits.for_averaging(potential, self._samples.Jr, self._samples.L, digits, earlier)

    def project(self, sphere: Sphere) -> FloatArray:
        nodes, volume = self._nodes_of(self._exact)
        orbits = Orbits.for_averaging(
            sphere.potential, nodes.Jr.ravel(), nodes.L.ravel(), _PROJECTION_DIGITS
        )
        depth = sphere.edge_energy - orbits.E
        splines_of = {}
        for df in dict.fromkeys(population.df for population in sphere.populations):
            f = kinks.softened(df, depth, orbits.height, orbits.L**2, self.shapes.kink_width)
            splines_of[df] = self._closest(volume * f.reshape(volume.shape))
        return np.array([fraction * splines_of[df] for df, fraction, _ in sphere.populations])

    def distributions(
        self, coefficients: FloatArray, potential: Potential, final: bool = False
    ) -> list[SplineDF]:
        if final:
            finder = ActionFinder(potential)
        else:
            cells = self._size(_FINDER_CELLS[0]), self._size(_FINDER_CELLS[1])
            finder = ActionFinder(potential, cells, _FINDER_SCALE, self._averaging.action_digits)
        layout = self.layout
        basis = finder.splines, Grid(layout.sizes, self.shapes, layout.J_halo, layout.span)
        return [ActionDF(basis, own, final) for own in coefficients]

    def _size(self, size: int) -> int:
        return round(size * self._tables)

    def _plan(self, field: MultipoleField, _: int, ends: FloatArray) -> Resolution:
        """Return the resolution of a table.

        It does not depend on f, so that the coefficients are smooth functions of f.
        """
        r = ends[1] / self._half_mass_radius
        averaging = self._averaging
        multipoles = self._size(_CORE_MULTIPOLES if r < _CORE else averaging.multipoles)
        sizes = averaging.far if ends[0] > _HALO * self._half_mass_radius else averaging.near
        if self._is_kinked:
            sizes = _KINKED
        return Resolution(
            speed=splines.LogMap(_SPEED_SCALE),
            angle=LINEAR if r < _HALO else splines.LogMap(_CONE / r),
            speed_cells=self._size(sizes.speed_cells),
            angle_cells=multipoles if field.directional else 0,
            multipoles=multipoles if field.directional else 1,
            angle_nodes=math.ceil(_ANGLES * multipoles),
            speed_order=sizes.speed_order,
            radii=self._size(sizes.radii),
            radial_cells=self._size(sizes.radii),
        )

    def _fast_sizes(self, earlier: PreviousOperator) -> int:
        """How many of the sizes J, from the smallest on, relax noticeably within a step."""
        relaxed = earlier.operator.relaxed
        rates = np.average(relaxed.D_JJ / relaxed.J**2, axis=1, weights=self.node_volumes)
        is_fast = rates * earlier.span > self._averaging.slow
        return 1 + int(np.flatnonzero(is_fast).max(initial=0))

    def _sampled(
        self, sphere: Sphere, orbits: Orbits, earlier: PreviousOperator | None
    ) -> FloatArray:
        """The `NodeCoefficients` of the samples, over Jr or L where they vanish with that."""
        kept = np.empty((len(NodeCoefficients._fields), 0))
        if earlier and earlier.operator.sampled is not None:
            count = self._fast_sizes(earlier) * len(orbits.rows) // len(self.node_volumes)
            kept = earlier.operator.sampled[:, count:]
            orbits = Orbits(orbits.potential, orbits.rows[:count])
        table = MultipoleTable(
            MultipoleField(sphere.lumped, self.theory.form, power=_DEPTH_POWER), self._plan
        )
        plain = LinearInMass.of(along(table, orbits, self._size(self._averaging.digits))).unit
        D = self.theory.adjust_averages(plain, orbits)
        Jr = orbits.Jr
        fresh = np.array([D.D_JrJr / Jr, D.D_JrL / Jr, D.D_LL, D.a_Jr / Jr, D.a_L / orbits.L])
        return np.hstack([fresh, kept])

    def _at_nodes(self, sampled: FloatArray) -> NodeCoefficients:
        JrJr, JrL, LL, a_Jr, a_L = self._samples.spread(*sampled)
        Jr = self._nodes.Jr
        D_JrJr = Jr * np.maximum(JrJr, 0)
        D_LL = np.maximum(LL, 0)
        largest = np.sqrt(D_JrJr * D_LL)  # where there are no stars, a ripple could exceed it
        return NodeCoefficients(
            D_JrJr=D_JrJr,
            D_JrL=np.clip(Jr * JrL, -largest, largest),
            D_LL=D_LL,
            a_Jr=Jr * a_Jr,
            a_L=self._nodes.L * a_L,
        )

    def _mean_with_vr2(self, orbits: Orbits, profile: Profile) -> FloatArray:
        _, r, vr, _, time = orbits.nodes(self._size(self._averaging.profile_nodes), crowd=False)
        (means,) = self._samples.spread(np.sum(time * vr * vr * profile(r), axis=1) / orbits.Jr)
        return self._nodes.Jr * np.maximum(means, 0)

    @property
    def node_actions(self) -> tuple[FloatArray, FloatArray]:
        """Jr and L at the nodes."""
        return self._nodes.Jr, self._nodes.L

    def weak_form(self, D: NodeCoefficients) -> tuple[FloatArray, FloatArray]:
        """Return the matrices of the diffusion and of the friction."""
        volume = self.node_volumes
        spread = {}
        drag = {}
        for test in (FIRST, SECOND):  # the test functions have no envelope
            along_Jr, along_L = gradient = self._gradients[test]
            drag[test, VALUE] = -volume * (along_Jr * D.a_Jr + along_L * D.a_L)
            for trial, other in self._gradients.items():
                spread[test, trial] = volume * D.contracted(gradient, other) / 2
        return self.banded.integral(spread), self.banded.integral(drag)

    def operator(
        self, coefficients: FloatArray, sphere: Sphere, earlier: PreviousOperator | None
    ) -> Operator:
        orbits = self._orbits(sphere.potential, earlier.operator.orbits if earlier else None)
        sampled = self._sampled(sphere, orbits, earlier)
        D = self._at_nodes(sampled)
        E, J_E = self._samples.spread(orbits.E, orbits.Jr_E)
        relaxed = OrbitData(
            sphere=sphere,
            E=E,
            J=self.banded.first.nodes[:, None],
            dJ=self.banded.first.weights[:, None],
            L=self._nodes.L,
            D_JJ=D.contracted(self._nodes.grad_J, self._nodes.grad_J),
            J_E=J_E,
            mean_with_vr2=partial(self._mean_with_vr2, orbits),
        )
        return Operator(*self.weak_form(D), relaxed, sampled, orbits)

    def energies(self, potential: Potential) -> FloatArray:
        return self._samples.spread(self._orbits(potential).E)[0]

    def total_L(self, coefficients: FloatArray, potential: Potential) -> float:
        masses = self.node_volumes * self.banded.values(coefficients.sum(axis=0))
        return float(np.sum(self._nodes.L * masses))
