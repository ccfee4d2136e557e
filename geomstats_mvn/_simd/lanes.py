"""Numba types that compute on eight problems at once.

A processor can add or multiply eight pairs of numbers with one instruction (SIMD). Each of the
eight positions is called a lane. Our matrices are too small to fill the lanes from one problem,
so each lane gets a problem of its own: lane 0 works on the first pair of Gaussians, lane 1 on
the second, and so on, all in step.

- `Lanes` is one number from each of the eight problems. It has + - * /, abs and every comparison
  but !=, and mixes with plain numbers.
- `Mask` is one truth value from each. Comparisons give masks, and &, | and ~ combine them.
- `Grid` is one matrix from each: a view of memory whose every cell is a `Lanes`. It has
  grid[i, j], grid[i] for grid[i, 0], and the attributes rows, cols and T. Nothing checks an index.

So a kernel reads like scalar code for one problem, except that lanes cannot branch apart:

    if x < 0:                        x = where(x < 0.0, -x, x)
        x = -x

    while error > tol:               while any_lane(error > tol):
        x = improve(x)                   x = where(error > tol, improve(x), x)

Both sides of a `where` are computed, and a NaN on the side not taken does no harm. A lane that has
finished is left unchanged while the others go on. No lane ever affects another, which makes a
result independent of the batch around it.

This file defines those operations. A kernel calls them without their `builder` argument.
`memory` shows how a kernel moves its problems into lanes and out again.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, overload_attribute, type_callable

from .extension import (
    DOUBLE,
    FLAGS,
    GRID,
    GRID_FIELDS,
    INT,
    LANES,
    MASK,
    N_LANES,
    VECTOR,
    Emitter,
    GridType,
    LanesType,
    MaskType,
    Operands,
    as_vector,
    call_llvm,
    define,
    lane_function,
)

DOUBLE_BYTES = 8
# The bytes in one cell of a grid.
CELL_BYTES = DOUBLE_BYTES * N_LANES

# These exist only inside compiled code; the names serve the annotations.
Lanes = Any
Mask = Any
Grid = Any

_ONE_OPERAND: list[Operands] = [(LanesType,)]
_TWO_OPERANDS: list[Operands] = [
    (LanesType, LanesType),
    (LanesType, types.Number),
    (types.Number, LanesType),
]
_CHOICES: list[Operands] = [
    (MaskType, *sides) for sides in [*_TWO_OPERANDS, (types.Number, types.Number)]
]


# Functions of lanes and masks


@lane_function([(types.Number,)], LANES)
def splat(builder: Any, number: Any) -> Any:
    """Return a plain number in every lane. A variable that will hold lanes must start as lanes."""
    return number


@lane_function([()], MASK)
def every_lane(builder: Any) -> Any:
    """Return the mask that is true throughout."""
    return FLAGS([1] * N_LANES)


@lane_function([()], MASK)
def no_lane(builder: Any) -> Any:
    """Return the mask that is false throughout."""
    return FLAGS([0] * N_LANES)


@lane_function(_CHOICES, LANES)
def where(builder: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    """Choose in each lane, as `np.where` does."""
    return builder.select(mask, if_true, if_false)


@lane_function([(MaskType,)], types.boolean)
def any_lane(builder: Any, mask: Any) -> Any:
    """Return whether the mask is true in some lane: a plain boolean, fit for `if` and `while`."""
    packed = builder.bitcast(mask, ir.IntType(N_LANES))
    return builder.icmp_unsigned("!=", packed, packed.type(0))


@lane_function([(MaskType,)], types.intp)
def bits(builder: Any, mask: Any) -> Any:
    """Return a mask as a plain integer, with lane k in bit k."""
    return builder.zext(builder.bitcast(mask, ir.IntType(N_LANES)), INT)


@lane_function(_ONE_OPERAND, LANES)
def sqrt(builder: Any, x: Any) -> Any:
    """Return the square root, which is NaN for a negative number."""
    return call_llvm(builder, "sqrt", x)


@lane_function(_TWO_OPERANDS, LANES)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    """Return the larger of the two, or `b` if either is NaN."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@lane_function(_TWO_OPERANDS, LANES)
def minimum(builder: Any, a: Any, b: Any) -> Any:
    """Return the smaller of the two, or `b` if either is NaN."""
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


# Operators
#
# A sum with a product in it becomes one fused multiply-add, which rounds once. Left to LLVM,
# the choice of product would depend on inlining, and fresh and cached code would differ in the
# last bit.


def _is_product(value: Any) -> bool:
    return getattr(value, "opname", None) == "fmul"


def _emit_sum(builder: Any, a: Any, b: Any) -> Any:
    if _is_product(b):
        return call_llvm(builder, "fmuladd", *b.operands, a)
    if _is_product(a):
        return call_llvm(builder, "fmuladd", *a.operands, b)
    return builder.fadd(a, b)


