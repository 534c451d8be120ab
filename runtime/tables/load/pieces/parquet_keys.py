"""The first of two passes over a large Parquet table: collects a sample of rows that has every distinct key."""

from collections.abc import Collection, Sequence
from itertools import permutations

import numpy as np
import pyarrow as pa
from attrs import evolve

from popspec.dsl.plan.space import Space
from popspec.runtime.kernels.arrays import Array
from popspec.runtime.kernels.runs import first_rows, run_starts
from popspec.runtime.system.resources import Resources
from popspec.runtime.tables import arrow
from popspec.runtime.tables.formats.parquet import ParquetTable, RowGroups
from popspec.runtime.tables.load.keyed_rows import KeyedRows, read_keyed_rows, shared_labels
from popspec.runtime.tables.load.match_columns import TableMatch
from popspec.runtime.tables.load.members import is_stated
from popspec.runtime.tables.load.names.codes import AreaNames
from popspec.runtime.tables.table import Table


def is_streamable(match: TableMatch) -> bool:
    """Tell whether a table is large Parquet, whose cells mean the same however its rows are split."""
    table = match.table.parquet
    if table is None or match.binding.by_name or len(set(table.header)) < len(table.header):
        return False
    return all(table.header[column.index] in table.typed for column in match.value_columns)


def parquet_of(match: TableMatch) -> ParquetTable:
    assert match.table.parquet
    return match.table.parquet


def with_only_keys(match: TableMatch, dims: Collection[str]) -> TableMatch:
    """Return a match without the keys that a pass does not need, so that their columns are not read."""
    kept = {*dims, *match.binding.skip_unknown, *match.binding.merge}
    return (
        match
        if match.is_geography
        else evolve(match, keys={dim: key for dim, key in match.keys.items() if dim in kept})
    )


def key_columns(match: TableMatch) -> set[int]:
    binding = evolve(match.binding, keys=match.keys, values=None)
    return {i for name in binding.columns() if (i := match.table.find(name)) is not None}


def read_batch_keys(match: TableMatch, space: Space, table: Table, area_names: AreaNames | None = None) -> KeyedRows:
    return read_keyed_rows(evolve(match, table=evolve(match.table, load=lambda: table)), space, area_names)


def scan_keys(
    match: TableMatch, space: Space, resources: Resources, earlier: Sequence[KeyedRows], area_names: AreaNames | None
) -> KeyedRows:
    """Return sample rows that have all of a table's keys, and no values."""
    parquet = parquet_of(match)
    nested = {dim for nesting in space.nestings if nesting.source == "data" for dim in (nesting.child, nesting.parent)}
    match = with_only_keys(match, nested.union(dim for dim in space.dimensions if space.root(dim).members is None))
    shared = (parquet, _combinations(match, space))
    samples = resources.each(f"Listing {match.table.names[0]}", _sample, shared, parquet.groups)
    lines = np.concatenate([lines for group in samples for lines, _, _ in group])
    weights = np.concatenate([weights for group in samples for _, weights, _ in group])
    found = [columns for group in samples for _, _, columns in group]
    columns = [
        pa.chunked_array([sample[i] for sample in found]) if i in found[0] else pa.nulls(len(lines))
        for i in range(len(parquet.header))
    ]
    masks = {i: np.ones(len(lines), np.bool_) for i in parquet.figures & found[0].keys()}
    sample = Table(parquet.file, match.table.header, columns, lines, number_masks=masks, weights=weights)
    keyed = read_batch_keys(match, space, sample, area_names)
    return evolve(
        keyed, table=evolve(keyed.table, columns=(), number_masks={}), keys=shared_labels(keyed.keys, earlier)
    )


def _combinations(match: TableMatch, space: Space) -> list[set[int]]:
    """Return the sets of columns that decide a key, or a key and its parent, and whether a filter keeps the row."""
    own = {
        dim: key_columns(evolve(match, keys={dim: key})) for dim, key in match.keys.items() if dim in space.dimensions
    }
    skipping = set[int]().union(*(own.get(dim, ()) for dim in match.binding.skip_unknown))
    pairs = [own[child] | own[parent] for child, parent in permutations(own, 2) if is_stated(space, child, parent)]
    sets = [columns | skipping for columns in (*pairs, *own.values())]
    return [columns for columns in sets if columns and not any(columns < other for other in sets)]


def _sample(
    parquet: ParquetTable, combinations: Sequence[set[int]], group: RowGroups
) -> list[tuple[Array, Array, dict[int, arrow.Column]]]:
    """Return, for each batch, the first row with each distinct value of a combination: its line, weight and cells.

    The weights count the rows with each value of the first combination, which has every column that filters test.
    """
    samples, wanted = [], set[int]().union(*combinations)
    for table in parquet.batches(group, wanted):
        codes = {i: _codes(table.columns[i]) for i in wanted}
        chosen = np.arange(len(table)) == 0
        counted, counts = np.flatnonzero(chosen), np.full(min(1, len(table)), len(table))
        for columns in combinations:
            if len(columns) == 1 and columns is not combinations[0] and len(table):  # It needs no sorting.
                firsts = first_rows(own := codes[min(columns)], int(own.max()) + 1)
                chosen[firsts[firsts < len(table)]] = True
                continue
            runs = run_starts(*(codes[i] for i in columns))
            order = np.lexsort([codes[i][runs] for i in columns])
            starts = run_starts(*(codes[i][runs[order]] for i in columns))
            chosen[runs[order[starts]]] = True
            if columns is combinations[0] and len(table):
                counted, counts = runs[order[starts]], np.add.reduceat(np.diff(runs, append=len(table))[order], starts)
        rows = np.flatnonzero(chosen)
        weights = np.zeros(len(rows), np.int32)
        weights[np.searchsorted(rows, counted)] = counts
        cells = {i: arrow.combine_chunks(arrow.take(table.columns[i], rows)) for i in wanted}
        samples.append((table.lines[rows], weights, {i: arrow.as_text(column) for i, column in cells.items()}))
    return samples


def _codes(column: arrow.Column) -> Array:
    if column.null_count:
        column = arrow.as_text(column)
    return arrow.to_numpy(column.indices) if isinstance(column, pa.DictionaryArray) else arrow.encode(column)[1]
