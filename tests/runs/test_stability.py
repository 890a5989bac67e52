"""The command `stability`: its file, its pictures, its ranks and its sweeps."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from support import MPIEXEC, ROOT, contents, finish, start

import hpccat

ROUGH = ("--resolution", 0.5)
MODEL = ("--model", "michie-king", "--W0", 1, "--anisotropy-radius", 0.26)


def test_a_search_is_stored_summarised_and_drawn(cli):
    out = cli("stability", *MODEL, *ROUGH, "--l-max", 2).out
    assert "no other mode of l = 0 to 2 grows faster than 0.001" in out
    (found,) = json.loads(cli("info", "stability.h5", "--json").out)["modes"]
    result = hpccat.load("stability.h5")
    response = hpccat.Response(result.model(), 2, resolution=0.5)
    (mode,) = response.modes()
    assert found == {"l": 2, "frequency": 0, "growth_rate": mode.omega.imag, "error": mode.error}
    np.testing.assert_allclose(result.density[0], response.shape(mode, result.r).density)
    assert [contour.zeros for contour in result.contours.values()] == [0, 0, 1]
    for quantity in ("all", "nyquist", "modes"):
        assert Path(cli("plot", "stability.h5", "--quantity", quantity).out.strip()).exists()

    written = Path("stability.h5").stat().st_mtime_ns
    Path("again.toml").write_text(cli("info", "stability.h5", "--job").out)
    cli("stability", "again.toml")
    assert Path("stability.h5").stat().st_mtime_ns == written
    assert cli("stability", "again.toml", "--harmonic", 1, ok=False).refused("another job")


def test_without_a_mode_it_says_what_was_searched_and_never_stable(cli):
    """The job file is a map's, so it gives only its cluster."""
    out = cli("stability", ROOT / "jobs/q-6.toml", *ROUGH, "--harmonic", 0).out
    assert "no mode of l = 0 grows faster than" in out
    assert not re.search(r"\bstable", out)
    assert hpccat.load("stability.h5").job["q"] == -6
    cli("plot", "stability.h5")
    assert cli("plot", "stability.h5", "--quantity", "modes", ok=False).refused("no growing mode")


def test_in_physical_units_the_rates_are_per_myr(cli):
    sizes = ("--units", "physical", "--mass", 1e5, "--scale", 2)
    assert "1 / Myr" in cli("stability", *MODEL, *ROUGH, *sizes, "--harmonic", 2).out
    expected = 0.035672 * np.sqrt(0.004498 * 1e5 / 2**3)  # tests/data/modes.csv
    assert hpccat.load("stability.h5").modes[0].omega.imag == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--model", "hernquist"), "cusp"),
        (("--rotation", 0.5), "at rest"),
        (("--l-max", 2, "--harmonic", 2), "either"),
        (("--l-max", 99), "l_max"),
        (("--min-growth", 1e-12), "min_growth"),
        (("--q", "[0,1]"), "hpccat sweep"),
    ],
)
def test_bad_input_gets_one_line_and_no_file(cli, flags, words):
    assert cli("stability", *flags, ok=False).refused(words)
    assert not Path("stability.h5").exists()


@pytest.mark.long
@pytest.mark.skipif(not MPIEXEC, reason="no mpiexec")
def test_ranks_do_not_change_a_bit(cli, tmp_path):
    cli("stability", *MODEL, *ROUGH)
    status, _, err = finish(start("stability", *MODEL, *ROUGH, "-o", "3.h5", ranks=3, cwd=tmp_path))
    assert status == 0, err
    assert contents("3.h5") == contents("stability.h5")


def thresholds(cli, *flags):
    out = cli("sweep", ROOT / "jobs/stability.toml", "-o", "swept", *flags).out
    cli("plot", "swept/sweep.h5")
    return json.loads(cli("info", "swept/sweep.h5", "--json").out)["thresholds"], out


@pytest.mark.long
def test_a_sweep_finds_both_thresholds_of_dejonghes_spheres(cli):
    """The separate program of tests/data/modes.csv has q = -7.6 +- 0.2 and 1.929 +- 0.001."""
    (tangential, radial), out = thresholds(cli, "--q", "[-12, -9, -6, 1.9, 2]")
    assert (tangential["unstable"], radial["unstable"]) == ("below", "above")
    for found, value, error in ((tangential, -7.6, 0.2), (radial, 1.929, 0.001)):
        assert abs(found["value"] - value) < error
        assert 0 < found["error"] < 3 * error  # our estimate is twice a change, and so errs high
    assert "l = 2 is unstable above q = 1.92" in out


@pytest.mark.long
def test_a_sweep_says_when_a_slower_mode_goes_on_beyond_its_end(cli):
    (found,), out = thresholds(cli, "--q", "[1.97, 2]", "--min-growth", 0.005, *ROUGH)
    assert found["value"] is None
    assert "no threshold here" in out
