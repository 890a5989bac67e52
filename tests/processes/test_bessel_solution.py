"""The loss cone of two dimensions, on its own grid, against a series of Bessel functions.

The stars diffuse only in R = L^2 / Lc^2, at a fixed Lc = Jr + L, from f = 1:

    df/dt = D d/dR (R df/dR)        f = alpha R df/dR at R_lc
"""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import jv, yv

import hpccat
from hpccat.evolution.operators.action_space import NodeCoefficients
from hpccat.evolution.process import Wall

R_LC = 1e-6
TIMES = 0.001, 0.01, 0.1, 1  # D t
STEPS = 100  # from each of those times to the next
LARGEST_ROOT = 400  # exp(-b^2 D t / 4) is then below 1e-17


def series(q):
    """Return the flux over D at the `TIMES`. The modes are Z_0(b sqrt(R)), as exp(-b^2 D t / 4)."""
    alpha = (q**2 + q**4) ** (1 / 4)
    edge = np.sqrt(R_LC)

    def Z(n, b, x):
        return jv(n, b * x) * yv(1, b) - yv(n, b * x) * jv(1, b)

    def condition(b):
        return Z(0, b, edge) + alpha * b * edge * Z(1, b, edge) / 2

    trial = np.linspace(0.01, LARGEST_ROOT, 8000)
    changes = np.flatnonzero(np.diff(np.sign(condition(trial))))
    b = np.array([brentq(condition, trial[i], trial[i + 1]) for i in changes])
    mean = -2 * edge * Z(1, b, edge) / b
    norm = Z(0, b, 1) ** 2 - R_LC * (Z(0, b, edge) ** 2 + Z(1, b, edge) ** 2)
    return np.exp(-np.outer(TIMES, b * b) / 4) @ (mean / norm * Z(0, b, edge) / alpha)


def solver(q):
    """Return the same from the solver's splines, its weak form and its term for the wall."""
    hole = 1e-6  # so small that the envelope of f is 1 where R_lc = 1e-6
    nucleus = hpccat.Hernquist().with_central_mass(hole)
    setup = hpccat.Evolution(nucleus, 1e9, capture_radius=1e-12).setup
    equations = replace(setup, slope=1.0).equations  # lines of constant J are then those of Lc
    space = equations.space
    banded = space.banded
    capture = equations.processes["captured"]
    (L_lc,) = capture.loss_cones(hole, None)

    Jr, L = space.node_actions
    Lc = Jr + L
    D_LL = Lc**2 / 2
    dL = space.node_volumes[:, 0] / ((2 * np.pi) ** 3 * 2 * L[:, 0] * banded.first.weights)
    first = SimpleNamespace(coulomb_log=1, relaxation_rate=1 / (4 * np.pi))
    context = SimpleNamespace(
        sphere=nucleus.sphere,
        E=Lc,
        J=banded.first.nodes[:, None],
        wall=Wall(space.shapes.wall, dL, D_LL[:, 0], period=q * L_lc**2 / (2 * D_LL[:, 0])),
        first=first,
        coulomb_log=1,
    )
    terms = capture.terms(context)
    spread, _ = space.weak_form(NodeCoefficients(D_LL, -D_LL, D_LL, 0 * L, 0 * L))
    stiffness = spread + space.matrix_of(terms, None)

    def stepped(f, span, steps):
        factors = banded.factors(space.mass + span / steps * stiffness)
        for _ in range(steps):
            f = banded.substitute(factors, banded.apply(space.mass, f))
        return f

    f = np.ones((1, *banded.shape))
    for span in np.diff([0, *TIMES]):
        f = 2 * stepped(f, span, 2 * STEPS) - stepped(f, span, STEPS)  # Richardson's rule
        flux = (terms.loss * banded.values(f[0]))[:, 0] * 2 * L[:, 0] * dL / Lc[:, 0] ** 2
        yield CubicSpline(np.log(Lc[:, 0]), flux)(np.log(L_lc / np.sqrt(R_LC)))


@pytest.mark.long
@pytest.mark.parametrize(("q", "first_flux"), [(0.01, 0.148366), (1, 0.128527), (100, 0.009402)])
def test_the_flux_is_that_of_the_series(q, first_flux):
    exact = series(q)
    assert exact[0] == pytest.approx(first_flux, abs=1e-6)
    np.testing.assert_allclose(list(solver(q)), exact, rtol=1e-3)
