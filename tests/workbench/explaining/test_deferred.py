"""Explaining a cell of a large run reads the values of only those rows that the cell may rest on."""

import json

import numpy as np
import pandas as pd
import pytest

from popspec import PopspecError
from popspec.explaining.api import Explainer
from popspec.runtime.bind import bind
from popspec.runtime.system.resources import Resources
from tests.support import compiled, popspec

HEAD = "geography state > county\ndim age = 0..{}\ninput people[county, age]: count\n"


def table(counties, ages):
    """Return rows for six states, in which the people of a cell are its county's number plus its age."""
    county, age = np.divmod(np.arange(counties * ages), ages)
    states, names = ([f"{letter}{i:04}" for i in range(counties)] for letter in "SC")
    keys = {
        "state": pd.Categorical.from_codes(county * 6 // counties, states),
        "county": pd.Categorical.from_codes(county, names),
    }
    return pd.DataFrame({**keys, "age": age, "people": county + age + 0.0})


def explainer(formula, rows, folder, may_defer=True):
    if not (folder / "t.parquet").exists():
        rows.to_parquet(folder / "t.parquet", row_group_size=25, index=False)
    method, resources = compiled(f"{HEAD.format(3)}output y = {formula}"), Resources(block_cells=10)
    bound = bind(method.plan, folder / "t.parquet", {}, resources=resources, may_defer=lambda _: may_defer)
    return Explainer(method, bound, lenient=False)


def explained(explainer, county):
    return explainer.explain("y", {"county": f"C{county:04}", "age": 2})


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("level", ["to state", "over county"])
def test_the_steps_and_their_rows_are_those_of_reading_everything(level, shuffled, tmp_path):
    rows = table(60, 4).sample(frac=1, random_state=1) if shuffled else table(60, 4)
    deferred, eager = (explainer(f"people / sum(people {level})", rows, tmp_path, it) for it in (True, False))
    for county in (23, 29, 0, 59):
        around = range(county // 10 * 10, county // 10 * 10 + 10) if level == "to state" else range(60)
        assert explained(deferred, county).value == pytest.approx((county + 2) / sum(it + 2 for it in around))
        assert explained(deferred, county).to_dict() == explained(eager, county).to_dict()


FAULTS = {
    "negative": lambda rows: rows.assign(people=rows["people"].mask(rows.index == 205, -1)),
    "repeated": lambda rows: pd.concat([rows, rows.iloc[[205]]]),
    "absent": lambda rows: rows.drop(index=205),
    "unknown age": lambda rows: rows.assign(age=rows["age"].mask(rows.index == 205, 9)),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_stops_only_the_cells_that_need_its_state_and_with_the_error_of_a_run(fault, tmp_path):
    rows = FAULTS[fault](table(60, 4))
    with pytest.raises(PopspecError) as of_run:
        explainer("people", rows, tmp_path, may_defer=False)
    by_state, national = "people / sum(people to state)", "people / sum(people over county)"
    assert explained(explainer(by_state, rows, tmp_path), 3).value == pytest.approx(5 / sum(range(2, 12)))
    for formula, county in [(by_state, 55), (national, 3)]:
        with pytest.raises(PopspecError) as found:
            explained(explainer(formula, rows, tmp_path), county)
        assert [it.message for it in found.value.diagnostics] == [it.message for it in of_run.value.diagnostics]


def test_a_sparse_input_stays_sparse_in_one_state(tmp_path):
    counties = table(60, 1)[["state", "county"]]
    counties.to_parquet(tmp_path / "geography.parquet", index=False)
    flows = pd.DataFrame({"county": counties["county"], "origin": np.roll(counties["county"], 1), "moved": range(60)})
    flows.to_parquet(tmp_path / "moved.parquet", index=False)
    head = "geography state > county\ndim origin like county\ninput moved[county, origin]: count = 0\n"
    method = compiled(f"{head}output y = sum(moved over origin)")
    bound = bind(method.plan, tmp_path, {}, resources=Resources(block_cells=10), may_defer=lambda _: True)
    assert Explainer(method, bound, lenient=False).explain("y", {"county": "C0023"}).value == 23
    _, cells = bound.data.sources["moved"]._subtree
    assert sum(len(part.values) for part in cells.parts) == 10


def test_a_small_table_is_still_searched_for_totals(tmp_path):
    table(60, 4).to_parquet(tmp_path / "t.parquet", index=False)
    (tmp_path / "deaths.csv").write_text("cause,deaths\nA,117\nB,251\nC,685\nZ,1053\n")
    method = compiled(f"{HEAD.format(3)}dim cause\ninput deaths[cause]: count\noutput y = people * sum(deaths)")
    bound = bind(method.plan, tmp_path, {}, resources=Resources(block_cells=10), may_defer=lambda _: True)
    assert ("people" in bound.data.streamed, [it.code for it in bound.data.notes]) == (True, ["total-row"])


@pytest.mark.parametrize("level", ["to state", "over county"])
def test_a_total_among_the_rows_that_were_read_draws_a_warning(level, tmp_path):
    rows = table(60, 4)
    others = rows[rows["county"].isin([f"C{i:04}" for i in range(20, 29)])]
    rows.loc[rows["county"] == "C0029", "people"] = others.groupby("age")["people"].sum().to_numpy()
    explained(found := explainer(f"people / sum(people {level})", rows, tmp_path), 23)
    (warning,) = found._values.bound.data.sources["people"].notes
    assert (warning.code, "`C0029`" in warning.message) == ("total-row", True)


def test_the_command_says_what_it_left_out_and_checks_tests_it(tmp_path):
    rows = table(6000, 100)
    rows.loc[len(rows) - 1, "people"] = -1
    rows.to_parquet(tmp_path / "t.parquet", index=False)
    (tmp_path / "m.pop").write_text(f"{HEAD.format(99)}dim part = 1..40\noutput y[county, age, part] = people / 40\n")
    command = ["explain", "m.pop", "y", "--data", "t.parquet", "--at", "county=C0010,age=30,part=1", "--json"]
    quick, whole = popspec(*command, cwd=tmp_path), popspec(*command, "--checks", cwd=tmp_path)
    assert (quick.status, json.loads(quick.out)["value"]) == (0, 1)
    assert "a run may refuse them" in quick.err
    assert (whole.status, whole.out) == (2, "")
    assert "-1" in whole.err
