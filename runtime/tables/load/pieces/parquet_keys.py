"""The first of two passes over a large Parquet table: collects a sample of rows that has every distinct key."""

import sys
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from itertools import permutations

import numpy as np
import pyarrow as pa
from attrs import asdict, evolve, frozen

from popspec.dsl.plan.space import Space
from popspec.runtime.kernels.arrays import Array, Codes
from popspec.runtime.kernels.runs import first_rows, run_starts
from popspec.runtime.system import progress
from popspec.runtime.system.memory import release_pool
from popspec.runtime.system.resources import Resources
from popspec.runtime.system.threads import in_threads
from popspec.runtime.tables import arrow
from popspec.runtime.tables.formats.detect import Opener
from popspec.runtime.tables.formats.parquet import ParquetTable, RowGroups
from popspec.runtime.tables.load.keyed_rows import KeyedRows, read_keyed_rows, shared_labels
from popspec.runtime.tables.load.match_columns import TableMatch
from popspec.runtime.tables.load.members import is_stated
from popspec.runtime.tables.load.names.codes import AreaNames
from popspec.runtime.tables.table import Table

BYTES_PER_CELL = 100
"""The memory that a row takes while its keys are read, and a value while it is placed."""
_BYTES_PER_KEY = 220


@frozen(eq=False, kw_only=True)
class ParquetSample(KeyedRows):
    """Rows that have all of a table's keys. `counts` and `spans` are as in `_Sample`, for each dimension of areas."""

    counts: Mapping[str, Array]
    starts: Array
    spans: Mapping[str, Array]


@frozen(eq=False)
class _Sample:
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
    def joined(parts: Sequence["_Sample"]) -> "_Sample":
        return _Sample(
            np.concatenate([it.lines for it in parts]),
            {i: pa.chunked_array([it.cells[i] for it in parts]) for i in parts[0].cells},
            np.concatenate([it.counts for it in parts], axis=1),
            np.concatenate([it.starts for it in parts]),
            np.concatenate([it.spans for it in parts], axis=1),
        )


def most_cells(resources: Resources) -> int:
    """Return how many rows or values a thread may hold, so that all the threads take a quarter of the cap."""
    cap = resources.memory
    return sys.maxsize if cap is None else max(1, cap // (4 * BYTES_PER_CELL * resources.threads))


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
) -> ParquetSample:
    """Return sample rows that have all of a table's keys, and no values."""
    parquet = parquet_of(match)
    nested = {dim for nesting in space.nestings if nesting.source == "data" for dim in (nesting.child, nesting.parent)}
    match = with_only_keys(match, nested.union(dim for dim in space.dimensions if space.root(dim).members is None))
    combinations, own = _combinations(match, space)
    areas = {column.input.dims[-1] for column in match.value_columns}
    deciding = {dim: next(its for its in combinations if own[dim] <= its) for dim in areas}
    counted = [its for its in combinations if its is combinations[0] or its in deciding.values()]
    others = [its for its in combinations if its not in counted]
    lister = _Lister(parquet, counted, others, most_cells(resources), resources.memory)
    found = lister.sample(f"Listing {match.table.names[0]}", resources)
    blank = pa.nulls(len(found.lines))
    columns = [found.cells.get(i, blank) for i in range(len(parquet.header))]
    masks = {i: np.ones(len(found.lines), np.bool_) for i in parquet.figures & found.cells.keys()}
    sample = Table(parquet.file, match.table.header, columns, found.lines, number_masks=masks, weights=found.counts[0])
    keyed = read_batch_keys(match, space, sample, area_names)
    keyed = evolve(
        keyed, table=evolve(keyed.table, columns=(), number_masks={}), keys=shared_labels(keyed.keys, earlier)
    )
    counts, spans = ({dim: it[counted.index(deciding[dim])] for dim in areas} for it in (found.counts, found.spans))
    return ParquetSample(**asdict(keyed, recurse=False), counts=counts, starts=found.starts, spans=spans)


def _combinations(match: TableMatch, space: Space) -> tuple[list[set[int]], dict[str, set[int]]]:
    """Return the sets of columns that decide a key, or a key and its parent, and whether a filter keeps the row.

    Also return the columns of each key, which lie within one of those sets.
    """
    own = {
        dim: key_columns(evolve(match, keys={dim: key})) for dim, key in match.keys.items() if dim in space.dimensions
    }
    skipping = set[int]().union(*(own.get(dim, ()) for dim in match.binding.skip_unknown))
    pairs = [own[child] | own[parent] for child, parent in permutations(own, 2) if is_stated(space, child, parent)]
    sets = [columns | skipping for columns in (*pairs, *own.values())]
    return [columns for columns in sets if not any(columns < other for other in sets)] or [set()], own


