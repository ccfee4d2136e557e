"""The time of the exact distance over that of the Calvo-Oller bound in pyRiemann."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from pyriemann.geometry.distance import distance_riemann

from examples.generators import TYPICAL, WIDE, calvo_oller_embedding, random_gaussians
from geomstats_mvn import LiftedSolver, MultivariateNormals, MVNFisherMetric, ShootingSolver

from .timing import against, compiled, print_machine, print_table, seconds, side_by_side

BATCH_SIZES = {2: 20_000, 3: 20_000, 10: 4000, 50: 96}
# For each row: its label, the two calls whose times it divides, and its target at each d.
Row = tuple[str, str, str, Sequence[float]]
COMMON: list[Row] = [
    ("`log` / `dist`", "log", "dist", [1.5] * 4),
    ("`exp` / `dist`", "exp", "dist", [1] * 4),
    ("transport by direction / `log`", "along", "log", [10] * 4),
    ("transport by end point / `log`", "to", "log", [10] * 4),
    ("wide / typical `dist`", "wide", "dist", [3] * 4),
    ("the same with `restarts=False`", "wide, one start", "dist", [3] * 4),
]
RATIOS: dict[bool, list[Row]] = {
    True: [
        ("batch `dist` / baseline", "dist", "baseline", [0.5, 1, 4, 10]),
        ("single `dist` / baseline", "single", "single baseline", [0.5, 0.5, 3, 12]),
        ("single `log` / single `dist`", "single log", "single", [1.5] * 4),
        ("single `exp` / single `dist`", "single exp", "single", [1] * 4),
        *COMMON,
    ],
    False: [("batch `dist` / baseline", "dist", "baseline", [8, 10, 12, 15]), *COMMON],
}
_FIRST_CALL = """
import time, numpy as np, geomstats_mvn
metric = geomstats_mvn.MultivariateNormals(2).metric
start = time.perf_counter()
metric.dist(np.array([0.0, 0, 1, 0, 0, 1]), np.array([1.0, 2, 2, 0, 0, 3]))
print(time.perf_counter() - start)
"""


def measure(d: int) -> dict[str, float]:
    """Return the seconds for one pair of each call, after checking what the calls return."""
    n, rng, space = BATCH_SIZES[d], np.random.default_rng(d), MultivariateNormals(d)
    metric, one_start = space.metric, MVNFisherMetric(space, LiftedSolver(restarts=False))
    a, b, wide_a, wide_b = (
        random_gaussians(rng, n, d, spread) for spread in (TYPICAL, TYPICAL, WIDE, WIDE)
    )
    if d >= 10:  # These are slow enough to time on fewer.
        wide_a, wide_b = wide_a[: n // 6], wide_b[: n // 6]
    embedded_a, embedded_b = calvo_oller_embedding(space, a), calvo_oller_embedding(space, b)
    log, vector = metric.log(b, a), metric.random_unit_tangent_vec(a)
    calls: dict[str, Callable[[], Any]] = {
        "baseline": lambda: distance_riemann(embedded_a, embedded_b),
        "dist": lambda: metric.dist(a, b),
        "wide": lambda: metric.dist(wide_a, wide_b),
        "wide, one start": lambda: one_start.dist(wide_a, wide_b),
        "log": lambda: metric.log(b, a),
        "exp": lambda: metric.exp(log, a),
        "along": lambda: metric.parallel_transport(vector, a, direction=log),
        "to": lambda: metric.parallel_transport(vector, a, end_point=b),
        "single baseline": lambda: distance_riemann(embedded_a[0], embedded_b[0]),
        "single": lambda: metric.dist(a[0], b[0]),
        "single log": lambda: metric.log(b[0], a[0]),
        "single exp": lambda: metric.exp(log[0], a[0]),
    }
    found = {name: call() for name, call in calls.items()}
    close = np.testing.assert_allclose
    close(found["dist"][:8], MVNFisherMetric(space, "shooting").dist(a[:8], b[:8]), rtol=1e-9)
    close(found["dist"], metric.norm(found["log"], a), rtol=1e-9)
    close(found["baseline"] / np.sqrt(2), metric.dist_bounds(a, b)[0], rtol=1e-9)
    close(found["wide"], metric.dist(wide_b, wide_a), rtol=1e-9)
    close(np.median(found["wide, one start"] / found["wide"]), 1.0, rtol=1e-9)
    close(found["exp"], b, atol=1e-8)
    close(found["along"], found["to"], atol=1e-8)
    close(metric.norm(found["to"], b), 1.0, rtol=1e-8)
    for single, batch in (("single", "dist"), ("single log", "log"), ("single exp", "exp")):
        close(found[single], found[batch][0], atol=1e-9)
    return {
        name: time / (1 if name.startswith("single") else len(found[name]))
        for name, time in side_by_side(calls).items()
    }


def report(enabled: bool) -> None:
    """Print the ratios on one path."""
    with compiled(enabled):
        times = [measure(d) for d in BATCH_SIZES]
    rows = [
        [
            label,
            *[
                against(each[top] / each[bottom], goal)
                for each, goal in zip(times, goals, strict=True)
            ],
            ", ".join(map(str, dict.fromkeys(goals) if len(set(goals)) == 1 else goals)),
        ]
        for label, top, bottom, goals in RATIOS[enabled]
    ]
    for label, name in (
        ("baseline", "baseline"),
        ("`dist`", "dist"),
        ("single baseline", "single baseline"),
        ("single `dist`", "single"),
    ):
        rows.append(
            [
                f"{label}, µs a pair",
                *[
                    f"{1e6 * each[name]:.3g}" if each[name] < 1e-3 else f"{1e6 * each[name]:.0f}"
                    for each in times
                ],
                "",
            ]
        )
    title = "With `fast`" if enabled else "NumPy alone"
    print_table(title, ["", *[f"d = {d}" for d in BATCH_SIZES], "targets"], rows)


def report_solvers() -> None:
    """Print the times of the other solvers."""
    methods: dict[str, Any] = {
        "lifted": "lifted",
        "shooting": "shooting",
        "shooting, published step": ShootingSolver(memory=0),
        "adaptive refinement": "adaptive_refinement",
    }
    rows = [[name] for name in methods]
    for d in (2, 3, 10):
        a, b = random_gaussians(np.random.default_rng(d), 400, d).reshape(2, 200, -1)
        for row, method in zip(rows, methods.values(), strict=True):
            metric = MVNFisherMetric(MultivariateNormals(d), method)
            np.testing.assert_allclose(
                metric.dist(a, b), MultivariateNormals(d).metric.dist(a, b), rtol=1e-9
            )
            row.append(f"{1e6 * seconds(partial(metric.dist, a, b)) / len(a):,.1f}")
    print_table("Solvers: µs a pair, in a batch of 200", ["", "d = 2", "d = 3", "d = 10"], rows)


def report_compilation() -> None:
    """Print the time of the first call, with an empty cache and then with a full one."""
    with tempfile.TemporaryDirectory() as cache:
        command, environment = (
            [sys.executable, "-c", _FIRST_CALL],
            os.environ | {"NUMBA_CACHE_DIR": cache},
        )
        cold, warm = (float(subprocess.check_output(command, env=environment)) for _ in range(2))
    print(
        f"\nFirst `dist`: {against(cold, 30)} s to compile (target 30), {warm:.2g} s "
        "from the cache."
    )


if __name__ == "__main__":
    print_machine()
    report(True)
    report(False)
    report_solvers()
    report_compilation()
