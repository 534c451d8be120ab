"""Fills inputs from large tables, taking each block of areas as if it were a small dataset."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from attrs import evolve, frozen

from popspec.dsl.diagnostics import Diagnostic, PopspecError
from popspec.dsl.plan.program import InputSpec
from popspec.dsl.plan.space import Space
from popspec.runtime.kernels.arrays import Array, Floats
from popspec.runtime.model.tree import Axis, Position, Tree
from popspec.runtime.system.memory import ensure_fits
from popspec.runtime.system.resources import Resources
from popspec.runtime.system.scratch import DiskArray, Stored
from popspec.runtime.system.sparse import BYTES_PER_ENTRY, Entries
from popspec.runtime.tables.formats.detect import Opener
from popspec.runtime.tables.load.duplicates import RepeatedKeys
from popspec.runtime.tables.load.fill_arrays import (
    Absence,
    AbsentCells,
    Findings,
    MemberLookup,
    absence_error,
    fill,
    place_columns,
    positions,
)
from popspec.runtime.tables.load.fill_sparse import entries_of, is_sparse, sparse_array
from popspec.runtime.tables.load.keyed_rows import KeyedRows
from popspec.runtime.tables.load.match_columns import TableMatch, ValueColumn
from popspec.runtime.tables.load.pieces.block_reader import BlockReader, Blocks, StreamedSource, slice_axis
from popspec.runtime.tables.load.pieces.block_sizes import block_edges, values_held, with_room_for
from popspec.runtime.tables.load.pieces.faults import reject_bad_cells, whole_absence, with_blank_keys
from popspec.runtime.tables.load.pieces.parquet_keys import BYTES_PER_CELL, ParquetSample, most_cells
from popspec.runtime.tables.load.pieces.parquet_rows import ParquetBlocks
from popspec.runtime.tables.load.pieces.text_rows import TextBlocks, TextRows
from popspec.runtime.tables.load.review.totals import margins
from popspec.runtime.tables.parse.numbers import evidence_of, needs_evidence

Large: TypeAlias = TableMatch | TextRows
"""Where the rows of a large table are found: through the match of one in Parquet, or among those of one of text."""


def is_by_area(match: TableMatch, space: Space) -> bool:
    """Tell whether each row of a table is for one area, which its own cells name."""
    last = [column.input.dims[-1:] for column in match.value_columns]
    roots = [space.root(dims[0]) if dims and dims[0] in match.keys else None for dims in last]
    return not match.binding.fill_down and all(it and it.role == "geography" and it.members is None for it in roots)


@frozen
class _Repeats:
    """The cells of a block whose rows cannot be combined: the kind of fault, the first cell, and how many have it."""

    rank: int
    cell: Position
    count: int


_Outcome: TypeAlias = tuple[Entries | None, Findings, dict[str, Floats]] | Diagnostic | _Repeats | Absence
"""What came of one input in one block: its entries if it is sparse, its findings and its margins; or what is wrong."""


def fill_streamed(
    inputs: Sequence[InputSpec],
    keyed_tables: Mapping[KeyedRows, Large | None],
    tree: Tree,
    members_of: MemberLookup,
    opener: Opener,
) -> dict[str, tuple[StreamedSource, Findings] | PopspecError]:
    """Return the source of each input, or its error. All must have the same last dimension.

    `keyed_tables` maps a table that is streamed to where its rows are, and one that was read whole to None.
    """
    found: dict[str, tuple[StreamedSource, Findings] | PopspecError] = {}
    for spec in inputs:
        try:
            reject_unknown_codes(spec, keyed_tables, tree, members_of)
        except PopspecError as error:
            found[spec.name] = error
    if not (inputs := [spec for spec in inputs if spec.name not in found]):
        return found
    reader = reader_of(inputs, keyed_tables, tree, members_of, opener.resources)
    return found | read_blocks(reader, list(keyed_tables), tree, members_of, opener)


def read_blocks(
    reader: BlockReader, keyed_tables: Sequence[KeyedRows], tree: Tree, members_of: MemberLookup, opener: Opener
) -> dict[str, tuple[StreamedSource, Findings] | PopspecError]:
    """Read every block of a reader's inputs. `keyed_tables` are those from which the reader was made."""
    inputs, tables, resources = reader.inputs, [table for table, _ in reader.tables], opener.resources
    areas = tree.axes[dim := inputs[0].dims[-1]]
    work, held, entries = np.zeros(tree.size(dim)), np.zeros(tree.size(dim)), Counter[str]()
    for keyed, table in zip(keyed_tables, tables, strict=True):
        columns = [column for column in keyed.value_columns if column.input in inputs]
        if not isinstance(table, KeyedRows):
            work += table.work(columns)
            held += values_held(table, columns)
        for column in columns:
            entries[column.input.name] += len(table.table if isinstance(table, KeyedRows) else table)
    dense = [spec for spec in inputs if not is_sparse(spec, entries[spec.name], tree, resources)]
    cells = sum(tree.cells(spec.dims[:-1]) for spec in dense)
    work, held = np.maximum(work, cells), np.maximum(held, cells)
    largest_area = int(BYTES_PER_CELL * held.max())
    opener.ensure_room(f"with the rows of one {dim} for `{inputs[0].name}`,", largest_area)
    edges = block_edges([table for table in tables if not isinstance(table, KeyedRows)], work, held, resources)
    arrays = {spec.name: _allocate(spec, tree, edges, resources) for spec in dense}

    def source(spec: InputSpec, parts: Sequence[Entries | None], sums: Mapping[str, Floats]) -> StreamedSource:
        array: Stored | None = arrays.get(spec.name)
        if array is None:
            opener.reserve(spec.name, BYTES_PER_ENTRY * entries[spec.name])
            array = sparse_array(spec, tree, list(filter(None, parts)))
        return StreamedSource(spec.dims, array, spec.name, reader, areas, sums)

    if resources.sizes_only:
        return {spec.name: (source(spec, (), {}), Findings()) for spec in inputs}
    spans = list(map(range, edges, edges[1:]))
    tasks = [(span, slice_axis(areas, span)) for span in spans]
    readers = with_room_for(largest_area, opener)
    done = readers.each(f"Reading {inputs[0].name}", _fill_block, (reader, arrays), tasks)
    found: dict[str, tuple[StreamedSource, Findings] | PopspecError] = {}
    for spec in inputs:
        outcomes = [(span, its[spec.name]) for span, its in zip(spans, done, strict=True)]
        try:
            _reject_faults(spec, outcomes, reader, keyed_tables, tree, members_of)
        except PopspecError as error:
            found[spec.name] = error
            continue
        own, findings, parts = zip(*(it for _, it in outcomes if isinstance(it, tuple)), strict=True)
        sums = {name: np.sum([part[name] for part in parts], axis=0) for name in parts[0] if name != dim}
        sums[dim] = np.concatenate([part[dim] for part in parts])
        found[spec.name] = (
            source(spec, own, sums),
            Findings(
                sum(it.defaults for it in findings),
                any(it.has_values for it in findings),
                tuple(note for it in findings for note in it.notes),
            ),
        )
    return found


