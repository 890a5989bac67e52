from functools import cache

import mpmath
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpccat.formats.grid import Tiling, shard_rows
from hpccat.numerics import hypergeometric, simd, splines


@cache
def compiled(helper):
    """Kernels' helpers have no entry of their own from Python."""
    return numba.njit(error_model="numpy", fastmath={"contract"})(helper.py_func)


@given(st.floats(-700, 700), st.floats(1e-300, 1e300), st.floats(-1e-3, 1e-3))
def test_vector_exp_and_log_are_right_to_rounding(x, y, small):
    assert compiled(simd.exp)(x) == pytest.approx(np.exp(x), rel=1e-15, abs=0)
    assert compiled(simd.log)(y) == pytest.approx(np.log(y), rel=1e-15, abs=0)
    assert compiled(simd.expm1)(small) == pytest.approx(np.expm1(small), rel=1e-15, abs=0)
    assert compiled(simd.log1p)(small) == pytest.approx(np.log1p(small), rel=1e-15, abs=0)


def test_splines_reproduce_a_quintic():
    fit = splines.fit(7)
    t = np.linspace(0, 1, 50)
    polynomial = np.polynomial.Polynomial([1, -2, 3, 0.5, -4, 2])
    coefficients = fit.solve @ polynomial(fit.points)
    np.testing.assert_allclose(splines.evaluate(coefficients, t), polynomial(t), atol=1e-11)
    np.testing.assert_allclose(
        splines.design(t, 7, 1) @ coefficients, polynomial.deriv()(t), atol=1e-9
    )


@pytest.mark.parametrize("q", [1.9, 1.0, -0.3, -7.0, -63.5])
def test_hypergeometric_table_matches_mpmath(q):
    for a, b, c in ((q / 2, q - 3.5, 1.0), (q / 2, q / 2, 4.5 - q / 2)):
        table = hypergeometric.tabulate(a, b, c).ravel()
        for z in (1e-9, 0.01, 0.3, 0.77, 0.999, 1 - 1e-7):
            expected = float(mpmath.hyp2f1(a, b, c, z))
            assert compiled(hypergeometric.look_up)(table, 0, z / (1 - z)) == pytest.approx(
                expected, rel=1e-9
            )


@given(st.integers(1, 40), st.integers(1, 40), st.integers(1, 200))
def test_tiles_cover_each_node_once(rows, columns, nodes):
    tiling = Tiling.of(rows, columns, nodes)
    covered = np.zeros((rows, columns), int)
    for tile in range(tiling.tiles):
        covered[tiling.region(tile)] += 1
    assert np.all(covered == 1)


@given(st.integers(1, 50), st.integers(0, 50))
def test_shards_cover_each_row_once(shards, extra):
    assert [row for k in range(shards) for row in shard_rows(shards + extra, k, shards)] == list(
        range(shards + extra)
    )
