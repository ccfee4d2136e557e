"""The caller's arrays, checked and handed out block by block without a full copy."""

import math
from typing import Any

import numpy as np

from .._errors import Index, at_index, unravel, warn
from .._geometry.factor import Factored
from .._geometry.frame import push
from .._geometry.layout import EPS, Array, join
from .._geometry.linalg import take
from .._kernels.choice import kernels_for
from .._kernels.table import PLAIN, Kernels
from .arrays import real_array, rounding_of, tolerance_of
from .blocks import Block, run_blocks
from .containers import check_aligned, labels_of
from .diagnosis import point_fault, vector_fault

Positions = slice | Array

_MAX_SHARED_BYTES = 40e6
# Singular float32 covariances that pass as positive lie well above this share.
_DECISIVE_ROUNDING = 0.02


class Operand:
    """An argument of shape [..., d + d²]."""

    def __init__(self, name: str, value: Any, d: int) -> None:
        self.name, self.d = name, d
        self.labels = None if type(value) is np.ndarray else labels_of(value)
        self.array = array = real_array(name, value)
        if array.shape[-1:] != (d + d * d,):
            if array.shape != (0,):
                raise ValueError(
                    f"{name} has shape {array.shape}, but its last axis must have length "
                    f"{d + d * d}: {d} for the mean, then {d * d} for the covariance, row by "
                    "row. Build it with MultivariateNormals.point(mean, cov)."
                )
            self.array = array = array.reshape(0, d + d * d)
        self.shape: Index = array.shape[:-1]
        self.size = math.prod(self.shape)
        self.tolerance = tolerance_of(array)

    def positions(self, block: Block) -> Positions:
        """Return the operand's own flat positions for a block of the broadcast batch."""
        return self.positions_in(block.shape, block.rows)

    def positions_in(self, shape: Index, rows: Positions) -> Positions:
        """Return the operand's own flat positions for some of a batch that it broadcasts to."""
        if self.size == 1:
            return slice(0, 1)
        if self.size == math.prod(shape):
            return rows
        flat = np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows
        index = np.unravel_index(flat, shape)
        return np.asarray(np.ravel_multi_index(index[-len(self.shape) :], self.shape, mode="clip"))

    def view(self, positions: Positions) -> Array:
        """Return some rows as float64 [k, d + d²], which may be the caller's own memory."""
        array = self.array
        if array.ndim <= 2 or array.flags.c_contiguous:
            rows = array.reshape(self.size, array.shape[-1])[positions]
        else:
            if isinstance(positions, slice):
                positions = np.arange(positions.start, positions.stop)
            rows = array[np.unravel_index(positions, self.shape)]
        return rows.astype(float, order="C", copy=False)

    def rows(self, block: Block) -> Array:
        """Return a `view` of a block, with k = 1 for an unbatched operand."""
        return self.view(self.positions(block))

    def finite_rows(self, block: Block) -> Array:
        """Return a block whose only requirement is to be finite."""
        rows = self.rows(block)
        if not np.isfinite(rows).all():
            row = int(np.isfinite(rows).all(axis=-1).argmin())
            raise self._fail(self.positions(block), row, vector_fault(rows[row], True))
        return rows

    def finite(self) -> Array:
        """Return a copy of all the rows, which need only be finite."""
        return self.finite_rows(Block(self.shape, slice(0, self.size), PLAIN)).copy()

    def _fail(self, positions: Positions, row: int, fault: str) -> ValueError:
        if isinstance(positions, slice):
            position = min(positions.start + row, self.size - 1)
        else:
            position = positions[row]
        return ValueError(f"{self.name}{at_index(unravel(position, self.shape))} {fault}")


