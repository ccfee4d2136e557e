"""Multiples of the metric."""

import contextlib
import functools
import math
import sys
from typing import Any

from geomstats.geometry.scalar_product_metric import ScalarProductMetric, register_scaled_method

from .._autodiff.backends import to_backend

# Without a rule, geomstats would pass these on unscaled. With one, it scales `path_length`,
# and the other two, whose results have no product, raise unless they are replaced as below.
for _name in ("dist_bounds", "path_length", "connect"):
    with contextlib.suppress(ValueError):
        register_scaled_method(_name, "sqrt")


class ScaledMetric(ScalarProductMetric):
    """What multiplying the metric returns. It also scales bounds, and tables written to `out`."""

    def __init__(self, space: Any, scale: float) -> None:
        super().__init__(space, scale)
        # The base class has set every method on the instance.
        for name in ("dist_pairwise", "dist_broadcast"):
            setattr(
                self, name, functools.partial(self._table, getattr(self.underlying_metric, name))
            )
        self.dist_bounds, self.connect = self._bounds, self._refuse_connect

    def __mul__(self, scalar: Any) -> Any:
        return multiple(super().__mul__(scalar), scalar)

    def _table(self, method: Any, *arguments: Any, out: Any = None, **options: Any) -> Any:
        if out is None:
            return math.sqrt(self.scale) * method(*arguments, **options)
        method(*arguments, out=out, **options)
        return math.sqrt(self.scale) * _InPlace(out)

    def _bounds(self, point_a: Any, point_b: Any) -> tuple[Any, ...]:
        bounds = self.underlying_metric.dist_bounds(point_a, point_b)
        return tuple(math.sqrt(self.scale) * each for each in bounds)

    def _refuse_connect(self, *arguments: Any, **options: Any) -> Any:
        raise TypeError(
            "A scaled metric has no connect, since its residuals cannot be scaled. Call that of "
            "its underlying_metric, and multiply the distance by the root of its scale."
        )


def multiple(product: Any, scalar: Any) -> Any:
    """Return geomstats' checked product of a metric and a scalar as a `ScaledMetric`."""
    return product if product is NotImplemented else ScaledMetric(product._space, scalar)


class _InPlace:
    """Stands for `out` while it is multiplied by a factor."""

    __array_ufunc__ = None

    def __init__(self, out: Any) -> None:
        self._out = out

    def __rmul__(self, factor: Any) -> Any:
        self._out *= float(factor)
        return to_backend(self._out)


def returned(result: Any, out: Any) -> Any:
    """Return a table. A `ScalarProductMetric` that the user has built must scale `out` too."""
    # That class wraps our methods and has no hook, so only the caller's frame reveals it.
    caller = None if out is None else sys._getframe(2).f_globals.get("__name__")
    return _InPlace(out) if caller == ScalarProductMetric.__module__ else to_backend(result)
