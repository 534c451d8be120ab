"""The figures that the explorer shows: each output at every level of its tree, in as much detail as there is room for.

An output has one or more *series* of the same shape: its values or, in a diff, old, new and each change's part.
"""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import permutations
from math import prod

import numpy as np
from attrs import frozen

from popspec.dsl.diagnostics import did_you_mean, error, format_names
from popspec.dsl.plan import ops as o
from popspec.dsl.plan.labels import read_intervals, read_periods
from popspec.dsl.plan.literals import read_number
from popspec.dsl.plan.space import Dims, Space
from popspec.reporting.packing import Json, NoRoom, Pack
from popspec.runtime.kernels.arrays import TRUE, Array, Codes, Floats, is_missing
from popspec.runtime.kernels.segments import Segments, reduce_axes
from popspec.runtime.model.tree import Axis, Tree

OUTSIDE = -2
"""The position of a member that the page does not show. -1 is no member at all."""
_MOST_CELLS, _CELLS_PER_AREA = 4_000_000, 3
"""The cells that are tried first, and the space that an area's code and name take, counted in cells."""
_PLAIN_MEMBERS, _MOST_CATEGORIES = 5_000, 1_000
"""The labels of a larger dimension are packed; and one larger than the second is not looked at for intervals."""
_AGE = re.compile(r"(?i)(^|[ _])ages?($|[ _\d])|^age(group|grp|band)")
_SEX = re.compile(r"(?i)(^|[ _])(sex|gender)($|[ _])")


@frozen(eq=False)
class Source:
    """An output to be shown. Its `series` are stored as `tree` says, which may lack members that the page's tree has.

    `adds_up` tells whether it can be summed over a dimension: up to a level or, given None, altogether.
    Labels are positions in `texts`. `extra` is passed to the page's script as it is. `intervals` holds the two ends,
    or a flag's chance, for its cells and for some of its sums, each under the dimensions that it keeps.
    """

    name: str
    doc: str
    keys: Dims
    type: o.Type
    tree: Tree
    series: Mapping[str, Array]
    adds_up: Callable[[str, str | None], bool]
    texts: Sequence[str] = ()
    extra: Mapping[str, object] = {}
    intervals: Mapping[Dims, Sequence[Floats]] = {}


@frozen(eq=False)
class Layout:
    """How one output is shown.

    `ladder` holds the levels of areas that a reader drills down through, coarsest first. `facets` are its other
    dimensions, in each of which the reader picks a member or, if it is `summable`, the sum. `top` is the coarsest level
    that has figures of its own, or "" for all areas together. Above it, the page gives the range of those figures.
    """

    source: Source
    ladder: Dims
    facets: Dims
    summable: frozenset[str]
    top: str

    def is_ranged(self, level: str) -> bool:
        levels = ("", *self.ladder)
        return levels.index(level) < levels.index(self.top)


