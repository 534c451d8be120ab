"""Finds a table's header among the first rows of its file, and where its data begins."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise, takewhile

import numpy as np
from attrs import frozen

from popspec.dsl.diagnostics import PopspecError
from popspec.runtime.tables.formats.layout.cells import (
    Body,
    Record,
    are_ages,
    are_years,
    is_figure,
    is_number,
    is_prose,
    shape,
)
from popspec.runtime.tables.formats.layout.headings import columns_in_doubt, join_rows
from popspec.runtime.tables.formats.layout.model import Layout
from popspec.runtime.tables.table import MAX_QUOTED, LazyTable, LeftOut, Table, data_error, fold

ABOVE_THE_HEADER = "figures above the header"
_MAX_HEADER_ROWS = 4
_DESCRIPTIONS = {"geo id": "geography|id", "geo.id": "id", "afact": ".*alloc.* factor"}
"""Downloads that are known to have a row of descriptions: a column's name, and a pattern for the cell below it."""


@frozen
class Preamble:
    """What precedes a file's data: its header, and the rows that are `left_out`, such as titles.

    `names` holds the header, then its other spellings. `start` is the index of the first record of data, and `rows`
    holds the header's line numbers.
    """

    names: tuple[tuple[str, ...], ...]
    start: int
    rows: tuple[int, ...]
    left_out: tuple[LeftOut, ...]
    body: Body
    refusal: PopspecError | None

    @property
    def header(self) -> tuple[str, ...]:
        return self.names[0]

    def lazy_table(
        self, file: str, names: tuple[str, ...], load: Callable[[], Table], facts: Mapping[str, str]
    ) -> LazyTable:
        header = {} if self.refusal else {"header": ", ".join(f"row {row}" for row in self.rows) or "none"}
        return LazyTable(
            file,
            names,
            self.header,
            load,
            {**facts, **header},
            header_rows=self.rows,
            other_names=self.names[1:],
            figures=frozenset(index for index in self.body.figures if index < len(self.header)),
            refusal=self.refusal,
        )


def count_expected(record: Record, layout: Layout) -> int:
    return len(layout.expected.intersection(map(fold, record.filled))) if layout.expected else 0


def find_preamble(file: str, records: Sequence[Record], layout: Layout, has_merged_cells: bool = False) -> Preamble:
    filled = [record for record in records if record.filled and record.line not in layout.skip_rows]
    inside = [record for record in filled if not record.is_rule and record.line <= (layout.last_row or record.line)]
    refusal = None
    if layout.header is not None:
        rows = [record for record in records if record.line in layout.header]
        if absent := set(layout.header) - {record.line for record in rows}:
            refusal = data_error("no-header", f"{file} has no row {min(absent)} to take a header from", "correct it")
    elif inside:
        at, is_named = _guess_header(inside, layout)
        refusal = _sorted_error(file, inside, at) or (None if is_named else _headless_error(file, inside, at, layout))
        rows = _with_neighbours(inside, at, is_named, layout)
    else:
        rows = []
    if len(rows) > 1 and not (refusal or has_merged_cells or layout.columns or layout.by_position):
        refusal = _unclear_headings_error(file, rows)
    last = rows[-1].line if rows else 0
    below = [record for record in inside if record.line > last and record.line >= (layout.first_row or 0)]
    unnamed = [("",) * len(row.cells) for row in (*Body.of(below).rows, Record(0, ()))][:1]
    names = _names(rows, Body.of(below), layout) if rows else unnamed
    described = _descriptions(names[0], below) if rows and layout.first_row is None else []
    body = Body.of(below[len(described) :])
    first = max(described[-1].line + 1 if described else last + 1, layout.first_row or 0)

    reasons: dict[tuple[str, bool], list[Record]] = {}
    for record in records:
        if record.filled and record.line < first and record not in rows:
            reasons.setdefault(_why_not_data(record, last, body, layout), []).append(record)
    left_out = tuple(
        LeftOut(why, np.array([row.line for row in its]), by_rule, tuple(row.text for row in its[:MAX_QUOTED]))
        for (why, by_rule), its in reasons.items()
    )
    start = sum(record.line < first for record in records)
    spellings = (layout.columns,) if layout.columns else tuple(names)
    return Preamble(spellings, start, tuple(row.line for row in rows), left_out, body, refusal)


