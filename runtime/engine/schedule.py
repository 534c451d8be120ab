"""Splits a plan into stages that each run over blocks of areas.

A block is a range of whole subtrees of the geography. A new stage begins wherever a step needs results from every
block, and where many small steps lead to a few that are much larger. A stage whose steps stay within smaller areas than
the rest may be cut between those.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache, cached_property
from typing import cast

from attrs import frozen

from popspec.dsl.plan import ops as o
from popspec.dsl.plan.program import Plan
from popspec.dsl.plan.space import Dims
from popspec.runtime.engine.blocking import RECOMPUTED, Block, blocks_for, largest_block, small_steps_first
from popspec.runtime.engine.liveness import InstructionList, instruction_list, needed_steps, reads_of
from popspec.runtime.engine.missing_scan import missing_proxies
from popspec.runtime.engine.slicing import sliced
from popspec.runtime.engine.subtrees import Subtrees
from popspec.runtime.model.tree import Tree
from popspec.runtime.ops.aggregates import partial_dims
from popspec.runtime.system.resources import BLOCKS_IN_A_PART

_LIVE_VALUES = 4
"""About how many values of the largest size a block holds at once."""


@frozen
class Stage:
    """One pass over the blocks.

    `whole` runs once, on all areas. Then `blocked` runs in each block, and its results in `stores` are assembled into
    whole arrays. `partials` maps each aggregate that spans blocks to the level up to which a block computes it; the
    executor finishes it after the last block.
    """

    whole: InstructionList
    blocked: InstructionList
    stores: frozenset[int]
    partials: Mapping[int, str]
    keeps: frozenset[int]
    """What the run still needs when the stage is over."""
    dims: Mapping[int, Dims] = {}
    """The dimensions of each array that the blocks fill: the `stores`, and the partial aggregates."""
    missing_proxies: Mapping[int, frozenset[int]] = {}
    """For each output in `stores`, the values to scan for missing cells in its stead: see `missing_scan`."""
    blocks: tuple[Block, ...] = ()
    level: str = ""
    """The level between whose members the blocks are cut."""


@frozen
class Schedule:
    stages: tuple[Stage, ...]

    def sinkable(self, ids: Iterable[int]) -> frozenset[int]:
        """Return those of `ids` that are computed in blocks and not read afterwards, so need never be held whole."""
        read = (stage.whole.operands | stage.blocked.reads for stage in self.stages)
        stored = frozenset(op_id for op_id in ids if any(op_id in stage.stores for stage in self.stages))
        return stored.difference(*read)


def schedule(plan: Plan, tree: Tree, wanted: frozenset[int], known: Collection[int], block_cells: int) -> Schedule:
    return scheduler(plan, tree, wanted, known, block_cells)(1)


def scheduler(
    plan: Plan, tree: Tree, wanted: frozenset[int], known: Collection[int], block_cells: int
) -> Callable[[int], Schedule]:
    """Choose the level at which to cut. Return a function that gives the schedule with blocks so many times smaller."""
    steps = needed_steps(plan, plan.steps, wanted, known)
    cells = {op_id: tree.cells(plan.ops[op_id].dims) for op_id in (*o.ids_of(tuple(steps)), *known)}
    levels = [name for name, dim in plan.space.dimensions.items() if dim.role == "geography" and tree.size(name)]
    if not levels or max(cells.values(), default=0) <= block_cells:
        whole, nothing = instruction_list(plan, steps, wanted), instruction_list(plan, (), ())
        return lambda _: Schedule((Stage(whole, nothing, frozenset(), {}, wanted),))
    nodes = [_Node.of(plan, step, cells, block_cells) for step in steps]
    best = min((_Split(plan, tree, level, nodes, cells, block_cells) for level in reversed(levels)), key=_Split.cost)
    return cache(lambda shrink: Schedule(best.stages(wanted, shrink)))


@frozen
class _Node:
    """A step, with the values that it computes and reads, and whether any of those is larger than a block."""

    step: o.Step
    ids: Sequence[int]
    reads: set[int]
    is_large: bool
    cells: int
    """The cells of its operations and of their operands."""

    @staticmethod
    def of(plan: Plan, step: o.Step, cells: Mapping[int, int], large: int) -> "_Node":
        ids, reads = o.ids_of((step,)), reads_of(plan, step)
        touched = [cells[other] for op_id in ids for other in (op_id, *plan.ops[op_id].operands)]
        return _Node(step, ids, reads, max(touched) > large, sum(touched))


class _Split:
    """One candidate schedule, in which blocks are cut between the members of `level`.

    Each step either runs in blocks (`blocked`), is an aggregate that blocks compute in part (`partials`), or runs on
    all areas at once.
    """

    def __init__(
        self, plan: Plan, tree: Tree, level: str, nodes: Sequence[_Node], cells: Mapping[int, int], large: int
    ) -> None:
        self.plan, self.tree, self.nodes, self.cells, self.large = plan, tree, nodes, cells, large
        self.subtrees = Subtrees(plan, tree, level)
        self.blocked: set[int] = set()
        self.partials: dict[int, str] = {}
        for node in (node for node in nodes if node.is_large or not self.blocked.isdisjoint(node.reads)):
            if self.subtrees.runs_apart(step := node.step):
                self.blocked.update(node.ids)
            elif isinstance(step, int) and (partial_level := self.subtrees.partial_level(step)):
                self.partials[step] = partial_level

    @cached_property
    def inputs(self) -> set[int]:
        """The inputs that blocks read. A step on all areas reads them again, rather than wait for a copy."""
        return {op_id for op_id in self.blocked if isinstance(self.plan.ops[op_id], o.Input)}

    @cached_property
    def depth(self) -> dict[int, int]:
        """The index of the earliest stage in which each operation can run."""
        depth: dict[int, int] = {}
        computed = self.blocked - self.inputs
        for node in self.nodes:
            waits, is_partial = node.ids[0] not in self.blocked, node.ids[0] in self.partials
            after = (depth.get(op_id, 0) + (waits and (op_id in computed or is_partial)) for op_id in node.reads)
            depth |= dict.fromkeys(node.ids, max(after, default=0))
        return depth

    def cost(self) -> int:
        """Estimate the cells that this split must hold at once: its blocks, and the steps that run whole."""
        whole = (node for node in self.nodes if node.ids[0] not in self.blocked and node.ids[0] not in self.partials)
        return self.held(self.subtrees, self.blocked, self.partials) + sum(node.cells for node in whole)

    def held(self, subtrees: Subtrees, ids: Iterable[int], partials: Mapping[int, str]) -> int:
        """Estimate the cells that it takes to compute `ids` in the largest subtree, and to keep partial aggregates."""
        sums = {op_id: cast(o.Reduce, self.plan.ops[op_id]) for op_id in partials}
        largest = max((*ids, *(op.value for op in sums.values())), key=self.cells.__getitem__, default=None)
        kept = sum(self.tree.cells(partial_dims(self.plan, op, partials[op_id])) for op_id, op in sums.items())
        return kept + (0 if largest is None else _LIVE_VALUES * subtrees.most_cells(largest))

    def best_cut(self, steps: Sequence[o.Step], partials: Mapping[int, str]) -> tuple[Subtrees, Mapping[int, str]]:
        """Return the subtrees in which to run one stage, and the levels of its partial aggregates.

        They are the split's own, unless one of those would overfill a block and smaller ones take less memory.
        """
        ids, cuts = o.ids_of(tuple(steps)), [(self.subtrees, partials)]
        if self.held(self.subtrees, ids, partials) <= _LIVE_VALUES * self.large:
            return cuts[0]
        for finer in self.subtrees.finer():
            levels = {op_id: level for op_id in partials if (level := finer.partial_level(op_id))}
            if len(levels) == len(partials) and all(map(finer.runs_apart, steps)):
                cuts.append((finer, levels))
        reads = {op_id for step in (*steps, *partials) for op_id in reads_of(self.plan, step)}

        def cost(subtrees: Subtrees, levels: Mapping[int, str]) -> int:
            uncut = sum(self.cells[op_id] for op_id in reads if not subtrees.areas(op_id))
            return self.held(subtrees, ids, levels) + uncut

        return min(cuts, key=lambda cut: cost(*cut))

    def stages(self, wanted: frozenset[int], shrink: int) -> tuple[Stage, ...]:
        """Put each blocked step in the first stage that has a use for it."""
        plan, last = self.plan, max(self.depth.values(), default=0)
        in_blocks = [node.step for node in self.nodes if node.ids[0] in self.blocked]
        at_once: list[list[o.Step]] = [[] for _ in range(last + 2)]
        for node in self.nodes:
            if node.ids[0] not in self.blocked:
                own = at_once[self.depth[node.ids[0]]]
                inputs = () if node.ids[0] in self.partials else sorted(self.inputs & node.reads)
                own += [*(op_id for op_id in inputs if op_id not in own), node.step]
        done: set[int] = set()
        drafts = []
        for depth in range(last + 1):
            read = frozenset(
                op_id
                for step in at_once[depth + 1]
                for op_id in reads_of(plan, step)
                if op_id not in self.inputs or step in self.partials
            )
            due = read if depth < last else wanted
            whole = [step for step in at_once[depth] if step not in self.partials]
            waiting = {op_id: level for op_id, level in self.partials.items() if self.depth[op_id] == depth + 1}
            together = self.sliced(needed_steps(plan, in_blocks, due, done), due | wanted, self.tree)
            for goals in small_steps_first(self.subtrees, together, due, self.large):
                steps = needed_steps(plan, in_blocks, goals, done)
                done.update(op_id for op_id in o.ids_of(tuple(steps)) if not isinstance(plan.ops[op_id], RECOMPUTED))
                ready = {i: waiting.pop(i) for i in list(waiting) if goals.issuperset(plan.ops[i].operands)}
                drafts.append((whole, steps, *self.best_cut(steps, ready)))
                whole = []
        stages, keeps, outputs = [], wanted, {output.op for output in plan.outputs.values()}
        for whole, steps, subtrees, partials in reversed(drafts):
            sums = {op_id: cast(o.Reduce, plan.ops[op_id]) for op_id in partials}
            partial_operands = {operand for op in sums.values() for operand in op.operands}
            groups = {link.codes for op in sums.values() for link in op.links if link.codes is not None}
            stores = (keeps | groups).intersection(o.ids_of(tuple(steps)))
            proxies = missing_proxies(plan, self.tree, steps, stores & outputs)
            results = stores.union(partial_operands, *proxies.values())
            blocks = blocks_for(subtrees, self.sliced(steps, results, self.tree), results, self.large, shrink)
            blocked = self.instructions(steps, results, self.tree.window(largest_block(blocks)))
            whole_code = self.instructions(whole, (keeps - stores - partials.keys()) | blocked.reads, self.tree)
            dims = {op_id: plan.ops[op_id].dims for op_id in stores}
            dims |= {op_id: partial_dims(plan, op, partials[op_id]) for op_id, op in sums.items()}
            stages.append(Stage(whole_code, blocked, stores, partials, keeps, dims, proxies, blocks, subtrees.level))
            keeps = whole_code.reads
        return tuple(reversed(stages))

    def instructions(self, steps: Sequence[o.Step], results: frozenset[int], window: Tree) -> InstructionList:
        return instruction_list(self.plan, self.sliced(steps, results, window), results)

    def sliced(self, steps: Sequence[o.Step], results: frozenset[int], window: Tree) -> list[o.Step]:
        return sliced(self.plan, window, steps, results, BLOCKS_IN_A_PART * self.large)
