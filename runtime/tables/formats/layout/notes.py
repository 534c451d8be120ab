"""Takes out of a table the rows that are not data: empty ones, rules, repeats of the header, and the notes below it."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from attrs import evolve

from popspec.runtime.kernels.arrays import Mask
from popspec.runtime.tables import arrow
from popspec.runtime.tables.formats.layout.cells import (
    NOTE_HEADINGS,
    NOTE_LABEL,
    Body,
    Record,
    is_code,
    is_figure,
    is_number,
    is_prose,
)
from popspec.runtime.tables.formats.layout.header import Preamble
from popspec.runtime.tables.formats.layout.model import FIXED_WIDTH, Layout
from popspec.runtime.tables.table import MAX_QUOTED, LeftOut, Table, fold

_MAX_NOTES = 2000
_SMALL_TABLE = 100_000
"""In a longer table, a rule or a repeated header is refused as a bad value, since looking for it would take time."""
_REASONS = ("`last_row`", "`skip_rows`", "footnote", "a rule", "a repeat of the header")
_MARKER = r"[*†‡§¹²³]+|[(\[]?(?:\d{1,2}|[a-z])[)\]/.]?"
_WORD = re.compile(r"[\w.+/<-]+|[\d\s.,+-]+")


def trim(table: Table, preamble: Preamble, layout: Layout) -> Table:
    """Return a table of text with only its rows of data, and a record of the others."""
    if table.columns and len(table):
        table = next(trim_pieces([table], len(table), preamble, layout))
    return evolve(table, left_out=(*preamble.left_out, *table.left_out))


def trim_pieces(pieces: Sequence[Table], rows: int, preamble: Preamble, layout: Layout) -> Iterator[Table]:
    """Trim the pieces of a table that has so many `rows` in all. Each gets a record of its own rows."""
    first_note = _first_note(_tail(pieces, layout), preamble, layout.delimiter == FIXED_WIDTH)
    has_rules = rows <= _SMALL_TABLE or any(map(is_number, preamble.header))
    for table in pieces:
        outside = _outside(table, layout)
        inside = {"footnote": table.lines >= first_note} if first_note else {}
        inside |= _rules(table, preamble) if has_rules else {}
        table = table.keep(~_empty_rows(table))
        for why, mask in (outside | inside).items():
            own = mask if table.kept is None else mask[table.kept]
            table = table.leave_out(own, why, why in outside, quote=True)
        yield table


def all_left_out(records: Sequence[LeftOut]) -> Iterator[LeftOut]:
    """Join the records of a table's pieces into one for each reason."""
    for why in _REASONS:
        if own := [it for it in records if it.why == why]:
            texts = tuple(text for it in own for text in it.texts)[:MAX_QUOTED]
            yield LeftOut(why, np.concatenate([it.lines for it in own]), own[0].by_rule, texts)


def _outside(table: Table, layout: Layout) -> dict[str, Mask]:
    outside = {"`last_row`": table.lines > layout.last_row} if layout.last_row is not None else {}
    return outside | ({"`skip_rows`": np.isin(table.lines, layout.skip_rows)} if layout.skip_rows else {})


def _tail(pieces: Sequence[Table], layout: Layout) -> Table:
    """Return the rows at the end that may be notes, other than those that the binding leaves out."""
    found: list[Table] = []
    for table in reversed(pieces):
        masks, wanted = _outside(table, layout).values(), _MAX_NOTES - sum(map(len, found))
        rows = np.flatnonzero(~np.logical_or.reduce(list(masks))) if masks else range(len(table))
        if len(rows := rows[-wanted:]):
            start, stop = rows[0], rows[-1] + 1
            columns = [arrow.decoded(arrow.take(it[start:stop], np.asarray(rows) - start)) for it in table.columns]
            found.insert(0, evolve(table, columns=columns, lines=table.lines[rows]))
        if len(rows) == wanted:
            break
    if len(found) < 2:
        return found[0] if found else evolve(table, kept=np.empty(0, np.intp))
    columns = [
        pa.chunked_array(map(arrow.combine_chunks, its)) for its in zip(*(it.columns for it in found), strict=True)
    ]
    return evolve(table, columns=columns, lines=np.concatenate([it.lines for it in found]))