def _why_not_data(record: Record, header: int, body: Body, layout: Layout) -> tuple[str, bool]:
    """Return why a row above the data is left out, and whether the binding says so."""
    if record.line in layout.skip_rows:
        return "`skip_rows`", True
    if record.line > header:
        return ("`first_row`", True) if layout.first_row else ("a description of the columns", False)
    is_title = layout.header is not None or record.filled[0].endswith(":") or are_years(record.numbers)
    is_like_data = len(record.filled) > 1 and body.figures and body.is_like_its_rows(record)
    return ABOVE_THE_HEADER if is_like_data and not is_title else "above the header", False


def _guess_header(records: Sequence[Record], layout: Layout) -> tuple[int, bool]:
    """Return the row with the most of the expected names, or else the first that is wide enough; and which it was."""
    numeric = [record for record in records if record.numbers and not _is_labelled_value(record)]
    usual = Counter(len(record.filled) for record in numeric or records).most_common(1)[0][0]
    wide = [i for i, record in enumerate(records) if len(record.filled) >= max(min(usual, 2), usual * 0.6)]
    titles = takewhile(lambda i: _is_labelled_value(records[i]) or not records[i].numbers, range(len(records) - 1))
    last_title = max((i for i in titles if _is_labelled_value(records[i])), default=-1)
    by_width = next((i for i in wide if i > last_title), wide[0])
    by_names = max(range(len(records)), key=lambda i: count_expected(records[i], layout))
    score = count_expected(records[by_names], layout)
    if score == 1:
        # One name alone may be a cell of the data, or of a table about the data, such as a codebook.
        column = next(i for i, cell in enumerate(records[by_names].cells) if fold(cell) in layout.expected)
        below = [record[column] for record in records[by_names + 1 :]]
        if by_names > by_width and len(records[by_width].filled) > 1:
            is_heading = _is_heading(records[by_names], Body.of(records[by_names + 1 :]))
            score = is_heading or any(map(is_number, below))
        elif records[by_names][column] in below[:1]:
            score = 0
    if score:
        return by_names, True
    body = Body.of(records[by_width:])
    # A header may be narrow, if it names no column of keys.
    if (
        by_width
        and _has_figures(row := records[by_width], body)
        and not (are_years(row.numbers) and shape(row[body.stub]) == "text")
    ):
        cells = [records[by_width - 1][index] for index in body.numeric - {body.stub}]
        is_dated = not records[by_width - 1][body.stub] and are_years(cells)
        if (
            all(cells)
            and not _is_heading(records[by_width], body)
            and (is_dated or _is_heading(records[by_width - 1], body))
        ):
            return by_width - 1, False
    return by_width, False


def _has_figures(record: Record, body: Body) -> bool:
    """Tell whether a row has figures, and no words, where the data has figures."""
    cells = [cell for index in body.numeric - {body.stub} if (cell := record[index])]
    return any(map(is_number, cells)) and all(map(is_figure, cells))


def _sorted_error(file: str, records: Sequence[Record], at: int) -> PopspecError | None:
    """Refuse a header if the row above it has numbers and text in the same columns as the row below it."""

    def kinds(record: Record) -> list[bool | None]:
        return [is_number(cell) if cell else None for cell in record.cells]

    above, header = records[at - 1], records[at]
    if not at or above.line < header.line - 1 or not above.numbers or above.cells[0].endswith(":"):
        return None
    if kinds(above) != kinds(records[at + 1]) if records[at + 1 :] else len(above.filled) != len(header.filled):
        return None
    message = f"{file} has rows like data above its header, in row {header.line}: was it sorted?"
    hint = f"move the header up or, if they are titles, say in a binding: `header = {header.line}`"
    return data_error("no-header", message, hint, [f"row {above.line}: {above.text}"])


def _unclear_headings_error(file: str, rows: Sequence[Record]) -> PopspecError | None:
    names = join_rows([row.cells for row in rows[1:]])
    if not (doubted := columns_in_doubt(rows[0].cells, names)):
        return None
    message = f"{file}, row {rows[0].line}: nothing shows which heading each `{names[doubted[0]]}` belongs to"
    hint = "put each heading over the first of its columns; or name them all in a binding, with `columns = [...]`"
    return data_error("no-header", message, hint, [f"row {row.line}: {row.text}" for row in rows])


