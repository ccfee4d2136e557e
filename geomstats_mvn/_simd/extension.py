"""The types of `lanes`, as Numba and LLVM know them, and the means to give them operations.

Numba must be told three things about a new type: its name, its model (how LLVM stores it), and for
each operation both the type of the result and the instructions to emit. A function that emits
instructions runs while a kernel is compiled. Its arguments are LLVM's values, not numbers.

Nothing here is needed to read or write a kernel.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    lower_builtin,
    make_attribute_wrapper,
    models,
    register_model,
    type_callable,
)

# The number of lanes. Eight doubles fill a cache line, and the widest register of today's
# processors. Where the registers are narrower, LLVM uses several.
N_LANES = 8

DOUBLE = ir.DoubleType()
INT = ir.IntType(64)
VECTOR = ir.VectorType(DOUBLE, N_LANES)
FLAGS = ir.VectorType(ir.IntType(1), N_LANES)
# Which lanes a shuffle picks. They are numbered through its first operand and on into its second.
LANE_NUMBERS = ir.VectorType(ir.IntType(32), N_LANES)

GRID_FIELDS = ("address", "rows", "cols", "row_step", "col_step")

# The classes of the Numba types of a call's arguments.
Operands = tuple[type, ...]
# From LLVM's builder of instructions, and the values of the arguments, to the value of the result.
Emitter = Callable[..., Any]


class LanesType(types.Type):
    """Numba's type for `lanes.Lanes`."""


class MaskType(types.Type):
    """Numba's type for `lanes.Mask`."""


class GridType(types.Type):
    """Numba's type for `lanes.Grid`."""


LANES = LanesType("Lanes")
MASK = MaskType("LaneMask")
GRID = GridType("LaneGrid")


@register_model(LanesType)
def _lanes_model(manager: Any, numba_type: Any) -> Any:
    return models.PrimitiveModel(manager, numba_type, VECTOR)


@register_model(MaskType)
def _mask_model(manager: Any, numba_type: Any) -> Any:
    return models.PrimitiveModel(manager, numba_type, FLAGS)


@register_model(GridType)
def _grid_model(manager: Any, numba_type: Any) -> Any:
    return models.StructModel(manager, numba_type, [(name, types.intp) for name in GRID_FIELDS])


for _field in GRID_FIELDS:
    make_attribute_wrapper(GridType, _field, _field)


def as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    """Repeat a plain number in every lane. Lanes and masks pass unchanged."""
    if not isinstance(numba_type, types.Number):
        return value
    number = context.cast(builder, value, numba_type, types.float64)
    empty = ir.Constant(VECTOR, ir.Undefined)
    in_lane_zero = builder.insert_element(empty, number, ir.IntType(32)(0))
    return builder.shuffle_vector(in_lane_zero, empty, LANE_NUMBERS([0] * N_LANES))


def call_llvm(builder: Any, name: str, *vectors: Any) -> Any:
    """Emit a call of one of LLVM's own functions of doubles, such as "sqrt", on every lane."""
    function_type = ir.FunctionType(VECTOR, [VECTOR] * len(vectors))
    full_name = f"llvm.{name}.v{N_LANES}f64"
    function = cgutils.get_or_insert_function(builder.module, function_type, full_name)
    return builder.call(function, vectors)


def define(function: Any, accepted: Sequence[Operands], result: Any, emit: Emitter) -> None:
    """Teach Numba to compile `function`, on any of the `accepted` operands, by calling `emit`.

    Plain numbers among the operands are first repeated in every lane.
    """

    def result_type(*numba_types: Any) -> Any:
        for operands in accepted:
            if all(map(isinstance, numba_types, operands)):
                return result
        return None  # Numba goes on to the function's other definitions.

    # Numba reads the number of arguments from the signature, so *numba_types will not do.
    with_arity = {
        0: lambda: result_type(),
        1: lambda a: result_type(a),
        2: lambda a, b: result_type(a, b),
        3: lambda a, b, c: result_type(a, b, c),
    }
    type_callable(function)(lambda context: with_arity[len(accepted[0])])

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = [
            as_vector(context, builder, value, numba_type)
            for value, numba_type in zip(values, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    for operands in accepted:
        lower_builtin(function, *operands)(generate)


def lane_function(accepted: Sequence[Operands], result: Any) -> Callable[[Emitter], Any]:
    """Turn an emitter into a function for kernels, which call it without the `builder`."""

    def decorate(emit: Emitter) -> Any:
        @functools.wraps(emit)
        def placeholder(*arguments: Any) -> Any:
            raise TypeError(f"{emit.__name__} runs only in compiled code")

        define(placeholder, accepted, result, emit)
        return placeholder

    return decorate
