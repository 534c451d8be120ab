"""Fills an input that has rows for few of its cells, without ever laying all the cells out."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from popspec.dsl.diagnostics import Diagnostic
from popspec.dsl.plan.program import InputSpec
from popspec.runtime.kernels.arrays import Floats, has_missing
from popspec.runtime.model.tree import Tree
from popspec.runtime.system.resources import Resources
from popspec.runtime.system.sparse import BYTES_PER_ENTRY, Entries, SparseArray
from popspec.runtime.tables.load.duplicates import PlacedColumn, combine
from popspec.runtime.tables.load.fill_arrays import Findings, MemberLookup, TableSource, has_values, place_columns
from popspec.runtime.tables.load.keyed_rows import KeyedRows
from popspec.runtime.tables.load.merge_gaps import merge_gaps
from popspec.runtime.tables.load.review.totals import margin_weights, margins

_CELLS_PER_ENTRY = 6
"""With at least so many cells for each entry, the entries take a third of the memory or less."""
_LEAST_BLOCKS = 8
"""An input of fewer blocks is small enough as it is."""
_MOST_IN_AN_AREA = 2**22
"""One area's cells are always laid out together."""
_SHARE_OF_CAP = 0.02


def entry_count(spec: InputSpec, tables: Sequence[KeyedRows]) -> int:
    return sum(len(keyed.table) for keyed in tables for it in keyed.value_columns if it.input.name == spec.name)


def is_sparse(spec: InputSpec, entries: int, tree: Tree, resources: Resources) -> bool:
    """Tell whether to hold a large input as the so many `entries` that its tables have, the rest being 0 or missing."""
    if spec.required or spec.default not in (None, 0) or spec.kind in ("flag", "text") or resources.cluster:
        return False
    fits = resources.memory is None or BYTES_PER_ENTRY * entries < _SHARE_OF_CAP * resources.memory
    is_large = tree.cells(spec.dims) > max(_CELLS_PER_ENTRY * entries, _LEAST_BLOCKS * resources.block_cells)
    return fits and is_large and tree.cells(spec.dims[:-1]) < _MOST_IN_AN_AREA


def sparse_array(spec: InputSpec, tree: Tree, parts: Sequence[Entries]) -> SparseArray:
    return SparseArray(tree.shape(spec.dims), np.nan if spec.default is None else 0.0, parts)


def fill_sparse(
    spec: InputSpec, keyed_tables: Sequence[KeyedRows], tree: Tree, members_of: MemberLookup
) -> tuple[TableSource, Findings]:
    """Do as `fill` does."""
    columns, provenance = place_columns(spec, keyed_tables, tree, members_of, {})
    entries, findings, sums = entries_of(spec, columns, tree, 0)
    return TableSource(spec.dims, sparse_array(spec, tree, [entries]), provenance, sums), findings


def entries_of(
    spec: InputSpec, columns: Sequence[PlacedColumn], tree: Tree, first_area: int
) -> tuple[Entries, Findings, dict[str, Floats]]:
    """Return the entries of a block of areas, with its findings and its `margins`."""
    cells = np.concatenate([np.empty(0, np.intp), *(placed.cells[:] for placed in columns)])
    values = np.concatenate([np.empty(0), *(placed.numbers for placed in columns)])
    blank = np.unique(cells[np.concatenate([np.empty(0, np.bool_), *(placed.blank for placed in columns)])])
    notes: tuple[Diagnostic, ...] = ()
    rows = cells // max(1, width := tree.size(spec.dims[-1]))
    areas = cells - rows * width
    by_area = areas * tree.cells(spec.dims[:-1]) + rows
    by_area.sort(kind="stable")  # It is mostly in order already.
    if (by_area[1:] == by_area[:-1]).any():
        shared, sums, notes = combine(spec, columns, tree.space)
        cells, first = np.unique(cells, return_index=True)
        rows, areas, values = rows[first], areas[first], values[first]
        values[cells.searchsorted(shared)] = sums
    if (areas[1:] < areas[:-1]).any():
        order = np.argsort(areas, kind="stable")
        rows, areas, values = rows[order], areas[order], values[order]
    entries = Entries(rows.astype(np.int32), (areas + first_area).astype(np.int32), values)
    defaults = 0 if spec.default is None else tree.cells(spec.dims) - len(values) + len(blank)
    return (
        entries,
        Findings(defaults, has_values(spec, columns), (*notes, *merge_gaps(spec, columns, tree))),
        _margins(Entries(rows, areas, values), spec, tree, first_area),
    )


def _margins(entries: Entries, spec: InputSpec, tree: Tree, first_area: int) -> dict[str, Floats]:
    """The `entries` count their areas from the block's first."""
    *leading, width = tree.shape(spec.dims)
    values = np.nan_to_num(entries.values) if has_missing(entries.values) else entries.values
    *weights, of_areas = margin_weights((*leading, width), first_area)
    of_rows = reduce(np.multiply.outer, weights, np.ones(())).ravel()
    found = {spec.dims[-1]: np.bincount(entries.areas, values * of_rows[entries.rows], width).astype(np.float64)}
    if any(tree.space.root(dim).origin == "data" for dim in spec.dims[:-1]):
        by_row = np.bincount(entries.rows, values * of_areas[entries.areas], len(of_rows)).reshape(leading)
        found |= margins(by_row, spec.dims[:-1], tree.space, 0)
    return found
