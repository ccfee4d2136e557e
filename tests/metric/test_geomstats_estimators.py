"""The estimators of geomstats, unchanged, on data whose answers follow from symmetry."""

import numpy as np
import pytest
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.learning.agglomerative_hierarchical_clustering import (
    AgglomerativeHierarchicalClustering,
)
from geomstats.learning.geodesic_regression import GeodesicRegression
from geomstats.learning.geometric_median import GeometricMedian
from geomstats.learning.incremental_frechet_mean import IncrementalFrechetMean
from geomstats.learning.kernel_density_estimation_classifier import (
    KernelDensityEstimationClassifier,
)
from geomstats.learning.kmeans import RiemannianKMeans
from geomstats.learning.kmedoids import RiemannianKMedoids
from geomstats.learning.knn import KNearestNeighborsClassifier
from geomstats.learning.mdm import RiemannianMinimumDistanceToMean
from geomstats.learning.online_kmeans import OnlineKMeans
from geomstats.learning.preprocessing import ToTangentSpace
from geomstats.learning.riemannian_mean_shift import RiemannianMeanShift
from geomstats.learning.wrapped_gaussian_process import WrappedGaussianProcess
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.metrics import adjusted_rand_score
from sklearn.utils import extmath
from support import flat, random_vectors, stock_space

from examples.demo import frechet_mean
from examples.generators import random_gaussians
from geomstats_mvn import MultivariateNormals
from geomstats_mvn.learning import FisherMean, FisherRegression, Gaussians, Recenter

CENTRES = flat([[0, 0], [6, 3]], [np.eye(2), [[0.3, 0.1], [0.1, 2]]])
LABELS = np.repeat([0, 1], 8)


@pytest.fixture(params=[MultivariateNormals, stock_space])
def space(request, either_twin):
    return request.param(2)


@pytest.fixture
def clouds(space, rng):
    """Opposite steps from each centre, which is therefore its cloud's mean and median."""
    bases = np.repeat(CENTRES[:, None], 4, axis=1)
    steps = random_vectors(rng, bases, 0.2)
    return space.metric.exp(np.concatenate([steps, -steps], axis=1), CENTRES[:, None])


@pytest.mark.parametrize("method", ["default", "adaptive", "batch"])
def test_frechet_mean(method, space, clouds):
    estimator = frechet_mean(space, method, epsilon=1e-5 if method == "adaptive" else 1e-10)
    # Two points with weights 1 : 3 average to three quarters of the way.
    pair, weights = clouds[0, [0, 4]], np.array([0.5, 1.5])
    expected = space.metric.exp(0.5 * space.metric.log(pair[1], CENTRES[0]), CENTRES[0])
    if method == "batch":
        assert (
            space.metric.dist(estimator.fit(clouds.swapaxes(0, 1)).estimate_, CENTRES).max() < 1e-4
        )
        pair, weights = pair[:, None], weights[:, None]
    else:
        assert space.metric.dist(estimator.fit(clouds[1]).estimate_, CENTRES[1]) < 1e-4
    assert space.metric.dist(estimator.fit(pair, weights=weights).estimate_, expected) < 1e-4


def test_median_and_incremental_mean(space, clouds):
    median = GeometricMedian(space, epsilon=1e-7).fit(clouds[1]).estimate_
    assert space.metric.dist(median, CENTRES[1]) < 1e-5
    line = space.metric.geodesic(*CENTRES)([0.1, 0.9, 0.3, 0.3, 0.4])
    assert space.metric.dist(IncrementalFrechetMean(space).fit(line).estimate_, line[-1]) < 1e-8


@pytest.mark.parametrize("own_mean", [False, True])
def test_kmeans(own_mean, space, clouds):
    kmeans = RiemannianKMeans(space, n_clusters=2, init=clouds[:, 0].copy())
    if own_mean:
        kmeans.mean_estimator = FisherMean(space)
    assert_array_equal(kmeans.fit(clouds.reshape(16, -1)).labels_, LABELS)
    assert space.metric.dist(kmeans.cluster_centers_, CENTRES).max() < (1e-7 if own_mean else 0.03)


@pytest.mark.parametrize(
    "make",
    [
        lambda space: OnlineKMeans(space, n_clusters=2, max_iter=60),
        lambda space: AgglomerativeHierarchicalClustering(space, n_clusters=2),
    ],
    ids=["online", "agglomerative"],
)
def test_clustering(make, space, clouds):
    np.random.seed(1)
    assert adjusted_rand_score(make(space).fit(clouds.reshape(16, -1)).labels_, LABELS) == 1


def test_kmedoids_by_the_best_of_several_fits(space, clouds):
    # No seed reaches its starts, and one of the 256 here, a point drawn twice, stays one cluster.
    points = clouds.reshape(16, -1)
    fits = [RiemannianKMedoids(space, n_clusters=2).fit(points) for _ in range(6)]
    best = min(
        fits, key=lambda fit: space.metric.dist(points, fit.cluster_centers_[fit.labels_]).sum()
    )
    assert adjusted_rand_score(best.labels_, LABELS) == 1


def test_mean_shift(space, clouds):
    np.random.seed(1)
    points = clouds.reshape(16, -1)
    shift = RiemannianMeanShift(space, bandwidth=2.0, n_clusters=2).fit(points)
    assert adjusted_rand_score(shift.predict(points), LABELS) == 1
    assert (
        space.metric.dist_broadcast(shift.cluster_centers_, CENTRES, outer=True).min(axis=0).max()
        < 0.03
    )


