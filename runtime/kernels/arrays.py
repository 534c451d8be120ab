"""The array types of the three kinds of value."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Flags = NDArray[np.int8]
Codes = NDArray[np.intp]
Mask = NDArray[np.bool_]
Extremes = tuple[float, float]

FALSE, UNKNOWN, TRUE = np.int8(0), np.int8(1), np.int8(2)
NO_LABEL = np.intp(-1)
UFUNC_BUFFER = 1024
"""The ufunc buffer size to use. Leaving `errstate` restores the default.

numpy copies rows that are shorter than its buffer. With the default size, that would double the time for a block.
"""
_FEW_CELLS = 4096


def missing_value(dtype: np.dtype[Any]) -> np.generic:
    """Return the value that represents missing in an array of this type."""
    return np.float64("nan") if dtype == np.float64 else UNKNOWN if dtype == np.int8 else NO_LABEL


def is_missing(values: Array) -> Mask:
    return np.asarray(np.isnan(values) if values.dtype == np.float64 else values == missing_value(values.dtype))


def as_flags(truth: Mask) -> Flags:
    return np.asarray(np.asarray(truth).view(np.int8) * TRUE)


def has_missing(values: Array) -> bool:
    return bool(np.isnan(values.min(initial=0)) if values.dtype == np.float64 else is_missing(values).any())


def extremes(values: Array) -> Extremes:
    """Return the minimum and maximum: both NaN if a cell is missing, and (inf, -inf) if there are no numbers."""
    if values.dtype != np.float64:
        return (np.nan, np.nan) if has_missing(values) else (np.inf, -np.inf)
    return float(values.min(initial=np.inf)), float(values.max(initial=-np.inf))


def copy_into(target: Array, source: Array) -> Array:
    """Copy and return `target`. If one is a window on a larger array, each row moves as one item, which is quicker."""
    is_alike = source.shape == target.shape and source.dtype == target.dtype and target.size > _FEW_CELLS
    if is_alike and source.strides[-1] == target.strides[-1] == target.itemsize and target.shape[-1] < _FEW_CELLS:
        row = np.dtype((np.void, target.shape[-1] * target.itemsize))
        target.view(row)[...] = source.view(row)
    else:
        target[...] = source
    return target


def dense(values: Array) -> Array:
    return values if values.flags.c_contiguous else copy_into(np.empty(values.shape, values.dtype), values)
