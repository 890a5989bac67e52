"""The response matrix and its modes, against a separate program and against closed forms."""

import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.integrate import simpson
from support import reference

import hpccat
from hpccat.resonant.response import nyquist
from hpccat.resonant.response.linear import LinearResponse
from hpccat.resonant.sizes import ResonantResolution
from hpccat.resonant.summation import spectrum
from hpccat.resonant.summation.field import ResonantField

ZERO = np.zeros(1, complex)


@cache
def response(q, l):
    return hpccat.Response(hpccat.Plummer(q), l)


def model_of(row):
    parameter = row["parameter"]
    if row["model"] == "om-plummer":
        r = np.geomspace(1e-3, 1e4, 600)
        return hpccat.TableModel(r, hpccat.Plummer().density(r), anisotropy_radius=parameter)
    if row["model"] == "om-isochrone":
        return hpccat.Isochrone(anisotropy_radius=parameter)
    if row["model"] == "dejonghe":
        return hpccat.Plummer(parameter)
    return hpccat.MichieKing(W0=1, anisotropy_radius=parameter)


def cases(rows, name, is_quick):
    long = pytest.mark.long
    return [
        pytest.param(row, id=name.format(**row), marks=() if is_quick(row) else long)
        for row in rows
    ]


@pytest.mark.parametrize(
    "row",
    cases(
        reference("eigenvalues"),
        "q={q:g},l={l:g},{omega_real:g}+{omega_imag:g}i",
        lambda row: (row["q"], row["l"]) == (-6, 1),
    ),
)
def test_the_largest_eigenvalue_matches_the_reference(row):
    omega = complex(row["omega_real"], row["omega_imag"])
    found = response(row["q"], int(row["l"])).eigenvalues(omega)[0]
    miss = abs(found - complex(row["eigenvalue_real"], row["eigenvalue_imag"]))
    print(f"miss {miss:.1e}")
    assert miss < 2e-3 + 3 * row["error"]


@pytest.mark.parametrize(
    "row",
    cases(reference("modes"), "{model}-{parameter:g}", lambda row: row["parameter"] in (0.26, -16)),
)
def test_the_fastest_mode_matches_the_reference_within_its_own_error(row):
    mode = hpccat.Response(model_of(row), 2).modes(min_growth=1e-3)[0]
    miss = abs(mode.omega - complex(row["omega_real"], row["omega_imag"]))
    print(f"miss {miss:.1e}, {miss / row['omega_imag']:.2%}; estimated {mode.error:.1e}")
    assert miss < 0.02 * row["omega_imag"] + 1e-4 + 3 * row["error"]
    assert miss < 2 * (mode.error + row["error"])
    assert (mode.omega.real == 0) == (row["omega_real"] == 0)


@pytest.mark.parametrize("l", [1, pytest.param(7, marks=pytest.mark.long)])
def test_the_static_eigenvalues_of_an_isotropic_plummer_sphere_have_their_closed_form(l):
    """For odd l they are those of the Lane-Emden equation of index 5."""
    exact = 15 / (4 * (np.arange(4) + l + 1) ** 2 - 1)
    np.testing.assert_allclose(response(0, l).eigenvalues(0)[:4], exact, atol=1e-4)


@pytest.mark.parametrize(
    "cluster",
    [
        hpccat.LoweredIsothermal(5, truncation=0),  # its f ends with a step
        hpccat.MultiMassIsothermal(5, star_masses=[0.4, 1.2], component_masses=[4, 1]),
        pytest.param(hpccat.Plummer(-64), marks=pytest.mark.long),
        pytest.param(hpccat.King(12), marks=pytest.mark.long),
        pytest.param(hpccat.Isochrone(beta=-0.5), marks=pytest.mark.long),
        pytest.param(hpccat.MichieKing(6, anisotropy_radius=3), marks=pytest.mark.long),
    ],
    ids=lambda cluster: type(cluster).__name__,
)
def test_a_shifted_cluster_is_an_equilibrium_that_moves_as_a_free_mass(cluster):
    linear = LinearResponse(cluster.sphere, [1], 1.0)
    g = linear.shift
    (static,) = linear.raw_matrix(1)(ZERO)
    assert g @ static @ g / (g @ g) == pytest.approx(1, abs=5e-4)

    omega = 0.03j * linear.extent.halo_frequency
    (M,) = linear.matrix(1)(np.array([omega]))
    assert g @ (g - M @ g) / omega**2 == pytest.approx(-1, abs=0.01)


def test_at_high_frequency_the_stars_respond_as_free_particles():
    """omega^2 M tends to -4 pi / (2l + 1) int rho |grad U|^2 r^2 dr, for any anisotropy."""
    linear = response(-6, 1)._linear
    r = np.geomspace(1e-3, 1e3, 4001)
    U = linear.basis.splines_at(r) @ linear.basis.pull_in_splines
    gradient2 = np.gradient(U, r) ** 2 + 2 * (U / r) ** 2
    exact = -4 * np.pi / 3 * simpson(hpccat.Plummer().density(r) * gradient2 * r * r, x=r)
    found = 1e6 * linear.shift @ response(-6, 1).matrix(1e3) @ linear.shift
    assert found == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("omega", [0.2, 0.7, 1.3])
