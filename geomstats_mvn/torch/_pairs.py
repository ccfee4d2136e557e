"""One block of pairs, given by means and roots: their distances, and their squares' gradients."""

import numpy as np
import torch

from .._batch.blocks import Block
from .._geometry.frame import Target
from .._geometry.layout import Array, apply, diagonal_matrix, split
from .._geometry.reduction import Frames
from .._operations.pairs import distance_gradients, solve
from .._solvers.auto import AutoSolver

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
    """Do the same where either end has lower triangular roots [n, d, d]."""
    (mean, end_mean), given, d = fields[::2], fields[1::2], fields[0].shape[1]
    root, end_root = (diagonal_matrix(each) if each.ndim == 2 else each for each in given)
    # Subtracting columns of like size before whitening keeps the digits of a small distance.
    alike = np.einsum("nii->ni", end_root) > 0.5 * np.einsum("nii->ni", root)
    change = np.empty((len(mean), d, 1 + d))
    change[:, :, 0] = end_mean - mean
    np.subtract(end_root, root if alike.all() else alike[:, None] * root, out=change[:, :, 1:])
    whitened = _left_divide(root, change, upper=False)
    shift, ratio = whitened[:, :, 0], whitened[:, :, 1:]
    np.einsum("nii->ni", ratio)[:] += alike
    frames = Frames.ROTATION if gradients else Frames.NONE
    target, axes = block.kernels.reduce_whitened(shift, ratio, frames)
    if not gradients:
        return solve(_SOLVER, target, block, velocity=False).distance, []

    distance, first, last = distance_gradients(_SOLVER, target, block, rough)
    narrow, sides = axes * np.exp(-target.log_std)[:, None], np.empty((len(mean), d, 1 + 2 * d))
    sides[:, :, 0] = apply(axes, first[:, :d])
    sides[:, :, 1 : d + 1] = 2 * axes @ split(first)[1] @ axes.mT
    sides[:, :, d + 1 :] = 2 * narrow @ split(last)[1] @ (narrow.mT @ ratio)
    of_mean, *of_roots = np.split(_left_divide(root.mT, sides, upper=True), [1, d + 1], axis=2)
    of_root, of_end_root = (
        np.einsum("nii->ni", part).copy() if each.ndim == 2 else part
        for part, each in zip(of_roots, given, strict=True)
    )
    return distance, [of_mean[..., 0].copy(), of_root, -of_mean[..., 0], of_end_root]


def _left_divide(triangle: Array, right: Array, upper: bool) -> Array:
    """Return triangle⁻¹ @ right in place of `right`. NumPy has no such solve for batches."""
    sides = torch.from_numpy(right)
    return torch.linalg.solve_triangular(
        torch.from_numpy(triangle), sides, upper=upper, out=sides
    ).numpy()
