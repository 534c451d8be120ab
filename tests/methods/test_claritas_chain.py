"""The whole update, against its parts run one by one and against plain numpy."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from popspec import load
from tests.support import bundled_data, method

pytestmark = pytest.mark.filterwarnings("ignore:.*idle-table")  # A part is given the tables of the whole chain.

DATA = bundled_data("claritas/update")


@pytest.fixture(scope="module")
def update():
    return load("claritas/update").run(DATA)


def cells(result, name, *keys):
    return result[name].groupby(list(keys), observed=True)[name].sum()


def assert_same(got, wanted):
    pd.testing.assert_series_equal(got, wanted, check_names=False, check_dtype=False, rtol=1e-8, atol=1e-6)


@pytest.mark.parametrize(
    ("part", "inputs", "outputs"),
    [
        ("age_sex", ["household_population", "group_quarters"], ["age_sex", "single_years"]),
        ("race", ["age_sex"], ["race_alone", "race_inclusive", "age_sex_race"]),
        ("zip_codes", ["population", "households_by_income"], ["zip_population", "zip_median_income"]),
    ],
)
def test_a_part_run_alone_on_earlier_outputs_gives_the_same(part, inputs, outputs, update):
    alone = load(f"claritas/{part}").run(DATA | {name: update[name] for name in inputs})
    for name in outputs:
        keys = [key for key in alone[name] if key != name]
        assert_same(cells(alone, name, *keys), cells(update, name, *keys))


@pytest.mark.parametrize(
    ("total", "tables"),
    [
        ("population", ["age_sex", "single_years", "race_alone", "age_sex_race", "single_years_by_race"]),
        ("households", ["households_by_buying_income", "income_by_age", "income_by_race", "households_by_size"]),
        ("households", ["households_by_moved_in", "households_by_tenure", "survey_table"]),
        ("housing_units", ["units_by_built"]),
    ],
)
def test_each_table_adds_to_its_base_count(total, tables, update):
    for name in tables:
        assert_same(cells(update, name, "block_group", "period"), cells(update, total, "block_group", "period"))


def test_the_nation_follows_its_series_for_eighteen_months(update):
    previous, latest = pd.read_csv(DATA["nation"])["nation_population"]
    assert cells(update, "population", "period")["current"] == pytest.approx(latest + 1.5 * (latest - previous))


@pytest.mark.parametrize(
    ("table", "bracket", "target", "source"),
    [
        ("households_by_income", "income", "national_median_income", "national_median_income"),
        ("owners_by_value", "home_value", "national_median_value", "housing_targets"),
        ("renters_by_rent", "rent", "national_median_rent", "housing_targets"),
    ],
)
def test_the_block_groups_together_have_the_national_median(table, bracket, target, source, update):
    for period, wanted in pd.read_csv(DATA[source], index_col="period")[target].dropna().items():
        counts = cells(update, table, "period", bracket)[period].rename(
            lambda label: int(label.split("-")[0].strip("+"))
        )
        counts = counts.sort_index()
        below_edges = counts.cumsum() - counts
        assert np.interp(counts.sum() / 2, below_edges, counts.index) == pytest.approx(wanted)


def test_the_table_by_age_and_race_keeps_its_tracts_odds(update):
    def odds(table):
        return table.iloc[0] * table.iloc[3] / (table.iloc[1] * table.iloc[2])

    corner = "race == 'white' and age == '20-24'"
    tract = pd.read_csv(DATA["tract_detail"]).query(f"tract == 'A1' and {corner}")
    fitted = update["age_sex_race"].query(f"block_group == 'A12' and period == 'projected' and {corner}")
    got, wanted = (table.sort_values(["sex", "ethnicity"]).iloc[:, -1] for table in (fitted, tract))
    assert odds(got) == pytest.approx(odds(wanted), rel=1e-5)


def test_a_box_only_zip_code_has_no_figures(update):
    people = update["zip_population"]
    assert set(people[people["zip_population"].isna()]["zip"]) == {"00399"}


def test_one_estimate_date_moves_every_part():
    spec = method("""
extends "claritas/update"
output agreed = base.estimate_date == estimate_date and ages.estimate_date == estimate_date and (
    races.estimate_date == estimate_date and incomes.estimate_date == estimate_date
    and housing.estimate_date == estimate_date and housing.launch_date == 2016.5 and incomes.launch_date == 2016.5
)
""")
    result = spec.run(DATA, {"estimate_date": "2021-01-01", "acs_first_year": 2014, "acs_last_year": 2018})
    assert result["agreed"]["agreed"].item()


@pytest.mark.parametrize("shift", ["shift_brackets", "shift_table"])
@pytest.mark.parametrize("least", [0, 5])
@pytest.mark.parametrize("factors", [0.3, 0.97, 1, 1.4, 6, [3, 1, 1.2, 0.5, 3]])
def test_a_shift_of_brackets_is_a_shift_of_their_members(shift, least, factors):
    edges, counts, alpha, each = np.array([least, 10, 25, 60, 100]), np.array([7, 0, 31, 12, 5]), 1.7, 100_000
    ranks = (np.arange(each) + 0.5) / each
    members = [low + (high - low) * ranks for low, high in pairwise(edges)]
    members.append(edges[-1] * ranks ** (-1 / alpha))
    shifted = np.maximum(np.reshape(factors, (-1, 1)) * members, least).ravel()
    wanted, _ = np.histogram(shifted, [*edges, np.inf], weights=np.repeat(counts / each, each))
    spec = method(f"""
include "claritas/shared/launch"
dim income = bins({least}, 10, 25, 60, 100)
dim twin like income
input counts[income]: count
input factors[income]: rate
output shifted = {shift}(counts, income, twin, {alpha}, {factors if np.isscalar(factors) else "factors"})
""")
    labels = [f"{least}-9", "10-24", "25-59", "60-99", "100+"]
    table = pd.DataFrame({"income": labels, "counts": counts, "factors": factors})
    assert list(spec.run({"counts": table})["shifted"]["shifted"]) == pytest.approx(wanted, abs=1e-3)


def test_aggregate_income_controls_the_mean_of_a_steadied_table():
    spec = method("""
extends "claritas/update"
incomes_at_launch = incomes.mean_income with (incomes.factor = 1, incomes.county factor = 1)
optional output mean_at_launch = incomes_at_launch[period = "current"]
""")
    homes = pd.read_csv(DATA["launch_income"]).groupby("block_group")["launch_income"].sum()
    aggregates = (70_000 * homes[homes > 0]).rename("launch_aggregate_income").reset_index()
    means = spec.run(DATA | {"launch_aggregate_income": aggregates})["mean_at_launch"].set_index("block_group")
    assert list(means.loc[aggregates["block_group"], "mean_at_launch"]) == pytest.approx([70_000] * len(aggregates))
