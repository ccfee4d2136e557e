"""Exponentials and logarithms of lanes, to a few units in the last place.

The C library takes one number at a time, which would be a tenth of a small solve.
"""

import decimal
import math

from .jit import helper
from .lanes import Lanes, exponent_field, from_exponent_field, maximum, minimum, spread, where

_BIAS = 2.0**52 + 1023
# Adding this and taking it away again rounds to a whole number.
_ROUNDER = 1.5 * 2.0**52
# Whole multiples of the first part of log 2 are exact; the second part is the rest.
_LOG2_HIGH = round(math.log(2) * 2**32) / 2**32
_LOG2_LOW = float(decimal.Context(40).ln(2) - decimal.Decimal(_LOG2_HIGH))
# The series of (eʳ - 1 - r) / r² and of (atanh(s) / s - 1) / s², highest power first.
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(14, 1, -1))
_ATANH_SERIES = tuple(1 / k for k in range(23, 1, -2))


@helper
def _exp_parts(x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return p and two powers of two, with eˣ = (1 + p) times both: one alone could overflow."""
    x = minimum(800.0, maximum(-800.0, x))
    whole = (x * (1 / math.log(2)) + _ROUNDER) - _ROUNDER
    half = (0.5 * whole + _ROUNDER) - _ROUNDER
    rest, series = (x - whole * _LOG2_HIGH) - whole * _LOG2_LOW, spread(0.0)
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    powers = from_exponent_field(half + _BIAS), from_exponent_field(whole - half + _BIAS)
    return rest + rest * rest * series, powers[0], powers[1]


@helper
def exp(x: Lanes) -> Lanes:
    """Return eˣ."""
    excess, first, second = _exp_parts(x)
    return (1.0 + excess) * first * second


@helper
def expm1(x: Lanes) -> Lanes:
    """Return eˣ - 1."""
    excess, first, second = _exp_parts(x)
    return (excess * first + (first - 1.0 / second)) * second


@helper
def log(x: Lanes) -> Lanes:
    """Return the natural logarithm."""
    # Scaling keeps subnormal and huge numbers clear of the exponent's limits.
    offset = where(x < 1e-200, -128.0, where(x > 1e200, 128.0, 0.0))
    scaled = x * from_exponent_field(_BIAS - offset)
    whole = exponent_field(scaled * math.sqrt(2)) - _BIAS
    fraction = scaled * from_exponent_field(_BIAS - whole)
    ratio, series = (fraction - 1.0) / (fraction + 1.0), spread(0.0)
    for coefficient in _ATANH_SERIES:
        series = (series + coefficient) * (ratio * ratio)
    whole += offset
    value = whole * _LOG2_HIGH + (2.0 * (ratio + ratio * series) + whole * _LOG2_LOW)
    return where(x > 0.0, where(x < math.inf, value, x), where(x == 0.0, -math.inf, math.nan))


@helper
def log1p(x: Lanes) -> Lanes:
    """Return log(1 + x)."""
    rounded = 1.0 + x
    lost = (x - (rounded - 1.0)) / rounded
    return log(rounded) + where(abs(lost) < 1.0, lost, 0.0)
