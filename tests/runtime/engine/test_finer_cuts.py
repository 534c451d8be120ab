"""Random chains of steps within areas, tracts, counties and the nation give the same bits however each stage is cut."""

import numpy as np
import pandas as pd
import pytest

from popspec.runtime.bind import bind
from popspec.runtime.engine.executor import execute
from popspec.runtime.engine.schedule import schedule
from popspec.runtime.system.resources import Resources
from popspec.runtime.system.scratch import Scratch
from tests.support import compiled

HEAD = """
geography county > tract > area
dim zip of area
dim age = 0..5
dim year = 2020..2022
input people[area, age]: count
input weight[tract, age]: count
county size = sum(people by county)
x0 = rake(people to county size)
"""
STEPS = [
    "{a} * weight / 3",
    "{a} + {b} / 7",
    "{a} * 100 / sum({b} by tract)",
    "{a} * 100 / sum({b} by county, age)",
    "{a} * 100 / sum({b} by zip)",
    "{a} * 1000 / sum({b} over area, age)",
    "{a} + mean({b} by age)",
    "{a} + max({b} by county)",
    "{a} + median({b} by tract)",
    "{a} + median({b} by age)",
    "{a} + median(people by age)",
    "{a} + stdev({b} by county)",
    "{a} + rank({b} by tract)",
    "{a} + cumsum({b} over age)",
    "(if {a} > {b} then {a} else {b} / 0) otherwise mean({b} by county)",
    "rake({a} to weight)",
    "rake({a} to county size)",
    "rake({a} to sum({b} by area), sum({b} by tract, age))",
    "1 + round(rake({a} to weight) to weight)",
    "sum(previous({a} * year / 2000 over year, first = {b}) over year)",
]


def tables():
    random, areas = np.random.default_rng(0), np.arange(60)
    codes = {"county": np.maximum(areas // 6, 6), "tract": areas // 2, "area": areas, "zip": areas % 7}
    geography = pd.DataFrame({dim: [f"{dim}{code:02}" for code in its] for dim, its in codes.items()})

    def by_age(dim):
        rows = pd.MultiIndex.from_product([geography[dim].unique(), range(6)], names=[dim, "age"])
        return pd.Series(random.integers(1, 99, len(rows)), rows)

    return {"geography": geography, "people": by_age("area"), "weight": by_age("tract")}


def chain(random):
    rules = [
        f"x{i + 1} = " + random.choice(STEPS).format(a=f"x{i}", b=f"x{random.integers(i + 1)}") + "\n" for i in range(6)
    ]
    outputs = f"output last = x6\noutput earlier = sum(x{random.integers(6)} by county, age)\n"
    plan = compiled(HEAD + "".join(rules) + outputs).plan_or_raise()
    return bind(plan, tables(), {})


def bits(bound, wanted, resources):
    done = execute(bound, wanted, resources=resources)
    return {op_id: done.values[op_id].tobytes() for op_id in wanted}, done.reports


@pytest.mark.parametrize("seed", range(2))
def test_the_same_bits_in_memory_and_on_disk(seed, tmp_path):
    random, levels = np.random.default_rng(seed), set()
    for _ in range(15):
        bound, cells = chain(random), int(random.choice([8, 30, 100]))
        wanted = frozenset(output.op for output in bound.plan.outputs.values())
        whole = bits(bound, wanted, Resources(threads=1))
        assert bits(bound, wanted, Resources(threads=2, block_cells=cells)) == whole
        assert bits(bound, wanted, Resources(threads=1, block_cells=cells, scratch=Scratch(tmp_path))) == whole
        levels.add(frozenset(stage.level for stage in schedule(bound.plan, bound.tree, wanted, (), cells).stages))
    assert any(len(its) > 1 for its in levels)