def reader_of(
    inputs: Sequence[InputSpec],
    keyed_tables: Mapping[KeyedRows, Large | None],
    tree: Tree,
    members_of: MemberLookup,
    resources: Resources,
) -> BlockReader:
    tables = []
    for keyed, large in keyed_tables.items():
        columns = [column for column in keyed.value_columns if column.input in inputs]
        tables.append((_prepare(keyed, large, columns, tree, members_of, resources), {it.index for it in columns}))
    others = {name: tree.axes[name] for spec in inputs for name in spec.dims[:-1]}
    return BlockReader(inputs, tables, Tree(tree.space, others, {}))


def _prepare(
    keyed: KeyedRows,
    large: Large | None,
    columns: Sequence[ValueColumn],
    tree: Tree,
    members_of: MemberLookup,
    resources: Resources,
) -> KeyedRows | Blocks:
    """Return a table from which any block can be read, with what its whole columns show about how to read them."""
    if large is None:
        table, notation = keyed.table, keyed.binding.notation
        needy = [it for it in columns if needs_evidence(table, it.index, it.input.kind, notation)]
        return evolve(keyed, evidence={it: evidence_of(table, it.index, it.input.kind, notation) for it in needy})
    dim = columns[0].input.dims[-1]
    keys = keyed.keys[dim]
    places = positions(keyed, dim, keys.labels, tree, members_of)
    if isinstance(large, TableMatch):
        assert isinstance(keyed, ParquetSample)
        most = most_cells(resources)
        return ParquetBlocks.of(large, tree.space, keyed, dim, places[keys.codes], tree.size(dim), most)
    return large.with_evidence(columns).by_area(
        dim, dict(zip(keys.labels, places.tolist(), strict=True)), tree.size(dim)
    )


