"""The kernel of each built-in that works cell by cell. Operands broadcast against one another."""

from collections.abc import Callable, Mapping
from functools import reduce

import numpy as np

from popspec.runtime.kernels.arrays import (
    FALSE,
    TRUE,
    UFUNC_BUFFER,
    UNKNOWN,
    Array,
    Floats,
    Mask,
    as_flags,
    has_missing,
    is_missing,
    missing_value,
)

Kernel = Callable[..., Array]
ABSOLUTE_SLACK, RELATIVE_SLACK = 1e-6, 1e-9
_ROUNDING_ERROR = 1e-12
_TALLY = np.array([0.0, np.nan, 1.0])


def finite(kernel: Kernel, *args: Array) -> Array:
    """Apply a kernel, making infinite results missing. They are rare, so they are caught by a trap, not a scan."""
    try:
        with np.errstate(divide="raise", over="raise", invalid="ignore", under="ignore"):
            np.setbufsize(UFUNC_BUFFER)
            return np.asarray(kernel(*args))
    except FloatingPointError:
        with np.errstate(all="ignore"):
            result = np.asarray(kernel(*args))
        return np.where(np.isinf(result), np.nan, result) if result.dtype == np.float64 else result


def finite_into(out: Array, ufunc: np.ufunc, *args: Array) -> bool:
    """Like `finite`, but write into `out`, and tell whether the floating-point trap fired.

    `out` may be one of the operands, because numpy finishes the whole loop before it raises.
    """
    try:
        with np.errstate(divide="raise", over="raise", invalid="ignore", under="ignore"):
            np.setbufsize(UFUNC_BUFFER)
            ufunc(*args, out=out)
    except FloatingPointError:
        out[np.isinf(out)] = np.nan
        return True
    return False


def _comparison(holds: Callable[..., Mask]) -> Kernel:
    """Return a comparison that is missing wherever an operand is."""

    def kernel(*args: Array) -> Array:
        flags = as_flags(holds(*args))
        for arg in filter(has_missing, args):
            np.copyto(flags, UNKNOWN, where=is_missing(arg))
        return flags

    return kernel


def _close(a: Floats, b: Floats) -> Mask:
    gap = np.asarray(a - b)
    if (close := np.abs(gap, out=gap) <= ABSOLUTE_SLACK).all():  # As in most checks.
        return close
    return gap <= ABSOLUTE_SLACK + RELATIVE_SLACK * np.maximum(np.abs(a), np.abs(b))


def _within(x: Floats, share: Floats, reference: Floats) -> Mask:
    return _within_range(x, 1 - share, 1 + share, reference)


def _within_range(x: Floats, low: Floats, high: Floats, reference: Floats) -> Mask:
    size, upright = np.abs(reference), np.where(reference < 0, -x, x)
    slack = _ROUNDING_ERROR * np.maximum(size, np.abs(x))
    return (upright >= low * size - slack) & (upright <= high * size + slack)


def _spread(values: Array, *others: Array) -> Array:
    """Return `values` as a dense array at the shape that it shares with others, without a copy if it is one."""
    return np.asarray(np.broadcast_to(values, np.broadcast(values, *others).shape), order="C")


def _where(mask: Mask, yes: Array, no: Array) -> Array:
    """Do as `np.where`. The usual choice between a value and 0 is made by clearing bits, several times as quickly."""
    for zero, other in ((no, yes), (yes, no)):
        if other.size > UFUNC_BUFFER and other.dtype == np.float64 and not zero.ndim and not zero.view(np.int64):
            bits = np.negative(np.asarray(mask if other is yes else ~mask).view(np.int8))
            bits = bits.astype(np.int64) if bits.size < other.size else bits  # Or else each repeat of it is cast.
            return np.asarray(other.view(np.int64) & bits).view(np.float64)
    return np.where(mask, yes, no)


def _choose(condition: Array, yes: Array, no: Array) -> Array:
    if condition.size and (flag := condition.min()) == condition.max() != UNKNOWN:
        return _spread(yes if flag == TRUE else no, condition, yes, no)
    chosen = _where(condition == TRUE, yes, no)
    unknown = condition == UNKNOWN
    return np.where(unknown, missing_value(chosen.dtype), chosen) if unknown.any() else chosen


