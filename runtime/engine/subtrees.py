"""Cuts the geography between the members of one level, and tells which steps can run in each piece on its own."""

from functools import cached_property

import numpy as np
from attrs import frozen

from popspec.dsl.plan import ops as o
from popspec.dsl.plan.locality import is_local
from popspec.dsl.plan.program import Plan
from popspec.runtime.kernels.arrays import Codes
from popspec.runtime.model.tree import Tree
from popspec.runtime.ops.aggregates import partial_levels


@frozen(eq=False)
class Subtrees:
    """The members of `level`, each with all the areas inside it."""

    plan: Plan
    tree: Tree
    level: str

    @cached_property
    def dims(self) -> list[str]:
        """The level, and the dimensions whose members are stored by it."""
        return [dim for dim in self.plan.space.dimensions if self.level in (dim, *self.tree.levels_above(dim))]

    @cached_property
    def _within(self) -> frozenset[str]:
        return frozenset(dim for dim in self.plan.space.dimensions if self.plan.space.within(dim, self.level))

    def finer(self) -> list["Subtrees"]:
        """Return the ways to cut these subtrees into smaller ones."""
        return [Subtrees(self.plan, self.tree, dim) for dim in self.dims if dim != self.level and self.tree.size(dim)]

    def areas(self, op_id: int) -> list[str]:
        within = self._within
        return [dim for dim in self.plan.ops[op_id].dims if dim in within]

    def most_cells(self, op_id: int) -> int:
        """Return how many cells a value has in the subtree that has the most."""
        (areas,) = self.areas(op_id)
        per_area = max(1, self.tree.cells(self.plan.ops[op_id].dims) // max(1, self.tree.size(areas)))
        return per_area * (1 if areas == self.level else int(self.tree.groups(areas, self.level).sizes.max()))

    def can_be_cut(self, op_id: int) -> bool:
        areas = self.areas(op_id)
        return not areas or (areas == [self.plan.ops[op_id].dims[-1]] and areas[0] in self.dims)

    def runs_apart(self, step: o.Step) -> bool:
        """Tell whether a step gives one subtree's cells from that subtree's operands alone."""
        if isinstance(step, o.Loop):
            return not self.plan.space.within(step.dim, self.level) and all(map(self.runs_apart, step.body))
        op = self.plan.ops[step]
        if not self.areas(step) or isinstance(op, o.Param) or not all(map(self.can_be_cut, (step, *op.operands))):
            return False
        inner = op.body if isinstance(op, o.Solve) else ()
        return is_local(self.plan.space, self.plan.ops, op, self.level) and all(map(self.runs_apart, inner))

    def partial_level(self, op_id: int) -> str | None:
        """Return the level up to which each subtree can compute an aggregate that spans them, or None."""
        op = self.plan.ops[op_id]
        if isinstance(op, o.Reduce) and self.areas(op.value) and all(map(self.can_be_cut, op.operands)):
            return next((it for it in reversed(partial_levels(self.plan, self.tree, op)) if it in self.dims), None)
        return None

    def starts(self, dim: str, members: Codes) -> Codes:
        """Return the position along `dim` of the first descendant of each of some members of the level."""
        if dim == self.level:
            return members
        return self.tree.start(dim) + np.searchsorted(self.tree.parents(dim, self.level), members)
