"""The metric and its curvature at batches of points.

Both are invariant under affine maps. So vectors are pulled into the Cholesky frame of their base
point, where the formulas for N(0, I) apply: "The metric" and "Curvature" in docs/mathematics.md.

Arrays indexed by the d + d² flat coordinates take the symmetric part of each index that
stands for a tangent vector, so that sums over coordinates come out right. The two indices of
the metric's matrix and of its inverse do not, since that would make those singular.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._batch.blocks import Block
from .._batch.call import Batch
from .._batch.operands import Operand, Points, Vectors
from .._errors import at_index, unravel
from .._geometry import curvature
from .._geometry.factor import Factored
from .._geometry.frame import push
from .._geometry.layout import Array, origin_inner, origin_norm, split, symmetric_part

# Two vectors span no plane if the sine of their angle is below this. Rounding would then leave an
# error of EPS / sine, which is 2e-7, in the direction of one against the other. A choice.
_LEAST_SINE = 1e-9


def inner_product(d: int, tangent_vec_a: Any, tangent_vec_b: Any, base_point: Any) -> Array:
    """Return the Fisher inner products."""
    first = Vectors("tangent_vec_a", tangent_vec_a, d)
    second = Vectors("tangent_vec_b", tangent_vec_b, d)
    bases = Points("base_point", base_point, d)

    def work(block: Block) -> Array:
        base = bases.factored(block)
        return origin_inner(first.pulled(block, base), second.pulled(block, base))

    return Batch.of(first, second, bases).collect((), work)


def squared_norm(d: int, vector: Any, base_point: Any) -> Array:
    """Return the squared Fisher norms."""
    vectors = Vectors("vector", vector, d)
    bases = Points("base_point", base_point, d)

    def work(block: Block) -> Array:
        pulled = vectors.pulled(block, bases.factored(block))
        return origin_inner(pulled, pulled)

    return Batch.of(vectors, bases).collect((), work)


def norm(d: int, vector: Any, base_point: Any) -> Array:
    """Return the Fisher norms."""
    return np.sqrt(squared_norm(d, vector, base_point))


def inner_coproduct(d: int, cotangent_vec_a: Any, cotangent_vec_b: Any, base_point: Any) -> Array:
    """Return the inner products of covectors, of which only the symmetric parts act."""
    first = Operand("cotangent_vec_a", cotangent_vec_a, d)
    second = Operand("cotangent_vec_b", cotangent_vec_b, d)
    bases = Points("base_point", base_point, d)

    def work(block: Block) -> Array:
        # Covectors enter a frame by its transpose, where vectors do by its inverse.
        transposed = bases.factored(block).root.mT
        u = push(transposed, first.finite_rows(block))
        v = push(transposed, second.finite_rows(block))
        u[:, d:] *= 4  # The matrix part needs the weight 2, and `origin_inner` gives it 1/2.
        return origin_inner(u, v)

    return Batch.of(first, second, bases).collect((), work)


def curvature_vectors(
    d: int, tangent_vec_a: Any, tangent_vec_b: Any, tangent_vec_c: Any, base_point: Any
) -> Array:
    """Return R(a, b) c."""
    first = Vectors("tangent_vec_a", tangent_vec_a, d)
    second = Vectors("tangent_vec_b", tangent_vec_b, d)
    third = Vectors("tangent_vec_c", tangent_vec_c, d)
    bases = Points("base_point", base_point, d)

    def work(block: Block) -> Array:
        base = bases.factored(block)
        u, v, w = (vectors.pulled(block, base) for vectors in (first, second, third))
        return push(base.root, curvature.riemann_at_origin(u, v, w))

    return Batch.of(first, second, third, bases).collect((d + d * d,), work)


def sectional(d: int, tangent_vec_a: Any, tangent_vec_b: Any, base_point: Any) -> Array:
    """Return the sectional curvatures: ⟨R(u, v) v, u⟩ for orthonormal u and v in the plane."""
    first = Vectors("tangent_vec_a", tangent_vec_a, d)
    second = Vectors("tangent_vec_b", tangent_vec_b, d)
    bases = Points("base_point", base_point, d)

    def work(block: Block) -> Array:
        base = bases.factored(block)
        u, v = first.pulled(block, base), second.pulled(block, base)
        u = u / origin_norm(u)[:, None]
        v = v / origin_norm(v)[:, None]
        v -= origin_inner(u, v)[:, None] * u
        sine = origin_norm(v)
        span_a_plane = sine > _LEAST_SINE  # A zero vector has given NaN, which fails this too.
        if not span_a_plane.all():
            index = unravel(block.positions[~span_a_plane][0], block.shape)
            raise ValueError(
                f"tangent_vec_a and tangent_vec_b{at_index(index)} are parallel or zero, so they "
                "span no plane. Pass independent vectors."
            )
        return origin_inner(curvature.riemann_at_origin(u, v, v), u) / sine**2

    return Batch.of(first, second, bases).collect((), work)


def scalar_curvatures(d: int, base_point: Any) -> Array:
    """Return the scalar curvature, which is the same at every valid point."""
    return _in_coordinates(
        d, base_point, lambda base: np.array(curvature.scalar_curvature(d)), rank=0
    )


def metric_matrix(d: int, base_point: Any) -> Array:
    """Return diag(Σ⁻¹, Σ⁻¹ ⊗ Σ⁻¹ / 2)."""

    def formula(base: Factored) -> Array:
        precision = _precision(base)
        return _block_diagonal(precision, precision, 0.5 * precision)

    return _in_coordinates(d, base_point, formula, rank=2)


def cometric_matrix(d: int, base_point: Any) -> Array:
    """Return diag(Σ, 2 Σ ⊗ Σ)."""

    def formula(base: Factored) -> Array:
        _, cov = split(base.point)
        return _block_diagonal(cov, cov, 2 * cov)

    return _in_coordinates(d, base_point, formula, rank=2)


def metric_derivative(d: int, base_point: Any) -> Array:
    """Return ∂g[i, j] / ∂x[k]."""

    def formula(base: Factored) -> Array:
        # The symmetric change of Σ along each coordinate k, and that of Σ⁻¹: [n, k, d, d].
        _, cov_change = split(np.eye(d + d * d))
        precision = _precision(base)[:, None]
        change = -precision @ symmetric_part(cov_change) @ precision
        # The product rule, on the formula of `metric_matrix`.
        derivative = _block_diagonal(change, change, 0.5 * precision)
        derivative += _block_diagonal(np.zeros_like(change), 0.5 * precision, change)
        return np.moveaxis(derivative, 1, -1)

    return _in_coordinates(d, base_point, formula, rank=3)


def christoffels(d: int, base_point: Any) -> Array:
    """Return Γ[k, i, j]."""

    def formula(base: Factored) -> Array:
        axes = _coordinate_vectors(base)
        values = curvature.christoffel(axes[:, :, None], axes[:, None, :])
        return np.moveaxis(push(base.root[:, None, None], values), -1, 1)

    return _in_coordinates(d, base_point, formula, rank=3)


def riemann_tensor(d: int, base_point: Any) -> Array:
    """Return component l of R(e[j], e[k]) e[i], at [i, j, k, l]."""

    def formula(base: Factored) -> Array:
        axes = _coordinate_vectors(base)
        values = curvature.riemann_at_origin(
            axes[:, None, :, None], axes[:, None, None, :], axes[:, :, None, None]
        )
        return push(base.root[:, None, None, None], values)

    return _in_coordinates(d, base_point, formula, rank=4)


def ricci_tensor(d: int, base_point: Any) -> Array:
    """Return Ric[i, j]."""

    def formula(base: Factored) -> Array:
        axes = _coordinate_vectors(base)
        return curvature.ricci(axes[:, :, None], axes[:, None, :])

    return _in_coordinates(d, base_point, formula, rank=2)


def _in_coordinates(
    d: int, base_point: Any, formula: Callable[[Factored], Array], rank: int
) -> Array:
    """Return a formula of the base points, which has `rank` axes of the flat coordinates."""
    bases = Points("base_point", base_point, d)
    length = d + d * d

    def work(block: Block) -> Array:
        return formula(bases.factored(block))

    # One axis holds about as many numbers as a pair's matrix. Each further one multiplies that.
    memory_factor = length ** max(rank - 1, 0)
    return Batch.of(bases).collect((length,) * rank, work, memory_factor)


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


def _coordinate_vectors(base: Factored) -> Array:
    """Return the flat coordinates' unit vectors in the base's frame, [n, d + d², d + d²]."""
    return push(base.inverse_root[:, None], np.eye(base.point.shape[-1]))
