"""Text that is read in pieces gives the same cells, account and diagnostics as text that is read whole."""

import csv
import gzip
import io
import os
import random
import zipfile
from functools import cache

import numpy as np
import pytest

from popspec import PopspecError
from popspec.runtime.bind import bind
from popspec.runtime.system.memory import PROGRAM_BYTES
from popspec.runtime.system.resources import Resources
from popspec.runtime.system.scratch import Scratch
from popspec.runtime.tables.formats.encoding import Decoder
from popspec.runtime.tables.load.pieces.block_reader import StreamedSource
from tests.support import compiled

ROUNDS = int(os.environ.get("POPSPEC_FUZZ_ROUNDS", "120")) // 3
HEADER = ["county", "tract", "name", "age", "x"]


@cache
def plan(declared, ages="0..2"):
    dims = f"geography county > tract\ndim age{f' = {ages}' * bool(ages)}"
    return compiled(f"{dims}\n{declared}\noptional output y = x").plan_or_raise()


def capped(folder, piece=60, memory=10**9):
    return Resources(threads=1, block_cells=piece // 8, memory=memory, scratch=Scratch(folder))


def outcome(method, path, resources=None):
    """Return all that a user could see of a reading, and whether it was done in pieces."""
    try:
        data = bind(method, path, {}, resources=resources).data
    except PopspecError as error:
        return str(error), None
    source, axes = data.sources["x"], data.tree.axes.values()
    last = tuple(size - 1 for size in source.array.shape)
    cells = np.asarray(source.values(data.tree)).tobytes(), source.rows(last), data.defaults
    seen = cells, [(it.labels, it.names) for it in axes], data.account, list(map(str, data.notes)), data.files
    return seen, isinstance(source, StreamedSource)


def spoil(rng, rows):
    """Make one change to some rows, which may be harmless, call for a binding, or be a fault."""
    chosen = rng.sample(range(len(rows)), rng.choice([1, 1, 3, 12]))
    column, texts = rng.choice(
        [
            (4, ["", "(X)", "-1", "<5", "1,5", "1.200", "1.234.567", "5%", "7 p", "$1,200", "oops", "Y", "4/13/2010"]),
            (4, ["", "1,5", "1,200"]),
            (3, ["Total", "", "9", "01"]),
            (2, ["Peña", 'a "b"', "two\nlines", "a,b;c", "\n\n\n"]),
            (1, ["", "t99", "old"]),
            (0, ["", "c9"]),
            (None, ["drop", "repeat", "differ", "short", "long", "empty", "rule", "header", "note"]),
        ]
    )
    text = rng.choice(texts)
    for row in sorted(chosen, reverse=True):
        cells = rows[row]
        if column is not None:
            rows[row] = [text if index == column else cell for index, cell in enumerate(cells)]
            continue
        others = {"drop": [], "short": [cells[:-1]], "long": [[*cells, "4"]], "repeat": [cells, cells]}
        others |= {"differ": [cells, [*cells[:2], "other", *cells[3:4], "2"]], "empty": [cells, []]}
        others |= {"rule": [cells, ["-----"]], "header": [cells, HEADER], "note": [cells, ["See the notes below."]]}
        rows[row : row + 1] = others[text]


SETTINGS = [
    'exclude = { age = "Total" }',
    'where = { county = ["c0", "c2", "c5"] }',
    'skip_unknown = ["age"]',
    'repeated = "sum"',
    'repeated = "same"',
    'merge.tract = { old = "t1", t2 = "t1" }',
    'names.tract = "{name}"',
    'missing = ["oops", "<5", -1]',
    'zero = [""]',
    'status = ["p"]',
    'decimal = ","',
    "last_row = 30",
    "skip_rows = [7, 8, 22]",
    'fill_down = ["county"]',
]


def written(rng):
    """Return a file of text, its binding and a method."""
    kind = rng.choice(["count", "count", "number", "number", "flag", "date"])
    values = {"flag": ["N", "no"], "date": ["4/1/2010", "2011-05-06"]}.get(kind, ["3", "12", "0", "250"])
    rows = [[f"c{t // 5}", f"t{t}", f"Tract {t}", str(age), rng.choice(values)] for t in range(12) for age in range(3)]
    if rng.random() < 0.4:
        rng.shuffle(rows)
    for _ in range(rng.choice([0, 1, 1, 2])):
        spoil(rng, rows)
    text = io.StringIO()
    form = {"delimiter": rng.choice(",,;\t|"), "lineterminator": rng.choice(["\n", "\r\n"])}
    csv.writer(text, quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), **form).writerows([HEADER, *rows])
    title, note = rng.choice(["", "People\n\n", '"People\n']), rng.choice(["", "\nSource: none.\n", 'Note: "a\n'])
    data = (title + text.getvalue() + note).encode(rng.choice(["utf-8", "utf-8-sig", "cp1252", "utf-16"]))
    data = rng.choice([data, data, gzip.compress(data), zipped(data)])
    settings = {line.split()[0]: line for line in rng.sample(SETTINGS, rng.choice([0, 1, 2, 4]))}
    declared = rng.choice(["input {}", "optional input {}", "optional input {}"]).format(f"x[tract, age]: {kind}")
    return data, "\n".join(settings.values()), plan(declared, rng.choice(["0..2", "0..2", ""]))


