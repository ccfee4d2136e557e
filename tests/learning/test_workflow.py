"""What scikit-learn expects of every estimator."""

import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
import xarray as xr
from geomstats.information_geometry.normal import GeneralNormalDistributions
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import check_is_fitted
from support import metric_of, stock_space

from examples.generators import random_gaussians
from geomstats_mvn import MultivariateNormals
from geomstats_mvn.learning import (
    FisherKMeans,
    FisherMean,
    FisherNearestCentroid,
    FisherNeighbors,
    FisherRegression,
    Gaussians,
    Recenter,
    TangentSpace,
)

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")

ON_POINTS = [
    FisherMean(),
    TangentSpace(),
    FisherKMeans(2, random_state=0),
    FisherNearestCentroid(),
    FisherNeighbors(2),
    Recenter(),
]


def name_of(estimator):
    return type(estimator).__name__


@pytest.mark.parametrize("estimator", ON_POINTS[1:], ids=name_of)
def test_a_space_changes_nothing_and_columns_keep_their_order(estimator, rng):
    frame, labels = (
        pd.DataFrame(random_gaussians(rng, 8, 2), columns=list("abcdef")),
        np.arange(8) % 2,
    )
    plain, spaced = clone(estimator), clone(estimator).set_params(space=stock_space(2))
    expected = plain.fit_transform(frame, labels)
    assert (
        abs(pickle.loads(pickle.dumps(spaced.fit(frame, labels))).transform(frame) - expected).max()
        == 0
    )
    assert plain.n_features_in_ == 6 and len(plain.get_feature_names_out()) == expected.shape[1]
    with pytest.raises(ValueError, match="one order"):
        plain.transform(frame[list("bacdef")])
    for call in (plain.transform, lambda X: spaced.fit(X, labels)):
        with pytest.raises(ValueError, match="length 6"):
            call(random_gaussians(rng, 8, 3))


@pytest.mark.parametrize("estimator", ON_POINTS[1:], ids=name_of)
@pytest.mark.parametrize(
    "table",
    [
        lambda values, names: pl.DataFrame(values, list(names)),
        lambda values, names: pa.table(list(values.T), list(names)),
        lambda values, names: xr.DataArray(values, {"entry": list(names)}, ["point", "entry"]),
    ],
    ids=["polars", "pyarrow", "xarray"],
)
def test_the_names_of_other_tables_count_too(estimator, table, rng):
    points, labels = random_gaussians(rng, 8, 2), np.arange(8) % 2
    model, expected = clone(estimator), clone(estimator).fit_transform(points, labels)
    assert abs(model.fit_transform(table(points, "abcdef"), labels) - expected).max() == 0
    assert list(model.feature_names_in_) == list("abcdef")
    with pytest.raises(ValueError, match="one order"):
        model.transform(table(points, "bacdef"))
    for X, message in ((table(points, "uvwxyz"), "by position"), (points, "valid feature names")):
        with pytest.warns(UserWarning, match=message):
            assert abs(model.transform(X) - expected).max() == 0


@pytest.mark.parametrize("estimator", [*ON_POINTS, FisherRegression(), Gaussians()], ids=name_of)
def test_a_failed_fit_leaves_nothing_fitted(estimator, rng):
    model, points = (
        clone(estimator),
        pd.DataFrame(random_gaussians(rng, 4, 2), columns=list("abcdef")),
    )
    X, y = {"FisherRegression": (range(4), points), "Gaussians": ([points] * 4, None)}.get(
        name_of(model), (points, [0, 1, 0, 1])
    )
    with pytest.raises(ValueError, match="sample_weight at index 2"):
        model.fit(X, y, sample_weight=[1, 1, -1, 1])
    with pytest.raises(NotFittedError):
        check_is_fitted(model)


def test_starting_centres_keep_the_order_of_the_columns(rng):
    frame = pd.DataFrame(random_gaussians(rng, 8, 2), columns=list("abcdef"))
    with pytest.raises(ValueError, match="labels of init"):
        FisherKMeans(2, init=frame[list("bacdef")][:2]).fit(frame)


@pytest.mark.skipif("sparse_interface" not in sklearn.get_config(), reason="an older scikit-learn")
def test_the_graph_follows_the_sparse_interface(rng):
    points = random_gaussians(rng, 8, 2)
    assert isinstance(FisherNeighbors(2).fit_transform(points), sparse.csr_matrix)
    with sklearn.config_context(sparse_interface="sparray"):
        assert isinstance(FisherNeighbors(2).fit_transform(points), sparse.csr_array)


