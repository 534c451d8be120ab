"""One table gives the same values in every format, and what is written reads back."""

import csv
import gzip
import io
import json
import sys
import tempfile
import zipfile
from datetime import date, timedelta
from decimal import Decimal
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import shapefile
from python_calamine import CalamineWorkbook

from popspec import PopspecError
from popspec.runtime.tables.write.folder import FORMATS
from tests.runtime.tables.formats.workbooks import FAILED, ods, xls, xlsx
from tests.support import method

COLUMNS = {"county": ["01001", "35013"], "x": [1.234, 20.0]}
WANT = {"01001": 1.234, "35013": 20}
ROWS = [list(COLUMNS), *zip(*COLUMNS.values(), strict=True)]
TEXT = b"county,x\n01001,1.234\n35013,20\n"
BOOKS = pytest.mark.parametrize("book", [xlsx, ods, xls])


def parquet(columns):
    data = io.BytesIO()
    pl.DataFrame(columns).write_parquet(data)
    return data.getvalue()


def zipped(name, content=TEXT, **others):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for member, text in {name: content, **others}.items():
            archive.writestr(member, text)
    return data.getvalue()


def statistical(kind, columns=COLUMNS, **options):
    with tempfile.TemporaryDirectory() as folder:
        getattr(pyreadstat, f"write_{kind}")(pd.DataFrame(columns), f"{folder}/x", **options)
        return Path(folder, "x").read_bytes()


def dbase(rows):
    data = io.BytesIO()
    with shapefile.Writer(dbf=data) as writer:
        writer.field(rows[0][0], "C", 10)
        writer.field(rows[0][1], "N", 12, 3)
        for row in rows[1:]:
            writer.record(*row)
    return data.getvalue()


FILES = {
    "x.csv": TEXT,
    "X.CSV": TEXT,
    "x.tsv": TEXT.replace(b",", b"\t").replace(b"1.234", b"1.2340"),
    "x.csv.gz": gzip.compress(TEXT),
    "x.parquet": parquet(COLUMNS),
    "x.xlsx": xlsx(Sheet1=ROWS),
    "x.ods": ods(Sheet1=ROWS),
    "x.xls": xls(Sheet1=ROWS),
    "x.json": json.dumps(ROWS).encode(),
    "x.zip": zipped("extract/table.csv"),
    "x.dta": statistical("dta"),
    "x.sav": statistical("sav"),
    "x.xpt": statistical("xport"),
    "x.dbf": dbase(ROWS),
    "x": parquet(COLUMNS),
    "really_text.xls": TEXT,
    "really_a_workbook.csv": xlsx(Sheet1=ROWS),
}


@pytest.mark.parametrize("name", FILES)
def test_files(read, name):
    assert read({name: FILES[name]}) == WANT


def test_a_table_in_a_zip(read):
    archive = zipped(
        "a/one.csv", **{"a/readme.txt": "Two tables.", "a/more.zip": zipped("two.csv", b"county,x\nb,2\n")}
    )
    assert 'member = "a/one.csv"' in read.error({"d.zip": archive}, "")
    assert read({"d.zip": archive}, 'member = "two.csv"') == {"b": 2}
    assert read({"d.zip": archive}, 'member = "*.csv"') == WANT | {"b": 2}
    assert [(it["file"].rpartition("/")[2], it["status"]) for it in read.account][2] == ("readme.txt", "not read")


def test_a_source_beside_its_export_is_left_alone(read):
    assert read({"x.csv": TEXT, "x.dta": FILES["x.dta"], "x.zip": FILES["x.zip"], "about.json": "{}"}) == WANT
    assert [record["status"] for record in read.account] == ["read", *["not read"] * 3]


def test_a_missing_value_with_a_meaning_takes_no_default(read):
    columns = {"county": ["a", "b"], "x": [-9.0, None]}
    assert read({"x.sav": statistical("sav", columns)}, x="input x[county]: number = 0") == {"a": -9, "b": 0}
    coded = statistical("sav", columns, missing_ranges={"x": [-9]})
    assert "suppressed or unknown" in read.error({"x.sav": coded}, x="input x[county]: number = 0")


