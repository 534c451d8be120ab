"""Evaluates aggregates.

A sum over areas is always taken level by level through the same subtotals, such as tract to county to state. So blocks
can each compute their own subtotals, and the result has the same bits as in an unsplit run.
"""

from functools import reduce
from itertools import pairwise
from math import prod
from typing import cast

import numpy as np

from popspec.dsl.plan import ops as o
from popspec.dsl.plan.program import Plan
from popspec.dsl.plan.space import Dims
from popspec.runtime.kernels.aggregates import AGGREGATES, Fold, Select, Statistic, ranks
from popspec.runtime.kernels.arrays import FALSE, NO_LABEL, TRUE, UNKNOWN, Array, Codes, Mask, missing_value
from popspec.runtime.kernels.elementwise import KERNELS
from popspec.runtime.kernels.gather import transpose, widen
from popspec.runtime.kernels.segments import Segments, reduce_axes
from popspec.runtime.model.context import Context
from popspec.runtime.model.tree import Tree

_LEAST_GROUP_SIZE = 8
"""A level gets subtotals only if its members average at least this many areas, since short runs are slow to sum."""


def partial_levels(plan: Plan, tree: Tree, op: o.Reduce) -> Dims:
    """Return the operand's areas, then each level at which they are totalled on the way to the result."""
    dims = plan.ops[op.value].dims
    if not dims or plan.space[dims[-1]].role != "geography" or not isinstance(AGGREGATES[op.function], Fold):
        return ()
    levels = [dims[-1]]
    links = [link for link in op.links if link.source == dims[-1]]
    for level in tree.levels_above(dims[-1]):
        if not all(_leads_through(plan, link, level) for link in links):
            break
        if len(tree.axes[levels[-1]].labels) >= _LEAST_GROUP_SIZE * len(tree.axes[level].labels):
            levels.append(level)
    return tuple(levels)


def _leads_through(plan: Plan, link: o.Link, level: str) -> bool:
    fixed = link.codes is not None and isinstance(plan.ops[link.codes], o.Members)
    return fixed and level in [step.child for step in plan.space.path(link.source, link.dim)]


def partial_dims(plan: Plan, op: o.Reduce, level: str) -> Dims:
    """Return the axes of a partial aggregate: other dimensions are fully reduced, and areas only up to `level`."""
    sources = plan.ops[op.value].dims[:-1]
    return (*(link.dim for source in sources for link in op.links if link.source == source), level)


def aggregate(op: o.Reduce, context: Context) -> Array:
    match kernel := AGGREGATES[op.function]:
        case Select():
            return _select(op, kernel, context)
        case Statistic():
            return _statistic(op, kernel, context)
        case Fold():
            return _whole_fold(op, context)


def _whole_fold(op: o.Reduce, context: Context) -> Array:
    dims, levels = context.plan.ops[op.value].dims, partial_levels(context.plan, context.tree, op)
    with np.errstate(all="ignore"):
        if not levels:
            return _result(op, *_fold(op, context, dims))
        return _finish(op, context, _fold(op, context, dims[:-1])[0], levels, levels[0])


def partial_aggregate(op: o.Reduce, context: Context, level: str) -> Array:
    """Return the aggregate with areas reduced only up to `level`, which is one of its `partial_levels`."""
    levels = partial_levels(context.plan, context.tree, op)
    with np.errstate(all="ignore"):
        values, _ = _fold(op, context, context.plan.ops[op.value].dims[:-1])
        return _roll_up(op, context.tree, values, levels[: levels.index(level) + 1])


def final_aggregate(op: o.Reduce, context: Context, partial: Array, level: str) -> Array:
    with np.errstate(all="ignore"):
        return _finish(op, context, partial, partial_levels(context.plan, context.tree, op), level)


def _finish(op: o.Reduce, context: Context, partial: Array, levels: Dims, level: str) -> Array:
    tree, links = context.tree, [link for link in op.links if link.source == levels[0]]
    dims = (*partial_dims(context.plan, op, level)[:-1], *(link.dim for link in links))
    values = _roll_up(op, tree, partial, levels[levels.index(level) :])
    if len(links) == 1 and links[0].codes is not None and context.is_parent(links[0].codes, links[0].dim):
        values = _roll_up(op, tree, values, (levels[-1], links[0].dim))
    elif [link.codes for link in links] != [None]:
        has_subtotals = len(levels) > 1
        codes = [
            tree.positions(k.dim, tree.parents(levels[-1], k.dim)) if has_subtotals else context.groups(k)
            for k in links
        ]
        values = _group(op, values, values.ndim - 1, codes, [tree.size(link.dim) for link in links])
    return _result(op, values, dims)


def _operator(op: o.Reduce) -> tuple[np.ufunc, float]:
    fold = cast(Fold, AGGREGATES[op.function])
    return fold.ufunc, fold.neutral


