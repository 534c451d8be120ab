"""Builds the tree and the inputs of a coalition from the data of both sides.

A coalition has the members of one side. An input that it takes from the other side is aligned by label, and a member
that the other side lacks keeps the value from its own side.
"""

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from attrs import evolve, frozen

from popspec.archives.output_values import Labelled, shared_axis
from popspec.diffing.effects.revised_inputs import revision_of
from popspec.diffing.findings import Membership, Revision
from popspec.dsl.diagnostics import error
from popspec.dsl.plan.ops import Kind
from popspec.dsl.plan.program import InputSpec
from popspec.dsl.plan.space import Dims, Nesting, Space
from popspec.runtime.bind import dimensions_of
from popspec.runtime.kernels.arrays import Array, Codes, as_flags, is_missing
from popspec.runtime.model.bound import BoundPlan
from popspec.runtime.model.build_tree import build_tree
from popspec.runtime.model.tree import Axis, Tree

OLD, NEW = 0, 1


@frozen(eq=False)
class Side:
    """One side's bound plan, looked up by the new method's names.

    `dims` and `values` map each of the new method's names to the name that this side uses.
    """

    bound: BoundPlan
    dims: Mapping[str, str]
    values: Mapping[str, str]

    @cached_property
    def new_name(self) -> dict[str, str]:
        return {own: name for name, own in self.dims.items()}

    def axes(self, dims: Dims) -> dict[str, Axis]:
        return {self.new_name[dim]: self.bound.tree.axes[dim] for dim in dims}

    @cached_property
    def _used(self) -> set[str]:
        plan = self.bound.plan
        return dimensions_of(plan, plan.needed(plan.results(properties=False)))

    def axis(self, dim: str) -> Axis | None:
        """Return a dimension's members, if the side knows them. One that it does not use may not have been read."""
        axis = self.bound.tree.axes[self.dims[dim]] if dim in self.dims else None
        return axis if axis and (len(axis.labels) or self.dims[dim] in self._used) else None

    def cells(self, output: str) -> int:
        plan = self.bound.plan
        return self.bound.tree.cells(plan.ops[plan.outputs[self.values[output]].op].dims)

    def shape(self, output: str) -> tuple[Kind, dict[str, Axis]]:
        """Return an output's kind, and its axes in column order."""
        found = self.bound.plan.outputs[self.values[output]]
        return self.bound.plan.ops[found.op].type.kind, self.axes(found.keys)

    def from_data(self, dim: str) -> bool:
        return bool(self.axis(dim)) and self.bound.plan.space[self.dims[dim]].origin == "data"

    def parents(self, child: str, parent: str) -> dict[str, str | None]:
        tree, link = self.bound.tree, (self.dims.get(child, ""), self.dims.get(parent, ""))
        # Then every member may lack its optional parent. If there are no parents, that is a change in their members.
        is_read = link in tree.links and self._used.issuperset(link) and tree.size(link[1])
        return parents_by_label(tree, *link) or dict.fromkeys(tree.axes[link[0]].labels if is_read else ())

    @cached_property
    def inputs(self) -> dict[str, tuple[InputSpec, Labelled]]:
        """The inputs that the side uses."""
        plan, data, found = self.bound.plan, self.bound.data, {}
        for name, own in self.values.items():
            if (spec := plan.inputs.get(own)) and spec.used and own in data.sources:
                array = Labelled(data.sources[own].values(data.tree), self.axes(spec.dims))
                found[name] = _declaration(evolve(spec, name=name, dims=tuple(array.axes))), array
        return found


def parents_by_label(tree: Tree, child: str, parent: str) -> dict[str, str | None]:
    """Return each member's parent, or nothing if the tree does not say."""
    codes = tree.links.get((child, parent))
    if codes is None or not (codes >= 0).any():
        return {}
    above = [*tree.axes[parent].labels, None]
    return {label: above[i] for label, i in zip(tree.axes[child].labels, codes.tolist(), strict=True)}


def membership(
    dim: str, old: Axis, new: Axis, parents: Iterable[Sequence[Mapping[str, str | None]]], is_own: bool = True
) -> Membership | None:
    """Return how a dimension's members differ, if they do. `parents` holds those of both sides, for each level above.

    A dimension that is not its own, but `like` another, leaves it to that one to list the members that a side lacks.
    """
    moved = {label for was, now in parents for label, parent in now.items() if was.get(label, parent) != parent}
    ours, theirs = ([axis.labels[i] for i in axis.order] for axis in (old, new))
    found = Membership(
        dim,
        tuple(label for label in ours if label not in new.position and is_own),
        tuple(label for label in theirs if label not in old.position and is_own),
        tuple(label for label in theirs if label in moved),
    )
    return found if found.only_old or found.only_new or found.moved else None


