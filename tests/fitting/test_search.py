"""The search and its errors, with a formula in place of the evolutions.

The formula scales Plummer's sphere. Its radius grows with the retention as well as with the radius
at birth, so those two are degenerate. In "two dimensions" it is a tenth lighter.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import hpccat
from hpccat.fitting import fit_warnings
from hpccat.fitting.data import DataSet
from hpccat.fitting.likelihood import Distance, Floors, Likelihood
from hpccat.fitting.parameters import FreeParameters, parameter
from hpccat.fitting.prediction import log_prediction
from hpccat.fitting.problem import FitProblem
from hpccat.fitting.search import Search, fewest_evolutions
from hpccat.fitting.solution import solution_of
from hpccat.fitting.trial import HISTORY, HISTORY_ROWS, FitTrial

TRUTH = {"mass": 4e5, "virial_radius": 1.7, "imf_slope_1": 0.9}
KPC = 5.0
R = np.geomspace(10, 600, 14)
TIDAL_LOSS = 8e4


def imf_of(values):
    return hpccat.IMF("power-law", 0.1, 0.8, 4, slopes=[values.get("imf_slope_1", 0.9)])


@cache
def unit_sphere():
    model = hpccat.Plummer().in_physical_units(1e5, 1).with_imf(imf_of({}))
    return hpccat.Projection(model, stars="luminous", weight="number").profiles_by_mass()


def evolved(values, retention, is_isotropic=False):
    values = TRUTH | values
    mass = (0.5 if is_isotropic else 0.45) * values["mass"] - TIDAL_LOSS
    history = np.zeros((len(HISTORY), HISTORY_ROWS))
    if mass <= 0:
        return FitTrial(1 + mass / TIDAL_LOSS, None, np.zeros(5), history, np.inf, ["it dissolved"])
    radius = 2 * values["virial_radius"] * (1 + retention)
    tilt = (0.9 - values["imf_slope_1"]) * np.log(unit_sphere().counted_masses / 0.4)
    profiles = unit_sphere().rescaled(mass / 1e5, radius, tilt)
    return FitTrial(1.0, profiles, np.array([mass, radius, 0, radius, 50]), history, np.inf, [])


def observed(seed, kinds=("density", "line-of-sight", "counts"), noise=1):
    random = np.random.default_rng(seed)
    masses = np.resize([0.2, 0.4, 0.7], len(R))
    place = {"R_near": R, "R_far": R, "area": 100, "mass_low": masses, "mass_high": masses + 0.05}
    sets = []
    for kind in kinds:
        data = DataSet.of(kind, kind, "test", R=R, value=R, **(place if kind == "counts" else {}))
        logs = log_prediction(evolved({}, 0.1).profiles, data, KPC)
        value = np.exp(
            logs + noise * np.hypot(0.05, Floors().of(data)) * random.normal(size=len(R))
        )
        sets.append(replace(data, value=value, error_down=0.05 * value, error_up=0.05 * value))
    return Likelihood(sets, Distance(random.normal(KPC, 0.1), 0.1), Floors())


def problem_of(likelihood, bounds=None, **changes):
    free = FreeParameters([parameter(name, (bounds or {}).get(name)) for name in TRUTH])
    guess = free.inside({"mass": 7e5, "virial_radius": 1.2, "imf_slope_1": 1.3})
    problem = FitProblem(likelihood, free, guess, False, [0.1], [None], imf_of, False, 120)
    return replace(problem, **changes)


def solved(problem, choose=list, trials=None, evolve=evolved):
    """Run the evolutions that the search asks for; each time those that `choose` picks."""
    trials = {} if trials is None else trials
    search = Search(problem, trials)
    while keys := search.missing():
        for key in choose(keys):
            values = dict(zip(problem.free.names, key.values, strict=True))
            retention = problem.retentions[key.variant.retention]
            trials[key] = evolve(values, retention, key.is_isotropic)
    solution = solution_of(search, trials)
    assert solution["evolutions"] == len(trials) <= problem.max_evolutions
    return solution


def warns(solution, words):
    return any(words in warning for warning in solution["warnings"])


@pytest.mark.long
def test_the_truth_lies_within_the_errors_as_often_as_it_should():
    """The scatter of these 150 differences, of which about 100 are independent, is 1 +- 0.07."""
    truth = TRUTH | {"distance_kpc": KPC, "bound_mass": 0.45 * TRUTH["mass"] - TIDAL_LOSS}
    pulls = []
    for seed in range(30):
        fit = solved(problem_of(observed(seed)))
        best = fit["best"] | fit["today"]
        errors = fit["errors"] | fit["today_errors"]
        pulls += [(best[name] - value) / errors[name] for name, value in truth.items()]
    assert np.std(pulls) == pytest.approx(1, abs=0.2)
    assert abs(np.mean(pulls)) < 0.3


def test_the_errors_include_the_spread_over_retentions():
    fit = solved(problem_of(observed(1), retentions=[0.01, 0.1, 0.6]))
    radii = np.array([own["best"]["virial_radius"] for own in fit["variants"]])
    assert radii * [1.01, 1.1, 1.6] == pytest.approx(3 * [1.1 * radii[1]], rel=0.02)
    assert fit["errors"]["virial_radius"] >= np.std(radii)
    assert fit["errors"]["virial_radius"] > 2 * fit["variants"][1]["errors"]["virial_radius"]
    assert not fit["warnings"]
    assert warns(solved(problem_of(observed(1))), "only one retention")


def test_the_answer_does_not_depend_on_the_order_of_the_evolutions_or_on_a_restart():
    settings = {"retentions": [0.01, 0.1, 0.6], "concentrations": [5, 7]}
    problem = problem_of(observed(2), **settings)
    trials = {}
    expected = solved(problem, trials=trials)
    assert len(expected["variants"]) == 4
    assert solved(problem, lambda keys: keys[-1:]) == expected
    assert solved(problem, lambda keys: keys[:2], dict(list(trials.items())[:20])) == expected


def test_the_least_budget_is_enough_and_is_kept():
    problem = problem_of(observed(3), retentions=[0.05, 0.2], scans_radius=True)
    fit = solved(replace(problem, max_evolutions=fewest_evolutions(problem)))
    assert fit["today"]["half_mass_radius"] == pytest.approx(2 * 1.7 * 1.1, rel=0.15)


def test_a_guess_that_dissolves_is_made_heavier():
    problem = problem_of(observed(4))
    fit = solved(replace(problem, first_guess=problem.first_guess | {"mass": 3e4}))
    assert fit["best"]["mass"] == pytest.approx(TRUTH["mass"], rel=0.05)
    with pytest.raises(hpccat.InputError, match="no cluster was found that lives to this age"):
        solved(problem_of(observed(4), {"mass": [1e4, 1e5]}))


def test_a_cluster_that_lives_only_in_two_dimensions_keeps_its_earlier_derivatives():
    def evolve(values, retention, is_isotropic):
        """In one dimension it is twice as wide, and dissolves if born with over 1.2 pc."""
        if is_isotropic:
            radius = values["virial_radius"]
            values = values | ({"virial_radius": 2 * radius} if radius < 1.2 else {"mass": 1e4})
        return evolved(values, retention, is_isotropic)

    problem = problem_of(observed(4))
    problem = replace(problem, first_guess=problem.first_guess | {"virial_radius": 0.8})
    expected = solved(problem)
    fit = solved(problem, evolve=evolve)
    assert not fit["limits"]
    assert fit["best"] == pytest.approx(expected["best"], rel=0.02)
    assert fit["errors"] == pytest.approx(expected["errors"], rel=0.2)


def test_a_fit_without_any_derivatives_names_the_cause():
    problem = problem_of(observed(4), {"virial_radius": [1.69, 1.71]})

    def evolve(values, retention, is_isotropic):
        lives = values["virial_radius"] == problem.first_guess["virial_radius"]
        return evolved(values if lives else {"mass": 1e4}, retention, is_isotropic)

    with pytest.raises(hpccat.InputError, match=r"no derivatives at mass = .* it dissolved"):
        solved(problem, evolve=evolve)


def test_a_parameter_on_its_bound_is_only_a_limit():
    fit = solved(problem_of(observed(5), {"virial_radius": [0.5, 1.5]}))
    assert warns(fit, "virial_radius has ended on its bound of 1.5")
    assert 1 < fit["limits"]["virial_radius"]["above"] < 1.5
    far_off = solved(problem_of(observed(5), {"mass": [8e5, 1.2e6]}))
    assert warns(far_off, "mass has ended on its bound") and "below" in far_off["limits"]["mass"]


def test_a_density_alone_says_nothing_of_the_mass_or_the_slope():
    fit = solved(problem_of(observed(6, ["density"])))
    assert fit["limits"] == {"mass": {}, "imf_slope_1": {}}
    assert warns(fit, "hardly constrain mass")
    assert fit["best"]["virial_radius"] == pytest.approx(
        1.7, abs=3 * fit["errors"]["virial_radius"]
    )


def test_a_poor_fit_warns_and_has_wider_errors():
    good, poor = (solved(problem_of(observed(7, noise=noise))) for noise in (1, 4))
    assert warns(poor, "the model does not fit") and not warns(good, "the model does not fit")
    assert poor["errors"]["imf_slope_1"] > 2 * good["errors"]["imf_slope_1"]


def test_a_few_black_holes_are_no_measurement():
    counts = [len(list(fit_warnings.of_the_black_holes(mass))) for mass in (0, 150, 1000)]
    assert counts == [0, 1, 0]


def test_a_fit_that_needs_its_lowest_retention_says_so():
    radius_is_fixed = {"virial_radius": [1.69, 1.71]}
    fit = solved(problem_of(observed(9), radius_is_fixed, retentions=[0.1, 1.0]))
    assert warns(fit, "only the lowest retention of black holes, 0.1, fits well")


def test_a_wrong_distance_warns():
    likelihood = observed(8)
    wrong = Likelihood(likelihood.sets, Distance(8, 0.3), Floors())
    assert warns(solved(problem_of(wrong)), "the distance has moved from 8")
