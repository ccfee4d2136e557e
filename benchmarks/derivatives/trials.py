"""The package's derivatives of one pair, each beside its exact value.

An error is the Fisher norm of the difference, over that of the exact derivative.
"""

import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from geomstats_mvn import AutoSolver
from geomstats_mvn._autodiff import rules
from geomstats_mvn._geometry.layout import SQRT2, Array, join, split

from .exact import LossDerivatives, MetricDerivatives, loss_derivatives, metric_derivatives
from .families import Pair

LIMIT = 1e-6
SECOND_LIMITS = {"float64": 1e-6, "float32": 1e-3}


class Trial(NamedTuple):
    """One call for a derivative."""

    derivative: str
    error: float
    limit: float
    warned: bool

    @property
    def is_silently_wrong(self) -> bool:
        """Whether it misses its limit, and does not say so."""
        return not (self.error <= self.limit or self.warned)


def every_trial(pair: Pair, with_loss: bool) -> Iterator[Trial]:
    """Try the metric's rules on a pair, and the loss too if PyTorch is there for it."""
    yield from metric_trials(pair, metric_derivatives(*pair.points(), len(pair.start_mean)))
    if with_loss:
        exact = loss_derivatives(pair)
        yield from gradient_trials(pair, exact)
        yield from hessian_trials(pair, exact)


