"""Profiles on the sky, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.table import QTable

import hpccat

R = np.array([0, 0.01, 0.3, 1, 4, 50, 1e4])


@pytest.mark.parametrize("q", [1, 0, -6])
def test_dejonghes_models_have_his_closed_form(q):
    sky = hpccat.Projection(hpccat.Plummer(q, mass=2.3, scale=1.3, G=0.7), 1.3 * R)
    speed2 = 0.7 * 2.3 / 1.3 * 3 * np.pi / 32 / ((6 - q) * np.sqrt(1 + R * R))
    np.testing.assert_allclose(sky.surface_density, 2.3 / (np.pi * 1.3**2 * (1 + R * R) ** 2), 2e-6)
    # With beta = (q / 2) r^2 / (1 + r^2), the other two integrals are of the same kind.
    tangential = 3 - 3 * q / 2 + 5 * q / (4 + 4 * R * R)
    along = 3 - 5 * q * R * R / (4 + 4 * R * R)
    np.testing.assert_allclose(sky.sigma_los**2, speed2 * along, rtol=2e-6)
    np.testing.assert_allclose(sky.sigma_tangential**2, speed2 * tangential, rtol=2e-6)
    np.testing.assert_allclose(sky.sigma_radial**2, speed2 * (3 + tangential - along), rtol=2e-6)
    assert sky.half_mass_radius == pytest.approx(1.3, rel=2e-6)
    assert sky.core_radius == pytest.approx(1.3 * np.sqrt(np.sqrt(2) - 1), rel=5e-6)


def test_hernquists_model_has_his_effective_radius_and_no_core():
    sky = hpccat.Projection(hpccat.Hernquist(), [1.0])
    assert sky.half_mass_radius == pytest.approx(1.8153, rel=3e-5)
    assert sky.surface_density[0] == pytest.approx(2 / (15 * np.pi), rel=1e-5)
    assert sky.core_radius == 0
    with pytest.raises(hpccat.InputError, match="cusp"):
        hpccat.Projection(hpccat.Hernquist(), [0, 1])


def test_there_is_nothing_beyond_an_edge():
    king = hpccat.King(5)
    sky = hpccat.Projection(king, king.tidal_radius * np.array([0.999, 1, 2]))
    assert sky.surface_density[0] > 0 < sky.sigma_los[0]
    assert not np.any([sky.surface_density[1:], sky.sigma_los[1:], sky.mean_mass[1:]])


def test_an_unsegregated_cluster_shows_its_imf_at_every_radius():
    cluster = hpccat.Plummer().in_physical_units(1e5, scale=2).with_imf("salpeter")
    sky = hpccat.Projection(cluster, [0, 5] * u.pc, mass_range=[1, 2] * u.Msun)
    numbers, masses = (np.diff(np.array([0.08, 1, 2, 150]) ** power) for power in (-1.35, -0.35))
    share = masses[1] / masses.sum()
    assert sky.surface_density[0] == pytest.approx(share * 1e5 / (4 * np.pi), rel=1e-3)
    count = numbers[1] / numbers.sum() * 1e5 / cluster.imf.mean_mass
    assert sky.number_density[0] == pytest.approx(count / (4 * np.pi), rel=1e-3)
    np.testing.assert_allclose(hpccat.Projection(cluster, [0, 5]).slope, 2.35, rtol=1e-6)
    # sigma^2 = 3 pi G M / (64 b) at the centre.
    assert sky.sigma_los[0] == pytest.approx(np.sqrt(3 * np.pi * 430.091 / 128), rel=1e-5)
    with pytest.raises(hpccat.InputError, match="only luminous"):
        hpccat.Projection(cluster, stars="black-holes")
    with pytest.raises(hpccat.InputError, match=r"from 0\.08"):
        hpccat.Projection(cluster, mass_range=[200, 300])


def test_a_snapshot_is_projected_as_its_model_is():
    cluster = hpccat.Plummer(-6)
    start = hpccat.Evolution(cluster, density_rise=2).model()
    ours, exact = (hpccat.Projection(own, R[:5]) for own in (start, cluster))
    for name in ("surface_density", "sigma_los", "sigma_radial", "sigma_tangential"):
        np.testing.assert_allclose(getattr(ours, name), getattr(exact, name), rtol=1e-3)


def test_astropy_reads_the_table_with_its_units(cli):
    job = ("observe", "--model", "king", "--units", "physical", "--mass", 1e5, "--scale", 1e-5)
    cli(*job, "--distance-kpc", 2, "--figure", "sky.png")
    table = QTable.read("sky.ecsv")
    mass = np.trapezoid(2 * np.pi * table["R"] * table["surface_density"], table["R"])
    assert mass.to_value(u.Msun) == pytest.approx(1e5, rel=0.01)
    motion = (table["sigma_radial"] / (2 * u.kpc)).to(u.mas / u.yr, u.dimensionless_angles())
    assert u.allclose(table["sigma_radial_angle"], motion, rtol=1e-6)
    assert u.allclose(table["R_angle"], (table["R"] / (2 * u.kpc)) * u.rad, rtol=1e-6)
    assert table.meta["cluster"]["scale"] == 1e-5
    assert Path("sky.png").stat().st_size > 0
    assert cli(*job, ok=False).refused("exists")
    assert cli("observe", "--distance-kpc", 2, "--force", ok=False).refused("physical units")
    assert cli("observe", "--mass-range", 2, "--force", ok=False).refused("heaviest")
