"""Minimising a loss over poses, by limited-memory BFGS with a backtracking line search.

The method is that of Nocedal (1980). Steps and gradients are coordinates in each pose's moving
frame, so the Euclidean formulas apply as they stand. Several independent problems, such as the
means of k classes, advance together, so that one batch of logarithms serves them all.
In shapes, dim is the dimension of the space, and p the number of velocities in a `Pose`.
See "The estimators" in docs/mathematics.md.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._geometry.layout import Array, dot
from .._geometry.linalg import put_rows, take
from ._pose import Pose

# These constants are choices: none was derived, or tuned by a recorded measurement.
# The number of steps remembered. More cost little beside the logarithms, and save iterations.
_HISTORY_LENGTH = 60
# The longest step, as a Fisher length. Further away, the curvature seen so far says little.
_MAX_STEP = 3.0
# A line search gives up after this many trials, each of which costs a batch of logarithms.
_MAX_TRIALS = 25
# A descent has stalled after this many steps without a new best, plus one for each unknown.
# Fewer would give up on slow progress, and more would go on for longer amid rounding.
_PATIENCE = 10
# Losses that differ by less than this share may differ by rounding alone.
_LOSS_NOISE = 1e-10
# The usual constants of a line search: the share of the predicted decrease that a step must
# achieve, and the share of the initial rate at which the loss may be rising again at its end.
_SUFFICIENT_DECREASE = 1e-4
_MAX_REBOUND = 0.9
# A refused step is multiplied by a factor within these limits, so that it neither collapses
# nor creeps; and by the default where nothing says how far it went wrong.
_SHRINK_LIMITS = (0.1, 0.5)
_DEFAULT_SHRINK = 0.25


class Loss(NamedTuple):
    """The losses at some poses. An unusable pose has an infinite value and a zero gradient."""

    value: Array  # [k]
    gradient: Array  # [k, (1 + p) dim]

    @property
    def gradient_norm(self) -> Array:
        """The lengths of the gradients."""
        return np.sqrt(dot(self.gradient, self.gradient))


class Ending(NamedTuple):
    """Where one problem's descent stopped. Of two endings, the greater is the worse."""

    gradient_norm: float
    n_iter: int


class Descent(NamedTuple):
    """The best pose that each problem reached."""

    pose: Pose
    loss: Loss
    n_iter: Array  # [k]

    @property
    def gradient_norms(self) -> Array:
        """The lengths of the gradients. A problem whose very start was unusable has inf."""
        return np.where(np.isfinite(self.loss.value), self.loss.gradient_norm, np.inf)

    def ending(self, problem: int) -> Ending:
        """Return the ending of one problem."""
        return Ending(float(self.gradient_norms[problem]), int(self.n_iter[problem]))

    def worst_ending(self) -> Ending:
        """Return the ending with the longest gradient."""
        return self.ending(int(self.gradient_norms.argmax()))


# Takes the indices of some of the problems, and a pose for each of those.
Objective = Callable[[Array, Pose], Loss]


def descend(
    objective: Objective, start: Pose, flat_inverse_hessian: Array, tol: float, max_iter: int
) -> Descent:
    """Minimise until each gradient norm is within `tol`, no step helps, or `max_iter` is reached.

    `flat_inverse_hessian` [1 + p, 1 + p] is what the inverse Hessian would be in a flat space,
    and the first guess that BFGS improves on. It mixes the Gaussian's part of a gradient with
    those of the p velocities, alike for every coordinate.
    """
    descents = _Descents(objective, start, flat_inverse_hessian)
    patience = _PATIENCE + descents.loss.gradient.shape[1]
    while True:
        converged = descents.best_loss.gradient_norm <= tol
        out_of_steps = descents.n_iter >= max_iter
        stalled = descents.steps_since_best >= patience
        active = np.flatnonzero(~(converged | out_of_steps | stalled | descents.stuck))
        if active.size == 0:
            return Descent(descents.best_pose, descents.best_loss, descents.n_iter)
        descents.try_steps(active)


