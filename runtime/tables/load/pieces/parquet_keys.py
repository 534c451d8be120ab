"""The first of two passes over a large Parquet table: collects a sample of rows that has every distinct key."""

import sys
from collections.abc import Collection, Mapping, Sequence
from itertools import permutations

import numpy as np
import pyarrow as pa
from attrs import asdict, evolve, frozen

from popspec.dsl.plan.space import Space
from popspec.runtime.kernels.arrays import Array
from popspec.runtime.system.resources import Resources
from popspec.runtime.tables.formats.parquet import ParquetTable
from popspec.runtime.tables.load.keyed_rows import RESPELT_NUMBER, KeyedRows, read_keyed_rows, shared_labels
from popspec.runtime.tables.load.match_columns import TableMatch
from popspec.runtime.tables.load.members import is_stated
from popspec.runtime.tables.load.names.codes import AreaNames
from popspec.runtime.tables.load.pieces.parquet_listing import Lister
from popspec.runtime.tables.parse.numbers import Notation, evidence_of
from popspec.runtime.tables.table import Table

BYTES_PER_CELL = 100
"""The memory that a row takes while its keys are read, and a value while it is placed."""


@frozen(eq=False, kw_only=True)
class ParquetSample(KeyedRows):
    """Rows that have all of a table's keys. `counts` and `spans` are as in `Sample`, for each dimension of areas."""

    counts: Mapping[str, Array]
    starts: Array
    spans: Mapping[str, Array]


def most_cells(resources: Resources) -> int:
    """Return how many rows or values a thread may hold, so that all the threads take a quarter of the cap."""
    cap = resources.memory
    return sys.maxsize if cap is None else max(1, cap // (4 * BYTES_PER_CELL * resources.threads))


def is_streamable(match: TableMatch) -> bool:
    """Tell whether a table is large Parquet, whose cells mean the same however its rows are split."""
    table = match.table.parquet
    if table is None or match.binding.by_name or len(set(table.header)) < len(table.header):
        return False
    return all(table.header[column.index] in table.typed for column in match.value_columns)


def parquet_of(match: TableMatch) -> ParquetTable:
    assert match.table.parquet
    return match.table.parquet


def with_only_keys(match: TableMatch, dims: Collection[str]) -> TableMatch:
    """Return a match without the keys that a pass does not need, so that their columns are not read."""
    kept = {*dims, *match.binding.skip_unknown, *match.binding.merge}
    return (
        match
        if match.is_geography
        else evolve(match, keys={dim: key for dim, key in match.keys.items() if dim in kept})
    )


def input_dimensions(match: TableMatch) -> set[str]:
    return {dim for column in match.value_columns for dim in column.input.dims}


def key_columns(match: TableMatch) -> set[int]:
    binding = evolve(match.binding, keys=match.keys, values=None)
    return {i for name in binding.columns() if (i := match.table.find(name)) is not None}


def read_batch_keys(match: TableMatch, space: Space, table: Table, area_names: AreaNames | None = None) -> KeyedRows:
    return read_keyed_rows(evolve(match, table=evolve(match.table, load=lambda: table)), space, area_names)


def scan_keys(
    match: TableMatch, space: Space, resources: Resources, earlier: Sequence[KeyedRows], area_names: AreaNames | None
) -> ParquetSample | None:
    """Return sample rows that have all of a table's keys, and no values.

    Return None if a batch might not be read as the whole table is, because its keys spell numbers in several ways.
    """
    parquet = parquet_of(match)
    nested = {dim for nesting in space.nestings if nesting.source == "data" for dim in (nesting.child, nesting.parent)}
    listed = {dim for dim in input_dimensions(match) if space.root(dim).members is not None}
    match = with_only_keys(match, space.dimensions.keys() - (listed - nested))  # The second pass tests those others.
    combinations, own = _combinations(match, space)
    areas = {column.input.dims[-1] for column in match.value_columns}
    deciding = {dim: next(its for its in combinations if own[dim] <= its) for dim in areas}
    counted = [its for its in combinations if its is combinations[0] or its in deciding.values()]
    others = [its for its in combinations if its not in counted]
    lister = Lister(parquet, counted, others, most_cells(resources), resources.memory)
    found = lister.sample(f"Listing {match.table.names[0]}", resources)
    blank = pa.nulls(len(found.lines))
    columns = [found.cells.get(i, blank) for i in range(len(parquet.header))]
    masks = {i: np.ones(len(found.lines), np.bool_) for i in found.cells if parquet.header[i] in parquet.typed}
    sample = Table(
        parquet.file,
        match.table.header,
        columns,
        found.lines,
        number_masks=masks,
        weights=found.counts[0],
        has_layout=False,
    )
    keyed = read_batch_keys(match, space, sample, area_names)
    if _has_mixed_spellings(match, sample, keyed, space):
        return None
    keyed = evolve(
        keyed, table=evolve(keyed.table, columns=(), number_masks={}), keys=shared_labels(keyed.keys, earlier)
    )
    counts, spans = ({dim: it[counted.index(deciding[dim])] for dim in areas} for it in (found.counts, found.spans))
    return ParquetSample(**asdict(keyed, recurse=False), counts=counts, starts=found.starts, spans=spans)


def _has_mixed_spellings(match: TableMatch, sample: Table, keyed: KeyedRows, space: Space) -> bool:
    """Tell whether a filter tests numbers with a decimal comma, or whether only some labels are like `3.0`."""
    binding = match.binding
    tests = (item for condition in (*binding.where, *binding.exclude) for item in condition.items())
    tested = {match.table.require(name) for name, test in tests if test.numbers or test.has_range}
    if not binding.notation.decimal and any(evidence_of(sample, i, "number", Notation()).commas for i in tested):
        return True
    unlisted = (dim for dim in keyed.keys if space.root(dim).members is None and space.root(dim).role != "geography")
    return any(RESPELT_NUMBER.fullmatch(label) for dim in unlisted for label in keyed.keys[dim].labels)


def _combinations(match: TableMatch, space: Space) -> tuple[list[set[int]], dict[str, set[int]]]:
    """Return the sets of columns that decide a key, or a key and its parent, and whether a filter keeps the row.

    Also return the columns of each key, which lie within one of those sets.
    """
    own = {
        dim: key_columns(evolve(match, keys={dim: key})) for dim, key in match.keys.items() if dim in space.dimensions
    }
    skipping = set[int]().union(*(own.get(dim, ()) for dim in match.binding.skip_unknown))
    pairs = [own[child] | own[parent] for child, parent in permutations(own, 2) if is_stated(space, child, parent)]
    sets = [columns | skipping for columns in (*pairs, *own.values())]
    return [columns for columns in sets if not any(columns < other for other in sets)] or [set()], own
