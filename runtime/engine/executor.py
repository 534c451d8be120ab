"""Executes a plan stage by stage.

It computes only the values that are asked for, frees each after its last use, and never writes to an input.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import cast

import numpy as np
from attrs import evolve, frozen

from popspec.dsl.plan import ops as o
from popspec.runtime.engine.blocking import Block, operation_count
from popspec.runtime.engine.interpreter import Interpreter, dtype_of
from popspec.runtime.engine.memory_plan import check_array_sizes, footprint
from popspec.runtime.engine.schedule import Stage, schedule
from popspec.runtime.kernels.arrays import Array, Extremes, copy_into, extremes, has_missing
from popspec.runtime.model.bound import BoundPlan
from popspec.runtime.model.context import Context
from popspec.runtime.ops.aggregates import final_aggregate, partial_aggregate
from popspec.runtime.ops.controls.report import ControlReport
from popspec.runtime.system.resources import BLOCKS_IN_A_PART, Resources
from popspec.runtime.system.scratch import Mapped, Sink, Stored

_MANY_TASKS = 64
"""Beyond this, a cluster's workers take several blocks at a time, since a task is slow to hand out."""


@frozen(eq=False)
class Execution:
    stored: Mapping[int, Stored]
    reports: Mapping[int, ControlReport]
    scanned: Collection[int]
    """The outputs that were checked for missing cells block by block, as `missing_scan` describes."""
    block_extremes: Mapping[int, Extremes]
    """The minimum and maximum of each scanned output that has a missing cell or was written to a sink."""
    digests: Mapping[Path, str]
    """The SHA-256 of each file that a sink wrote."""

    def has_missing(self, op_id: int) -> bool:
        if op_id in self.scanned:
            return op_id in self.block_extremes and bool(np.isnan(self.block_extremes[op_id][0]))
        return has_missing(self.values[op_id])

    def extremes(self, op_id: int) -> Extremes:
        return self.block_extremes[op_id] if op_id in self.block_extremes else extremes(self.values[op_id])

    @property
    def values(self) -> Mapping[int, Array]:
        return Mapped(self.stored)


def execute(
    bound: BoundPlan,
    wanted: Iterable[int],
    known: Mapping[int, Stored] | None = None,
    resources: Resources | None = None,
    lenient: bool = False,
    sinks: Mapping[int, Sink] = {},
) -> Execution:
    """Return the values of `wanted`, and a report on each control that had to be run.

    If the tree is a window, the values and those `known` cover only the window, and are all held in memory.

    If a value has an entry in `sinks`, is computed in blocks and is read by no later stage, each block is written to
    the sink and the value is not returned.
    """
    resources, values = resources or bound.resources, dict(known or {})
    if bound.tree.ranges:
        resources = evolve(resources, scratch=None, cluster=None)
    plan, tree, interpreter = bound.plan, bound.tree, Interpreter(bound, lenient)
    if resources.scratch:
        memory_plan = footprint(bound, frozenset(wanted), values.keys(), resources, sinks)
        planned, on_disk = memory_plan.planned, memory_plan.on_disk
        room_to_fork = memory_plan.room_to_fork(tree, resources.memory)
        resources = evolve(resources, threads=memory_plan.threads)
    else:
        planned = schedule(plan, tree, frozenset(wanted), values.keys(), resources.block_cells)
        on_disk, room_to_fork = frozenset(), [resources.memory is None] * len(planned.stages)
    sinks = {op_id: sinks[op_id] for op_id in planned.sinkable(sinks)}
    check_array_sizes(bound, planned, on_disk.union(sinks), is_capped=resources.memory is not None)
    portable = evolve(bound, resources=Resources()) if resources.cluster else bound
    digests: dict[Path, str] = {}
    for number, (stage, has_room) in enumerate(zip(planned.stages, room_to_fork, strict=True), 1):
        loaded = {op_id: tree.cut(values[op_id], plan.ops[op_id].dims, tree) for op_id in stage.whole.operands}
        interpreter.run(stage.whole, tree, loaded)
        kept = stage.whole.results.difference(sinks)
        values = {op_id: loaded[op_id] if op_id in loaded and op_id not in on_disk else values[op_id] for op_id in kept}
        del loaded
        if stage.dims:
            stage_sinks = {op_id: sink for op_id, sink in sinks.items() if op_id in stage.stores}
            job = _Job(stage, lenient, {op_id: values[op_id] for op_id in stage.blocked.reads}, stage_sinks)
            own = resources if has_room else evolve(resources, may_fork=False)
            values |= _run_stage(portable, job, on_disk, own, f"Stage {number}", interpreter, digests)
        for op_id, level in stage.partials.items():
            op = cast(o.Reduce, plan.ops[op_id])
            codes = (link.codes for link in op.links if link.codes is not None)
            groups = {i: tree.cut(values[i], plan.ops[i].dims, tree) for i in codes}
            values[op_id] = final_aggregate(op, Context(plan, tree, groups), cast(Array, values[op_id]), level)
        values = {op_id: values[op_id] for op_id in stage.keeps.difference(sinks)}
    scanned = {op_id for stage in planned.stages for op_id in stage.missing_proxies}
    return Execution(values, interpreter.reports, scanned, interpreter.block_extremes, digests)


