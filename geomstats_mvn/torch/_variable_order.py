"""Subclasses that store their variables in another order than they show them.

gpytorch's `MultitaskMultivariateNormal` can hold `loc` and the covariance task by task, while its
`mean` and its samples run point by point. The order that counts is that of `mean`.
"""

import copy
import math
from typing import Any

import torch
from torch import Tensor
from torch.distributions import LowRankMultivariateNormal, MultivariateNormal, Normal

_STOCK_CLASSES = (Normal, MultivariateNormal, LowRankMultivariateNormal)


def shown_order(name: str, distribution: Any) -> list[int] | None:
    """Return the position in `loc` of each entry of the flattened `mean`, or None if they agree.

    To find that out, it numbers the entries of `loc` in a copy, and reads the copy's mean.
    """
    if type(distribution) in _STOCK_CLASSES:
        return None
    inherits_mean = any(type(distribution).mean is stock.mean for stock in _STOCK_CLASSES)
    if inherits_mean or not distribution.event_shape:
        return None

    loc = distribution.loc
    d = loc.shape[-1]
    if math.prod(distribution.event_shape) != d:
        raise _unknown_layout(name, distribution)
    stored = torch.arange(d, dtype=torch.float64, device="cpu")
    numbered = copy.copy(distribution)
    numbered.loc = stored.expand(loc.shape).contiguous()
    shown = numbered.mean.reshape(-1, d).to(stored)

    if (shown == stored).all():
        return None
    if (shown == shown[0]).all() and (shown[0].sort().values == stored).all():
        return shown[0].long().tolist()
    # This mean is not read from `loc`. Its own values must then show that the two agree.
    if distribution.mean.shape == loc.shape and (distribution.mean == loc).all():
        return None
    raise _unknown_layout(name, distribution)


def _unknown_layout(name: str, distribution: Any) -> TypeError:
    return TypeError(
        f"{name} is a {type(distribution).__name__}, whose mean cannot be matched with its loc. "
        "Pass a torch.distributions.MultivariateNormal with the variables in the order you mean."
    )


def reordered_root(root: Tensor, order: list[int]) -> Tensor:
    """Return triangular roots [..., d, d] of the same covariances, with the variables reordered."""
    root = root.double().tril()
    # The triangle of a QR decomposition is a root, and is found without forming the covariance.
    reordered = torch.linalg.qr(root[..., order, :].mT).R.mT
    # An invalid root stays as it is, so that the operator's check can name its bad entry.
    valid = (root.isfinite().all(-1) & (root.diagonal(dim1=-2, dim2=-1) != 0)).all(-1)
    return torch.where(valid[..., None, None], reordered, root)
