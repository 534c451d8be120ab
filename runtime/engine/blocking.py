"""Chooses how many areas go into each block of a stage.

A block's values should fit in the processor's cache. But each step also has a fixed cost, during which other threads
must wait, so a stage of many small steps is better run in few blocks.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from popspec.dsl.plan import ops as o
from popspec.dsl.plan.program import Plan
from popspec.runtime.engine.liveness import reads_of
from popspec.runtime.engine.subtrees import Subtrees
from popspec.runtime.model.tree import Tree
from popspec.runtime.system.resources import BLOCKS_IN_A_PART

Block = Mapping[str, range]
"""Adjacent whole subtrees, given as the range of members that they cover at each level."""
_SHORTEST_ROW, _LONG_AREA, _MOST_ENLARGED = 32, 10_000, 8
"""Where an area has over `_LONG_AREA` cells, blocks grow towards `_SHORTEST_ROW` areas: numpy is slow on short rows."""
_BLOCKS_TO_SHARE = 8
"""A stage with much work has at least so many blocks, to keep every thread busy."""
_MANY_STEPS, _MUCH_SMALLER = 100, 8
"""A stage may be split if it has `_MANY_STEPS` steps with values `_MUCH_SMALLER` times smaller than its largest."""
_OPERATIONS_IN_A_FIT = 50
RECOMPUTED = (o.Input, o.Members, o.Broadcast, o.Gather)
"""Operations so cheap that a later stage recomputes them rather than have their values stored."""


def blocks_for(
    subtrees: Subtrees, steps: Sequence[o.Step], results: Iterable[int], block_cells: int, shrink: int
) -> tuple[Block, ...]:
    """Return the blocks in which to run some steps. To save memory, they may be made `shrink` times smaller."""
    tree, ops = subtrees.tree, subtrees.plan.ops
    held = {*results, *(op_id for step in steps for op_id in reads_of(subtrees.plan, step))}
    sizes = dict(_sizes(subtrees, steps, tree)) | {op_id: tree.cells(ops[op_id].dims) for op_id in held}
    sizes = {op_id: size for op_id, size in sizes.items() if subtrees.areas(op_id)}
    if not sizes:
        return ()
    largest = max(sizes, key=sizes.__getitem__)
    (areas,) = subtrees.areas(largest)
    per_area = max(1, sizes[largest] // max(1, tree.size(areas)))
    average = sum(sizes.values()) / operation_count(subtrees.plan, sizes)
    by_size = int(_size_factor(sizes[largest] / max(1, average), per_area, block_cells) * block_cells / per_area)
    fewest_blocks = min(_BLOCKS_TO_SHARE, 1 + sum(sizes.values()) // (BLOCKS_IN_A_PART * block_cells))
    per_block = min(by_size, -(-tree.size(areas) // fewest_blocks))
    return _cut(subtrees, areas, max(1, per_block // shrink))


def small_steps_first(
    subtrees: Subtrees, steps: Sequence[o.Step], results: frozenset[int], block_cells: int
) -> list[frozenset[int]]:
    """Return the values to compute in each of one or two stages. After the last, all the `results` are there.

    A large value leaves a block few areas. So if many small steps lead up to one, they get a stage of their own,
    provided that all they must store for it is small too.
    """
    sizes = dict(_sizes(subtrees, steps, subtrees.tree))
    largest = max(sizes.values(), default=0)
    if largest < _BLOCKS_TO_SHARE * BLOCKS_IN_A_PART * block_cells:
        return [results]
    later, read_later = set[int](), set[int]()
    for step in steps:
        ids, reads = o.ids_of((step,)), reads_of(subtrees.plan, step)
        if any(_MUCH_SMALLER * sizes[op_id] > largest for op_id in ids) or not later.isdisjoint(reads):
            later.update(ids)
            read_later |= reads
    small, ops = sizes.keys() - later, subtrees.plan.ops
    stored = sum(subtrees.tree.cells(ops[i].dims) for i in small & read_later if not isinstance(ops[i], RECOMPUTED))
    is_worthwhile = len(small) >= _MANY_STEPS and _MUCH_SMALLER * stored <= largest
    return [(results | read_later) - later, results] if is_worthwhile else [results]


def operation_count(plan: Plan, ids: Collection[int]) -> int:
    """Estimate how many array operations some ids take. A rake to several targets takes many, over its passes."""
    rakes = sum(isinstance(op := plan.ops[op_id], o.Rake) and len(op.targets) > 1 for op_id in ids)
    return len(ids) + _OPERATIONS_IN_A_FIT * rakes


def _size_factor(largest_to_average: float, per_area: int, block_cells: int) -> float:
    """Return how many times `block_cells` the largest value may have in a block.

    That is enough for the average operation to have a third of `block_cells`, within limits.
    """
    if per_area > _LONG_AREA:
        return min(-(-_SHORTEST_ROW * per_area // block_cells), _MOST_ENLARGED)
    return min(max(0.5, largest_to_average / 3), BLOCKS_IN_A_PART)


def largest_block(blocks: Sequence[Block]) -> Block:
    """Return a made-up block that has, at each level, the largest range of any block. It bounds their memory."""
    return {dim: max((block[dim] for block in blocks), key=len) for dim in blocks[0]} if blocks else {}


def _sizes(subtrees: Subtrees, steps: Iterable[o.Step], tree: Tree) -> Iterator[tuple[int, int]]:
    """Yield the cells of each value that is computed: inside a loop, those of one iteration."""
    for step in steps:
        if isinstance(step, o.Loop):
            yield from _sizes(subtrees, step.body, tree.window({step.dim: range(1)}))
        else:
            op = subtrees.plan.ops[step]
            yield step, tree.cells(op.dims)
            yield from _sizes(subtrees, op.body if isinstance(op, o.Solve) else (), tree)


def _cut(subtrees: Subtrees, areas: str, per_block: int) -> tuple[Block, ...]:
    """Return runs of the level's members that each hold about so many of the `areas`."""
    tree, level = subtrees.tree, subtrees.level
    first, inner = tree.start(level), tree.parents(areas, level)[per_block::per_block]
    edges = np.unique([first, *inner, first + tree.size(level)])
    starts = {dim: subtrees.starts(dim, edges).tolist() for dim in subtrees.dims}
    ranges = {dim: [range(start, stop) for start, stop in pairwise(starts[dim])] for dim in starts}
    return tuple({dim: ranges[dim][block] for dim in ranges} for block in range(len(edges) - 1))
