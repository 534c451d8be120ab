"""A Parquet table that is read in pieces gives the same cells, and the same errors, as one that is read whole."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from popspec import PopspecError, Result
from popspec.runs import run_method
from popspec.runtime.system.resources import Resources
from popspec.runtime.system.scratch import Scratch
from popspec.runtime.tables.formats.parquet import read_metadata
from popspec.runtime.tables.formats.stamps import Stamp
from popspec.runtime.tables.load import dataset
from popspec.runtime.tables.load.pieces.block_reader import StreamedSource
from tests.support import compiled

SPEC = """
geography county > tract
dim age = 0..3
input people[tract, age]: count
input extra[tract, age]: count = 1
output share = (people + extra) / sum(people + extra to county)
check "nobody is over 500": people <= 500
"""


@pytest.fixture
def rows():
    tracts = np.arange(60).repeat(4)
    keys = {"county": [f"c{t // 7}" for t in tracts], "tract": [f"t{t}" for t in tracts], "age": np.tile(range(4), 60)}
    return pd.DataFrame(keys).assign(people=np.arange(240.0), extra=np.where(tracts % 3, 2, np.nan))


def streamed(data, folder, spec=SPEC):
    result = run_method(compiled(spec), data, {}, Resources(block_cells=10, scratch=Scratch(folder)))
    assert "people" in result.outcome.bound.data.streamed
    return result


def saved(rows, folder):
    rows.to_parquet(folder / "t.parquet", row_group_size=25, index=False)
    return folder / "t.parquet"


def expected(rows):
    people = rows["people"] + rows["extra"].fillna(1)
    return (people / people.groupby([rows["county"], rows["age"]]).transform("sum")).tolist()


@pytest.mark.parametrize("layout", ["sorted", "shuffled", "by county"])
def test_any_layout(layout, rows, tmp_path):
    if layout == "by county":
        rows.to_parquet(data := tmp_path / "parts", partition_cols=["county"])
    else:
        data = saved(rows.sample(frac=1, random_state=1) if layout == "shuffled" else rows, tmp_path)
    result = streamed({"t": data}, tmp_path)
    assert result.rows("share").frame()["share"].tolist() == pytest.approx(expected(rows), rel=1e-14)
    assert result.record["defaults"] == {"extra": 80}


@pytest.mark.parametrize("dim", ["race", "tract"])
def test_skip_unknown_holds_for_a_dimension_that_the_input_is_summed_over(dim, rows, tmp_path):
    spec = "geography county > tract\ndim race\ninput weight[tract, race]: count\ninput people[county]: count\n"
    rows = rows.assign(race="white")[["county", "tract", "race", "people"]]
    saved(pd.concat([rows, rows.assign(**{dim: "all of " + rows["county"]})]), tmp_path)
    (tmp_path / "b.toml").write_text(f'[[table]]\nfile = "t.parquet"\nskip_unknown = ["{dim}"]\nrepeated = "sum"')
    weight = rows.drop(columns="people").drop_duplicates().assign(weight=0)
    result = streamed(
        [tmp_path / "b.toml", {"weight": weight}], tmp_path, f"{spec}output y = people + sum(weight by county)"
    )
    assert result.rows("y").frame()["y"].tolist() == rows.groupby("county")["people"].sum().tolist()


def bound_by(binding, folder):
    (folder / "b.toml").write_text(f'[[table]]\nfile = "t.parquet"\n{binding}')
    return folder / "b.toml"


def test_a_key_that_the_input_is_summed_over_is_still_tested(rows, tmp_path):
    spec, binding = (
        "geography tract\ndim age = 0..3\ninput people[tract]: count\noutput y = people",
        'repeated = "sum"\n',
    )
    saved(rows.assign(age=rows["age"].map({0: "Total", 1: "a", 2: "b", 3: "c"})), tmp_path)
    with pytest.raises(PopspecError, match="does not say what `Total` stands for"):
        streamed(bound_by(binding + "labels.age = { a = 1, b = 2, c = 3 }", tmp_path), tmp_path, spec)
    (warning,) = streamed(bound_by(binding, tmp_path), tmp_path, spec).warnings
    assert warning.code == "total-row"
    result = streamed(bound_by(binding + warning.hint.split("`")[1], tmp_path), tmp_path, spec)
    assert (sum(result.rows("y").frame()["y"]), list(result.warnings)) == (rows["people"][rows["age"] > 0].sum(), [])


def test_a_parent_whose_code_has_lost_digits_is_refused(rows, tmp_path):
    with pytest.raises(PopspecError, match=r"`county` .* holds codes as floats too short"):
        streamed(saved(rows.assign(county=(17_031_000_100 + rows.index // 8).astype("f4")), tmp_path), tmp_path)


@pytest.mark.parametrize(
    ("labels", "binding", "sums"),
    [(["0.0", "0.5"], "", {"0.0": 100, "0.5": 100}), (["1.200", "2,5"], "where.size.from = 3", {"1.200": 100})],
)
def test_numbers_among_keys_are_spelt_as_the_whole_column_shows(labels, binding, sums, tmp_path):
    saved(pd.DataFrame({"tract": [*range(100)] * 2, "size": np.repeat(labels, 100), "people": 1}), tmp_path)
    spec = compiled("geography tract\ndim size\ninput people[tract, size]: count\noutput y = sum(people by size)")
    result = run_method(spec, bound_by(binding, tmp_path), {}, Resources(block_cells=10, scratch=Scratch(tmp_path)))
    assert dict(result.rows("y").frame().itertuples(index=False)) == sums


@pytest.mark.parametrize(("old", "warned"), [("t0", ["merged-number"]), ("gone", [])])
def test_only_a_merge_that_adds_numbers_draws_a_warning(old, warned, rows, tmp_path):
    saved(rows, tmp_path)
    spec = "geography tract\ndim age = 0..3\ninput people[tract, age]: number\noutput y = people"
    result = streamed(bound_by(f'merge.tract = {{ {old} = "t1" }}\nignore = ["extra"]', tmp_path), tmp_path, spec)
    assert [warning.code for warning in result.warnings] == warned


def test_a_large_table_warns_of_row_numbers_and_of_a_gap_in_a_merge(rows, tmp_path):
    saved(pd.concat([rows, rows[rows["tract"] == "t1"][:3].assign(tract="old")]), tmp_path)
    (tmp_path / "b.toml").write_text('[[table]]\nfile = "t.parquet"\nlast_row = 9\nmerge.tract = { old = "t1" }')
    notes = streamed(tmp_path / "b.toml", tmp_path).outcome.bound.data.notes
    assert [note.code for note in notes if note.severity == "warning"] == ["merged-absent", "idle-setting"]


def test_a_binding_filters_merges_and_names(rows, tmp_path):
    twin = rows[rows["tract"] == "t1"].assign(tract="old")
    saved(pd.concat([rows.assign(level=2, tract="all"), rows.assign(level=1), twin.assign(level=1)]), tmp_path)
    binding = 'file = "t.parquet"\nwhere = { level = 1 }\nmerge.tract = { old = "t1" }\nnames.tract = "Tract {tract}"'
    (tmp_path / "b.toml").write_text(f"[[table]]\n{binding}")
    result = streamed(tmp_path / "b.toml", tmp_path)
    rows.loc[rows["tract"] == "t1", ["people", "extra"]] *= 2
    assert result.rows("share").frame()["share"].tolist() == pytest.approx(expected(rows), rel=1e-14)
    assert result.rows("share").frame()["tract_name"][4] == "Tract t1"
    assert "240 rows by the binding's rules" in result.record["notes"][0]
    assert result.record["account"][0]["rows"]["read"] == 244


@pytest.mark.parametrize(
    ("spoil", "code", "words"),
    [
        (lambda t: t.assign(people=t["people"].mask(t.index == 130, -5)), "bad-value", "row 131: age=2, tract=t32"),
        (lambda t: t.assign(age=t["age"].mask(t.index == 130, 9)), "unknown-code", "row 131"),
        (lambda t: t.assign(county=t["county"].mask(t.index == 130, "c0")), "two-parents", "row 131"),
        (lambda t: pd.concat([t, t[5:6]]), "repeated-key", "row 241"),
        (lambda t: t.drop(130), "absent-cell", "tract=t32, age=2"),
        (lambda t: t.assign(people=t["people"] * (t["county"] != "c4"), extra=0), "missing-output", "county=c4"),
    ],
)
def test_an_error_names_its_cause(spoil, code, words, rows, tmp_path):
    spec = SPEC.replace(
        "(people + extra) / sum(people + extra to county)", "people * (1 / sum(people + extra to county))"
    )
    with pytest.raises(PopspecError) as raised:
        streamed(saved(spoil(rows), tmp_path), tmp_path, spec)
    assert raised.value.diagnostics[0].code == code
    assert words in str(raised.value)


def test_areas_that_the_geography_lacks_or_adds(rows, tmp_path):
    areas = rows[["county", "tract"]].drop_duplicates()
    for geography, words in ((areas[:-1], "t59"), (pd.concat([areas, areas[:1].assign(tract="t60")]), "t60")):
        with pytest.raises(PopspecError, match=words):
            streamed({"t": saved(rows, tmp_path), "geography": geography}, tmp_path)


def test_a_failed_check_and_an_explanation_reach_the_row(rows, tmp_path):
    rows.loc[130, "people"] = 777
    result = streamed(saved(rows, tmp_path), tmp_path)
    assert "tract=t32, age=2: people = 777" in str(result.outcome.failed[0].diagnostic)
    assert "row 131" in str(Result(result).explain("people", {"tract": "t32", "age": 2}))


def test_a_total_row_is_still_noticed(rows, tmp_path):
    total = rows[rows["county"] == "c0"].groupby(["county", "age"], as_index=False)[["people", "extra"]].sum()
    result = streamed(saved(pd.concat([rows, total.assign(tract="t99")]), tmp_path), tmp_path)
    assert [(warning.code, "t99" in warning.message) for warning in result.warnings] == [("total-row", True)]


@pytest.mark.parametrize("kind", ["text", "category"])
def test_small_row_groups_are_read_together(kind, tmp_path):
    """Each group has its own dictionary. Together they have more labels than a category's one-byte codes can count."""
    tracts = np.arange(600).repeat(4)
    keys = {"county": [f"c{t // 7:02}" for t in tracts], "tract": [f"t{t:03}" for t in tracts]}
    rows = pd.DataFrame(keys).assign(age=np.tile([2, 0, 3, 1], 600), people=np.arange(2400) / 8, extra=1.0)
    groups = [rows[start : start + 60] for start in range(0, 2400, 60)]
    groups = [it.astype(dict.fromkeys(keys, "category")) if kind == "category" else it for it in groups]
    tables = [pa.Table.from_pandas(group, preserve_index=False) for group in groups]
    with pq.ParquetWriter(path := tmp_path / "t.parquet", tables[0].schema) as writer:
        for table in (*tables[:5], tables[0][:0], *tables[5:]):
            writer.write_table(table)
    assert len(read_metadata("t", [(Stamp.of(path), {})], 1_000).groups) == 3
    result = run_method(compiled(SPEC), {"t": path}, {}, Resources(block_cells=2_000))
    assert isinstance(source := result.bound.data.sources["people"], StreamedSource)
    wanted = expected(rows.sort_values(["tract", "age"]))
    assert result.rows("share").frame()["share"].tolist() == pytest.approx(wanted, rel=1e-14)
    assert [row.line for row in source.rows((3, 599))] == [2399]


