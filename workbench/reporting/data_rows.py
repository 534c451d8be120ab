"""Where in the data each cell of an input was read, as arrays for a page."""

from collections.abc import Iterator, Sequence
from pathlib import PurePath

import numpy as np
from attrs import frozen

from popspec.dsl.plan.literals import read_number
from popspec.dsl.plan.program import InputSpec
from popspec.reporting.packing import Json
from popspec.reporting.page_data import PageData
from popspec.runtime.kernels.arrays import Array, Codes
from popspec.runtime.model.dataset import Source
from popspec.runtime.tables import arrow
from popspec.runtime.tables.load.fill_arrays import TableSource
from popspec.runtime.tables.write.provenance import StoredProvenance, cell_numbers

_ROWS_KEPT = 5
"""How many rows are named for a cell that is made from several."""


@frozen
class _Column:
    """The rows of one column of a file that went into `cells` of the page."""

    file: str
    title: str
    cells: Codes
    lines: Array
    texts: Sequence[str]


def data_rows(page: PageData, spec: InputSpec, source: Source) -> Json | None:
    """Return how many rows each cell has, and for its first, its second and so on, their `column`, `line` and `text`.

    A column is a position in `columns`, and a text in `texts`: missing where the text is just the cell's figure.
    Return None for a source that does not keep its rows, such as a table that is read in blocks.
    """
    shape, kept = page.tree.shape(spec.dims), getattr(source, "provenance", None)
    if not isinstance(source, TableSource) and not isinstance(kept, StoredProvenance):
        return None
    stored = page.shown(np.arange(page.tree.cells(spec.dims)).reshape(shape), spec.dims)
    numbers, on_page = stored.ravel(), np.full(page.tree.cells(spec.dims), -1)
    if isinstance(kept, StoredProvenance) and spec.dims:
        numbers = cell_numbers(page.tree, spec, np.unravel_index(numbers, shape))
    on_page[numbers] = np.arange(stored.size)
    columns = list(_read(source, on_page) if isinstance(source, TableSource) else _archived(kept, on_page))
    figures, texts = np.ravel(page.shown(source.values(page.tree), spec.dims)), dict[str, int]()
    found = [np.empty((4, 0))]
    for number, column in enumerate(columns):
        codes = [
            np.nan if _spells(text, figure) else texts.setdefault(text.strip(), len(texts))
            for text, figure in zip(column.texts, figures[column.cells].tolist(), strict=True)
        ]
        found.append(np.array([column.cells, np.full(len(codes), number), column.lines, codes], float))
    entries = np.concatenate(found, axis=1)
    entries = entries[:, np.argsort(entries[0], kind="stable")]
    cells = entries[0].astype(np.intp)
    counts = np.bincount(cells, minlength=stored.size)
    turn = np.arange(len(cells)) - (np.cumsum(counts) - counts)[cells]

    def grid(part: int, nth: int) -> Json:
        values = np.full(stored.size, np.nan)
        values[cells[turn == nth]] = entries[part, turn == nth]
        return page.pack.grid(spec.dims, values.reshape(stored.shape))

    turns = range(min(counts.max(initial=0), _ROWS_KEPT))
    return {
        "count": page.pack.grid(spec.dims, counts.reshape(stored.shape)),
        "rows": [{"column": grid(1, nth), "line": grid(2, nth), "text": grid(3, nth)} for nth in turns],
        "columns": [[PurePath(column.file).name, column.title] for column in columns],
        "texts": page.pack.json(list(texts)),
    }


def _read(source: TableSource, on_page: Codes) -> Iterator[_Column]:
    for origin in source.provenance:
        table, cells = origin.table, on_page[origin.row_cells[:]]
        rows = np.flatnonzero(cells >= 0)
        lines = np.asarray(table.lines if table.kept is None else table.lines[table.kept])[rows]
        texts = arrow.as_text(arrow.take(table.column(0), rows)).to_pylist()
        yield _Column(table.file, table.title(0), cells[rows], lines, texts)


def _archived(provenance: StoredProvenance | None, on_page: Codes) -> Iterator[_Column]:
    assert provenance
    table, numbers = provenance._table  # noqa: SLF001 - `rows` would search the whole table for each cell
    shown = np.flatnonzero(on_page[numbers] >= 0)
    files, titles, lines, texts = (table[name].take(shown).to_pylist() for name in ("file", "column", "line", "text"))
    by_column: dict[tuple[str, str], list[int]] = {}
    for row, column in enumerate(zip(files, titles, strict=True)):
        by_column.setdefault(column, []).append(row)
    for (file, title), rows in by_column.items():
        cells = on_page[numbers[shown[rows]]]
        yield _Column(file, title, cells, np.array([lines[row] for row in rows]), [texts[row] for row in rows])


def _spells(text: str, figure: float) -> bool:
    return int(text) == figure if text.isdecimal() and len(text) < 16 else read_number(text) == figure
