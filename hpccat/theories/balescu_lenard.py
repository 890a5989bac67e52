"""The resonant theory with collective dressing: the inhomogeneous Balescu-Lenard equation.

Its equations are in `resonant/dressing.py`.
"""

from hpccat import limits
from hpccat.theories.resonant import Resonant


class BalescuLenard(Resonant):
    evaluator = "resonant.dressed_evaluator.DressedEvaluator"

    def __init__(
        self, l_max: int = limits.L_MAX.default, resolution: float = limits.RESOLUTION.default
    ) -> None:
        # The cluster's recoil is part of the dressing, so the dipole starts from the bare one.
        super().__init__(l_max, limits.BARE, resolution)
