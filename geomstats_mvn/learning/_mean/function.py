"""Many Fréchet means in one call."""

import math
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ..._autodiff.backends import to_backend
from ..._batch.progress import progress_bar
from ..._errors import Index, at_index, check_integer, check_positive, refuse_text, unravel
from ..._memory import allocate
from ..._operations.point_set import PointSet
from .._base import exact_solver, read_array, sample_dim_for
from .._convergence import warn_of_shortfall
from .chunks import means_by_chunk
from .variance import DEFAULT_MAX_ITER, DEFAULT_TOL
from .weights import DenseWeights, SparseWeights


def fisher_mean(
    points: Any,
    weights: Any = None,
    *,
    space: Any = None,
    tol: float = DEFAULT_TOL,
    max_iter: int = DEFAULT_MAX_ITER,
    progress: bool = False,
) -> Any:
    """Return the Fréchet means of many sets of Gaussians, or of one set weighted in many ways.

    For n points xᵢ with the weights wᵢ, the mean is the Gaussian m that minimises::

        Σ wᵢ dist(m, xᵢ)².

    The leading axes of `points` and `weights` broadcast, and each position gives one mean. That
    is the mean of `FisherMean`, to within `tol`, whatever else is in the batch.

    Parameters
    ----------
    points : array-like, shape=[..., n, d + d²]
        The Gaussians, each as its mean followed by its covariance, row by row. All must be
        valid, even those with no weight.
    weights : array-like or sparse matrix, shape=[..., n], optional
        The weight of each point in each mean, by default 1. None may be negative, and each mean
        needs a positive one. Any sum will do. A sparse matrix of SciPy, [m, n], suits long series,
        graphs of neighbours, and groups of unequal size.
    space : GeneralNormalDistributions, optional
        A space equipped with `MVNFisherMetric`, as `MultivariateNormals` is. Without it, the
        width of the points gives d, and the solver is the default.
    tol : float, default=1e-8
        Stop when the weighted average of a mean's logarithms has this Fisher norm.
    max_iter : int, default=200
        The most steps for each mean.
    progress : bool, default=False
        Whether to count the finished means on a progress bar.

    Returns
    -------
    means : array, shape=[..., d + d²]
        The Fréchet means.

    Warns
    -----
    ConvergenceWarning
        Once, if any means stop short of `tol`. It gives the first one's index, and their number.

    See Also
    --------
    FisherMean : One mean, as an estimator, with its variance and how its descent ended.

    Notes
    -----
    The time goes with the number of nonzero weights, so set negligible ones to zero. The means
    are found in chunks. Shared points are not copied, and sparse weights are not made dense; in a
    format other than CSR, they are converted to that first.

    A mean is not a mixture, nor an average of the parameters. Where the points lie several
    standard deviations apart, it is far wider than any of them.

    Examples
    --------
    Where only the variances differ, they are averaged geometrically. Here are two sets of two.

    >>> import numpy as np
    >>> from geomstats_mvn.learning import fisher_mean
    >>> points = np.array([[5.0, 1.0], [5.0, 16.0], [7.0, 4.0], [7.0, 9.0]])  # [mean, variance]
    >>> fisher_mean(points.reshape(2, 2, 2)).round(3)
    array([[5., 4.],
           [7., 6.]])

    Each row of weights gives one mean of the same points.

    >>> fisher_mean(points[:2], [[1, 0], [3, 1], [1, 1]]).round(3)
    array([[5., 1.],
           [5., 2.],
           [5., 4.]])

    Sparse weights pick out groups of any size.

    >>> from scipy.sparse import csr_array
    >>> labels = [0, 0, 1, 2]
    >>> fisher_mean(points, csr_array((np.ones(4), (labels, range(4))))).round(3)
    array([[5., 4.],
           [7., 4.],
           [7., 9.]])
    """
    check_positive("tol", tol)
    check_integer("max_iter", max_iter, 0)
    refuse_text(progress=progress)
    solver = exact_solver(space, "fisher_mean")
    points = read_array("points", points)
    if points.ndim < 2 or points.shape[-2] == 0:
        raise ValueError(
            f"points has shape {points.shape}. Pass sets of one or more points, in shape "
            "[..., n, d + d²]."
        )
    if weights is None:
        weights = np.ones(points.shape[-2])
    elif not issparse(weights):
        weights = read_array("weights", weights)

    # The result comes first, so that one which cannot fit is refused before any long check.
    shape = _batch_shape(points.shape, weights.shape)
    means = allocate((math.prod(shape), points.shape[-1]))
    point_set = PointSet("points", points, sample_dim_for(space, "points", points), solver)
    weightings = SparseWeights(weights) if issparse(weights) else DenseWeights(weights)
    weightings.check()

    first_shortfall, n_short = None, 0
    with progress_bar(progress, "mean", total=len(means)) as bar:
        for chunk, descent in means_by_chunk(point_set, weightings, tol, max_iter):
            means[chunk] = descent.pose.points()
            short = np.flatnonzero(descent.gradient_norms > tol)
            if short.size and first_shortfall is None:
                first_shortfall = (chunk.start + short[0], descent.ending(short[0]))
            n_short += short.size
            bar.update(chunk.stop - chunk.start)

    point_set.warn()
    if first_shortfall is not None:
        position, ending = first_shortfall
        subject = f"The mean{at_index(unravel(position, shape))}"
        warn_of_shortfall(subject, ending, tol, max_iter, n_short)
    return to_backend(means.reshape(*shape, points.shape[-1]))


def _batch_shape(points_shape: Index, weights_shape: Index) -> Index:
    """Check that the weights fit the points, and return the shape of the batch of means."""
    n = points_shape[-2]
    shapes = f"points has shape {points_shape} and weights has shape {weights_shape}"
    if weights_shape[-1:] != (n,):
        raise ValueError(f"{shapes}. Pass one weight for each point of a set: shape [..., {n}].")
    try:
        return np.broadcast_shapes(points_shape[:-2], weights_shape[:-1])
    except ValueError:
        raise ValueError(
            f"{shapes}, whose leading axes do not broadcast. Give them equal lengths, or for all "
            "combinations add an axis, as in points[:, None]."
        ) from None
