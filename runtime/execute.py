"""The one executor. It computes only what is wanted, frees each value after its last use, and writes to no input."""

from collections.abc import Iterable, Mapping, Sequence
from typing import cast

import numpy as np
from attrs import evolve, frozen

from popspec.dsl.plan import ops as o
from popspec.runtime.bound import Bound
from popspec.runtime.context import Context
from popspec.runtime.controls.outcome import ControlReport
from popspec.runtime.footprint import footprint, refuse_giants
from popspec.runtime.kernels.arrays import Array, Extremes, extremes
from popspec.runtime.perform import Performance, Values, dtype_of
from popspec.runtime.reducing import begin, finish
from popspec.runtime.resources import Resources
from popspec.runtime.schedule import Block, Stage, joined, schedule
from popspec.runtime.streaming.disk import DiskArray, Mapped, Stored


@frozen(eq=False)
class Execution:
    stored: Mapping[int, Stored]
    reports: Mapping[int, ControlReport]
    seen: Mapping[int, Extremes]
    """The extremes of the outputs that were made in blocks, taken while each block was in the cache."""

    def extremes(self, at: int) -> Extremes:
        return self.seen[at] if at in self.seen else extremes(self.values[at])

    @property
    def values(self) -> Mapping[int, Array]:
        return Mapped(self.stored)


def execute(
    bound: Bound,
    wanted: Iterable[int],
    known: Mapping[int, Stored] | None = None,
    resources: Resources | None = None,
    lenient: bool = False,
) -> Execution:
    """Return the values of `wanted` over the whole tree, and a report on each control that had to be run."""
    resources, values = resources or bound.resources, dict(known or {})
    plan, tree, performance = bound.plan, bound.tree, Performance(bound, lenient)
    planned = schedule(plan, tree, frozenset(wanted), values.keys(), resources.block_cells)
    on_disk = frozenset[int]()
    if resources.scratch:
        fitted = footprint(bound, planned, resources)
        on_disk, resources = fitted.on_disk, evolve(resources, threads=fitted.threads)
    refuse_giants(bound, planned, on_disk)
    portable = evolve(bound, resources=Resources()) if resources.cluster else bound
    for number, stage in enumerate(planned.stages, 1):
        loaded = {at: tree.cut(values[at], plan.ops[at].dims) for at in stage.whole.operands}
        performance.perform(stage.whole, tree, loaded)
        values = {at: loaded[at] if at in loaded and at not in on_disk else values[at] for at in stage.whole.gives}
        del loaded
        if stage.dims:
            parts = planned.parts(resources.part_cells // resources.block_cells if on_disk or resources.cluster else 1)
            job = _Job(stage, lenient, {at: values[at] for at in stage.blocked.reads}, {})
            values |= _run_stage(portable, job, parts, on_disk, resources, f"Stage {number}", performance)
        for at, level in stage.partials.items():
            op = cast(o.Reduce, plan.ops[at])
            groups = {i: tree.cut(values[i], plan.ops[i].dims) for link in op.links if (i := link.codes) is not None}
            values[at] = finish(op, Context(plan, tree, groups), cast(Array, values[at]), level)
        values = {at: values[at] for at in stage.keeps}
    return Execution(values, performance.reports, performance.seen)


@frozen(eq=False)
class _Job:
    """What the blocks of a stage share. They write into `targets`, and return their part of any other value."""

    stage: Stage
    lenient: bool
    given: Mapping[int, Stored]
    targets: Mapping[int, Stored]


def _dtype(bound: Bound, stage: Stage, at: int) -> np.dtype[np.generic]:
    return np.dtype(float) if at in stage.partials else dtype_of(bound.plan.ops[at])


def _run_stage(
    bound: Bound,
    job: _Job,
    parts: Sequence[Sequence[Block]],
    on_disk: frozenset[int],
    resources: Resources,
    description: str,
    performance: Performance,
) -> dict[int, Stored]:
    tree, stage, spans = bound.tree, job.stage, [joined(part) for part in parts]
    made: dict[int, Stored] = {}
    for at, dims in stage.dims.items():
        shape, dtype = tree.shape(dims), _dtype(bound, stage, at)
        if resources.scratch and at in on_disk:
            made[at] = resources.scratch.array(shape, dtype, [0, *(span[dims[-1]].stop for span in spans)])
        else:
            made[at] = np.empty(shape, dtype)
    job = evolve(job, targets={at: array for at, array in made.items() if at in on_disk or not resources.cluster})
    for span, (returned, reports, seen) in zip(
        spans, resources.each(description, _run_part, (bound, job), parts), strict=True
    ):
        for at, part in returned.items():
            tree.window(span).cut(made[at], stage.dims[at])[...] = part
        performance.absorb(reports, seen)
    return made


def _run_part(
    bound: Bound, job: _Job, blocks: Sequence[Block]
) -> tuple[Values, Mapping[int, ControlReport], Mapping[int, Extremes]]:
    """Run some adjacent blocks. A thread's turn, a partition on disk and a worker's task are all this."""
    plan, stage, performance = bound.plan, job.stage, Performance(bound, job.lenient)
    outer, outputs = bound.tree.window(joined(blocks)), stage.stores & {output.op for output in plan.outputs.values()}
    made = {
        at: outer.cut(target, dims)
        if isinstance(target := job.targets.get(at), np.ndarray)
        else np.empty(outer.shape(dims), _dtype(bound, stage, at))
        for at, dims in stage.dims.items()
    }
    for block in blocks:
        window = bound.tree.window(block)
        values = {at: window.cut(value, plan.ops[at].dims) for at, value in job.given.items()}
        places = {at: window.cut(made[at], dims, outer) for at, dims in stage.dims.items()}
        performance.perform(stage.blocked, window, values, {at: places[at] for at in stage.stores})
        performance.absorb({}, {at: extremes(values[at]) for at in outputs})
        for at, level in stage.partials.items():
            places[at][...] = begin(cast(o.Reduce, plan.ops[at]), Context(plan, window, values), level)
    for at, target in job.targets.items():
        if isinstance(target, DiskArray):
            target.write(outer.ranges[stage.dims[at][-1]], made[at])
    return {at: part for at, part in made.items() if at not in job.targets}, performance.reports, performance.seen
