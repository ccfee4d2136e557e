"""The three operators through which PyTorch sees the loss, with their values and their shapes.

Write f for the squared distance of one pair, and x for its four fields.

    solve(x, wanted)                   f, and ∇f in the wanted fields, for each pair
    summed_gradients(x, w, wanted)     Σ w ∇f over the pairs, in the shapes of the fields
    hessian_product(x, v, wanted)      ∇²f v in the wanted fields, for each pair

Every result is in float64. An operator must return a tensor even for a field that is not wanted,
and that one is empty. Checks of values, blocks and threads all lie inside the operators, where no
transform of PyTorch sees them. `_rules.py` has the derivatives.

A fourth operator, `third_derivative`, only raises an error. It does so when it runs, and not when
it is traced, since the compiler traces a backward pass whether or not one will be taken.
"""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import torch
from torch import Tensor

from .._errors import Index
from .._geometry.layout import Array
from ._arguments import Fields, broadcast_batches, decode_settings, shapes_of
from ._numeric import calls

LIBRARY = torch.library.Library("geomstats_mvn", "DEF")

_FIELDS = "Tensor start_mean, Tensor start_scale, Tensor end_mean, Tensor end_scale"
_DIRECTIONS = (
    "Tensor? start_mean_change, Tensor? start_scale_change, "
    "Tensor? end_mean_change, Tensor? end_scale_change"
)
_OPTIONS = "str settings, int[] wanted"  # `torch.jit.trace` cannot record a list of booleans.
# PyTorch can loop an operator over `is_grads_batched` only if it has no list of tensors.
_FOUR_TENSORS = "Tensor, Tensor, Tensor, Tensor"
N_FIELDS = len(Fields._fields)


class Call:
    """The arguments of any of the operators, by name."""

    def __init__(self, arguments: Sequence[Any]) -> None:
        *tensors, self.encoded_settings, wanted = arguments
        self.fields = Fields(*tensors[:N_FIELDS])
        self.others = tensors[N_FIELDS:]  # Nothing, the weights, or the four directions.
        self.settings = decode_settings(self.encoded_settings)
        self.wanted = Fields(*map(bool, wanted))

    @staticmethod
    def tensors_in(per_argument: Sequence[Any]) -> Sequence[Any]:
        """Of a list with an entry for each argument, return the entries for the tensors."""
        *for_tensors, _settings, _wanted = per_argument
        return for_tensors


def _solve_values(*arguments: Any) -> tuple[Tensor, ...]:
    call = Call(arguments)
    squared, gradients = calls.solve_pairs(_arrays(call.fields), call.settings, call.wanted)
    return _tensors([squared, *gradients])


def _solve_shapes(*arguments: Any) -> tuple[Tensor, ...]:
    call = Call(arguments)
    batch, items, _ = shapes_of(call.fields, call.settings)
    squared = _placeholder(call, batch)
    return squared, *_placeholders(call, [batch + item for item in items])


def _summed_gradients_values(*arguments: Any) -> tuple[Tensor, ...]:
    call = Call(arguments)
    (weights,) = call.others
    fields = _arrays(call.fields)
    return _tensors(calls.sum_gradients(fields, _array(weights), call.settings, call.wanted))


def _summed_gradients_shapes(*arguments: Any) -> tuple[Tensor, ...]:
    call = Call(arguments)
    return _placeholders(call, [field.shape for field in call.fields])


def _hessian_product_values(*arguments: Any) -> tuple[Tensor, ...]:
    call = Call(arguments)
    fields = _arrays(call.fields)
    directions = _arrays(call.others)
    return _tensors(calls.multiply_hessians(fields, directions, call.settings, call.wanted))


def _hessian_product_shapes(*arguments: Any) -> tuple[Tensor, ...]:
    call = Call(arguments)
    batch, items, _ = shapes_of(call.fields, call.settings)
    for direction, item in zip(call.others, items, strict=True):
        if direction is not None:
            batch = broadcast_batches(batch, direction.shape[: direction.ndim - len(item)])
    return _placeholders(call, [batch + item for item in items])


def _refuse_third_derivative(derivative: Tensor) -> NoReturn:
    raise NotImplementedError(
        "The Fisher-Rao loss has first and second derivatives, and this asks for a third. "
        "Detach the second derivative, or take finite differences of it."
    )


def _placeholder(call: Call, shape: Index) -> Tensor:
    """Return a result without values, for tracing and for the meta device."""
    on_meta = any(field.device.type == "meta" for field in call.fields)
    device = "meta" if on_meta else "cpu"
    return call.fields.start_mean.new_empty(shape, dtype=torch.float64, device=device)


def _placeholders(call: Call, shapes: Sequence[Index]) -> tuple[Tensor, ...]:
    return tuple(
        _placeholder(call, shape if wanted else (0,))
        for shape, wanted in zip(shapes, call.wanted, strict=True)
    )


def _arrays(tensors: Sequence[Tensor | None]) -> Fields:
    return Fields(*[None if tensor is None else _array(tensor) for tensor in tensors])


def _array(tensor: Tensor) -> Array:
    """Return a tensor's values with its strides, in any type that NumPy has."""
    if tensor.dtype not in (torch.float32, torch.float64):
        tensor = tensor.double()
    return tensor.numpy(force=True)


def _tensors(arrays: Sequence[Array | None]) -> tuple[Tensor, ...]:
    return tuple(
        torch.empty(0, dtype=torch.float64, device="cpu")
        if array is None
        else torch.from_numpy(array)
        for array in arrays
    )


def _define_operator(
    name: str, schema: str, values: Callable[..., Any], shapes: Callable[..., Any]
) -> Any:
    LIBRARY.define(name + schema, tags=[torch.Tag.pt2_compliant_tag])
    # Between two compiled parts of a program, the compiler would try to trace our NumPy code.
    LIBRARY.impl(name, torch.compiler.disable(values), "CPU")
    torch.library.register_fake(f"geomstats_mvn::{name}", shapes, lib=LIBRARY)
    return getattr(torch.ops.geomstats_mvn, name).default


SOLVE = _define_operator(
    "solve", f"({_FIELDS}, {_OPTIONS}) -> (Tensor, {_FOUR_TENSORS})", _solve_values, _solve_shapes
)
SUMMED_GRADIENTS = _define_operator(
    "summed_gradients",
    f"({_FIELDS}, Tensor weights, {_OPTIONS}) -> ({_FOUR_TENSORS})",
    _summed_gradients_values,
    _summed_gradients_shapes,
)
HESSIAN_PRODUCT = _define_operator(
    "hessian_product",
    f"({_FIELDS}, {_DIRECTIONS}, {_OPTIONS}) -> ({_FOUR_TENSORS})",
    _hessian_product_values,
    _hessian_product_shapes,
)
THIRD_DERIVATIVE = _define_operator(
    "third_derivative", "(Tensor derivative) -> Tensor", _refuse_third_derivative, torch.empty_like
)
