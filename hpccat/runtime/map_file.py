"""The HDF5 file of a map.

Every dataset is contiguous and is filled with NaN when the file is made. From then on only raw numbers change, so
a process can die at any moment without harm to the file's structure. A tile counts as done when the checksum
written after it matches its numbers.
"""

import json
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from hpccat.errors import InputError
from hpccat.files import hdf5
from hpccat.kinetics import box, totals
from hpccat.models import units
from hpccat.numerics.arrays import FloatArray
from hpccat.runtime.grid import Tiling, axes_of

KIND = "map"
COEFFICIENTS, DIVERGENCE = 0, 1
MAX_BYTES = 10**12

# The datasets that each stage writes, in the order of `Terms` and `Change`.
STAGES = (
    {
        "E": (units.ENERGY, "energy per unit mass"),
        "F": (units.REDUCED_DF, "reduced distribution function 2 L f"),
        "D_Jr": (units.ACTION_DRIFT, "drift of Jr"),
        "D_L": (units.ACTION_DRIFT, "drift of L"),
        "D_JrJr": (units.ACTION_DIFFUSION, "diffusion of Jr"),
        "D_JrL": (units.ACTION_DIFFUSION, "cross diffusion of Jr and L"),
        "D_LL": (units.ACTION_DIFFUSION, "diffusion of L"),
        "terms/friction_Jr": (units.ACTION_DRIFT, "friction a_Jr"),
        "terms/friction_L": (units.ACTION_DRIFT, "friction a_L"),
        "terms/gradient_Jr": (units.DF, "2 L df/dJr"),
        "terms/gradient_L": (units.DF, "2 L df/dL"),
        "terms/spreading": (units.RATE, "2 L (D_i d_i f + D_ij d_i d_j f / 2)"),
        "terms/compression": (units.RATE, "-2 f d_i (L a_i)"),
    },
    {
        "flux_Jr": (units.FLUX, "flux along Jr"),
        "flux_L": (units.FLUX, "flux along L"),
        "dFdt": (units.RATE, "rate of change of F"),
    },
)


def layers(components: int) -> list[str]:
    """The prefix of the whole cluster's datasets, then that of each component if there are several."""
    return ["", *(f"components/{index}/" for index in range(components if components > 1 else 0))]


def file_size(nodes: int, components: int) -> int:
    size = 8 * nodes * sum(map(len, STAGES)) * len(layers(components))
    if size > MAX_BYTES:
        raise InputError(f"this map would take {size / 1e9:,.0f} GB; the limit is {MAX_BYTES / 1e9:,.0f} GB")
    return size


def create(
    path: Path,
    job: dict[str, Any],
    tiling: Tiling,
    components: int,
    rows: range,
    cluster: dict[str, float],
    notes: list[str],
) -> None:
    """An empty map of these `rows` of the job's grid. The caller holds the path's lock."""
    Jr, L = axes_of(job)
    size = file_size(tiling.rows * tiling.columns, components) + 16 * tiling.tiles + 2**15 * components
    with hdf5.creating(path, size, locked=True) as file:
        hdf5.write_header(file, KIND, job)
        file.create_group("cluster").attrs.update(cluster)
        file.attrs["cautions"] = json.dumps(notes)
        action = units.label(units.ACTION, job["units"])
        scales = []
        for name, nodes, meaning in (("Jr", Jr.nodes[rows], "radial action"), ("L", L.nodes, "angular momentum")):
            scales.append(hdf5.describe(file.create_dataset(name, data=nodes), action, meaning))
            scales[-1].make_scale(name)
        for layer in layers(components):
            for name, (dimension, meaning) in (STAGES[0] | STAGES[1]).items():
                dataset = hdf5.preallocate(file, layer + name, tiling[:2])
                hdf5.describe(dataset, units.label(dimension, job["units"]), meaning)
                for axis, scale in zip(dataset.dims, scales, strict=True):
                    axis.attach_scale(scale)
        file["tiles/checksum"] = np.zeros((len(STAGES), tiling.tiles), np.uint64)
        hdf5.describe(file["tiles/checksum"], "1", "checksum of each stage of each tile; 0 if it is not done")
        for name, dimension in totals.DIMENSIONS.items():
            dataset = file.create_dataset(f"integrals/{name}", data=np.full((len(layers(components)), 2), np.nan))
            meaning = f"{name} over the box and its error: of all stars, then of each component"
            hdf5.describe(dataset, units.label(dimension, job["units"]), meaning)
        file["tiles"].attrs.update(shape=tiling[2:], first_row=rows.start, components=components)
        for name in ("coefficients", "dFdt"):
            hdf5.describe(file.create_dataset(f"error/{name}", data=np.nan), "1", f"estimated relative error of {name}")


def _checksum(tile: int, values: FloatArray) -> int:
    """Never 0, which means not done."""
    return 1 << 32 | zlib.crc32(np.ascontiguousarray(values, "<f8").data, tile)


