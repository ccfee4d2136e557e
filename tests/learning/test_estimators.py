"""The mean, the regression and the tangent space."""

import pickle

import numpy as np
import pandas as pd
import pytest
from geomstats.information_geometry.normal import GeneralNormalDistributions
from geomstats.learning.geodesic_regression import GeodesicRegression
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_sample_image
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from support import REFERENCES, affine, fisher_norm, flat, random_vectors, stock_space

from examples.demo import patch_gaussians
from examples.generators import random_gaussians
from geomstats_mvn import MultivariateNormals
from geomstats_mvn.learning import (
    FisherMean,
    FisherNearestCentroid,
    FisherRegression,
    Gaussians,
    TangentSpace,
)

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")

HARD_SETS = {
    "far means": lambda rng: (2, random_gaussians(rng, 40, 2, 1.0, 100.0)),
    "spread": lambda rng: (15, random_gaussians(rng, 100, 15, 4.0)),
    "patches": lambda rng: (3, patch_gaussians(load_sample_image("china.jpg")).reshape(-1, 12)),
}


@pytest.mark.parametrize("name", HARD_SETS)
def test_the_mean_converges_on_hard_sets(name, either_twin, rng):
    d, points = HARD_SETS[name](rng)
    space, weights = MultivariateNormals(d), rng.uniform(size=len(points))
    mean = FisherMean(space).fit(points, weights=weights)
    logs = space.metric.log(points, mean.estimate_)
    assert mean.converged_ and fisher_norm(np.average(logs, 0, weights), mean.estimate_) <= 1e-8
    assert_allclose(
        mean.variance_, np.average(fisher_norm(logs, mean.estimate_) ** 2, weights=weights)
    )


def test_the_mean_of_two_points_is_their_midpoint(either_twin):
    for case in REFERENCES[:52]:
        mean = FisherMean(MultivariateNormals(case["d"])).fit([case["a"], case["b"]]).estimate_
        assert fisher_norm(mean - case["midpoint"], mean) < 1e-7


def test_the_mean_of_commuting_covariances_is_geometric():
    points = flat([[1, 2]] * 3, [np.diag([1, 8]), np.diag([16, 0.5]), np.diag([5, 5])])
    mean = FisherMean(stock_space(2)).fit(points, weights=[3, 1, 0])
    assert_allclose(mean.estimate_, flat([1, 2], np.diag([2, 4])), rtol=1e-7, atol=1e-12)
    assert_allclose(FisherMean(stock_space(2)).fit(points[:1]).estimate_, points[0])


def test_stopping_short_is_reported(rng):
    space, points = MultivariateNormals(2), random_gaussians(rng, 9, 2, 3.0)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        assert not FisherMean(space, max_iter=1).fit(points).converged_
    with pytest.warns(ConvergenceWarning, match="raise tol"):
        assert FisherMean(space, tol=1e-30).fit(points).gradient_norm_ < 1e-9
    with pytest.warns(ConvergenceWarning, match="FisherRegression"):
        assert not FisherRegression(space, max_iter=1).fit(np.arange(9), points).converged_


@pytest.mark.parametrize("d", [1, 2, 5, 8])
def test_regression_recovers_a_geodesic_in_any_units(d, either_twin, rng):
    space, years = MultivariateNormals(d), np.sort(rng.uniform(1990, 2020, 12))
    point = random_gaussians(rng, 1, d)[0]
    velocity = random_vectors(rng, point, 0.1 / np.sqrt(d))
    units = np.diag(np.resize([1e6, 1e-6, 1], d))
    point, velocity = affine(point, units), affine(velocity, units)
    geodesic = space.metric.geodesic(point, initial_tangent_vec=velocity)
    points = geodesic(years - years.mean())
    model = FisherRegression(space).fit(years, points)
    assert fisher_norm(model.intercept_ - point, point) < 1e-6
    assert fisher_norm(model.coef_ - velocity, point) < 1e-6 / 30
    assert space.metric.dist(model.predict([[2025]]), geodesic(2025 - years.mean())) < 1e-6
    assert model.score(years, points) == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # geomstats' line search probes huge steps.
@pytest.mark.parametrize("noise", [0.05, 0.3, 1.0])
@pytest.mark.parametrize("center_X", [True, False])
@pytest.mark.sweep
def test_regression_is_no_worse_than_geomstats(noise, center_X, rng):
    space, times, weights = MultivariateNormals(2), np.linspace(0, 1, 12), rng.uniform(0.2, 1, 12)
    line = space.metric.geodesic(*random_gaussians(rng, 2, 2, 2.0))(times)
    points = space.metric.exp(random_vectors(rng, line, noise), line)
    ours = FisherRegression(space, center_X=center_X).fit(times, points, weights)
    theirs = GeodesicRegression(space, center_X, initialization="frechet").fit(
        times, points, weights
    )
    our_loss, their_loss = (
        weights @ space.metric.squared_dist(model.predict(times), points)
        for model in (ours, theirs)
    )
    assert our_loss <= their_loss * (1 + 1e-12)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=0.02)
    assert_allclose(ours.coef_, theirs.coef_, atol=0.05)
    assert ours.score(times, points) == pytest.approx(theirs.score(times, points), abs=1e-3)


def test_tangent_coordinates_are_orthonormal_and_invertible(either_twin, rng):
    space, points = MultivariateNormals(3), random_gaussians(rng, 20, 3, 2.0)
    tangent = TangentSpace(space).fit(points)
    coordinates, base = tangent.transform(points), tangent.base_point_
    logs = space.metric.log(points, base)
    assert coordinates.shape == (20, 9) == (20, len(tangent.get_feature_names_out()))
    assert_allclose(
        coordinates @ coordinates.T, logs @ space.metric.metric_matrix(base) @ logs.T, atol=1e-9
    )
    assert_allclose(coordinates.mean(axis=0), 0, atol=1e-8)
    assert_allclose(tangent.inverse_transform(coordinates), points, atol=1e-8)


