"""Compares a value in two runs, and traces a difference back to the step where it began."""

from collections.abc import Callable, Mapping
from functools import cache

import numpy as np
from attrs import frozen

from popspec.dsl.graph import reachable
from popspec.dsl.plan import ops as o
from popspec.dsl.plan.invariants import DIRECTIONS, Invariant
from popspec.dsl.plan.locality import is_local
from popspec.dsl.plan.program import Plan
from popspec.dsl.plan.space import Dims
from popspec.runtime.kernels.arrays import NO_LABEL, TRUE, Array, Codes, Mask, is_missing
from popspec.runtime.kernels.elementwise import KERNELS
from popspec.testing.harness.subject import CaseRun


@frozen(eq=False)
class Pair:
    """Two valid runs, and which of their cells should agree.

    `positions` says where each member of the first is in the second, if the trees differ. `compared` gives the cells
    by some dimensions, in the first run, that an invariant is about.
    """

    first: CaseRun
    second: CaseRun
    positions: Mapping[str, Codes]
    compared: Callable[[Invariant, Dims], Mask]

    def matched(self, op_id: int) -> Array:
        """Return a value of the second run, arranged and labelled as in the first."""
        op, values = self.first.bound.plan.ops[op_id], self.second[op_id]
        if not self.positions:
            return values
        values = np.asarray(values[np.ix_(*(self.positions[dim] for dim in op.dims))])
        if op.type.domain is None:
            return values
        earlier = np.full(self.second.tree.size(op.type.domain) + 1, NO_LABEL)
        earlier[self.positions[op.type.domain]] = np.arange(self.first.tree.size(op.type.domain))
        return np.asarray(earlier[values])


@frozen(eq=False)
class Breach:
    """The cells of the first run at which an invariant fails, and the operation where that began, if known."""

    cells: Mask
    origin: int | None


def differ(one: Array, other: Array, tolerance: float = 0) -> Mask:
    """Return the cells that differ by more than `~=` and the tolerance allow."""
    if one.dtype != np.float64:
        return np.asarray(one != other)
    nearest = np.clip(other - np.sign(other - one) * tolerance, np.minimum(one, other), np.maximum(one, other))
    return np.asarray((KERNELS["~="](one, nearest) != TRUE) & ~(is_missing(one) & is_missing(other)))


def can_compare(pair: Pair, invariant: Invariant) -> bool:
    """Tell whether both runs compute an invariant's value without an error, and some cell of it is compared."""
    first, needed = pair.first, pair.first.graph.steps_needed_for
    before, _ = first[invariant.value], pair.second[invariant.value]
    if (errors := {*first.errors, *pair.second.errors}) and not errors.isdisjoint(needed([invariant.value])):
        return False
    return bool((pair.compared(invariant, first.bound.plan.ops[invariant.value].dims) & ~is_missing(before)).any())


def breach(pair: Pair, invariant: Invariant) -> Breach | None:
    """Return how an invariant fails on a pair. A difference that began with a tie or float error is no failure."""
    plan, before, after = pair.first.bound.plan, pair.first[invariant.value], pair.matched(invariant.value)
    cells = differ(before, after, invariant.tolerance) & pair.compared(invariant, plan.ops[invariant.value].dims)
    if invariant.claim in DIRECTIONS:
        cells = cells & (after < before if invariant.claim == "never falls" else after > before)
        return Breach(np.asarray(cells), None) if cells.any() else None
    if not cells.any():
        return None
    origins = _origins(pair, invariant)
    at_fault = [op_id for op_id in origins if _can_break(plan, op_id, invariant)]
    return Breach(np.asarray(cells), next(iter(at_fault), None)) if at_fault or not origins else None


def _origins(pair: Pair, invariant: Invariant) -> list[int]:
    """Return the operations behind a value that differ although their operands agree."""
    plan, graph, tree = pair.first.bound.plan, pair.first.graph, pair.first.tree
    loop_of = {op_id: step.dim for step in plan.steps if isinstance(step, o.Loop) for op_id in o.ids_of(step.body)}

    @cache
    def onset(op_id: int, along: str | None) -> float:
        """Return the earliest member of a loop's dimension at which a value differs, or infinity if it never does."""
        dims = plan.ops[op_id].dims
        cells = differ(pair.first[op_id], pair.matched(op_id)) & pair.compared(invariant, dims)
        if along not in dims or not cells.any():
            return -1 if cells.any() else np.inf
        return float(tree.rank(along)[np.nonzero(cells)[dims.index(along)]].min())

    def causes(op_id: int) -> list[int]:
        op, along = plan.ops[op_id], loop_of.get(op_id)
        operands = [operand for operand in op.operands if operand in graph.step_of and onset(operand, None) < np.inf]
        carried = op.value if isinstance(op, o.Previous) and op.dim == along else None
        return [operand for operand in operands if onset(operand, along) + (operand == carried) <= onset(op_id, along)]

    return sorted(op_id for op_id in reachable([invariant.value], causes) if not causes(op_id))


def _can_break(plan: Plan, op_id: int, invariant: Invariant) -> bool:
    """Tell whether an operation can break an invariant by its nature, and not only by how it settles a close call."""
    space, op = plan.space, plan.ops[op_id]
    if isinstance(op, o.Solve):
        return any(_can_break(plan, inner, invariant) for inner in o.ids_of(op.body))
    roots = [space.root(level).name for level in invariant.by]
    if invariant.claim != "ignores names":
        levels = [name for name in space.dimensions if any(space.within(space.root(name).name, top) for top in roots)]
        crossed = [*invariant.by, *(name for name in levels if space[name].like)]
        return not all(is_local(space, plan.ops, op, level) for level in crossed) or (
            invariant.claim == "ignores splitting" and isinstance(op, o.ToLabel | o.Table | o.LabelToNumber)
        )
    match op:
        case o.CumSum() | o.Previous() | o.Next() | o.Table():
            return space.root(op.dim).name in roots
        case o.Reduce() if op.builtin.evidence == "selected":
            return op.where is None or not _finds_an_extreme(plan, op.where)
        case _:
            return isinstance(op, o.ToLabel | o.LabelToNumber | o.Param)


def _finds_an_extreme(plan: Plan, condition: int) -> bool:
    """Tell whether a condition picks out the largest or the smallest, so that it holds twice only on a tie."""

    def source(op_id: int) -> o.Op:
        op = plan.ops[op_id]
        return source(op.value) if isinstance(op, o.Gather | o.Broadcast) else op

    def is_extreme(op: o.Op, function: str) -> bool:
        return isinstance(op, o.Reduce) and op.builtin.evidence == "extreme" and op.function.startswith(function)

    if not isinstance(op := source(condition), o.Elementwise):
        return False
    sides = [source(arg) for arg in op.args]
    if op.function in ("==", "~="):
        return any(isinstance(side, o.Rank) or is_extreme(side, "") for side in sides)
    if op.function in ("<=", ">="):
        low, high = sides if op.function == "<=" else sides[::-1]
        is_first = isinstance(low, o.Rank) and isinstance(high, o.Constant) and high.value == 1
        return is_first or is_extreme(low, "max") or is_extreme(high, "min")
    return any(_finds_an_extreme(plan, arg) for arg in op.args if plan.ops[arg].type.kind is o.Kind.FLAG)
