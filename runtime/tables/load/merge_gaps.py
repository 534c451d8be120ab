"""Finds the cells of a `merge` whose sum is incomplete, because one of the merged areas has no row for them."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from popspec.dsl.diagnostics import Diagnostic, counted
from popspec.dsl.plan.program import InputSpec
from popspec.runtime.kernels.arrays import Codes
from popspec.runtime.model.tree import Tree
from popspec.runtime.tables.bindings.model import relabelling_for
from popspec.runtime.tables.load.duplicates import PlacedColumn
from popspec.runtime.tables.load.read_cells import unmerged_keys
from popspec.runtime.tables.parse.keys import locate, positions_of
from popspec.runtime.tables.table import brief, first_few


def merge_gaps(spec: InputSpec, columns: Sequence[PlacedColumn], tree: Tree) -> Iterator[Diagnostic]:
    """Warn of each merged area that lacks a row which another has, unless the input has a default.

    An area is taken not to have existed before its first period, or after its last.
    """
    if spec.default is not None or spec.kind == "text" or not spec.dims:
        return
    dim, shape = spec.dims[-1], tree.shape(spec.dims)
    times = [axis for axis, name in enumerate(spec.dims[:-1]) if tree.space.root(name).role == "time"]
    for areas in _cells_of_merged_areas(columns, dim, tree):
        filled = np.unique(np.concatenate(list(areas.values())))
        for area, own in areas.items():
            lacking = np.setdiff1d(filled, own)
            for axis in times:
                had, periods = (np.unravel_index(cells, shape)[axis] for cells in (own, lacking))
                lacking = lacking[(had.min() <= periods) & (periods <= had.max())]
            if lacking.size:
                message = f"{dim} `{brief(area)}` has no row for {counted(lacking.size, 'cell')} of `{spec.name}`, "
                message += "so `merge` takes its figure there as 0"
                hint = f"add the rows of `{brief(area)}`, with 0 where that is its figure"
                cells = np.transpose(np.unravel_index(lacking, shape))
                shown = first_few(cells, partial(tree.describe, spec.dims))
                yield Diagnostic("merged-absent", message, None, hint, members=shown, severity="warning")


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
