"""Rotating clusters, against brute-force integrals, symmetries and conservation laws."""

import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import plummer, reference

import hpccat
from hpccat.numerics.quadrature import composite_gauss

pytestmark = pytest.mark.filterwarnings("ignore:tep2022 leaves out")
NINE = ["D_Jr", "D_L", "D_cosI", "D_JrJr", "D_JrL", "D_JrcosI", "D_LL", "D_LcosI", "D_cosIcosI"]
T_RH = hpccat.Plummer().relaxation_time(1e5)


@cache
def spinning(q, alpha, profile="sign", theory="full-tensor", **settings):
    cluster = hpccat.Rotating(hpccat.Plummer(q), alpha, profile)
    return hpccat.Relaxation(cluster, theory=theory, **settings)


def of_row(row, **settings):
    relaxation = spinning(row["q"], row["alpha"], row["profile"], row["theory"], **settings)
    return relaxation, (row["Jr"], row["L"], row["cosI"])


def some_slow(name):
    """Every third row is quick."""
    return [
        pytest.param(row, marks=[pytest.mark.long] * bool(index % 3), id=str(index))
        for index, row in enumerate(reference(name))
    ]


@pytest.mark.parametrize("row", some_slow("rotating_coefficients"))
def test_the_nine_coefficients_match_brute_force(row):
    relaxation, orbit = of_row(row)
    found = relaxation.action_coefficients(*orbit)
    assert list(found._fields) == NINE
    np.testing.assert_allclose(found, [row[name] for name in NINE], rtol=1e-4 + 3 * row["error"])


@pytest.mark.parametrize("row", some_slow("rotating_rates"))
def test_the_rate_matches_brute_force(row):
    relaxation, orbit = of_row(row)
    assert relaxation.rate(*orbit) == pytest.approx(row["dFdt"], rel=1e-3 + 3 * row["error"])
    assert row["L"] * relaxation.cluster.df(row["E"], *orbit[1:]) == pytest.approx(row["F"])


def test_a_smaller_tolerance_gives_more_digits():
    row = reference("rotating_coefficients")[0]
    relaxation, orbit = of_row(row, tolerance=1e-8)
    np.testing.assert_allclose(relaxation.action_coefficients(*orbit), [row[n] for n in NINE], 3e-8)


@pytest.mark.parametrize("index", [4, 5])
def test_the_direct_method_agrees(index):
    row = reference("rotating_rates")[index]
    direct, orbit = of_row(row, method="direct", n_k=40, n_avg=10)
    # The midpoint rule's error is of order (pi / n_k)^2. D_cosI and the rate are small remainders.
    own, fast = (which.action_coefficients(*orbit) for which in (direct, of_row(row)[0]))
    np.testing.assert_allclose(own, fast, rtol=5e-3, atol=5e-4 * fast.D_cosIcosI)
    assert direct.rate(*orbit) == pytest.approx(row["dFdt"], rel=0.03)


@pytest.mark.parametrize("theory", ["full-tensor", "tep2022"])
def test_without_rotation_the_map_is_that_at_rest_and_the_normal_diffuses_isotropically(theory):
    relaxation = spinning(-6, 0.0, theory=theory)
    mu = np.array([-1, -0.3, 0, 0.8])
    rate = plummer(-6, theory).rate(0.1, 0.5)
    np.testing.assert_allclose(2 * relaxation.rate(0.1, 0.5, mu), rate, rtol=1e-12)
    assert relaxation.rate(0.1, 0.5) == pytest.approx(rate, rel=1e-12)
    D = relaxation.action_coefficients(0.1, 0.5, mu)
    orbit = relaxation.cluster.orbit(0.1, 0.5)
    local = plummer(-6, theory).velocity_tensor(orbit.r, orbit.vr, orbit.vt)
    nu = np.sum(orbit.weight * local.B_pp / (2 * orbit.vt**2))
    np.testing.assert_allclose([D.D_cosI, D.D_cosIcosI], [-nu * mu, nu * (1 - mu * mu)], rtol=1e-5)
    assert not np.any([D.D_JrcosI, D.D_LcosI])


@given(mu=st.floats(-1, 1), L=st.floats(0.01, 2))
def test_a_mirror_image_relaxes_alike(mu, L):
    own, mirrored = (
        np.array(spinning(0, side * 0.5, tolerance=1e-3).flux(0.1, L, side * mu))
        for side in (1, -1)
    )
    np.testing.assert_allclose(own, mirrored * [1, 1, -1], atol=1e-9 * np.abs(own).max())


