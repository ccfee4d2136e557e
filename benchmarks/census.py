"""A census of rival geodesics: the default solver against a much wider search."""

import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from examples.generators import origin, random_gaussians
from geomstats_mvn import LiftedSolver, MultivariateNormals, MVNFisherMetric, compile_kernels
from geomstats_mvn._geometry.embedding import embed, projected_area
from geomstats_mvn._geometry.frame import Target
from geomstats_mvn._geometry.layout import Array, diagonal_matrix, join
from geomstats_mvn._geometry.linalg import take
from geomstats_mvn._kernels.choice import kernels_for
from geomstats_mvn._lifted.compress import full_distance
from geomstats_mvn._lifted.outcome import Goal
from geomstats_mvn._lifted.start import staged_areas, two_leg_areas

from .timing import print_table

Family = Callable[[np.random.Generator, int, int], Target]
# Above this d the wide search runs on quadratures, with enough nodes for a relative 1e-11.
_MAX_WHOLE_DIM = 24
_SAME = 1e-8


def uniform_targets(
    spread: float, reach: float, rng: np.random.Generator, n: int, d: int
) -> Target:
    """Draw pairs as the paper does, with log-eigenvalues on ±spread and means on ±reach."""
    kernels = kernels_for(d, n)
    ends = random_gaussians(rng, 2 * n, d, spread, reach).reshape(2, n, -1)
    return kernels.reduce_pairs(*map(kernels.factor, ends))[0]


def clustered_targets(rng: np.random.Generator, n: int, d: int) -> Target:
    """Draw scales near e⁻⁵, 1 and e⁵, with each mean up to e⁴ of its wider deviation."""
    log_std = rng.choice([-5, 0, 5], (n, d)) + 0.3 * rng.normal(size=(n, d))
    size = np.exp(rng.uniform(0, 4, (n, d)) + np.maximum(log_std, 0))
    return Target(rng.uniform(-1, 1, (n, d)) * size, log_std)


def wide_search(target: Target) -> Array:
    """Return the lengths of the geodesics from many starts, [n, starts], masked where none."""
    n, d = target.mean.shape
    stages, small = kernels_for(d, n).lifted, target
    if d > _MAX_WHOLE_DIM:
        size = int(stages.needed_sizes(target, 1e-11)[0].max())
        small = stages.compress(target, size, False).target
    scales = small.log_std
    if d <= 5:
        rank = scales.argsort(axis=-1).argsort(axis=-1)
        turns = itertools.product([0, 1], repeat=d - 1)
        orders = np.stack([np.r_[0.0, np.cumsum(each)][rank] for each in turns], axis=1)
    else:
        levels = np.linspace(scales.min(axis=-1), scales.max(axis=-1), 7, axis=-1)[:, 1:-1]
        orders = 1.0 * (scales[:, None] > levels[:, :, None])
    areas = [staged_areas(small.mean, orders), two_leg_areas(small, np.minimum(orders[:, 1:], 1))]
    for factor in (0.01, 0.1, 0.3, 3, 10):
        scaled = Target(factor * small.mean, scales)
        areas.append(projected_area(scaled, embed(scaled))[:, None] / factor**2)
    with np.errstate(all="ignore"):
        found = stages.minimise(small, Goal(1e-13, 500), 2, np.concatenate(areas, axis=1))
    lengths = full_distance(target, small, found.distance.reshape(n, -1).T).T
    return np.ma.masked_array(lengths, ~(found.error <= 1e-6).reshape(n, -1))


def census(label: str, family: Family, d: int, n: int) -> list[str]:
    """Return one row of the table."""
    target, space = family(np.random.default_rng(d), n, d), MultivariateNormals(d)
    chunks = [take(target, rows) for rows in np.array_split(np.arange(n), 20)]
    with threadpool_limits(1), ThreadPoolExecutor(2) as pool:
        lengths = np.ma.concatenate(list(pool.map(wide_search, chunks)))
    shortest = lengths.min(axis=1).filled(np.inf)
    several = lengths.max(axis=1).filled(0) > shortest * (1 + _SAME)
    ends = join(target.mean, diagonal_matrix(np.exp(2 * target.log_std)))
    one_start = MVNFisherMetric(space, LiftedSolver(restarts=False)).connect(origin(d), ends)
    ours = space.metric.connect(origin(d), ends)

    def too_long(distance: Array) -> str:
        excess = distance / shortest - 1
        count = (excess > _SAME).sum()
        return f"{count:,} (by up to {excess.max():.0e})" if count else "0"

    found = [f"{ours.searched.mean():.0%}", f"{several.sum():,}", f"{shortest[several].min():.1f}"]
    return [str(d), label, f"{n:,}", *found, too_long(one_start.distance), too_long(ours.distance)]


# d, the spread of the log-eigenvalues, that of the means, and the number of pairs.
UNIFORM = [
    (2, 10, 10, 100_000),
    (3, 10, 10, 100_000),
    (5, 10, 10, 10_000),
    (10, 10, 10, 2000),
    (2, 12, 300, 100_000),
    (3, 14, 300, 200_000),
    (4, 10, 100, 20_000),
    (5, 7, 50, 10_000),
    (12, 12, 100, 1000),
    (24, 10, 100, 200),
    (64, 8, 50, 60),
]
CLUSTERED = [(6, 5000), (24, 200), (64, 200)]

if __name__ == "__main__":
    compile_kernels()
    rows = [
        census(f"±{spread}, ±{reach}", partial(uniform_targets, spread, reach), d, n)
        for d, spread, reach, n in UNIFORM
    ]
    rows += [census("clustered", clustered_targets, d, n) for d, n in CLUSTERED]
    header = ["d", "family", "pairs", "searched", "with rivals", "their least distance"]
    print_table("Rival geodesics", [*header, "too long from one start", "too long, ours"], rows)
