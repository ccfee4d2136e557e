"""Exponentials and logarithms of lanes, to a few units in the last place.

The C library takes one number at a time, which would be a tenth of a small solve. These reduce
the argument by a power of two, as in Cody and Waite (1980), and then sum a Taylor series:

    exp(n log 2 + r) = 2ⁿ eʳ,                                      for |r| <= log(2) / 2,
    log(2ⁿ f) = n log 2 + 2 atanh(s),  with s = (f - 1) / (f + 1),  for 1/√2 <= f < √2.
"""

import decimal
import math
from typing import Any

from llvmlite import ir

from .extension import INT, LANES, N_LANES, VECTOR, LanesType, lane_function
from .jit import helper
from .lanes import Lanes, maximum, minimum, splat, where

# A double has 52 bits of fraction. Above them lies its exponent, to which 1023 has been added.
_FRACTION_BITS = 52
_EXPONENT_BIAS = 1023
_INTEGERS = ir.VectorType(INT, N_LANES)
# The lowest bits of the double n + _CARRIER are the biased exponent of 2ⁿ. So a shift of the bits
# turns one into the other, and no lane need be converted to an integer.
_CARRIER = 2.0**_FRACTION_BITS + _EXPONENT_BIAS
# Adding this and taking it away again rounds to a whole number.
_ROUNDER = 1.5 * 2.0**_FRACTION_BITS

# log 2 in two parts. The first has 32 bits, so that its whole multiples are exact.
_LOG2_HIGH = round(math.log(2) * 2**32) / 2**32
_LOG2_LOW = float(decimal.Context(40).ln(2) - decimal.Decimal(_LOG2_HIGH))
# The series of (eʳ - 1 - r) / r² and of (atanh(s) / s - 1) / s², highest power first. Their
# lengths are derived: in the ranges above, the next terms are below 1e-18.
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(14, 1, -1))
_ATANH_SERIES = tuple(1 / k for k in range(23, 1, -2))
# Beyond this, eˣ is zero or infinite anyway.
_MAX_ARGUMENT = 800.0


@lane_function([(LanesType,)], LANES)
def _from_carrier(builder: Any, carrier: Any) -> Any:
    """Turn n + _CARRIER into 2ⁿ, for a whole number n from -1022 to 1023."""
    shift = _INTEGERS([_FRACTION_BITS] * N_LANES)
    return builder.bitcast(builder.shl(builder.bitcast(carrier, _INTEGERS), shift), VECTOR)


@lane_function([(LanesType,)], LANES)
def _to_carrier(builder: Any, x: Any) -> Any:
    """Turn a positive number into n + _CARRIER, where 2ⁿ <= x < 2ⁿ⁺¹."""
    shift = _INTEGERS([_FRACTION_BITS] * N_LANES)
    biased_exponent = builder.lshr(builder.bitcast(x, _INTEGERS), shift)
    two_to_the_52 = _INTEGERS([(_EXPONENT_BIAS + _FRACTION_BITS) << _FRACTION_BITS] * N_LANES)
    return builder.bitcast(builder.or_(biased_exponent, two_to_the_52), VECTOR)


@helper
def _exp_parts(x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return eʳ - 1, and 2ⁿ as two factors, since it alone could overflow."""
    x = minimum(_MAX_ARGUMENT, maximum(-_MAX_ARGUMENT, x))  # In this order, NaN stays NaN.
    n = (x * (1 / math.log(2)) + _ROUNDER) - _ROUNDER
    r = (x - n * _LOG2_HIGH) - n * _LOG2_LOW
    series = splat(0.0)
    for coefficient in _EXP_SERIES:
        series = series * r + coefficient
    half_n = (0.5 * n + _ROUNDER) - _ROUNDER
    first_power = _from_carrier(half_n + _CARRIER)
    second_power = _from_carrier(n - half_n + _CARRIER)
    return r + r * r * series, first_power, second_power


@helper
def exp(x: Lanes) -> Lanes:
    """Return eˣ."""
    excess, first_power, second_power = _exp_parts(x)
    return (1.0 + excess) * first_power * second_power


@helper
def expm1(x: Lanes) -> Lanes:
    """Return eˣ - 1."""
    excess, first_power, second_power = _exp_parts(x)
    return (excess * first_power + (first_power - 1.0 / second_power)) * second_power


@helper
def log(x: Lanes) -> Lanes:
    """Return the natural logarithm."""
    # First bring subnormal and huge numbers clear of the exponent's limits, by a factor of 2¹²⁸.
    offset = where(x > 1e200, 128.0, 0.0)
    offset = where(x < 1e-200, -128.0, offset)
    scaled = x * _from_carrier(_CARRIER - offset)

    n = _to_carrier(scaled * math.sqrt(2)) - _CARRIER
    f = scaled * _from_carrier(_CARRIER - n)
    s = (f - 1.0) / (f + 1.0)
    series = splat(0.0)
    for coefficient in _ATANH_SERIES:
        series = (series + coefficient) * (s * s)
    n += offset
    value = n * _LOG2_HIGH + (2.0 * (s + s * series) + n * _LOG2_LOW)

    if_positive = where(x < math.inf, value, math.inf)
    otherwise = where(x == 0.0, -math.inf, math.nan)
    return where(x > 0.0, if_positive, otherwise)


@helper
def log1p(x: Lanes) -> Lanes:
    """Return log(1 + x)."""
    rounded = 1.0 + x
    # What the rounding lost, times the slope of the logarithm. It is NaN at x = -1 and at infinity.
    correction = (x - (rounded - 1.0)) / rounded
    return log(rounded) + where(abs(correction) < 1.0, correction, 0.0)
