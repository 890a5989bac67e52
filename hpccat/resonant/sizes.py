"""How finely the resonant theory is computed, and the scales of the cluster that this refers to."""

import math
from typing import NamedTuple, Self

import numpy as np

from hpccat.models.sphere import Sphere
from hpccat.numerics.roots import bisect
from hpccat.orbits.potential import CENTRES
from hpccat.resonant.expansion.scale import RadialScale

ROUGH = 0.7  # of the resolution: errors are estimated against a calculation that is so coarse
_CORE_DENSITY = 2**-1.5  # the mean within the core radius, over the central: Plummer's is at b
_CENTRE = 1e-6  # of the half-mass radius
_HALO_MASS = 0.95
_INNER = 0.15  # core radii: within, the waves have one length
_OUTER = 3.0  # halo radii: beyond, so few stars are met that they can all count as local


class ClusterScales(NamedTuple):
    """The radii of the core and of the halo, and the angular frequency of circular orbits there."""

    core: float
    halo: float
    core_frequency: float
    halo_frequency: float

    @classmethod
    def of(cls, sphere: Sphere) -> Self:
        def frequency2(r: np.ndarray) -> np.ndarray:
            return sphere.potential.circular_speed2(r) / (r * r)

        central = frequency2(np.array([_CENTRE * sphere.half_mass_radius]))
        x = bisect(
            lambda x: frequency2(np.exp(x)) > _CORE_DENSITY * central, CENTRES[:1], CENTRES[-1:]
        )
        halo = sphere.lagrange_radius(np.array([_HALO_MASS]))
        return cls(
            core=math.exp(x[0]),
            halo=float(halo[0]),
            core_frequency=math.sqrt(central[0]),
            halo_frequency=math.sqrt(frequency2(halo)[0]),
        )

    @property
    def action(self) -> float:
        """A typical action of an orbit at the edge of the core."""
        return self.core**2 * self.core_frequency

    def radial_scale(self, waves: float) -> RadialScale:
        """Return the coordinate that resolves the whole cluster, with k_max r = `waves`."""
        return RadialScale(_INNER * self.core, _OUTER * self.halo, waves)


class ResonantResolution(NamedTuple):
    """The numbers in `fast` and `plain` were chosen against tests/data/resonant_flux.csv."""

    waves: float  # k_max r: for `fast` its limit in the halo, for `plain` at the apocentre
    field_step: float  # in ln n1', between sampled lines
    test_step: float  # in ln n1
    line_nodes: float  # on a line that crosses all L
    table_columns: float  # columns of the table of field orbits
    rays: int  # of the local terms: polar angles in a hemisphere, and points on a ray
    orbit_digits: float  # of their orbit averages
    band: float = math.nan  # the width of a band, in ln omega
    lattice: float = math.nan  # the step of the lattice, in the logarithm of an action

    @classmethod
    def fast(cls, l_max: int, resolution: float) -> Self:
        """Return the sizes of the fast method, which give the total flux to 1 %.

        A harmonic needs waves that are several times its own.
        """
        return cls(
            waves=resolution * (32 + 4 * l_max),
            field_step=0.16 / resolution,
            test_step=0.12 / resolution,
            line_nodes=resolution * 20,
            table_columns=resolution * 64,
            rays=round(6 + resolution * 8),
            orbit_digits=resolution * 4,
            band=0.15 / resolution,
            lattice=0.15 / resolution,
        )

    @classmethod
    def plain(cls, l: int, resolution: float) -> Self:
        """Return the sizes of the plain method, which give one harmonic to 0.5 %.

        A high one has so many lines that their errors cancel.
        """
        step = min(0.07 + 0.008 * l, 0.2) / resolution
        return cls(
            waves=resolution * (60 + 4 * l),
            field_step=1.25 * step,
            test_step=step,
            line_nodes=resolution * min(22 + 60 / (l + 4), 400 / (l + 3)),
            table_columns=resolution * 128,
            rays=round(6 + resolution * 8),
            orbit_digits=resolution * 6,
        )


class GridResolution(NamedTuple):
    """The sizes of the grids on which some resonances are summed for the response matrix."""

    cell_height: float  # in the logarithm of the radius
    columns: int  # of cells
    subcells: tuple[int, int]  # the rows and the columns of a cell
    band: float  # the width of a band, in ln nu


class ResponseResolution(NamedTuple):
    """The sizes of the response matrix. They were chosen against the tables in tests/data."""

    waves: float  # k_max r, in the halo
    step: float  # in ln n1
    # The strong resonances have sharp edges in frequency. Their cells are as high as the splines
    # are wide, and their subcells span less than a band.
    strong: GridResolution
    weak: GridResolution

    @classmethod
    def of(cls, resolution: float) -> Self:
        """Return the sizes. The memory goes as the square of the waves, so they grow slowly."""
        return cls(
            waves=12 * math.sqrt(resolution),
            step=0.25 / resolution,
            strong=GridResolution(
                cell_height=0.2 / resolution,
                columns=round(6 * resolution),
                subcells=(24, 20),
                band=0.015 / resolution,
            ),
            weak=GridResolution(
                cell_height=0.4 / resolution,
                columns=round(4 * resolution),
                subcells=(16, 16),
                band=0.12 / resolution,
            ),
        )