def test_dbase_rows_that_are_deleted_or_overflow(read):
    assert read({"x.dbf": FILES["x.dbf"].replace(b" 35013", b"*35013")}) == {"01001": 1.234}
    assert read.left_out == {"deleted": "2"}
    overflow = FILES["x.dbf"].replace(b"      20.000", b"*" * 12)
    assert "suppressed or unknown" in read.error({"x.dbf": overflow}, x="input x[county]: number = 0")


def test_a_format_whose_library_is_absent(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert "popspec[formats]" in read.error({"x.dta": FILES["x.dta"]})


TABLES = {
    "pandas": pd.DataFrame(COLUMNS),
    "pandas with an index": pd.DataFrame(COLUMNS).set_index("county"),
    "pandas series": pd.DataFrame(COLUMNS).set_index("county")["x"].rename("other"),
    "pandas nullable": pd.DataFrame(COLUMNS).convert_dtypes(),
    "pandas categories": pd.DataFrame(COLUMNS).astype({"county": pd.CategoricalDtype(["unused", "35013", "01001"])}),
    "pandas mixed": pd.DataFrame(COLUMNS | {"x": [1.234, "20,0"]}),
    "polars": pl.DataFrame(COLUMNS),
    "polars lazy": pl.LazyFrame(COLUMNS),
    "polars categories": pl.DataFrame(COLUMNS).cast({"county": pl.Categorical}),
    "arrow": pa.table(COLUMNS),
    "arrow in chunks": pa.concat_tables([pa.table(COLUMNS)[1:], pa.table(COLUMNS)[:1]]),
    "arrow decimals": pa.table(COLUMNS | {"x": [Decimal("1.234"), Decimal(20)]}),
    "arrow batch": pa.record_batch(COLUMNS),
    "lists": COLUMNS,
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_in_python(read, name):
    assert read.given({"x": TABLES[name]}) == WANT


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize(
    ("kind", "cell", "want"), [("count", 3, 3), ("flag", True, True), ("date", date(2010, 4, 1), 2010.25)]
)
def test_typed_cells_and_nulls(read, make, kind, cell, want):
    table = make({"county": ["a", "b"], "x": [cell, None]})
    assert read.given({"x": table}, f"optional input x[county]: {kind}") == {"a": want, "b": None}


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (pd.DataFrame({"county": np.float32([17031010100]), "x": [1]}), "last digits are lost"),
        (pd.DataFrame({"county": ["a"], "x": [timedelta(5)]}), "is not a number"),
        (pd.DataFrame({"county": ["a"], "x": [np.inf]}), "too large"),
        (pa.table({"county": ["a"], "x": [[1]]}), "is not a number"),
        (pl.DataFrame({"county": [None, "a"], "x": [1, 2]}), "row with no county"),
        (object(), "not a table"),
    ],
)
def test_tables_that_are_refused(read, table, words):
    with pytest.raises(PopspecError, match=words):
        read.given({"x": table})


@BOOKS
def test_a_workbook_with_titles_margins_and_other_sheets(read, book):
    rows = [["Table 1"], [], *([None, *row] for row in ROWS), [], [None, "Source: invented."]]
    assert read({"book.xlsx": book(Notes=[["Read me first"]], Data=rows)}) == WANT
    assert "rows 1, 7" in read.said


@BOOKS
@pytest.mark.parametrize(("kind", "cell", "want"), [("flag", True, True), ("date", date(2010, 4, 1), 2010.25)])
def test_a_workbooks_own_types(read, book, kind, cell, want):
    assert read({"x.xlsx": book(S=[ROWS[0], ["a", cell]])}, x=f"input x[county]: {kind}") == {"a": want}


@BOOKS
def test_a_failed_formula_does_not_take_the_default(read, book):
    message = read.error({"x.xlsx": book(S=[ROWS[0], ["a", FAILED]])}, x="input x[county]: count = 0")
    assert "`#DIV/0!` is a formula with no result" in message


@BOOKS
def test_text_in_a_workbook_has_no_usual_decimal_mark(read, book):
    assert "two ways" in read.error({"x.xlsx": book(S=[ROWS[0], ["a", "1,200"], ["b", 1.5]])})


@BOOKS
def test_sheets(read, book):
    files = {"b.xlsx": book(Old=[ROWS[0], ["a", 1]], New=ROWS)}
    assert "found twice" in read.error(files)
    assert 'sheet = "Old"' in read.error(files, "")
    assert "did you mean `New`" in read.error(files, 'sheet = "Neww"')
    assert read(files, 'sheet = "New"') == read(files, "sheet = 2") == WANT


