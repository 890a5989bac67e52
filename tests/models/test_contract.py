"""What every model must satisfy, in awkward units."""

from functools import cache

import numpy as np
import pytest

import hpccat as h
from hpccat.models import units

SIZES = {"mass": 2.3, "scale": 1.3, "G": 0.7}
RADII = np.geomspace(1e-3, 1e3, 200)
PYTHON_MODEL = """
import numpy as np, hpccat
given = hpccat.CustomModel(hpccat.Plummer(-2).df, lambda r: -1 / np.hypot(1, r))
def solved():
    return hpccat.CustomModel(lambda E, L: np.expm1(-E) * np.exp(-L * L / 2), central_potential=-4)
def galpy():
    from galpy import df, potential
    stars = df.isotropicHernquistdf(pot=potential.HernquistPotential(amp=2.0, a=1.3))
    return hpccat.from_galpy(stars)
"""
BUILDERS = {
    "plummer": lambda: h.Plummer(0, **SIZES),
    "plummer-radial": lambda: h.Plummer(0.6, **SIZES),
    "plummer-tangential": lambda: h.Plummer(-11.3, **SIZES),
    "isochrone": lambda: h.Isochrone(**SIZES),
    "isochrone-beta": lambda: h.Isochrone(beta=-0.7, **SIZES),
    "isochrone-om": lambda: h.Isochrone(anisotropy_radius=2.5, **SIZES),
    "hernquist": lambda: h.Hernquist(**SIZES),
    "hernquist-beta": lambda: h.Hernquist(beta=0.25, **SIZES),
    "hernquist-om": lambda: h.Hernquist(anisotropy_radius=2, **SIZES),
    "dehnen-0": lambda: h.Dehnen(0, **SIZES),
    "dehnen-1.5": lambda: h.Dehnen(1.5, **SIZES),
    "king": lambda: h.King(6, **SIZES),
    "michie-king": lambda: h.MichieKing(6, 8, **SIZES),
    "wilson": lambda: h.LoweredIsothermal(4, 2, **SIZES),
    "table-density": lambda: h.TableModel(RADII, h.Hernquist(**SIZES).density(RADII), G=0.7),
    "table-mass": lambda: h.TableModel(
        RADII, enclosed_mass=h.Plummer(**SIZES).enclosed_mass(RADII), G=0.7
    ),
    "two-anisotropies": lambda: h.MultiMass(
        [(h.Plummer(-2, **SIZES), 1), (h.Plummer(-6, **SIZES | {"mass": 0.4}), 4)]
    ),
    "two-profiles": lambda: h.MultiMass(
        [(h.Plummer(**SIZES), 1), (h.Plummer(0, 0.4, 0.9, 0.7), 4)]
    ),
    "python:given": None,
    "python:solved": None,
    "python:galpy": None,
}


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in BUILDERS],
)
def model(request, tmp_path_factory):
    if BUILDERS[request.param]:
        return BUILDERS[request.param]()
    (source := tmp_path_factory.mktemp("model") / "mine.py").write_text(PYTHON_MODEL)
    return h.load_model(f"{source}:{request.param.split(':')[1]}").rescaled(**SIZES)


@cache
def relaxation(model):
    return h.Relaxation(model, theory="full-tensor", tolerance=1e-4)


def radii(model):
    return model.half_mass_radius * np.array([0.05, 0.4, 1, 2])


def test_poissons_equation_holds(model):
    r = radii(model)[:, None]
    step = 0.02
    phi = model.potential(r * np.exp(step * np.arange(-2, 3)))
    laplacian = (phi @ [-1, 16, -30, 16, -1] / step + phi @ [1, -8, 0, 8, -1]) / (
        12 * step * r[:, 0] ** 2
    )
    # The limit is the truncation of this stencil.
    np.testing.assert_allclose(laplacian, 4 * np.pi * model.G * model.density(r[:, 0]), rtol=2e-5)
    assert model.enclosed_mass(model.half_mass_radius) == pytest.approx(model.mass / 2, rel=1e-10)
    assert model.potential(1e9) == pytest.approx(-model.G * model.mass / 1e9, rel=1e-6)


