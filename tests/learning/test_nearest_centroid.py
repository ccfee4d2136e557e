"""The nearest class mean."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import BaggingClassifier
from sklearn.exceptions import ConvergenceWarning
from support import fisher_norm, flat, metric_of

from examples.generators import random_gaussians
from geomstats_mvn import MultivariateNormals
from geomstats_mvn.learning import (
    FisherNearestCentroid,
)

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


@pytest.mark.parametrize("d", [2, 12])
def test_centroids_are_weighted_means_and_the_nearest_wins(d, either_twin, rng):
    (points, others), metric = random_gaussians(rng, 80, d, 2.0).reshape(2, 40, -1), metric_of(d)
    labels, weights = np.arange(40) % 4, rng.uniform(size=40) * (np.arange(40) > 5)
    model = FisherNearestCentroid().fit(points, labels, weights)
    assert model.classes_.tolist() == [0, 1, 2, 3]
    for label, centre in enumerate(model.centroids_):
        assert (
            fisher_norm(
                np.average(metric.log(points, centre), 0, weights * (labels == label)), centre
            )
            < 1e-6
        )
    # Points on both sides of a boundary, and very near to it.
    others[:2] = metric.geodesic(*model.centroids_[:2])([0.5 - 1e-7, 0.5 + 1e-7])
    table = metric.dist(others[:, None], model.centroids_)
    odds = np.exp(-(table**2))
    assert_allclose(model.transform(others), table, rtol=1e-9)
    assert_allclose(model.predict_proba(others), odds / odds.sum(axis=1, keepdims=True), rtol=1e-7)
    assert_array_equal(model.predict(others), table.argmin(axis=1))


@pytest.mark.parametrize(
    "labels",
    [
        ["b", "a"],
        [True, False],
        [-3, 70],
        [0.5, 1.5],
        [(1, "x"), (0, "y")],
        [1, "1"],
        pd.Categorical(["u", "v"]),
        pd.array(["u", "v"], "string"),
        pd.date_range("2020", periods=2),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:y is continuous")
def test_labels_of_any_type(labels, rng):
    points = random_gaussians(rng, 2, 2)
    model = FisherNearestCentroid().fit(points, labels)
    assert list(model.predict(points[::-1])) == list(labels)[::-1]
    assert (model.score(points, labels), model.score(points[::-1], labels)) == (1, 0)


@pytest.mark.parametrize("labels", [[1, np.nan], ["a", None], pd.array(["a", pd.NA]), [1, 2, 3]])
def test_missing_labels_are_named(labels, rng):
    with pytest.raises(ValueError, match=r"^y (at index 1|has shape)"):
        FisherNearestCentroid().fit(random_gaussians(rng, 2, 2), labels)


def separated(rng, labels):
    return flat(
        10.0 * labels[:, None] + rng.normal(size=(len(labels), 1)), np.ones((len(labels), 1, 1))
    )


def test_a_class_with_no_weight_stays_with_probability_zero(rng):
    labels = np.arange(60) % 3
    points, kept = separated(rng, labels), labels > 0
    model = FisherNearestCentroid().fit(points, labels, sample_weight=kept)
    without = FisherNearestCentroid().fit(points[kept], labels[kept])
    assert model.classes_.tolist() == [0, 1, 2]
    assert_array_equal(model.predict(points), without.predict(points))
    expected = np.c_[np.zeros(60), without.predict_proba(points)]
    assert_allclose(model.predict_proba(points), expected, atol=1e-6)
    assert np.isfinite(model.transform(points)).all()
    calibrated = CalibratedClassifierCV(FisherNearestCentroid()).fit(points, labels, 1.0 * kept)
    assert calibrated.score(points[kept], labels[kept]) == 1


def test_bagging_with_a_rare_class(rng):
    labels = np.r_[np.arange(40) % 2 + 1, 0]
    bagging = BaggingClassifier(FisherNearestCentroid(), 25, oob_score=True, random_state=0)
    assert bagging.fit(separated(rng, labels), labels).oob_score_ == pytest.approx(40 / 41)


@pytest.mark.parametrize("kind", [np.asarray, list, lambda y: pd.Series(y, dtype=object)])
def test_a_continuous_target_gets_a_warning(kind, rng):
    with pytest.warns(UserWarning, match="y is continuous"):
        FisherNearestCentroid().fit(random_gaussians(rng, 5, 1), kind(rng.normal(size=5)))


@pytest.mark.parametrize(
    ("fitted", "scored"),
    [([0, 1], ["0", "1"]), (["0", "1"], pd.Series([0, 1])), (["a", "b"], [b"a", b"b"])],
)
def test_scoring_with_labels_of_another_type_is_an_error(fitted, scored, rng):
    points = random_gaussians(rng, 2, 1)
    with pytest.raises(ValueError, match="one type"):
        FisherNearestCentroid().fit(points, fitted).score(points, scored)
    assert FisherNearestCentroid().fit(points, [0, 1]).score(points, [False, True]) == 1


def test_a_doubt_outlasts_the_longer_descent_of_another_class(rng):
    # The first class starts at its mean, since its doubtful point weighs next to nothing.
    thin = flat(np.zeros((2, 2)), [np.eye(2), np.diag([1e-22, 1e22])])
    points = np.concatenate([thin, random_gaussians(rng, 6, 2)])
    labels, weights = ["thin"] * 2 + ["usual"] * 6, [1, 1e-40] + [1] * 6
    with pytest.warns(RuntimeWarning, match="index 1 may be inaccurate"):
        FisherNearestCentroid().fit(points, labels, sample_weight=weights)


@pytest.mark.filterwarnings("ignore:The result.*may be inaccurate")
def test_a_start_that_rounding_makes_singular_does_not_count_as_converged(rng):
    """These points are barely valid, and a few are no longer so once they are factored."""
    std, space = rng.uniform(1, 2, (300, 2)), MultivariateNormals(2)
    correlation = np.array([[1, 1 - 1.01e-14], [1 - 1.01e-14, 1]])
    points = flat(0 * std, correlation * (std[:, :, None] * std[:, None]))
    valid = points[space.belongs(points)]
    with pytest.warns(ConvergenceWarning, match="add a ridge"):
        model = FisherNearestCentroid(max_iter=0).fit(valid, [f"{k}" for k in range(len(valid))])
    assert not model.converged_


def test_one_class_may_outweigh_another_beyond_the_range_of_float64():
    points = [[5.0, 1.0], [5.0, 16.0], [7.0, 1.0], [7.0, 16.0]]
    weights = [3e300, 1e300, 1e-300, 3e-300]
    model = FisherNearestCentroid().fit(points, [0, 0, 1, 1], sample_weight=weights)
    assert_allclose(model.centroids_, [[5, 2], [7, 8]], rtol=1e-5)
