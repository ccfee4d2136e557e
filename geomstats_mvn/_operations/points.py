"""Building points, testing them and mending them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._batch.arrays import real_array, rounding_of, tolerance_of
from .._batch.blocks import Block, run_blocks
from .._batch.call import Batch
from .._batch.containers import Labels, check_aligned, labels_of
from .._batch.operands import Operand, Points
from .._geometry.factor import factor
from .._geometry.layout import Array, join, outer, split
from .._memory import allocate

# Relative to the largest eigenvalue; it keeps a mended covariance clear of singular.
_LEAST_EIGENVALUE = 1e-10
_LEAST_SCALE = 1e-290


def from_mean_cov(d: int, mean: Any, cov: Any) -> Array:
    """Return checked, exactly symmetric points."""
    check_aligned([("mean", labels_of(mean)), *_covariance_labels("cov", cov)])
    mean, cov = real_array("mean", mean), real_array("cov", cov)
    for name, array, trailing in (("mean", mean, (d,)), ("cov", cov, (d, d))):
        if array.shape[-len(trailing) :] != trailing:
            raise ValueError(
                f"{name} has shape {array.shape}. For {d} variables, pass an array whose shape "
                f"ends in {trailing}."
            )
    try:
        shape = np.broadcast_shapes(mean.shape[:-1], cov.shape[:-2])
    except ValueError:
        raise ValueError(
            f"mean has shape {mean.shape} and cov has shape {cov.shape}, whose batches do not "
            "broadcast. Give them equal lengths."
        ) from None
    flat = allocate((*shape, d + d * d))
    flat[..., :d], flat[..., d:] = mean, cov.reshape(*cov.shape[:-2], d * d)
    operand = Points("The point (mean, cov)", flat, d)
    operand.tolerance = tolerance_of(cov)
    rows = flat.reshape(operand.size, d + d * d)

    def work(block: Block) -> None:
        rows[block.rows] = operand.factored(block).point

    run_blocks(shape, d, work)
    operand.warn_of_rounding(rounding_of(cov))
    return flat


def _covariance_labels(name: str, cov: Any) -> Iterator[tuple[str, Labels | None]]:
    """Yield the labels of both axes of each labelled matrix in a covariance argument."""
    if (columns := labels_of(cov)) is None:
        return
    yield f"the columns of {name}", columns
    if isinstance(cov, list | tuple):
        for k, item in enumerate(cov):
            yield from _covariance_labels(f"{name}[{k}]", item)
    elif (rows := labels_of(cov, -2)) and len(rows) == len(columns):
        yield f"the rows of {name}", rows


def are_valid(points: Operand) -> Array:
    """Return which points are Gaussians."""

    def work(block: Block) -> Array:
        return block.kernels.factor(points.rows(block), points.tolerance).condition

    return ~np.isnan(Batch.of(points).collect((), work))


def are_tangent(d: int, vector: Any, base_point: Any, atol: float) -> Array:
    """Return which vectors are finite and symmetric."""
    vectors = Operand("vector", vector, d)
    stretch = split(vectors.array.astype(float))[1]
    least = 0.0
    with np.errstate(all="ignore"):
        if base_point is not None:
            cov = split(Operand("base_point", base_point, d).array)[1]
            std = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
            stretch, least = stretch / outer(std, std), 1.0
        size = np.maximum(np.abs(stretch).max(axis=(-2, -1)), least)
        asymmetry = np.abs(stretch - stretch.mT).max(axis=(-2, -1))
    allowed = max(atol, vectors.tolerance.asymmetry) * size
    return np.isfinite(vectors.array).all(axis=-1) & (asymmetry <= allowed)


def _reflection(cov: Array) -> tuple[Array, Array, Array]:
    """Return the eigenvalues, the eigenvectors, and the least eigenvalue to allow [n, 1]."""
    values, vectors = np.linalg.eigh(cov)
    largest = np.abs(values).max(axis=-1, keepdims=True)
    return values, vectors, _LEAST_EIGENVALUE * np.where(largest > _LEAST_SCALE, largest, 1.0)


def _invalid_rows(d: int, point: Any) -> tuple[Array, Array]:
    """Return a flat copy of finite vectors, and the positions of those that are not Gaussians."""
    flat = Operand("point", point, d).finite()
    return flat, np.flatnonzero(np.isnan(factor(flat).condition))


def project(d: int, point: Array) -> Array:
    """Reflect the negative eigenvalues of symmetric vectors that are not Gaussians."""
    flat, invalid = _invalid_rows(d, point)
    if invalid.size:
        mean, cov = split(flat[invalid])
        values, vectors, floor = _reflection(cov)
        flat[invalid] = join(
            mean, (vectors * np.maximum(np.abs(values), floor)[:, None]) @ vectors.mT
        )
    return flat.reshape(point.shape)


def project_adjoint(d: int, covector: Array, point: Array) -> tuple[Array]:
    """Differentiate `project`, by divided differences of its map of the eigenvalues."""
    flat, invalid = _invalid_rows(d, point)
    gradient = join(*split(np.reshape(covector, flat.shape)))
    values, vectors, floor = _reflection(split(flat[invalid])[1])
    # The map is linear in three pieces, so equal eigenvalues need no limit.
    mended, slopes = np.maximum(np.abs(values), floor), np.sign(values) * (np.abs(values) > floor)
    ratios = np.repeat(slopes[:, None], d, axis=1)
    rise, run = (each[:, :, None] - each[:, None] for each in (mended, values))
    np.divide(rise, run, out=ratios, where=ratios != ratios.mT)
    of_mean, of_cov = split(gradient[invalid])
    turned = vectors.mT @ of_cov @ vectors
    # The floor follows the largest eigenvalue.
    of_floor = (np.einsum("nii->ni", turned) * (slopes == 0)).sum(axis=-1)
    turned *= ratios
    rows, top = np.arange(invalid.size), np.abs(values).argmax(axis=-1)
    turned[rows, top, top] += _LEAST_EIGENVALUE * slopes[rows, top] * of_floor
    gradient[invalid] = join(of_mean, vectors @ turned @ vectors.mT)
    return (gradient.reshape(point.shape),)
