"""The public functions: from two distributions to a call of the operator `solve`."""

import math
from typing import Any

import torch
from torch import Tensor

from .._errors import warn
from .._torch_internals import is_exporting, is_tracing
from . import _rules  # noqa: F401 (Importing it gives the operators their derivatives.)
from ._arguments import Fields, Settings, Shapes, shapes_of
from ._distributions import read_pair
from ._operators import SOLVE

# The forward pass keeps the pairs' gradients if they fit in this. Otherwise it keeps only the
# arguments, and the backward pass solves again. A choice between memory and time.
_MAX_KEPT_BYTES = 2**25
_KEEP_NOTHING = [False, False, False, False]


def dist(p: Any, q: Any) -> Tensor:
    """Return the Fisher-Rao distance, as ``torch.distributions.kl_divergence`` returns KL.

    It has first and second derivatives in both modes, and passes through ``torch.func``,
    ``torch.compile`` and ``torch.export``.

    Parameters
    ----------
    p, q : torch.distributions.Distribution
        Each is a ``MultivariateNormal``, a ``LowRankMultivariateNormal`` or a ``Normal``, which
        is univariate. It may lie within an ``Independent``, and within a
        ``TransformedDistribution`` if both have the same bijective transforms. They have the
        same number of variables, and their batch shapes broadcast.

    Returns
    -------
    dist : Tensor, shape=[...]
        With the parameters' dtype and device, and under autocast at least float32. At p = q it
        has no derivatives. Its gradient there is 0, and a second derivative gives a warning.

    Raises
    ------
    TypeError
        For another kind of distribution, or a complex parameter.
    ValueError
        For a parameter that is not finite, a scale that is zero, a standard deviation or a
        variance that is negative, or shapes or transforms that do not match.
    ConvergenceError
        If the solver finds no answer for some pair.

    See Also
    --------
    squared_dist : Its square, which is smooth at p = q, and so the better loss.
    geomstats_mvn.MVNFisherMetric.dist : The same distance between arrays.

    Notes
    -----
    It is the length of the shortest curve of Gaussians from p to q, under the metric ::

        ds² = dμᵀ Σ⁻¹ dμ + tr[(Σ⁻¹ dΣ)²] / 2.

    The work is done in float64 on the CPU, from the factors or the standard deviations. Between
    diagonal Gaussians the curve may pass through correlated ones, but no d × d matrix is built.

    References
    ----------
    Lawson, Burrage, Mengersen and Weber dos Santos, The Fisher Geometry and Geodesics of the
    Multivariate Normals, without Differential Geometry.

    Examples
    --------
    >>> import torch
    >>> from torch.distributions import Independent, MultivariateNormal, Normal
    >>> from geomstats_mvn.torch import dist
    >>> means = torch.tensor([[0.0, 0.0], [1.0, 0.0], [30.0, 40.0]])
    >>> posterior = Independent(Normal(means, 1.0), 1)
    >>> prior = MultivariateNormal(torch.zeros(2), torch.eye(2))
    >>> dist(posterior, prior).round(decimals=2)
    tensor([ 0.0000,  0.9800, 10.0900])
    """
    squared, dtype, device = _solve_squared(p, q, "dist")
    # The inner choice keeps the square root's infinite slope at 0 out of the gradient.
    apart = squared != 0
    distance = torch.where(apart, torch.where(apart, squared, 1.0).sqrt(), 0.0)
    return distance.to(dtype).to(device)


def squared_dist(p: Any, q: Any) -> Tensor:
    """Return the square of the Fisher-Rao distance, which is smooth at p = q.

    Parameters
    ----------
    p, q : torch.distributions.Distribution
        Gaussians whose batch shapes broadcast, as for `dist`.

    Returns
    -------
    squared_dist : Tensor, shape=[...]
        With the parameters' dtype and device, and under autocast at least float32.

    See Also
    --------
    dist : The distance itself, with the kinds of argument and the errors.

    Notes
    -----
    At p = q its Hessian is that of 2 KL(p ‖ q): twice the Fisher information. Far from there it
    grows only as the squared logarithm of an error, so outliers pull little.

    Examples
    --------
    >>> import torch
    >>> from torch.distributions import Normal
    >>> from geomstats_mvn.torch import squared_dist
    >>> log_std = torch.tensor([0.5, 1.0], requires_grad=True)
    >>> loss = squared_dist(Normal(0.0, log_std.exp()), Normal(0.0, 1.0))
    >>> loss.detach()
    tensor([0.5000, 2.0000])
    >>> loss.sum().backward()
    >>> log_std.grad
    tensor([2., 4.])
    """
    squared, dtype, device = _solve_squared(p, q, "squared_dist")
    return squared.to(dtype).to(device)


