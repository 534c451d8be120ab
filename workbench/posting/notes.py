"""Words the notes below a table: the spec's own, and those that its figures call for."""

from collections.abc import Iterator, Sequence

import numpy as np
from attrs import frozen

from popspec.dsl.plan.tables import PostedTable
from popspec.posting.columns import Column
from popspec.posting.rows import Rows
from popspec.runtime.model.context import Context
from popspec.runtime.simulation.simulate import Draws
from popspec.runtime.trace.overrides import OverriddenCell, in_words

NOT_AVAILABLE = "(NA)"


@frozen
class Note:
    """`sheet` is the position of the member on whose sheet it stands, or None if it stands on each."""

    text: str
    sheet: int | None = None


def general_notes(table: PostedTable, rows: Rows, columns: Sequence[Column], draws: Draws | None) -> Iterator[Note]:
    if any((np.isnan(column.cells) & column.given).any() for column in columns):
        yield Note(f"{NOT_AVAILABLE} Not available.")
    if rows.hides_parts:
        yield Note("Totals include rows that are not shown.")
    if any(column.may_not_add_up for column in columns):
        yield Note("Figures are rounded, so parts may not add up to their totals.")
    parts = {column.part for column in columns}
    if draws and "low" in parts:
        yield Note(f"Low and high enclose the middle {draws.level * 100:g}% of {draws.count:,} simulated values.")
        if table.totals:
            yield Note("A total's interval comes from simulated totals, so it is not the sum of its parts' intervals.")
    if draws and "chance" in parts:
        yield Note(f"A chance is the share of {draws.count:,} simulations in which the answer is yes.")


def override_notes(
    table: PostedTable, rows: Rows, overridden: Sequence[OverriddenCell], context: Context
) -> Iterator[Note]:
    """Yield a note for each overridden cell of the rules on which the table rests."""
    has_one_rule, sheets = len({found.source.rule for found in overridden}) == 1, set(rows.sheet.tolist())
    for found in overridden:
        at = dict(zip(context.plan.ops[found.source.op].dims, found.cell, strict=True))
        rule = "" if has_one_rule and found.place else found.source.rule.replace("_", " ")
        subject, change = (
            ", ".join(filter(None, (found.place, rule))),
            in_words(found.estimate, found.override, found.reason),
        )
        sheet = _sheet_of(table, at, context)
        yield Note(f"{subject}: {change}", sheet if sheet in sheets else None)


def _sheet_of(table: PostedTable, at: dict[str, int], context: Context) -> int | None:
    if table.sheet:
        for dim, position in at.items():
            if dim == table.sheet.dim or (dim, table.sheet.dim) in context.tree.links:
                return int(context.tree.parents(dim, table.sheet.dim)[position])
    return None
