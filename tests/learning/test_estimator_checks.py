"""scikit-learn's own checks.

They draw arrays of random numbers, whose rows are not Gaussians. Most checks pass those through
one function of scikit-learn, which suits them to the estimator. Here that function makes them
valid, and the check runs on the real class.

The checks in `NEED_AN_ADAPTER` bypass that function, so no real class could accept their data.
They run on a subclass whose public methods convert it, and then call the real ones.
"""

import os
from unittest import mock

import numpy as np
import pytest
from support import flat, parts

from geomstats_mvn._batch.arrays import real_array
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

# scikit-learn 1.6 cannot import its checks without this, once array-api-compat is installed.
with mock.patch.dict(os.environ, SCIPY_ARRAY_API="1"):
    from sklearn.utils import estimator_checks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def as_points(rows):
    """Return wide Gaussians with the rows for means, among which distances are nearly Euclidean."""
    rows = real_array("X", rows)
    if rows.ndim != 2 or rows.size == 0:
        return rows
    return flat(rows, np.tile(100 * np.eye(rows.shape[1]), (len(rows), 1, 1))).astype(rows.dtype)


def as_targets(y):
    y = real_array("y", y)
    return as_points(y.reshape(len(y), -1)) if y.size else y


def as_sets(rows):
    """Return each row as a set, with one more sample at zero."""
    rows = real_array("X", rows)
    return np.stack([rows, np.zeros_like(rows)], axis=1) if rows.ndim == 2 else rows


@pytest.fixture
def valid_data(monkeypatch):
    """Make the checks hand each estimator data of the kind that it takes."""

    def suit_X(estimator, X, X_test=None, kernel=None):
        if X_test is not None:
            return suit_X(estimator, X), suit_X(estimator, X_test)
        if isinstance(estimator, FisherRegression):
            return X
        return as_sets(X) if isinstance(estimator, Gaussians) else as_points(X)

    def suit_y(estimator, y):
        return as_targets(y).astype(float) if isinstance(estimator, FisherRegression) else y

    monkeypatch.setattr(estimator_checks, "_enforce_estimator_tags_X", suit_X)
    monkeypatch.setattr(estimator_checks, "_enforce_estimator_tags_y", suit_y)


class Fits:
    def fit(self, X, y=None, sample_weight=None):
        return super().fit(as_points(X), y, sample_weight=sample_weight)


class Transforms(Fits):
    def transform(self, X):
        return super().transform(as_points(X))


class Predicts(Transforms):
    def predict(self, X):
        return super().predict(as_points(X))


class AdaptedMean(Fits, FisherMean):
    pass


class AdaptedKMeans(Predicts, FisherKMeans):
    pass


class AdaptedNearestCentroid(Predicts, FisherNearestCentroid):
    def predict_proba(self, X):
        return super().predict_proba(as_points(X))


class AdaptedNeighbors(Transforms, FisherNeighbors):
    pass


class AdaptedTangentSpace(Transforms, TangentSpace):
    pass


class AdaptedRecenter(Transforms, Recenter):
    pass


class AdaptedRegression(FisherRegression):
    """Its targets are the means."""

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = False  # Or the checks would pass nothing else.
        return tags

    def fit(self, X, y, sample_weight=None):
        self.one_target_ = real_array("y", y).ndim == 1
        return super().fit(X, as_targets(y), sample_weight=sample_weight)

    def predict(self, X):
        means, _ = parts(super().predict(X))
        return means[:, 0] if self.one_target_ else means


class AdaptedGaussians(Gaussians):
    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = tags.input_tags.sparse = True
        return tags

    def fit(self, X, y=None, sample_weight=None):
        return super().fit(as_sets(X), y, sample_weight)

    def fit_transform(self, X, y=None, **fit_params):
        return super().fit_transform(as_sets(X), y, **fit_params)

    def transform(self, X):
        return super().transform(as_sets(X))


