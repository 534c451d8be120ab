"""Opens a file or a folder of parts as tables, telling each one's format from its first bytes."""

import hashlib
import io
import os
import zipfile
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from fnmatch import fnmatchcase
from functools import partial
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import IO

from attrs import Factory, define, evolve, field

from popspec.dsl.diagnostics import PopspecError, did_you_mean, format_names
from popspec.runtime.system.large_reads import read_bytes
from popspec.runtime.system.memory import PROGRAM_BYTES, megabytes, memory
from popspec.runtime.system.resources import Resources
from popspec.runtime.system.threads import Background
from popspec.runtime.tables.formats import archives
from popspec.runtime.tables.formats.dataframes import open_parquet
from popspec.runtime.tables.formats.folders import (
    OTHER_SUFFIXES,
    SUFFIXES,
    lakehouse_error,
    may_hold_rows,
    parquet_files,
    partition_keys,
    suffix,
    table_name,
)
from popspec.runtime.tables.formats.large_text import open_large_text
from popspec.runtime.tables.formats.layout.model import Layout
from popspec.runtime.tables.formats.parquet import parquet_errors, read_metadata
from popspec.runtime.tables.formats.stamps import Stamp
from popspec.runtime.tables.formats.statistical import is_statistical, open_statistical
from popspec.runtime.tables.formats.text import BYTES_PER_BYTE, open_text
from popspec.runtime.tables.formats.workbook.sheets import has_workbook_parts, is_workbook, open_workbook
from popspec.runtime.tables.table import LazyTable, Table, data_error

AMONG_PARTS = "it is a table among Parquet parts, and is not Parquet"
_BYTES_PER_CELL = 30
"""The memory that reading a Parquet table whole takes for each cell."""
_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_WEB_PAGES = (b"<!doctype", b"<html", b"<?xml", b"version https://git-lfs")
_BLOCK = 2**21
"""How much of a large file is read at once, and the most text in a piece."""
_SMALL_FILE = 2**16


