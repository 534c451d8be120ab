"""The rows of a large file of text, with their keys.

Filters and keys are read from a sample that has every distinct value, by the code that reads a small table. Each row
then takes what was found for the row of the sample that is like it.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import reduce

import numpy as np
import pyarrow as pa
from attrs import evolve, field, frozen

from popspec.dsl.diagnostics import Diagnostic
from popspec.dsl.plan.space import Space
from popspec.runtime.kernels.arrays import Array, Codes, Mask
from popspec.runtime.tables import arrow
from popspec.runtime.tables.formats.detect import Opener
from popspec.runtime.tables.formats.large_text import Pieces
from popspec.runtime.tables.formats.shelf import Shelf
from popspec.runtime.tables.load.keyed_rows import KeyedRows, filter_rows, read_keyed_rows, shared_labels
from popspec.runtime.tables.load.match_columns import TableMatch, ValueColumn
from popspec.runtime.tables.load.names.codes import AreaNames
from popspec.runtime.tables.load.pieces.sampling import Sampler
from popspec.runtime.tables.parse.keys import Keys
from popspec.runtime.tables.parse.numbers import Evidence, evidence_of, needs_evidence
from popspec.runtime.tables.table import LeftOut, Table

Numbered = list[Array]
"""Some rows of a piece: their numbers in each set of key columns, then their places in the piece, then their lines."""
_BYTES_PER_SAMPLE_ROW = 30


@frozen(eq=False)
class TextRows:
    """`sample` has the first row with each key, and the account of all the rows, but no cells.

    A row's key in `dim` is that at its number in the set `sets[dim]`, among `keys[dim]`. Rows are left out unless each
    mask in `known` is true at their number in its set.
    """

    pieces: Pieces
    shelf: Shelf
    sample: KeyedRows
    sets: Mapping[str, int]
    keys: Mapping[str, Keys]
    unmerged: Mapping[str, Keys]
    known: tuple[tuple[int, Mask], ...] = ()
    evidence: Mapping[ValueColumn, Evidence] = field(factory=dict)

    def numbered(self, piece: int) -> Numbered:
        rows = list(map(arrow.to_numpy, self.shelf.get(str(piece))))
        return _select(rows, np.logical_and.reduce([mask[rows[i]] for i, mask in self.known])) if self.known else rows

    def each_piece(self) -> Iterator[tuple[int, Numbered]]:
        return ((piece, self.numbered(piece)) for piece in range(len(self.pieces)))

    def choose(self, test: Callable[[Numbered], Mask], pieces: Iterable[int]) -> Iterator[tuple[int, Numbered]]:
        for piece in pieces:
            yield piece, _select(rows := self.numbered(piece), test(rows))

    def keyed(self, parts: Iterable[tuple[int, Numbered]], wanted: Collection[int] | None = None) -> KeyedRows:
        """Return rows of one or more pieces, with the `wanted` columns or all. Their keys list every label."""
        outline, found = self.pieces.outline, []
        cells: dict[int, list[arrow.Column]] = {
            i: [] for i in (range(len(outline.header)) if wanted is None else wanted)
        }
        for piece, rows in parts:
            found.append(rows)
            columns, places = self.pieces[piece].columns if cells else (), rows[-2]
            is_run = len(places) and places[-1] - places[0] == len(places) - 1
            for i, chunks in cells.items():
                chunks.append(columns[i][places[0] : places[-1] + 1] if is_run else arrow.take(columns[i], places))
        rows = list(map(np.concatenate, zip(*found, strict=True)))
        blank = pa.nulls(len(rows[-1]))
        columns = [pa.chunked_array(cells[i]) if i in cells else blank for i in range(len(outline.header))]
        keys, unmerged = (
            {dim: Keys(own.labels, own.codes[rows[self.sets[dim]]]) for dim, own in side.items()}
            for side in (self.keys, self.unmerged)
        )
        table = evolve(outline, columns=columns if cells else (), lines=rows[-1], left_out=())
        return evolve(self.sample, table=table, keys=keys, unmerged=unmerged, evidence=self.evidence)

    def keep_members(self, dim: str, members: Collection[str]) -> "TextRows":
        """Do as `KeyedRows.keep_members` does, and take a sample of the rows that are left."""
        if (kept := self.sample.keep_members(dim, members)) is self.sample:
            return self
        own, keys = self.sets[dim], self.keys[dim]
        known = np.fromiter(map(members.__contains__, keys.labels), np.bool_)[keys.codes]
        record, count, parts = _no_rows(kept.table.left_out[-1]), 0, []
        seen = {i: np.zeros(len(self.keys[name].codes), np.bool_) for name, i in self.sets.items()}
        for piece, before in self.each_piece():
            record = record.followed_by(before[-1][~known[before[own]]])
            rows = _select(before, known[before[own]])
            chosen = np.zeros(len(rows[-1]), np.bool_)
            for i, mask in seen.items():
                new = np.flatnonzero(~mask[rows[i]])
                chosen[new[np.unique(rows[i][new], return_index=True)[1]]] = mask[rows[i]] = True
            parts.append((piece, _select(rows, chosen)))
            count += len(chosen)
        sample = evolve(pruned(self.keyed(parts, ())), unknown=kept.unknown)
        sample = _standing_for(sample, count, (*self.sample.table.left_out, record))
        return evolve(self, sample=sample, known=(*self.known, (own, known)))

    def with_evidence(self, columns: Iterable[ValueColumn]) -> "TextRows":
        """Look through each column in which some cells decide how others are read, such as by a decimal comma."""
        notation, columns = self.sample.binding.notation, list(columns)
        needy = {
            it for piece in self.pieces for it in columns if needs_evidence(piece, it.index, it.input.kind, notation)
        }

        def survey(piece: int) -> dict[ValueColumn, Evidence]:
            table = evolve(self.pieces[piece], kept=self.numbered(piece)[-2])
            return {column: evidence_of(table, column.index, column.input.kind, notation) for column in needy}

        surveys = arrow.in_parallel(survey, range(len(self.pieces)) if needy else ())
        return evolve(
            self,
            evidence=reduce(lambda a, b: {it: a[it] + b[it] for it in a}, surveys, dict.fromkeys(needy, Evidence())),
        )

    def by_area(self, dim: str, places: Mapping[str, int], areas: int) -> "TextBlocks":
        """`places` has the storage position of each of the labels in `dim`, among so many `areas`."""
        keys = self.keys[dim]
        area_of = np.array([places.get(label, -1) for label in keys.labels], np.int32)[keys.codes]
        lowest, highest, counts = [], [], np.zeros(areas, np.int64)
        for _, rows in self.each_piece():
            own = area_of[rows[self.sets[dim]]]
            lowest.append(low := own.min(initial=areas))
            highest.append(high := own.max(initial=-1))
            counts[low : high + 1] += np.bincount(own - low)
        return TextBlocks(self, self.sets[dim], area_of, np.array(lowest), np.array(highest), counts)


@frozen(eq=False)
class TextBlocks:
    """Finds a table's rows by area. `area_of` has the storage position for each number in the set `by`.

    Each piece has areas from `lowest` to `highest`, and `counts` holds the number of rows in each area.
    """

    rows: TextRows
    by: int
    area_of: Array
    lowest: Codes
    highest: Codes
    counts: Codes

    def __len__(self) -> int:
        return int(self.counts.sum())

    def work(self, columns: Sequence[ValueColumn]) -> Array:
        return 2 * len(columns) * self.counts  # A cell of text takes about twice the memory of a typed one.

    def keyed_rows(self, span: range, wanted: Collection[int] | None) -> Iterator[KeyedRows]:
        inside = (self.area_of >= span.start) & (self.area_of < span.stop)
        if pieces := np.flatnonzero((self.lowest < span.stop) & (self.highest >= span.start)).tolist():
            yield pruned(self.rows.keyed(self.rows.choose(lambda rows: inside[rows[self.by]], pieces), wanted))


def pruned(keyed: KeyedRows) -> KeyedRows:
    """Drop the labels that no row has."""
    keys, unmerged = (
        {dim: Keys.occurring(own.labels, own.codes) for dim, own in side.items()}
        for side in (keyed.keys, keyed.unmerged)
    )
    return evolve(keyed, keys=keys, unmerged=unmerged)


def scan_text(
    match: TableMatch, space: Space, opener: Opener, earlier: Sequence[KeyedRows], area_names: AreaNames | None
) -> TextRows:
    assert match.table.pieces
    pieces, binding = match.table.pieces(), match.binding
    shelf = Shelf(pieces.shelf.scratch)
    filters = _Filters.read(match, pieces, opener)
    columns = {dim: _deciding_columns(match, dim, space) for dim in match.keys if dim in space.dimensions}
    sets = [its for its in dict.fromkeys(columns.values()) if not any(its < other for other in columns.values())]
    sampler, count = Sampler(pieces.outline, sets), 0
    for number, (piece, found) in enumerate(arrow.in_parallel(sampler.survey, filters.apply(pieces))):
        places = np.arange(len(piece)) if piece.kept is None else piece.kept
        shelf.put(
            str(number),
            list(map(arrow.from_numpy, [*sampler.add(piece, found), places.astype(np.int32), piece.kept_lines])),
        )
        opener.ensure_room(f"with the distinct keys of {match.table.file},", sampler.size)
        count += len(piece)
    table, rows = sampler.finish()
    opener.reserve(f"the list of keys in {table.file}", _BYTES_PER_SAMPLE_ROW * len(table))

    listed = {dim: members for dim in binding.skip_unknown if dim in columns and (members := space.root(dim).members)}
    rest = evolve(
        binding, where=(), exclude=(), skip_unknown=tuple(it for it in binding.skip_unknown if it not in listed)
    )
    keyed = read_keyed_rows(
        evolve(match, table=evolve(match.table, load=lambda: table), binding=rest), space, area_names
    )
    keyed = evolve(keyed, keys=shared_labels(keyed.keys, earlier))
    set_of = {dim: next(i for i, its in enumerate(sets) if own <= its) for dim, own in columns.items()}
    keys, unmerged = (
        {dim: Keys(own.labels, own.codes[rows[set_of[dim]]]) for dim, own in side.items()}
        for side in (keyed.keys, keyed.unmerged)
    )
    keyed = evolve(keyed, binding=binding, notes=(*filters.notes, *keyed.notes))
    sample = _standing_for(keyed, count, (*pieces.outline.left_out, *filters.left_out))
    text_rows = TextRows(pieces, shelf, sample, set_of, keys, unmerged)
    for dim, members in listed.items():
        text_rows = text_rows.keep_members(dim, dict.fromkeys(members))
    return text_rows


@frozen(eq=False)
class _Filters:
    """What `where` and `exclude` do. Rows are numbered, on the shelf, by the cells that those test.

    `verdicts` has, for each number, the index in `left_out` of the reason to leave its rows out, or -1.
    """

    shelf: Shelf | None = None
    verdicts: Array = field(factory=lambda: np.empty(0))
    left_out: list[LeftOut] = field(factory=list)
    notes: tuple[Diagnostic, ...] = ()

    @staticmethod
    def read(match: TableMatch, pieces: Pieces, opener: Opener) -> "_Filters":
        conditions = (*match.binding.where, *match.binding.exclude)
        if not conditions:
            return _Filters()
        shelf = Shelf(pieces.shelf.scratch)
        sampler = Sampler(pieces.outline, [{match.table.require(name) for it in conditions for name in it}])
        for number, (piece, found) in enumerate(arrow.in_parallel(sampler.survey, pieces)):
            shelf.put(str(number), list(map(arrow.from_numpy, sampler.add(piece, found))))
            opener.ensure_room(f"with the distinct cells that filters test in {match.table.file},", sampler.size)
        sample, (rows,) = sampler.finish()
        kept, notes = filter_rows(evolve(match.table, load=lambda: sample), match.binding)
        verdicts = np.full(len(sample), -1, np.int8)
        for index, record in enumerate(kept.left_out):
            verdicts[np.searchsorted(sample.lines, record.lines)] = index
        return _Filters(shelf, verdicts[rows], list(map(_no_rows, kept.left_out)), notes)

    def apply(self, pieces: Pieces) -> Iterator[Table]:
        """Yield the rows that each piece keeps, and add the others to `left_out`."""
        for number, piece in enumerate(pieces):
            if self.shelf is None:
                yield piece
                continue
            verdicts, lines = self.verdicts[arrow.to_numpy(self.shelf.get(str(number))[0])], piece.kept_lines
            self.left_out[:] = [it.followed_by(lines[verdicts == index]) for index, it in enumerate(self.left_out)]
            yield piece.keep(verdicts < 0)


def _deciding_columns(match: TableMatch, dim: str, space: Space) -> frozenset[int]:
    """Return the columns that give a row's key in a dimension, its parents and their display names."""
    levels = (dim, *space.ancestors(dim))
    templates = [side[level] for level in levels for side in (match.keys, match.binding.names) if level in side]
    return frozenset(match.table.require(it.name) for template in templates for it in template.fields)


def _select(rows: Numbered, mask: Mask) -> Numbered:
    return rows if mask.all() else [array[mask] for array in rows]


def _no_rows(record: LeftOut) -> LeftOut:
    return LeftOut(record.why, np.empty(0, np.int32), record.by_rule)


def _standing_for(sample: KeyedRows, count: int, left_out: tuple[LeftOut, ...]) -> KeyedRows:
    """Return a sample without its cells, and with the account of a table that keeps `count` rows."""
    weights = np.ones(len(sample.table), np.int64)
    weights[:1] += count - len(weights)
    return evolve(sample, table=evolve(sample.table, columns=(), left_out=left_out, weights=weights))
