import numpy as np
import pandas as pd

from popspec import load
from popspec.dsl.plan.ops import Loop
from popspec.runtime.bind import bind
from popspec.runtime.engine.executor import execute
from popspec.runtime.engine.schedule import schedule
from popspec.runtime.system.resources import Resources
from tests.support import compiled

SPEC = """
geography area
dim age = 0..19
dim row = 1..30
dim link
dim area of link
dim neighbour like area of link
input size[area]: count
input weight[link]: count
counts = size * sqrt(age + row)
output pooled = sum(weight * counts[area = neighbour] to area)
"""


def test_a_sum_over_neighbours_is_taken_in_slices_with_the_same_bits(tmp_path):
    (tmp_path / "m.pop").write_text(SPEC)
    random, areas = np.random.default_rng(1), np.array([f"A{i:02}" for i in range(40)])
    size, weight, (ends, others) = random.random(40), random.random(400), random.integers(40, size=(2, 400))
    links = pd.DataFrame({"link": range(400), "area": areas[ends], "neighbour": areas[others], "weight": weight})
    plan = load(tmp_path / "m.pop")._compiled.plan
    bound = bind(plan, {"size": pd.DataFrame({"area": areas, "size": size}), "links": links}, {})
    pooled = plan.outputs["pooled"].op

    stages = schedule(plan, bound.tree, frozenset([pooled]), (), 1_000).stages
    assert any(isinstance(it.step, Loop) for stage in stages for it in stage.whole.instructions)
    whole, sliced = (
        execute(bound, [pooled], resources=Resources(block_cells=n)).values[pooled] for n in (10**6, 1_000)
    )
    assert sliced.tobytes() == whole.tobytes()
    roots = np.sqrt(np.arange(20)[:, None] + np.arange(1, 31))
    np.testing.assert_allclose(sliced, roots[..., None] * np.bincount(ends, weight * size[others], 40))


YEARLY = """
geography area
time year = 2000..2002
dim band = 1..30
dim new_band like band
input size[area]: count
before = previous(people over year, first = size * band)
output people[area, year, band] = sum(before * (1 / (band + new_band)) over band)[new_band = band]
"""


def test_a_sum_inside_a_loop_is_taken_in_slices_with_the_same_bits():
    size = np.random.default_rng(1).random(900)
    plan = compiled(YEARLY).plan_or_raise()
    bound = bind(plan, {"size": pd.DataFrame({"area": [f"A{i:03}" for i in range(900)], "size": size})}, {})
    people = plan.outputs["people"].op

    (stage,) = schedule(plan, bound.tree, frozenset([people]), (), 10_000).stages
    (years,) = (it.step for it in stage.blocked.instructions if isinstance(it.step, Loop))
    assert [step.dim for step in years.body if isinstance(step, Loop)] == ["new_band"]
    whole, sliced = (
        execute(bound, [people], resources=Resources(block_cells=n)).values[people] for n in (10**7, 10_000)
    )
    assert sliced.tobytes() == whole.tobytes()
    bands = np.arange(1.0, 31)
    moved = np.linalg.matrix_power(1 / (bands[:, None] + bands), 3)
    np.testing.assert_allclose(sliced[-1], np.outer(bands @ moved, size))