def test_small_row_groups_are_read_without_pandas(rows, tmp_path):
    """Arrow imports it to convert cells one by one, which is a sign that a column took the slow way."""
    (tmp_path / "m.pop").write_text(SPEC)
    saved(rows, tmp_path)
    script = """
import sys
from popspec.runs import run_method
from popspec.runtime.system.resources import Resources
from popspec.spec_files import compile_spec
run = run_method(compile_spec("m.pop"), "t.parquet", {}, Resources(block_cells=200))
print(type(run.bound.data.sources["people"]).__name__, "pandas" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["StreamedSource", "False"]


@pytest.mark.parametrize("step", ["_build_tree", "_account"])
def test_a_file_that_is_replaced_during_the_run(step, rows, tmp_path, monkeypatch):
    data, work = saved(rows, tmp_path), getattr(dataset, step)
    monkeypatch.setattr(dataset, step, lambda *args: (saved(rows.assign(people=7.0), tmp_path), work(*args))[1])
    with pytest.raises(PopspecError, match=r"t\.parquet has changed"):
        streamed({"t": data}, tmp_path)


def test_explain_does_not_quote_a_file_that_has_changed_since_the_run(rows, tmp_path):
    result = Result(streamed({"t": saved(rows, tmp_path)}, tmp_path))
    saved(rows.assign(people=7.0), tmp_path)
    with pytest.raises(PopspecError, match=r"t\.parquet has changed"):
        result.explain("people", {"tract": "t1", "age": 0})
