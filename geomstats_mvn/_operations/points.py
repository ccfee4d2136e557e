"""Building points, and testing them."""

import math
from typing import Any

import numpy as np

from .._batch.arrays import real_array, rounding_of, tolerance_of
from .._batch.blocks import BareBlock, Block, run_blocks
from .._batch.call import Batch
from .._batch.covariances import read_covariances
from .._batch.operands import Operand, Points
from .._errors import Index, warn
from .._geometry.layout import Array, outer, split
from .._memory import allocate

_FOR_VARIANCES = (
    " If cov holds variances, pass np.eye(d) * cov[..., None]. For their distances, "
    "geomstats_mvn.diagonal_dist takes them as they are, and is much faster."
)


def from_mean_cov(d: int, mean: Any, cov: Any) -> Array:
    """Return checked, exactly symmetric points."""
    mean, cov = real_array("mean", mean), read_covariances(mean, cov)
    shape = _common_batch_shape(d, mean, cov)
    points = allocate((*shape, d + d * d))
    points[..., :d] = mean
    points[..., d:] = cov.reshape(*cov.shape[:-2], d * d)

    # The points are float64 by now, but are judged by the number type that `cov` came in.
    operand = Points("The point (mean, cov)", points, d)
    operand.tolerance = tolerance_of(cov)
    rows = points.reshape(operand.size, d + d * d)

    def check_and_symmetrise(block: BareBlock) -> None:
        rows[block.rows] = operand.factored(block).point

    run_blocks(shape, d, check_and_symmetrise)
    operand.warn_of_rounding(rounding_of(cov))
    return points


def _common_batch_shape(d: int, mean: Array, cov: Array) -> Index:
    """Check the shapes of means and covariances, and return that of their broadcast batch."""
    if mean.shape[-1:] != (d,):
        hint = " For column vectors, pass mean[..., 0]." if mean.shape[-2:] == (d, 1) else ""
        raise ValueError(
            f"mean has shape {mean.shape}. For {d} variables, pass an array whose shape ends in "
            f"{(d,)}.{hint}"
        )
    if cov.shape[-2:] != (d, d):
        hint = _FOR_VARIANCES if cov.shape[-1:] in ((), (1,), (d,)) else ""
        raise ValueError(
            f"cov has shape {cov.shape}. For {d} variables, pass an array whose shape ends in "
            f"{(d, d)}.{hint}"
        )
    mean_batch, cov_batch = mean.shape[:-1], cov.shape[:-2]
    try:
        shape = np.broadcast_shapes(mean_batch, cov_batch)
    except ValueError:
        raise ValueError(
            f"mean has shape {mean.shape} and cov has shape {cov.shape}, whose batches do not "
            "broadcast. Give them equal lengths."
        ) from None
    if _crossed_by_a_spare_axis(mean_batch, cov_batch):
        warn(
            f"mean has shape {mean.shape} and cov has shape {cov.shape}, which broadcast to a "
            f"batch of shape {shape}: each mean is combined with several covariances. To pair "
            "them one to one, drop the spare axis of length 1, as mean[..., 0] does for column "
            "vectors. If you want the combinations, give both batches the same number of axes, "
            "as in mean[:, None] and cov[None].",
            UserWarning,
        )
    return shape


def _crossed_by_a_spare_axis(first: Index, second: Index) -> bool:
    """Return whether two batches broadcast to all combinations, but look meant to be paired.

    That is so for (n, 1) and (n,), which come from means kept as columns [n, 1, 1] or rows
    [n, 1, d]. A caller who wants the combinations can say so with (n, 1) and (1, n).
    """
    if len(first) == len(second):
        return False
    size = math.prod(np.broadcast_shapes(first, second))
    crossed = size > max(math.prod(first), math.prod(second))
    first_lengths = [length for length in reversed(first) if length != 1]
    second_lengths = [length for length in reversed(second) if length != 1]
    would_pair = all(a == b for a, b in zip(first_lengths, second_lengths, strict=False))
    return crossed and would_pair


def are_valid(points: Operand) -> Array:
    """Return which points are Gaussians."""

    def condition_of(block: Block) -> Array:
        return block.kernels.factor(points.rows(block), points.tolerance).condition

    return ~np.isnan(Batch.of(points).collect((), condition_of))


def warn_if_invalid(d: int, point: Any) -> None:
    """Warn of the first point that is not a Gaussian. Only a wrong shape is an error."""
    operand = Points("point", point, d)
    try:
        operand.check()
    except ValueError as error:
        warn(str(error))


def are_tangent(d: int, vector: Any, base_point: Any, atol: float) -> Array:
    """Return which vectors are finite and symmetric. The base point may be None."""
    vectors = Operand("vector", vector, d)
    _, stretch = split(vectors.array.astype(float))
    with np.errstate(all="ignore"):
        if base_point is None:
            scale = np.abs(stretch).max(axis=(-2, -1))
        else:
            _, cov = split(Operand("base_point", base_point, d).array)
            std = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
            stretch = stretch / outer(std, std)
            # A sum of vectors may cancel to noise, so a small one is judged by its base.
            scale = np.maximum(np.abs(stretch).max(axis=(-2, -1)), 1.0)
        asymmetry = np.abs(stretch - stretch.mT).max(axis=(-2, -1))
    allowed = max(atol, vectors.tolerance.asymmetry) * scale
    return np.isfinite(vectors.array).all(axis=-1) & (asymmetry <= allowed)
