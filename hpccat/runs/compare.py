"""A measurement beside the prediction of each theory."""

from pathlib import Path

from hpccat.errors import InputError
from hpccat.files.atomic import check_destination
from hpccat.formats import comparison_file
from hpccat.kinetics.relaxation import Relaxation
from hpccat.nbody import comparison
from hpccat.results.measurement import Measurement, misfit_warnings
from hpccat.scattering.theory import theory_names

_TOLERANCE = 1e-3  # far below the noise of any ensemble
_LEAST_LOG = 0.5  # a smaller estimate of ln(Lambda) is all error


def compare(source: Path, path: Path, coulomb_log: float | None, force: bool) -> None:
    measured = Measurement(source)
    if measured.dFdt is None:
        raise InputError(f"{source} has no dF/dt, since its runs have snapshots of one time only")
    if path.exists() and path.samefile(source):
        raise InputError(f"{path} is the measurement itself: choose another output")
    check_destination(path, force)
    n_stars = measured.n_stars
    if coulomb_log is None:
        coulomb_log = comparison.softened_coulomb_log(n_stars, measured.notes["softening"])
        if coulomb_log < _LEAST_LOG:
            raise InputError(
                "these runs are too small or too softened for ln(Lambda) to be estimated: "
                "give --coulomb-log"
            )

    model = measured.model()
    predictions = {}
    rows = {}
    for theory in theory_names():
        relaxation = Relaxation(
            model, n_stars, theory, coulomb_log=coulomb_log, tolerance=_TOLERANCE
        )
        F, rate = comparison.bin_averages(relaxation, measured.Jr_edges, measured.L_edges)
        whole = relaxation.integrated_rates()
        predictions[theory] = rate
        rows[theory] = comparison.statistics(F, rate, measured.runs["dFdt"])
        rows[theory] |= {"dL_dt": whole.dL_dt, "dlnL_dt": whole.dlnL_dt}

    copied = {name: getattr(measured, name) for name in ("Jr", "L", "dFdt", "dFdt_error")}
    sizes = {"runs": len(measured.runs["F"]), "n_stars": n_stars}
    contents = comparison_file.Contents(
        job=measured.job | {"n_stars": n_stars, "coulomb_log": coulomb_log},
        arrays=copied | {"F": F},
        predictions=predictions,
        numbers={**sizes, **measured.drift(), "theories": rows},
        cautions=misfit_warnings(measured.notes["misfits"]),
    )
    comparison_file.write(path, contents, force)