NOT_TABLES = {
    "damaged gzip": gzip.compress(TEXT)[:-9],
    "cannot be read as a workbook": xlsx(S=ROWS)[:900],
    "Parquet": parquet(COLUMNS)[:-30],
    "zip archive": zipped("a.csv")[:-30],
    "web page": b"<!DOCTYPE html><p>Not found",
    "not a list of rows": b'{"county": "a", "x": 1}',
    "damaged JSON": b'[["county", "x"], ["a", 1]',
    "row 3 has 1 cells": b'[["county", "x"], ["a", 1], ["b"]]',
    "cannot be read as dBase": dbase(ROWS)[:-12],
    "cannot be read as SPSS": statistical("sav")[:200],
    "zero bytes": TEXT + b"\0\0",
    "is empty": b"",
}


@pytest.mark.parametrize("words", NOT_TABLES)
def test_files_that_are_not_tables(read, words):
    assert words in read.error(NOT_TABLES[words], x="input x: number = 0")


LABELS = ["=1+1", "+a", "-a", "@a", "it's", "01001", 'a "b", c', "a;b|c", "two\nlines", "Doña Ana", "N", "NA"]
NUMBERS = [0.1 + 0.2, 1 / 3, 1e-300, 1.7e308, 2.0**53, 123456789012345.0, -5.0, 0.0, 1.234, 1e21, -1e-7, None]


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    ("kind", "values"), [("number", NUMBERS), ("flag", [True, False, None] * 4), ("date", [2010.25, None] * 6)]
)
def test_outputs_read_back_exactly(read, tmp_path, format, kind, values):
    declared = f"optional input x[county]: {kind}"
    read.given({"x": {"county": LABELS, "x": values}}, declared)
    read.result.write(tmp_path / "out", format)
    written = {f"y.{format}": (tmp_path / "out" / f"y.{format}").read_bytes()}
    assert read(written, 'values.x = "y"', declared) == dict(zip(LABELS, values, strict=True))


def test_a_spreadsheet_runs_no_label(read, tmp_path):
    read.given({"x": {"county": LABELS[:4], "x": [1, 2, 3, 4]}})
    read.result.write(tmp_path / "text")
    read.result.write(tmp_path / "book", "xlsx")
    cells = [row[0] for row in csv.reader((tmp_path / "text/y.csv").read_text().splitlines())]
    assert sorted(cells[1:]) == sorted(f"'{label}" for label in LABELS[:4])
    assert b"<f>" not in zipfile.ZipFile(tmp_path / "book/y.xlsx").read("xl/worksheets/sheet1.xml")
    sheet = CalamineWorkbook.from_path(tmp_path / "book/y.xlsx").get_sheet_by_index(0, load_merged_cells=False)
    assert ["=1+1", 1] in sheet.to_python()


@pytest.mark.parametrize("rows", [1, 2, 5, 7, 13, 1000])
def test_csv_is_the_same_in_chunks_of_any_size(tmp_path, monkeypatch, rows):
    monkeypatch.setattr("popspec.runtime.tables.write.files._CHUNK_ROWS", rows)
    spec = """geography state > county\ndim age = 0..2\ndim sex = "m", "f"\ninput x[county]: number
output y[county, age, sex] = x + age / 2\noutput whole = sum(x)\noptional output none = 1 / (whole - 60)"""
    table = {"state": ["t", "s", "t"], "county": ["c10", "c9", "c1"], "x": [35, 15, 10]}
    method(spec).run({"x": table}).write(tmp_path)
    cells = product([("t,c1", 10), ("s,c9", 15), ("t,c10", 35)], range(3), "mf")
    want = "".join(f"{keys},{age},{sex},{x + age / 2:g}\n" for (keys, x), age, sex in cells)
    assert (tmp_path / "y.csv").read_text() == "state,county,age,sex,y\n" + want
    assert (tmp_path / "whole.csv").read_text() == "whole\n60\n"
    assert (tmp_path / "none.csv").read_text() == 'none\n""\n'


def test_more_rows_than_a_sheet_holds(tmp_path):
    result = method("dim a = 1..1024\ndim b = 1..1024\noutput y = a + b").run()
    with pytest.raises(PopspecError, match="past the limit of 1,048,575"):
        result.write(tmp_path / "out", "xlsx")
    assert not list(tmp_path.iterdir())
