"""Joining up a cluster that lies across the faces of a periodic box."""

import numpy as np

from hpccat.numerics.arrays import FloatArray

_OVERHANG = 0.1  # of the box: a code wraps its stars only now and then, so some drift beyond a face


def unwrapped(position: FloatArray, mass: FloatArray, box: FloatArray) -> FloatArray:
    """Each star's periodic image that is nearest to the cluster.

    Along each axis the cluster is at the circular mean of the stars' phases 2 pi x / box, to which
    stars that are spread over the whole box add nothing. Positions that span more than the box were
    never wrapped into it, and stay as they are.
    """
    if np.any(np.ptp(position, axis=0) > box * (1 + _OVERHANG)):
        return position
    phase = 2 * np.pi * position / box
    centre = box * np.arctan2(mass @ np.sin(phase), mass @ np.cos(phase)) / (2 * np.pi)
    images = np.round((position - centre) / box)
    # Most stars keep their positions, and all do if the cluster is in one piece.
    return position - box * (images - np.round(np.median(images, axis=0)))