class PageData:
    """With `focus`, a level and one of its members, only the areas in that member are shown.

    The page holds the members that are shown in member order, and every array is in that order.
    """

    def __init__(self, tree: Tree, sources: Sequence[Source], focus: Mapping[str, str]) -> None:
        self.tree, self.space = tree, tree.space
        self.layouts = [self._layout(source) for source in sources]
        self.levels = list(dict.fromkeys(level for layout in self.layouts for level in reversed(layout.ladder)))
        self.focus = {level: self._position(level, label) for level, label in focus.items()}
        self.pack, self.dims = Pack(0), dict[str, Json]()
        self.is_whole = True
        """Whether the page has every cell of the areas that it shows."""
        self._members: dict[str, Codes] = {}

    def _position(self, level: str, label: str) -> int:
        if level not in self.levels:
            hint = f"the outputs have {format_names(self.levels)}" if self.levels else "no output is by area"
            raise error("unknown-dimension", f"`{level}` is not a level that the results can be cut to", hint=hint)
        if label not in (known := self.tree.axes[level].position):
            raise error("unknown-label", f"`{level}` has no member `{label}`", hint=did_you_mean(label, known))
        return known[label]

    def _layout(self, source: Source) -> Layout:
        keys = source.keys
        areas = sorted((key for key in keys if self.space[key].role == "geography"), key=self.tree.size)
        if not areas:  # Beside ages, a dimension of two members is taken for the halves of a pyramid.
            halves = 2 if any(map(self._is_scale, keys)) else 0
            listed = (key for key in keys if self._may_be_areas(key) and self.tree.size(key) != halves)
            areas = sorted(listed, key=self.tree.size)
        ladder = (*reversed(self.tree.levels_above(areas[-1])), areas[-1]) if areas else ()
        facets = tuple(key for key in keys if key not in ladder[-1:])
        summed = (level for level in ("", *ladder[:-1]) if not ladder or source.adds_up(ladder[-1], level or None))
        summable = frozenset(dim for dim in facets if source.adds_up(dim, None))
        return Layout(source, ladder, facets, summable, next(summed, "".join(ladder[-1:])))

    def _may_be_areas(self, dim: str) -> bool:
        """Tell whether a dimension can stand for the areas of an output that has no geography."""
        is_category = self.space.root(dim).role in ("category", "geography")
        return is_category and not (self._is_scale(dim) or _SEX.search(dim) or self._is_periods(dim))

    def _labels(self, dim: str) -> list[str]:
        axis = self.tree.axes[dim]
        return [axis.labels[i] for i in axis.order] if len(axis.labels) <= _MOST_CATEGORIES else []

    def _is_scale(self, dim: str) -> bool:
        """Tell whether members are intervals, as ages are. Plain numbers may be codes, unless they count from 0."""
        labels, root = self._labels(dim), self.space.root(dim)
        if root.edges or _AGE.search(dim):
            return root.role == "category"
        if all(read_number(label) is not None for label in labels):
            return root.role == "category" and labels[:1] == ["0"]
        return root.role == "category" and sum(map(bool, read_intervals(labels))) >= max(2, len(labels) - 1)

    def _is_periods(self, dim: str) -> bool:
        labels = self._labels(dim)
        return any(read_number(label) is None for label in labels) and bool(read_periods(labels))

    def members(self, dim: str) -> Codes:
        """Return the storage positions of the members that are shown, in member order."""
        if dim not in self._members:
            axis = self.tree.axes[dim]
            shown = axis.order
            for level, position in self.focus.items():
                if level in (dim, *self.tree.levels_above(dim)):
                    shown = shown[self.tree.parents(dim, level)[shown] == position]
                elif dim in self.tree.levels_above(level):
                    shown = shown[shown == self.tree.parents(level, dim)[position]]
            for other in {it.source.tree.axes[dim] for it in self.layouts if dim in it.source.keys} - {axis}:
                shown = shown[np.array([axis.labels[i] in other.position for i in shown], bool)]
            self._members[dim] = shown
        return self._members[dim]

    def uncut_outputs(self) -> list[str]:
        """Return the outputs that are shown whole although there is a focus, as its level is not one of theirs."""
        if not self.focus:
            return []
        ladders = {
            it.source.name: it.ladder for it in self.layouts if it.ladder and not any(map(self.is_cut, it.facets))
        }
        above = {dim for level in self.focus for dim in (level, *self.tree.levels_above(level))}
        return [name for name, ladder in ladders.items() if not (ladder[-1] in above or self.focus.keys() & ladder)]

    def is_latest(self, dim: str, label: str) -> bool:
        is_time = self.space.root(dim).role == "time"
        return is_time and [self.tree.axes[dim].labels[i] for i in self.members(dim)[-1:]] == [label]

    def is_cut(self, dim: str) -> bool:
        return len(self.members(dim)) < self.tree.size(dim)

    def cells(self, dims: Dims) -> int:
        return prod(len(self.members(dim)) for dim in dims)

    def shown(self, values: Array, dims: Dims, tree: Tree | None = None) -> Array:
        """Return the cells that are shown, of an array that is stored as the page's tree or another `tree` says."""
        for axis, dim in sorted(enumerate(dims), key=lambda it: not self.is_cut(it[1])):
            positions, own = self.members(dim), self.tree.axes[dim]
            if tree and tree.axes[dim] is not own:
                positions = np.array([tree.axes[dim].position[own.labels[i]] for i in positions], np.intp)
            if not np.array_equal(positions, np.arange(values.shape[axis])):
                values = values.take(positions, axis)
        return values

    def positions(self, dim: str, stored: Array) -> Codes:
        """Return the position on the page of members given by storage position. -1 stays -1."""
        positions, shown = np.append(np.full(self.tree.size(dim), OUTSIDE), -1), self.members(dim)
        positions[shown] = np.arange(len(shown))
        return np.asarray(positions[stored])

    def outputs(self, room: int) -> list[Json]:
        """Start a pack with the most detailed figures that fit in `room` bytes, and return the outputs' entries."""
        cells = _MOST_CELLS
        while True:
            self.pack, self.dims = Pack(2**40), {}
            try:
                found, wanted = self._within(cells)
                size = 2**40 - self.pack.room
            except NoRoom:
                found, wanted, size = [], cells, 2 * room
            if size <= room or not cells:
                self.pack.room, self.is_whole = max(room - size, 0), all(map(_is_whole, found))
                return found
            cells = int(min(cells, wanted) * min(0.8, room / size))

    def _within(self, budget: int) -> tuple[list[Json], int]:
        """Share out a budget of cells. Return the outputs' entries, and the cells that they took."""
        layers: dict[Layout, list[Json]] = {layout: [] for layout in self.layouts}
        smallest_first, left = sorted(self.layouts, key=lambda it: self.cells(it.source.keys)), budget
        for done, layout in enumerate(smallest_first):
            for level, kept, cost in self._fitting(layout, left // (len(smallest_first) - done)):
                layers[layout].append(self._layer(layout, level, kept))
                left -= cost
        return [self._output(layout, layers[layout]) for layout in self.layouts], budget - left

    def _fitting(self, layout: Layout, budget: int) -> Iterator[tuple[str, Dims, int]]:
        """Yield each level that fits in `budget` cells, coarsest first, with the facets that it keeps and its cost."""
        kept = list(layout.facets)
        for level in ("", *layout.ladder) if self.cells(layout.source.keys) else ():
            areas = len(self.members(level)) if level else 1
            arrays = len(layout.source.series) * (2 if layout.is_ranged(level) else 1)
            arrays += 2 * bool(layout.source.intervals)
            while (cost := areas * (arrays * self.cells(tuple(kept)) + _CELLS_PER_AREA)) > budget:
                if not (droppable := [dim for dim in kept if dim in layout.summable]):
                    return
                kept.remove(max(droppable, key=self.tree.size))
            budget -= cost
            yield level, tuple(kept), cost

    def _layer(self, layout: Layout, level: str, kept: Dims) -> Json:
        """Return the figures of one level: for each series one grid or, for a range, those of its two ends.

        In a range, each summable facet has one more member, which stands for the sum.
        """
        source, finest = layout.source, "".join(layout.ladder[-1:])
        for dim in filter(None, (level, *kept)):
            self.declare(dim)
        dropped = [axis for axis, dim in enumerate(source.type.dims) if dim != finest and dim not in kept]
        dims = [dim for axis, dim in enumerate(source.type.dims) if axis not in dropped]
        layer: Json = {"level": level, "facets": kept, "ranged": layout.is_ranged(level), "series": {}}
        if level != finest:
            counted = layout.top if layer["ranged"] else finest
            layer["sizes"] = self.pack.grid([level], self._groups(counted, level).sizes)
        for name, stored in source.series.items():
            values = reduce_axes(np.add, numbers(self.shown(stored, source.type.dims, source.tree)), dropped)
            ends = self._grouped(layout, level, dims, values) if level != finest else [values]
            layer["series"][name] = [self.pack.grid([level if d == finest else d for d in dims], end) for end in ends]
        return layer | {"intervals": dict(self._intervals(layout, level, kept))}

    def _intervals(self, layout: Layout, level: str, kept: Dims) -> Iterator[tuple[str, list[Json]]]:
        """Yield the intervals of one level, each under the names of the facets in which it has a member."""
        for dims, arrays in layout.source.intervals.items():
            picked = [dim for dim in kept if dim in dims]
            if {*dims} == {level, *picked} - {""}:
                yield ",".join(picked), [self.pack.grid(dims, self.shown(np.asarray(it), dims)) for it in arrays]

    def _grouped(self, layout: Layout, level: str, dims: Sequence[str], values: Floats) -> list[Array]:
        finest, axis = layout.ladder[-1], dims.index(layout.ladder[-1])
        if not layout.is_ranged(level):
            return [self._groups(finest, level).reduce(np.add, values, axis, 0)]
        if layout.top != finest:
            values = self._groups(finest, layout.top).reduce(np.add, values, axis, 0)
        for summed in (dims.index(dim) for dim in dims if dim in layout.summable):
            values = np.concatenate([values, values.sum(summed, keepdims=True)], summed)
        return [self._groups(layout.top, level).reduce(end, values, axis, np.nan) for end in (np.fmin, np.fmax)]

    def _groups(self, finer: str, level: str) -> Segments:
        """Return the areas that are shown, grouped by their member of `level` or, without one, all together."""
        if not level:
            return Segments.of(np.zeros(len(self.members(finer)), np.intp), 1)
        return Segments.of(np.maximum(self._parents(finer, level), -1), len(self.members(level)))

    def _parents(self, child: str, parent: str) -> Codes:
        return self.positions(parent, self.tree.parents(child, parent)[self.members(child)])

    def declare(self, dim: str) -> None:
        """Put a dimension's members on the page, with their names and the areas that they lie in."""
        if dim in self.dims:
            return
        axis, root = self.tree.axes[dim], self.space.root(dim)
        labels, names = [axis.labels[i] for i in self.members(dim)], axis.names or self.tree.axes[root.name].names
        members: Json | int = {"labels": labels, "names": [names.get(label, "") for label in labels] if names else None}
        if len(labels) > _PLAIN_MEMBERS:
            members = self.pack.json(members)
        self.pack.spend(len(json.dumps(members)))
        above = (up for up in self.space.ancestors(dim) if up in self.levels and (dim, up) in self.tree.links)
        parents = {up: self.pack.grid([dim], self._parents(dim, up)) for up in above}
        is_time = root.role == "time" or (root.role == "category" and self._is_periods(dim))
        starts = _starts(labels) if is_time else None
        self.dims[dim] = {"members": members, "parents": parents, "time": is_time, "starts": starts}

    def _output(self, layout: Layout, layers: list[Json]) -> Json:
        source = layout.source
        scales = sorted(filter(self._is_scale, layout.facets), key=lambda dim: not _AGE.search(dim))
        pairs = [dim for dim in layout.facets if dim in layout.summable and self.tree.size(dim) == 2]
        pairs = sorted((dim for dim in pairs if dim not in scales), key=lambda dim: not _SEX.search(dim))
        return {
            **source.extra,
            "name": source.name,
            "doc": source.doc.split("\n\n")[0],
            "kind": source.type.kind.value,
            "texts": self.pack.json(list(source.texts)),
            "ladder": layout.ladder,
            "wholeFrom": max((depth for depth, level in enumerate(layout.ladder, 1) if level in self.focus), default=0),
            "top": layout.top,
            "facets": layout.facets,
            "summable": sorted(layout.summable),
            "pyramid": [scales[0], pairs[0]] if scales and pairs else None,
            "layers": layers,
            "drawn": bool(source.intervals),
        }


def joined_tree(trees: Sequence[Tree]) -> Tree:
    """Return one tree for outputs that each have their own, as those read from a folder do."""
    if all(tree is trees[0] for tree in trees):
        return trees[0]
    nestings = tuple(dict.fromkeys(nesting for tree in trees for nesting in tree.space.nestings))
    space = Space({name: dim for tree in trees for name, dim in tree.space.dimensions.items()}, nestings)
    axes: dict[str, Axis] = {}
    parents: dict[tuple[str, str], dict[str, str]] = {}
    for tree in trees:
        for dim, axis in tree.axes.items():
            axes[dim] = max(axes.get(dim, axis), axis, key=lambda it: (len(it.labels), len(it.names)))
        for key in {child for child, _ in tree.links}:
            above = {up: codes for (child, up), codes in tree.links.items() if child == key}
            for (low, lows), (up, ups) in permutations({key: np.arange(tree.size(key)), **above}.items(), 2):
                pairs = (pair for pair in zip(lows.tolist(), ups.tolist(), strict=True) if min(pair) >= 0)
                found = {tree.axes[low].labels[i]: tree.axes[up].labels[j] for i, j in pairs}
                parents.setdefault((low, up), {}).update(found)
    axes = {dim: axes.get(dim) or Axis((), np.arange(0)) for dim in space.dimensions}
    links = {
        (dim, up): np.array([axes[up].position.get(known.get(label, ""), -1) for label in axes[dim].labels], np.intp)
        for dim in axes
        for up in space.ancestors(dim)
        for known in [parents.get((dim, up), {})]
    }
    return Tree(space, axes, links)


def _starts(labels: Sequence[str]) -> list[float] | None:
    """Return when each member begins, if all are numbers or periods."""
    read = [number for label in labels if (number := read_number(label)) is not None]
    return read if len(read) == len(labels) else read_periods(labels)


def _is_whole(output: Json) -> bool:
    layers = output["layers"]
    return not layers or (len(layers) > len(output["ladder"]) and layers[-1]["facets"] == output["facets"])


def numbers(values: Array) -> Floats:
    """Return flags as 0 and 1, and labels as their positions, with NaN for missing."""
    if values.dtype == np.float64:
        return values
    return np.where(is_missing(values), np.nan, values == TRUE if values.dtype == np.int8 else values)
