"""A Parquet table on disk, in one file or many, whose rows can be read a few at a time."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyarrow as pa
from attrs import frozen

from popspec.runtime.tables import arrow
from popspec.runtime.tables.table import Table, data_error

_BATCH_ROWS = 2**19


@frozen
class RowGroups:
    """One row group of a file, or several small ones in a run. `first` is the index of their first row in the table.

    `keys` are the partition keys in the path, as in `state=01/part-0.parquet`.
    """

    path: Path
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

    @property
    def figures(self) -> frozenset[int]:
        return frozenset(index for index, name in enumerate(self.header) if name in self.typed)

    @cached_property
    def _footer(self) -> Callable[[Path], tuple[Any, Any]]:
        """A footer describes every row group, so reading it again for each would take time as their square."""
        return lru_cache(4)(_read_footer)

    def batches(self, group: RowGroups, wanted: Collection[int]) -> Iterator[Table]:
        """Yield the rows of a group. Columns that are not `wanted` are left empty."""
        names, first = [self.header[i] for i in sorted(wanted)], group.first
        with parquet_errors(self.file):
            metadata, schema = self._footer(group.path)
            stored = [name for name in names if name in schema.names]
            texts = [name for name in stored if not _is_typed(schema.field(name).type)]
            with _open(group.path, metadata=metadata, read_dictionary=texts) as file:
                for batch in _batches(file, list(group.numbers), stored):
                    for column in batch.columns:
                        arrow.validate(column)
                    found = {name: _constant(key, len(batch)) for name, key in group.keys.items() if name in names}
                    found |= {name: arrow.to_plain_strings(batch.column(name)) for name in stored}
                    own = slice(first - group.first, first - group.first + len(batch))
                    found |= {name: range_column(members[own]) for name, members in group.index.items()}
                    columns = [found[name] if name in found else pa.nulls(len(batch)) for name in self.header]
                    lines = np.arange(first + 1, first + len(batch) + 1)
                    yield Table(self.file, tuple(name.strip() for name in self.header), columns, lines)
                    first += len(batch)


def _batches(file: Any, row_groups: list[int], columns: list[str]) -> Iterable[Any]:
    if len(row_groups) > 1:  # `iter_batches` would cut them apart again.
        return [file.read_row_groups(row_groups, columns, use_threads=False)]
    return cast(Iterable[Any], file.iter_batches(_BATCH_ROWS, row_groups, columns, use_threads=False))


@contextmanager
def parquet_errors(file: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError) as error:
        raise data_error("not-a-table", f"{file} cannot be read as Parquet: {error}", "write it again") from None


def read_metadata(file: str, parts: Sequence[tuple[Path, Mapping[str, str]]], few_rows: int) -> ParquetTable:
    """Describe a table from its files' footers, without reading any rows. Row groups are joined up to `few_rows`."""
    headers, untyped, groups, rows = [], set[str](), [], 0
    with parquet_errors(file):
        for path, keys in parts:
            metadata, schema = _read_footer(path)
            index, start = range_index(schema, metadata.num_rows), rows
            headers.append((*schema.names, *(key for key in dict.fromkeys((*keys, *index)) if key not in schema.names)))
            untyped |= {*keys, *(column.name for column in schema if not _is_typed(column.type))}
            sizes = [metadata.row_group(number).num_rows for number in range(metadata.num_row_groups)]
            for numbers in _runs(sizes, min(few_rows, _BATCH_ROWS)):
                own = {name: members[rows - start :] for name, members in index.items()}
                groups.append(RowGroups(path, keys, numbers, rows, own))
                rows += sum(sizes[numbers.start : numbers.stop])
        if len(set(map(frozenset, headers))) > 1:
            raise ValueError("its parts have different columns")
    return ParquetTable(file, headers[0], frozenset(headers[0]) - untyped, groups, rows)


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
