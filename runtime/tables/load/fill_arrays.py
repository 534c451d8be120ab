"""Places the values that tables hold into one array for each input."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from attrs import evolve, frozen

from popspec.dsl.diagnostics import Diagnostic, PopspecError, format_number
from popspec.dsl.plan.program import InputSpec
from popspec.dsl.plan.space import Dims
from popspec.runtime.kernels.arrays import UNKNOWN, Array, Codes, Floats, Mask
from popspec.runtime.model.dataset import ArraySource, Row
from popspec.runtime.model.tree import Position, Tree
from popspec.runtime.system.memory import ensure_fits
from popspec.runtime.system.sparse import SparseArray
from popspec.runtime.tables import arrow
from popspec.runtime.tables.load.duplicates import PlacedColumn, combine
from popspec.runtime.tables.load.key_mismatch import lacking_rows_hint, unknown_codes_error, unmatched_members_error
from popspec.runtime.tables.load.keyed_rows import KeyedRows
from popspec.runtime.tables.load.match_columns import ValueColumn
from popspec.runtime.tables.load.members import MemberSet
from popspec.runtime.tables.load.merge_gaps import merge_gaps
from popspec.runtime.tables.load.read_cells import read_numbers, read_texts, without_nonexistent
from popspec.runtime.tables.load.row_cells import RowCells
from popspec.runtime.tables.table import MAX_SHOWN, Table, data_error, first_few

MemberLookup = Callable[[str], MemberSet]
_BLOCK = 2**18


@frozen(eq=False)
class Provenance:
    """Where the rows of a value column went: row `i` filled the flat index `cells[i]` of the input.

    `table` has that column alone, so that the file's others can be freed.
    """

    table: Table
    row_cells: RowCells

    @cached_property
    def cells(self) -> Codes:
        return self.row_cells[:]


@frozen(eq=False)
class TableSource:
    dims: Dims
    array: Array | SparseArray
    provenance: Sequence[Provenance]
    margins: Mapping[str, Floats] = {}
    """If the array is sparse, what the search for total rows uses in its stead."""

    def values(self, tree: Tree) -> Array:
        return tree.cut(self.array, self.dims)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the values, since a worker has no use for their provenance."""
        return ArraySource, (self.dims, self.array)

    def rows(self, cell: Position) -> tuple[Row, ...]:
        flat = int(np.ravel_multi_index(cell, self.array.shape)) if self.dims else 0
        return tuple(
            Row(table.file, table.line(row), table.title(0), table.text(0, row))
            for origin in self.provenance
            for table in [origin.table]
            for row in np.flatnonzero(origin.cells == flat).tolist()
        )


@frozen
class Findings:
    """What filling an input showed: how many cells took its default, whether any has a value, and the warnings."""

    defaults: int = 0
    has_values: bool = True
    notes: tuple[Diagnostic, ...] = ()


@frozen(eq=False)
class Absence:
    """The cells of a required input that have no row: their `count`, and the positions of the `first` few.

    `seen` tells, for each axis, which members have a row in any cell.
    """

    count: int
    first: list[Position]
    seen: list[Mask]

    @staticmethod
    def of(present: Mask) -> "Absence":
        absent, axes = np.flatnonzero(~present), range(present.ndim)
        first = [tuple(map(int, np.unravel_index(cell, present.shape))) for cell in absent[:MAX_SHOWN]]
        return Absence(len(absent), first, [np.asarray(present.any(tuple(set(axes) - {axis}))) for axis in axes])


class AbsentCells(PopspecError):
    absence: Absence


def fill(
    spec: InputSpec, keyed_tables: Sequence[KeyedRows], tree: Tree, members_of: MemberLookup, texts: dict[str, int]
) -> tuple[TableSource, Findings]:
    """Return an input's source. A `text` input adds its words to `texts`."""
    shape = tree.shape(spec.dims)
    ensure_fits(f"`{spec.name}`", shape, 8, spec.span)
    placed_columns, provenance = place_columns(spec, keyed_tables, tree, members_of, texts)
    array, present = np.empty(prod(shape)), np.zeros(prod(shape), np.bool_)
    if not spec.required or not spec.used:  # Or else a cell with no row is an error.
        array.fill(np.nan if spec.default is None else float(spec.default))
    for placed in placed_columns:
        _place(placed, array, present)
    count = int(np.count_nonzero(present))
    notes: tuple[Diagnostic, ...] = ()
    if count < sum(len(placed.cells) for placed in placed_columns):
        shared, sums, notes = combine(spec, placed_columns, tree.space)
        array[shared] = sums
    if count < array.size and spec.required and spec.used:
        absence = Absence.of(present.reshape(shape))
        error = AbsentCells(*absence_error(spec, keyed_tables, absence, tree, members_of).diagnostics)
        error.absence = absence
        raise error
    defaults = 0
    if spec.default is not None:
        for placed in (placed for placed in placed_columns if placed.blank.any()):
            present[placed.cells[:][placed.blank]] = False
        defaults = array.size - int(np.count_nonzero(present))
    if spec.kind == "flag":
        array = np.where(np.isnan(array), UNKNOWN, 2 * array).astype(np.int8)
    elif spec.kind == "text":
        array = np.nan_to_num(array, nan=-1).astype(np.intp)
    findings = Findings(defaults, has_values(spec, placed_columns), (*notes, *merge_gaps(spec, placed_columns, tree)))
    return TableSource(spec.dims, array.reshape(shape), provenance), findings


