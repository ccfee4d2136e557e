"""Reading PyTorch's Gaussians as checked means and square roots, in float64 on the CPU."""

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
        tensor = tensor.cpu().double()
        _check(f"{name}.{field}", tensor, positive)
        return tensor

    if isinstance(distribution, Normal):
        mean, std = parameter(distribution, "loc"), parameter(distribution, "scale", True)
        return Gaussian(mean[..., None], std[..., None], parameters)
    if isinstance(distribution, Independent) and distribution.reinterpreted_batch_ndims == 1:
        if isinstance(base := distribution.base_dist, Normal):
            return Gaussian(parameter(base, "loc"), parameter(base, "scale", True), parameters)
    elif isinstance(distribution, MultivariateNormal):
        mean, root = parameter(distribution, "loc"), parameter(distribution, "scale_tril")
        _check(f"The diagonal of {name}.scale_tril", root.diagonal(dim1=-2, dim2=-1), True)
        return Gaussian(mean, root, parameters)
    elif isinstance(distribution, LowRankMultivariateNormal):
        mean, factor = parameter(distribution, "loc"), parameter(distribution, "cov_factor")
        noise = torch.diag_embed(parameter(distribution, "cov_diag", True).sqrt())
        # The triangle of a QR decomposition is a root that never squares the factor.
        root = torch.linalg.qr(torch.cat([factor.mT, noise], dim=-2)).R.mT
        return Gaussian(
            mean, root * root.diagonal(dim1=-2, dim2=-1).sign()[..., None, :], parameters
        )
    kind = distribution if isinstance(distribution, Independent) else type(distribution).__name__
    raise TypeError(
        f"{name} is of the kind {kind}. Pass a MultivariateNormal, a LowRankMultivariateNormal, "
        "an Independent(Normal(loc, scale), 1) or a Normal, from torch.distributions."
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
