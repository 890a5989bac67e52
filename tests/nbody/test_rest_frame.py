"""The rest frame is that of the cluster's own stars, whatever has escaped."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpccat

CLUSTER = hpccat.King(5).in_physical_units(120, half_mass_radius=1)
STARS = replace(hpccat.sample(CLUSTER, 200), time=50.0)
ALONE = hpccat.Census(STARS, CLUSTER)


def with_escapers(mass, position, velocity, boost=0.0):
    return hpccat.Snapshot(
        time=50.0,
        name=np.arange(200 + len(mass)),
        mass=np.r_[STARS.mass, mass],
        position=np.r_[STARS.position, position],
        velocity=np.r_[STARS.velocity, velocity] + boost,
    )


def test_without_escapers_it_is_the_barycentres():
    assert ALONE.stars.bound.all()
    np.testing.assert_allclose(ALONE.barycentre_velocity, STARS.velocity.mean(axis=0), atol=1e-15)


@pytest.mark.parametrize(
    ("mass", "distance", "speed"),
    [(1.4, 1600, 40), (1.4, 3, 1000), (500, 1e4, 5)],
    ids=["a neutron star", "one that was just kicked", "heavier than the cluster"],
)
def test_one_escaper_changes_nothing(mass, distance, speed):
    census = hpccat.Census(with_escapers([mass], [[distance, 0, 0]], [[speed, 0, 0]]), CLUSTER)
    np.testing.assert_allclose(census.barycentre_velocity, ALONE.barycentre_velocity, atol=1e-15)
    assert np.sum(~census.stars.bound) == 1
    assert census.mean_L == pytest.approx(ALONE.mean_L, rel=1e-3)  # if near, the centre feels it


def test_a_dense_clump_of_escapers_does_not_capture_the_centre():
    clump = np.random.default_rng(0).normal([300, 0, 0], 0.003, (12, 3))
    census = hpccat.Census(with_escapers(np.ones(12), clump, np.ones((12, 3))), CLUSTER)
    assert census.mean_L == pytest.approx(ALONE.mean_L, rel=1e-12)


@given(st.integers(1, 2000), st.floats(-300, 300))
def test_a_one_sided_tail_and_an_orbit_in_a_galaxy_change_nothing(count, boost):
    rng = np.random.default_rng(count)
    position = rng.normal([600, 0, 0], [150, 20, 20], (count, 3))
    velocity = rng.normal([3, 0, 0], 0.3, (count, 3))
    census = hpccat.Census(with_escapers(np.full(count, 0.6), position, velocity, boost), CLUSTER)
    np.testing.assert_allclose(
        census.barycentre_velocity - boost, ALONE.barycentre_velocity, atol=1e-10
    )
    assert census.mean_L == pytest.approx(ALONE.mean_L, rel=1e-9)
