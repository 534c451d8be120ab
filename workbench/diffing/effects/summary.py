"""Sums up one output: its leading figure, what each change did to that, and the areas that moved most.

Apart from the sums of all cells that a `Comparison` keeps for programs, nothing is added across a dimension along which
the output does not add up.
"""

from collections.abc import Iterator, Mapping
from itertools import product
from math import prod

import numpy as np
from attrs import evolve, frozen

from popspec.archives.output_values import NOISE, differ
from popspec.diffing.effects.contributions import Contributions
from popspec.diffing.effects.selection import Selection, in_time_order, is_time, labels_at
from popspec.diffing.findings import Comparison, Mover, Movers, Share, Summary
from popspec.dsl.diagnostics import error
from popspec.dsl.plan.ops import Kind
from popspec.dsl.plan.space import Dims
from popspec.runtime.kernels.arrays import Floats
from popspec.runtime.model.tree import Tree
from popspec.runtime.trace.lineage import in_member_order

MOST, _CHUNKS = 10, 1000


def comparisons(outputs: Mapping[str, Contributions], at: Mapping[str, object]) -> tuple[Comparison, ...]:
    labels = labels_at(at, (output.sides for output in outputs.values()))
    return tuple(_comparison(output, labels) for output in outputs.values())


def _comparison(output: Contributions, at: Mapping[str, str]) -> Comparison:
    kind, changed = output.type.kind, output.changed()
    movers = _movers(output, Selection.of(output.tree, output.type.dims, {})) if changed else Movers()
    old, new = (None if kind is Kind.LABEL else float(side.sum()) for side in (output.start, output.end))
    lost = 0 if output.complete else int(np.count_nonzero(~output.known & ~np.isnan(output.old)))
    found = 0 if output.complete else int(np.count_nonzero(~output.known & ~np.isnan(output.new)))
    return Comparison(
        *(output.name, kind.value, output.keys, int(np.count_nonzero(output.known)), changed, old, new, found, lost),
        summed_over=movers.summed_over,
        by_amount=movers.by_amount,
        by_percent=movers.by_percent,
        summary=_summary(output, at, movers),
        is_whole=_is_whole(output),
    )


def _is_whole(output: Contributions) -> bool:
    return all(side.array.size == output.old.size for side in output.sides)


def _summary(output: Contributions, at: Mapping[str, str], overall: Movers) -> Summary:
    asked = Selection.of(output.tree, output.type.dims, at)
    if not prod(asked.shape):
        where = ", ".join(f"{dim}={label}" for dim, label in asked.at.items())
        hint = "only members that both sides have are compared"
        raise error("bad-cell", f"`{output.name}` has no cell at {where} that is on both sides", hint=hint)
    times = [dim for dim in asked.dims if is_time(output.tree.space, dim) and len(asked.positions[dim]) > 1]
    chosen = asked
    for dim in times:
        periods = _periods(chosen, dim)
        chosen = next((it for it in reversed(periods) if it.cut(output.known).any()), periods[-1])
    is_label = output.type.kind is Kind.LABEL
    sums = _Sums(output, chosen, () if is_label else _summed(output, chosen))
    figures = sums.all() if not is_label and prod(sums.shape) <= (MOST if sums.over else 1) else ()
    is_one = bool(figures) and prod(sums.shape) == 1
    history: tuple[Mover, ...] = ()
    if is_one and len(times) == 1:
        history = tuple(it for period in _periods(asked, times[0]) for it in evolve(sums, chosen=period).all())
    movers = overall if chosen.is_everything else _movers(output, chosen)
    if not movers.by_amount and not any(it.difference for it in figures):  # Then what did move is in other periods.
        movers = overall if asked.is_everything else _movers(output, asked)
    if is_one and not sums.over and [it.at for it in movers.by_amount] == [figures[0].at]:
        movers = Movers()
    partial, own = _own_totals(output, sums) if figures else (False, None)
    where, _ = _described(output.tree, _in_key_order(output, chosen.at))
    return Summary(
        dict(chosen.at),
        where,
        chosen.is_everything and _is_whole(output),
        figures,
        tuple(dim for dim in output.keys if dim in sums.over) if figures else (),
        partial,
        own if is_one else None,
        _blank_cells(output, asked if history else chosen) if figures and sums.over else 0,
        tuple(_shares(output, chosen, is_one)),
        history,
        movers,
    )


