"""The HDF5 file of a measurement."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from hpccat.files import hdf5
from hpccat.models import units
from hpccat.nbody.comparison import mean_and_error
from hpccat.nbody.measurement import LAGRANGE_FRACTIONS
from hpccat.numerics.arrays import FloatArray
from hpccat.runtime.results import Result

KIND = "measurement"
_NONE = units.Dimension()
_AVERAGED = {
    "mean_L": (units.ACTION, "mean angular momentum of the bound stars"),
    "core_radius_casertano_hut": (units.LENGTH, "core radius of Casertano & Hut"),
    "core_radius_nbody6": (units.LENGTH, "core radius by NBODY6's definition"),
    "lagrange_radii": (units.LENGTH, "radii that enclose the lagrange_fractions of the mass"),
}
_OTHERS = {
    "bins/Jr_edges": (units.ACTION, "edges of the bins"),
    "bins/L_edges": (units.ACTION, "edges of the bins"),
    "series/t": (units.TIME, "time"),
    "series/lagrange_fractions": (_NONE, "shares of the mass"),
    "series/shell_edges": (units.LENGTH, "radii between which beta is measured"),
    **{f"runs/{name}": about for name, about in _AVERAGED.items()},
    "runs/F": (units.REDUCED_DF, "F in the first snapshot"),
    "runs/dFdt": (units.RATE, "change of F between the two times of span, per unit time"),
    "runs/dL_dt": (units.ACTION_DRIFT, "change of mean_L between the two times of span, per unit time"),
    "runs/t_file": (units.NONE, "time, as the snapshot's file has it"),
    "runs/n_stars": (_NONE, "number of stars"),
    "runs/n_unbound": (_NONE, "number of unbound stars"),
    "runs/n_not_stars": (_NONE, "number of rows that are not stars"),
    "runs/mass": (units.MASS, "total mass"),
    "runs/kinetic_energy": (units.Dimension(1, 2, -2), "kinetic energy of all stars"),
    "runs/kinetic_sums": (units.Dimension(1, 2, -2), "sums of m vr^2 and m vt^2 over the bound stars of each shell"),
    "runs/fraction_outside_bins": (_NONE, "share of the bound mass outside the bins"),
    "runs/centre": (units.LENGTH, "density centre"),
    "runs/barycentre_velocity": (units.SPEED, "velocity of the barycentre"),
}


def _beta(sums: FloatArray) -> tuple[FloatArray, FloatArray]:
    """From the pooled sums of m vr^2 and m vt^2, with its error to first order. Empty shells give NaN."""
    radial, tangential = sums[:, :, 0], sums[:, :, 1]
    total = np.where(radial.sum(axis=0) > 0, radial.mean(axis=0), np.nan)
    ratio = tangential.mean(axis=0) / total
    return 1 - ratio / 2, mean_and_error((tangential - ratio * radial) / (2 * total))[1]


def write(
    path: Path,
    job: dict[str, Any],
    edges: list[FloatArray],
    shells: FloatArray,
    runs: dict[str, FloatArray],
    notes: dict[str, Any],
    force: bool,
) -> None:
    """`runs` holds arrays of shape (run, time, ...); its F is at the two ends of the `span` only."""
    runs = dict(runs)
    F, span, t = runs.pop("F"), runs.pop("span"), runs.pop("t")[0]
    runs |= {"F": F[:, 0]}
    means = {"F": (mean_and_error(F[:, 0]), units.REDUCED_DF, "F in the first snapshots")}
    if len(span) == 2:
        runs["dFdt"] = (F[:, 1] - F[:, 0]) / (span[1] - span[0])
        runs["dL_dt"] = (runs["mean_L"][:, np.argmin(np.abs(t - span[1]))] - runs["mean_L"][:, 0]) / (span[1] - span[0])
        means["dFdt"] = (
            mean_and_error(runs["dFdt"]),
            units.RATE,
            "change of F between the two times of span, per unit time",
        )
    means |= {f"series/{name}": (mean_and_error(runs[name]), *about) for name, about in _AVERAGED.items()}
    means["series/beta"] = _beta(runs["kinetic_sums"]), _NONE, "anisotropy in the shells"
    with hdf5.creating(path, 16 * sum(values.size for values in runs.values()) + 4 * F[0].nbytes, force) as file:
        hdf5.write_header(file, KIND, job)
        file.attrs.update(notes=json.dumps(notes), span=span)
        for name, own in zip(("Jr", "L"), edges, strict=True):
            file[f"bins/{name}_edges"] = own
            centres = file.create_dataset(name, data=(own[1:] + own[:-1]) / 2)
            hdf5.describe(centres, units.label(units.ACTION, job["units"]), "centres of the bins").make_scale(name)
        for name, (pair, dimension, meaning) in means.items():
            for ending, values, prefix in zip(("", "_error"), pair, ("", "standard error of the "), strict=True):
                dataset = hdf5.describe(
                    file.create_dataset(name + ending, data=values),
                    units.label(dimension, job["units"]),
                    prefix + meaning,
                )
                for axis, scale in zip(dataset.dims, ("Jr", "L") if "/" not in name else (), strict=False):
                    axis.attach_scale(file[scale])
        file["series"].update(t=t, lagrange_fractions=LAGRANGE_FRACTIONS, shell_edges=shells)
        file.create_group("runs").update(runs)
        for name, (dimension, meaning) in _OTHERS.items():
            if name in file:
                hdf5.describe(file[name], units.label(dimension, job["units"]), meaning)


def misfit_warnings(misfits: list[str]) -> list[str]:
    cure = "check the model and snapshot_units"
    return [f"the first snapshots do not fit the model: {'; '.join(misfits)}; {cure}"] if misfits else []


class Measurement(Result):
    """Means over the runs with their standard errors, in the model's units. `runs` has each run's own values."""

    kind = KIND

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with hdf5.reading(path) as file:
            self.Jr, self.L, self.F, self.F_error = (file[name][:] for name in ("Jr", "L", "F", "F_error"))
            self.dFdt, self.dFdt_error = (file[name][:] if name in file else None for name in ("dFdt", "dFdt_error"))
            self.Jr_edges, self.L_edges = file["bins/Jr_edges"][:], file["bins/L_edges"][:]
            self.series, self.runs = (
                {name: values[()] for name, values in file[group].items()} for group in ("series", "runs")
            )
            self.notes, self.span = json.loads(file.attrs["notes"]), file.attrs["span"]
        self.n_stars = float(self.runs["n_stars"][:, 0].mean())

    def doubts(self) -> list[str]:
        found = [] if self.dFdt is not None else ["the runs have snapshots of one time only, so there is no dF/dt"]
        return [*misfit_warnings(self.notes["misfits"]), *found]

    def drift(self) -> dict[str, float]:
        """Of the mean L, between the two times of `span`."""
        mean, error = map(float, mean_and_error(self.runs["dL_dt"]))
        start = float(self.series["mean_L"][0])
        return {"dL_dt": mean, "dL_dt_error": error, "dlnL_dt": mean / start, "dlnL_dt_error": error / start}

    def summary(self) -> dict[str, Any]:
        runs, series = self.runs, self.series
        numbers = {
            "runs": len(runs["F"]),
            "n_stars": self.n_stars,
            "times": len(series["t"]),
            "span": self.span.tolist(),
        }
        numbers |= {name: series[name][[0, -1]].tolist() for name in _AVERAGED if series[name].ndim == 1}
        dropped = {
            "rows_that_are_not_stars": int(runs["n_not_stars"].sum()),
            "unbound_stars": int(runs["n_unbound"].sum()),
            "fraction_outside_bins": float(runs["fraction_outside_bins"].mean()),
            "unmatched_snapshots": self.notes["unmatched_snapshots"],
        }
        drift = {} if self.dFdt is None else self.drift()
        return super().summary() | numbers | drift | {"dropped": dropped, "misfits": self.notes["misfits"]}