@frozen(eq=False)
class _Job:
    """What all the blocks of a stage share.

    A block reads `given`, and writes its slice of each result to `arrays` or `sinks`. A result that is in neither, as
    on a cluster, is returned to the caller.
    """

    stage: Stage
    lenient: bool
    given: Mapping[int, Stored]
    sinks: Mapping[int, Sink]
    arrays: Mapping[int, Array] = {}


@frozen(eq=False)
class _Done:
    """What some blocks give back. `slices` has those of their results that they had nowhere to write."""

    slices: Sequence[tuple[int, Block, Array]]
    reports: Mapping[int, ControlReport]
    block_extremes: Mapping[int, Extremes]
    digests: Mapping[Path, str]


def _run_stage(
    bound: BoundPlan,
    job: _Job,
    on_disk: frozenset[int],
    resources: Resources,
    description: str,
    interpreter: Interpreter,
    digests: dict[Path, str],
) -> dict[int, Stored]:
    plan, tree, stage, blocks = bound.plan, bound.tree, job.stage, job.stage.blocks
    stored_cells = sum(tree.cells(stage.dims[op_id]) for op_id in stage.dims.keys() - job.sinks.keys() - on_disk)
    resources = resources.for_stage(operation_count(plan, stage.blocked.ids) * len(blocks), stored_cells)
    arrays, spilled = {}, {}
    for op_id in stage.dims.keys() - job.sinks.keys():
        dims, dtype = stage.dims[op_id], np.dtype(float) if op_id in stage.partials else dtype_of(plan.ops[op_id])
        if resources.scratch and op_id in on_disk:
            spilled[op_id] = resources.scratch.array(tree.shape(dims), dtype, [0, *(b[dims[-1]].stop for b in blocks)])
        else:
            arrays[op_id] = resources.empty(tree.shape(dims), dtype)
    job = evolve(job, sinks={**job.sinks, **spilled}, arrays={} if resources.cluster else arrays)
    together = min(BLOCKS_IN_A_PART, 1 + len(blocks) // _MANY_TASKS) if resources.cluster else 1
    parts = [blocks[start : start + together] for start in range(0, len(blocks), together)]
    areas = [sum(len(span) for block in part for span in block.values()) for part in parts]
    for done in resources.each(description, _run_part, (bound, job), parts, areas):
        for op_id, block, cells in done.slices:
            tree.window(block).cut(arrays[op_id], stage.dims[op_id], tree)[...] = cells
        interpreter.merge(done.reports, done.block_extremes)
        digests |= done.digests
    return {**arrays, **spilled}


def _run_part(bound: BoundPlan, job: _Job, blocks: Sequence[Block]) -> _Done:
    """Run some adjacent blocks. This is the unit of work both for a thread and for a cluster worker."""
    plan, stage, interpreter, slices = bound.plan, job.stage, Interpreter(bound, job.lenient), []
    tree, digests = bound.tree, dict[Path, str]()
    for block in blocks:
        window = tree.window(block)
        values = {op_id: window.cut(value, plan.ops[op_id].dims, tree) for op_id, value in job.given.items()}
        destinations = {op_id: window.cut(array, stage.dims[op_id], tree) for op_id, array in job.arrays.items()}
        interpreter.run(stage.blocked, window, values, destinations)
        for op_id, proxies in stage.missing_proxies.items():
            to_scan = (op_id,) if interpreter.overflowed else proxies
            # A proxy can have a missing cell when the output has none, so the output itself confirms it.
            if op_id in job.sinks or (
                any(has_missing(values[proxy]) for proxy in to_scan) and has_missing(values[op_id])
            ):
                interpreter.merge({}, {op_id: extremes(values[op_id])})
        for op_id, level in stage.partials.items():
            values[op_id] = partial_aggregate(cast(o.Reduce, plan.ops[op_id]), Context(plan, window, values), level)
        for op_id, dims in stage.dims.items():
            if op_id in job.sinks:
                if span := block[dims[-1]]:
                    digests |= job.sinks[op_id].write(span, np.broadcast_to(values[op_id], window.shape(dims))) or {}
            elif op_id not in destinations:
                slices.append((op_id, block, values[op_id]))
            elif values[op_id] is not destinations[op_id]:
                copy_into(destinations[op_id], np.asarray(values[op_id]))
    return _Done(slices, interpreter.reports, interpreter.block_extremes, digests)
