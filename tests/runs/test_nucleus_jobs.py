"""Nuclei on the command line: files, resumption, pictures, and sweeps over a table of galaxies."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

import hpccat
from hpccat.config.member_table import read_members

NUCLEUS = "--model", "hernquist", "--central-mass", 0.01, "--capture-radius", 1e-5
GALAXIES = """
command = "evolve"
members = "galaxies.csv"
model = "sersic"
theory = "isotropic"
radius_arcsec = 5
surface_brightness = 18
distance_mpc = 10
mass_to_light = 2
t_end = 1
"""


def galaxies(*lines):
    Path("galaxies.toml").write_text(GALAXIES)
    Path("galaxies.csv").write_text("\n".join(lines))
    return "sweep", "galaxies.toml", "-o", "rates"


@pytest.mark.parametrize(
    "theory", ["isotropic", pytest.param("full-tensor", marks=pytest.mark.long)]
)
def test_a_run_that_is_extended_ends_like_one_that_never_stopped(cli, theory):
    job = "evolve", *NUCLEUS, "--theory", theory, "--n-stars", 1e6
    cli(*job, "--t-end", 1000, "-o", "whole.h5")
    cli(*job, "--t-end", 300, "-o", "parts.h5")
    assert "resuming" in cli(*job, "--t-end", 1000, "-o", "parts.h5").err
    whole, parts = (hpccat.load(name).history for name in ("whole.h5", "parts.h5"))
    for column in ("central_mass", "capture_rate", "captured_mass", "captured_energy"):
        assert parts[column][-1] == pytest.approx(whole[column][-1], rel=1e-4)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:the cluster has .* stars")
def test_the_milky_way_is_run_summarised_drawn_and_sampled(cli):
    cli("evolve", ROOT / "jobs/milky-way.toml", "--theory", "isotropic", "-o", "nucleus.h5")
    result = hpccat.load("nucleus.h5")
    # PhaseFlow has 1.17e-4, for a tidal radius that is 0.6 % larger.
    assert result.numbers()["initial_disruptions_per_year"] == pytest.approx(1.17e-4, rel=0.01)
    assert "disruptions" in cli("info", "nucleus.h5").out
    for quantity in ((), ("--quantity", "life"), ("--quantity", "profiles")):
        cli("plot", "nucleus.h5", *quantity, "--force", "-o", "picture.png")
        assert Path("picture.png").stat().st_size > 10_000

    assert len(result.snapshots["t"]) > 3  # although the run is far shorter than t_rh
    today = result.model()
    assert today.central_mass == pytest.approx(result.history["central_mass"][-1])
    stars = hpccat.sample(today, 20_000)
    inside = np.linalg.norm(stars.position, axis=1) < today.half_mass_radius
    assert np.average(inside, weights=stars.mass) == pytest.approx(0.5, abs=0.02)


def test_a_table_of_galaxies_gives_a_table_of_rates(cli):
    cli(*galaxies("name, central_mass, sersic_index", "NGC 1, 1e6, 3", "../$(b), 1e7,"))
    table = hpccat.load("rates/sweep.h5").table
    assert list(table["name"]) == ["NGC 1", "../$(b)"]
    assert len(list(Path("rates").glob("*.h5"))) == 3
    for rate, hole, n in zip(table["disruptions_per_year"], (1e6, 1e7), (3, 4), strict=True):
        galaxy = hpccat.Sersic(n).as_observed(5, 18, 10, 2).with_central_mass(hole)
        history = hpccat.Evolution(galaxy, theory="isotropic").advance(1).history
        assert rate == pytest.approx(history["disruption_rate"][-1] / 1e6, rel=1e-6)
    cli("plot", "rates/sweep.h5", "-o", "rates.png")
    assert Path("rates.png").exists()


def test_a_snapshot_says_that_it_does_not_inherit_its_loss_cone(cli):
    short = "--theory", "isotropic", "--t-end", 1
    cli("evolve", *NUCLEUS, *short, "-o", "first.h5")
    again = "evolve", "--snapshot", "first.h5", *short, "--force"
    assert "not inherited" in cli(*again).err
    assert "not inherited" not in cli(*again, "--capture-radius", 1e-5).err


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["central_mass", "1e6"], ['"name"']),
        (["name, central_mass"], ["a row for each"]),
        (["name, central_mass", "a, 1e6", "A, 1e7"], ["line 3", "of its own"]),
        (["name, central_mass", "a, 1e6, 2"], ["line 2", "3 columns"]),
        (["name, centre_mass", "a, 1e6"], ["centre_mass", "central_mass"]),
        (["name, central_mass", "a, heavy"], ["line 2", "heavy"]),
    ],
)
def test_a_faulty_table_of_members_is_refused(cli, lines, words):
    assert cli(*galaxies(*lines), ok=False).refused(*words)


@given(
    st.lists(st.text("abcXYZ019-_", min_size=1), min_size=1, unique_by=str.casefold),
    st.sampled_from([",", ", ", ";", "\t", " ", "   "]),
    st.sampled_from(["", "# "]),
    st.sampled_from(["\n", "\r\n", " # a remark\n"]),
)
def test_members_are_read_with_any_delimiter(names, delimiter, before_header, ending):
    rows = [("name", "q"), *((name, str(index)) for index, name in enumerate(names))]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "members.txt"
        header, *body = (delimiter.join(row) for row in rows)
        path.write_text(f"# a comment\n\n{before_header}{header}\n{ending.join(body)}")
        members = read_members(path)
    assert [(member.name, member.settings["q"]) for member in members] == rows[1:]
