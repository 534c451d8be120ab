"""A missing cell in an output computed in blocks is always found, even when only the output's proxies are scanned."""

import random

import numpy as np
import pandas as pd
import pytest

from popspec import PopspecError
from popspec.runs import run_method
from popspec.runtime.run import main_footprint
from popspec.runtime.system.resources import Resources
from tests.support import compiled

HEAD = """
geography county > tract
dim age = 1..20
optional dim band of age
optional dim town of tract
optional input base[tract, age]: number
optional input growth[tract]: number
optional input total[county, age]: number
optional input town_total[town]: number
optional input band_total[band]: number
initial = base * growth
"""
SHARED = "output x = total / sum(initial by county, age) * initial"
TRACTS = [f"t{i:03}" for i in range(200)]


def run(rules, base=1.0, growth=1.0, total=1.0, town="Ash", band="all"):
    """The values are those of one cell, in the last block. All others are 1."""

    def table(name, value, **keys):
        rows = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
        return rows.assign(**{name: np.where(rows.index == len(rows) - 1, value, 1.0)})

    counties, ages = [f"c{i // 40}" for i in range(len(TRACTS))], range(1, 21)
    data = {
        "geography": {"county": counties, "tract": TRACTS, "town": [*["Ash"] * (len(TRACTS) - 1), town]},
        "bands": {"age": list(ages), "band": [*["all"] * 19, band]},
        "band_total": table("band_total", 1.0, band=["all"]),
        "base": table("base", base, tract=TRACTS, age=ages),
        "growth": table("growth", growth, tract=TRACTS),
        "total": table("total", total, county=sorted(set(counties)), age=ages),
        "town_total": table("town_total", 1.0, town=["Ash"]),
    }
    return run_method(compiled(HEAD + rules), data, {}, Resources(block_cells=800))


def test_the_proxies_of_a_pro_rata_share_are_its_sums_and_factors():
    bound = run(SHARED).outcome.bound
    (found,) = main_footprint(bound, bound.resources, ()).planned.stages[0].missing_proxies.values()
    assert [bound.plan.ops[op_id].dims for op_id in found] == [("age", "county")] * 2


@pytest.mark.parametrize(
    ("rules", "cell"),
    [
        (SHARED, {"base": np.nan}),
        (SHARED, {"growth": np.nan}),
        (SHARED, {"total": np.nan}),
        (SHARED, {"base": -39}),
        (SHARED, {"base": 1e200, "growth": 1e200}),
        ("output x = total * growth", {"total": 1e200, "growth": 1e200}),
        ("output x = total + growth", {"total": 1e308, "growth": 1e308}),
        ("output x = (total * 0) / growth", {"growth": 0}),
        ("output x[tract, age] = growth * band_total", {"band": ""}),
        ('output x = initial * (sum(initial by tract, band) otherwise 1)[band = "all"]', {"band": "", "base": np.nan}),
        ("output x = total * (town_total * growth)", {"town": ""}),
        ("output x = initial * sum(initial by county, age where known(initial))", {"base": np.nan}),
        ("output x = initial * (sum(initial by county, age) otherwise 0)", {"base": np.nan}),
        ("output x = rake(initial to total) * town_total", {"town": ""}),
        ("output x = if growth > 0 then rake(base to growth) else missing", {"growth": 0}),
        ("output x = initial * (max(initial by county, age) otherwise 0)", {"base": np.nan}),
    ],
)
def test_a_missing_cell_is_found(rules, cell):
    assert len(run(rules).rows("x").frame()) == 200 * 20
    with pytest.raises(PopspecError, match="the output `x` is missing"):
        run(rules, **cell)


def test_a_missing_cell_in_a_proxy_alone_is_no_error():
    found = run("huge = base * 1e308\noutput x = huge - (sum(huge by county, age) otherwise 0)")
    assert set(found.rows("x").frame()["x"]) == {1e308}


@pytest.mark.parametrize("seed", range(4))
def test_generated_formulas(seed):
    rng = random.Random(seed)

    def formula(depth):
        if not depth:
            return rng.choice(["initial", "base", "growth", "total", "(town_total * growth)"])
        left, right = formula(depth - 1), formula(rng.randrange(depth))
        total = f"(sum({left} + base by county, age) otherwise 1) * ({left} + base)"
        return f"({rng.choice([total, *(f'{left} {sign} {right}' for sign in '+-*/')])})"

    bad_cells = [{name: value} for name in ("base", "growth", "total") for value in (np.nan, 0, 1e308)]
    for cell in (*bad_cells, {"town": ""}):
        outcome = run(f"optional output x[tract, age] = {formula(rng.randint(1, 3))}", **cell).outcome
        op_id = outcome.bound.plan.outputs["x"].op
        assert outcome.has_missing(op_id) == np.isnan(outcome.values[op_id]).any()
