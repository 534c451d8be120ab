"""Lists the cells in which an `override` took effect."""

from collections import ChainMap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from attrs import frozen

from popspec.dsl.plan.literals import date_text
from popspec.dsl.plan.program import Branch, Override
from popspec.dsl.plan.space import Dims
from popspec.runtime.kernels.arrays import Array, Codes, Mask, is_missing
from popspec.runtime.kernels.elementwise import KERNELS
from popspec.runtime.kernels.gather import widen
from popspec.runtime.model.context import Context
from popspec.runtime.model.tree import Position
from popspec.runtime.ops.labels import Plain, plain
from popspec.runtime.trace.lineage import cells_where
from popspec.runtime.trace.replay import Replay

if TYPE_CHECKING:
    from popspec.runtime.run import Outcome


@frozen
class OverriddenCell:
    """`at` gives the cell's labels, and `place` names it as the public would."""

    source: Override
    cell: Position
    at: Mapping[str, str]
    place: str
    estimate: Plain
    override: Plain
    reason: str

    def to_dict(self) -> dict[str, Any]:
        figures = {"estimate": self.estimate, "override": self.override}
        return {"rule": self.source.rule, "at": dict(self.at), "place": self.place, **figures, "reason": self.reason}


def values_of(outcome: "Outcome") -> Mapping[int, Array]:
    """Return every value of a run, by id. Those that it did not keep are computed again when they are read."""
    return ChainMap(*cast(list[dict[int, Array]], [outcome.values, Replay(outcome.bound)]))


def overridden_cells(outcome: "Outcome", table: str | None = None) -> list[OverriddenCell]:
    """Return those on which a run rests, or one of its tables. What a `with` or a `solve` repeats is listed once."""
    plan, tree, values = outcome.bound.plan, outcome.bound.tree, values_of(outcome)
    context, found = Context(plan, tree, values), dict[object, OverriddenCell]()
    for source in plan.overrides if table is None else plan.table_overrides[table]:
        dims, operands = plan.ops[source.op].dims, plan.ops[source.op].operands
        arrays = [np.broadcast_to(widen(values[i], plan.ops[i].dims, dims), tree.shape(dims)) for i in operands]
        cells = cells_where(tree, dims, ~is_missing(arrays[1]))
        for branch in source.branches if len(cells) else ():  # A condition may have to be computed again.
            cells = cells[_takes(branch, dims, cells, context)]
        for cell in map(tuple, cells.tolist()):
            estimate, override, reason = (
                plain(plan.ops[i].type, array[cell], context) for i, array in zip(operands, arrays, strict=True)
            )
            if source.is_date:
                estimate, override = (date_text(it) if isinstance(it, float) else it for it in (estimate, override))
            keys = tree.keys(dims, cell)
            at = {dim: keys[dim] for dim in plan.space.reading_order(dims)}
            place = ", ".join(tree.axes[dim].names.get(label, label) for dim, label in at.items())
            record = OverriddenCell(source, cell, at, place, estimate, override, str(reason))
            found.setdefault((source.span, *at.items(), estimate, override, reason), record)
    return list(found.values())


def _takes(branch: Branch, dims: Dims, cells: Codes, context: Context) -> Mask:
    """Tell which of some cells lie in a group that takes a branch."""
    tree = context.tree

    def groups(own: Dims, positions: Codes) -> Codes:
        found = np.zeros(len(positions), np.intp)
        for group in branch.groups:
            dim = cast(str, tree.space.dim_within(own, group))
            found = found * tree.size(group) + tree.parents(dim, group)[positions[:, own.index(dim)]]
        return found

    taking = np.argwhere(KERNELS[branch.test](context.values[branch.condition]))
    return np.isin(groups(dims, cells), groups(context.plan.ops[branch.condition].dims, taking))


def in_words(estimate: Plain, override: Plain, reason: str) -> str:
    """Tell the public what an override did, and why."""
    if estimate is None:
        return f"{_figure(override)} is given where there was no estimate. Reason: {reason}"
    return f"{_figure(override)} replaces the estimate of {_figure(estimate)}. Reason: {reason}"


def _figure(value: Plain) -> str:
    if isinstance(value, float):
        return f"{value:,.2f}".removesuffix(".00") if abs(value) >= 10 else f"{value:.4g}"
    return ("no", "yes")[value] if isinstance(value, bool) else str(value)
