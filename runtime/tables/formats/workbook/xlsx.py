"""Reads an `.xlsx` workbook through calamine, having first rewritten in its XML what calamine would lose.

calamine gives a blank for a formula that failed or was never calculated, and a blank would take an input's default. It
knows no number formats, and it fills the whole rectangle up to a sheet's farthest cell.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Collection, Mapping
from xml.etree import ElementTree

from popspec.runtime.tables.formats.workbook.cells import (
    BYTES_PER_CELL,
    Reserve,
    Sheet,
    as_shown,
    close_gaps,
    column_name,
    merged_cell,
    padding,
)
from popspec.runtime.tables.table import UNCALCULATED

_CELL = re.compile(rb"<((?:\w+:)?)c((?:\s[^<>]*)?)(?<!/)>(.*?)</\1c>", re.DOTALL)
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
_VALUE = re.compile(rb"<(?:\w+:)?(?:v|t)(?:\s[^<>]*)?(?:/>|>([^<]*)<)")
_EMPTY = re.compile(rb"<(?:\w+:)?(?:c|row)\s[^<>]*/>")
_ADDRESS = re.compile(rb"""(\sr=["'])([A-Z]{0,3})([0-9]+)""")
_SMALL_SHEET = 2_000_000


class XlsxBook:
    def __init__(self, raw: bytes, parts: Mapping[str, bytes], reserve: Reserve) -> None:
        from python_calamine import CalamineWorkbook, SheetVisibleEnum

        formats = _number_formats(parts.get("xl/styles.xml"))
        self._reserve, self._padded = reserve, {style: it for style, code in formats.items() if (it := padding(code))}
        in_percent = {style for style, code in formats.items() if "%" in re.sub(r'"[^"]*"|[\\_].', "", code)}
        calculation = re.search(rb"<(?:\w+:)?calcPr[^<>]*", parts.get("xl/workbook.xml", b""))
        settings = calculation[0] if calculation else b""
        # Libraries that cannot calculate ask the spreadsheet to, and store 0 or nothing meanwhile.
        self._is_stale = bool(re.search(rb"fullCalcOnLoad=.(1|true)|calcId=.124519.*calcOnSave=.0", settings))
        self._keeps_empty_results = bool(calculation) and not self._is_stale

        changed, self._lines, self._percentages = {}, {}, {}
        for title, name in _sheet_parts(parts).items():
            text, self._lines[title] = _without_gaps(self._with_cells_as_shown(parts[name]), reserve)
            self._percentages[title] = _cells_in_styles(text, in_percent)
            if text != parts[name]:
                changed[name] = text
        self._book = CalamineWorkbook.from_filelike(io.BytesIO(_zipped({**parts, **changed}) if changed else raw))
        self.titles = self._book.sheet_names
        self._hidden = {sheet.name for sheet in self._book.sheets_metadata if sheet.visible != SheetVisibleEnum.Visible}

    def sheet(self, title: str) -> Sheet:
        sheet = self._book.get_sheet_by_name(title, load_merged_cells=True)
        rows = sheet.to_python(skip_empty_area=False)
        merged = [merged_cell(*first, *last) for first, last in sheet.merged_cell_ranges]
        lines = (self._lines.get(title) or range(1, len(rows) + 1))[: len(rows)]
        percentages: dict[int, list[int]] = {}
        for column, row in (it for it in self._percentages.get(title, ()) if it[1] < len(lines)):
            percentages.setdefault(column, []).append(lines[row])
        return Sheet(rows, lines, title in self._hidden, merged, percentages)

    def _with_cells_as_shown(self, text: bytes) -> bytes:
        has_padding = self._padded and re.search(rb"""\ss=["'](%b)["']""" % b"|".join(self._padded), text)
        is_plain = not (has_padding or _FORMULA.search(text) or b't="e"' in text or b"t='e'" in text)
        return text if is_plain else _CELL.sub(self._as_shown, text)

    def _as_shown(self, cell: re.Match[bytes]) -> bytes:
        prefix, attributes, content = cell.groups()
        settings = dict(re.findall(rb"""\s([rst])=["']([^"']*)""", attributes))
        stored = _VALUE.search(content)
        kind, value = settings.get(b"t", b"n"), (stored and stored[1]) or b""
        shown = None
        if _FORMULA.search(content) and not self._is_result(kind, value, bool(stored)):
            shown = UNCALCULATED
        elif kind == b"e":
            shown = value.decode() or "#ERROR"
        elif kind == b"n" and value and (pattern := self._padded.get(settings.get(b"s", b""))):
            shown = as_shown(float(value), pattern)
        if shown is None:
            return cell[0]
        address = b' r="%b"' % settings[b"r"] if b"r" in settings else b""
        return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (prefix, address, prefix, shown.encode(), prefix, prefix)

    def _is_result(self, kind: bytes, value: bytes, is_stored: bool) -> bool:
        if not value:
            return kind == b"str" and is_stored and self._keeps_empty_results
        return not (self._is_stale and kind != b"s" and value in (b"0", b"0.0"))


def _sheet_parts(parts: Mapping[str, bytes]) -> dict[str, str]:
    """Return the name of each sheet's part of the archive, by the sheet's title."""
    if "xl/workbook.xml" not in parts:
        return {}
    links = ElementTree.fromstring(parts["xl/_rels/workbook.xml.rels"])
    targets = {link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.get("Target", "")))[1:] for link in links}
    spellings = {name.lower(): name for name in parts}
    found = {}
    for sheet in ElementTree.fromstring(parts["xl/workbook.xml"]).iterfind(".//{*}sheet"):
        target = next((targets.get(value, "") for key, value in sheet.items() if key.endswith("}id")), "")
        if name := spellings.get(target.lower()):
            found[sheet.get("name", "")] = name
    return found


