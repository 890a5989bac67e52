"""The `isotropic` theory: f as a function of the phase-space volume h(E), which is an adiabatic
invariant.

With g = dh/dE, the averages over all orbits of one energy have closed forms (Cohn 1980; Vasiliev
2017):

    df/dt = d/dh (D_hh df/dh + m D_h f)
    D_h = 4 pi sum_j int_0^h f_j dh'        D_hh = 4 pi g sum_j m_j int f_j min(h, h') dh' / g'

The grid's coordinate is J, with h = VOLUME J^3: around a point mass this makes J = Jr + L.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from hpccat.evolution.galerkin import FIRST, POINT, VALUE, Banded
from hpccat.evolution.process import Scene
from hpccat.evolution.sizes import TAIL, Layout, Sizes, grading_of, smooth_position
from hpccat.evolution.space import Operator, Space, SplineDF
from hpccat.models.sphere import Sphere
from hpccat.numerics import splines
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.jit import kernel
from hpccat.numerics.quadrature import composite_gauss, gauss
from hpccat.orbits.finder import circular_momentum, energy_label, fit_in_energy, labelled_radii
from hpccat.orbits.orbits import Orbits
from hpccat.orbits.potential import CENTRES, Potential

VOLUME = (2 * math.pi) ** 3 / 3
_ORDER = 6  # Gauss nodes in each cell
_ENERGY_CELLS = 60  # of the spline of J(E); a final one has twice as many
_DEGREE = 5  # of the splines that invert it
_STEP = 0.25  # between their points, in ln r
_INNER_MARGIN = 3  # in ln r, below ln J of the first node
_OUTER_MARGIN = 30  # times J_max^2, which is about the largest radius
_GUIDES = np.exp(CENTRES[16:-16])  # radii well within the table of the potential
# An integral over the radii of one energy is in y = sqrt(ln(r_max / r)), which undoes the root at
# r_max. At the last joint its integrand is below rounding.
_SHELL_JOINTS = np.array([0, 1.5, 3.6])
_SHELL_ORDER = 14
_FINE_SHELL_ORDER = 32
_MOMENTA = 48  # nodes of the mean over L; they resolve the circular orbits of q = -64
_NOT_QUITE = 1 - 1e-7  # keeps the nodes below the circular orbits, despite the error of their L


def _shells(
    potential: Potential, r: FloatArray, order: int = _SHELL_ORDER
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For the energies Phi(r): the terms of the integral g, and the radius and v^2 of each."""
    y, weights = composite_gauss(_SHELL_JOINTS, order)
    inner = np.outer(r, np.exp(-y * y))
    top = potential.height(r)
    deep = (top < -potential.centre / 2)[:, None]
    from_centre = top[:, None] - potential.height(inner)
    from_infinity = potential(r)[:, None] - potential(inner)
    speed2 = np.maximum(2 * np.where(deep, from_centre, from_infinity), 0)
    return 16 * np.pi**2 * inner**3 * np.sqrt(speed2) * (2 * y * weights), inner, speed2


def _volumes(potential: Potential, r: FloatArray) -> tuple[FloatArray, FloatArray]:
    """J and g at the energies Phi(r)."""
    shells, _, speed2 = _shells(potential, r)
    return np.cbrt(np.sum(shells * speed2, axis=1) / (3 * VOLUME)), shells.sum(axis=1)


def _circular_momenta(potential: Potential, E: FloatArray, height: FloatArray) -> FloatArray:
    speed2 = potential.circular_speed2(_GUIDES)
    z = np.log((potential.height(_GUIDES) + speed2 / 2) / -(potential(_GUIDES) + speed2 / 2))
    log_L = make_interp_spline(z, np.log(_GUIDES * np.sqrt(speed2)), _DEGREE)
    return np.exp(log_L(np.log(height / -E)))


def size_at(potential: Potential, E: float) -> float:
    """J at an energy below 0."""
    r = potential.radius(np.array([E]), np.array([E - potential.centre]))
    return float(_volumes(potential, r)[0][0])


