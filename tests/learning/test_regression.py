"""Several covariates, and times of every kind."""

import datetime
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from geomstats.learning.geodesic_regression import GeodesicRegression
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning, UndefinedMetricWarning
from sklearn.model_selection import LeaveOneOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from support import affine, fisher_norm, flat, metric_of, random_vectors

from examples.generators import random_gaussians
from geomstats_mvn import MultivariateNormals
from geomstats_mvn.learning import (
    FisherRegression,
)
from geomstats_mvn.plotting import plot_regression

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


@pytest.mark.parametrize("center_X", [True, False])
@pytest.mark.parametrize("d", [1, 3, 8])
def test_a_noiseless_model_is_recovered_in_any_units(d, center_X, rng):
    point, units = random_gaussians(rng, 1, d)[0], np.array([1e9, 1, 1e-9])
    slopes = random_vectors(rng, np.tile(point, (3, 1)), 0.5 / d)
    x = rng.normal(size=(20, 3)) @ [[1, 1, 0], [0, 0.2, 0], [0, 0, 1]] + [2, 1, 0]
    points = metric_of(d).exp((x - center_X * x.mean(axis=0)) @ slopes, point)
    model = FisherRegression(center_X=center_X).fit(x * units, points)
    assert fisher_norm(model.intercept_ - point, point) < 1e-6
    assert fisher_norm(model.coef_ * units[:, None] - slopes, point).max() < 1e-6
    assert metric_of(d).dist(model.predict(x * units), points).max() < 1e-6
    assert model.n_features_in_ == 3 and model.score(x * units, points) == pytest.approx(1)


def test_a_noisy_fit_is_a_minimum_and_weights_count_as_repeats(rng):
    x, points, counts = (
        rng.normal(size=(15, 2)),
        random_gaussians(rng, 15, 2),
        rng.integers(0, 4, 15),
    )
    model, metric = FisherRegression().fit(x, points, sample_weight=counts), metric_of(2)
    repeated = FisherRegression().fit(
        np.repeat(x, counts, axis=0), np.repeat(points, counts, axis=0)
    )
    assert_allclose(model.predict(x), repeated.predict(x), atol=1e-6)

    def loss(parameters):
        return counts @ metric.squared_dist(
            metric.exp((x - model.mean_) @ parameters[1:], parameters[0]), points
        )

    best = np.vstack([model.intercept_, model.coef_])
    for step in random_vectors(rng, np.tile(best[0], (5, 3, 1)), 1e-4):
        assert min(loss(best + step), loss(best - step)) > loss(best)


def test_collinear_and_reordered_covariates_are_named(rng):
    frame, points = (
        pd.DataFrame(rng.normal(size=(9, 3)), columns=list("abc")),
        random_gaussians(rng, 9, 2),
    )
    for table, message in [
        (frame.assign(c=1e6 * frame.a + 5), r"\['a', 'c'\] of X are collinear"),
        (frame.assign(c=frame.a - frame.b + 1e3).astype("float32"), "collinear"),
        (frame.assign(b=3), "Column 'b' of X is constant"),
        (rng.normal(size=(9, 12)), "collinear over its 9 samples"),
        (frame.assign(b=np.nan), "Column 'b' of X at index 0"),
        (frame[:8], "8 samples"),
    ]:
        with pytest.raises(ValueError, match=message):
            FisherRegression().fit(table, points)
    model = FisherRegression().fit(frame, points)
    for table, message in [(frame[["b", "a", "c"]], "one order"), ([1, 2, 3], "has 1 covariates")]:
        with pytest.raises(ValueError, match=message):
            model.predict(table)


STEPS = np.array([0, 1, 3, 4, 8, 9])
DAYS = pd.Timestamp("2024-03-29") + pd.to_timedelta(STEPS, "D")
# Times, and their units in a step.
TIMES = {
    "index": (DAYS, 1),
    "frame": (pd.DataFrame({"day": DAYS}), 1),
    "datetime64": (DAYS.to_numpy("M8[D]"), 1),
    "dates": ([datetime.date(2024, 1, 1 + int(k)) for k in STEPS], 1),
    "across a change of clocks": (pd.Series(DAYS.tz_localize("UTC").tz_convert("Europe/Paris")), 1),
    "milliseconds": (np.datetime64("2024-05-01T13", "ns") + STEPS * 10**6, 1 / 864e5),
    "months": (pd.period_range("2023-11", periods=10, freq="M")[STEPS], 1),
    "durations": (pd.to_timedelta(STEPS, "h"), 1 / 24),
}


