"""Against values computed elsewhere."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support import THEORIES, plummer, reference

import hpccat

QS = (1, 0, -6, -16, -30)
COEFFICIENTS = ("D_Jr", "D_L", "D_JrJr", "D_JrL", "D_LL")
pytestmark = pytest.mark.xdist_group("reference")


def test_action_coefficients_match_every_row():
    for row in reference("plummer_action_coefficients"):
        found = plummer(row["q"], row["theory"], row["mass_ratio"]).action_coefficients(
            row["Jr"], row["L"]
        )
        np.testing.assert_allclose(
            found,
            [row[name] for name in COEFFICIENTS],
            rtol=1e-5 + 3 * row["error"],
            err_msg=str(row),
        )


def test_rates_match_every_row():
    for row in reference("plummer_rates"):
        relaxation = plummer(row["q"], row["theory"], row["mass_ratio"])
        E = relaxation.cluster.energy(row["Jr"], row["L"])
        np.testing.assert_allclose(
            [E, 2 * row["L"] * relaxation.cluster.df(E, row["L"])], [row["E"], row["F"]], rtol=1e-8
        )
        np.testing.assert_allclose(
            relaxation.rate(row["Jr"], row["L"]),
            row["dFdt"],
            rtol=1e-4 + 3 * row["error"],
            err_msg=str(row),
        )


@pytest.mark.parametrize("name", ["Plummer", "Isochrone"])
def test_agamas_coefficients_in_energy(name):
    relaxation = hpccat.Relaxation(getattr(hpccat, name)())
    x, w = np.polynomial.legendre.leggauss(40)
    cluster = relaxation.cluster
    rows = [row for row in reference("agama_energy_coefficients") if row["model"] == name.lower()]
    assert rows
    for row in rows:
        L = (
            brentq(lambda L, E=row["E"]: cluster.energy(0, L) - E, 0, 100, xtol=1e-14)
            * ((x + 1) / 2) ** 2
        )
        weights = w * (x + 1) * L * cluster.period(row["E"], L)
        found = relaxation.energy_coefficients(row["E"], L)
        means = [np.average(D, weights=weights) for D in (found.D_E, found.D_EE)]
        np.testing.assert_allclose(
            means, [row["D_E_quad"], row["D_EE_quad"]], rtol=1e-5, err_msg=str(row)
        )
        np.testing.assert_allclose(means, [row["D_E"], row["D_EE"]], rtol=1e-5, err_msg=str(row))


@pytest.mark.parametrize(
    ("q", "mean_L", "drifts", "ratios"),
    [
        (1, 0.5042, (1.287, 0.6940, 1.169), (1.022, 0.997)),
        (0, 0.5971, (-0.3311,) * 3, (1, 1)),
        (-6, 0.7953, (-3.336, -2.527, -3.285), (1.306, 0.992)),
        (-16, 0.8731, (-5.014, -3.949, -4.900), (1.269, 1.019)),
        (-30, 0.9072, (-6.219, -5.062, -5.974), (1.216, 1.039)),
    ],
)
def test_integrated_rates_match_the_quoted_values(q, mean_L, drifts, ratios):
    Jr, L = np.meshgrid((np.arange(50) + 0.5) / 100, (np.arange(50) + 0.5) / 50)
    cluster = plummer(q).cluster
    F = 2 * L * cluster.df(cluster.energy(Jr, L), L)
    activity = [np.sum(F * np.abs(plummer(q, theory).rate(Jr, L))) for theory in THEORIES]
    # The digits that are quoted.
    np.testing.assert_allclose(activity[0] / np.array(activity[1:]), ratios, atol=1e-3)
    for theory, drift in zip(THEORIES, drifts, strict=True):
        rates = plummer(q, theory).integrated_rates()
        np.testing.assert_allclose([rates.mean_L, 1e5 * rates.dlnL_dt], [mean_L, drift], rtol=2e-3)


@pytest.mark.parametrize(("L", "published"), [(0.3, 0.058), (0.5, 0.083), (1.0, 0.109)])
def test_the_zero_contour_is_where_the_authors_picture_has_it(L, published):
    assert brentq(lambda Jr: plummer(-6).rate(Jr, L), 0.02, 0.2) == pytest.approx(
        published, abs=1.5e-3
    )
