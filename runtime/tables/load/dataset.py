"""Reads a run's data: from tables to a tree and an array for each input."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import closing
from itertools import permutations
from typing import TypeAlias

import numpy as np
from attrs import evolve

from popspec.dsl.diagnostics import PopspecError
from popspec.dsl.plan.program import InputSpec
from popspec.dsl.plan.space import Space
from popspec.runtime.kernels.arrays import Array, Floats
from popspec.runtime.model.build_tree import build_tree
from popspec.runtime.model.dataset import Dataset
from popspec.runtime.model.tree import Tree
from popspec.runtime.system.memory import release_pool
from popspec.runtime.system.resources import Resources
from popspec.runtime.system.sparse import BYTES_PER_ENTRY, SparseArray
from popspec.runtime.tables.formats.detect import Opener
from popspec.runtime.tables.load.catalog import Catalog, Data, open_catalog
from popspec.runtime.tables.load.fill_arrays import Findings, MemberLookup, TableSource, fill
from popspec.runtime.tables.load.fill_sparse import entry_count, fill_sparse, is_sparse
from popspec.runtime.tables.load.keyed_rows import KeyedRows, read_keyed_rows
from popspec.runtime.tables.load.match_columns import TableMatch
from popspec.runtime.tables.load.members import MemberResolver, is_stated, needed_dimensions
from popspec.runtime.tables.load.merge_gaps import absent_targets
from popspec.runtime.tables.load.names.codes import AreaNames
from popspec.runtime.tables.load.pieces.block_reader import StreamedSource
from popspec.runtime.tables.load.pieces.blocks import Large, fill_streamed, is_by_area
from popspec.runtime.tables.load.pieces.deferred import DeferredSource, defer_streamed
from popspec.runtime.tables.load.pieces.parquet_keys import is_streamable, scan_keys
from popspec.runtime.tables.load.pieces.text_rows import TextRows, scan_text
from popspec.runtime.tables.load.review import losses
from popspec.runtime.tables.load.review.absent_columns import absent_columns, absent_terms
from popspec.runtime.tables.load.review.account import (
    Record,
    file_record,
    input_record,
    rows_record,
    summary,
    table_record,
)
from popspec.runtime.tables.load.review.near_misses import near_misses
from popspec.runtime.tables.load.review.totals import summed_totals, suspicious_members, total_rows
from popspec.runtime.tables.parse.keys import positions_of

_BYTES_PER_MEMBER, _BYTES_PER_VALUE = 500, 20
_Filled: TypeAlias = tuple[TableSource | StreamedSource | DeferredSource, Findings]


def read_data(
    data: Data,
    space: Space,
    inputs: Sequence[InputSpec],
    dims: Collection[str],
    resources: Resources | None = None,
    known_texts: Sequence[str] = (),
    opener: Opener | None = None,
    may_defer: Callable[[Tree], bool] = lambda _: False,
) -> Dataset:
    """Return the data in a folder, a binding, a file, tables in Python, or a list of those.

    `dims` names the dimensions that the run needs. An input that is not used and not found has no source. The words of
    `text` inputs are numbered after the `known_texts`. An `opener` that is given spares opening its files again.

    If `may_defer` holds for the tree, the values of large inputs are read only when they are asked for. The files are
    then not hashed, and such a source keeps its own warnings.
    """
    if opener is None:
        with closing(Opener(resources or Resources())) as opener:
            return read_data(data, space, inputs, dims, resources, known_texts, opener, may_defer)
    catalog = open_catalog(data, space, inputs, opener)
    provided = {column.input.name for match in catalog.matches for column in match.value_columns}
    inputs = [spec for spec in inputs if spec.used or spec.name in provided]
    defined_by_inputs = {space.root(dim).name for spec in inputs if spec.required and spec.used for dim in spec.dims}
    relevant = [match for match in catalog.matches if _is_relevant(match, space, defined_by_inputs)]
    read, large = _read_keys(relevant, catalog, space, opener)
    resolver = MemberResolver(space, list(read.values()), needed_dimensions(space, dims))
    resolver.check_members()
    tree = _build_tree(resolver, catalog)
    opener.reserve("the list of areas", _BYTES_PER_MEMBER * tree.member_count)
    members_of = {dim: evolve(resolver.members(dim)) for dim in space.dimensions}.__getitem__
    del resolver  # Its caches take several times the memory of the tree.
    for match, keyed in read.items():
        for dim in (dim for dim in keyed.binding.skip_unknown if dim in keyed.keys and keyed.value_columns):
            if isinstance(rows := large.get(match), TextRows):
                large[match] = rows = rows.keep_members(dim, tree.axes[dim].position)
                read[match] = rows.sample
            else:
                read[match] = read[match].keep_members(dim, tree.axes[dim].position)
    tables = {keyed: large.get(match) for match, keyed in read.items()}
    texts = positions_of(known_texts)
    filled = _fill_all(inputs, tables, tree, members_of, opener, texts, may_defer(tree))
    every = {spec.name: filled[spec.name][0] for spec in inputs}
    sources = {name: source for name, source in every.items() if not isinstance(source, DeferredSource)}
    findings = {spec.name: filled[spec.name][1] for spec in inputs}

    lacking = [spec for spec in inputs if spec.name not in provided]
    account = _account(catalog, read, lacking)
    arrays = {name: source.array for name, source in sources.items() if isinstance(source.array, np.ndarray)}
    searched = () if opener.resources.sizes_only else provided & sources.keys()
    searchable = {name: _searchable(sources[name], opener) for name in searched}
    notes = (
        *summary(account),
        *(note for keyed in tables for note in keyed.notes),
        *(note for found in findings.values() for note in found.notes),
        *losses.idle_tables(catalog.matches, read, lacking),
        *losses.empty_inputs(inputs, list(tables), {name: found.has_values for name, found in findings.items()}),
        *(note for match, keyed in read.items() for note in losses.unseen_cells(match, keyed)),
        *(note for match, keyed in read.items() for note in losses.second_keys(match, keyed, tree)),
        *(note for keyed in tables for note in losses.idle_row_numbers(keyed)),
        *absent_targets(list(tables), inputs, space),
        *losses.stray_parts(catalog.given.passed_over),
        *near_misses(catalog.matches),
        *absent_columns(list(tables), inputs, tree),
        *(note for match in read for note in absent_terms(match)),
        *(note for keyed in tables for note in losses.skipped_spellings(keyed, tree)),
        *losses.redrawn_areas(list(tables), inputs, tree),
        *suspicious_members(tree),
        *(note for match, keyed in read.items() for note in summed_totals(keyed, match.uses)),
        *total_rows(inputs, searchable, tree, members_of),
    )
    return Dataset(
        tree,
        every,
        notes=tuple(dict.fromkeys(notes)),
        defaults={name: found.defaults for name, found in findings.items() if found.defaults},
        files=opener.hashes() if len(sources) == len(every) else {},
        streamed=frozenset(every.keys() - arrays.keys()),
        sparse=frozenset(name for name, source in sources.items() if isinstance(source.array, SparseArray)),
        held_bytes=opener.reserved_bytes + sum(array.nbytes for array in arrays.values()),
        texts=tuple(texts),
        account=tuple(account),
    )


def _searchable(source: TableSource | StreamedSource, opener: Opener) -> Array | Mapping[str, Floats]:
    """Return what to search for total rows. Under a cap an array in memory is small, and is searched as it is."""
    if isinstance(source.array, np.ndarray) and (isinstance(source, TableSource) or opener.resources.memory):
        return source.array
    return source.margins


def _account(catalog: Catalog, read: Mapping[TableMatch, KeyedRows], lacking: Sequence[InputSpec]) -> list[Record]:
    return [
        *(table_record(match, read.get(match)) for match in catalog.matches),
        *(rows_record(lazy_table, table) for lazy_table, table in catalog.given.joined),
        *(file_record(file, why) for file, why in catalog.given.passed_over.items()),
        *(input_record(spec.name) for spec in lacking),
    ]


def _read_keys(
    matches: Sequence[TableMatch], catalog: Catalog, space: Space, opener: Opener
) -> tuple[dict[TableMatch, KeyedRows], dict[TableMatch, Large]]:
    """Return the keys of each table, and where to find the rows of the large ones, whose values are streamed later.

    Tables that are matched by name are read last, once the others have given their names.
    """
    columns = (column for match in matches for column in match.value_columns)
    whole = {
        column.input.name
        for column in columns
        if column.fixed.keys() & column.input.dims[-1:] or column.input.kind == "text"
    }
    area_names = _listed_names(catalog, space) if any(match.binding.by_name for match in matches) else None
    read: dict[TableMatch, KeyedRows] = {}
    large: dict[TableMatch, Large] = {}
    resources = opener.resources
    for match in sorted(matches, key=lambda match: bool(match.binding.by_name)):
        table, earlier = match.table, list(read.values())
        may_stream = is_by_area(match, space) and not any(column.input.name in whole for column in match.value_columns)
        if may_stream and is_streamable(match) and (sample := scan_keys(match, space, resources, earlier, area_names)):
            large[match], read[match] = match, sample
        elif may_stream and table.pieces and not table.refusal and match.keys.keys() & space.dimensions:
            large[match] = rows = scan_text(match, space, opener, earlier, area_names)
            read[match] = rows.sample
        else:
            if table.pieces:
                opener.reserve(table.file, _BYTES_PER_VALUE * len(match.value_columns) * len(table.table))
            read[match] = read_keyed_rows(match, space, area_names)
        if match in large and resources.memory:
            release_pool()
    return {match: read[match] for match in matches}, large


def _listed_names(catalog: Catalog, space: Space) -> AreaNames:
    area_names = AreaNames(space)
    for dim, names in catalog.names.items():
        area_names.add_names(dim, {code: [name] for code, name in names.items()})
    for match in catalog.matches:
        for dim, aliases in match.binding.aliases.items():
            area_names.add_names(dim, aliases)
    return area_names


def _fill_all(
    inputs: Sequence[InputSpec],
    tables: Mapping[KeyedRows, Large | None],
    tree: Tree,
    members_of: MemberLookup,
    opener: Opener,
    texts: dict[str, int],
    may_defer: bool,
) -> dict[str, _Filled]:
    """Return each input's source. Inputs that share large tables are read together."""
    groups: dict[tuple[object, tuple[KeyedRows, ...]], list[InputSpec]] = {}
    for spec in inputs:
        providers = tuple(keyed for keyed in tables if any(c.input.name == spec.name for c in keyed.value_columns))
        groups.setdefault((spec.dims[-1] if any(map(tables.get, providers)) else spec, providers), []).append(spec)
    found: dict[str, _Filled | PopspecError] = {}
    for (_, providers), specs in groups.items():
        try:
            if any(map(tables.get, providers)):
                are_large = all(tree.cells(spec.dims) > opener.resources.block_cells for spec in specs)
                stream = defer_streamed if may_defer and are_large else fill_streamed
                found |= stream(specs, {keyed: tables[keyed] for keyed in providers}, tree, members_of, opener)
            elif is_sparse(specs[0], entries := entry_count(specs[0], providers), tree, opener.resources):
                opener.reserve(specs[0].name, BYTES_PER_ENTRY * entries)
                found[specs[0].name] = fill_sparse(specs[0], providers, tree, members_of)
            else:
                found[specs[0].name] = fill(specs[0], providers, tree, members_of, texts)
        except PopspecError as error:
            found |= {spec.name: error for spec in specs}
    if errors := [it for spec in inputs if isinstance(it := found[spec.name], PopspecError)]:
        raise PopspecError(*dict.fromkeys(it for error in errors for it in error.diagnostics))
    return {name: it for name, it in found.items() if not isinstance(it, PopspecError)}


