"""Finds the rows of a large Parquet table that belong to a block of areas."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
from attrs import evolve, frozen

from popspec.dsl.diagnostics import PopspecError
from popspec.dsl.plan.space import Space
from popspec.runtime.kernels.arrays import Array, Codes
from popspec.runtime.tables.formats.parquet import RowGroups, copy_rows
from popspec.runtime.tables.load.keyed_rows import KeyedRows
from popspec.runtime.tables.load.match_columns import TableMatch, ValueColumn
from popspec.runtime.tables.load.pieces.parquet_keys import (
    ParquetSample,
    input_dimensions,
    key_columns,
    parquet_of,
    read_batch_keys,
    with_only_keys,
)


@frozen(eq=False)
class ParquetBlocks:
    """A table, with the least and the greatest storage position that the areas of each row group may have.

    `counts` holds the number of rows in each area. No more than `most` rows are read at once. `unknown` holds the
    labels whose rows `skip_unknown` leaves out.
    """

    match: TableMatch
    space: Space
    lowest: Codes
    highest: Codes
    counts: Array
    most: int
    unknown: Mapping[str, frozenset[str]]

    @staticmethod
    def of(
        match: TableMatch, space: Space, sample: ParquetSample, dim: str, places: Codes, areas: int, most: int
    ) -> "ParquetBlocks":
        """`places` has the storage position of the area of each row of the sample, among so many `areas` of `dim`."""
        groups, table = parquet_of(match).groups, sample.table
        lowest, highest = np.full(len(groups), areas), np.full(len(groups), -1)
        owners = np.searchsorted([group.first for group in groups], sample.starts) - 1
        for i, (start, stop) in zip(owners, table.kept_lines.searchsorted(sample.spans[dim] + [0, 1]), strict=True):
            lowest[i] = places[start:stop].min(initial=lowest[i])
            highest[i] = places[start:stop].max(initial=highest[i])
        of_rows = sample.counts[dim][slice(None) if table.kept is None else table.kept]
        counts = np.bincount(places, of_rows, areas).astype(of_rows.dtype)
        unknown = {name: frozenset(labels) for name, labels in sample.unknown.items()}
        return ParquetBlocks(
            with_only_keys(match, input_dimensions(match)), space, lowest, highest, counts, most, unknown
        )

    def __len__(self) -> int:
        return parquet_of(self.match).rows

    def work(self, columns: Sequence[ValueColumn]) -> Array:
        return np.full(len(self.counts), len(self) / len(self.counts))

    def keyed_rows(
        self, span: range, wanted: Collection[int] | None, narrow: Callable[[KeyedRows], KeyedRows]
    ) -> Iterator[KeyedRows]:
        """Yield the rows that `narrow` keeps. Their keys are read first, so that no other row's values are held."""
        parquet, keys = parquet_of(self.match), key_columns(self.match)
        values = sorted(set(range(len(parquet.header)) if wanted is None else wanted) - keys)
        left = self.counts[span.start : span.stop].sum()
        for i in np.flatnonzero((self.lowest < span.stop) & (self.highest >= span.start)).tolist():
            if parts := list(self._keys(parquet.groups[i], keys, narrow)):
                found = parquet.cells(parquet.groups[i], values, [it.table.lines for it in parts], self.most)
                for keyed, cells in zip(parts, found, strict=True):
                    columns = [cells.get(index, column) for index, column in enumerate(keyed.table.columns)]
                    left -= len(keyed.table)
                    yield evolve(keyed, table=evolve(keyed.table, columns=columns))
        assert not left, "the two passes over a Parquet table found different rows"

    def _keys(
        self, group: RowGroups, keys: Collection[int], narrow: Callable[[KeyedRows], KeyedRows]
    ) -> Iterator[KeyedRows]:
        for batch in parquet_of(self.match).batches(group, keys, self.most):
            try:
                keyed = read_batch_keys(self.match, self.space, batch)
            except PopspecError as exc:
                if exc.diagnostics[0].code != "no-rows":  # Other batches have rows that the filters keep.
                    raise
                continue
            for dim, unknown in self.unknown.items():
                keyed = keyed.keep_labels(dim, np.array([it not in unknown for it in keyed.keys[dim].labels], np.bool_))
            if len((keyed := narrow(keyed)).table):
                yield _detached(keyed, keys)


def _detached(keyed: KeyedRows, keys: Collection[int]) -> KeyedRows:
    """Return the kept rows of a batch, holding nothing of the others. Only the columns of `keys` have cells."""
    table = keyed.table
    if table.kept is None:
        return keyed
    blank = pa.nulls(len(table))
    columns = [copy_rows(column, table.kept) if i in keys else blank for i, column in enumerate(table.columns)]
    names = {dim: {it: own[it] for it in keyed.keys[dim].labels if it in own} for dim, own in keyed.names.items()}
    table = evolve(table, columns=columns, lines=table.kept_lines, kept=None, left_out=())
    return evolve(keyed, table=table, names=names, unknown={})
