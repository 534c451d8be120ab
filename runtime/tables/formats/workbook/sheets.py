"""Opens the sheets of a workbook as tables."""

import io
import zipfile
from collections.abc import Sequence
from typing import Protocol

from popspec.dsl.diagnostics import PopspecError, did_you_mean, format_names
from popspec.runtime.tables.formats.grid import Grid, open_grid
from popspec.runtime.tables.formats.layout.model import Layout
from popspec.runtime.tables.formats.workbook.cells import Reserve, Sheet
from popspec.runtime.tables.formats.workbook.ods import OdsBook
from popspec.runtime.tables.formats.workbook.xls import XlsBook
from popspec.runtime.tables.formats.workbook.xlsx import XlsxBook
from popspec.runtime.tables.table import LazyTable, data_error

_LOCKED = "EncryptionInfo".encode("utf-16-le")


class Book(Protocol):
    @property
    def titles(self) -> Sequence[str]: ...

    def sheet(self, title: str) -> Sheet: ...


def is_workbook(raw: bytes) -> bool:
    if not raw.startswith(b"PK\x03\x04"):
        return raw.startswith(b"\xd0\xcf\x11\xe0")
    try:
        names = zipfile.ZipFile(io.BytesIO(raw)).namelist()
    except (zipfile.BadZipFile, ValueError, OSError, NotImplementedError):
        return b"xl/" in raw or b"opendocument" in raw[:200]
    return has_workbook_parts(names)


def has_workbook_parts(names: Sequence[str]) -> bool:
    """Tell whether a zip archive with these members is a workbook."""
    return any(name.startswith(("xl/", "xl\\")) or name in ("content.xml", "[Content_Types].xml") for name in names)


def open_workbook(
    file: str, name: str, raw: bytes, layout: Layout, reserve: Reserve
) -> tuple[list[LazyTable], Sequence[str]]:
    """Return the sheet that the layout names, or else every sheet that is not empty; and the titles of the others."""
    wanted = layout.sheet
    try:
        book = _book(raw, reserve)
        titles = [title for number, title in enumerate(book.titles, 1) if wanted in (None, number, title)]
        titles = titles or [title for n, title in enumerate(book.titles, 1) if str(wanted) in (str(n), title.strip())]
        sheets = {title: book.sheet(title) for title in titles}
    except (KeyboardInterrupt, SystemExit, PopspecError):
        raise
    except BaseException as error:  # A panic in a reader's Rust code is no `Exception`.
        is_locked = _LOCKED in raw or "encrypt" in str(error).lower() or b"encryption-data" in raw
        hint = f"open it in a spreadsheet{', remove its password,' * is_locked} and save it again"
        raise data_error("not-a-table", f"{file} cannot be read as a workbook: {error}", hint) from None
    if not titles:
        hint = did_you_mean(str(wanted), book.titles, f"its sheets are {format_names(book.titles)}")
        raise data_error("no-sheet", f"{file} has no sheet `{wanted}`", hint)
    sheets = {title: sheet for title, sheet in sheets.items() if sheet.rows} or {titles[0]: sheets[titles[0]]}
    tables = []
    for title, sheet in sheets.items():
        location = file if len(sheets) == 1 and wanted is None else f"{file}, sheet {title}"
        hidden = title if sheet.is_hidden and wanted is None else ""
        grid = Grid(sheet.rows, sheet.lines, merged=sheet.merged, percentages=sheet.percentages, hidden_sheet=hidden)
        facts = {"sheet": title} | ({"hidden": "yes"} if sheet.is_hidden else {})
        tables.append(open_grid(location, (name, title), grid, layout, facts))
    return tables, [title for title in book.titles if title not in titles]


def _book(raw: bytes, reserve: Reserve) -> Book:
    if not raw.startswith(b"PK"):
        return XlsBook(raw, reserve)
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        reserve(2 * sum(entry.file_size for entry in archive.infolist()))
        if "content.xml" in archive.namelist():
            return OdsBook(archive.read("content.xml"), reserve)
        return XlsxBook(raw, {name: archive.read(name) for name in archive.namelist()}, reserve)
