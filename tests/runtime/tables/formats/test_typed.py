"""Typed data stays typed, a Parquet table's parts are all found, and a workbook reads as a spreadsheet shows it."""

import gzip
import io
import re
import subprocess
import sys
import zipfile
import zlib
import zoneinfo
from datetime import UTC, datetime
from decimal import Decimal
from itertools import product

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
import xlwt

from popspec import load
from popspec.runs import run_method
from popspec.runtime.bind import bind
from popspec.runtime.system.resources import Resources
from popspec.runtime.tables.formats.parquet import read_metadata
from popspec.runtime.tables.formats.stamps import Stamp
from tests.runtime.tables.formats.test_formats import parquet, zipped
from tests.runtime.tables.formats.workbooks import ods, rewritten, xls, xlsx
from tests.support import compiled

DEFAULT = "input x[county]: count = 0"
ROWS = [["county", "x"], ["a", 1], ["b", 2]]


def saved(table, **options):
    data = io.BytesIO()
    pq.write_table(table, data, **options)
    return data.getvalue()


def workbook(write, **options):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"in_memory": True, **options}) as book:
        sheet = book.add_worksheet("S")
        for number, row in enumerate(ROWS):
            sheet.write_row(number, 0, row)
        write(book, sheet)
    return data.getvalue()


@pytest.mark.parametrize("binding", ['decimal = ","', 'decimal = ","\nzero = ["-"]\nwhere.x.to = 3.2'])
@pytest.mark.parametrize(
    "column",
    [
        pa.array([0.9, 3.125]),
        pa.array([0.9, 3.125], pa.float32()),
        pa.array(np.float16([0.9, 3.125])),
        pa.array([Decimal("0.9"), Decimal("3.125")], pa.decimal128(30, 20)),
    ],
)
def test_a_typed_number_is_itself(read, column, binding):
    assert read({"x.parquet": saved(pa.table({"county": ["a", "b"], "x": column}))}, binding) == {"a": 0.9, "b": 3.125}


def test_parts_of_different_float_types(read):
    parts = {f"x/part-{it}.parquet": saved(pa.table({"county": [it], "x": pa.array([0.9], it)})) for it in ("f4", "f8")}
    assert read(parts) == {"f4": 0.9, "f8": 0.9}


@pytest.mark.parametrize("column", ["county", "x"])
def test_floats_that_have_lost_digits_are_not_hidden_among_wider_parts(read, column):
    short = pa.table({"county": [2.0], "x": [1.0]} | {column: pa.array([-666_666_666.0], "f4")})
    parts = {"x/part-0.parquet": saved(pa.table({"county": [1.0], "x": [1.0]})), "x/part-1.parquet": saved(short)}
    assert f"only some of its parts hold `{column}` as 32-bit floats" in read.error(parts)


def test_an_empty_part_with_no_suffix_draws_a_warning(read):
    files = {"x/county=a/000000_0": parquet({"x": [1]}), "x/county=b/000000_0": b""}
    assert (read(files), read.warned) == ({"a": 1}, ["stray-part"])


@pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege")
def test_a_link_gives_parts_another_key_but_never_repeats_them(read):
    read({"x/county=a/part-0.parquet": parquet({"x": [1]})})
    for link, target in (("county=b", "county=a"), ("county=a/again", "."), ("county=a/up", "..")):
        (read.folder / "x" / link).symlink_to(target)
    assert read.given(read.folder) == {"a": 1, "b": 1}


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_a_zip_with_one_name_twice_is_refused(read):
    with zipfile.ZipFile(data := io.BytesIO(zipped("x.csv", "county,x\na,1\n")), "a") as archive:
        archive.writestr("x.csv", "county,x\nb,2\n")
    assert "several files called `x.csv`" in read.error({"x.zip": data.getvalue()}, "")


def test_a_joined_column_keeps_the_doubts_of_its_own_file(read):
    plain, doubtful = "county,y,z\na,1.200,0\n", "county;x;w\na;3.400;0\n"
    files, join = {"left.csv": plain, "right.csv": doubtful}, 'join = { file = "right.csv", on = "county" }\n'
    assert "`3.400` can be read two ways" in read.error(files, join)
    assert read(files, join + 'decimal = ","') == {"a": 3400}
    assert read(files, join + 'values.x = "y"') == {"a": 1.2}


