"""The derivatives of the operators, in reverse and in forward mode.

The notation is that of `_operators.py`. Each rule is written with the operators themselves, so it
can be differentiated, mapped and compiled in turn. The Hessian is symmetric, so one product serves
both modes. In a rule, None stands for a derivative that is zero, and `of_x` is the gradient in x.
`wanted` marks the fields for which an operator was asked for results, and `needed` those in which
PyTorch now asks for a gradient.

`torch.library.register_autograd` would be shorter, but it has no forward mode, and gives a silent
zero there. So each operator's rules are an `autograd.Function`, which the dispatcher calls.
"""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from .._torch_internals import below_autograd, register_rules
from . import _batching
from ._arguments import Fields, decode_settings
from ._operators import (
    HESSIAN_PRODUCT,
    LIBRARY,
    N_FIELDS,
    SOLVE,
    SUMMED_GRADIENTS,
    THIRD_DERIVATIVE,
    Call,
)

# One tensor or None for each field.
Parts = Sequence[Tensor | None]

_NO_PARTS = (None,) * N_FIELDS
_FOR_THE_OPTIONS = (None, None)  # The gradients in `settings` and `wanted`.


class _Solve(torch.autograd.Function):
    """The rules of `solve`.

    It saves the fields, and the gradients that it was asked for. If those cover what a rule needs,
    they spare a second solve. They are results too, and a derivative of them is a second
    derivative. The gradient that comes back for the squared distances is the `weights`.
    """

    vmap = staticmethod(_batching.map_solve)

    @staticmethod
    def forward(*arguments: Any) -> tuple[Tensor, ...]:
        return _without_rules(SOLVE, arguments)

    @staticmethod
    def setup_context(context: Any, arguments: Sequence[Any], results: Sequence[Tensor]) -> None:
        _, *gradients = results
        call = Call(arguments)
        _remember(context, call, gradients, also=_only(gradients, call.wanted))

    @staticmethod
    def backward(context: Any, weights: Tensor | None, *of_gradients: Tensor | None) -> Any:
        fields, kept = _fields_and_rest(context.saved_tensors)
        needed = context.needs_input_grad[:N_FIELDS]
        first_order: Parts = _NO_PARTS
        if weights is not None and _covers(kept, needed):
            first_order = _sum_over_pairs(_weighted(_only(kept, needed), weights), fields)
        elif weights is not None:
            first_order = _call(SUMMED_GRADIENTS, [*fields, weights], context, needed)
        directions = _only(of_gradients, context.wanted)
        second_order = _sum_over_pairs(_products(fields, directions, context, needed), fields)
        return *_added(first_order, second_order), *_FOR_THE_OPTIONS

    @staticmethod
    def jvp(context: Any, *tangents: Tensor | None) -> Any:
        directions = tangents[:N_FIELDS]
        with _saved_for_forward(context) as (fields, kept):
            if not _covers(kept, _present(directions)):
                kept = _gradients(fields, context, _present(directions))
            products = _products(fields, directions, context, context.wanted)
            return _slopes(kept, directions, context), *products


class _SummedGradients(torch.autograd.Function):
    """The rules of `summed_gradients`."""

    vmap = staticmethod(_batching.map_summed_gradients)

    @staticmethod
    def forward(*arguments: Any) -> tuple[Tensor, ...]:
        return _without_rules(SUMMED_GRADIENTS, arguments)

    @staticmethod
    def setup_context(context: Any, arguments: Sequence[Any], results: Sequence[Tensor]) -> None:
        call = Call(arguments)
        _remember(context, call, results, also=call.others)

    @staticmethod
    def backward(context: Any, *of_sums: Tensor | None) -> Any:
        fields, (weights,) = _fields_and_rest(context.saved_tensors)
        *needed, weights_needed = Call.tensors_in(context.needs_input_grad)
        directions = _only(of_sums, context.wanted)
        products = _products(fields, directions, context, needed)
        of_weights = None
        if weights_needed and any(_present(directions)):
            slopes = _slopes(_gradients(fields, context, _present(directions)), directions, context)
            of_weights = slopes.sum_to_size(weights.shape)
        return *_sum_over_pairs(_weighted(products, weights), fields), of_weights, *_FOR_THE_OPTIONS

    @staticmethod
    def jvp(context: Any, *tangents: Tensor | None) -> Any:
        *directions, weights_change = Call.tensors_in(tangents)
        with _saved_for_forward(context) as (fields, (weights,)):
            products = _products(fields, directions, context, context.wanted)
            changes = _sum_over_pairs(_weighted(products, weights), fields)
            if weights_change is not None:
                sums = _call(SUMMED_GRADIENTS, [*fields, weights_change], context, context.wanted)
                changes = _added(changes, sums)
            return tuple(changes)


