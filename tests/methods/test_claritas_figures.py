"""The source's own figures, and grouped medians on published tables."""

import pandas as pd
import pytest

from popspec import load
from tests.methods.published import run_published
from tests.support import bundled_data, method


def test_a_sum_of_552_is_raised_to_561_by_the_printed_percent():
    """One county, whose three block groups had 552 households at both censuses, now has 1,122 people in twos."""
    homes = pd.Series([300, 200, 52])
    counts = dict.fromkeys(["earlier_households", "census_households", "census_housing_units"], homes)
    people = dict.fromkeys(["earlier_household_population", "census_household_population"], 2 * homes)
    areas = {"state": "S", "county": "C", "block_group": ["A", "B", "C"], "census_families": 0}
    series = {f"{level}_population": 1122 for level in ("nation", "state", "county")}
    series |= {"nation_gq": 0, "state_gq": 0, "county_gq": 0, "nation_pph": 2, "state_pph": 2}
    data = {"areas": pd.DataFrame(areas | counts | people)}
    for level, keys in {"nation": {}, "state": {"state": "S"}, "county": {"county": "C"}}.items():
        columns = {name: figure for name, figure in series.items() if name.startswith(level)}
        data[level] = pd.DataFrame({"release": ["previous", "latest"], **keys, **columns})
    got = load("claritas/base_counts").run(data)["households"].query("period == 'current'")["households"]
    assert got.sum() == pytest.approx(561)
    assert list(100 * (got.to_numpy() / homes - 1)) == pytest.approx([1.63] * 3, abs=0.005)


def test_january_2018_weighs_the_round_of_april_2020_at_55_percent():
    spec = method('extends "claritas/age_sex"\noutput weight = round_weight(estimate_date - census_date)\n')
    assert list(spec.run(bundled_data("claritas/age_sex"))["weight"]["weight"]) == pytest.approx(
        [0, 0.45, 0.55], abs=1e-9
    )


@pytest.mark.parametrize(
    ("name", "counties", "mape", "malpe"),
    [("median_income_s1901", 3221, 1.6853, 0.9360), ("median_income", 8, 0.3493, 0.3152)],
)
def test_grouped_medians_against_the_published_ones(name, counties, mape, malpe, real_data, tmp_path):
    result = run_published(f"claritas/bindings/{name}", real_data, tmp_path, spec=f"claritas/{name}")
    got = [result[output][output].item() for output in ("counties_compared", "mape_percent", "malpe_percent")]
    assert got == pytest.approx([counties, mape, malpe], abs=5e-5)
