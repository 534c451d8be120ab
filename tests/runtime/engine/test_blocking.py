import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from popspec import PopspecError
from popspec.runtime.bind import bind
from popspec.runtime.engine.executor import execute
from popspec.runtime.engine.memory_plan import footprint
from popspec.runtime.engine.schedule import schedule
from popspec.runtime.system.resources import Resources
from popspec.runtime.system.scratch import Scratch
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


def test_small_steps_stay_with_a_large_one_if_they_would_have_to_store_much_for_it():
    small = "\n".join(f"x{i + 1} = x{i} + {i}" for i in range(120))

    def stages(terms):
        large = "output large = " + " + ".join(f"x{120 - i} * age" for i in range(terms))
        plan = compiled(SPEC.split("total")[0] + f"x0 = size\n{small}\n{large}").plan_or_raise()
        bound = bind(plan, {"size": pd.DataFrame({"area": [f"A{i:04}" for i in range(4000)], "size": 1})}, {})
        return len(schedule(plan, bound.tree, frozenset([plan.outputs["large"].op]), (), 1000).stages)

    # Each term stores a hundredth of the large value's cells, and an eighth is the most that is worth storing.
    assert (stages(12), stages(13)) == (2, 1)


COUNTIES = """
geography county > tract > area
dim age = 0..99
input size[area]: count
input weight[tract, age]: count
county size = sum(size to county)
fitted = rake(size * weight to county size)
total = sum(fitted over area, age)
"""
SIZES = np.arange(2000)


def cut_of(rule):
    """Return the level and the most areas of the blocks that make an output, and its values.

    There are two areas to a tract, 300 in the first county and 50 in each other. Each age's weight is the age.
    """
    codes = {"county": np.maximum(SIZES // 50, 5), "tract": SIZES // 2, "area": SIZES}
    size = pd.DataFrame({dim: [f"{dim}{code:04}" for code in its] for dim, its in codes.items()}).assign(size=SIZES)
    weight = pd.MultiIndex.from_product([size.tract.unique(), range(100)], names=["tract", "age"]).to_frame(index=False)
    plan = compiled(f"{COUNTIES}output x = {rule}").plan_or_raise()
    bound, x = bind(plan, {"size": size, "weight": weight.assign(weight=weight.age)}, {}), plan.outputs["x"].op
    first, *_, last = schedule(plan, bound.tree, frozenset([x]), (), 1000).stages
    assert first.level == "county" and x in last.stores
    values = execute(bound, [x], resources=Resources(block_cells=1000)).values[x]
    return last.level, max(len(block["area"]) for block in last.blocks), values


def test_a_stage_that_stays_within_tracts_is_cut_between_them():
    level, most_areas, values = cut_of("weight * size / total")
    assert level == "tract" and most_areas <= 4 * 1000 / 100
    np.testing.assert_allclose(values, np.outer(range(100), SIZES) / SIZES.sum())


def test_a_stage_that_needs_whole_counties_is_not():
    level, most_areas, values = cut_of("rake(size * (weight + total) to county size)")
    assert (level, most_areas) == ("county", 300)
    weights = np.arange(100) + SIZES.sum()
    np.testing.assert_allclose(values, np.outer(weights / weights.sum(), SIZES))


def test_a_step_on_all_areas_reads_a_large_input_without_a_copy():
    spec = "geography area\ndim age = 0..99\ninput people[area, age]: count\n"
    plan = compiled(spec + "output x = people / max(median(people by age), 1)").plan_or_raise()
    cells = np.random.default_rng(1).integers(1, 99, (101, 100))
    rows = pd.MultiIndex.from_product([[f"A{i:03}" for i in range(101)], range(100)], names=["area", "age"])
    bound, x = bind(plan, {"people": pd.Series(cells.ravel(), rows)}, {}), plan.outputs["x"].op
    (stage,) = schedule(plan, bound.tree, frozenset([x]), (), 1000).stages
    assert stage.stores == {x}
    values = execute(bound, [x], resources=Resources(block_cells=1000)).values[x]
    np.testing.assert_array_equal(values, (cells / np.median(cells, axis=0)).T)


def test_under_a_cap_a_table_goes_to_disk_before_blocks_are_made_smaller(tmp_path):
    spec = "geography area\ndim age = 0..9999\ninput size[area]: count\noutput x = size * age"
    plan = compiled(spec).plan_or_raise()
    bound, x = bind(plan, {"size": {"area": [f"A{i:04}" for i in SIZES], "size": SIZES}}, {}), plan.outputs["x"].op

    def under(cap):
        return footprint(bound, frozenset([x]), (), Resources(threads=1, memory=cap, scratch=Scratch(tmp_path)))

    roomy = under(10**10)
    tight = under(roomy.peak - 1)
    assert (roomy.on_disk, tight.on_disk) == (set(), {x})
    assert tight.planned.stages[0].blocks == roomy.planned.stages[0].blocks


def test_a_refusal_names_the_least_cap_that_would_do(tmp_path):
    spec = "geography area\ndim age = 0..9999\ninput size[area]: count\noutput x = rank(size * age over area, age)"
    plan = compiled(spec).plan_or_raise()
    bound = bind(plan, {"size": {"area": [f"A{i:04}" for i in range(300)], "size": range(300)}}, {})
    x = plan.outputs["x"].op

    def under(cap):
        return footprint(bound, frozenset([x]), (), Resources(threads=2, memory=cap, scratch=Scratch(tmp_path)))

    with pytest.raises(PopspecError) as refusal:
        under(210_000_000)
    needed = int(re.search(r"needs about (\d+) MB", str(refusal.value))[1]) * 10**6
    assert under(needed + 10**6).peak > needed - 10**6
    with pytest.raises(PopspecError):
        under(needed - 10**6)


@pytest.mark.parametrize("options", ["", ", lower = seed * 0.7, upper = seed * 1.3"])
def test_the_estimate_for_a_rake_covers_what_it_takes(options):
    head = "geography area\ndim age = 0..99\ninput size[area]: count\nseed = size + age + 1\nlater = seed + 1\n"
    plan = compiled(f"{head}output x = rake(seed to sum(later by area), sum(later by age){options})").plan_or_raise()
    bound = bind(plan, {"size": {"area": [f"A{i:04}" for i in SIZES], "size": SIZES + 10}}, {})
    wanted = frozenset([plan.outputs["x"].op])
    expected = footprint(bound, wanted, (), Resources(threads=1))
    tracemalloc.start()
    execute(bound, wanted)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak <= expected.peak - expected.held
