"""A table as read, whatever its format: named columns, and the line that each row came from."""

import json
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from attrs import Factory, evolve, field, frozen

from popspec.dsl.diagnostics import Diagnostic, PopspecError, did_you_mean, format_names
from popspec.runtime.kernels.arrays import Array, Mask
from popspec.runtime.tables import arrow
from popspec.runtime.tables.arrow import Column

if TYPE_CHECKING:
    from popspec.runtime.tables.formats.large_text import Pieces
    from popspec.runtime.tables.formats.parquet import ParquetTable

T = TypeVar("T")
MAX_SHOWN = 8
"""How many offending rows a message lists."""
MAX_RANGES = 1000
"""How many ranges of rows a table's account lists for each reason to leave rows out."""
MAX_QUOTED = 50
"""How many of a table's titles or notes its account quotes."""
UNCALCULATED = "#FORMULA-WITHOUT-RESULT"
"""What stands in a workbook's cell whose formula was never calculated."""


def data_error(code: str, message: str, hint: str = "", members: Iterable[str] = ()) -> PopspecError:
    return PopspecError(Diagnostic(code, message, None, hint, members=tuple(members)))


def first_few(items: Sequence[T] | Array, show: Callable[[T], str], count: int = 0) -> tuple[str, ...]:
    """Return a line for each of the first few items, and a count of the rest. They may be the first of `count`."""
    lines, rest = tuple(show(item) for item in items[:MAX_SHOWN]), max(count, len(items)) - MAX_SHOWN
    return (*lines, f"and {rest:,} more") if rest > 0 else lines


def brief(text: str, width: int = 70) -> str:
    """Return a cell's text as a message can show it: on one line, and with no control characters."""
    text = "".join(c if c.isprintable() else "?" for c in " ".join(text[: 4 * width].split()))
    return text if len(text) <= width else text[: width - 3] + "..."


def quoted(text: str) -> str:
    """Return text as a TOML string, for use in a binding."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f")


def strip_invisible(text: str) -> str:
    """Remove zero-width characters and soft hyphens, which pasting text and joining files leave behind."""
    return re.sub("[\u00ad\u200b\u200e\u200f\u2060\ufeff]", "", text)


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """Normalise a name for comparison: letter case, Unicode form, spacing and underscores make no difference."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", strip_invisible(name)).casefold()).strip()


@frozen(eq=False)
class LeftOut:
    """Rows that are not read, and why. `by_rule` tells whether a binding says so. `texts` quotes the first rows.

    For a large table, `lines` may be empty, or hold only the first lines of the first few ranges, which have `ends`.
    """

    why: str
    lines: Array
    by_rule: bool = False
    texts: tuple[str, ...] = ()
    count: int = Factory(lambda self: len(self.lines), takes_self=True)
    ends: Array | None = None

    def followed_by(self, lines: Array) -> "LeftOut":
        """Return the record with more rows, as ranges. It keeps just enough to tell that the account lacks some."""
        ends = np.append(self.lines if self.ends is None else self.ends, lines)
        firsts, lasts = _ranges(np.append(self.lines, lines), ends, MAX_RANGES + 1)
        return evolve(self, lines=firsts, ends=lasts, count=self.count + len(lines))


@frozen
class MergedCell:
    """A cell of a workbook that covers several, such as `C2:C3`."""

    name: str
    lines: range
    columns: range


