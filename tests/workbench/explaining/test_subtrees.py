"""A large run is explained from the subtrees that a cell rests on, with the figures of the whole."""

import random

import numpy as np
import pandas as pd
import pytest
from attrs import evolve

from popspec import PopspecError, load
from popspec.explaining.api import Explainer
from popspec.runtime.bind import bind
from popspec.runtime.engine.executor import execute
from popspec.runtime.model.dataset import ArraySource
from popspec.runtime.run import run
from popspec.runtime.system.resources import Resources
from popspec.runtime.trace.replay import Replay
from tests.support import bundled_data, compiled, popspec


def bound_twice(name):
    method = load(name)._compiled
    whole = bind(method.plan, bundled_data(name), {})
    cells = sum(whole.tree.cells(op.dims) for op in whole.plan.ops)
    return method, whole, evolve(whole, resources=Resources(threads=1, block_cells=cells // 100))


@pytest.mark.parametrize(
    "name", ["claritas/households_housing", "census/county_characteristics", "alaska/total_population"]
)
def test_explanations_are_those_of_the_whole(name):
    method, whole, cut = bound_twice(name)
    explainers, pick = [Explainer(method, whole), Explainer(method, cut)], random.Random(3)
    for name in pick.sample(sorted(whole.plan.outputs), min(2, len(whole.plan.outputs))):
        at = {dim: pick.choice(whole.tree.axes[dim].labels) for dim in whole.plan.outputs[name].keys}
        expected, found = (explainer.explain(name, at).to_dict() for explainer in explainers)
        assert found == expected


def watched(formula, x):
    """Return a method for four states of 30 counties, bound to `x`, and a list of the counties that get read."""
    head = "geography state > county\ninput x[county]: count\ninput total[state]: count\n"
    method = compiled(f"{head}output y = {formula}")
    rows = pd.DataFrame({"state": f"S{i // 30}", "county": f"C{i:03}", "x": 0, "total": 1000} for i in range(120))
    bound, read = bind(method.plan, {"counties": rows}, {}), []

    class Watched(ArraySource):
        def values(self, tree):
            read.extend(range(tree.start("county"), tree.start("county") + tree.size("county")))
            return super().values(tree)

    data = evolve(bound.data, sources={**bound.data.sources, "x": Watched(("county",), x)})
    return method, evolve(bound, data=data, resources=Resources(threads=1, block_cells=4)), read


def test_a_state_reads_no_data_of_another():
    _, bound, read = watched("rake(x * 2 to total)", np.arange(1.0, 121))
    (cell,) = Replay(bound).context.cells(y := bound.plan.outputs["y"].op, np.array([[35]]))
    assert read == list(range(30, 60))
    assert cell == pytest.approx(1000 * 36 / sum(range(31, 61)))
    assert cell == execute(bound, [y]).values[y][35]


@pytest.mark.parametrize(("county", "share", "reads"), [("C035", 1 / 30, 30), ("C095", 1 / 180, 120)])
def test_a_national_fallback_is_computed_only_for_a_state_that_takes_it(county, share, reads):
    formula = "x / sum(x to state) otherwise 1 / sum(x over county)"
    method, bound, read = watched(formula, np.repeat([2.0, 2, 2, 0], 30))
    assert Explainer(method, bound).explain("y", {"county": county}).value == pytest.approx(share)
    assert len(set(read)) == reads


def test_a_level_beside_that_of_a_subtree_keeps_its_own_members():
    head = "geography state > county > place\ngeography state > zone > place\ninput x[place]: count\n"
    method = compiled(f"{head}output y = sum(x / sum(x by zone) by county)")
    rows = pd.DataFrame(
        {"state": state, "county": f"{state}c{i // 30}", "zone": f"{state}z{i % zones}", "place": f"{state}{i}", "x": i}
        for state, zones in (("A", 2), ("B", 3))
        for i in range(60)
    )
    bound = evolve(bind(method.plan, rows, {}), resources=Resources(threads=1, block_cells=2))
    shares = rows["x"] / rows.groupby("zone")["x"].transform("sum")
    for county, wanted in shares.groupby(rows["county"]).sum().items():
        assert Explainer(method, bound).explain("y", {"county": county}, 2).value == pytest.approx(wanted)


def test_a_large_run_says_that_its_checks_were_not_run(tmp_path):
    (tmp_path / "m.pop").write_text(
        "geography area\ndim a = 1..2500\ndim b = 1..1000\ndim c = 1..5\ninput x[area]: count\n"
        "output y = sum(x * a * b by area)\nunused = x * a * b * c\n"
        'check "small": y < 1\n'
    )
    (tmp_path / "x.csv").write_text("area,x\nA,1\nB,2\n")
    command = ("explain", "m.pop", "y", "--data", "x.csv", "--at", "area=B", "--depth", 0)
    quick, checked = popspec(*command, cwd=tmp_path), popspec(*command, "--checks", cwd=tmp_path)
    assert quick.out == checked.out
    assert (quick.status, checked.status) == (0, 1)
    assert "--checks" in quick.err
    assert '"small" does not hold' in checked.err


def test_a_large_run_is_not_explained_if_a_requirement_on_small_values_fails(tmp_path):
    (tmp_path / "m.pop").write_text(
        "geography area\ndim a = 1..2500\ndim b = 1..1000\ndim c = 1..5\ninput x[area]: count\nparam k = 1\n"
        'output y = k * x\nunused = x * a * b * c\nrequire "positive": k > 0\nrequire "large": x * a * b < 5\n'
    )
    (tmp_path / "x.csv").write_text("area,x\nA,1\nB,2\n")
    command = ("explain", "m.pop", "y", "--data", "x.csv", "--at", "area=B")
    usual, wrong = popspec(*command, cwd=tmp_path), popspec(*command, "--set", "k=-1", cwd=tmp_path)
    assert (usual.status, wrong.status, wrong.out) == (0, 2, "")
    assert "requirements on large tables" in usual.err and '"positive"' in wrong.err


def test_a_requirement_on_a_large_rule_does_not_compute_it_a_second_time():
    formula = 'doubled + 1\ndoubled = x * 2\nrequire "someone": sum(doubled) > 0'
    _, bound, read = watched(formula, np.ones(120))
    run(bound)
    assert sorted(read) == list(range(120))
    with pytest.raises(PopspecError, match="someone"):
        run(watched(formula, np.zeros(120))[1])
