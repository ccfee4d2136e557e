"""Points to and from SciPy and scikit-learn."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.mixture import GaussianMixture
from support import affine, flat, parts

from examples.generators import random_gaussians
from geomstats_mvn.learning import from_mixture, from_scipy, to_mixture, to_scipy

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

C = np.array([[4.0, 1.0], [1.0, 3.0]])


def test_scipy_round_trip_in_unlike_units(rng):
    points = affine(random_gaussians(rng, 4, 2), np.diag([1e8, 1e-8])).reshape(2, 2, -1)
    assert_allclose(from_scipy(to_scipy(points)), points, rtol=1e-13)
    mean, cov = parts(points[0, 0])
    assert_allclose(to_scipy(points[0, 0]).pdf(mean), 1 / (2 * np.pi * np.sqrt(np.linalg.det(cov))))
    assert_array_equal(from_scipy(stats.multivariate_normal(2, 9)), [2, 9])
    with pytest.raises(ValueError, match="index 1"):
        from_scipy([stats.multivariate_normal(), stats.expon()])
    with pytest.raises(ValueError, match="frozen is empty"):
        from_scipy([])


@pytest.mark.parametrize("kind", ["full", "tied", "diag", "spherical"])
def test_a_mixtures_components_give_back_its_density(kind, rng):
    samples = rng.normal(size=(90, 3)) * [1, 2, 3] + np.repeat([0, 6, 12], 30)[:, None]
    mixture = GaussianMixture(3, covariance_type=kind, random_state=0).fit(samples)
    density = mixture.weights_ @ [each.pdf(samples) for each in to_scipy(from_mixture(mixture))]
    assert_allclose(np.log(density), mixture.score_samples(samples))


@pytest.mark.parametrize("offset", [1e4, 1e6])
def test_a_tied_mixture_far_from_zero(offset, rng):
    samples = rng.normal(size=(300, 3)) + np.repeat([0, 6, 12], 100)[:, None] + offset
    mixture = GaussianMixture(3, covariance_type="tied", random_state=0).fit(samples)
    assert_allclose(
        parts(from_mixture(mixture))[1] @ mixture.precisions_, [np.eye(3)] * 3, atol=1e-9
    )


def test_what_is_no_fitted_mixture_is_refused():
    class HiddenMarkovModel(BaseEstimator):
        covariance_type = "full"

        def fit(self):
            self.means_, self.covars_ = np.zeros((1, 2)), np.eye(2)[None]
            return self

    for model in (HiddenMarkovModel().fit(), np.eye(2)):
        with pytest.raises(ValueError, match=rf"^mixture is a {type(model).__name__}\..*\.point\("):
            from_mixture(model)
    with pytest.raises(NotFittedError):
        from_mixture(GaussianMixture())


def test_scipy_with_a_float32_covariance():
    rounded = stats.multivariate_normal([0, 1], np.float32([[1, 0.3], [0.3000001, 2]]))
    others = iter([rounded, stats.multivariate_normal([0, 1], [[1, 0.3], [0.3, 2]])])
    for points in (from_scipy([rounded] * 2), from_scipy(others)):
        assert_allclose(points, [flat([0, 1], [[1, 0.3], [0.3, 2]])] * 2, rtol=1e-6)
    with pytest.raises(ValueError, match=r"asymmetric.*cov\.mT"):
        from_scipy(stats.multivariate_normal([0, 1], [[1, 0.5], [0.25, 2]]))


def test_a_triangle_means_what_it_does_to_scipy_or_is_refused():
    lower = stats.multivariate_normal([0, 0], np.tril(C))
    assert_array_equal(from_scipy([lower, stats.multivariate_normal(cov=C)]), [flat([0, 0], C)] * 2)
    assert_allclose(to_scipy(from_scipy(lower)).pdf([1, 2]), lower.pdf([1, 2]))
    with pytest.raises(ValueError, match="upper triangular"):
        from_scipy(stats.multivariate_normal([0, 0], np.triu(C)))


def test_scipys_univariate_normals():
    alike = [stats.norm(1, 2), stats.norm(scale=2, loc=1), stats.Normal(mu=1, sigma=2)]
    for each in alike:
        assert from_scipy(each).tolist() == [1, 4]
    assert from_scipy([*alike, stats.multivariate_normal(1, 4)]).tolist() == [[1, 4]] * 4
    assert from_scipy([stats.Normal(), stats.norm()]).tolist() == [[0, 1]] * 2
    for batch in (stats.norm([1, 5], 2), stats.Normal(mu=[1, 5], sigma=2)):
        assert from_scipy([batch]).tolist() == [[[1, 4], [5, 4]]]
    for other in (stats.lognorm(1), stats.norm, stats.norm([1, 5], 2)):
        with pytest.raises(ValueError, match="frozen at index 1 is not a"):
            from_scipy([stats.norm(), other])


def by_hand(kind, covariances, offset=0.0):
    mixture = GaussianMixture(2, covariance_type=kind)
    mixture.means_, mixture.covariances_ = [[offset, offset], [1, 2]], covariances
    return mixture


@pytest.mark.parametrize(
    ("kind", "covariances", "expected"),
    [
        ("full", [C.tolist(), (2 * C).tolist()], [C, 2 * C]),
        ("tied", C.tolist(), [C, C]),
        ("diag", [[1, 2], [3, 4]], [np.diag([1, 2]), np.diag([3, 4])]),
        ("spherical", [1, 2], [np.eye(2), 2 * np.eye(2)]),
    ],
)
def test_a_mixture_whose_attributes_are_lists(kind, covariances, expected):
    assert_array_equal(from_mixture(by_hand(kind, covariances)), flat([[0, 0], [1, 2]], expected))
    with pytest.raises(ValueError, match=r"covariances_ has shape \(3,\), which does not suit"):
        from_mixture(by_hand(kind, [1, 2, 3]))


@pytest.mark.parametrize("offset", [0, 1e6])
def test_a_mixture_with_a_triangle_for_a_covariance(offset):
    with pytest.raises(ValueError, match=r"covariances_ at index 1 .* upper triangular"):
        from_mixture(by_hand("full", [C, np.triu(C)], offset))
    with pytest.raises(ValueError, match="upper triangular"):
        from_mixture(by_hand("tied", np.triu(C), offset))
    for lopsided in (np.tril(C), [[4, -1], [1, 3]]):
        with pytest.warns(UserWarning, match="index 1 is not symmetric, and only its lower"):
            points = from_mixture(by_hand("full", [C, lopsided], offset))
        assert_array_equal(parts(points)[1], [C, C])


def test_a_mixture_from_points_scores_predicts_and_samples(rng):
    points = affine(random_gaussians(rng, 3, 2, 1.0, 5.0), np.diag([1e6, 1e-6]))
    mixture = to_mixture(points, [1, 2, 5]).set_params(random_state=0)
    samples, components = mixture.sample(4000)
    densities = np.array([each.pdf(samples) for each in to_scipy(points)]).T * [1, 2, 5] / 8
    assert_allclose(mixture.score_samples(samples), np.log(densities.sum(axis=1)))
    assert_array_equal(mixture.predict(samples), densities.argmax(axis=1))
    assert_allclose(np.bincount(components) / 4000, [1 / 8, 2 / 8, 5 / 8], atol=0.03)
    assert_array_equal(from_mixture(mixture), points)
    with pytest.raises(ValueError, match=r"points has shape \(1, 3, 6\)"):
        to_mixture(points[None])