@frozen(eq=False)
class Table:
    """A table in memory. Columns are text without nulls, unless the file's format has types of its own.

    Text that repeats, as keys do, may be held encoded.
    Filtering copies nothing: it sets `kept`. The methods count rows among those that are kept.
    """

    file: str
    header: tuple[str, ...]
    columns: Sequence[Column]
    lines: Array
    """The line or row number of every row of `columns`, as an editor or a spreadsheet shows it."""
    assume_point: bool = True
    """Whether to take `.` as the decimal mark, as in `1.200`, unless other cells of the column show otherwise."""
    number_masks: Mapping[int, Mask] = field(factory=dict)
    """In a column that mixes types, as a workbook's do, the cells that hold a number rather than text."""
    left_out: tuple[LeftOut, ...] = ()
    kept: Array | None = None
    """The rows that filters have left, or None for all."""
    merged: Sequence[MergedCell] = ()
    percentages: Mapping[int, Sequence[int]] = field(factory=dict)
    """For each column of a workbook, the lines of the cells that it shows as percentages."""
    status: str = ""
    """A pattern for the status letters that this file's format puts after figures."""
    weights: Array | None = None
    """If the rows are a sample of a large table, how many rows each stands for."""
    has_layout: bool = True
    """Whether a binding can say which rows are data. It cannot in a format of records, such as Parquet or Stata's."""
    hidden_sheet: str = ""
    """The title of its sheet, if that is hidden and no binding asked for it."""
    joined: Mapping[int, tuple["Table", int]] = field(factory=dict)
    """The `origin` of each column that comes from another file."""

    def origin(self, index: int) -> tuple["Table", int]:
        """Return the table and the column that a column comes from, with a line for each of this table's rows.

        It says how the cells were written and where. Its own cells are in its file's order, so read them from this one.
        """
        if index not in self.joined:
            return self, index
        other, own = self.joined[index]
        return evolve(other, kept=self.kept), own

    def assumes_point(self, index: int) -> bool:
        return self.origin(index)[0].assume_point

    def __len__(self) -> int:
        return len(self.lines if self.kept is None else self.kept)

    def column(self, index: int) -> Column:
        return arrow.decoded(self.stored(index))

    def stored(self, index: int) -> Column:
        """Return a column as it is held, which may be encoded."""
        return self.columns[index] if self.kept is None else arrow.take(self.columns[index], self.kept)

    def only(self, index: int) -> "Table":
        """Return a table of one column, with the same rows, and the file and lines that the column comes from."""
        masks = {0: self.number_masks[index]} if index in self.number_masks else {}
        header, columns = (self.title(index),), [self.columns[index]]
        return evolve(self.origin(index)[0], header=header, columns=columns, number_masks=masks, merged=(), joined={})

    def number_mask(self, index: int) -> Mask | None:
        mask = self.number_masks.get(index)
        return mask if mask is None or self.kept is None else mask[self.kept]

    def keep(self, mask: Mask) -> "Table":
        if mask.all():
            return self
        return evolve(self, kept=np.flatnonzero(mask) if self.kept is None else self.kept[mask])

    def leave_out(self, mask: Mask, why: str, by_rule: bool = True, quote: bool = False) -> "Table":
        """Return the table without some rows, and with a record of them that may `quote` their cells."""
        if not (rows := np.flatnonzero(mask)).size:
            return self
        texts = tuple(map(self.row_text, rows[:MAX_QUOTED].tolist())) if quote else ()
        lines = self.kept_lines[rows if self.weights is None else rows[:0]]
        record = LeftOut(why, lines, by_rule, texts, self.count(rows))
        return evolve(self, left_out=(*self.left_out, record)).keep(~mask)

    def count(self, rows: Sequence[int] | Array) -> int:
        """Return how many rows of the file some rows stand for."""
        return (
            len(rows)
            if self.weights is None
            else int(self.weights[rows if self.kept is None else self.kept[rows]].sum())
        )

    @property
    def row_count(self) -> int:
        """How many rows of the file are kept."""
        return len(self) if self.weights is None else self.count(np.arange(len(self)))

    @property
    def kept_lines(self) -> Array:
        return self.lines if self.kept is None else self.lines[self.kept]

    def _unfiltered_row(self, row: int) -> int:
        return int(row if self.kept is None else self.kept[row])

    def line(self, row: int) -> int:
        return int(self.lines[self._unfiltered_row(row)])

    def location(self, row: int) -> str:
        return f"{self.file}, row {self.line(row)}"

    def text(self, index: int, row: int) -> str:
        return str(arrow.as_text(self.columns[index].slice(self._unfiltered_row(row), 1))[0].as_py()).strip()

    def cells(self, row: int) -> list[str]:
        return [self.text(index, row) for index in range(len(self.columns))]

    def row_text(self, row: int) -> str:
        return brief(", ".join(filter(None, self.cells(row))))

    def title(self, index: int) -> str:
        return self.header[index] or f"#{index + 1}"


