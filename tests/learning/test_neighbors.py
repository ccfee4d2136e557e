"""Pruned search against all pairs, and the estimators that its graph opens."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cluster import SpectralClustering
from sklearn.datasets import load_sample_image
from sklearn.manifold import TSNE, Isomap, trustworthiness
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import (
    KNeighborsClassifier,
    KNeighborsRegressor,
    KNeighborsTransformer,
    LocalOutlierFactor,
)
from sklearn.pipeline import make_pipeline
from support import affine, metric_of

from examples.demo import patch_gaussians
from examples.generators import random_gaussians
from geomstats_mvn._operations.point_set import PointSet
from geomstats_mvn.learning import FisherNeighbors
from geomstats_mvn.learning._neighbors import search


def far_groups(rng):
    points = random_gaussians(rng, 120, 2)
    points[:, 0] += np.resize([0, 1e7, -1e9], 120)
    return points


SETS = {
    "typical": lambda rng: random_gaussians(rng, 120, 8),
    "wide": lambda rng: random_gaussians(rng, 120, 2, 10.0),
    "far means": lambda rng: random_gaussians(rng, 120, 2, 1.0, 1e5),
    "far groups": far_groups,
    "unlike sizes": lambda rng: (
        affine(random_gaussians(rng, 120, 2), np.resize([1, 1e-20], (120, 1, 1)) * np.eye(2), 0)
        * [0, 0, 1, 1, 1, 1]
    ),
    "nearly collinear": lambda rng: affine(
        random_gaussians(rng, 120, 2, 0.3), np.array([[1, 0], [1, 2e-7]])
    ),
    "unlike units": lambda rng: affine(random_gaussians(rng, 120, 2), np.diag([1e9, 1e-9])),
    "close": lambda rng: random_gaussians(rng, 120, 2, 1e-9),
    "equal means": lambda rng: random_gaussians(rng, 120, 2, 1.0, 0.0),
    "ties": lambda rng: rng.choice(random_gaussians(rng, 3, 2), 120),
    "copies and others": lambda rng: rng.choice(random_gaussians(rng, 40, 2), 120),
    "univariate": lambda rng: random_gaussians(rng, 120, 1, 5.0),
}


@pytest.mark.parametrize("name", SETS)
def test_results_equal_those_of_all_pairs(name, either_twin, monkeypatch, rng):
    monkeypatch.setattr(search, "_MAX_CANDIDATES", 500)
    monkeypatch.setattr(search, "_QUERIES_PER_RANKING", 7)
    points = SETS[name](rng)
    stored, queries = points[:100], points[95:]
    table = metric_of(int(np.sqrt(points.shape[1]))).dist(queries[:, None], stored)
    distances, indices = FisherNeighbors(3).fit(stored).kneighbors(queries)
    assert_array_equal(indices, table.argsort(kind="stable")[:, :3])
    assert_allclose(distances, np.sort(table)[:, :3], rtol=1e-12)


@pytest.fixture
def counts(monkeypatch):
    """The number of pairs in each batch of distances."""
    counts, distances = [], PointSet.distances
    monkeypatch.setattr(
        PointSet, "distances", lambda *given: counts.append(len(given[1])) or distances(*given)
    )
    return counts


def test_most_distances_among_photo_patches_are_skipped(counts):
    points = patch_gaussians(load_sample_image("china.jpg")).reshape(-1, 12)
    found = FisherNeighbors(5).fit(points).kneighbors(points[::100], return_distance=False)
    assert_array_equal(
        found, metric_of(3).dist(points[::100, None], points).argsort(kind="stable")[:, :5]
    )
    assert 0 < sum(counts) < 0.02 * len(found) * len(points)


@pytest.mark.parametrize("variance", [1.0, 1e-6, 1e-30])
def test_copies_cost_no_more_distances_than_other_points(variance, counts, rng):
    points = random_gaussians(rng, 1000, 2)
    FisherNeighbors(5).fit_transform(points)
    n_without_copies = sum(counts)
    counts.clear()

    silent = np.sort(rng.choice(1000, 600, replace=False))
    points[silent] = [0, 0, variance, 0, 0, variance]
    points[silent[::2], 0] = -0.0
    graph = FisherNeighbors(5).fit_transform(points)
    assert 0 < sum(counts) < n_without_copies
    assert_array_equal(graph.indices.reshape(-1, 6)[silent], [silent[:6]] * 600)
    assert not graph.data.reshape(-1, 6)[silent].any()


def test_copies_without_weight_leave_room_for_later_ones():
    model = FisherNeighbors(2).fit([[0, 1]] * 6 + [[0, 2]], sample_weight=[0, 0, 1, 0, 1, 1, 1])
    assert model.kneighbors([[0, 1]])[1].tolist() == [[2, 4]]
    assert model.kneighbors([[0, 1]], n_neighbors=4)[1].tolist() == [[2, 4, 5, 6]]


@pytest.mark.parametrize("name", ["typical", "ties"])
def test_stored_points_are_not_their_own_neighbours(name, rng):
    points = SETS[name](rng)[:40]
    table = metric_of(int(np.sqrt(points.shape[1]))).dist(points[:, None], points) + np.diag(
        [np.inf] * 40
    )
    assert_array_equal(
        FisherNeighbors().fit(points).kneighbors(n_neighbors=2)[1],
        table.argsort(kind="stable")[:, :2],
    )


def test_points_without_weight_are_nobodys_neighbours(rng):
    points = random_gaussians(rng, 20, 2)
    model = FisherNeighbors(10).fit(points, sample_weight=np.arange(20) % 2)
    assert_array_equal(np.sort(model.kneighbors(points[:2])[1]), [range(1, 20, 2)] * 2)
    with pytest.raises(ValueError, match=r"n_neighbors is 10.*at most 9"):
        model.transform(points)


@pytest.fixture
def data(rng):
    points, labels = random_gaussians(rng, 70, 2, 0.5), np.arange(70) % 2
    points[:, 0] += 1.5 * labels
    return points, labels, metric_of(2).dist_pairwise(points)


@pytest.mark.parametrize("mode", ["distance", "connectivity"])
def test_the_graph_is_scikit_learns(mode, data):
    points, _, table = data
    ours = FisherNeighbors(4, mode=mode).fit_transform(points)
    theirs = KNeighborsTransformer(n_neighbors=4, mode=mode, metric="precomputed").fit_transform(
        table
    )
    assert_array_equal(ours.indices, theirs.indices)
    assert_allclose(ours.data, theirs.data, rtol=1e-9)


@pytest.mark.filterwarnings("error::sklearn.exceptions.EfficiencyWarning")
@pytest.mark.parametrize(
    ("model", "method"),
    [
        (KNeighborsClassifier(5, metric="precomputed"), "predict_proba"),
        (KNeighborsRegressor(5, metric="precomputed", weights="distance"), "predict"),
        (LocalOutlierFactor(8, metric="precomputed", novelty=True), "score_samples"),
        (Isomap(n_neighbors=20, metric="precomputed", eigen_solver="dense"), "transform"),
    ],
)
def test_the_graph_serves_as_the_whole_table_does(model, method, data):
    points, labels, table = data
    expected = getattr(model.fit(table[:50, :50], labels[:50]), method)(table[50:, :50])
    pipeline = make_pipeline(FisherNeighbors(20), model).fit(points[:50], labels[:50])
    assert_allclose(getattr(pipeline, method)(points[50:]), expected, atol=1e-7)


def test_tsne_and_spectral_clustering(data):
    points, labels, table = data
    tsne = TSNE(metric="precomputed", init="random", perplexity=8, max_iter=400, random_state=0)
    plane = make_pipeline(FisherNeighbors(26), tsne).fit_transform(points)
    assert trustworthiness(table, plane, metric="precomputed") > 0.9
    spectral = SpectralClustering(
        2, affinity="precomputed_nearest_neighbors", n_neighbors=20, random_state=0
    )
    assert (
        adjusted_rand_score(
            labels, make_pipeline(FisherNeighbors(20), spectral).fit_predict(points)
        )
        > 0.9
    )


def test_stored_points_that_are_all_too_far_apart_for_the_bound():
    distances, indices = FisherNeighbors(1).fit([[0, 1e-40], [0, 1e40]]).kneighbors([[0, 1e9]])
    assert indices.item() == 1
    assert distances.item() == pytest.approx(np.log(1e31) / np.sqrt(2))
