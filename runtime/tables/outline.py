"""The first of two passes over a large Parquet table: its keys, from just enough rows to show them all."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import permutations

import numpy as np
import pyarrow as pa
from attrs import evolve, frozen

from popspec.dsl.diagnostics import Diagnostic, PopspecError
from popspec.dsl.plan.space import Space
from popspec.runtime.kernels.arrays import Array, Codes
from popspec.runtime.resources import Resources
from popspec.runtime.tables import arrow
from popspec.runtime.tables.columns import Offer
from popspec.runtime.tables.feeds import Feed, read_feed
from popspec.runtime.tables.keys import Keys, first_rows, run_starts
from popspec.runtime.tables.members import is_stated
from popspec.runtime.tables.parquet import ParquetTable, RowGroup
from popspec.runtime.tables.table import Table, fault


def can_be_outlined(offer: Offer, space: Space) -> bool:
    """Tell whether a table is large, and means the same when it is read one run of areas at a time."""
    table = offer.sheet.parquet
    if table is None or offer.binding.fill_down or len(set(table.header)) < len(table.header):
        return False
    return all(
        table.header[piece.column] in table.typed and dims and dims[-1] in offer.keys and _is_area(dims[-1], space)
        for piece in offer.pieces
        for dims in [piece.input.dims]
    )


def _is_area(dim: str, space: Space) -> bool:
    return space.root(dim).role == "geography" and space.root(dim).members is None


def parquet_of(offer: Offer) -> ParquetTable:
    assert offer.sheet.parquet
    return offer.sheet.parquet


def narrowed(offer: Offer, dims: Collection[str]) -> Offer:
    """Return an offer without the keys that a pass has no use for, so that their columns are not read."""
    kept = {*dims, *offer.binding.skip_unknown, *offer.binding.merge}
    return (
        offer
        if offer.is_geography
        else evolve(offer, keys={dim: key for dim, key in offer.keys.items() if dim in kept})
    )


def key_columns(offer: Offer) -> set[int]:
    binding = evolve(offer.binding, keys=offer.keys, values=None)
    return {at for name in binding.columns() if (at := offer.sheet.find(name)) is not None}


def feeds_of(offer: Offer, space: Space, group: RowGroup, columns: set[int]) -> Iterator[Feed]:
    for table in parquet_of(offer).batches(group, columns):
        try:
            yield _feed(offer, space, table)
        except PopspecError as refusal:
            if refusal.diagnostics[0].code != "no-rows":
                raise


def _feed(offer: Offer, space: Space, table: Table) -> Feed:
    return read_feed(evolve(offer, sheet=evolve(offer.sheet, load=lambda: table)), space)


@frozen(eq=False)
class _Sample:
    """Some rows of a batch, of which the binding's filters kept `kept`."""

    columns: Mapping[int, arrow.Column]
    lines: Array
    kept: int
    warnings: frozenset[Diagnostic]


def outline(offer: Offer, space: Space, resources: Resources, spellings: dict[str, str]) -> Feed:
    """Return a feed with all of a table's keys, and no values. Tables share their labels' text through `spellings`."""
    whole = parquet_of(offer)
    nested = {dim for nesting in space.nestings if nesting.source == "data" for dim in (nesting.child, nesting.parent)}
    offer = narrowed(offer, nested.union(dim for dim in space.dimensions if space.root(dim).members is None))
    found = resources.each(f"Listing {offer.sheet.names[0]}", _sample, (offer, space), whole.groups)
    samples = [sample for group in found for sample in group]
    if not samples:
        raise fault("no-rows", f"{offer.binding.origin}: the filters leave no row of {whole.file}")
    lines = np.concatenate([sample.lines for sample in samples])
    columns = [
        pa.chunked_array([sample.columns[at] for sample in samples])
        if at in samples[0].columns
        else pa.nulls(len(lines))
        for at in range(len(whole.header))
    ]
    feed = _feed(offer, space, Table(whole.file, offer.sheet.header, columns, lines))
    notes = sorted(frozenset.intersection(*(sample.warnings for sample in samples)), key=str)
    if (kept := sum(sample.kept for sample in samples)) < whole.rows:
        message = f"{whole.file}: the binding's filters keep {kept:,} of {whole.rows:,} rows"
        notes.append(Diagnostic("rows-dropped", message, severity="note"))
    keys = {dim: Keys(list(map(spellings.setdefault, k.labels, k.labels)), k.codes) for dim, k in feed.keys.items()}
    return evolve(feed, table=evolve(feed.table, columns=()), keys=keys, notes=tuple(notes))


def _sample(offer: Offer, space: Space, group: RowGroup) -> list[_Sample]:
    samples, wanted = [], key_columns(offer)
    for feed in feeds_of(offer, space, group, wanted):
        rows = _telling_rows(feed, space)
        table = feed.table
        rows = rows if table.kept is None else table.kept[rows]
        columns = {at: arrow.as_text(arrow.take(table.columns[at], rows)) for at in wanted}
        warnings = frozenset(note for note in feed.notes if note.severity == "warning")
        samples.append(_Sample(columns, table.lines[rows], len(table), warnings))
    return samples


def _telling_rows(feed: Feed, space: Space) -> Codes:
    """Return the first row of each label, and of each further parent that a label is given."""
    firsts = [first_rows(keys.codes, len(keys.labels)) for keys in (*feed.keys.values(), *feed.unmerged.values())]
    found: list[Sequence[int] | Codes] = [[0], *firsts]
    for (child, low), (parent, high) in permutations(feed.keys.items(), 2):
        if is_stated(space, child, parent):
            rows = run_starts(low.codes, high.codes)
            pairs = low.codes[rows].astype(np.intp) * len(high.labels) + high.codes[rows]
            found.append(rows[np.unique(pairs, return_index=True)[1]])
    return np.unique(np.concatenate(found))
