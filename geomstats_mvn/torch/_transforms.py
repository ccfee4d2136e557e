"""Comparing the transforms of two `TransformedDistribution`s.

A bijection of the variables keeps the Fisher metric. So two Gaussians that pass through the same
one are as far apart as they were.
"""

from collections.abc import Sequence

from torch import Tensor
from torch.autograd.forward_ad import unpack_dual
from torch.distributions import ComposeTransform, Transform


def simple_transforms(transforms: Sequence[Transform]) -> list[Transform]:
    """Return a chain of transforms with its compositions taken apart."""
    chain = []
    for transform in transforms:
        if isinstance(transform, ComposeTransform):
            chain += simple_transforms(transform.parts)
        else:
            chain.append(transform)
    return chain


def check_transforms(of_p: Sequence[Transform], of_q: Sequence[Transform]) -> None:
    """Raise unless two chains are the same bijection."""
    if len(of_p) != len(of_q):
        raise _unlike(of_p, of_q)
    for one, other in zip(of_p, of_q, strict=True):
        if one is not other:
            if one != other:
                raise _unlike(of_p, of_q)
            _check_shared_parameters(one, other)
        if not one.bijective:
            raise ValueError(
                f"p and q pass through {one}, which is not bijective, and so changes their "
                "distance. Pass their base_dist if that is what you mean to compare."
            )


def _unlike(of_p: Sequence[Transform], of_q: Sequence[Transform]) -> ValueError:
    return ValueError(
        f"p has the transforms {list(of_p)}, and q has {list(of_q)}, which are not equal. "
        "Give both the same transform objects."
    )


def _check_shared_parameters(one: Transform, other: Transform) -> None:
    """Refuse parameters that are equal now but could move apart: their gradient would be lost."""
    # An inverse holds no parameters itself, so look in both directions.
    for mine, theirs in ((one, other), (one.inv, other.inv)):
        for name, parameter in vars(mine).items():
            counterpart = getattr(theirs, name, None)
            if parameter is not counterpart and (_varies(parameter) or _varies(counterpart)):
                raise ValueError(
                    f"The transform {one} has one {name} in p and another in q, and the distance "
                    "has no derivative in them. Give both the same transform object, or detach."
                )


def _varies(value: object) -> bool:
    if not isinstance(value, Tensor):
        return False
    return value.requires_grad or unpack_dual(value).tangent is not None
