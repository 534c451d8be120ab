"""Aligns arrays by the names of their axes, and indexes them by arrays of positions."""

from collections.abc import Mapping
from functools import reduce
from math import prod

import numpy as np

from popspec.runtime.kernels.arrays import Array, Codes, missing_value
from popspec.runtime.kernels.segments import take

Names = tuple[str, ...]
_TURNED_ROWS = 256


def widen(values: Array, axes: Names, wider: Names) -> Array:
    """Return a view with an axis of length 1 for each name in `wider` that it lacks. A scalar is returned as it is."""
    if axes == wider or not axes:
        return values
    return values[tuple([slice(None) if name in axes else None for name in wider])]


def transpose(values: Array, axes: Names, wanted: Names) -> Array:
    """Return an array with its axes in another order."""
    return values if axes == wanted else np.ascontiguousarray(values.transpose([axes.index(name) for name in wanted]))


def last_axis_moved(values: Array, position: int) -> Array:
    """Return a dense copy with the last axis at `position`, and 0.0 for -0.0.

    A few rows are turned at a time, so that the cells being read stay in the cache.
    """
    *others, length = values.shape
    rows = values.reshape(prod(others[:position]), prod(others[position:]), length)
    moved = np.empty((len(rows), length, rows.shape[1]), values.dtype)
    for start in range(0, rows.shape[1], _TURNED_ROWS):
        moved[:, :, start : start + _TURNED_ROWS] = rows[:, start : start + _TURNED_ROWS].swapaxes(1, 2)
    moved += values.dtype.type(0)
    return moved.reshape(*others[:position], length, *others[position:])


def gather(values: Array, axes: Names, picks: Mapping[str, tuple[Codes, Names]], result: Names) -> Array:
    """Return `values` read, along each picked axis, at positions that have axes of their own; -1 gives missing."""
    fill = missing_value(values.dtype)
    (axis, (positions, by)), *others = picks.items()
    kept = tuple(name for name in axes if name != axis)
    if not others and not by:
        return take(values, positions[None], axes.index(axis), fill).squeeze(axes.index(axis))
    if not others and len(by) == 1 and by[0] not in kept:
        position = axes.index(axis)
        read = take(values, positions, position, fill)
        return transpose(read, (*axes[:position], *by, *axes[position + 1 :]), result)
    index = [
        widen(*picks.get(name, (np.arange(size), (name,))), result)
        for name, size in zip(axes, values.shape, strict=True)
    ]
    # One flat position for each cell is several times as quick to follow as one on each axis.
    offsets = sorted((it * prod(values.shape[axis + 1 :]) for axis, it in enumerate(index)), key=np.size)
    flat = reduce(np.add, offsets)
    read = np.asarray(np.take(values, flat, mode="clip")) if values.size else np.full(flat.shape, fill)
    for positions, by in picks.values():
        if (missing := positions < 0).any():
            np.copyto(read, fill, where=widen(missing, by, result))
    return read
