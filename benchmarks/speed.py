"""The time of the exact distance over that of the Calvo-Oller bound in pyRiemann."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pyriemann.geometry.distance import distance_riemann
from threadpoolctl import threadpool_limits

from examples.generators import WIDE, calvo_oller_embedding, random_gaussians
from geomstats_mvn import MultivariateNormals, MVNFisherMetric, ShootingSolver, compile_kernels

from . import data
from .timing import against, compiled, print_machine, print_table, seconds, side_by_side

# Each target for `log` is this multiple of that for `dist`.
LOG_FACTOR = 3
SINGLE_TARGET = 3
# For NumPy alone on typical batches, from this d on.
PLAIN_TARGET, PLAIN_FROM = 5, 50


class Set(NamedTuple):
    """Gaussians to draw pairs from."""

    name: str
    points: Callable[[], Any]
    n_pairs: int
    target: float = math.inf

    def pairs(self) -> tuple[MultivariateNormals, Any, Any]:
        """Return the space, and the two ends of random pairs of distinct points."""
        points, rng = self.points(), np.random.default_rng(0)
        first = rng.integers(len(points), size=self.n_pairs)
        second = first - rng.integers(1, len(points), size=self.n_pairs)
        return MultivariateNormals(math.isqrt(points.shape[1])), points[first], points[second]


def _random(d: int, n: int, spread: float = 1.0) -> Any:
    return random_gaussians(np.random.default_rng(d), n, d, spread)


SETS = [
    Set("typical", partial(_random, 3, 4000), 20_000, 0.6),
    Set("typical", partial(_random, 10, 1000), 4000, 0.8),
    Set("typical", partial(_random, 50, 200), 256, 1.2),
    Set("typical", partial(_random, 200, 40), 32, 1.5),
    Set("Japanese Vowels, ridge 1e-3", lambda: data.vowels(1e-3)[0], 4000, 1.5),
    Set("breast cancer, no ridge", data.breast_cancer, 1000, 1.5),
    Set("digits, ridge 1e-2", partial(data.digits, 1e-2), 256, 4),
    Set("Japanese Vowels, ridge 1e-6", lambda: data.vowels(1e-6)[0], 1000, 6),
    Set("digits, ridge 1e-6", partial(data.digits, 1e-6), 256, 4),
    Set("photo patches", partial(data.photo_patches, 60_000), 20_000),
    Set("wide", partial(_random, 3, 4000, WIDE), 10_000),
    Set("wide", partial(_random, 10, 1000, WIDE), 400, 25),
    Set("wide", partial(_random, 50, 200, WIDE), 64, 80),
]


def on_numpy(call: Callable[[], Any]) -> Any:
    """Make a call without the kernels."""
    with compiled(False):
        return call()


def batch_row(each: Set) -> list[str]:
    """Time one set, after checking what the calls return."""
    space, a, b = each.pairs()
    d = space.sample_dim
    calls: dict[str, Callable[[], Any]] = {
        "bound": partial(distance_riemann, *(calvo_oller_embedding(space, x) for x in (a, b))),
        "dist": partial(space.metric.dist, a, b),
        "log": partial(space.metric.log, b, a),
    }
    plain, distance = partial(on_numpy, calls["dist"]), calls["dist"]()
    for other in (plain(), space.metric.dist(b, a)):
        np.testing.assert_allclose(other, distance, rtol=1e-9, atol=1e-13)
    np.testing.assert_allclose(space.metric.norm(calls["log"](), a), distance, rtol=1e-7)
    shortfall = 1 - space.metric.dist_bounds(a, b)[0] / np.maximum(distance, 1e-300)
    with threadpool_limits(1):
        alone = side_by_side(calls | {"plain": plain}, rounds=5)
    shared = side_by_side({name: calls[name] for name in ("bound", "dist")}, rounds=5)
    plain_target = PLAIN_TARGET if each.name == "typical" and d >= PLAIN_FROM else math.inf
    return [
        each.name,
        str(d),
        against(alone["dist"] / alone["bound"], each.target),
        against(shared["dist"] / shared["bound"], math.inf),
        against(alone["log"] / alone["bound"], LOG_FACTOR * each.target),
        against(alone["plain"] / alone["bound"], plain_target),
        f"{1e6 * alone['bound'] / each.n_pairs:,.1f}",
        ", ".join(f"{each:.0%}" for each in np.quantile(shortfall, [0.5, 0.75])),
    ]


def single_row(d: int) -> list[str]:
    """Time a lone typical pair over its bound."""
    space, (a, b) = MultivariateNormals(d), _random(d, 2)
    metric = space.metric
    calls: dict[str, Callable[[], Any]] = {
        "bound": partial(distance_riemann, *calvo_oller_embedding(space, [a, b])),
        "dist": partial(metric.dist, a, b),
    }
    np.testing.assert_allclose(calls["dist"](), metric.dist([b], [a])[0], rtol=1e-9)
    with threadpool_limits(1):
        times = side_by_side(calls | {"plain": partial(on_numpy, calls["dist"])}, rounds=5)
    single = against(times["dist"] / times["bound"], SINGLE_TARGET)
    return [str(d), single, against(times["plain"] / times["bound"], math.inf)]


def report_solvers() -> None:
    """Print the times of the other solvers."""
    methods: dict[str, Any] = {
        "lifted": "lifted",
        "shooting": "shooting",
        "shooting, `memory=0`": ShootingSolver(memory=0),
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


if __name__ == "__main__":
    compile_kernels()
    print_machine()
    header = [
        "Set",
        "d",
        "`dist`",
        "on all threads",
        "`log`",
        "`dist` on NumPy",
        "bound, µs a pair",
        "bound short by",
    ]
    print_table(
        "Batches, over the bound, on one thread", header, [batch_row(each) for each in SETS]
    )
    rows = [single_row(d) for d in (2, 3, 10, 20, 50, 70, 100, 200)]
    print_table("One pair, on one thread", ["d", "`dist` / bound", "on NumPy"], rows)
    report_solvers()
