"""The lanes of a theory at given radii, on a grid in speed and angle."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hpccat.models.sphere import Sphere
from hpccat.numerics import splines
from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.splines import Stretch
from hpccat.scattering import theories
from hpccat.scattering.angular import Multipoles, multipoles
from hpccat.scattering.rosenbluth import Potentials, speeds

LINEAR = Stretch(1e12)
_BEYOND = Stretch(0.05)  # of 1 - 1/u, for stars faster than any in the cluster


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
    theory: str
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
        return self.theory != theories.PSEUDO and not self.sphere.isotropic

    @property
    def layout(self) -> str:
        """The theory whose lanes are tabulated: all agree for an isotropic cluster."""
        return theories.TEP if self.sphere.isotropic else self.theory

    @property
    def tabulates_f(self) -> bool:
        """Whether the lane of div a includes the term -4 pi m f. If not, that term is added exactly.

        Where f is singular on the axis the multipoles of the rest converge badly, and those of the sum well.
        """
        return self.layout == theories.PSEUDO or (self.layout == theories.TEP and not self.sphere.smooth_in_L2)

    @property
    def crowds_apocentre(self) -> bool:
        """Whether the coefficients are singular at v = 0, which a nearly radial orbit comes close to."""
        return (self.directional and self.theory == theories.TEP) or not self.sphere.smooth_in_L2

    def sample(
        self, r: FloatArray, u2: FloatArray, sine2: FloatArray, projection: FloatArray, softening: float = 0.0
    ) -> list[FloatArray]:
        """f of each population, projected along the angle, with shape (radius, speed, column of the projection).

        An f that is infinite on the axis is spread, without loss of mass, over sin^2 < softening.
        """
        points = list(zip(r, self.sphere.depth(r), self.sphere.potential.height(r), strict=True))
        samples = []
        for df, fraction, _ in self.sphere.populations:
            beta = max(df.axis_beta, 0.0)
            soft = sine2 + softening * (beta > 0)
            weights = projection * (fraction * (1 - beta * sine2 / soft) / (1 - beta))[:, None]
            samples.append(np.array([df.at_radius(*point, u2[:, None], soft) @ weights for point in points]))
        return samples

    def basis(self, resolution: Resolution) -> Multipoles:
        return multipoles(resolution.angle, resolution.multipoles, resolution.angle_nodes)

    def speed_stretch(self, resolution: Resolution) -> Stretch:
        return _BEYOND if self.beyond else resolution.speed

    def mean_f(self, r: FloatArray, resolution: Resolution) -> FloatArray:
        """Roughly, and but for a constant factor, the density over the cube of the escape speed."""
        u, basis = resolution.speed.value(np.linspace(0.02, 0.98, 40)), self.basis(resolution)
        return np.sum(self.sample(r, u * u, basis.sine2, basis.projection[:, :1]), axis=0)[:, :, 0] @ (
            u * u * np.gradient(u)
        )

    def depth_power(self, ends: FloatArray, resolution: Resolution) -> float:
        """The power of the potential's depth that f follows most nearly between two radii."""
        if self.power is not None:
            return self.power
        if ends[1] > 0.999 * self.sphere.edge_radius:  # any other than the limiting power leaves a singularity
            ends = self.sphere.edge_radius * (1 - np.array([2e-7, 1e-7]))
        inner, outer = self.sphere.depth(ends)
        if inner < 1.3 * outer:
            return 0.0
        mean = np.maximum(self.mean_f(ends, resolution), 1e-300)
        return min(math.log(mean[0] / mean[1]) / math.log(inner / outer), 30.0)

    def solve(self, r: FloatArray, resolution: Resolution) -> tuple[FloatArray, list[theories.Lane]]:
        """The speeds of the spline fit, and the lanes' amplitudes there."""
        basis = self.basis(resolution)
        grid = speeds(resolution.speed, resolution.speed_cells, resolution.speed_order, basis)
        samples = self.sample(r, grid.nodes.ravel() ** 2, basis.sine2, basis.projection, resolution.angle.knee)
        samples = [f.reshape(len(r), *grid.nodes.shape, basis.count) for f in samples]
        beyond = 1 / _BEYOND.complement(1 - splines.fit(resolution.speed_cells).points) if self.beyond else None
        total = np.sum(samples, axis=0)
        unit = field = grid.potentials(total, beyond)
        masses = [population.star_mass for population in self.sphere.populations]
        if any(mass != 1 for mass in masses):
            field = grid.potentials(np.tensordot(masses, samples, 1), beyond)
        drag = Potentials(*(self.test_mass * part for part in unit))
        local = self.test_mass * grid.at_points(total) if self.tabulates_f and beyond is None else None
        if beyond is None:
            return grid.points, theories.lanes(self.layout, grid.points, basis.eigenvalue, field, drag, local)
        lanes = theories.lanes(self.layout, beyond, basis.eigenvalue, field, drag, None)
        return beyond, [theories.Lane(*(a if a is None else a * beyond[:, None] for a in lane)) for lane in lanes]


@lru_cache(maxsize=64)
def angular_functions(basis: Multipoles, y: tuple[float, ...]) -> FloatArray:
    """Y, Z and c^2 Z at the points y, with shape (3, multipole, point)."""
    points = np.array(y)
    Y, Z = basis.at(points)
    return np.array([Y, Z, Z * basis.stretch.complement(1 - points)])


def synthesise(lanes: list[theories.Lane], functions: FloatArray) -> FloatArray:
    """Sum the multipoles, to the shape (lane, radius, speed, point)."""
    shape = next(part.shape for part in lanes[0] if part is not None)
    out = np.zeros((len(lanes), shape[0] * shape[1], functions.shape[2]))
    for total, lane in zip(out, lanes, strict=True):
        for amplitudes, function in zip(lane, functions, strict=True):
            if amplitudes is not None:
                total += amplitudes.reshape(-1, shape[2]) @ function
    return out.reshape(len(lanes), *shape[:2], -1)
