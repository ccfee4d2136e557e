"""The caller's arrays, checked and handed out block by block without a full copy.

An operand's rows are checked only when a block of the broadcast batch asks for them.
"""

import math
from typing import Any

import numpy as np

from .._errors import Index, at_index, unravel, warn
from .._geometry.factor import Factored
from .._geometry.frame import push
from .._geometry.layout import EPS, Array, join
from .._geometry.linalg import take
from .._kernels.choice import kernels_for
from .._kernels.interface import NUMPY_KERNELS, Kernels
from .arrays import real_array, rounding_of, tolerance_of
from .blocks import BareBlock, run_blocks
from .containers import check_aligned, labels_of
from .diagnosis import non_finite_fault, point_fault, vector_fault
from .items import Items, Positions, as_array

# Points that each meet many others keep their factors, if those take at most this much memory.
# Otherwise each block factors its own again. A choice.
_MAX_KEPT_BYTES = 40e6
# Warn where rounding can move a covariance's least variance by this fraction. A choice, well
# below the fraction for a singular float32 covariance that rounding has made positive definite.
_DECISIVE_ROUNDING = 0.02


class Operand(Items):
    """An argument of shape [..., d + d²]. Errors call it by its `name`."""

    def __init__(self, name: str, value: Any, d: int) -> None:
        self.name = name
        self.d = d
        self.labels = None if type(value) is np.ndarray else labels_of(value)
        array = real_array(name, value)
        if array.shape == (0,):  # An empty list cannot show the length of its rows.
            array = array.reshape(0, d + d * d)
        if array.shape[-1:] != (d + d * d,):
            raise ValueError(
                f"{name} has shape {array.shape}, but its last axis must have length "
                f"{d + d * d}: {d} for the mean, then {d * d} for the covariance, row by "
                "row. Build it with MultivariateNormals.point(mean, cov)."
            )
        super().__init__(array)
        self.tolerance = tolerance_of(array)

    def finite_rows(self, block: BareBlock) -> Array:
        """Return the `view` of a block, or raise if it is not finite."""
        positions = self.positions(block)
        rows = self.view(positions)
        if not np.isfinite(rows).all():
            row = _first_true(~np.isfinite(rows).all(axis=-1))
            raise self._error(positions, row, non_finite_fault(rows[row]))
        return rows

    def finite(self) -> Array:
        """Return a copy of all the rows, or raise if they are not finite."""
        everything = BareBlock(self.shape, slice(0, self.size), NUMPY_KERNELS)
        return self.finite_rows(everything).copy()

    def _error(self, positions: Positions, row: int, fault: str) -> ValueError:
        """Return the error for a row among `positions`, which names the caller's index."""
        index = unravel(as_array(positions)[row], self.shape)
        return ValueError(f"{self.name}{at_index(index)} {fault}")


