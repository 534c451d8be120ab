"""Finds the rows of a large Parquet table that belong to a block of areas."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
from attrs import frozen

from popspec.dsl.diagnostics import PopspecError
from popspec.dsl.plan.space import Space
from popspec.runtime.kernels.arrays import Array, Codes
from popspec.runtime.tables.load.keyed_rows import KeyedRows
from popspec.runtime.tables.load.match_columns import TableMatch, ValueColumn
from popspec.runtime.tables.load.pieces.parquet_keys import key_columns, parquet_of, read_batch_keys, with_only_keys


@frozen(eq=False)
class ParquetBlocks:
    """A table, with the least and the greatest storage position among the areas of each row group."""

    match: TableMatch
    space: Space
    areas: int
    lowest: Codes
    highest: Codes

    @staticmethod
    def of(match: TableMatch, space: Space, sample: KeyedRows, places: Codes, areas: int) -> "ParquetBlocks":
        """`places` has the storage position of the area of each row of the sample, among so many `areas`."""
        groups = parquet_of(match).groups
        row_groups = np.searchsorted([group.first for group in groups], sample.table.kept_lines) - 1
        lowest, highest = np.full(len(groups), areas), np.full(len(groups), -1)
        np.minimum.at(lowest, row_groups, places)
        np.maximum.at(highest, row_groups, places)
        dims = {dim for column in match.value_columns for dim in column.input.dims}
        return ParquetBlocks(with_only_keys(match, dims), space, areas, lowest, highest)

    def __len__(self) -> int:
        return parquet_of(self.match).rows

    def work(self, columns: Sequence[ValueColumn]) -> Array:
        return np.full(self.areas, len(self) / self.areas)

    def keyed_rows(self, span: range, wanted: Collection[int] | None) -> Iterator[KeyedRows]:
        parquet = parquet_of(self.match)
        wanted = range(len(parquet.header)) if wanted is None else key_columns(self.match).union(wanted)
        for i in np.flatnonzero((self.lowest < span.stop) & (self.highest >= span.start)).tolist():
            for batch in parquet.batches(parquet.groups[i], wanted):
                try:
                    yield read_batch_keys(self.match, self.space, batch)
                except PopspecError as exc:
                    if exc.diagnostics[0].code != "no-rows":  # Other batches have rows that the filters keep.
                        raise
