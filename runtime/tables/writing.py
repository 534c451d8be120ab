"""Writes an array as a table: its keys with their parents, then its values, in member order."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from attrs import frozen

from popspec.dsl.plan.literals import whole_number
from popspec.dsl.plan.ops import Kind, Type
from popspec.dsl.plan.space import Dims
from popspec.runtime import progress
from popspec.runtime.kernels.arrays import TRUE, UNKNOWN, Array, Codes
from popspec.runtime.resources import Resources
from popspec.runtime.streaming.disk import DiskArray, Stored
from popspec.runtime.tables import arrow
from popspec.runtime.tables.arrow import Column
from popspec.runtime.tables.keys import FORMULA
from popspec.runtime.tables.table import fault
from popspec.runtime.tree import Tree

if TYPE_CHECKING:
    import pandas

FORMATS = ("csv", "parquet", "xlsx")
_CHUNK_ROWS = 2**16
_GROUP_ROWS = 2**19
_SHEET_ROWS = 2**20


@frozen(eq=False)
class LongForm:
    """An array seen as rows. Each key has columns (its parents, itself, their names) with a cell for each member."""

    name: str
    type: Type
    values: Stored
    keys: Dims
    orders: Sequence[Codes]
    """For each key, the storage positions in member order."""
    columns: Sequence[dict[str, Column]]
    domain: Column

    def __len__(self) -> int:
        return self.values.size

    @property
    def header(self) -> list[str]:
        return [*(title for columns in self.columns for title in columns), self.name]

    def chunks(self, rows: int) -> list[range]:
        return [range(start, min(start + rows, len(self))) for start in range(0, max(len(self), 1), rows)]

    def cells(self, rows: range) -> tuple[list[Codes], Array]:
        """Return some rows' storage positions along each key, and their values."""
        if not self.orders:
            return [], np.asarray(self.values).reshape(1)
        rest = np.arange(rows.start, rows.stop)
        positions: list[Codes] = []
        for order in reversed(self.orders):
            outer = rest // max(len(order), 1)
            positions.insert(0, order[rest - outer * len(order)])
            rest = outer
        index = tuple(positions[self.keys.index(dim)] for dim in self.type.dims)
        return positions, self.values.take(index) if isinstance(self.values, DiskArray) else self.values[index]

    def value_column(self, values: Array) -> Column:
        if self.type.kind is Kind.NUMBER:
            return arrow.from_numpy(values + 0.0, np.isnan(values))
        if self.type.kind is Kind.FLAG:
            return arrow.from_numpy(values == TRUE, values == UNKNOWN)
        return _at(self.domain, values)

    def table(self, rows: range) -> Any:
        """Return some rows as an Arrow table."""
        positions, values = self.cells(rows)
        keys = [
            arrow.take(c, at) for at, columns in zip(positions, self.columns, strict=True) for c in columns.values()
        ]
        return pa.Table.from_arrays([*keys, self.value_column(values)], names=self.header)


def long_form(name: str, values: Stored, type: Type, keys: Dims, tree: Tree, texts: Sequence[str]) -> LongForm:
    """Return the rows of an array over a tree, or over a window on one."""
    spread = values if isinstance(values, DiskArray) else np.broadcast_to(values, tree.shape(type.dims))
    orders = [np.argsort(tree.rank(dim), kind="stable") for dim in keys]
    above = {dim: _given_parents(dim, tree) for dim in keys}
    taken = [name, *keys, *(parent for parents in above.values() for parent in parents)]
    columns = []
    for dim in keys:
        found = {}
        for level in (*(parent for parent in above[dim] if taken.count(parent) == 1), dim):
            codes, axis = tree.positions(level, tree.parents(dim, level)), tree.axes[level]
            found[level] = _at(_labels(level, tree), codes)
            if axis.names and f"{level}_name" not in taken:
                found[f"{level}_name"] = _at(
                    arrow.from_texts([axis.names.get(x, "") for x in tree.labels(level)]), codes
                )
        columns.append(found)
    domain = arrow.from_texts(texts) if type.domain is None else _labels(type.domain, tree.whole())
    return LongForm(name, type, spread, keys, orders, columns, domain)


def _given_parents(dim: str, tree: Tree) -> list[str]:
    """Return the levels above a dimension that the data gave it, outermost first."""
    space = tree.space
    stated = [top for top in space.ancestors(dim) if all(step.source == "data" for step in space.path(dim, top))]
    given = [top for top in space.dimensions if top in stated and (tree.links.get((dim, top), np.empty(0)) >= 0).any()]
    return sorted(given, key=lambda top: len(space.ancestors(top)))


def _labels(dim: str, tree: Tree) -> Column:
    labels = tree.labels(dim)
    if tree.space.root(dim).role != "geography" and all(
        str(whole_number(label)) == label != "None" for label in labels
    ):
        return arrow.from_numpy(np.array(labels, np.int64))
    return arrow.from_texts(labels)


def _at(column: Column, codes: Array) -> Column:
    return pc.take(column, arrow.from_numpy(codes, codes < 0))


def to_frame(name: str, values: Stored, type: Type, keys: Dims, tree: Tree, texts: Sequence[str]) -> "pandas.DataFrame":
    import pandas

    form = long_form(name, values, type, keys, tree, texts)
    table = form.table(range(len(form)))
    frame: pandas.DataFrame = table.to_pandas()
    for title, column in zip(table.column_names, table.columns, strict=True):
        if column.null_count and column.type in (pa.bool_(), pa.int64()):
            frame[title] = frame[title].astype("boolean" if column.type == pa.bool_() else "Int64")
    return frame


