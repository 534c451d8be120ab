"""Reductions whose bits depend only on the cells reduced, not on what else is in the array."""

from collections.abc import Sequence
from itertools import pairwise
from math import prod

import numpy as np
from attrs import frozen

from popspec.runtime.kernels.arrays import Array, Codes

_FEW_GROUPS, _LONG_SLICE = 128, 1024


def _dense(values: Array) -> Array:
    """Return an array whose axes numpy iterates in order, which it may not do for broadcast or transposed views."""
    strides = [stride for stride, size in zip(values.strides, values.shape, strict=True) if size > 1]
    plain = strides == sorted(strides, reverse=True) and (not strides or strides[-1] > 0)
    return values if plain else np.ascontiguousarray(values)


def reduce_axes(ufunc: np.ufunc, values: Array, axes: Sequence[int]) -> Array:
    """Return `values` without `axes`. If the last axis stays, the result is the same however it is cut."""
    if not axes:
        return values
    result = _dense(values)
    for axis in sorted(axes, reverse=True):
        if values.ndim - 1 not in axes and prod(result.shape[axis + 1 :]) == 1:
            # With one cell to a row, numpy would drop the later axes and sum pairwise instead of row by row.
            result = ufunc.reduce(np.repeat(result, 2, axis=-1), axis)[..., :1]
        else:
            result = np.asarray(ufunc.reduce(result, axis))
    return result


def running_sum(values: Array, axis: int) -> Array:
    """Do as `np.cumsum`, which is slow on any axis but the last: it walks across the rows, a cell of each at a time."""
    if axis == values.ndim - 1 or values.size <= _LONG_SLICE * values.shape[axis]:
        return np.cumsum(values, axis)
    totals = np.array(values, order="C")
    for earlier, later in pairwise(np.moveaxis(totals, axis, 0)):
        later += earlier
    return totals


@frozen(eq=False)
class Segments:
    """The members of an axis in groups. A member whose code is -1 is in none."""

    sizes: Codes
    codes: Codes | None = None
    order: Codes | None = None
    """The positions of the grouped members, sorted by group, or None if they are already in that order."""

    @classmethod
    def of(cls, codes: Codes, count: int) -> "Segments":
        if codes.size == 0 or (codes[0] >= 0 and (codes[1:] >= codes[:-1]).all()):
            return cls(np.bincount(codes, minlength=count))
        inside = codes >= 0
        order = np.argsort(codes, kind="stable")[codes.size - np.count_nonzero(inside) :]
        return cls(np.bincount(codes[inside], minlength=count), codes, order)

    def reduce(self, ufunc: np.ufunc, values: Array, axis: int, empty: object) -> Array:
        """Return each group's reduction along `axis`, and `empty` for a group with no members."""
        if self.order is not None:
            values = np.take(values, self.order, axis)
        starts = self.sizes.cumsum() - self.sizes
        if self.sizes.all() and self.sizes.size:
            return _reduce_at(ufunc, values, starts, axis)
        # `reduceat` would give an empty group its neighbour's first value.
        filled = np.flatnonzero(self.sizes)
        shape = list(values.shape)
        shape[axis] = len(self.sizes)
        result = np.full(shape, empty, values.dtype)
        if filled.size:
            np.moveaxis(result, axis, 0)[filled] = np.moveaxis(_reduce_at(ufunc, values, starts[filled], axis), axis, 0)
        return result

    def repeat(self, values: Array, axis: int, fill: object) -> Array:
        """Return each member's group's value along `axis`, and `fill` for a member in no group."""
        if self.codes is None:
            return values.repeat(self.sizes, axis)
        return take(values, self.codes, axis, fill)


def _reduce_at(ufunc: np.ufunc, values: Array, starts: Codes, axis: int) -> Array:
    if axis < values.ndim - 1:
        return _reduce_rows(ufunc, values, starts, axis)
    # `reduceat` lets other threads run only if its rows are many or are laid end to end.
    if not values.flags.c_contiguous or not values.size:
        return ufunc.reduceat(values, starts, axis)
    flat = np.arange(0, values.size, values.shape[-1])[:, None] + starts
    return ufunc.reduceat(values.reshape(-1), flat.reshape(-1)).reshape(*values.shape[:-1], -1)


def _reduce_rows(ufunc: np.ufunc, values: Array, starts: Codes, axis: int) -> Array:
    """Reduce groups of whole rows. `reduceat` is the last resort, as it walks across them a cell of each at a time."""
    if len(starts) <= _FEW_GROUPS:
        return np.stack([reduce_axes(ufunc, group, [axis]) for group in np.split(values, starts[1:], axis)], axis)
    sizes = np.diff(starts, append=values.shape[axis])
    if sizes.max() > _FEW_GROUPS:
        return ufunc.reduceat(values, starts, axis)
    # Many small groups: take the first row of each, then combine the second rows with those, and so on.
    result = np.take(values, starts, axis)
    for rank in range(1, sizes.max()):
        longer = np.flatnonzero(sizes > rank)
        groups = (slice(None),) * axis + (slice(None) if len(longer) == len(sizes) else longer,)
        result[groups] = ufunc(result[groups], np.take(values, starts[longer] + rank, axis))
    return result


def take(values: Array, positions: Codes, axis: int, fill: object) -> Array:
    """Return `values` at 1-D positions along `axis`, with `fill` at -1."""
    if (positions < 0).any():
        shape = list(values.shape)
        shape[axis] = 1
        values = np.concatenate([values, np.full(shape, fill, values.dtype)], axis)
    return np.take(values, positions, axis, mode="wrap")