def place_columns(
    spec: InputSpec, keyed_tables: Sequence[KeyedRows], tree: Tree, members_of: MemberLookup, texts: dict[str, int]
) -> tuple[list[PlacedColumn], list[Provenance]]:
    """Read each column that holds values of an input, and find the cell of each of its rows."""
    placed_columns, provenance = [], []
    for keyed in keyed_tables:
        columns = [column for column in keyed.value_columns if column.input.name == spec.name]
        cells = _row_cells(keyed, spec.dims, tree, members_of) if columns else RowCells(0, (), 0)
        for column in columns:
            offset = _offset(keyed, column, tree, members_of)
            provenance.append(Provenance(keyed.table.only(column.index), evolve(cells, offset=offset)))
            own = without_nonexistent(keyed, column, tree.space) if keyed.binding.existed else keyed
            places = cells if own is keyed else _row_cells(own, spec.dims, tree, members_of)
            values = read_texts(own, column, texts) if spec.kind == "text" else read_numbers(own, column, tree.space)
            placed_columns.append(PlacedColumn(own, column, evolve(places, offset=offset), *values))
    return placed_columns, provenance


def has_values(spec: InputSpec, columns: Sequence[PlacedColumn]) -> bool:
    return not spec.optional or any(not np.isnan(placed.numbers).all() for placed in columns)


def _place(placed: PlacedColumn, array: Array, present: Mask) -> None:
    """Write a column's values into their cells. A cell that several rows share gets its value later, by `combine`."""

    def write(rows: slice) -> None:
        cells = placed.cells[rows]
        array[cells], present[cells] = placed.numbers[rows], True

    arrow.for_each(write, [slice(start, start + _BLOCK) for start in range(0, len(placed.cells), _BLOCK)])


def _strides(dims: Dims, tree: Tree) -> Mapping[str, int]:
    return {dim: prod(tree.shape(dims[i + 1 :])) for i, dim in enumerate(dims)}


def _row_cells(keyed: KeyedRows, dims: Dims, tree: Tree, members_of: MemberLookup) -> RowCells:
    """Return the cells that the key columns give. `_offset` adds a column's fixed keys."""
    strides = {dim: stride for dim, stride in _strides(dims, tree).items() if dim in keyed.keys}
    steps = {dim: positions(keyed, dim, keyed.keys[dim].labels, tree, members_of) * strides[dim] for dim in strides}
    return RowCells(len(keyed.table), [(keyed.keys[dim].codes, steps[dim]) for dim in steps], 0)


def _offset(keyed: KeyedRows, column: ValueColumn, tree: Tree, members_of: MemberLookup) -> int:
    strides = _strides(column.input.dims, tree)
    fixed = [dim for dim in strides if dim in column.fixed]
    return sum(int(positions(keyed, dim, [column.fixed[dim]], tree, members_of)[0]) * strides[dim] for dim in fixed)


def positions(keyed: KeyedRows, dim: str, labels: Sequence[str], tree: Tree, members_of: MemberLookup) -> Codes:
    found = members_of(dim).locate(labels)
    if unknown := [labels[i] for i in np.flatnonzero(found < 0).tolist()]:
        raise unknown_codes_error(keyed, tree.space[dim], unknown, members_of(dim).labels, members_of(dim).sources)
    return tree.axes[dim].order[found]


def absence_error(
    spec: InputSpec, keyed_tables: Sequence[KeyedRows], absence: Absence, tree: Tree, members_of: MemberLookup
) -> PopspecError:
    providers = (it for it in keyed_tables if any(column.input.name == spec.name for column in it.value_columns))
    files, size = " and ".join(list(dict.fromkeys(it.table.file for it in providers))[:3]), tree.cells(spec.dims)
    if absence.count == size:
        return data_error("absent-cell", f"{files} has no rows for `{spec.name}`", "add them under its header")
    for i, dim in reversed(list(enumerate(spec.dims))):
        axis = tree.axes[dim]
        seen = absence.seen[i][axis.order]
        if not seen.all():
            own, lacking = ([axis.labels[position] for position in axis.order[side]] for side in (seen, ~seen))
            return unmatched_members_error(spec, files, tree.space[dim], own, lacking, members_of(dim).sources)
    shown = first_few(absence.first, lambda cell: tree.describe(spec.dims, cell), absence.count)
    message = f"{files} lacks {format_number(absence.count)} of the {size:,} cells of `{spec.name}`"
    is_series = any(tree.space.root(dim).role == "time" for dim in spec.dims) and len(spec.dims) < 3
    hint = lacking_rows_hint(spec, may_be_zero=not is_series)
    return PopspecError(Diagnostic("absent-cell", message, spec.span, hint, members=shown))
