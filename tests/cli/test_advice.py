"""Settings that cannot be meant give a warning, and the advice of a message works."""

import re
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

import hpccat
from hpccat import InputError, InputWarning, limits, registry
from hpccat.cli.parser import parse
from hpccat.files import ecsv

STRICT = pytest.mark.filterwarnings("error::hpccat.errors.InputWarning")
PLEIADES = hpccat.King(5).in_physical_units(500, half_mass_radius=3)
USES = [
    hpccat.Relaxation,
    hpccat.Projection,
    lambda cluster, **given: hpccat.Evolution(cluster, theory="isotropic", **given),
    hpccat.Model.relaxation_time,
]


@STRICT
@pytest.mark.parametrize("use", USES)
def test_a_mean_mass_that_no_stars_have_gives_a_warning_whose_advice_works(use):
    with pytest.warns(InputWarning, match=r"0\.005 Msun.*set n_stars, such as 853"):
        use(PLEIADES)
    use(PLEIADES, n_stars=853)


@STRICT
def test_heavy_stars_are_believed_only_if_their_number_is_given():
    heavy = PLEIADES.rescaled(mass=3e6)
    with pytest.warns(InputWarning, match="the default n_stars .* 30 Msun"):
        hpccat.Relaxation(heavy)
    hpccat.Relaxation(heavy, n_stars=1e5)
    hpccat.Relaxation(hpccat.King(5, mass=500))
    with pytest.warns(InputWarning, match="3e\\+03 Msun"):
        hpccat.Relaxation(heavy, n_stars=1e3)


def test_observe_prints_the_mean_mass(cli):
    outcome = cli("observe", "--units", "physical", "--mass", 500, "--scale", 3)
    assert "mean mass 0.005 Msun" in outcome.out and "set n_stars" in outcome.err


@given(st.floats(-500, 0))
def test_the_advice_for_any_iron_abundance_is_accepted(iron):
    with pytest.raises(InputError, match="feh takes \\[Fe/H\\]") as refusal:
        limits.metallicity(iron)
    advised = limits.metallicity(float(re.search(r"give (\S+)$", str(refusal.value))[1]))
    assert advised == pytest.approx(max(0.02 * 10**iron, 1e-4), rel=0.05)  # it has two digits


@pytest.mark.parametrize("unit", [u.dex, u.Unit("[-]", format="cds")])
@pytest.mark.parametrize(("iron", "advice"), [(-1.6, "0.0005"), (0.1, "0.025"), (0.5, "0.03")])
def test_an_iron_abundance_with_a_logarithmic_unit_is_not_taken_for_z(unit, iron, advice):
    with pytest.raises(InputError, match=f"feh takes \\[Fe/H\\].*give {advice}$"):
        hpccat.Evolution(PLEIADES, theory="isotropic", imf="kroupa", metallicity=iron * unit)
    with pytest.raises(InputError, match="logarithm"):
        hpccat.King(W0=iron * unit)


@pytest.mark.parametrize("text", ["", "# q = -6\n"])
def test_an_empty_job_file_gives_a_warning(cli, text):
    Path("job.toml").write_text(text)
    assert "job.toml has no settings" in cli("run", "job.toml", "--grid", "2x2").err
    with pytest.warns(InputWarning, match="no settings"):
        hpccat.load_model("job.toml")


@STRICT
@pytest.mark.parametrize("imf", ["kroupa", "salpeter"])
@pytest.mark.parametrize("count", [1, 30, 1024, 2369, 4000])
def test_a_small_cluster_with_any_imf_can_be_sampled(imf, count):
    stars = hpccat.sample(PLEIADES.with_imf(imf), count)
    assert (len(stars), stars.mass.sum()) == (count, pytest.approx(500))


def test_small_samples_have_the_heavy_stars_of_their_imf_on_average():
    imf = hpccat.IMF("kroupa")
    cluster = PLEIADES.with_imf(imf)
    numbers = imf.mass_shares / imf.star_masses
    is_heavy = imf.star_masses > 20
    limit = 20 / imf.star_masses[0]
    masses = (hpccat.sample(cluster, 200, seed).mass for seed in range(100))
    mean = np.mean([np.sum(mass / mass.min() > limit) for mass in masses])
    # Each sample has 0 or 1, so the standard error is at most 0.05.
    assert mean == pytest.approx(200 * numbers[is_heavy].sum() / numbers.sum(), abs=0.15)


def test_numbers_that_are_not_finite_come_back_from_an_ecsv_header(tmp_path):
    meta = {"range": [-np.inf, np.inf], "none": np.nan, "word": "NaN or Infinity"}
    ecsv.write(tmp_path / "t.ecsv", [ecsv.Column("r", [1.0], "pc", "")], meta, overwrite=False)
    np.testing.assert_equal(dict(Table.read(tmp_path / "t.ecsv").meta), meta)


@STRICT
def test_a_limepy_model_with_quantities_as_in_gcfit_is_the_same_cluster(limepy):
    fit = limepy.limepy(6, 1.2, M=2e5, rh=4, ra=30, mj=[0.3, 1], Mj=[9, 3], meanmassdef="central")
    plain = hpccat.from_limepy(fit)
    fit.G = fit.G * u.pc * (u.km / u.s) ** 2 / u.Msun
    for name in ("M", "mj", "Mj"):
        setattr(fit, name, getattr(fit, name) * u.Msun)
    for name in ("r0", "rh", "ra"):
        setattr(fit, name, (getattr(fit, name) * u.pc).to(u.kpc))
    model = hpccat.from_limepy(fit)
    assert (model.units, model.mass) == ("physical", 2e5)
    assert model.beta(10) == pytest.approx(plain.beta(10)) and model.beta(10) > 0


@STRICT
def test_a_galpy_model_with_physical_units_is_converted_or_warned_of():
    from galpy import df, potential

    host = potential.PlummerPotential(amp=1e5 * u.Msun, b=2 * u.pc, ro=8, vo=220)
    stars = df.isotropicPlummerdf(host)
    with pytest.warns(InputWarning, match="physical units"):
        hpccat.from_galpy(stars)
    model = hpccat.from_galpy(stars, units="physical")
    assert (model.mass, model.half_mass_radius) == pytest.approx((1e5, 2 * 1.30477), rel=1e-5)


def test_the_advice_for_a_list_names_a_sweep_only_where_one_works(cli):
    job = 'theory = "isotropic"\nt_end = 1\nq = [0, -1]\n'
    Path("job.toml").write_text(job)
    assert cli("evolve", "job.toml", ok=False).refused('command = "evolve"', "`hpccat sweep`")
    Path("job.toml").write_text(job + 'command = "evolve"')
    assert len(cli("sweep", "job.toml", "--list").out.splitlines()) == 2
    assert cli("sample", "--q", "[0, -1]", ok=False).refused("one value at a time")


@pytest.mark.parametrize("command", registry.COMMANDS)
def test_every_command_has_its_help(command, capsys):
    with pytest.raises(SystemExit):
        parse([command, "--help"])
    assert f"usage: hpccat {command}" in capsys.readouterr().out
