"""An array seen as rows: its keys with their parents, then its values, in member order."""

from collections.abc import Iterable, Sequence
from itertools import product
from math import ceil, prod
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from attrs import evolve, frozen

from popspec.dsl.plan.literals import whole_number
from popspec.dsl.plan.ops import Kind, Type
from popspec.dsl.plan.space import Dims
from popspec.runtime.kernels.arrays import TRUE, UNKNOWN, Array, Codes
from popspec.runtime.kernels.gather import last_axis_moved
from popspec.runtime.model.bound import BoundPlan
from popspec.runtime.model.tree import Tree
from popspec.runtime.system.scratch import Stored, select
from popspec.runtime.tables import arrow
from popspec.runtime.tables.arrow import Column

if TYPE_CHECKING:
    import pandas

Chunk = tuple[range, ...]
"""Adjacent rows, as a range of each key's members."""
_KEY_COLUMNS = WeakKeyDictionary[Tree, dict[tuple[str, str], tuple[Column, Column | None]]]()
"""The key columns made so far for each tree, which its outputs share."""


@frozen(eq=False)
class Repeated:
    """A column in which each of `cells` fills `each` adjacent rows, and that whole run comes `times` times."""

    cells: Column
    each: int = 1
    times: int = 1

    def __len__(self) -> int:
        return len(self.cells) * self.each * self.times

    def expanded(self) -> Column:
        if self.each == self.times == 1:
            return self.cells
        return arrow.take(self.cells, np.tile(np.arange(len(self.cells), dtype=np.int32).repeat(self.each), self.times))


