"""Reads the rows of any range of areas from large tables: to fill an input, and later to show a cell's rows."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from attrs import evolve, frozen

from popspec.dsl.plan.program import InputSpec
from popspec.dsl.plan.space import Dims
from popspec.runtime.kernels.arrays import Array, Floats
from popspec.runtime.model.dataset import ArraySource, Row
from popspec.runtime.model.tree import Axis, Position, Tree
from popspec.runtime.system.scratch import Stored
from popspec.runtime.tables.load.fill_arrays import (
    MemberLookup,
    TableSource,
    fill,
)
from popspec.runtime.tables.load.key_mismatch import MemberSource
from popspec.runtime.tables.load.keyed_rows import KeyedRows
from popspec.runtime.tables.load.members import MemberSet
from popspec.runtime.tables.load.pieces.parquet_rows import ParquetBlocks
from popspec.runtime.tables.load.pieces.text_rows import TextBlocks

Blocks: TypeAlias = ParquetBlocks | TextBlocks


@frozen(eq=False)
class BlockReader:
    """Reads blocks of the inputs that share the same tables. `tree` lacks the axis of areas, which each task adds.

    `tables` holds each table, or its blocks if it is large, and the indices of the columns that those inputs take.
    """

    inputs: Sequence[InputSpec]
    tables: Sequence[tuple[KeyedRows | Blocks, set[int]]]
    tree: Tree

    def block(self, span: range, areas: Axis, every_column: bool = False) -> tuple[list[KeyedRows], Tree, MemberLookup]:
        """Return what `fill` takes to read a range of the areas."""
        own = self.inputs[0].dims[-1]
        tree = evolve(self.tree, axes={**self.tree.axes, own: areas})
        members_of = {dim: _member_set(axis) for dim, axis in tree.axes.items()}

        def narrow(keyed: KeyedRows) -> KeyedRows:
            if own not in keyed.keys:
                return keyed
            return keyed.keep_labels(own, members_of[own].locate(keyed.keys[own].labels) >= 0)

        found: list[KeyedRows] = []
        for table, indices in self.tables:
            wanted = None if every_column else indices
            if isinstance(table, ParquetBlocks):
                found += table.keyed_rows(span, wanted, narrow)
            else:
                found += map(narrow, [table] if isinstance(table, KeyedRows) else table.keyed_rows(span, wanted))
        return [keyed for keyed in found if len(keyed.table)], tree, members_of.__getitem__

    def read_area(self, name: str, areas: Axis, position: int, every_column: bool = False) -> TableSource:
        span, spec = range(position, position + 1), next(it for it in self.inputs if it.name == name)
        return fill(spec, *self.block(span, slice_axis(areas, span), every_column), {})[0]

    def rows(self, name: str, areas: Axis, cell: Position) -> tuple[Row, ...]:
        return self.read_area(name, areas, cell[-1]).rows((*cell[:-1], 0))


@frozen(eq=False)
class StreamedSource:
    """An input that was read block by block, and may be sparse or on disk.

    The search for total rows uses its `margins`.
    """

    dims: Dims
    array: Stored
    name: str
    reader: BlockReader
    areas: Axis
    margins: Mapping[str, Floats]

    def values(self, tree: Tree) -> Array:
        return tree.cut(self.array, self.dims)

    def rows(self, cell: Position) -> tuple[Row, ...]:
        return self.reader.rows(self.name, self.areas, cell)

    def __reduce__(self) -> tuple[Any, ...]:
        return ArraySource, (self.dims, self.array)


def slice_axis(axis: Axis, span: range) -> Axis:
    """Return a range of the areas as an axis of its own."""
    labels = axis.labels[span.start : span.stop]
    names = {label: axis.names[label] for label in labels if label in axis.names} if axis.names else {}
    return Axis(labels, np.argsort(np.argsort(axis.rank[span.start : span.stop])), names)


def _member_set(axis: Axis) -> MemberSet:
    labels = axis.labels if axis.in_member_order else [axis.labels[i] for i in axis.order.tolist()]
    return MemberSet(labels, [MemberSource("the data", labels)], True)
