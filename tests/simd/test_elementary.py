"""The exponentials and logarithms of lanes, against NumPy's."""

import numpy as np
import pytest


def test_elementary_functions_are_right_to_the_last_places(rng):
    numba = pytest.importorskip("numba")
    from geomstats_mvn._simd import elementary
    from geomstats_mvn._simd.memory import (
        array_rows,
        load_rows,
        new_grid,
        open_arena,
        scratch,
        store_rows,
    )

    exp, expm1, log, log1p = elementary.exp, elementary.expm1, elementary.log, elementary.log1p

    @numba.njit
    def evaluate(x, found, space):
        cells = new_grid(open_arena(array_rows(space)), 4, 1)
        for first in range(0, len(x), 8):
            load_rows(cells, array_rows(x), first)
            cells[0], cells[1], cells[2], cells[3] = (
                exp(cells[0]),
                expm1(cells[0]),
                log(cells[0]),
                log1p(cells[0]),
            )
            store_rows(cells, array_rows(found), first)

    sizes = np.r_[
        10 ** rng.uniform(-323, 308, 5000), rng.uniform(0, 750, 5000), rng.uniform(0, 2, 5000)
    ]
    x = np.r_[
        sizes,
        -sizes,
        1 + 1e-9 * rng.normal(size=99),
        0,
        1,
        -1,
        709.7,
        1.7e308,
        np.inf,
        -np.inf,
        np.nan,
    ]
    found = np.empty((len(x), 4))
    evaluate(x, found, scratch(1, 1))
    with np.errstate(all="ignore"):
        expected = np.column_stack([np.exp(x), np.expm1(x), np.log(x), np.log1p(x)])
    np.testing.assert_allclose(found, expected, rtol=7e-16, atol=1e-323)
