"""What is measured in one snapshot."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from hpccat.checks import choice
from hpccat.errors import InputWarning, warn
from hpccat.models import units
from hpccat.models.model import Model
from hpccat.models.sphere import Sphere
from hpccat.nbody.centre import Cores, find_cores
from hpccat.nbody.snapshot import Snapshot
from hpccat.numerics.arrays import BoolArray, FloatArray, as_floats
from hpccat.orbits.finder import ActionFinder

LAGRANGE_FRACTIONS = np.array([0.01, 0.1, 0.25, 0.5, 0.75, 0.9])
SHELL_FRACTIONS = np.array([0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
_UNBOUND = 0.05  # the share of a fair sample that the noise of its barycentre can unbind
_finders: WeakKeyDictionary[Sphere, ActionFinder] = WeakKeyDictionary()


class StarActions(NamedTuple):
    """In the model's potential. Jr is NaN for the stars that are not `bound`."""

    E: FloatArray
    L: FloatArray
    Jr: FloatArray
    bound: BoolArray


def star_actions(cluster: Model, position: FloatArray, velocity: FloatArray) -> StarActions:
    """For stars given relative to the cluster's centre and in its units, as arrays of shape (star, 3)."""
    sphere, speed = cluster.sphere, cluster.unit(units.SPEED)
    position = cluster.plain("position", position, units.LENGTH)
    velocity = cluster.plain("velocity", velocity, units.SPEED)
    if sphere not in _finders:
        _finders[sphere] = ActionFinder(sphere.potential)
    out = np.empty((3, len(position)))
    for start in range(0, len(position), 2**14):
        part = slice(start, start + 2**14)
        (x, y, z), (vx, vy, vz) = np.asarray(position[part]).T / cluster.scale, np.asarray(velocity[part]).T / speed
        r, kinetic = np.sqrt(x * x + y * y + z * z), (vx * vx + vy * vy + vz * vz) / 2
        E, L = (
            sphere.potential(r) + kinetic,
            np.sqrt((y * vz - z * vy) ** 2 + (z * vx - x * vz) ** 2 + (x * vy - y * vx) ** 2),
        )
        out[:, part] = E, L, _finders[sphere](E, sphere.potential.height(r) + kinetic, L)
    action = cluster.unit(units.ACTION)
    return StarActions(out[0] * speed**2, out[1] * action, out[2] * action, out[0] < 0)


def from_henon_units(snapshot: Snapshot, cluster: Model) -> Snapshot:
    """A snapshot with G = M = 1 and a virial radius of 1, in the cluster's units."""
    length, speed = cluster.virial_radius, np.sqrt(cluster.G * cluster.mass / cluster.virial_radius)
    return Snapshot(
        time=float(as_floats("time", snapshot.time) * length / speed),
        name=snapshot.name,
        mass=as_floats("mass", snapshot.mass) * cluster.mass,
        position=as_floats("position", snapshot.position) * length,
        velocity=as_floats("velocity", snapshot.velocity) * speed,
        dropped=snapshot.dropped,
    )


def _in_units_of(cluster: Model, snapshot: Snapshot) -> Snapshot:
    """Convert Astropy's quantities, and the units that a file stated, if the cluster has physical ones."""
    mass, length, speed = snapshot.physical if snapshot.physical and cluster.units == "physical" else (1, 1, 1)
    return replace(
        snapshot,
        time=cluster.plain("time", snapshot.time, units.TIME),
        mass=cluster.plain("mass", snapshot.mass, units.MASS) * mass,
        position=cluster.plain("position", snapshot.position, units.LENGTH) * length,
        velocity=cluster.plain("velocity", snapshot.velocity, units.SPEED) * speed,
        physical=None,
    )