@kernel
def _values(
    log_J: FloatArray,
    coefficients: FloatArray,
    grid: tuple[Sizes, float, float],
    depth: FloatArray,
    height: FloatArray,
    out: FloatArray,
) -> None:
    sizes, J_halo, span = grid
    for i in range(len(out)):
        t, outside = energy_label(depth[i], height[i])
        J = circular_momentum(log_J, t, outside)
        size = smooth_position(J, sizes)
        if sizes.J_edge:
            size += grading_of(J / sizes.J_edge - 1, sizes.edge_width)
        f = splines.value_1d(coefficients, min(size / span, 1.0)) / (1 + (J / J_halo) ** 2) ** 3
        out[i] = 0.0 if depth[i] <= 0 else f if size < span else f * math.exp(TAIL * (span - size))


class EnergyDF(SplineDF):
    isotropic = True

    def __init__(
        self, layout: Layout, log_J: FloatArray, coefficients: FloatArray, final: bool
    ) -> None:
        super().__init__(coefficients, final)
        self._grid = layout.sizes, layout.J_halo, layout.span
        self._log_J = log_J

    def __call__(self, depth: FloatArray, height: FloatArray, L2: FloatArray) -> FloatArray:
        f = np.empty(np.shape(depth))
        spline = self.coefficients.ravel(), self._grid
        _values(self._log_J, *spline, np.ravel(depth), np.ravel(height), f.reshape(-1))
        return np.maximum(f, np.full(np.shape(L2), 0.0 if self.final else -np.inf))


class Shells(NamedTuple):
    """For each energy: E - Phi(0), dh and g. With shape (energy, node): where its stars are."""

    height: FloatArray
    volume: FloatArray
    g: FloatArray
    share: FloatArray
    r: FloatArray
    speed2: FloatArray


