"""Which cells of a table add up to which total."""

from collections.abc import Sequence
from functools import cached_property
from math import prod
from typing import Literal

import numpy as np
from attrs import frozen

from popspec.runtime.kernels.arrays import Array, Codes, Floats, Mask
from popspec.runtime.kernels.segments import Segments, reduce_axes


@frozen(eq=False)
class Grouping:
    """Assigns each member of one axis to a group.

    The `kind` is `own` if every member is its own group, `all` if they form one group, and `some` if they are grouped
    by a parent. Only an `optional` grouping may leave members out, with the code -1.
    """

    kind: Literal["own", "all", "some"]
    codes: Codes
    count: int
    optional: bool = False

    @classmethod
    def own(cls, size: int) -> "Grouping":
        return cls("own", np.arange(size), size)

    @classmethod
    def all(cls, size: int) -> "Grouping":
        return cls("all", np.zeros(size, np.intp), 1)

    @cached_property
    def segments(self) -> Segments:
        return Segments.of(self.codes, self.count)

    @cached_property
    def sizes(self) -> Codes:
        return np.bincount(self.codes + 1, minlength=self.count + 1)[1:]


@frozen(eq=False)
class Margin:
    """A grouping of each axis. Totals are laid out like the table, with groups in place of members."""

    axes: tuple[Grouping, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple([axis.count for axis in self.axes])

    @property
    def size(self) -> int:
        return prod(self.shape)

    def sum(self, values: Floats) -> Floats:
        for i in reversed(range(len(self.axes))):
            if self.axes[i].kind == "some":
                values = self.axes[i].segments.reduce(np.add, values, i, np.float64(0))
        pooled = tuple(i for i, axis in enumerate(self.axes) if axis.kind == "all")
        return np.reshape(reduce_axes(np.add, values, pooled) if pooled else values, self.shape)

    def spread(self, totals: Array, fill: np.generic) -> Array:
        """Return each cell's total, or `fill` where it has none, in a shape that broadcasts to the table's."""
        for i, axis in enumerate(self.axes):
            if axis.kind == "some" and (axis.count != 1 or axis.optional):
                totals = axis.segments.repeat(totals, i, fill)
        return totals

    def index(self) -> Codes:
        """Return the flat position of each cell's total, or -1, at the table's shape."""
        positions = self.spread(np.arange(self.size).reshape(self.shape), np.intp(-1))
        return np.broadcast_to(positions, [len(axis.codes) for axis in self.axes])

    def occupied(self) -> Mask:
        """Tell which totals have any cells."""
        found = np.ones(self.shape, bool)
        for i, axis in enumerate(self.axes):
            if axis.kind != "own" and not axis.sizes.all():
                found[(slice(None),) * i + (axis.sizes == 0,)] = False
        return found

    def within(self, coarser: "Margin") -> "Margin":
        """Return the margin that adds these totals up to those of `coarser`, which must not split any of them."""
        axes = []
        for fine, coarse in zip(self.axes, coarser.axes, strict=True):
            if fine.kind == "own":
                axes.append(coarse)
            elif fine is coarse or fine.kind == "all":
                axes.append(Grouping.own(fine.count))
            else:
                codes = np.full(fine.count + 1, -1)
                codes[fine.codes] = coarse.codes
                axes.append(Grouping("some", codes[:-1], coarse.count, optional=True))
        return Margin(tuple(axes))


def shared(margins: Sequence[Margin]) -> Margin:
    """Return the finest margin that splits no total of any of these and leaves no cell out."""
    return Margin(tuple(_joined(axes) for axes in zip(*(margin.axes for margin in margins), strict=True)))


def _joined(groupings: Sequence[Grouping]) -> Grouping:
    coarse = sorted((axis for axis in groupings if axis.kind != "own"), key=lambda axis: axis.kind)
    if not coarse:
        return groupings[0]
    if coarse[0].kind == "all" or (len(coarse) == 1 and not coarse[0].optional):
        return coarse[0]
    leaders = np.arange(len(coarse[0].codes))
    while True:
        before = leaders
        for axis in coarse:
            least = np.full(axis.count + 1, len(leaders))
            np.minimum.at(least, axis.codes, leaders)
            leaders = np.where(axis.codes < 0, leaders, least[axis.codes])
        leaders = leaders[leaders]
        if (leaders == before).all():
            distinct, codes = np.unique(leaders, return_inverse=True)
            return Grouping("some", codes, len(distinct))
