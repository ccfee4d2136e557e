"""The functions of time that the metric returns."""

import copy
import operator
from typing import Any

from .._autodiff.backends import (
    to_backend,
    to_numpy,
)
from .._batch.operands import Operand
from .._operations import paths


class _Path:
    """A batch of paths as a function of time. It pickles as the public call that made it."""

    def __init__(
        self, metric: Any, path: paths.Path, method: str, *operands: Operand, **options: Any
    ) -> None:
        self.path, self._metric = path, copy.copy(metric)
        arrays = {operand.name: operand.array.copy() for operand in operands}
        self._remake = operator.methodcaller(method, **arrays, **options)

    def __call__(self, t: Any) -> Any:
        return to_backend(self.path(to_numpy(t)))

    def __reduce__(self) -> tuple[Any, ...]:
        # The stock space cannot be pickled, and a path needs nothing of its space.
        self._metric._space = None
        return self._remake, (self._metric,)
