"""Tables of distances, and their workers."""

import joblib
import numpy as np
import pytest
from geomstats.geometry.riemannian_metric import RiemannianMetric
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from numpy.testing import assert_allclose, assert_array_equal
from support import flat, metric_of, run_python

from examples.generators import origin, random_gaussians
from geomstats_mvn import (
    ConvergenceError,
    LiftedSolver,
    MultivariateNormals,
    MVNFisherMetric,
)
from geomstats_mvn._operations import tables


@pytest.fixture
def points(rng):
    return random_gaussians(rng, 45, 2)


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(tables, "_TILE_WORK", 2000)


def test_tables_equal_the_broadcast_distances(points, small_tiles, either_twin):
    metric = metric_of(2)
    expected, table = metric.dist(points[:, None], points), metric.dist_pairwise(points)
    assert_allclose(table, expected, rtol=1e-12)
    assert_array_equal(table, table.T)
    assert_allclose(metric.dist_broadcast(points[:30], points), expected[:30], rtol=1e-12)
    assert_allclose(metric.dist_broadcast(points, points, outer=True), expected, rtol=1e-12)
    assert_array_equal(
        metric.closest_neighbor_index(points[:20], points[20:]), expected[:20, 20:].argmin(axis=1)
    )
    assert metric.closest_neighbor_index(points[7], points) == 7


@pytest.mark.parametrize(
    ("a", "b"),
    [(0, 1), (0, slice(3)), (slice(3), slice(3, 6)), (slice(1), slice(3)), (slice(2), slice(3))],
)
def test_dist_broadcast_keeps_the_shapes_of_geomstats(a, b, points):
    metric = metric_of(2)
    inherited = RiemannianMetric.dist_broadcast(metric, points[a], points[b])
    assert_allclose(metric.dist_broadcast(points[a], points[b]), inherited, strict=True)


def test_empty_sets_and_arguments_of_the_wrong_shape(points):
    metric = metric_of(2)
    assert metric.dist_pairwise(points[:0]).shape == (0, 0)
    assert metric.dist_broadcast(points[:0], points).shape == (0, 45)
    assert metric.dist_broadcast(points, points[:0]).shape == (45, 0)
    with pytest.raises(ValueError, match="neighbors is empty"):
        metric.closest_neighbor_index(points, points[:0])
    with pytest.raises(ValueError, match="Pass one set of points"):
        metric.dist_pairwise(points.reshape(5, 9, 6))
    with pytest.raises(ValueError, match="viewed as a table"):
        scattered = np.empty((9, 5, 2)).swapaxes(0, 1)
        metric.dist_broadcast(points.reshape(5, 9, 6), points[:2], out=scattered)


def test_a_memory_mapped_out_and_a_progress_bar(points, small_tiles, tmp_path, capsys):
    metric = metric_of(2)
    out = np.lib.format.open_memmap(tmp_path / "table.npy", "w+", float, (45, 45))
    assert metric.dist_pairwise(points, out=out, progress=True) is out
    assert "990/990" in capsys.readouterr().err
    out.flush()
    assert_array_equal(np.load(tmp_path / "table.npy"), metric.dist_pairwise(points))
    assert_array_equal(metric.dist_broadcast(points, points[::-1], out=out)[:, ::-1].diagonal(), 0)
    for bad, message in [
        (np.empty((45, 44)), "out has shape"),
        (np.empty((45, 45), int), "floats"),
    ]:
        with pytest.raises(ValueError, match=message):
            metric.dist_pairwise(points, out=bad)
    with pytest.raises(ValueError, match="overlaps"):
        metric.dist_pairwise(points[:6], out=points[:6])


def test_failures_in_a_tile_carry_the_tables_index(small_tiles):
    points = np.tile(origin(2), (45, 1))
    points[40] = flat([3, 4], np.diag([9, 0.1]))
    with pytest.raises(ConvergenceError, match=r"index \(0, 40\)"):
        metric_of(2, LiftedSolver(max_iter=0)).dist_pairwise(points)
    points[40, :2] = 1e13
    with pytest.warns(RuntimeWarning, match=r"index \(0, 40\).*44 such"):
        metric_of(2).dist_pairwise(points, n_jobs=2, backend="threading")


def test_a_result_that_cannot_fit_is_refused_at_once():
    many, metric = np.broadcast_to(origin(2), (5_000_000, 6)), metric_of(2)
    with pytest.raises(MemoryError, match=r"200,000\.0 GB.*memory-mapped out"):
        metric.dist_pairwise(many)
    with pytest.raises(MemoryError, match="Split the batch"):
        metric.log(many[:, None], many)


@pytest.mark.sweep
def test_a_dask_cluster_gives_equal_results(points):
    distributed = pytest.importorskip("distributed")
    metric = metric_of(2)
    expected = metric.dist_pairwise(points)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            assert_array_equal(metric.dist_pairwise(points), expected)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 1


@pytest.mark.parametrize("return_as", ["generator", "generator_unordered"])
def test_the_order_of_joblibs_results_cannot_scramble_a_table(return_as, points, small_tiles):
    metric, options = metric_of(2), {"n_jobs": 2, "backend": "threading", "return_as": return_as}
    expected = metric.dist(points[:, None], points)
    assert_allclose(metric.dist_broadcast(points, points, outer=True, **options), expected)
    assert_allclose(metric.dist_pairwise(points, **options), expected)


def test_a_scaled_metric_scales_out(points):
    space = MultivariateNormals(2)
    expected = 2 * space.metric.dist(points[:, None], points)
    for scaled in (4.0 * space.metric, ScalarProductMetric(space, 4.0)):
        table, other, row = np.empty((45, 45)), np.empty((45, 45)), np.empty(45)
        assert scaled.dist_pairwise(points, out=table) is table
        assert scaled.dist_broadcast(points, points, out=other) is other
        assert scaled.dist_broadcast(points, points[::-1], out=row) is row
        assert_allclose([table, other, scaled.dist_pairwise(points)], [expected] * 3)
        assert_allclose(row, expected[:, ::-1].diagonal())


def test_a_multiple_scales_through_a_subclass_and_scales_the_bounds(points):
    class Logged(MVNFisherMetric):
        def dist_pairwise(self, points, **options):
            return super().dist_pairwise(points, **options)

    space, out = MultivariateNormals(2).equip_with_metric(Logged), np.empty((45, 45))
    metric, scaled = space.metric, 4.0 * space.metric
    assert scaled.dist_pairwise(points, out=out) is out
    assert_allclose(out, 2 * metric.dist(points[:, None], points))
    with pytest.raises(TypeError, match="underlying_metric"):
        scaled.connect(*points[:2])
    space.equip_with_metric(scaled)
    bounds = (space.metric * 2.25).dist_bounds(points, points[0])
    assert_allclose(bounds, 3 * np.array(metric.dist_bounds(points, points[0])))


def test_a_call_leaves_no_thread_and_no_start_method():
    code = """
import multiprocessing, threading
from geomstats_mvn import MultivariateNormals
from geomstats_mvn.learning import FisherMean
space = MultivariateNormals(2)
points = space.random_point(5)
for progress in (False, True):
    space.metric.dist_pairwise(points, progress=progress)
    FisherMean(space, progress=progress).fit(points)
multiprocessing.set_start_method("spawn")
print(threading.active_count())
"""
    assert run_python(code) == "1"
