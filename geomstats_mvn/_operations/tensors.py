"""The metric and its curvature at batches of points.

Arrays indexed by the d + d² flat coordinates take the symmetric part of each index that
stands for a tangent vector, so that sums over coordinates come out right.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._batch.blocks import Block
from .._batch.call import Batch
from .._batch.operands import Operand, Points, Vectors
from .._errors import Index, at_index, unravel
from .._geometry import curvature
from .._geometry.factor import Factored
from .._geometry.frame import push
from .._geometry.layout import Array, join, origin_inner, origin_norm, split


def _at_base(
    d: int,
    base_point: Any,
    vectors: dict[str, Any],
    item: Index,
    formula: Callable[..., Array],
    weight: int = 1,
) -> Array:
    """Collect formula(block, factored base, *vectors in its frame)."""
    operands = [Vectors(name, value, d) for name, value in vectors.items()]
    bases = Points("base_point", base_point, d)

    def work(block: Block) -> Array:
        base = bases.factored(block)
        return formula(block, base, *[operand.pulled(block, base) for operand in operands])

    return Batch.of(*operands, bases).collect(item, work, weight)


def inner_product(d: int, tangent_vec_a: Any, tangent_vec_b: Any, base_point: Any) -> Array:
    """Return the Fisher inner products."""
    vectors = {"tangent_vec_a": tangent_vec_a, "tangent_vec_b": tangent_vec_b}
    return _at_base(d, base_point, vectors, (), lambda block, base, u, v: origin_inner(u, v))


def squared_norm(d: int, vector: Any, base_point: Any) -> Array:
    """Return the squared Fisher norms."""
    return _at_base(
        d, base_point, {"vector": vector}, (), lambda block, base, v: origin_inner(v, v)
    )


def norm(d: int, vector: Any, base_point: Any) -> Array:
    """Return the Fisher norms."""
    return np.sqrt(squared_norm(d, vector, base_point))


def inner_coproduct(d: int, cotangent_vec_a: Any, cotangent_vec_b: Any, base_point: Any) -> Array:
    """Return the inner products of covectors, of which only the symmetric parts act."""
    covectors = (
        Operand("cotangent_vec_a", cotangent_vec_a, d),
        Operand("cotangent_vec_b", cotangent_vec_b, d),
    )
    bases = Points("base_point", base_point, d)

    def work(block: Block) -> Array:
        frame = bases.factored(block).root.mT
        u, v = (push(frame, operand.finite_rows(block)) for operand in covectors)
        u[:, d:] *= 4
        return origin_inner(u, v)

    return Batch.of(*covectors, bases).collect((), work)


def riemann(
    d: int, tangent_vec_a: Any, tangent_vec_b: Any, tangent_vec_c: Any, base_point: Any
) -> Array:
    """Return R(a, b) c."""
    vectors = {
        "tangent_vec_a": tangent_vec_a,
        "tangent_vec_b": tangent_vec_b,
        "tangent_vec_c": tangent_vec_c,
    }
    return _at_base(
        d,
        base_point,
        vectors,
        (d + d * d,),
        lambda block, base, *uvw: push(base.root, curvature.riemann(*uvw)),
    )


def sectional(d: int, tangent_vec_a: Any, tangent_vec_b: Any, base_point: Any) -> Array:
    """Return the sectional curvatures."""

    def formula(block: Block, base: Factored, u: Array, v: Array) -> Array:
        u, v = u / origin_norm(u)[:, None], v / origin_norm(v)[:, None]
        v -= origin_inner(u, v)[:, None] * u
        sine = origin_norm(v)
        if not sine.min() > 1e-9:
            index = unravel(block.rows.start + int(np.argmin(sine > 1e-9)), block.shape)
            raise ValueError(
                f"tangent_vec_a and tangent_vec_b{at_index(index)} are parallel or zero, so they "
                "span no plane. Pass independent vectors."
            )
        return origin_inner(curvature.riemann(u, v, v), u) / sine**2

    vectors = {"tangent_vec_a": tangent_vec_a, "tangent_vec_b": tangent_vec_b}
    return _at_base(d, base_point, vectors, (), formula)


def scalar(d: int, base_point: Any) -> Array:
    """Return the scalar curvature."""
    return _at_base(d, base_point, {}, (), lambda block, base: np.array(curvature.scalar(d)))


def _in_coordinates(
    d: int, base_point: Any, rank: int, formula: Callable[[Factored], Array]
) -> Array:
    length = d + d * d
    return _at_base(
        d, base_point, {}, (length,) * rank, lambda block, base: formula(base), length ** (rank - 1)
    )


def _block_diagonal(top: Array, left: Array, right: Array) -> Array:
    """Return diag(top, left ⊗ right)."""
    d = top.shape[-1]
    matrix = np.zeros((*top.shape[:-2], d + d * d, d + d * d))
    matrix[..., :d, :d] = top
    kronecker = left[..., :, None, :, None] * right[..., None, :, None, :]
    matrix[..., d:, d:] = kronecker.reshape(*top.shape[:-2], d * d, d * d)
    return matrix


def _precision(base: Factored) -> Array:
    return base.inverse_root.mT @ base.inverse_root


def _axes(base: Factored) -> Array:
    """Return the coordinate vectors in the base's frame, [n, d + d², d + d²]."""
    return push(base.inverse_root[:, None], np.eye(base.point.shape[-1]))


