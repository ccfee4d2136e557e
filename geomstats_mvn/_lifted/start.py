"""The areas that a minimisation starts from.

Each is the area that the mean sweeps along some path to the target, so its lift is no longer
than that path. See "Newton's method" in docs/mathematics.md.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.embedding import Embedded, embed, projected_area
from .._geometry.frame import Target
from .._geometry.layout import Array, dot, outer

# Where |m| |W m| is this many times the ratio of the extreme deviations, the mean travels almost
# straight, and a zero area is the better start. It is a choice, made to save steps.
STRAIGHT_RATIO = 60.0


class Starts(NamedTuple):
    """Where the minimisations of each target start: at usual areas, and then at given ones."""

    n_usual: int  # How many of the two `usual_areas`.
    given: tuple[Array, ...] = ()  # Each is [n, s, d, d], with s areas for each target.

    @property
    def per_target(self) -> int:
        """The number of starts of one target."""
        return self.n_usual + sum(areas.shape[1] for areas in self.given)

    def of_targets(self, rows: Array) -> "Starts":
        """Return the starts of some of the targets."""
        return Starts(self.n_usual, tuple(areas[rows] for areas in self.given))

    def areas(self, target: Target, embedded: Embedded) -> Array:
        """Return all the areas, [n, per_target, d, d]."""
        usual = usual_areas(target, embedded)[: self.n_usual] if self.n_usual else ()
        return np.concatenate([*(area[:, None] for area in usual), *self.given], axis=1)

    @classmethod
    def only(cls, area: Array) -> "Starts":
        """Return one start for each target, at `area` [n, d, d]."""
        return cls(n_usual=0, given=(area[:, None],))


LIKELIER_START = Starts(n_usual=1)


def usual_areas(target: Target, embedded: Embedded) -> tuple[Array, Array]:
    """Return the areas [n, d, d] of the straight and the projected path.

    For each target, the one that is likelier to lie near the minimum comes first.
    """
    projected = projected_area(target, embedded)
    projected[~np.isfinite(projected).all(axis=(1, 2))] = 0.0
    std_ratio = np.exp(np.ptp(target.log_std, axis=-1))
    curved = (mean_lengths_product(target) < STRAIGHT_RATIO * std_ratio)[:, None, None]
    return np.where(curved, projected, 0.0), np.where(curved, 0.0, projected)


def mean_lengths_product(target: Target) -> Array:
    """Return |m| |W m|: the mean's length in the start's deviations, times that in the end's."""
    at_end = target.mean * np.exp(-target.log_std)
    return np.sqrt(dot(target.mean, target.mean) * dot(at_end, at_end))


def staged_areas(mean: Array, legs: Array) -> Array:
    """Return the areas [n, s, d, d] of paths on which the mean moves in straight legs.

    `legs` [n, s, d] numbers the leg in which each coordinate moves, for s paths to each target.
    Two coordinates sweep half their rectangle if one moves after the other, and nothing if they
    move together.
    """
    order = np.sign(legs[..., :, None] - legs[..., None, :])
    return 0.5 * outer(mean, mean)[:, None] * order


def two_leg_areas(target: Target, legs: Array) -> Array:
    """Return the areas of paths that turn one corner, with a projected path for each leg.

    `legs` [n, s, d] is 0 for the coordinates that move before the corner, and 1 for the others.
    """
    n, n_paths, d = legs.shape
    in_leg = np.stack([legs == 0, legs == 1], axis=2)
    leg_means = np.where(in_leg, target.mean[:, None, None], 0.0)
    leg_ends = Target(leg_means.reshape(-1, d), np.repeat(target.log_std, 2 * n_paths, axis=0))
    bulge = projected_area(leg_ends, embed(leg_ends)).reshape(n, n_paths, 2, d, d).sum(axis=2)
    return staged_areas(target.mean, legs) + np.where(np.isfinite(bulge), bulge, 0.0)
