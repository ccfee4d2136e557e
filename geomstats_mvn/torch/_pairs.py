"""One block of pairs, given by means and roots: their distances, and their squares' gradients."""

import numpy as np

from .._batch.blocks import Block
from .._geometry.frame import Target
from .._geometry.layout import Array, apply, diagonal_matrix, split
from .._geometry.reduction import Frames
from .._operations.pairs import distance_gradients, solve
from .._solvers.auto import AutoSolver
from ._whitening import left_divide

_SOLVER = AutoSolver()
# The distances, and if they are wanted the gradients in the four fields.
Found = tuple[Array, list[Array]]


def between_diagonals(block: Block, fields: list[Array], gradients: bool, rough: float) -> Found:
    """Solve for the means and the deviations [n, d] of the start, and those of the end."""
    mean, std, end_mean, end_std = fields
    target, d = Target((end_mean - mean) / std, np.log(end_std / std)), mean.shape[1]
    if not gradients:
        return solve(_SOLVER, target, block, velocity=False, diagonal=True).distance, []
    distance, first, last = distance_gradients(_SOLVER, target, block, rough, diagonal=True)
    of_mean = first[:, :d] / std
    return distance, [of_mean, first[:, d:] * (2 / std), -of_mean, last[:, d:] * (2 / end_std)]


def between_roots(block: Block, fields: list[Array], gradients: bool, rough: float) -> Found:
    """Do the same where either end has lower triangular roots [n, d, d].

    A fifth field holds the `inverses` of the start's roots.
    """
    (mean, end_mean), given, d = fields[:4:2], fields[1::2], fields[0].shape[1]
    root, end_root, inverse = (
        diagonal_matrix(each) if each.ndim == 2 else each for each in (*given, fields[4])
    )
    # Subtracting columns of like size before whitening keeps the digits of a small distance.
    alike = np.einsum("nii->ni", end_root) > 0.5 * np.einsum("nii->ni", root)
    change = end_root - (root if alike.all() else alike[:, None] * root)
    shift = left_divide(root, inverse, (end_mean - mean)[..., None], upper=False)[..., 0]
    ratio = left_divide(root, inverse, change, upper=False)
    np.einsum("nii->ni", ratio)[:] += alike
    frames = Frames.ROTATION if gradients else Frames.NONE
    target, axes = block.kernels.reduce_whitened(shift, ratio, frames)
    if not gradients:
        return solve(_SOLVER, target, block, velocity=False).distance, []

    distance, first, last = distance_gradients(_SOLVER, target, block, rough)
    dual = left_divide(root.mT, inverse.mT, axes, upper=True)
    shrink = np.exp(-target.log_std)[:, None]
    of_mean = apply(dual, first[:, :d])
    of_roots = (
        2 * dual @ split(first)[1] @ axes.mT,
        (2 * shrink * dual) @ split(last)[1] @ ((shrink * axes).mT @ ratio),
    )
    of_root, of_end_root = (
        np.einsum("nii->ni", part).copy() if each.ndim == 2 else part
        for part, each in zip(of_roots, given, strict=True)
    )
    return distance, [of_mean, of_root, -of_mean, of_end_root]
