"""Reads back a table that popspec wrote, exactly.

Unlike the reader of users' data it guesses nothing, so what a folder holds never depends on the release that opens it.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from attrs import frozen

from popspec.dsl.diagnostics import PopspecError, error, format_names
from popspec.dsl.plan.ops import Kind
from popspec.runtime.kernels.arrays import FALSE, NO_LABEL, TRUE, UNKNOWN, Array, Codes, missing_value
from popspec.runtime.system.memory import ensure_fits
from popspec.runtime.tables import arrow
from popspec.runtime.tables.arrow import Column
from popspec.runtime.tables.parse.keys import FORMULA
from popspec.runtime.tables.table import brief
from popspec.runtime.tables.write.long_form import LongForm
from popspec.runtime.tables.write.manifest import parts_of

_BATCH_ROWS, _MOST_COLUMNS = 2**20, 512
_NUMBER = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"
_FLAGS = {"true": TRUE, "false": FALSE, "": UNKNOWN}
Batch = Mapping[str, Column]


@frozen(eq=False)
class WrittenTable:
    """`values` has an axis for each key, and is missing where the file has no row. Labels are positions in `texts`."""

    header: Sequence[str]
    members: Mapping[str, Sequence[str]]
    """The labels of each key, in the order in which they first occur."""
    beside: Mapping[tuple[str, str], Sequence[str]]
    """For a key and another column, such as its parent, what that column holds in each member's first row."""
    kind: Kind
    values: Array
    texts: Sequence[str]


def read_back(path: Path, name: str, keys: Sequence[str], kind: Kind | None) -> WrittenTable:
    """Return the values of the column `name`. Without a `kind`, it is the first that all of them fit."""
    members: dict[str, dict[str, int]] = {key: {} for key in keys}
    beside: dict[tuple[str, str], list[str]] = {}
    places: list[list[Codes]] = []
    columns: list[Column] = []
    header: list[str] = []
    with _reading(path):
        for batch in _batches(path):
            header = list(batch)
            if lacking := [title for title in (*keys, name) if title not in batch]:
                raise _damaged(path, f"it has no column {format_names(lacking)}")
            others = [title for title in header if title not in (*keys, name)]
            places.append([])
            for key in keys:
                codes, first_rows = _numbered(batch[key], members[key], path)
                places[-1].append(codes)
                for title in others:
                    beside.setdefault((key, title), []).extend(_texts(arrow.take(batch[title], first_rows), path))
            columns.append(arrow.combine_chunks(batch[name]))
        kind, texts = kind or _kind_of(columns), dict[str, int]()
        cells = _parsed(columns, kind, texts, path)
        columns.clear()
    labels = {key: list(found) for key, found in members.items()}
    return WrittenTable(header, labels, beside, kind, _placed(path, name, labels, places, cells), list(texts))


def has_same_keys(path: Path, form: LongForm) -> bool:
    """Tell whether a file has the keys, parents and names of a table, in any order of its rows."""

    def rows(batch: Batch, source: Path) -> set[tuple[str, ...]]:
        return set(zip(*(_texts(batch[title], source) for title in form.header[:-1]), strict=True))

    with _reading(path):
        batches = list(_batches(path))
        if not all(batch.keys() >= set(form.header) for batch in batches):
            return False
        found = set[tuple[str, ...]]().union(*(rows(batch, path) for batch in batches))
    return found == rows(_by_title(form.table(form.everything)), Path())


def _damaged(path: Path, why: str) -> PopspecError:
    return error("damaged-folder", f"{path} is not as popspec wrote it: {why}", hint="restore it from a copy")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as exc:
        raise _damaged(path, brief(str(exc), 120)) from None


def _batches(path: Path) -> Iterator[Batch]:
    """Yield the rows a few at a time. There is at least one batch, even if it has none."""
    if not (parts := parts_of(path)):
        raise _damaged(path, "it is empty")
    if path.suffix == ".parquet":
        for part in (part for part in parts if not part.name.startswith(".")):
            yield from _parquet_batches(part)
    else:
        yield from _workbook_batches(path) if path.suffix == ".xlsx" else _csv_batches(path)


def _by_title(table: Any) -> Batch:
    return dict(zip(table.schema.names, map(arrow.to_plain_strings, table.columns), strict=True))


def _parquet_batches(path: Path) -> Iterator[Batch]:
    import pyarrow.parquet

    with pa.OSFile(bytes(path)) as opened, pyarrow.parquet.ParquetFile(opened) as file:
        yield {column.name: pa.nulls(0, column.type) for column in file.schema_arrow}
        yield from map(_by_title, file.iter_batches(_BATCH_ROWS))


def _csv_batches(path: Path) -> Iterator[Batch]:
    from pyarrow import csv

    options = (
        csv.ReadOptions(autogenerate_column_names=True, block_size=2**24),
        csv.ParseOptions(newlines_in_values=True),
        csv.ConvertOptions(column_types={f"f{i}": pa.string() for i in range(_MOST_COLUMNS)}),
    )
    header: list[str] = []
    with pa.OSFile(bytes(path)) as opened:
        for rows in csv.open_csv(opened, *options):
            if not header:
                header, rows = [_texts(column[:1], path)[0] for column in rows.columns], rows[1:]
            yield dict(zip(header, rows.columns, strict=True))


