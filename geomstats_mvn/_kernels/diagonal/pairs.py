"""What the stages hand to each other, and how a kernel reads eight pairs."""

from typing import NamedTuple

from ..._geometry.diagonal import Parameters
from ..._geometry.layout import Array
from ..._simd.elementary import log
from ..._simd.jit import helper
from ..._simd.lanes import Grid
from ..._simd.memory import array_rows, load_rows, new_grid


class Recurrence(NamedTuple):
    """The Lanczos recurrences of n pairs. A pair's entries beyond its own k mean nothing."""

    middle: Array  # [n], of the log deviations; the recurrence runs on their offsets from it
    half_range: Array  # [n], the largest of those offsets
    norm: Array  # [n], of the first vector before it was normalised
    centres: Array  # [n, max k], the diagonal of the tridiagonal matrix T
    couplings: Array  # [n, max k], the entries beside it


class PairGrids(NamedTuple):
    """Eight pairs and their targets, as rows [1, d]."""

    start_std: Grid
    end_std: Grid
    start_mean: Grid
    mean: Grid  # Of the target.
    log_std: Grid  # Of the target.


@helper
def new_pair_grids(arena: int, d: int) -> PairGrids:
    """Take the grids of eight pairs from an arena."""
    return PairGrids(
        new_grid(arena, 1, d),
        new_grid(arena, 1, d),
        new_grid(arena, 1, d),
        new_grid(arena, 1, d),
        new_grid(arena, 1, d),
    )


@helper
def load_pairs(grids: PairGrids, parameters: Parameters, first: int) -> None:
    """Load eight pairs, and whiten them by their starts."""
    load_rows(grids.start_mean, array_rows(parameters.start_mean), first)
    load_rows(grids.start_std, array_rows(parameters.start_std), first)
    load_rows(grids.mean, array_rows(parameters.end_mean), first)
    load_rows(grids.end_std, array_rows(parameters.end_std), first)
    for i in range(grids.mean.cols):
        grids.mean[0, i] = (grids.mean[0, i] - grids.start_mean[0, i]) / grids.start_std[0, i]
        grids.log_std[0, i] = log(grids.end_std[0, i] / grids.start_std[0, i])
