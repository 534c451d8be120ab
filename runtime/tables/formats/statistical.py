"""Reads SAS, Stata and SPSS files through pyreadstat, and dBase files through PyShp."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np
from attrs import evolve

from popspec.runtime.tables import arrow
from popspec.runtime.tables.arrow import Column
from popspec.runtime.tables.formats.encoding import as_utf8
from popspec.runtime.tables.formats.grid import column_of
from popspec.runtime.tables.formats.layout.model import Layout
from popspec.runtime.tables.parse.numbers import SENTINELS, in_32_bits
from popspec.runtime.tables.table import LazyTable, Table, data_error

_READERS = {
    rb"\0{12}\xc2\xea\x81\x60": ("SAS", "read_sas7bdat"),
    rb"HEADER RECORD\*{7}LIB": ("SAS transport", "read_xport"),
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": ("Stata", "read_dta"),
    rb"\$FL[23]@": ("SPSS", "read_sav"),
}
"""By the first bytes of a file: its format, and the function of pyreadstat that reads it."""
_ROUNDED_SENTINELS = frozenset(in_32_bits(SENTINELS))
_DBASE = re.compile(
    rb"[\x03-\x05\x30-\x32\x83\x8b\xf5].[\0-\x0c][\0-\x1f].{28}[\w\x80-\xff].{10}[CNFDLMIBYT]", re.DOTALL
)


def is_statistical(raw: bytes) -> bool:
    return bool(_DBASE.match(raw)) or any(re.match(sign, raw[:32]) for sign in _READERS)


def open_statistical(file: str, name: str, raw: bytes, layout: Layout) -> LazyTable:
    if _DBASE.match(raw):
        return _open_dbase(file, name, raw, layout)
    kind, reader = next(found for sign, found in _READERS.items() if re.match(sign, raw[:32]))
    options = {"output_format": "dict", "encoding": layout.encoding} | (
        {} if "xport" in reader else {"user_missing": True}
    )
    with _library(file, kind, "pyreadstat") as pyreadstat:
        cells, about = getattr(pyreadstat, reader)(io.BytesIO(raw), **options)
    types = about.readstat_variable_types
    found = [_column(values, types[title], about.missing_ranges.get(title, ())) for title, values in cells.items()]
    lines = np.arange(1, len(found[0][0]) + 1 if found else 1)
    masks = {index: mask for index, (_, mask) in enumerate(found)}
    table = Table(file, tuple(cells), [column for column, _ in found], lines, number_masks=masks, has_layout=False)
    figures = frozenset(index for index, mask in masks.items() if mask.any())
    return LazyTable(file, (name,), table.header, lambda: table, {"format": kind}, figures=figures)


@contextmanager
def _library(file: str, kind: str, module: str) -> Iterator[Any]:
    try:
        library = import_module(module)
    except ImportError:
        message = f"{file} is a {kind} file, and the library that reads those is not installed"
        raise data_error("not-installed", message, 'install it: pip install "popspec[formats]"') from None
    try:
        with warnings.catch_warnings(action="ignore"):
            yield library
    except Exception as error:
        hint = "get it again or, if its text is not UTF-8, name the encoding in a binding"
        raise data_error("not-a-table", f"{file} cannot be read as {kind}: {error}", hint) from None


def _column(values: Sequence[Any], stored_as: str, missing: Sequence[dict[str, Any]]) -> tuple[Column, Any]:
    """A plain missing value is a blank. One that has a meaning, such as Stata's `.a` or a code in SPSS, is a mark."""

    def cell(value: Any) -> object:
        if value is None or value != value:
            return ""
        if stored_as == "string":
            return value
        if isinstance(value, int | float):
            is_code = stored_as == "float" and value in _ROUNDED_SENTINELS
            if is_code or any(span["lo"] <= value <= span["hi"] for span in missing):
                return "NA"
            return float(str(np.float32(value)) if stored_as == "float" and value % 1 else value)
        return "NA" if isinstance(value, str) else value

    return column_of(list(map(cell, values)))


def _open_dbase(file: str, name: str, raw: bytes, layout: Layout) -> LazyTable:
    with _library(file, "dBase", "shapefile") as shapefile:
        reader = shapefile.DbfReader(io.BytesIO(raw), encoding="latin-1")
        fields = list(reader.data_fields)
        # Read as the text that they are stored as, since the library makes a blank of a number that it cannot parse.
        reader.data_fields[:] = [shapefile.Field(it.name, shapefile.FieldType.C, it.size, 0) for it in fields]
        records = [reader.record(index) for index in range(len(reader))]
    texts = [[it.name for it in fields], *(record or [""] * len(fields) for record in records)]
    joined = "\x1e".join(cell.strip().replace("\x1e", " ") for row in texts for cell in row).encode("latin-1")
    data, encoding = as_utf8(file, joined.replace(b"\0", b" "), layout.encoding)
    cells = data.decode().split("\x1e")
    header, numeric = tuple(cells[: len(fields)]), frozenset(i for i, it in enumerate(fields) if it.field_type in "NF")
    columns = [arrow.from_texts(cells[len(fields) + index :: len(fields)]) for index in range(len(fields))]
    masks = {index: arrow.matches(columns[index], r"^-?[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?$") for index in numeric}
    for index in numeric:
        parts = zip(columns[index].to_pylist(), masks[index].tolist(), strict=True)
        columns[index] = column_of([float(text) if is_number and "." in text else text for text, is_number in parts])[0]
    table = Table(file, header, columns, np.arange(1, len(records) + 1), number_masks=masks, has_layout=False)
    table = table.leave_out(np.array([record is None for record in records], np.bool_), "deleted", by_rule=False)
    lazy_table = LazyTable(file, (name,), header, lambda: table, {"format": "dBase", "encoding": encoding})
    return evolve(lazy_table, figures=numeric)
