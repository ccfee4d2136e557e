"""The three operators of `_operators.py` on arrays. None stands for a field that is left out."""

import functools
import math
from collections.abc import Sequence

import numpy as np
import torch

from ..._batch.blocks import Block
from ..._batch.doubts import Note, report
from ..._batch.items import Items, Positions, own_positions
from ..._errors import Index
from ..._geometry.layout import Array
from ..._memory import allocate
from ..._solvers.two_way import FLOAT64_ACCURACY, Accuracy, TwoWaySolver
from .._arguments import DIAGONAL, Fields, Settings, Shapes, broadcast_batches, split_shapes
from .batch import run_pairs, without_repeats
from .checks import check_gaussians, warn_if_equal, warn_if_float16_overflows
from .diagonal_pairs import DiagonalPairs
from .differences import scheme_for
from .full_pairs import FullPairs

# `sum_gradients` holds this many bytes of the pairs' gradients at a time. A choice.
_SUMMED_BYTES = 2**25
# But it takes at least this many pairs at a time, which fill the kernels' lanes on two threads.
_LEAST_SUMMED_PAIRS = 16

# For every type below float64, whose gradients are promised to 1e-6. In the mean alone, the error
# of compression was measured at up to 3.3 times what is allowed. The distance errs by its square.
_FLOAT32_ACCURACY = Accuracy(TwoWaySolver(), allowed_error=2e-7)

Pairs = DiagonalPairs | FullPairs

# A training loop asks for the same few shapes at every step.
_split_known_shapes = functools.lru_cache(maxsize=64)(split_shapes)


def solve_pairs(fields: Fields, settings: Settings, wanted: Fields) -> tuple[Array, Fields]:
    """Return each pair's squared distance, and its gradients in the wanted fields."""
    shapes = _array_shapes(fields, settings)
    pairs = _checked_pairs(fields, settings, shapes)
    every_pair = np.arange(math.prod(shapes.batch))
    squared, gradients = _solve_some(pairs, every_pair, settings, shapes, wanted, "The result")
    if settings.dtype == "torch.float16":
        warn_if_float16_overflows(np.sqrt(squared) if settings.function == "dist" else squared)
    return squared.reshape(shapes.batch), _with_batch_axes(gradients, shapes)


