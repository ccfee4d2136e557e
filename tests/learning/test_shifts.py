"""Adding one vector to all the means, as map coordinates do, changes no fit.

Each test fits far from zero, and again near zero on points that differ from those by exactly
the shift. The two results may then differ only by the rounding of the far one's means.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import affine, fisher_norm, flat, metric_of, random_vectors

from examples.generators import random_gaussians
from geomstats_mvn.learning import (
    FisherKMeans,
    FisherMean,
    FisherNearestCentroid,
    FisherNeighbors,
    FisherRegression,
    Recenter,
    TangentSpace,
)

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
STD = 0.01


@pytest.fixture(params=[5e6, 5e10], ids=["map", "steps of a thousandth of a deviation"])
def offset(request):
    return request.param


def shift_of(offset, d=3):
    """Return the flat vector that adds a different multiple of the offset to each mean."""
    return flat(offset * np.resize([1, -0.1, 0.7], d), np.zeros((d, d)))


def near_and_far(points, shift):
    """Return narrow points near zero, and the same moved without any rounding."""
    d = int(np.sqrt(points.shape[1]))
    far = affine(points, STD * np.eye(d)) + shift
    return far - shift, far


def assert_shifted(far, near, shift):
    """Check points to 1e-9, beyond the one step of float64 that a far mean may be rounded by."""
    rounding = np.spacing(np.abs(shift))
    excess = np.maximum(np.abs(far - shift - near) - rounding, 0.0)
    assert np.max(excess / np.where(shift == 0, STD**2, STD)) < 1e-9


def assert_same_descent(far, near):
    assert far.converged_ and far.n_iter_ == near.n_iter_
    assert far.gradient_norm_ == pytest.approx(near.gradient_norm_, abs=1e-11)


@pytest.mark.parametrize("d", [3, 8])
def test_the_mean(d, offset, either_twin, rng):
    shift, weights = shift_of(offset, d), rng.uniform(size=50)
    near, far = (
        FisherMean().fit(points, sample_weight=weights)
        for points in near_and_far(random_gaussians(rng, 50, d), shift)
    )
    assert_same_descent(far, near)
    assert_shifted(far.estimate_, near.estimate_, shift)
    assert far.variance_ == pytest.approx(near.variance_, rel=1e-12)


def test_the_mean_lies_between_two_neighbouring_floats():
    points = flat([[2.0**40], [2.0**40 + 2.0**-12]], np.full((2, 1, 1), 2.0**-26))
    model = FisherMean().fit(points)
    # In the half-plane, the midpoint of N(-m, v) and N(m, v) has the variance v + m² / 2.
    assert model.estimate_[1] == pytest.approx(2.0**-26 + 2.0**-27, rel=1e-7)
    assert model.converged_ and model.estimate_[0] in points[:, 0]


@pytest.mark.parametrize("weight", [0.0, 1.0])
def test_a_lost_position_at_zero_does_not_hold_the_mean_back(weight, rng):
    shift = flat([5e6, 0], np.zeros((2, 2)))
    _, points = near_and_far(random_gaussians(rng, 30, 2), shift)
    points[0, 0] = 0.0
    weights = np.r_[weight, np.ones(29)]
    model = FisherMean().fit(points, sample_weight=weights)
    logs = metric_of(2).log(points, model.estimate_)
    assert model.converged_
    assert fisher_norm(np.average(logs, 0, weights), model.estimate_) < 1e-6


def test_classes_far_from_each_other_each_keep_their_digits(offset, either_twin, rng):
    labels, weights = np.arange(45) % 3, rng.uniform(size=45)
    shifts = np.array([shift_of(each) for each in (offset, 1e-9, -offset)])
    near, far = (
        FisherNearestCentroid(tol=1e-10).fit(points, labels, weights)
        for points in near_and_far(random_gaussians(rng, 45, 3), shifts[labels])
    )
    assert_same_descent(far, near)
    assert_shifted(far.centroids_, near.centroids_, shifts)


@pytest.mark.parametrize("init", ["k-means++", "random", "given"])
def test_k_means(init, offset, rng):
    shift, weights = shift_of(offset, 2), rng.uniform(size=40)
    near, far = (
        FisherKMeans(3, init=points[:3] if init == "given" else init, tol=0, random_state=0).fit(
            points, sample_weight=weights
        )
        for points in near_and_far(random_gaussians(rng, 40, 2), shift)
    )
    assert far.n_iter_ == near.n_iter_
    assert_array_equal(far.labels_, near.labels_)
    assert_shifted(far.cluster_centers_, near.cluster_centers_, shift)


def test_clusters_far_from_each_other_each_keep_their_digits(rng):
    labels = np.arange(30) % 2
    shifts = flat([[5e6], [1e-9]], np.zeros((2, 1, 1)))
    near, far = near_and_far(random_gaussians(rng, 30, 1), shifts[labels])
    model = FisherKMeans(2, init=far[:2]).fit(far)
    means = [FisherMean(tol=1e-12).fit(near[labels == label]).estimate_ for label in (0, 1)]
    assert_array_equal(model.labels_, labels)
    assert_shifted(model.cluster_centers_, np.array(means), shifts)


@pytest.mark.parametrize("center_X", [True, False])
@pytest.mark.parametrize("p", [1, 2])
def test_the_regression(p, center_X, offset, either_twin, rng):
    shift, weights, x = shift_of(offset), rng.uniform(size=50), rng.uniform(size=(50, p))
    line = metric_of(3).geodesic(*random_gaussians(rng, 2, 3))(x[:, 0])
    points = metric_of(3).exp(random_vectors(rng, line, 0.3), line)
    near, far = (
        FisherRegression(center_X=center_X).fit(x, y, sample_weight=weights)
        for y in near_and_far(points, shift)
    )
    assert_same_descent(far, near)
    assert_shifted(far.intercept_, near.intercept_, shift)
    assert np.max(fisher_norm(far.coef_ - near.coef_, near.intercept_)) < 1e-9
    # The intercept is rounded, and then each prediction.
    assert_allclose(far.predict(x) - shift, near.predict(x), rtol=0, atol=2 * np.spacing(offset))


@pytest.mark.parametrize("transformer", [TangentSpace, Recenter])
def test_the_transformers(transformer, offset, rng):
    shift = shift_of(offset)
    near_points, far_points = near_and_far(random_gaussians(rng, 50, 3), shift)
    near, far = transformer().fit(near_points), transformer().fit(far_points)
    assert_shifted(far.base_point_, near.base_point_, shift)
    moved = far.transform(far_points)
    assert_allclose(moved, near.transform(near_points), rtol=0, atol=2 * np.spacing(offset) / STD)
    assert_shifted(far.inverse_transform(moved), near_points, shift)


def test_the_neighbours(offset, rng):
    near, far = (
        FisherNeighbors().fit(points).kneighbors()
        for points in near_and_far(random_gaussians(rng, 50, 3), shift_of(offset))
    )
    assert_allclose(far, near, rtol=1e-12)


def test_the_points_are_not_moved_in_the_callers_array(rng):
    _, points = near_and_far(random_gaussians(rng, 9, 3), shift_of(5e6))
    before = points.copy()
    TangentSpace().fit_transform(points)
    FisherRegression().fit(np.arange(9), points)
    assert_array_equal(points, before)


def test_float32_keeps_its_allowance_for_asymmetry(rng):
    points = random_gaussians(rng, 9, 2).astype("float32")
    expected = FisherMean().fit(points).estimate_
    points[:, 3] = np.nextafter(points[:, 3], np.float32(9))
    points[0, 3] += 1e-6
    assert_allclose(FisherMean().fit(points).estimate_, expected, atol=1e-5)