@pytest.mark.parametrize("kind", TIMES)
def test_dates_and_periods_are_times(kind, rng):
    (times, unit), points = TIMES[kind], random_gaussians(rng, 6, 2)
    model, plain = FisherRegression().fit(times, points), FisherRegression().fit(STEPS, points)
    assert_allclose(model.predict(times[3:]), plain.predict(STEPS[3:]), atol=1e-6)
    assert_allclose(model.coef_ * unit, plain.coef_, atol=1e-6, strict=True)
    assert plot_regression(model, times, points).has_data()
    with pytest.raises(ValueError, match="X holds numbers"):
        model.predict([2025])


def test_dates_beside_numbers_and_missing_dates(rng):
    frame, points = (
        pd.DataFrame({"day": DAYS, "dose": rng.normal(size=6)}),
        random_gaussians(rng, 6, 2),
    )
    numbers = frame.assign(day=STEPS)
    assert_allclose(
        *(FisherRegression().fit(x, points).predict(x) for x in (frame, numbers)), atol=1e-6
    )
    for times in (DAYS, DAYS.tz_localize("UTC"), DAYS.to_period("D")):
        with pytest.raises(ValueError, match="X at index 2"):
            FisherRegression().fit(times.where(STEPS != 3), points)


@pytest.mark.parametrize("fitted", [["age"], "age"])
@pytest.mark.parametrize("given", [["dose"], "dose"])
@pytest.mark.parametrize("library", [pd, pl])
def test_another_covariate_gets_a_warning_that_names_both(fitted, given, library, rng):
    frame, points = library.DataFrame({"age": STEPS, "dose": STEPS}), random_gaussians(rng, 6, 2)
    model = FisherRegression().fit(frame[fitted], points)
    with warnings.catch_warnings(action="error"):
        expected = model.predict(frame["age"])
    with pytest.warns(UserWarning, match=r"\['dose'\].*\['age'\]"):
        assert_allclose(model.predict(frame[given]), expected)


def test_the_name_of_a_labelled_array_counts_too(rng):
    model = FisherRegression().fit(xr.DataArray(STEPS, name="age"), random_gaussians(rng, 6, 2))
    with pytest.warns(UserWarning, match=r"\['dose'\].*\['age'\]"):
        assert_allclose(model.predict(xr.DataArray(STEPS, name="dose")), model.predict(STEPS))


def test_the_columns_of_y_keep_their_order(rng):
    points = pd.DataFrame(random_gaussians(rng, 6, 2), columns=list("abcdef"))
    model = FisherRegression().fit(STEPS, points)
    with pytest.raises(ValueError, match="labels of y"):
        model.score(STEPS, points[list("bacdef")])


HOURS = pd.date_range("2024-05-01", periods=6, freq="h", tz="Asia/Tokyo")


@pytest.mark.parametrize(
    "container",
    [
        lambda times: times,
        list,
        lambda times: pd.DataFrame({"at": times}),
        lambda times: pl.DataFrame({"at": times.to_pydatetime().tolist()}),
        lambda times: pl.Series(times.to_pydatetime().tolist()),
        lambda times: pa.table({"at": times}),
    ],
)
def test_times_with_and_without_a_zone(container, rng):
    points, bare = random_gaussians(rng, 6, 2), HOURS.tz_convert("UTC").tz_localize(None)
    expected = FisherRegression().fit(np.arange(6), points).predict(np.arange(6))
    for fitted, given in ((HOURS, bare), (bare, HOURS)):
        model = FisherRegression().fit(container(fitted), points)
        with pytest.warns(UserWarning, match="read as UTC"):
            assert_allclose(model.predict(container(given)), expected, atol=1e-6)
    with warnings.catch_warnings(action="error"):
        model = FisherRegression().fit(container(HOURS), points)
        assert_allclose(model.predict(container(HOURS.tz_convert("UTC"))), expected, atol=1e-6)


def test_one_sample_has_no_score(rng):
    with pytest.warns(UndefinedMetricWarning):
        scores = cross_val_score(
            FisherRegression(), STEPS, random_gaussians(rng, 6, 2), cv=LeaveOneOut()
        )
    assert np.isnan(scores).all()


