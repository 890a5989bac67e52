"""A unit that a table states is used, or its user is told."""

from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable

import hpccat
from hpccat import InputError, InputWarning, TableModel

pytestmark = pytest.mark.filterwarnings("error::hpccat.errors.InputWarning")
CLUSTER = hpccat.Plummer().in_physical_units(120, half_mass_radius=1)
R = np.geomspace(0.01, 100, 80) * u.pc
RHO = CLUSTER.density(R) * u.Msun / u.pc**3
MASS = CLUSTER.enclosed_mass(R) * u.Msun
IN_KPC = R.to(u.kpc), RHO.to(u.Msun / u.kpc**3)


def write(path, header, r, values):
    np.savetxt(path, np.c_[r.value, values.value], header=header)
    return path


def assert_is_the_cluster(model):
    assert model.units == "physical"
    # 80 rows give a profile to about this.
    assert (model.mass, model.half_mass_radius) == pytest.approx((120, 1), rel=1e-4)


@pytest.mark.parametrize("form", ["ecsv", "ipac", "mrt"])
@pytest.mark.parametrize(
    "columns",
    [
        {"r": IN_KPC[0], "rho": IN_KPC[1]},
        {"r": IN_KPC[0], "rho": RHO},
        {"mass": MASS.to(u.kg), "radius": R.to(u.au)},
    ],
)
def test_astropys_tables_are_converted_to_physical_units(tmp_path, form, columns):
    QTable(columns).write(tmp_path / "table", format=f"ascii.{form}")
    assert_is_the_cluster(TableModel.from_file(tmp_path / "table", units="physical"))


@pytest.mark.parametrize(
    "header",
    [
        "r[kpc] rho[M\u2609/kpc^3]",
        "r rho\nkpc Msun/kpc3",
        "kpc Msun kpc-3",
        "radii are in kpc and densities in Msun/kpc^3",
    ],
)
def test_the_units_of_a_text_table_are_used_wherever_it_states_them(tmp_path, header):
    path = write(tmp_path / "table.txt", header, *IN_KPC)
    assert_is_the_cluster(TableModel.from_file(path, units="physical"))
    with pytest.warns(InputWarning, match="is in kpc and .* as they stand"):
        assert TableModel.from_file(path).half_mass_radius == pytest.approx(1e-3, rel=1e-4)
    assert TableModel.from_file(path, units="model").G == 1


def test_a_job_in_physical_units_converts_its_tables_and_records_the_same_model(cli):
    write("table.txt", "r[kpc] rho[Msun/kpc3]", *IN_KPC)
    cli("run", "--table", "table.txt", "--units", "physical", "--n-stars", 200, "--grid", "2x2")
    assert_is_the_cluster(hpccat.load("map.h5").model())
    component = '[[components]]\ntable = "table.txt"\nstar_mass = 1\n'
    Path("two.toml").write_text('units = "physical"\n' + 2 * component)
    two = hpccat.load_model("two.toml")
    assert (two.mass, two.half_mass_radius) == pytest.approx((240, 1), rel=1e-4)


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (RHO * u.pc, {"units": "physical"}, "projected"),
        (RHO.value * u.Lsun / u.arcsec**2, {}, "projected"),
        (RHO, {}, 'two units of length.*units = "physical"'),
        (RHO.to(u.dex(RHO.unit)), {}, "logarithm"),
        (MASS, {}, "not a unit like Msun/pc3"),
    ],
)
def test_a_unit_that_says_otherwise_is_not_overruled(tmp_path, values, options, words):
    QTable({"R": IN_KPC[0], "density": values}).write(tmp_path / "table.ecsv")
    with pytest.raises(InputError, match=words):
        TableModel.from_file(tmp_path / "table.ecsv", **options)


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("r[pc] rho[Lsun/pc3]", "cannot be converted"),
        ("r[pc] rho", "one unit only"),
        ("all the radii are in kpc", "'kpc' is not used"),
        ("@ radius of the shell\n@ density of the shell", "not understood"),
    ],
)
def test_what_is_stated_but_cannot_be_used_gives_a_warning(tmp_path, header, words):
    with pytest.warns(InputWarning, match=words):
        TableModel.from_file(write(tmp_path / "table.txt", header, R, RHO), units="physical")
