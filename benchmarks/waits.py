"""How long a user waits: for a first small job, for compilation, and after Ctrl-C."""

import _thread
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from examples.generators import WIDE, random_gaussians
from geomstats_mvn import (
    AutoSolver,
    LiftedSolver,
    MultivariateNormals,
    MVNFisherMetric,
    compile_kernels,
)
from geomstats_mvn.learning import FisherNeighbors, fisher_mean

from .timing import against, compiled, print_table

_TIMED = """
import time, geomstats_mvn
from geomstats.learning.frechet_mean import FrechetMean
space = geomstats_mvn.MultivariateNormals(2)
start = time.perf_counter()
{}
print(time.perf_counter() - start)
"""
_SMALL_JOB = "FrechetMean(space, method='adaptive').fit(space.random_point(3))"
_DELAYS = (0.2, 0.9, 3.0)


def first_calls() -> list[list[str]]:
    """Time fresh processes, with a cache that starts empty."""
    jobs = {
        "the mean of three points, empty cache": _SMALL_JOB,
        "`compile_kernels()`": "geomstats_mvn.compile_kernels()",
        "the mean of three points, full cache": _SMALL_JOB,
    }
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "GEOMSTATS_MVN_COMPILED": ""}
        commands = [[sys.executable, "-c", _TIMED.format(code)] for code in jobs.values()]
        times = [float(subprocess.check_output(each, env=environment)) for each in commands]
    return [[name, f"{each:.2g}"] for name, each in zip(jobs, times, strict=True)]


def time_to_stop(call: Callable[[], Any], delay: float) -> float:
    """Return how long a call runs on after an interruption."""
    start = time.perf_counter()
    threading.Timer(delay, _thread.interrupt_main).start()
    try:
        while True:
            call()
    except KeyboardInterrupt:
        return time.perf_counter() - start - delay


def interruptions() -> list[list[str]]:
    """Return the longest wait for each kind of slow call, on either path."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    space, rng, rows = MultivariateNormals(50), np.random.default_rng(0), []
    a, b = random_gaussians(rng, 800, 50, WIDE).reshape(2, 400, -1)
    starved = MVNFisherMetric(space, AutoSolver(lifted=LiftedSolver(max_iter=0)))
    large = random_gaussians(rng, 64, 200, 5.0).reshape(2, 32, -1)
    many = random_gaussians(rng, 100_000, 3)
    calls = {
        "`dist` of 400 wide pairs, d = 50": partial(space.metric.dist, a, b),
        "their `log`": partial(space.metric.log, a, b),
        "their transport": partial(space.metric.parallel_transport, a, a, end_point=b),
        "their `dist` by the fallback solvers": partial(starved.dist, a, b),
        "`log` of 32 pairs, d = 200": partial(MultivariateNormals(200).metric.log, *large),
        "10,000 means of ten, d = 3": partial(fisher_mean, many.reshape(10_000, 10, -1)),
        "the graph of 100,000 neighbours, d = 3": partial(FisherNeighbors().fit_transform, many),
    }
    for name, call in calls.items():
        waits = []
        for enabled in (True, False):
            with compiled(enabled):
                waits += [time_to_stop(call, delay) for delay in _DELAYS]
        rows.append([f"Ctrl-C in {name}", against(max(waits), 1)])
    return rows


if __name__ == "__main__":
    compile_kernels()
    print_table("Waits", ["", "seconds"], first_calls() + interruptions())
