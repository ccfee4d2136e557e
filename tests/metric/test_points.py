"""Building and checking points: shapes that broadcast by mistake, labels, and other spaces."""

import numpy as np
import pandas as pd
import pytest
from geomstats.information_geometry.normal import NormalDistributions
from numpy.testing import assert_array_equal

from geomstats_mvn import MultivariateNormals, MVNFisherMetric

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def build(d, mean_batch, cov_batch):
    covs = np.broadcast_to(np.eye(d), (*cov_batch, d, d))
    return MultivariateNormals(d).point(np.zeros((*mean_batch, d)), covs)


def test_the_output_of_a_kalman_filter_with_one_state():
    space = MultivariateNormals(1)
    means = np.array([1.0, 2.0, 3.0]).reshape(3, 1, 1)
    covs = np.array([4.0, 5.0, 6.0]).reshape(3, 1, 1)
    with pytest.warns(UserWarning, match=r"batch of shape \(3, 3\).*mean\[\.\.\., 0\]") as caught:
        crossed = space.point(means, covs)
    assert caught[0].filename == __file__
    assert_array_equal(space.point(means[..., 0], covs), [[1, 4], [2, 5], [3, 6]])
    assert_array_equal(space.point(means, covs[None]), crossed)


@pytest.mark.parametrize("d", [1, 3])
@pytest.mark.parametrize(
    ("mean_batch", "cov_batch"),
    [
        ((4, 1), (4,)),  # as from mean(axis=1, keepdims=True)
        ((4,), (4, 1)),
        ((4, 4, 1), (4, 4)),  # as many series as steps
        ((4, 1, 1), (4, 1)),
        ((1, 4, 1), (1, 4)),
        ((2, 4, 1), (4,)),  # series that share their covariances
    ],
)
def test_a_spare_axis_warns(d, mean_batch, cov_batch):
    with pytest.warns(UserWarning, match="spare axis"):
        build(d, mean_batch, cov_batch)


@pytest.mark.parametrize("d", [1, 3])
@pytest.mark.parametrize(
    ("mean_batch", "cov_batch", "expected"),
    [
        ((4,), (4,), (4,)),
        ((4, 1), (), (4, 1)),
        ((1, 1), (1,), (1, 1)),
        ((4, 4), (4,), (4, 4)),
        ((4, 1), (5,), (4, 5)),
        ((4, 1), (1, 4), (4, 4)),
    ],
)
def test_plain_broadcasting_is_silent(d, mean_batch, cov_batch, expected):
    assert build(d, mean_batch, cov_batch).shape == (*expected, d + d * d)


def test_column_vectors_of_several_variables_are_refused_with_the_remedy():
    with pytest.raises(ValueError, match=r"column vectors, pass mean\[\.\.\., 0\]"):
        MultivariateNormals(2).point(np.zeros((4, 2, 1)), np.eye(2))


def test_a_covariance_whose_rows_and_columns_are_in_different_orders_is_refused():
    space = MultivariateNormals(2)
    cov = pd.DataFrame([[2.0, 1.0], [1.0, 3.0]], index=["x", "y"], columns=["x", "y"])
    assert_array_equal(space.point([0, 0], [cov, cov]), [[0, 0, 2, 1, 1, 3]] * 2)
    with pytest.raises(ValueError, match=r"the rows of cov\[1\]"):
        space.point([0, 0], [cov, cov.loc[["y", "x"]]])


def test_without_a_base_point_a_vector_is_judged_by_its_own_entries():
    space = MultivariateNormals(2)
    lopsided = 1e-20 * np.array([1, 2, 3, 4, 6, 7])
    symmetric = space.to_tangent(lopsided)
    assert symmetric == pytest.approx(1e-20 * np.array([1, 2, 3, 5, 5, 7]), rel=1e-14, abs=0)
    assert space.is_tangent([lopsided, symmetric]).tolist() == [False, True]


def test_a_space_whose_points_have_another_layout_is_refused():
    with pytest.raises(ValueError, match="holds a standard deviation"):
        MVNFisherMetric(NormalDistributions(1))
