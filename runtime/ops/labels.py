"""Evaluates the operations that turn labels into numbers, and numbers or text into labels."""

from collections.abc import Sequence
from datetime import date, timedelta
from functools import lru_cache
from itertools import pairwise

import numpy as np

from popspec.dsl.diagnostics import Diagnostic, PopspecError, did_you_mean, error, format_names, format_number
from popspec.dsl.plan import ops as o
from popspec.dsl.plan.labels import read_interval, read_intervals, read_periods
from popspec.dsl.plan.literals import day_of, read_number, whole_number
from popspec.dsl.plan.members import intervals_of
from popspec.runtime.kernels.arrays import NO_LABEL, Array, Codes, Floats, is_missing
from popspec.runtime.model.context import Context

Plain = float | bool | str | None
_SAME_STEP = 1e-9
"""Allows for float error in members such as `0.1` and `2010-04-01`."""


def vocabulary(type: o.Type, context: Context) -> Sequence[str]:
    return context.tree.axes[type.domain].labels if type.domain else context.plan.texts


def show(type: o.Type, value: Array, context: Context) -> str:
    """Return one cell as a message shows it."""
    if is_missing(np.asarray(value)):
        return "missing"
    if type.kind is o.Kind.LABEL:
        return vocabulary(type, context)[int(value)]
    return format_number(float(value)) if type.kind is o.Kind.NUMBER else str(bool(value)).lower()


def plain(type: o.Type, value: Array, context: Context) -> Plain:
    """Return one cell as JSON holds it."""
    if is_missing(np.asarray(value)):
        return None
    if type.kind is o.Kind.LABEL:
        return show(type, value, context)
    return float(value) if type.kind is o.Kind.NUMBER else bool(value)


def numbers_of(dim: str, op_id: int, context: Context) -> Floats:
    """Return the whole number that each member's label represents."""
    labels = context.tree.axes[dim].labels
    numbers = [whole_number(label) for label in labels]
    if None in numbers:
        message = (
            f"`{dim}` is used as a number here, but its member `{labels[numbers.index(None)]}` is not a whole number"
        )
        hint = f"list the members in the spec, as in `dim {dim} = 0..85` or `dim {dim} = bins(0, 5, 10)`"
        raise error("not-a-number", message, context.plan.site(op_id).span, hint)
    return np.array(numbers, dtype=np.float64)


def check_spacing(dim: str, op_id: int, context: Context) -> None:
    """Raise an error if members from the data are unevenly spaced, since `previous` would silently skip a period."""
    if context.plan.space.root(dim).origin != "data":
        return
    axis, span = context.tree.axes[dim], context.plan.site(op_id).span
    members = tuple(axis.labels[position] for position in axis.order)
    word = "`next`" if isinstance(context.plan.ops[op_id], o.Next) else "`previous`"
    if (jump := _first_jump(members)) == ():
        words = [label for label in members if read_number(label) is None]
        odd = [label for label in words if not read_interval(label)]
        invalid = (odd or words)[0]
        message = f"{word} needs evenly spaced numbers, but the data's `{dim}` has the member `{invalid}`"
        hint = f'list the members in their order: dim {dim} = "{invalid}", ...'
        if 0 < 2 * len(odd) < len(members):
            hint = f"if `{invalid}` has no place in the order, `exclude` its rows in a binding; if it has, {hint}"
        raise error("not-a-number", message, span, hint)
    if jump:
        message = f"{word} needs evenly spaced members, but the data's `{dim}` jumps from {' to '.join(jump)}"
        hint = f"add the rows that are lacking or, if that is meant, list the members of `{dim}` in the spec"
        raise error("uneven-members", message, span, hint)


@lru_cache(maxsize=64)
def _first_jump(members: tuple[str, ...]) -> tuple[str, ...] | None:
    """Return the first two members that do not follow on, None if all do, or () if they stand for no numbers."""
    numbers = [read_number(label) for label in members]
    are_plain = None not in numbers and not any("-" in label[1:] for label in members)
    if not are_plain and (starts := read_periods(members)):
        days = [day_of(max(start, 1)) for start in starts]
        ends_months = all((day + timedelta(day < date.max)).day == 1 for day in days)
        is_monthly = ends_months or len({day.day for day in days}) == 1
        uneven = _uneven_steps([12 * day.year + day.month if is_monthly else day.toordinal() for day in days])
    elif None not in numbers:
        uneven = _uneven_steps(numbers)
    elif all(intervals := read_intervals(members)):
        known = list(filter(None, intervals))
        gaps = [earlier.high < later.low for earlier, later in pairwise(known)]  # A gap hides ends that are shared.
        uneven = gaps if any(gaps) else [earlier.high != later.low for earlier, later in pairwise(known)]
        if len({it.high - it.low for it in known}) == 1 and all(b.low < a.high for a, b in pairwise(known)):
            uneven = _uneven_steps([it.low for it in known])  # Rolling periods, such as 2014-2018 and 2015-2019.
    else:
        return ()
    return members[uneven.index(True) :][:2] if True in uneven else None


