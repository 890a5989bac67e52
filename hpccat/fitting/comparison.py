"""One model against the observations."""

from dataclasses import replace

import numpy as np

from hpccat.fitting.data import DataSet
from hpccat.fitting.likelihood import Likelihood
from hpccat.fitting.prediction import log_prediction
from hpccat.numerics.arrays import FloatArray
from hpccat.sky.by_mass import ProfilesByMass


class DataComparison:
    """A model against the observations, at the most likely distance.

    Attributes
    ----------
    data : list of DataSet
        The points that count. `all_data` has the others too.
    distance_kpc : float
        The most likely distance.
    predictions, residuals : dict
        For each data set, the model's values and ln(model / data) over the errors.
    reduced_chi2 : dict
        The mean of the squared residuals in each data set.
    """

    kind = "data"
    complete = True

    def __init__(self, likelihood: Likelihood, profiles: ProfilesByMass) -> None:
        self._likelihood = likelihood
        self._profiles = profiles
        self.misfit = likelihood.misfit(profiles)
        self.data = likelihood.sets
        self.all_data = likelihood.all_sets
        self.distance_kpc = self.misfit.distance_kpc
        self.residuals = likelihood.by_set(self.misfit.residuals)
        self.reduced_chi2 = likelihood.reduced_chi2(self.misfit)
        self.predictions = {data.name: self.predict(data) for data in self.data}

    def __repr__(self) -> str:
        return f"<DataComparison with {len(self.data)} data sets>"

    def _logs(self, data: DataSet) -> FloatArray:
        return log_prediction(self._profiles, data, self.distance_kpc)

    def predict(self, points: DataSet) -> FloatArray:
        """Return the model's values at any points that have the name of one of the data sets.

        :meta private:
        """
        data = next(own for own in self.data if own.name == points.name)
        log_scale = self._likelihood.log_scale(data, self._logs(data) - np.log(data.value))
        return np.exp(self._logs(points) - log_scale)

    def curve(self, data: DataSet, R: FloatArray) -> FloatArray:
        """Return the model's profile at these radii, for the stars of a set's first point.

        :meta private:
        """
        like_first = {name: np.full(len(R), own[0]) for name, own in data.arrays.items()}
        return self.predict(replace(data, **like_first | {"R": R}))  # type: ignore[arg-type]