class _HessianProduct(torch.autograd.Function):
    """The rules of `hessian_product` in its directions, in which it is linear."""

    vmap = staticmethod(_batching.map_hessian_product)

    @staticmethod
    def forward(*arguments: Any) -> tuple[Tensor, ...]:
        return _without_rules(HESSIAN_PRODUCT, arguments)

    @staticmethod
    def setup_context(context: Any, arguments: Sequence[Any], results: Sequence[Tensor]) -> None:
        call = Call(arguments)
        _remember(context, call, results, also=call.others)

    @staticmethod
    def backward(context: Any, *of_products: Tensor | None) -> Any:
        fields, directions = _fields_and_rest(context.saved_tensors)
        _, needed = _fields_and_rest(Call.tensors_in(context.needs_input_grad))
        products = _products(fields, _only(of_products, context.wanted), context, needed)
        return *_NO_PARTS, *_sum_over_pairs(products, directions), *_FOR_THE_OPTIONS

    @staticmethod
    def jvp(context: Any, *tangents: Tensor | None) -> Any:
        refusals, changes = _fields_and_rest(Call.tensors_in(tangents))
        with _saved_for_forward(context) as (fields, directions):
            if any(_present(refusals)):
                # The compiler is tracing a third derivative, and would drop a refusal left unused.
                refusal = sum(each.sum() for each in refusals if each is not None)
                changes = [None if each is None else refusal * each for each in directions]
            return tuple(_products(fields, changes, context, context.wanted))


class _NoThirdDerivative(torch.autograd.Function):
    """The identity, which raises if a derivative is taken through it.

    The fields pass through it on their way to `_HessianProduct`, whose derivative in them would
    otherwise be a silent zero. That class cannot raise itself: its rules also run where only the
    derivative in the directions is asked for, as in `torch.autograd.functional.hvp`.
    """

    generate_vmap_rule = True

    @staticmethod
    def forward(field: Tensor) -> Tensor:
        return field.view_as(field)

    @staticmethod
    def setup_context(context: Any, arguments: Sequence[Any], result: Tensor) -> None:
        """Keep nothing. `torch.func` requires this method."""

    @staticmethod
    def backward(context: Any, derivative: Tensor) -> Tensor:
        return THIRD_DERIVATIVE(derivative).view_as(derivative)  # A view's tangent must be one.

    jvp = backward


def _guarded_hessian_product(*arguments: Any) -> tuple[Tensor, ...]:
    fields, rest = _fields_and_rest(arguments)
    return _HessianProduct.apply(*map(_NoThirdDerivative.apply, fields), *rest)


def _without_rules(operator: Any, arguments: Sequence[Any]) -> tuple[Tensor, ...]:
    """Compute an operator's values. A plain call would come back to its rules, for ever."""
    with below_autograd():
        return operator(*arguments)


def _remember(context: Any, call: Call, per_field: Sequence[Tensor], also: Parts) -> None:
    """Save the fields and `also`, and mark the empty results in `per_field` as constants."""
    context.encoded_settings = call.encoded_settings
    context.wanted = call.wanted
    context.save_for_backward(*call.fields, *also)
    context.save_for_forward(*call.fields, *also)
    context.set_materialize_grads(False)
    unwanted = [each for each, wanted in zip(per_field, call.wanted, strict=True) if not wanted]
    context.mark_non_differentiable(*unwanted)