def _solve_squared(p: Any, q: Any, function: str) -> tuple[Tensor, torch.dtype, torch.device]:
    """Return the squared distances in float64 on the CPU, and the result's dtype and device."""
    start, end = read_pair(p, q)
    dtype, device = _result_type(start.parameters + end.parameters)
    fields = Fields(start.mean, start.scale, end.mean, end.scale)
    settings = Settings(
        start.form, start.event_ndim, end.form, end.event_ndim, str(dtype), function
    )
    kept = _KEEP_NOTHING
    # A trace must not depend on the example's shapes. The operator itself checks the number of
    # variables and the batch shapes.
    if not is_tracing():
        shapes = shapes_of(fields, settings)
        _check_event_shapes(p, q, shapes)
        kept = _gradients_to_keep(fields, shapes)
    squared, *_ = SOLVE(*fields, settings.encode(), kept)
    return squared, dtype, device


def _result_type(parameters: list[Tensor]) -> tuple[torch.dtype, torch.device]:
    # A distribution made of plain numbers is on the CPU, whatever the other one is on.
    elsewhere = [each for each in parameters if each.device.type != "cpu"]
    device = (elsewhere or parameters)[0].device
    if elsewhere:
        # As in PyTorch's arithmetic, a scalar on the CPU does not widen another device's type.
        parameters = [each for each in parameters if each.ndim or each.device.type != "cpu"]
    dtype = parameters[0].dtype
    for parameter in parameters[1:]:
        dtype = torch.promote_types(dtype, parameter.dtype)
    if _autocast_is_on(device.type):
        dtype = torch.promote_types(dtype, torch.float32)
    return (dtype if dtype.is_floating_point else torch.float64), device


def _autocast_is_on(device_type: str) -> bool:
    return _has_autocast(device_type) and torch.is_autocast_enabled(device_type)


@torch.compiler.assume_constant_result
def _has_autocast(device_type: str) -> bool:
    """Return whether PyTorch can be asked about autocast there. PyTorch 2.4 raises for "mps"."""
    return bool(torch.amp.is_autocast_available(device_type))


def _check_event_shapes(p: Any, q: Any, shapes: Shapes) -> None:
    """Catch pairs that have as many variables, but were probably not meant to be compared so."""
    of_p = tuple(p.event_shape)
    of_q = tuple(q.event_shape)
    if len(of_p) > 1 and len(of_q) > 1 and of_p != of_q:
        raise ValueError(f"p has the event shape {of_p}, and q has {of_q}. Lay them out alike.")
    if len(of_p) != len(of_q):
        n_pairs = math.prod(shapes.batch)
        if n_pairs > math.prod(p.batch_shape) and n_pairs > math.prod(q.batch_shape):
            _warn_of_table(len(of_p), len(of_q))


# This mark lets `torch.compile` give the warning while it traces, with no break in its graph.
@torch.compiler.assume_constant_result
def _warn_of_table(p_event_ndim: int, q_event_ndim: int) -> None:
    warn(
        f"p has {p_event_ndim} event axes and q has {q_event_ndim}, and their batch shapes "
        "broadcast to a table of each p against each q. To compare them one to one, or to ask "
        "for that table, give them as many event axes with Independent."
    )


def _gradients_to_keep(fields: Fields, shapes: Shapes) -> list[bool]:
    """Return the fields in which the forward pass should find each pair's gradient."""
    # An exported program must serve every batch size, so it cannot choose by the size.
    if not torch.is_grad_enabled() or is_exporting():
        return _KEEP_NOTHING
    needed = [field.requires_grad for field in fields]
    n_bytes = shapes.gradient_bytes(needed) * math.prod(shapes.batch)
    return needed if n_bytes <= _MAX_KEPT_BYTES else _KEEP_NOTHING
