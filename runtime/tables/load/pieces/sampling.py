"""Gathers, from the pieces of a large file of text, a few rows that stand for all the others."""

from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from attrs import evolve, frozen

from popspec.runtime.kernels.arrays import Array
from popspec.runtime.kernels.runs import first_rows
from popspec.runtime.tables import arrow
from popspec.runtime.tables.arrow import Column
from popspec.runtime.tables.table import Table

_BYTES_PER_VALUE = 200


@frozen(eq=False)
class Distinct:
    """The distinct values that some columns have together in one piece: each one's first row, and each row's value."""

    texts: Column
    firsts: Array
    codes: Array

    @staticmethod
    def of(table: Table, indices: Collection[int]) -> "Distinct":
        columns, codes, count = list(map(table.stored, indices)), np.zeros(len(table), np.int32), min(1, len(table))
        for column in columns:
            distinct, own = arrow.encode(column)
            if count > 1:
                distinct, own = arrow.encode(arrow.from_numpy(codes.astype(np.int64) * len(distinct) + own))
            codes, count = own, len(distinct)
        firsts = first_rows(codes, count)
        cells = [arrow.decoded(arrow.take(column, firsts)) for column in columns] or [arrow.from_texts([""] * count)]
        return Distinct(pc.binary_join_element_wise(*cells, arrow.scalar("\0")), firsts, codes)


class Sampler:
    """Numbers the distinct values of each of some sets of columns, and keeps the first row that has each."""

    def __init__(self, outline: Table, sets: Sequence[Collection[int]]) -> None:
        self._outline, self._sets = outline, sets
        self._numbers: list[dict[str, int]] = [{} for _ in sets]
        self._first_lines = [[np.empty(0, np.int32)] for _ in sets]
        self._lines = [np.empty(0, np.int32)]
        self._cells = {index: [arrow.from_texts([])] for indices in sets for index in indices}

    @property
    def size(self) -> int:
        """An estimate of the memory that the sample takes, while it is gathered and while its keys are read."""
        return _BYTES_PER_VALUE * sum(map(len, self._numbers))

    def survey(self, piece: Table) -> tuple[Table, list[Distinct]]:
        """Do the part of `add` that needs no other piece, and so may be done on any thread."""
        return piece, [Distinct.of(piece, indices) for indices in self._sets]

    def add(self, piece: Table, found: Sequence[Distinct]) -> list[Array]:
        """Take the next piece, and return the number of each of its rows in each set."""
        chosen, numbered, lines = np.zeros(len(piece), np.bool_), [], piece.kept_lines
        for numbers, first_lines, distinct in zip(self._numbers, self._first_lines, found, strict=True):
            known = len(numbers)
            own = np.array([numbers.setdefault(text, len(numbers)) for text in distinct.texts.to_pylist()], np.int32)
            chosen[new := distinct.firsts[own >= known]] = True
            first_lines.append(lines[new])
            numbered.append(own[distinct.codes])
        rows = np.flatnonzero(chosen) if piece.kept is None else piece.kept[chosen]
        self._lines.append(piece.lines[rows])
        for index, cells in self._cells.items():
            cells.append(arrow.decoded(arrow.take(piece.columns[index], rows)))
        return numbered

    def finish(self) -> tuple[Table, list[Array]]:
        """Return the sample and, for each set, the row of the sample that has each number."""
        lines = np.concatenate(self._lines)
        columns = [
            pa.concat_arrays(self._cells[index]) if index in self._cells else pa.nulls(len(lines))
            for index in range(len(self._outline.header))
        ]
        rows = [np.searchsorted(lines, np.concatenate(its)).astype(np.int32) for its in self._first_lines]
        self._numbers.clear()
        return evolve(self._outline, columns=columns, lines=lines, left_out=()), rows
