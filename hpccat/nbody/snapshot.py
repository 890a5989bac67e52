"""The stars of a cluster at one time."""

from dataclasses import dataclass

import numpy as np

from hpccat.errors import InputError
from hpccat.numerics.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Snapshot:
    """The stars of a cluster at one time, in any consistent units.

    Parameters
    ----------
    time : float
    name, mass : ndarray
        One entry for each star.
    position, velocity : ndarray
        With the shape (star, 3).
    dropped : int
        The number of the file's rows that were not stars.
    physical : tuple of float, optional
        The units of mass, length and speed in Msun, pc and pc / Myr, if the file states them.
    time_unit : float, optional
        The unit of `time` in Myr, if the file states it.
    kind : ndarray, optional
        For a sample with remnants: 0 for a living star, 1 for a white dwarf, 2 for a neutron star
        and 3 for a black hole.

    Examples
    --------
    >>> hpccat.sample(hpccat.Plummer(), 100)
    <Snapshot of 100 stars at t = 0>
    """

    time: float
    name: IntArray
    mass: FloatArray
    position: FloatArray
    velocity: FloatArray
    dropped: int = 0
    physical: tuple[float, float, float] | None = None
    time_unit: float | None = None
    kind: IntArray | None = None

    def __len__(self) -> int:
        return len(self.mass)

    def __repr__(self) -> str:
        return f"<Snapshot of {len(self)} stars at t = {self.time:g}>"


def checked(
    source: str,
    time: float,
    name: IntArray,
    mass: FloatArray,
    position: FloatArray,
    velocity: FloatArray,
    dropped: int = 0,
) -> Snapshot:
    """A file's rows as a snapshot. Those without mass are placeholders, and are left out."""
    if not (
        name.shape == mass.shape == position.shape[:1] == velocity.shape[:1]
        and position.shape[1:] == velocity.shape[1:] == (3,)
    ):
        raise InputError(f"{source}: its arrays differ in length")
    real = mass != 0
    with np.errstate(invalid="ignore"):
        mass, position, velocity = (
            np.asarray(values[real], dtype=float) for values in (mass, position, velocity)
        )
    is_finite = np.isfinite(mass) & np.isfinite(position).all(1) & np.isfinite(velocity).all(1)
    bad = ~((mass > 0) & is_finite)
    if bad.any():
        row = np.flatnonzero(real)[np.argmax(bad)] + 1
        raise InputError(f"{source}: row {row} has a negative mass, NaN or infinity")
    if not np.isfinite(time) or not real.any():
        raise InputError(f"{source} has no stars, or no valid time")
    return Snapshot(
        float(time),
        name[real].astype(np.int64),
        mass,
        position,
        velocity,
        dropped + int(np.sum(~real)),
    )
