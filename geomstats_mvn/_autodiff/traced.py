"""The differentiable operations, for arguments of which some are traced.

Each computes its result in NumPy, as the plain route does, and records it with its rule.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from .._batch.arrays import real_array
from .._geometry.layout import Array
from .._operations import logarithm, motion, points, tensors
from .._solvers.solver import Solver
from . import rules
from .backends import untraced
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
    """Return symmetric vectors as Gaussians."""
    return _run_and_record(partial(points.project, d), partial(points.project_vjp, d), point)


def traced_dist(solver: Solver, d: int, point_a: Any, point_b: Any, *, squared: bool) -> Any:
    """Return the distances or their squares.

    The solve that gives a distance gives its gradients too, so it is these that are saved.
    """
    result, gradients = rules.dist_and_gradients(
        solver, d, untraced(point_a), untraced(point_b), squared=squared
    )
    return record(result, (point_a, point_b), rules.dist_vjp, saved=[gradients])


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
