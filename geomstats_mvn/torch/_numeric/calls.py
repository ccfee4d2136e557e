"""The three operators of `_operators.py` on arrays. None stands for a field that is left out."""

import functools
import math
from collections.abc import Sequence

import numpy as np
import torch

from ..._batch.blocks import Block
from ..._errors import Index
from ..._geometry.layout import Array
from ..._memory import allocate
from .._arguments import DIAGONAL, Fields, Settings, Shapes, broadcast_batches, split_shapes
from .batch import PairRunner, PairValues, as_slice, without_repeats
from .checks import (
    check_gaussians,
    warn_if_equal,
    warn_if_float16_overflows,
    warn_if_inaccurate,
    warn_if_tied,
)
from .diagonal_pairs import DiagonalPairs
from .differences import scheme_for
from .full_pairs import FullPairs
from .solvers import accuracy_for

# `sum_gradients` holds this many bytes of the pairs' gradients at a time. A choice.
_SUMMED_BYTES = 2**25
# But it takes at least this many pairs at a time, which fill the kernels' lanes on two threads.
_LEAST_SUMMED_PAIRS = 16

Pairs = DiagonalPairs | FullPairs

# A training loop asks for the same few shapes at every step.
_split_known_shapes = functools.lru_cache(maxsize=64)(split_shapes)


def solve_pairs(fields: Fields, settings: Settings, wanted: Fields) -> tuple[Array, Fields]:
    """Return each pair's squared distance, and its gradients in the wanted fields."""
    shapes = _array_shapes(fields, settings)
    pairs, runner = _checked_pairs(fields, settings, shapes)
    squared, gradients = _solve_range(
        pairs, runner, range(runner.n_pairs), settings, shapes, wanted
    )
    warn_if_inaccurate("The result", runner.errors, shapes.batch)
    if settings.dtype == "torch.float16":
        warn_if_float16_overflows(np.sqrt(squared) if settings.function == "dist" else squared)
    return squared.reshape(shapes.batch), _with_batch_axes(gradients, shapes)


