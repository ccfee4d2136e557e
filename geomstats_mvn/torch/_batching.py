"""The operators under `torch.func.vmap`. They broadcast, so its axis is one more batch axis."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from ._operators import HESSIAN_PRODUCT, SOLVE, SUMMED_GRADIENTS, Call

# What a rule returns: the results, and where the mapped axis lies in each.
Mapped = tuple[tuple[Tensor, ...], tuple[int | None, ...]]


def map_solve(info: Any, in_dims: Sequence[Any], *arguments: Any) -> Mapped:
    """Apply `solve` along a mapped axis."""
    call = Call(arguments)
    fields = _mapped_axis_first(call.fields, Call.tensors_in(in_dims), call.settings.item_ndims())
    return SOLVE(*fields, call.encoded_settings, call.wanted), (0, *_out_dims(call))


def map_hessian_product(info: Any, in_dims: Sequence[Any], *arguments: Any) -> Mapped:
    """Apply `hessian_product` along a mapped axis."""
    call = Call(arguments)
    item_ndims = call.settings.item_ndims()
    tensors = _mapped_axis_first(
        [*call.fields, *call.others], Call.tensors_in(in_dims), [*item_ndims, *item_ndims]
    )
    return HESSIAN_PRODUCT(*tensors, call.encoded_settings, call.wanted), _out_dims(call)


def map_summed_gradients(info: Any, in_dims: Sequence[Any], *arguments: Any) -> Mapped:
    """Apply `summed_gradients` along a mapped axis, which it must not sum over."""
    call = Call(arguments)
    tensors = [
        tensor.expand(info.batch_size, *tensor.shape) if axis is None else tensor.movedim(axis, 0)
        for tensor, axis in zip([*call.fields, *call.others], Call.tensors_in(in_dims), strict=True)
    ]
    *fields, _ = tensors
    aligned = _mapped_axis_first(tensors, [0] * len(tensors), [*call.settings.item_ndims(), 0])
    sums = SUMMED_GRADIENTS(*aligned, call.encoded_settings, call.wanted)
    results = tuple(
        total.reshape(field.shape) if wanted else total
        for total, field, wanted in zip(sums, fields, call.wanted, strict=True)
    )
    return results, _out_dims(call)


def _mapped_axis_first(
    tensors: Sequence[Tensor | None], axes: Sequence[int | None], item_ndims: Sequence[int]
) -> list[Tensor | None]:
    """Move each mapped axis to the left of the batch axes of all the tensors."""
    batch_ndim = 0
    for tensor, axis, item_ndim in zip(tensors, axes, item_ndims, strict=True):
        if tensor is not None:
            unmapped_ndim = tensor.ndim if axis is None else tensor.ndim - 1
            batch_ndim = max(batch_ndim, unmapped_ndim - item_ndim)

    moved = []
    for tensor, axis, item_ndim in zip(tensors, axes, item_ndims, strict=True):
        if tensor is not None and axis is not None:
            tensor = tensor.movedim(axis, 0)
            while tensor.ndim < 1 + batch_ndim + item_ndim:
                tensor = tensor.unsqueeze(1)
        moved.append(tensor)
    return moved


def _out_dims(call: Call) -> tuple[int | None, ...]:
    return tuple(0 if wanted else None for wanted in call.wanted)