def _workbook_batches(path: Path) -> Iterator[Batch]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as file:
            sheet = CalamineWorkbook.from_filelike(file).get_sheet_by_index(0, load_merged_cells=False)
            header, *rows = sheet.to_python()
    except (CalamineError, ValueError):
        raise _damaged(path, "it is no workbook, or an empty one") from None

    def text(cell: object) -> str:
        return str(cell).lower() if isinstance(cell, bool) else cell if isinstance(cell, str) else _number_text(cell)

    yield {text(title): arrow.from_texts([text(row[i]) for row in rows]) for i, title in enumerate(header)}


def _number_text(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _texts(column: Column, path: Path) -> list[str]:
    """Return cells as text, without the `'` that keeps a spreadsheet from running one of a CSV file as a formula."""
    texts = arrow.as_text(column)
    if path.suffix == ".csv":
        texts = pc.replace_substring_regex(texts, f"(?s)^'({FORMULA}.*)$", r"\1")
    return list(texts.to_pylist())


def _numbered(column: Column, known: dict[str, int], path: Path) -> tuple[Codes, Codes]:
    """Return each cell's position among the `known` texts, adding to them, and the first row of each that is new."""
    if not len(column):
        return np.empty(0, np.int32), np.empty(0, np.intp)
    distinct, codes = arrow.encode(arrow.as_text(column) if column.null_count else column)
    before = len(known)
    found = np.array([known.setdefault(text, len(known)) for text in _texts(distinct, path)], np.int32)[codes]
    fresh = np.flatnonzero(found >= before)
    first_rows = np.full(len(known) - before, len(found))
    np.minimum.at(first_rows, found[fresh] - before, fresh)
    return found.astype(np.min_scalar_type(len(known))), first_rows


def _is_numeric(column: Column) -> bool:
    return bool(pa.types.is_floating(column.type) or pa.types.is_integer(column.type))


def _kind_of(columns: Sequence[Column]) -> Kind:
    texts = [arrow.as_text(column) for column in columns if len(column) and not _is_numeric(column)]
    for kind, pattern in ((Kind.NUMBER, f"{_NUMBER}|^$"), (Kind.FLAG, "(?i)^(true|false|)$")):
        if all(arrow.matches(column, pattern).all() for column in texts):
            return kind
    return Kind.LABEL


def _parsed(columns: Sequence[Column], kind: Kind, texts: dict[str, int], path: Path) -> Array:
    def refuse(column: Column, row: int, start: int) -> PopspecError:
        line = start + row + (1 if path.suffix == ".parquet" else 2)
        return _damaged(path, f"`{brief(_texts(column[row : row + 1], path)[0])}`, in row {line}, is no {kind.value}")

    dtype = {Kind.NUMBER: np.float64, Kind.FLAG: np.int8, Kind.LABEL: np.intp}[kind]
    values, start = np.empty(sum(map(len, columns)), dtype), 0
    for column in filter(len, columns):
        if kind is Kind.NUMBER:
            found, bad = _numbers(column)
        else:
            words = texts if kind is Kind.LABEL else {}
            codes = _numbered(column, words, path)[0]
            by_word = [
                (code if word else NO_LABEL) if kind is Kind.LABEL else _FLAGS.get(word.lower(), -2)
                for code, word in enumerate(words)
            ]
            found = np.array(by_word, dtype)[codes]
            bad = found == -2
        if bad.any():
            raise refuse(column, int(np.argmax(bad)), start)
        values[start : (start := start + len(column))] = found
    return values


def _numbers(column: Column) -> tuple[Array, Array]:
    """Return a column as numbers, and a mask of the cells that are neither a number nor blank."""
    if _is_numeric(column):
        return (found := arrow.to_floats(column)), np.isinf(found)
    texts = arrow.as_text(column)
    valid = arrow.matches(texts, _NUMBER)
    found = np.full(len(texts), np.nan)
    found[valid] = arrow.to_floats(texts if valid.all() else pc.filter(texts, arrow.from_numpy(valid)))
    return found, np.isinf(found) | (~valid & ~arrow.is_blank(texts))


def _placed(
    path: Path, name: str, labels: Mapping[str, Sequence[str]], places: Sequence[Sequence[Codes]], cells: Array
) -> Array:
    shape = tuple(map(len, labels.values()))
    ensure_fits(f"`{name}` in {path}", shape, 8, None)
    values = np.full(shape, missing_value(cells.dtype)).reshape(-1)
    seen, start = np.zeros(values.size, np.bool_), 0

    def flats() -> Iterator[Codes]:
        by_keys = (np.asarray(np.ravel_multi_index(codes, shape)) for codes in places if len(codes[0]))
        return by_keys if shape else iter([np.zeros(len(cells), np.intp)])

    for flat in flats():
        values[flat], seen[flat] = cells[start : (start := start + len(flat))], True
    if np.count_nonzero(seen) < len(cells):
        twice = np.unravel_index(np.argmax(np.bincount(np.concatenate([*flats()]))), shape) if shape else ()
        where = ", ".join(f"{key}={its[int(i)]}" for (key, its), i in zip(labels.items(), twice, strict=True))
        raise _damaged(path, f"it has several rows for {where or 'its one value'}")
    return values.reshape(shape)
