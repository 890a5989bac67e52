"""The file of a fit, for analysis."""

from pathlib import Path
from typing import Any, NoReturn

from hpccat.errors import InputError
from hpccat.fitting.comparison import DataComparison
from hpccat.fitting.likelihood import Distance, Floors, Likelihood
from hpccat.fitting.trial import HISTORY
from hpccat.formats import fit_file
from hpccat.numerics.arrays import FloatArray
from hpccat.results.result import Result


class FitResult(Result):
    """A fit to the observations of a cluster. Masses are in Msun, radii in pc and times in Myr.

    The dictionaries are empty until the fit is finished.

    Attributes
    ----------
    best, errors : dict
        The free settings and the distance.
    correlations : dict
        A dictionary for each of those, with its correlation with every other.
    today, today_errors : dict
        The present mass, radii and black holes of the best model.
    reduced_chi2 : dict
        Chi-squared per point, for each data set.
    evolutions : int
        How many the fit has run.
    best_job : dict
        The settings with which `hpccat evolve` runs the best model.
    data : list of DataSet
        The observations.
    """

    kind = fit_file.KIND

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.data, self.trials, self._solution, self._best_key = fit_file.read(path)
        self.best = self._solution.get("best", {})
        self.errors = self._solution.get("errors", {})
        self.correlations = self._solution.get("correlations", {})
        self.today = self._solution.get("today", {})
        self.today_errors = self._solution.get("today_errors", {})
        self.reduced_chi2 = self._solution.get("reduced_chi2", {})
        self.best_job = self._solution.get("best_job", {})
        self.evolutions: int = self._solution.get("evolutions", len(self.trials))

    @property
    def complete(self) -> bool:
        return self._best_key is not None

    def accuracy_warnings(self) -> list[str]:
        return list(self._solution.get("warnings", []))

    def _unfinished(self) -> InputError:
        return InputError(f"{self.path} is unfinished, and has no best model yet: resume the fit")

    @property
    def history(self) -> dict[str, FloatArray]:
        """The best model's masses and radii against the time `t`."""
        if self._best_key is None:
            raise self._unfinished()
        return dict(zip(HISTORY, self.trials[self._best_key].history, strict=True))

    @property
    def comparison(self) -> DataComparison:
        """The best model against the data."""
        profiles = self._best_key and self.trials[self._best_key].profiles
        if not profiles:
            raise self._unfinished()
        job = self.job
        distance = Distance(job["distance_kpc"], job["distance_error_kpc"])
        floors = Floors(job["density_floor"], job["dispersion_floor"])
        outermost = self._solution["outermost_radius_arcsec"]
        return DataComparison(Likelihood(self.data, distance, floors, outermost), profiles)

    def model(self) -> NoReturn:
        """Refuse, since a fit keeps only the profiles of its models."""
        raise InputError(
            f"{self.path} keeps only the profiles of its models: write the best one's job with "
            "`hpccat info --best-job`, and run that with `hpccat evolve`"
        )

    def numbers(self) -> dict[str, float]:
        """Return the answer as a row of a sweep's table."""
        row = {f"best_{name}": value for name, value in self.best.items()} | self.today
        row |= {f"error_best_{name}": value for name, value in self.errors.items()}
        row |= {f"error_{name}": value for name, value in self.today_errors.items()}
        worst = max(self.reduced_chi2.values())
        return row | {"worst_reduced_chi2": worst, "evolutions": self.evolutions}

    def summary(self) -> dict[str, Any]:
        own = {key: value for key, value in self._solution.items() if key != "warnings"}
        return super().summary() | own | {"evolutions": self.evolutions}
