"""Estimates a run's peak memory before it starts, and chooses a way to run that stays under the limit."""

from collections.abc import Collection, Iterator, Sequence
from functools import cache
from itertools import product
from typing import assert_never

from attrs import frozen

from popspec.dsl.diagnostics import error
from popspec.dsl.plan import ops as o
from popspec.runtime.engine.blocking import largest_block
from popspec.runtime.engine.interpreter import dtype_of
from popspec.runtime.engine.liveness import InstructionList
from popspec.runtime.engine.schedule import Schedule, Stage, scheduler
from popspec.runtime.kernels.aggregates import AGGREGATES, Statistic
from popspec.runtime.model.bound import BoundPlan
from popspec.runtime.model.tree import Tree
from popspec.runtime.system.memory import PROGRAM_BYTES, ensure_fits, megabytes
from popspec.runtime.system.resources import Resources

_IO_BUFFER_BYTES = 90_000_000
"""The bytes that one thread needs to read or write a large table."""
_WRITE_BYTES = 40_000_000
"""The extra bytes needed to write a block to disk while it is still in memory."""
_SHRINKS, _LAST_SHRINK = (1, 2, 4), 16
"""How many times smaller blocks are made to fit a cap: before giving up a thread, and after giving up all but one."""
_COPIED_PER_MEMBER = 150
"""The bytes of a member's label and position, which a forked process may come to hold a copy of."""


@frozen(order=True)
class Need:
    """A peak of memory in bytes, and the id of the operation that is running at that peak, or -1."""

    size: int
    op: int = -1


@frozen
class Footprint:
    """One way to run a plan, with its memory use.

    The values in `on_disk` are streamed, and `held` is the bytes taken by the program and its data. For each stage,
    `stages` has the peak outside the blocks and the peak of one block.
    """

    planned: Schedule
    threads: int
    on_disk: frozenset[int]
    held: int
    stages: tuple[tuple[Need, Need], ...]

    @property
    def peak(self) -> int:
        return max(self.stage_peaks)

    @property
    def stage_peaks(self) -> list[int]:
        least = _IO_BUFFER_BYTES if self.on_disk else 0
        return [self.held + whole.size + self.threads * max(block.size, least) for whole, block in self.stages]

    def room_to_fork(self, tree: Tree, cap: int | None) -> list[bool]:
        """Tell for each stage whether it stays under a cap with a process in place of each thread."""
        copied = PROGRAM_BYTES + _COPIED_PER_MEMBER * tree.member_count
        return [cap is None or peak + self.threads * copied <= cap for peak in self.stage_peaks]


def footprint(
    bound: BoundPlan, wanted: frozenset[int], known: Collection[int], resources: Resources, sinks: Collection[int] = ()
) -> Footprint:
    """Return the fastest way to run that fits in memory, or raise an error that names the step that does not fit.

    `sinks` holds the ids of the values that can be written out block by block.
    """
    tried = []
    for found in _candidates(bound, wanted, known, resources, sinks):
        if resources.memory is None or found.peak <= resources.memory:
            return found
        tried.append(found)
    raise _too_large(bound, min(tried, key=lambda found: found.peak), resources.memory or 0)


def _candidates(
    bound: BoundPlan, wanted: frozenset[int], known: Collection[int], resources: Resources, sinks: Collection[int]
) -> Iterator[Footprint]:
    """Yield the ways to run, from the quickest to the one that needs the least memory."""
    plan, tree, cap = bound.plan, bound.tree, resources.memory
    scheduled = scheduler(plan, tree, wanted, known, resources.block_cells)
    stores = {op_id for stage in scheduled(1).stages for op_id in stage.stores}
    large = frozenset(op_id for op_id in stores if tree.cells(plan.ops[op_id].dims) > resources.block_cells)
    held, sunk = PROGRAM_BYTES + bound.data.held_bytes, scheduled(1).sinkable(sinks)
    most, on_disk = 1 if resources.cluster else resources.threads, large | sunk if resources.scratch else sunk
    ways_to_keep = [sunk, on_disk] if cap and not resources.cluster else [on_disk]
    choices = [
        *((kept, most, shrink) for shrink in _SHRINKS for kept in ways_to_keep),  # Small blocks cost more than a disk.
        *product([on_disk], range(most - 1, 0, -1), _SHRINKS),
        (on_disk, 1, _LAST_SHRINK),
    ]

    @cache
    def needs(on_disk: frozenset[int], shrink: int) -> tuple[tuple[Need, Need], ...]:
        return tuple(map(_Estimator(bound, on_disk).stage, scheduled(shrink).stages))

    for kept, threads, shrink in choices:
        yield Footprint(scheduled(shrink), threads, kept, held, needs(kept, shrink))


def check_array_sizes(bound: BoundPlan, planned: Schedule, on_disk: Collection[int], is_capped: bool) -> None:
    """Raise an error if a value that must be held whole is too large for this machine."""
    for stage in planned.stages:
        whole = [*stage.whole.ids, *stage.stores.difference(on_disk)]
        largest = max(whole, key=lambda op_id: bound.tree.cells(bound.plan.ops[op_id].dims), default=None)
        if largest is not None:
            op, site = bound.plan.ops[largest], bound.plan.site(largest)
            could_stream = not is_capped and largest not in stage.whole.ids
            ensure_fits(f"`{site.rule}`", bound.tree.shape(op.dims), dtype_of(op).itemsize, site.span, could_stream)


