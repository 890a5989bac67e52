"""An orbit, as the kernels hold it: a row of floats with these columns. x is ln r."""

from hpccat.numerics.arrays import FloatArray
from hpccat.numerics.jit import inline_kernel
from hpccat.orbits.potential import DEGREE, HEIGHT, PHI

# E, E - Phi(0), L and Jr; then the derivatives of Jr(E, L).
ENERGY, ABOVE_CENTRE, MOMENTUM, JR = range(4)
JR_E, JR_L, JR_EE, JR_EL, JR_LL = range(4, 9)
# The circular orbit of the same L: its x, its energy from both zeros, and (kappa r)^2.
X_GUIDE, E_CIRCULAR, HEIGHT_CIRCULAR, STIFFNESS = range(9, 13)
# The turning points, and the distance between them.
X_PERI, X_APO, X_RANGE = range(13, 16)
# For a nearly circular orbit, the polynomial of `epicycle.py`.
IS_EPICYCLE, SERIES = range(16, 18)
COLUMNS = SERIES + DEGREE + 1


@inline_kernel
def reference(orbit: FloatArray) -> tuple[int, float]:
    """The zero of the potential that keeps more digits on this orbit, and the energy from there."""
    if orbit[ABOVE_CENTRE] < -orbit[ENERGY]:
        return HEIGHT, orbit[ABOVE_CENTRE]
    return PHI, orbit[ENERGY]
