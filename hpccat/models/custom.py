"""A cluster from a user's function f(E, L), in a given potential or in the one that it makes."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import make_lsq_spline

from hpccat.checks import number, positive
from hpccat.errors import InputError
from hpccat.models import units
from hpccat.models.function import FunctionDF, vectorised
from hpccat.models.model import Model
from hpccat.models.poisson import SelfGravity
from hpccat.models.sphere import Population, Sphere
from hpccat.numerics.arrays import FloatArray


def host_of(potential: Callable[..., Any], G: float) -> Model:
    """A model without stars whose potential is the user's.

    z = ln(height / depth) is nearly straight in ln r at both ends, so a spline of it can be differentiated, and
    continued to where the user's formula has run out of digits.
    """
    phi, radii = vectorised(potential), np.geomspace(1e-60, 1e40, 401)
    values = phi(radii)
    radii, values = radii[np.isfinite(values)], values[np.isfinite(values)]
    if len(radii) < 100 or not (values[0] < 0 and abs(values[-1]) < -1e-9 * values[0]):
        raise InputError("the potential must be negative, finite at the centre, and tend to zero at infinity")
    centre = values[0]
    if abs(values[4] / centre - 1) > 1e-9:
        raise InputError("the potential diverges at the centre, or nearly so; it must be finite there")
    scale = float(radii[np.argmax(values > centre / 2)])
    x = np.arange(math.log(radii[np.argmax(values > centre * (1 - 1e-7))] / scale), math.log(1e9), 1 / 48)
    depth = phi(scale * np.exp(x)) / centre
    if not (np.all(np.diff(depth) < 0) and depth[-1] > 0):
        raise InputError("the potential must rise outwards at every radius")
    z = make_lsq_spline(x, np.log(1 / depth - 1), np.r_[[x[0]] * 6, x[3:-3:3], [x[-1]] * 6], 5)
    if abs(z(x[-1], 1) - 1) > 1e-3:
        raise InputError("the potential must fall as 1/r far out, as that of a finite mass does")
    inner = float(z(x[0], 1))
    inner = 2.0 if abs(inner - 2) < 1e-4 else inner

    def enclosed(r: FloatArray) -> FloatArray:
        log_r = np.log(np.maximum(r, 1e-100))
        fitted = np.clip(log_r, x[0], x[-1])
        inside = np.exp(fitted) * z(fitted, 1) / (2 + 2 * np.cosh(z(fitted)))
        return inside * np.exp((inner + 1) * np.minimum(log_r - x[0], 0))

    total = float(enclosed(np.array(np.inf)))
    sphere = Sphere((), lambda r: enclosed(r) / total, np.zeros_like)
    return Model(sphere, {}, -centre * scale * total / G, scale, G)


def spanning_orbits(sphere: Sphere) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Depth, height and L^2 of orbits all over the populated region, with shape (energy, L)."""
    inner, outer = sphere.lagrange_radius(np.array([1e-6, 1 - 1e-6]))
    r = np.geomspace(inner, outer, 200)[:, None]
    speed2 = sphere.potential.circular_speed2(r)
    circularity = np.r_[1e-3, 1e-2, np.linspace(0.04, 1, 25)]
    return sphere.depth(r) - speed2 / 2, sphere.potential.height(r) + speed2 / 2, r * r * speed2 * circularity**2


def highest_energy(df: Callable[..., Any], host: Model) -> float:
    """The energy at which f ends, in the user's units."""
    f, L = vectorised(df), np.array([0.01 * host.unit(units.ACTION)])
    energies = float(host.potential(0.0)) * np.r_[np.linspace(0.99, 0.01, 99), np.geomspace(0.009, 1e-4, 20)]
    empty = f(energies, L * np.full(len(energies), 1e-6)) == 0
    if not empty[-1] or empty.all():
        return 0.0
    low, high = energies[np.flatnonzero(~empty)[-1] + np.arange(2)]
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (low, middle) if f(np.array([middle]), 1e-6 * L)[0] == 0 else (middle, high)
    return float(high)


