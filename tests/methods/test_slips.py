"""The usual slips in a method's data, each made in its invented example, draw a warning."""

import pandas as pd
import pytest

import popspec
from tests.support import bundled_data

pytestmark = pytest.mark.filterwarnings("ignore::popspec.PopspecWarning")


def setting(table, rows, **values):
    """Return a slip that gives some columns other values, in the rows that meet a condition."""
    return {
        table: lambda it: it.assign(**{name: it[name].mask(it.eval(rows), value) for name, value in values.items()})
    }


def keeping(rows, *tables):
    return dict.fromkeys(tables, lambda it: it.query(rows))


def with_a_camp(censuses):
    camp = censuses.query("area == 'Ashby'").assign(area="Camp", launch=3)
    return pd.concat([censuses, camp.assign(earlier=1 * (camp["age"] == "20-24"))])


ALASKA, COHORTS, PERRY = "alaska/total_population", "projections/cohort_component", "projections/hamilton_perry"
INCOME = "nrc/per_capita_income"
SLIPS = [
    (ALASKA, setting("surveys", "area == 'Brook'", military_survey_now=None), {}, "has both years"),
    (ALASKA, setting("surveys", "area == 'Brook'", military_survey_base=None), {}, "has both years"),
    (ALASKA, setting("areas", "area == 'Cove'", applicants_now=0), {}, "to carry them forward"),
    (ALASKA, setting("areas", "area == 'Eyak Flats'", applicants_base=1, applicants_now=200), {}, "has residents"),
    ("alaska/age_sex", keeping("age != '0-17'", "boroughs", "places"), {}, "the cells come near"),
    ("alaska/race", setting("uscb_combined", "uscb_combined > 0", uscb_combined=1), {}, "hold everyone"),
    ("census/base_population", keeping("county != 'Adams'", "census_households"), {}, "near its July total"),
    (
        "census/components",
        setting("county_exemptions", "county == 'Adams'", exemptions_from_state=None, exemptions_from_away=None),
        {},
        "both inflows and outflows",
    ),
    ("census/components", setting("state_migration", "year > 0", mover_exemptions=None), {}, "movers by cell"),
    ("nrc/subcounty_population", keeping("year < 1973", "place_quarters"), {}, "every year or for none"),
    (
        INCOME,
        setting("county_income_years", "county == 'Eden' & year == 1973", county_exemptions=0),
        {},
        "every year",
    ),
    (INCOME, setting("place_tax_returns", "place == 'Quay' and year == 1973", place_tax_agi=1e8), {}, "wild figure"),
    ("claritas/age_sex", setting("totals", "block_group == 'B11'", group_quarters=1000), {}, "grown by a tenth"),
    ("claritas/age_sex", setting("county_ages", "county == 'Birch' & age > '75'", county_ages=0), {}, "has closed"),
    ("estimates/intercensal", setting("areas", "area == 'Cove'", expected=20, census=120), {}, "the linear formula"),
    (COHORTS, setting("assumptions", "year == 2028", in_migrants=None), {}, "each kind of migration"),
    (COHORTS, keeping("age % 5 == 0", "birth_rate"), {}, "every fifth"),
    (COHORTS, {}, {"boys_per_girl": 105}, "not per 100"),
    (PERRY, setting("state_total", "year > 0", state_total=50), {}, "not thousands"),
    (PERRY, keeping("year < 2035", "state_total"), {"last_year": 2035}, "the last step has no total"),
    (f"{PERRY}_stochastic", {"censuses": with_a_camp}, {}, "swamps the spread"),
]


@pytest.mark.parametrize(("name", "slips", "params", "words"), SLIPS, ids=[slip[-1] for slip in SLIPS])
def test_a_slip_draws_a_warning(name, slips, params, words):
    tables = {table: pd.read_csv(file) for table, file in bundled_data(name).items()}
    tables |= {table: slip(tables[table]) for table, slip in slips.items()}
    assert any(words in warning.message for warning in popspec.load(name).run(tables, params).warnings)