def _emit_difference(builder: Any, a: Any, b: Any) -> Any:
    if _is_product(b):
        first, second = b.operands
        return call_llvm(builder, "fmuladd", builder.fneg(first), second, a)
    return _emit_sum(builder, a, builder.fneg(b))


def _emit_absolute(builder: Any, x: Any) -> Any:
    return call_llvm(builder, "fabs", x)


def _comparison(symbol: str) -> Emitter:
    """Return the emitter of a comparison, which is false where either side is NaN."""
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


for _plain, _in_place, _emit in (
    (operator.add, operator.iadd, _emit_sum),
    (operator.sub, operator.isub, _emit_difference),
    (operator.mul, operator.imul, ir.IRBuilder.fmul),
    (operator.truediv, operator.itruediv, ir.IRBuilder.fdiv),
):
    define(_plain, _TWO_OPERANDS, LANES, _emit)
    define(_in_place, _TWO_OPERANDS, LANES, _emit)
define(operator.neg, _ONE_OPERAND, LANES, ir.IRBuilder.fneg)
define(abs, _ONE_OPERAND, LANES, _emit_absolute)

define(operator.lt, _TWO_OPERANDS, MASK, _comparison("<"))
define(operator.le, _TWO_OPERANDS, MASK, _comparison("<="))
define(operator.gt, _TWO_OPERANDS, MASK, _comparison(">"))
define(operator.ge, _TWO_OPERANDS, MASK, _comparison(">="))
define(operator.eq, _TWO_OPERANDS, MASK, _comparison("=="))

define(operator.and_, [(MaskType, MaskType)], MASK, ir.IRBuilder.and_)
define(operator.iand, [(MaskType, MaskType)], MASK, ir.IRBuilder.and_)
define(operator.or_, [(MaskType, MaskType)], MASK, ir.IRBuilder.or_)
define(operator.ior, [(MaskType, MaskType)], MASK, ir.IRBuilder.or_)
define(operator.invert, [(MaskType,)], MASK, ir.IRBuilder.not_)


# Grids
#
# An @intrinsic returns its signature, and the function that emits its instructions. A kernel calls
# it without the `typing` argument.


@intrinsic
def grid_at(typing: Any, address: Any, rows: Any, cols: Any, row_step: Any, col_step: Any) -> Any:
    """Return a grid over existing memory; the steps are in bytes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.pack_struct(builder, values)

    return GRID(*[types.intp] * len(GRID_FIELDS)), generate


@intrinsic
def doubles_at(typing: Any, address: Any) -> Any:
    """Return a pointer to plain doubles. Lane l of the k-th cell there is at [k * N_LANES + l]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (address,) = values
        return builder.inttoptr(address, DOUBLE.as_pointer())

    return types.CPointer(types.float64)(types.intp), generate


@overload_attribute(GridType, "T")
def _transposed(grid: Grid) -> Any:
    def view(grid: Grid) -> Any:
        return grid_at(grid.address, grid.cols, grid.rows, grid.col_step, grid.row_step)

    return view


@type_callable(operator.getitem)
def _type_of_reading(context: Any) -> Any:
    return lambda grid, index: LANES if grid == GRID else None


@type_callable(operator.setitem)
def _type_of_writing(context: Any) -> Any:
    return lambda grid, index, value: types.none if grid == GRID else None


@lower_builtin(operator.getitem, GridType, types.Integer)
@lower_builtin(operator.getitem, GridType, types.BaseTuple)
def _read_cell(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    grid, index = values
    return builder.load(_cell_pointer(builder, grid, index), align=CELL_BYTES)


@lower_builtin(operator.setitem, GridType, types.Integer, types.Any)
@lower_builtin(operator.setitem, GridType, types.BaseTuple, types.Any)
def _write_cell(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    grid, index, value = values
    _, _, value_type = signature.args
    vector = as_vector(context, builder, value, value_type)
    builder.store(vector, _cell_pointer(builder, grid, index), align=CELL_BYTES)
    return context.get_dummy_value()


def _cell_pointer(builder: Any, grid: Any, index: Any) -> Any:
    """Emit a pointer to grid[row] or grid[row, col]."""
    # Loops over grids are short and already vectorised: unrolling them only costs time.
    builder.function.attributes.add("optsize")
    is_row = isinstance(index.type, ir.IntType)
    positions = [index] if is_row else cgutils.unpack_tuple(builder, index)
    address = builder.extract_value(grid, GRID_FIELDS.index("address"))
    for position, step_name in zip(positions, ("row_step", "col_step"), strict=False):
        step = builder.extract_value(grid, GRID_FIELDS.index(step_name))
        address = builder.add(address, builder.mul(position, step))
    return builder.inttoptr(address, VECTOR.as_pointer())