@pytest.mark.parametrize(
    "make",
    [
        KNearestNeighborsClassifier,
        KernelDensityEstimationClassifier,
        RiemannianMinimumDistanceToMean,
    ],
)
def test_classifiers(make, space, clouds):
    assert_array_equal(
        make(space).fit(clouds.reshape(16, -1), LABELS).predict(CENTRES[::-1]), [1, 0]
    )


@pytest.mark.dev_extra
@pytest.mark.filterwarnings("ignore:.*stable_cumsum:FutureWarning")  # geomstats calls it.
def test_tangent_pca(space):
    if not hasattr(extmath, "stable_cumsum"):
        pytest.skip("geomstats' TangentPCA needs scikit-learn below 1.10.")
    from geomstats.learning.pca import TangentPCA

    line = space.metric.geodesic(*CENTRES)(np.linspace(0.3, 0.7, 5))
    pca = TangentPCA(space, n_components=1).fit(line)
    assert pca.explained_variance_ratio_[0] > 1 - 1e-9
    assert space.metric.dist(pca.inverse_transform(pca.transform(line)), line).max() < 1e-7


def test_to_tangent_space(space):
    line = space.metric.geodesic(*CENTRES)(np.linspace(0.3, 0.7, 5))
    flatten = ToTangentSpace(space).fit(line)
    vectors = flatten.transform(line)
    assert_allclose(vectors, np.linspace(-1, 1, 5)[:, None] * vectors[-1], atol=1e-7)
    assert_allclose(flatten.inverse_transform(vectors), line, atol=1e-8)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # Its line search probes huge steps.
@pytest.mark.parametrize(
    ("make_space", "options"),
    [(MultivariateNormals, {}), (stock_space, {"initialization": "frechet"})],
)
@pytest.mark.sweep
def test_geodesic_regression_recovers_a_geodesic(make_space, options):
    space, times, errors = make_space(2), np.linspace(0, 1, 10), []
    for seed in range(10):
        np.random.seed(seed)
        points = space.metric.geodesic(*random_gaussians(np.random.default_rng(seed), 2, 2))(times)
        fitted = GeodesicRegression(space, **options).fit(times, points)
        errors.append(space.metric.dist(fitted.predict(times), points).max())
    assert np.sum(np.array(errors) < 1e-3) >= 9


def cohorts(table, columns, count):
    groups = np.array_split(np.argsort(table[:, 0]), count)
    return Gaussians().fit_transform([table[rows][:, columns] for rows in groups])


def test_recentred_regression_finds_the_optimum_in_real_units():
    points, times = cohorts(load_wine().data, [1, 9, 12], 8), np.linspace(0, 1, 8)
    space, recenter = MultivariateNormals(3), Recenter().fit(points)
    model = GeodesicRegression(space, initialization="frechet").fit(
        times, recenter.transform(points)
    )
    optimum = FisherRegression().fit(times, points).predict(times)
    assert space.metric.dist(recenter.inverse_transform(model.predict(times)), optimum).max() < 1e-3


def test_the_advised_settings_reach_a_zero_gradient_in_real_units():
    points, space = cohorts(load_breast_cancer().data, slice(1, None), 8), MultivariateNormals(29)
    metric, median = (
        space.metric,
        GeometricMedian(space, lr=0.5, epsilon=1e-7).fit(points).estimate_,
    )
    headings = metric.log(points, median) / metric.dist(points, median)[:, None]
    assert metric.norm(headings.mean(axis=0), median) < 1e-6
    model = RiemannianMinimumDistanceToMean(space)
    model.mean_estimator = FisherMean(space)
    centres = model.fit(points, np.arange(8) // 4).mean_estimates_
    pulls = metric.log(points.reshape(2, 4, -1), centres[:, None]).mean(axis=1)
    assert metric.norm(pulls, centres).max() < 1e-7


def test_trajectories_are_points_of_an_n_fold_manifold(space):
    # Variances that grow by e^k in both variables are k apart.
    start = flat(np.zeros((2, 2)), [np.eye(2)] * 2)
    end = start * np.exp([[3], [4]])
    metric = NFoldManifold(space, 2).metric
    assert_allclose(metric.dist(start, end), 5)
    assert_allclose(metric.exp(metric.log(end, start) / 2, start), start * np.exp([[1.5], [2]]))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_wrapped_gaussian_process_predicts_but_cannot_sample(space):
    times = np.linspace(0, 1, 8)[:, None]
    points = space.metric.geodesic(*CENTRES)(times[:, 0])
    process = WrappedGaussianProcess(space, prior=lambda X: np.tile(points[3], (len(X), 1)))
    assert_allclose(process.fit(times, points).predict(times), points, atol=1e-3)
    with pytest.raises(ValueError, match="asymmetric matrix part"):
        process.sample_y(np.array([[0.3], [3.0]]))


@pytest.mark.parametrize("kind", [MultivariateNormals, Hypersphere])
def test_a_scaled_metric_is_a_factor_only_beside_those_of_its_shape(kind):
    scaled, plain = kind(2), kind(2)
    scaled.equip_with_metric(4.0 * scaled.metric)
    a, b = plain.random_point(2)
    distance = ProductManifold([scaled, plain]).metric.dist(np.stack([a, a]), np.stack([b, b]))
    assert_allclose(distance, np.sqrt(5) * plain.metric.dist(a, b))
    with pytest.raises(AttributeError, match="point_ndim"):
        product = ProductManifold([scaled, Hypersphere(1)])
        product.metric.dist(*product.random_point(2))
