"""The HDF5 file of a search for growing modes."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpccat.files import hdf5
from hpccat.formats.datasets import About, Writer
from hpccat.models import units
from hpccat.numerics.arrays import ComplexArray, FloatArray
from hpccat.resonant.response.modes import Mode, as_record, from_record
from hpccat.resonant.response.nyquist import Contour

KIND = "stability"
MODE_FIELDS = {
    "l": (units.NONE, "spherical harmonic"),
    "frequency": (units.FREQUENCY, "Re omega"),
    "growth_rate": (units.FREQUENCY, "Im omega"),
    "error": (units.FREQUENCY, "estimated error of omega"),
}


class StabilityContents(NamedTuple):
    """The `modes`, the fastest first, with their shapes; and the Nyquist contour of each l."""

    modes: list[Mode]
    r: FloatArray
    potential: ComplexArray  # (mode, r)
    density: ComplexArray
    contours: dict[int, Contour]


def _add_complex(writer: Writer, name: str, values: ComplexArray, about: About) -> None:
    """Store two real datasets, since HDF5 libraries disagree on complex numbers."""
    dimension, meaning = about
    writer.add(f"{name}_real", values.real, (dimension, f"real part of {meaning}"))
    writer.add(f"{name}_imag", values.imag, (dimension, f"imaginary part of {meaning}"))


def _read_complex(file: Any, name: str) -> ComplexArray:
    return np.asarray(file[f"{name}_real"][:] + 1j * file[f"{name}_imag"][:])


def write(path: Path, job: dict[str, Any], contents: StabilityContents, notes: list[str]) -> None:
    """Write the file. The caller holds its lock."""
    size = 2 * contents.potential.nbytes + sum(2 * D.nbytes for _, D in contents.contours.values())
    with hdf5.creating(path, size, locked=True) as file:
        hdf5.write_header(file, KIND, job)
        file.attrs["cautions"] = json.dumps(notes)
        writer = Writer(file, job["units"])
        records = [as_record(mode) for mode in contents.modes]
        for name, about in MODE_FIELDS.items():
            values = np.array([own[name] for own in records], int if name == "l" else float)
            writer.add(f"modes/{name}", values, about)
        writer.add_axis("r", contents.r, (units.LENGTH, "radius"))
        _add_complex(writer, "modes/potential", contents.potential, (units.ENERGY, "the potential"))
        _add_complex(writer, "modes/density", contents.density, (units.DENSITY, "the density"))
        for l, (omega, D) in contents.contours.items():
            about = units.FREQUENCY, "Re omega, at Im omega = min_growth"
            writer.add(f"nyquist/{l}/frequency", omega.real, about)
            _add_complex(writer, f"nyquist/{l}/determinant", D, (units.NONE, "det(1 - M)"))


def read(file: Any, job: dict[str, Any]) -> StabilityContents:
    columns = (file[f"modes/{name}"][:].tolist() for name in MODE_FIELDS)
    contours = {
        l: Contour(
            omega=file[f"nyquist/{l}/frequency"][:] + 1j * job["min_growth"],
            D=_read_complex(file, f"nyquist/{l}/determinant"),
        )
        for l in sorted(map(int, file["nyquist"]))
    }
    return StabilityContents(
        modes=list(map(from_record, *columns)),
        r=file["r"][:],
        potential=_read_complex(file, "modes/potential"),
        density=_read_complex(file, "modes/density"),
        contours=contours,
    )
