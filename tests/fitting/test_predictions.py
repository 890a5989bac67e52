"""What a model predicts for the data, against closed forms and direct projections."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import ROOT

import hpccat
from hpccat.fitting.data import DataSet
from hpccat.fitting.likelihood import Distance, Floors, Likelihood, softened, softening_slope
from hpccat.fitting.prediction import log_prediction

KPC = 4.3
PC = 206.264806 / KPC  # in arcsec
G = 4.300917e-3  # pc (km/s)^2 / Msun
MASS = 2.3e5
B = 3.1
R = np.geomspace(0.05, 30, 9)


def profiles_of(model):
    return hpccat.Projection(model, stars="luminous", weight="number").profiles_by_mass()


def predicted(profiles, kind, R=R, **given):
    data = DataSet.of(kind, kind, "test", R=R * PC, value=np.ones(len(R)), **given)
    return np.exp(log_prediction(profiles, data, KPC))


@pytest.fixture(scope="module")
def plummer():
    imf = hpccat.IMF("power-law", 0.1, 0.8, 5, slopes=[0.4, 1.7], breaks=[0.5])
    return profiles_of(hpccat.Plummer().in_physical_units(MASS, B).with_imf(imf)), imf


def test_plummers_sphere_has_its_closed_forms(plummer):
    """The table is interpolated, to 0.2 %."""
    profiles, _ = plummer
    sigma = np.sqrt(3 * np.pi * G * MASS / (64 * np.hypot(R, B)))
    np.testing.assert_allclose(predicted(profiles, "line-of-sight"), sigma, 2e-3)
    for direction in range(3):
        motion = predicted(profiles, "proper-motion", direction=direction)
        np.testing.assert_allclose(motion, sigma / (4.74047 * KPC), 2e-3)
    for kind in ("density", "brightness"):
        shape = predicted(profiles, kind) * (R**2 + B**2) ** 2
        np.testing.assert_allclose(shape, shape[0], 2e-3)
    assert profiles.core_radius == pytest.approx(B * np.sqrt(np.sqrt(2) - 1), rel=0.01)


@pytest.mark.parametrize(("low", "high"), [(0.12, 0.15), (0.3, 0.45), (0.52, 0.6), (0.7, 0.8)])
def test_counts_are_the_mass_function_times_the_profile_and_the_area(plummer, low, high):
    profiles, imf = plummer

    def stars_below(m):
        lighter = (min(m, 0.5) ** 0.6 - 0.1**0.6) / 0.6
        return lighter + 0.5**1.3 * (0.5**-0.7 - max(m, 0.5) ** -0.7) / 0.7

    stars = MASS / imf.mean_mass * (stars_below(high) - stars_below(low)) / stars_below(0.8)
    radii = R * np.array([[0.9], [1], [1.2]])
    expected = 0.7 * stars * np.mean(B**2 / (np.pi * (radii**2 + B**2) ** 2), axis=0)
    place = {"R_near": radii[0] * PC, "R_far": radii[2] * PC, "area": 0.7 * PC**2}
    found = predicted(profiles, "counts", mass_low=low, mass_high=high, **place)
    np.testing.assert_allclose(found, expected, 5e-3)


def test_an_anisotropic_cluster_has_the_motions_of_its_projection():
    model = hpccat.Plummer(q=1.5).in_physical_units(MASS, B)
    sky = hpccat.Projection(model, R)
    radial, tangential = np.array([sky.sigma_radial, sky.sigma_tangential]) / (4.74047 * KPC)
    expected = radial, tangential, np.hypot(radial, tangential) / np.sqrt(2), tangential / radial
    found = [predicted(profiles_of(model), "proper-motion", direction=k) for k in range(4)]
    np.testing.assert_allclose(found, expected, 2e-3)


@pytest.mark.long
def test_an_evolved_clusters_counts_do_not_depend_on_its_bins():
    """With 16 bins, five are of living stars. Their counts are within the floor of those of 40."""
    counts = []
    for bins in (16, 40):
        evolution = hpccat.Evolution(
            hpccat.King(W0=5).in_physical_units(3e5, half_mass_radius=2.5),
            theory="isotropic",
            imf=hpccat.IMF("power-law", bins=bins, slopes=[0.6, 1.2, 2.3], breaks=[0.5, 1]),
            **{"feh": -1.5, "escape": "delayed", "galactic_radius_kpc": 3, "heating": "three-body"},
            **{"black_hole_retention": 0.1, "coulomb_factor": 0.01, "resolution": 0.5, "step": 2},
        )
        profiles = profiles_of(evolution.advance(12000).model())
        data = hpccat.Observations(ROOT / "jobs/clusters/ngc6254/mass_function.csv", 5).data[0]
        counts.append(log_prediction(profiles, data, 5))
    assert np.abs(np.subtract(*counts)).max() < Floors().density_floor


def test_the_cost_is_that_of_students_distribution():
    r = np.array([-7, -0.3, 0, 1e-9, 2.5])
    expected = -2 * (stats.t.logpdf(r, 4) - stats.t.logpdf(0, 4))
    np.testing.assert_allclose(softened(r) ** 2, expected, atol=1e-14)
    slopes = (softened(r + 1e-6) - softened(r - 1e-6)) / 2e-6
    np.testing.assert_allclose(softening_slope(r), slopes, 1e-7)


def test_the_distance_and_the_scales_are_found_without_a_new_model(plummer):
    profiles, _ = plummer
    sets = []
    for kind, scale in (("density", 1e4), ("line-of-sight", 1), ("proper-motion", 1)):
        value = scale * predicted(profiles, kind)
        sets.append(DataSet.of(kind, kind, "test", R=R * PC, value=value))
    misfit = Likelihood(sets, Distance(5, 5), Floors()).misfit(profiles)
    assert misfit.distance_kpc == pytest.approx(KPC, rel=1e-4)
    assert np.abs(misfit.residuals).max() < 0.01


@pytest.mark.parametrize(("factor", "error"), [(0.8, 0.4), (1.25, 0.1)])
def test_the_error_is_that_on_the_models_side(plummer, factor, error):
    profiles, _ = plummer
    value = factor * predicted(profiles, "line-of-sight")
    data = DataSet.of("los", "line-of-sight", "test", R=R * PC, value=value)
    data = replace(data, error_down=0.1 * value, error_up=0.4 * value)
    likelihood = Likelihood([data], Distance(KPC, 0), Floors())
    chi2 = likelihood.reduced_chi2(likelihood.misfit(profiles))["los"]
    assert chi2 == pytest.approx(np.log(factor) ** 2 / (error**2 + 0.03**2))