def test_parts_are_found_at_any_depth_and_with_any_name(read):
    names = ["state=1/part-0.parquet", "state=2/000000_0", "state=3/more/c.snappy"]
    files = {f"x/{name}": parquet({"county": [name[6]], "x": [1]}) for name in names}
    others = {"x/README.txt": "Notes", "x/_SUCCESS": "", "x/_temporary/p.parquet": "half", "x/state=1/.p.crc": "0"}
    assert read(files | others) == {"1": 1, "2": 1, "3": 1}
    assert (read.account[1]["why"], read.warned) == ("it is not Parquet", [])
    read(files | {"x/state=4/part-0.csv": "county,x\n4,1\n"})
    assert read.warned == ["stray-part"]
    assert "cannot be read as Parquet" in read.error(files | {"x/state=4/000000_0": files[f"x/{names[1]}"][:40]})


@pytest.mark.parametrize(
    ("kind", "log", "part"),
    [("Delta", "_delta_log/0.json", "part-0.parquet"), ("Iceberg", "metadata/v1.metadata.json", "data/0.parquet")],
)
def test_a_table_with_a_log_is_refused(read, kind, log, part):
    files = {f"x/{log}": "{}", f"x/{part}": parquet({"county": ["a"], "x": [1]})}
    for binding in (None, '[[table]]\nfile = "x"', f'[[table]]\nfile = "x/{part}"'):
        assert f"{kind} format" in read.error(files, binding, DEFAULT)


@pytest.mark.parametrize("block_cells", [2, 1000])
def test_an_index_that_is_only_in_the_metadata(tmp_path, block_cells):
    frame = pd.DataFrame({"x": [5, 6, 7, 8, 9]}, pd.RangeIndex(10, 20, 2, name="county"))
    frame.to_parquet(tmp_path / "x.parquet", row_group_size=2)
    assert pq.read_schema(tmp_path / "x.parquet").names == ["x"]
    spec = compiled("geography county\ninput x[county]: count\noutput y = x")
    got = run_method(spec, tmp_path, {}, Resources(block_cells=block_cells)).rows("y").frame()
    assert dict(zip(got["county"], got["y"], strict=True)) == {"10": 5, "12": 6, "14": 7, "16": 8, "18": 9}


@pytest.mark.parametrize(("zone", "hour"), [("UTC", 24), ("America/New_York", 28), ("Asia/Tokyo", 15), ("+10:00", 14)])
def test_midnight_in_a_zone_is_a_date_without_the_systems_database(read, monkeypatch, zone, hour):
    seconds = int(datetime(2020, 3, 31, tzinfo=UTC).timestamp()) + 3600 * hour
    table = pa.table({"county": ["a", "b"], "x": pa.array([seconds, None]).cast(pa.timestamp("s", zone))})
    monkeypatch.setenv("TZDIR", str(read.folder))
    zoneinfo.reset_tzpath([])
    zoneinfo.ZoneInfo.clear_cache()
    try:
        assert read.given({"x": table}, "optional input x[county]: date") == {"a": 2020.25, "b": None}
    finally:
        zoneinfo.reset_tzpath()


def test_midnight_in_a_zone_as_text(read):
    assert read("county,x\na,2020-04-01T00:00:00-04:00\n", x="input x[county]: date") == {"a": 2020.25}


def test_a_code_is_read_as_a_workbook_shows_it(read):
    want = {"a": 1, "b": 2, "01001": 3}
    new = workbook(lambda book, sheet: sheet.write_row(3, 0, [1001, 3], book.add_format({"num_format": "00000"})))
    assert read({"x.xlsx": new}) == want
    assert read({"x.ods": rewritten(ods(S=[*ROWS, [1001, 3]]), lambda xml: xml.replace(">1001<", ">01001<"))}) == want
    data, book = io.BytesIO(), xlwt.Workbook()
    sheet = book.add_sheet("S")
    for row, cells in enumerate([*ROWS, [1001, 3]]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell, xlwt.easyxf("", "00000"))
    book.save(data)
    assert read({"x.xls": data.getvalue()}) == want