class Census:
    """A snapshot in the cluster's units, seen from its density centre and at rest with its barycentre.

    `centre` is "casertano-hut" or "nbody6". Unless `check` is false, a snapshot at t = 0 that does not fit the
    cluster is warned of.
    """

    def __init__(
        self, snapshot: Snapshot, cluster: Model, centre: str = "casertano-hut", *, check: bool = True
    ) -> None:
        snapshot = _in_units_of(cluster, snapshot)
        self.snapshot, self.cluster, self.mass = snapshot, cluster, snapshot.mass
        self.cores: Cores = find_cores(snapshot.mass, snapshot.position)
        self.centre = self.cores[choice("centre", centre, ("casertano-hut", "nbody6")) == "nbody6"].centre
        self.barycentre_velocity = self.mass @ snapshot.velocity / self.mass.sum()
        self.position, self.velocity = snapshot.position - self.centre, snapshot.velocity - self.barycentre_velocity
        self.stars = star_actions(cluster, self.position, self.velocity)
        if check and snapshot.time == 0:
            self._check_fit()

    def _check_fit(self) -> None:
        shells = shell_edges(self.cluster)
        found = misfits(self.cluster, shells, {key: np.array([value]) for key, value in self._sizes(shells).items()})
        if found:
            warn(f"the snapshot does not fit the model: {'; '.join(found)}", InputWarning)

    @cached_property
    def r(self) -> FloatArray:
        return np.linalg.norm(self.position, axis=1)

    @cached_property
    def bound_mass(self) -> FloatArray:
        return np.where(self.stars.bound, self.mass, 0.0)

    @property
    def mean_L(self) -> float:
        """Over the bound stars, weighted by mass."""
        return float(self.bound_mass @ self.stars.L / self.bound_mass.sum())

    def lagrange_radii(self, fractions: FloatArray = LAGRANGE_FRACTIONS) -> FloatArray:
        order = np.argsort(self.r)
        enclosed = np.cumsum(self.mass[order]) - self.mass[order] / 2
        return np.interp(as_floats("fractions", fractions) * self.mass.sum(), enclosed, self.r[order])

    def kinetic_sums(self, edges: FloatArray) -> FloatArray:
        """The sums of m vr^2 and of m vt^2 over the bound stars in each shell, from which beta follows."""
        vt2 = (self.stars.L / np.maximum(self.r, 1e-300)) ** 2
        shell = np.searchsorted(edges, self.r)
        parts = (np.sum(self.velocity**2, axis=1) - vt2, vt2)
        return np.array([np.bincount(shell, self.bound_mass * part, len(edges) + 1)[1:-1] for part in parts])

    def binned_F(self, Jr_edges: FloatArray, L_edges: FloatArray) -> FloatArray:
        """F in each bin, normalised as in the paper: the bound stars stand for the whole mass of the cluster."""
        bound = self.stars.bound
        Jr_edges = self.cluster.plain("Jr_edges", Jr_edges, units.ACTION)
        L_edges = self.cluster.plain("L_edges", L_edges, units.ACTION)
        masses = np.histogram2d(
            self.stars.Jr[bound], self.stars.L[bound], (Jr_edges, L_edges), weights=self.mass[bound]
        )[0]
        volumes = (2 * np.pi) ** 3 * np.outer(np.diff(Jr_edges), np.diff(L_edges))
        return masses / volumes * self.cluster.mass / self.bound_mass.sum()

    def _sizes(self, shell_edges: FloatArray) -> dict[str, Any]:
        """What `misfits` compares with the model."""
        return {
            "n_stars": len(self.mass),
            "n_unbound": np.sum(~self.stars.bound),
            "mass": self.mass.sum(),
            "kinetic_energy": self.mass @ np.sum(self.velocity**2, axis=1) / 2,
            "lagrange_radii": self.lagrange_radii(),
            "kinetic_sums": self.kinetic_sums(shell_edges),
        }

    def row(self, shell_edges: FloatArray, binned: FloatArray, bin_volume: float) -> dict[str, Any]:
        """This snapshot's entries in the time series of a measurement."""
        return self._sizes(shell_edges) | {
            "t": self.snapshot.time,
            "n_not_stars": self.snapshot.dropped,
            "fraction_outside_bins": 1 - binned.sum() * bin_volume / self.cluster.mass,
            "mean_L": self.mean_L,
            "core_radius_casertano_hut": self.cores.casertano_hut.radius,
            "core_radius_nbody6": self.cores.nbody6.radius,
            "centre": self.centre,
            "barycentre_velocity": self.barycentre_velocity,
        }


def shell_edges(cluster: Model) -> FloatArray:
    """The radii between which beta is measured."""
    return cluster.scale * cluster.sphere.lagrange_radius(SHELL_FRACTIONS)


def misfits(cluster: Model, shell_edges: FloatArray, first: dict[str, FloatArray]) -> list[str]:
    """How the first snapshots of the runs, one in each row of `first`, differ from the model beyond their noise."""
    sphere, x = cluster.sphere, np.log(np.geomspace(shell_edges[0], shell_edges[-1], 61) / cluster.scale)
    moments = sphere.moments(np.exp(x))
    radial, tangential = (
        np.trapezoid(4 * np.pi * np.exp(3 * x) * moments.density * v2, x) for v2 in (moments.vr2, moments.vt2)
    )
    sums = first["kinetic_sums"].sum(axis=-1).mean(axis=0) / (cluster.mass * cluster.unit(units.ENERGY))
    virial_kinetic = cluster.G * cluster.mass**2 / (4 * cluster.virial_radius)
    ratios = {
        "total mass": first["mass"].mean() / cluster.mass,
        "half-mass radius": first["lagrange_radii"][:, list(LAGRANGE_FRACTIONS).index(0.5)].mean()
        / cluster.half_mass_radius,
        "kinetic energy": first["kinetic_energy"].mean() / virial_kinetic,
    }
    if sums.all():
        ratios["ratio of tangential to radial motion"] = sums[1] / sums[0] / (tangential / radial)
    allowed = 0.02 + 8 / np.sqrt(first["n_stars"].sum()) + 30 / first["n_stars"].mean()
    found = [
        f"the {name} is {ratio:.3g} times the model's"
        for name, ratio in ratios.items()
        if not math.exp(-allowed) < ratio < math.exp(allowed)
    ]
    unbound = first["n_unbound"].sum() / first["n_stars"].sum()
    if unbound > _UNBOUND + 3 / first["n_stars"].mean():
        found.append(f"{unbound:.0%} of the stars are unbound")
    return found
