"""Takes out of a table the rows that are not data: empty ones, rules, repeats of the header, and the notes below it."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice, pairwise

import numpy as np
import pyarrow.compute as pc
from attrs import evolve

from popspec.runtime.kernels.arrays import Mask
from popspec.runtime.tables import arrow
from popspec.runtime.tables.arrow import Column
from popspec.runtime.tables.formats.layout.cells import (
    NOTE_HEADINGS,
    NOTE_LABEL,
    Body,
    Record,
    begins_rule,
    is_code,
    is_figure,
    is_prose,
)
from popspec.runtime.tables.formats.layout.header import Preamble
from popspec.runtime.tables.formats.layout.model import FIXED_WIDTH, Layout
from popspec.runtime.tables.table import MAX_QUOTED, LeftOut, Table, fold

_MAX_NOTES = 2000
"""How far up from the end notes may begin. A longer run of rows without figures is data, such as a list of names."""
_REASONS = ("`last_row`", "`skip_rows`", "footnote", "a rule", "a repeat of the header")
_MARKER = r"[*†‡§¹²³]+|[(\[]?(?:\d{1,2}|[a-z])[)\]/.]?"
_WORD = re.compile(r"[\w.+/<-]+|[\d\s.,+-]+")


def trim(table: Table, preamble: Preamble, layout: Layout) -> Table:
    """Return a table of text with only its rows of data, and a record of the others."""
    if table.columns and len(table):
        table = next(trim_pieces([table], preamble, layout))
    return evolve(table, left_out=(*preamble.left_out, *table.left_out))


def trim_pieces(pieces: Sequence[Table], preamble: Preamble, layout: Layout) -> Iterator[Table]:
    """Trim the pieces of a table. Each gets a record of its own rows."""
    last_rows = islice(_rows_upwards(pieces, layout), _MAX_NOTES)
    first_note = _first_note(last_rows, pieces[-1].header, preamble.body, layout)
    for table in pieces:
        outside, unusual = _outside(table, layout), _unusual_rows(table)
        inside = {"footnote": table.lines >= first_note} if first_note else {}
        if unusual.any():
            inside |= _rules(table, preamble, unusual)
            table = table.keep(~_empty_rows(table, unusual))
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


def _rows_upwards(pieces: Sequence[Table], layout: Layout) -> Iterator[Record]:
    """Yield the rows that the binding leaves in, from the last. One empty row may stand for a run of them."""
    size = 4
    for table in reversed(pieces):
        stop = len(table)
        while stop:
            start, size = max(stop - size, 0), min(2 * size, _MAX_NOTES)
            batch = evolve(table, columns=[it[start:stop] for it in table.columns], lines=table.lines[start:stop])
            stop, wanted = start, np.ones(len(batch), np.bool_)
            for mask in _outside(batch, layout).values():
                wanted &= ~mask
            empty = _empty_rows(batch, wanted)
            wanted[1:] &= ~(empty[1:] & empty[:-1])
            batch = batch.keep(wanted)
            columns = [map(str.strip, batch.column(index).to_pylist()) for index in range(len(batch.columns))]
            yield from reversed(list(map(Record, batch.kept_lines.tolist(), zip(*columns, strict=True))))


def _rows_where(table: Table, among: Mask, test: Callable[[int, Column], Mask]) -> Mask:
    """Return those of some rows whose cells all pass a test, which is given a column's index and cells."""
    found = among
    # An encoded column is the quickest to test, and leaves few rows for the others.
    for index, column in sorted(enumerate(table.columns), key=lambda it: arrow.is_encoded(it[1]))[::-1]:
        if not found.any():
            break
        if found.all():
            found = test(index, column)
        else:
            found = found.copy()
            found[found] = test(index, pc.filter(column, arrow.from_numpy(found)))
    return found


def _empty_rows(table: Table, among: Mask) -> Mask:
    return _rows_where(table, among, lambda _, cells: arrow.is_blank(cells))


def _unusual_rows(table: Table) -> Mask:
    """Return the few rows that may be empty, rules or repeats of the header, to judge by each cell's first byte.

    A cell shows its row to be none of those if it begins with a letter or a digit that its column's name does not.
    """

    def test(index: int, cells: Column) -> Mask:
        initial = unicodedata.normalize("NFD", fold(table.header[index]))[:1]
        allowed = np.array(
            [not (it := bytes([byte])).isalnum() or it.decode().lower() == initial for byte in range(256)]
        )
        return _is_empty_or_begins_with(cells, allowed)

    return _rows_where(table, np.ones(len(table), np.bool_), test)


def _is_empty_or_begins_with(cells: Column, allowed: Mask) -> Mask:
    """`allowed` tells, for each of the 256 bytes, whether a cell may begin with it."""
    if arrow.is_encoded(cells):
        found = _is_empty_or_begins_with((cells := arrow.as_encoded(cells)).dictionary, allowed)
        return found[arrow.to_numpy(cells.indices)] if found.any() else np.zeros(len(cells), np.bool_)
    parts = []
    for chunk in filter(len, getattr(cells, "chunks", [cells])):
        offsets = arrow.text_offsets(chunk)
        initials = np.frombuffer(chunk.buffers()[2] or b" ", np.uint8).take(offsets[:-1], mode="clip")
        parts.append(allowed.take(initials) | (offsets[1:] == offsets[:-1]))
    return np.concatenate(parts)


def _rules(table: Table, preamble: Preamble, among: Mask) -> dict[str, Mask]:
    """Return the rows that are lines of dashes, and those that repeat the header, as where files were joined."""
    stub, names = min(preamble.body.stub, len(table.columns) - 1), [fold(name) for name in table.header]

    def rows_where(passes: Callable[[int, str], bool]) -> Mask:
        def test(index: int, cells: Column) -> Mask:
            distinct, codes = arrow.encode(cells)
            return np.array([passes(index, cell.strip()) for cell in distinct.to_pylist()], np.bool_)[codes]

        return _rows_where(table, among, test)

    def is_in_rule(index: int, cell: str) -> bool:
        return (not cell or Record(0, (cell,)).is_rule) and (index != stub or begins_rule(cell))

    found = {"a rule": rows_where(is_in_rule)}
    if preamble.rows and names[stub] and sum(map(bool, names)) > 1:
        found["a repeat of the header"] = rows_where(lambda index, cell: fold(cell) == names[index])
    return found


def _first_note(upwards: Iterator[Record], header: Sequence[str], body: Body, layout: Layout) -> int | None:
    """Return the line at which the notes at a table's end begin.

    They hold no figures. They begin after an empty row or a rule, or with a row that can be nothing but a note.
    """
    start = None
    used = {index for index, name in enumerate(header) if name}
    used |= {index for index, cells in enumerate(body.columns) if cells}
    for record, above in pairwise(chain(upwards, [None])):
        assert record is not None
        own = Record(record.line, tuple(cell for index, cell in enumerate(record.cells) if index in used))
        is_labelled = bool(own.filled and NOTE_LABEL.match(own.filled[0]))
        if not own.filled or is_labelled or (own.is_rule and above):
            start = record.line
        elif layout.delimiter == FIXED_WIDTH or not _may_be_note(record, own.filled, body, len(used)):
            break
        elif len(used) > 1 and _is_surely_note(own.filled, body):
            start = record.line
    return start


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
