"""The `Evaluator` of the Balescu-Lenard theory, which also checks the cluster's stability."""

from threading import Event
from typing import cast

from hpccat.errors import InputError, InputWarning, warn
from hpccat.kinetics.outputs import HarmonicShares
from hpccat.models import units
from hpccat.models.model import Model
from hpccat.numerics.arrays import BoolArray, FloatArray
from hpccat.resonant.correction import ResonantCorrection
from hpccat.resonant.dressing import Dressing
from hpccat.resonant.evaluator import ResonantEvaluator
from hpccat.resonant.response.modes import Mode, formal_result, in_units
from hpccat.theories.resonant import Resonant


class DressedEvaluator(ResonantEvaluator):
    """The evaluator whose harmonics are dressed.

    The search for growing modes takes seconds. So it warns of them with its first result, and not
    when it is made.
    """

    def _correction(self, cluster: Model, theory: Resonant) -> ResonantCorrection:
        self._has_warned = Event()  # which its copies share
        dressing = Dressing.of(cluster.sphere, theory.l_max, theory.resolution)
        return ResonantCorrection(
            cluster.sphere, theory.l_max, theory.dipole, theory.resolution, dressing
        )

    @property
    def dressing(self) -> Dressing:
        return cast(Dressing, self.correction.dressing)

    def fastest_mode(self) -> Mode | None:
        """Return the fastest growing mode, in the cluster's units, if one is found."""
        modes = self.dressing.growing_modes
        return in_units(modes[0], self.cluster.unit(units.FREQUENCY)) if modes else None

    def leave_warning_to_caller(self) -> None:
        """Do not warn of an instability, since the caller tells of the `fastest_mode` itself."""
        self._has_warned.set()

    def _warn_once(self) -> None:
        if not self._has_warned.is_set():
            self._has_warned.set()
            if mode := self.fastest_mode():
                warn(formal_result(mode), InputWarning)

    def _prepare(self, Jr: FloatArray, L: FloatArray) -> None:
        self._warn_once()
        super()._prepare(Jr, L)

    def energy_coefficients(self, E: FloatArray, L: FloatArray) -> tuple[FloatArray, BoolArray]:
        self._warn_once()
        return super().energy_coefficients(E, L)

    def one_harmonic(
        self, Jr: FloatArray, L: FloatArray, l: int, recoil: bool, method: str | None
    ) -> tuple[HarmonicShares, BoolArray]:
        if recoil:
            raise InputError("the dressed dipole contains the recoil already: leave recoil out")
        self._warn_once()
        return super().one_harmonic(Jr, L, l, recoil, method)