def _otherwise(preferred: Array, second: Array) -> Array:
    if not has_missing(preferred):
        return _spread(preferred, second)
    return _where(is_missing(preferred), second, preferred)


def _override(estimate: Array, challenge: Array, reason: Array) -> Array:
    return np.broadcast_arrays(_otherwise(challenge, estimate), reason)[0]


def _power(base: Floats, exponent: Floats) -> Array:
    # Not `np.power`: given one exponent for a whole block, that takes short cuts whose last bit can differ.
    if exponent.ndim == 0 and exponent == 2:
        result = base * base
    else:  # A power is slow, so those that are 1 in any case are skipped.
        result = np.ones(np.broadcast(base, exponent).shape)
        np.float_power(base, exponent, out=result, where=bool(exponent.all()) or exponent != 0)
    if has_missing(base) or has_missing(exponent):  # Or else 1 to any power, and anything to the power 0, would be 1.
        return np.where(np.isnan(base) | np.isnan(exponent), np.nan, result)
    return np.asarray(result)


def _clamp(x: Floats, low: Floats, high: Floats) -> Array:
    held = np.minimum(np.maximum(x, low), high)
    crossed = low > high
    return np.where(crossed & ~_close(low, high), np.nan, held) if crossed.any() else held


def split(x: Floats) -> tuple[Floats, Floats]:
    """Return the floor of each value and its remainder, both after taking the value to six decimals."""
    whole = np.floor(x)
    remainder = np.rint((x - whole) * 1e6) / 1e6
    carried = remainder >= 1
    return whole + carried, np.where(carried, 0.0, remainder)


def _round(x: Floats) -> Array:
    whole, remainder = split(np.abs(x))
    return np.asarray(np.copysign(whole + (remainder >= 0.5), x) + 0.0)


def _round_digits(x: Floats, digits: Floats) -> Array:
    scale = np.float_power(10.0, np.abs(digits))  # Powers of ten are exact, and their reciprocals are not.
    with np.errstate(over="ignore"):
        scaled = np.where(digits < 0, x / scale, x * scale)
    rounded = _round(scaled) / scale
    if np.any(digits < 0):  # Float error is forgiven in the sixth decimal of `x`, and not in that of its millions.
        whole, remainder = split(np.abs(x))
        coarse = np.copysign(np.floor((whole + remainder) / scale + 0.5), x) * scale + 0.0
        rounded = np.where(digits < 0, coarse, rounded)
    return np.where(digits % 1 == 0, np.where(np.abs(scaled) < 2.0**52, rounded, x), np.nan)


KERNELS: Mapping[str, Kernel] = {
    "if": _choose,
    "otherwise": _otherwise,
    "override": _override,
    "or": np.maximum,
    "and": np.minimum,
    "not": lambda a: TRUE - a,
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "~=": _comparison(_close),
    "in": _comparison(lambda x, low, high: (x >= low) & (x <= high)),
    "within": _comparison(_within),
    "within range": _comparison(_within_range),
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "negative": lambda a: 0.0 - a,
    "^": _power,
    "min": lambda *args: reduce(np.minimum, args),
    "max": lambda *args: reduce(np.maximum, args),
    "clamp": _clamp,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "round": _round,
    "round digits": _round_digits,
    "floor": lambda x: split(x)[0] + 0.0,
    "ceil": lambda x: 0.0 - split(-x)[0],
    "known": lambda x: np.where(is_missing(x), FALSE, TRUE),
    # These serve the lowering of `mean`, `count`, checks, and controls in branches.
    "mean": np.divide,
    "tally": lambda flags: _TALLY[flags],
    "is true": lambda flags: (flags == TRUE).astype(np.float64),
    "is false": lambda flags: (flags == FALSE).astype(np.float64),
    "is missing": lambda values: is_missing(values).astype(np.float64),
    "fails": lambda flags: (flags != TRUE).astype(np.float64),
}
IN_PLACE: Mapping[str, np.ufunc] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
"""The kernels that can overwrite an operand. Each gives the same bits whichever inner loop numpy selects."""
