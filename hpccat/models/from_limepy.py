"""A model of limepy (Gieles & Zocchi 2015), solved anew from its parameters."""

import math
from typing import Any

from hpccat.errors import InputError
from hpccat.models import units
from hpccat.models.lowered import LoweredIsothermal
from hpccat.models.model import Model
from hpccat.models.segregated import MultiMassIsothermal

_ASTRONOMICAL_G = units.G_PHYSICAL / units.KM_PER_SECOND**2  # in pc (km/s)^2 / Msun
_SAME_G = 2e-3  # limepy rounds it to 0.004302
_SAME_RADIUS = 0.02  # its iteration may stop with the lightest components this far off


def from_limepy(fit: Any) -> Model:
    """The cluster of a limepy model, with one mass or several.

    If its G is that of parsecs, solar masses and km/s, the cluster is in physical units.

    Parameters
    ----------
    fit : limepy.limepy
        It must have converged, and not rotate.

    Examples
    --------
    >>> import limepy
    >>> fit = limepy.limepy(7, 1, mj=[0.3, 1], Mj=[9, 3], M=1e5, rh=3)
    >>> hpccat.from_limepy(fit).units
    'physical'
    """
    if getattr(fit, "model", None) != "limepy" or not hasattr(fit, "phi0"):
        raise InputError(f"from_limepy takes a model of limepy.limepy, not a {type(fit).__name__}")
    if not fit.converged:
        raise InputError("this limepy model has not converged: it has no finite size")
    if getattr(fit, "omega", 0):
        raise InputError("this limepy model rotates, so it is not spherical")
    sizes = {"mass": fit.M, "scale": fit.r0, "G": fit.G}
    radius = fit.ra / fit.r0 if fit.ra < fit.ramax else None
    model: Model
    if fit.multi:
        model = MultiMassIsothermal(
            fit.phi0,
            fit.g,
            fit.mj,
            fit.Mj,
            **sizes,
            anisotropy_radius=radius,
            delta=fit.delta,
            eta=fit.eta,
            mean_mass=getattr(fit, "meanmassdef", "central"),
            **{key: getattr(fit, key) for key in ("meq", "zeta", "zeta_lim") if hasattr(fit, key)},
        )
    else:
        model = LoweredIsothermal(fit.phi0, fit.g, **sizes, anisotropy_radius=radius)
    if not math.isclose(model.half_mass_radius, fit.rh, rel_tol=_SAME_RADIUS):
        raise InputError(
            f"this limepy model has a half-mass radius of {fit.rh:.4g}, "
            f"but its parameters give {model.half_mass_radius:.4g}: tighten its diffcrit"
        )
    if math.isclose(fit.G, _ASTRONOMICAL_G, rel_tol=_SAME_G):
        return model.in_physical_units(fit.M, scale=fit.r0)
    return model
