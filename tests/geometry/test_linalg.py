"""One bad matrix in a batch gives NaN, and spares the others."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from geomstats_mvn._geometry import linalg

GOOD = np.array([[4.0, 0.0], [0.0, 9.0]])


@pytest.mark.parametrize(
    ("function", "bad", "expected"),
    [
        (lambda matrix: linalg.svd(matrix)[1], np.inf * np.ones((2, 2)), [9, 4]),
        (lambda matrix: linalg.eigh(matrix)[0], np.nan * GOOD, [4, 9]),
        (linalg.nearest_rotation, np.nan * GOOD, np.eye(2)),
        (linalg.cholesky, [[1, 2], [2, 1]], np.diag([2, 3])),
        (linalg.invert_upper, [[1, 2], [0, 0]], np.diag([1 / 4, 1 / 9])),
        (linalg.invert_lower, [[1, 0], [np.inf, 1]], np.diag([1 / 4, 1 / 9])),
        (linalg.invert_lower_quickly, [[0, 0], [2, 1]], np.diag([1 / 4, 1 / 9])),
        (lambda matrix: linalg.left_divide(matrix, GOOD[None]), np.ones((2, 2)), np.eye(2)),
    ],
)
def test_a_bad_matrix_spares_the_others(function, bad, expected):
    first, spoiled, last = function(np.stack([GOOD, bad, GOOD]))
    assert np.isnan(spoiled).any()
    assert_allclose([first, last], [expected, expected], atol=1e-15)


def test_a_large_triangle_is_inverted_by_halves(rng):
    lower = np.eye(61) + 0.1 * np.tril(rng.normal(size=(2, 61, 61)))
    assert_allclose(linalg.invert_lower_quickly(lower) @ lower - np.eye(61), 0, atol=1e-14)


def test_a_huge_first_column_leaves_the_small_singular_values_accurate(rng):
    values = np.r_[1e18, np.linspace(3, 1, 39)]
    matrix = np.linalg.qr(rng.normal(size=(41, 40)))[0] * values
    left, found, right = linalg.graded_svd(matrix[None])
    assert_allclose(found[0], values, rtol=1e-12)
    rebuilt = (left[0, :, :40] * found) @ right[0].T
    assert_allclose(rebuilt / values, matrix / values, atol=1e-12)