def _fold(op: o.Reduce, context: Context, sources: Dims) -> tuple[Array, Dims]:
    """Return the operand with its leading axes, `sources`, removed or grouped, and the axes that those became."""
    ufunc, neutral = _operator(op)
    values = context.values[op.value]
    if op.type.kind is o.Kind.FLAG:
        values = KERNELS["tally"](values)
    if op.where is not None:
        values = KERNELS["if"](context.values[op.where], values, np.float64(neutral))
    links = {source: [link for link in op.links if link.source == source] for source in sources}
    removed = [axis for axis, source in enumerate(sources) if not links[source]]
    if any(values.shape[axis] == 0 for axis in removed):
        values = np.full([1 if axis in removed else size for axis, size in enumerate(values.shape)], neutral)
    values = reduce_axes(ufunc, np.asarray(values), removed)
    dims: Dims = ()
    for source_links in links.values():
        if source_links and source_links[0].codes is not None:
            sizes = [context.tree.size(link.dim) for link in source_links]
            values = _group(op, values, len(dims), [context.groups(link) for link in source_links], sizes)
        dims += tuple(link.dim for link in source_links)
    return values, dims


def _roll_up(op: o.Reduce, tree: Tree, values: Array, levels: Dims) -> Array:
    ufunc, neutral = _operator(op)
    for low, top in pairwise(levels):
        values = tree.groups(low, top).reduce(ufunc, values, values.ndim - 1, neutral)
    return values


def _group(op: o.Reduce, values: Array, axis: int, codes: list[Codes | None], sizes: list[int]) -> Array:
    """Return `values` with one axis replaced by as many as there are parents to group it by."""
    ufunc, neutral = _operator(op)
    length = values.shape[axis]
    parents = [np.arange(length) if parent is None else parent for parent in codes]
    joint = parents[0] if parents else np.zeros(length, np.intp)
    if len(parents) > 1:
        joint = reduce(lambda so_far, pair: so_far * pair[1] + pair[0], zip(parents[1:], sizes[1:], strict=True), joint)
        joint = np.where(np.min(parents, axis=0) < 0, NO_LABEL, joint)
    grouped = Segments.of(joint, prod(sizes)).reduce(ufunc, values, axis, neutral)
    return grouped.reshape((*values.shape[:axis], *sizes, *values.shape[axis + 1 :]))


def _result(op: o.Reduce, values: Array, dims: Dims) -> Array:
    values = transpose(values, dims, op.dims)
    if op.type.kind is o.Kind.FLAG:
        return np.where(np.isnan(values), UNKNOWN, (values == 1) * TRUE).astype(np.int8)
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values) if infinite.any() else values


def _statistic(op: o.Reduce, kernel: Statistic, context: Context) -> Array:
    cells, groups, _ = _grouped_cells(op, context)
    parameters = [] if op.parameter is None else [context.values[op.parameter].reshape(-1)]
    with np.errstate(all="ignore"):
        found = kernel.compute(cells, groups, context.tree.cells(op.dims), *parameters)
    return np.where(np.isinf(found), np.nan, found).reshape(context.tree.shape(op.dims))


def rank(op: o.Rank, context: Context) -> Array:
    cells, groups, taken = _grouped_cells(op, context)
    result = np.full(taken.shape, np.nan)
    result[taken] = ranks(cells, groups)
    return result


def _grouped_cells(op: o.Reduce | o.Rank, context: Context) -> tuple[Array, Codes, Mask]:
    """Return the cells that take part, the flat position of each one's group, and a mask of where they stand."""
    dims, values, tree = context.plan.ops[op.value].dims, context.values[op.value], context.tree
    where = np.broadcast_to(TRUE if op.where is None else context.values[op.where], values.shape)
    groups, taken = np.zeros(values.shape, np.intp), np.asarray(where != FALSE)
    for link in op.links:
        codes = context.groups(link)
        codes = widen(np.arange(tree.size(link.dim)) if codes is None else codes, (link.source,), dims)
        groups, taken = groups * tree.size(link.dim) + codes, taken & (codes >= 0)
    return np.where(where == UNKNOWN, np.nan, values)[taken], groups[taken], taken


def _select(op: o.Reduce, kernel: Select, context: Context) -> Array:
    dims, values = context.plan.ops[op.value].dims, context.values[op.value]
    (axis,) = (axis for axis, dim in enumerate(dims) if dim not in op.dims)
    if not values.shape[axis]:
        return np.full(context.tree.shape(op.dims), missing_value(values.dtype))
    order = np.argsort(context.tree.rank(dims[axis]))[:: 1 if kernel.last else -1]
    if op.where is None:
        return np.asarray(np.take(values, order[-1], axis))
    where = context.values[op.where]
    # A member scores more the more it is preferred, and 0 if it is left out. `max` is much quicker than `argmax`.
    scores = np.argsort(order).astype(np.min_scalar_type(len(order))) + 1
    best = ((where == TRUE) * widen(scores, (dims[axis],), dims)).max(axis, keepdims=True)
    found = (best > 0) & ~(where == UNKNOWN).any(axis, keepdims=True)
    chosen = np.take_along_axis(values, np.append(0, order)[best], axis)
    return np.where(found, chosen, missing_value(values.dtype)).squeeze(axis)