def _empty_rows(table: Table) -> Mask:
    blank = np.ones(len(table), np.bool_)
    for column in sorted(table.columns, key=arrow.is_encoded)[::-1]:  # An encoded one is the quickest to test.
        blank &= arrow.is_blank(column)
        if not blank.any():
            break
    return blank


def _record(table: Table, row: int) -> Record:
    return Record(table.line(row), tuple(table.cells(row)))


def _rules(table: Table, preamble: Preamble) -> dict[str, Mask]:
    """Return the rows that are lines of dashes, and those that repeat the header, as where files were joined."""
    stub = min(preamble.body.stub, len(table.columns) - 1)
    names, cells = [fold(name) for name in table.header], arrow.decoded(table.columns[stub])
    rules, repeats = np.zeros((2, len(table)), np.bool_)
    for row in np.flatnonzero(arrow.matches(cells, r"^\s*[-_=~─—+]{3}"))[:_MAX_NOTES].tolist():
        rules[row] = _record(table, row).is_rule
    if preamble.rows and sum(map(bool, names)) > 1:
        ends = pc.ends_with(pc.utf8_rtrim_whitespace(cells), table.header[stub])
        for row in np.flatnonzero(arrow.to_numpy(ends))[: _MAX_NOTES * bool(names[stub])].tolist():
            repeats[row] = list(map(fold, table.cells(row))) == names
    return {"a rule": rules, "a repeat of the header": repeats}


def _first_note(table: Table, preamble: Preamble, is_fixed_width: bool) -> int | None:
    """Return the line at which the notes at a table's end begin.

    They hold no figures. They begin after an empty row or a rule, or with a row that can be nothing but a note.
    """
    body, start = preamble.body, len(table)
    used = {index for index, name in enumerate(table.header) if name}
    used |= {index for index, cells in enumerate(body.columns) if cells}
    for row in reversed(range(len(table))):
        record = _record(table, row)
        own = Record(record.line, tuple(cell for index, cell in enumerate(record.cells) if index in used))
        is_labelled = bool(own.filled and NOTE_LABEL.match(own.filled[0]))
        if not own.filled or is_labelled or (own.is_rule and row):
            start = row
        elif is_fixed_width or not _may_be_note(record, own.filled, body, len(used)):
            break
        elif len(used) > 1 and _is_surely_note(own.filled, body):
            start = row
    return table.line(start) if start < len(table) else None


def _may_be_note(record: Record, filled: list[str], body: Body, width: int) -> bool:
    first, *rest = filled
    if not rest:
        if re.fullmatch(NOTE_HEADINGS, fold(first)):
            return True
        return not _WORD.fullmatch(first) and (width > 1 or first.endswith(":") or len(first.split()) > 5)
    if not body.numeric or (is_prose(first) and not is_figure(rest[-1])):
        return is_prose(first)
    if any(map(is_figure, rest[-1:] if re.fullmatch(_MARKER, first) else rest)):
        return False
    if re.fullmatch(_MARKER, first):  # A footnote's number, unless it is an age or an area beside a remark of its own.
        others = [
            cell for index, cells in enumerate(body.columns) if index != body.stub and record[index] for cell in cells
        ]
        return is_prose(" ".join(rest)) and (
            not _has_short_stubs(body) or (bool(others) and not any(map(is_prose, others)))
        )
    return first.endswith(":") or (not is_code(first) and len(first.split()) > 4 and is_prose(" ".join(filled)))


def _has_short_stubs(body: Body) -> bool:
    return any(re.fullmatch(_MARKER, cell) for cells in body.columns[body.stub :][:1] for cell in cells)


def _is_surely_note(filled: list[str], body: Body) -> bool:
    text = " ".join(filled)
    if re.fullmatch(_MARKER, filled[0]):
        return not _has_short_stubs(body) or body.stub + 1 not in body.numeric
    if re.match(r"[*†‡§¹²³]|\(?\d{1,2}[)/] |\w [-=] ", text) and len(text.split()) > 2:
        return True
    return is_prose(text) or ("text" not in body.shapes(body.stub) and (": " in text or len(text.split()) > 4))