def test_pca_finds_the_variable_that_matters_in_the_metric():
    space = MultivariateNormals(2)
    points = space.point([[0.1, 0], [-0.1, 0], [0, 0.01], [0, -0.01]], np.diag([1, 1e-4]))
    pipeline = make_pipeline(TangentSpace(space), PCA(1)).fit(points)
    assert_allclose(np.abs(pipeline[-1].components_), [[0, 1, 0, 0, 0]], atol=1e-6)


@pytest.mark.parametrize("make_space", [MultivariateNormals, stock_space])
def test_estimators_clone_and_pickle(make_space, rng):
    space, points, times = make_space(2), random_gaussians(rng, 6, 2), np.arange(6)
    for estimator, data, read in [
        (FisherMean(space, tol=1e-9), (points,), lambda model: model.estimate_),
        (TangentSpace(space), (points,), lambda model: model.transform(points)),
        (FisherRegression(space), (times, points), lambda model: model.predict(times)),
    ]:
        expected = read(estimator.fit(*data))
        assert_array_equal(read(pickle.loads(pickle.dumps(estimator))), expected)
        assert_array_equal(read(clone(estimator).fit(*data)), expected)
        assert estimator.space is space


def test_grid_searches_in_two_processes(rng):
    space, labels = MultivariateNormals(2), np.arange(24) % 2
    sets = [rng.normal(size=(30 + k, 2)) * [1, 1 + 3 * label] for k, label in enumerate(labels)]
    pipeline = make_pipeline(Gaussians(), TangentSpace(space), LogisticRegression())
    search = GridSearchCV(
        pipeline, {"gaussians__ridge": [1e4, 1e-3]}, cv=2, n_jobs=2, scoring="neg_log_loss"
    )
    assert search.fit(sets, labels).best_params_ == {"gaussians__ridge": 1e-3}
    assert_array_equal(search.predict(sets), labels)
    times = np.linspace(0, 1, 8)
    line = space.metric.geodesic(*random_gaussians(rng, 2, 2))(times)
    search = GridSearchCV(FisherRegression(space), {"center_X": [True, False]}, cv=2, n_jobs=2)
    assert_allclose(search.fit(times[:, None], line).cv_results_["mean_test_score"], 1)


def test_bad_arguments_are_named(rng):
    space, points = MultivariateNormals(2), random_gaussians(rng, 3, 2)
    approximate = MultivariateNormals(2)
    approximate.metric.log_method = "projection"
    line = space.metric.geodesic(*points[:2])([0, 0.5, 1])
    for call, message in [
        (lambda: FisherMean(GeneralNormalDistributions(2)).fit(points), "Fisher-Rao metric"),
        (lambda: FisherMean(approximate).fit(points), "approximate"),
        (lambda: FisherMean(space).fit(points[:0]), "X has shape"),
        (lambda: FisherMean(space).fit(points[:, :0]), "X has 0 feature"),
        (lambda: FisherMean(space).fit(points * [[1], [-1], [1]]), "X at index 1"),
        (lambda: FisherMean(space).fit(points, weights=[1, -1, 1]), "weights at index 1"),
        (lambda: FisherMean(space).fit(points, weights=[0, 0, 0]), "all zero"),
        (lambda: FisherMean(space).fit(points, weights=[1, 1]), "weights has shape"),
        (lambda: FisherRegression(space).fit([1, 1, 1], points), "only one time"),
        (lambda: FisherRegression(space).fit([1, np.nan, 2], points), "X at index 1"),
        (
            lambda: FisherRegression(space, center_X=False).fit([2000, 2001, 2002], line),
            "center_X=True",
        ),
        (lambda: TangentSpace(space).fit(points).inverse_transform(points), "5 coordinates"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(NotFittedError):
        FisherRegression(space).predict([0])


def test_a_mixture_whose_moments_are_singular_still_has_a_mean():
    space = MultivariateNormals(2)
    points = space.point([[0, 0], [1e8, 1e8]], np.eye(2))
    mean = FisherMean().fit(points, sample_weight=[99, 1]).estimate_
    assert space.metric.dist(mean, space.metric.geodesic(*points)(0.01)[0]) < 1e-6


def test_repeated_column_names_are_not_feature_names(rng):
    points = random_gaussians(rng, 3, 1)
    model = FisherMean().fit(pd.DataFrame(points, columns=["a", "a"]))
    assert not hasattr(model, "feature_names_in_")
    assert_array_equal(model.estimate_, FisherMean().fit(points).estimate_)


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


def test_a_mean_that_float64_cannot_hold_is_a_valid_point_with_a_warning():
    points = flat([[0, 0], [1e9, 1e9]], [np.eye(2)] * 2)  # Their midpoint has a condition of 1e17.
    with pytest.warns(ConvergenceWarning, match="stopped at.*Rounding allows no less"):
        model = FisherMean().fit(points)
    assert not model.converged_ and MultivariateNormals(2).belongs(model.estimate_)
    assert np.linalg.eigvalsh(model.estimate_[2:].reshape(2, 2))[0] > 0


@pytest.mark.parametrize("gap", [1e8, 3e8, 1e9, 1e10])
def test_a_regression_that_float64_cannot_hold_has_a_valid_intercept_and_a_warning(gap):
    points = flat([[0, 0], [gap, gap]], [np.eye(2)] * 2)
    with pytest.warns(ConvergenceWarning, match="FisherRegression stopped at"):
        model = FisherRegression().fit([0, 1], points)
    assert not model.converged_ and MultivariateNormals(2).belongs(model.intercept_)
