"""Fills a table's columns of figures."""

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np
from attrs import evolve, frozen

from popspec.dsl.plan.literals import date_text
from popspec.dsl.plan.ops import Kind
from popspec.dsl.plan.tables import Figure, PostedTable
from popspec.intervals import Intervals
from popspec.posting.rows import Rows, display_name, passing, read, too_large
from popspec.runtime.kernels.arrays import TRUE, Array, Floats, Mask, is_missing
from popspec.runtime.kernels.elementwise import KERNELS
from popspec.runtime.model.context import Context
from popspec.runtime.ops.labels import vocabulary

_MOST_COLUMNS = 16_000
_MOST_DECIMALS = 6


@frozen(eq=False)
class Column:
    """`headings` is the figure's, then those of its members, then that of its `part` of an interval, if any.

    `cells` holds a number for each row: 0 or 1 for a flag, a position in `texts` for a label, NaN where it is missing.
    A row for which the figure is not `given`, such as a total that has none, is blank.
    """

    title: str
    """Its one heading in a CSV file."""
    headings: tuple[str, ...]
    kind: Kind
    cells: Floats
    given: Mask
    texts: tuple[str, ...] = ()
    decimals: int = 0
    percent: bool = False
    part: str = ""
    may_not_add_up: bool = False
    """Whether its totals are sums of parts that are shown rounded."""


def columns_of(table: PostedTable, rows: Rows, context: Context, intervals: Intervals | None) -> list[Column]:
    members = [members_shown(table, figure, context) for figure in table.figures]
    if (count := sum(map(len, members))) > _MOST_COLUMNS // 3:
        raise too_large(table, count, "columns", _MOST_COLUMNS // 3)
    found = list[Column]()
    for figure, its_members in zip(table.figures, members, strict=True):
        summed = intervals if figure.interval else None
        columns = [it for at in its_members for it in _columns(table, figure, at, rows, context, summed)]
        found += _rounded(figure, columns)
    return found


def members_shown(table: PostedTable, figure: Figure, context: Context) -> list[dict[str, int]]:
    """Return the members of each of a figure's columns. One is kept if a `where` holds for any column below it."""
    tree, dims = context.tree, context.plan.space.ordered(table.columns)
    passed = np.ones(tree.shape(dims), bool)
    for condition in (it for it in table.filters if dims and context.plan.ops[it].dims == dims):
        passed &= passing(table, condition, context)
    passed = np.asarray(passed.any(axis=tuple(i for i, dim in enumerate(dims) if dim not in figure.columns)))
    every = product(*(tree.axes[dim].order.tolist() for dim in figure.columns))
    kept = tuple(dim for dim in dims if dim in figure.columns)
    found = (dict(zip(figure.columns, cell, strict=True)) for cell in every)
    return [at for at in found if not kept or read(passed, kept, at)]


def _columns(
    table: PostedTable,
    figure: Figure,
    at: Mapping[str, int],
    rows: Rows,
    context: Context,
    intervals: Intervals | None,
) -> Iterator[Column]:
    """Yield a figure's column for some members, and then those of its interval."""
    ops, axes = context.plan.ops, context.tree.axes
    type = ops[figure.values[rows.levels[-1]]].type
    given = rows.has_figures & np.array([level in figure.values for level in rows.levels])[rows.depth]

    def cells(values: Mapping[str, Array]) -> Floats:
        found = np.full(len(rows), np.nan)
        for level, op_id in figure.values.items():
            here, dims = np.flatnonzero(given & (rows.depth == rows.levels.index(level))), ops[op_id].dims
            positions = {dim: rows.members[dim][here] for dim in dims if dim not in at}
            raw = read(np.broadcast_to(values[level], context.tree.shape(dims)), dims, {**at, **positions})
            found[here] = np.where(is_missing(raw), np.nan, raw == TRUE if raw.dtype == np.int8 else raw)
        return found

    heading = figure.heading or (figure.name.replace("_", " ").capitalize() if figure.name.islower() else figure.name)
    names = [display_name(axes[dim], position) for dim, position in at.items()]
    labels = [axes[dim].labels[position] for dim, position in at.items()]
    title = " ".join(labels if labels and len(table.figures) == 1 else (figure.heading or figure.name, *labels))
    values = cells({level: context.values[op_id] for level, op_id in figure.values.items()})
    column = Column(title, (heading, *names), type.kind, values, given, percent=figure.percent)
    if type.kind is Kind.LABEL:
        known = axes[type.domain].names if type.domain else {}
        yield evolve(column, texts=tuple(known.get(label, label) for label in vocabulary(type, context)))
    elif figure.is_date and figure.decimals is None and not intervals:
        yield _as_days(column)
    elif not intervals:
        yield column
    else:
        yield evolve(column, headings=(*column.headings, "Estimate"))
        summaries = {level: intervals.of(op_id).columns for level, op_id in figure.values.items()}
        for part in ("low", "high") if type.kind is Kind.NUMBER else ("chance",):
            ends = cells({level: summary[part] for level, summary in summaries.items()})
            headings, percent = (*column.headings, part.capitalize()), figure.percent or part == "chance"
            yield Column(f"{title} {part}", headings, Kind.NUMBER, ends, given, percent=percent, part=part)


def _as_days(column: Column) -> Column:
    """Return a column of dates as text, such as `2021-12-31`."""
    years = np.unique(column.cells[~np.isnan(column.cells)])
    cells = np.where(np.isnan(column.cells), np.nan, years.searchsorted(column.cells))
    return evolve(column, kind=Kind.LABEL, cells=cells, texts=tuple(map(date_text, years.tolist())))


def _rounded(figure: Figure, columns: list[Column]) -> Iterator[Column]:
    """Give all a figure's columns the same decimals. Only decimals that the spec states change the values."""
    numbers = [column for column in columns if column.kind is Kind.NUMBER]
    shift = 2 * any(column.percent for column in numbers)
    estimates = [column.cells * 10**shift for column in numbers if column.part not in ("low", "high")]
    decimals = _usual_decimals(np.concatenate([[], *estimates])) if figure.decimals is None else figure.decimals
    for column in columns:
        if column.kind is Kind.NUMBER:
            shown = KERNELS["round digits"](column.cells, np.float64(decimals + shift))
            is_rounded = not np.allclose(shown, column.cells, rtol=1e-12, atol=1e-9, equal_nan=True)
            cells = column.cells if figure.decimals is None else shown
            may_not_add_up = is_rounded and figure.is_summed and not column.part
            column = evolve(column, cells=cells, decimals=decimals, may_not_add_up=may_not_add_up)
        yield column


def _usual_decimals(cells: Floats) -> int:
    """Return enough decimals for three digits of a typical figure, or fewer if all figures are exact with fewer."""
    sizes = np.abs(cells[np.abs(cells) > 1e-9])
    most = int(np.clip(2 - np.floor(np.log10(np.median(sizes))), 0, _MOST_DECIMALS)) if sizes.size else 0
    return next((i for i in range(most) if np.allclose(sizes.round(i), sizes, rtol=1e-9, atol=0)), most)
