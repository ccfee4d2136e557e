"""Limited-memory BFGS in a moving orthonormal frame."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._geometry.factor import Factored, factor
from .._geometry.layout import Array, from_coordinates, join, split
from .._geometry.linalg import over_argument

_MEMORY = 60
_MAX_STEP = 3.0
_MAX_BACKTRACKS = 25
_PATIENCE = 10
# Losses this close, relatively, differ by rounding alone; then the slope decides.
_LOSS_NOISE = 1e-10


class Pose(NamedTuple):
    """A point with an orthonormal frame, and perhaps a velocity held fixed in that frame."""

    mean: Array  # [d]
    frame: Array  # [d, d]
    velocity: Array  # [0], or orthonormal coordinates [d + d(d+1)/2]

    @classmethod
    def at(cls, point: Array, velocity: Array | None = None) -> "Pose":
        """Return the pose of a flat point with its Cholesky frame."""
        return cls(
            split(point)[0],
            factor(point[None]).root[0],
            np.empty(0) if velocity is None else velocity,
        )

    def factored(self) -> Factored:
        """Return the point as float64 holds it, in a batch of one."""
        return factor(join(self.mean, self.frame @ self.frame.T)[None])

    def moved(self, step: Array) -> "Pose":
        """Move along a subgroup of the affine maps, on which `step` keeps its coordinates."""
        size = step.size - self.velocity.size
        shift, stretch = split(from_coordinates(step[:size], self.mean.size))
        rates, axes = np.linalg.eigh(0.5 * stretch)
        travelled = axes @ (over_argument(np.expm1(rates), rates) * (axes.T @ shift))
        frame = self.frame @ (axes * np.exp(rates)) @ axes.T
        return Pose(self.mean + self.frame @ travelled, frame, self.velocity + step[size:])


# From a pose to the loss and its gradient; an infinite loss marks a pose as unusable.
Objective = Callable[[Pose], tuple[float, Array]]


class Descent(NamedTuple):
    """Where a descent ended."""

    pose: Pose
    loss: float
    gradient_norm: float
    n_iter: int


def descend(objective: Objective, pose: Pose, tol: float, max_iter: int) -> Descent:
    """Minimise until the gradient norm is below `tol`, or until no step helps."""
    loss, gradient = objective(pose)
    best = Descent(pose, loss, float(np.linalg.norm(gradient)), 0)
    pairs: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
    n_iter = 0
    while best.gradient_norm > tol and n_iter < min(
        max_iter, best.n_iter + _PATIENCE + gradient.size
    ):
        n_iter += 1
        found = _line_search(objective, pose, loss, gradient, _direction(gradient, pairs))
        if found is None:
            if not pairs:
                break
            pairs.clear()
            continue
        step, pose, loss, new_gradient = found
        change, gradient = new_gradient - gradient, new_gradient
        if step @ change > 0:
            pairs.append((step, change))
        norm = float(np.linalg.norm(gradient))
        if norm < best.gradient_norm or loss < best.loss * (1 - _LOSS_NOISE):
            best = Descent(pose, loss, norm, n_iter)
    return best._replace(n_iter=n_iter)


def _direction(gradient: Array, pairs: deque[tuple[Array, Array]]) -> Array:
    direction, weights = -gradient, []
    for step, change in reversed(pairs):
        weights.append(step @ direction / (step @ change))
        direction = direction - weights[-1] * change
    if pairs:
        step, change = pairs[-1]
        direction = direction * (step @ change) / (change @ change)
    for (step, change), weight in zip(pairs, reversed(weights), strict=True):
        direction = direction + (weight - change @ direction / (step @ change)) * step
    return direction * min(1.0, _MAX_STEP / np.linalg.norm(direction))


def _line_search(
    objective: Objective, pose: Pose, loss: float, gradient: Array, step: Array
) -> tuple[Array, Pose, float, Array] | None:
    for _ in range(_MAX_BACKTRACKS):
        moved, slope = pose.moved(step), gradient @ step
        new_loss, new_gradient = objective(moved)
        shrink = 0.25
        if np.isfinite(new_loss):
            new_slope = new_gradient @ step
            level = new_loss <= loss * (1 + _LOSS_NOISE) and new_slope <= -0.9 * slope
            if level or new_loss <= loss * (1 - _LOSS_NOISE) + 1e-4 * slope:
                return step, moved, new_loss, new_gradient
            if new_slope > 0:
                shrink = float(np.clip(slope / (slope - new_slope), 0.1, 0.5))
        step = shrink * step
    return None
