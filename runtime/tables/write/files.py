"""Writes outputs' rows as CSV, Parquet or workbooks."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popspec.dsl.plan.ops import Kind
from popspec.runtime.system import progress
from popspec.runtime.system.hashed_file import hashed_file
from popspec.runtime.system.resources import Resources
from popspec.runtime.tables import arrow
from popspec.runtime.tables.arrow import Column
from popspec.runtime.tables.parse.keys import FORMULA
from popspec.runtime.tables.table import data_error
from popspec.runtime.tables.write.long_form import Chunk, LongForm
from popspec.runtime.tables.write.parquet.parts import write_parquet
from popspec.runtime.tables.write.workbooks import Exact, new_workbook, write_text

_CHUNK_ROWS = 2**16
_SPELT_AT_ONCE = 2**14
"""How many numbers become text in one call, during which other threads must wait."""
_SHEET_ROWS = 2**20


def write_table(path: Path, form: LongForm, resources: Resources | None = None) -> dict[Path, str]:
    """Write an output in the format that the path's suffix names. Return any files' SHA-256 that writing gave."""
    write = {".csv": _write_csv, ".parquet": write_parquet, ".xlsx": _write_workbook}[path.suffix]
    return write(path, form, resources or Resources()) or {}


def _csv_cells(column: Column) -> Column:
    """Return cells as CSV has them: quoted where they must be, and never read by a spreadsheet as a formula."""
    texts = arrow.as_text(column)
    if column.type != pa.string() or arrow.is_alphanumeric(texts):
        return texts
    if not arrow.matches(texts, rf'^{FORMULA}|[",;|\t\r\n]').any():
        return texts
    guarded = pc.replace_substring_regex(texts, f"(?s)^({FORMULA}.*)$", r"'\1")
    texts = pc.if_else(pc.match_substring_regex(texts, "^-[0-9]+$"), texts, guarded)
    return pc.replace_substring_regex(pc.replace_substring(texts, '"', '""'), r'(?s)^(.*[",;|\t\r\n].*)$', r'"\1"')


@lru_cache(maxsize=8)
def _interleaving(sizes: tuple[int, ...]) -> Column:
    """Return the indices that put a chunk's text fragments in file order: for each row its keys, then its value."""
    starts = np.cumsum([0, *sizes])
    keys = (
        start + members for start, members in zip(starts[:-1], np.indices(sizes).reshape(len(sizes), -1), strict=True)
    )
    return arrow.from_numpy(np.stack([*keys, starts[-1] + np.arange(prod(sizes))], axis=1, dtype=np.int32).ravel())


def _csv_chunks(form: LongForm, threads: int) -> Iterator[Any]:
    """Yield a file's text. Each cell has its comma or line break before it, so that nothing is joined row by row."""
    comma, nothing, newline = map(arrow.scalar, (",", "", "\n"))
    members = [pc.binary_join_element_wise(*map(_csv_cells, c.values()), comma) for c in form.columns]
    members = [pc.binary_join_element_wise(nothing, it, comma if i else newline) for i, it in enumerate(members)]

    def format_rows(chunk: Chunk) -> Any:
        if form.type.kind is Kind.NUMBER:
            cells = form.cells(chunk)
            texts = [arrow.after_commas(cells[at : at + _SPELT_AT_ONCE]) for at in range(0, len(cells), _SPELT_AT_ONCE)]
        else:
            texts = [pc.binary_join_element_wise(nothing, _csv_cells(form.value_column(chunk)), comma)]
        if not chunk:
            return b"\n" + (texts[0][0].as_py()[1:] or '""').encode()
        fragments = [*(key_texts[run.start : run.stop] for key_texts, run in zip(members, chunk, strict=True)), *texts]
        interleaved = pc.take(pa.concat_arrays(fragments), _interleaving(tuple(map(len, chunk))), boundscheck=False)
        offsets = arrow.text_offsets(interleaved)
        return interleaved.buffers()[2][offsets[0] : offsets[-1]]

    yield ",".join(_csv_cells(arrow.from_texts(form.header)).to_pylist()).encode()
    chunks = form.chunks(_CHUNK_ROWS) if len(form) else []
    with progress.task(f"Writing {form.name}", len(chunks)) as advance:
        for text in arrow.in_parallel(format_rows, chunks, threads) if len(chunks) > 1 else map(format_rows, chunks):
            yield text
            advance()
    yield b"\n"


def _write_csv(path: Path, form: LongForm, resources: Resources) -> dict[Path, str]:
    with hashed_file(path) as file:
        for text in _csv_chunks(form, resources.threads):
            file.write(text)
    return {path: file.digest}


def write_csv(path: Path, tables: Iterable[Any]) -> None:
    """Write Arrow tables with the same columns, one after another, under one header."""
    with path.open("wb") as file:
        for number, table in enumerate(tables):
            if not number:
                file.write(",".join(_csv_cells(arrow.from_texts(table.column_names)).to_pylist()).encode() + b"\n")
            columns = map(arrow.combine_chunks, table.columns)
            cells = [
                arrow.number_texts(arrow.to_floats(it)) if it.type == pa.float64() else _csv_cells(it) for it in columns
            ]
            rows = pc.binary_join_element_wise(*cells, arrow.scalar(",")).to_pylist()
            file.write("".join((row or '""') + "\n" for row in rows).encode())


def _write_workbook(path: Path, form: LongForm, resources: Resources) -> None:
    if len(form) >= _SHEET_ROWS:
        message = f"`{form.name}` has {len(form):,} rows, past the limit of {_SHEET_ROWS - 1:,} that a sheet holds"
        raise data_error("too-large", message, "write it with --format csv or --format parquet")
    with new_workbook(path) as book:
        sheet = book.add_worksheet(form.name[:31] if form.name.lower() != "history" else None)
        sheet.freeze_panes(1, 0)
        bold, as_text = book.add_format({"bold": True}), book.add_format({"num_format": "@"})
        for i, (title, column) in enumerate(zip(form.header, form.table(form.everything).columns, strict=True)):
            sheet.set_column(i, i, max(14, len(title) + 2), as_text if column.type == pa.string() else None)
            write_text(sheet, 0, i, title, bold)
            for row, cell in enumerate(column.to_pylist(), 1):
                if isinstance(cell, str):
                    write_text(sheet, row, i, cell)
                elif cell is not None:
                    sheet.write(row, i, Exact(cell) if type(cell) is float else cell)