@frozen(eq=False)
class LazyTable:
    """A table whose header is known. Its rows are read when first wanted."""

    file: str
    names: tuple[str, ...]
    """What the table is called: its file's stem and, in a workbook, its sheet's name."""
    header: tuple[str, ...]
    load: Callable[[], Table]
    facts: Mapping[str, str] = field(factory=dict)
    """How the file is read, such as its encoding."""
    parquet: "ParquetTable | None" = None
    """For a large Parquet table, its metadata, through which it can be read in batches."""
    header_rows: tuple[int, ...] = ()
    other_names: tuple[tuple[str, ...], ...] = ()
    """Other spellings of a header of several rows, such as its last row alone, in the order in which they are tried."""
    figures: frozenset[int] = frozenset()
    """The columns that hold figures, to judge by the first rows."""
    derived: Mapping[int, int] = field(factory=dict)
    """For each column that is cut from another, the index of that other."""
    refusal: PopspecError | None = None
    """Why the table cannot be read. It is raised only if the table is wanted."""
    pieces: "Callable[[], Pieces] | None" = None
    """For a large file of text, gives its rows in pieces that are kept on disk."""

    @cached_property
    def table(self) -> Table:
        if self.refusal:
            raise self.refusal
        return self.load()

    @staticmethod
    def refused(file: str, names: tuple[str, ...], refusal: PopspecError, facts: Mapping[str, str] = {}) -> "LazyTable":
        return LazyTable(file, names, (), lambda: Table(file, (), (), np.empty(0)), facts, refusal=refusal)

    def with_columns(
        self, names: Sequence[str], make: Callable[[Table], Table], source: int | None = None
    ) -> "LazyTable":
        """Return the table with more columns at its end: those of `make(table)`, which are cut from column `source`."""
        width = len(self.header)

        def load() -> Table:
            table = self.table
            more = make(table)
            masks = {index: mask for index, mask in table.number_masks.items() if index < width}
            masks |= {width + index: mask for index, mask in more.number_masks.items()}
            columns = [*table.columns[:width], *more.columns]
            joined = {**table.joined, **{width + index: origin for index, origin in more.joined.items()}}
            return evolve(table, header=header, columns=columns, number_masks=masks, joined=joined)

        derived = {} if source is None else dict.fromkeys(range(width, width + len(names)), source)
        header = (*self.header, *names)
        return evolve(self, header=header, load=load, derived={**self.derived, **derived}, parquet=None, pieces=None)

    @cached_property
    def _folded(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for names in (*reversed(self.other_names), self.header):
            spelt: dict[str, list[int]] = {}
            for index, name in enumerate(names):
                spelt.setdefault(fold(name), []).append(index)
            found |= spelt
        return found

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle without `load` or the loaded rows: a worker reads its batches through `parquet`."""
        return LazyTable, (self.file, self.names, self.header, None, {}, self.parquet)

    def title(self, index: int) -> str:
        return self.header[index] or f"#{index + 1}"

    def is_called(self, name: str) -> bool:
        return fold(name) in map(fold, self.names)

    def find(self, name: str) -> int | None:
        """Return the index of the column with this name, or None.

        A name such as `#3` means the third column, and `A or B` the first of those that the table has.
        """
        found = self._folded.get(fold(name), [])
        if not found and " or " in name:
            return next((index for index in map(self.find, name.split(" or ")) if index is not None), None)
        if not found and name.startswith("#") and re.fullmatch(r"#[1-9][0-9]{0,5}", name):
            return int(name[1:]) - 1 if int(name[1:]) <= len(self.header) else None
        if len(found) > 1 and len(same_spelling := [index for index in found if self.header[index] == name]) == 1:
            return same_spelling[0]
        if len(found) > 1:
            positions = format_names([f"#{index + 1}" for index in found])
            hint = f"rename one, or name it by its place in a binding: {positions}"
            if self.facts.get("format") == "pandas":
                hint = "rename one or, if one is the index and is not meant, drop it: `reset_index(drop=True)`"
            raise data_error("repeated-column", f"{self.file} has {len(found)} columns called `{name}`", hint)
        return found[0] if found else None

    def find_any(self, name: str) -> int | None:
        """Like `find`, but a name that several columns have gives None."""
        with suppress(PopspecError):
            return self.find(name)
        return None

    def reference(self, index: int) -> str:
        """Return how a binding names a column."""
        return (
            self.header[index] if self.header[index] and self.find_any(self.header[index]) == index else f"#{index + 1}"
        )

    def require(self, name: str) -> int:
        if (index := self.find(name)) is None:
            if self.refusal:
                raise self.refusal
            known = [brief(title) for title in self.header if title]
            hint = did_you_mean(name, known, f"its columns are {format_names(known, 12)}" if known else "")
            raise data_error("no-column", f"{self.file} has no column `{name}`", hint)
        return index


def _ranges(firsts: Array, lasts: Array, most: int) -> tuple[Array, Array]:
    """Join ranges of lines that touch, and return the first and last lines of at most `most`."""
    breaks = np.flatnonzero(firsts[1:] != lasts[:-1] + 1)
    return (
        (firsts[np.append(0, breaks + 1)[:most]], lasts[np.append(breaks, -1)[:most]])
        if len(firsts)
        else (firsts, lasts)
    )


def format_line_ranges(lines: Sequence[int] | Array, most: int = MAX_SHOWN, ends: Array | None = None) -> str:
    """Return rising line numbers as `1-3, 7`, in at most `most` ranges. With `ends`, each line begins a range."""
    firsts, lasts = _ranges(np.asarray(lines), np.asarray(lines) if ends is None else ends, most + 1)
    pairs = zip(firsts[:most].tolist(), lasts[:most].tolist(), strict=True)
    shown = ", ".join(f"{first}" if first == last else f"{first}-{last}" for first, last in pairs)
    return f"{shown}, ..." if len(firsts) > most else shown


def setting_to_leave_out(table: Table, rows: Sequence[int]) -> str:
    """Return the line of a binding that leaves out some rows, given in rising order, by the file's own numbers."""
    if not table.has_layout:
        return "`exclude`"
    if len(rows) < len(table):
        if rows[0] == len(table) - len(rows):
            return f"`last_row = {table.line(rows[0]) - 1}`"
        if rows[-1] == len(rows) - 1:
            return f"`first_row = {table.line(rows[-1] + 1)}`"
    return f"`skip_rows = {[table.line(row) for row in rows[:MAX_QUOTED]]}`"


def with_outer_rows(mask: Mask) -> Mask:
    """Add to some rows the first and the last of the others, which are all that `setting_to_leave_out` looks at."""
    found, others = mask.copy(), np.flatnonzero(~mask)
    found[others[:1]] = found[others[-1:]] = True
    return found
