"""Observations are read as observers write them. NGC6254.hdf is GCfit's own file, unchanged; its
licence is jobs/clusters/LICENSE-GCfit.
"""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy import units as u
from astropy.table import QTable
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

import hpccat
from hpccat.observations import outlines, tables, text_table
from hpccat.observations.sky_units import SkyUnits

GCFIT = Path(__file__).with_name("NGC6254.hdf")
M10 = ROOT / "jobs" / "clusters" / "ngc6254"
DISTANCE = 5.0
KMS = 1 / (4.74047 * DISTANCE)  # in mas/yr


@pytest.fixture
def read(tmp_path):
    def sets_of(text, **options):
        (tmp_path / "table.txt").write_bytes(text.encode())
        return hpccat.Observations(tmp_path / "table.txt", DISTANCE, **options).data

    return sets_of


def numbers(data):
    return np.array([data.R, data.value, data.error_down, data.error_up]).T


def of_kind(observations, kind, name):
    return np.concatenate([getattr(own, name) for own in observations.data if own.kind == kind])


def test_gcfits_file_has_the_numbers_of_the_tables_that_were_made_from_it():
    """The tables have five figures. Their areas were measured by another method, to 0.1 %."""
    direct, copied = (hpccat.Observations(path, DISTANCE) for path in (GCFIT, M10))
    assert direct.facts == pytest.approx(
        {"age": 11750, "feh": -1.56, "galactic_radius_kpc": 2.7}, 1e-3
    )
    for kind in ("density", "line-of-sight", "proper-motion", "counts"):
        for name in copied.data[0].arrays:
            if kind != "density" or not name.startswith("mass"):
                found, expected = (of_kind(own, kind, name) for own in (direct, copied))
                np.testing.assert_allclose(found, expected, 1e-3, 1e-8, err_msg=f"{kind} {name}")


def test_the_area_of_a_square_within_a_ring_is_that_of_geometry():
    square = np.array([[0.0, 0], [50, 0], [50, 50], [0, 50]])
    area, *radii = outlines.coverage([square, square[::-1]], 10, 30)
    assert area == pytest.approx(np.pi * (30**2 - 10**2) / 4, rel=1e-3)
    assert radii == pytest.approx(np.sqrt(100 + 800 * np.array([1, 3, 5]) / 6), rel=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "R_arcsec,sigma_kms,error_down_kms,error_up_kms\n30,5,0.2,0.3\n120,4,0.1,0.4\n",
        "# M10, from 2 nights\n# r[arcmin] sigma_los[km/s] err_up err_low\n"
        "0.5 5 0.3 0.2\n2 4 .4 .1",
        "Radius (arcsec);Sigma (m/s);Error- (m/s);Error+ (m/s)\n30;5000;200;300\n120;4000;100;400",
        "rad\tsigma\te_sigma\tE_sigma\narcsec\tkm s^-1\t\t\n"
        "---\t---\t--\t--\n30\t5\t.2\t.3\n120\t4\t.1\t.4",
        "\ufeffR [deg];sigma [km/s];error_lo;error_hi\r\n"
        "0,00833333333;5;-0,2;0,3\r\n0,0333333333;4;-0,1;0,4",
        ",R_pc,R_arcsec,sigma_los_kms,N,err_m,err_p\n0,7,30,5,9,.2,.3\n1,8,120,4,9,.1,.4",
        "R sigma err_l err_u\narcsec km s-1 km s-1 km s-1\n30 5 .2 .3\n120 4 .1 .4",
        "name,ref,id,note,bin,R_arcsec,sigma_kms,sigma_los_err_lo,sigma_err_hi\n"
        "M10,a,b,c,d,30,5,.2,.3\nM10,a,b,,,120,4,.1,.4",
        "R_pc N vdisp_km/s errminus errplus\n0.727220522 80 5 0.2 0.3\n2.908882087 90 4 0.1 0.4",
        "| R/arcsec | sigma/(km/s) | err_down | err_up |\n"
        "|--|--|--|--|\n|30|5|.2|.3|\n|120|4|.1|.4|",
    ],
)
def test_one_profile_in_many_spellings(read, text):
    (data,) = read(text)
    assert data.kind == "line-of-sight"
    np.testing.assert_allclose(numbers(data), [[30, 5, 0.2, 0.3], [120, 4, 0.1, 0.4]], rtol=1e-7)