class MapFile:
    """Tiles in and out of an open file. A stage's values have the shape (layer, dataset, Jr, L)."""

    def __init__(self, file: Any, path: Path, flush: Callable[[], None] = lambda: None) -> None:
        """Under MPI-IO nothing is held back, so there is no `flush`, which would be collective."""
        self.file, self.path, self._flush = file, path, flush
        self.job = hdf5.read_header(file, path, KIND)[1]
        attributes = file["tiles"].attrs
        shape = file["Jr"].shape + file["L"].shape
        if len(shape) != 2 or np.shape(attributes["shape"]) != (2,) or min(attributes["shape"]) < 1:
            raise InputError(f"{path} is damaged: its axes or tiles are not those of its job")
        self.tiling = Tiling(*shape, *map(int, attributes["shape"]))
        self.first_row, self.layers = int(attributes["first_row"]), layers(int(attributes["components"]))
        self._datasets = [[file[layer + name] for layer in self.layers for name in stage] for stage in STAGES]
        self._checksums = file["tiles/checksum"]
        self.Jr, self.L = file["Jr"][:], file["L"][:]
        Jr, L = axes_of(self.job)
        expected = np.r_[Jr.nodes[self.first_row : self.first_row + len(self.Jr)], L.nodes]
        fits = {dataset.shape for stage in self._datasets for dataset in stage} == {shape} and len(expected) == sum(
            shape
        )
        fits = fits and self._checksums.shape == (len(STAGES), self.tiling.tiles)
        if not (fits and np.allclose(np.r_[self.Jr, self.L], expected, 1e-12, 0)):
            raise InputError(f"{path} is damaged: its axes or tiles are not those of its job")

    def read(self, stage: int, region: tuple[Any, Any]) -> FloatArray:
        values = np.array([dataset[region] for dataset in self._datasets[stage]])
        return values.reshape(len(self.layers), -1, *values.shape[1:])

    def _sums(self, first: int, values: FloatArray) -> list[int]:
        width = self.tiling.tile_columns
        return [
            _checksum(first + at // width, values[..., at : at + width]) for at in range(0, values.shape[-1], width)
        ]

    def write(self, stage: int, tile: int, values: FloatArray) -> None:
        """One tile, or several side by side from this one."""
        sums = np.array(self._sums(tile, values), np.uint64)
        region = self.tiling.region(tile, len(sums))
        for dataset, block in zip(self._datasets[stage], values.reshape(-1, *values.shape[2:]), strict=True):
            dataset[region] = block
        self._checksums[stage, tile : tile + len(sums)] = sums
        self._flush()

    def retract(self, tiles: Any) -> None:
        """Before these tiles of the first stage are computed again, drop what was derived from them."""
        self.write_error(np.nan, np.nan)
        self._checksums[DIVERGENCE] = np.where(tiles, 0, self._checksums[DIVERGENCE])
        self._flush()

    def survey(self, stages: Iterable[int] = (COEFFICIENTS, DIVERGENCE)) -> tuple[Any, Any]:
        """Which tiles are done, and which claim to be but are damaged, each with shape (stage, tile)."""
        stored = self._checksums[:]
        done = stored != 0
        for stage in stages:
            for tile, count in self.tiling.blocks(np.flatnonzero(done[stage]).tolist()):
                values = self.read(stage, self.tiling.region(tile, count))
                whole = stored[stage, tile : tile + count] == np.array(self._sums(tile, values), np.uint64)
                starts = np.arange(0, values.shape[-1], self.tiling.tile_columns)
                has_nan = np.logical_or.reduceat(np.isnan(values).any(axis=(0, 1, 2)), starts)
                done[stage, tile : tile + count] = whole & ~has_nan
        return done, (stored != 0) & ~done

    @property
    def error(self) -> tuple[float, float]:
        return float(self.file["error/coefficients"][()]), float(self.file["error/dFdt"][()])

    @property
    def integrals(self) -> list[box.Integrals] | None:
        """Of each layer. They are written before the error. Maps that version 1.0 began have none."""
        if "integrals" not in self.file or np.isnan(self.error).any():
            return None
        table = np.stack([self.file[f"integrals/{name}"][:] for name in totals.DIMENSIONS], axis=-1)
        return [box.Integrals(*(totals.IntegratedRates(*row) for row in layer)) for layer in table.tolist()]

    def write_integrals(self, found: list[box.Integrals]) -> None:
        for name, values in zip(totals.DIMENSIONS, np.moveaxis(np.array(found), -1, 0), strict=True):
            self.file[f"integrals/{name}"][:] = values
        self._flush()

    def write_error(self, coefficients: float, rate: float) -> None:
        self.file["error/coefficients"][()], self.file["error/dFdt"][()] = coefficients, rate
        self._flush()
