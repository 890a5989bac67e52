"""Stars drawn from any distribution function, by rejection.

The envelope is constant in each cell of a grid in ln r and in the logits of u = v / v_esc and of sin^2(theta).
In these variables even cusps and the needles of radial halos are bounded and slowly varying.
"""

import itertools

import numpy as np

from hpccat.checks import whole
from hpccat.errors import InputError, RunError
from hpccat.models import units
from hpccat.models.model import Model
from hpccat.models.sphere import Distribution, Sphere
from hpccat.nbody.snapshot import Snapshot
from hpccat.numerics.arrays import FloatArray

_BATCH = 2**19
_TAIL = 1e-10  # the fraction of the mass left out at each end


def _corners(values: FloatArray) -> FloatArray:
    """The values at all corners of each cell."""
    sides = [(slice(None, -1), slice(1, None)) if size > 1 else (slice(None),) for size in values.shape]
    return np.array([values[corner] for corner in itertools.product(*sides)])


class _Sampler:
    def __init__(self, sphere: Sphere, df: Distribution) -> None:
        self.sphere, self.df = sphere, df
        inner, low, high, outer = np.log(sphere.lagrange_radius(np.array([_TAIL, 0.01, 0.99, 1 - _TAIL])))
        x = np.unique(
            np.r_[
                np.arange(inner, low, 0.4),
                np.linspace(low, high, int((high - low) / 0.12) + 2),
                np.arange(outer, high, -0.4),
            ]
        )
        height = float(sphere.potential.height(np.exp(inner)) / -sphere.potential.centre) if df.cusped else 1.0
        speeds = np.r_[np.arange(-9 + np.log(height) / 2, -3.2, 0.5), np.arange(-3, 3, 0.15), np.arange(3, 18, 0.6)]
        angles = np.r_[np.arange(-80 if df.axis_beta > 0 else -44, -8.5), np.arange(-8, 6, 0.3), np.arange(6, 44, 1.5)]
        self.edges = [x, speeds, np.zeros(1) if df.isotropic else angles]
        f, volume = self._factors(*np.ix_(*self.edges))
        corners = _corners(f)
        # Where f ends within a cell, the largest product need not be at a corner.
        safe = corners.max(axis=0) * _corners(volume).max(axis=0)
        self.envelope = 1.25 * np.where(corners.min(axis=0) > 0, _corners(f * volume).max(axis=0), safe)
        self.widths = [np.diff(edges) if len(edges) > 1 else np.ones(1) for edges in self.edges]
        shares = self.envelope * np.einsum("i,j,k->ijk", *self.widths)
        self.cumulative = np.cumsum(shares.ravel() / shares.sum())

    def _factors(self, x: FloatArray, speed: FloatArray, angle: FloatArray) -> tuple[FloatArray, FloatArray]:
        """f, and the volume of phase space per unit of the three variables."""
        r, u, sine2 = np.exp(x), 1 / (1 + np.exp(-speed)), 1 / (1 + np.exp(-angle))
        depth, height = self.sphere.depth(r), self.sphere.potential.height(r)
        f = self.df(depth * (1 - u * u), height + depth * u * u, 2 * depth * (r * u) ** 2 * sine2)
        return f, (r * np.sqrt(depth) * u) ** 3 * (1 - u) * sine2 / np.sqrt(1 + np.exp(angle))

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        """r, |vr| and vt, with shape (3, star)."""
        kept, margin = np.empty((3, 0)), 1.0
        while kept.shape[1] < count:
            size = min(_BATCH, 4 * count + 64)
            cells = np.searchsorted(self.cumulative, np.sort(rng.random(size)) * self.cumulative[-1])
            indices = np.unravel_index(cells, self.envelope.shape)
            point = np.array(
                [e[i] + w[i] * rng.random(size) for e, w, i in zip(self.edges, self.widths, indices, strict=True)]
            )
            point[2] *= not self.df.isotropic
            ratio = np.multiply(*self._factors(*point)) / (margin * self.envelope.ravel()[cells])
            if ratio.max() > 1:  # the envelope was too low, so all that was drawn under it is biased
                kept, margin = np.empty((3, 0)), 1.2 * margin * ratio.max()
                if margin > 1000:
                    raise RunError("this distribution function varies too sharply to be sampled")
            else:
                kept = np.c_[kept, point[:, rng.permutation(np.flatnonzero(rng.random(size) < ratio))]]
        x, speed, angle = kept[:, :count]
        v = np.sqrt(2 * self.sphere.depth(np.exp(x))) / (1 + np.exp(-speed))
        cosine = rng.random(count) if self.df.isotropic else (1 + np.exp(angle)) ** -0.5
        sine = np.sqrt(1 - cosine**2) if self.df.isotropic else (1 + np.exp(-angle)) ** -0.5
        return np.array([np.exp(x), v * cosine, v * sine])


def _unit(vectors: FloatArray) -> FloatArray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def sample(cluster: Model, n_stars: float, seed: int | np.random.SeedSequence = 0) -> Snapshot:
    """Independent draws, in the cluster's units; `cluster.in_henon_units()` gives those of N-body codes."""
    count, populations = whole("n_stars", n_stars, 1, 10**8), cluster.sphere.populations
    rng = np.random.default_rng(seed if isinstance(seed, np.random.SeedSequence) else whole("seed", seed, 0, 2**53))
    numbers = np.cumsum([p.fraction / p.star_mass for p in populations])
    counts = np.diff(np.round(np.r_[0, numbers] * count / numbers[-1]).astype(int))
    if not counts.all():
        raise InputError(f"{count} stars are too few to give each component one")
    parts = [_Sampler(cluster.sphere, p.df).draw(own, rng) for p, own in zip(populations, counts, strict=True)]
    order = rng.permutation(count)
    r, vr, vt = np.concatenate(parts, axis=1)[:, order, None]
    mass = np.repeat([p.star_mass for p in populations], counts)[order]
    outward = _unit(rng.normal(size=(count, 3)))
    sideways = _unit(np.cross(outward, rng.normal(size=(count, 3))))
    velocity = (vr * rng.choice([-1.0, 1.0], (count, 1)) * outward + vt * sideways) * cluster.unit(units.SPEED)
    return Snapshot(
        0.0, np.arange(1, count + 1), mass * (cluster.mass / mass.sum()), r * cluster.scale * outward, velocity
    )