def test_data_frames_all_the_way(rng):
    frames = [pd.DataFrame(each, columns=["x", "y"]) for each in rng.normal(size=(6, 9, 2))]
    pipeline = make_pipeline(Gaussians(), TangentSpace()).set_output(transform="pandas")
    coordinates, points = pipeline.fit_transform(frames), pipeline[0].transform(frames)
    assert list(points) == ["mean_x", "mean_y", "cov_x_x", "cov_x_y", "cov_y_x", "cov_y_y"]
    assert list(coordinates) == list(pipeline.get_feature_names_out())
    assert_allclose(pipeline[1].inverse_transform(coordinates), points, atol=1e-8)
    with pytest.raises(ValueError, match="one order"):
        pipeline[1].inverse_transform(coordinates.iloc[:, ::-1])


def test_grid_searches_in_two_processes(rng):
    labels = np.arange(24) % 2
    sets = [rng.normal(size=(40, 2)) + 5 * label for label in labels]
    for steps, grid in [
        ([FisherNearestCentroid()], {"gaussians__ridge": [0, 0.1]}),
        ([FisherKMeans(random_state=0)], {"fisherkmeans__n_clusters": [1, 2]}),
        (
            [FisherNeighbors(), KNeighborsClassifier(3, metric="precomputed")],
            {"fisherneighbors__n_neighbors": [3, 4]},
        ),
    ]:
        search = GridSearchCV(
            make_pipeline(Gaussians(), *steps), grid, cv=2, n_jobs=2, error_score="raise"
        )
        found = search.fit(sets, labels).predict(sets)
        assert_array_equal(found == found[0], labels == 0)


def test_weights_have_two_names_and_are_routed(rng):
    times, weights = np.linspace(0, 1, 9)[:, None], rng.uniform(size=9)
    line = metric_of(2).geodesic(*random_gaussians(rng, 2, 2))(times[:, 0])
    assert_array_equal(
        *(
            FisherMean().fit(line, **{name: weights}).estimate_
            for name in ("weights", "sample_weight")
        )
    )
    with pytest.raises(ValueError, match="only one"):
        FisherMean().fit(line, weights=weights, sample_weight=weights)
    with sklearn.config_context(enable_metadata_routing=True):
        assert_allclose(
            cross_val_score(
                make_pipeline(StandardScaler(), FisherRegression()), times, line, cv=3, params={}
            ),
            1,
        )
        line[4], weights[4] = line[0], 0
        model = (
            FisherRegression()
            .set_fit_request(sample_weight=True)
            .set_score_request(sample_weight=True)
        )
        assert_allclose(
            cross_val_score(model, times, line, cv=3, params={"sample_weight": weights}), 1
        )


def test_stopping_short_is_reported(rng):
    space, points = MultivariateNormals(2), random_gaussians(rng, 9, 2, 3.0)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        assert not FisherMean(space, max_iter=1).fit(points).converged_
    with pytest.warns(ConvergenceWarning, match="raise tol"):
        assert FisherMean(space, tol=1e-30).fit(points).gradient_norm_ < 1e-9
    with pytest.warns(ConvergenceWarning, match="FisherRegression"):
        assert not FisherRegression(space, max_iter=1).fit(np.arange(9), points).converged_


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


def test_grid_searches_of_coordinates_and_regressions_in_two_processes(rng):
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


def test_repeated_column_names_are_not_feature_names(rng):
    points = random_gaussians(rng, 3, 1)
    model = FisherMean().fit(pd.DataFrame(points, columns=["a", "a"]))
    assert not hasattr(model, "feature_names_in_")
    assert_array_equal(model.estimate_, FisherMean().fit(points).estimate_)


@pytest.mark.parametrize("name", ["TangentSpace", "Recenter", "FisherRegression.score"])
def test_an_inexact_inner_mean_comes_with_advice_that_works(name, rng):
    line = FisherRegression().fit([0, 1], random_gaussians(rng, 2, 2))
    call = {
        "TangentSpace": TangentSpace().fit,
        "Recenter": Recenter().fit,
        "FisherRegression.score": lambda points: line.score([0, 1], points),
    }[name]
    space, means = MultivariateNormals(2), [[0, 0], [1e9, 1e9]]
    with pytest.warns(ConvergenceWarning, match=f"^{name} uses an inexact.*Add a ridge") as caught:
        call(space.point(means, np.eye(2)))
    (warning,) = caught
    assert warning.filename == __file__
    assert not re.search("tol|max_iter|FisherMean", str(warning.message))
    call(space.point(means, (1 + 1e10) * np.eye(2)))
