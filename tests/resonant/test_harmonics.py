"""Single harmonics, against a brute-force calculation, conservation laws and their local limit."""

from itertools import product

import numpy as np
import pytest
from support import FIELDS, maxwellian_in_plummer, misses, one_in_ci, plummer, reference

import hpccat
from hpccat.kinetics.integrals import totals

ROWS = reference("resonant_flux")


def marked(row):
    name = "q={q:g},l={l:g},Jr={Jr:g}".format(**row)
    if (row["q"], row["l"], row["Jr"]) in ((0, 0, 0.3), (-6, 1, 0.05)):
        return pytest.param(row, id=name)
    is_cheap = row["l"] == 2 and row["Jr"] == 0.1
    return pytest.param(row, id=name, marks=pytest.mark.long if is_cheap else pytest.mark.slow)


@pytest.mark.parametrize("row", [marked(row) for row in ROWS])
def test_a_harmonic_matches_the_reference(row):
    found = plummer(row["q"], "resonant").harmonic(row["Jr"], row["L"], int(row["l"]))
    print(f"largest miss {misses(found, row).max():.2%}")
    assert misses(found, row).max() < 0.01 + 3 * row["error"]


@pytest.mark.parametrize(("q", "l"), one_in_ci(product([0, -6, 1], [0, 1, 2, 3, 6]), (-6, 1)))
def test_the_fast_method_matches_the_reference(q, l):
    rows = [row for row in ROWS if (row["q"], row["l"]) == (q, l)]
    Jr, L = ([row[name] for row in rows] for name in ("Jr", "L"))
    found = plummer(q, "resonant").harmonic(Jr, L, l, method="fast")
    for own, row in zip(np.transpose(found), rows, strict=True):
        print(f"largest miss {misses(own, row).max():.2%}")
        assert misses(own, row).max() < 0.01 + 3 * row["error"]


@pytest.mark.long
@pytest.mark.parametrize(
    "cluster", [hpccat.Plummer(-6), hpccat.MichieKing(W0=6, anisotropy_radius=5)], ids=repr
)
def test_each_harmonic_conserves_energy(cluster):
    """Against the power without its sign, to the accuracy of the lattice at this resolution."""
    orbits, area = totals.bound_orbits(cluster.sphere, 32)
    resonant = hpccat.Relaxation(cluster, theory="resonant", l_max=2, resolution=0.7)
    shares = resonant.harmonics(orbits.Jr, orbits.L)
    power = (shares.flux_Jr - orbits.Jr_L * shares.flux_L) / orbits.Jr_E
    print(np.abs(power @ area) / (np.abs(power) @ area))
    assert np.all(np.abs(power @ area) < 0.01 * (np.abs(power) @ area))


def maxwellian(Jr, L):
    """A rough calculation for it, and its F at these actions."""
    model, F = maxwellian_in_plummer(Jr, L)
    return hpccat.Relaxation(model, theory="resonant", l_max=1, resolution=0.5), F


@pytest.mark.parametrize("method", ["plain", "fast"])
def test_a_maxwellian_has_no_flux(method):
    """Friction cancels diffusion node by node, so even a rough calculation leaves only rounding."""
    resonant, F = maxwellian([0.1], [0.4])
    found = resonant.harmonic(0.1, 0.4, 1, recoil=True, method=method)
    assert found.D_LL > 0
    assert np.hypot(found.flux_Jr, found.flux_L) < 1e-9 * F * found.D_LL


def test_interpolation_gives_a_maxwellian_neither_a_flux_nor_a_rate():
    """To rounding at l = 1. At l = 0 the series in angle leaves 1e-7 at the nodes themselves."""
    Jr = [0.1, 0.27]
    L = [0.4, 0.2]
    resonant, F = maxwellian(Jr, L)
    shares = resonant.harmonics(Jr, L)
    diffusion = F * shares.D_JrJr
    assert np.all(diffusion > 0)
    allowed = np.array([[1e-6], [1e-11]]) * diffusion
    assert np.all(np.hypot(shares.flux_Jr, shares.flux_L) < allowed)
    assert np.all(np.abs(shares.dFdt) < allowed)


@pytest.mark.parametrize(
    ("q", "Jr", "L"), one_in_ci([(0, 0.3, 0.4), (-6, 0.1, 0.6)], (-6, 0.1, 0.6))
)
def test_a_high_harmonic_is_the_local_theory(q, Jr, L):
    """To the 5 % by which a brute-force calculation at l = 24 still differs from it."""
    local = hpccat.Relaxation(hpccat.Plummer(q), theory="full-tensor", coulomb_log=1)
    expected = dict(
        zip(FIELDS, [*local.flux(Jr, L), *local.action_coefficients(Jr, L)[2:]], strict=True)
    )
    found = 24.5 * np.array(plummer(q, "resonant").harmonic(Jr, L, 24))
    print(found / list(expected.values()))
    assert misses(found, expected).max() < 0.05


def torques_of_dipoles(cluster, Jr, L, count, duration):
    """The windowed change of L that each of many field stars causes, without and with the recoil.

    Stars are followed in Cartesian coordinates, and the test star is the first of them.
    """
    stars = hpccat.sample(cluster, count, seed=3)
    apocentre = cluster.turning_points(cluster.energy(Jr, L), L).apocentre
    x = np.vstack([[apocentre, 0, 0], stars.position]).T.copy()
    v = np.vstack([[0, L / apocentre, 0], stars.velocity]).T.copy()
    dt = 0.1
    window = np.sin(np.pi * np.arange(0, 1, dt / duration)) ** 2
    changes = np.zeros((2, count))
    for weight in window:
        x += dt / 2 * v
        r2 = np.sum(x * x, axis=0)
        r = np.sqrt(r2)
        pull = (1 + r2) ** -1.5  # M(r) / r^3
        lever = weight * dt * (x[0, 0] * x[1, 1:] - x[1, 0] * x[0, 1:])  # r r' d(cos) / d(psi)
        changes[0] += lever / np.maximum(r[0], r[1:]) ** 3
        changes[1] -= lever * pull[1:]
        v -= dt * pull * x
        x += dt / 2 * v
    return np.cumsum(changes, axis=0) / np.sqrt(dt * window @ window)


@pytest.mark.long
def test_the_dipole_with_and_without_recoil_matches_a_sum_over_cartesian_orbits():
    """To three standard errors, and 3 % for the window's blurring of the spectrum."""
    resonant = plummer(0, "resonant")
    squares = torques_of_dipoles(resonant.cluster, 0.1, 0.6, 60_000, 150) ** 2 / resonant.n_stars
    for own, recoil in zip(squares, (False, True), strict=True):
        found = resonant.harmonic(0.1, 0.6, 1, recoil=recoil).D_LL
        error = own.std() / np.sqrt(len(own))
        print(own.mean() / found, error / found)
        assert abs(own.mean() - found) < 3 * error + 0.03 * found
    assert squares[1].mean() < 0.7 * squares[0].mean()
