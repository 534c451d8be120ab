"""Combines rows that fill the same cell. They are an error, unless the binding or the table's keys explain them."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from attrs import evolve, frozen

from popspec.dsl.diagnostics import Diagnostic, PopspecError
from popspec.dsl.plan.program import InputSpec
from popspec.dsl.plan.space import VERSION_NAMES, Space
from popspec.runtime.kernels.arrays import Codes, Floats, Mask
from popspec.runtime.tables.bindings.model import relabelling_for
from popspec.runtime.tables.formats.layout.cells import is_number
from popspec.runtime.tables.load.keyed_rows import KeyedRows
from popspec.runtime.tables.load.match_columns import ValueColumn
from popspec.runtime.tables.load.read_cells import existed_hint, unmerged_keys
from popspec.runtime.tables.load.row_cells import RowCells
from popspec.runtime.tables.parse.keys import locate, positions_of
from popspec.runtime.tables.table import MAX_QUOTED, brief, data_error, first_few, fold, quoted

REJECT, SUM, SAME = range(3)
_PROBLEMS = ("repeated", "differ", "unfit", "over")


@frozen(eq=False)
class PlacedColumn:
    """One column's values, and the cell of the flattened input that each belongs in."""

    keyed: KeyedRows
    column: ValueColumn
    cells: RowCells
    numbers: Floats
    blank: Mask

    def is_coarser_than_table(self) -> bool:
        """Tell whether the table has keys that this input lacks, because it is the geography or holds a finer input.

        The input's value is then expected to repeat, as a state's total does on the row of each of its counties.
        """
        finer = {dim for column in self.keyed.value_columns for dim in column.input.dims}
        keys = self.keyed.keys.keys() if self.keyed.is_geography else self.keyed.keys.keys() & finer
        return not keys <= set(self.column.input.dims)

    def policy(self) -> int:
        binding, name = self.keyed.binding, self.column.input.name
        if self.is_coarser_than_table() and binding.repeated == "sum":
            message = f"{binding.origin}: `{name}` is coarser than the table, so its repeats can be read two ways"
            hint = f'say for each input whether its rows add up or share one value: `repeated.{name} = "sum"` or "same"'
            raise data_error("repeated-key", message, hint)
        default = SAME if self.is_coarser_than_table() else REJECT
        return {"sum": SUM, "same": SAME, None: default}[binding.repeat_policy(name)]


class RepeatedKeys(PopspecError):
    """The error for `count` cells of one input that have rows which cannot be combined, and shows the first, `cell`.

    Faults are looked for in the order of their `rank`.
    """

    rank: int
    count: int
    cell: int

    def counting(self, count: int) -> Diagnostic:
        """Return the diagnostic with another count, such as that of a whole table of which this is a block."""
        found = self.diagnostics[0]
        return evolve(found, members=(*found.members[: len(found.members) - (self.count > 1)], *_likewise(count)))


