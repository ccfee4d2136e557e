"""Numba types that compute on eight problems at once.

`Lanes` is a SIMD vector of eight doubles, one from each problem, with the operators of
a float. `Grid` is a strided matrix of them. So a kernel reads like scalar code for one
problem, except that it selects with `where` in place of branching. No lane ever affects
another, which makes a result independent of the batch around it.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    make_attribute_wrapper,
    models,
    overload_attribute,
    register_model,
    type_callable,
)

WIDTH = 8
BYTES = 8 * WIDTH

# These exist only inside compiled code; the names serve the annotations.
Lanes = Any
Mask = Any
Grid = Any
Table = Any

_DOUBLE, _INT = ir.DoubleType(), ir.IntType(64)
_VECTOR, _BITS = ir.VectorType(_DOUBLE, WIDTH), ir.VectorType(ir.IntType(1), WIDTH)
_GRID_FIELDS = ("address", "rows", "cols", "row_step", "col_step")


class _LanesType(types.Type):
    pass


class _MaskType(types.Type):
    pass


class _GridType(types.Type):
    pass


_lanes, _mask, _grid = _LanesType("Lanes"), _MaskType("LaneMask"), _GridType("LaneGrid")

register_model(_LanesType)(lambda dmm, kind: models.PrimitiveModel(dmm, kind, _VECTOR))
register_model(_MaskType)(lambda dmm, kind: models.PrimitiveModel(dmm, kind, _BITS))
register_model(_GridType)(
    lambda dmm, kind: models.StructModel(dmm, kind, [(name, types.intp) for name in _GRID_FIELDS])
)
for _name in _GRID_FIELDS:
    make_attribute_wrapper(_GridType, _name, _name)


def _operand(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Repeat a plain number in every lane."""
    if not isinstance(kind, types.Number):
        return value
    number = context.cast(builder, value, kind, types.float64)
    empty, index = ir.Constant(_VECTOR, ir.Undefined), ir.IntType(32)
    first = builder.insert_element(empty, number, index(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(index, WIDTH), None))


def _define(function: Any, patterns: list[tuple[type, ...]], result: Any, emit: Any) -> None:
    """Teach Numba that `function` on any of these argument types emits this code."""

    def matches(*kinds: Any) -> Any:
        return result if any(all(map(isinstance, kinds, each)) for each in patterns) else None

    # Numba reads the number of arguments from the typer's signature.
    typers = [lambda a: matches(a), lambda a, b: matches(a, b), lambda a, b, c: matches(a, b, c)]
    type_callable(function)(lambda context: typers[len(patterns[0]) - 1])

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *[_operand(context, builder, *pair) for pair in pairs])

    for pattern in patterns:
        lower_builtin(function, *pattern)(lower)


def _function(name: str, patterns: list[tuple[type, ...]], result: Any, emit: Any) -> Any:
    def placeholder(*arguments: Any) -> Any:
        raise TypeError(f"{name} runs only in compiled code")

    placeholder.__name__ = placeholder.__qualname__ = name
    _define(placeholder, patterns, result, emit)
    return placeholder


def _call(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [value.type for value in values])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return emit


def _shifted(shift: Callable[..., Any]) -> Callable[..., Any]:
    """Move the bits of doubles by the width of the fraction."""

    def emit(builder: Any, value: Any) -> Any:
        integers = ir.VectorType(_INT, WIDTH)
        moved = shift(builder, builder.bitcast(value, integers), integers([52] * WIDTH))
        if shift is ir.IRBuilder.lshr:
            moved = builder.or_(moved, integers([1075 << 52] * WIDTH))  # The bits of 2⁵².
        return builder.bitcast(moved, _VECTOR)

    return emit


def _add(builder: Any, a: Any, b: Any, subtract: bool = False) -> Any:
    """Add, fusing with a product.

    Left to LLVM, the choice of product would depend on inlining, and fresh and cached
    code would differ in the last bit.
    """
    fused = _call(f"llvm.fmuladd.v{WIDTH}f64")
    sign = builder.fneg if subtract else lambda value: value
    if getattr(b, "opname", None) == "fmul":
        return fused(builder, sign(b.operands[0]), b.operands[1], a)
    if getattr(a, "opname", None) == "fmul":
        return fused(builder, *a.operands, sign(b))
    return builder.fadd(a, sign(b))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _extreme(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


def _bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(WIDTH)), _INT)


_ONE: list[tuple[type, ...]] = [(_LanesType,)]
_TWO: list[tuple[type, ...]] = [
    (_LanesType, _LanesType),
    (_LanesType, types.Number),
    (types.Number, _LanesType),
]
for _name, _emit in (
    ("add", _add),
    ("sub", functools.partial(_add, subtract=True)),
    ("mul", ir.IRBuilder.fmul),
    ("truediv", ir.IRBuilder.fdiv),
):
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), _TWO, _lanes, _emit)
for _name, _symbol in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")):
    _define(getattr(operator, _name), _TWO, _mask, _comparison(_symbol))
