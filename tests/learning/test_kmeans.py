"""k-means, against Lloyd's iteration written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cluster import KMeans
from sklearn.datasets import load_sample_image
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from support import fisher_norm, flat, metric_of, random_vectors

from examples.demo import patch_gaussians
from examples.generators import random_gaussians
from geomstats_mvn.learning import FisherKMeans, FisherMean

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


def blobs(rng, d, k=4, n=15):
    centres = np.repeat(random_gaussians(rng, k, d, 2.0, 8.0), n, axis=0)
    return metric_of(d).exp(random_vectors(rng, centres, 0.2 / d), centres), np.repeat(range(k), n)


def assert_consistent(model, points, weights, tol):
    metric = metric_of(int(np.sqrt(points.shape[1])))
    table = metric.dist(points[:, None], model.cluster_centers_)
    assert_allclose(model.transform(points), table, rtol=1e-9, atol=1e-12)
    assert_array_equal([model.labels_, model.predict(points)], [table.argmin(axis=1)] * 2)
    inertia = weights @ table.min(axis=1) ** 2
    assert_allclose(
        [model.inertia_, -model.score(points, sample_weight=weights)], inertia, atol=1e-12
    )
    for label, centre in enumerate(model.cluster_centers_):
        logs, shares = metric.log(points, centre), weights * (model.labels_ == label)
        assert fisher_norm(np.average(logs, 0, shares), centre) < tol


@pytest.mark.parametrize("d", [1, 3, 10])
def test_clusters_are_found_with_their_means_for_centres(d, either_twin, rng):
    points, truth = blobs(rng, d)
    weights = rng.uniform(size=len(points)) * (np.arange(len(points)) % 7 > 0)
    model = FisherKMeans(4, n_init=2, random_state=0).fit(points, sample_weight=weights)
    assert adjusted_rand_score(truth, model.labels_) == 1
    assert_consistent(model, points, weights, 1e-7)


def test_photo_patches_end_as_plain_lloyd_does():
    points = patch_gaussians(load_sample_image("china.jpg")).reshape(-1, 12)[::3]
    start, labels = points[[0, 300, 700, 1000, 1400]], None
    centres, model = start.copy(), FisherKMeans(5, init=start, tol=0).fit(points)
    while not np.array_equal(
        labels, labels := (table := metric_of(3).dist(points[:, None], centres)).argmin(1)
    ):
        centres = np.array([FisherMean().fit(points[labels == k]).estimate_ for k in range(5)])
    assert model.inertia_ <= 1.001 * (table.min(axis=1) ** 2).sum()
    assert_consistent(model, points, np.ones(len(points)), 1e-7)
    assert_consistent(FisherKMeans(5, init=start).fit(points), points, np.ones(len(points)), 0.03)


def test_widely_spread_points(rng):
    points = random_gaussians(rng, 60, 2, 8.0, 50.0)
    assert_consistent(FisherKMeans(3, tol=0, random_state=0).fit(points), points, np.ones(60), 1e-7)


def test_weights_count_as_repeats_and_a_view_for_init_is_left_alone(rng):
    points, counts = blobs(rng, 2)[0], rng.integers(0, 4, 60)
    before, model = points.copy(), FisherKMeans(4, init=points[::15])
    weighted = model.fit(points, sample_weight=counts).cluster_centers_
    assert_allclose(
        weighted, model.fit(np.repeat(points, counts, axis=0)).cluster_centers_, atol=1e-6
    )
    assert_array_equal(points, before)


@pytest.mark.parametrize("init", ["k-means++", "random"])
def test_a_seed_fixes_the_result_and_more_runs_are_no_worse(init, rng):
    points = random_gaussians(rng, 50, 2)
    once, again, often = (
        FisherKMeans(5, init=init, n_init=n, random_state=3).fit(points) for n in (1, 1, 6)
    )
    assert_array_equal(once.cluster_centers_, again.cluster_centers_)
    assert often.inertia_ < once.inertia_


def test_empty_clusters_are_refilled(rng):
    points, truth = blobs(rng, 2)
    model = FisherKMeans(4, init=points[[0, 0, 0, 0]]).fit(points)
    assert adjusted_rand_score(truth, model.labels_) == 1


@pytest.mark.parametrize("init", ["k-means++", "random"])
def test_fewer_distinct_points_than_clusters(init, rng):
    points = np.tile(random_gaussians(rng, 2, 2), (6, 1))
    with pytest.warns(ConvergenceWarning, match="only 2 distinct"):
        model = FisherKMeans(4, init=init, random_state=0).fit(points)
    assert model.inertia_ < 1e-20 and np.isfinite(model.cluster_centers_).all()
    assert_array_equal(model.labels_, model.predict(points))


def test_stopping_short_and_progress_are_reported(rng, capsys):
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        model = FisherKMeans(3, max_iter=1, progress=True).fit(random_gaussians(rng, 50, 2))
    assert not model.converged_ and "iteration" in capsys.readouterr().err


def test_bad_arguments_are_named(rng):
    points = random_gaussians(rng, 5, 2)
    for options, message in [
        ({"n_clusters": 6}, "only 5 points"),
        ({"init": points[:3]}, "init has 3 points"),
        ({"init": -points[:2]}, "init at index 0"),
        ({"init": "kmeans"}, "init is 'kmeans'"),
        ({"n_init": 0}, "n_init is 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            FisherKMeans(**{"n_clusters": 2} | options).fit(points)


@pytest.mark.parametrize("spread", [1e-2, 1e-4])
def test_tight_data_is_clustered_as_well_as_in_the_flat_limit(spread, rng):
    means = spread * rng.normal(size=(400, 2))
    points = flat(means, np.tile(np.eye(2), (400, 1, 1)))
    model = FisherKMeans(6, init=points[:6]).fit(points)
    euclidean = KMeans(6, init=means[:6], tol=0).fit(means)
    assert model.converged_ and model.inertia_ < 1.003 * euclidean.inertia_


@pytest.mark.parametrize(("init", "runs"), [("k-means++", 1), ("random", 10)])
def test_n_init_auto_is_scikit_learns(init, runs, rng):
    points = random_gaussians(rng, 20, 1)
    auto, counted = (FisherKMeans(4, init=init, n_init=n, random_state=1) for n in ("auto", runs))
    assert auto.fit(points).inertia_ == counted.fit(points).inertia_
