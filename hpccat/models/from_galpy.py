"""A cluster from one of galpy's spherical distribution functions."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hpccat.errors import InputError
from hpccat.models import custom, units
from hpccat.models.inversion import Anisotropy
from hpccat.models.model import Model
from hpccat.models.separable import EnergyGrid, Separable
from hpccat.models.sphere import Population


def from_galpy(df: Any) -> Model:
    """The model of a `galpy.df.sphericaldf`, in galpy's internal units. Its f is normalised to the potential's mass."""
    try:
        from galpy.df.sphericaldf import sphericaldf
        from galpy.potential import evaluatePotentials
    except ImportError:
        raise InputError("this needs galpy: install hpccat with its 'galpy' extra") from None
    if not isinstance(df, sphericaldf):
        raise InputError(f"from_galpy needs one of galpy's spherical distribution functions, not {type(df).__name__}")

    def phi(r: Any) -> Any:
        return evaluatePotentials(df._pot, r, 0 * r, use_physical=False)

    zero = float(phi(np.array([1e40]))[0])
    host = custom.host_of(lambda r: phi(r) - zero, 1.0)

    def f(E: Any, L: Any) -> Any:
        return df((E + zero, L, 0 * L), use_physical=False)

    # All of galpy's are of the separable form. Tabulating g makes those that it computes by quadrature fast enough.
    anisotropy = Anisotropy(float(getattr(df, "_beta", 0.0)), float(getattr(df, "_ra", math.inf)) / host.scale)
    edge = custom.highest_energy(f, host)
    sphere = custom.truncated_at(host, edge)
    grid = EnergyGrid(sphere.edge_energy - sphere.potential.centre, -12.0, 7.0)
    L = np.full(len(grid.samples[0]), 1e-10)
    with np.errstate(all="ignore"):
        g = f(edge - grid.samples[0] * host.unit(units.ENERGY), L * host.unit(units.ACTION)) * L ** (
            2 * anisotropy.beta
        )
    if not np.all((g > 0) & np.isfinite(g)):
        E = zero + edge - grid.samples[0][np.argmin((g > 0) & np.isfinite(g))] * host.unit(units.ENERGY)
        raise InputError(f"no such cluster: galpy's f < 0, or is not finite, at E = {E:.6g}")

    def population(log_g: Any) -> Population:
        return Population(Separable(grid, log_g, anisotropy.beta, anisotropy.radius))

    excess = np.median(custom.density_ratios(replace(sphere, populations=(population(np.log(g)),)))[1])
    sphere = replace(custom.populated(sphere, population(np.log(g / excess)), host.scale), beta=anisotropy)
    return Model(sphere, {}, host.mass, host.scale, 1.0)
