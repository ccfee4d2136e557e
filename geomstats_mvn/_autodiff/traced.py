"""The differentiable operations, for arguments of which some are traced.

Each computes its result in NumPy, as the plain route does, and records it with its rule.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._batch.arrays import real_array
from .._batch.operands import Operand
from .._geometry.layout import Array
from .._operations import logarithm, motion, projection, tensors
from .._operations.paths import Path
from .._solvers.solver import Solver
from . import rules
from .backends import backend_array, to_backend, untraced
from .tape import Rule, record


def traced_exp(d: int, tangent_vec: Any, base_point: Any) -> Any:
    """Return the end points."""
    return _run_and_record(
        partial(motion.exp, d), partial(rules.exp_vjp, d), tangent_vec, base_point
    )


def traced_log(solver: Solver, d: int, point: Any, base_point: Any) -> Any:
    """Return the initial velocities."""
    return _run_and_record(
        partial(logarithm.log, solver, d), partial(rules.log_vjp, solver, d), point, base_point
    )


def traced_inner_product(d: int, tangent_vec_a: Any, tangent_vec_b: Any, base_point: Any) -> Any:
    """Return the inner products."""
    operation, rule = partial(tensors.inner_product, d), partial(rules.inner_product_vjp, d)
    return _run_and_record(operation, rule, tangent_vec_a, tangent_vec_b, base_point)


def traced_squared_norm(d: int, vector: Any, base_point: Any) -> Any:
    """Return the squared norms."""
    return _run_and_record(
        partial(tensors.squared_norm, d), partial(rules.squared_norm_vjp, d), vector, base_point
    )


def traced_norm(d: int, vector: Any, base_point: Any) -> Any:
    """Return the norms."""
    return _run_and_record(partial(tensors.norm, d), partial(rules.norm_vjp, d), vector, base_point)


def traced_projection(d: int, point: Any) -> Any:
    """Return the space's projection of symmetric vectors."""
    operation, rule = partial(projection.project, d), partial(projection.project_vjp, d)
    return _run_and_record(operation, rule, point)


def traced_dist(solver: Solver, d: int, point_a: Any, point_b: Any, *, squared: bool) -> Any:
    """Return the distances or their squares.

    The solve that gives a distance gives its gradients too, so it is these that are saved.
    """
    result, gradients = rules.dist_and_gradients(
        solver, d, untraced(point_a), untraced(point_b), squared=squared
    )
    return record(result, (point_a, point_b), rules.dist_vjp, saved=[gradients])


def traced_table(solver: Solver, d: int, table: Array, point_a: Any, point_b: Any) -> Any:
    """Return a finished table of distances as a function of its two sets of points."""
    saved = [_saved_copy(untraced(each)) for each in (point_a, point_b)]
    return record(table, (point_a, point_b), partial(rules.table_vjp, solver, d), saved)


def traced_geodesic_from(path: Path, initial_point: Any, initial_tangent_vec: Any) -> Any:
    """Build a geodesic from `exp`. The plain `path` has checked the arguments."""
    start = _over_times(path.d, "initial_point", initial_point)
    velocity = _over_times(path.d, "initial_tangent_vec", initial_tangent_vec)

    def points_at(t: Any) -> Any:
        return traced_exp(path.d, _column_of_times(path, t) * velocity, start)

    return points_at


def traced_geodesic_between(solver: Solver, path: Path, initial_point: Any, end_point: Any) -> Any:
    """Build a geodesic from `log` and `exp`. The plain `path` has checked the arguments.

    Errors grow exponentially along a geodesic, so each half is followed from its own end.
    """
    start = _over_times(path.d, "initial_point", initial_point)
    end = _over_times(path.d, "end_point", end_point)
    forward = traced_log(solver, path.d, end, start)
    backward = traced_log(solver, path.d, start, end)

    def points_at(t: Any) -> Any:
        times = _column_of_times(path, t)
        late = to_backend(1.0 * (untraced(times) > 0.5))
        velocity = (1 - late) * times * forward + late * (1 - times) * backward
        return traced_exp(path.d, velocity, (1 - late) * start + late * end)

    return points_at


def symmetrised(d: int, vector: Any) -> Any:
    """Average the matrix part with its transpose, by indexing, which every backend follows."""
    matrix_entries = d + np.arange(d * d).reshape(d, d)
    transposed = np.concatenate([np.arange(d), matrix_entries.T.ravel()])
    return 0.5 * vector + 0.5 * vector[..., transposed]


def _over_times(d: int, name: str, value: Any) -> Any:
    """Return points or vectors with an axis for the times, [..., 1, d + d²].

    They are made symmetric. They may become float64 here, which is allowed less asymmetry.
    """
    batch_shape = Operand(name, untraced(value), d).shape
    return symmetrised(d, backend_array(name, value).reshape((*batch_shape, 1, d + d * d)))


def _column_of_times(path: Path, t: Any) -> Any:
    n_times = len(path.checked_times(untraced(t)))
    return backend_array("t", t).reshape((n_times, 1))


def _run_and_record(operation: Callable[..., Array], rule: Rule, *arguments: Any) -> Any:
    """Return `operation(*arguments)`, with the gradients `rule(covector, *arguments)`."""
    values = [untraced(argument) for argument in arguments]
    result = operation(*values)
    return record(result, arguments, rule, saved=[_saved_copy(value) for value in values])


def _saved_copy(value: Any) -> Array:
    """Return a copy, since the caller may write to its array before the backward pass."""
    array = real_array("An argument", value)
    # A narrow type stays, since the rule checks the argument again, with that type's tolerance.
    return array.astype(array.dtype.type if array.itemsize < 8 else float)