class Points(Operand):
    """An argument that must hold Gaussians.

    With `allow_infinite`, a point of all `inf` passes as N(0, I) with an infinite condition.
    """

    def __init__(self, name: str, value: Any, d: int, allow_infinite: bool = False) -> None:
        super().__init__(name, value, d)
        self._allow_infinite = allow_infinite
        self._reused = False
        self._shared: Factored | None = None
        self.warn_of_rounding(rounding_of(self.array))

    def warn_of_rounding(self, eps: float) -> None:
        """Warn of covariances that were stored too coarsely, at spacing `eps`, to be trusted."""
        if eps == EPS:
            return
        conditions = np.empty(self.size)

        def work(block: Block) -> None:
            conditions[block.rows] = block.kernels.factor(
                self.rows(block), self.tolerance
            ).condition

        run_blocks(self.shape, self.d, work)
        shares = eps * (conditions - self.d)
        refused = np.isnan(conditions).any() and not np.isposinf(self.array).any()
        if not refused and (doubtful := shares > _DECISIVE_ROUNDING).any():
            first = int(doubtful.argmax())
            warn(
                f"{self.name}{at_index(unravel(first, self.shape))} has a covariance so near to "
                f"singular that its rounding to float32, or less, decides the answer: it moves "
                f"the least variance by about {shares[first]:.0%} ({doubtful.sum()} such in all). "
                "Compute it in float64, and drop a dependent variable or add a ridge."
            )

    def share(self) -> None:
        """Keep the factors once they are needed, if they fit: each point will meet many others."""
        self._reused = 0 < 24 * self.size * self.array.shape[-1] <= _MAX_SHARED_BYTES

    def whole(self) -> Factored:
        """Return all the points factored, in one flat batch."""
        return self._factor(slice(0, self.size), kernels_for(self.d, self.size))

    def check(self) -> None:
        """Raise now if any point is invalid."""
        run_blocks(self.shape, self.d, self.factored)

    def factored(self, block: Block) -> Factored:
        """Return a block of factored points."""
        return self.factored_at(self.positions(block), block.kernels)

    def factored_at(self, positions: Positions, kernels: Kernels) -> Factored:
        """Return the factored points at some flat positions."""
        if not self._reused:
            return self._factor(positions, kernels)
        if self._shared is None:  # Threads that race here compute the same thing.
            self._shared = self._factor(slice(0, self.size), kernels)
        return take(self._shared, positions)

    def _factor(self, positions: Positions, kernels: Kernels) -> Factored:
        rows = self.view(positions)
        factored = kernels.factor(rows, self.tolerance)
        if not math.isnan(factored.condition.sum()):
            return factored
        invalid = np.isnan(factored.condition)
        infinite = np.isposinf(rows).all(axis=-1) & self._allow_infinite
        if (invalid & ~infinite).any():
            row = int(np.argmax(invalid & ~infinite))
            with np.errstate(all="ignore"):
                raise self._fail(positions, row, point_fault(rows[row], self.tolerance))
        identity = np.eye(self.d)
        stand_in = (join(np.zeros(self.d), identity), identity, identity, np.inf)
        for field, value in zip(factored, stand_in, strict=True):
            field[infinite] = value
        return factored

    def expanded(self, block: Block) -> Factored:
        """Return a block of factored points with one row for each position."""
        factored, count = self.factored(block), block.size
        return factored if len(factored.point) == count else take(factored, np.zeros(count, int))


class Vectors(Operand):
    """An argument that must hold tangent vectors."""

    def pulled(self, block: Block, base: Factored) -> Array:
        """Return a block of vectors, in the Cholesky frames of their base points."""
        pulled = self.pulled_at(self.positions(block), base, block.kernels)
        count = block.size
        return pulled if len(pulled) == count else np.repeat(pulled, count, axis=0)

    def pulled_at(self, positions: Positions, base: Factored, kernels: Kernels) -> Array:
        """Return the vectors at some flat positions, mapped by their bases' `inverse_root`."""
        rows = self.view(positions)
        pulled = kernels.pull(base, rows, self.tolerance.asymmetry)
        if math.isnan(pulled[:, 0].max()):
            row = int(np.argmax(np.isnan(pulled[:, 0])))
            vector = rows[min(row, len(rows) - 1)]
            unchecked = push(base.inverse_root[min(row, len(base.point) - 1)], vector)
            raise self._fail(
                positions, row, vector_fault(vector, bool(np.isfinite(unchecked).all()))
            )
        return pulled


def broadcast(*operands: Operand) -> Index:
    """Return the common batch shape, and prepare the points that will be used repeatedly."""
    if any(operand.labels for operand in operands):
        check_aligned((operand.name, operand.labels) for operand in operands)
    shape = operands[0].shape
    for operand in operands:
        if operand.shape != shape:
            break
    else:
        return shape
    try:
        shape = np.broadcast_shapes(*[operand.shape for operand in operands])
    except ValueError:
        listed = ", ".join(f"{operand.name} has {operand.shape}" for operand in operands)
        raise ValueError(
            f"The batch shapes do not broadcast: {listed}. Give them equal lengths, or for all "
            "combinations add axes, as in a[:, None] and b[None, :]."
        ) from None
    for operand in operands:
        if isinstance(operand, Points) and operand.size != math.prod(shape):
            operand.share()
    return shape
