"""The Balescu-Lenard theory, against a separate program and against conservation laws."""

import warnings
from itertools import product

import numpy as np
import pytest
from support import FIELDS, maxwellian_in_plummer, misses, one_in_ci, plummer, reference

import hpccat
from hpccat.kinetics.integrals import totals
from hpccat.orbits.orbits import Orbits
from hpccat.resonant import dressing
from hpccat.resonant.fast import FastMethod
from hpccat.resonant.landau import Harmonic
from hpccat.resonant.sizes import ResonantResolution

DRESSED = "balescu-lenard"
ROWS = reference("dressed")
CASES = list(product([0, -6], range(4), ["plain", "fast"]))


def check_rows(rows, method):
    Jr, L = ([row[name] for row in rows] for name in ("Jr", "L"))
    found = plummer(rows[0]["q"], DRESSED).harmonic(Jr, L, int(rows[0]["l"]), method=method)
    for own, row in zip(np.transpose(found), rows, strict=True):
        errors = np.array([row["flux_error" if "flux" in name else "D_error"] for name in FIELDS])
        print(f"largest miss {misses(own, row).max():.2%}, of the error {errors.max():.1%}")
        assert np.all(misses(own, row) < 0.02 + 3 * errors)


@pytest.mark.long
def test_the_dressed_dipole_matches_the_reference():
    check_rows([row for row in ROWS if (row["q"], row["l"], row["Jr"]) == (-6, 1, 0.1)], None)


@pytest.mark.parametrize(("q", "l", "method"), one_in_ci(CASES, (-6, 0, "fast")))
def test_a_dressed_harmonic_matches_the_reference(q, l, method):
    check_rows([row for row in ROWS if (row["q"], row["l"]) == (q, l)], method)


@pytest.mark.parametrize(
    "cluster",
    [
        pytest.param(hpccat.Plummer(-6), marks=pytest.mark.long),
        pytest.param(hpccat.MichieKing(W0=6, anisotropy_radius=5), marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_each_dressed_harmonic_conserves_energy(cluster):
    """Against the power without its sign, to the accuracy of the lattice at this resolution."""
    orbits, area = totals.bound_orbits(cluster.sphere, 32)
    dressed = hpccat.Relaxation(cluster, theory=DRESSED, l_max=2, resolution=0.7)
    shares = dressed.harmonics(orbits.Jr, orbits.L)
    power = (shares.flux_Jr - orbits.Jr_L * shares.flux_L) / orbits.Jr_E
    print(np.abs(power @ area) / (np.abs(power) @ area))
    assert np.all(np.abs(power @ area) < 0.01 * (np.abs(power) @ area))


@pytest.mark.filterwarnings("ignore:the cluster is unstable")  # this f has another potential
@pytest.mark.parametrize("method", ["plain", "fast"])
def test_a_maxwellian_has_no_dressed_flux(method):
    model, F = maxwellian_in_plummer([0.1], [0.4])
    settings = {"l_max": 0, "resolution": 0.5}
    found, bare = (
        hpccat.Relaxation(model, theory=theory, **settings).harmonic(0.1, 0.4, 0, method=method)
        for theory in (DRESSED, "resonant")
    )
    assert abs(found.D_JrJr / bare.D_JrJr - 1) > 0.1
    assert abs(found.flux_Jr) < 1e-6 * F * found.D_JrJr


@pytest.mark.long
def test_the_dipole_of_a_far_orbit_is_not_swamped_by_the_shift_of_the_cluster():
    """A zero frequency that is off by 0.05 would make this ratio 16. The separate program of
    dressed.csv gives 0.563.
    """
    bare = plummer(0, "resonant").harmonic(0.3, 3.0, 1).D_LL
    for method in ("plain", "fast"):
        dressed = plummer(0, DRESSED).harmonic(0.3, 3.0, 1, method=method).D_LL
        assert dressed / bare == pytest.approx(0.563, rel=0.02)


@pytest.mark.long
def test_the_bands_resolve_a_weakly_damped_mode_by_themselves(monkeypatch):
    """At q = -6 a mode of l = 2 lies near 0.255 - 0.003i. These orbits cross its resonance."""
    sphere = hpccat.Plummer(-6).sphere
    orbits = Orbits.from_actions(sphere.potential, np.full(120, 0.01), np.linspace(0.2, 1.4, 120))
    assert ((-2 * orbits.Jr_L - 1) / orbits.Jr_E).max() > 0.25
    sizes = ResonantResolution.fast(2, 1.0)
    fast = FastMethod(sphere, [Harmonic(2)], sizes, dressing.Dressing.of(sphere, 2, 1.0))

    def D_LL(largest_turn, most_pieces):
        monkeypatch.setattr(dressing, "_LARGEST_TURN", largest_turn)
        monkeypatch.setattr(dressing, "_MOST_PIECES", most_pieces)
        return fast.resolved(orbits, fast.bands, keep=False)[:, 0, -1]

    found = D_LL(dressing._LARGEST_TURN, dressing._MOST_PIECES)
    finer = D_LL(0.1, 24)
    unsplit = D_LL(1.0, 1)
    print(np.abs(found / finer - 1).max(), np.abs(unsplit / finer - 1).max())
    assert np.abs(found / finer - 1).max() < 0.02 < 0.1 < np.abs(unsplit / finer - 1).max()


def test_an_unstable_cluster_gets_one_warning_that_the_result_is_formal():
    cluster = hpccat.MichieKing(W0=1, anisotropy_radius=0.26)
    dressed = hpccat.Relaxation(cluster, theory=DRESSED, l_max=0, resolution=0.5)
    with pytest.warns(hpccat.InputWarning, match="unstable.*l = 2.*0.036.*only formal"):
        assert dressed.harmonic(0.1, 0.1, 0).D_JrJr > 0
    with warnings.catch_warnings(action="error"):
        dressed.harmonic(0.1, 0.1, 0)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: hpccat.Relaxation(hpccat.Plummer(), theory=DRESSED, dipole="bare"), "dipole"),
        (lambda: hpccat.Relaxation(hpccat.Plummer(), theory=DRESSED, coulomb_log=3), "predicts"),
        (lambda: hpccat.Relaxation(hpccat.Hernquist(), theory=DRESSED), "cusp"),
        (lambda: hpccat.Relaxation(hpccat.Rotating(hpccat.Plummer(), 1), theory=DRESSED), "rotat"),
        (lambda: hpccat.Evolution(hpccat.Plummer(), theory=DRESSED), "theory"),
        (lambda: plummer(0, DRESSED).harmonic(0.1, 0.6, 1, recoil=True), "contains the recoil"),
    ],
)
def test_what_the_theory_cannot_do_is_refused(call, words):
    with pytest.raises(hpccat.InputError, match=words):
        call()