def write_table(
    path: Path,
    name: str,
    values: Stored,
    type: Type,
    keys: Dims,
    tree: Tree,
    texts: Sequence[str],
    resources: Resources | None = None,
) -> None:
    """Write an output in the format that the path's suffix names. From disk, Parquet is a folder of parts."""
    resources = resources or Resources()
    if path.suffix == ".parquet" and isinstance(values, DiskArray):
        path.mkdir()
        shared = (tree, (path.absolute(), name, values, type, keys, texts))
        resources.each(f"Writing {name}", _write_part, shared, list(enumerate(values.spans)))
        for draft in path.glob(".*"):
            draft.unlink()
        return
    write = {".csv": _write_csv, ".parquet": _write_parquet, ".xlsx": _write_workbook}[path.suffix]
    write(path, long_form(name, values, type, keys, tree, texts), resources.threads)


def _write_part(
    tree: Tree, output: tuple[Path, str, DiskArray, Type, Dims, Sequence[str]], task: tuple[int, range]
) -> None:
    (folder, name, values, type, keys, texts), (number, span) = output, task
    form = long_form(name, values.piece(span), type, keys, tree.window({type.dims[-1]: span}), texts)
    draft = folder / f".{uuid4().hex}"
    _write_parquet(draft, form, 1)
    draft.replace(folder / f"part-{number:06}.parquet")


def _csv_cells(column: Column) -> Column:
    """Return cells as CSV has them: quoted where they must be, and never read by a spreadsheet as a formula."""
    texts = arrow.as_text(column)
    if column.type != pa.string() or not arrow.matches(texts, rf'^{FORMULA}|[",;|\t\r\n]').any():
        return texts
    guarded = pc.replace_substring_regex(texts, f"(?s)^({FORMULA}.*)$", r"'\1")
    texts = pc.if_else(pc.match_substring_regex(texts, "^-[0-9]+$"), texts, guarded)
    return pc.replace_substring_regex(pc.replace_substring(texts, '"', '""'), r'(?s)^(.*[",;|\t\r\n].*)$', r'"\1"')


def _csv_chunks(form: LongForm, threads: int) -> Iterator[Any]:
    comma, nothing, newline = map(arrow.scalar, (",", "", "\n"))
    prefixes = [pc.binary_join_element_wise(*map(_csv_cells, c.values()), nothing, comma) for c in form.columns]

    def format_rows(rows: range) -> Any:
        positions, values = form.cells(rows)
        texts = arrow.number_texts(values) if form.type.kind is Kind.NUMBER else _csv_cells(form.value_column(values))
        keys = [arrow.take(prefix, at) for prefix, at in zip(prefixes, positions, strict=True)]
        lines = pc.binary_join_element_wise(*keys, texts, newline, nothing)
        if not keys and lines[0].as_py() == "\n":
            return b'""\n'
        offsets = np.frombuffer(lines.buffers()[1], np.int32, len(lines) + 1)
        return lines.buffers()[2][offsets[0] : offsets[-1]]

    yield (",".join(_csv_cells(arrow.from_texts(form.header)).to_pylist()) + "\n").encode()
    chunks = form.chunks(_CHUNK_ROWS) if len(form) else []
    yield from _made(format_rows, chunks, form.name, threads)


def _made(make: Callable[[range], Any], chunks: Sequence[range], name: str, threads: int) -> Iterator[Any]:
    with progress.task(f"Writing {name}", len(chunks)) as advance:
        for chunk in arrow.in_parallel(make, chunks, threads) if min(len(chunks), threads) > 1 else map(make, chunks):
            yield chunk
            advance()


def _write_csv(path: Path, form: LongForm, threads: int) -> None:
    with path.open("wb") as file:
        file.writelines(_csv_chunks(form, threads))


def _write_parquet(path: Path, form: LongForm, threads: int) -> None:
    import pyarrow.parquet

    schema = form.table(range(min(len(form), 1))).schema
    with (
        path.open("wb") as file,
        pyarrow.parquet.ParquetWriter(file, schema, use_dictionary=form.header[:-1]) as writer,
    ):
        for table in _made(form.table, form.chunks(_GROUP_ROWS), form.name, threads):
            writer.write_table(table)


def _write_workbook(path: Path, form: LongForm, threads: int) -> None:
    import io
    from datetime import datetime

    import xlsxwriter

    if len(form) >= _SHEET_ROWS:
        message = f"`{form.name}` has {len(form):,} rows, past the limit of {_SHEET_ROWS - 1:,} that a sheet holds"
        raise fault("too-large", message, "write it with --format csv or --format parquet")
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"in_memory": True}) as book:
        book.set_properties({"created": datetime(2000, 1, 1)})  # So that equal results make equal files.
        sheet = book.add_worksheet(form.name[:31] if form.name.lower() != "history" else None)
        sheet.freeze_panes(1, 0)
        bold, as_text = book.add_format({"bold": True}), book.add_format({"num_format": "@"})
        for at, (title, column) in enumerate(zip(form.header, form.table(range(len(form))).columns, strict=True)):
            is_text = column.type == pa.string()
            sheet.set_column(at, at, max(14, len(title) + 2), as_text if is_text else None)
            sheet.write_string(0, at, title, bold)
            write = (
                sheet.write_string
                if is_text
                else sheet.write_boolean
                if column.type == pa.bool_()
                else sheet.write_number
            )
            for row, cell in enumerate(column.to_pylist(), 1):
                if cell is not None:
                    write(row, at, _Exact(cell) if type(cell) is float else cell)
    path.write_bytes(data.getvalue())


class _Exact(float):
    """A number that keeps all its digits, where XlsxWriter would round it to sixteen."""

    def __format__(self, spec: str) -> str:
        return repr(float(self)).upper().removesuffix(".0")