def test_the_distribution_function_gives_back_density_and_beta(model):
    edge = model.potential(model.tidal_radius)
    x, w = np.polynomial.legendre.leggauss(150)
    angle = np.pi / 4 * (x + 1)
    step = np.pi / 4 * w
    for r in radii(model):
        escape = np.sqrt(2 * (edge - model.potential(r)))
        # Osipkov-Merritt's f ends on an ellipse, which the nodes are squeezed to follow.
        squeeze = np.hypot(1, r / model.scale / getattr(model.sphere.beta, "radius", np.inf))
        v = escape * np.sin(angle[:, None]) ** 2
        dv = escape * (np.sin(2 * angle) * step)[:, None]
        vr = v * np.cos(angle)
        vt = v * np.sin(angle) / squeeze
        f = model.df(model.potential(r) + (vr**2 + vt**2) / 2, r * vt)
        mass = 4 * np.pi * f * v * vt * dv * step / squeeze
        assert mass.sum() == pytest.approx(model.density(r), rel=1e-5)
        assert 1 - np.sum(mass * vt**2) / (2 * np.sum(mass * vr**2)) == pytest.approx(
            model.beta(r), abs=1e-5
        )


def test_actions_make_the_round_trip(model):
    Jr, L = np.meshgrid([0, 1e-16, 1e-10, 1e-3, 0.3, 20], [0, 1e-8, 0.01, 0.7, 9])
    # Absolute: the rounding of E times the period. A table's potential is smooth to about 1e-9 of
    # itself.
    np.testing.assert_allclose(
        model.radial_action(model.energy(Jr, L), L), Jr, rtol=1e-8, atol=1e-12
    )


def test_multipole_matches_direct(model):
    r = radii(model)[1:3]
    point = r, 0.45 * np.sqrt(-model.potential(r)), 0.3 * np.sqrt(-model.potential(r))
    coarse, fine = (
        np.array(
            h.Relaxation(model, theory="full-tensor", method="direct", n_k=n).velocity_tensor(
                *point
            )
        )
        for n in (48, 96)
    )
    extrapolated = (4 * fine - coarse) / 3
    found = np.array(relaxation(model).velocity_tensor(*point))
    size = np.repeat([np.abs(found[:2]).max(axis=0), found[2:].max(axis=0)], [2, 4], axis=0)
    # Where f is singular the midpoint rule is not of second order, and its own change is the
    # measure of its error.
    assert np.all(
        np.abs(found - extrapolated)
        < 1e-4 * size + np.abs(fine - coarse).max(axis=0) / 4 * (size / size.max(axis=0)) * 2
    )


def test_mass_and_energy_are_conserved(model):
    rates = relaxation(model).integrated_rates()
    time = model.relaxation_time()
    assert rates.mass == pytest.approx(model.mass, rel=1e-4)
    if model.sphere.potential.inner_slope > 1.05:
        assert np.isnan(rates.dE_dt)  # the flow of heat into so steep a cusp is infinite
    else:
        assert abs(rates.dE_dt) * time < 1e-4 * model.mass * model.unit(units.ENERGY)
    if (
        not model.sphere.cusped
        and model.tidal_radius == np.inf
        and not np.isfinite(getattr(model.sphere.beta, "radius", np.inf))
    ):
        # Otherwise stars cross the edge of f, or a cusp's centre.
        assert abs(rates.dM_dt) * time < 1e-4 * model.mass


def test_edges_of_action_space_are_finite(model):
    Jr, L = np.meshgrid(np.array([0, 1e-16, 1e-10, 0.1]), np.array([1e-8, 0.3]))
    assert np.isfinite(
        [*relaxation(model).action_coefficients(Jr, L), relaxation(model).rate(Jr, L)]
    ).all()


def test_sampled_stars_follow_the_model(model):
    stars = h.sample(model, 40000, seed=1)
    r = np.linalg.norm(stars.position, axis=1)
    for radius in radii(model):
        assert stars.mass[r < radius].sum() == pytest.approx(
            model.enclosed_mass(radius), abs=0.012 * model.mass
        )
    kinetic = stars.mass @ np.sum(stars.velocity**2, axis=1) / 2
    # 4 sigma.
    assert kinetic == pytest.approx(model.G * model.mass**2 / (4 * model.virial_radius), rel=0.025)


def test_it_is_saved_and_loaded(model, tmp_path):
    model.save(tmp_path / "model.toml")
    again = h.load_model(tmp_path / "model.toml")
    r = radii(model)
    assert again.parameters == model.parameters
    np.testing.assert_allclose(
        again.df(0.8 * model.potential(r), 0.01),
        model.df(0.8 * model.potential(r), 0.01),
        rtol=1e-12,
    )
    with pytest.raises(h.InputError, match="exists"):
        model.save(tmp_path / "model.toml")