def _uneven_steps(numbers: Sequence[float | None]) -> list[bool]:
    steps = np.diff(np.array(numbers, np.float64))
    return list((steps <= 0) | (steps > steps.min(initial=np.inf) + _SAME_STEP))


def label_to_number(op_id: int, op: o.LabelToNumber, context: Context) -> Array:
    dim = context.plan.ops[op.value].type.domain or ""
    table = numbers_of(dim, op_id, context) if op.what == "number" else _edges(dim, op.what, op_id, context)
    return np.asarray(np.append(table, np.nan)[context.values[op.value]])


def _edges(dim: str, what: str, op_id: int, context: Context) -> Floats:
    """Return the `lower` or `upper` edge, or the `width`, of each member."""
    labels = context.tree.axes[dim].labels
    intervals = intervals_of(context.plan.space.root(dim), labels)
    if None in intervals and what != "width":
        message = f"`{what}` needs intervals, but the data's `{dim}` has the member `{labels[intervals.index(None)]}`"
        hint = "in a binding, `exclude` its rows or `recode` it to a range such as `5-9`"
        raise error("not-a-number", message, context.plan.site(op_id).span, hint)
    low, high = np.array([(it.low, it.high) if it else (np.nan, np.nan) for it in intervals]).reshape(-1, 2).T
    high = np.where(np.isinf(high), np.nan, high)
    return np.asarray({"lower": low, "upper": high, "width": high - low}[what])


def to_label(op_id: int, op: o.ToLabel, context: Context) -> Array:
    dim, source_type, values = op.type.domain or "", context.plan.ops[op.value].type, context.values[op.value]
    axis = context.tree.axes[dim]
    if source_type.kind is o.Kind.LABEL:
        table = [axis.position.get(label, -1) for label in vocabulary(source_type, context)]
        found = np.asarray(np.array([*table, -1], dtype=np.intp)[values])
    else:
        found = _match(numbers_of(dim, op_id, context), values)
    if op.strict and (unknown := (found < 0) & ~is_missing(values)).any():
        label = show(source_type, values[unknown][0], context)
        hint = f"its members are {format_names([axis.labels[i] for i in axis.order[:200]])}"
        hint = did_you_mean(label, axis.labels, hint) if source_type.kind is o.Kind.LABEL else hint
        raise error("unknown-label", f"`{dim}` has no member `{label}`", context.plan.site(op_id).span, hint)
    return found


def _match(numbers: Floats, values: Floats) -> Codes:
    """Return the position of each value among whole numbers, allowing for float error, or -1."""
    order = np.append(np.argsort(numbers), NO_LABEL)
    whole = np.rint(values)
    nearest = order[np.searchsorted(numbers[order[:-1]], whole)]
    return np.where(np.abs(np.append(numbers, np.nan)[nearest] - values) <= 1e-9, nearest, NO_LABEL)


def classify(op_id: int, op: o.Classify, context: Context) -> Array:
    space, values, parent = context.plan.space, context.values[op.value], op.type.domain or ""
    edges = space.root(parent).edges or ()
    # A value that float error has left just under an edge counts as on it.
    slack = np.maximum(1e-9 * np.diff(edges).min(initial=1), 1e-12 * np.abs(edges))
    found = np.where(np.isnan(values), NO_LABEL, np.searchsorted(edges - slack, values, side="right") - 1)
    if (found < 0).any() and not space.path(op.dims[0], parent)[0].optional:
        cell = (int(np.argmin(found)),)
        message = (
            f"{context.tree.describe(op.dims, cell)} falls in no `{parent}`: its value is {format_number(values[cell])}"
        )
        hint = f"the first bin starts at {format_number(edges[0])}; write `optional dim` to leave such members out"
        diagnostic = Diagnostic("no-parent", message, context.plan.site(op_id).span, hint)
        raise context.missing(diagnostic, op.value, cell) if np.isnan(values[cell]) else PopspecError(diagnostic)
    return found
