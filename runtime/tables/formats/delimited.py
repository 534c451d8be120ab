"""Reads CSV and other delimited text."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from attrs import evolve, frozen

from popspec.dsl.diagnostics import PopspecError
from popspec.runtime.kernels.arrays import Array
from popspec.runtime.tables import arrow
from popspec.runtime.tables.arrow import Column
from popspec.runtime.tables.formats.layout.cells import Record, begins_rule, is_code, is_figure
from popspec.runtime.tables.formats.layout.header import Preamble, find_preamble
from popspec.runtime.tables.formats.layout.model import Layout
from popspec.runtime.tables.formats.layout.notes import trim
from popspec.runtime.tables.table import (
    MAX_SHOWN,
    LazyTable,
    Table,
    brief,
    data_error,
    first_few,
    quoted,
    setting_to_leave_out,
    with_outer_rows,
)

DELIMITERS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar"}
_BLOCK = 4 * 2**20
_MAX_STRAY_QUOTES = 200
_MAX_RAGGED = 10_000
_IN_QUOTES = rb'(?:[^"]++|"")*+'
Ragged = Mapping[int, Sequence[str]]
"""The cells of each row that has more or fewer than it should, by its line."""


@frozen(eq=False)
class Delimited:
    """How to read the rows of a file, which begin at byte `offset`, on line `first`, and should have `width` cells.

    `strays` holds the lines with a quotation mark that nothing closes. The columns in which the first rows repeat
    their cells are `encoded`, which saves most of their memory.
    """

    file: str
    delimiter: str
    layout: Layout
    preamble: Preamble
    strays: Sequence[int]
    offset: int
    first: int
    width: int
    encoded: frozenset[int]

    @staticmethod
    def of(file: str, start: bytes, delimiter: str, layout: Layout, strays: Sequence[int]) -> "Delimited":
        head = head_lines(start, layout)
        records = read_records(head, delimiter, layout.depth + 1)  # The header may be the last row that is searched.
        preamble = find_preamble(file, records[: layout.depth], layout)
        if broken := [line for line in strays if line in preamble.rows]:
            preamble = evolve(preamble, refusal=_open_quote_error(file, broken[0]))
        body = records[preamble.start :]
        first = body[0].line if body else len(head) + 1
        offset = len("".join(head[: first - 1]).encode())
        rows = [record for record in body if preamble.body.may_be_data(record)]
        width = _width(len(preamble.header), _named(preamble), rows)
        encoded = frozenset(i for i in range(width) if 2 * len({row[i] for row in rows}) <= len(rows))
        return Delimited(file, delimiter, layout, preamble, strays, offset, first, width, encoded)

    def lazy_table(self, name: str, load: Callable[[], Table]) -> LazyTable:
        facts = {"delimiter": DELIMITERS.get(self.delimiter, self.delimiter)}
        return self.preamble.lazy_table(self.file, (name,), load, facts)

    def parse(self, data: bytes, offset: int, first: int) -> tuple[Table, Ragged]:
        """Return the records from `offset`, which is on line `first`, and the ragged ones that may be data.

        If too many are ragged, the table may be empty.
        """
        if first > self.first and data.startswith(codecs.BOM_UTF8, offset):
            data, offset = codecs.BOM_UTF8 + data[offset:], 0  # Arrow drops the first, as it would not in mid-file.
        has_quotes = data.find(b'"', offset) >= 0
        columns, ragged = _parse(self, pa.py_buffer(data)[offset:], has_quotes)
        columns = [arrow.as_encoded(column) if i in self.encoded else column for i, column in enumerate(columns)]
        count = len(columns[0])
        rows = max(count, max(ragged, default=-1) + 1)
        lines: Array = np.arange(first, first + rows, dtype=np.int32 if first + len(data) < 2**31 else np.int64)
        if has_quotes and rows and data.count(b"\n", offset) + (not data.endswith(b"\n")) > rows:
            if ragged:  # The columns do not hold these rows as they were written.
                breaks: Any = _breaks_in_rows(data, offset, self.delimiter, rows)
            else:
                breaks = sum(arrow.to_numpy(pc.count_substring(arrow.decoded(column), "\n")) for column in columns)
            lines = lines + np.cumsum(breaks) - breaks
            self._reject_swallowed_rows(columns, lines)
        columns += [pa.repeat(arrow.scalar(""), count) for _ in self.preamble.header[self.width :]]
        header = (*self.preamble.header, *[""] * self.width)[: len(columns)]
        table = Table(self.file, header, columns, lines[:count], self.delimiter == ",")
        last = self.layout.last_row
        inside = ((line, cells) for row, cells in ragged.items() if (line := int(lines[row])) <= (last or line))
        return table, {line: cells for line, cells in inside if not self.is_filler(cells)}

    def _reject_swallowed_rows(self, columns: Sequence[Column], lines: Array) -> None:
        """Reject a quoted cell of several lines that are whole rows without the quotes, as between two ditto marks.

        A note of two lines may fit by chance, so it counts only if its first quotation mark stands alone.
        """
        last = self.layout.last_row
        for index, texts in enumerate(map(arrow.decoded, columns if self.width > 1 else ())):
            rows = np.flatnonzero(arrow.matches(texts, rf"^[{re.escape(self.delimiter)}\n]|\n.*\n"))
            for line, text in zip(lines[rows].tolist(), arrow.take(texts, rows).to_pylist(), strict=True):
                counts = [part.count(self.delimiter) for part in text.split("\n")]
                as_rows = [self.width - 1 - index, *[self.width - 1] * (len(counts) - 2), index]
                if counts == as_rows and line <= (last or line):
                    message = f"{self.file}, rows {line} to {line + len(counts) - 1}: two quotation marks join these "
                    hint = "remove the marks, if each stands alone; if this is one cell, take out its line breaks"
                    raise data_error("open-quote", f"{message}into one, though each has a row's cells", hint)

    def is_filler(self, cells: Sequence[str]) -> bool:
        """Tell whether a row is empty or a rule, and so is left out however many cells it has."""
        stub = min(self.preamble.body.stub, self.width - 1)
        return not any(cells) or ((record := Record(0, tuple(cells))).is_rule and begins_rule(record[stub]))

    def reject_many_ragged(self, ragged: Ragged) -> None:
        if len(ragged) >= _MAX_RAGGED:
            shown = [f"row {line}: {brief(self.delimiter.join(ragged[line]))}" for line in islice(ragged, 3)]
            message = f"{self.file} has many rows with more or fewer cells than the {self.width} of its header"
            hint = "see with `popspec inspect` which row is taken for the header; a binding's `header` names another"
            raise data_error("ragged-row", message, hint, shown)

    def reject_faults(self, pieces: Sequence[Table], ragged: Ragged) -> None:
        """Reject a stray quotation mark, or a cell too many or too few, in the rows that trimming has kept."""
        for table in pieces if self.strays else ():
            if (broken := table.kept_lines[np.isin(table.kept_lines, self.strays)]).size:
                raise _open_quote_error(self.file, int(broken[0]))
        if ragged:
            _reject_ragged_rows(self, pieces, ragged)
        if self.layout.header is None and (named := _named(self.preamble)):
            for index in range(named, max(self.width, len(self.preamble.header))):
                _reject_extra_cells(pieces, index, r"\S" if index >= len(self.preamble.header) else r"^[0-9.]+$")


def open_delimited(file: str, name: str, data: bytes, delimiter: str, layout: Layout) -> LazyTable:
    if has_padded_quotes(data, delimiter, layout):
        data = re.sub(rb'(?<![^%b\n]) *+("%b")' % (re.escape(delimiter).encode(), _IN_QUOTES), rb"\1", data)
    strays: list[int] = []
    data = without_stray_quotes(file, data, delimiter, strays)
    reader = Delimited.of(file, data, delimiter, layout, strays)

    @cache
    def load() -> Table:
        nonlocal data
        table, ragged = reader.parse(data, reader.offset, reader.first)
        reader.reject_many_ragged(ragged)
        table = trim(table, reader.preamble, layout)
        reader.reject_faults([table], ragged)
        data = b""  # The table is kept, so the file's bytes can be freed.
        return table

    return reader.lazy_table(name, load)


def has_padded_quotes(start: bytes, delimiter: str, layout: Layout) -> bool:
    """Tell whether spaces stand between a delimiter and a quoted cell."""
    return delimiter != " " and bool(re.search(f'{re.escape(delimiter)} +"[^"]', "".join(head_lines(start, layout))))


def head_lines(data: bytes, layout: Layout) -> list[str]:
    return [line.decode() for line in islice(io.BytesIO(data), 2 * layout.depth)]


def read_records(head: Sequence[str], delimiter: str, limit: int) -> list[Record]:
    reader = csv.reader(head, delimiter=delimiter)
    records: list[Record] = []
    line = 1
    try:
        for cells in islice(reader, limit):
            records.append(Record(line, tuple(map(str.strip, cells))))
            line = reader.line_num + 1
    except csv.Error:  # A cell too long for this reader, so the top of the file ends here.
        records.append(Record(line, ()))
    return records


def _named(preamble: Preamble) -> int:
    """Return how many columns there are, up to the last that has a name."""
    return max((index + 1 for index, name in enumerate(preamble.header) if name), default=0)


def _width(width: int, named: int, body: Sequence[Record]) -> int:
    """Return how many cells a row should have.

    That is the header's width, unless most rows differ from it only by empty cells at the end; then it is theirs.
    """
    rows = [record for record in body if len(record.filled) > (named > 1)]
    usual = Counter(len(record.cells) for record in rows).most_common(1)[0][0] if rows else width
    if named <= usual <= width or (usual > width and not any(any(record.cells[width:]) for record in rows)):
        width = usual
    return max(width, 1)


def without_stray_quotes(
    file: str,
    data: bytes | bytearray,
    delimiter: str,
    strays: list[int],
    first: int = 1,
    rest_of_cell: Callable[[], bytes] = bytes,
) -> bytes:
    """Make plain text of each line in which a quotation mark opens a cell and none closes it, and add it to `strays`.

    Such a line does no harm in a title or a note, as long as it cannot swallow the rows after it. If `data` is a
    piece that begins on line `first` and ends inside a quoted cell, it grows by the lines that `rest_of_cell` gives.
    """
    end = re.escape(delimiter).encode() + b"\n"
    well_quoted = re.compile(rb'(?:[^"]++|(?<![^%b])"%b" *+(?![^%b])|(?<=[^%b])")*+' % (end, _IN_QUOTES, end, end))
    open_cell = re.compile(b'"' + _IN_QUOTES)
    at = data.find(b'"')
    while at >= 0 and (found := well_quoted.match(data, at)) and (at := found.end()) < len(data):
        if open_cell.fullmatch(data, at) and (lines := rest_of_cell()):
            data = data if isinstance(data, bytearray) else bytearray(data)  # So that it grows without being copied.
            data += lines
            continue
        strays.append(data.count(b"\n", 0, at) + first)
        if len(strays) > _MAX_STRAY_QUOTES:
            raise _open_quote_error(file, strays[0])
        stop = data.find(b"\n", at) % (len(data) + 1)
        data, at = b"".join((data[:at], data[at:stop].replace(b'"', b"'"), data[stop:])), stop
    return bytes(data)


def distance_to_cell_end(read_lines: Callable[[int], bytes], delimiter: str) -> int:
    """Read on from inside a quoted cell, and return how many bytes were left of it, or 0 if nothing closes it.

    `read_lines` gives at least so many bytes, in whole lines. They are not kept, so the search may be of any length.
    """
    in_quotes, closing = re.compile(_IN_QUOTES), re.compile(rb'" *+(?![^%b\n])' % re.escape(delimiter).encode())
    passed = 0
    while (lines := read_lines(min(passed, _BLOCK))) and (found := in_quotes.match(lines)):
        if (at := found.end()) < len(lines):
            return passed + at + 1 if closing.match(lines, at) else 0
        passed += len(lines)
    return 0


def _open_quote_error(file: str, line: int) -> PopspecError:
    message = f"{file}, row {line}: a quotation mark opens a cell and none closes it at the cell's end"
    return data_error("open-quote", message, 'close it; inside a quoted cell, write a quotation mark twice: ""')


def _parse(reader: Delimited, data: Any, quotes: bool) -> tuple[list[Column], Ragged]:
    """Return the columns, with a row for every record, and the cells of each ragged row by its row index.

    A ragged row is one with more or fewer cells than `width`. Too many of them end the reading, and leave no rows,
    unless they may lie below the binding's `last_row`.
    """
    file, delimiter, width = reader.file, reader.delimiter, reader.width
    if not data.size:
        return [arrow.from_texts([])] * width, {}
    names = [str(index) for index in range(width)]
    ragged, faults = dict[int, Sequence[str]](), 0

    def record_ragged(row: Any) -> str:
        nonlocal faults
        records = read_records([row.text], delimiter, 1)
        # A row with a cell too long for `read_records` must not pass for an empty one.
        cells = ragged[row.number - 1] = (records[0].cells if records else ()) or row.text.split(delimiter)
        faults += reader.layout.last_row is None and not reader.is_filler(cells)
        return "skip" if faults < _MAX_RAGGED else "error"

    def read(allow_ragged: bool) -> Any:
        block = min(data.size + 1, 2**31 - 1) if allow_ragged else _BLOCK
        types = dict.fromkeys(names, pa.string()) | {str(i): arrow.ENCODED for i in reader.encoded if not allow_ragged}
        return pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=data.size > block, block_size=block),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=quotes,
                ignore_empty_lines=False,
                invalid_row_handler=record_ragged if allow_ragged else None,
            ),
            pyarrow.csv.ConvertOptions(column_types=types, check_utf8=False),
        ).columns

    try:
        return read(allow_ragged=False), {}
    except pa.ArrowInvalid:
        pass
    try:
        columns = read(allow_ragged=True)
    except pa.ArrowInvalid as error:
        if faults < _MAX_RAGGED:
            raise data_error(
                "not-a-table", f"{file} cannot be read: {brief(str(error))}", "save it again as CSV"
            ) from None
        return [arrow.from_texts([])] * width, ragged
    return _reinsert_ragged(columns, ragged), ragged


def _breaks_in_rows(data: bytes, offset: int, delimiter: str, count: int) -> Array:
    """Return how many line breaks are quoted in each of the first `count` rows from `offset`."""
    row = re.compile(rb'((?:[^"\n]++|(?<![^%b\n])"%b"|")*+)\n?' % (re.escape(delimiter).encode(), _IN_QUOTES))
    return np.fromiter((found[1].count(b"\n") for found in row.finditer(data, offset)), np.int32, count)


def _reinsert_ragged(columns: Sequence[Column], ragged: Mapping[int, Sequence[str]]) -> list[Column]:
    """Return columns with the ragged rows back in place, so that footnotes among them can be found."""
    regular = len(columns[0])
    order: Array = np.insert(
        np.arange(regular), np.array(list(ragged), np.intp) - np.arange(len(ragged)), regular + np.arange(len(ragged))
    )
    last = len(columns) - 1
    padded = [[*cells[:last], *[""] * (last - len(cells)), "".join(cells[last:])] for cells in ragged.values()]
    extra = [arrow.from_texts([cells[index] for cells in padded]) for index in range(len(columns))]
    return [arrow.take(pa.chunked_array([*old.chunks, new]), order) for old, new in zip(columns, extra, strict=True)]


def _reject_ragged_rows(reader: Delimited, pieces: Sequence[Table], ragged: Ragged) -> None:
    # A hint needs to know only which rows are ragged, and where the others begin and end.
    kept = (piece.kept_lines for piece in pieces)
    lines = np.concatenate([its[with_outer_rows(np.isin(its, list(ragged)))] for its in kept])
    found = {row: ragged[line] for row, line in enumerate(lines.tolist()) if line in ragged}
    if not found:
        return
    table, delimiter, width, preamble = (
        Table(reader.file, (), (), lines),
        reader.delimiter,
        reader.width,
        reader.preamble,
    )
    shown = first_few(
        list(found), lambda row: f"row {lines[row]} has {len(found[row])}: {brief(delimiter.join(found[row]))}"
    )
    called = DELIMITERS.get(delimiter, delimiter)
    hint = f"put quotation marks round a cell that holds a {called}, and leave no cell out"
    if len(found) == len(table) and all(len(cells) == width + 1 for cells in found.values()):
        names = ", ".join(quoted(brief(name)) for name in ("row", *pieces[0].header))
        hint += f". If the first column has no name, as R writes it, say in a binding: `columns = [{names}]`"
    elif notes := [row for row, cells in found.items() if not any(map(is_figure, cells)) and not is_code(cells[0])]:
        hint += f". Leave out notes in a binding: {setting_to_leave_out(table, notes)}"
    message = f"each row of {table.file} must have {width} cells"
    message += f", as its header in row {preamble.rows[-1]} has" if preamble.rows else ""
    raise data_error("ragged-row", message, hint, shown)


def _reject_extra_cells(pieces: Sequence[Table], index: int, pattern: str) -> None:
    """Reject cells past the last named column: they may come from a number like 1,200 split at its comma."""
    shown, count = [], 0
    for table in pieces:
        rows = np.flatnonzero(arrow.matches(table.column(index), pattern))
        shown += [f"{table.location(row)}: {brief(table.text(index, row))}" for row in rows[:MAX_SHOWN].tolist()]
        count += len(rows)
    if count:
        message = f"{table.file} has cells past its last named column"
        hint = "put quotation marks round a cell that holds the delimiter, or give the column a name"
        raise data_error("ragged-row", message, hint, first_few(shown, str, count))