class EnergySpace(Space):
    """`refinement` multiplies the points of g(J), whose noise shows in a nearly Maxwellian core."""

    def __init__(self, layout: Layout, refinement: float) -> None:
        self._refinement = refinement
        self.line = line = layout.line(_ORDER)
        self.banded = Banded(line, POINT)
        self._dh = 3 * VOLUME * line.nodes**2 * line.weights
        self._envelope = (1 + (line.nodes / layout.J_halo) ** 2) ** -3
        # Of its logarithm.
        self._envelope_slope = -6 * line.nodes / (layout.J_halo**2 + line.nodes**2)
        self.node_volumes = (self._dh * self._envelope)[:, None]
        self.along_J = {FIRST: np.ones((1, 1)), VALUE: self._envelope_slope[:, None]}
        super().__init__(layout, self.banded, self.node_volumes)
        # From terms of the quadrature to the integral up to each node, through the polynomial in
        # its cell.
        nodes, weights = gauss(_ORDER)
        powers = np.arange(1, _ORDER + 1)
        to_series = np.linalg.inv(np.vander(nodes, increasing=True))
        within = nodes[:, None] ** powers / powers @ to_series / weights
        before = np.kron(np.tri(layout.cells, k=-1), np.ones((_ORDER, _ORDER)))
        self._up_to = before + np.kron(np.eye(layout.cells), within)
        self._beyond = 1 - self._up_to

    def _energies(self, potential: Potential) -> tuple[FloatArray, FloatArray]:
        """The radii at which the potential equals each node's energy, and g there."""
        first = math.log(self.line.nodes[0]) - _INNER_MARGIN
        x = np.arange(
            first, math.log(_OUTER_MARGIN * self.layout.J_max**2), _STEP / self._refinement
        )
        J, g = _volumes(potential, np.exp(x))
        spline = make_interp_spline(np.log(J), np.c_[x, np.log(g)], _DEGREE)
        r, g = np.exp(spline(np.log(self.line.nodes))).T
        return r, g

    def project(self, sphere: Sphere) -> FloatArray:
        """The mean of f over all orbits of each energy."""
        potential = sphere.potential
        r = self._energies(potential)[0]
        E = potential(r)
        height = potential.height(r)
        depth = sphere.edge_energy - E
        circular = _circular_momenta(potential, E, height)
        angle, step = (np.pi / 2 * part for part in gauss(_MOMENTA))

        def orbits_up_to(largest: FloatArray) -> tuple[FloatArray, FloatArray]:
            """Nodes in L, crowded at both ends, and the phase-space volume of each but for a
            factor.
            """
            L = np.outer(largest * _NOT_QUITE, np.sin(angle) ** 2)
            orbits = Orbits.from_energies(
                potential, np.repeat(E, _MOMENTA), L.ravel(), np.repeat(height, _MOMENTA)
            )
            period = np.nan_to_num(orbits.Jr_E).reshape(L.shape)
            return L, period * L * largest[:, None] * np.sin(2 * angle) * step

        L, shares = orbits_up_to(circular)
        per_share = self._dh / shares.sum(axis=1)
        loads = []
        for df, fraction, _ in sphere.populations:
            own_L = L
            own = shares
            if df.ends_on_seam:
                own_L, own = orbits_up_to(np.minimum(circular, np.sqrt(df.largest_L2(depth))))
            f = df(depth[:, None], height[:, None], own_L * own_L)
            loads.append((fraction * per_share * np.sum(own * f, axis=1))[:, None])
        return np.array([self._closest(load) for load in loads])

    def distributions(
        self, coefficients: FloatArray, potential: Potential, final: bool = False
    ) -> list[SplineDF]:
        guides = np.exp(CENTRES)
        cells = _ENERGY_CELLS * (2 if final else 1)
        r = labelled_radii(-potential(guides), potential.height(guides), splines.fit(cells).points)
        log_J = fit_in_energy(
            -potential(r), potential.height(r), np.log(_volumes(potential, r)[0]), cells
        )
        return [EnergyDF(self.layout, log_J, own, final) for own in coefficients]

    def operator(self, coefficients: FloatArray, sphere: Sphere, time: float) -> Operator:
        r, g = self._energies(sphere.potential)
        J = self.line.nodes
        h = VOLUME * J**3
        h_J = 3 * VOLUME * J**2
        masses = self.banded.values(coefficients)[:, :, 0] * self.node_volumes[:, 0]
        star_masses = np.array([population.star_mass for population in sphere.populations])
        heating = star_masses @ masses / g
        D_hh = 4 * np.pi * g * (self._up_to @ (heating * h) + h * (self._beyond @ heating))
        D_h = 4 * np.pi * self._up_to @ masses.sum(axis=0)

        weights = self.line.weights * self._envelope
        spread = (weights * (D_hh / h_J))[:, None]
        diffusion = {(FIRST, trial): spread * factor for trial, factor in self.along_J.items()}
        scene = Scene(
            time=time,
            sphere=sphere,
            E=sphere.potential(r)[:, None],
            J=J[:, None],
            dJ=self.line.weights[:, None],
            orbits=None,
            D_JJ=None,
        )
        return Operator(
            diffusion=self.banded.integral(diffusion),
            friction=self.banded.integral({(FIRST, VALUE): (weights * D_h)[:, None]}),
            scene=scene,
            J_E=(g / h_J)[:, None],
        )

    def shells(self, potential: Potential) -> Shells:
        """The orbits of each node's energy, finely enough for averages of splines in radius."""
        r, g = self._energies(potential)
        weights, inner, speed2 = _shells(potential, r, _FINE_SHELL_ORDER)
        weights /= weights.sum(axis=1, keepdims=True)
        return Shells(potential.height(r), self._dh, g, weights, inner, speed2)

    def at_nodes(self, coefficients: FloatArray) -> tuple[FloatArray, FloatArray]:
        """f of all the stars, and df/dh."""
        spline, slope = (basis @ coefficients.sum(axis=0)[:, 0] for basis in self.line.basis)
        in_J = self._envelope * (slope + spline * self._envelope_slope)
        return self._envelope * spline, in_J / (3 * VOLUME * self.line.nodes**2)

    def _node_masses(self, coefficients: FloatArray) -> FloatArray:
        return (self.node_volumes * self.banded.values(coefficients.sum(axis=0)))[:, 0]

    def total_E(self, coefficients: FloatArray, potential: Potential) -> float:
        r, _ = self._energies(potential)
        return float(np.sum(self._node_masses(coefficients) * potential(r)))

    def total_L(self, coefficients: FloatArray, potential: Potential) -> float:
        """At each radius the mean of L over directions is (pi / 4) r v."""
        r, _ = self._energies(potential)
        shells, inner, speed2 = _shells(potential, r)
        mean_rv = np.sum(shells * inner * np.sqrt(speed2), axis=1) / shells.sum(axis=1)
        return float(np.pi / 4 * self._node_masses(coefficients) @ mean_rv)
