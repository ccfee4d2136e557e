"""The metric's inner products and curvatures."""

import math
from typing import Any

import geomstats.backend as gs
import numpy as np

from .._autodiff import rules
from .._autodiff.backends import call, call_with_rule, to_backend, to_numpy, untraced
from .._batch.operands import Points
from .._errors import check_integer
from .._geometry.frame import push
from .._geometry.layout import from_coordinates
from .._memory import require_memory
from .._operations import tensors
from .base import MetricBase


class TensorMethods(MetricBase):
    """The methods that involve one base point, which has no default."""

    def inner_product(self, tangent_vec_a: Any, tangent_vec_b: Any, base_point: Any = None) -> Any:
        """Return the Fisher inner product.

        Parameters
        ----------
        tangent_vec_a, tangent_vec_b, base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        inner_product : array, shape=[...]
        """
        arrays = tangent_vec_a, tangent_vec_b, base_point
        return call_with_rule(tensors.inner_product, rules.inner_product, (self._d,), *arrays)

    def squared_norm(self, vector: Any, base_point: Any = None) -> Any:
        """Return the squared Fisher norm.

        Parameters
        ----------
        vector, base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        squared_norm : array, shape=[...]
        """
        return call_with_rule(
            tensors.squared_norm, rules.squared_norm, (self._d,), vector, base_point
        )

    def norm(self, vector: Any, base_point: Any = None) -> Any:
        """Return the Fisher norm, whose gradient at the zero vector is 0.

        Parameters
        ----------
        vector, base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        norm : array, shape=[...]
        """
        return call_with_rule(tensors.norm, rules.norm, (self._d,), vector, base_point)

    def inner_coproduct(
        self, cotangent_vec_a: Any, cotangent_vec_b: Any, base_point: Any = None
    ) -> Any:
        """Return the inner product of covectors, of which only the symmetric parts act.

        Parameters
        ----------
        cotangent_vec_a, cotangent_vec_b, base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        inner_coproduct : array, shape=[...]
        """
        return call(
            tensors.inner_coproduct, (self._d,), cotangent_vec_a, cotangent_vec_b, base_point
        )

    def metric_matrix(self, base_point: Any = None) -> Any:
        """Return diag(Σ⁻¹, Σ⁻¹ ⊗ Σ⁻¹ / 2), the metric on flat tangent vectors.

        Parameters
        ----------
        base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        matrix : array, shape=[..., d + d², d + d²]
        """
        return call(tensors.metric_matrix, (self._d,), base_point)

    def cometric_matrix(self, base_point: Any = None) -> Any:
        """Return diag(Σ, 2 Σ ⊗ Σ), the inverse of `metric_matrix`.

        Parameters
        ----------
        base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        matrix : array, shape=[..., d + d², d + d²]
        """
        return call(tensors.cometric_matrix, (self._d,), base_point)

    def inner_product_derivative_matrix(self, base_point: Any = None) -> Any:
        """Return the derivative of `metric_matrix`, with the direction on the last axis.

        Parameters
        ----------
        base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        derivative : array, shape=[..., d + d², d + d², d + d²]
        """
        return call(tensors.metric_derivative, (self._d,), base_point)

    def christoffels(self, base_point: Any = None) -> Any:
        """Return the Christoffel symbols, with the upper index first.

        Parameters
        ----------
        base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        symbols : array, shape=[..., d + d², d + d², d + d²]
        """
        return call(tensors.christoffels, (self._d,), base_point)

    def curvature(
        self, tangent_vec_a: Any, tangent_vec_b: Any, tangent_vec_c: Any, base_point: Any = None
    ) -> Any:
        """Return R(a, b) c, with the sign that makes ⟨R(a, b) b, a⟩ positive on a sphere.

        Parameters
        ----------
        tangent_vec_a, tangent_vec_b, tangent_vec_c, base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        curvature : array, shape=[..., d + d²]
        """
        return call(
            tensors.riemann, (self._d,), tangent_vec_a, tangent_vec_b, tangent_vec_c, base_point
        )

    def riemann_tensor(self, base_point: Any = None) -> Any:
        """Return component l of R(eⱼ, eₖ) eᵢ at [i, j, k, l]. Prefer `curvature` unless d is small.

        Parameters
        ----------
        base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        tensor : array, shape=[..., d + d², d + d², d + d², d + d²]
        """
        return call(tensors.riemann_tensor, (self._d,), base_point)

    def sectional_curvature(
        self, tangent_vec_a: Any, tangent_vec_b: Any, base_point: Any = None
    ) -> Any:
        """Return the curvature of the plane of two independent vectors.

        Parameters
        ----------
        tangent_vec_a, tangent_vec_b, base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        curvature : array, shape=[...]
        """
        return call(tensors.sectional, (self._d,), tangent_vec_a, tangent_vec_b, base_point)

    def ricci_tensor(self, base_point: Any = None) -> Any:
        """Return the Ricci curvature as a bilinear form on flat tangent vectors.

        Parameters
        ----------
        base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        tensor : array, shape=[..., d + d², d + d²]
        """
        return call(tensors.ricci_tensor, (self._d,), base_point)

    def scalar_curvature(self, base_point: Any = None) -> Any:
        """Return the scalar curvature, -d (d + 1)² / 4.

        Parameters
        ----------
        base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        curvature : array, shape=[...]
        """
        return call(tensors.scalar, (self._d,), base_point)

    def normal_basis(self, basis: Any, base_point: Any = None) -> Any:
        """Scale each vector of a basis to unit length.

        Parameters
        ----------
        basis : array-like, shape=[n, d + d²]
        base_point : array-like, shape=[d + d²]

        Returns
        -------
        basis : array, shape=[n, d + d²]
        """
        return self.normalize(basis, base_point)

    def random_unit_tangent_vec(self, base_point: Any = None, n_vectors: int = 1) -> Any:
        """Draw unit vectors, uniform in direction under the metric.

        Parameters
        ----------
        base_point : array-like, shape=[..., d + d²]
        n_vectors : int
            How many, at a single base point. A batch of points gets one vector each.

        Returns
        -------
        tangent_vec : array, shape=[..., d + d²] or [n_vectors, d + d²]
        """
        check_integer("n_vectors", n_vectors, 1)
        bases = Points("base_point", to_numpy(base_point), self._d)
        if n_vectors > 1 and bases.shape:
            raise ValueError(
                "n_vectors is above 1 for a batch of base points. Pass a single base_point."
            )
        shape = (n_vectors,) if n_vectors > 1 else bases.shape
        size = 40 * math.prod((*shape, *self._space.shape))  # Five arrays of that shape.
        require_memory(size, "Drawing these vectors", lambda share: "Draw fewer at a time.")
        draws = untraced(gs.random.normal(size=(*shape, self._space.dim)))
        draws = draws / np.linalg.norm(draws, axis=-1, keepdims=True)
        return to_backend(
            push(
                bases.whole().root.reshape(*bases.shape, self._d, self._d),
                from_coordinates(draws, self._d),
            )
        )
