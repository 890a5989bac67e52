"""A table with one wild row, as from a lost exponent, is refused with the place of that row."""

import numpy as np
import pytest

import hpccat

RADII = np.geomspace(0.01, 100, 40)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("row", "factor"), [(1, 1e9), (20, 1e12), (38, 1e3), (38, 1e200)])
def test_a_row_that_makes_the_fit_overflow_is_named(row, factor):
    density = (1 + RADII**2) ** -2.5
    density[row] *= factor
    with pytest.raises(hpccat.InputError, match=f"too rough near r = {RADII[row]:.3g} "):
        hpccat.TableModel(RADII, density)
