"""The scales of one end as factors F of the covariance, Σ = F Fᵀ.

In every form F is linear in the scale, and block diagonal, with a block for each independent group
of m variables. A block is lower triangular, or [diag(s), W] for a low rank. Diagonal Gaussians
have triangular blocks with m = 1.
"""

import math

import numpy as np

from ..._batch.items import Items, Positions
from ..._errors import Index
from ..._geometry.layout import Array, diagonal_matrix
from ..._memory import require_memory
from .._arguments import DIAGONAL, LOW_RANK
from .whitening import Triangles, inverses

# While low-rank roots are found, about this many times their memory is in use: for the factors,
# which are wider, LAPACK's copy of those, and the roots.
_COPIES_IN_QR = 4


class Factors:
    """The covariances at one end of a batch of pairs. `positions` picks n of the pairs."""

    def __init__(self, name: str, scale: Array, form: str, item: Index, batch: Index) -> None:
        self.is_triangular = form != LOW_RANK
        block_shape = (1, 1) if form == DIAGONAL else item[-2:]
        n_groups = math.prod(item) // math.prod(block_shape)
        self._item = (n_groups, *block_shape)
        self._batch = batch
        scale = scale.reshape(scale.shape[: scale.ndim - len(item)] + self._item)
        self._scales = self._per_pair(scale)
        if self.is_triangular:
            self._root_blocks = self._factor_blocks(scale)
        else:
            self._root_blocks = self._low_rank_roots(name, scale)
        self._roots = self._per_pair(self._root_blocks)

    def invert(self) -> None:
        """Invert each distinct root once. Call this before `triangles`."""
        self._inverses = self._per_pair(inverses(self._root_blocks))

    def triangles(self, positions: Positions) -> Triangles:
        """Return the `roots` with their inverses."""
        return Triangles(
            self.roots(positions), _block_diagonal(self._inverses.each(self._batch, positions))
        )

    def roots(self, positions: Positions) -> Array:
        """Return lower triangular roots [n, d, d]. If `is_triangular`, they are the factors."""
        return _block_diagonal(self._roots.each(self._batch, positions))

    def factors(self, positions: Positions) -> Array:
        """Return the factors F [n, d, c]."""
        return self.as_factors(self._scales.each(self._batch, positions))

    def as_factors(self, scales: Array) -> Array:
        """Return the factors [n, d, c] of scales, or of changes in them, in any shape [n, ...]."""
        return _block_diagonal(self._factor_blocks(scales.reshape(-1, *self._item)))

    def as_scales(self, gradient: Array) -> Array:
        """Turn gradients in the factors into flat ones in the scales: `as_factors` transposed."""
        blocks = _diagonal_blocks(gradient, n_groups=self._item[0])
        if self.is_triangular:
            return np.tril(blocks).reshape(len(gradient), -1)
        m = blocks.shape[-2]
        of_std = np.diagonal(blocks, axis1=-2, axis2=-1)
        return np.concatenate([of_std[..., None], blocks[..., m:]], -1).reshape(len(gradient), -1)

    def _per_pair(self, blocks: Array) -> Items:
        return Items(blocks, len(self._item))

    def _factor_blocks(self, scale: Array) -> Array:
        if self.is_triangular:
            return np.tril(scale)
        return np.concatenate([diagonal_matrix(scale[..., 0]), scale[..., 1:]], axis=-1)

    def _low_rank_roots(self, name: str, scale: Array) -> Array:
        m = scale.shape[-2]
        n_matrices = math.prod(scale.shape[:-2])
        require_memory(
            8 * _COPIES_IN_QR * n_matrices * m * m,
            f"Factoring the low-rank covariances of {name}, {n_matrices:,} in {m:,} variables,",
            "Split the batch, or use diagonal Gaussians, which need no matrix.",
        )
        # The triangle of a QR decomposition is a root, and is found without forming Σ.
        upper = np.linalg.qr(self._factor_blocks(scale).mT, mode="r")
        return np.matrix_transpose(upper)


def _block_diagonal(blocks: Array) -> Array:
    """Return the matrices [n, g m, g c] whose diagonals hold blocks [n, g, m, c]."""
    n, n_groups, m, c = blocks.shape
    if n_groups == 1:
        return blocks[:, 0]
    matrices = np.zeros((n, n_groups, m, n_groups, c))
    np.einsum("ngmgc->ngmc", matrices)[:] = blocks
    return matrices.reshape(n, n_groups * m, n_groups * c)


def _diagonal_blocks(matrices: Array, n_groups: int) -> Array:
    """Invert `_block_diagonal`."""
    n, rows, columns = matrices.shape
    grouped = matrices.reshape(n, n_groups, rows // n_groups, n_groups, columns // n_groups)
    return np.einsum("ngmgc->ngmc", grouped)
