"""The HDF5 file of an evolution. It is small, so each checkpoint replaces it whole."""

import hashlib
import json
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from hpccat import checks
from hpccat.errors import InputError
from hpccat.evolution import snapshot
from hpccat.evolution.accuracy import EvolutionError
from hpccat.evolution.diagnostics import HISTORY, LAGRANGE_FRACTIONS, SNAPSHOT
from hpccat.evolution.evolution import Evolution, Memory, Row
from hpccat.evolution.setup import Setup
from hpccat.evolution.stepper import State
from hpccat.files import hdf5
from hpccat.models import units
from hpccat.models.model import Model
from hpccat.models.stars import Stars
from hpccat.runtime.results import Result

KIND = "evolution"
_VERSION = 2  # its grids may follow kinks, and a finished file keeps its checkpoint
_RATES = {
    "dlnrho0_dt": (units.FREQUENCY, "initial rate of the logarithm of the central density"),
    "dlnsigma0_dt": (units.FREQUENCY, "initial rate of the logarithm of the central dispersion"),
    "dRc_dt": (units.SPEED, "initial rate of the core radius"),
    "dRd_dt": (units.SPEED, "initial rate of the density radius"),
    "dlnL_dt": (units.FREQUENCY, "initial rate of the logarithm of the mean L"),
    "r": (units.LENGTH, "radius"),
    "dbeta_dt": (units.FREQUENCY, "initial rate of the anisotropy at r"),
}


def _columns(rows: list[Row]) -> dict[str, Any]:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _rows(group: Any) -> list[Row]:
    columns = {name: group[name][:] for name in group}
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def _states(group: Any) -> list[State]:
    return [State(**row) for row in _rows(group)]


def _checksum(file: Any) -> int:
    names: list[str] = []
    file.visit(names.append)
    total = 0
    for name in sorted(names):
        if hasattr(file[name], "dtype"):
            total = zlib.crc32(np.asarray(file[name][()], "<f8").tobytes(), total)
    return total


def write(path: Path, job: dict[str, Any], evolution: Evolution, rates: dict[str, Any]) -> None:
    """`rates` are the initial ones. The caller holds the path's lock."""
    memory, cluster, system = evolution.memory, evolution.cluster, job["units"]
    groups = {
        "history": evolution.history,
        "snapshots": evolution.snapshots,
        "initial_rates": rates,
        "solver/snapshots": _columns([state._asdict() for state, _ in evolution.kept]),
        "solver/states": _columns([state._asdict() for state in memory.states]),
        "solver/rows": _columns(memory.rows),
        "solver/kept_states": _columns([state._asdict() for state, _ in memory.kept]),
        "solver/kept_rows": _columns([row for _, row in memory.kept]),
    }
    size = sum(np.size(values) * 8 + 2000 for group in groups.values() for values in group.values())
    with hdf5.creating(path, size, locked=True) as file:
        hdf5.write_header(file, KIND, job, _VERSION)
        file.attrs["cautions"] = json.dumps(evolution.notes())
        file.create_group("cluster").attrs.update(cluster.facts(evolution.n_stars, evolution.coulomb_log))
        for name, group in groups.items():
            file.create_group(name).update(group)
        for name, columns in (("history", HISTORY), ("snapshots", SNAPSHOT), ("initial_rates", _RATES)):
            for column, (dimension, meaning) in columns.items():
                hdf5.describe(file[name][column], units.label(dimension, system), meaning)
        for name, nodes in evolution.axes.items():
            dimension = units.LENGTH if name == "r" else units.ACTION
            hdf5.describe(
                file["snapshots"].create_dataset(name, data=nodes), units.label(dimension, system), name
            ).make_scale(name)
        hdf5.describe(
            file.create_dataset("history/lagrange_fractions", data=LAGRANGE_FRACTIONS), "1", "shares of the mass"
        )
        estimate = file.create_dataset("error/dFdt", data=evolution.error.dFdt)
        hdf5.describe(estimate, "1", "estimated relative error of the first dF/dt, in the mean weighted by F")
        for group in file["solver"].values():
            for name, dataset in group.items():
                hdf5.describe(dataset, "1", f"{name}, with G = M = b = 1")
        file["solver"].attrs.update(setup=json.dumps(asdict(evolution.setup)), mass=memory.mass, energy=memory.energy)
        file.attrs.update(stop_reason=evolution.stop_reason or "", t_collapse=evolution.collapse_time or np.nan)
        file["solver"].attrs["checksum"] = _checksum(file)