UNCALCULATED = {
    "a stored 0": '<c r="B3"><f>1+1</f><v>0</v></c>',
    "no value": '<c r="B3"><f>1+1</f></c>',
    "an empty value": '<c r="B3"><f>1+1</f><v /></c>',
    "text with no value": '<c r="B3" t="str"><f>1+1</f></c>',
    "text with an empty value": '<c t="str" r="B3"><f>1+1</f><v></v></c>',
    "shared": '<c r="B3"><f t="shared" si="0"/></c>',
    "on several lines": "<c r='B3'>\n <f>1+1</f>\n <v/>\n</c>",
}


def with_prefix(xml):
    return re.sub(r"<(/?)(?=[a-zA-Z]+[ />])", r"<\1x:", xml).replace("xmlns=", "xmlns:x=")


@pytest.mark.parametrize("spell", [str, with_prefix])
@pytest.mark.parametrize("form", UNCALCULATED)
def test_a_formula_that_was_never_calculated(read, form, spell):
    book = rewritten(xlsx(S=ROWS), lambda xml: spell(xml.replace('<c r="B3"><v>2</v></c>', UNCALCULATED[form])))
    assert "row 3: county=b: `#FORMULA-WITHOUT-RESULT`" in read.error({"x.xlsx": book}, x=DEFAULT)


def test_formulas_in_other_places_and_formats(read):
    key = workbook(lambda book, sheet: sheet.write(2, 0, '="b"'))
    assert "row 3: `county` is a formula with no result" in read.error({"x.xlsx": key})
    assert "never calculated" in read.error({"x.xls": xls(S=[*ROWS, ["c", xlwt.Formula("1+1")]])}, x=DEFAULT)
    bare = '<table:table-cell table:formula="of:=1+1"/></table:table-row>'
    book = rewritten(
        ods(S=[*ROWS, ["c", None]]), lambda xml: xml.replace("<table:table-cell/></table:table-row>", bare)
    )
    assert "never calculated" in read.error({"x.ods": book}, x=DEFAULT)


def test_a_result_that_a_spreadsheet_saved_stands(read):
    def write(book, sheet):
        book.calc_on_load = False
        sheet.write_formula(1, 1, "=1-1", None, 0)
        sheet.write_formula(2, 1, "=3+4", None, 7)

    assert read({"x.xlsx": workbook(write)}) == {"a": 0, "b": 7}


def test_a_hidden_sheet_warns_unless_it_is_named(read):
    def write(book, sheet):
        book.add_worksheet("Cover").activate()
        sheet.hide()

    read({"x.xlsx": workbook(write)})
    assert read.warned == ["hidden-sheet"]
    read({"x.xlsx": workbook(write)}, 'sheet = "S"')
    assert read.warned == []


def test_a_merged_cell_that_supplies_a_value(read):
    book = {"x.xlsx": workbook(lambda book, sheet: sheet.merge_range("B2:B3", 9, book.add_format()))}
    assert read(book, x=DEFAULT) == {"a": 9, "b": 0}
    assert read.warned == ["merged-cell"] and "`B2:B3`" in read.said
    assert "merged cell B2:B3" in read.error(book)
    assert (read(book, 'fill_down = "x"'), read.warned) == ({"a": 9, "b": 9}, [])


def measured_run(folder, name, data, *options):
    """Return what a run in a process of its own prints, and the most memory that it took, in megabytes."""
    (folder / name).write_bytes(data)
    (folder / "m.pop").write_text("geography county\ninput x[county]: count\noutput y = sum(x)")
    script = "import sys, popspec.cli; popspec.cli.main(sys.argv[1:]); print(open('/proc/self/status').read())"
    command = [sys.executable, "-c", script, "run", "m.pop", "--data", name, "--out", "out", *options]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    return done.stderr + done.stdout, int(re.search(r"VmHWM:\s*(\d+)", done.stdout)[1]) / 1000


LINUX = pytest.mark.skipif(sys.platform != "linux", reason="peak memory is read from /proc")


