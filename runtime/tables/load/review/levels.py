"""Finds totals at several levels in one list of figures, such as a nation, its regions and their districts."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from popspec.runtime.kernels.arrays import Floats

MAX_ROWS = 4000
"""How many of a table's first rows are searched for totals that stand beside their parts."""
_TOLERANCE = 1e-11


def totals_among_parts(figures: Sequence[Floats]) -> list[int]:
    """Return the rows that are totals of others, in each of several lists of figures of 0 or more.

    One row may equal the sum of its neighbours by chance. So totals must account for nearly the whole table, and its
    figures must have enough digits for that to be no accident.
    """
    sums = np.sum([(1 + np.sin(i) / 2) * its for i, its in enumerate(figures)], axis=0)
    rows = np.flatnonzero(sums > 0)
    if len(rows) < 5 or not np.isfinite(sums.sum()) or sums.min() < 0:
        return []
    sums, head = sums[rows], rows[:MAX_ROWS]
    plain = figures[0][head]
    is_whole = (plain == np.trunc(plain)).all() and plain.max() < 2**53
    step = max(1, int(np.gcd.reduce(plain.astype(np.int64)))) if is_whole else 0.25
    if plain.max() < 20 * step:
        return []
    count, may_repeat = len(head), bool(np.median(plain) > 100 * step)
    for order in (np.arange(count)[::-1], np.arange(count)):  # Totals above their parts, or below them.
        if _has_sum_of_neighbours(sums[order]) and (found := _nested(sums[order].tolist(), may_repeat)):
            return sorted(rows[order[found]].tolist())
    return [int(rows[row]) for row in _grouped(sums, float(plain.max() / step), float(np.mean(plain) / step))]


def _has_sum_of_neighbours(figures: Floats) -> bool:
    """Tell whether any row equals the sum of some just before it. If none does, `_nested` need not go row by row."""
    running = np.append(0, np.cumsum(figures[:-1]))
    slack = _TOLERANCE * np.maximum(running, figures)
    first = np.searchsorted(running, running - figures - slack)
    return bool((np.abs(running - running[first] - figures) <= slack).any())


def _nested(figures: Sequence[float], may_repeat: bool) -> list[int]:
    """Return the rows that each equal the sum of those just before them, once smaller totals stand for their parts.

    If `may_repeat`, a total may have a single part.
    """
    running, is_total, totals = [0.0], [False], []
    several = 0
    for row, figure in enumerate(figures):
        slack = _TOLERANCE * max(running[-1], figure)
        first = bisect_left(running, running[-1] - figure - slack)
        parts = len(running) - 1 - first
        found = parts >= 2 - may_repeat and abs(running[-1] - running[first] - figure) <= slack
        if found:
            del running[first + 1 :], is_total[first + 1 :]
            totals.append(row)
            several += parts > 1
        running.append(running[-1] + figure)
        is_total.append(found)
    unexplained = is_total[1:].count(False)
    return totals if several > 1 and 5 * unexplained <= len(figures) else []


def _grouped(figures: Floats, largest: float, usual: float) -> list[int]:
    """Return totals that stand apart from their parts, each level in a run of rows of its own, as sorting leaves them.

    `largest` and `usual` are sizes in steps of the figures' last digit, and so give the odds against an accident.
    """
    top = int(np.argmax(figures))
    levels = figures.sum() / figures[top]
    running = np.cumsum(np.delete(figures, top))
    is_exact = round(levels) >= 3 and abs(levels - round(levels)) < _TOLERANCE * levels
    ends = np.flatnonzero(np.abs(running / figures[top] - np.round(running / figures[top])) < 10 * _TOLERANCE)
    # The last rows may lie outside every total, as a territory does. Then each run must end where a level is full.
    has_outsiders = 1 < len(ends) == int(levels) - 1 and ends[0] > 0 and usual >= 2000
    if largest >= 50 and round(levels) <= len(figures) // 2 and (is_exact or has_outsiders):
        runs = sorted(np.split(np.delete(np.arange(len(figures)), top), ends[:-1] + 1), key=len)
        if len(runs) > 1 or largest >= 10_000:
            return sorted([top, *(row for run in runs[:-1] for row in run.tolist())])
    running = np.cumsum(figures)
    if usual >= 2000 and (half := np.flatnonzero(np.abs(2 * running - running[-1]) < _TOLERANCE * running[-1])).size:
        few, many = sorted(np.split(np.arange(len(figures)), half[:1] + 1), key=len)
        return few.tolist() if 1 < len(few) <= len(many) // 2 else []
    return []
