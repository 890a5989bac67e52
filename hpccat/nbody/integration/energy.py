"""The total energy of a simulation."""

import numpy as np

from hpccat.nbody.snapshot import Snapshot

_BLOCK_PAIRS = 2**22  # distances in memory at once


def softened_energy(stars: Snapshot, softening: float) -> float:
    """The energy that softened forces conserve, with G = 1.

    REBOUND's own leaves the softening out.
    """
    from scipy.spatial.distance import cdist

    mass = stars.mass
    pairs = 0.0
    for block in np.array_split(np.arange(len(stars)), 1 + len(stars) ** 2 // _BLOCK_PAIRS):
        distance2 = cdist(stars.position[block], stars.position, "sqeuclidean")
        distance2[np.arange(len(block)), block] = np.inf  # a star is not paired with itself
        pairs += mass[block] @ (1 / np.sqrt(distance2 + softening**2)) @ mass
    return float(mass @ np.sum(stars.velocity**2, axis=1) - pairs) / 2
