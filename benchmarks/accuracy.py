"""The worst errors on the stored references, and a census of rival geodesics."""

import itertools
import json
from collections import defaultdict
from pathlib import Path

import numpy as np

from examples.generators import random_gaussians
from geomstats_mvn import MultivariateNormals
from geomstats_mvn._geometry.embedding import embed, projected_area
from geomstats_mvn._geometry.frame import Target
from geomstats_mvn._kernels.choice import kernels_for
from geomstats_mvn._lifted.minimise import Start
from geomstats_mvn._lifted.search import contested, staged_area

from .timing import compiled, print_table

REFERENCES = Path(__file__).parent.parent / "tests/data/reference_geodesics.json"
# d, the spread of the log-eigenvalues, that of the means, and the number of pairs.
FAMILIES = [
    (2, 10, 10, 100_000),
    (3, 10, 10, 100_000),
    (5, 10, 10, 20_000),
    (10, 10, 10, 2000),
    (2, 12, 300, 100_000),
    (3, 14, 300, 20_000),
    (4, 10, 100, 20_000),
    (5, 7, 50, 20_000),
]


def worst_errors() -> dict[str, float]:
    """Return the largest error of each quantity over the references."""
    errors: dict[str, list[float]] = defaultdict(list)
    for case in json.loads(REFERENCES.read_text()):
        metric, scale = MultivariateNormals(case["d"]).metric, max(case["dist"], 1e-4)
        a, b = case["a"], case["b"]
        log = metric.log(b, a)
        errors["`dist`, both ways"] += list(
            np.abs(metric.dist([a, b], [b, a]) - case["dist"]) / scale
        )
        errors["`log`"].append(metric.norm(log - case["log"], a) / scale)
        errors["midpoint"].append(metric.dist(metric.geodesic(a, b)(0.5)[0], case["midpoint"]))
        if case["dist"] < 10:
            errors["`exp(log)`, below distance 10"].append(metric.dist(metric.exp(log, a), b))
        if "vector" in case:
            miss = metric.parallel_transport(case["vector"], a, end_point=b) - case["transported"]
            errors["transport"].append(metric.norm(miss, b) / metric.norm(case["vector"], a))
    return {name: max(values) for name, values in errors.items()}


def census(d: int, spread: float, mean_spread: float, n: int) -> list[str]:
    """Compare the default solver with a search from many more starts."""
    a, b = random_gaussians(np.random.default_rng(d), 2 * n, d, spread, mean_spread).reshape(
        2, n, -1
    )
    kernels = kernels_for(d, n)
    target = kernels.reduce_pairs(kernels.factor(a), kernels.factor(b))[0]
    rank = target.log_std.argsort(axis=-1).argsort(axis=-1)
    corners = itertools.product([0, 1], repeat=d - 1) if d <= 5 else np.eye(d, d - 1)
    areas = [staged_area(target, np.r_[0.0, np.cumsum(each)][rank]) for each in corners]
    for scale in (0.01, 0.1, 0.3, 1, 3, 10):
        scaled = Target(scale * target.mean, target.log_std)
        areas.append(projected_area(scaled, embed(scaled)) / scale**2)
    runs = [kernels.minimise(target, 1e-13, 500, False, area, Start.ZERO) for area in areas]
    lengths = np.ma.masked_array([run.distance for run in runs], [run.error > 1e-6 for run in runs])
    shortest = lengths.min(axis=0).filled(np.inf)
    several = lengths.max(axis=0).filled(0) > shortest * (1 + 1e-8)
    one_start = (
        kernels.minimise(target, 1e-13, 500, False, None, Start.ZERO).distance / shortest - 1
    )
    ours = MultivariateNormals(d).metric.connect(a, b).distance / shortest - 1

    def too_long(excess: np.ndarray) -> str:
        count = (excess > 1e-8).sum()
        return f"{count} (by up to {excess.max():.0e})" if count else "0"

    family = [str(d), f"±{spread}", f"±{mean_spread}", f"{n:,}"]
    found = [
        f"{contested(target).size / n:.0%}",
        f"{several.sum():,}",
        f"{shortest[several].min():.1f}",
    ]
    return [*family, *found, too_long(one_start), too_long(ours)]


if __name__ == "__main__":
    columns = []
    for enabled in (True, False):
        with compiled(enabled):
            columns.append(worst_errors())
    rows = [[name, *[f"{column[name]:.0e}" for column in columns]] for name in columns[0]]
    print_table("Worst errors", ["", "with `fast`", "NumPy alone"], rows)
    header = [
        "d",
        "log-eigenvalues",
        "means",
        "pairs",
        "restarted",
        "with rivals",
        "their least distance",
    ]
    with np.errstate(all="ignore"):
        rows = [census(*family) for family in FAMILIES]
    print_table("Rival geodesics", [*header, "too long from Z = 0 alone", "too long, ours"], rows)
