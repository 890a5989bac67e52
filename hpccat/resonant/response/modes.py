"""A growing mode, and the words in which users are told of one."""

from typing import NamedTuple


class Mode(NamedTuple):
    """A growing mode, which goes as exp(-i omega t).

    Parameters
    ----------
    l : int
        Its spherical harmonic. All 2l + 1 values of m share the mode.
    omega : complex
        The real part is the frequency, which is never negative. The imaginary part is the growth
        rate.
    error : float
        An estimate of the absolute numerical error of `omega`.

    Examples
    --------
    >>> hpccat.Mode(l=2, omega=0.3 + 0.003j, error=1e-4).omega.imag
    0.003
    """

    l: int
    omega: complex
    error: float


def in_units(mode: Mode, frequency_unit: float) -> Mode:
    """Convert a mode that has G = M = b = 1."""
    return Mode(mode.l, mode.omega * frequency_unit, mode.error * frequency_unit)


def formal_result(mode: Mode) -> str:
    """Return the warning that the dressing of a cluster with this mode is only formal."""
    return (
        f"the cluster is unstable: a mode of l = {mode.l} with the frequency {mode.omega.real:.3g} "
        f"grows at the rate {mode.omega.imag:.2g}. The Balescu-Lenard equation assumes that no "
        "mode grows, so its result is only formal"
    )


def as_record(mode: Mode) -> dict[str, float]:
    """Return a mode as `hpccat info --json` gives it."""
    l, omega, error = mode
    return {"l": l, "frequency": omega.real, "growth_rate": omega.imag, "error": error}


def from_record(l: float, frequency: float, growth_rate: float, error: float) -> Mode:
    """Return the mode that has these values of `as_record`."""
    return Mode(int(l), complex(frequency, growth_rate), error)


def accuracy_warnings(modes: list[Mode]) -> list[str]:
    """Return a warning for each mode whose growth is not certain."""
    return [
        f"the mode of l = {l} at the frequency {omega.real:.3g} has the growth rate "
        f"{omega.imag:.2g} +- {error:.1g}, and may be a numerical artefact: raise the resolution"
        for l, omega, error in modes
        if error > omega.imag / 2
    ]
