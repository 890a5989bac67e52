"""A measurement beside the prediction of each theory."""

import json
from pathlib import Path
from typing import Any

from hpccat.errors import InputError
from hpccat.files import hdf5
from hpccat.files.atomic import check_destination
from hpccat.kinetics.relaxation import Relaxation
from hpccat.models import units
from hpccat.nbody import comparison
from hpccat.runtime.measurement_file import Measurement, misfit_warnings
from hpccat.runtime.results import Result
from hpccat.scattering.theories import THEORIES

_TOLERANCE = 1e-3  # far below the noise of any ensemble


class Comparison(Result):
    """`dFdt` is the N-body rate, and `predictions[theory]` a theory's on the same bins. See also `numbers`."""

    kind = "comparison"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with hdf5.reading(path) as file:
            self.Jr, self.L, self.F, self.dFdt, self.dFdt_error = (
                file[name][:] for name in ("Jr", "L", "F", "dFdt", "dFdt_error")
            )
            self.numbers = json.loads(file.attrs["numbers"])
            self.predictions = {theory: file[f"theories/{theory}"][:] for theory in self.numbers["theories"]}

    def summary(self) -> dict[str, Any]:
        return super().summary() | self.numbers


def compare(source: Path, path: Path, coulomb_log: float | None, force: bool) -> None:
    measured = Measurement(source)
    if measured.dFdt is None:
        raise InputError(f"{source} has no dF/dt, since its runs have snapshots of one time only")
    if path.exists() and path.samefile(source):
        raise InputError(f"{path} is the measurement itself: choose another output")
    check_destination(path, force)
    if coulomb_log is None:
        coulomb_log = comparison.softened_coulomb_log(measured.n_stars, measured.notes["softening"])
        if coulomb_log < 0.5:
            raise InputError(
                "these runs are too small or too softened for ln(Lambda) to be estimated: give --coulomb-log"
            )
    model, predictions, rows = measured.model(), {}, {}
    for theory in THEORIES:
        relaxation = Relaxation(model, measured.n_stars, theory, coulomb_log=coulomb_log, tolerance=_TOLERANCE)
        F, predictions[theory] = comparison.bin_averages(relaxation, measured.Jr_edges, measured.L_edges)
        rates = relaxation.integrated_rates()
        rows[theory] = comparison.statistics(F, predictions[theory], measured.runs["dFdt"]) | {
            "dL_dt": rates.dL_dt,
            "dlnL_dt": rates.dlnL_dt,
        }
    numbers = {"runs": len(measured.runs["F"]), "n_stars": measured.n_stars, **measured.drift(), "theories": rows}
    job: dict[str, Any] = measured.job | {"n_stars": measured.n_stars, "coulomb_log": coulomb_log}
    with hdf5.creating(path, 8 * F.nbytes, force) as file:
        hdf5.write_header(file, Comparison.kind, job)
        file.attrs["cautions"] = json.dumps(misfit_warnings(measured.notes["misfits"]))
        file.attrs["numbers"] = json.dumps(numbers)
        for name in ("Jr", "L"):
            axis = file.create_dataset(name, data=getattr(measured, name))
            hdf5.describe(axis, units.label(units.ACTION, job["units"]), "centres of the bins").make_scale(name)
        fields = {
            "F": (F, "the model's F"),
            "dFdt": (measured.dFdt, "N-body dF/dt"),
            "dFdt_error": (measured.dFdt_error, "its error"),
        }
        for name, (values, meaning) in (
            fields | {f"theories/{t}": (v, f"dF/dt under {t}") for t, v in predictions.items()}
        ).items():
            label = units.label(units.REDUCED_DF if name == "F" else units.RATE, job["units"])
            dataset = hdf5.describe(file.create_dataset(name, data=values), label, meaning)
            for axis, scale in zip(dataset.dims, ("Jr", "L"), strict=True):
                axis.attach_scale(file[scale])