def combine(
    spec: InputSpec, columns: Sequence[PlacedColumn], space: Space
) -> tuple[Codes, Floats, tuple[Diagnostic, ...]]:
    """Return the cells on which several rows fall, the value of each, and any warnings."""
    cells = np.concatenate([placed.cells[:] for placed in columns])
    numbers = np.concatenate([placed.numbers for placed in columns])
    sizes = [len(placed.cells) for placed in columns]
    ranks = cells if cells.max() < 8 * len(cells) else np.unique(cells, return_inverse=True)[1]
    shared = np.flatnonzero(np.bincount(ranks)[ranks] > 1)
    merged = _unmerged_areas(spec, columns)
    areas = [*merged.values(), np.repeat([placed.column.term for placed in columns], sizes)]
    # Sorting by value too makes a sum the same in whatever order the rows stand.
    rows = shared[np.lexsort((numbers[shared], *(area[shared] for area in areas), cells[shared]))]
    cells, numbers, owners = cells[rows], numbers[rows], np.repeat(np.arange(len(columns)), sizes)[rows]
    policies = np.array([placed.policy() if i in owners else REJECT for i, placed in enumerate(columns)])[owners]
    new_cell = np.diff(cells, prepend=-1) != 0
    repeat = ~np.logical_or.reduce([new_cell, *(np.diff(area[rows], prepend=-1) != 0 for area in areas)])
    agrees = (numbers == np.roll(numbers, 1)) | (np.isnan(numbers) & np.isnan(np.roll(numbers, 1)))
    unexplained = repeat & ((policies == REJECT) | (policies != np.roll(policies, 1)))
    counted = ~repeat | (policies == SUM)
    added = counted & ~new_cell
    is_merged = np.logical_or.reduce([new_cell, *(np.diff(area[rows], prepend=-1) != 0 for area in merged.values())])
    if spec.kind == "text":  # Merged areas may share their words.
        counted, added = counted & ~(added & agrees), added & ~agrees
    not_additive = (
        added & is_merged if spec.kind == "share" else added & (spec.kind in ("rate", "flag", "date", "text"))
    )
    for problem, bad in zip(_PROBLEMS, (unexplained, ~counted & ~agrees, not_additive), strict=False):
        if bad.any():
            keys = cells if problem == "unfit" else np.cumsum(~repeat)  # An area merged with it repeats nothing.
            raise _repeated_keys(problem, spec, columns, rows[keys == keys[bad][0]], len(np.unique(cells[bad])))
    with np.errstate(over="ignore", invalid="ignore"):
        sums = np.add.reduceat(np.where(counted, numbers, 0), np.flatnonzero(new_cell))
    if (over := np.isinf(sums) | ((spec.kind == "share") & (sums > 1 + 1e-9))).any():
        raise _repeated_keys("over", spec, columns, rows[cells == cells[new_cell][over][0]], int(over.sum()))
    group = np.cumsum(new_cell) - 1
    is_erased = np.isnan(numbers) & (np.bincount(group, ~np.isnan(numbers))[group] > 0)
    is_erased &= np.bincount(group, is_merged)[group] > 1
    notes = tuple(_erasures(spec, columns, rows[is_erased], list(merged), space))
    return cells[new_cell], np.minimum(sums, 1) if spec.kind == "share" else sums, notes


def _erasures(
    spec: InputSpec, columns: Sequence[PlacedColumn], rows: Codes, dims: Sequence[str], space: Space
) -> Iterator[Diagnostic]:
    """Warn of each merged area whose lack of a figure makes the sum missing, though the other area's is known."""
    found: dict[tuple[str, str], list[str]] = {}
    for placed, row in (_find(columns, row) for row in np.sort(rows).tolist()):
        for dim in dims:
            area, merges = (
                unmerged_keys(placed.keyed, placed.column, dim).label(row),
                relabelling_for(placed.keyed.binding.merge, dim, space),
            )
            if area in merges or area in merges.values():
                found.setdefault((dim, area), []).append(placed.keyed.describe(row, placed.column))
    for (dim, area), places in found.items():
        message = f"`merge` erases a known figure of `{spec.name}`: {dim} `{area}` has none, so the sum is missing"
        hint = existed_hint(dim, area, [(placed.keyed, placed.column) for placed in columns], space)
        yield Diagnostic("merged-blank", message, None, hint, members=first_few(places, str), severity="warning")


def _find(columns: Sequence[PlacedColumn], row: int) -> tuple[PlacedColumn, int]:
    """Return the column and the row in it, of a row among those of all the columns."""
    starts = np.cumsum([0, *(len(placed.cells) for placed in columns)])
    owner = int(np.searchsorted(starts, row, side="right")) - 1
    return columns[owner], int(row - starts[owner])


def _unmerged_areas(spec: InputSpec, columns: Sequence[PlacedColumn]) -> dict[str, Codes]:
    """Return, for each dimension in which areas were merged, a code for each row's area before the merge."""
    areas = {}
    for dim in spec.dims:
        if any(dim in p.keyed.unmerged or p.column.unmerged.get(dim) != p.column.fixed.get(dim) for p in columns):
            keys = [unmerged_keys(placed.keyed, placed.column, dim) for placed in columns]
            known = positions_of([label for own in keys for label in own.labels])
            areas[dim] = np.concatenate([locate(own.labels, known)[own.codes] for own in keys])
    return areas


