"""Writes one Parquet file: a row group for each chunk of rows, in which a column has one page of data.

The numbers of the fields are those of `parquet.thrift`, in the Apache Parquet format. Each is named beside its use.
"""

from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa

from popspec.runtime.system.hashed_file import HashedFile, hashed_file
from popspec.runtime.tables import arrow
from popspec.runtime.tables.write.long_form import Chunk, LongForm, Repeated
from popspec.runtime.tables.write.parquet.dictionaries import dictionary_of
from popspec.runtime.tables.write.parquet.encodings import plain, runs_or_bits
from popspec.runtime.tables.write.parquet.thrift import Long, Struct, Value, serialize

_MAGIC = b"PAR1"
_TYPES = {pa.bool_(): 0, pa.int64(): 2, pa.float64(): 5, pa.string(): 6}
_PLAIN, _RLE, _RLE_DICTIONARY = 0, 3, 8
_DATA_PAGE, _DICTIONARY_PAGE = 0, 2
_SAMPLE = 2**16


def write_file(path: Path, form: LongForm, chunks: Sequence[Chunk]) -> str:
    """Write some chunks of a table, and return the file's SHA-256."""
    nullable = [*(bool(cells.null_count) for key in form.columns for cells in key.values()), not form.complete]
    groups: list[Value] = []
    total = 0
    with hashed_file(path) as file:
        file.write(_MAGIC)
        for chunk in chunks:
            columns, start = form.columns_in(chunk), file.size
            if rows := len(columns[-1]):
                written: list[Value] = [
                    _write_column(file, *column) for column in zip(form.header, columns, nullable, strict=True)
                ]
                groups.append({1: written, 2: Long(file.size - start), 3: Long(rows)})  # columns, bytes, rows
                total += rows
        fields = map(_field, form.header, columns, nullable)
        footer = serialize(
            {
                1: 1,  # version
                2: [{4: b"schema", 5: len(columns)}, *fields],  # schema: its root's name and number of children
                3: Long(total),  # num_rows
                4: groups,  # row_groups
                6: b"popspec",  # created_by
                7: [{1: {}} for _ in columns],  # column_orders: statistics follow each type's usual order
            }
        )
        file.write(footer + len(footer).to_bytes(4, "little") + _MAGIC)
    return file.digest


def _field(name: str, column: Repeated, is_nullable: bool) -> Struct:
    field: Struct = {1: _TYPES[column.cells.type], 3: int(is_nullable), 4: name.encode()}  # type, repetition, name
    return {**field, 6: 0, 10: {1: {}}} if column.cells.type == pa.string() else field  # UTF8 and STRING


def _write_column(file: HashedFile, name: str, column: Repeated, is_nullable: bool) -> Struct:
    """Write the pages of a column in one row group, and return what the footer says of them."""
    cells, each, times = column.cells, column.each, column.times
    assert is_nullable or not cells.null_count
    known = cells.drop_null() if cells.null_count else cells
    levels = b""
    if is_nullable:
        levels = runs_or_bits(arrow.to_numpy(cells.is_valid()), 1, each, times)
        levels = len(levels).to_bytes(4, "little") + levels
    start = file.size
    if is_plain := cells.type in (pa.float64(), pa.bool_()):  # Such a column holds values, which are not repeated.
        values = plain(known)
        compress, saved, data_start, ends = _shrinks(values), 0, start, {}
    else:
        labels = dictionary_of(known)
        values = memoryview(bytes([labels.width]) + runs_or_bits(labels.codes, labels.width, each, times))
        compress = True
        saved = _write_page(file, _DICTIONARY_PAGE, {7: {1: labels.count, 2: _PLAIN}}, labels.page, compress)
        data_start, ends = file.size, {5: labels.greatest, 6: labels.least}  # max_value, min_value
    encoding = _PLAIN if is_plain else _RLE_DICTIONARY
    header = {5: {1: len(column), 2: encoding, 3: _RLE, 4: _RLE}}  # values; the encodings of them and of their levels
    saved += _write_page(file, _DATA_PAGE, header, memoryview(levels + values) if levels else values, compress)
    metadata: Struct = {
        1: _TYPES[cells.type],  # type
        2: [*{_PLAIN, _RLE, encoding}],  # encodings
        3: [name.encode()],  # path_in_schema
        4: int(compress),  # codec: none or Snappy
        5: Long(len(column)),  # num_values
        6: Long(file.size - start + saved),  # total_uncompressed_size
        7: Long(file.size - start),  # total_compressed_size
        9: Long(data_start),  # data_page_offset
        11: None if is_plain else Long(start),  # dictionary_page_offset
        12: {3: Long(cells.null_count * each * times), **ends},  # statistics: null_count
    }
    return {2: Long(0), 3: metadata}  # file_offset, which is obsolete; meta_data


def _write_page(file: HashedFile, kind: int, header: Struct, body: memoryview, compress: bool) -> int:
    """Write a page, and return how many bytes compression saved."""
    stored = pa.compress(body, "snappy") if compress else body
    file.write(serialize({1: kind, 2: len(body), 3: len(stored), **header}))
    file.write(stored)
    return len(body) - len(stored)


def _shrinks(values: memoryview) -> bool:
    """Tell whether values are worth compressing. Unrounded numbers seldom are, and it takes ten times as long."""
    sample = values[:_SAMPLE]
    return len(pa.compress(sample, "snappy")) < 0.8 * len(sample)
