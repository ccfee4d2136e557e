"""The functions of time that the metric returns."""

import copy
from typing import Any

from .._autodiff.backends import to_backend, to_numpy
from .._batch.operands import Operand
from .._operations import paths


class _Path:
    """A batch of paths as a function of time.

    Its pickle holds the metric and the arguments of the public call that made it, which is
    repeated on loading. So nothing private is stored.
    """

    __module__ = "geomstats_mvn"  # See `_public.py`.

    def __init__(self, metric: Any, path: paths.Path, *operands: Operand, **options: Any) -> None:
        self.path = path
        # Copies, since the caller may go on to change the metric's solver, or its own arrays.
        self._metric = copy.copy(metric)
        self._metric._space = None  # The stock space cannot be pickled, and a path needs none.
        self._arguments = {operand.name: operand.array.copy() for operand in operands} | options

    def __call__(self, t: Any) -> Any:
        return to_backend(self.path(to_numpy(t)))

    def __getstate__(self) -> tuple[Any, dict[str, Any]]:
        return self._metric, self._arguments

    def __setstate__(self, state: tuple[Any, dict[str, Any]]) -> None:
        metric, arguments = state
        make_path = metric.path if "kind" in arguments else metric.geodesic
        vars(self).update(vars(make_path(**arguments)))
