"""Tells what cells and rows look like: figures, codes, prose or the labels of columns."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

from attrs import frozen

from popspec.dsl.plan.labels import read_periods
from popspec.runtime.tables.parse.numbers import MISSING_MARKS
from popspec.runtime.tables.table import brief

_DIGITS = r"[-+−]?[$€£]?[.,]?[0-9][0-9,.'’\s]*(?:[eE][-+]?[0-9]+)?"
_NUMBER = re.compile(rf"{_DIGITS}[%€]?")
_ADORNED = re.compile(rf"[<>≤≥(]? ?{_DIGITS}[%)+*-]*[a-z]{{0,3}}|: ?[a-z]{{1,3}}|#[A-Z][A-Z/0!?-]+")
_MARK = re.compile(MISSING_MARKS)
_RULE = re.compile(r"[-_=~─—+ ]{3,}")
NOTE_HEADINGS = r"(?:foot)?notes?|sources?|caveats|(?:suggested )?citation|how to cite|release date|legend|quelle"
NOTE_LABEL = re.compile(
    rf"(?i)['(\[]?(?:(?:data )?(?:{NOTE_HEADINGS})(?: \d+)? ?(?::|[-–—.] )|©|copyright |https?://|www\.)"
)
_IN_NAMES = frozenset(("of", "the", "and", "on", "upon", "de", "del", "la", "du", "city", "town", "county", "village"))
"""Words that have no capital even in the name of an area."""
_SAMPLE = 40
"""How many rows show what a table's data looks like."""


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_figure(cell: str) -> bool:
    """Tell whether a cell is a number, perhaps with a sign or a letter beside it, or a mark in place of one."""
    return bool(is_number(cell) or _ADORNED.fullmatch(cell) or _MARK.match(cell))


def begins_rule(cell: str) -> bool:
    return bool(re.match(r"[-_=~─—+]{3}", cell))


def is_code(cell: str) -> bool:
    return bool(re.fullmatch(r"[\w.+/<-]*\d[\w.+/<-]*", cell))


def is_prose(text: str) -> bool:
    """Tell whether a cell is a sentence or a note, and not a name, however long."""
    words = text[:500].split()
    small = sum(word[0].islower() and word.rstrip(",.") not in _IN_NAMES for word in words)
    is_sentence = len(words) > 3 and small > 1 and text.rstrip("'\")”").endswith((".", ":"))
    return is_sentence or bool(NOTE_LABEL.match(text)) or (len(words) > 11 and small > 4)


def shape(cell: str) -> str:
    """Return what the cells of a column have in common: `9` for numbers, `A9` for `E06001`, and `text` for words."""
    if is_number(cell):
        return "9"
    return re.sub(r"[^\W\d]+", "A", re.sub(r"\d+", "9", cell)) if is_code(cell) else "text"


def are_years(cells: Sequence[str]) -> bool:
    """Tell whether cells are years or dates, as the labels of columns may be."""
    years = all(re.fullmatch("(1[7-9]|2[01])[0-9][0-9]", cell) for cell in cells)
    dated = all(re.fullmatch(r"[0-9]{1,4}([-./])[0-9]{1,2}\1[0-9]{1,4}", cell) for cell in cells)
    return bool(cells) and (years or (dated and read_periods(cells[:1]) is not None))


def are_ages(cells: Sequence[str]) -> bool:
    """Tell whether cells count up from 0 or 1 in small steps, as ages do."""
    if len(cells) < 3 or not all(re.fullmatch("[0-9]{1,3}", cell) for cell in cells) or int(cells[0]) > 1:
        return False
    return all(0 < b - a <= 10 for a, b in pairwise(map(int, cells)))


@frozen
class Record:
    line: int
    cells: tuple[str, ...]

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @cached_property
    def numbers(self) -> list[str]:
        return list(filter(is_number, self.filled))

    @property
    def text(self) -> str:
        return brief(", ".join(self.filled))

    @property
    def is_rule(self) -> bool:
        """Whether the row is a line of dashes, drawn across the page."""
        return bool(self.filled) and all(map(_RULE.fullmatch, self.filled))

    def __getitem__(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


@frozen
class Body:
    """The first rows of a table's data, which show what the rest look like."""

    rows: Sequence[Record]

    @staticmethod
    def of(records: Sequence[Record]) -> "Body":
        filled = [record for record in records if record.filled and not record.is_rule]
        rows = [record for record in filled if len(record.filled) > 1] or filled
        with_figures = [record for record in rows[: 2 * _SAMPLE] if any(map(is_figure, record.filled[1:]))]
        return Body((with_figures or rows)[:_SAMPLE])

    @cached_property
    def columns(self) -> list[list[str]]:
        """The cells of each column that are not blank."""
        width = max((len(row.cells) for row in self.rows), default=0)
        return [[row[index] for row in self.rows if row[index]] for index in range(width)]

    @cached_property
    def stub(self) -> int:
        """The column that names the rows: the first that is mostly filled."""
        return next((i for i, cells in enumerate(self.columns) if 2 * len(cells) >= len(self.rows)), 0)

    @cached_property
    def numeric(self) -> frozenset[int]:
        """The columns that mostly hold numbers or marks."""
        return frozenset(i for i, cells in enumerate(self.columns) if 2 * sum(map(is_figure, cells)) > len(cells))

    @cached_property
    def figures(self) -> frozenset[int]:
        """The numeric columns that are not codes with leading zeros."""
        return frozenset(i for i in self.numeric if not any(re.match("0[0-9]", cell) for cell in self.columns[i]))

    def shapes(self, index: int) -> set[str]:
        return set(map(shape, self.columns[index])) if index < len(self.columns) else set()

    def may_be_data(self, record: Record) -> bool:
        return not self.numeric - {self.stub} or any(map(is_figure, record.filled[1:]))

    def is_like_its_rows(self, record: Record) -> bool:
        """Tell whether a row has numbers, codes and words just where the data has them."""
        filled = [(index, cell) for index, cell in enumerate(record.cells) if cell]
        usual = Counter(len(row.filled) for row in self.rows).most_common(1)
        if not usual or not record[self.stub] or 2 * len(filled) < usual[0][0]:
            return False
        return any(shape(cell) != "text" for _, cell in filled) and all(
            is_figure(cell) if index in self.numeric else shape(cell) in (self.shapes(index) or {shape(cell)})
            for index, cell in filled
        )
