"""Pairs of diagonal Gaussians. Dividing by the start's deviations reduces one to a target."""

from typing import Any, NamedTuple

import numpy as np

from .frame import Target


class Parameters(NamedTuple):
    """The means and standard deviations [n, d] of pairs, or the gradients in them.

    An array of one row serves all the pairs. A gradient that is not wanted is None, or for a
    kernel an array without rows.
    """

    start_mean: Any
    start_std: Any
    end_mean: Any
    end_std: Any


def target_of(pairs: Parameters) -> Target:
    """Return the targets of pairs, with no decomposition."""
    mean = (pairs.end_mean - pairs.start_mean) / pairs.start_std
    return Target(mean, np.log(pairs.end_std / pairs.start_std))


def swapped(pairs: Parameters) -> Parameters:
    """Exchange the starts and the ends."""
    return Parameters(pairs.end_mean, pairs.end_std, pairs.start_mean, pairs.start_std)
