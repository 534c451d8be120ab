"""Finds the cells of a `merge` whose sum is incomplete, because one of the merged areas has no row for them."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np

from popspec.dsl.diagnostics import Diagnostic, counted
from popspec.dsl.plan.program import InputSpec
from popspec.dsl.plan.space import Space
from popspec.runtime.kernels.arrays import Codes
from popspec.runtime.model.tree import Tree
from popspec.runtime.tables.bindings.model import relabelling_for
from popspec.runtime.tables.load.duplicates import PlacedColumn
from popspec.runtime.tables.load.keyed_rows import KeyedRows
from popspec.runtime.tables.load.read_cells import is_outside, lifetimes_of, unmerged_keys, years_in
from popspec.runtime.tables.parse.keys import locate, positions_of
from popspec.runtime.tables.table import brief, first_few


def merge_gaps(spec: InputSpec, columns: Sequence[PlacedColumn], tree: Tree) -> Iterator[Diagnostic]:
    """Warn of each merged area that lacks a row which another has, unless the input has a default.

    Unless `existed` gives its years, an area is taken not to have existed before its first period, or after its last.
    """
    if spec.default is not None or spec.kind == "text" or not spec.dims:
        return
    dim, shape = spec.dims[-1], tree.shape(spec.dims)
    times = [axis for axis, name in enumerate(spec.dims[:-1]) if tree.space.root(name).role == "time"]
    bindings = {it.keyed.binding for it in columns}
    lifetimes = {area: span for it in bindings for area, span in lifetimes_of(it, dim, tree.space).items()}
    for areas in _cells_of_merged_areas(columns, dim, tree):
        filled = np.unique(np.concatenate(list(areas.values())))
        for area, own in areas.items():
            lacking = np.setdiff1d(filled, own)
            for axis in times:
                had, periods = (np.unravel_index(cells, shape)[axis] for cells in (own, lacking))
                if area in lifetimes:
                    years = years_in(tree.axes[spec.dims[axis]].labels)
                    lacking = lacking[~is_outside(lifetimes[area], years[periods])]
                else:
                    lacking = lacking[(had.min() <= periods) & (periods <= had.max())]
            if lacking.size:
                message = f"{dim} `{brief(area)}` has no row for {counted(lacking.size, 'cell')} of `{spec.name}`, "
                message += "so `merge` takes its figure there as 0"
                hint = f"add the rows of `{brief(area)}`, with 0 where that is its figure"
                cells = np.transpose(np.unravel_index(lacking, shape))
                shown = first_few(cells, partial(tree.describe, spec.dims))
                yield Diagnostic("merged-absent", message, None, hint, members=shown, severity="warning")


def absent_targets(tables: Sequence[KeyedRows], inputs: Sequence[InputSpec], space: Space) -> Iterator[Diagnostic]:
    """Warn where an input has rows for an area, but none for the one that it joins, though another input has both."""
    for dim in dict.fromkeys(dim for keyed in tables for dim in keyed.unmerged):
        merging = [keyed for keyed in tables if dim in keyed.unmerged]
        pairs = dict.fromkeys(pair for it in merging for pair in relabelling_for(it.binding.merge, dim, space).items())
        named = {area for pair in pairs for area in pair}
        dated = {area for it in merging for area in lifetimes_of(it.binding, dim, space)}
        undated = [(old, new) for old, new in pairs if new not in dated]
        present: dict[str, set[str]] = {spec.name: set() for spec in inputs if dim in spec.dims}
        for keyed in (keyed for keyed in tables if dim in keyed.keys):
            areas = named.intersection(keyed.unmerged.get(dim, keyed.keys[dim]).labels)
            for name in present.keys() & {column.input.name for column in keyed.value_columns}:
                present[name] |= areas
        for (old, new), spec in product(undated, (it for it in inputs if it.default is None and it.kind != "text")):
            if present.get(spec.name, set()) & {old, new} == {old} and any({old, new} <= it for it in present.values()):
                message = f"{dim} `{brief(new)}` has no row of `{spec.name}`, but `{old}`, which joins it, has"
                hint = f"add the rows of `{brief(new)}`. If it never stood beside `{old}`, say so in `existed`"
                yield Diagnostic("merged-absent", message, None, hint, severity="warning")


def _cells_of_merged_areas(columns: Sequence[PlacedColumn], dim: str, tree: Tree) -> Iterator[dict[str, Codes]]:
    """Yield, for each area that others were merged into, the cells that the rows of each of its parts fill."""
    merges = [relabelling_for(binding.merge, dim, tree.space) for binding in {it.keyed.binding for it in columns}]
    if not (names := sorted({name for merge in merges for pair in merge.items() for name in pair})):
        return
    known, parts, cells = positions_of(names), [], []
    for placed in columns:
        before = unmerged_keys(placed.keyed, placed.column, dim)
        rows = np.flatnonzero((part := locate(before.labels, known)[before.codes]) >= 0)
        parts.append(part[rows])
        cells.append(placed.cells[:][rows])
    filled = np.concatenate(cells)
    groups = filled % tree.size(dim) * len(names) + np.concatenate(parts)
    order = np.argsort(groups, kind="stable")
    distinct, starts = np.unique(groups[order], return_index=True)
    found: dict[int, dict[str, Codes]] = {}
    for group, own in zip(distinct.tolist(), np.split(filled[order], starts)[1:], strict=True):
        found.setdefault(group // len(names), {})[names[group % len(names)]] = own
    yield from found.values()
