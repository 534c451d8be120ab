"""The conditions by which a binding keeps or drops rows."""

import re
from collections.abc import Iterator, Mapping, Sequence
from math import inf

import numpy as np
from attrs import frozen

from popspec.dsl.plan.literals import read_number
from popspec.runtime.kernels.arrays import Floats, Mask
from popspec.runtime.kernels.runs import first_rows
from popspec.runtime.tables import arrow
from popspec.runtime.tables.parse.keys import Keys, normalise_label, read_keys
from popspec.runtime.tables.parse.numbers import BadCells, Notation, is_numeric, read_values
from popspec.runtime.tables.table import LazyTable, Table, brief, data_error, fold

_BRACKET = re.compile(
    r"(?:(?P<low>\d+)(?:(?:-| to )(?P<high>\d+)|(?: years)?(?:\+| (?:and|or) (?:over|older|more|up)))"
    r"|(?:under |less than |< ?)(?P<below>\d+))(?: years)?"
)


@frozen
class CellTest:
    """A filter's test of one cell. Numbers compare as numbers; text compares without regard to case and spacing."""

    texts: frozenset[str] = frozenset()
    numbers: frozenset[float] = frozenset()
    low: float = -inf
    high: float = inf
    starts: tuple[str, ...] = ()
    ends: tuple[str, ...] = ()

    @property
    def has_range(self) -> bool:
        return (self.low, self.high) != (-inf, inf)

    def passes(self, cell: str, number: float) -> bool:
        """`number` is NaN if the cell is not one."""
        text = fold(cell)
        return (
            (not (self.texts or self.numbers) or text in self.texts or number in self.numbers)
            and (not self.has_range or self.low <= number <= self.high or self._contains_bracket(cell))
            and text.startswith(self.starts or "")
            and text.endswith(self.ends or "")
        )

    def _contains_bracket(self, cell: str) -> bool:
        """Tell whether a label such as `5-9` or `85+` lies in the range. Raises ValueError if only part of it does."""
        if not (found := _BRACKET.fullmatch(normalise_label(cell.replace("$", "")))):
            return False
        low = float(found["low"] or 0)
        high = float(found["below"]) - 1 if found["below"] else float(found["high"] or inf)
        inside = self.low <= low and high <= self.high
        if not inside and low <= self.high and self.low <= high:
            raise ValueError(cell)
        return inside


Condition = Mapping[str, CellTest]
"""A test for each of some columns, all of which must hold."""


def matching_rows(conditions: Sequence[Condition], lazy_table: LazyTable, table: Table, notation: Notation) -> Mask:
    """Return a mask of the rows that meet any of the conditions."""
    found = np.zeros(len(table), np.bool_)
    for condition in conditions:
        rows = np.ones(len(table), np.bool_)
        for name, test in condition.items():
            rows &= _passing_rows(test, table, lazy_table.require(name), notation)
        found |= rows
    return found


def _passing_rows(test: CellTest, table: Table, index: int, notation: Notation) -> Mask:
    keys = read_keys(table, index)
    numbers = (
        _label_numbers(keys, table, index, notation) if test.numbers or test.has_range else np.zeros(len(keys.labels))
    )
    try:
        return np.fromiter(map(test.passes, keys.labels, numbers.tolist()), np.bool_, len(keys.labels))[keys.codes]
    except ValueError as error:
        label = error.args[0]
        message = f"{table.location(keys.first_row(label))}: a filter's range cuts `{brief(label)}` in two"
        raise data_error("bad-binding", message, "move `from` or `to` to an edge, or list the labels") from None


def _label_numbers(keys: Keys, table: Table, index: int, notation: Notation) -> Floats:
    """Return each label as a number, parsed by the same rules as the column's values, or NaN if it is not one."""
    numbers = np.array(list(map(read_number, keys.labels)), np.float64)
    texts = arrow.from_texts(keys.labels)
    numeric = np.flatnonzero(is_numeric(texts))
    rows, number_mask = first_rows(keys.codes, len(keys.labels))[numeric], table.number_mask(index)
    if arrow.is_number(table.columns[index].type):
        return numbers
    try:
        plain, number_mask = Notation(notation.decimal), None if number_mask is None else number_mask[rows]
        values = read_values(arrow.take(texts, numeric), "number", plain, table.assumes_point(index), number_mask)
    except BadCells as bad:
        row = rows[bad.rows[0]]
        message = f"{table.location(row)}: `{brief(keys.label(row))}`, which a filter tests, {bad.problem}"
        raise data_error(bad.code, message, bad.hint) from None
    numbers[numeric[~values.marked]] = values.numbers[~values.marked]
    return numbers


def unmatched_texts(conditions: Sequence[Condition], lazy_table: LazyTable, table: Table) -> Iterator[tuple[str, str]]:
    """Yield the column name and text of each item in a filter's list that no cell has.

    The list's other items may still match, so a misspelt one would otherwise go unnoticed.
    """
    for name, test in (item for condition in conditions for item in condition.items()):
        if len(test.texts) > 1:
            present = set(map(fold, Keys.of(table.column(lazy_table.require(name))).labels))
            yield from ((name, text) for text in sorted(test.texts - present - {""}))