def _declaration(spec: InputSpec) -> InputSpec:
    return evolve(spec, dims=tuple(sorted(spec.dims)))


class CoalitionData:
    """The sides must number their texts alike. `versions` names the dimensions across which no input adds up."""

    def __init__(self, old: Side, new: Side, versions: Collection[str]) -> None:
        self.sides, self._versions = (old, new), versions
        self._trees: dict[Hashable, Tree] = {}
        self._placed: dict[Hashable, Array] = {}
        self.revised: dict[str, Revision] = {}
        for name, (spec, after) in new.inputs.items():
            if name in old.inputs and old.inputs[name][0] == spec:
                self._compare(spec, old.inputs[name][1], after)
        self.members = tuple(self._memberships())

    def _compare(self, spec: InputSpec, before: Labelled, after: Labelled) -> None:
        axes = {dim: shared_axis(before.axes[dim], axis) for dim, axis in after.axes.items()}
        a, b, name = before.on(axes), after.on(axes), spec.name
        if found := revision_of(spec, a, b, axes, self.sides[NEW].bound.plan.space, self._versions):
            self.revised[name] = found
        elif a is before.array and b is after.array:
            # One array for both lets the two sides share what they compute from it.
            self.sides[NEW].inputs[name] = self.sides[OLD].inputs[name]

    def _memberships(self) -> Iterator[Membership]:
        old, new = self.sides
        space = new.bound.plan.space
        for dim, its in space.dimensions.items():
            before, after = old.axis(dim), new.axis(dim)
            if not before or not after or before is after:
                continue
            levels = (nesting.parent for nesting in space.parents(dim) if nesting.source == "data")
            parents = [[side.parents(dim, level) for side in self.sides] for level in levels]
            if found := membership(dim, before, after, parents, not its.like):
                yield found

    def regrouped(self) -> list[str]:
        """Return the dimensions in which the data, not the method, gives the sides other members or parents."""
        return [
            found.dimension
            for found in self.members
            if found.moved or all(side.from_data(found.dimension) for side in self.sides)
        ]

    def tree(self, space: Space, side: int) -> Tree:
        key = side, tuple(space.dimensions.values()), space.nestings
        if key not in self._trees:
            sides = self.sides[side], self.sides[1 - side]
            axes = {dim: next((s.axis(dim) for s in sides if s.from_data(dim)), None) for dim in space.dimensions}
            members = {dim: [axis.labels[i] for i in axis.order] for dim, axis in axes.items() if axis}
            labels = {dim: space.root(dim).members or members.get(space.root(dim).name, ()) for dim in space.dimensions}
            links = {(n.child, n.parent): _links(n, labels, sides) for n in space.nestings if n.source == "data"}
            self._trees[key] = build_tree(space, members, links)
        return self._trees[key]

    def input(self, spec: InputSpec, tree: Tree, side: int) -> Array:
        """Return an input on a coalition's tree, preferably from `side`, if that side declares it in the same way."""
        candidates = [self.sides[i].inputs.get(spec.name) for i in (side, 1 - side)]
        arrays = [candidate[1] for candidate in candidates if candidate and candidate[0] == _declaration(spec)]
        if not arrays:
            raise error("no-input", f"neither side has `{spec.name}` as this mix declares it")
        axes = {dim: tree.axes[dim] for dim in spec.dims}
        key = id(arrays[0]), *((dim, tuple(axis.labels)) for dim, axis in axes.items())
        if key not in self._placed:
            default = None if spec.default is None else np.asarray(spec.default)
            placed = as_flags(default) if default is not None and spec.kind == "flag" else default
            for array in reversed(arrays):
                placed = array.on(axes, placed)
            assert placed is not None
            if not spec.optional and is_missing(placed).any():
                raise error("absent-cell", f"neither side has every cell of `{spec.name}` that this mix needs")
            self._placed[key] = placed
        return self._placed[key]


def _links(nesting: Nesting, labels: Mapping[str, Collection[str]], sides: tuple[Side, Side]) -> Codes:
    parents = sides[1].parents(nesting.child, nesting.parent) | sides[0].parents(nesting.child, nesting.parent)
    position: dict[str | None, int] = {label: i for i, label in enumerate(labels[nesting.parent])}
    codes = np.array([position.get(parents.get(label), -1) for label in labels[nesting.child]], np.intp)
    if parents and not nesting.optional and (codes < 0).any():
        raise error("no-parent", f"neither side puts every `{nesting.child}` of this mix in a `{nesting.parent}`")
    return codes
