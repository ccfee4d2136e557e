"""Derivatives in high precision, by differences of Eriksen's matrix exponential.

The logarithm's follow by the inverse function theorem, and the loss's by the chain rule. All are
worked in mpmath, on NumPy arrays of its numbers, and rounded to float64 at the end.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import mpmath as mp
import numpy as np

from geomstats_mvn._geometry.layout import Array
from tests.high_precision import precise_exp, precise_log

from .families import Pair

# Half of the digits go to the differences. The rest outlast any cancellation in these pairs.
_DIGITS = 220
_STEP = mp.mpf(2) ** -365


class MetricDerivatives(NamedTuple):
    """Derivatives of flat results in flat arguments. Each Jacobian has a row for each result."""

    distance: float
    velocity: Array  # The logarithm, rounded. The derivatives of `exp` are taken there.
    squared_dist: tuple[Array, Array]  # In the start and in the end.
    log: tuple[Array, Array]  # In the end and in the start.
    exp: tuple[Array, Array]  # In the velocity and in the start.
    squared_norm: tuple[Array, Array]  # Likewise.


class LossDerivatives(NamedTuple):
    """Derivatives of the squared distance in the entries of a `Pair`, all in one row."""

    distance: float
    gradient: Array
    hessian: Array


@mp.workdps(_DIGITS)
def metric_derivatives(start: Array, end: Array, d: int) -> MetricDerivatives:
    """Differentiate the metric's operations on two flat points."""
    start, end = _precise(start), _precise(end)
    distance, velocity = precise_log(start, end, d)
    velocity = np.array(velocity)
    rounded = _precise(velocity.astype(float))

    def squared_norm(vector: Array, point: Array) -> Array:
        return np.array([_lowered(vector, point, d) @ vector])

    def in_flat(jacobians: tuple[Array, ...]) -> tuple[Array, Array]:
        first, second = [
            (each @ _pseudo_inverse(_flat_basis(d))).astype(float) for each in jacobians
        ]
        return first, second

    gradients = _gradients(start, end, velocity, d)
    return MetricDerivatives(
        float(distance),
        rounded.astype(float),
        squared_dist=(gradients[0].astype(float)[None], gradients[1].astype(float)[None]),
        log=in_flat(_log_jacobians(velocity, start, d)),
        exp=in_flat(_jacobians(partial(_exp, d=d), rounded, start, d)),
        squared_norm=in_flat(_jacobians(squared_norm, rounded, start, d)),
    )


@mp.workdps(_DIGITS)
def loss_derivatives(pair: Pair) -> LossDerivatives:
    """Differentiate the squared distance twice. An entry above a root's diagonal has no effect."""
    d = len(pair.start_mean)
    entries = _precise(np.concatenate([field.ravel() for field in pair]))

    def ends(entries: Array) -> list[tuple[Array, Array]]:
        """Return each end as a flat point, with its root."""
        found = []
        for mean, matrix in (_split(each, d) for each in np.split(entries, 2)):
            root = np.tril(matrix)
            found.append((_joined(mean, root @ root.T), root))
        return found

    (start, _), (end, _) = ends(entries)
    distance, velocity = precise_log(start, end, d)
    velocity = np.array(velocity)
    in_end, in_start = _log_jacobians(velocity, start, d)
    to_basis = _pseudo_inverse(_flat_basis(d))

    def gradient(entries: Array) -> Array:
        (new_start, start_root), (new_end, end_root) = ends(entries)
        change = in_start @ (to_basis @ (new_start - start)) + in_end @ (to_basis @ (new_end - end))
        in_points = _gradients(new_start, new_end, velocity + change, d)
        parts = []
        for in_point, root in zip(in_points, (start_root, end_root), strict=True):
            of_mean, of_cov = _split(in_point, d)
            parts.append(_joined(of_mean, np.tril(2 * of_cov @ root)))
        return np.concatenate(parts)

    hessian = _differences(gradient, entries, np.eye(len(entries), dtype=int))
    return LossDerivatives(float(distance), gradient(entries).astype(float), hessian.astype(float))


def _gradients(start: Array, end: Array, velocity: Array, d: int) -> tuple[Array, Array]:
    """Return the squared distance's gradients at both ends, by the two laws of conservation."""
    (start_mean, start_cov), (end_mean, end_cov) = _split(start, d), _split(end, d)
    shift, stretch = _split(velocity, d)
    momentum = _inverse(start_cov) @ shift
    rate = _inverse(start_cov) @ stretch - np.outer(momentum, end_mean - start_mean)
    arrival = _joined(end_cov @ momentum, end_cov @ rate)
    return -2 * _lowered(velocity, start, d), 2 * _lowered(arrival, end, d)


def _lowered(vector: Array, point: Array, d: int) -> Array:
    """Return the covector whose action is the inner product with a vector."""
    shift, stretch = _split(vector, d)
    precision = _inverse(_split(point, d)[1])
    return _joined(precision @ shift, precision @ stretch @ precision / 2)


def _exp(velocity: Array, start: Array, d: int) -> Array:
    mean, cov = precise_exp(velocity, start, d)
    return np.array([*mean, *cov])


def _log_jacobians(velocity: Array, start: Array, d: int) -> tuple[Array, Array]:
    """Return the logarithm's derivatives in the end and in the start, along `_flat_basis`."""
    basis = _flat_basis(d)
    to_basis = _pseudo_inverse(basis)
    in_velocity, in_start = _jacobians(partial(_exp, d=d), velocity, start, d)
    in_end = basis @ _inverse(to_basis @ in_velocity)
    return in_end, -in_end @ to_basis @ in_start


def _jacobians(
    function: Callable[[Array, Array], Array], vector: Array, point: Array, d: int
) -> tuple[Array, Array]:
    """Return the derivatives of a function in a vector and in its base, along `_flat_basis`."""
    return (
        _differences(lambda moved: function(moved, point), vector, _flat_basis(d)),
        _differences(lambda moved: function(vector, moved), point, _flat_basis(d)),
    )


def _differences(function: Callable[[Array], Array], at: Array, directions: Array) -> Array:
    """Return a column of derivatives for each column of `directions`."""
    value = function(at)
    return np.array([(function(at + each * _STEP) - value) / _STEP for each in directions.T]).T


def _flat_basis(d: int) -> Array:
    """Return columns of zeros and ones that span the flat vectors with a symmetric matrix."""
    columns = list(np.eye(d, d + d * d, dtype=int))
    for i, j in zip(*np.triu_indices(d), strict=True):
        matrix = np.zeros((d, d), dtype=int)
        matrix[i, j] = matrix[j, i] = 1
        columns.append(_joined(np.zeros(d, dtype=int), matrix))
    return np.array(columns).T


def _pseudo_inverse(basis: Array) -> Array:
    return _precise((basis / basis.sum(axis=0)).T)


def _precise(array: Array) -> Array:
    return np.frompyfunc(mp.mpf, 1, 1)(array)


def _inverse(matrix: Array) -> Array:
    return np.array((mp.matrix(matrix.tolist()) ** -1).tolist())


def _split(flat: Array, d: int) -> tuple[Array, Array]:
    return flat[:d], flat[d:].reshape(d, d)


def _joined(vector: Array, matrix: Array) -> Array:
    return np.concatenate([vector, matrix.ravel()])
