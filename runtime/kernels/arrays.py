"""The array types of the three kinds of value."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Flags = NDArray[np.int8]
Codes = NDArray[np.intp]
Mask = NDArray[np.bool_]

FALSE, UNKNOWN, TRUE = np.int8(0), np.int8(1), np.int8(2)
NO_LABEL = np.intp(-1)


def blank(dtype: np.dtype[Any]) -> np.generic:
    """Return what stands for missing in an array of this type."""
    return np.float64("nan") if dtype == np.float64 else UNKNOWN if dtype == np.int8 else NO_LABEL


def is_missing(values: Array) -> Mask:
    return np.asarray(np.isnan(values) if values.dtype == np.float64 else values == blank(values.dtype))


def as_flags(truth: Mask) -> Flags:
    return np.asarray(np.asarray(truth).view(np.int8) * TRUE)


def extreme(values: Array, pick: np.ufunc) -> float:
    """Return the `np.minimum` or the `np.maximum`: NaN if a cell is missing, and infinite if there is no number."""
    beyond = np.inf if pick is np.minimum else -np.inf
    if values.dtype != np.float64:
        return np.nan if is_missing(values).any() else beyond
    return float(pick.reduce(values, axis=None, initial=beyond))
