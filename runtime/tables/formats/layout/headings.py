"""Gives each column one name from a header of several rows, whose headings may span columns."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby, pairwise, starmap

from popspec.runtime.tables.formats.layout.cells import are_years


def join_rows(rows: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """Return each column's cells, joined with spaces. A heading that spans columns goes before each of their names.

    A heading stands over the first of its columns, as a merged cell's does, unless the row below shows otherwise.
    """
    width = max(map(len, rows), default=0)
    levels = [[*row, *[""] * (width - len(row))] for row in rows]
    for level in reversed(range(len(levels) - 1)):
        levels[level] = _flush_left(levels[level], _joined(levels[level + 1 :]))
    return _joined(levels)


def _joined(levels: Sequence[Sequence[str]]) -> tuple[str, ...]:
    names = []
    above = [""] * len(levels)
    for cells in zip(*levels, strict=True):
        first = next((level for level, cell in enumerate(cells) if cell), 0)
        above = [*above[:first], *cells[first:]]
        names.append(" ".join(" ".join(above).split()))
    return tuple(names)


def _flush_left(headings: list[str], names: Sequence[str]) -> list[str]:
    """Move each heading to the start of its group of columns, if every group has just one."""
    groups = _repeated_groups(names) or _runs_of_years(names)
    moved = list(headings)
    for group, index in zip(groups, _one_each(headings, groups), strict=False):
        moved[index], moved[group.start] = "", headings[index]
    return moved


def _one_each(headings: Sequence[str], groups: Sequence[range]) -> list[int]:
    """Return the column of each group's heading, or nothing unless every group has just one."""
    own = [[index for index in group if headings[index]] for group in groups]
    return [index for (index,) in own] if all(len(indices) == 1 for indices in own) else []


def columns_in_doubt(top: Sequence[str], names: Sequence[str]) -> list[int]:
    """Return the columns of a name that stands once to the left of each heading, if nothing shows whose they are.

    Such a name may begin each group under centred headings, or end each under headings that are at the left.
    """
    headings = _flush_left([*top, *[""] * (len(names) - len(top))], names)
    first = next((index for index, heading in enumerate(headings) if index and heading), 0)
    for name in filter(None, names[1:first]):
        starts = [index for index, other in enumerate(names) if other == name]
        places = _one_each(headings, list(starmap(range, pairwise([*starts, len(names)]))))
        if len(places) > 1 and not any(headings[start] for start in starts):
            return starts
    return []


def _repeated_groups(names: Sequence[str]) -> list[range]:
    """Return the groups in which names repeat, such as each `Male, Female`."""
    counts = Counter(filter(None, names))
    for name in (name for name, count in counts.items() if count > 1):
        starts = [index for index, other in enumerate(names) if other == name]
        groups = [
            range(start, next((index for index in range(start, stop) if counts[names[index]] < 2), stop))
            for start, stop in pairwise([*starts, len(names)])
        ]
        if all(len(group) > 1 for group in groups):
            return groups
    return []


def _runs_of_years(names: Sequence[str]) -> list[range]:
    runs = (list(run) for is_year, run in groupby(range(len(names)), lambda i: are_years([names[i]])) if is_year)
    return [range(run[0], run[-1] + 1) for run in runs]
