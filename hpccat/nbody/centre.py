"""The density centre and the core radius, in their two usual definitions."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from hpccat.errors import InputError
from hpccat.numerics.arrays import FloatArray

NEIGHBOURS = 6


class Core(NamedTuple):
    centre: FloatArray
    radius: float


class Cores(NamedTuple):
    """For a smooth Plummer sphere the radius is 0.679 b by Casertano & Hut (1985), and 0.548 b by NBODY6's rule."""

    casertano_hut: Core
    nbody6: Core


def local_density(mass: FloatArray, position: FloatArray) -> FloatArray:
    """The mass of each star's five nearest neighbours, over the volume that reaches the sixth."""
    if len(mass) <= NEIGHBOURS:
        raise InputError(f"a density centre needs more than {NEIGHBOURS} stars, and there are {len(mass)}")
    tree, density = KDTree(position, balanced_tree=False), np.empty(len(mass))
    for stars in np.array_split(tree.indices, 1 + len(mass) // 2**16):  # in the tree's order, for the cache
        distance, index = tree.query(position[stars], NEIGHBOURS + 1)
        if not distance[:, -1].all():
            raise InputError(f"more than {NEIGHBOURS} stars share one position")
        density[stars] = mass[index[:, 1:-1]].sum(axis=1) / (4 * np.pi / 3 * distance[:, -1] ** 3)
    return density


def find_cores(mass: FloatArray, position: FloatArray) -> Cores:
    """Casertano & Hut take the mean of r weighted by density, over all stars.

    NBODY6 takes the rms of r weighted by density squared, over the stars within three core radii or the virial
    radius, whichever is larger. The virial radius is taken as 1.3 half-mass radii.
    """
    density = local_density(mass, position)
    centre = density @ position / density.sum()
    r = np.linalg.norm(position - centre, axis=1)
    first = Core(centre, float(density @ r / density.sum()))
    near = r <= max(3 * np.sqrt(density**2 @ r**2 / (density @ density)), 1.3 * np.median(r))
    density, position = density[near], position[near]
    centre = density @ position / density.sum()
    return Cores(
        first, Core(centre, float(np.sqrt(density**2 @ np.sum((position - centre) ** 2, axis=1) / (density @ density))))
    )
