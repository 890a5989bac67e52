"""The field stars' effect on a test star, at given radii, on a grid in speed and angle.

At each radius f is expanded in multipoles of the angle theta between the velocity and the radius,

    f(u, theta) = sum_l f_l(u) Y_l(theta)

and each term has its own Rosenbluth potentials (`rosenbluth.py`), which give the `lanes`.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hpccat.models.sphere import Sphere
from hpccat.numerics import splines
from hpccat.numerics.arrays import TINY, FloatArray
from hpccat.numerics.splines import Stretch
from hpccat.scattering.angular import Multipoles, multipoles
from hpccat.scattering.lanes import Lane, Sources, axial_lanes, tensor_lanes
from hpccat.scattering.rosenbluth import Potentials, speeds
from hpccat.scattering.theory import Form

LINEAR = Stretch(1e12)  # a knee so far out that nothing is stretched
_BEYOND = Stretch(0.05)  # of 1 - 1/u, for stars faster than any in the cluster
_ROUGH_SPEEDS = np.linspace(0.02, 0.98, 40)  # enough for the trend of the density
_LAST_PANEL = 0.999  # a panel that ends beyond this share of the edge radius reaches the edge
_NEAR_EDGE = np.array([2e-7, 1e-7])  # relative distances at which f follows its limiting power
_FLAT_DEPTH = 1.3  # if the depth changes by less than this factor in a panel, f needs no trend
_STEEPEST_POWER = 30.0  # a larger one would overflow across a panel


class Resolution(NamedTuple):
    """How finely one range of radii is computed and tabulated."""

    speed: Stretch
    angle: Stretch
    speed_cells: int
    angle_cells: int  # 0 if nothing depends on the angle
    multipoles: int
    angle_nodes: int
    speed_order: int  # Gauss nodes in each half cell
    radii: int
    radial_cells: int


@dataclass(frozen=True, eq=False)
class Field:
    """The stars of `sphere`, as felt by one of mass `test_mass`, in units of their mean mass.

    If `beyond`, it is for speeds u > 1, and the lanes are multiplied by u to keep them finite.
    """

    sphere: Sphere
    form: Form
    test_mass: float
    beyond: bool = False
    power: float | None = None  # fixes `depth_power`

    @property
    def tilt(self) -> float:
        """The table's edge is where depth = tilt L^2."""
        return 0.0

    @property
    def directional(self) -> bool:
        """Whether the coefficients depend on the direction of the velocity."""
        return self.form is not Form.ISOTROPISED and not self.sphere.isotropic

    @property
    def is_tensor(self) -> bool:
        """Whether it needs the tensor lanes. Without a direction, the axial ones are exact."""
        return self.directional and self.form is Form.TENSOR

    @property
    def is_singular(self) -> bool:
        """Whether the coefficients depend on the direction of v even as v goes to 0."""
        return self.directional and self.form is Form.AXIAL

    @property
    def tabulates_f(self) -> bool:
        """Whether the lane of div a includes the term -4 pi m f. If not, that is added exactly.

        An isotropised f is not constant along an orbit. Where f is singular on the axis, the
        multipoles of the rest converge badly, and those of the sum well.
        """
        if self.sphere.isotropic or self.is_tensor:
            return False
        return self.form is Form.ISOTROPISED or not self.sphere.smooth_in_L2

    @property
    def crowds_apocentre(self) -> bool:
        """Whether the coefficients are singular at v = 0, which a radial orbit comes close to."""
        return self.is_singular or not self.sphere.smooth_in_L2

    def sample(
        self,
        r: FloatArray,
        u2: FloatArray,
        sine2: FloatArray,
        projection: FloatArray,
        softening: float = 0.0,
    ) -> list[FloatArray]:
        """f of each population, projected along the angle, with shape (radius, speed, column).

        An f that is infinite on the axis is spread, without loss of mass, over sin^2 < softening.
        """
        points = list(zip(r, self.sphere.depth(r), self.sphere.potential.height(r), strict=True))
        samples = []
        for df, fraction, _ in self.sphere.populations:
            beta = max(df.axis_beta, 0.0)
            soft = sine2 + softening * (beta > 0)
            keeps_mass = fraction * (1 - beta * sine2 / soft) / (1 - beta)
            weights = projection * keeps_mass[:, None]
            rows = [df.at_radius(*point, u2[:, None], soft) @ weights for point in points]
            samples.append(np.array(rows))
        return samples

    def basis(self, resolution: Resolution) -> Multipoles:
        return multipoles(resolution.angle, resolution.multipoles, resolution.angle_nodes)

    def speed_stretch(self, resolution: Resolution) -> Stretch:
        return _BEYOND if self.beyond else resolution.speed

    def mean_f(self, r: FloatArray, resolution: Resolution) -> FloatArray:
        """Roughly, and but for a constant factor, the density over the cube of the escape speed."""
        u = resolution.speed.value(_ROUGH_SPEEDS)
        basis = self.basis(resolution)
        monopoles = self.sample(r, u * u, basis.sine2, basis.projection[:, :1])
        return np.sum(monopoles, axis=0)[:, :, 0] @ (u * u * np.gradient(u))

    def depth_power(self, ends: FloatArray, resolution: Resolution) -> float:
        """The power of the potential's depth that f follows most nearly between two radii."""
        if self.power is not None:
            return self.power
        if ends[1] > _LAST_PANEL * self.sphere.edge_radius:
            # Any other than the limiting power would leave a singularity at the edge.
            ends = self.sphere.edge_radius * (1 - _NEAR_EDGE)
        inner, outer = self.sphere.depth(ends)
        if inner < _FLAT_DEPTH * outer:
            return 0.0
        mean = np.maximum(self.mean_f(ends, resolution), TINY)
        return min(math.log(mean[0] / mean[1]) / math.log(inner / outer), _STEEPEST_POWER)

    def solve(self, r: FloatArray, resolution: Resolution) -> tuple[FloatArray, list[Lane]]:
        """The speeds of the spline fit, and the lanes' amplitudes there."""
        basis = self.basis(resolution)
        grid = speeds(resolution.speed, resolution.speed_cells, resolution.speed_order, basis)
        u2 = grid.nodes.ravel() ** 2
        samples = self.sample(r, u2, basis.sine2, basis.projection, resolution.angle.knee)
        samples = [f.reshape(len(r), *grid.nodes.shape, basis.count) for f in samples]
        total = np.sum(samples, axis=0)

        fast = None
        if self.beyond:
            fast = 1 / _BEYOND.complement(1 - splines.fit(resolution.speed_cells).points)
        plain = grid.potentials(total, fast)
        masses = [population.star_mass for population in self.sphere.populations]
        weighted = plain
        if any(mass != 1 for mass in masses):
            weighted = grid.potentials(np.tensordot(masses, samples, 1), fast)
        sources = Sources(
            u=grid.points if fast is None else fast,
            field=weighted,
            drag=Potentials(*(self.test_mass * part for part in plain)),
        )

        if self.is_tensor:
            lanes = tensor_lanes(sources)
        elif self.tabulates_f and not self.beyond:
            lanes = axial_lanes(sources, basis.eigenvalue, self.test_mass * grid.at_points(total))
        else:
            lanes = axial_lanes(sources, basis.eigenvalue, None)
        if self.beyond:
            lanes = [lane.mapped(lambda part: part * sources.u[:, None]) for lane in lanes]
        return sources.u, lanes


@lru_cache(maxsize=64)
def angular_functions(basis: Multipoles, y: tuple[float, ...]) -> FloatArray:
    """Y, Z and c^2 Z at the points y, with shape (3, multipole, point)."""
    points = np.array(y)
    Y, Z = basis.at(points)
    return np.array([Y, Z, Z * basis.stretch.complement(1 - points)])


def synthesise(lanes: list[Lane], functions: FloatArray) -> FloatArray:
    """Sum the multipoles, to the shape (lane, radius, speed, point)."""
    radii, speed_count, count = next(part.shape for part in lanes[0] if part is not None)
    out = np.zeros((len(lanes), radii * speed_count, functions.shape[2]))
    for total, lane in zip(out, lanes, strict=True):
        for amplitudes, function in zip(lane, functions, strict=True):
            if amplitudes is not None:
                total += amplitudes.reshape(-1, count) @ function
    return out.reshape(len(lanes), radii, speed_count, -1)
