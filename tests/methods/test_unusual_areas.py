"""Areas that are new, annexed or unlike the rest, each added to a method's invented example."""

import io

import pandas as pd
import pytest

import popspec
from tests.support import bundled_data


def tables_of(name, **rows):
    """Return a method's example data, with more rows of CSV in some tables."""
    files = bundled_data(name).items()
    return {table: pd.read_csv(io.StringIO(file.read_text() + rows.get(table, ""))) for table, file in files}


def change(table, rows, **values):
    table.loc[table.eval(rows), list(values)] = list(values.values())


def figure(result, output, rows):
    return result[output].query(rows)[output].item()


def test_a_tribes_taxes_move_no_money():
    name = "nrc/revenue_sharing"
    tables = (tables_of(name, places=f"Fern,Butte,tribe,2000,2500,{taxes},0,0,0,0\n") for taxes in (0, 1_000_000))
    untaxed, taxed = (popspec.load(name).run(its)["place_amount"] for its in tables)
    assert taxed.equals(untaxed)


def test_a_county_settled_since_the_census_has_about_its_states_income():
    tables = tables_of(name := "nrc/per_capita_income")
    change(tables["place_population"], "place == 'Fen balance' and year > 1970", place_population=400)
    result = popspec.load(name).run(tables)
    state = result["county_pci"].query("county == 'Fen'")["state"].iloc[0]
    expected = figure(result, "state_pci", f"state == '{state}' and year == 1973")
    assert figure(result, "county_pci", "county == 'Fen' and year == 1973") == pytest.approx(expected, rel=0.05)


def test_a_large_new_city_gets_its_people_unasked():
    name, formed = "nrc/subcounty_population", "9,Eyot balance,Kale,false,true,false\n"
    result = popspec.load(name).run(tables_of(name, boundary_changes=formed, transferred="9,1971,8000,8000\n"))
    assert figure(result, "place_population", "place == 'Kale' and year == 1971") == pytest.approx(8000)


def test_annexed_barracks_move_once():
    name, elm = "nrc/subcounty_population", "place == 'Elm' and year == 1972"
    before = figure(popspec.load(name).run(tables_of(name)), "place_population", elm)
    tables = tables_of(name, boundary_changes="9,Bay balance,Elm,false,false,false\n", transferred="9,1972,3000,2765\n")
    change(tables["place_quarters"], "place == 'Elm' and year >= 1972", place_barracks=2765)
    change(tables["place_quarters"], "place == 'Bay balance' and year >= 1972", place_barracks=0)
    tables["annexed"] = pd.DataFrame({"transfer": [9], "year": 1972, "transferred_quarters": 3000})
    assert figure(popspec.load(name).run(tables), "place_population", elm) - before == pytest.approx(2765, rel=0.01)


def test_an_address_file_that_misses_many_homes_does_not_stand_alone():
    def households(new):
        tables = tables_of(name := "claritas/base_counts")
        change(tables["addresses"], "block_group == 'A11'", addresses_base=400, addresses_now=400 + new, new_units=new)
        return figure(popspec.load(name).run(tables), "households", "block_group == 'A11' and period == 'current'")

    assert households(170) == households(160)


def test_one_home_is_too_few_to_give_the_people_of_three_hundred():
    tables = tables_of(name := "estimates/housing_units", areas="Kent,Newtown,1,9,0\n", permits="Newtown,2021,300\n")
    with pytest.warns(popspec.PopspecWarning, match="had enough homes"):
        popspec.load(name).run(tables)


def total(result, output, rows):
    return result[output].query(rows)[output].sum()


def test_a_median_that_leaps_does_not_carry_the_projection_away():
    tables = tables_of(name := "claritas/income", launch_income="A21,10000-14999,21\nA21,60000-74999,20\n")
    tables["launch_income"] = tables["launch_income"].drop_duplicates(["block_group", "acs_income"], keep="last")
    change(tables["households"], "block_group == 'A21'", households=41)
    now, later = popspec.load(name).run(tables)["mean_income"].query("block_group == 'A21'")["mean_income"]
    assert 1 < later / now < 1.06**5


def test_homes_that_were_lost_do_not_come_back():
    tables = tables_of(name := "claritas/households_housing")
    now, older = "block_group == 'C11' and period == 'current'", " and built != '2010+'"
    change(tables["totals"], now, housing_units=300, households=270, household_population=680)
    result = popspec.load(name).run(tables)
    later = now.replace("current", "projected")
    assert total(result, "units_by_built", later + older) <= total(result, "units_by_built", now + older)