ESTIMATORS = [
    (FisherMean, AdaptedMean, {}),
    (FisherKMeans, AdaptedKMeans, {"n_clusters": 2}),
    (FisherNearestCentroid, AdaptedNearestCentroid, {}),
    (FisherNeighbors, AdaptedNeighbors, {"n_neighbors": 2}),
    (TangentSpace, AdaptedTangentSpace, {}),
    (Recenter, AdaptedRecenter, {}),
    (FisherRegression, AdaptedRegression, {}),
    (Gaussians, AdaptedGaussians, {"ridge": 1.0}),
]

# In both of the following, a name stands for all the checks that begin with it.
TAKE_POINTS = [real for real, _, _ in ESTIMATORS if real not in (FisherRegression, Gaussians)]
NEED_AN_ADAPTER = {
    # These pass random rows as they are, for X or for y.
    "check_classifiers_one_label_sample_weights": [FisherNearestCentroid],
    "check_clustering": [FisherKMeans],
    "check_complex_data": [Gaussians],
    "check_estimators_nan_inf": [*TAKE_POINTS, Gaussians],
    "check_regressor_multioutput": [FisherRegression],
    "check_sample_weight_equivalence": [*TAKE_POINTS, Gaussians],
    "check_sample_weights_not_an_array": [FisherRegression, Gaussians],
    "check_sample_weights_not_overwritten": [Gaussians],
    "check_sample_weights_shape": [Gaussians],
    "check_supervised_y_no_nan": [FisherNearestCentroid, FisherRegression],
    # These go on to treat X as a matrix, or y as a vector.
    "check_estimator_sparse": [FisherRegression, Gaussians],
    "check_methods_subset_invariance": [Gaussians],
    "check_sample_weights_pandas_series": [FisherRegression, Gaussians],
    "check_transformer_data_not_an_array": [Gaussians],
    "check_transformer_general": [Gaussians],
}
ONE_POINT = "A 1-D array is one point, as everywhere in the metric."
OWN_WORDS = "It raises a ValueError, but speaks of sets or covariates and not of features."
CANNOT_APPLY = {
    "check_dtype_object": {
        real: "All bad input is a ValueError; the check wants a TypeError."
        for real, _, _ in ESTIMATORS
    },
    "check_sample_weight_equivalence": {
        FisherKMeans: "Its starts are drawn by row, as those of scikit-learn's k-means are.",
        FisherNeighbors: "The graph has a column for each stored row, and so for each repeat.",
        FisherRegression: "The check has more covariates than samples, which are collinear.",
    },
    "check_classifiers_regression_target": {
        FisherNearestCentroid: "Labels such as 0.5 are legitimate, so it only warns."
    },
    "check_supervised_y_no_nan": {FisherNearestCentroid: "NaN is refused, but inf can be a label."},
    "check_fit1d": {FisherRegression: "A 1-D array is one covariate."},
    "check_fit2d_predict1d": {TangentSpace: ONE_POINT, Recenter: ONE_POINT, Gaussians: OWN_WORDS},
    "check_n_features_in_after_fitting": {FisherRegression: OWN_WORDS},
    "check_estimators_empty_data_messages": {Gaussians: OWN_WORDS},
}


def entry_for(check, entries):
    name = check.func.__name__
    return next((entry for start, entry in entries.items() if name.startswith(start)), {})


def cases(*, adapted):
    for real, adapter, options in ESTIMATORS:
        # The adapter's tags choose the checks, since there are none for estimators of 3-D arrays.
        for _, check in estimator_checks.estimator_checks_generator(adapter(**options)):
            if (real in entry_for(check, NEED_AN_ADAPTER)) != adapted:
                continue
            reason = entry_for(check, CANNOT_APPLY).get(real)
            marks = [pytest.mark.xfail(reason=reason, strict=True)] if reason else []
            estimator = adapter(**options) if adapted else real(**options)
            name = f"{real.__name__}-{check.func.__name__}"
            yield pytest.param(estimator, check, id=name, marks=marks)


@pytest.mark.usefixtures("valid_data")
@pytest.mark.parametrize(("estimator", "check"), list(cases(adapted=False)))
def test_the_real_class(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("estimator", "check"), list(cases(adapted=True)))
def test_the_adapted_class(estimator, check):
    check(estimator)
