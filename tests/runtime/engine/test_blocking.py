import pandas as pd

from popspec.runtime.bind import bind
from popspec.runtime.engine.schedule import schedule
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
    assert (max(map(len, by_age)), max(map(len, by_sex))) == (1000 // 100, 1000 // 2)
