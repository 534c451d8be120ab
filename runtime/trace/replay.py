"""Recomputes intermediate values on demand, since a run does not keep them.

In a large run, a cell is recomputed in the smallest subtree that holds it. What that subtree cannot compute alone, such
as a state's total, it asks of the subtree around it, which computes all such values in one pass and keeps them.
"""

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property, lru_cache
from typing import cast

import numpy as np
from attrs import evolve, frozen

from popspec.dsl.plan import ops as o
from popspec.dsl.plan.program import Plan
from popspec.runtime.engine.executor import execute
from popspec.runtime.engine.interpreter import Interpreter, dtype_of
from popspec.runtime.engine.liveness import instruction_list, needed_steps, reads_of
from popspec.runtime.engine.subtrees import Subtrees
from popspec.runtime.kernels.arrays import Array, Codes, has_missing
from popspec.runtime.kernels.gather import widen
from popspec.runtime.model.bound import BoundPlan
from popspec.runtime.model.context import Context
from popspec.runtime.model.tree import Tree
from popspec.runtime.system.resources import Resources
from popspec.runtime.tables.load.pieces.deferred import deferred_sources

_SMALL_RUN, _KEPT, _KEPT_OPERANDS = 40, 200, 40
"""Numbers of cells, in blocks: of all the values of a small run; of those that a replay keeps; and of the operands that
it keeps of the values that it computes for a subtree."""
_SUBTREES_KEPT = 16


def is_small(plan: Plan, tree: Tree, resources: Resources) -> bool:
    """Tell whether all of a run's values together are so few that it is quickest to compute and keep them all."""
    return sum(tree.cells(op.dims) for op in plan.ops) <= _SMALL_RUN * resources.block_cells