def test_one_couple_does_not_give_its_age_to_a_new_town():
    def seniors(rows):
        tables = tables_of(name := "claritas/age_sex", census_ages=rows)
        tables["census_ages"] = tables["census_ages"].drop_duplicates(["block_group", "age", "sex"], keep="last")
        change(tables["totals"], "block_group == 'A21'", household_population=600)
        cells = "block_group == 'A21' and period == 'current' and age in ['65-69', '70-74']"
        return total(popspec.load(name).run(tables), "age_sex", cells)

    assert seniors("A21,60-64,male,1\nA21,60-64,female,1\n") == pytest.approx(seniors(""), rel=0.01)


def test_a_group_that_is_new_to_a_county_has_people():
    tables, group = tables_of(name := "claritas/race"), "race == 'black' and ethnicity == 'not hispanic'"
    change(tables["races"], f"block_group == 'C11' and {group}", census_race=0, earlier_race=0)
    change(tables["county_races"], f"county == 'Cedar' and {group}", county_race_base=0, county_race_latest=100)
    cells = f"county == 'Cedar' and period == 'current' and {group}"
    assert 100 <= total(popspec.load(name).run(tables), "race_alone", cells) <= 150


def test_a_county_whose_pupils_go_to_school_elsewhere_keeps_its_people():
    tables = tables_of(name := "nrc/component_method_ii")
    change(tables["county_years"], "county == 'Cay'", enrolment=0)
    with pytest.warns(popspec.PopspecWarning, match="a county has pupils"):
        found = popspec.load(name).run(tables)["county_population"].query("county == 'Cay'")["county_population"]
    counted = tables["county_census"].query("county == 'Cay'").iloc[:, -1].sum()
    assert found.to_numpy() == pytest.approx(counted, rel=0.05)


def test_a_special_census_does_not_erase_a_later_annexation():
    name, holly = "nrc/population", "place == 'Holly' and year == 1973"
    rows = {"boundary_changes": "8,Dee balance,Holly,false,false,false\n", "transferred": "8,1973,60000,60000\n"}
    before, after = (popspec.load(name).run(tables_of(name, **more)) for more in ({}, rows))
    assert figure(after, "place_population", holly) - figure(before, "place_population", holly) == pytest.approx(60_000)


def test_a_group_with_no_sample_does_not_take_anothers_mean():
    tables = tables_of(name := "nrc/fay_herriot_groups")
    change(tables["areas"], "group == 4", direct=None, standard_error=None)
    with pytest.raises(popspec.PopspecError, match="group has a sample"):
        popspec.load(name).run(tables)


def test_an_empty_county_changes_no_other():
    rows = {"counties": "Cedar,Zero,0,0,0,0,0,false,1\n"}
    rows["housing"] = "".join(f"Zero,{year},0,0,,,0\n" for year in range(1970, 1974))
    rows["estimates"] = "".join(f"Zero,{year},0,0,0,\n" for year in range(1970, 1974))
    name, orchard = "nrc/combined_estimates", "county == 'Orchard' and year == 1973"
    before, after = (figure(popspec.load(name).run(tables_of(name, **more)), "revised", orchard) for more in ({}, rows))
    assert after == pytest.approx(before)


@pytest.mark.parametrize(
    ("row", "words"),
    [("Eyot balance,1972,17000,1972-07-01", "had floated"), ("Cedar,1970,13125,1970-07-01", "carried forward by over")],
)
def test_a_special_census_that_misleads_later_years_draws_a_warning(row, words):
    with pytest.warns(popspec.PopspecWarning, match=words):
        popspec.load("nrc/population").run(tables_of("nrc/population", place_specials=f"{row}\n"))


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda it: {k: v.query("state != 'Cedar'") if "state" in v else v for k, v in it.items()}, "come near"),
        (
            lambda it: change(it["state_symptoms"], "state == 'Alder' and year == 1972", state_symptoms=0),
            "some of each",
        ),
    ],
    ids=["a state is left out", "a symptom is 0 for unreported"],
)
def test_a_slip_in_the_symptoms_of_states(slip, words):
    tables = tables_of(name := "nrc/ratio_correlation")
    with pytest.warns(popspec.PopspecWarning, match=words):
        popspec.load(name).run(slip(tables) or tables)


def test_a_lag_in_months():
    with pytest.warns(popspec.PopspecWarning, match="is in years"):
        popspec.load(name := "nrc/ratio_correlation").run(tables_of(name), params={"symptom_lag": 3})