def _fill_block(
    reader: BlockReader, arrays: Mapping[str, Array | DiskArray], task: tuple[range, Axis]
) -> dict[str, _Outcome]:
    span, areas = task[0], evolve(task[1])  # A copy, so that what it caches goes when the task ends.
    keyed_tables, tree, members_of = reader.block(span, areas)
    outcomes: dict[str, _Outcome] = {}
    for spec in reader.inputs:
        try:
            if spec.name not in arrays:
                columns, _ = place_columns(spec, keyed_tables, tree, members_of, {})
                outcomes[spec.name] = entries_of(spec, columns, tree, span.start)
                continue
            source, findings = fill(spec, keyed_tables, tree, members_of, {})
        except RepeatedKeys as error:
            *others, area = map(int, np.unravel_index(error.cell, tree.shape(spec.dims)))
            outcomes[spec.name] = _Repeats(error.rank, (*others, span.start + area), error.count)
        except AbsentCells as error:
            outcomes[spec.name] = error.absence
        except PopspecError as error:
            outcomes[spec.name] = error.diagnostics[0]
        else:
            cells = source.values(tree)
            if isinstance(target := arrays[spec.name], DiskArray):
                target.write(span, cells)
            else:
                target[..., span.start : span.stop] = cells
            outcomes[spec.name] = None, findings, margins(cells, spec.dims, tree.space, span.start)
    return outcomes


def _reject_faults(
    spec: InputSpec,
    outcomes: Sequence[tuple[range, _Outcome]],
    reader: BlockReader,
    samples: Sequence[KeyedRows],
    tree: Tree,
    members_of: MemberLookup,
) -> None:
    """Raise the error that reading an input whole would meet first, if any of its blocks met one."""
    if errors := [it for _, it in outcomes if isinstance(it, Diagnostic)]:
        for sample, (table, _) in zip(samples, reader.tables, strict=True):
            for column in sample.value_columns:
                if column.input.name == spec.name and not isinstance(table, ParquetBlocks):
                    reject_bad_cells(table.rows if isinstance(table, TextBlocks) else table, column, tree.space)
        raise PopspecError(errors[0])
    if repeats := [it for _, it in outcomes if isinstance(it, _Repeats)]:
        first = min(repeats, key=lambda it: (it.rank, it.cell))
        try:
            reader.read_area(spec.name, tree.axes[spec.dims[-1]], first.cell[-1], every_column=True)
        except RepeatedKeys as error:
            raise PopspecError(error.counting(sum(it.count for it in repeats if it.rank == first.rank))) from None
    absences = [(span, it if isinstance(it, Absence) else None) for span, it in outcomes]
    if any(it for _, it in absences):
        raise absence_error(spec, samples, whole_absence(absences, tree.shape(spec.dims)), tree, members_of)


def reject_unknown_codes(
    spec: InputSpec, keyed_tables: Mapping[KeyedRows, Large | None], tree: Tree, members_of: MemberLookup
) -> None:
    """Reject unknown codes before a table is split into blocks, each of which would take them for another's."""
    for keyed, large in keyed_tables.items():
        for dim in (dim for dim in spec.dims if dim in keyed.keys):
            labels = keyed.keys[dim].labels
            rows = with_blank_keys(large, dim, tree.space) if isinstance(large, TextRows) and "" in labels else keyed
            positions(rows, dim, labels, tree, members_of)
        for column in (it for it in keyed.value_columns if it.input.name == spec.name):
            for dim in (dim for dim in spec.dims if dim in column.fixed):
                positions(keyed, dim, [column.fixed[dim]], tree, members_of)


def _allocate(spec: InputSpec, tree: Tree, edges: Sequence[int], resources: Resources) -> Array | DiskArray:
    shape, dtype = tree.shape(spec.dims), np.dtype(np.int8 if spec.kind == "flag" else np.float64)
    is_small = resources.memory and tree.cells(spec.dims) * dtype.itemsize < resources.memory // 128
    if resources.scratch and (resources.cluster or not is_small):
        return resources.scratch.array(shape, dtype, edges)
    ensure_fits(f"`{spec.name}`", shape, dtype.itemsize, spec.span, could_stream=resources.memory is None)
    return resources.empty(shape, dtype)
