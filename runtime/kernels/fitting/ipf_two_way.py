"""A fast iterative proportional fit for the usual two targets, such as each county's total and the state's by age.

The table is a matrix whose columns are its last axis. One target sums each column within classes of rows, the other
each row within classes of columns, so every pair of classes is a dense block that is fitted on its own. If both targets
are by the last axis, each of its members has a block of its own instead. The table is only ever read: a pass costs two
products of a matrix and a vector.
"""

from collections.abc import Iterable, Iterator, Sequence
from math import prod
from operator import methodcaller

import numpy as np
from attrs import frozen

from popspec.runtime.kernels.arrays import Codes, Floats
from popspec.runtime.kernels.fitting.convergence import Goal, Progress
from popspec.runtime.kernels.fitting.margins import Margin
from popspec.runtime.kernels.fitting.matrices import COLUMNS, ROWS, Blocks, Stack

LARGE = 1 << 16
ROW_COST = 32
"""A block is fitted alone, not in a batch, if its cells plus ROW_COST for each row come to at least LARGE."""


@frozen(eq=False)
class Scaling:
    """For each target, its factors and the sums that they give. Sums are NaN in groups that stalled."""

    factors: Sequence[Floats]
    sums: Sequence[Floats]
    passes: int


def row_target(margins: Sequence[Margin]) -> int | None:
    """Return which of two targets sums the rows, or None if they do not cross in this way."""
    if len(margins) != 2 or any(axis.optional for margin in margins for axis in margin.axes):
        return None
    if _is_stack(margins):
        return 0
    for i in (0, 1):
        (*rows, across), (*classes, columns) = margins[i].axes, margins[1 - i].axes
        nested = all(a.kind == "own" or a.kind == b.kind == "all" for a, b in zip(rows, classes, strict=True))
        if rows and nested and across.kind != "own" and columns.kind == "own":
            return i
    return None


def _is_stack(margins: Sequence[Margin]) -> bool:
    return all(m.axes[-1].kind == "own" and all(axis.kind != "some" for axis in m.axes) for m in margins)


def fit_two_way(
    seed: Floats, margins: Sequence[Margin], goals: Sequence[Goal], by_row: int, passes: int | None
) -> Scaling:
    """Fit each block until it converges or stalls, or else for exactly so many `passes`."""
    targets = (by_row, 1 - by_row)
    rows, columns = (margins[i] for i in targets)
    batches: Iterable[tuple[Blocks | Stack, tuple[Codes, Codes]]]
    batches = [_stack(seed, rows, columns)] if _is_stack(margins) else _batches(seed, rows, columns)
    factors, sums, most = _ones(goals), [np.zeros(goal.need.shape) for goal in goals], 0
    for blocks, indexes in batches:
        wanted = [goals[i].map(methodcaller("take", index)) for i, index in zip(targets, indexes, strict=True)]
        found = _fixed_passes(blocks, wanted, by_row, passes) if passes else _converge(blocks, wanted, by_row)
        for side, (i, index) in enumerate(zip(targets, indexes, strict=True)):
            factors[i].put(index, found.factors[side])
            sums[i].put(index, found.sums[side])
        most = max(most, found.passes)
    return Scaling(factors, sums, most)


def _stack(seed: Floats, rows: Margin, columns: Margin) -> tuple[Stack, tuple[Codes, Codes]]:
    """Return a block for each combination of the axes that both targets keep, and their totals' flat positions."""
    pairs = list(zip(rows.axes, columns.axes, strict=True))
    cells = Margin(tuple(a if a.kind == "own" else b for a, b in pairs)).sum(seed)
    down = [i for i, (_, b) in enumerate(pairs) if b.kind == "all"]
    across = [i for i, (a, b) in enumerate(pairs) if a.kind == "all" and b.kind == "own"]
    order = [*down, *across, *(i for i in range(len(pairs)) if i not in down + across)]
    height, width = (prod(cells.shape[i] for i in axes) for axes in (down, across))

    def positions(margin: Margin, size: int) -> Codes:
        return np.arange(margin.size).reshape(margin.shape).transpose(order).reshape(1, size, -1)

    stack = Stack(np.ascontiguousarray(cells.transpose(order)).reshape(height, width, -1))
    return stack, (positions(rows, height), positions(columns, width))