@frozen(eq=False)
class _Lister:
    """Finds the first row with each distinct value of each combination, and counts the rows of those `counted`.

    Each batch has a sample of its own. Once these have over `most` rows, the rows that they repeat are dropped.
    """

    parquet: ParquetTable
    counted: Sequence[set[int]]
    others: Sequence[set[int]]
    most: int
    cap: int | None

    def sample(self, description: str, resources: Resources) -> _Sample:
        groups, threads = self.parquet.groups, resources.threads
        if resources.cluster:
            results = resources.cluster.map(_Lister.of_group, (self,), groups)
        else:  # `resources.each` would hold the samples of all the groups.
            results = in_threads(self.of_group, groups, min(threads, len(groups)), 2 * threads)

        def parts() -> Iterator[_Sample]:
            for found in results:
                yield from found
                advance()

        with closing(results), progress.task(description, len(groups)) as advance:
            return _Sample.joined(self._gathered(parts()))

    def of_group(self, group: RowGroups) -> list[_Sample]:
        wanted = set[int]().union(*self.counted, *self.others)
        batches = self.parquet.batches(group, wanted, self.most)
        return self._gathered(self._of_batch(table, wanted) for table in batches if len(table))

    def _of_batch(self, table: Table, wanted: Collection[int]) -> _Sample:
        lines, count = table.lines, len(self.counted)
        ones, spans = np.broadcast_to(np.int64(1), (count, len(lines))), np.tile(lines[[0, -1]], (count, 1, 1))
        return self._thinned(_Sample(lines, {i: table.columns[i] for i in wanted}, ones, lines[[0]], spans))

    def _gathered(self, parts: Iterable[_Sample]) -> list[_Sample]:
        held, size, distinct = [], 0, 0
        for part in parts:
            held.append(part)
            if (size := size + len(part.lines)) > max(self.most, 2 * distinct):
                held = [self._merged(held)]
                size = distinct = len(held[0].lines)
        return [self._merged(held)] if size > max(self.most, distinct) else held

    def _merged(self, parts: Sequence[_Sample]) -> _Sample:
        """Return one sample for several, or refuse it if the cap has no room for its keys."""
        sample, cause = self._thinned(_Sample.joined(parts)), f"with the distinct keys of {self.parquet.file},"
        release_pool()
        Opener(Resources(memory=self.cap)).ensure_room(cause, _BYTES_PER_KEY * len(sample.lines))
        return sample

    def _thinned(self, sample: _Sample) -> _Sample:
        """Return a sample without the rows that are like earlier ones, and with its cells as text."""
        lines, codes = sample.lines, {i: _codes(column) for i, column in sample.cells.items()}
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
        counts, spans = np.zeros((len(found), len(rows)), np.int64), np.empty_like(sample.spans)
        for i, (runs, firsts) in enumerate(found):
            np.add.at(counts[i], rows.searchsorted(firsts), np.add.reduceat(sample.counts[i], runs))
            for batch, (low, high) in enumerate(lines[runs].searchsorted(sample.spans[i], side="right")):
                alike = firsts[low - 1 : high]
                spans[i, batch] = lines[[alike.min(), alike.max()]]
        cells = {i: arrow.as_text(arrow.combine_chunks(arrow.take(it, rows))) for i, it in sample.cells.items()}
        return _Sample(lines[rows], cells, counts, sample.starts, spans)


def _runs(codes: Sequence[Array]) -> tuple[Codes, Codes]:
    """Return where each run of equal rows starts, and for each the first row of all that is equal to it."""
    runs = run_starts(*codes)
    order = np.lexsort([it[runs] for it in codes])
    starts = run_starts(*(it[runs[order]] for it in codes))
    firsts = np.empty_like(runs)
    firsts[order] = np.repeat(runs[order[starts]], np.diff(starts, append=len(runs)))
    return runs, firsts


def _codes(column: arrow.Column) -> Array:
    if column.null_count:
        column = arrow.as_text(column)
    return arrow.to_numpy(column.indices) if isinstance(column, pa.DictionaryArray) else arrow.encode(column)[1]
