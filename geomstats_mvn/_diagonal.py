"""The distance between diagonal Gaussians, from their means and variances."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._autodiff.backends import is_traced, to_backend, to_numpy
from ._batch.arrays import real_array
from ._batch.blocks import Block
from ._batch.call import Batch
from ._batch.containers import check_aligned, labels_of
from ._batch.doubts import wording_without_metric
from ._batch.entries import check_finite, check_scales
from ._batch.items import Items
from ._batch.lookalikes import are_symmetric
from ._errors import Index, warn
from ._geometry.diagonal import Parameters
from ._geometry.layout import Array
from ._operations.diagonal import solve_pairs, work_dim
from ._solvers.two_way import FLOAT64_ACCURACY

_NO_GRADIENTS = Parameters(None, None, None, None)


def diagonal_dist(mean_a: Any, variance_a: Any, mean_b: Any, variance_b: Any) -> Any:
    """Return the Fisher-Rao distance between Gaussians with diagonal covariances.

    It equals the metric's `dist` on the same pairs, but builds no d × d matrix, so its time
    and its memory grow only in proportion to d.

    Parameters
    ----------
    mean_a : array-like, shape=[..., d]
        The means of the first Gaussians. The last axis holds the variables.
    variance_a : array-like, shape=[..., d]
        Their variances, not their standard deviations. All four arguments broadcast, along the
        last axis too. So a scalar variance is an isotropic Gaussian, and n such have shape [n, 1].
    mean_b : array-like, shape=[..., d]
        The means of the second Gaussians.
    variance_b : array-like, shape=[..., d]
        Their variances.

    Returns
    -------
    dist : array, shape=[...]
        In float64. The shapes [n, 1, d] and [m, d] give a table [n, m], block by block.

    Raises
    ------
    ValueError
        For a mean that is not finite, a variance that is not positive, or unlike shapes.
    ConvergenceError
        If the solver finds no answer for some pair.
    NotImplementedError
        For an argument whose gradient is being recorded.

    Warns
    -----
    RuntimeWarning
        Where rounding may leave an error above 1e-6 of the distance, or of 1e-4 if that is larger.
    UserWarning
        For variances that look like covariance matrices.

    See Also
    --------
    MVNFisherMetric.dist : The same distance for any covariances.
    geomstats_mvn.torch.dist : The same with gradients.

    Notes
    -----
    This is the distance among all Gaussians. geomstats' ``DiagonalNormalDistributions`` has the
    distance among diagonal ones only: the Euclidean norm of the d univariate distances. That is
    longer wherever the means differ in two variables or more. The shortest curve then leaves
    the diagonal family, and widens along the one direction in which the mean travels.

    Examples
    --------
    >>> import numpy as np
    >>> from geomstats_mvn import diagonal_dist
    >>> means = np.array([[0.0, 0.0], [3.0, 4.0], [3.0, 4.0]])
    >>> variances = np.array([[1.0, 1.0], [1.0, 1.0], [4.0, 0.5]])
    >>> diagonal_dist(means, variances, 0.0, 1.0).round(2)
    array([0.  , 3.78, 4.03])
    >>> diagonal_dist(means[:, None], variances[:, None], means, variances).shape
    (3, 3)

    With each variable as a Gaussian of its own, the norm is the diagonal family's distance:

    >>> print(np.linalg.norm(diagonal_dist([[3.0], [4.0]], 1.0, 0.0, 1.0)).round(2))
    4.16
    """
    if is_traced(mean_a, variance_a, mean_b, variance_b):
        raise NotImplementedError(
            "diagonal_dist is not differentiable. Detach its arguments, or use geomstats_mvn.torch."
        )
    given = {"mean_a": mean_a, "variance_a": variance_a, "mean_b": mean_b, "variance_b": variance_b}
    _check_labels(given)
    arrays = {name: real_array(name, to_numpy(value)) for name, value in given.items()}
    *batch_shape, d = _common_shape(arrays)
    for end in "ab":
        check_finite(f"mean_{end}", arrays[f"mean_{end}"])
        _warn_of_matrices(f"variance_{end}", arrays[f"variance_{end}"])
        check_scales(f"variance_{end}", arrays[f"variance_{end}"])

    batch = Batch(tuple(batch_shape), work_dim(d), wording=wording_without_metric("The result"))
    start_means, end_means = _items(arrays["mean_a"], d), _items(arrays["mean_b"], d)
    start_stds = _deviations(arrays["variance_a"], d, batch)
    end_stds = _deviations(arrays["variance_b"], d, batch)

    def work(block: Block) -> Array:
        pairs = Parameters(
            start_means.rows(block), start_stds(block), end_means.rows(block), end_stds(block)
        )
        squared = np.empty(block.size)
        solve_pairs(block, pairs, FLOAT64_ACCURACY, squared, _NO_GRADIENTS)
        return np.sqrt(squared)

    return to_backend(batch.collect((), work))


def _items(array: Array, d: int) -> Items:
    return Items(np.broadcast_to(array, (*array.shape[:-1], d)))


def _deviations(variances: Array, d: int, batch: Batch) -> Callable[[Block], Array]:
    """Return a function that gives a block's standard deviations.

    Where several pairs share their variances, all the roots are taken beforehand. Otherwise each
    block takes its own, which spares a copy of the whole argument.
    """
    items = _items(variances, d)
    if items.size < batch.size:
        return _items(np.sqrt(variances, dtype=float), d).rows
    return lambda block: np.sqrt(items.rows(block))


def _check_labels(given: dict[str, Any]) -> None:
    """Raise if the variables come in two orders, or the rows of a mean and its variance do."""
    check_aligned((name, labels_of(value)) for name, value in given.items())
    for end in "ab":
        names = f"mean_{end}", f"variance_{end}"
        rows = [(f"the rows of {name}", labels_of(given[name], -2)) for name in names]
        if len({len(labels or ()) for _, labels in rows}) == 1:  # One row may serve many.
            check_aligned(rows)


def _warn_of_matrices(name: str, variances: Array) -> None:
    """Warn if variances form symmetric matrices that are not constant. The first one decides."""
    if variances.ndim < 2 or variances.shape[-2] != variances.shape[-1] or variances.size == 0:
        return
    square = variances[(0,) * (variances.ndim - 2)]
    if (square != square[0, 0]).any() and are_symmetric(square):
        warn(
            f"{name} has shape {variances.shape} and is symmetric, like a covariance matrix, but "
            "each row is read as the variances of one Gaussian. For a matrix, pass its diagonal, "
            "or use the metric's dist.",
            UserWarning,
        )


def _common_shape(arrays: dict[str, Array]) -> Index:
    """Return the broadcast shape [..., d]. Four scalars are Gaussians in one variable."""
    listed = ", ".join(f"{name} has {array.shape}" for name, array in arrays.items())
    try:
        shape = np.broadcast_shapes((1,), *[array.shape for array in arrays.values()])
    except ValueError:
        raise ValueError(
            f"The shapes do not broadcast: {listed}. The last axis holds the variables, so one "
            "variance for each Gaussian needs variance[..., None]. For all pairs of two sets, "
            "pass mean_a[:, None] and variance_a[:, None]."
        ) from None
    if shape[-1] == 0:
        raise ValueError(f"There are no variables: {listed}. Put them on the last axis.")
    return shape
