import numpy as np
import pandas as pd

from popspec.runtime.bind import bind
from popspec.runtime.engine.executor import execute
from popspec.runtime.engine.schedule import schedule
from popspec.runtime.system.resources import Resources
from tests.support import compiled

SPEC = """
geography area
dim age = 0..99
dim sex = 1..2
input size[area]: count
total = sum(size * age over area, age)
output share = size * sex / total
"""


def test_each_stage_has_blocks_that_suit_its_own_steps():
    plan = compiled(SPEC).plan_or_raise()
    bound = bind(plan, {"size": pd.DataFrame({"area": [f"A{i:04}" for i in range(4000)], "size": 1})}, {})
    stages = schedule(plan, bound.tree, frozenset([plan.outputs["share"].op]), (), 1000).stages
    by_age, by_sex = ([block["area"] for block in stage.blocks] for stage in stages if stage.blocks)
    for blocks in (by_age, by_sex):
        assert [area for block in blocks for area in block] == list(range(4000))
    # By age, two values have 1 and 100 cells an area, and their average gets a third of the 1,000 cells. By sex, the
    # values are alike, so the largest gets the least that it may: half.
    assert (max(map(len, by_age)), max(map(len, by_sex))) == (int(1000 / 3 / 50.5), 500 // 2)


def test_many_small_steps_get_a_stage_of_their_own_before_a_large_one():
    small = "\n".join(f"x{i + 1} = x{i} + {i}" for i in range(120))
    spec = SPEC.split("total")[0] + f"x0 = size\n{small}\noutput large = x120 * age\noutput small = x60"
    plan = compiled(spec).plan_or_raise()
    bound = bind(plan, {"size": pd.DataFrame({"area": [f"A{i:04}" for i in range(4000)], "size": range(4000)})}, {})
    large, small = (output.op for output in plan.outputs.values())
    first, second = schedule(plan, bound.tree, frozenset([large, small]), (), 1000).stages
    assert len(first.blocked.ids) > 100 and len(second.blocked.ids) < 5
    assert 10 * len(first.blocks) < len(second.blocks)
    values = execute(bound, [large, small], resources=Resources(block_cells=1000)).values
    np.testing.assert_array_equal(values[small], np.arange(4000) + sum(range(60)))
    np.testing.assert_array_equal(values[large], np.outer(range(100), np.arange(4000) + sum(range(120))))
