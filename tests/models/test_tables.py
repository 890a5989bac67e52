"""A user's table gives its model, or says why not."""

import numpy as np
import pytest

import hpccat
from hpccat import InputError, TableModel

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
R = np.geomspace(1e-2, 100, 80)
RHO = hpccat.Plummer().density(R)
MASS = hpccat.Plummer().enclosed_mass(R)


def table(header, *columns, form=".10e"):
    return (
        header
        + "\n"
        + "".join(
            " ".join(format(x, form) for x in row) + "\n" for row in zip(*columns, strict=True)
        )
    )


@pytest.mark.parametrize(
    "text",
    [
        table("# r rho mass", R, RHO, MASS),
        table("rho_Msun_pc3 r_pc", RHO, R),
        table("# Sigma[Msun/pc2] M(<r) radius[pc]", RHO, MASS, R),
    ],
)
def test_the_header_picks_the_profile(text):
    model = TableModel.from_text(text, "table")
    assert (model.mass, model.half_mass_radius) == pytest.approx((1, 1.3048), rel=1e-3)


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("# R[pc] Sigma[Msun/pc2]", "projected"),
        ("R,surface density", "projected"),
        ("# r density[Msun/pc^2]", "projected"),
        ("# r log_rho", "logarithm"),
        ("# r[kpc] rho[Msun/pc3]", "two units of length"),
        ("# rho x", "no column of radius"),
        ("# r mass", "enclosed mass decreases"),
    ],
)
def test_a_header_that_says_otherwise_is_not_overruled(header, words):
    with pytest.raises(InputError, match=words):
        TableModel.from_text(table(header, R, RHO), "table")


def test_names_that_say_nothing_are_read_by_position_with_a_warning():
    with pytest.warns(hpccat.InputWarning, match="does not name both"):
        assert TableModel.from_text(table("a b", R, RHO), "table").mass == pytest.approx(
            1, rel=1e-5
        )


@pytest.mark.parametrize("decimals", [4, 5, 6, 7, 8, 9])
def test_zeros_that_come_from_rounding_are_no_edge(decimals):
    with pytest.raises(InputError, match="outer rows have too few digits"):
        TableModel.from_text(table("", R, RHO, form=f".{decimals}f"), "table")


def test_the_real_edge_of_a_rounded_table_is_kept():
    king = hpccat.King(3)
    r = np.linspace(0, 1.1 * king.tidal_radius, 100)
    model = TableModel.from_text(table("", r, king.density(r), form=".9f"), "table")
    assert model.tidal_radius == pytest.approx(king.tidal_radius, rel=5e-3)
