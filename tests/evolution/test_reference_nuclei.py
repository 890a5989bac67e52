"""Cusps and loss cones, against PhaseFlow and a prototype in two dimensions."""

from fractions import Fraction
from itertools import groupby

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from support import one_in_ci, reference

import hpccat
from hpccat.evolution.operators import action_space
from hpccat.models.sphere import Distribution
from hpccat.orbits.finder import circular_of_energy
from hpccat.orbits.orbits import Orbits

ROWS = reference("black_hole")
PHYSICAL_G = 4.4985e-3


def rows_of(case, solver="1d", beta=0):
    """Return the populations' rows at each time."""
    wanted = case, solver, beta
    rows = [row for row in ROWS if (row["case"], row["solver"], row["beta"]) == wanted]
    return [list(own) for _, own in groupby(rows, lambda row: row["t"])]


def stars_of(row):
    if row["model"] == "plummer":
        return hpccat.Plummer()
    G = 1 if row["a"] == 1 else PHYSICAL_G
    return hpccat.Dehnen(row["gamma"], row["mass"], row["a"], G, beta=row["beta"])


def evolution_of(populations, **options):
    first = populations[0]
    model = stars_of(first)
    if len(populations) > 1:
        model = hpccat.MultiMass([(stars_of(row), row["star_mass"]) for row in populations])
    start = "adiabatic" if first["start"] == "adia" else "inversion"
    if first["r_capture"]:
        options["capture_radius"] = [row["r_capture"] for row in populations]
        options["capture_exponent"] = [float(Fraction(row["exponent"])) for row in populations]
        options["accreted_share"] = [row["share"] for row in populations]
    return hpccat.Evolution(
        model.with_central_mass(first["hole_0"], start),
        n_stars=sum(row["mass"] / row["star_mass"] for row in populations),
        theory="isotropic" if first["solver"].startswith("1d") else "full-tensor",
        coulomb_log=first["coulomb_log"],
        potential="fixed" if first["solver"].endswith("fixed") else "live",
        **options,
    )


def log_density(evolution, index=0):
    """Return ln(rho) of a population, as a function of ln(r)."""
    density = evolution.snapshots["component_density"][-1, index]
    return CubicSpline(np.log(evolution.axes["r"]), np.log(np.maximum(density, 1e-300)))


def measured(evolution, index, a):
    """Return a population's present values, by the names of the table's columns."""
    profile = log_density(evolution, index)
    found = {f"rho_{x}": np.exp(profile(np.log(x * a))) for x in (0.001, 0.01, 0.1)}
    shells = CubicSpline(profile.x, 4 * np.pi * np.exp(3 * profile.x + profile(profile.x)))
    found["mass_in_a"] = shells.integrate(profile.x[0], np.log(a))
    history = evolution.history
    if "central_mass" in history:
        found["hole"] = history["central_mass"][-1]
        found["rate"] = history["component_capture_rate"][-1, index]
        found["captured"] = history["component_captured_mass"][-1, index]
    return found


def assert_follows(times, tolerance):
    """Return the evolution, at the last of these times."""
    evolution = evolution_of(times[0])
    for populations in times:
        time = populations[0]["t"]
        if time:
            evolution.advance(time)
        for index, row in enumerate(populations):
            found = measured(evolution, index, row["a"])
            expected = {name: row[name] for name in found if row[name] != ""}
            found = {name: float(found[name]) for name in expected}
            assert found == pytest.approx(expected, rel=tolerance if time else 0.005, abs=0), row
    assert np.abs(evolution.history["mass_error"]).max() < 1e-8
    assert np.abs(evolution.history["energy_error"]).max() < 1e-3
    return evolution


@pytest.mark.long
@pytest.mark.parametrize("case", ["full", "empty", "strong", "milky_way"])
def test_one_dimension_follows_phaseflow(case):
    assert_follows(rows_of(case), 0.01)


def test_it_does_so_in_a_fixed_potential():
    assert_follows(rows_of("fixed", "1d-fixed"), 0.01)


def test_the_first_rates_are_phaseflows():
    (rows,) = rows_of("first_rate")
    for row in rows:
        assert_follows([[row]], 0.01)


def test_without_a_loss_cone_the_cusp_is_bahcall_and_wolfs():
    evolution = assert_follows(rows_of("wolf"), 0.01)
    assert -log_density(evolution)(np.log(1e-4), 1) == pytest.approx(7 / 4, abs=0.005)


def test_without_a_hole_a_cusp_expands_and_then_collapses():
    *times, (collapse,) = rows_of("no_hole")
    evolution = assert_follows(times, 0.01).advance()
    assert evolution.collapse_time == pytest.approx(collapse["t"], rel=0.005)


@pytest.mark.parametrize(
    ("beta", "tolerance"), one_in_ci([(0, 0.03), (-0.5, 0.15), (0.3, 0.15)], quick=(0, 0.03))
)
def test_two_dimensions_follow_the_prototype(beta, tolerance):
    assert_follows(rows_of("fixed", "2d-fixed", beta), tolerance)


class MeanOverL(Distribution):
    """The mean of an f over the orbits of each energy."""

    isotropic = True

    def __init__(self, df, potential):
        self.influence = df.influence
        self.cusped = df.cusped
        depth = np.geomspace(1e-4, 1e4, 300)
        height = -depth - potential.centre
        x, weights = np.polynomial.legendre.leggauss(32)
        x = (x[:, None] + 1) / 2
        L = x**2 * circular_of_energy(potential, -depth, height, 96)
        orbits = Orbits.from_energies(potential, np.tile(-depth, len(x)), L.ravel())
        volumes = weights[:, None] * x**3 * orbits.Jr_E.reshape(L.shape)
        mean = np.average(df(depth, height, L * L), axis=0, weights=volumes)
        self._mean = CubicSpline(np.log(depth), mean)

    def __call__(self, depth, height, L2):
        return self._mean(np.log(np.clip(depth + 0 * L2, 1e-4, 1e4)))

    def derivatives(self, depth, height, L2):
        raise AssertionError("scattering needs no derivatives of f")


@pytest.mark.parametrize("beta", one_in_ci([0, -0.5, 0.3], quick=-0.5))
def test_with_the_prototypes_field_stars_the_rates_are_its_own(beta, monkeypatch):
    """So the gaps of the last test are the effect of the field's anisotropy."""
    exact_field = action_space.MultipoleField

    def mean_field(sphere, form):
        (stars,) = sphere.populations
        mean = stars._replace(df=MeanOverL(stars.df, sphere.potential))
        return exact_field(sphere.with_populations((mean,)), form)

    monkeypatch.setattr(action_space, "MultipoleField", mean_field)
    assert_follows(rows_of("fixed", "2d-fixed", beta), 0.01)


@pytest.mark.parametrize(
    ("solver", "time"), [("1d-fixed", 1e4), pytest.param("2d-fixed", 1e3, marks=pytest.mark.long)]
)
def test_twice_the_resolution_gives_the_same_rate(solver, time):
    start = rows_of("fixed", solver)[0]
    rates = [
        evolution_of(start, resolution=resolution).advance(time).history["capture_rate"][-1]
        for resolution in (1, 2)
    ]
    assert rates[0] == pytest.approx(rates[1], rel=1e-3)