@pytest.mark.parametrize("theory", ["full-tensor", "tep2022"])
def test_the_rate_is_minus_the_divergence_of_the_flux(theory):
    """For a profile of the user's, in a King model with two masses that rotate differently."""
    parts = [(hpccat.King(5, mass=0.7), 1), (hpccat.King(5, mass=0.3), 3)]
    cluster = hpccat.Rotating(hpccat.MultiMass(parts), [0.2, -0.6], lambda mu: np.sin(2 * mu))
    relaxation = hpccat.Relaxation(cluster, theory=theory)
    point = np.array([[0.1], [0.4], [0.3]])
    step = 1e-3 * np.eye(3)
    slopes = np.subtract(relaxation.flux(*point + step), relaxation.flux(*point - step)) / 2e-3
    assert relaxation.rate(*point)[0] == pytest.approx(-np.trace(slopes), rel=1e-3)


@pytest.mark.parametrize(
    ("theory", "rates"), [("full-tensor", [22.15, -4.97]), ("tep2022", [17.17, -6.93])]
)
def test_the_projection_has_the_terms_at_the_jump(theory, rates):
    """The values are from the divergence of the projected flux, by brute force."""
    found = spinning(0, 0.5, theory=theory).rate([0.05, 0.1], [0.1, 0.5])
    np.testing.assert_allclose(1e7 * found, rates, atol=0.006)


@pytest.mark.parametrize(
    ("q", "profile", "loss"),
    [
        (0, "sign", -0.312),
        pytest.param(-6, "linear", -0.295, marks=pytest.mark.long),
        pytest.param(1, "sign", -0.350, marks=pytest.mark.slow),
    ],
)
def test_only_the_full_tensor_conserves_lz(q, profile, loss):
    full, axial = (
        spinning(q, 0.5, profile, theory, tolerance=1e-3) for theory in ("full-tensor", "tep2022")
    )
    rates = full.rotation_rates(30)
    assert abs(T_RH * rates.dlnLz_dt) < 1e-4
    assert T_RH * axial.rotation_rates(30).dlnLz_dt == pytest.approx(loss, abs=1e-3)
    assert rates.Lz == pytest.approx(full.cluster.angular_momentum, rel=1e-3)
    assert abs(T_RH * full.integrated_rates(30).dE_dt) < 1e-5


def test_the_model_has_the_closed_forms_of_plummers_sphere():
    """Its f goes as (1 - u^2)^(7/2), with u the speed over that of escape."""
    u, du = composite_gauss(np.linspace(0, 1, 50), 6)
    weights = u * u * (1 - u * u) ** 3.5 * du
    mean_vt = np.pi / 4 * (weights @ u) / weights.sum() * np.sqrt(2 * 0.7 * 2.3 / 1.3)  # at r = 0
    cluster = hpccat.Plummer(mass=2.3, scale=1.3, G=0.7)
    sign, linear = (hpccat.Rotating(cluster, 0.4, profile) for profile in ("sign", "linear"))
    there = 0.4 * mean_vt * 2**-0.25
    assert sign.rotation_velocity(0.78, 1.04) == pytest.approx(2 / np.pi * there, rel=1e-7)
    assert linear.rotation_velocity(0.78, 1.04) == pytest.approx(0.6 / 2 * there, rel=1e-7)
    # <vt>^2 and <v^2> both go as the potential, and <v^2> is a quarter of v_esc^2.
    share = (2 / np.pi * 0.4 * mean_vt) ** 2 / (2 * 0.7 * 2.3 / 1.3 / 4)
    assert sign.rotational_energy_share == pytest.approx(share, rel=1e-6)
    assert sign.angular_momentum == pytest.approx(1.5 * linear.angular_momentum)
    assert pickle.loads(pickle.dumps(sign)).angular_momentum == sign.angular_momentum


@pytest.mark.parametrize(
    ("alpha", "profile", "words"),
    [
        (1.01, "sign", "negative"),
        (0.6, lambda mu: 2 * mu, "at most 0.5"),
        (0.5, np.abs, "odd"),
        (0.5, lambda mu: np.clip(3 * mu, -1, 1), "kink"),
        (0.5, lambda mu: mu * np.nan, "finite"),
        ([0.1, 0.2], "sign", "1 components"),
    ],
)
def test_an_impossible_rotation_is_refused(alpha, profile, words):
    with pytest.raises(hpccat.InputError, match=words):
        hpccat.Rotating(hpccat.Plummer(), alpha, profile)


def test_an_orbit_without_a_plane_is_marked():
    with pytest.warns(hpccat.OrbitWarning, match="3 of 4"):
        rate = spinning(0, 0.5).rate([0.1, -1, 0.1, 0.1], [0, 0.5, 0.5, 0.5], [0.3, 0.3, 1.1, 0.3])
    assert rate[3] == pytest.approx(4.409838e-07, rel=1e-5)
