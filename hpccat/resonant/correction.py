"""The harmonics up to l_max together with the local term beyond, as a correction to `full-tensor`:

    total = ln(0.11 N) x (full-tensor per unit of ln Lambda)  +  correction

The first part has all the dependence on N and nine tenths of the size. So the correction needs few
digits: it is computed on the nodes of a `Lattice` as they are needed, and interpolated. That also
gives the derivatives for dF/dt.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hpccat import limits
from hpccat.models.content.stars import COULOMB_FACTOR
from hpccat.models.sphere import Distribution, Sphere
from hpccat.numerics.arrays import BoolArray, FloatArray
from hpccat.orbits.orbits import Orbits
from hpccat.resonant import balance, landau, plain
from hpccat.resonant.dressing import Dressing
from hpccat.resonant.fast import FastMethod
from hpccat.resonant.landau import IS_FRICTION, Coefficients, Harmonic
from hpccat.resonant.lattice import Lattice
from hpccat.resonant.local import LocalLandau
from hpccat.resonant.sizes import ROUGH, ResonantResolution

_LINEAR_SCALE = 0.02  # of the core's action: a default map has several nodes below it
_OFF_AXIS = 1e-3  # of the linear scale: an orbit so near to an axis stands for the one on it
_DIGITS = 10.0
# The work is cut into so many parts of the spectrum, and of the orbits for the local terms.
_SPECTRUM_PARTS = 32
_LOCAL_PARTS = 8


class CorrectionPart(NamedTuple):
    """A piece of work that needs no other. Its result adds to some of the new values."""

    compute: Callable[[], FloatArray]
    where: tuple[slice, slice]
    shape: tuple[int, ...]


class ResonantCorrection:
    """The correction to `full-tensor`, tabulated on a lattice with the shape (Jr, L, layer, row).

    The layers are the harmonics from l = 0, and then those of `LocalLandau.logarithms`.
    """

    def __init__(
        self,
        sphere: Sphere,
        l_max: int,
        dipole: str,
        resolution: float,
        dressing: Dressing | None = None,
    ) -> None:
        self.dressing = dressing
        self.sphere = sphere
        self.l_max = l_max
        self.dipole = dipole
        self.resolution = resolution
        harmonics = [Harmonic(l, l == 1 and dipole == limits.RECOIL) for l in range(l_max + 1)]
        sizes = ResonantResolution.fast(l_max, resolution)
        self._fast = FastMethod(sphere, harmonics, sizes, dressing)
        self.lattice = Lattice(_LINEAR_SCALE * self._fast.extent.action, self._fast.sizes.lattice)
        # One population for each f, since the logarithm depends on the masses too.
        first = sphere.populations[0].df
        self._by_df = sphere.with_populations(Distribution.lumped(first, sphere.populations))
        self._layers = len(harmonics) + 1 + len(self._by_df.populations)
        self._counted = np.ones(self._layers)
        if dipole == limits.NO_DIPOLE and l_max:
            self._counted[1] = 0
        self._values = np.empty((0, 0, self._layers, landau.ROWS))
        self._frequencies = np.empty((2, 0, 0))
        self._beta = balance.core_beta(sphere.lumped, self._fast.extent.action)

    @property
    def core_mass(self) -> float:
        return float(self.sphere.enclosed_mass(np.array([self._fast.extent.core]))[0])

    @cached_property
    def rough(self) -> "ResonantCorrection":
        """A third of the work, against which the error is estimated."""
        dressing = self.dressing.rough if self.dressing else None
        resolution = ROUGH * self.resolution
        return ResonantCorrection(self.sphere, self.l_max, self.dipole, resolution, dressing)

    def in_other_cluster(self, sphere: Sphere) -> "ResonantCorrection":
        """Return the same theory's correction in another cluster, at the `rough` resolution."""
        resolution = ROUGH * self.resolution
        dressing = Dressing.of(sphere, self.l_max, resolution) if self.dressing else None
        return ResonantCorrection(sphere, self.l_max, self.dipole, resolution, dressing)

    def _local(self, orbits: Orbits) -> FloatArray:
        fast = self._fast
        out = np.empty((len(orbits.rows), self._layers, landau.ROWS))
        for own, orbit in zip(out, orbits.singly(), strict=True):
            local = LocalLandau(self._by_df, orbit, fast.sizes)
            own[:] = np.vstack([local.left_out(fast.scale, fast.harmonics), local.logarithms()])
        return out

    def _orbits(self, nodes: BoolArray) -> Orbits:
        least = _OFF_AXIS * self.lattice.linear_scale
        Jr, L = (np.maximum(self.lattice.actions(own), least) for own in np.nonzero(nodes))
        return Orbits.from_actions(self.sphere.potential, Jr, L, _DIGITS)

    def parts(self, nodes: BoolArray, keep: bool = False) -> list[CorrectionPart]:
        """The work for these nodes. `keep` says that more may follow."""
        orbits = self._orbits(nodes)
        orbits = orbits.select(orbits.valid)
        count = len(orbits.rows)
        harmonics = self.l_max + 1
        parts = []
        for index in range(_SPECTRUM_PARTS):
            bands = self._fast.bands[::-1][index::_SPECTRUM_PARTS]  # the highest are the costliest
            compute = partial(self._fast.resolved, orbits, bands, keep)
            parts.append(
                CorrectionPart(compute, np.s_[:, :harmonics], (count, harmonics, landau.ROWS))
            )
        for index in range(min(_LOCAL_PARTS, count)):
            where = np.s_[index::_LOCAL_PARTS, :]
            some = Orbits(orbits.potential, orbits.rows[where])
            shape = len(some.rows), self._layers, landau.ROWS
            parts.append(CorrectionPart(partial(self._local, some), where, shape))
        return parts

    def adopt(
        self, nodes: BoolArray, parts: list[CorrectionPart], results: list[FloatArray]
    ) -> None:
        """Keep the values at these nodes, from the results of their `parts`."""
        valid = self._orbits(nodes).valid  # those that are not lie too far out to feel anything
        total = np.zeros((valid.sum(), self._layers, landau.ROWS))
        for part, result in zip(parts, results, strict=True):
            total[part.where] += result.reshape(part.shape)
        found = np.zeros((len(valid), self._layers, landau.ROWS))
        found[valid] = self._counted[:, None] * total

        # No stars cross the axes. On a radial orbit, Jr + L / 2 does not change with L.
        rows, columns = np.nonzero(nodes)
        D = Coefficients(*np.moveaxis(found, -1, 0))
        D.A_L[columns == 0] = 0
        D.D_JrL[columns == 0] = -D.D_LL[columns == 0] / 2
        for vanishing in (D.A_Jr, D.D_JrJr, D.D_JrL):
            vanishing[rows == 0] = 0
        found[(rows == 0) & (columns == 0)] = 0

        values = self._padded(nodes.shape)
        values[rows, columns] = found
        self._values = values
        self._frequencies = self._node_frequencies(values.shape[:2])

    def _node_frequencies(self, shape: tuple[int, ...]) -> FloatArray:
        """Return the frequencies of the lattice, with the shape (radial or angular, Jr node, L
        node).
        """
        orbits = self._orbits(np.ones(shape, bool))
        found = np.where(orbits.valid, landau.frequencies(orbits), 0).reshape(2, *shape)
        found[1, :, 0] = found[0, :, 0] / 2  # as on exactly radial orbits
        return found

    def _padded(self, shape: tuple[int, ...]) -> FloatArray:
        """A copy of the values with room for so many nodes. Unknown ones are NaN."""
        more = np.maximum(np.subtract(shape, self._values.shape[:2]), 0)
        return np.pad(self._values, [(0, own) for own in (*more, 0, 0)], constant_values=np.nan)

    def prepare(self, Jr: FloatArray, L: FloatArray) -> None:
        """Compute what is still missing for these valid actions."""
        nodes = self.lattice.needed(Jr, L)
        rows, columns = nodes.shape
        nodes &= np.isnan(self._padded(nodes.shape)[:rows, :columns, 0, 0])
        if nodes.any():
            parts = self.parts(nodes, keep=True)
            self.adopt(nodes, parts, [part.compute() for part in parts])

    def _weights(self, mass: float) -> FloatArray:
        """Return the weight of each layer and row in the correction, for a test star of this mass.

        The friction is still per unit of that mass.
        """
        weights = np.ones((self._layers, landau.ROWS))
        for own, lump in zip(weights[self.l_max + 2 :], self._by_df.populations, strict=True):
            alike = [other[1:] for other in self.sphere.populations if other.df is lump.df]
            fractions, masses = np.transpose(alike)
            # What `local.py` has in ln(Lambda) beside u^2 r sin(theta), less the first part's.
            cut = 2 * math.exp(-np.euler_gamma) / ((mass + masses) * (self.l_max + 1))
            logarithms = np.log(cut / COULOMB_FACTOR)
            own[IS_FRICTION] = np.average(logarithms, weights=fractions)
            own[~IS_FRICTION] = np.average(logarithms, weights=fractions * masses)
        return weights

    def _interpolated(self, values: FloatArray, orbits: Orbits) -> FloatArray:
        """Interpolate values[Jr node, L node, row], by way of the friction's excess of
        `balance.py`.
        """
        excess = np.moveaxis(values, -1, 0).copy()
        excess[IS_FRICTION] -= balance.friction(self._beta, excess, *self._frequencies)
        found = self.lattice.interpolate(np.moveaxis(excess, 0, -1), orbits.Jr, orbits.L)
        balance.restore(self._beta, found, orbits)
        return found

    def total(self, orbits: Orbits, mass: float) -> FloatArray:
        """Return the correction on valid orbits, shaped (value, d/dJr or d/dL; row; orbit)."""
        self.prepare(orbits.Jr, orbits.L)
        return self._interpolated(np.sum(self._values * self._weights(mass), axis=2), orbits)

    def per_logarithm(self, orbits: Orbits) -> FloatArray:
        """Return the rows of `full-tensor` for ln(Lambda) = 1, on valid orbits."""
        self.prepare(orbits.Jr, orbits.L)
        values = np.sum(self._values[:, :, self.l_max + 2 :], axis=2)
        return np.asarray(self._interpolated(values, orbits)[0])

    def harmonic(self, orbits: Orbits, l: int) -> FloatArray:
        """Return the share of one harmonic in the `total`."""
        self.prepare(orbits.Jr, orbits.L)
        return self._interpolated(self._values[:, :, l], orbits)

    def plain_total(self, orbit: Orbits, mass: float) -> FloatArray:
        """The rows of the `total` on one valid orbit, by the plain method."""
        sizes = ResonantResolution.plain(self.l_max, self.resolution)
        harmonics = plain.coefficients(
            self.sphere.lumped, orbit, self._fast.harmonics, sizes, self.dressing
        )
        layers = np.vstack([harmonics, LocalLandau(self._by_df, orbit, sizes).logarithms()])
        return np.sum(self._counted[:, None] * layers * self._weights(mass), axis=0)