def truncated_at(host: Model, edge: float) -> Sphere:
    """The host's sphere, with its edge where the potential is `edge`."""
    E = np.array([edge / host.unit(units.ENERGY)])
    potential = host.sphere.potential
    return replace(host.sphere, edge_radius=float(potential.radius(E, E - potential.centre)[0]) if edge else math.inf)


def density_ratios(sphere: Sphere) -> tuple[FloatArray, FloatArray]:
    """Radii, and there the density of the stars over that which the potential needs."""
    r = sphere.lagrange_radius(np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9]))
    needed = (sphere.enclosed_mass(r * 1.001) - sphere.enclosed_mass(r * 0.999)) / (0.008 * np.pi * r**3)
    return r, sphere.moments(r).density / needed


def populated(sphere: Sphere, population: Population, scale: float) -> Sphere:
    """`sphere` with these stars in it. They must make its potential, to within what the quadrature can tell."""
    filled: Sphere = replace(
        sphere,
        populations=(population,),
        density=lambda r: filled.moments(np.ravel(r)).density.reshape(np.shape(r)),
        beta=None,
    )
    r, ratios = density_ratios(filled)
    worst = np.argmax(np.abs(ratios - 1))
    if not abs(ratios[worst] - 1) < 0.01:
        raise InputError(
            f"f and the potential do not belong together: at r = {r[worst] * scale:.3g}, f gives {ratios[worst]:.4g} "
            "times the density that Poisson's equation needs (f must integrate to the total mass)"
        )
    return filled


class CustomModel(Model):
    """The cluster whose distribution function is `df(E, L)`, the mass per unit of phase-space volume.

    Give one of:
    - `potential`: a model, or a function Phi(r) that is zero at infinity.
    - `central_potential`: the potential is then solved for. In `df`, and in this value, E is measured from the
      energy at which f ends. Everywhere else it is measured from infinity, as for any model.
    """

    def __init__(
        self,
        df: Callable[..., Any],
        potential: Model | Callable[..., Any] | None = None,
        *,
        central_potential: float | None = None,
        G: float | None = None,
    ) -> None:
        if (potential is None) == (central_potential is None):
            raise InputError("give either a potential, or the central_potential from which to solve for it")
        if isinstance(potential, Model) and G is not None and positive("G", G) != potential.G:
            raise InputError(f"G = {G:g} is not the {potential.G:g} of the potential's model: leave G out")
        G = 1.0 if G is None else G
        if potential is None:
            host = _solved(df, positive("-central_potential", -number("central_potential", central_potential)), G)
            edge, sphere = 0.0, host.sphere
        else:
            host = potential if isinstance(potential, Model) else host_of(potential, positive("G", G))
            edge = highest_energy(df, host)
            sphere = truncated_at(host, edge)
        sizes = (host.unit(dimension) for dimension in (units.ENERGY, units.ACTION, units.DF))
        function = FunctionDF(df, edge, sphere.edge_energy - sphere.potential.centre, *sizes)
        function.classify(*spanning_orbits(sphere))
        system = "physical" if host.units == "physical" else "model"
        super().__init__(populated(sphere, Population(function), host.scale), {}, host.mass, host.scale, host.G, system)


def _solved(df: Callable[..., Any], well: float, G: float) -> Model:
    # Work with a well of depth 1 and lengths as the user has them; masses then come in units of well / G.
    function = FunctionDF(df, 0.0, 1.0, well, math.sqrt(well), 1 / (positive("G", G) * math.sqrt(well)))
    depths = np.linspace(0.01, 0.99, 50)[:, None]
    function.isotropic = bool(
        np.ptp(function.unchecked(depths, 1 - depths, np.geomspace(1e-60, 1e60, 61)), axis=1).max() == 0
    )
    gravity = SelfGravity(function.density, 1.0)
    scale = 3 * gravity.core_radius
    sphere = Sphere(
        (),
        lambda r: gravity.enclosed_mass(r * scale) / gravity.mass,
        np.zeros_like,
        edge_radius=gravity.edge_radius / scale,
    )
    return Model(sphere, {}, gravity.mass * well / G, scale, G)
