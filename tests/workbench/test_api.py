"""`popspec.load(...).run(...)`, as a Python program uses it."""

import hashlib
import json
import pickle

import pandas as pd
import pytest

import popspec
from tests.support import method

SPEC = """
method "Growth"
geography state > county
param rate = 10%
param weight[county] = {"01001": 1, "01003": 1}
input base[county]: count
input extra[county]: count = 0
input cap: count
output population = base * (1 + rate) * weight + extra
output is_large = population > 150
check "under the cap": sum(population) <= cap
warn "nobody is tiny": population > 50
"""
BASE = pd.DataFrame({"state": ["01", "01"], "county": ["01003", "01001"], "base": [200, 100]})


def test_frames_in_and_out():
    before = BASE.copy()
    result = method(SPEC).run({"base": BASE, "cap": 1000}, params={"rate": "50%"})
    assert result["population"].to_dict("list") == {
        "state": ["01", "01"],
        "county": ["01001", "01003"],
        "population": [150, 300],
    }
    assert result["is_large"]["is_large"].tolist() == [False, True]
    assert list(result) == ["population", "is_large"]
    pd.testing.assert_frame_equal(BASE, before)


def test_one_cell_of_a_param_is_set():
    for setting in ({"weight[01003]": 2}, {"weight": {"01003": 2}}):
        result = method(SPEC).run({"base": BASE}, params={"rate": 0, "cap": 1000, **setting})
        assert result["population"]["population"].tolist() == [100, 400]


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"rat": 1}, "did you mean `rate`"),
        ({"rate": "high"}, "is a number"),
        ({"rate": float("nan")}, "is a number"),
        ({"cap": -1}, "a count is 0 or more"),
        ({"base": 1}, "cannot be set"),
        ({"population": 1}, "it is a rule"),
        ({"weight[01005]": 1}, "no member of `county`"),
    ],
)
def test_a_bad_setting_is_named(params, words):
    with pytest.raises(popspec.PopspecError, match=words):
        method(SPEC).run({"base": BASE}, params={"cap": 1000} | params)


def test_a_failed_check_raises_and_keeps_the_numbers():
    with pytest.raises(popspec.CheckFailed, match="under the cap") as failure:
        method(SPEC).run({"base": BASE}, params={"cap": 300, "rate": 1})
    assert failure.value.result["population"]["population"].tolist() == [200, 400]


def test_a_failed_check_can_pass_between_processes():
    with pytest.raises(popspec.CheckFailed) as failure:
        method(SPEC).run({"base": BASE}, params={"cap": 300, "rate": 1})
    copy = pickle.loads(pickle.dumps(failure.value))
    assert "under the cap" in str(copy)
    assert copy.result["population"]["population"].tolist() == [200, 400]


def test_editing_the_record_does_not_change_the_run():
    result = method(SPEC).run({"base": BASE, "cap": 1000})
    result.record["params"].clear()
    assert result.record["params"]["rate"] == 0.1


def test_explain_takes_a_row_and_names_a_bad_argument():
    result = method(SPEC).run({"base": BASE, "cap": 1000})
    assert result.explain("population", BASE[["state", "county"]].iloc[0]).value == pytest.approx(220)
    for at, depth, words in (("county=01001", None, "`at` must be"), ({"county": "01001"}, "all", "`depth` must be")):
        with pytest.raises(popspec.PopspecError, match=words):
            result.explain("population", at, depth)


def test_a_failed_warn_is_a_python_warning():
    with pytest.warns(popspec.PopspecWarning, match="county=01001"):
        method(SPEC).run({"base": BASE}, params={"cap": 300, "rate": -0.6})


def test_an_unknown_output_suggests_the_right_one():
    with pytest.raises(KeyError, match="did you mean `population`"):
        method(SPEC).run({"base": BASE, "cap": 1000})["populaton"]


def test_the_record_of_a_run(tmp_path):
    (tmp_path / "m.pop").write_text(SPEC)
    (tmp_path / "d").mkdir()
    BASE.to_csv(tmp_path / "d/base.csv", index=False)
    popspec.load(tmp_path / "m.pop").run(tmp_path / "d", params={"cap": 1000}).write(tmp_path / "out")
    record = json.loads((tmp_path / "out/run.json").read_text())
    assert (record["format"], record["version"], record["method"]) == (1, popspec.__version__, "Growth")
    for key, file in (("spec", "m.pop"), ("data", "d/base.csv")):
        assert list(record[key].values()) == [hashlib.sha256((tmp_path / file).read_bytes()).hexdigest()]
    assert record["params"] == {"rate": 0.1, "weight": {"01001": 1, "01003": 1}, "cap": 1000}
    assert record["defaults"] == {"extra": 2}
    assert [(check["label"], check["passed"]) for check in record["checks"]] == [
        ("under the cap", True),
        ("nobody is tiny", True),
    ]
    assert record["files"] == ["population.csv", "is_large.csv"]


