"""What scikit-learn expects of every estimator, and pickles of the first format."""

import os
import pickle
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import ROOT, flat, metric_of, stock_space

from examples.generators import random_gaussians
from geomstats_mvn.learning import (
    FisherKMeans,
    FisherMean,
    FisherNearestCentroid,
    FisherNeighbors,
    FisherRegression,
    Gaussians,
    TangentSpace,
)

# scikit-learn 1.6 cannot import its checks without this, once array-api-compat is installed.
with mock.patch.dict(os.environ, SCIPY_ARRAY_API="1"):
    from sklearn.utils import estimator_checks

ON_POINTS = [
    FisherMean(),
    TangentSpace(),
    FisherKMeans(2, random_state=0),
    FisherNearestCentroid(),
    FisherNeighbors(2),
]
WITHOUT_DATA = """do_not_raise_errors_in_init_or_set_params estimator_cloneable estimator_repr
get_params_invariance mixin_order no_attributes_set_in_init parameters_default_constructible
set_params valid_tag_types"""
WITH_DATA = """dict_unchanged dont_overwrite_parameters estimators_dtypes
estimators_fit_returns_self estimators_overwrite_params estimators_pickle
f_contiguous_array_estimator fit_check_is_fitted fit_idempotent fit_score_takes_y
methods_sample_order_invariance methods_subset_invariance n_features_in
pipeline_consistency readonly_memmap_input"""


def name_of(estimator):
    return type(estimator).__name__


@pytest.mark.parametrize("estimator", [*ON_POINTS, FisherRegression(), Gaussians()], ids=name_of)
def test_scikit_learns_checks_without_data(estimator):
    for check in WITHOUT_DATA.split():
        getattr(estimator_checks, f"check_{check}")(name_of(estimator), clone(estimator))


@pytest.mark.parametrize("check", WITH_DATA.split())
@pytest.mark.parametrize("estimator", ON_POINTS, ids=name_of)
def test_scikit_learns_checks_with_their_data_made_points(estimator, check, monkeypatch):
    def as_points(estimator, X, *rest, **options):
        return flat(X[:, :1], 1 + X[:, -1:, None] ** 2).astype(X.dtype)

    monkeypatch.setattr(estimator_checks, "_enforce_estimator_tags_X", as_points)
    getattr(estimator_checks, f"check_{check}")(name_of(estimator), clone(estimator))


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


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_pickles_of_format_1_load_predict_and_refit():
    stored = pickle.loads((ROOT / "tests/data/format_1.pickle").read_bytes())
    points, times, sets = stored["points"], stored["times"], stored["sets"]
    uses = {
        "mean": ((points,), lambda model: model.estimate_, 6),
        "tangent": ((points,), lambda model: model.transform(points), 6),
        "regression": ((times, points), lambda model: model.predict(times), 1),
        "gaussians": ((sets,), lambda model: model.transform(sets), 2),
    }
    for name, (data, read, width) in uses.items():
        fitted, expected = stored["fitted"][name], stored["expected"][name]
        assert_allclose(read(fitted), expected, atol=1e-9)
        assert fitted.n_features_in_ == width
        for model in (clone(fitted), fitted, stored["unfitted"][name]):
            assert_allclose(read(model.fit(*data)), expected, atol=1e-7)
    assert_allclose([each.dist(*points[:2]) for each in stored["metrics"]], stored["distances"])
    assert stored["space"].metric.log_method.shooting.memory == 3 and not stored["space"].intrinsic
    assert stored["report"].searched is None and stored["error"].index == (1,)