def test_one_hot_groups_get_their_means(rng):
    groups, points = (np.arange(9) % 3)[:, None], random_gaussians(rng, 3, 2)[np.arange(9) % 3]
    model = make_pipeline(OneHotEncoder(drop="first"), FisherRegression()).fit(groups, points)
    assert metric_of(2).dist(model.predict(groups), points).max() < 1e-6


def test_python_durations_months_and_dates_of_mixed_zones(rng):
    points = random_gaussians(rng, 6, 2)
    daily = FisherRegression().fit(STEPS, points).coef_
    days = [datetime.timedelta(int(k)) for k in STEPS]
    assert_allclose(FisherRegression().fit(days, points).coef_, daily, atol=1e-7)
    monthly = FisherRegression().fit(STEPS.astype("m8[M]"), points).coef_
    assert_allclose(monthly * 365.2425 / 12, daily, atol=1e-7)
    mixed = [DAYS[0].tz_localize("UTC").tz_convert("Asia/Tokyo"), *DAYS[1:]]
    with pytest.warns(UserWarning, match="with a zone and without"):
        assert_allclose(FisherRegression().fit(mixed, points).coef_, daily, atol=1e-7)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        ([datetime.date(2024, 1, 1), None], "X at index 1 is None"),
        (np.zeros((2, 1, 1)), r"X has shape \(2, 1, 1\)"),
        (np.zeros((2, 0)), "X has 0 feature"),
    ],
)
def test_unreadable_covariates_are_named(X, message, rng):
    with pytest.raises(ValueError, match=message):
        FisherRegression().fit(X, random_gaussians(rng, 2, 1))


def thin_gaussians(log_variances):
    """Return centred Gaussians with these log variances along one diagonal, and 0 along the other.

    The distance of two is the difference of those over √2. Below -33, float64 cannot hold them.
    """
    variances = np.exp(log_variances)[:, None, None]
    return flat(np.zeros((len(variances), 2)), (1 + variances * [[1, -1], [-1, 1]]) / 2)


def test_a_linear_start_that_float64_cannot_hold_is_replaced():
    points, times = thin_gaussians([0, -30, -30, -30]), np.arange(4)  # The line would reach -36.
    with pytest.warns(ConvergenceWarning):
        model = FisherRegression(max_iter=5).fit(times, points)
    # The line leaves squared distances of 135 in all, and the mean leaves 337.5.
    assert 135 < metric_of(2).squared_dist(model.predict(times), points).sum() < 337


def test_an_intercept_out_of_reach_is_refused():
    for X, log_variances in [
        ([[2000, 0], [2001, 1], [2002, 0], [2003, 5]], [0, -1, -2, -3]),
        ([15, 16, 17], [-23, -22, -21]),
    ]:
        with pytest.raises(ValueError, match="Use center_X=True"):
            FisherRegression(center_X=False).fit(X, thin_gaussians(log_variances))


def test_the_score_of_constant_points_and_of_a_lost_prediction():
    model = FisherRegression().fit([0, 1, 2], thin_gaussians([0, -1, -2]))
    assert model.score([0, 1], thin_gaussians([-1, -1])) == 0
    with pytest.warns(RuntimeWarning, match="not representable"):
        assert model.score([0, 99], thin_gaussians([0, -1])) == -np.inf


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


@pytest.mark.parametrize("gap", [1e8, 3e8, 1e9, 1e10])
def test_a_regression_that_float64_cannot_hold_has_a_valid_intercept_and_a_warning(gap):
    points = flat([[0, 0], [gap, gap]], [np.eye(2)] * 2)
    with pytest.warns(ConvergenceWarning, match="FisherRegression stopped at"):
        model = FisherRegression().fit([0, 1], points)
    assert not model.converged_ and MultivariateNormals(2).belongs(model.intercept_)


def test_a_fit_that_falls_short_of_a_far_intercept_is_told_to_centre(rng):
    X = rng.normal(size=(30, 2))
    X = (X - X.mean(axis=0)) @ np.linalg.inv(np.linalg.cholesky(np.cov(X.T, bias=True))).T
    y = np.column_stack([0.6 * X[:, 0], np.exp(0.5 * X[:, 1])])
    with pytest.warns(ConvergenceWarning, match="12 standard deviations.*center_X=True") as caught:
        FisherRegression(center_X=False, max_iter=40).fit(X + np.array([12, 0]), y)
    assert "max_iter" not in str(caught[0].message)
    assert FisherRegression(max_iter=40).fit(X + np.array([12, 0]), y).converged_
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        FisherRegression(center_X=False, max_iter=1).fit(X, y)
