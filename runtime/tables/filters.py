"""The conditions by which a binding keeps or drops rows."""

from collections.abc import Mapping, Sequence
from math import inf

import numpy as np
from attrs import frozen

from popspec.dsl.plan.literals import read_number
from popspec.runtime.kernels.arrays import Mask
from popspec.runtime.tables.keys import Keys
from popspec.runtime.tables.table import Sheet, Table, fold


@frozen
class Test:
    """What a cell may be. Numbers compare as numbers; text compares without regard to case and spacing."""

    texts: frozenset[str] = frozenset()
    numbers: frozenset[float] = frozenset()
    low: float = -inf
    high: float = inf
    starts: tuple[str, ...] = ()
    ends: tuple[str, ...] = ()

    def passes(self, cell: str) -> bool:
        text, number = fold(cell), read_number(cell)
        return (
            (not (self.texts or self.numbers) or text in self.texts or number in self.numbers)
            and ((self.low, self.high) == (-inf, inf) or (number is not None and self.low <= number <= self.high))
            and text.startswith(self.starts or "")
            and text.endswith(self.ends or "")
        )


Condition = Mapping[str, Test]
"""A test for each of some columns, all of which must hold."""


def meeting(conditions: Sequence[Condition], sheet: Sheet, table: Table) -> Mask:
    """Return the rows that meet any of the conditions."""
    found = np.zeros(len(table), np.bool_)
    for condition in conditions:
        rows = np.ones(len(table), np.bool_)
        for name, test in condition.items():
            keys = Keys.of(table.column(sheet.need(name)))
            rows &= np.fromiter(map(test.passes, keys.labels), np.bool_, len(keys.labels))[keys.codes]
        found |= rows
    return found
