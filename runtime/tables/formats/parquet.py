"""A Parquet table on disk, in one file or many, whose rows can be read a few at a time."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, TypeAlias, cast

import numpy as np
import pyarrow as pa
from attrs import frozen

from popspec.runtime.kernels.arrays import Array
from popspec.runtime.tables import arrow
from popspec.runtime.tables.formats.stamps import Stamp
from popspec.runtime.tables.table import Table, data_error

_BATCH_ROWS = 2**19
_Batch: TypeAlias = tuple[range, dict[int, arrow.Column]]
"""Some rows, counted from the first of their group, and their columns by index."""


@frozen
class RowGroups:
    """One row group of a file, or several small ones in a run. `first` is the index of their first row in the table.

    `keys` are the partition keys in the path, as in `state=01/part-0.parquet`.
    """

    stamp: Stamp
    keys: Mapping[str, str]
    numbers: range
    first: int
    index: Mapping[str, range]
    """Their part of a pandas index that its file holds only as a range."""


@frozen(eq=False)
class ParquetTable:
    """A table's metadata. `typed` names the columns stored as numbers, flags or dates in every file.

    Those need no parsing, so their values do not depend on how the rows are split into batches.
    """

    file: str
    header: tuple[str, ...]
    typed: frozenset[str]
    groups: Sequence[RowGroups]
    rows: int
    figures: frozenset[int]
    """The columns of numbers."""

    @cached_property
    def _footer(self) -> Callable[[Path], tuple[Any, Any]]:
        """A footer describes every row group, so reading it again for each would take time as their square."""
        return lru_cache(4)(_read_footer)

    def batches(self, group: RowGroups, wanted: Collection[int], most: int) -> Iterator[Table]:
        """Yield the rows of a group, no more than `most` at a time. Columns that are not `wanted` are left empty."""
        header = tuple(name.strip() for name in self.header)
        with self._reader(group, wanted, most) as read:
            for rows, found in read(wanted):
                blank = pa.nulls(len(rows))
                lines = np.arange(group.first + rows.start + 1, group.first + rows.stop + 1)
                yield Table(
                    self.file, header, [found.get(i, blank) for i in range(len(header))], lines, has_layout=False
                )

    def cells(
        self, group: RowGroups, wanted: Collection[int], parts: Sequence[Array], most: int
    ) -> list[dict[int, arrow.Column]]:
        """Return the `wanted` columns for each of the `parts`, which are rising lines of a group.

        Arrow holds a page and a dictionary for each column that it is reading, so they are read one after another.
        """
        chunks = [{i: list[arrow.Column]() for i in wanted} for _ in parts]
        with self._reader(group, wanted, most) as read:
            for i in wanted:
                for rows, found in read([i]):
                    first, end = group.first + rows.start + 1, group.first + rows.stop + 1
                    for lines, own in zip(parts, chunks, strict=True):
                        if len(inside := lines[lines.searchsorted(first) : lines.searchsorted(end)]):
                            own[i].append(copy_rows(found[i], inside - first))
                    if end > parts[-1][-1]:
                        break
        return [{i: _joined(its) for i, its in own.items()} for own in chunks]

    @contextmanager
    def _reader(
        self, group: RowGroups, wanted: Collection[int], most: int
    ) -> Iterator[Callable[[Collection[int]], Iterator[_Batch]]]:
        """Open a group's file, and give a function that reads any of the `wanted` columns from the group's start."""

        def read(indices: Collection[int]) -> Iterator[_Batch]:
            names, rows = {self.header[i]: i for i in sorted(indices)}, range(0)
            own = [name for name in names if name in stored]
            for batch in _batches(file, list(group.numbers), own, min(most, _BATCH_ROWS)):
                for column in batch.columns:
                    arrow.validate(column)
                rows = range(rows.stop, rows.stop + len(batch))
                found = {name: _constant(key, len(rows)) for name, key in group.keys.items() if name in names}
                found |= {name: arrow.to_plain_strings(batch.column(name)) for name in own}
                found |= {
                    name: range_column(it[rows.start : rows.stop]) for name, it in group.index.items() if name in names
                }
                yield rows, {names[name]: column for name, column in found.items()}

        group.stamp.check()
        with parquet_errors(self.file):
            metadata, schema = self._footer(group.stamp.path)
            stored = {self.header[i] for i in wanted}.intersection(schema.names)
            texts = [name for name in stored if not _is_typed(schema.field(name).type)]
            with _open(group.stamp.path, metadata=metadata, read_dictionary=texts) as file:
                yield read


def copy_rows(column: arrow.Column, rows: Array) -> arrow.Column:
    """Return some rising rows of a column, in a form that does not keep the other rows or their labels in memory."""
    if len(rows) == len(column):
        return column
    column = arrow.combine_chunks(arrow.take(column, rows))
    if pa.types.is_dictionary(column.type) and len(column.dictionary) > len(rows):
        return arrow.decoded(column)
    return column


def _joined(chunks: Sequence[arrow.Column]) -> arrow.Column:
    """Return chunks as one column. Only some of them may have a dictionary."""
    if len(chunks) == 1:
        return chunks[0]
    return pa.concat_arrays([arrow.decoded(arrow.combine_chunks(it)) for it in chunks])


def _batches(file: Any, row_groups: list[int], columns: list[str], rows: int) -> Iterable[Any]:
    if len(row_groups) > 1:  # `iter_batches` would cut them apart again.
        table = file.read_row_groups(row_groups, columns, use_threads=False)
        table.validate(full=True)  # A code with no label is not safe to translate.
        return list(table.unify_dictionaries().combine_chunks().to_batches())
    return cast(Iterable[Any], file.iter_batches(rows, row_groups, columns, use_threads=False))


@contextmanager
def parquet_errors(file: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError) as error:
        raise data_error("not-a-table", f"{file} cannot be read as Parquet: {error}", "write it again") from None


def read_metadata(file: str, parts: Sequence[tuple[Stamp, Mapping[str, str]]], few_rows: int) -> ParquetTable:
    """Describe a table from its files' footers, without reading any rows. Row groups are joined up to `few_rows`."""
    headers, untyped, numeric, groups, rows = [], set[str](), set[str](), [], 0
    with parquet_errors(file):
        for stamp, keys in parts:
            metadata, schema = _read_footer(stamp.path)
            index, start = range_index(schema, metadata.num_rows), rows
            headers.append((*schema.names, *(key for key in dict.fromkeys((*index, *keys)) if key not in schema.names)))
            untyped |= {*keys, *(column.name for column in schema if not _is_typed(column.type))}
            numeric |= {*index, *(column.name for column in schema if arrow.is_number(column.type))}
            sizes = [metadata.row_group(number).num_rows for number in range(metadata.num_row_groups)]
            for numbers in _runs(sizes, min(few_rows, _BATCH_ROWS)):
                own = {name: members[rows - start :] for name, members in index.items()}
                groups.append(RowGroups(stamp, keys, numbers, rows, own))
                rows += sum(sizes[numbers.start : numbers.stop])
        if len(set(map(frozenset, headers))) > 1:
            raise ValueError("its parts have different columns")
    figures = frozenset(i for i, name in enumerate(headers[0]) if name in numeric)
    return ParquetTable(file, headers[0], frozenset(headers[0]) - untyped, groups, rows, figures)