@define
class Opener:
    """Opens files as tables. It records each file's SHA-256, and counts the memory that reading takes."""

    resources: Resources = field(factory=Resources)
    reserved_bytes: int = 0
    """An estimate of the peak memory taken by the tables that are read whole."""
    passed_over: dict[str, str] = field(factory=dict)
    """Why each sheet, member of an archive or file among parts was not opened."""
    _parquets: list[Path] = field(factory=list)
    _stamps: list[Stamp] = field(factory=list)
    """The files that are hashed after they are read, and so must not change meanwhile."""
    _digests: dict[str, Callable[[], str]] = field(factory=dict)
    _opened: dict[tuple[Path, Layout], list[LazyTable]] = field(factory=dict)
    _background: Background = Factory(lambda self: Background(self.resources.threads), takes_self=True)

    def read(self, path: Path) -> bytes:
        try:
            if path.exists() and not path.is_file():
                raise data_error("no-data", f"{path} is not a file")
            self.reserve(str(path), BYTES_PER_BYTE * path.stat().st_size)
            raw = read_bytes(path, self.resources.threads)
        except FileNotFoundError:
            siblings = [other.name for other in path.parent.glob("*")]
            raise data_error("no-data", f"{path} does not exist", did_you_mean(path.name, siblings)) from None
        except (OSError, ValueError) as error:
            raise data_error("no-data", f"{path} cannot be read: {getattr(error, 'strerror', error)}") from None
        self._digests[str(path)] = _digest(raw)
        return raw

    def hashes(self) -> dict[str, str]:
        try:
            paths = [path.absolute() for path in self._parquets]
            found = self.resources.each("Hashing the data", _file_digest, (), paths)
            parquets = dict(zip(map(str, self._parquets), found, strict=True))
            return {path: digest() for path, digest in self._digests.items()} | parquets
        finally:
            for stamp in self._stamps:
                stamp.check()

    def reserve(self, file: str, size: int) -> None:
        self.ensure_room(f"with {file}, which must be read whole,", size)
        self.reserved_bytes += size

    @property
    def room(self) -> int | None:
        """The bytes that the cap still leaves, or None if there is no cap."""
        cap = self.resources.memory
        return None if cap is None else cap - PROGRAM_BYTES - self.reserved_bytes

    def ensure_room(self, cause: str, size: int) -> None:
        ensure_room(self.resources.memory, cause, self.reserved_bytes + size)

    def open(self, path: Path, layout: Layout) -> list[LazyTable]:
        if (path, layout) not in self._opened:
            self._opened[path, layout] = self._open(path, layout)
        return self._opened[path, layout]

    def close(self) -> None:
        """Let go of the tables that were opened. Any one of them would keep the others in memory, through this."""
        self._opened.clear()
        self._background.close()

    def has_opened(self, path: Path) -> bool:
        return any(path == opened for opened, _ in self._opened)

    def _open(self, path: Path, layout: Layout) -> list[LazyTable]:
        file, name = str(path), table_name(path)
        if path.is_dir() and (found := parquet_files(path))[0]:
            for other in found[1]:
                self.passed_over[str(other)] = AMONG_PARTS if may_hold_rows(other) else "it is not Parquet"
            return [self._parquet(file, name, [(part, partition_keys(path, part)) for part in found[0]])]
        if _is_parquet(path):
            return [self._parquet(file, name, [(path, {})])]
        return self._open_from_disk(file, name, path, layout) or self._open_bytes(file, name, self.read(path), layout)

    def _open_from_disk(self, file: str, name: str, path: Path, layout: Layout) -> list[LazyTable]:
        """Under a cap, open an archive or large text without holding it in memory. Return nothing for other files."""
        if not (self.resources.memory and os.path.isfile(path)):
            return []
        stamp = Stamp.of(path.absolute())
        try:
            with path.open("rb") as stream:
                if stream.peek().startswith(_GZIP):
                    blocks = archives.gunzip_blocks(file, stream, partial(self._check_unpacked, file), _BLOCK)
                    tables = self._open_blocks(file, name, blocks, layout)
                elif stream.peek().startswith(_ZIP):
                    tables = self._open_archive(file, name, stream, layout) if _is_archive(stream) else []
                else:
                    tables = self._open_blocks(file, name, _blocks_of(stream), layout)
            if tables:
                self._digests[file] = partial(_file_digest, stamp.path)
                self._stamps.append(stamp)
        except OSError as error:
            raise data_error("no-data", f"{path} cannot be read: {error.strerror}") from None
        return tables

    def _open_blocks(
        self, file: str, name: str, blocks: Generator[bytes, None, None], layout: Layout
    ) -> list[LazyTable]:
        """Open text to be read in pieces, if it is longer than one or if whole files have had their share of a cap."""
        cap, scratch, piece = self.resources.memory, self.resources.scratch, min(_BLOCK, 2 * self.resources.part_cells)
        if not (cap and scratch):
            return []
        has_room = self.reserved_bytes < (cap - PROGRAM_BYTES) // 8
        with closing(blocks):
            start = next(blocks, b"")
            if len(start) < (piece if has_room else min(piece, _SMALL_FILE)) or not _is_text(start):
                return []
            reserve = partial(self.reserve, file)
            return [open_large_text(file, name, chain([start], blocks), layout, scratch, piece, reserve)]

    def _open_bytes(self, file: str, name: str, raw: bytes, layout: Layout, may_unzip: bool = True) -> list[LazyTable]:
        if raw.startswith(_GZIP):
            raw = archives.gunzip(file, raw, partial(self._check_unpacked, file), self._most_unpacked)
            self.reserve(file, BYTES_PER_BYTE * len(raw))
        if raw.startswith(b"PAR1") and (raw.endswith(b"PAR1") or b"\0" in raw):
            return [open_parquet(file, name, [(raw, {})])]
        if is_workbook(raw):
            tables, others = open_workbook(file, name, raw, layout, self._workbook_budget(file))
            self.passed_over |= {f"{file}, sheet {title}": "another sheet is named" for title in others}
            return tables
        if raw.startswith(_ZIP) and may_unzip:
            return self._open_archive(file, name, io.BytesIO(raw), layout)
        if is_statistical(raw):
            self.reserve(file, 2 * BYTES_PER_BYTE * len(raw))
            return [open_statistical(file, name, raw, layout)]
        if raw[:200].lstrip().lower().startswith(_WEB_PAGES):
            message = f"{file} is a web page or a pointer to a file, not a table"
            raise data_error("not-a-table", message, "download it again")
        if raw.startswith(b"%PDF-"):
            raise data_error("not-a-table", f"{file} is a PDF file, not a table", "export the table as CSV")
        return [open_text(file, name, raw, layout)]

    def _open_archive(self, file: str, name: str, packed: IO[bytes], layout: Layout) -> list[LazyTable]:
        """Open the members that the layout names, or else those that may be tables."""
        members = dict(listed := list(archives.members(file, packed, partial(self._check_unpacked, file))))
        if layout.member is not None:
            pattern = layout.member.replace("[", "[[]")
            chosen = [it for it in members if fnmatchcase(it, pattern) or fnmatchcase(it, f"*/{pattern}")]
        else:
            chosen = [it for it in members if suffix(PurePosixPath(it)) in (*SUFFIXES, *OTHER_SUFFIXES)]
            chosen = [it for it in chosen if not is_documentation(it)] or chosen or list(members) * (len(members) == 1)
        if not chosen:
            wanted = "no table" if layout.member is None else f"no member `{layout.member}`"
            hint = f"name one with `member` in a binding: it holds {format_names(list(members), 12) or 'nothing'}"
            raise data_error("no-member", f"{file} has {wanted}", hint)
        if twice := sorted({name for name, it in listed if it is not members[name]}.intersection(chosen)):
            message = f"{file} holds several files called {format_names(twice)}"
            raise data_error("not-a-table", message, "make it again, with each file once or under a name of its own")
        why = "it is no table" if layout.member is None else "another member is named"
        self.passed_over |= {f"{file}/{member}": why for member in members if member not in chosen}
        tables = []
        for member in chosen:
            location, own = f"{file}/{member}", table_name(PurePosixPath(member))
            try:
                if not (found := self._open_blocks(location, own, members[member].blocks(_BLOCK), layout)):
                    self.reserve(location, BYTES_PER_BYTE * len(data := members[member].read()))
                    found = self._open_bytes(location, own, data, layout, may_unzip=False)
            except PopspecError as error:
                if error.diagnostics[0].code in ("too-large", "cannot-write") or isinstance(error, archives.DamagedZip):
                    raise
                found = [LazyTable.refused(location, (own,), error)]
            also = (name,) if len(chosen) == 1 else ()
            tables += [evolve(it, names=(*also, *it.names), facts={"member": member, **it.facts}) for it in found]
        return tables

    @property
    def _most_unpacked(self) -> int:
        room = memory() if self.room is None else self.room // BYTES_PER_BYTE
        return min(memory() // 4, room)

    def _check_unpacked(self, file: str, size: int) -> None:
        if size > self._most_unpacked:
            self.reserve(file, BYTES_PER_BYTE * size)
            message = f"{file} unpacks to over {megabytes(memory() // 4)}, past the limit of a quarter of memory"
            raise data_error("too-large", message, "write it as Parquet, which is read in pieces")

    def _workbook_budget(self, file: str) -> Callable[[int], None]:
        before = self.reserved_bytes

        def reserve(size: int) -> None:
            self.reserve(file, size)
            if self.reserved_bytes - before > memory() // 4:
                message = f"{file} would take over {megabytes(memory() // 4)}, past the limit of a quarter of memory"
                raise data_error("too-large", message, "save the table alone, as CSV or in a new workbook")

        return reserve

    def _parquet(self, file: str, name: str, parts: list[tuple[Path, dict[str, str]]]) -> LazyTable:
        refusal = lakehouse_error(file, parts[0][0])
        stamped = [(Stamp.of(path.absolute()), keys) for path, keys in (parts[:1] if refusal else parts)]
        table = read_metadata(file, stamped, self.resources.part_cells // 8)
        header = tuple(title.strip() for title in table.header)
        if refusal:
            return evolve(LazyTable.refused(file, (name,), refusal), header=header)

        size, cap = _BYTES_PER_CELL * table.rows * len(table.header), self.resources.memory

        def read(use_threads: bool) -> Table:
            with parquet_errors(file):
                return open_parquet(file, name, [(path.read_bytes(), keys) for path, keys in parts], use_threads).table

        def read_large() -> Table:
            self.reserve(file, size)
            return read(use_threads=True)

        self._parquets += (path for path, _ in parts)
        self._stamps += (stamp for stamp, _ in stamped)
        facts = {"format": "Parquet"} | ({"parts": str(len(parts))} if len(parts) > 1 else {})
        if table.rows <= self.resources.block_cells and not (cap and size > cap // 256):
            self.reserve(file, size)
            load = self._background.begin(partial(read, use_threads=False))
            return LazyTable(file, (name,), header, load, facts, figures=table.figures)
        return LazyTable(file, (name,), header, read_large, facts, table, figures=table.figures)


def ensure_room(cap: int | None, cause: str, size: int) -> None:
    """Refuse data that would take more bytes than a cap leaves beside popspec. The message begins with the `cause`."""
    if cap is not None and (need := PROGRAM_BYTES + size) > cap:
        message = f"{cause} the run needs at least {megabytes(need)}, "
        message += f"past the limit of {megabytes(cap)} that --memory sets"
        hint = "raise it; a table is read in pieces only if it is Parquet or delimited text, with rows by area, "
        raise data_error("too-large", message, f"{hint}and its binding has no `fill_down` or `join`")


def is_documentation(name: str) -> bool:
    """Tell by its name whether a file describes data, and is not data itself."""
    path = PurePosixPath(name.lower())
    return path.suffix == ".txt" and any(word in path.stem for word in ("readme", "codebook", "notes", "licen"))


def _blocks_of(stream: IO[bytes]) -> Generator[bytes, None, None]:
    while block := stream.read(_BLOCK):
        yield block


def _is_text(start: bytes) -> bool:
    is_binary = start.startswith((_GZIP, _ZIP, b"PAR1", b"%PDF-")) or is_workbook(start) or is_statistical(start)
    return not is_binary and not start[:200].lstrip().lower().startswith(_WEB_PAGES)


def _is_archive(stream: IO[bytes]) -> bool:
    try:
        return not has_workbook_parts(zipfile.ZipFile(stream).namelist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return False


def _is_parquet(path: Path) -> bool:
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(4)
                file.seek(-4, io.SEEK_END)
                return start == file.read() == b"PAR1"
    return False


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _digest(raw: bytes) -> Callable[[], str]:
    """Return a function that gives the SHA-256. A large file is hashed on another thread while it is parsed."""
    if len(raw) < 2**24:
        return hashlib.sha256(raw).hexdigest
    pool = ThreadPoolExecutor(1)
    future = pool.submit(lambda: hashlib.sha256(raw).hexdigest())
    pool.shutdown(wait=False)
    return future.result
