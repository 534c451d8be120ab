"""Finds the first row with each distinct key in a large Parquet table, and counts the rows that are like it."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing

import numpy as np
import pyarrow as pa
from attrs import frozen

from popspec.runtime.kernels.arrays import Array, Codes
from popspec.runtime.kernels.runs import first_rows, run_starts
from popspec.runtime.system import progress
from popspec.runtime.system.memory import release_pool
from popspec.runtime.system.resources import Resources
from popspec.runtime.tables import arrow
from popspec.runtime.tables.formats.detect import ensure_room
from popspec.runtime.tables.formats.parquet import ParquetTable, RowGroups
from popspec.runtime.tables.table import Table

_BYTES_PER_KEY = 220


@frozen(eq=False)
class Sample:
    """Rows that stand for all those of some batches, which begin on the lines `starts`.

    For each combination that is counted, `counts` has how many rows each stands for, and `spans` has two lines for each
    batch. Every row of that batch is like one of the sample's from the first of those lines to the second.
    """

    lines: Array
    cells: Mapping[int, arrow.Column]
    counts: Array
    starts: Array
    spans: Array

    @staticmethod
    def joined(parts: Sequence["Sample"]) -> "Sample":
        return Sample(
            np.concatenate([it.lines for it in parts]),
            {i: _joined([it.cells[i] for it in parts]) for i in parts[0].cells},
            np.concatenate([it.counts for it in parts], axis=1),
            np.concatenate([it.starts for it in parts]),
            np.concatenate([it.spans for it in parts], axis=1),
        )


@frozen(eq=False)
class Lister:
    """Finds the first row with each distinct value of each combination, and counts the rows of those `counted`.

    Each batch has a sample of its own. Once these have over `most` rows, the rows that they repeat are dropped.
    """

    parquet: ParquetTable
    counted: Sequence[set[int]]
    others: Sequence[set[int]]
    most: int
    cap: int | None

    def sample(self, description: str, resources: Resources) -> Sample:
        groups = self.parquet.groups
        results = resources.results(Lister.of_group, (self,), groups, ahead=2 * resources.threads)

        def parts() -> Iterator[Sample]:
            for found in results:
                yield from found
                advance()

        with closing(results), progress.task(description, len(groups)) as advance:
            return Sample.joined(self._gathered(parts()))

    def of_group(self, group: RowGroups) -> list[Sample]:
        wanted = set[int]().union(*self.counted, *self.others)
        batches = self.parquet.batches(group, wanted, self.most)
        return self._gathered(self._of_batch(table, wanted) for table in batches if len(table))

    def _of_batch(self, table: Table, wanted: Collection[int]) -> Sample:
        lines, count = table.lines, len(self.counted)
        one = np.int32(1) if self.parquet.rows < 2**31 else np.int64(1)
        ones, spans = np.broadcast_to(one, (count, len(lines))), np.tile(lines[[0, -1]], (count, 1, 1))
        return self._thinned(Sample(lines, {i: table.columns[i] for i in wanted}, ones, lines[[0]], spans))

    def _gathered(self, parts: Iterable[Sample]) -> list[Sample]:
        held, size, distinct = [], 0, 0
        for part in parts:
            held.append(part)
            if (size := size + len(part.lines)) > max(self.most, 2 * distinct):
                held = [self._merged(held)]
                size = distinct = len(held[0].lines)
        return [self._merged(held)] if size > max(self.most, distinct) else held

    def _merged(self, parts: Sequence[Sample]) -> Sample:
        """Return one sample for several, or refuse it if the cap has no room for its keys."""
        sample, cause = self._thinned(Sample.joined(parts)), f"with the distinct keys of {self.parquet.file},"
        release_pool()
        ensure_room(self.cap, cause, _BYTES_PER_KEY * len(sample.lines))
        return sample

    def _thinned(self, sample: Sample) -> Sample:
        """Return a sample without the rows that are like earlier ones."""
        lines, codes = sample.lines, {i: arrow.codes_of(column) for i, column in sample.cells.items()}
        chosen = np.zeros(len(lines), np.bool_)
        found = [_runs([codes[i] for i in columns] or [chosen]) for columns in self.counted]
        for _, firsts in found:
            chosen[firsts] = True
        for columns in self.others:
            if len(columns) == 1:  # It needs no sorting.
                firsts = first_rows(own := codes[min(columns)], int(own.max()) + 1)
                chosen[firsts[firsts < len(lines)]] = True
            else:
                chosen[_runs([codes[i] for i in columns])[1]] = True
        rows = np.flatnonzero(chosen)
        counts, spans = np.zeros((len(found), len(rows)), sample.counts.dtype), np.empty_like(sample.spans)
        for i, (runs, firsts) in enumerate(found):
            np.add.at(counts[i], rows.searchsorted(firsts), np.add.reduceat(sample.counts[i], runs, dtype=counts.dtype))
            for batch, (low, high) in enumerate(lines[runs].searchsorted(sample.spans[i], side="right")):
                alike = firsts[low - 1 : high]
                spans[i, batch] = lines[[alike.min(), alike.max()]]
        cells = {i: _cells(column, rows) for i, column in sample.cells.items()}
        return Sample(lines[rows], cells, counts, sample.starts, spans)


def _cells(column: arrow.Column, rows: Codes) -> arrow.Column:
    """Return some rows as text. Floats stay as they are, since their type shows whether a code has lost digits."""
    column = arrow.combine_chunks(arrow.take(column, rows))
    return column if pa.types.is_floating(column.type) else arrow.as_text(column)


def _joined(chunks: Sequence[arrow.Column]) -> arrow.Column:
    return pa.chunked_array(chunks if len({it.type for it in chunks}) == 1 else list(map(arrow.as_text, chunks)))


def _runs(codes: Sequence[Array]) -> tuple[Codes, Codes]:
    """Return where each run of equal rows starts, and for each the first row of all that is equal to it."""
    runs = run_starts(*codes)
    order = np.lexsort([it[runs] for it in codes])
    starts = run_starts(*(it[runs[order]] for it in codes))
    firsts = np.empty_like(runs)
    firsts[order] = np.repeat(runs[order[starts]], np.diff(starts, append=len(runs)))
    return runs, firsts
