"""Reads a table from rows of cells that are already in memory, as those of a workbook or of JSON are."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import repeat, zip_longest

import numpy as np
import pyarrow.compute as pc
from attrs import evolve, frozen

from popspec.runtime.kernels.arrays import Mask
from popspec.runtime.tables import arrow
from popspec.runtime.tables.arrow import Column
from popspec.runtime.tables.formats.layout.cells import Record
from popspec.runtime.tables.formats.layout.header import Preamble, find_preamble
from popspec.runtime.tables.formats.layout.model import Layout
from popspec.runtime.tables.formats.layout.notes import trim
from popspec.runtime.tables.table import LazyTable, MergedCell, Table


@frozen(eq=False)
class Grid:
    """Rows of any lengths, and the line of each. A float is a number; any other cell is read as its text."""

    rows: Sequence[Sequence[object]]
    lines: Sequence[int]
    assume_point: bool = False
    merged: Sequence[MergedCell] = ()
    percentages: Mapping[int, Sequence[int]] = {}
    hidden_sheet: str = ""


def open_grid(file: str, names: tuple[str, ...], grid: Grid, layout: Layout, facts: Mapping[str, str]) -> LazyTable:
    head = zip(grid.lines, grid.rows[: layout.depth], strict=False)
    records = [Record(line, tuple(map(_text, cells))) for line, cells in head]
    width = max((len(record.cells) for record in records), default=0)
    records = [Record(record.line, (*record.cells, *[""] * (width - len(record.cells)))) for record in records]
    preamble = find_preamble(file, records, layout, bool(grid.merged))
    return preamble.lazy_table(file, names, partial(_load, file, grid, preamble, layout), facts)


def _text(cell: object) -> str:
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell).strip()


def column_of(cells: Sequence[object]) -> tuple[Column, Mask]:
    """Return cells as text that reads back exactly, and which of them are numbers."""
    texts = arrow.from_texts(list(map(str, cells)))
    number_mask = np.fromiter(map(isinstance, cells, repeat(float)), np.bool_, len(cells))
    return pc.if_else(arrow.from_numpy(number_mask), pc.replace_substring_regex(texts, r"\.0$", ""), texts), number_mask


def _load(file: str, grid: Grid, preamble: Preamble, layout: Layout) -> Table:
    rows = grid.rows[preamble.start :]
    found = [column_of(cells) for cells in zip_longest(*rows, fillvalue="")]
    found += [column_of([""] * len(rows))] * (len(preamble.header) - len(found))
    header = (*preamble.header, *[""] * (len(found) - len(preamble.header)))
    lines = np.array(grid.lines[preamble.start :], np.int64)
    masks = {index: mask for index, (_, mask) in enumerate(found)}
    columns = [texts for texts, _ in found]
    table = Table(file, header, columns, lines, grid.assume_point, masks)
    table = evolve(table, merged=grid.merged, percentages=grid.percentages, hidden_sheet=grid.hidden_sheet)
    return trim(table, preamble, layout)