def test_a_spec_from_indented_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "base.pop").write_text("param n = 1\noutput y = 2 * n\n")
    assert popspec.loads('\n    extends "base"\n    param n = 4\n    ').run().to_pandas("y")["y"].tolist() == [8]
    with pytest.raises(popspec.PopspecError, match="<text>:2:12"):
        popspec.loads("\noutput y = absent")


TYPED = """
geography county
time year = 2020..2021
param scale = 2
input people[county, year]: count
optional input note[county]: text
input extra[county]: count = 3
input homes[county]: count
gain = people - previous(people over year)
half = people / scale
topped = people + extra
size = people / homes
output population = people
"""
PEOPLE = pd.DataFrame({"county": "01", "year": [2020, 2021], "people": [3, 8], "note": "revised"})


@pytest.mark.parametrize(
    ("name", "values", "dtype"),
    [
        ("population", [3, 8], "int64"),
        ("gain", [pd.NA, 5], "Int64"),
        ("half", [1.5, 4], "float64"),
        ("topped", [6, 11], "int64"),
        ("people", [3, 8], "int64"),
        ("scale", [2], "int64"),
        ("note", ["revised"], None),
    ],
)
def test_any_name_as_a_frame(name, values, dtype):
    result = popspec.loads(TYPED).run(PEOPLE)
    frame = result.to_pandas(name)
    assert frame[name].tolist() == values and (dtype is None or frame[name].dtype == dtype)
    assert "year" not in frame or frame["year"].dtype == "int64"
    assert "county" not in frame or frame["county"][0] == "01"
    assert result["population"]["population"].dtype == "float64"


def test_a_name_that_cannot_be_given():
    result = popspec.loads(TYPED).run(PEOPLE)
    with pytest.raises(popspec.PopspecError, match="`size` needs `homes`"):
        result.to_pandas("size")
    with pytest.raises(KeyError, match="did you mean `gain`"):
        result.to_pandas("gains")
    with pytest.raises(KeyError, match="to_pandas"):
        result["gain"]


def test_a_rule_that_no_output_needs_is_still_guarded():
    spec = "geography state > county\ninput x[county]: count\nt[state] = sum(x)\noutput y = x"
    result = popspec.loads(spec).run(pd.DataFrame({"state": ["s", "t"], "county": ["a", "b"], "x": [1, 2]}))
    with pytest.raises(popspec.PopspecError, match="state"):
        result.to_pandas("t")


def test_a_binding_and_frames_together_are_archived(tmp_path):
    (tmp_path / "t.csv").write_text("ST,CO,POP\n01,01001,100\n01,01003,200\n")
    (tmp_path / "b.toml").write_text(
        '[[table]]\nfile = "t.csv"\nkeys = { state = "{ST}", county = "{CO}" }\nvalues = { base = "POP" }\n'
    )
    extra = pd.DataFrame({"county": ["01003"], "extra": [7]})
    result = popspec.loads(SPEC).run([tmp_path / "b.toml", {"extra": extra}], {"rate": 1, "cap": 1000})
    assert result.to_pandas("population")["population"].tolist() == [200, 407]
    result.write(tmp_path / "out", archive=True)
    assert not popspec.diff(tmp_path / "out", result).differs


def test_two_results_are_compared_with_their_own_data_and_params():
    growth = popspec.loads(SPEC)
    old = growth.run(BASE, {"cap": 1000})
    new = growth.run(BASE.assign(base=[200, 120]), {"cap": 1000, "rate": "20%", "weight[01003]": 1})
    found = popspec.diff(old, new)
    assert [(it.sort, it.name, it.old.text, it.new.text) for it in found.changes] == [
        ("setting", "rate", "rate = 0.1", "rate = 0.2")
    ]
    effects = {it.change: it.total for it in found.effects if it.output == "population"}
    assert effects == pytest.approx({"base": 20 * 1.15, "rate": 310 * 0.1, "weight": 0})
    with pytest.raises(popspec.PopspecError, match="has its own data"):
        popspec.diff(old, new, BASE)
    assert not popspec.diff(old, growth, BASE, params={"cap": 1000}).differs


def test_every_public_name_exists():
    assert all(getattr(popspec, name) for name in popspec.__all__)
    with pytest.raises(AttributeError):
        popspec.lode  # noqa: B018
