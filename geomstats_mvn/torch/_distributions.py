"""Reading PyTorch's Gaussians as checked means and square roots, in float64 on the CPU."""

import copy
from typing import Any, NamedTuple

import torch
from torch.distributions import Independent, LowRankMultivariateNormal, MultivariateNormal, Normal

from .._batch.arrays import refuse_transforms
from .._errors import at_index, unravel


class Gaussian(NamedTuple):
    """A batch of Gaussians. Gradients flow from its fields to the distribution's parameters."""

    mean: torch.Tensor  # [..., d]
    root: torch.Tensor  # [..., d] deviations if diagonal, or else [..., d, d] lower triangular
    parameters: list[torch.Tensor]  # As the user holds them.

    @property
    def diagonal(self) -> bool:
        """Whether the root is a vector."""
        return bool(self.root.ndim == self.mean.ndim)


def read(name: str, distribution: Any) -> Gaussian:
    """Return the Gaussians of a distribution, or raise."""
    parameters = []

    def parameter(owner: Any, field: str, positive: bool = False) -> torch.Tensor:
        parameters.append(tensor := getattr(owner, field))
        refuse_transforms(tensor)
        if not (tensor.requires_grad and torch.is_grad_enabled()):
            # What the distribution has only expanded over its batch is read once.
            steps = tensor.stride()[: len(distribution.batch_shape)]
            tensor = tensor[tuple(slice(None if step else 1) for step in steps)]
        tensor = tensor.cpu().double()
        _check(f"{name}.{field}", tensor, positive)
        return tensor

    base = distribution
    while isinstance(base, Independent):
        base = base.base_dist
    if isinstance(base, Normal):
        axes, d = len(distribution.batch_shape), distribution.event_shape.numel()
        fields = parameter(base, "loc"), parameter(base, "scale", True)
        mean, std = (each.reshape(*each.shape[:axes], d) for each in fields)
        return Gaussian(mean, std, parameters)
    if isinstance(distribution, MultivariateNormal):
        # The property stores its value, which under inference mode has no gradient: so on a copy.
        mean = parameter(distribution, "loc")
        root = parameter(copy.copy(distribution), "scale_tril")
        _check(f"The diagonal of {name}.scale_tril", root.diagonal(dim1=-2, dim2=-1), True)
        return Gaussian(mean, root.tril(), parameters)
    if isinstance(distribution, LowRankMultivariateNormal):
        mean, factor = parameter(distribution, "loc"), parameter(distribution, "cov_factor")
        noise = torch.diag_embed(parameter(distribution, "cov_diag", True).sqrt())
        # The triangle of a QR decomposition is a root that never squares the factor.
        batch = torch.broadcast_shapes(factor.shape[:-2], noise.shape[:-2])
        stacked = torch.cat([each.expand(*batch, -1, -1) for each in (factor.mT, noise)], dim=-2)
        root = torch.linalg.qr(stacked).R.mT
        return Gaussian(
            mean, root * root.diagonal(dim1=-2, dim2=-1).sign()[..., None, :], parameters
        )
    kind = distribution if isinstance(distribution, Independent) else type(distribution).__name__
    raise TypeError(
        f"{name} is of the kind {kind}. Pass a MultivariateNormal, a LowRankMultivariateNormal, "
        "an Independent(Normal(loc, scale), k) or a Normal, from torch.distributions."
    )


def _check(name: str, tensor: torch.Tensor, positive: bool) -> None:
    values = tensor.detach().numpy()
    least = 0.0 if positive else -torch.inf
    if values.size and not (least < values.min() and values.max() < torch.inf):
        index = unravel(int(((least < values) & (values < torch.inf)).argmin()), values.shape)
        remedy = (
            "finite and positive, as with softplus plus a small floor" if positive else "finite"
        )
        raise ValueError(f"{name}{at_index(index)} is {values[index]}. Keep it {remedy}.")
