"""Families of pairs of Gaussians, from ordinary ones to those that float64 can barely hold."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sklearn.datasets import load_wine

from geomstats_mvn._geometry.layout import Array, join


class Pair(NamedTuple):
    """The means [d] and the lower triangular roots [d, d] of two Gaussians."""

    start_mean: Array
    start_root: Array
    end_mean: Array
    end_root: Array

    @property
    def is_diagonal(self) -> bool:
        """Whether both covariances are."""
        return not (np.tril(self.start_root, -1).any() or np.tril(self.end_root, -1).any())

    def points(self) -> tuple[Array, Array]:
        """Return the start and the end as flat points."""
        return (
            join(self.start_mean, self.start_root @ self.start_root.T),
            join(self.end_mean, self.end_root @ self.end_root.T),
        )

    def mapped(self, matrix: Array) -> "Pair":
        """Return the pair in other variables, by a lower triangular matrix."""
        return Pair(*[matrix @ field for field in self])


def from_the_origin(mean: Array, std: Array) -> Pair:
    """Return the pair of N(0, I) and a diagonal Gaussian."""
    return Pair(np.zeros(len(mean)), np.eye(len(mean)), np.array(mean, float), np.diag(std) * 1.0)


def _mean(rng: np.random.Generator, d: int, most_digits: float) -> Array:
    """Draw a mean of length from 1 to 10^most_digits. One in three has a first entry of zero."""
    direction = rng.normal(size=d)
    direction[0] *= rng.random() > 1 / 3
    return 10 ** rng.uniform(0, most_digits) * direction / np.linalg.norm(direction)


def _ordinary(rng: np.random.Generator, d: int) -> Pair:
    size = 10 ** rng.uniform(-3, 0.3)
    return from_the_origin(3 * size * rng.normal(size=d), np.exp(size * rng.uniform(-1, 1, d)))


def _wines(rng: np.random.Generator, d: int) -> Pair:
    """Fit a few of the wines' measurements, in their own units, for two of the cultivars."""
    table, cultivars = load_wine(return_X_y=True)
    columns = rng.choice(table.shape[1], d, replace=False)
    fields = []
    for cultivar in rng.choice(3, 2, replace=False):
        rows = rng.choice(table[cultivars == cultivar][:, columns], 12, replace=False)
        fields += [rows.mean(axis=0), np.linalg.cholesky(np.cov(rows.T))]
    return Pair(*fields)


def _far_means(rng: np.random.Generator, d: int) -> Pair:
    return from_the_origin(_mean(rng, d, 6), np.exp(rng.uniform(-1, 1, d)))


def _one_wide_variable(rng: np.random.Generator, d: int) -> Pair:
    std = np.ones(d) if rng.random() < 0.5 else np.exp(rng.uniform(-1, 1, d))
    std[0] = 10 ** rng.uniform(1, 4)
    return from_the_origin(_mean(rng, d, 4), std)


def _common_scale(rng: np.random.Generator, d: int) -> Pair:
    std = np.ones(d) if rng.random() < 0.5 else np.exp(rng.uniform(-0.5, 0.5, d))
    return from_the_origin(_mean(rng, d, 4), 10 ** rng.uniform(1, 6) * std)


def _ill_conditioned(rng: np.random.Generator, d: int) -> Pair:
    """Make the last variable nearly depend on the others, at one end or at both."""
    root = np.eye(d) + np.tril(rng.normal(size=(d, d)), -1)
    root[-1, -1] = 10 ** -rng.uniform(2, 6)
    pair = from_the_origin(_mean(rng, d, 1), np.exp(rng.uniform(-1, 1, d)))
    if rng.random() < 0.5:
        return pair.mapped(root)
    return pair._replace(end_root=root @ pair.end_root)


ORDINARY_FAMILIES = ("ordinary", "wines")
FAMILIES: dict[str, Callable[[np.random.Generator, int], Pair]] = {
    "ordinary": _ordinary,
    "wines": _wines,
    "far means": _far_means,
    "one wide variable": _one_wide_variable,
    "common scale": _common_scale,
    "ill-conditioned": _ill_conditioned,
}


def draw(family: str, seed: int) -> Pair:
    """Return a pair in two or three variables, of which float32 holds every number.

    Half the pairs run backwards, and a third are put in variables that are mixed and rescaled.
    """
    rng = np.random.default_rng(seed)
    d = 3 if seed % 4 == 3 else 2
    pair = FAMILIES[family](rng, d)
    if rng.random() < 1 / 2:
        pair = Pair(pair.end_mean, pair.end_root, pair.start_mean, pair.start_root)
    if rng.random() < 1 / 3:
        units = 10 ** rng.uniform(-3, 3, (d, 1))
        pair = pair.mapped(units * (np.eye(d) + 0.5 * np.tril(rng.normal(size=(d, d)), -1)))
    return Pair(*[field.astype(np.float32).astype(float) for field in pair])
