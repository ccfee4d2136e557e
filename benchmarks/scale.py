"""Large calls: their time, their memory beyond the result, and how both grow."""

import multiprocessing
import random
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from geomstats.learning.kmeans import RiemannianKMeans

from examples.generators import random_gaussians
from geomstats_mvn import MultivariateNormals, MVNFisherMetric, compile_kernels
from geomstats_mvn.learning import FisherMean

from . import data
from .timing import against, compiled, print_machine, print_table, seconds

MEMORY_TARGET_MB = 500


def measured(call: Callable[[], Any]) -> tuple[Any, float, float]:
    """Return a call's result, its seconds, and its peak megabytes beyond an array result."""
    process, stop, results = psutil.Process(), threading.Event(), []

    def private_memory() -> int:
        memory = process.memory_info()
        return memory.rss - getattr(memory, "shared", 0)

    samples = [private_memory()]

    def watch() -> None:
        while not stop.wait(0.005):
            samples.append(private_memory())

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        elapsed = seconds(lambda: results.append(call()))
    finally:
        stop.set()
        watcher.join()
    held = results[0].nbytes if type(results[0]) is np.ndarray else 0
    return results[0], elapsed, max(max(samples) - samples[0] - held, 0) / 1e6


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Make a call where no memory that was freed earlier can hide its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), compile_kernels) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    """Run each call once, check its answer, and print a row for it."""
    rng, rows = np.random.default_rng(0), []

    def run(label: str, call: Callable[[], Any], pairs: int = 0) -> Any:
        result, elapsed, megabytes = measured(call)
        each = f"{1e6 * elapsed / pairs:.3g}" if pairs else ""
        rows.append([label, f"{elapsed:.3g}", each, against(round(megabytes), MEMORY_TARGET_MB)])
        return result

    space = MultivariateNormals(3)
    metric, points = space.metric, random_gaussians(rng, 1_000_000, 3)
    for n in (3162, 10_000):
        table = run(
            f"all pairs of {n:,} at d = 3",
            partial(metric.dist_pairwise, points[:n]),
            n * (n - 1) // 2,
        )
        np.testing.assert_allclose(table[-7], metric.dist(points[:n], points[n - 7]), rtol=1e-9)
    del table
    with tempfile.TemporaryDirectory() as folder:
        out = np.lib.format.open_memmap(Path(folder) / "table.npy", "w+", float, (100, 100_000))
        run(
            "100 by 100,000 into a memory map",
            lambda: metric.dist_broadcast(points[:100], points[-100_000:], out=out),
            out.size,
        )
        np.testing.assert_allclose(out[:, -1], metric.dist(points[:100], points[-1]), rtol=1e-9)
    mean = run(
        "`FisherMean` of a million at d = 3", lambda: FisherMean(space).fit(points)
    ).estimate_
    assert metric.norm(metric.log(points, mean).mean(axis=0), mean) <= 1e-8

    emg, emg_space = data.emg()[0], MultivariateNormals(8)
    random.seed(0)
    kmeans = RiemannianKMeans(emg_space, n_clusters=5)
    run(f"geomstats' k-means of {len(emg):,} EMG windows at d = 8", lambda: kmeans.fit(emg))
    np.testing.assert_array_equal(
        kmeans.labels_, emg_space.metric.closest_neighbor_index(emg, kmeans.cluster_centers_)
    )

    large, (a, b) = MVNFisherMetric(MultivariateNormals(500)), random_gaussians(rng, 2, 500)
    distance = run("one pair at d = 500", lambda: large.dist(a, b))
    np.testing.assert_allclose(large.norm(large.log(a, b), b), distance, rtol=1e-9)

    wide, (a, b) = MultivariateNormals(30).metric, random_gaussians(rng, 2, 30)
    vectors = wide.random_unit_tangent_vec(a, 50_000)
    carried = run(
        "transport of 50,000 along one geodesic at d = 30",
        lambda: wide.parallel_transport(vectors, a, end_point=b),
        len(vectors),
    )
    np.testing.assert_allclose(wide.norm(carried, b), 1.0, rtol=1e-8)

    with compiled(False):
        middling, starts = MultivariateNormals(20).metric, random_gaussians(rng, 5000, 20)
        carried = run(
            "transport of 5,000 at d = 20, NumPy alone",
            lambda: middling.parallel_transport(starts, starts, end_point=starts[::-1]),
            len(starts),
        )
        np.testing.assert_allclose(
            middling.norm(carried, starts[::-1]), middling.norm(starts, starts), rtol=1e-8
        )
    print_table("Scale", ["", "seconds", "µs a pair", "extra MB"], rows)


if __name__ == "__main__":
    compile_kernels()
    print_machine()
    main()