for _operator in (operator.and_, operator.iand):
    _define(_operator, [(_MaskType, _MaskType)], _mask, ir.IRBuilder.and_)
for _operator in (operator.or_, operator.ior):
    _define(_operator, [(_MaskType, _MaskType)], _mask, ir.IRBuilder.or_)
_define(operator.invert, [(_MaskType,)], _mask, ir.IRBuilder.not_)
_define(operator.neg, _ONE, _lanes, ir.IRBuilder.fneg)
_define(abs, _ONE, _lanes, _call(f"llvm.fabs.v{WIDTH}f64"))

spread = _function("spread", [(types.Number,)], _lanes, lambda builder, value: value)
sqrt = _function("sqrt", _ONE, _lanes, _call(f"llvm.sqrt.v{WIDTH}f64"))
# From a positive number to 2⁵² plus its biased exponent, and from that to the power of two.
exponent_field = _function("exponent_field", _ONE, _lanes, _shifted(ir.IRBuilder.lshr))
from_exponent_field = _function("from_exponent_field", _ONE, _lanes, _shifted(ir.IRBuilder.shl))
# Where either argument is NaN, these two return the second.
maximum = _function("maximum", _TWO, _lanes, _extreme(">"))
minimum = _function("minimum", _TWO, _lanes, _extreme("<"))
where = _function(
    "where",
    [(_MaskType, *pair) for pair in [*_TWO, (types.Number, types.Number)]],
    _lanes,
    ir.IRBuilder.select,
)
# A mask as an integer, with lane k in bit k: it is true if any lane is.
bits = _function("bits", [(_MaskType,)], types.intp, _bits)


@intrinsic
def grid_at(typing: Any, address: Any, rows: Any, cols: Any, row_step: Any, col_step: Any) -> Any:
    """Return a grid over existing memory; the steps are in bytes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.pack_struct(builder, values)

    return _grid(*[types.intp] * 5), lower


@overload_attribute(_GridType, "T")
def _transposed(grid: Grid) -> Any:
    def view(grid: Grid) -> Any:
        return grid_at(grid.address, grid.cols, grid.rows, grid.col_step, grid.row_step)

    return view


@intrinsic
def doubles_at(typing: Any, address: Any) -> Any:
    """Return a pointer to the doubles at an address."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], _DOUBLE.as_pointer())

    return types.CPointer(types.float64)(types.intp), lower


@intrinsic
def transpose_tile(typing: Any, into: Any, into_step: Any, out_of: Any, out_of_step: Any) -> Any:
    """Copy eight runs of eight doubles, transposed. Addresses and steps are in bytes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def run(address: Any, step: Any, k: int) -> Any:
            address = builder.add(address, builder.mul(step, _INT(k)))
            return builder.inttoptr(address, _VECTOR.as_pointer())

        rows = [builder.load(run(values[2], values[3], k), align=8) for k in range(WIDTH)]
        half, pattern = WIDTH // 2, ir.VectorType(ir.IntType(32), WIDTH)
        zips = [pattern([k // 2 + k % 2 * WIDTH + at for k in range(WIDTH)]) for at in (0, half)]
        for _ in range(3):  # Three perfect shuffles swap the row's bits with the column's.
            rows = [
                builder.shuffle_vector(rows[k], rows[k + half], each)
                for k in range(half)
                for each in zips
            ]
        for k, row in enumerate(rows):
            builder.store(row, run(values[0], values[1], k), align=8)
        return context.get_dummy_value()

    return types.none(*[types.intp] * 4), lower


def _element(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Return a pointer to grid[row] or grid[row, col]."""
    # Loops over grids are short and already vectorised: unrolling them only costs time.
    builder.function.attributes.add("optsize")
    grid, index = values[:2]
    if isinstance(signature.args[1], types.Integer):
        indices = [index]
    else:
        indices = cgutils.unpack_tuple(builder, index)
    address = builder.extract_value(grid, 0)
    for axis, position in enumerate(indices):
        address = builder.add(address, builder.mul(position, builder.extract_value(grid, 3 + axis)))
    return builder.inttoptr(address, _VECTOR.as_pointer())


type_callable(operator.getitem)(lambda context: lambda a, b: _lanes if a == _grid else None)
type_callable(operator.setitem)(lambda context: lambda a, b, c: types.none if a == _grid else None)


@lower_builtin(operator.getitem, _GridType, types.Integer)
@lower_builtin(operator.getitem, _GridType, types.BaseTuple)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_element(context, builder, signature, values), align=BYTES)


@lower_builtin(operator.setitem, _GridType, types.Integer, types.Any)
@lower_builtin(operator.setitem, _GridType, types.BaseTuple, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = _operand(context, builder, values[2], signature.args[2])
    builder.store(value, _element(context, builder, signature, values), align=BYTES)
    return context.get_dummy_value()
