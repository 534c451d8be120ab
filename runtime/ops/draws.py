"""Evaluates random draws. Each depends on the seed, its stream, the cell's labels and the draw's number alone."""

import numpy as np

from popspec.dsl.plan import ops as o
from popspec.dsl.plan.space import Dims
from popspec.runtime.kernels.arrays import Array, Codes, Floats
from popspec.runtime.kernels.gather import gather, widen
from popspec.runtime.kernels.random import DISTRIBUTIONS, STEP, key_of, mix, uniforms
from popspec.runtime.kernels.segments import take
from popspec.runtime.model.bound import Sampling
from popspec.runtime.model.context import Context


def draw(op: o.Draw, context: Context, sampling: Sampling | None) -> Array:
    distribution, shape = DISTRIBUTIONS[op.function], context.tree.shape(op.dims)
    args = [widen(context.values[arg], context.plan.ops[arg].dims, op.dims) for arg in op.args]
    with np.errstate(all="ignore"):
        if not np.all(valid := distribution.is_valid(*args)):
            args = [np.where(valid, arg, np.nan) for arg in args]
        if sampling is None:
            return np.broadcast_to(np.asarray(distribution.centre(*args), np.float64), shape)
        chances = _chances(op.stream, op.dims if op.by is None else op.by, op.dims, context, sampling)
        values = np.asarray(distribution.quantile(chances.reshape(shape or 1), *args)).reshape(shape)
    return np.where(np.isinf(values), np.nan, values) if np.isinf(values).any() else values


def pick(op: o.Pick, context: Context, sampling: Sampling | None) -> Array:
    ops, members = context.plan.ops, context.tree.axes[op.dim]
    if sampling is None or not len(members.labels):
        values, dims = context.values[op.centre], ops[op.centre].dims
    else:
        by = context.plan.space.ordered(context.plan.space.dim_within(op.dims, dim) or dim for dim in op.by)
        chosen: Codes = members.order[
            (_chances(op.stream, op.by, by, context, sampling) * len(members.labels)).astype(np.intp)
        ]
        dims = context.plan.space.ordered({*ops[op.value].dims, *by} - {op.dim})
        values = gather(context.values[op.value], ops[op.value].dims, {op.dim: (np.asarray(chosen), by)}, dims)
    return np.broadcast_to(widen(values, dims, op.dims), context.tree.shape(op.dims))


def _chances(stream: str, keyed_by: Dims, dims: Dims, context: Context, sampling: Sampling) -> Floats:
    """Return a uniform number for each cell of `dims`, from its member of each of `keyed_by`, which may be parents."""
    space, tree = context.plan.space, context.tree
    keys = np.full([1] * (len(dims) or 1), key_of(f"{sampling.seed} {stream}"), np.uint64)
    numbers = np.array([sampling.first], np.uint64)
    for dim in keyed_by:
        axis = space.dim_within(dims, dim) or dim
        if dim in space.draws:
            numbers = widen(np.arange(tree.size(dim), dtype=np.uint64) + np.uint64(sampling.first), (dim,), dims)
        else:
            labels = take(tree.axes[dim].keys, parents := tree.parents(axis, dim), 0, 0)
            if (parents < 0).any():  # A member that has no parent draws on its own.
                labels = np.where(parents < 0, ~tree.cut(tree.axes[axis].keys, (axis,)), labels)
            keys = keys + widen(mix(labels ^ np.uint64(key_of(dim))), (axis,), dims)
    chances, shape = uniforms(mix(keys) + numbers * STEP), tree.shape(dims)
    return chances.reshape(shape) if chances.size == tree.cells(dims) else np.broadcast_to(chances, shape).copy()