@pytest.mark.parametrize("form", ["ascii.ecsv", "ascii.mrt", "ascii.ipac"])
def test_astropys_tables_keep_their_units(tmp_path, form):
    motion = u.mas / u.yr
    columns = {"R": [1.0, 2.0] * u.arcmin, "sigma_pm": [0.3, 0.2] * motion}
    columns |= {"e_sigma_pm": [0.01, 0.02] * motion, "ratio": [0.9, 0.8], "e_ratio": [0.1, 0.2]}
    QTable(columns).write(tmp_path / "table", format=form)
    (data,) = hpccat.Observations(tmp_path / "table", DISTANCE).data
    assert list(data.direction) == [2, 2, 3, 3]
    np.testing.assert_allclose(numbers(data)[[0, 3]], [[60, 0.3, 0.01, 0.01], [120, 0.8, 0.2, 0.2]])


def test_baumgardts_table_has_many_clusters_and_motions_in_kms(read):
    text = "NGC 104 30 11 0.5 0.4 RV\nNGC 288 40 3 0.3 0.2 RV\nNGC 288 90 2.5 0.2 0.1 GDR2\n"
    columns = "cluster R[arcsec] sigma[km/s] error_up error_down type"
    velocities, motions = read(text, columns=columns, cluster="ngc_0288")
    np.testing.assert_allclose(numbers(velocities), [[40, 3, 0.2, 0.3]])
    np.testing.assert_allclose(numbers(motions), [[90, 2.5 * KMS, 0.1 * KMS, 0.2 * KMS]], 1e-6)
    with pytest.raises(hpccat.InputError, match="has 2 clusters"):
        read(text, columns=columns)


def test_two_published_tables_have_a_known_unit_of_radius(read):
    with pytest.warns(hpccat.InputWarning, match="arcmin, as in de Boer"):
        (data,) = read("rad density density_err\n0.5 100 10\n2 20 3\n")
    assert list(data.R) == [30, 120]
    rows = "ngc288,1,20,20.1,-0.1,1,A\nngc288,2,22.5,22.4,0.1,0.5,A\nngc288,2.5,30,25,5,0,B\n"
    with pytest.warns(hpccat.InputWarning, match="arcsec, as in Trager"):
        (data,) = read("Name,logr,muV,muVf,Resid,Weight,DataSet\n" + rows)
    assert data.kind == "brightness" and list(data.R) == [10, 100]
    assert data.value[0] / data.value[1] == pytest.approx(10)
    assert data.error_up / data.value == pytest.approx([0.138, 0.276], rel=2e-3)


def test_a_background_is_subtracted_in_the_unit_of_the_density(read):
    (data,) = read("R_arcsec,density_per_arcsec2,error,bg_per_arcmin2\n1,2,.1,360\n9,.15,.1,360")
    np.testing.assert_allclose(data.value, [1.9, 0.05])
    assert list(data.is_usable(np.inf)) == [True, False]


def test_counts_in_whole_rings_have_poissons_errors(read):
    with pytest.warns(hpccat.InputWarning, match="whole rings"):
        (data,) = read("r1[arcmin] r2[arcmin] m1 m2 N\n0 1 0.3 0.4 400\n")
    assert (data.area, data.R, data.error_up) == pytest.approx((3600 * np.pi, 60 / 2**0.5, 20))


@pytest.mark.filterwarnings("ignore:.*may only number the columns")
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("R_arcsec,sigma_kms,error,colour\n1,2,3,4", "'colour' is not understood"),
        ("R_furlong,sigma_kms,error\n1,2,3", "'furlong' is no known unit"),
        ("R[arcsec] sigma[mag/yr] error\n1 2 3", "'mag/yr' is no known unit"),
        ("R[km/s] sigma[km/s] error\n1 2 3", "'km/s', which is not understood as a radius"),
        ("R,sigma_kms,error\n1,2,3", "'R' has no unit"),
        ("R_arcsec,sigma,error\n1,2,3", "'sigma' has no unit"),
        ("R_arcsec,sigma_kms\n1,2", "has no column of errors"),
        ("R_arcsec,sigma_kms,error_up\n1,2,3", "error on one side"),
        ("R_arcsec,sigma_kms,error,err\n1,2,3,4", "'err' means the same as 'error'"),
        ("R_arcsec,log_density,error\n1,2,3", "'log_density' is not understood"),
        ("R_arcsec,sigma_kms,error\n1,2,3\n2,3,\n", "line 3: a number is missing"),
        ("R_arcsec,sigma_kms,error\n1,2,3\n2,x,1\n", "line 3: 'x' is not a number"),
        ("R_arcsec,sigma_kms,error\n1,2,3\n2,inf,1\n", "NaN or infinite"),
        ("R_arcsec,sigma_kms,error\n-1,2,3", "a radius that is not above 0"),
        ("R_arcsec,sigma_kms,error\n1,2,-3", "a negative error"),
        ("R_arcsec sigma_kms error\n1 2 3\n1 2", "line 3: it has 2 columns"),
        ("R_arcsec\tdensity\terror\n1\t2,500\t3\n2\t1.5\t1", "ambiguous"),
        ("R_arcsec,sigma_kms,error,type\n1,2,3,odd", "the type 'odd'"),
        ("R_arcsec,sigma_kms,error\n10,5.1*,0.3*\n20,4,1", "line 2: '5.1\\*' is not a number"),
        ("R_arcsec,sigma_kms,error\n#N/A,5,1\n20,4,1", "line 2: a number is missing"),
        ("R\tSigma\te_Sigma\narcsec\t[arcmin-2]\t[arcmin-2]\n1\t3.2\t.1", "as a logarithm"),
        ("R[pc] sigma[km/s] err\n9 5 1\n# R[pc] sigma[mas/yr] err\n3 2 1", "a second header"),
        ("R_arcsec,sigma_r_kms,error\n10,5,1", "radial velocities or"),
        ("R sigma error\narcsec km/s\n10 5 1", "2 units for 3 columns"),
        ("R_arcsec,mu,error\n10,99.99,1", "a magnitude above"),
        ("r1[pc] r2[pc] area[pc2] m1 m2 N\n1 2 10 .3 .4 9", "less than its area"),
        ("1 2 3\n4 5 6", "no header"),
        ("", "no rows"),
    ],
)
def test_what_is_not_understood_is_named(read, text, words):
    with pytest.raises(hpccat.InputError, match=words):
        read(text)


