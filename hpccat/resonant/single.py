"""One harmonic by itself, by whichever method suits the number of orbits."""

import numpy as np

from hpccat import limits
from hpccat.models.sphere import Sphere
from hpccat.numerics.arrays import FloatArray
from hpccat.orbits.orbits import Orbits
from hpccat.resonant import landau, plain
from hpccat.resonant.dressing import Dressing
from hpccat.resonant.fast import FastMethod
from hpccat.resonant.landau import Harmonic
from hpccat.resonant.local import LocalLandau
from hpccat.resonant.sizes import ResonantResolution

_FEW = 24  # orbits, for which the plain method takes about as long as the fast one
_FINER = 2.0  # for the fast method: by itself a harmonic needs more digits than it does in a sum


def coefficients(
    sphere: Sphere,
    orbits: Orbits,
    harmonic: Harmonic,
    method: str | None,
    resolution: float,
    dressing: Dressing | None = None,
) -> FloatArray:
    """The `Coefficients` of valid orbits, with the shape (row, orbit)."""
    sphere = sphere.lumped
    each = orbits.singly()
    if method == limits.PLAIN or (method is None and len(each) <= _FEW):
        sizes = ResonantResolution.plain(harmonic.l, resolution)
        found = [plain.coefficients(sphere, orbit, [harmonic], sizes, dressing) for orbit in each]
        return np.reshape(found, (-1, landau.ROWS)).T
    sizes = ResonantResolution.fast(harmonic.l, _FINER * resolution)
    fast = FastMethod(sphere, [harmonic], sizes, dressing)
    total = fast.resolved(orbits, fast.bands, keep=False)
    for own, orbit in zip(total, each, strict=True):
        own += LocalLandau(sphere, orbit, fast.sizes).left_out(fast.scale, [harmonic])
    return total[:, 0].T
