"""What the job of a map does for a rotating cluster."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hpccat.formats import grid, rotation_file
from hpccat.formats.grid import Axis
from hpccat.formats.map_file import MapFile
from hpccat.kinetics import inclined
from hpccat.kinetics.inclined import InclinedTerms
from hpccat.kinetics.patches import flat_grid
from hpccat.kinetics.relaxation import Relaxation
from hpccat.kinetics.schema import AXES, COEFFICIENTS, INCLINED_CHANGE, INCLINED_TERMS
from hpccat.kinetics.torques import RotationRates
from hpccat.numerics.arrays import FloatArray, IntArray

_SAMPLES = 10  # nodes along Jr and along L at which the error is estimated, at every cos I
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


def _write_projections(store: MapFile) -> None:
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


def _sampled(store: MapFile) -> list[IntArray]:
    return [grid.spread_over(count, _SAMPLES) for count in store.tiling[:2]]


def _samples(axes: dict[str, FloatArray]) -> tuple[FloatArray, FloatArray]:
    return flat_grid(*(axes[name][grid.spread_over(len(axes[name]), _SAMPLES)] for name in AXES))


def side_work(
    axes: dict[str, FloatArray], relaxation: Relaxation, refined: Relaxation
) -> dict[str, Callable[[], Any]]:
    """What `assess` needs beside the tiles, with the dearest first."""
    rough, finer = relaxation.for_integrals(refined)
    return {
        "rates": partial(finer.rotation_rates, _ORBITS[1]),
        "finer": partial(refined.spinning.planes, *_samples(axes), axes["cosI"]),
        "rough rates": partial(rough.rotation_rates, _ORBITS[0]),
    }


def assess(store: MapFile, refined: Relaxation, found: dict[str, Any]) -> tuple[float, float]:
    """Store the projections and the rates of rotation, and estimate the two errors."""
    _write_projections(store)
    gaps = map(operator.sub, found["rates"], found["rough rates"])
    rotation_file.write_rates(store.file, found["rates"], RotationRates._make(map(abs, gaps)))
    rows, columns = _sampled(store)
    whole = slice(0, store.tiling.columns)
    lines = [store.read(COEFFICIENTS, (slice(row, row + 1), whole)) for row in rows]
    stored = np.concatenate([line[:, :, 0, columns] for line in lines], axis=2)
    errors = [
        refined.inclined_errors(terms_of(own), terms_of(other), *_samples(store.axes))
        for own, other in zip(stored, found["finer"], strict=True)
    ]
    worst = np.nan_to_num(errors, nan=np.inf).max(axis=(0, 2, 3))
    return float(worst[0]), float(worst[1])
