"""Reads a large file of delimited text a piece at a time, through the scratch folder.

Opening it writes it out as UTF-8, and finds where it can be cut between rows. When its rows are wanted, each piece is
parsed and trimmed by the code that reads a small file whole, and its columns take the place of the text.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
from attrs import evolve, frozen

from popspec.runtime.system.scratch import Scratch
from popspec.runtime.tables import arrow
from popspec.runtime.tables.formats.delimited import (
    Delimited,
    Ragged,
    distance_to_cell_end,
    has_padded_quotes,
    without_stray_quotes,
)
from popspec.runtime.tables.formats.encoding import Decoder
from popspec.runtime.tables.formats.layout.model import FIXED_WIDTH, SPACES, Layout
from popspec.runtime.tables.formats.layout.notes import all_left_out, trim_pieces
from popspec.runtime.tables.formats.shelf import Shelf
from popspec.runtime.tables.formats.text import (
    BYTES_PER_BYTE,
    find_delimiter,
    hint_length,
    open_lines,
    with_packed_keys,
)
from popspec.runtime.tables.table import LazyTable, LeftOut, Table

_LONGEST = 8 * 2**20
"""A file is read whole if one row is longer than this, or if the lines in which a header is looked for are."""
_BYTES_PER_ROW = 40
"""What the keys and places of each row take, if the pieces must be joined after all."""
Cut = tuple[int, int]
"""Where a piece begins: at which byte, and on which line."""


class _TooLong(Exception):
    pass


@frozen(eq=False)
class Pieces(Sequence[Table]):
    """A table whose pieces are on a shelf. `outline` has its header and its record of rows left out, but no rows.

    `trimmed` holds the numbers of the pieces that do not keep all their rows.
    """

    shelf: Shelf
    outline: Table
    length: int
    trimmed: frozenset[int] = frozenset()

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, number: Any) -> Any:
        lines, *columns = self.shelf.get(f"rows-{range(self.length)[number]}")
        kept = arrow.to_numpy(self.shelf.get(f"kept-{number}")[0]) if number in self.trimmed else None
        return evolve(self.outline, columns=columns, lines=arrow.to_numpy(lines), kept=kept, left_out=())

    def joined(self, reserve: Callable[[int], None]) -> Table:
        reserve(sum(sum(column.nbytes for column in it.columns) + _BYTES_PER_ROW * len(it.lines) for it in self))
        pieces = list(self)
        columns = list(map(pa.chunked_array, zip(*(it.columns for it in pieces), strict=True)))
        columns = [arrow.as_encoded(it) if arrow.is_encoded(it) else it for it in columns]
        lines = np.concatenate([it.lines for it in pieces])
        kept = np.searchsorted(lines, np.concatenate([it.kept_lines for it in pieces])) if self.trimmed else None
        return evolve(self.outline, columns=columns, lines=lines, kept=kept)


def open_large_text(
    file: str,
    name: str,
    blocks: Iterable[bytes],
    layout: Layout,
    scratch: Scratch,
    piece_bytes: int,
    reserve: Callable[[int], None],
) -> LazyTable:
    """Open the text in `blocks`. If it has to be read whole after all, `reserve` is told the memory that takes."""
    decoder, shelf = Decoder(file, layout.encoding), Shelf(scratch)
    path = shelf.folder / "text"
    with shelf.writing(), path.open("w+b") as text:
        text.writelines(decoder.lines(blocks))
        try:
            found = _survey(file, text, layout, piece_bytes)
        except _TooLong:
            found = None
    if found is None:
        reserve(BYTES_PER_BYTE * path.stat().st_size)
        return open_lines(file, name, path.read_bytes(), decoder.encoding, layout)
    reader, cuts = found
    pieces = cache(lambda: _parse(reader, path, cuts, shelf))
    table = with_packed_keys(evolve(reader.lazy_table(name, lambda: pieces().joined(reserve)), pieces=pieces))
    return evolve(table, facts={"encoding": decoder.encoding, **table.facts})


def _survey(file: str, text: IO[bytes], layout: Layout, piece_bytes: int) -> tuple[Delimited, list[Cut]] | None:
    """Return how to read a file's rows and where to cut them, or None if it is not plainly delimited."""

    def read_lines(size: int) -> bytes:
        data, rest = text.read(size), text.readline(_LONGEST)
        if len(rest) == _LONGEST:
            raise _TooLong
        return data + rest

    def rest_of_cell() -> bytes:
        """Return the lines up to the end of an open cell, and no more, since a later cell may be open there."""
        assert delimiter
        here, size = text.tell(), distance_to_cell_end(read_lines, delimiter)
        if size and here + size - piece_end > _LONGEST:
            raise _TooLong
        text.seek(here)
        return read_lines(size) if size else b""

    head = _head(text, 0, layout)
    delimiter, start = find_delimiter(head, layout), hint_length(head)
    if delimiter is None or delimiter in (FIXED_WIDTH, SPACES) or has_padded_quotes(head, delimiter, layout):
        return None
    cuts, strays = [(text.seek(start), 1)], list[int]()
    while piece := read_lines(piece_bytes):
        (offset, line), known, piece_end = cuts[-1], len(strays), text.tell()
        piece = without_stray_quotes(file, piece, delimiter, strays, line, rest_of_cell)
        if len(strays) > known:  # Mending a line leaves its length as it is.
            text.seek(offset)
            text.write(piece)
        cuts.append((offset + len(piece), line + int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord("\n")))))
    reader = Delimited.of(file, _head(text, start, layout), delimiter, layout, strays)
    body = start + reader.offset
    return reader, [(body, reader.first), *([cut for cut in cuts if cut[0] > body] or [(body, reader.first)])]


def _head(text: IO[bytes], start: int, layout: Layout) -> bytes:
    text.seek(start)
    head = bytearray()
    for _ in range(2 * layout.depth):
        head += (line := text.readline(_LONGEST))
        if len(head) >= _LONGEST:
            raise _TooLong
        if not line:
            break
    return bytes(head)


def _parse(reader: Delimited, path: Path, cuts: Sequence[Cut], shelf: Shelf) -> Pieces:
    def parse(task: tuple[int, tuple[Cut, Cut]]) -> tuple[Table, int, Ragged]:
        number, ((start, line), (stop, _)) = task
        with path.open("rb") as text:
            text.seek(start)
            table, ragged = reader.parse(text.read(stop - start), 0, line)
        shelf.put(f"rows-{number}", [arrow.from_numpy(table.lines), *table.columns])
        return evolve(table, columns=(), lines=np.empty(0, np.int32)), len(table), ragged

    rows, ragged = 0, dict[int, Sequence[str]]()
    for outline, count, more in arrow.in_parallel(parse, enumerate(pairwise(cuts))):  # noqa: B007
        rows += count
        ragged |= more
        reader.reject_many_ragged(ragged)
    pieces, trimmed, records = Pieces(shelf, outline, len(cuts) - 1), set(), list[LeftOut]()
    for number, piece in enumerate(trim_pieces(pieces, reader.preamble, reader.layout) if rows else ()):
        records += piece.left_out
        if piece.kept is not None:
            shelf.put(f"kept-{number}", [arrow.from_numpy(piece.kept)])
            trimmed.add(number)
    left_out = (*reader.preamble.left_out, *all_left_out(records))
    pieces = evolve(pieces, outline=evolve(outline, left_out=left_out), trimmed=frozenset(trimmed))
    reader.reject_faults(pieces, ragged)
    path.unlink()
    return pieces
