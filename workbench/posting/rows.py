"""Chooses and orders a table's rows, each total above its parts."""

from collections.abc import Mapping

import numpy as np
from attrs import frozen

from popspec.dsl.diagnostics import error
from popspec.dsl.plan.ops import Kind
from popspec.dsl.plan.space import Dims
from popspec.dsl.plan.tables import ALL, PostedTable
from popspec.runtime.kernels.arrays import TRUE, UNKNOWN, Array, Codes, Mask, is_missing
from popspec.runtime.model.context import Context
from popspec.runtime.model.tree import Axis
from popspec.runtime.ops.labels import vocabulary
from popspec.runtime.trace.lineage import cells_where

MOST_ROWS = 1_000_000
"""A sheet holds a few more, which leaves room for the headings and the notes."""


@frozen(eq=False)
class Rows:
    """`levels` names the outline's levels, with `ALL` first, and `depth` gives each row's level as a position there.

    `members` gives, for each level and for the sheets' dimension, the position of each row's member, or -1 if it has
    none. A row of a level that is neither a total nor the innermost is a heading, which has no figures.
    """

    levels: tuple[str, ...]
    depth: Codes
    members: Mapping[str, Codes]
    sheet: Codes
    has_figures: Mask
    hides_parts: bool
    """Whether a `where` left out rows that a total counts."""

    def __len__(self) -> int:
        return len(self.depth)


def rows_of(table: PostedTable, context: Context) -> Rows:
    tree, sheet = context.tree, table.sheet
    dims = tuple(dict.fromkeys((*([sheet.row_dim] if sheet else []), *table.rows)))
    if tree.cells(dims) > 50 * MOST_ROWS:
        raise too_large(table, tree.cells(dims), "rows", MOST_ROWS)
    cells = dict(zip(dims, np.indices(tree.shape(dims)).reshape(len(dims), -1), strict=True))
    for condition in (it for it in table.filters if set(context.plan.ops[it].dims) <= set(dims)):
        passed = read(passing(table, condition, context), context.plan.ops[condition].dims, cells)
        cells = {dim: positions[passed] for dim, positions in cells.items()}
    count = len(cells[dims[0]])
    members = [np.asarray(context.values[level.members])[cells[level.row_dim]] for level in table.outline]
    sheets = np.asarray(context.values[sheet.members])[cells[sheet.row_dim]] if sheet else np.zeros(count, np.intp)
    keys: list[Array] = [_ranks(tree.axes[it.dim])[found] for it, found in zip(table.outline, members, strict=True)]
    if table.order:
        keys.insert(table.order.depth, _sort_key(table.order.key, cells, context))
    order = np.lexsort([*reversed(keys), _ranks(tree.axes[sheet.dim])[sheets] if sheet else sheets])
    nested = np.stack([sheets, *members])[:, order]
    # A row of some level stands wherever that level's member, or an outer one, differs from the row before.
    starts = np.logical_or.accumulate(np.diff(nested, axis=1, prepend=-2) != 0, axis=0)
    starts[0] &= ALL in table.totals
    leaf, depth = np.nonzero(starts.T)
    levels = (ALL, *(level.dim for level in table.outline))
    found = {dim: np.where(depth >= i, nested[i, leaf], -1) for i, dim in enumerate(levels) if i}
    if sheet and sheet.dim not in found:
        found = {sheet.dim: nested[0, leaf], **found}
    counted = np.array([dim in table.totals or dim == levels[-1] for dim in levels])
    has_figures = counted[depth] & ((depth == 0) | (nested[depth, leaf] >= 0))
    is_cut = (
        sheet is not None
        and sheet.row_dim in table.rows
        and not all(it in levels[1:] and context.plan.space.within(it, sheet.dim) for it in table.totals)
    )
    copies = len(np.unique(cells[sheet.row_dim])) if sheet and sheet.row_dim not in table.rows else 1
    hides_parts = bool(table.totals) and (count < copies * tree.cells(table.rows) or is_cut)
    return Rows(levels, depth, found, nested[0, leaf], has_figures, hides_parts)


def read(values: Array, dims: Dims, positions: Mapping[str, Codes | int]) -> Array:
    return np.asarray(values[tuple(positions[dim] for dim in dims)])


def passing(table: PostedTable, condition: int, context: Context) -> Mask:
    """Return where a `where` holds. Raises if it is missing anywhere, since a row would vanish unasked."""
    dims = context.plan.ops[condition].dims
    flags = np.broadcast_to(context.values[condition], context.tree.shape(dims))
    if (flags == UNKNOWN).any():
        where = context.tree.describe(dims, cells_where(context.tree, dims, flags == UNKNOWN)[0].tolist())
        message = f"a `where` of the table `{table.name}` is missing at {where}"
        raise error(
            "missing-value", message, table.span, "say whether to show it, by adding `otherwise false` at its very end"
        )
    return np.asarray(flags == TRUE)


def too_large(table: PostedTable, count: int, what: str, most: int) -> Exception:
    message = f"the table `{table.name}` has {count:,} {what}, past the {most:,} that a sheet holds"
    return error("too-large", message, table.span, "cut it with `where` or `sheets`, or make it an output")


def display_name(axis: Axis, position: int) -> str:
    return axis.names.get(axis.labels[position], axis.labels[position])


def _ranks(axis: Axis) -> Codes:
    """Return each member's place, and a last one for the position -1."""
    return np.append(axis.rank, len(axis.rank))


def _sort_key(key: int, cells: Mapping[str, Codes], context: Context) -> Array:
    """Numbers and flags sort upward, and labels by their names. What is missing comes last."""
    type = context.plan.ops[key].type
    values = read(np.broadcast_to(context.values[key], context.tree.shape(type.dims)), type.dims, cells)
    if type.kind is Kind.LABEL:
        names = context.tree.axes[type.domain].names if type.domain else {}
        texts = [names.get(label, label).casefold() for label in vocabulary(type, context)]
        return np.append(np.unique(texts, return_inverse=True)[1], np.nan)[values]
    return np.where(is_missing(values), np.nan, values)
