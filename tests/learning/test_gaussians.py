"""From samples to points."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import covariance
from sklearn.exceptions import ConvergenceWarning
from support import affine, flat, metric_of, parts, random_vectors

from geomstats_mvn import MultivariateNormals
from geomstats_mvn.learning import Gaussians


@pytest.mark.parametrize(
    ("shrinkage", "reference"),
    [
        (None, covariance.EmpiricalCovariance()),
        ("ledoit_wolf", covariance.LedoitWolf()),
        ("oas", covariance.OAS()),
        (0.3, covariance.ShrunkCovariance(shrinkage=0.3)),
        (covariance.OAS(), covariance.OAS()),
    ],
)
@pytest.mark.parametrize("d", [1, 4])
def test_estimates_are_scikit_learns(shrinkage, reference, d, rng):
    sets = [rng.normal(size=(n, d)) @ rng.normal(size=(d, d)) + 5 for n in (9, 30, 9, 200)]
    expected = [flat(s.mean(axis=0), reference.fit(s).covariance_ + 0.01 * np.eye(d)) for s in sets]
    model = pickle.loads(pickle.dumps(Gaussians(shrinkage=shrinkage, ridge=0.01).fit(sets)))
    assert_allclose(model.transform(sets), expected, rtol=1e-10, atol=1e-13)
    assert_allclose(model.transform(np.stack(sets[::2])), expected[::2], rtol=1e-10, atol=1e-13)
    assert model.transform([]).shape == (0, d + d * d)


def test_columns_are_matched_by_name(rng):
    dataframe = pd.DataFrame(rng.normal(size=(20, 3)) * [1, 5, 9], columns=["x", "y", "z"])
    shuffled, model = dataframe[["z", "x", "y"]], Gaussians().fit([dataframe])
    expected = model.transform([dataframe.to_numpy()])
    assert_allclose(
        model.transform([shuffled, dataframe.convert_dtypes()]), np.tile(expected, (2, 1))
    )
    assert_allclose(Gaussians().fit_transform([dataframe, shuffled])[1], expected[0])
    for other, message in [
        (dataframe.rename(columns={"z": "w"}), r"lacks the columns \['z'\].*extra columns \['w'\]"),
        (dataframe.rename(columns={"z": "x"}), "repeats a column"),
        (dataframe.assign(z="text"), "Column 'z' in set 1"),
        (dataframe.assign(z=pd.Timestamp("2020")), "Column 'z' in set 1"),
        (dataframe.assign(y=2.0), "column 'y' is constant"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.transform([dataframe, other])


def test_the_entries_of_a_point_are_named_after_the_variables(rng):
    samples = rng.normal(size=(9, 1))
    unnamed = Gaussians().fit([samples])
    assert not hasattr(unnamed, "feature_names_in_")
    assert list(unnamed.get_feature_names_out()) == ["mean_0", "cov_0_0"]
    assert list(unnamed.get_feature_names_out(["x"])) == ["mean_x", "cov_x_x"]
    with pytest.raises(ValueError, match=r"Name the variables \['x'\]"):
        Gaussians().fit([pd.DataFrame(samples, columns=["x"])]).get_feature_names_out(["y"])


def with_column(samples, values):
    return np.column_stack([samples[:, :2], np.broadcast_to(values, len(samples))])


DEGENERATE = {
    "3 samples": lambda x: x[:3],
    "2 samples": lambda x: x[:2],
    "1 samples": lambda x: x[:1],
    "variable 2 is constant": lambda x: with_column(x, 0.1),
    "variable 0 is constant": lambda x: 0 * x + 0.7,
    "constant, to within the rounding of float32": lambda x: with_column(
        x, 1000 + 1e-4 * x[:, 2]
    ).astype(np.float32),
    "collinear": lambda x: with_column(x, 0.3 * x[:, 0] - x[:, 1]),
    "are collinear": lambda x: with_column(x, 0.3 * x[:, 0] - x[:, 1]).astype(np.float32) + 100,
    "missing values": lambda x: with_column(x, np.where(x[:, 0] > 0, np.nan, x[:, 2])),
}


@pytest.mark.parametrize("cause", DEGENERATE)
def test_degenerate_sets_need_regularisation(cause, rng):
    good = rng.normal(size=(20, 3))
    sets = [good, DEGENERATE[cause](good)]
    with pytest.raises(ValueError, match=f"^Set 1 of X.*{cause}.*ridge"):
        Gaussians().fit_transform(sets)
    for options in (
        {"ridge": 1e-3},
        {"shrinkage": "ledoit_wolf"},
        {"shrinkage": "oas"},
        {"shrinkage": covariance.LedoitWolf()},
    ):
        points = Gaussians(**options).fit_transform(sets)
        assert 0 < MultivariateNormals(3).metric.dist(*points) < 30


@pytest.mark.parametrize("rows", [lambda x: x, lambda x: x[::-1]])
def test_missing_values_get_the_maximum_likelihood_estimate(rows, rng):
    # With gaps in one variable only, it is the marginal of the others and a regression on them.
    samples = rng.normal(size=(60, 3)) @ rng.normal(size=(3, 3)) * [1e6, 1, 1e-6] + [3, 4, 0]
    known = samples[:, 1] < np.quantile(samples[:, 1], 0.7)
    mean, cov = samples[:, :2].mean(axis=0), np.cov(samples[:, :2].T, bias=True)
    design = np.column_stack([samples[known, :2] - mean, np.ones(known.sum())])
    (*slopes, level), (residual,) = np.linalg.lstsq(design, samples[known, 2])[:2]
    link = np.vstack([np.eye(2), slopes])
    expected = flat([*mean, level], link @ cov @ link.T + np.diag([0, 0, residual / known.sum()]))
    samples[~known, 2] = np.nan
    assert_allclose(Gaussians(ridge=1e-30).fit_transform([rows(samples)])[0], expected, rtol=1e-6)


def test_scattered_gaps_keep_the_correlation_and_maximise_the_likelihood(rng):
    samples = rng.multivariate_normal([0, 1, 2], 0.05 * np.eye(3) + 0.95, 4000)
    gaps = rng.random(samples.shape) < 0.2
    point = Gaussians(ridge=1e-12).fit_transform([np.where(gaps, np.nan, samples)])[0]
    assert_allclose(
        np.corrcoef(samples.T)[0, 1], point[4] / np.sqrt(point[3] * point[7]), atol=0.004
    )

    def log_likelihood(point):
        mean, cov = parts(point)
        return sum(
            stats.multivariate_normal(mean[seen], cov[seen][:, seen])
            .logpdf(samples[(gaps != seen).all(axis=1)][:, seen])
            .sum()
            for seen in np.unique(~gaps[~gaps.all(axis=1)], axis=0)
        )

    for step in random_vectors(rng, np.tile(point, (4, 1)), 1e-4):
        assert max(log_likelihood(point + step), log_likelihood(point - step)) < log_likelihood(
            point
        )


@pytest.mark.parametrize("shrinkage", [None, "ledoit_wolf", covariance.OAS()])
@pytest.mark.filterwarnings("error")
def test_short_sets_with_many_gaps_still_get_points(shrinkage, rng):
    sets = np.where(rng.random((30, 8, 5)) < 0.2, np.nan, rng.normal(size=(30, 8, 5)))
    points = Gaussians(shrinkage=shrinkage, ridge=0.01).fit_transform(sets)
    assert MultivariateNormals(5).belongs(points).all()


def test_an_estimate_that_does_not_converge_says_so(rng):
    # Each step forgets only the known share of a variable, here 1 in 500, of its starting guess.
    samples = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 1500)
    samples[3:, 1] = np.nan
    with pytest.warns(ConvergenceWarning, match="set 1 of X did not converge"):
        Gaussians(ridge=0.1).fit_transform([samples[:3], samples])


@pytest.mark.filterwarnings("error")
def test_sets_of_one_sample_or_square_ones_with_gaps_get_no_false_warning():
    model = Gaussians(ridge=0.5)
    assert_allclose(model.fit_transform([[[1]], [[2]]]), [[1, 0.5], [2, 0.5]])
    assert_allclose(model.fit_transform([[[1, 2], [np.nan, 2]]]), [[1, 2, 0.5, 0, 0, 0.5]])


@pytest.mark.parametrize("options", [{}, {"shrinkage": "ledoit_wolf"}])
def test_samples_with_no_value_are_dropped(options, rng):
    sets, padded = [rng.normal(size=(n, 2)) for n in (9, 12, 7)], np.full((3, 14, 2), np.nan)
    for samples, row in zip(sets, padded, strict=True):
        row[2 : 2 + len(samples)] = samples
    expected = Gaussians(**options).fit_transform(sets)
    for data in (padded, list(padded), np.ma.masked_equal(np.nan_to_num(padded, nan=-9), -9)):
        assert_allclose(Gaussians(**options).fit_transform(data), expected)


@pytest.mark.parametrize("gaps", [0.0, 0.05])
def test_a_robust_estimator_gives_the_mean_too(gaps, rng):
    samples = rng.normal(size=(300, 2)) + 50 * (np.arange(300) < 30)[:, None]
    samples[rng.random(samples.shape) < gaps] = np.nan
    point = Gaussians(shrinkage=covariance.MinCovDet(random_state=0)).fit_transform([samples])[0]
    assert_allclose(point, flat([0, 0], np.eye(2)), atol=0.25)


@pytest.mark.parametrize(
    "options",
    [
        {"ridge": 0.1},
        {"shrinkage": "ledoit_wolf"},
        {"shrinkage": 0.2},
        {"shrinkage": covariance.OAS()},
    ],
)
def test_standardized_distances_do_not_depend_on_the_units(options, rng):
    sets, metric = rng.normal(size=(6, 20, 4)) + rng.normal(size=(6, 1, 4)), metric_of(4)
    sets[:, :, 3], sets[1], sets[2, 3, 0] = 7.0, sets[1, 0] * [1, 1, 1, 0] + [0, 0, 0, 7], np.nan
    units, model = np.array([1e12, 0.03, 1e-13, 1e-5]), Gaussians(standardize=True, **options)
    points = model.fit_transform(sets)
    assert_allclose(model.fit_transform(sets * units), affine(points, np.diag(units)), rtol=1e-7)
    shifted = model.fit_transform((sets + 3) * units)
    assert_allclose(metric.dist_pairwise(shifted), metric.dist_pairwise(points), rtol=1e-7)


def test_a_standardized_ridge_is_a_share_of_the_training_variance(rng):
    sets = rng.normal(size=(5, 20, 2)) * [1e9, 1e-3] + rng.normal(size=(5, 1, 2))
    point = Gaussians(ridge=0.1, standardize=True).fit(sets).transform(sets[:1])[0]
    ridge = 0.1 * np.diag(sets.reshape(-1, 2).var(axis=0))
    assert_allclose(point, flat(sets[0].mean(axis=0), np.cov(sets[0].T, bias=True) + ridge))


@pytest.mark.parametrize("options", [{"shrinkage": "ledoit_wolf"}, {"ridge": 1.0}])
def test_swamping_a_variable_gives_a_warning(options, rng):
    dataframes = [
        pd.DataFrame(x * [1e12, 0.03], columns=["gdp", "rate"]) for x in rng.normal(size=(3, 9, 2))
    ]
    with pytest.warns(UserWarning, match="swamps column 'rate'.*standardize=True"):
        Gaussians(**options).fit_transform(dataframes)


def test_the_floor_of_a_constant_variable_follows_the_others(rng):
    sets, metric = rng.normal(size=(3, 20, 3)) * [1, 1, 0], metric_of(3)
    sets[0] = 0.0
    small, usual = (Gaussians(shrinkage="oas").fit_transform(sets * unit) for unit in (1e-13, 1))
    assert_allclose(metric.dist_pairwise(small), metric.dist_pairwise(usual), rtol=1e-9)


def test_trials_with_their_channels_first(rng):
    trials = rng.normal(size=(4, 3, 50))
    expected = Gaussians().fit_transform(trials.mT)
    for data in (trials, list(trials), [pd.DataFrame(each) for each in trials]):
        assert_allclose(Gaussians(channels_first=True).fit_transform(data), expected)
    for data in (trials, [trials[0], trials[1, :, :40]], rng.normal(size=(99, 2, 30_000))):
        with pytest.raises(ValueError, match="channels_first=True"):
            Gaussians().fit_transform(data)
    with pytest.warns(UserWarning, match="channels_first=True"):
        Gaussians(ridge=0.1).fit_transform(trials)


def test_every_collection_of_sets(rng):
    sets = rng.normal(size=(3, 10, 2))
    expected, dataframe = (
        Gaussians().fit_transform(sets),
        pd.DataFrame(np.vstack(sets), columns=["x", "y"]),
    )
    keyed = dataframe.assign(number=np.repeat([1, 2, 3], 10), name=np.repeat(list("abc"), 10))
    dated = dataframe.assign(day=pd.date_range("2020", periods=30))
    for data in (
        (each for each in sets),
        dict(zip("cab", sets, strict=True)),
        keyed.groupby(["number", "name"]),
        keyed.groupby("name")[["x", "y"]],
        keyed.drop(columns="name").groupby("number"),
        dataframe.groupby(np.arange(30) // 10),
        dated.groupby(pd.Grouper(key="day", freq="10D")),
        dated.set_index("day").resample("10D"),
        dated.resample("10D", on="day"),
    ):
        assert_allclose(Gaussians().fit_transform(data), expected)
    assert_allclose(Gaussians().fit_transform(keyed.groupby("name")["x"]), expected[:, [0, 2]])
    once = iter(sets)
    with pytest.raises(ValueError, match="iterator with no sets left"):
        Gaussians().fit(once).transform(once)
    with pytest.raises(ValueError, match="go in whole"):
        Gaussians().fit(list(keyed.groupby("name")))


@pytest.mark.parametrize("closed", ["right", "left"])
def test_short_first_windows_are_to_be_dropped(closed, rng):
    windows = pd.DataFrame(rng.normal(size=(60, 3))).rolling(20, closed=closed)
    with pytest.raises(ValueError, match=rf"list\(X\)\[{19 + (closed == 'left')}:\]") as caught:
        Gaussians().fit_transform(windows)
    assert "ridge" not in str(caught.value)


@pytest.mark.parametrize("kind", ["boolean", "Int8", "Float32", object, "category"])
def test_nullable_columns_are_missing_values(kind):
    dataframe = pd.DataFrame({"a": [0.5, 2, 1, 6, 3], "b": [1, 0, np.nan, 1, 0]})
    model, other = Gaussians(ridge=0.1), dataframe.convert_dtypes().astype({"b": kind})
    assert_allclose(model.fit_transform([other]), model.fit_transform([dataframe]))


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_float32_positions_with_a_small_spread_are_not_collinear(correlation, rng):
    cov = 1e-8 * np.array([[1, correlation], [correlation, 1]])
    positions = rng.multivariate_normal([48.85, 122.3], cov, (20, 200)).astype(np.float32)
    assert_array_equal(
        *(Gaussians().fit_transform(x) for x in (positions, positions.astype(float)))
    )


def test_integers_are_samples_too():
    assert_allclose(Gaussians().fit_transform(np.array([[[1], [5]]])), [[3, 4]])


def test_what_no_regularisation_can_mend(rng):
    good = rng.normal(size=(9, 3))
    for sets, message in [
        ([good, with_column(good, np.nan)], "Set 1 of X has only missing values in variable 2"),
        ([good, with_column(good, np.inf)], "Set 1 of X has an infinite value"),
        ([good, good[:0]], r"Set 1 of X has shape \(0, 3\)"),
        ([good, good[:, :2]], "Set 1 of X has 2 variables"),
        ([good, good[:, 0]], r"Set 1 of X has shape \(9,\).*x\[:, None\]"),
        (good, r"pass \[X\]"),
        ([], "no sets"),
    ]:
        with pytest.raises(ValueError, match=message):
            Gaussians(ridge=1.0).fit_transform(sets)
    for options in ({"ridge": -1}, {"shrinkage": 2}, {"shrinkage": "auto"}):
        with pytest.raises(ValueError, match=f"^{next(iter(options))} is"):
            Gaussians(**options).fit([good])


@pytest.mark.parametrize("name", ["standardize", "channels_first"])
def test_a_flag_is_true_or_false(name, rng):
    with pytest.raises(ValueError, match=f"{name} is 'no'. Use True or False"):
        Gaussians(**{name: "no"}).fit(rng.normal(size=(2, 10, 3)))