@LINUX
def test_a_gzip_that_unpacks_to_10_gb(tmp_path):
    bomb = gzip.compress(b"county,x\n") + gzip.compress(b"a,1\n" * 2_500_000) * 1000
    text, megabytes = measured_run(tmp_path, "x.csv.gz", bomb, "--memory", "1GB")
    assert "error[too-large]" in text and megabytes < 400


def test_a_gzip_that_only_begins_like_a_bomb_is_read(read, monkeypatch):
    monkeypatch.setattr("popspec.runtime.tables.formats.archives._BLOCK", 2**16)
    monkeypatch.setattr("popspec.runtime.tables.formats.detect.memory", lambda: 4_000_000)
    rows = "".join(f"{n},{zlib.crc32(b'%d' % n)}\n" for n in range(30_000))
    assert len(read({"x.csv.gz": gzip.compress(f"county,x{' ' * 100_000}\n{rows}".encode())})) == 30_000
    assert "past the limit" in read.error({"x.zip": zipped("x.csv", " " * 1_000_001)}, "")


@LINUX
def test_a_stray_cell_in_a_far_corner(tmp_path):
    text, megabytes = measured_run(tmp_path, "x.xlsx", workbook(lambda book, sheet: sheet.write("XFD1048576", 7)))
    assert "x.xlsx, row 1048576" in text and "y.csv  1 row: 3" in text and megabytes < 400


def test_a_stray_cell_in_the_other_formats(read):
    gap = '<table:table-row table:number-rows-repeated="1048572"><table:table-cell/></table:table-row>'
    stray = '<table:table-row><table:table-cell table:number-columns-repeated="16383"/><table:table-cell><text:p>x'
    end = "</text:p></table:table-cell></table:table-row></table:table>"
    book = rewritten(ods(S=ROWS), lambda xml: xml.replace("</table:table>", gap + stray + end))
    assert (read({"x.ods": book}), read.left_out) == ({"a": 1, "b": 2}, {"footnote": "1048576"})
    book = xls(S=[*ROWS, *[[]] * 65_532, [None] * 255 + [7]])
    assert (read({"x.xls": book}), read.left_out) == ({"a": 1, "b": 2}, {"footnote": "65536"})


def test_a_far_row_of_data_keeps_its_number(read):
    book = workbook(lambda book, sheet: sheet.write_row("A900000", ["c", "oops", *[None] * 9, "remark"]))
    assert "row 900000: county=c" in read.error({"x.xlsx": book})


@pytest.mark.parametrize("ages", [range(5, 25), range(24, 4, -1), [5, 7, 6, *range(8, 25)], range(0, 40, 2)])
@pytest.mark.parametrize("kind", [pa.string(), pa.large_string()])
def test_a_long_parquet_file_reads_as_the_same_rows_in_csv_do(tmp_path, ages, kind):
    """Its text stays encoded, and whole numbers that count upwards are not hashed."""
    rows = [(f"a{area * 7 % 600:03}", age) for area in range(600) for age in ages]
    figures = [None if row % 97 == 0 else f"{row * 1000:,}" for row in range(len(rows))]
    columns = {"area": pa.array([row[0] for row in rows], kind), "age": [row[1] for row in rows]}
    table = pa.table(columns | {"x": pa.array(figures, kind)})
    pq.write_table(table, tmp_path / "x.parquet", row_group_size=5000)
    table.to_pandas().to_csv(tmp_path / "x.csv", index=False)
    (tmp_path / "m.pop").write_text("geography area\ndim age\ninput x[area, age]: count = 0\noutput y = x")
    found, from_csv = (load(tmp_path / "m.pop").run(tmp_path / name)["y"] for name in ("x.parquet", "x.csv"))
    assert found.equals(from_csv)
    wanted = {row: 1000 * i * (i % 97 > 0) for i, row in enumerate(rows)}
    assert {(area, age): y for area, age, y in found.itertuples(index=False)} == wanted


def in_format(suffix, frame):
    data = io.BytesIO()
    frame.to_stata(data, write_index=False) if suffix == "dta" else frame.to_parquet(data, index=False)
    return {f"x.{suffix}": data.getvalue()}