def _headless_error(file: str, records: Sequence[Record], at: int, layout: Layout) -> PopspecError | None:
    """Refuse a header that is shaped like the rows below it, unless its numbers are labels, such as years."""
    row = records[at]
    coded = [
        it for it in records[at + 1 :] if set(map(shape, it.filled)) - {"text"} and not any(map(is_prose, it.filled))
    ]
    body = Body.of(coded or [row])
    stub = shape(row[body.stub])
    is_like_data = body.is_like_its_rows(row) or _has_figures(row, body) or all(map(_is_packed, records[at:][:3]))
    is_like_data |= layout.by_position and bool(row.numbers)
    is_text = any(map(is_prose, row.filled)) and not body.numeric - {body.stub} and not layout.by_position
    if not is_like_data or is_text or (stub == "text" and _are_labels(row, body, layout)):
        return None
    first = at
    while (
        first
        and shape((above := records[first - 1])[body.stub]) == stub
        and (stub != "text" or _has_figures(above, body))
    ):
        first -= 1
    while first and len(records[first - 1].numbers) > 2 and not are_years(records[first - 1].numbers):
        first -= 1
    row = records[first]
    cure = f"`header = false` and `first_row = {row.line}`" if first else "`header = false`"
    message = f"{file} seems to have no header: row {row.line} is shaped like the data below it"
    hint = f"if it is data, say in a binding {cure}, and name columns by their places, as in #1"
    hint += f"; if it does name the columns, `header = {row.line}`"
    return data_error(
        "no-header", message, hint, [f"row {record.line}: {record.text}" for record in records[first:][:2]]
    )


def _is_packed(record: Record) -> bool:
    """Tell whether a row is one cell full of digits, as a record of fixed width is."""
    return len(record.filled) == 1 and sum(map(str.isdigit, record.filled[0])) > 11 and not is_prose(record.filled[0])


def _are_labels(row: Record, body: Body, layout: Layout) -> bool:
    """Tell whether a row's numbers label its columns. Without a name to vouch for the row, they must be orderly."""
    cells = row.numbers
    is_vouched = not layout.by_position or not row[body.stub] or "text" not in body.shapes(body.stub)
    if not cells or not all(map(str.isdecimal, cells)) or max(map(len, cells)) > 20:
        return are_years(cells)
    steps = {b - a for a, b in pairwise(map(int, cells))}
    is_even = len(cells) > 2 and len(steps) == 1 and 0 not in steps
    if are_years(cells):
        return is_vouched or is_even or bool(steps & {1, -1})
    is_rising = len(cells) > 2 and min(steps) > 0 and not layout.by_position
    return are_ages(cells) or is_rising or set(cells) <= set(body.columns[body.stub])


def _names_each(names: Sequence[str], body: Body) -> bool:
    """Tell whether each column of numbers, other than the stub, has a name of its own."""
    own = [names[index] if index < len(names) else "" for index in body.numeric - {body.stub}]
    return "" not in own and len(set(own)) == len(own)


def _is_heading(record: Record, body: Body) -> bool:
    """Tell whether a row labels the columns of numbers, and holds no figures itself."""
    cells = [cell for index in sorted(body.numeric - {body.stub}) if (cell := record[index])]
    figures, has_stub = list(filter(is_figure, cells)), bool(record[body.stub])
    if figures:
        labels = [cell.removesuffix("+") for cell in figures]
        is_coded = has_stub and shape(record[body.stub]) != "text"
        return not is_coded and ((len(labels) > 1 and are_years(labels)) or (not has_stub and are_ages(labels)))
    return len(cells) > has_stub