def _is_relevant(match: TableMatch, space: Space, defined_by_inputs: Collection[str]) -> bool:
    """Tell whether a table supplies values, parents, display names or members."""
    dims = [dim for dim in match.keys if dim in space.dimensions]
    return (
        bool(match.value_columns or match.is_geography or match.binding.names)
        or any(is_stated(space, child, parent) for child, parent in permutations(dims, 2))
        or any(space.root(dim).members is None and space.root(dim).name not in defined_by_inputs for dim in dims)
    )


def _build_tree(resolver: MemberResolver, catalog: Catalog) -> Tree:
    space = resolver.space
    links = resolver.links()
    resolver.check_grandparents(links)
    members = {name: resolver.members(name).labels for name, dim in space.dimensions.items() if dim.origin == "data"}
    names: dict[str, dict[str, str]] = {}
    aliases = {dim: own for keyed in resolver.tables for dim, own in keyed.binding.aliases.items() if dim in members}
    given: list[Mapping[str, Mapping[str, str]]] = [
        {dim: {code: own[code][0] for code in members[dim] if own.get(code)} for dim, own in aliases.items()},
        *(keyed.names for keyed in reversed(resolver.tables)),
        catalog.names,
    ]
    for dim, found in (item for table in given for item in table.items() if item[0] in space.dimensions):
        names.setdefault(space.root(dim).name, {}).update(found)
    return build_tree(space, members, links, names)
