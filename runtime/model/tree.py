"""The members of every dimension and their parents, in the order that arrays store them.

Geography is stored so that each parent's children are adjacent. That order is private: ties, scans and output follow
member order, which `Axis.rank` and `Axis.order` recover. For every other dimension the two orders are one.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import prod

import numpy as np
from attrs import evolve, field, frozen

from popspec.dsl.plan.space import Dims, Space
from popspec.runtime.kernels.arrays import NO_LABEL, Array, Codes
from popspec.runtime.kernels.random import Keys, key_of
from popspec.runtime.kernels.segments import Segments
from popspec.runtime.system.scratch import Stored

Position = tuple[int, ...]


@frozen(eq=False)
class Axis:
    """`labels` is in storage order, and `rank` gives each one's position in member order."""

    labels: Sequence[str]
    rank: Codes
    names: Mapping[str, str] = field(factory=dict)
    """Display names, for the labels that have one."""

    @cached_property
    def order(self) -> Codes:
        """The storage position of each member, in member order."""
        return np.argsort(self.rank)

    @cached_property
    def in_member_order(self) -> bool:
        return bool((np.diff(self.rank) > 0).all())

    @cached_property
    def position(self) -> dict[str, int]:
        return {label: position for position, label in enumerate(self.labels)}

    @cached_property
    def keys(self) -> Keys:
        """A key for each label, from which its random numbers follow."""
        return np.fromiter(map(key_of, self.labels), np.uint64, len(self.labels))

    def show(self, position: int) -> str:
        label = self.labels[position]
        return f"{label} ({self.names[label]})" if label in self.names else label


@frozen(eq=False)
class Tree:
    """A whole tree, or a window on one in which some dimensions show only a range of their members.

    Shapes and cell positions are relative to the window. Labels are always positions in the whole axis, so a label is
    turned into a position by taking `start` from it.
    """

    space: Space
    axes: Mapping[str, Axis]
    links: Mapping[tuple[str, str], Codes]
    """For each dimension and each one above it, the label of every member's parent. Computed parents are not here."""
    ranges: Mapping[str, range] = field(factory=dict)

    def window(self, ranges: Mapping[str, range]) -> "Tree":
        return Tree(self.space, self.axes, self.links, {**self.ranges, **ranges})

    def whole(self) -> "Tree":
        return evolve(self, ranges={})

    @property
    def member_count(self) -> int:
        """How many members the whole tree has. An axis that several dimensions share counts once."""
        return sum(len(axis.labels) for axis in set(self.axes.values()))

    def start(self, dim: str) -> int:
        return self.ranges[dim].start if dim in self.ranges else 0

    def size(self, dim: str) -> int:
        return len(self.ranges[dim] if dim in self.ranges else self.axes[dim].labels)

    def shape(self, dims: Dims) -> tuple[int, ...]:
        return tuple([self.size(dim) for dim in dims])

    def cells(self, dims: Dims) -> int:
        return prod(self.shape(dims))

    def cut(self, values: Stored, dims: Dims, outer: "Tree | None" = None) -> Array:
        """Return the view, in this window, of an array over the whole tree or over a wider window."""
        index = [slice(None)] * len(dims)
        for axis, dim in enumerate(dims):
            if (span := self.ranges.get(dim)) is not None:
                shift = outer.start(dim) if outer else 0
                index[axis] = slice(span.start - shift, span.stop - shift)
        return values[tuple(index)] if index else np.asarray(values)

    def rank(self, dim: str) -> Codes:
        return self.cut(self.axes[dim].rank, (dim,))

    def parents(self, child: str, parent: str) -> Codes:
        """Return the label of each child's parent, or -1."""
        if child == parent:
            return np.arange(self.start(child), self.start(child) + self.size(child))
        return self.cut(self.links[child, parent], (child,))

    def levels_above(self, dim: str) -> Dims:
        """Return the levels by which a dimension is stored, nearest first, if the data gave every member its parent."""
        links = ((level, self.links[dim, level]) for level in self.space.primary_ancestors(dim)[1:])
        return tuple([level for level, parents in links if not parents.size or parents[0] >= 0])

    @cached_property
    def _groups(self) -> dict[tuple[str, str], Segments]:
        return {}

    def groups(self, child: str, parent: str) -> Segments:
        """Return the children by parent."""
        if (child, parent) not in self._groups:
            self._groups[child, parent] = self._group(child, parent)
        return self._groups[child, parent]

    def _group(self, child: str, parent: str) -> Segments:
        labels, start, size = self.parents(child, parent), self.start(parent), self.size(parent)
        if parent in self.levels_above(child):  # Siblings are adjacent, so a binary search finds each group.
            edges = labels.searchsorted(np.arange(start, start + size + 1))
            if edges[-1] - edges[0] == len(labels):
                return Segments(edges[1:] - edges[:-1])
        return Segments.of(self.positions(parent, labels), size)

    def positions(self, dim: str, labels: Codes) -> Codes:
        """Return labels of `dim` as positions in this window; missing stays -1."""
        start = self.start(dim)
        return np.maximum(labels - start, NO_LABEL) if start else labels

    def keys(self, dims: Dims, cell: Sequence[int]) -> dict[str, str]:
        return {dim: self.axes[dim].labels[self.start(dim) + i] for dim, i in zip(dims, cell, strict=True)}

    def describe(self, dims: Dims, cell: Sequence[int]) -> str:
        """Return a cell as messages name it, such as `county=02013 (Aleutians East), age=5`."""
        positions = dict(zip(dims, cell, strict=True))
        shown = (
            f"{dim}={self.axes[dim].show(self.start(dim) + positions[dim])}" for dim in self.space.reading_order(dims)
        )
        return ", ".join(shown)
