"""Multiples of the metric."""

import sys
from typing import Any

from geomstats.geometry.scalar_product_metric import ScalarProductMetric

from .._autodiff.backends import (
    to_backend,
)


class _ScaledInPlace:
    """Stands for `out` while a scaled metric multiplies the result by its factor."""

    __array_ufunc__ = None

    def __init__(self, out: Any) -> None:
        self._out = out

    def __rmul__(self, factor: Any) -> Any:
        self._out *= float(factor)
        return to_backend(self._out)


def _returned(result: Any, out: Any) -> Any:
    """Return a method's result, which for a scaled metric must reach `out` scaled too."""
    # That metric wraps our methods and has no hook, so only the caller's frame reveals it.
    if (
        out is not None
        and sys._getframe(2).f_globals.get("__name__") == ScalarProductMetric.__module__
    ):
        return _ScaledInPlace(out)
    return to_backend(result)
