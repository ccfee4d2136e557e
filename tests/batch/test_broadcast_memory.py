"""Broadcast arguments are read block by block, and never copied out to the whole batch."""

import tracemalloc

import numpy as np
import pytest
from support import metric_of

from examples.generators import random_gaussians
from geomstats_mvn._batch import blocks

N, D = 150, 3
CALLS = {
    "dist": lambda metric, points: metric.dist(points[:, None], points),
    "norm of a view": lambda metric, points: metric.norm(
        np.broadcast_to(points, (N, *points.shape)), points[0]
    ),
    "inner_product": lambda metric, points: metric.inner_product(points[:, None], points, points),
    "transport": lambda metric, points: metric.parallel_transport(
        points[:, None], points, end_point=points[0]
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_broadcasting_does_not_copy_the_batch(name, either_twin, monkeypatch, rng):
    metric, points = metric_of(D), random_gaussians(rng, N, D, 0.1)
    metric.dist(points, points)  # Loading the kernels takes memory too.
    # One small block at a time, so that a block's own memory is far below that of a copy.
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setattr(blocks, "_MAX_BLOCK_BYTES", 1e6)
    tracemalloc.start()
    try:
        result = CALLS[name](metric, points)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    one_copy = N * points.nbytes
    assert peak - result.nbytes < one_copy / 2