def _summed(output: Contributions, chosen: Selection) -> Dims:
    """Return the dimensions to add across. The sides may share one member of such a dimension, while one has more."""
    sides = (Selection.of(side.tree, side.dims, chosen.at) for side in output.sides)
    wider = {dim for own in sides if own.at.keys() >= chosen.at.keys() for dim in own.adding(output.additive)}
    adding = chosen.adding(output.additive)
    return tuple(dim for dim in chosen.dims if dim in adding or (dim in wider and len(chosen.positions[dim]) == 1))


def _blank_cells(output: Contributions, chosen: Selection) -> int:
    return 0 if output.complete else int(np.count_nonzero(chosen.cut(np.isnan(output.old) & np.isnan(output.new))))


def _periods(chosen: Selection, dim: str) -> list[Selection]:
    among = set(chosen.positions[dim].tolist())
    return [chosen.narrowed(dim, position) for position in in_time_order(chosen.tree.axes[dim]) if position in among]


def _own_totals(output: Contributions, sums: "_Sums") -> tuple[bool, tuple[float, float] | None]:
    """Tell whether a side has other cells under some sums than those compared. If so, return each side's own total."""
    chosen, totals, is_partial = sums.chosen, [], False
    counted = np.count_nonzero(chosen.cut(output.known))
    for side, shared in zip(output.sides, (output.start, output.end), strict=True):
        own = Selection.of(side.tree, side.dims, {**chosen.at, **sums.tops})
        if not sums.over or not own.at.keys() >= chosen.at.keys():
            return False, None
        for dim in sums.kept:
            own = own.among(dim, [output.axes[dim].labels[i] for i in chosen.positions[dim]])
        cells = own.cut(side.numbers({}).array)
        total = float(np.nansum(cells))
        is_partial |= not np.isclose(total, chosen.cut(shared).sum(), rtol=1e-9, atol=1e-9)
        is_partial |= bool(cells.size - np.count_nonzero(np.isnan(cells)) != counted)
        several = {dim for dim in sums.over if len(own.positions[dim]) > 1}
        totals += [total] if cells.size and several.issubset(own.adding(output.additive)) else []
    return is_partial, (totals[0], totals[1]) if is_partial and len(totals) == 2 else None


def _shares(output: Contributions, chosen: Selection, adds_up: bool) -> Iterator[Share]:
    for row, values in zip(output.rows, output.values, strict=True):
        sizes = np.abs(cells := chosen.cut(values))
        total, absolute = (float(cells.sum()) + 0.0, float(sizes.sum())) if adds_up else (None, None)
        largest = float(cells.flat[np.argmax(sizes)])
        yield Share(row.name, total, absolute, int(np.count_nonzero(sizes)), largest, row.sampled)


def _movers(output: Contributions, chosen: Selection) -> Movers:
    space = output.tree.space
    if output.type.kind is Kind.LABEL or not chosen.dims:
        return Movers()
    has_areas = any(space.root(dim).role == "geography" for dim in chosen.dims)
    categories = tuple(dim for dim in chosen.adding(output.additive) if space.root(dim).role == "category")
    # An area's ages and sexes are added up, unless that would hide all that happened.
    for over in dict.fromkeys((categories if has_areas else (), ())):
        if (found := _Sums(output, chosen, over).movers()).by_amount:
            return found
    return Movers()