@frozen(eq=False)
class LongForm:
    """An array as a table with one row for each cell.

    `columns` holds, for each key, the columns that it adds (its parents, itself and their display names), each with one
    cell for each member, in member order. `domain` holds the labels, if the values are labels.
    """

    name: str
    type: Type
    values: Stored
    keys: Dims
    orders: Sequence[Codes]
    """For each key, the storage positions in member order."""
    columns: Sequence[dict[str, Column]]
    domain: Column
    complete: bool = False
    """Whether no value may be missing, so that none need be looked for."""
    start: int = 0
    """If `values` is one block, where it begins along its last axis."""

    def __len__(self) -> int:
        return prod(map(len, self.orders))

    @property
    def header(self) -> list[str]:
        return [*(title for columns in self.columns for title in columns), self.name]

    @property
    def everything(self) -> Chunk:
        return tuple(range(len(order)) for order in self.orders)

    def chunks(self, rows: int, within: Chunk | None = None) -> list[Chunk]:
        """Return the table, or some of it, in chunks of at most so many rows, and of about the same size."""
        whole = within or self.everything
        sizes = [len(members) for members in whole]
        if prod(sizes) <= rows:
            return [whole]
        cut = next(i for i in range(len(sizes)) if prod(sizes[i + 1 :]) <= rows)
        step = ceil(sizes[cut] / ceil(sizes[cut] / (rows // prod(sizes[cut + 1 :]))))
        singles = ([range(member, member + 1) for member in members] for members in whole[:cut])
        runs = [whole[cut][start : start + step] for start in range(0, sizes[cut], step)]
        return [(*leading, *whole[cut + 1 :]) for leading in product(*singles, runs)]

    def cells(self, chunk: Chunk) -> Array:
        dims = self.type.dims
        positions = {key: order[r.start : r.stop] for key, order, r in zip(self.keys, self.orders, chunk, strict=True)}
        if self.start:
            positions[dims[-1]] = positions[dims[-1]] - self.start
        box = select(self.values, [positions[dim] for dim in dims])
        if not dims:
            return np.reshape(box + box.dtype.type(0), -1)
        runs = box.transpose([dims.index(key) for key in sorted(self.keys, key=lambda key: key == dims[-1])])
        return last_axis_moved(runs, self.keys.index(dims[-1])).reshape(-1)

    def value_column(self, chunk: Chunk) -> Column:
        values = self.cells(chunk)
        if self.type.kind is Kind.NUMBER:
            return arrow.from_numpy(values, None if self.complete else np.isnan(values))
        if self.type.kind is Kind.FLAG:
            return arrow.from_numpy(values == TRUE, values == UNKNOWN)
        return _take_or_null(self.domain, values)

    def columns_in(self, chunk: Chunk) -> list[Repeated]:
        sizes = [len(members) for members in chunk]
        keys = (
            Repeated(_rows_of(cells, members), prod(sizes[i + 1 :]), prod(sizes[:i]))
            for i, (members, key_columns) in enumerate(zip(chunk, self.columns, strict=True))
            for cells in key_columns.values()
        )
        return [*keys, Repeated(self.value_column(chunk))]

    def table(self, chunk: Chunk) -> Any:
        """Return some rows as an Arrow table."""
        return pa.Table.from_arrays([column.expanded() for column in self.columns_in(chunk)], names=self.header)

    def frame(self, integers: bool = False) -> "pandas.DataFrame":
        """With `integers`, values that are all whole are given as such."""
        table = self.table(self.everything)
        if integers and self.type.kind is Kind.NUMBER and _are_whole(arrow.to_floats(table.columns[-1])):
            table = table.set_column(table.num_columns - 1, self.name, table.columns[-1].cast(pa.int64()))
        frame: pandas.DataFrame = table.to_pandas()
        for title, column in zip(table.column_names, table.columns, strict=True):
            if column.null_count and column.type in (pa.bool_(), pa.int64()):
                frame[title] = frame[title].astype("boolean" if column.type == pa.bool_() else "Int64")
        return frame


def table_of(columns: Sequence[tuple[str, Column]]) -> Any:
    return pa.Table.from_arrays([cells for _, cells in columns], names=[title for title, _ in columns])


def frame_of(tables: Iterable[Any]) -> "pandas.DataFrame":
    """Return Arrow tables that follow one another as one DataFrame."""
    frame: pandas.DataFrame = pa.concat_tables(tables).to_pandas()
    return frame


def texts_at(texts: Sequence[str], positions: Array) -> Column:
    """Return a column of the texts at some positions, where -1 gives a null."""
    return _take_or_null(arrow.from_texts(texts), positions)


def _rows_of(column: Column, rows: range) -> Column:
    """Return a slice, or the column itself, by which a writer knows that it has met it before."""
    return column if len(rows) == len(column) else column[rows.start : rows.stop]


def _are_whole(values: Array) -> bool:
    known = values[~np.isnan(values)]
    return bool(known.size and ((known == np.trunc(known)) & (np.abs(known) < 2**53)).all())


def long_form(name: str, values: Stored, type: Type, keys: Dims, tree: Tree, texts: Sequence[str]) -> LongForm:
    broadcast = np.broadcast_to(values, tree.shape(type.dims)) if isinstance(values, np.ndarray) else values
    orders = [tree.axes[dim].order for dim in keys]
    above = {dim: _given_parents(dim, tree) for dim in keys}
    taken = [name, *keys, *(parent for parents in above.values() for parent in parents)]
    columns = []
    for dim in keys:
        found = {}
        for level in (*(parent for parent in above[dim] if taken.count(parent) == 1), dim):
            found[level], names = _key_column(dim, level, tree)
            if names is not None and f"{level}_name" not in taken:
                found[f"{level}_name"] = names
        columns.append(found)
    domain = arrow.from_texts(texts) if type.domain is None else _labels(type.domain, tree)
    return LongForm(name, type, broadcast, keys, orders, columns, domain)


def output_form(bound: BoundPlan, name: str, values: Stored) -> LongForm:
    plan, output = bound.plan, bound.plan.outputs[name]
    form = long_form(name, values, plan.ops[output.op].type, output.keys, bound.tree, plan.texts)
    return evolve(form, complete=not output.optional)


def _given_parents(dim: str, tree: Tree) -> list[str]:
    """Return the ancestor dimensions that the data states for a dimension, outermost first."""
    space = tree.space
    stated = [top for top in space.ancestors(dim) if all(step.source == "data" for step in space.path(dim, top))]
    given = [top for top in space.dimensions if top in stated and (tree.links.get((dim, top), np.empty(0)) >= 0).any()]
    return sorted(given, key=lambda top: len(space.ancestors(top)))


def _key_column(dim: str, level: str, tree: Tree) -> tuple[Column, Column | None]:
    """Return the label of each member's parent at a level, in member order, and its display name if any has one."""
    made = _KEY_COLUMNS.setdefault(tree, {})
    if (dim, level) not in made:
        codes, axis = tree.parents(dim, level)[tree.axes[dim].order], tree.axes[level]
        names = texts_at([axis.names.get(label, "") for label in axis.labels], codes) if axis.names else None
        made[dim, level] = _take_or_null(_labels(level, tree), codes), names
    return made[dim, level]


def _labels(dim: str, tree: Tree) -> Column:
    labels = tree.axes[dim].labels
    if tree.space.root(dim).role != "geography" and all(
        str(whole_number(label)) == label != "None" for label in labels
    ):
        return arrow.from_numpy(np.array(labels, np.int64))
    return arrow.from_texts(labels)


def _take_or_null(column: Column, codes: Array) -> Column:
    return pc.take(column, arrow.from_numpy(codes, codes < 0))