def sum_gradients(fields: Fields, weights: Array, settings: Settings, wanted: Fields) -> Fields:
    """Return the gradients of the weighted sum of the squared distances, in the fields' shapes."""
    shapes = _widened(_array_shapes(fields, settings), weights.shape)
    pairs, runner = _checked_pairs(fields, settings, shapes)
    pair_weights = PairValues(without_repeats(weights, 0), 0, shapes.batch)
    sums = Fields(*[np.zeros(f.shape) if w else None for f, w in zip(fields, wanted, strict=True)])

    pair_bytes = max(shapes.gradient_bytes(wanted), 8)  # Even the distance alone takes 8.
    n_at_once = max(_LEAST_SUMMED_PAIRS, _SUMMED_BYTES // pair_bytes)
    for first in range(0, runner.n_pairs, n_at_once):
        some = range(first, min(first + n_at_once, runner.n_pairs))
        _, gradients = _solve_range(pairs, runner, some, settings, shapes, wanted)
        positions = np.arange(some.start, some.stop)
        for total, gradient, item in zip(sums, gradients, shapes.items, strict=True):
            if total is not None:
                values = PairValues(total, len(item), shapes.batch)
                _add_weighted(values, positions, gradient, pair_weights.at(positions))
    warn_if_inaccurate("The gradient", runner.errors, shapes.batch)
    return sums


def multiply_hessians(
    fields: Fields, directions: Fields, settings: Settings, wanted: Fields
) -> Fields:
    """Return each pair's Hessian times its directions, in the wanted fields."""
    shapes = _array_shapes(fields, settings)
    # `dist` has no second derivative at p = q. Comparing the means usually spares this solve.
    if settings.function == "dist" and _some_means_are_equal(fields, shapes):
        squared, _ = solve_pairs(fields, settings, wanted=Fields(False, False, False, False))
        warn_if_equal(squared)
    for direction, item in zip(directions, shapes.items, strict=True):
        if direction is not None:
            shapes = _widened(shapes, direction.shape[: direction.ndim - len(item)])
    pairs, runner = _checked_pairs(fields, settings, shapes)
    changes = [
        None
        if direction is None
        else PairValues(without_repeats(direction, len(item)), len(item), runner.batch)
        for direction, item in zip(directions, shapes.items, strict=True)
    ]
    # A product is linear in its direction, so divide that by its largest entry, lest squares
    # overflow. A direction of zero gives 0, and one that is not finite gives NaN, with no solve.
    norms = _largest_entries(changes, runner.n_pairs)
    scheme = scheme_for(settings.dtype)
    products = _allocated(runner.n_pairs, shapes, wanted)
    for product in products:
        if product is not None:
            product[:] = np.where(np.isfinite(norms), 0.0, np.nan)[:, None]

    def multiply(block: Block, positions: Array) -> None:
        own_norms = norms[positions, None]
        units = [
            None if values is None else values.at(positions).reshape(block.size, -1) / own_norms
            for values in changes
        ]
        found = pairs.hessian_products(block, positions, Fields(*units), scheme, wanted)
        for product, part in zip(products, found, strict=True):
            if product is not None:
                product[as_slice(positions)] = own_norms * part

    # Each row of a whole Hessian has a direction for just one pair, so most pairs need no solve.
    runner.run(np.flatnonzero(np.isfinite(norms) & (norms > 0)), multiply)
    warn_if_tied(runner.errors, shapes.batch)
    warn_if_inaccurate("The second derivative", runner.errors, shapes.batch)
    return _with_batch_axes(products, shapes)


def _some_means_are_equal(fields: Fields, shapes: Shapes) -> bool:
    def flattened(mean: Array, event: Index) -> Array:
        return mean.reshape(*mean.shape[: mean.ndim - len(event)], shapes.d)

    start = flattened(fields.start_mean, shapes.items.start_mean)
    end = flattened(fields.end_mean, shapes.items.end_mean)
    return bool((start == end).all(axis=-1).any())


def _array_shapes(fields: Fields, settings: Settings) -> Shapes:
    return _split_known_shapes(tuple(field.shape for field in fields), settings)


def _checked_pairs(fields: Fields, settings: Settings, shapes: Shapes) -> tuple[Pairs, PairRunner]:
    arrays = Fields(*map(without_repeats, fields, settings.item_ndims()))
    check_gaussians("p", arrays.start_mean, arrays.start_scale, settings.start_form)
    check_gaussians("q", arrays.end_mean, arrays.end_scale, settings.end_form)
    pairs: Pairs
    if settings.start_form == settings.end_form == DIAGONAL:
        pairs = DiagonalPairs(arrays, shapes)
    else:
        pairs = FullPairs(arrays, shapes, settings)
    return pairs, PairRunner(shapes.batch, pairs.work_dim, pairs.seconds_per_pair)


def _solve_range(
    pairs: Pairs,
    runner: PairRunner,
    some: range,
    settings: Settings,
    shapes: Shapes,
    wanted: Fields,
) -> tuple[Array, Fields]:
    """Return the squared distances of the pairs in a range, and their flattened gradients."""
    squared = allocate((len(some),))
    gradients = _allocated(len(some), shapes, wanted)
    accuracy = accuracy_for(settings.dtype)

    def solve_block(block: Block, positions: Array) -> None:
        own = [None if gradient is None else gradient[block.rows] for gradient in gradients]
        pairs.solve(block, positions, accuracy, squared[block.rows], Fields(*own))

    runner.run(np.arange(some.start, some.stop), solve_block)
    return squared, gradients


def _widened(shapes: Shapes, batch: Index) -> Shapes:
    return shapes._replace(batch=broadcast_batches(shapes.batch, batch))


def _allocated(n_pairs: int, shapes: Shapes, wanted: Fields) -> Fields:
    """Return an empty array for each wanted field, with a flat row for each pair."""
    return Fields(
        *[
            allocate((n_pairs, math.prod(item))) if is_wanted else None
            for item, is_wanted in zip(shapes.items, wanted, strict=True)
        ]
    )


def _with_batch_axes(parts: Fields, shapes: Shapes) -> Fields:
    return Fields(
        *[
            None if part is None else part.reshape(shapes.batch + item)
            for part, item in zip(parts, shapes.items, strict=True)
        ]
    )


def _add_weighted(total: PairValues, positions: Array, gradient: Array, weights: Array) -> None:
    """Add the weighted gradients of some pairs to the rows that own them."""
    gradient *= weights[:, None]
    rows = torch.from_numpy(total.items.reshape(len(total.items), -1))
    # NumPy's `add.at` does the same, several times more slowly.
    rows.index_add_(0, torch.from_numpy(total.owners(positions)), torch.from_numpy(gradient))


def _largest_entries(changes: Sequence[PairValues | None], n_pairs: int) -> Array:
    """Return the largest magnitude that any of the changes holds for each pair, or NaN."""
    largest = np.zeros(n_pairs)
    for values in changes:
        if values is not None:
            item_axes = tuple(range(1, values.items.ndim))
            of_items = np.abs(values.items).max(axis=item_axes)
            largest = np.maximum(largest, of_items[values.owners(np.arange(n_pairs))])
    return largest