class Replay(Mapping[int, Array]):
    """The value of any operation, by id, in the whole tree or in a window on one subtree.

    Inside a `solve`, values are those at the solution. If `lenient`, an operation that fails gives missing; the
    replays of subtrees follow that of the whole tree in this, even if it is changed.
    """

    def __init__(self, bound: BoundPlan, lenient: bool = True, outer: "Replay | None" = None, level: str = "") -> None:
        self.bound, self.lenient, self._outer, self._level = bound, lenient, outer, level
        self._root: Replay = self if outer is None else outer._root  # noqa: SLF001
        self.context = _ReplayContext(bound.plan, bound.tree, self)
        self._values: dict[int, Array] = {}
        self._inner = lru_cache(_SUBTREES_KEPT)(self._subtree)
        self._shared_by_level: dict[str, frozenset[int]] = {}

    __hash__, __eq__ = object.__hash__, object.__eq__

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))

    def __len__(self) -> int:
        return len(self.bound.plan.ops)

    def __getitem__(self, op_id: int) -> Array:
        if op_id not in self._values:
            if op_id in self._solve_of:
                self._replay_solve(self._solve_of[op_id])
            else:
                self._recompute(op_id)
        return self._values[op_id]

    def around(self, op_id: int, areas: Codes) -> "Replay":
        """Return the replay of the smallest subtree that holds some of a value's areas, and can compute the value."""
        found, tree, dims = self, self.bound.tree, self.bound.plan.ops[op_id].dims
        if self._is_small or not dims or not areas.size or tree.space[dims[-1]].role != "geography":
            return found
        for level in reversed((dims[-1], *tree.levels_above(dims[-1]))):
            members = tree.parents(dims[-1], level)[areas]
            if members.min() != members.max() or self._solve_of.get(op_id, op_id) in self._shared(level):
                break
            if tree.size(level) > 1:
                found = found._inner(level, int(members[0]))
        return found

    def offset(self, op_id: int) -> Codes:
        """Return the position in the whole tree of the first cell that this replay has of a value."""
        return np.array([self.bound.tree.start(dim) for dim in self.bound.plan.ops[op_id].dims], np.intp)

    def provide(self, ids: Collection[int]) -> Mapping[int, Array]:
        """Compute some values in one pass. Their operands are kept too where they fit, to explain them later."""
        plan, room = self.bound.plan, _KEPT_OPERANDS * self.bound.resources.block_cells
        self._skip_fallbacks(ids)
        wanted = set(ids).difference(self._values)
        operands = {operand for op_id in wanted for operand in plan.ops[op_id].operands}.difference(self._solve_of)
        for op_id in sorted(operands.difference(self._values), key=lambda op_id: (self._cells(op_id), op_id)):
            if not isinstance(plan.ops[op_id], o.Input) and (room := room - self._cells(op_id)) >= 0:
                wanted.add(op_id)
        self._compute(wanted)
        return self._values

    @cached_property
    def _is_small(self) -> bool:
        return is_small(self.bound.plan, self.bound.tree, self.bound.resources)

    @cached_property
    def _solve_of(self) -> dict[int, int]:
        solves = {op_id: op for op_id, op in enumerate(self.bound.plan.ops) if isinstance(op, o.Solve)}
        return {inner: op_id for op_id, op in solves.items() for inner in (op.unknown, *o.ids_of(op.body))}

    def _cells(self, op_id: int) -> int:
        return self.bound.tree.cells(self.bound.plan.ops[op_id].dims)

    def _shared(self, level: str) -> frozenset[int]:
        """Return the values that one member of a level cannot compute on its own."""
        if self._root is not self:
            return self._root._shared(level)  # noqa: SLF001
        if level and level not in self._shared_by_level:
            plan, tree = self.bound.plan, self.bound.tree.whole()
            subtrees = Subtrees(plan, tree, level)
            own = o.ids_of(tuple(step for step in plan.steps if not subtrees.runs_apart(step)))
            self._shared_by_level[level] = frozenset(own).union(*map(self._shared, tree.levels_above(level)))
        return self._shared_by_level.get(level, frozenset())

    def _subtree(self, level: str, member: int) -> "Replay":
        tree = self.bound.tree.whole()
        subtrees, edges = Subtrees(self.bound.plan, tree, level), np.array([member, member + 1])
        ranges = dict(self.bound.tree.ranges)  # A level beside this one stays cut as the values given to it are.
        ranges |= {dim: range(*subtrees.starts(dim, edges).tolist()) for dim in subtrees.dims}
        for above in tree.levels_above(level):
            parent = int(tree.parents(level, above)[member])
            ranges[above] = range(parent, parent + 1)
        bound = evolve(self.bound, data=evolve(self.bound.data, tree=tree.window(ranges)))
        return Replay(bound, outer=self, level=level)

    def _recompute(self, op_id: int) -> None:
        """Compute a value and, where they fit, all that lead to it, as they are likely to be asked for next."""
        plan, most = self.bound.plan, _KEPT * self.bound.resources.block_cells
        if sum(map(self._cells, self._values)) > most:
            self._values = {}
        self._skip_fallbacks([op_id])
        wanted = {op_id, *plan.needed([op_id], {*self._values, *self._shared(self._level)})}
        if sum(map(self._cells, wanted)) > (most if self._outer is None else most // _SUBTREES_KEPT):
            self.provide([op_id])
        else:
            self._compute(wanted)

    def _skip_fallbacks(self, wanted: Collection[int]) -> None:
        """Settle each `a otherwise b` where `a` is known throughout this subtree, and `b` would need the areas around.

        A national figure that stands in where a state has none is then computed only for such a state.
        """
        plan, tried = self.bound.plan, set[int]()
        while self._outer is not None and (choices := [i for i in self._costly_choices(wanted) if i not in tried]):
            tried.add(op_id := choices[-1])
            op = cast(o.Elementwise, plan.ops[op_id])
            if not has_missing(preferred := self.provide(op.args[:1])[op.args[0]]):
                aligned = widen(preferred, plan.ops[op.args[0]].dims, op.dims)
                self._values[op_id] = np.asarray(np.broadcast_to(aligned, self.bound.tree.shape(op.dims)), order="C")

    def _costly_choices(self, wanted: Collection[int]) -> Iterator[int]:
        """Yield, in order, each `otherwise` on the way to some values whose fallback needs other subtrees."""
        plan, shared = self.bound.plan, self._shared(self._level)
        steps = needed_steps(plan, plan.steps, wanted, shared.union(self._values))
        outside = set(shared.intersection(self._root._costly).difference(self._values))  # noqa: SLF001
        for step in steps:
            op = plan.ops[step] if isinstance(step, int) else None
            if isinstance(op, o.Elementwise) and op.function == "otherwise" and op.args[1] in outside:
                yield cast(int, step)
            if not outside.isdisjoint(reads_of(plan, step)):
                outside.update(o.ids_of((step,)))

    @cached_property
    def _costly(self) -> set[int]:
        """The values that rest on any value larger than a block."""
        plan, tree, found = self.bound.plan, self.bound.tree.whole(), set[int]()
        for step in plan.steps:
            ids = o.ids_of((step,))
            if tree.cells(plan.ops[ids[0]].dims) > self.bound.resources.block_cells or found & reads_of(plan, step):
                found.update(ids)
        return found

    def _compute(self, wanted: Collection[int]) -> None:
        plan, tree, shared = self.bound.plan, self.bound.tree, self._shared(self._level)
        if self._outer is not None:
            steps = needed_steps(plan, plan.steps, wanted, shared.union(self._values))
            asked = shared.intersection({*wanted, *(read for step in steps for read in reads_of(plan, step))})
            given, outer = self._outer.provide(asked := asked.difference(self._values)), self._outer.bound.tree
            self._values |= {op_id: tree.cut(given[op_id], plan.ops[op_id].dims, outer) for op_id in asked}
        if lacking := set(wanted).difference(self._values):
            self._read_deferred(lacking)
            self._values |= execute(self.bound, lacking, self._values, lenient=self._root.lenient).values

    def _read_deferred(self, wanted: Collection[int]) -> None:
        """Read the rows that some values need. Block by block, a source could not tell how many areas are wanted."""
        plan, sources = self.bound.plan, deferred_sources(self.bound.data)
        for op_id in sorted(plan.needed(wanted, self._values)) if sources else ():
            if isinstance(op := plan.ops[op_id], o.Input) and op.name in sources:
                sources[op.name].read(self.bound.tree)

    def _replay_solve(self, op_id: int) -> None:
        """Run a `solve`'s body at its solution or, where it has none, midway between the bounds."""
        plan, op = self.bound.plan, self.bound.plan.ops[op_id]
        assert isinstance(op, o.Solve)
        unknown = np.where(np.isnan(self[op_id]), (self[op.lower] + self[op.upper]) / 2, self[op_id])
        body = instruction_list(plan, op.body, (op.unknown, *o.ids_of(op.body)))
        context = Context(plan, self.bound.tree, {read: self[read] for read in op.reads})
        self._values |= Interpreter(self.bound, lenient=True).run_trial(op, body, context, unknown)


@frozen(eq=False)
class _ReplayContext(Context):
    values: Replay

    def cells(self, op_id: int, positions: Codes) -> Array:
        if not len(positions):
            return np.empty(0, dtype_of(self.plan.ops[op_id]))
        replay = self.values.around(op_id, positions[:, -1:].ravel())
        return Context.cells(replay.context, op_id, positions - replay.offset(op_id))
