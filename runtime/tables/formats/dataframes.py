"""Reads tables whose columns have types: Parquet files, and pandas, polars and Arrow tables."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from popspec.runtime.kernels.arrays import Mask
from popspec.runtime.tables import arrow
from popspec.runtime.tables.arrow import Column
from popspec.runtime.tables.formats.parquet import parquet_errors, range_column, range_index
from popspec.runtime.tables.parse.keys import normalise_label
from popspec.runtime.tables.table import LazyTable, Table, data_error

_MANY_ROWS = 10_000


def _lazy_table(
    file: str,
    name: str,
    header: Sequence[str],
    columns: Sequence[Column],
    kind: str,
    number_masks: Mapping[int, Mask] = {},
) -> LazyTable:
    titles = tuple(title.strip() for title in header)
    columns = [arrow.to_plain_strings(column) for column in columns]
    lines = np.arange(1, len(columns[0]) + 1 if columns else 1, dtype=np.int32)
    table = Table(file, titles, columns, lines, number_masks=number_masks, has_layout=False)
    figures = frozenset(i for i, column in enumerate(columns) if arrow.is_number(column.type) or i in number_masks)
    return LazyTable(file, (name,), titles, lambda: table, {"format": kind}, figures=figures)


def _with_index(table: Any) -> Any:
    for name, members in range_index(table.schema, len(table)).items():
        table = table.append_column(name, range_column(members))
    return table


def _concatenated(tables: list[Any]) -> Any:
    """Join parts whose columns may differ in type. Those are widened first, so that each keeps the numbers it has."""
    mixed = {it.name for table in tables for it in table.schema if it.type != tables[0].schema.field(it.name).type}
    for name in sorted(mixed):  # Once they are widened, nothing shows that a code or a mark was rounded.
        if any(table[name].type == pa.float32() and arrow.has_imprecise_floats(table[name]) for table in tables):
            raise ValueError(f"only some of its parts hold `{name}` as 32-bit floats, which have lost digits")
    widened = [
        pa.table([arrow.widen(t[name]) if name in mixed else t[name] for name in t.column_names], t.column_names)
        for t in (tables if mixed else ())
    ]
    return pa.concat_tables(widened or tables, promote_options="permissive")


def _read_parquet(raw: bytes, encoded: bool, use_threads: bool) -> Any:
    """If `encoded`, a long file's text stays as Parquet holds it, with each distinct cell once.

    That is much quicker.
    """
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(pa.BufferReader(raw))
    texts = [it.name for it in file.schema_arrow if it.type in (pa.string(), pa.large_string(), pa.string_view())]
    if not encoded or file.metadata.num_rows < _MANY_ROWS:
        texts = []
    table = ParquetFile(pa.BufferReader(raw), metadata=file.metadata, read_dictionary=texts).read(
        use_threads=use_threads
    )
    for i, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        arrow.validate(column)
        if name in texts and pa.types.is_dictionary(column.type) and not arrow.is_encoded(column):
            table = table.set_column(i, name, column.cast(column.type.value_type))
    return table


def open_parquet(
    file: str, name: str, parts: Sequence[tuple[bytes, dict[str, str]]], use_threads: bool = True
) -> LazyTable:
    """Read Parquet files as one table. Each comes with its partition keys, as in `state=01/part-0.parquet`.

    The columns are in the order that `read_metadata` gives, by which a binding may already have found them.
    """
    tables = []
    with parquet_errors(file):
        for raw, keys in parts:
            table = _with_index(_read_parquet(raw, len(parts) == 1, use_threads))
            for key in [key for key in keys if key not in table.column_names]:
                table = table.append_column(key, pa.repeat(arrow.scalar(keys[key]), len(table)))
            tables.append(table)
        if len({frozenset(table.column_names) for table in tables}) > 1:
            raise ValueError("its parts have different columns")
        joined = _concatenated(tables) if len(tables) > 1 else tables[0]
        return _lazy_table(file, name, joined.column_names, joined.columns, "Parquet")


def open_value(file: str, name: str, value: object) -> LazyTable:
    return _lazy_table(file, name, [name], [arrow.from_texts(["" if value != value else str(value)])], "value")


def is_dataframe(data: object) -> bool:
    return any(hasattr(type(data), sign) for sign in ("__arrow_c_stream__", "collect_schema", "iloc"))


def open_dataframe(name: str, frame: Any) -> LazyTable:
    """Return a table that was given in Python, with a name or with none. A plain value is a table of one cell."""
    file = f"table `{name}`" if name else "the table given"
    if isinstance(frame, Real | np.bool_ | date):
        return open_value(file, name, frame)
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(frame, pandas.Series):
        frame = frame.to_frame(name or frame.name)
    if pandas and isinstance(frame, pandas.DataFrame):
        if any(level is not None for level in frame.index.names):
            frame = _with_levels_as_columns(frame)
        found = [_from_series(frame.iloc[:, index]) for index in range(frame.shape[1])]
        masks = {index: mask for index, (_, mask) in enumerate(found) if mask is not None}
        return _lazy_table(file, name, list(map(str, frame.columns)), [column for column, _ in found], "pandas", masks)
    if hasattr(frame, "collect") and hasattr(frame, "collect_schema"):
        frame = frame.collect()
    try:
        table = _with_index(frame.to_arrow() if hasattr(frame, "to_arrow") else pa.table(frame))
        return _lazy_table(file, name, table.column_names, table.columns, "Arrow")
    except (pa.ArrowException, TypeError, ValueError, AttributeError):
        message = f"the data for `{name}` is a {type(frame).__name__}, which is not a table"
        raise data_error("not-a-table", message, "give a pandas, polars or Arrow table, or a number") from None


def _with_levels_as_columns(frame: Any) -> Any:
    """Leave out a level of the index that a column repeats. If they differ both stay, and so neither can be read."""
    levels = frame.index.nlevels
    frame = frame.reset_index(allow_duplicates=True)
    names, columns = list(frame.columns), [frame.iloc[:, i] for i in range(frame.shape[1])]
    repeated = {
        level
        for level, i in product(range(levels), range(levels, len(names)))
        if names[level] == names[i] and _labels(columns[level]) == _labels(columns[i])
    }
    return frame.iloc[:, [i for i in range(len(names)) if i not in repeated]] if repeated else frame


def _labels(series: Any) -> list[str]:
    """Return a column's cells in a form that is the same for `2020` and `2020.0`, or for a code and its padded copy."""
    codes, cells = series.factorize(use_na_sentinel=False)
    labels = [normalise_label(str(cell)).lstrip("0") for cell in cells]
    return [labels[code] for code in codes.tolist()]


def _from_series(series: Any) -> tuple[Column, Mask | None]:
    """Return a column as Arrow holds it or, if Arrow cannot, as text with a mask of the cells that are fractions."""
    series = series.sparse.to_dense() if hasattr(series, "sparse") else series
    with suppress(pa.ArrowException, OverflowError, UnicodeError):
        column = pa.array(series, from_pandas=True)
        # Among dates, Arrow takes a number for a count of days since 1970.
        may_mix = pa.types.is_temporal(column.type) and series.dtype == object
        is_mixed = may_mix and any(isinstance(cell, Real) for cell in series.dropna())
        if not is_mixed and not isinstance(getattr(column.type, "value_type", column.type), pa.BaseExtensionType):
            return column, None
    cells = series.astype(object).where(series.notna(), "").tolist()
    texts = [str(cell).encode(errors="backslashreplace").decode() for cell in cells]
    return arrow.from_texts(texts), np.array(
        [isinstance(cell, float | np.floating | Decimal) for cell in cells], np.bool_
    )
