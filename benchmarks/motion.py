"""Transport and geodesics over pyRiemann's, and a regression's steps over its logarithms."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pyriemann.geometry.geodesic import geodesic_riemann
from pyriemann.geometry.tangentspace import transport_riemann
from threadpoolctl import threadpool_limits

from examples.generators import calvo_oller_embedding
from geomstats_mvn import compile_kernels
from geomstats_mvn.learning import FisherRegression

from .speed import SETS, Set
from .timing import against, print_machine, print_table, seconds, side_by_side


class Targets(NamedTuple):
    """The most that each call may take, over pyRiemann's."""

    transport: float
    shared: float
    midpoint: float


# For the first of the sets in turn.
TARGETS = [
    Targets(0.7, 4, 0.6),
    Targets(1.5, 4, 1.2),
    Targets(1.2, 4, 1.2),
    Targets(1.5, 4, 1.5),
    Targets(3, 10, 2.5),
    Targets(2, 10, 1.5),
    Targets(3, 10, 3),
]
ITERATION_TARGET = 5
_N_POINTS, _NOISE = 200, 0.1
# A longer fit is timed once.
_REPEATED_SECONDS = 5.0


def motion_row(each: Set, targets: Targets) -> list[str]:
    """Time one set, after checking what the calls return."""
    space, a, b = each.pairs()
    metric, count = space.metric, 64 if space.sample_dim >= 200 else 1000
    velocity, distance = metric.log(b, a), metric.dist(a, b)
    own, many = metric.random_unit_tangent_vec(a), metric.random_unit_tangent_vec(a[0], count)
    start, end, matrices = (calvo_oller_embedding(space, x) for x in (a, b, own))
    stack = calvo_oller_embedding(space, many)
    calls: dict[str, Callable[[], Any]] = {
        "their transport": partial(transport_riemann, matrices, start, end),
        "transport": partial(metric.parallel_transport, own, a, end_point=b),
        "direction": partial(metric.parallel_transport, own, a, velocity),
        "their shared": partial(transport_riemann, stack, start[0], end[0]),
        "shared": partial(metric.parallel_transport, many, a[0], end_point=b[0]),
        "their midpoint": partial(geodesic_riemann, start, end, 0.5),
        "midpoint": lambda: metric.geodesic(a, b)(0.5)[:, 0],
        "exp": partial(metric.exp, velocity, a),
    }
    check = partial(np.testing.assert_allclose, rtol=0, atol=1e-8)
    arrival, heading = -metric.log(a, b) / distance[:, None], velocity / distance[:, None]
    for name, vectors, rows in (("transport", own, slice(None)), ("shared", many, 0)):
        carried = calls[name]()
        check(metric.norm(carried, b[rows]), 1.0)
        check(
            metric.inner_product(carried, arrival[rows], b[rows]),
            metric.inner_product(vectors, heading[rows], a[rows]),
        )
    check(metric.norm(calls["direction"]() - calls["transport"](), b), 0.0, atol=1e-7)
    check(metric.dist(calls["exp"](), b) / distance, 0.0, atol=1e-7)
    check(metric.dist(calls["midpoint"](), [a, b]) / distance, 0.5)
    with threadpool_limits(1):
        times = side_by_side(calls, rounds=5)
    ratios = [times[name] / times[f"their {name}"] for name in Targets._fields]
    return [
        each.name,
        str(space.sample_dim),
        *map(against, ratios, targets),
        against(times["direction"] / times["transport"], 1),
        against(times["exp"] / times["their midpoint"], math.inf),
    ]


def regression_row(each: Set) -> list[str]:
    """Fit noisy points along the geodesic of a set's first pair."""
    space, a, b = each.pairs()
    metric, times = space.metric, np.linspace(0, 1, _N_POINTS)
    clean, spread = metric.geodesic(a[0], b[0])(times), _NOISE * metric.dist(a[0], b[0])
    np.random.seed(0)
    points = metric.exp(spread * metric.random_unit_tangent_vec(clean), clean)
    model = FisherRegression()
    with threadpool_limits(1):
        taken = seconds(partial(model.fit, times, points))
        fitted = model.predict(times)
        calls: dict[str, Callable[[], Any]] = {"log": partial(metric.log, points, fitted)}
        if taken < _REPEATED_SECONDS:
            calls["fit"] = partial(model.fit, times, points)
        found = {"fit": taken} | side_by_side(calls, rounds=3)
    assert model.converged_ and metric.squared_dist(fitted, points).mean() < spread**2
    ratio = found["fit"] / found["log"]
    return [str(model.n_iter_), against(ratio / model.n_iter_, ITERATION_TARGET)]


if __name__ == "__main__":
    compile_kernels()
    print_machine()
    header = ["Set", "d", "transport", "shared", "midpoint", "`direction` / `end_point`", "`exp`"]
    print_table("Over pyRiemann, on one thread", header, list(map(motion_row, SETS, TARGETS)))
    rows = [[each.name, *regression_row(each)] for each in SETS[: len(TARGETS)]]
    print_table("Regression", ["Set", "iterations", "logarithms for each"], rows)
