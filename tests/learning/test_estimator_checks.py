"""scikit-learn's own checks, with each random table mapped to valid points where it is read."""

import os
from unittest import mock

import numpy as np
import pytest
from support import flat, parts

from geomstats_mvn import learning
from geomstats_mvn._batch.arrays import real_array

# scikit-learn 1.6 cannot import its checks without this, once array-api-compat is installed.
with mock.patch.dict(os.environ, SCIPY_ARRAY_API="1"):
    from sklearn.utils.estimator_checks import estimator_checks_generator

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def as_points(table):
    """Return wide Gaussians with the rows for means, among which distances are nearly Euclidean."""
    if table.ndim != 2 or table.size == 0:
        return table
    return flat(table, np.tile(100 * np.eye(table.shape[1]), (len(table), 1, 1)))


class OnTables:
    def _array(self, name, value):
        return as_points(super()._array(name, value))


class Mean(OnTables, learning.FisherMean):
    pass


class KMeans(OnTables, learning.FisherKMeans):
    pass


class NearestCentroid(OnTables, learning.FisherNearestCentroid):
    pass


class Neighbors(OnTables, learning.FisherNeighbors):
    pass


class TangentSpace(OnTables, learning.TangentSpace):
    pass


class Recenter(OnTables, learning.Recenter):
    pass


class Regression(learning.FisherRegression):
    """Its targets are the means."""

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = False  # Or the checks would pass nothing else.
        return tags

    def _array(self, name, value):
        targets = super()._array(name, value)
        self._flat = targets.ndim == 1
        return as_points(targets.reshape(len(targets), -1) if targets.size else targets)

    def predict(self, X):
        means = parts(super().predict(X))[0]
        return means[:, 0] if self._flat else means


class Gaussians(learning.Gaussians):
    """Each row is a set, with one more sample at zero."""

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = tags.input_tags.sparse = True
        return tags

    def _read(self, X, *names):
        table = real_array("X", X)
        return super()._read(
            np.stack([table, np.zeros_like(table)], axis=1) if table.ndim == 2 else X, *names
        )


ESTIMATORS = [
    Mean(),
    KMeans(2),
    NearestCentroid(),
    Neighbors(2),
    TangentSpace(),
    Recenter(),
    Regression(),
    Gaussians(ridge=1.0),
]


ONE_POINT = "A 1-D array is one point, as everywhere in the metric."
OWN_WORDS = "It raises a ValueError, but speaks of sets or covariates and not of features."
CANNOT_APPLY = {
    "check_dtype_object": {None: "All bad input is a ValueError; the check wants a TypeError."},
    "check_sample_weight_equivalence": {
        KMeans: "Its starts are drawn by row, as those of scikit-learn's k-means are.",
        Neighbors: "The graph has a column for each stored row, and so for each repeat.",
        Regression: "The check has more covariates than samples, which is refused as collinear.",
    },
    "check_classifiers_regression_target": {
        NearestCentroid: "Labels such as 0.5 are legitimate, so it only warns."
    },
    "check_supervised_y_no_nan": {NearestCentroid: "NaN is refused, but inf can be a label."},
    "check_fit1d": {Regression: "A 1-D array is one covariate."},
    "check_fit2d_predict1d": {TangentSpace: ONE_POINT, Recenter: ONE_POINT, Gaussians: OWN_WORDS},
    "check_n_features_in_after_fitting": {Regression: OWN_WORDS, Gaussians: OWN_WORDS},
    "check_estimators_empty_data_messages": {Gaussians: OWN_WORDS},
}


def cases():
    for each in ESTIMATORS:
        for estimator, check in estimator_checks_generator(each):
            name, kind = check.func.__name__, type(each)
            reasons = CANNOT_APPLY.get(name.split("_on_")[0], {})
            reason = reasons.get(kind, reasons.get(None))
            marks = [pytest.mark.xfail(reason=reason, strict=True)] if reason else []
            yield pytest.param(estimator, check, id=f"{kind.__name__}-{name}", marks=marks)


@pytest.mark.parametrize(("estimator", "check"), list(cases()))
def test_check(estimator, check):
    check(estimator)
