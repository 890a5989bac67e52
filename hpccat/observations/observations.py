"""The public interface to the observations of a cluster."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from hpccat import checks, limits
from hpccat.errors import AccuracyWarning, InputError, InputWarning, warn
from hpccat.files.atomic import PathLike
from hpccat.fitting import data as kinds
from hpccat.fitting import fit_warnings
from hpccat.fitting.comparison import DataComparison
from hpccat.fitting.likelihood import Distance, Floors, Likelihood, within_tide
from hpccat.models.model import Model
from hpccat.observations.reading import read_observations
from hpccat.quantities import in_unit
from hpccat.sky.projection import Projection

_DISTANCE_ERROR = 0.02  # relative; about that of a Galactic globular cluster's best distance
_UNAGED = 40.0  # Msun: such stars die within 5 Myr


class Observations:
    """The observations of one cluster, read from GCfit's files or from tables.

    Parameters
    ----------
    files : path-like, or a sequence of them
        In place of a name, a dictionary has the `file` and its own `columns`, `cluster` or
        `tracer_mass`.
    distance_kpc, distance_error_kpc : float
        The error is by default 2 %, and 0 holds the distance fixed.
    columns : str, optional
        The columns of the only table, or of any without a header.
        An example is "R[arcsec] sigma[km/s] error".
    cluster : str, optional
        The cluster's name, in a table of several.
    density_floor, dispersion_floor : float
        Relative errors that are added to those of the data. Counts get the first.

    Attributes
    ----------
    data : list of DataSet
        The data sets.
    facts : dict
        The `age` in Myr, `feh` and `galactic_radius_kpc`, if a file states them.

    Examples
    --------
    >>> _ = Path("los.csv").write_text("R_arcsec,sigma_kms,error\\n30,5.1,0.3\\n300,3.9,0.3")
    >>> hpccat.Observations("los.csv", distance_kpc=5).data
    [<DataSet line-of-sight, of 2 points>]
    """

    def __init__(
        self,
        files: PathLike | Iterable[PathLike | Mapping[str, Any]],
        distance_kpc: float,
        distance_error_kpc: float | None = None,
        *,
        columns: str | None = None,
        cluster: str | None = None,
        density_floor: float = limits.DENSITY_FLOOR.default,
        dispersion_floor: float = limits.DISPERSION_FLOOR.default,
    ) -> None:
        kpc = limits.DISTANCE.check(in_unit("distance_kpc", distance_kpc, "kpc"))
        error = in_unit("distance_error_kpc", distance_error_kpc, "kpc")
        error = _DISTANCE_ERROR * kpc if error is None else error
        distance = Distance(kpc, checks.number("distance_error_kpc", error, 0, kpc))
        floors = Floors(
            limits.DENSITY_FLOOR.check(density_floor),
            limits.DISPERSION_FLOOR.check(dispersion_floor),
        )
        sources = [files] if isinstance(files, str | os.PathLike | Mapping) else list(files)
        self.data, self.facts = read_observations(sources, kpc, columns, cluster)
        self.likelihood = Likelihood(self.data, distance, floors)

    def __repr__(self) -> str:
        return f"<Observations: {', '.join(data.name for data in self.data)}>"

    def compare(
        self,
        cluster: Model,
        jacobi_radius: float | None = None,
        *,
        n_stars: float | str | None = None,
        metallicity: float | None = None,
        feh: float | None = None,
    ) -> DataComparison:
        """Compare a model with the data, and warn if it does not fit.

        Parameters
        ----------
        cluster : Model
            Any model in physical units.
        jacobi_radius : float, optional
            In pc; by default the model's edge. Data beyond 0.7 of it are left out.
        n_stars, metallicity, feh : float, optional
            As for `Projection`.

        Examples
        --------
        >>> _ = Path("los.csv").write_text("R_arcsec,sigma_kms,error\\n30,5.1,0.3\\n300,3.9,0.3")
        >>> cluster = hpccat.Plummer().in_physical_units(1.6e5, half_mass_radius=5)
        >>> comparison = hpccat.Observations("los.csv", distance_kpc=5).compare(cluster)
        >>> comparison.predictions["line-of-sight"].round(1)
        array([5.1, 3.5])
        """
        if not (isinstance(cluster, Model) and cluster.units == "physical"):
            raise InputError('a comparison with data needs a model with units = "physical"')
        options: dict[str, Any] = {"n_stars": n_stars, "metallicity": metallicity, "feh": feh}
        profiles = Projection(
            cluster, stars="luminous", weight="number", **options
        ).profiles_by_mass()
        sets = self.data
        if not profiles.has_mass_function:
            sets = [data for data in sets if data.kind != kinds.COUNTS]
            if not sets:
                raise InputError("counts by mass need a model whose stars have several masses")
            if len(sets) < len(self.data):
                warn("this model's stars have one mass, so the counts are left out", InputWarning)
        if profiles.has_mass_function and profiles.turn_off > _UNAGED:
            warn(
                f"this model's stars have not aged, so its giants have {profiles.turn_off:.3g} "
                "Msun: evolve it, or give it an imf_max at the turn-off",
                InputWarning,
            )
        edge = cluster.tidal_radius
        if jacobi_radius is not None:
            edge = checks.positive("jacobi_radius", in_unit("jacobi_radius", jacobi_radius, "pc"))
        likelihood = Likelihood(sets, self.likelihood.distance, self.likelihood.floors)
        likelihood = within_tide(likelihood, edge)
        comparison = DataComparison(likelihood, profiles)
        turn_off = profiles.turn_off if profiles.has_mass_function else float("inf")
        for message in fit_warnings.of_the_misfit(likelihood, comparison.misfit, turn_off):
            warn(message, AccuracyWarning)
        return comparison
