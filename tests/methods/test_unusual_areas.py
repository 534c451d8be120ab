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
