"""Masks, and the moves between arrays and lanes, against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal


@pytest.fixture(scope="module")
def shrink_rows():
    """Return a kernel that halves the rows of first + second until their first entry is <= 1."""
    numba = pytest.importorskip("numba")
    from geomstats_mvn._simd.lanes import N_LANES, any_lane, every_lane, no_lane, where
    from geomstats_mvn._simd.memory import array_rows, load_rows, new_grid, open_arena, store_rows

    @numba.njit
    def shrink(first, second, results, space):
        length = results.shape[1]
        arena = open_arena(array_rows(space))
        row, other = new_grid(arena, length, 1), new_grid(arena, length, 1)
        for top in range(0, len(results), N_LANES):
            load_rows(row, array_rows(first), top)
            load_rows(other, array_rows(second), top)
            for k in range(length):
                row[k] += other[k]
            large = (row[0] > 1.0) & every_lane() | no_lane()
            while any_lane(large):
                for k in range(length):
                    row[k] = where(large, 0.5 * row[k], row[k])
                large = row[0] > 1.0
            store_rows(row, array_rows(results), top)

    return shrink


@pytest.mark.parametrize("n", [1, 7, 8, 9, 19])
@pytest.mark.parametrize("length", [1, 8, 19])
def test_each_lane_keeps_to_its_own_row(shrink_rows, n, length, rng):
    from geomstats_mvn._simd.memory import scratch

    rows, shared = 2 ** rng.uniform(-3, 9, (n, length)), rng.uniform(0, 0.5, (1, length))
    rows[n // 2, 0] = np.nan if n > 1 else 5.0
    results = np.full((n + 1, length), -1.0)
    shrink_rows(rows, shared, results[:n], scratch(0, 0, cells=2 * length))

    sums = rows + shared
    halvings = np.fmax(np.ceil(np.log2(sums[:, :1])), 0)
    assert_array_equal(results[:n], sums / 2**halvings)
    assert_array_equal(results[n], -1.0)


def test_too_little_scratch_space_is_refused(shrink_rows):
    from geomstats_mvn._simd.memory import scratch

    rows = np.ones((1, 100))
    with pytest.raises(MemoryError, match="scratch space"):
        shrink_rows(rows, rows, np.empty_like(rows), scratch(0, 0, cells=100))