class EvolutionResult(Result):
    """`history`, `snapshots` and `initial_rates` are dictionaries of arrays, in the model's units."""

    kind = KIND

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with hdf5.reading(path) as file:
            if file["solver"].attrs["checksum"] != _checksum(file):
                raise InputError(f"{path} is damaged: its numbers fail their checksum; run its job again with --force")
            self.history, self.snapshots, self.initial_rates = (
                {name: values[()] for name, values in file[group].items()}
                for group in ("history", "snapshots", "initial_rates")
            )
            self.cluster = {name: float(value) for name, value in file["cluster"].attrs.items()}
            self.stop_reason: str | None = file.attrs["stop_reason"] or None
            self.collapse_time = None if np.isnan(file.attrs["t_collapse"]) else float(file.attrs["t_collapse"])
            self._setup = Setup(**json.loads(file["solver"].attrs["setup"]))
            estimate = float(file["error/dFdt"][()]) if "error" in file else np.nan
            self.has_checkpoint = "solver/states" in file
        self.error = EvolutionError.of(estimate, self.history)
        self.components = range(len(self._setup.star_masses) if len(self._setup.star_masses) > 1 else 0)

    @property
    def complete(self) -> bool:
        return self.stop_reason is not None

    def shortfalls(self) -> list[str]:
        found = list(self.error.cautions().values())
        smooth = self.job.get("model") == "plummer" and (self.job["q"] == 0 or self.job["theory"] == "isotropic")
        if self.format_version == 1 and not smooth:
            found.append(f"{self.path} is from version 1.0, whose initial rates may be unresolved: run it with --force")
        return found

    def restored(self, evolution: Evolution) -> Evolution:
        """A fresh evolution of the same job, put at this file's checkpoint."""
        with hdf5.reading(self.path) as file:
            solver = file["solver"]
            kept = list(zip(_states(solver["kept_states"]), _rows(solver["kept_rows"]), strict=True))
            totals = float(solver.attrs["mass"]), float(solver.attrs["energy"])
            memory = Memory(_states(solver["states"]), _rows(solver["rows"]), kept, *totals)
            now = _states(solver["snapshots"])[-1] if self.complete else None
        return evolution.resumed(self._setup, memory, now, None if np.isnan(self.error.dFdt) else self.error.dFdt)

    def model(self, index: int = -1) -> Model:
        """The cluster at one of the snapshots, by default the last."""
        with hdf5.reading(self.path) as file:
            states = _states(file["solver/snapshots"])
        index = checks.index(self.path, "snapshots", index, len(states))
        sizes = {name: self.cluster[name] for name in ("mass", "scale", "G")}
        origin = snapshot.Origin(
            **sizes, units=self.job["units"], stars=Stars(self.job["n_stars"], self.job["coulomb_log"])
        )
        parameters = {
            "model": "snapshot",
            "snapshot": str(self.path.absolute()),
            "snapshot_index": index,
            "source_digest": hashlib.sha256(states[index].coefficients.tobytes()).hexdigest()[:16],
        }
        return snapshot.model_of(self._setup.stepper, states[index], origin)._with(_parameters=parameters)

    def numbers(self) -> dict[str, Any]:
        history, collapse = self.history, self.collapse_time
        return {
            "t_collapse": collapse,
            "t_collapse_over_trh": collapse and collapse / self.cluster["relaxation_time"],
            "t": float(history["t"][-1]),
            "t_over_trh": float(history["t_over_trh"][-1]),
            "density_rise": float(history["central_density"][-1] / history["central_density"][0]),
            "escaped_mass": float(history["escaped_mass"][-1]),
            **{name: float(np.abs(history[name]).max()) for name in ("energy_error", "mass_error", "negative_mass")},
            "error_dFdt": self.error.dFdt,
        }

    def summary(self) -> dict[str, Any]:
        rates = {name: float(value) for name, value in self.initial_rates.items() if np.ndim(value) == 0}
        known = np.isfinite(self.initial_rates["dbeta_dt"])
        profile = self.initial_rates["r"][known], self.initial_rates["dbeta_dt"][known]
        rates["dbeta_dt_at_r_half"] = float(np.interp(self.cluster["half_mass_radius"], *profile))
        counts = {"steps": len(self.history["t"]) - 1, "snapshots": len(self.snapshots["t"])}
        head = {"cluster": self.cluster, "stop_reason": self.stop_reason}
        return (
            super().summary() | head | self.numbers() | counts | {"error": self.error._asdict(), "initial_rates": rates}
        )
