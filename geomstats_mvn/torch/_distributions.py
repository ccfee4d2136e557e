"""Reading PyTorch's distributions as a mean and a scale, in the forms of `_arguments.py`.

PyTorch must be able to trace this, so nothing here looks at a parameter's values.
"""

import copy
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.distributions import (
    Independent,
    LowRankMultivariateNormal,
    MultivariateNormal,
    Normal,
    Transform,
    TransformedDistribution,
)
from torch.nn.functional import pad

from .._torch_internals import is_tracing, is_transformed, unbroadcast_parameter
from ._arguments import DIAGONAL, LOW_RANK, TRIANGULAR
from ._transforms import check_transforms, simple_transforms
from ._variable_order import reordered_root, shown_order


class Gaussian(NamedTuple):
    """A batch of Gaussians on the CPU. Gradients flow from it to the distribution's parameters."""

    mean: Tensor
    scale: Tensor
    form: str
    event_ndim: int
    parameters: list[Tensor]  # As the user holds them, for their dtypes and devices.


def read_pair(p: Any, q: Any) -> tuple[Gaussian, Gaussian]:
    """Return the Gaussians within two distributions, or raise."""
    p_base, p_transforms = _unwrap("p", p)
    q_base, q_transforms = _unwrap("q", q)
    check_transforms(p_transforms, q_transforms)
    start = _read_gaussian("p", p_base, batch_ndim=len(p.batch_shape))
    end = _read_gaussian("q", q_base, batch_ndim=len(q.batch_shape))

    start_order = shown_order("p", p_base)
    end_order = shown_order("q", q_base)
    if start_order == end_order:  # Reordering the variables of both would change no distance.
        return start, end
    return _reordered(start, start_order), _reordered(end, end_order)


def _unwrap(name: str, distribution: Any) -> tuple[Any, list[Transform]]:
    """Return the Gaussian at the core of a distribution, and the transforms applied to it."""
    transforms: list[Transform] = []
    while isinstance(distribution, (Independent, TransformedDistribution)):
        if isinstance(distribution, TransformedDistribution):
            transforms = simple_transforms(distribution.transforms) + transforms
        distribution = distribution.base_dist
    if not isinstance(distribution, (Normal, MultivariateNormal, LowRankMultivariateNormal)):
        raise TypeError(
            f"{name} is of the kind {type(distribution).__name__}. Pass a MultivariateNormal, a "
            "LowRankMultivariateNormal or a Normal from torch.distributions, alone or within an "
            "Independent or a TransformedDistribution."
        )
    return distribution, transforms


def _read_gaussian(name: str, base: Any, batch_ndim: int) -> Gaussian:
    """Read a Gaussian. Its wrappers made event axes of all its batch axes after `batch_ndim`."""
    if isinstance(base, Normal):
        mean = _snapshot(f"{name}.loc", base.loc)
        std = _snapshot(f"{name}.scale", base.scale)
        return Gaussian(mean, std, DIAGONAL, mean.ndim - batch_ndim, [base.loc, base.scale])

    if isinstance(base, MultivariateNormal):
        root = _unexpanded(base, "scale_tril")
        form = TRIANGULAR
        parameters = [base.loc, root]
        scale = _snapshot(f"{name}.scale_tril", root)
    else:
        factor = _unexpanded(base, "cov_factor")
        variances = _unexpanded(base, "cov_diag")
        form = LOW_RANK
        parameters = [base.loc, factor, variances]
        scale = _low_rank_scale(
            _snapshot(f"{name}.cov_diag", variances), _snapshot(f"{name}.cov_factor", factor)
        )

    mean = _snapshot(f"{name}.loc", base.loc)
    n_group_axes = len(base.batch_shape) - batch_ndim
    if n_group_axes:
        # Within an Independent, even a shared parameter needs an entry for each group.
        groups = tuple(base.batch_shape[batch_ndim:])
        mean = mean.expand(*base.batch_shape, -1)
        scale = scale.expand(*scale.shape[: -2 - n_group_axes], *groups, *scale.shape[-2:])
    return Gaussian(mean, scale, form, n_group_axes + 1, parameters)


def _unexpanded(distribution: Any, name: str) -> Tensor:
    """Return a parameter as it was before broadcasting.

    The public attribute is expanded over the batch, and would get a gradient for each copy.
    """
    if torch.compiler.is_compiling():
        return unbroadcast_parameter(distribution, name)
    # Read it from a copy. A subclass may compute and cache it on first use, and a value cached
    # under inference mode would leave later calls without a gradient.
    given = unbroadcast_parameter(copy.copy(distribution), name)
    # Where nothing is shared, the caller may ask for the gradient in the public attribute.
    public = vars(distribution).get(name)
    if public is not None and public.grad_fn is not None and not is_tracing():
        return public if public.shape == given.shape else given
    return given


def _low_rank_scale(variances: Tensor, factor: Tensor) -> Tensor:
    """Return the scale of the form LOW_RANK: a column of deviations, and then the factor."""
    # A negative variance keeps its sign, so that the operator's check can name it.
    variances = variances.double()
    root = variances.abs().sqrt()
    std = torch.where(variances < 0, -root, root)
    # Side by side, as a sum of padded parts, which broadcasts their batch axes.
    return pad(std[..., None], (0, factor.shape[-1])) + pad(factor.double(), (1, 0))


def _reordered(gaussian: Gaussian, order: list[int] | None) -> Gaussian:
    if order is None:
        return gaussian
    if gaussian.form == DIAGONAL:
        scale = gaussian.scale[..., order]
    elif gaussian.form == LOW_RANK:
        scale = gaussian.scale[..., order, :]
    else:
        scale = reordered_root(gaussian.scale, order)
    return gaussian._replace(mean=gaussian.mean[..., order], scale=scale)


def _snapshot(name: str, parameter: Tensor) -> Tensor:
    """Return a parameter on the CPU, as a copy that later changes in place cannot reach."""
    if parameter.is_complex():
        raise TypeError(
            f"{name} is complex. Pass real parameters, with the real and the imaginary parts as "
            "variables of their own."
        )
    device = "meta" if parameter.is_meta else "cpu"
    # Copy an expanded constant only once. If each entry could be asked for a gradient, this
    # would give all of it to the first.
    if _is_plain_constant(parameter) and 0 in parameter.stride():
        distinct = parameter[
            tuple(slice(None) if step else slice(1) for step in parameter.stride())
        ]
        return distinct.to(device, copy=True).expand(parameter.shape)
    return parameter.to(device, copy=True)


def _is_plain_constant(parameter: Tensor) -> bool:
    """Return whether no gradient can be asked for in a tensor, and no trace is recording it."""
    return not (
        parameter.requires_grad
        or torch.compiler.is_compiling()
        or is_tracing()
        or is_transformed(parameter)
    )