def metric_matrix(d: int, base_point: Any) -> Array:
    """Return diag(Σ⁻¹, Σ⁻¹ ⊗ Σ⁻¹ / 2)."""

    def formula(base: Factored) -> Array:
        precision = _precision(base)
        return _block_diagonal(precision, precision, 0.5 * precision)

    return _in_coordinates(d, base_point, 2, formula)


def cometric_matrix(d: int, base_point: Any) -> Array:
    """Return diag(Σ, 2 Σ ⊗ Σ)."""

    def formula(base: Factored) -> Array:
        cov = split(base.point)[1]
        return _block_diagonal(cov, cov, 2 * cov)

    return _in_coordinates(d, base_point, 2, formula)


def metric_derivative(d: int, base_point: Any) -> Array:
    """Return ∂g[i, j] / ∂x[k]."""

    def formula(base: Factored) -> Array:
        precision = _precision(base)[:, None]
        change = -precision @ split(join(*split(np.eye(d + d * d))))[1] @ precision
        derivative = _block_diagonal(change, change, 0.5 * precision)
        derivative += _block_diagonal(0 * change, 0.5 * precision, change)
        return np.moveaxis(derivative, 1, -1)

    return _in_coordinates(d, base_point, 3, formula)


def christoffels(d: int, base_point: Any) -> Array:
    """Return Γ[k, i, j]."""

    def formula(base: Factored) -> Array:
        axes = _axes(base)
        values = curvature.christoffel(axes[:, :, None], axes[:, None, :])
        return np.moveaxis(push(base.root[:, None, None], values), -1, 1)

    return _in_coordinates(d, base_point, 3, formula)


def riemann_tensor(d: int, base_point: Any) -> Array:
    """Return component l of R(e[j], e[k]) e[i], at [i, j, k, l]."""

    def formula(base: Factored) -> Array:
        axes = _axes(base)
        values = curvature.riemann(
            axes[:, None, :, None], axes[:, None, None, :], axes[:, :, None, None]
        )
        return push(base.root[:, None, None, None], values)

    return _in_coordinates(d, base_point, 4, formula)


def ricci_tensor(d: int, base_point: Any) -> Array:
    """Return Ric[i, j]."""

    def formula(base: Factored) -> Array:
        axes = _axes(base)
        return curvature.ricci(axes[:, :, None], axes[:, None, :])

    return _in_coordinates(d, base_point, 2, formula)