def _too_large(bound: BoundPlan, found: Footprint, cap: int) -> Exception:
    stages = zip(found.planned.stages, found.stages, strict=True)
    stage, (whole, block) = max(stages, key=lambda it: sum(need.size for need in it[1]))
    needs = f"the run needs about {megabytes(found.peak)}, past the limit of {megabytes(cap)} that --memory sets"
    worst = max(whole, block)
    hint = f"raise --memory, to {megabytes(found.peak * 23 // 20)} or more"  # A higher cap lets more be read whole.
    if worst.op < 0 or found.held > cap or 10 * worst.size < found.peak:
        message = f"{needs}: popspec, the list of areas and the tables that are held whole take most"
        return error("too-large", message, hint=hint)
    site = bound.plan.site(worst.op)
    extent = "all areas" if worst is whole else f"a whole {stage.level}"
    message = f"`{site.rule}` cannot be split, as it needs {extent} at once: {needs}"
    return error("too-large", message, site.span, f"{hint}, or keep the step within smaller areas")


def _workspace(op: o.Op, ops: Sequence[o.Op]) -> int:
    """Return what an operation needs while it runs, in multiples of its largest operand."""
    match op:
        case o.Round():
            return 30
        case o.Solve():
            return 20
        case o.Rake(lower=None, upper=None):
            return 3 if len(op.targets) == 1 else 10
        case o.Rake():
            return 20
        case o.Regress() | o.Draw():
            return 4
        case o.Rank():
            return 8
        case o.Reduce():
            return 6 if isinstance(AGGREGATES[op.function], Statistic) else 2
        case o.Elementwise() | o.Pick():
            return 1
        case o.Gather():
            return int(sum(len(ops[codes].dims) for codes in op.codes) > 1)  # A position for each cell.
        case o.Constant() | o.Input() | o.Members() | o.Unknown() | o.Param() | o.Broadcast() | o.Table():
            return 0
        case o.LabelToNumber() | o.ToLabel() | o.Classify() | o.CumSum() | o.Previous() | o.Next():
            return 0
    assert_never(op)


@frozen
class _Estimator:
    bound: BoundPlan
    on_disk: frozenset[int]

    def size(self, op_id: int, tree: Tree) -> int:
        op = self.bound.plan.ops[op_id]
        return tree.cells(op.dims) * dtype_of(op).itemsize

    def allocated(self, op_id: int, tree: Tree) -> int:
        """Return the bytes that a value allocates: none for a broadcast or an in-memory input, which are views."""
        op = self.bound.plan.ops[op_id]
        is_view = isinstance(op, o.Broadcast) or (isinstance(op, o.Input) and op.name not in self.bound.data.streamed)
        return 0 if is_view else self.size(op_id, tree)

    def peak(self, code: InstructionList, tree: Tree) -> Need:
        """Return the peak memory of running some instructions, not counting the values that they are given."""
        live: dict[int, int] = {}
        total, worst = 0, Need(0)
        for instruction in code.instructions:
            step, inner = instruction.step, instruction.inner
            if isinstance(step, o.Loop):
                assert inner
                results = {op_id: self.size(op_id, tree) for op_id in inner.results}
                during_step = self.peak(inner, tree.window({step.dim: range(1)}))
            else:
                op, results = self.bound.plan.ops[step], {step: self.allocated(step, tree)}
                largest = max(self.size(op_id, tree) for op_id in (step, *op.operands))
                workspace = _workspace(op, self.bound.plan.ops) * largest
                during_step = Need(workspace + (self.peak(inner, tree).size if inner else 0), step)
            live |= results
            total += sum(results.values())
            worst = max(worst, Need(total + during_step.size, during_step.op))
            total -= sum(live.pop(op_id, 0) for op_id in instruction.frees)
        return worst

    def stage(self, stage: Stage) -> tuple[Need, Need]:
        tree = self.bound.tree
        present = (stage.keeps | stage.blocked.reads) - self.on_disk - stage.stores - stage.partials.keys()
        first = self.peak(stage.whole, tree)
        before = sum(self.size(op_id, tree) for op_id in (stage.whole.reads - self.on_disk) | stage.whole.operands)
        results = {
            op_id: tree.cells(dims) * dtype
            for op_id, dims, dtype in self.block_results(stage)
            if op_id not in self.on_disk
        }
        during = sum(self.allocated(op_id, tree) for op_id in present) + sum(results.values())
        largest = max(results, key=results.__getitem__, default=-1)
        outside = max(Need(before + first.size, first.op), Need(during, largest))
        if not stage.dims:
            return outside, Need(0)
        block = tree.window(largest_block(stage.blocks))
        need = self.peak(stage.blocked, block)
        given = sum(self.size(op_id, block) for op_id in stage.blocked.reads & self.on_disk)
        written = _WRITE_BYTES if stage.stores & self.on_disk else 0
        return outside, Need(need.size + given + written, need.op)

    def block_results(self, stage: Stage) -> list[tuple[int, tuple[str, ...], int]]:
        ops = self.bound.plan.ops
        return [
            (op_id, dims, 16 if op_id in stage.partials else dtype_of(ops[op_id]).itemsize)
            for op_id, dims in stage.dims.items()
        ]