class Points(Operand):
    """An argument that must hold Gaussians.

    `exp` returns a point of all inf where it overflows. With `allow_infinite` such a point is
    accepted, and is factored as N(0, I) with an infinite `condition` to mark it.
    """

    def __init__(self, name: str, value: Any, d: int, allow_infinite: bool = False) -> None:
        super().__init__(name, value, d)
        self._allow_infinite = allow_infinite
        self._keeps_factors = False
        self._kept_factors: Factored | None = None  # Computed at their first use.
        self.warn_of_rounding(rounding_of(self.array))

    def share(self) -> None:
        """Factor each point only once, if the factors fit: it is going to meet many others."""
        # The points, their roots and their inverse roots, in float64.
        n_bytes = 3 * 8 * self.size * self.array.shape[-1]
        self._keeps_factors = 0 < n_bytes <= _MAX_KEPT_BYTES

    def check(self) -> None:
        """Raise now if any point is invalid."""
        run_blocks(self.shape, self.d, self.factored)

    def whole(self) -> Factored:
        """Return all the points checked and factored, in one flat batch."""
        return self._factor(slice(0, self.size), kernels_for(self.d, self.size))

    def factored(self, block: BareBlock) -> Factored:
        """Return the points of a block, checked and factored."""
        return self.factored_at(self.positions(block), block.kernels)

    def factored_at(self, positions: Positions, kernels: Kernels) -> Factored:
        """Return the points at some flat positions, checked and factored."""
        if not self._keeps_factors:
            return self._factor(positions, kernels)
        if self._kept_factors is None:  # Threads that race here compute the same thing.
            self._kept_factors = self._factor(slice(0, self.size), kernels)
        return take(self._kept_factors, positions)

    def warn_of_rounding(self, eps: float) -> None:
        """Warn of covariances too near to singular to be stored at the relative spacing `eps`."""
        if eps == EPS:
            return
        conditions = np.empty(self.size)

        def work(block: BareBlock) -> None:
            factored = block.kernels.factor(self.rows(block), self.tolerance)
            conditions[block.rows] = factored.condition

        run_blocks(self.shape, self.d, work)
        if np.isnan(conditions).any() and not np.isposinf(self.array).any():
            # An invalid point will raise an error, which says more. An infinite one may not.
            return

        # The condition is d for uncorrelated variables, whose variances rounding does not harm.
        # Near a singular matrix, it is about 1 over the correlations' least eigenvalue.
        changes = eps * (conditions - self.d)
        doubtful = changes > _DECISIVE_ROUNDING
        if doubtful.any():
            first = _first_true(doubtful)
            warn(
                f"{self.name}{at_index(unravel(first, self.shape))} has a covariance so near to "
                f"singular that its rounding to float32, or less, decides the answer: it moves "
                f"the least variance by about {changes[first]:.0%} ({doubtful.sum()} such in "
                "all). Compute it in float64, and drop a dependent variable or add a ridge."
            )

    def _factor(self, positions: Positions, kernels: Kernels) -> Factored:
        rows = self.view(positions)
        factored = kernels.factor(rows, self.tolerance)
        if not math.isnan(factored.condition.sum()):  # No point is marked as invalid.
            return factored

        invalid = np.isnan(factored.condition)
        if self._allow_infinite:
            infinite = np.isposinf(rows).all(axis=-1)
            _mark_infinite(factored, infinite)
            invalid &= ~infinite
        if invalid.any():
            row = _first_true(invalid)
            with np.errstate(all="ignore"):
                raise self._error(positions, row, point_fault(rows[row], self.tolerance))
        return factored


def _mark_infinite(factored: Factored, infinite: Any) -> None:
    """Overwrite the infinite points with N(0, I), which is harmless to compute with."""
    d = factored.root.shape[-1]
    factored.point[infinite] = join(np.zeros(d), np.eye(d))
    factored.root[infinite] = np.eye(d)
    factored.inverse_root[infinite] = np.eye(d)
    factored.condition[infinite] = np.inf


class Vectors(Operand):
    """An argument that must hold tangent vectors.

    To pull a vector is to write it in a frame in which its base point is N(0, I).
    """

    def pulled(self, block: BareBlock, base: Factored) -> Array:
        """Return one checked vector for each position of a block, in its base's Cholesky frame."""
        return self.pulled_at(self.positions(block), base, block.kernels, block.size)

    def pulled_at(self, positions: Positions, base: Factored, kernels: Kernels, size: int) -> Array:
        """Return the vectors [size, d + d²] at flat positions, mapped by `base.inverse_root`.

        The positions, the base, or both may have one row for all. Of the base, only `point`
        and `inverse_root` are read.
        """
        vectors = self.view(positions)
        pulled = kernels.pull(base, vectors, self.tolerance.asymmetry)
        first_entries = pulled[:, 0]  # An invalid vector comes back as all NaN.
        if math.isnan(first_entries.max()):
            row = _first_true(np.isnan(first_entries))
            own_row = 0 if len(vectors) == 1 else row
            base_row = 0 if len(base.inverse_root) == 1 else row
            whitened = push(base.inverse_root[base_row], vectors[own_row])
            raise self._error(positions, own_row, vector_fault(vectors[own_row], whitened))
        return pulled if len(pulled) == size else pulled.repeat(size, axis=0)


def broadcast(*operands: Operand) -> Index:
    """Return the common batch shape, and `share` the points that it repeats."""
    if any(operand.labels for operand in operands):
        check_aligned((operand.name, operand.labels) for operand in operands)
    shapes = {operand.shape for operand in operands}
    if len(shapes) == 1:
        return shapes.pop()
    try:
        shape = np.broadcast_shapes(*shapes)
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


def _first_true(mask: Any) -> int:
    return int(mask.argmax())
