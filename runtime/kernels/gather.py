"""Aligns arrays by the names of their axes, and indexes them by arrays of positions."""

from collections.abc import Mapping
from math import prod

import numpy as np

from popspec.runtime.kernels.arrays import Array, Codes, missing_value
from popspec.runtime.kernels.segments import take

Names = tuple[str, ...]
_LONG_ROW, _TILE_CELLS = 64, 2**16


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

    Whole rows are copied first, a few at a time, and turned while they are in the cache.
    """
    *others, length = values.shape
    moved = np.empty((prod(others[:position]), length, prod(others[position:])), values.dtype)
    if length < _LONG_ROW or values.size <= _TILE_CELLS or not others:
        moved[...] = np.add(values, values.dtype.type(0), order="C").reshape(moved.swapaxes(1, 2).shape).swapaxes(1, 2)
    else:
        rows = np.unravel_index(np.arange(prod(others)).reshape(len(moved), -1), others)
        step = max(_LONG_ROW, _TILE_CELLS // (len(moved) * length))
        for start in range(0, moved.shape[2], step):
            tile = values[tuple(index[:, start : start + step] for index in rows)]
            tile += values.dtype.type(0)
            moved[:, :, start : start + step] = tile.swapaxes(1, 2)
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
    padded = np.pad(values, [(0, name in picks) for name in axes], constant_values=fill)
    index = [
        widen(*picks.get(name, (np.arange(size), (name,))), result)
        for name, size in zip(axes, values.shape, strict=True)
    ]
    return np.asarray(padded[tuple(index)], order="C")
