"""Evaluates one operation in one window of the tree."""

from collections.abc import Mapping
from functools import partial
from typing import assert_never, cast

import numpy as np

from popspec.dsl.diagnostics import did_you_mean, error, format_names
from popspec.dsl.plan import ops as o
from popspec.runtime.kernels.arrays import FALSE, NO_LABEL, TRUE, UNKNOWN, Array, missing_value
from popspec.runtime.kernels.elementwise import IN_PLACE, KERNELS, finite, finite_into
from popspec.runtime.kernels.gather import gather, widen
from popspec.runtime.kernels.segments import running_sum
from popspec.runtime.model.bound import Scalar, Setting
from popspec.runtime.model.context import Context
from popspec.runtime.ops import labels
from popspec.runtime.ops.aggregates import aggregate, rank


def evaluate(op_id: int, context: Context) -> Array:
    """Return the value of any operation that needs nothing but its operands."""
    op = context.plan.ops[op_id]
    match op:
        case o.Elementwise():
            return finite(KERNELS[op.function], *[_aligned(arg, op, context) for arg in op.args])
        case o.Gather():
            return _gather(op, context)
        case o.Reduce():
            return aggregate(op, context)
        case o.Constant():
            return constant(op.type, op.value, context)
        case o.Members():
            return context.tree.parents(op.dims[0], op.type.domain or "")
        case o.Broadcast():
            return spread(op.value, op, context)
        case o.LabelToNumber():
            return labels.label_to_number(op_id, op, context)
        case o.ToLabel():
            return labels.to_label(op_id, op, context)
        case o.Classify():
            return labels.classify(op_id, op, context)
        case o.Table():
            return _table(op_id, op, context)
        case o.CumSum():
            return _cumsum(op, context)
        case o.Previous() | o.Next():
            return _shift(op_id, op, context)
        case o.Rank():
            return rank(op, context)
        case o.Input() | o.Param() | o.Unknown() | o.Rake() | o.Round() | o.Regress() | o.Solve() | o.Draw() | o.Pick():
            raise TypeError(f"{type(op).__name__} is evaluated by the interpreter")
    assert_never(op)


def evaluate_into(out: Array, op_id: int, context: Context) -> bool:
    """Write the value of an arithmetic operation into an array, and tell whether any cell was too large."""
    op = cast(o.Elementwise, context.plan.ops[op_id])
    return finite_into(out, IN_PLACE[op.function], *[_aligned(arg, op, context) for arg in op.args])


def constant(type: o.Type, value: Scalar | None, context: Context) -> Array:
    if type.kind is o.Kind.LABEL:
        return np.asarray(NO_LABEL if value is None else context.plan.texts.index(str(value)), np.intp)
    if type.kind is o.Kind.FLAG:
        return np.asarray(UNKNOWN if value is None else TRUE if value else FALSE)
    return np.asarray(np.nan if value is None else float(value))


def param(op: o.Param, setting: Setting | None, context: Context) -> Array:
    default = context.values[op.value]
    if setting is None:
        return default
    if not isinstance(setting, Mapping):
        return np.broadcast_to(constant(op.type, setting, context), default.shape)
    changed, tree = np.array(default), context.tree
    for keys, value in setting.items():
        for dim, key in zip(op.dims, keys, strict=True):
            if key not in (known := tree.axes[dim].position):
                message = f"`{op.name}` cannot be set for `{key}`, which is no member of `{dim}`"
                raise error("bad-setting", message, hint=did_you_mean(key, known))
        cell = [tree.axes[dim].position[key] - tree.start(dim) for dim, key in zip(op.dims, keys, strict=True)]
        if all(0 <= position < size for position, size in zip(cell, changed.shape, strict=True)):
            changed[tuple(cell)] = constant(op.type, value, context)
    return changed


def spread(operand: int, op: o.Op, context: Context) -> Array:
    """Return a view of an operand at the shape of an operation."""
    return np.broadcast_to(_aligned(operand, op, context), context.tree.shape(op.dims))


def _aligned(operand: int, op: o.Op, context: Context) -> Array:
    return widen(context.values[operand], context.plan.ops[operand].dims, op.dims)


def _gather(op: o.Gather, context: Context) -> Array:
    ops, values = context.plan.ops, context.values[op.value]
    if len(op.codes) == 1 and context.is_parent(op.codes[0], op.along[0]):
        (child,), (*others, last) = ops[op.codes[0]].dims, ops[op.value].dims
        if last == op.along[0] and op.dims == (*others, child):
            return context.tree.groups(child, last).repeat(values, len(others), missing_value(values.dtype))
    picks = {
        dim: (context.tree.positions(dim, context.values[codes]), ops[codes].dims)
        for dim, codes in zip(op.along, op.codes, strict=True)
    }
    return gather(values, ops[op.value].dims, picks, op.dims)


def _table(op_id: int, op: o.Table, context: Context) -> Array:
    members, tree = context.tree.axes[op.dim].position, context.tree
    if mismatched := [key for key in op.keys if key not in members] or [key for key in members if key not in op.keys]:
        problem = "does not give" if mismatched[0] in members else "gives"
        message = f"this table {problem} {format_names(mismatched)}, so its keys are not the members of `{op.dim}`"
        raise error("bad-table", message, context.plan.site(op_id).span, "give each member once")
    result = np.empty(tree.shape(op.dims), context.values[op.values[0]].dtype)
    axis = op.dims.index(op.dim)
    for key, value in zip(op.keys, op.values, strict=True):
        if 0 <= (position := members[key] - tree.start(op.dim)) < tree.size(op.dim):
            np.moveaxis(result, axis, 0)[position] = np.moveaxis(spread(value, op, context), axis, 0)[position]
    return result


def _cumsum(op: o.CumSum, context: Context) -> Array:
    axis, members = op.dims.index(op.dim), context.tree.axes[op.dim]
    if members.in_member_order:
        return finite(partial(running_sum, axis=axis), context.values[op.value])
    totals = finite(partial(running_sum, axis=axis), np.take(context.values[op.value], members.order, axis))
    return np.take(totals, members.rank, axis)


def _shift(op_id: int, op: o.Previous | o.Next, context: Context) -> Array:
    labels.check_spacing(op.dim, op_id, context)
    axis, members = op.dims.index(op.dim), context.tree.axes[op.dim]
    is_next = isinstance(op, o.Next)
    result = np.take(context.values[op.value], np.roll(members.order, -1 if is_next else 1)[members.rank], axis)
    end = members.order[-1:] if is_next else members.order[:1]
    np.moveaxis(result, axis, 0)[end] = np.moveaxis(context.values[op.operands[1]], axis, 0)[end]
    return result
