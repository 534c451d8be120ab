"""Takes a large sum a slice at a time, where cutting the areas into blocks does not make it small.

A sum over each area's neighbours needs all areas at once, and a block may be a whole state, but neither needs all races
or ages at once. So the sum, and the large values that only it reads, become a loop over such a dimension.
"""

from collections import Counter
from collections.abc import Collection, Sequence

from popspec.dsl.plan import ops as o
from popspec.dsl.plan.program import Plan
from popspec.runtime.engine.liveness import loop_carried, reads_of
from popspec.runtime.kernels.aggregates import AGGREGATES, Fold
from popspec.runtime.model.tree import Tree

_MOST_SLICES, _LEAST_SLICE = 200, 2_000
"""A slice of fewer cells takes longer to begin than to compute."""


def sliced(plan: Plan, tree: Tree, steps: Sequence[o.Step], results: Collection[int], large: int) -> list[o.Step]:
    """Return the steps, with a loop in place of each sum whose operand has more than `large` cells."""
    readers = Counter(op_id for step in steps for op_id in reads_of(plan, step))
    private = {step for step in steps if isinstance(step, int) and readers[step] == 1 and step not in results}

    def chain(op_id: int, dim: str) -> list[int]:
        """Return, in order, the private steps that lead to a value and treat each member of `dim` separately."""
        op = plan.ops[op_id]
        is_separate = isinstance(op, o.Elementwise | o.Broadcast) or (isinstance(op, o.Gather) and dim not in op.along)
        if op_id not in private or not is_separate or dim not in op.dims:
            return []
        return [*(step for operand in dict.fromkeys(op.operands) for step in chain(operand, dim)), op_id]

    def as_loop(op_id: int) -> o.Loop | None:
        op = plan.ops[op_id]
        if not isinstance(op, o.Reduce) or not isinstance(AGGREGATES[op.function], Fold):
            return None
        dims = plan.ops[op.value].dims
        # Not the last axis, on whose length the order of adding may depend.
        kept = [dim for dim in dims[:-1] if [link.codes for link in op.links if link.source == dim] == [None]]
        if (kept := [dim for dim in kept if tree.size(dim) > 1]) and tree.cells(dims) > large:
            dim = max(kept, key=lambda dim: tree.size(dim) if tree.size(dim) <= _MOST_SLICES else 0)
            if tree.cells(dims) >= _LEAST_SLICE * tree.size(dim) and (body := chain(op.value, dim)):
                return o.Loop(dim, (*body, op_id))
        return None

    def with_body_sliced(loop: o.Loop) -> o.Loop:
        leaving = {*results, *readers, *loop_carried(plan, loop).values()}
        return o.Loop(loop.dim, tuple(sliced(plan, tree.window({loop.dim: range(1)}), loop.body, leaving, large)))

    sums = {step: loop for step in steps if isinstance(step, int) and (loop := as_loop(step))}
    moved = {step for loop in sums.values() for step in loop.body[:-1]}
    return [sums.get(it, it) if isinstance(it, int) else with_body_sliced(it) for it in steps if it not in moved]