def history_bytes(n_unknowns: int) -> int:
    """Return the memory that one problem's history takes, which is most of its descent's."""
    return _HISTORY_LENGTH * 2 * n_unknowns * 8


class _Descents:
    """The state of k descents. Each may be at another stage of its line search."""

    def __init__(self, objective: Objective, start: Pose, flat_inverse_hessian: Array) -> None:
        k = len(start.mean)
        every = np.arange(k)
        self._objective = objective
        # Indexing by `every` copies, so that these can be overwritten.
        self.pose = take(start, every)
        self.loss = objective(every, start)
        self._history = _History(k, self.loss.gradient.shape[1], flat_inverse_hessian)
        self.best_pose = take(start, every)
        self.best_loss = take(self.loss, every)
        self.n_iter = np.zeros(k, dtype=int)
        self.steps_since_best = np.zeros(k, dtype=int)
        self.stuck = np.zeros(k, dtype=bool)  # A line search failed even without any history.
        self._step = np.zeros_like(self.loss.gradient)
        self._n_refused = np.zeros(k, dtype=int)  # In the current line search

    def try_steps(self, active: Array) -> None:
        """Evaluate one trial step of each active problem, and take it or shorten it."""
        starting = active[self._n_refused[active] == 0]  # These begin a new line search.
        if starting.size:
            gradient = self.loss.gradient[starting]
            self._step[starting] = self._history.proposed_step(starting, gradient)

        step = self._step[active]
        loss = take(self.loss, active)
        trial_pose = take(self.pose, active).moved(step)
        trial_loss = self._objective(active, trial_pose)

        good = _is_acceptable(loss, trial_loss, step)
        if good.any():
            self._accept(active[good], take(trial_pose, good), take(trial_loss, good))
        if not good.all():
            self._refuse(active[~good], _shrink_factor(loss, trial_loss, step)[~good])

    def _accept(self, index: Array, pose: Pose, loss: Loss) -> None:
        self._history.remember(index, self._step[index], loss.gradient - self.loss.gradient[index])
        put_rows(self.pose, index, pose)
        put_rows(self.loss, index, loss)
        self._end_line_search(index)

        # Near a minimum the loss is unchanged to rounding, and only the gradient shows progress.
        best = take(self.best_loss, index)
        lower = loss.value < best.value * (1 - _LOSS_NOISE)
        better = lower | (loss.gradient_norm < best.gradient_norm)
        put_rows(self.best_pose, index[better], take(pose, better))
        put_rows(self.best_loss, index[better], take(loss, better))
        self.steps_since_best[index[better]] = 0

    def _refuse(self, index: Array, shrink_factor: Array) -> None:
        self._step[index] *= shrink_factor[:, None]
        self._n_refused[index] += 1

        # The history may have misled a search that fails, so the next one goes without it.
        failed = index[self._n_refused[index] >= _MAX_TRIALS]
        if failed.size:
            self.stuck[failed] = self._history.is_empty(failed)
            self._history.forget(failed)
            self._end_line_search(failed)

    def _end_line_search(self, index: Array) -> None:
        self.n_iter[index] += 1
        self.steps_since_best[index] += 1
        self._n_refused[index] = 0


def _is_acceptable(before: Loss, after: Loss, step: Array) -> Array:
    """Return which steps lowered the loss enough, or kept it unchanged and did not overshoot."""
    rate = dot(before.gradient, step)
    decreased = after.value <= before.value * (1 - _LOSS_NOISE) + _SUFFICIENT_DECREASE * rate
    unchanged = after.value <= before.value * (1 + _LOSS_NOISE)
    mild_rebound = dot(after.gradient, step) <= -_MAX_REBOUND * rate
    return decreased | (unchanged & mild_rebound)


