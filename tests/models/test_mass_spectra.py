"""Initial mass functions, and the segregated models of Gieles & Zocchi."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import hpccat
from hpccat.config import readers

TIGHT = {"ode_rtol": 1e-10, "ode_atol": 1e-10, "diffcrit": 1e-14}
PHYSICAL = ("--units", "physical", "--half-mass-radius", 2, "--imf", "kroupa", "--imf-bins", 2)


@given(
    slopes=st.lists(st.sampled_from([-1, 0.3, 1, 2, 2.35, 4]), min_size=2, max_size=2),
    joint=st.floats(0.05, 20),
    bins=st.integers(1, 20),
)
def test_the_bins_have_the_number_and_the_mass_of_the_power_law(slopes, joint, bins):
    slopes = [slopes[0], abs(slopes[1])]
    imf = hpccat.IMF("power-law", 0.1, 10, bins, slopes=slopes, breaks=[joint])

    def moment(power, low, high):
        def density(m):
            return m**power * (m / joint) ** -slopes[m > joint]

        return quad(density, low, high, points=[joint], epsabs=0)[0]

    masses, numbers = ([moment(k, *imf.edges[i : i + 2]) for i in range(bins)] for k in (1, 0))
    np.testing.assert_allclose(imf.mass_shares, masses / np.sum(masses), rtol=1e-6)
    np.testing.assert_allclose(imf.star_masses, np.divide(masses, numbers), rtol=1e-6)
    groups = imf.mass_groups()
    np.testing.assert_allclose(groups.summed(groups.mass), imf.star_masses, rtol=1e-9)


def test_the_mean_mass_is_that_of_heggies_collaborative_experiment():
    assert 6e4 / hpccat.IMF("salpeter", 0.1, 1.5).mean_mass == pytest.approx(2.474e5, rel=2e-4)


def test_the_mass_and_the_number_of_stars_follow_from_each_other(cli):
    mean = hpccat.IMF().mean_mass
    small = ("run", "--grid", "2x2", *PHYSICAL)
    cli(*small, "--n-stars", 4e4)
    job = hpccat.load("map.h5").job
    assert job["mass"] == pytest.approx(4e4 * mean)
    assert job["coulomb_log"] == pytest.approx(np.log(0.02 * 4e4))
    Path("job.toml").write_text(cli("info", "map.h5", "--job").out)
    cli("run", "job.toml", "--mass", 1e4, "-o", "other.h5")
    assert hpccat.load("other.h5").job["n_stars"] == pytest.approx(1e4 / mean)
    assert cli(*small, "--mass", 1e4, "--n-stars", 1e5, ok=False).refused("only one")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--imf-bins", 4), "needs a mass function"),
        (("--imf", "kroupa", "--imf-slopes", 2), "power-law"),
        (("--imf", "power-law"), "needs imf_slopes"),
        (("--imf", "power-law", "--imf-slopes", "1.3 2.3"), "1 of them"),
        (("--imf", "power-law", "--imf-slopes", "1,3 2,3"), "ambiguous"),
        (("--imf", "salpeter", "--imf-max", 0.05), "above imf_min"),
        (("--model", "limepy", "--star-masses", "1 2", "--component-masses", 1), "as many"),
    ],
)
def test_an_impossible_mass_function_is_refused(cli, flags, words):
    assert cli("run", *flags, ok=False).refused(words)


def test_a_slope_with_the_other_sign_is_noticed():
    with pytest.warns(hpccat.InputWarning, match=r"\+2.35"):
        hpccat.IMF("power-law", slopes=[-2.35])


@given(st.lists(st.floats(1, 1e3), min_size=1, max_size=5), st.sampled_from([" ", ", ", ";", ","]))
def test_a_list_of_numbers_is_read_with_any_separator(values, separator):
    assert readers.numbers("x", separator.join(map(repr, values))) == values


@pytest.mark.long
@pytest.mark.parametrize(
    "settings",
    [
        {"meanmassdef": "central"},
        {"ra": 12, "eta": 0.4, "delta": 0.35, "meq": 0.1, "zeta": 1.3, "zeta_lim": 1.0},
    ],
)
def test_a_segregated_model_and_its_projection_match_limepy(settings, limepy):
    given = {"mj": [0.3, 0.7, 1.4], "Mj": [9, 3, 1], "M": 2.3, "rh": 1.3, "G": 0.7}
    theirs = limepy.limepy(5, 1.2, **given, **settings, **TIGHT, max_step=0.1, project=True)
    ours = hpccat.from_limepy(theirs)
    assert ours.tidal_radius == pytest.approx(theirs.rt, rel=1e-5)
    assert ours.virial_radius == pytest.approx(theirs.rv, rel=1e-5)
    inside = theirs.r < 0.9 * theirs.rt
    np.testing.assert_allclose(ours.density(theirs.r[inside]), theirs.rho[inside], rtol=1e-4)
    some = np.flatnonzero(inside)[::40]
    # Its own beta weighs the components by their whole masses, not by their local densities.
    radial, tangential = (np.sum(theirs.rhoj * v2, axis=0) for v2 in (theirs.v2rj, theirs.v2tj))
    beta = 1 - tangential[some] / (2 * radial[some])
    np.testing.assert_allclose(ours.beta(theirs.r[some]), beta, atol=1e-5)

    # Its projection is by Simpson's rule on its own radii.
    inside = 0.7 * theirs.rt > theirs.R
    for component in (0, 2):
        sky = hpccat.Projection(ours, theirs.R[inside], component=component)
        for own, other in (
            (sky.surface_density, theirs.Sigmaj),
            (sky.sigma_los**2, theirs.v2pj),
            (sky.sigma_radial**2, theirs.v2Rj),
            (sky.sigma_tangential**2, theirs.v2Tj),
        ):
            np.testing.assert_allclose(own, other[component, inside], rtol=5e-3)


def test_a_fit_in_astronomers_units_is_physical_and_can_be_saved(limepy, tmp_path):
    fit = limepy.limepy(7, 1, mj=[0.3, 1, 15], Mj=[9, 3, 0.2], M=1e5, rh=3, meanmassdef="central")
    cluster = hpccat.from_limepy(fit)
    assert cluster.units == "physical"
    assert hpccat.Relaxation(cluster).n_stars == pytest.approx(np.sum(fit.Mj / fit.mj), rel=1e-4)
    cluster.save(tmp_path / "fit.toml")
    for copy in (hpccat.load_model(tmp_path / "fit.toml"), pickle.loads(pickle.dumps(cluster))):
        assert copy.density(1.0) == pytest.approx(cluster.density(1.0), rel=1e-9)
    assert hpccat.from_limepy(limepy.limepy(5, 2, ra=20)).parameters["anisotropy_radius"] == 20
    with pytest.raises(hpccat.InputError, match="not a Plummer"):
        hpccat.from_limepy(hpccat.Plummer())


def test_equal_masses_make_the_model_of_one_mass():
    split = hpccat.MultiMassIsothermal(5, 1.5, [2, 2], [1, 3], anisotropy_radius=8)
    whole = hpccat.LoweredIsothermal(5, 1.5, anisotropy_radius=8)
    rates = [hpccat.Relaxation(own, tolerance=1e-3).rate(0.1, 0.3) for own in (split, whole)]
    assert rates[0] == pytest.approx(rates[1], rel=1e-6)


def test_a_segregated_model_is_sampled_and_evolved():
    cluster = hpccat.MultiMassIsothermal(5, 1, [0.4, 1.2], [4, 1])
    stars = hpccat.sample(cluster, 40000)
    heavy = stars.position[stars.mass > stars.mass.mean()]
    sky = hpccat.Projection(cluster, component=1)
    # The median of 3000 stars is good to 2 %.
    assert np.median(np.hypot(*heavy.T[:2])) == pytest.approx(sky.half_mass_radius, rel=0.06)
    evolution = hpccat.Evolution(cluster, theory="isotropic").advance(density_rise=1.2)
    assert evolution.history["central_density"][0] == pytest.approx(cluster.density(0.0), rel=1e-4)
    assert not evolution.error.cautions()


def test_more_heavy_stars_than_equipartition_allows_are_refused():
    with pytest.raises(hpccat.InputError, match="lower delta"):
        hpccat.MultiMassIsothermal(6, 1.3, [0.3, 25], [10, 0.3])