def test_on_the_real_axis_it_absorbs_what_the_resonance_lines_say(omega):
    """Im M = -pi C T, where T comes from the resonant theory's own integration along lines."""
    linear = response(-6, 1)._linear
    sizes = ResonantResolution.plain(1, 1.0)
    field = ResonantField(linear.sphere, linear.extent, linear.basis.scale.inner, sizes)
    T = omega * sum(spectrum._sums(linear.basis, field, omega, n2)[1] / 2 for n2 in (-1, 1))
    functions = linear.basis.orthonormal(1)
    expected = -np.pi * (2 * np.pi) ** 3 / 3 * functions.T @ T @ functions
    M = response(-6, 1).matrix([omega, -omega])
    assert np.linalg.norm(M[0].imag - expected) < 0.02 * np.linalg.norm(expected)
    np.testing.assert_allclose(M[1], M[0].conj(), atol=1e-12)


def test_a_mode_has_the_clusters_units_and_its_shape_solves_poissons_equation():
    cluster = hpccat.Plummer(2, mass=2.3, scale=1.3, G=0.7)
    scaled = pickle.loads(pickle.dumps(hpccat.Response(cluster, 2)))
    (mode,) = scaled.modes()
    assert mode.omega == pytest.approx(0.005608j * np.sqrt(0.7 * 2.3 / 1.3**3), rel=2e-3)
    assert np.abs(scaled.eigenvalues(mode.omega) - 1).min() < 1e-6
    assert scaled.modes(1.01 * mode.omega.imag) == []

    r = np.geomspace(1e-3, 1e3, 3001)
    potential, density = scaled.shape(mode, r)
    assert np.abs(potential).max() == pytest.approx(0.7 * 2.3 / 1.3, rel=1e-3)
    for index in (1300, 1500, 1700):
        kernel = np.minimum(r, r[index]) ** 2 / np.maximum(r, r[index]) ** 3
        summed = -4 * np.pi * 0.7 / 5 * simpson(kernel * density * r * r, x=r)
        assert summed == pytest.approx(potential[index], abs=3e-3)


@pytest.mark.parametrize(
    ("cluster", "l"),
    [
        (hpccat.King(3), 1),
        *(pytest.param(hpccat.King(9), l, marks=pytest.mark.long) for l in range(3)),
        pytest.param(hpccat.Isochrone(), 1, marks=pytest.mark.long),
    ],
    ids=str,
)
def test_an_isotropic_cluster_whose_f_falls_with_energy_has_no_growing_mode(cluster, l):
    """This is the theorem of Antonov, and of Doremus, Feix and Baumann."""
    assert hpccat.Response(cluster, l).modes() == []


def test_the_masses_of_the_stars_do_not_matter():
    cluster = hpccat.MichieKing(W0=1, anisotropy_radius=0.26)
    one, many = (
        hpccat.Response(own, 2, resolution=0.5).modes()[0].omega
        for own in (cluster, cluster.with_imf("kroupa"))
    )
    assert many == pytest.approx(one, rel=1e-8)


def test_an_eigenvalue_that_has_not_converged_gets_a_warning():
    with pytest.warns(hpccat.AccuracyWarning, match="uncertain"):
        hpccat.Response(hpccat.Plummer(-64), 0, resolution=0.5).eigenvalues(1.4)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: hpccat.Response(hpccat.Hernquist()), "cusp"),
        (lambda: hpccat.Response(hpccat.Rotating(hpccat.Plummer(), 0.5)), "at rest"),
        (lambda: hpccat.Response("plummer"), "must be a model"),
        (lambda: hpccat.Response(hpccat.Plummer(), l=-1), "l must"),
        (lambda: response(0, 1).eigenvalues(1 - 0.1j), "damped modes"),
        (lambda: response(0, 1).eigenvalues(np.nan), "omega must"),
        (lambda: response(0, 1).eigenvalues("fast"), "omega must"),
        (lambda: response(0, 1).modes(0), "min_growth"),
        (lambda: response(0, 1).shape(hpccat.Mode(2, 1j, 0), 1.0), "of l = 1"),
    ],
)
def test_what_cannot_be_computed_is_refused(call, words):
    with pytest.raises(hpccat.InputError, match=words):
        call()


GROWTHS = st.floats(-2.7, 0).map(lambda power: 10**power)
ZEROS = st.builds(complex, st.just(0) | st.floats(0.05, 3), GROWTHS)


@given(st.lists(ZEROS, max_size=4))
def test_the_search_finds_all_the_zeros_of_a_rational_function(zeros):
    assume(all(abs(a - b) > 0.02 for index, a in enumerate(zeros) for b in zeros[:index]))
    both = np.array(zeros + [-zero.conjugate() for zero in zeros if zero.real], complex)

    def dispersion(omega):
        return np.prod((omega[:, None] - both) / (omega[:, None] - both.real + 0.3j), axis=1)

    contour = nyquist.trace_contour(dispersion, np.r_[0, np.geomspace(1e-3, 1e3, 900)], 1e-3)
    found = nyquist.find_zeros(dispersion, contour)
    assert len(found) == len(zeros)
    assert all(np.abs(np.subtract(found, zero)).min() < 1e-7 for zero in zeros)