def _batches(seed: Floats, by_row: Margin, by_column: Margin) -> Iterator[tuple[Blocks, tuple[Codes, Codes]]]:
    """Yield each large block, and the small ones of each height together, with their totals' flat positions."""
    matrix = Margin((*by_row.axes[:-1], by_column.axes[-1])).sum(seed).reshape(-1, seed.shape[-1])
    classes = Margin(by_row.axes[:-1]).within(Margin(by_column.axes[:-1])).index().ravel()
    across = by_row.axes[-1]
    heights, widths = np.bincount(classes), across.sizes
    row_order, column_order = np.argsort(classes, kind="stable"), np.argsort(across.codes, kind="stable")
    row_starts, column_ends = np.cumsum(heights) - heights, np.cumsum(widths)

    def batch(stack: Codes, chosen: Codes, columns: Codes, large: bool) -> tuple[Blocks, tuple[Codes, Codes]]:
        rows = row_order[row_starts[stack][:, None] + np.arange(heights[stack[0]])]
        cells = _submatrix(matrix, rows.ravel(), columns).reshape(*rows.shape, -1)
        indexes = rows[:, :, None] * across.count + chosen, stack[:, None, None] * matrix.shape[1] + columns
        return Blocks(cells, widths[chosen], large), indexes

    for height in sorted(set(heights.tolist()) - {0}):
        stack = np.flatnonzero(heights == height)
        small = (height * (widths + ROW_COST) < LARGE) | (widths == 0)
        if (chosen := np.flatnonzero(small & (widths > 0))).size:
            yield batch(stack, chosen, column_order[small.repeat(widths)], large=False)
        for block in np.flatnonzero(~small):
            columns = column_order[column_ends[block] - widths[block] : column_ends[block]]
            for one in stack:
                yield batch(np.array([one]), np.array([block]), columns, large=True)


def _submatrix(matrix: Floats, rows: Codes, columns: Codes) -> Floats:
    def run(positions: Codes) -> slice | None:
        return slice(positions[0], positions[-1] + 1) if (positions[1:] - positions[:-1] == 1).all() else None

    down, across = run(rows), run(columns)
    if across:
        return np.ascontiguousarray(matrix[down or rows, across])
    return matrix[down or rows].take(columns, axis=1)


def _ones(goals: Sequence[Goal]) -> list[Floats]:
    return [np.ones(goal.need.shape) for goal in goals]


def _fixed_passes(blocks: Blocks | Stack, goals: Sequence[Goal], first: int, passes: int) -> Scaling:
    factors, raw = _ones(goals), _ones(goals)
    for side in [first, 1 - first] * passes:
        raw[side] = blocks.sums(side, factors[1 - side])
        factors[side] = goals[side].factors(raw[side], factors[side])
    raw[first] = blocks.sums(first, factors[1 - first])
    return Scaling(factors, [factors[side] * raw[side] for side in (ROWS, COLUMNS)], passes)


def _converge(whole: Blocks | Stack, wanted: Sequence[Goal], first: int) -> Scaling:
    """Iterate until every block has converged or stalled.

    The second target is met exactly after each pass, so only the first target's sums need testing.
    """
    second = 1 - first
    progress = Progress.start(np.ones(whole.shape, bool))
    all_factors, all_sums = _ones(wanted), _ones(wanted)
    blocks, goals, factors, raw = whole, list(wanted), _ones(wanted), _ones(wanted)
    indexes = [np.arange(goal.need.shape[2]) for goal in goals]
    raw[first] = blocks.sums(first, factors[second])
    sums = np.full(raw[first].shape, np.nan)
    misfit, stopped = np.zeros(progress.active.shape), None
    while True:
        for side in (first, second):
            earlier, factors[side] = factors[side], goals[side].factors(raw[side], factors[side])
            if stopped:
                np.copyto(factors[side], earlier, where=stopped[side])
            raw[1 - side] = blocks.sums(1 - side, factors[side])
        before, sums = sums, factors[first] * raw[first]
        misfit[:, :, indexes[ROWS]] = blocks.worst(first, goals[first].misfit(sums, before))
        if not progress.record(misfit):
            continue
        active = progress.active[:, :, indexes[ROWS]]
        alive = np.asarray(active.any(axis=(0, 1)))
        if blocks.share(alive) > 0.5:
            stopped = blocks.sides(~active)
            continue
        for side, index in enumerate(indexes):
            all_factors[side][:, :, index], all_sums[side][:, :, index] = factors[side], factors[side] * raw[side]
        if not alive.any():
            break
        blocks, kept = blocks.keep(alive)
        for side, keep in enumerate(kept):
            goals[side] = goals[side].map(methodcaller("take", keep, axis=2))
            factors[side], raw[side] = factors[side].take(keep, axis=2), raw[side].take(keep, axis=2)
            indexes[side] = indexes[side][keep]
        sums, stopped = sums.take(kept[first], axis=2), blocks.sides(~active[:, :, alive])
    missed = np.abs(all_sums[second] - wanted[second].need) > wanted[second].allowance
    failed = progress.stalled | whole.worst(second, missed | np.isnan(all_sums[second]))
    if failed.any():
        all_sums = [np.where(flags, np.nan, found) for flags, found in zip(whole.sides(failed), all_sums, strict=True)]
    return Scaling(all_factors, all_sums, int(progress.passes[~failed].max(initial=0)))