@pytest.mark.parametrize("suffix", ["parquet", "dta"])
def test_a_survey_code_is_a_mark_though_32_bits_have_rounded_it(read, suffix):
    frame = pd.DataFrame({"county": ["a", "b", "c"], "x": [-666_666_666, -999_999_999, -500_000_000]})
    got = read(in_format(suffix, frame.astype({"x": np.float32})), "", "optional input x[county]: change")
    assert got == {"a": None, "b": None, "c": -500_000_000}
    frame["x"] = [-666_666_688.0, -1e9, 0.0]
    assert read(in_format(suffix, frame), "", "input x[county]: change") == {"a": -666_666_688, "b": -1e9, "c": 0}


@pytest.mark.parametrize("suffix", ["parquet", "dta"])
@pytest.mark.parametrize("setting", ["first_row = 2", "last_row = 1", "skip_rows = [2]"])
def test_row_numbers_that_a_format_of_records_ignores_get_a_warning(read, suffix, setting):
    files = in_format(suffix, pd.DataFrame({"county": ["a", "b"], "x": [1, 2]}))
    assert (read(files, setting), read.warned) == ({"a": 1, "b": 2}, ["idle-setting"])
    assert f"`{setting.split()[0]}`" in read.said
    assert (read(files, 'exclude.county = "b"'), read.warned) == ({"a": 1}, [])


def test_no_hint_gives_row_numbers_for_a_format_of_records(read):
    files = {"x.parquet": parquet({"id": ["a", "b"], "x": [1, 2]}), "names.csv": "id,county\na,Ash\n"}
    said = read.error(files, 'join = { file = "names.csv", on = "id" }')
    assert "remove them from the file" in said and "last_row" not in said


def test_parts_may_hold_their_keys_as_text_or_as_categories(read):
    first = pa.table({"county": pa.array(["a"]).dictionary_encode(), "x": [1]})
    files = {"x/part-0.parquet": saved(first), "x/part-1.parquet": parquet({"county": ["b"], "x": [2]})}
    assert read(files) == {"a": 1, "b": 2}


def test_a_table_among_the_parts_of_a_folder_with_a_suffix(read):
    files = {"x.parquet/part-0.parquet": parquet({"county": ["a"], "x": [1]}), "x.parquet/b.csv": "county,x\nb,2\n"}
    assert (read(files), read.warned) == ({"a": 1}, ["stray-part"])


@pytest.mark.parametrize("kind", [pa.string(), *(pa.dictionary(pa.int8(), pa.string(), it) for it in (True, False))])
def test_small_row_groups_are_read_together_though_each_has_its_own_labels(tmp_path, kind):
    groups = [[None, *(f"{group}-{row}" for row in range(100)), "shared"] for group in range(3)]
    with pq.ParquetWriter(tmp_path / "x.parquet", pa.schema({"area": kind})) as writer:
        for labels in groups:
            writer.write_table(pa.table({"area": pa.array(labels).cast(kind)}))
    table = read_metadata("x.parquet", [(Stamp.of(tmp_path / "x.parquet"), {})], 1000)
    (batch,) = (batch for group in table.groups for batch in table.batches(group, [0], 1000))
    assert batch.columns[0].to_pylist() == [label for labels in groups for label in labels]


@pytest.mark.parametrize("block_cells", [10, 1000])
def test_each_key_of_a_folder_goes_to_its_own_dimension(tmp_path, block_cells):
    """With no areas the table is read whole, though its header comes from the footers."""
    dims, cells = "edcba", list(product((1, 2), repeat=5))
    for number, cell in enumerate(cells):
        folder = tmp_path.joinpath("x.parquet", *(f"{dim}={key}" for dim, key in zip(dims, cell, strict=True)))
        folder.mkdir(parents=True)
        pd.DataFrame({"x": [number]}, pd.RangeIndex(2020, 2021, name="year")).to_parquet(folder / "part.parquet")
    spec = "".join(f"dim {dim} = 1..2\n" for dim in dims)
    spec += "dim year\ninput x[e, d, c, b, a, year]: count\noutput y = x"
    data = bind(compiled(spec).plan_or_raise(), tmp_path, {}, resources=Resources(block_cells=block_cells)).data
    source = data.sources["x"]
    found = source.values(data.tree).transpose([source.dims.index(dim) for dim in (*dims, "year")])
    assert found.ravel().tolist() == list(range(len(cells)))
