"""A declared table with a run's figures in it, ready for any medium."""

from collections.abc import Iterator, Sequence

import numpy as np
from attrs import frozen

from popspec.dsl.plan.ops import Kind
from popspec.dsl.plan.tables import PostedTable
from popspec.intervals import Intervals
from popspec.posting.columns import Column, columns_of
from popspec.posting.notes import NOT_AVAILABLE, Note, general_notes, override_notes
from popspec.posting.rows import Rows, display_name, rows_of
from popspec.runtime.kernels.arrays import Codes
from popspec.runtime.model.context import Context
from popspec.runtime.model.tree import Tree
from popspec.runtime.run import Outcome
from popspec.runtime.trace.overrides import overridden_cells, values_of


@frozen
class Stub:
    """What stands at the left of a row. `code` is empty for a grand total."""

    name: str
    code: str
    indent: int
    is_total: bool


@frozen
class Spanner:
    """A heading over adjacent columns. `tiers` is its rows among the headings."""

    text: str
    tiers: range
    columns: range


@frozen(eq=False)
class Sheet:
    """`subtitle` names its member, if the table has several sheets. `rows` holds positions among the table's rows."""

    subtitle: str
    rows: Codes
    notes: tuple[str, ...]


@frozen(eq=False)
class Layout:
    table: PostedTable
    tree: Tree
    rows: Rows
    columns: Sequence[Column]
    notes: Sequence[Note]

    @property
    def has_codes(self) -> bool:
        """Whether members have names, so that their codes need a column of their own."""
        return any(self.tree.axes[dim].names for dim in self.rows.levels[1:])

    @property
    def stub_heading(self) -> str:
        *outer, inner = (dim.replace("_", " ") for dim in self.rows.levels[1:])
        words = f"{', '.join(outer)} and {inner}" if outer else inner
        return words[0].upper() + words[1:]

    def stub(self, row: int) -> Stub:
        depth, levels = int(self.rows.depth[row]), self.rows.levels
        if not depth:
            return Stub("Total", "", 0, True)
        axis, position = self.tree.axes[levels[depth]], self.rows.members[levels[depth]][row]
        name, code = (
            (display_name(axis, position), axis.labels[position]) if position >= 0 else (_none(levels[depth]), "")
        )
        return Stub(name, code, depth - (levels[0] not in self.table.totals), depth < len(levels) - 1)

    def cell(self, column: Column, row: int) -> float | str:
        """Return a number, or the words that stand in a cell."""
        if np.isnan(value := float(column.cells[row])):
            return NOT_AVAILABLE if column.given[row] else ""
        if column.kind is Kind.NUMBER:
            return value
        return (column.texts or ("No", "Yes"))[int(value)]

    def spanners(self) -> list[Spanner]:
        """Return the headings. A column with fewer than the others has its last one reach down."""
        paths, found = [column.headings for column in self.columns], list[Spanner]()
        tiers = max(map(len, paths), default=1)
        for tier in range(tiers):
            start = 0
            for i, path in enumerate(paths, 1):
                is_last = tier >= len(path) - 1
                if is_last or i == len(paths) or paths[i][: tier + 1] != path[: tier + 1] or len(paths[i]) == tier + 1:
                    if tier < len(path):
                        found.append(Spanner(path[tier], range(tier, tiers if is_last else tier + 1), range(start, i)))
                    start = i
        return found

    def sheets(self) -> Iterator[Sheet]:
        level, every = self.table.sheet, np.arange(len(self.rows))
        for rows in np.split(every, np.flatnonzero(np.diff(self.rows.sheet)) + 1):
            member = int(self.rows.sheet[rows[0]]) if level and len(rows) else None
            subtitle = ""
            if level and member is not None:
                subtitle = display_name(self.tree.axes[level.dim], member) if member >= 0 else _none(level.dim)
            yield Sheet(subtitle, rows, tuple(note.text for note in self.notes if note.sheet in (None, member)))


def lay_out(table: PostedTable, outcome: Outcome, intervals: Intervals | None) -> Layout:
    context = Context(outcome.bound.plan, outcome.bound.tree, values_of(outcome))
    rows = rows_of(table, context)
    columns = columns_of(table, rows, context, intervals)
    notes = [*general_notes(table, rows, columns, intervals.draws if intervals else None)]
    notes += [*override_notes(table, rows, overridden_cells(outcome, table.name), context), *map(Note, table.notes)]
    return Layout(table, context.tree, rows, columns, notes)


def _none(dim: str) -> str:
    return f"In no {dim.replace('_', ' ')}"
