"""Reads the tables that are typed into an example, and compares a result with one."""

import re
from collections.abc import Iterator, Mapping

from attrs import frozen

from popspec.dsl.diagnostics import Diagnostic, did_you_mean, error, format_names, format_number
from popspec.dsl.plan.literals import read_number
from popspec.dsl.plan.ops import Kind
from popspec.dsl.plan.space import Space
from popspec.dsl.syntax import nodes as s
from popspec.runtime.kernels.elementwise import ABSOLUTE_SLACK, RELATIVE_SLACK
from popspec.runtime.model.context import Context
from popspec.runtime.model.tree import Tree
from popspec.runtime.ops.labels import show

Columns = Mapping[str, list[s.Text]]
BLANK = ("", "missing")
_GROUPED = re.compile(r"^[+-]?[1-9]\d{0,2}([,_]\d{3})+(?!\d)")


@frozen
class LongGrid:
    """A table in long form: its key columns by dimension, and its value columns by the header's cell."""

    keys: Columns
    values: Mapping[s.Text, list[s.Text]]


def to_long_form(grid: s.Grid, space: Space) -> LongGrid:
    header, *rows = grid.rows
    titles = [title.value for title in header]
    if twice := [title for i, title in enumerate(header) if title.value in titles[:i]]:
        raise error("repeated", f"two columns are headed `{twice[0].value}`", twice[0].span)
    columns = {title: [row[i] for row in rows] for i, title in enumerate(header)}
    keys = {title.value: cells for title, cells in columns.items() if title.value in space.dimensions}
    values = {title: cells for title, cells in columns.items() if title.value not in keys}
    if grid.name is None or grid.across is None:
        return LongGrid(keys, values)
    if grid.across.text not in space.dimensions:
        hint = did_you_mean(grid.across.text, space.dimensions)
        raise error("unknown-dimension", f"`{grid.across.text}` is not a dimension", grid.across.span, hint)
    keys = {dim: cells * len(values) for dim, cells in keys.items()}
    keys[grid.across.text] = [member for member in values for _ in rows]
    return LongGrid(keys, {s.Text(grid.name.span, grid.name.text): [c for cells in values.values() for c in cells]})


def check_listed_members(grid: LongGrid, tree: Tree) -> None:
    """Raise if a table with only key columns lists a member that the other tables lack, as it would be ignored."""
    for dim, cells in grid.keys.items():
        for cell in cells if tree.size(dim) else ():
            if cell.value not in BLANK and cell.value not in tree.axes[dim].position:
                message = f"{dim} `{cell.value}` is listed here, but the example's other tables do not have it"
                raise error("bad-example", message, cell.span, "add its rows to them, or take it out")


def mismatches(expect: s.Expect, grid: LongGrid, title: s.Text, op_id: int, context: Context) -> Iterator[Diagnostic]:
    """Yield a diagnostic for each cell of the column `title` that the value of `op_id` does not match."""
    type, tree = context.plan.ops[op_id].type, context.tree
    extra = [dim for dim in grid.keys if tree.space.dim_within(type.dims, dim) is None]
    if extra or not set(type.dims) <= set(grid.keys):
        message = (
            f"`{title.value}` needs the key columns {format_names(type.dims)}" if type.dims else "it takes no keys"
        )
        raise error("bad-example", f"this table's keys do not fit: {message}", title.span)
    for row, wanted in enumerate(grid.values[title]):
        cell = tuple(_position(dim, grid.keys[dim][row], context) for dim in type.dims)
        _check_parents(grid, row, dict(zip(type.dims, cell, strict=True)), context)
        value = context.values[op_id][cell]
        got = show(type, value, context)
        if type.kind is Kind.NUMBER and wanted.value not in BLANK:
            matches = _near(float(value), _number(wanted), expect)
        else:
            matches = got == (wanted.value or "missing")
        if not matches:
            where = f" at {tree.describe(type.dims, cell)}" if cell else ""
            message = f"`{title.value}` is {got}{where}, not {wanted.value or 'missing'}{_tolerance_text(expect)}"
            yield Diagnostic("example-failed", message, wanted.span)


def _tolerance_text(expect: s.Expect) -> str:
    if not expect.tolerance:
        return ""
    return f", to within {format_number(expect.tolerance * (100 if expect.relative else 1))}{'%' * expect.relative}"


def _check_parents(grid: LongGrid, row: int, cell: Mapping[str, int], context: Context) -> None:
    tree = context.tree
    for (dim, parent), codes in tree.links.items():
        if dim in cell and parent in grid.keys and parent not in cell:
            key, label = grid.keys[parent][row], [*tree.axes[parent].labels, ""][codes[cell[dim]]]
            if label != ("" if key.value in BLANK else key.value):
                message = f"{dim} `{tree.axes[dim].labels[cell[dim]]}` does not lie in {parent} `{key.value}`"
                raise error("bad-example", message, key.span)


def _position(dim: str, key: s.Text, context: Context) -> int:
    known = context.tree.axes[dim].position
    if key.value not in known:
        raise error("bad-example", f"`{dim}` has no member `{key.value}`", key.span, did_you_mean(key.value, known))
    return known[key.value]


def _number(cell: s.Text) -> float:
    if (number := read_number(plain_cell(cell.value))) is None:
        raise error("bad-example", f"`{cell.value}` is not a number", cell.span)
    return number


def plain_cell(text: str) -> str:
    """Return a cell with a spec's `25_000` or a report's `25,000` as digits alone, and `missing` as a blank."""
    return "" if text in BLANK else _GROUPED.sub(lambda found: found[0].replace(",", "").replace("_", ""), text)


def _near(got: float, wanted: float, expect: s.Expect) -> bool:
    tolerance = (expect.tolerance or 0.0) * (abs(wanted) if expect.relative else 1)
    noise = RELATIVE_SLACK * abs(wanted) + (ABSOLUTE_SLACK if expect.tolerance is None else 0)
    return abs(got - wanted) <= tolerance + noise
