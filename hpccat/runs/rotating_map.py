"""What the job of a map does for a rotating cluster."""

import operator

import numpy as np

from hpccat.formats import grid, rotation_file
from hpccat.formats.grid import Axis
from hpccat.formats.map_file import MapFile
from hpccat.kinetics import inclined, torques
from hpccat.kinetics.inclined import InclinedTerms
from hpccat.kinetics.relaxation import Relaxation
from hpccat.kinetics.schema import COEFFICIENTS, INCLINED_CHANGE, INCLINED_TERMS
from hpccat.kinetics.torques import RotationRates
from hpccat.numerics.arrays import FloatArray

_ORBITS = 24, 36  # along each axis, for the rates of rotation and so for their error
# The turning of orbits goes as 1 / L^2, so its integral with F diverges at L = 0. The cut is at
# this share of L_max, and leaves out at least two cells: the next is then summed to 1 %.
_CUT = 0.02
_LEAST_CUT = 2


def terms_of(planes: FloatArray) -> InclinedTerms:
    return InclinedTerms(**INCLINED_TERMS.split(planes)[0])


def divergence(planes: FloatArray) -> FloatArray:
    """The second stage of one layer."""
    return np.concatenate(INCLINED_CHANGE.pack(inclined.divergence(terms_of(planes))))


def _deltas(cosI: Axis) -> FloatArray:
    """delta and delta' on the nodes nearest to 0, so that their first two moments are right."""
    shapes = np.zeros((2, cosI.count))
    middle = cosI.count // 2
    shapes[0, middle] += 1 / 2
    shapes[0, -middle - 1] += 1 / 2
    if middle:
        shapes[1, [middle - 1, -middle]] = np.array([1, -1]) / (2 * cosI.nodes[-middle])
    return shapes / cosI.weights


def _above_the_cut(L: Axis) -> tuple[FloatArray, float]:
    """The weights of the nodes, and the cut. A range that starts above 0 is its own cut."""
    if L.low > 0:
        return L.weights, L.low
    cells = min(max(round(_CUT * L.count), _LEAST_CUT), L.count - 1)
    return L.weights * (np.arange(L.count) >= cells), L.high * cells / L.count


def write_projections(store: MapFile) -> None:
    """Store the sums of dF/dt over L and over Jr, from the first stage."""
    Jr, L, cosI = grid.axes_of(store.job)
    dL, cut = _above_the_cut(L)
    deltas = _deltas(cosI)
    over_L = np.zeros((len(store.layers), store.tiling.rows, cosI.count))
    over_Jr = np.zeros((len(store.layers), L.count, cosI.count))
    for row in range(store.tiling.rows):
        line = store.read(COEFFICIENTS, (slice(row, row + 1), slice(0, L.count)))[:, :, 0]
        for index, planes in enumerate(line):
            _, *singular = INCLINED_TERMS.split(planes)[1]
            rate = inclined.divergence(terms_of(planes)).dFdt.T + np.transpose(singular) @ deltas
            over_L[index, row] = dL @ rate
            over_Jr[index] += Jr.weights[store.first_row + row] * rate
    for layer, first, second in zip(store.layers, over_L, over_Jr, strict=True):
        rotation_file.write_projections(
            store.file, layer, {"Jr_cosI": first, "L_cosI": second}, cut
        )


class Rates:
    """The rates of rotation, and for their error the same from a rougher calculation."""

    def __init__(self, rough: Relaxation, finer: Relaxation) -> None:
        self._spinning = finer.spinning
        self.work = [
            torques.RotationIntegrals(finer.spinning.spin, _ORBITS[1]),
            torques.RotationIntegrals(rough.spinning.spin, _ORBITS[0]),
        ]

    def write(self, store: MapFile) -> None:
        rates, rough = map(self._spinning.rotation_rates, self.work)
        errors = RotationRates._make(map(abs, map(operator.sub, rates, rough)))
        rotation_file.write_rates(store.file, rates, errors)
