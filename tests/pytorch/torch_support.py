"""The kinds of Gaussian that the loss takes, built from free parameters."""

import warnings

import pytest
import torch
from torch.distributions import (
    Independent,
    LowRankMultivariateNormal,
    MultivariateNormal,
    Normal,
    TanhTransform,
    TransformedDistribution,
)

# Validation looks at the values, which PyTorch cannot do under all of its transforms.
LOOSE = {"validate_args": False}


def jit_trace(function, example):
    """Trace a function with TorchScript, or skip the test where PyTorch has dropped that."""
    if not hasattr(torch.jit, "trace"):
        pytest.skip("this PyTorch has no torch.jit.trace")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", torch.jit.TracerWarning)
        return torch.jit.trace(function, example)


def diagonal(mean, free):
    return Independent(Normal(mean, free[..., 0].exp(), **LOOSE), 1, **LOOSE)


def triangular(mean, free):
    root = free.tril(-1) + torch.diag_embed(free[..., -1].exp())
    return MultivariateNormal(mean, scale_tril=root, **LOOSE)


def covariance(mean, free):
    identity = torch.eye(mean.shape[-1], device=mean.device)
    return MultivariateNormal(mean, free @ free.mT + identity, **LOOSE)


def low_rank(mean, free):
    return LowRankMultivariateNormal(mean, free[..., :2], free[..., -1].exp(), **LOOSE)


def univariate(mean, free):
    return Normal(mean, free[..., 0].exp(), **LOOSE)


def squashed(mean, free):
    return TransformedDistribution(diagonal(mean, free), [TanhTransform()], **LOOSE)


def in_groups(mean, free):
    """Two independent groups of variables, which share their covariance."""
    means = torch.stack([mean, mean.sin()], dim=-2)
    return Independent(triangular(means, free[..., None, :, :]), 1, **LOOSE)


# From a mean [..., d] and free parameters [..., d, d]. Any two of these can be compared ...
KINDS = {
    "diagonal": diagonal,
    "triangular": triangular,
    "covariance": covariance,
    "low rank": low_rank,
}
# ... and the further ones with themselves.
ALL_KINDS = KINDS | {"univariate": univariate, "squashed": squashed, "in groups": in_groups}


def parameters(rng, shape, d, size=0.5, dtype=torch.float64):
    arrays = (size * rng.normal(size=(*shape, *[d] * axes)) for axes in (1, 2))
    return [torch.tensor(each, dtype=dtype, requires_grad=True) for each in arrays]


def saved_bytes(call):
    """Return how much memory a call saves for its backward pass."""
    storages = {}

    def pack(tensor):
        storage = tensor.untyped_storage()
        storages[storage.data_ptr()] = storage
        return tensor.detach()

    with torch.autograd.graph.saved_tensors_hooks(pack, lambda tensor: tensor):
        call()
    return sum(storage.nbytes() for storage in storages.values())
