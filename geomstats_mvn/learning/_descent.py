"""Limited-memory BFGS in moving orthonormal frames, for k problems in step with each other."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._geometry.layout import Array, apply, dot, from_coordinates, join, split
from .._geometry.linalg import eigh, over_argument, take
from .._operations.point_set import factored

_MEMORY = 60
# A Fisher length beyond which the curvature seen so far says little.
_MAX_STEP = 3.0
_MAX_BACKTRACKS = 25
# Steps without a new best, beyond one for each unknown, after which rounding has won.
_PATIENCE = 10
# Losses this close, relatively, differ by rounding alone; then the slope decides.
_LOSS_NOISE = 1e-10


class Pose(NamedTuple):
    """Points with orthonormal frames, and perhaps velocities held fixed in those frames."""

    mean: Array  # [k, d]
    frame: Array  # [k, d, d]
    velocity: Array  # [k, p dim], the orthonormal coordinates of p >= 0 velocities

    @classmethod
    def at(cls, points: Array) -> "Pose":
        """Return the poses of flat points with their Cholesky frames."""
        return cls(split(points)[0], factored(points).root, np.empty((len(points), 0)))

    def points(self) -> Array:
        """Return the flat points, which float64 may not have been able to hold."""
        return join(self.mean, self.frame @ self.frame.mT)

    def moved(self, step: Array) -> "Pose":
        """Move along subgroups of the affine maps, on which `step` keeps its coordinates."""
        size = step.shape[1] - self.velocity.shape[1]
        shift, stretch = split(from_coordinates(step[:, :size], self.mean.shape[1]))
        rates, axes = eigh(0.5 * stretch)
        travelled = apply(axes, over_argument(np.expm1(rates), rates) * apply(axes.mT, shift))
        frame = self.frame @ (axes * np.exp(rates)[:, None]) @ axes.mT
        return Pose(self.mean + apply(self.frame, travelled), frame, self.velocity + step[:, size:])


class Slope(NamedTuple):
    """The losses at some poses. An infinite one marks its pose as unusable."""

    loss: Array  # [k]
    gradient: Array  # [k, (1 + p) dim]

    @property
    def gradient_norm(self) -> Array:
        """The lengths of the gradients."""
        return np.sqrt(dot(self.gradient, self.gradient))


class Descent(NamedTuple):
    """Where the descents ended."""

    pose: Pose
    slope: Slope
    n_iter: Array


# From the numbers of some problems, and their poses.
Objective = Callable[[Array, Pose], Slope]


def descend(
    objective: Objective,
    start: Pose,
    tol: float,
    max_iter: int,
    soften: Callable[[Array], Array] = np.asarray,
) -> Descent:
    """Minimise until each gradient norm is below `tol`, or until no step helps.

    `soften` applies a rough inverse of the Hessian to rows of gradients.
    """
    every = np.arange(len(start.mean))
    pose, slope = take(start, every), objective(every, start)
    best_pose, best = take(pose, every), take(slope, every)
    n_iter, idle, backtracks = np.zeros((3, every.size), dtype=int)
    memory, step = _Memory(every.size, soften), np.zeros_like(slope.gradient)
    stuck, patience = np.zeros(every.size, dtype=bool), _PATIENCE + step.shape[1]
    while (
        active := every[
            (best.gradient_norm > tol) & (n_iter < max_iter) & (idle < patience) & ~stuck
        ]
    ).size:
        step = np.where(backtracks[:, None] == 0, memory.direction(slope.gradient), step)
        trial = take(pose, active).moved(step[active])
        found = objective(active, trial)
        accepted, shrink = _judge(take(slope, active), found, step[active])

        moved, found = active[accepted], take(found, accepted)
        memory.add(moved, step[moved], found.gradient - slope.gradient[moved])
        _put(pose, moved, take(trial, accepted))
        _put(slope, moved, found)
        lower = slope.loss < best.loss * (1 - _LOSS_NOISE)
        improved = moved[(lower | (slope.gradient_norm < best.gradient_norm))[moved]]
        _put(best_pose, improved, take(pose, improved))
        _put(best, improved, take(slope, improved))

        step[active] *= shrink[:, None]
        backtracks[active] += 1
        failed = active[~accepted & (backtracks[active] >= _MAX_BACKTRACKS)]
        stuck[failed] = ~memory.forget(failed)
        ended = np.r_[moved, failed]
        n_iter[ended], idle[ended], backtracks[ended] = n_iter[ended] + 1, idle[ended] + 1, 0
        idle[improved] = 0
    return Descent(best_pose, best, n_iter)


def _put(batch: tuple[Array, ...], index: Array, part: tuple[Array, ...]) -> None:
    for field, values in zip(batch, part, strict=True):
        field[index] = values


def _judge(before: Slope, after: Slope, step: Array) -> tuple[Array, Array]:
    """Return which steps to accept, and by what to shorten the others."""
    rate, new_rate = dot(before.gradient, step), dot(after.gradient, step)
    level = (after.loss <= before.loss * (1 + _LOSS_NOISE)) & (new_rate <= -0.9 * rate)
    accepted = level | (after.loss <= before.loss * (1 - _LOSS_NOISE) + 1e-4 * rate)
    overshot = np.isfinite(after.loss) & (new_rate > 0) & (rate < 0)
    secant = np.divide(rate, rate - new_rate, out=np.full(len(rate), 0.25), where=overshot)
    return accepted, np.clip(secant, 0.1, 0.5)


class _Memory:
    """The latest steps with their changes of gradient. A problem that took none has weight 0."""

    def __init__(self, k: int, soften: Callable[[Array], Array]) -> None:
        self._pairs: deque[tuple[Array, Array, Array]] = deque(maxlen=_MEMORY)
        self._scale, self._soften = np.ones((k, 1)), soften

    def add(self, index: Array, step: Array, change: Array) -> None:
        curvature = dot(step, change)
        index, step, change, curvature = (
            each[curvature > 0] for each in (index, step, change, curvature)
        )
        if index.size:
            steps, changes = np.zeros((2, len(self._scale), step.shape[1]))
            weights = np.zeros(len(self._scale))
            _put((steps, changes, weights), index, (step, change, 1 / curvature))
            self._pairs.append((steps, changes, weights))
            self._scale[index, 0] = curvature / dot(change, self._soften(change))

    def forget(self, index: Array) -> Array:
        """Clear the memory of some problems, and return which had any."""
        had = np.zeros(index.size, dtype=bool)
        for _, _, weights in self._pairs if index.size else ():
            had |= weights[index] > 0
            weights[index] = 0.0
        self._scale[index] = 1.0
        return had

    def direction(self, gradient: Array) -> Array:
        direction, shares = -gradient, []
        for step, change, weight in reversed(self._pairs):
            shares.append(weight * np.vecdot(step, direction))
            direction -= shares[-1][:, None] * change
        direction = self._scale * self._soften(direction)
        for (step, change, weight), share in zip(self._pairs, reversed(shares), strict=True):
            direction += (share - weight * np.vecdot(change, direction))[:, None] * step
        length = np.sqrt(dot(direction, direction))[:, None]
        return direction * (_MAX_STEP / np.maximum(length, _MAX_STEP))