def sum_gradients(fields: Fields, weights: Array, settings: Settings, wanted: Fields) -> Fields:
    """Return the gradients of the weighted sum of the squared distances, in the fields' shapes."""
    shapes = _widened(_array_shapes(fields, settings), weights.shape)
    pairs = _checked_pairs(fields, settings, shapes)
    pair_weights = Items(weights, item_ndim=0)
    sums = Fields(*[np.zeros(f.shape) if w else None for f, w in zip(fields, wanted, strict=True)])

    pair_bytes = max(shapes.gradient_bytes(wanted), 8)  # Even the distance alone takes 8.
    n_at_once = max(_LEAST_SUMMED_PAIRS, _SUMMED_BYTES // pair_bytes)
    n_pairs = math.prod(shapes.batch)
    notes: list[Note] = []
    for first in range(0, n_pairs, n_at_once):
        some = np.arange(first, min(first + n_at_once, n_pairs))
        _, gradients = _solve_some(pairs, some, settings, shapes, wanted, "The gradient", notes)
        own_weights = pair_weights.each(shapes.batch, some)[:, None]
        for total, gradient, item in zip(sums, gradients, shapes.items, strict=True):
            if total is not None:
                gradient *= own_weights
                _add_to_owners(Items(total, len(item)), shapes.batch, some, gradient)
    report(notes)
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
    pairs = _checked_pairs(fields, settings, shapes)
    changes = [
        None if direction is None else Items(without_repeats(direction, len(item)), len(item))
        for direction, item in zip(directions, shapes.items, strict=True)
    ]
    # A product is linear in its direction, so divide that by its largest entry, lest squares
    # overflow. A direction of zero gives 0, and one that is not finite gives NaN, with no solve.
    norms = _largest_entries(changes, shapes.batch)
    scheme = scheme_for(settings.dtype)
    products = _allocated(len(norms), shapes, wanted)
    for product in products:
        if product is not None:
            product[:] = np.where(np.isfinite(norms), 0.0, np.nan)[:, None]

    def multiply(block: Block, positions: Positions) -> None:
        own_norms = norms[positions, None]
        units = [
            None
            if change is None
            else change.each(shapes.batch, positions).reshape(block.size, -1) / own_norms
            for change in changes
        ]
        found = pairs.hessian_products(block, positions, Fields(*units), scheme, wanted)
        for product, part in zip(products, found, strict=True):
            if product is not None:
                product[positions] = own_norms * part

    # Each row of a whole Hessian has a direction for just one pair, so most pairs need no solve.
    moved = np.flatnonzero(np.isfinite(norms) & (norms > 0))
    run_pairs(pairs, moved, multiply, "The second derivative")
    return _with_batch_axes(products, shapes)


def _some_means_are_equal(fields: Fields, shapes: Shapes) -> bool:
    def flattened(mean: Array, event: Index) -> Array:
        return mean.reshape(*mean.shape[: mean.ndim - len(event)], shapes.d)

    start = flattened(fields.start_mean, shapes.items.start_mean)
    end = flattened(fields.end_mean, shapes.items.end_mean)
    return bool((start == end).all(axis=-1).any())


def _array_shapes(fields: Fields, settings: Settings) -> Shapes:
    return _split_known_shapes(tuple(field.shape for field in fields), settings)


def _checked_pairs(fields: Fields, settings: Settings, shapes: Shapes) -> Pairs:
    arrays = Fields(*map(without_repeats, fields, settings.item_ndims()))
    check_gaussians("p", arrays.start_mean, arrays.start_scale, settings.start_form)
    check_gaussians("q", arrays.end_mean, arrays.end_scale, settings.end_form)
    if settings.start_form == settings.end_form == DIAGONAL:
        return DiagonalPairs(arrays, shapes)
    return FullPairs(arrays, shapes, settings)


def _solve_some(
    pairs: Pairs,
    some: Array,
    settings: Settings,
    shapes: Shapes,
    wanted: Fields,
    subject: str,
    notes: list[Note] | None = None,
) -> tuple[Array, Fields]:
    """Return the squared distances and the flat gradients of the pairs at some positions.

    `subject` and `notes` are as in `run_pairs`.
    """
    squared = allocate((len(some),))
    gradients = _allocated(len(some), shapes, wanted)
    accuracy = FLOAT64_ACCURACY if settings.dtype == "torch.float64" else _FLOAT32_ACCURACY

    def solve_block(block: Block, positions: Positions) -> None:
        own = [None if gradient is None else gradient[block.rows] for gradient in gradients]
        pairs.solve(block, positions, accuracy, squared[block.rows], Fields(*own))

    run_pairs(pairs, some, solve_block, subject, notes)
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


def _add_to_owners(total: Items, batch: Index, positions: Array, gradient: Array) -> None:
    """Add the flat gradients of some pairs to the items that those pairs were made from."""
    rows = torch.from_numpy(total.array.reshape(total.size, -1))
    owners = own_positions(total.shape, batch, positions)
    # NumPy's `add.at` does the same, several times more slowly.
    rows.index_add_(0, torch.from_numpy(owners), torch.from_numpy(gradient))


def _largest_entries(changes: Sequence[Items | None], batch: Index) -> Array:
    """Return the largest magnitude that any of the changes holds for each pair, or NaN."""
    largest = np.zeros(batch)
    for change in changes:
        if change is not None:
            item_axes = tuple(range(len(change.shape), change.array.ndim))
            largest = np.maximum(largest, np.abs(change.array).max(axis=item_axes))
    return largest.ravel()