def _shrink_factor(before: Loss, after: Loss, step: Array) -> Array:
    """Return the share of each step at which the rate of the loss is zero, by interpolation."""
    rate = dot(before.gradient, step)
    final_rate = dot(after.gradient, step)
    overshot = np.isfinite(after.value) & (rate < 0) & (final_rate > 0)
    factor = np.full(len(rate), _DEFAULT_SHRINK)
    factor[overshot] = rate[overshot] / (rate - final_rate)[overshot]
    return np.clip(factor, *_SHRINK_LIMITS)


class _Secants(NamedTuple):
    """Steps, each with its effect on the gradient. An entry of zeros changes nothing."""

    step: Array  # [..., (1 + p) dim], Nocedal's s
    change: Array  # [..., (1 + p) dim], of the gradient: his y
    inverse_curvature: Array  # [...], his ρ = 1 / (s · y)


class _History:
    """Each problem's latest steps, which stand for its inverse Hessian."""

    def __init__(self, k: int, n_unknowns: int, flat_inverse_hessian: Array) -> None:
        # A problem's step number i is kept at [i % _HISTORY_LENGTH, problem].
        shape = (_HISTORY_LENGTH, k, n_unknowns)
        self._secants = _Secants(np.zeros(shape), np.zeros(shape), np.zeros(shape[:2]))
        self._n_steps = np.zeros(k, dtype=int)
        self._flat_inverse_hessian = flat_inverse_hessian
        self._scale = np.ones(k)  # Fits that first guess to the latest step.

    def remember(self, index: Array, step: Array, change: Array) -> None:
        """Add a step of some of the problems."""
        curvature = dot(step, change)
        convex = curvature > 0  # Any other step would make the Hessian indefinite.
        if not convex.any():
            return
        index = index[convex]
        new = _Secants(step[convex], change[convex], 1 / curvature[convex])
        put_rows(self._secants, (self._n_steps[index] % _HISTORY_LENGTH, index), new)
        self._n_steps[index] += 1
        self._scale[index] = curvature[convex] / dot(new.change, self._first_guess(new.change))

    def is_empty(self, index: Array) -> Array:
        """Return which of some problems have no step remembered."""
        return self._n_steps[index] == 0

    def forget(self, index: Array) -> None:
        """Drop the steps of some of the problems."""
        self._secants.inverse_curvature[:, index] = 0.0
        self._n_steps[index] = 0
        self._scale[index] = 1.0

    def proposed_step(self, index: Array, gradient: Array) -> Array:
        """Return minus the inverse Hessian times some gradients, by the two-loop recursion."""
        n_steps = self._n_steps[index]
        ages = np.arange(min(n_steps.max(), _HISTORY_LENGTH))
        # A problem with fewer steps than others reads on into entries that have no effect.
        slots = (n_steps - 1 - ages[:, None]) % _HISTORY_LENGTH
        steps, changes, inverse_curvatures = take(self._secants, (slots, index))

        direction = -gradient
        alphas = np.empty(slots.shape)
        for age in ages:
            alphas[age] = inverse_curvatures[age] * np.vecdot(steps[age], direction)
            direction -= alphas[age, :, None] * changes[age]
        direction = self._scale[index, None] * self._first_guess(direction)
        for age in ages[::-1]:
            beta = inverse_curvatures[age] * np.vecdot(changes[age], direction)
            direction += (alphas[age] - beta)[:, None] * steps[age]

        length = np.sqrt(dot(direction, direction))[:, None]
        return direction * (_MAX_STEP / np.maximum(length, _MAX_STEP))

    def _first_guess(self, vectors: Array) -> Array:
        """Apply the flat inverse Hessian to rows [n, (1 + p) dim]."""
        parts = vectors.reshape(len(vectors), len(self._flat_inverse_hessian), -1)
        return (self._flat_inverse_hessian @ parts).reshape(vectors.shape)
