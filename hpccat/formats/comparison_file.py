"""The HDF5 file of a comparison between a measurement and each theory."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from hpccat.files import hdf5
from hpccat.formats.datasets import Writer
from hpccat.kinetics.schema import AXES
from hpccat.models import units
from hpccat.numerics.arrays import FloatArray

KIND = "comparison"
FIELDS = {
    "F": (units.REDUCED_DF, "the model's F"),
    "dFdt": (units.RATE, "N-body dF/dt"),
    "dFdt_error": (units.RATE, "its error"),
}


class Contents(NamedTuple):
    job: dict[str, Any]
    arrays: dict[str, FloatArray]  # the AXES and the FIELDS
    predictions: dict[str, FloatArray]  # of dF/dt, by each theory
    numbers: dict[str, Any]
    cautions: list[str]


def write(path: Path, contents: Contents, force: bool) -> None:
    arrays = contents.arrays
    size = arrays["F"].nbytes * (len(arrays) + len(contents.predictions))
    with hdf5.creating(path, size, force) as file:
        hdf5.write_header(file, KIND, contents.job)
        file.attrs["cautions"] = json.dumps(contents.cautions)
        file.attrs["numbers"] = json.dumps(contents.numbers)
        writer = Writer(file, contents.job["units"])
        for name, axis in AXES.items():
            writer.add_axis(name, arrays[name], (axis.dimension, "centres of the bins"))
        for name, about in FIELDS.items():
            writer.add(name, arrays[name], about, AXES)
        for theory, values in contents.predictions.items():
            writer.add(f"theories/{theory}", values, (units.RATE, f"dF/dt under {theory}"), AXES)