def _repeat_hint(spec: InputSpec, rows: Sequence[tuple[PlacedColumn, int]]) -> str:
    """Say what tells the rows apart. Adding them is not offered if they are copies or periods, or one is a total."""
    texts = [placed.keyed.table.text(placed.column.index, row) for placed, row in rows]
    if len(set(texts)) == 1 and texts[0] not in ("", "0", "1"):
        return 'the rows agree: if they are one record listed again, say in a binding `repeated = "same"`'
    table = rows[0][0].keyed.table
    own = [row for placed, row in rows if placed.keyed.table is table]
    values = {column.index for column in rows[0][0].keyed.value_columns}
    cells = {i: [table.text(i, row) for row in own] for i in range(len(table.columns)) if i not in values}
    differing = [index for index, its in cells.items() if len(set(its)) > 1]
    is_series = any(re.fullmatch(VERSION_NAMES["time"], fold(table.title(index))) for index in differing)
    differing = [index for index in differing if not all(map(is_number, cells[index]))] or differing
    where = "`where`"
    if differing:
        where = f"`where = {{ {quoted(table.title(differing[0]))} = {quoted(cells[differing[0]][0])} }}`"
    numbers = [float(placed.numbers[row]) for placed, row in rows]
    if len(numbers) > 2 and 2 * max(numbers) == sum(numbers) > 0:
        if differing and len(own) == len(rows):
            total = cells[differing[0]][numbers.index(max(numbers))]
            where = f"`where = {{ {quoted(table.title(differing[0]))} = {quoted(total)} }}`"
        return f"one row is the total of the others, so choose it in a binding: {where}"
    hint = f"remove the extra rows or, in a binding, choose among them ({where})"
    is_additive = spec.kind not in ("rate", "flag", "date", "text") and not is_series
    return f'{hint}; if they are parts of one whole, add them up (`repeated = "sum"`)' if is_additive else hint


def _likewise(count: int) -> tuple[str, ...]:
    return (f"and likewise for {count - 1:,} more key{'s' * (count > 2)}",) if count > 1 else ()


def _repeated_keys(
    problem: str, spec: InputSpec, columns: Sequence[PlacedColumn], rows: Codes, count: int
) -> RepeatedKeys:
    error, (placed, row) = (
        RepeatedKeys(*_duplicate_error(problem, spec, columns, rows, count).diagnostics),
        _find(columns, rows[0]),
    )
    error.rank, error.count, error.cell = _PROBLEMS.index(problem), count, int(placed.cells[:][row])
    return error


def _duplicate_error(
    problem: str, spec: InputSpec, columns: Sequence[PlacedColumn], rows: Codes, count: int
) -> PopspecError:
    def show(row: int) -> str:
        placed, own_row = _find(columns, row)
        table, index = placed.keyed.table, placed.column.index
        text = brief(table.text(index, own_row)) or "blank"
        return f"{placed.keyed.describe(own_row, placed.column)}: {table.title(index)} is {text}"

    shown = (*first_few(np.sort(rows), show), *_likewise(count))
    file, name = _find(columns, rows[0])[0].keyed.table.file, spec.name
    if problem == "differ":
        hint = f'make them agree, or give `{name}` the dimension that tells them apart, or `repeated.{name} = "sum"`'
        return data_error("repeated-key", f"{file} gives `{name}` different values for one key", hint, shown)
    if problem != "repeated":
        cause = "add up to more than it can hold" if problem == "over" else "cannot be added up"
        hint = "leave all but one row out with `exclude`"
        hint = f"bind the counts behind it instead, or {hint}" if spec.kind in ("rate", "share") else hint
        return data_error("repeated-key", f"`{name}` is a {spec.kind}, and its rows for one key {cause}", hint, shown)
    hint = _repeat_hint(spec, [_find(columns, row) for row in np.sort(rows)[:MAX_QUOTED].tolist()])
    if any(placed.keyed.binding.recode for placed in columns):
        hint += ". If `recode` brought two areas together, `merge` adds them"
    what = f"repeats a key of `{name}`" if spec.dims else f"has several rows, but `{name}` is one value"
    return data_error("repeated-key", f"{file} {what}", hint, shown)
