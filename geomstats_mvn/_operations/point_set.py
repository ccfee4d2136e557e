"""What the estimators stand on: a checked set of points, its distances and its logarithms."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._batch.blocks import Block, run_blocks
from .._batch.call import Batch
from .._batch.doubts import Doubts
from .._batch.operands import Operand, Points
from .._errors import unravel
from .._geometry.covectors import gradient_of, lower
from .._geometry.factor import Factored
from .._geometry.frame import SPREAD_ROUNDING
from .._geometry.jacobi_fields import read_covector
from .._geometry.layout import (
    Array,
    apply,
    from_coordinates,
    join,
    split,
    to_coordinates,
)
from .._geometry.reduction import Frames
from .._kernels.choice import kernels_for
from .._memory import allocate
from .._solvers.solver import Solver
from .geodesics import follow
from .pairs import reduce_at, solve

# The accuracy of a first look at distances, and how far it is distrusted.
_SCREENING, _SCREENING_MARGIN = 1e-3, 10


def factored(points: Array) -> Factored:
    """Factor a few computed points [k, d + d²]; `condition` is NaN for any that is invalid."""
    return kernels_for(split(points)[0].shape[1], len(points)).factor(points)


def points_at(base: Array, coordinates: Array) -> Array:
    """Return the points whose logarithms at one base have given coordinates [..., dim]."""
    start = factored(base[None])
    d = start.root.shape[-1]
    vectors = Operand("X", from_coordinates(coordinates, d), d)
    batch = Batch(vectors)

    def work(block: Block) -> Array:
        points = follow(start.point, start.root, vectors.finite_rows(block), block.kernels)
        batch.doubts.end_points(block.rows.start, points, block.kernels)
        return points

    return batch.collect((d + d * d,), work)


class PointSet:
    """Checked points, counted flat, with the solver that compares them to centres.

    Centres are arrays [k, d + d²] of valid points. Logarithms are in their Cholesky frames.
    Where a method takes `rough`, that is a relative error which the caller accepts.
    Doubts about accuracy wait for `warn`, so that an iteration reports only on its last step.
    """

    def __init__(self, name: str, value: Any, d: int, solver: Solver) -> None:
        self._points, self.solver = Points(name, value, d), solver
        self._points.check()
        self.d, self.size, self.shape = d, self._points.size, self._points.shape
        self._doubts = Doubts(lambda position: ())

    def __getitem__(self, rows: Any) -> Array:
        """Return a copy of the points at a slice or an array of rows."""
        return join(*split(self._points.view(rows)))

    def forget_doubts(self) -> None:
        """Drop the doubts so far."""
        self._doubts.found.clear()

    def warn(self) -> None:
        """Warn of any doubts so far."""
        self._doubts.warn()
        self.forget_doubts()

    def _run(
        self,
        count: int,
        row_of: Callable[[int], Any],
        work: Callable[[Block, Doubts], Any],
        weight: int = 1,
    ) -> list[Any]:
        """Return what `work` gives for each block, in an order that no thread's timing affects."""
        doubts, parts = Doubts(lambda position: unravel(row_of(position), self.shape)), {}

        def keep(block: Block) -> None:
            parts[block.rows.start] = work(block, doubts)

        run_blocks((count,), self.d, keep, weight * self.solver._weight)
        self._doubts.found += doubts.found
        return [parts[start] for start in sorted(parts)]

    def _operand(self, centres: Array) -> Points:
        operand = Points("centres", centres, self.d)
        operand.share()
        return operand

    def table(self, centres: Array, rough: float = 0.0) -> Array:
        """Return the distances [n, k] to all the centres."""
        k, ends = len(centres), self._operand(centres)
        table = allocate((self.size * k,))

        def work(block: Block, doubts: Doubts) -> None:
            rows, owners = np.divmod(np.arange(block.rows.start, block.rows.stop), k)
            pairs = reduce_at(self._points, rows, ends, owners, block.kernels, Frames.NONE)
            table[block.rows] = solve(
                self.solver, pairs.target, block, doubts, False, rough
            ).distance

        self._run(table.size, lambda position: position // k, work)
        return table.reshape(self.size, k)

    def nearest(self, centres: Array) -> Array:
        """Return the index of each point's nearest centre; only close calls are solved finely."""
        table = self.table(centres, _SCREENING)
        close = table <= table.min(axis=1, keepdims=True) * (1 + _SCREENING_MARGIN * _SCREENING)
        rows, owners = np.nonzero(close & (close.sum(axis=1, keepdims=True) > 1))
        table[rows, owners] = self.distances(rows, centres, owners)
        return np.where(close, table, np.inf).argmin(axis=1)

    def distances(self, rows: Array, centres: Array, owners: Array, rough: float = 0.0) -> Array:
        """Return the distance from the point at each of `rows` to its own centre."""
        ends = (
            self._operand(centres)
            if len(centres) <= len(rows)
            else Points("centres", centres, self.d)
        )

        def work(block: Block, doubts: Doubts) -> Array:
            first, second = rows[block.rows], owners[block.rows]
            pairs = reduce_at(self._points, first, ends, second, block.kernels, Frames.NONE)
            return solve(self.solver, pairs.target, block, doubts, False, rough).distance

        return np.concatenate([np.empty(0), *self._run(len(rows), rows.__getitem__, work)])

    def logarithms(
        self,
        rows: Array,
        centres: Array,
        owners: Array,
        use: Callable[[slice, Array, Array], Any],
        rough: float = 0.0,
    ) -> list[Any]:
        """Return use(positions, logarithms, distances) for each block of `rows`.

        The logarithms, which are flat, would not fit in memory all at once.
        """
        starts = self._operand(centres)

        def work(block: Block, doubts: Doubts) -> Any:
            first = owners[block.rows]
            first = first[:1] if np.ptp(first) == 0 else first  # One centre is factored once.
            target, turn, _ = reduce_at(
                starts, first, self._points, rows[block.rows], block.kernels, Frames.ROTATION
            )
            found = solve(self.solver, target, block, doubts, rough=rough)
            return use(block.rows, block.kernels.push(turn, found.velocity), found.distance)

        return self._run(len(rows), rows.__getitem__, work)

    def log_sums(
        self, rows: Array, centres: Array, owners: Array, weights: Array, rough: float = 0.0
    ) -> tuple[Array, Array]:
        """Return each centre's weighted sums of squared distances and of flat logarithms."""

        def add(positions: slice, logarithms: Array, lengths: Array) -> Array:
            mixing = weights[positions] * (owners[positions] == np.arange(len(centres))[:, None])
            return np.c_[mixing @ lengths**2, mixing @ logarithms]

        nothing = np.zeros((len(centres), 1 + centres.shape[1]))
        total = sum(self.logarithms(rows, centres, owners, add, rough), nothing)
        return total[:, 0], total[:, 1:]

    def coordinates(self, base: Array) -> Array:
        """Return the orthonormal coordinates [n, dim] of the logarithms at one point."""
        result = allocate((self.size, self.d * (self.d + 3) // 2))

        def keep(positions: slice, logarithms: Array, lengths: Array) -> None:
            result[positions] = to_coordinates(logarithms)

        self.logarithms(np.arange(self.size), base[None], np.zeros(self.size, int), keep)
        return result

    def matched_moments(self, rows: Array, shares: Array) -> Array:
        """Return the Gaussian with the moments of a mixture, or failing that its heaviest part."""
        heaviest = self[rows[[shares.argmax()]]][0]
        origin = split(heaviest)[0]

        def work(block: Block, doubts: Doubts) -> Array:
            mean, cov = split(self._points.view(rows[block.rows]))
            weights, shift = shares[block.rows], mean - origin
            return join(
                weights @ shift, np.tensordot(weights, cov, 1) + (weights * shift.T) @ shift
            )

        shift, second = split(np.sum(self._run(len(rows), rows.__getitem__, work), axis=0))
        with np.errstate(all="ignore"):
            matched = join(origin + shift, second - np.outer(shift, shift))
        return heaviest if np.isnan(factored(matched[None]).condition[0]) else matched

    def misfit(
        self, base: Array, frame: Array, design: Array, slopes: Array, shares: Array
    ) -> Array:
        """Return half the mean squared distance to exp(base, design @ slopes), then its gradient.

        The slopes [p, dim] are coordinates in `frame`. The gradient is in those of the base, and
        then in the slopes. All is infinite where the model's points are not representable.
        """
        d, rows, velocities = self.d, np.flatnonzero(shares), from_coordinates(slopes, self.d)

        def work(block: Block, doubts: Doubts) -> Array:
            kernels, here = block.kernels, rows[block.rows]
            weights, lever = shares[here], design[here]
            if len(velocities) == 1:  # The points of one geodesic share its decomposition.
                geodesic = kernels.flow(velocities, lever[:, 0].copy())
            else:
                geodesic = kernels.flow(lever @ velocities, np.ones(len(here)))
            root = frame @ geodesic.root
            fitted = kernels.factor(join(base[:d] + geodesic.mean @ frame.T, root @ root.mT))
            if np.isnan(fitted.condition).any():
                return np.full(1 + slopes.size + slopes.shape[1], np.inf)
            starts, every = Points("fitted", fitted.point, d), slice(0, len(here))
            target, axes, _ = reduce_at(starts, every, self._points, here, kernels, Frames.ROTATION)
            found = solve(self.solver, target, block, doubts)
            force = lower(found.velocity)
            at_ends = kernels.push((fitted.inverse_root @ root).mT @ axes, force)
            of_step, of_base = kernels.jacobi_adjoint(geodesic, at_ends)
            sums = [
                weights @ of_base.reshape(len(here), -1),
                weights * lever.T @ of_step.reshape(len(here), -1),
            ]
            covectors = -read_covector(np.vstack(sums).reshape(-1, d + 1, d))
            covectors[0, :d] = (
                -weights @ apply(fitted.inverse_root.mT, apply(axes, force[:, :d])) @ frame
            )
            loss = 0.5 * weights @ found.distance**2
            return np.concatenate([[loss], to_coordinates(gradient_of(covectors)).ravel()])

        return np.sum(self._run(len(rows), rows.__getitem__, work), axis=0)

    def bounding_features(self, reference: Array) -> tuple[Array, Array]:
        """Return vectors no further apart than the points are, and a bound on their rounding.

        They are the logarithms of Calvo and Oller's matrices, whitened by the reference.
        """
        d, base = self.d, factored(reference[None])
        upper = np.triu_indices(d + 1)
        scale = np.where(upper[0] == upper[1], math.sqrt(0.5), 1.0)
        features, errors = allocate((self.size, scale.size)), np.empty(self.size)

        def work(block: Block, doubts: Doubts) -> None:
            some = self._points.factored_at(block.rows, block.kernels)
            root = np.zeros((len(some.point), d + 1, d + 1))
            root[:, :d, :d], root[:, d, d] = base.inverse_root @ some.root, 1.0
            root[:, :d, d] = apply(base.inverse_root, some.point[:, :d] - reference[:d])
            (_, log_std), axes = block.kernels.reduce_whitened(np.zeros(root.shape[:2]), root)
            features[block.rows] = scale * ((axes * 2 * log_std[:, None]) @ axes.mT)[:, *upper]
            growth = np.exp(np.ptp(log_std, axis=-1)) * np.sqrt(base.condition * some.condition)
            errors[block.rows] = SPREAD_ROUNDING * growth

        self._run(self.size, int, work)
        lost = ~np.isfinite(features.sum(axis=-1) + errors)
        features[lost], errors[lost] = 0.0, np.inf
        return features, errors
