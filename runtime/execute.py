"""The one executor. It computes only what is wanted, frees each value after its last use, and writes to no input."""

import os
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import cast

import numpy as np
from attrs import field, frozen

from popspec.dsl.plan import ops as o
from popspec.dsl.plan.space import Dims
from popspec.runtime.bound import Bound
from popspec.runtime.capacity import ensure_fits
from popspec.runtime.context import Context
from popspec.runtime.controls.outcome import ControlReport
from popspec.runtime.kernels.arrays import Array
from popspec.runtime.perform import Performance, Values, dtype_of
from popspec.runtime.reducing import begin, finish, partial_dims
from popspec.runtime.schedule import Schedule, Stage, schedule
from popspec.runtime.tree import Tree


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@frozen
class Resources:
    """How the work is spread. No result depends on it, to the last bit."""

    threads: int = field(factory=_cores)
    block_cells: int = 250_000


@frozen(eq=False)
class Execution:
    values: Mapping[int, Array]
    reports: Mapping[int, ControlReport]


def execute(
    bound: Bound,
    wanted: Iterable[int],
    known: Mapping[int, Array] | None = None,
    resources: Resources | None = None,
    lenient: bool = False,
) -> Execution:
    """Return the values of `wanted` over the whole tree, and a report on each control that had to be run."""
    resources, values = resources or Resources(), dict(known or {})
    planned = schedule(bound.plan, bound.tree, frozenset(wanted), values.keys(), resources.block_cells)
    _check_sizes(bound, planned)
    performance = Performance(bound, lenient)
    for stage in planned.stages:
        performance.perform(stage.whole, bound.tree, values)
        if stage.stores or stage.partials:
            _run_blocks(performance, stage, planned, values, resources.threads)
        values = {at: values[at] for at in stage.keeps}
    return Execution(values, performance.reports)


def run_block(performance: Performance, stage: Stage, window: Tree, values: Values) -> Values:
    """Return a block's part of each value that the stage stores, and of each aggregate that it begins."""
    performance.perform(stage.blocked, window, values)
    context = Context(performance.bound.plan, window, values)
    begun = {at: begin(cast(o.Reduce, context.plan.ops[at]), context, level) for at, level in stage.partials.items()}
    return {at: values[at] for at in stage.stores} | begun


def _run_blocks(performance: Performance, stage: Stage, planned: Schedule, values: Values, threads: int) -> None:
    plan, tree = performance.bound.plan, performance.bound.tree
    aggregates = {at: cast(o.Reduce, plan.ops[at]) for at in stage.partials}
    dims: dict[int, Dims] = {at: plan.ops[at].dims for at in stage.stores}
    dims |= {at: partial_dims(plan, op, stage.partials[at]) for at, op in aggregates.items()}
    made = {at: np.empty(tree.shape(dims[at]), float if at in aggregates else dtype_of(plan.ops[at])) for at in dims}

    def one(ranges: Mapping[str, range]) -> Mapping[int, ControlReport]:
        window, own = tree.window(ranges), Performance(performance.bound, performance.lenient)
        given = {at: window.cut(values[at], plan.ops[at].dims) for at in stage.blocked.reads}
        for at, part in run_block(own, stage, window, given).items():
            window.cut(made[at], dims[at])[...] = part
        return own.reports

    with ThreadPoolExecutor(threads) as pool:
        for reports in pool.map(one, planned.blocks):
            performance.absorb(reports)
    values |= made
    for at, op in aggregates.items():
        values[at] = finish(op, Context(plan, tree, values), made[at], stage.partials[at])


def _check_sizes(bound: Bound, planned: Schedule) -> None:
    """Refuse, before any work, a value that has to be whole and cannot fit."""
    for stage in planned.stages:
        whole = o.ids_of(tuple(instruction.step for instruction in stage.whole.instructions))
        largest = max((*whole, *stage.stores), key=lambda at: bound.tree.cells(bound.plan.ops[at].dims), default=None)
        if largest is not None:
            op, site = bound.plan.ops[largest], bound.plan.site(largest)
            ensure_fits(f"`{site.rule}`", bound.tree.shape(op.dims), dtype_of(op).itemsize, site.span)
