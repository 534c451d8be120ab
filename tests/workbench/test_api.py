"""`popspec.load(...).run(...)`, as a Python program uses it."""

import hashlib
import json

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


def test_every_public_name_exists():
    assert all(getattr(popspec, name) for name in popspec.__all__)
    with pytest.raises(AttributeError):
        popspec.lode  # noqa: B018
