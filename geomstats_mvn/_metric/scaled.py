"""Multiples of the metric, such as `4.0 * space.metric`.

geomstats' `ScalarProductMetric` copies every public method of a metric onto itself. It wraps those
for which it has a rule, so that they return `factor * result`, and passes the rest on unchanged.
That falls short in three ways, which this file mends: for results that are no single array, for
tables written to `out`, and in pickles.
"""

import contextlib
import math
import sys
import types
from functools import partial
from typing import Any

from geomstats.geometry.scalar_product_metric import ScalarProductMetric, register_scaled_method

from .._autodiff.backends import to_backend

# These three methods return lengths, so none may be passed on unscaled. The rule suits
# `path_length`. The other two return a tuple and a report, for which `factor * result` raises a
# TypeError: better than a wrong number, where a user builds a `ScalarProductMetric` directly.
# `_ScaledMetric` replaces those two.
for _name in ("path_length", "dist_bounds", "connect"):
    with contextlib.suppress(ValueError):  # The name has a rule already.
        register_scaled_method(_name, "sqrt")


class _ScaledMetric(ScalarProductMetric):
    """A multiple of the metric, which also scales bounds and `out`, and can be pickled."""

    __module__ = "geomstats_mvn"  # See `_public.py`.

    def __init__(self, space: Any, scale: float) -> None:
        super().__init__(space, scale)
        # The base class has set its methods on the instance, where they would hide a subclass's.
        self.dist_pairwise = partial(self._scaled_table, self.underlying_metric.dist_pairwise)
        self.dist_broadcast = partial(self._scaled_table, self.underlying_metric.dist_broadcast)
        self.dist_bounds = self._scaled_bounds
        self.connect = self._refuse_connect

    @classmethod
    def _like(cls, product: ScalarProductMetric) -> "_ScaledMetric":
        """Return a `_ScaledMetric` with the space, metric and scale of geomstats' `product`."""
        scaled = cls.__new__(cls)
        scaled.__setstate__(_without_methods(product))
        return scaled

    def __mul__(self, scalar: Any) -> Any:
        return as_scaled_metric(super().__mul__(scalar))

    def __getstate__(self) -> dict[str, Any]:
        return _without_methods(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The base class wraps whichever metric its space has. The true space may have another
        # one by now, or be still loading.
        stand_in = types.SimpleNamespace(metric=state["underlying_metric"])
        _ScaledMetric.__init__(self, stand_in, state["scale"])
        self.__dict__.update(state)

    def _scaled_table(self, method: Any, *arguments: Any, out: Any = None, **options: Any) -> Any:
        if out is None:
            return math.sqrt(self.scale) * method(*arguments, **options)
        method(*arguments, out=out, **options)
        out *= math.sqrt(self.scale)
        return to_backend(out)

    def _scaled_bounds(self, point_a: Any, point_b: Any) -> tuple[Any, Any]:
        lower, upper = self.underlying_metric.dist_bounds(point_a, point_b)
        return math.sqrt(self.scale) * lower, math.sqrt(self.scale) * upper

    def _refuse_connect(self, *arguments: Any, **options: Any) -> Any:
        raise TypeError(
            "A scaled metric has no connect, since its residuals cannot be scaled. Call that of "
            "its underlying_metric, and multiply the distance by the root of its scale."
        )


def _without_methods(product: ScalarProductMetric) -> dict[str, Any]:
    """Return a product's attributes, less the wrapped methods, which cannot be pickled."""
    return {name: value for name, value in vars(product).items() if not callable(value)}


def as_scaled_metric(product: Any) -> Any:
    """Return what geomstats' `__mul__` gave, which may be NotImplemented, as our own class."""
    return product if product is NotImplemented else _ScaledMetric._like(product)


class _ScaledInPlace:
    """Stands for `out` in `factor * result`, and makes that scale the array itself."""

    __array_ufunc__ = None  # A NumPy factor then leaves the product to `__rmul__`.

    def __init__(self, out: Any) -> None:
        self._out = out

    def __rmul__(self, factor: Any) -> Any:
        self._out *= float(factor)
        return to_backend(self._out)


def filled_out(out: Any) -> Any:
    """Return the `out` that a method of the metric has filled. Call it from that very method.

    A `ScalarProductMetric` that the user built directly would return a scaled copy, and leave wrong
    numbers in `out`. It offers no hook, so only the name of the calling module reveals it.
    """
    caller_of_method = sys._getframe(2).f_globals.get("__name__")
    if caller_of_method == ScalarProductMetric.__module__:
        return _ScaledInPlace(out)
    return to_backend(out)
