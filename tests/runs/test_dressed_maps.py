"""Maps of the Balescu-Lenard theory: their files, their warning, their ranks and their sweeps."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import MPIEXEC, ROOT, contents, finish, start

import hpccat

V3 = ROOT / "tests" / "fixtures" / "v3"
# The job of the fixtures. Its box is small, so that they are.
BOX = ("--Jr-min", 0.1, "--Jr-max", 0.12, "--L-min", 0.5, "--L-max", 0.6, "--grid", "4x3")
SIZES = ("--l-max", 1, "--resolution", 0.5, *BOX)
JOB = ("--q", 2, "--theory", "balescu-lenard", *SIZES)

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore:the cluster is unstable")]


def test_a_map_resumes_warns_and_has_the_numbers_of_python(cli):
    assert cli("run", *JOB, "--max-time", 0, ok=False).status == 75
    outcome = cli("run", *JOB)
    assert "resuming" in outcome.err
    assert outcome.err.count("only formal") == 1
    with pytest.warns(hpccat.InputWarning, match="only formal"):
        result = hpccat.load("map.h5")
    dressed = result.relaxation()
    nodes = result.Jr[:, None], result.L
    np.testing.assert_allclose(result.dFdt, dressed.rate(*nodes), rtol=1e-9)
    np.testing.assert_allclose(result.harmonics, dressed.harmonics(*nodes), rtol=1e-8)
    mode = json.loads(cli("info", "map.h5", "--json").out)["fastest_mode"]
    assert mode["growth_rate"] == pytest.approx(0.005608, rel=0.01)  # tests/data/modes.csv
    for quantity in ("dFdt", "coulomb_log", "harmonics"):
        assert Path(cli("plot", "map.h5", "--quantity", quantity).out.strip()).exists()


def test_the_unfinished_fixture_resumes(cli):
    shutil.copy(V3 / "map-dressed-unfinished.h5", "map.h5")
    assert "resuming" in cli("run", *JOB).err
    finished = hpccat.load(V3 / "map-dressed.h5")
    assert finished.fastest_mode.l == 2
    np.testing.assert_allclose(hpccat.load("map.h5").dFdt, finished.dFdt, rtol=finished.error.dFdt)


@pytest.mark.skipif(not MPIEXEC, reason="no mpiexec")
def test_ranks_do_not_change_a_bit(cli, tmp_path):
    cli("run", *JOB, "--tile-nodes", 3)
    process = start("run", *JOB, "--tile-nodes", 3, "-o", "three.h5", ranks=3, cwd=tmp_path)
    status, _, err = finish(process)
    assert status == 0 and "resonances: 3 ranks" in err
    assert err.count("only formal") == 1
    assert contents("three.h5") == contents("map.h5")


def test_a_sweep_over_both_theories_with_shards_and_two_masses(cli):
    Path("job.toml").write_text(
        'theory = ["resonant", "balescu-lenard"]\ndipole = "bare"\nshards = 2\n'
        'model = "king"\nW0 = 3\nimf = "salpeter"\nimf_bins = 2\n'
    )
    assert "formal" not in cli("sweep", "job.toml", *SIZES).err
    bare = hpccat.load("job/theory=resonant.h5")
    result = hpccat.load("job/theory=balescu-lenard.h5")
    assert result.fastest_mode is None
    assert np.all(result.harmonics.D_LL[1] < 0.8 * bare.harmonics.D_LL[1])  # the cluster recoils
    np.testing.assert_allclose(result.dFdt, sum(own.dFdt for own in result.components), rtol=1e-9)