@contextlib.contextmanager
def _saved_for_forward(context: Any) -> Iterator[tuple[Fields, Sequence[Any]]]:
    """Yield what `_remember` saved, and let an enclosing `jvp` follow what is done with it.

    PyTorch turns forward mode off inside a forward rule, which would make the jvp of a jvp a
    silent zero. Leaving inference mode is the public way to turn it on again.
    """
    recording = torch.is_grad_enabled()
    with torch.inference_mode(False), torch.set_grad_enabled(recording):
        saved = context.saved_tensors
        # Forward mode has only this level. The compiler enters it without telling `unpack_dual`.
        yield _fields_and_rest(
            [None if each is None else unpack_dual(each, level=0).primal for each in saved]
        )


def _fields_and_rest(values: Sequence[Any]) -> tuple[Fields, Sequence[Any]]:
    """Return the leading entries, which belong to the fields, and the rest."""
    return Fields(*values[:N_FIELDS]), values[N_FIELDS:]


def _call(operator: Any, tensors: Parts, context: Any, wanted: Sequence[bool]) -> Parts:
    return _only(operator(*tensors, context.encoded_settings, wanted), wanted)


def _gradients(fields: Fields, context: Any, wanted: Sequence[bool]) -> Parts:
    _, *gradients = SOLVE(*fields, context.encoded_settings, wanted)
    return _only(gradients, wanted)


def _products(fields: Fields, directions: Parts, context: Any, wanted: Sequence[bool]) -> Parts:
    if not (any(wanted) and any(_present(directions))):
        return _NO_PARTS
    return _call(HESSIAN_PRODUCT, [*fields, *directions], context, wanted)


def _present(parts: Parts) -> list[bool]:
    return [part is not None for part in parts]


def _only(parts: Parts, chosen: Sequence[bool]) -> Parts:
    return [part if keep else None for part, keep in zip(parts, chosen, strict=True)]


def _covers(parts: Parts, needed: Sequence[bool]) -> bool:
    return all(part is not None for part, need in zip(parts, needed, strict=True) if need)


def _weighted(parts: Parts, weights: Tensor) -> Parts:
    """Multiply each pair's parts by its weight."""
    return [
        None if part is None else part * weights.reshape(_padded(weights.shape, part.ndim))
        for part in parts
    ]


def _padded(shape: Sequence[int], ndim: int) -> tuple[int, ...]:
    return (*shape, *[1] * (ndim - len(shape)))


def _sum_over_pairs(parts: Parts, fields: Sequence[Tensor]) -> Parts:
    """Sum each part over the batch axes along which its field was broadcast."""
    return [
        None if part is None else part.sum_to_size(field.shape)
        for part, field in zip(parts, fields, strict=True)
    ]


def _added(first: Parts, second: Parts) -> Parts:
    sums = []
    for one, other in zip(first, second, strict=True):
        if one is None:
            sums.append(other)
        elif other is None:
            sums.append(one)
        else:
            sums.append(one + other)
    return sums


def _slopes(gradients: Parts, directions: Parts, context: Any) -> Any:
    """Return each pair's derivative along the directions."""
    item_ndims = decode_settings(context.encoded_settings).item_ndims()
    terms = []
    for gradient, direction, item_ndim in zip(gradients, directions, item_ndims, strict=True):
        if direction is not None:
            term = gradient * direction
            # A sum over no axes would sum over all.
            terms.append(term.sum(list(range(-item_ndim, 0))) if item_ndim else term)
    return sum(terms)


register_rules(LIBRARY, SOLVE, torch.compiler.disable(_Solve.apply))
register_rules(LIBRARY, SUMMED_GRADIENTS, torch.compiler.disable(_SummedGradients.apply))
register_rules(LIBRARY, HESSIAN_PRODUCT, torch.compiler.disable(_guarded_hessian_product))