@frozen(eq=False)
class _Sums:
    """The `chosen` cells of an output, added up `over` some dimensions. A cell is a position in the array of sums."""

    output: Contributions
    chosen: Selection
    over: Dims

    @property
    def kept(self) -> Dims:
        return tuple(dim for dim in self.chosen.dims if dim not in self.over)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.chosen.positions[dim]) for dim in self.kept)

    @property
    def tops(self) -> dict[str, str]:
        """For each level of geography that is summed altogether, the area at the top of its tree, if it is alone."""
        tree, found = self.chosen.tree, {}
        for dim in self.over:
            shared = self.chosen.shared_parents(dim)
            levels = [level for level in shared if tree.space.root(level).role == "geography"]
            if levels and not self.chosen.at.keys() & shared.keys():
                top = max(levels, key=lambda level: -len(tree.space.ancestors(level)))
                found[top] = tree.axes[top].labels[shared[top]]
        return found

    def all(self) -> tuple[Mover, ...]:
        """Return every sum that takes in a cell which both sides have."""
        figures = [self.figure(cell) for cell in self._in_order(list(product(*map(range, self.shape))))]
        return tuple(figure for figure in figures if figure)

    def _in_order(self, cells: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
        by_position = {self._positions(cell): cell for cell in cells}
        rows = np.array(list(by_position), np.intp).reshape(len(cells), len(self.kept))
        return [by_position[tuple(row)] for row in in_member_order(self.chosen.tree, self.kept, rows).tolist()]

    def _positions(self, cell: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(int(self.chosen.positions[dim][i]) for dim, i in zip(self.kept, cell, strict=True))

    def figure(self, cell: tuple[int, ...]) -> Mover | None:
        output, one = self.output, self.chosen
        for dim, position in zip(self.kept, self._positions(cell), strict=True):
            one = one.narrowed(dim, position)
        if not one.cut(output.known).any():
            return None
        old, new, *sums = (float(one.cut(cells).sum()) for cells in (output.start, output.end, *output.values))
        difference = new - old if differ(np.asarray(old), np.asarray(new)) else 0.0
        parts = {row.name: part for row, part in zip(output.rows, sums, strict=True) if abs(part) > NOISE * abs(new)}
        implied = {level for dim in self.kept for level in one.tree.space.ancestors(dim)}
        at = _in_key_order(
            output, {dim: label for dim, label in (self.tops | {**one.at}).items() if dim not in implied}
        )
        where, place = _described(one.tree, at)
        return Mover(at, where, old, new, difference, 100 * difference / abs(old) if old else None, parts, place)

    def movers(self) -> Movers:
        old, new = (self.chosen.sums(side, self.over) for side in (self.output.start, self.output.end))
        amount = np.where(differ(old, new), new - old, 0)
        share = np.divide(amount, np.abs(old), out=np.zeros(old.shape), where=old != 0)
        by_percent = self._largest(share) if self.output.type.kind is Kind.NUMBER else ()
        return Movers(tuple(dim for dim in self.output.keys if dim in self.over), self._largest(amount), by_percent)

    def _largest(self, values: Floats) -> tuple[Mover, ...]:
        sizes, kept = np.abs(values), self.kept
        times = [axis for axis, dim in enumerate(kept) if is_time(self.chosen.tree.space, dim)]
        if len(times) == 1 < len(kept):  # An area is listed once, for the year in which it moved most.
            peak = np.argmax(sizes, times[0], keepdims=True)
            sizes = np.where(np.indices(sizes.shape, sparse=True)[times[0]] == peak, sizes, 0)
        # The top chunk maxima are a lower bound for the top cells, so the cells below that need no sorting.
        peaks = np.sort(np.maximum.reduceat(sizes.ravel(), np.arange(0, sizes.size, 1 + sizes.size // _CHUNKS)))
        flat = np.flatnonzero(sizes >= max(peaks[-MOST:][0], np.finfo(float).tiny))
        cells, tree = np.unravel_index(flat, sizes.shape), self.chosen.tree
        ranks = {dim: tree.rank(dim)[self.chosen.positions[dim][i]] for dim, i in zip(kept, cells, strict=True)}
        order = np.lexsort([*(ranks[dim] for dim in reversed(tree.space.reading_order(kept))), -sizes.ravel()[flat]])
        return tuple(filter(None, (self.figure(tuple(int(axis[i]) for axis in cells)) for i in order[:MOST])))


def _in_key_order(output: Contributions, at: Mapping[str, str]) -> dict[str, str]:
    space = output.tree.space
    levels = (level for key in output.keys for level in (*reversed(space.ancestors(key)), key))
    return {level: at[level] for level in levels if level in at}


def _described(tree: Tree, at: Mapping[str, str]) -> tuple[str, str]:
    """Return some members as messages name them, and as the public would."""
    where, place = [], []
    for dim in tree.space.reading_order(tuple(at)):
        axis, label = tree.axes[dim], at[dim]
        where.append(f"{dim}={axis.show(axis.position[label])}")
        if name := axis.names.get(label):
            place.append(name if list(axis.names.values()).count(name) == 1 else f"{name} ({label})")
        else:
            place.append(label if is_time(tree.space, dim) and len(label) >= len("2020") else f"{dim} {label}")
    return ", ".join(where), ", ".join(place)