def _with_neighbours(records: Sequence[Record], at: int, is_named: bool, layout: Layout) -> list[Record]:
    """Return a header's rows: the one at `at`, and those beside it that head its columns too."""
    body = Body.of(records[at + 1 :])
    rows = [records[at]]
    for record in reversed(records[:at][1 - _MAX_HEADER_ROWS :]):
        is_label = any(record.cells[body.stub + 1 :]) and all(are_years([cell]) for cell in record.numbers)
        if record.line < rows[0].line - 1 or not is_label or _is_title(record, rows, body):
            break
        names = Record(0, join_rows([row.cells for row in rows]))
        if _names_each(names.cells, body) and names[body.stub] and (record[body.stub] or len(rows) > 1):
            break
        rows.insert(0, record)
    for record in records[at + 1 : at + _MAX_HEADER_ROWS]:
        is_adjacent = record.line == rows[-1].line + 1
        if record.line >= (layout.first_row or record.line + 1) or (is_named and not is_adjacent):
            break
        is_dates = is_adjacent and not record[body.stub] and are_years(record.filled)
        is_dates |= is_adjacent and not rows[-1][body.stub] and _is_dated_over_codes(record, records[at + 2 :])
        is_needed = not _names_each(join_rows([row.cells for row in rows]), body) and _is_heading(record, body)
        if not (is_dates or is_needed):
            break
        rows = [*rows, record] if is_adjacent else [record]
    while len(rows) > 1 and _is_title(rows[0], rows[1:], body) and not (is_named and rows[0] is records[at]):
        del rows[0]
    return rows


def _is_dated_over_codes(record: Record, below: Sequence[Record]) -> bool:
    """Tell whether a row has a word where the rows below have codes, and years where they have figures."""
    body = Body.of([row for row in below if row.line > record.line])
    return shape(record[body.stub]) == "text" and "text" not in body.shapes(body.stub) and are_years(record.numbers)


def _is_title(record: Record, below: Sequence[Record], body: Body) -> bool:
    """Tell whether a row is a label and its value, such as `Region, All`, and no part of the header below it."""
    is_narrow = bool(record[body.stub]) and len(record.filled) <= 2
    return _is_labelled_value(record) or (is_narrow and any(row[body.stub] for row in below))


def _is_labelled_value(record: Record) -> bool:
    return len(record.filled) == 2 and record.filled[0].endswith(":")


def _names(rows: Sequence[Record], body: Body, layout: Layout) -> list[tuple[str, ...]]:
    """Return the columns' names, then their other spellings. A caption that tells no columns apart is left off."""
    joined = join_rows([row.cells for row in rows])
    if len(rows) == 1:
        return [joined]
    stacks = ([cell for row in rows if (cell := " ".join(row[index].split()))] for index in range(len(joined)))
    lowest = tuple(stack[-1] if stack else "" for stack in stacks)
    is_distinct = len(set(filter(None, lowest))) == len(list(filter(None, lowest))) and _names_each(lowest, body)
    spellings = [lowest, joined] if is_distinct and layout.header is None else [joined, lowest]
    return [*spellings, rows[0].cells] if _names_each(rows[0].cells, body) else spellings


def _descriptions(header: Sequence[str], below: Sequence[Record]) -> list[Record]:
    """Return the rows under a header that describe its columns or give their units."""
    found: list[Record] = []
    for at, record in enumerate(below[:2]):
        known = ((_DESCRIPTIONS.get(fold(name)), cell) for name, cell in zip(header, record.cells, strict=False))
        is_known = any(pattern and re.fullmatch(pattern, cell, re.IGNORECASE) for pattern, cell in known)
        if not (is_known or _is_description(Record(0, tuple(header)), record, Body.of(below[at + 1 :]))):
            break
        found.append(record)
    return found


def _is_description(header: Record, record: Record, body: Body) -> bool:
    """Words in place of its figures could be a fault in the first row of data, so its stub must differ too."""
    cells = [record[index] for index in body.numeric - {body.stub} if record[index]]
    if not record[body.stub] and set("".join(record.filled)) <= set("-–—"):  # Dashes, for no units.
        return True
    if not cells or not all(re.search(r"[^\W\d]|^[%$€£]$", cell) and not is_figure(cell) for cell in cells):
        return False
    stub, shapes = record[body.stub], body.shapes(body.stub)
    if not stub or "text" not in shapes:
        return not stub or shape(stub) == "text"
    titles = {fold(header[body.stub]), "area", "geographic area"}
    return (
        fold(stub) in {f"{title} {word}" for title in titles for word in ("name", "code")}
        or len(set(cells)) == len(cells) > 2
    )
