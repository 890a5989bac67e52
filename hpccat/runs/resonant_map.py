"""What the job of a map does for the resonant theory."""

import math

import numpy as np

from hpccat.errors import RunError
from hpccat.kinetics.box import Box
from hpccat.kinetics.divergence import Terms
from hpccat.kinetics.relaxation import Relaxation
from hpccat.kinetics.schema import TERMS
from hpccat.models import units
from hpccat.numerics.arrays import FloatArray

_MARGIN = 1e-6  # relative: traced orbits may lie so far outside the box


class Resonances:
    """The sums that all tiles need: the parts of the correction in a box, and of a rougher one."""

    def __init__(self, relaxation: Relaxation, box: Box) -> None:
        action = relaxation.cluster.unit(units.ACTION)
        low = np.array([box.Jr_min, box.L_min]) / action * (1 - _MARGIN)
        high = np.array([box.Jr_max, box.L_max]) / action * (1 + _MARGIN)
        self._tables = []
        for joined in (relaxation.joined, relaxation.joined.rough):
            lattice = joined.lattice
            Jr, L = np.meshgrid(*map(lattice.spanning, low, high))
            nodes = lattice.needed(Jr.ravel(), L.ravel())
            self._tables.append((joined, nodes, joined.parts(nodes)))
        self._parts = [part for _, _, parts in self._tables for part in parts]
        self.sizes = [math.prod(part.shape) for part in self._parts]

    def compute(self, index: int) -> FloatArray:
        values = self._parts[index].compute()
        if not np.isfinite(values).all():
            raise RunError("the sums over resonances are not numbers for this cluster")
        return values

    def adopt(self, results: dict[int, FloatArray]) -> None:
        """Give the relaxation the results of all the parts."""
        in_order = (results[index] for index in range(len(self._parts)))
        for joined, nodes, parts in self._tables:
            joined.adopt(nodes, parts, [next(in_order) for _ in parts])


def planes(
    relaxation: Relaxation, Jr: FloatArray, L: FloatArray, layers: list[Terms]
) -> FloatArray:
    """The first stage of each layer at flat actions, in the order of `schema.resonant`."""
    harmonics = relaxation.harmonic_layers(Jr, L).reshape(len(layers), -1, len(Jr))
    logarithms = relaxation.logarithm_layers(Jr, L, layers)
    return np.concatenate([[TERMS.pack(terms) for terms in layers], logarithms, harmonics], axis=1)
