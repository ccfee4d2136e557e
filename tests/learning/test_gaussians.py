"""From samples, SciPy and scikit-learn to points."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import covariance
from sklearn.mixture import GaussianMixture
from support import affine, flat, parts

from examples.generators import random_gaussians
from geomstats_mvn import MultivariateNormals
from geomstats_mvn.learning import Gaussians, from_mixture, from_scipy, to_scipy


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
    frame = pd.DataFrame(rng.normal(size=(20, 3)) * [1, 5, 9], columns=["x", "y", "z"])
    shuffled, model = frame[["z", "x", "y"]], Gaussians().fit([frame])
    expected = model.transform([frame.to_numpy()])
    assert_allclose(model.transform([shuffled, frame.convert_dtypes()]), np.tile(expected, (2, 1)))
    assert_allclose(Gaussians().fit_transform([frame, shuffled])[1], expected[0])
    for other, message in [
        (frame.rename(columns={"z": "w"}), r"lacks the columns \['z'\].*extra columns \['w'\]"),
        (frame.rename(columns={"z": "x"}), "repeats a column"),
        (frame.assign(z="text"), "Column 'z' in set 1"),
        (frame.assign(z=pd.Timestamp("2020")), "Column 'z' in set 1"),
        (frame.assign(y=2.0), "column 'y' is constant"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.transform([frame, other])


def with_column(samples, values):
    return np.column_stack([samples[:, :2], np.broadcast_to(values, len(samples))])


DEGENERATE = {
    "3 samples": lambda x: x[:3],
    "2 samples": lambda x: x[:2],
    "1 samples": lambda x: x[:1],
    "variable 2 is constant": lambda x: with_column(x, 0.1),
    "variable 0 is constant": lambda x: 0 * x + 0.7,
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


def test_missing_values_leave_each_variable_its_own_moments():
    frame = pd.DataFrame({"a": [1, 2, None, 6], "b": pd.array([4, pd.NA, 8, 0], dtype="Int64")})
    mean, cov = parts(Gaussians(ridge=0.5).fit_transform([frame])[0])
    assert_allclose(mean, [3, 4])
    assert_allclose(np.diag(cov), [14 / 3 + 0.5, 32 / 3 + 0.5])


def test_what_no_regularisation_can_mend(rng):
    good = rng.normal(size=(9, 3))
    for sets, message in [
        ([good, with_column(good, np.nan)], "Set 1 of X has only missing values in variable 2"),
        ([good, with_column(good, np.inf)], "Set 1 of X has an infinite value"),
        ([good, good[:0]], r"Set 1 of X has shape \(0, 3\)"),
        ([good, good[:, :2]], "Set 1 of X has 2 variables"),
        (good, r"pass \[X\]"),
        ([], "no sets"),
    ]:
        with pytest.raises(ValueError, match=message):
            Gaussians(ridge=1.0).fit_transform(sets)
    for options in ({"ridge": -1}, {"shrinkage": 2}, {"shrinkage": "auto"}):
        with pytest.raises(ValueError, match=f"^{next(iter(options))} is"):
            Gaussians(**options).fit([good])


def test_scipy_round_trip_in_unlike_units(rng):
    points = affine(random_gaussians(rng, 4, 2), np.diag([1e8, 1e-8])).reshape(2, 2, -1)
    assert_allclose(from_scipy(to_scipy(points)), points, rtol=1e-13)
    mean, cov = parts(points[0, 0])
    assert_allclose(to_scipy(points[0, 0]).pdf(mean), 1 / (2 * np.pi * np.sqrt(np.linalg.det(cov))))
    assert_array_equal(from_scipy(stats.multivariate_normal(2, 9)), [2, 9])
    with pytest.raises(ValueError, match="index 1"):
        from_scipy([stats.multivariate_normal(), stats.norm()])


@pytest.mark.parametrize("kind", ["full", "tied", "diag", "spherical"])
def test_a_mixtures_components_give_back_its_density(kind, rng):
    samples = rng.normal(size=(90, 3)) * [1, 2, 3] + np.repeat([0, 6, 12], 30)[:, None]
    mixture = GaussianMixture(3, covariance_type=kind, random_state=0).fit(samples)
    density = mixture.weights_ @ [each.pdf(samples) for each in to_scipy(from_mixture(mixture))]
    assert_allclose(np.log(density), mixture.score_samples(samples))
