"""Many means in one call: their time over pyRiemann's, and a long series with sparse weights."""

import math
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pyriemann.geometry.mean import mean_riemann
from scipy.sparse import diags_array
from threadpoolctl import threadpool_limits

from examples.generators import calvo_oller_embedding, random_gaussians
from geomstats_mvn import MultivariateNormals, compile_kernels
from geomstats_mvn.learning import FisherMean, fisher_mean

from . import data
from .scale import MEMORY_TARGET_MB
from .timing import against, print_machine, print_table, side_by_side

RATIO_TARGET = 0.5
# Of the time for ten times the means, over that for a tenth of them.
GROWTH_TARGET = 12


class Sets(NamedTuple):
    """Sets of Gaussians, [m, n, d + d²]."""

    name: str
    points: Callable[[], Any]


def _typical(m: int, n: int, d: int) -> Any:
    return random_gaussians(np.random.default_rng(d), m * n, d).reshape(m, n, -1)


def _consecutive(points: Any, m: int, n: int) -> Any:
    return points[: m * n].reshape(m, n, -1)


def _drawn(points: Any, m: int, n: int) -> Any:
    rng = np.random.default_rng(0)
    return np.array([rng.choice(points, n, replace=False) for _ in range(m)])


ALL_SETS = [
    Sets("typical", partial(_typical, 1000, 8, 3)),
    Sets("typical", partial(_typical, 200, 20, 10)),
    Sets("typical", partial(_typical, 30, 20, 30)),
    Sets("consecutive EMG windows", lambda: _consecutive(data.emg()[0], 250, 8)),
    Sets("consecutive photo patches", lambda: _consecutive(data.photo_tiles(), 530, 8)),
    Sets("random Japanese Vowels, ridge 1e-3", lambda: _drawn(data.vowels(1e-3)[0], 60, 15)),
]


def check_means(points: Any, weights: Any, means: Any) -> None:
    """Check that the logarithms of the sets [m, n, d + d²] balance at their means."""
    metric = MultivariateNormals(math.isqrt(means.shape[1])).metric
    average_logs = np.average(metric.log(points, means[:, None]), axis=1, weights=weights)
    assert metric.norm(average_logs, means).max() < 1.1e-8


def batch_row(sets: Sets) -> list[str]:
    """Time the means of some sets, after checking them."""
    points = sets.points()
    m, n, width = points.shape
    d = math.isqrt(width)
    embedded = calvo_oller_embedding(MultivariateNormals(d), points)
    check_means(points, None, fisher_mean(points))
    calls = {
        "ours": lambda: fisher_mean(points),
        "loop": lambda: [FisherMean().fit(each) for each in points],
        "theirs": lambda: mean_riemann(embedded),
    }
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Convergence not reached")  # pyRiemann's
        times = side_by_side(calls, rounds=5)
    return [
        sets.name,
        f"{m:,} × {n}",
        str(d),
        against(times["ours"] / times["theirs"], RATIO_TARGET),
        against(times["loop"] / times["theirs"], math.inf),
        f"{1e3 * times['ours'] / m:.2g}",
    ]


def smoothing_row(series: Any) -> list[str]:
    """Smooth a series and its first tenth, with a triangular window of nine points."""
    offsets = np.arange(-4, 5)
    window = 5.0 - np.abs(offsets)

    def smoother(n: int) -> Callable[[], Any]:
        weights = diags_array(window, offsets=offsets, shape=(n, n), format="csr")
        return partial(fisher_mean, series[:n], weights)

    calls = {"all": smoother(len(series)), "a tenth": smoother(len(series) // 10)}
    times = side_by_side(calls, rounds=3)
    # The process's own size would hide this call in memory that reading the data has freed.
    tracemalloc.start()
    smoothed = calls["all"]()
    megabytes = (tracemalloc.get_traced_memory()[1] - smoothed.nbytes) / 1e6
    tracemalloc.stop()
    checked = np.arange(4, len(series) - 4, 100)
    check_means(series[checked[:, None] + offsets], window, smoothed[checked])
    return [
        f"{len(series):,} EMG windows at d = 3, nine weights each",
        f"{times['all']:.2g}",
        against(times["all"] / times["a tenth"], GROWTH_TARGET),
        against(round(megabytes), MEMORY_TARGET_MB),
    ]


if __name__ == "__main__":
    compile_kernels()
    print_machine()
    header = ["Set", "means × points", "d", "`fisher_mean`", "a loop of `FisherMean`", "ms a mean"]
    print_table("Many means", header, [batch_row(each) for each in ALL_SETS])
    smoothing = smoothing_row(data.emg(3, step=7)[0][:100_000])
    print_table("Smoothing", ["Series", "seconds", "over its first tenth", "extra MB"], [smoothing])
