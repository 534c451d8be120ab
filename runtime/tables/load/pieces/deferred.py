"""Puts off reading the values of a large table until they are asked for, since one cell rests on few of them."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from threading import Lock

import numpy as np
from attrs import Factory, define

from popspec.dsl.diagnostics import Diagnostic, PopspecError
from popspec.dsl.plan.program import InputSpec
from popspec.runtime.kernels.arrays import Array, Floats
from popspec.runtime.model.dataset import Dataset, Row
from popspec.runtime.model.tree import Position, Tree
from popspec.runtime.system.resources import Resources
from popspec.runtime.system.scratch import Stored
from popspec.runtime.tables.formats.detect import Opener
from popspec.runtime.tables.load.fill_arrays import Findings, MemberLookup, fill
from popspec.runtime.tables.load.fill_sparse import entry_count, fill_sparse, is_sparse
from popspec.runtime.tables.load.keyed_rows import KeyedRows
from popspec.runtime.tables.load.pieces.block_reader import BlockReader, StreamedSource, slice_axis
from popspec.runtime.tables.load.pieces.blocks import Large, read_blocks, reader_of, reject_unknown_codes
from popspec.runtime.tables.load.review.totals import margins, total_rows

_FEWEST_SUBTREES = 4
"""A subtree is read on its own, by one thread, only if the tree is at least so many times as large."""


@define(eq=False)
class DeferredSource:
    """Reads the subtree around the first areas that are asked for, such as their state, and all if more are needed."""

    spec: InputSpec
    tree: Tree
    members_of: MemberLookup
    reader: BlockReader
    resources: Resources
    read_all: Callable[[], Mapping[str, tuple[StreamedSource, Findings] | PopspecError]]
    notes: Sequence[Diagnostic] = ()
    """The warnings about the rows that have been read."""
    _subtree: tuple[Tree, Stored] | None = None
    _whole: StreamedSource | None = None
    _lock: Lock = Factory(Lock)

    def values(self, tree: Tree) -> Array:
        self.read(tree)
        if self._whole:
            return self._whole.values(tree)
        assert self._subtree
        window, cells = self._subtree
        return tree.cut(cells, self.spec.dims, window)

    def read(self, tree: Tree) -> None:
        """Read the rows of a window, unless that has been done."""
        dim = self.spec.dims[-1]
        areas = range(tree.start(dim), tree.start(dim) + tree.size(dim))
        with self._lock:
            if not self._subtree and not self._whole:
                self._read_around(areas)
            held = self._subtree[0].ranges[dim] if self._subtree else range(0)
            if not self._whole and not (areas.start in held and areas.stop <= held.stop):
                if isinstance(found := self.read_all()[self.spec.name], PopspecError):
                    raise found
                self._whole = found[0]
                self._review(found[1], found[0].margins)

    def rows(self, cell: Position) -> tuple[Row, ...]:
        return self.reader.rows(self.spec.name, self.tree.axes[self.spec.dims[-1]], cell)

    def _read_around(self, areas: range) -> None:
        spec, tree, dim = self.spec, self.tree, self.spec.dims[-1]
        if not areas or not (levels := [level for level in tree.levels_above(dim) if tree.size(level) > 1]):
            return
        parents = tree.parents(dim, levels[-1])
        span = range(*parents.searchsorted([parents[areas[0]], parents[areas[-1]] + 1]).tolist())
        if _FEWEST_SUBTREES * len(span) <= tree.size(dim):
            with suppress(PopspecError):  # Reading all the rows will then describe the fault as a run does.
                tables, own, members_of = self.reader.block(span, slice_axis(tree.axes[dim], span))
                if is_sparse(spec, entry_count(spec, tables), own, self.resources):
                    source, findings = fill_sparse(spec, tables, own, members_of)
                else:
                    source, findings = fill(spec, tables, own, members_of, {})
                self._subtree = tree.window({dim: span}), source.array
                sums = source.margins or margins(source.values(own), spec.dims, tree.space, span.start)
                self._review(findings, {**sums, dim: np.pad(sums[dim], (span.start, tree.size(dim) - span.stop))})

    def _review(self, findings: Findings, sums: Mapping[str, Floats]) -> None:
        self.notes = (*findings.notes, *total_rows([self.spec], {self.spec.name: sums}, self.tree, self.members_of))


def deferred_sources(data: Dataset) -> dict[str, DeferredSource]:
    return {name: source for name, source in data.sources.items() if isinstance(source, DeferredSource)}


def defer_streamed(
    inputs: Sequence[InputSpec],
    keyed_tables: Mapping[KeyedRows, Large | None],
    tree: Tree,
    members_of: MemberLookup,
    opener: Opener,
) -> dict[str, tuple[DeferredSource, Findings]]:
    """Do as `fill_streamed` does, but test only the codes of the areas for now."""
    for spec in inputs:
        reject_unknown_codes(spec, keyed_tables, tree, members_of)
    reader = reader_of(inputs, keyed_tables, tree, members_of, opener.resources)
    read_all = cache(partial(read_blocks, reader, list(keyed_tables), tree, members_of, opener))
    return {
        spec.name: (DeferredSource(spec, tree, members_of, reader, opener.resources, read_all), Findings())
        for spec in inputs
    }