def _runs(sizes: Sequence[int], most: int) -> Iterator[range]:
    """Yield runs of positions whose sizes add up to `most` or less. A larger size stands alone."""
    start = total = 0
    for position, size in enumerate(sizes):
        if position > start and total + size > most:
            yield range(start, position)
            start, total = position, 0
        total += size
    if sizes:
        yield range(start, len(sizes))


def _read_footer(path: Path) -> tuple[Any, Any]:
    with _open(path) as opened:
        return opened.metadata, opened.schema_arrow


def _open(path: Path, **options: object) -> Any:
    import pyarrow.parquet

    return pyarrow.parquet.ParquetFile(path, buffer_size=2**20, pre_buffer=False, **options)


def _is_typed(kind: Any) -> bool:
    return bool(arrow.is_number(kind) or pa.types.is_boolean(kind) or pa.types.is_date(kind))


def range_index(schema: Any, rows: int) -> dict[str, range]:
    """Return a named pandas index of consecutive numbers, such as years, which pandas keeps only in the metadata."""
    with suppress(KeyError, TypeError, ValueError):
        for index in json.loads(schema.metadata[b"pandas"])["index_columns"]:
            if isinstance(index, dict) and index["name"] is not None and index["name"] not in schema.names:
                members = range(index["start"], index["stop"], index["step"])
                return {str(index["name"]): members} if len(members) == rows else {}
    return {}


def _constant(text: str, rows: int) -> arrow.Column:
    return pa.DictionaryArray.from_arrays(arrow.from_numpy(np.zeros(rows, np.int32)), arrow.from_texts([text]))


def range_column(members: range) -> arrow.Column:
    return arrow.from_numpy(np.arange(members.start, members.stop, members.step))
