import numpy as np
import pandas as pd
import pytest

from popspec import PopspecError
from popspec.runtime.bind import bind
from popspec.runtime.engine.executor import execute
from popspec.runtime.kernels.elementwise import KERNELS
from popspec.runtime.system.resources import Resources
from tests.support import compiled

HEAD = """
geography area
time year = 1..3
optional input first[area]: number
input second[area]: number
"""
SECOND = np.arange(1.0, 41) ** 2


@pytest.fixture
def roots_taken(monkeypatch):
    """The numbers whose square roots are taken."""
    taken = []
    monkeypatch.setitem(KERNELS, "sqrt", lambda x: taken.extend(x.ravel()) or np.sqrt(x))
    return taken


def run(rules, gaps, block_cells=10**6):
    plan = compiled(HEAD + rules).plan_or_raise()
    first = np.where(np.isin(np.arange(40), gaps), np.nan, -1)
    data = pd.DataFrame({"area": [f"A{i:02}" for i in range(40)], "first": first, "second": SECOND})
    wanted = {name: output.op for name, output in plan.outputs.items()}
    done = execute(bind(plan, {"areas": data}, {}), wanted.values(), resources=Resources(1, block_cells))
    return {name: done.values[op_id] for name, op_id in wanted.items()}


@pytest.mark.parametrize("gaps", [[], [3], [0, 39]])
def test_a_fallback_is_computed_only_in_the_blocks_that_need_it(roots_taken, gaps):
    values = run("output y = 2 * (first otherwise sqrt(second) + year)", gaps, block_cells=10)
    wanted = np.where(np.isin(np.arange(40), gaps), np.arange(1, 41) + np.arange(1, 4)[:, None], -1)
    np.testing.assert_array_equal(values["y"], 2 * wanted)
    assert set(SECOND[gaps]) <= set(roots_taken) and len(roots_taken) <= 10 * len(gaps)


@pytest.mark.parametrize("use", ["root", "-root", "first * 0 / 0 otherwise root"])
def test_a_value_with_another_use_is_computed(use):
    values = run(f"root = sqrt(second)\noutput y = first otherwise root + 1\noutput z = {use}", [])
    assert values["y"].tolist() == [-1] * 40
    assert np.abs(values["z"]).tolist() == list(range(1, 41))


def test_what_a_fallback_reads_is_not_overwritten_before_it_runs():
    values = run("double = 2 * second\nlate = double + 1\noutput y = first * (double * 3) otherwise late", [0])
    assert values["y"].tolist() == [3, *(-6 * SECOND[1:])]


def test_a_fallback_in_a_loop_reads_the_year_before():
    values = run("output y = first otherwise 2 * previous(y over year, first = second)", [1])
    assert values["y"][:, :2].tolist() == [[-1, 8], [-1, 16], [-1, 32]]


def test_a_fallback_that_is_not_needed_still_fails():
    with pytest.raises(PopspecError, match="needs evenly spaced"):
        run("output y = first otherwise previous(second over area, first = 0)", [])