def watched(call: Callable[[], Any]) -> tuple[Any, bool]:
    """Return what a call gives, and whether it warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), any(each.category is RuntimeWarning for each in caught)


def _relative(norm: Callable[[Array], float], found: Array, expected: Array) -> float:
    error = norm(found - expected)
    return error and error / norm(expected)


def _flat_norm(point: Array, gradient: Array) -> float:
    """Return the Fisher norm of a flat gradient at a point."""
    root = np.linalg.cholesky(split(point)[1])
    of_mean, of_cov = split(gradient)
    return float(np.linalg.norm(join(of_mean @ root, SQRT2 * root.T @ of_cov @ root)))


def metric_trials(pair: Pair, exact: MetricDerivatives) -> Iterator[Trial]:
    """Try the rules that the backends call, on each entry of each result, in each argument."""
    d, solver = len(pair.start_mean), AutoSolver()
    start, end = pair.points()
    velocity = exact.velocity

    def squared_dist(covector: Array) -> Any:
        return covector * rules.dist_and_gradients(solver, d, start, end, squared=True)[1]

    calls: dict[str, tuple[Callable[[Array], Any], tuple[Array, Array]]] = {
        "squared_dist": (squared_dist, (start, end)),
        "log": (lambda c: rules.log_vjp(solver, d, c, end, start), (end, start)),
        "exp": (lambda c: rules.exp_vjp(d, c, velocity, start), (start, start)),
        "squared_norm": (lambda c: rules.squared_norm_vjp(d, c, velocity, start), (start, start)),
    }
    for name, (rule, bases) in calls.items():
        jacobians = getattr(exact, name)
        for covector in np.eye(len(jacobians[0])):
            gradients, warned = watched(partial(rule, covector))
            for found, jacobian, base in zip(gradients, jacobians, bases, strict=True):
                error = _relative(partial(_flat_norm, base), found, covector @ jacobian)
                yield Trial(f"`{name}`", error, LIMIT, warned)


class _Loss:
    """The loss of one pair as a function of its four fields, of which some are learnt."""

    def __init__(self, pair: Pair, diagonal: bool, dtype: str, learnt: Sequence[int]) -> None:
        self._pair, self._diagonal, self._dtype, self._learnt = pair, diagonal, dtype, learnt
        d = len(pair.start_mean)
        # Where each learnt number lies among all the entries of the `Pair`, field by field.
        means = np.arange(d), d + d * d + np.arange(d)
        roots = [each[-1] + 1 + np.arange(d * d).reshape(d, d) for each in means]
        scales = [np.diagonal(each) if diagonal else each.ravel() for each in roots]
        self._places = [(means[0], scales[0], means[1], scales[1])[k] for k in learnt]
        self.places = np.concatenate(self._places)

    def derivative(self, direction: Array | None = None) -> Array:
        """Return the gradient in the learnt numbers, or the Hessian times a direction."""
        import torch
        from torch.distributions import Independent, MultivariateNormal, Normal

        from geomstats_mvn.torch import squared_dist

        def gaussian(mean: Any, scale: Any) -> Any:
            if self._diagonal:
                return Independent(Normal(mean, scale), 1)
            return MultivariateNormal(mean, scale_tril=scale)

        fields = [
            np.diagonal(each) if self._diagonal and each.ndim == 2 else each for each in self._pair
        ]
        tensors = [torch.tensor(each, dtype=getattr(torch, self._dtype)) for each in fields]
        learnt = [tensors[k].requires_grad_() for k in self._learnt]

        def gradient_of(value: Any) -> Any:
            parts = torch.autograd.grad(value, learnt, create_graph=True)
            return torch.cat([part.ravel() for part in parts])

        found = gradient_of(squared_dist(gaussian(*tensors[:2]), gaussian(*tensors[2:])))
        if direction is not None:
            found = gradient_of(found @ torch.tensor(direction, dtype=found.dtype))
        return found.detach().double().numpy()

    def trial(self, name: str, limit: float, exact: Array, direction: Array | None) -> Trial:
        """Try the `derivative`. What rounding it to its type must cost does not count as error."""
        found, warned = watched(partial(self.derivative, direction))
        roots = self._pair.start_root, self._pair.end_root
        rounding = 0.5 * np.finfo(self._dtype).eps * np.abs(exact)
        error = self._norm(found - exact, roots) - self._norm(rounding, np.abs(roots))
        return Trial(name, max(error, 0.0) / self._norm(exact, roots), limit, warned)

    def _norm(self, gradient: Array, roots: Iterable[Array]) -> float:
        """Return the Fisher norm of a gradient in the learnt numbers."""
        d = len(self._pair.start_mean)
        entries = np.zeros(2 * (d + d * d))
        entries[self.places] = gradient
        squares = 0.0
        for of_end, root in zip(np.split(entries, 2), roots, strict=True):
            of_mean, of_root = split(of_end)
            # A root L moves to L (I + C), whose Fisher norm counts the diagonal of C twice.
            white = np.tril(root.T @ of_root)
            squares += np.sum((of_mean @ root) ** 2) + np.sum(white**2 / (1 + np.eye(d)))
        return float(np.sqrt(squares))


def _losses(pair: Pair, dtype: str, choices: Iterable[Sequence[int]]) -> Iterator[_Loss]:
    """Yield the loss for each choice of learnt fields, and each way to write the pair."""
    kinds = (False, True) if pair.is_diagonal else (False,)
    for learnt, diagonal in itertools.product(choices, kinds):
        yield _Loss(pair, diagonal, dtype, learnt)


def gradient_trials(pair: Pair, exact: LossDerivatives) -> Iterator[Trial]:
    """Try the loss's gradient in each field alone, in both scales, and in all the fields."""
    for dtype in SECOND_LIMITS:
        for loss in _losses(pair, dtype, [(0,), (1,), (2,), (3,), (1, 3), (0, 1, 2, 3)]):
            yield loss.trial(f"the loss, {dtype}", LIMIT, exact.gradient[loss.places], None)


def hessian_trials(pair: Pair, exact: LossDerivatives) -> Iterator[Trial]:
    """Try each column of the loss's Hessian in the end's mean, in its scale, and in everything."""
    for dtype, limit in SECOND_LIMITS.items():
        for loss in _losses(pair, dtype, [(2,), (3,), (0, 1, 2, 3)]):
            hessian = exact.hessian[np.ix_(loss.places, loss.places)]
            for direction in np.eye(len(hessian))[hessian.any(axis=0)]:
                yield loss.trial(f"its Hessian, {dtype}", limit, hessian @ direction, direction)