def zipped(data):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("x.csv", data)
    return packed.getvalue()


def test_any_table_reads_the_same_in_pieces(tmp_path):
    streamed = 0
    for seed in range(ROUNDS):
        data, binding, method = written(rng := random.Random(seed))
        (tmp_path / "x.csv").write_bytes(data)
        (path := tmp_path / "b.toml").write_text(f'[[table]]\nfile = "x.csv"\n{binding}', "utf-8")
        got, in_pieces = outcome(method, path, capped(tmp_path, rng.choice([150, 300])))
        assert got == outcome(method, path)[0], f"seed {seed}"
        streamed += bool(in_pieces)
    assert ROUNDS // 5 < streamed < 4 * ROUNDS // 5  # The others are refused.


def table(values, first=0):
    return "county,tract,age,x\n" + "".join(f"c,t{t:04},0,{x}\n" for t, x in enumerate(values, first))


def cells(tmp_path, kind="number", data="x.csv", **limits):
    bound = bind(
        plan(f"input x[tract, age]: {kind}", "0..0"), tmp_path / data, {}, resources=capped(tmp_path, **limits)
    )
    assert isinstance(bound.data.sources["x"], StreamedSource)
    return bound.data.sources["x"].values(bound.tree).ravel().tolist()


@pytest.mark.parametrize(
    ("kind", "early", "last", "want"),
    [
        ("number", "1.200", '"3,5"', 1200),
        ("number", "1.200", "1.234.567", 1200),
        ("date", "1/7/2010", "13/7/2010", 2010.5),
        ("flag", "N", "Y", 0),
    ],
)
def test_the_last_cell_settles_how_the_first_is_read(tmp_path, kind, early, last, want):
    (tmp_path / "x.csv").write_text(table([early] * 19 + [last]))
    assert cells(tmp_path, kind)[0] == want


def test_a_small_file_beside_a_large_one_is_judged_whole_too(tmp_path):
    (tmp_path / "a.csv").write_text(table([5] * 99, first=1))
    (tmp_path / "b.csv").write_text(table(["1.200"]) + 'c,t9999,0,"3,5"\n')
    (tmp_path / "b.toml").write_text('[[table]]\nfile = ["a.csv", "b.csv"]')
    assert cells(tmp_path, data="b.toml", piece=100) == [1200, *[5] * 99, 3.5]


def test_skip_unknown_takes_some_areas_from_a_large_file(tmp_path):
    (tmp_path / "x.csv").write_text(table(range(40)))
    (tmp_path / "geography.csv").write_text("county,tract\nc,t0003\nc,t0020\n")
    (tmp_path / "b.toml").write_text('folder = "."\n[[table]]\nfile = "x.csv"\nskip_unknown = ["tract"]')
    assert cells(tmp_path, data="b.toml") == [3, 20]
    (_, _, account, *_), _ = outcome(plan("input x[tract, age]: count", "0..0"), tmp_path / "b.toml", capped(tmp_path))
    assert [(it["count"], it["rows"]) for it in account[0]["rows"]["left_out"]] == [(38, "2-4, 6-21, 23-41")]


def test_a_file_that_would_not_fit_whole_is_read(tmp_path):
    text = table(f"{t},{t}{'padding' * 1000}" for t in range(400))
    (tmp_path / "x.csv").write_text(text.replace("x\n", "x,note\n"))
    assert cells(tmp_path, piece=50_000, memory=PROGRAM_BYTES + 2_000_000) == list(range(400))
    (tmp_path / "b.toml").write_text('[[table]]\nfile = "x.csv"\nfill_down = ["county"]')
    with pytest.raises(PopspecError, match=r"x\.csv, which must be read whole"):
        cells(tmp_path, data="b.toml", piece=50_000, memory=PROGRAM_BYTES + 2_000_000)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-32"])
def test_a_block_may_end_inside_a_letter_or_a_line_end(encoding):
    raw = ("a" * 200 + "ñ€é\r\nb\r\r\nc\rñ\n\x1a").encode(encoding)
    decoder = Decoder("x.csv", None)
    found = decoder.lines([raw[:200], *(raw[i : i + 1] for i in range(200, len(raw)))])
    assert b"".join(found).decode() == "a" * 200 + "ñ€é\nb\nc\nñ\n"
    assert decoder.encoding == {"utf-8-sig": "utf-8", "cp1252": "windows-1252"}.get(encoding, encoding)


def test_rows_are_placed_alike_on_any_number_of_threads(tmp_path, monkeypatch):
    monkeypatch.setattr("popspec.runtime.tables.load.fill_arrays._BLOCK", 2)
    monkeypatch.setattr("popspec.runtime.tables.formats.delimited._BLOCK", 64)
    (tmp_path / "x.csv").write_text("county,tract,age,x\n" + "".join(f"c,t{n % 3},0,{n}\n" for n in range(90)))
    (tmp_path / "b.toml").write_text('[[table]]\nfile = "x.csv"\nrepeated = "sum"')
    bound = bind(plan("input x[tract, age]: count = 7", "0..1"), tmp_path / "b.toml", {})
    assert bound.data.sources["x"].values(bound.tree).tolist() == [[sum(range(t, 90, 3)) for t in range(3)], [7] * 3]
