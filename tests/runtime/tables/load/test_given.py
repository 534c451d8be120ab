"""In Python, data may be a bare table, or several kinds of data together."""

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from popspec import PopspecError, PopspecWarning
from tests.support import method

SPEC = "geography county\ninput people[county]: count\ninput births[county]: count\noutput rate = births / people"
BIRTHS = {"county": ["a", "b"], "births": [1, 6]}


def rates(data):
    return method(SPEC).run(data)["rate"]["rate"].tolist()


@pytest.fixture
def binding(tmp_path):
    (tmp_path / "d").mkdir()
    (tmp_path / "d/people.csv").write_text("county,people\na,10\nb,20\n")
    (tmp_path / "b.toml").write_text('[[table]]\nfile = "d/people.csv"\n')
    return tmp_path / "b.toml"


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table, pa.record_batch])
def test_a_bare_table(make):
    assert rates(make(BIRTHS | {"people": [10, 20]})) == [0.1, 0.3]


def test_files_and_tables_together(binding):
    frame = pd.DataFrame(BIRTHS)
    for data in (
        [binding, {"births": frame}],
        (str(binding), frame),
        [binding.parent / "d", frame.set_index("county")["births"]],
        {"census": binding, "births": frame},
        {"census": str(binding), "births": frame},
        {"census": str(binding.parent / "d"), "births": frame},
    ):
        assert rates(data) == [0.1, 0.3]


def test_an_input_that_two_of_them_give_is_refused(binding):
    with pytest.raises(PopspecError, match="`people` is found twice"):
        rates([binding, pd.DataFrame(BIRTHS | {"people": [1, 2]})])


@pytest.mark.parametrize(("data", "words"), [([3], "the data is a int"), ({"a": "absent.toml"}, "does not exist")])
def test_what_is_no_data(data, words):
    with pytest.raises(PopspecError, match=words):
        rates(data)


def test_a_number_that_feeds_no_input_is_not_passed_over():
    spec = method("param k = 2\ninput z: count = 5\noutput y = k * z")
    with pytest.warns(PopspecWarning, match="the value `k` feeds no input"):
        assert spec.run({"k": 10, "z": 1})["y"]["y"].item() == 2
    assert spec.run({"z": 1}, pd.Series({"k": 10}))["y"]["y"].item() == 10


def test_an_index_and_a_column_of_one_name_must_agree():
    frame = pd.DataFrame(BIRTHS | {"people": [2, 8], "state": "S"})
    assert rates(frame.set_index(["state", "county"], drop=False).drop(columns="state")) == [0.5, 0.75]
    assert rates(frame.set_index(pd.Index([1001, 1003.0], name="county")).assign(county=["01001", "01003"]))[0] == 0.5
    with pytest.raises(PopspecError, match="if one is the index"):
        rates(frame.set_index(pd.Index(["b", "a"], name="county")))