def _number_formats(styles: bytes | None) -> dict[bytes, str]:
    """Return the number format of each style, by its number. Of the built-in formats, only percentages are known."""
    if not styles:
        return {}
    root = ElementTree.fromstring(styles)
    formats = {it.get("numFmtId"): it.get("formatCode", "") for it in root.iterfind("{*}numFmts/{*}numFmt")}
    formats = {"9": "0%", "10": "0.00%", **formats}
    found = enumerate(root.iterfind("{*}cellXfs/{*}xf"))
    return {b"%d" % number: formats.get(style.get("numFmtId"), "") for number, style in found}


def _cells_in_styles(text: bytes, styles: Collection[bytes]) -> list[tuple[int, int]]:
    """Return the column and the row, counting from 0, of each cell that has a value and one of some styles."""
    pattern = rb"""<(?:\w+:)?c(?=[^<>]*\ss=["'](?:%b)["'])[^<>]*?\sr=["']([A-Z]+)([0-9]+)[^<>]*(?<!/)>"""
    found = re.findall(pattern % b"|".join(styles), text) if styles else []
    return [(_column_index(name), int(row) - 1) for name, row in found]


def _column_index(name: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(name))) - 1


def _without_gaps(text: bytes, reserve: Reserve) -> tuple[bytes, list[int]]:
    """Return a sheet with its cells moved across any long empty gaps, and the number that each row had if they were."""
    names = set(re.findall(rb"""r=["']([A-Z]{1,3})[0-9]""", text))
    width = max(map(_column_index, names), default=0) + 1
    height = max(map(int, re.findall(rb"""row\s(?:[^<>]*?\s)?r=["']([0-9]+)""", text)), default=0)
    if height and width * height <= _SMALL_SHEET:
        reserve(BYTES_PER_CELL * width * height)
        return text, []
    text = re.sub(rb"<(?:\w+:)?dimension\s[^<>]*/>", b"", _EMPTY.sub(_unless_addressed, text))
    addresses = [(name, int(row) - 1) for _, name, row in _ADDRESS.findall(text)]
    rows = close_gaps({row for _, row in addresses})
    columns = close_gaps(map(_column_index, {name for name, _ in addresses} - {b""}))
    reserve(BYTES_PER_CELL * len(rows) * len(columns))
    if all(not kept or kept[-1] < len(kept) for kept in (rows, columns)):
        return text, []
    new_rows = {b"%d" % (row + 1): b"%d" % (place + 1) for place, row in enumerate(rows)}
    new_columns = {column_name(old).encode(): column_name(new).encode() for new, old in enumerate(columns)} | {b"": b""}
    return _ADDRESS.sub(lambda it: it[1] + new_columns[it[2]] + new_rows[it[3]], text), [row + 1 for row in rows]


def _unless_addressed(element: re.Match[bytes]) -> bytes:
    """Drop an empty cell or row, unless it holds a place for those after it."""
    return b"" if _ADDRESS.search(element[0]) else element[0]


def _zipped(parts: Mapping[str, bytes]) -> bytes:
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return data.getvalue()