def test_the_jobs_columns_leave_the_header_of_another_table_alone(tmp_path):
    (tmp_path / "bare.txt").write_text("# From a paper of 2018\n10 5 0.3\n")
    (tmp_path / "other.txt").write_text("R density error\n10 500 30\n")
    with pytest.raises(hpccat.InputError, match=r"other\.txt: the column 'R' has no unit"):
        hpccat.Observations(tmp_path, DISTANCE, columns="R[arcsec] sigma[km/s] error")


def test_astropys_unit_of_light_is_understood(tmp_path):
    light = u.Lsun / u.pc**2
    QTable({"R": [1.0] * u.deg, "SB": [9.0] * light, "e_SB": [1.0]}).write(tmp_path / "a.ecsv")
    (data,) = hpccat.Observations(tmp_path, DISTANCE).data
    assert data.kind == "brightness" and data.value == pytest.approx(9 * data.error_up)


def test_a_file_twice_would_count_double():
    with pytest.raises(hpccat.InputError, match="given twice"):
        hpccat.Observations([M10, M10 / "los.csv"], DISTANCE)


def test_each_file_can_have_a_tracer_mass():
    files = [{"file": M10 / "los.csv", "tracer_mass": 0.6}, M10 / "pm.csv"]
    masses = [data.mass_low[0] for data in hpccat.Observations(files, DISTANCE).data]
    assert masses == [0.6, 0.6, 0, 0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda file: file["number_density/r"].attrs.update(unit="ell"), "'ell'"),
        (lambda file: file["number_density"].update(odd=[1.0]), "'odd', which is not understood"),
        (lambda file: file["proper_motion/GEDR3"].pop("r"), "lacks the dataset 'r'"),
        (lambda file: file.attrs.pop("RA"), "'RA'"),
    ],
)
def test_a_fault_in_gcfits_file_is_named(tmp_path, change, words):
    with h5py.File(shutil.copy(GCFIT, tmp_path), "r+") as file:
        change(file)
    with pytest.raises(hpccat.InputError, match=words):
        hpccat.Observations(tmp_path / GCFIT.name, DISTANCE)


HEADINGS = ["R_arcsec", "sigma_kms", "error", "density", "count", "m_low", "m_high", "type", "set"]
HEADINGS += ["logr", "mu", "weight", "R1[pc]", "R2[pc]", "cluster", "e_", "[", "PM_R(mas/yr)"]
CELLS = st.sampled_from(["1", "2.5", "0", "-1", "", "nan", "1e999", "RV", "a b", "900"])


@pytest.mark.filterwarnings("ignore::hpccat.InputWarning")
@given(
    st.lists(st.sampled_from(HEADINGS), min_size=2, max_size=6),
    st.lists(st.lists(CELLS, min_size=6, max_size=6), max_size=3),
    st.sampled_from([",", " ", "\t", ";"]),
)
def test_any_table_gives_finite_numbers_or_a_clear_error(names, cells, separator):
    text = "\n".join(separator.join(row[: len(names)]) for row in [names, ["1"] * 6, *cells])
    units = SkyUnits(DISTANCE)
    try:
        sets = tables.data_sets(text_table.read(text, "table", units, None), units, None)
    except hpccat.InputError as error:
        assert str(error).startswith("table")
    else:
        assert all(np.isfinite([*data.arrays.values()]).all() for data in sets)
