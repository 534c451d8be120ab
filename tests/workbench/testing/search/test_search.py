from itertools import pairwise

import numpy as np
import pandas as pd

from popspec.testing.harness.subject import Subject
from popspec.testing.search.real_data import read_real
from popspec.testing.search.runner import Search
from tests.support import method, popspec

SPEC = """
geography state > county > place
dim age = 0..17
input people[place, age]: count
input poor[place, age]: count
input total[county]: count
input noise[place]: number
require "the poor are people": poor <= people
require "places add up": sum(people by county) ~= total
output share = sum(poor by place) / sum(people by place) otherwise 0
output unrelated = noise
property "poverty is even": max(share by county) - min(share by county) < 0.2
"""


def test_a_counterexample_is_a_few_areas_and_small_whole_numbers():
    case = Search(Subject(method(SPEC)._plan, {}), 24, 1).run()[0].case
    assert case.tree.shape(("state", "county", "place")) == (1, 1, 2)
    assert case.inputs["noise"].tolist() == [1, 1]
    assert all(np.count_nonzero(case.inputs[name] != 1) <= 6 for name in ("people", "poor"))
    assert all((values % 1 == 0).all() for values in case.inputs.values())


def test_a_seed_gives_the_same_search_on_any_number_of_cores_and_another_seed_does_not(monkeypatch):
    monkeypatch.setattr("popspec.runtime.system.workers._LEAST_WORK", 1)
    monkeypatch.setattr("popspec.testing.search.runner._FAMILY_COST", 1)
    monkeypatch.setattr("popspec.testing.search.runner._FEWEST_FAMILIES", 12)
    monkeypatch.setattr("popspec.testing.search.shrink._MOST_TRIES", 20)
    text = (
        SPEC + 'output rare = if noise == 77 then 1 / poor[age = 0] else 0\nproperty "p": independent(share by state)'
    )

    def result(seed, cores):
        search = Search(Subject(method(text)._plan, {}), 24, seed, cores=cores)
        found = [str(example.diagnostics) for example in search.run()]
        return found, search.unreached, [trial.case.inputs["people"].tolist() for trial in search.trials]

    assert result(7, 1) == result(7, 3) != result(8, 1)


def test_each_case_of_a_family_is_new(monkeypatch):
    monkeypatch.setattr("popspec.testing.search.runner._FAMILY_COST", 1)
    cases = [trial.case for trial in Search(Subject(method(SPEC)._plan, {}), 48, 1).explore().trials]
    assert len({id(case.tree) for case in cases}) < 36
    cells = [[values.tolist() for values in case.inputs.values()] for case in cases]
    assert all(one != other for one, other in pairwise(cells))


def test_a_search_without_a_seed_tells_how_to_repeat_it(tmp_path):
    (tmp_path / "m.pop").write_text('input x: count\noutput y = x\ncheck "small": y < 2')
    first = popspec("test", "m.pop", cwd=tmp_path)
    seed = first.out.split("(--seed ")[1].split(")")[0]
    assert popspec("test", "m.pop", "--seed", seed, cwd=tmp_path) == first


def test_real_data_is_subsampled_and_perturbed_within_the_requirements():
    places = pd.DataFrame({"place": [f"p{n:03}" for n in range(300)], "county": [f"c{n // 10}" for n in range(300)]})
    text = 'geography county > place\ninput x[place]: count\ninput t[county]: count\nrequire "r": sum(x by county) ~= t'
    subject = Subject(method(text + "\noutput y = x")._plan, {})
    data = {"x": places.assign(x=7777), "t": places[["county"]].drop_duplicates().assign(t=77770)}
    search = Search(subject, 30, 1, read_real(subject, data)).explore()
    whole, *others = (trial.case for trial in search.trials if trial.case.from_real)
    assert (whole.tree.size("place"), search.discarded, len(others)) == (300, 0, 18)
    assert min(case.tree.size("place") for case in others) <= 12
    changes = [abs(case.inputs["x"] / 7777 - 1).max() for case in others if case.tree.size("place") == 300]
    assert max(changes[:2]) < 0.1 < max(changes)


def test_real_data_too_large_for_an_incremental_run_is_run_in_the_ordinary_way(monkeypatch):
    monkeypatch.setattr("popspec.testing.harness.subject._MAX_INCREMENTAL_CELLS", 10)
    subject = Subject(method('dim d\ninput x[d]: count\noutput y = x\nproperty "small": y < 9')._plan, {})
    real = read_real(subject, {"x": pd.DataFrame({"d": range(10), "x": range(10)})})
    (found,) = Search(subject, 0, 1, real).run()
    assert (found.case, found.on_every_run, found.diagnostics[0].members) == (real.case, False, ("d=9: x = 9",))


def test_a_tie_between_inputs_shrinks_to_whole_numbers():
    text = 'dim d\ninput a[d]: count\ninput b[d]: count\noutput y = a\nproperty "off": b < 3 or a / b != 0.37'
    case = Search(Subject(method(text)._plan, {}), 50, 1).run()[0].case
    assert (case.inputs["a"].tolist(), case.inputs["b"].tolist()) == ([37], [100])


def test_a_tree_that_had_to_grow_still_has_hard_values():
    text = """
geography county
dim term = "one", "x"
input x[county]: number
require "enough": count(known(x)) >= 12
design[county, term] = {"one": 1, "x": x}
output beta = regress(x * x, design over county)
"""
    found = Search(Subject(method(text)._plan, {}), 16, 1).run()[0]
    assert (found.diagnostics[0].code, found.case.tree.size("county")) == ("control-collinear", 12)


def test_a_branch_that_gives_way_to_a_fallback_is_reached():
    text = "input x: count\noutput y = (if x > 2 then x else missing) otherwise 0"
    search = Search(Subject(method(text)._plan, {}), 12, 1)
    assert (search.run(), len(search.explorer.coverage.branches), search.unreached) == ([], 4, [])


def test_two_causes_of_one_missing_output_are_two_failures():
    text = "dim d\ninput a[d]: count\ninput b[d]: count\noutput y = 1 / a + 1 / b"
    found = Search(Subject(method(text)._plan, {}), 24, 1).run()
    assert sorted((it.inputs, it.oddness.zeros) for it in found) == [(("a",), ("a",)), (("b",), ("b",))]


def test_failures_come_in_order_of_plausibility():
    text = 'input a: count\noutput y = a\ncheck "huge": y < 5e8\ncheck "zero": y != 0\ncheck "plain": y != 77'
    found = Search(Subject(method(text)._plan, {}), 60, 1).run()
    assert [it.diagnostics[0].message.split('"')[1] for it in found] == ["plain", "zero", "huge"]
