"""A part of a table that would be read twice, left out or put in the wrong place draws a warning or an error."""

import io
import warnings

import pandas as pd
import pytest
import xlsxwriter

from tests.runtime.tables.formats.workbooks import xlsx
from tests.support import method

AGES = {"x": "input x[county, age]: count", "dims": "geography county\ndim age"}


@pytest.mark.parametrize(
    ("template", "header", "missed"),
    [
        ("Aged {age}", "Aged 0-4,Aged 5-14,15 and over", "15 and over"),
        ("Age {age}", "Under 5,Age 5-14,Age 15+", "Under 5"),
        ("{age} years", "0-4 years,5-14 years,Over 14", "Over 14"),
    ],
)
def test_a_first_or_last_age_that_misses_the_template(read, template, header, missed):
    read(f"county,{header}\na,1,20,300\n", f'values.x = "{template}"', **AGES)
    assert read.warned == ["near-column"] and f"`{missed}`" in read.said


def test_a_subtotal_beside_the_ages_is_not_missed(read):
    read("county,Age 0-4,Age 5-14,Age 15+,Under 15,Over 64\na,1,20,300,21,9\n", 'values.x = "Age {age}"', **AGES)
    assert read.warned == []


def test_a_column_that_either_of_two_headings_may_own(read):
    text = ",,Births,,,Deaths,\ncounty,Total,Male,Female,Total,Under 65,65+\na,30,14,16,50,24,26\n"
    assert "nothing shows which heading each `Total` belongs to" in read.error(text, 'values.x = "Births Total"')
    assert read(text, 'columns = ["county", "x", "c", "d", "e", "f", "g"]\nvalues.x = "x"') == {"a": 30}


def test_merged_cells_leave_no_doubt(read):
    with xlsxwriter.Workbook(saved := io.BytesIO(), {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.merge_range("C1:E1", "Owner")
        sheet.merge_range("F1:G1", "Renter")
        sheet.write_row("A2", ["county", "Total", "Mortgage", "Outright", "Total", "Cash", "Free"])
        sheet.write_row("A3", ["a", 1000, 400, 200, 600, 350, 50])
    assert read({"x.xlsx": saved.getvalue()}, 'values.x = "Owner Total"') == {"a": 600}


def test_headings_at_the_left_of_groups_that_end_alike(read):
    text = ",,Births,,,Deaths,,\ncounty,Total,Male,Female,Total,Young,Old,Total\na,900,14,16,30,24,26,50\n"
    assert read(text, 'values.x = "Births Total"') == {"a": 30}


def test_totals_in_a_column_that_is_summed_away(read):
    text = "county,age,x\na,Total,21\na,0-17,1\na,18+,20\n"
    read(text, 'repeated = "sum"')
    assert read.warned == ["total-row"] and 'exclude = { "age" = "Total" }' in read.said
    assert (read(text, 'repeated = "sum"\nexclude = { "age" = "Total" }'), read.warned) == ({"a": 21}, [])


@pytest.mark.parametrize("rows", ["a,5\nTotal,5", "Both sexes,12\nfemale,6\nmale,5"])
def test_a_total_that_only_its_name_gives_away(read, rows):
    read(f"county,x\n{rows}\n", x="input x[county]: count")
    assert read.warned == ["total-row"]


def outcome(labels, formula, keyword="dim"):
    spec = f"{keyword} d\noptional input x[d]: count\noptional output y = {formula}"
    with warnings.catch_warnings(action="ignore"):
        result = method(spec).run({"x": pd.DataFrame({"d": labels, "x": [1, 2, 4, 8][: len(labels)]})})
    return result["y"]["y"].tolist(), [found.code for found in result.warnings]


@pytest.mark.parametrize(
    ("where", "total", "warned"),
    [("known(x)", 15, True), ("lower(d) >= 18", 14, True), ('d != "85+"', 7, False), ("lower(d) < 65", 3, False)],
)
def test_a_condition_excuses_overlapping_ages_only_if_it_leaves_one_out(where, total, warned):
    found = outcome(["0-17", "18-64", "65+", "85+"], f"sum(x where {where})")
    assert found == ([total], ["overlapping-members"] * warned)


def test_years_of_two_digits_have_no_order_across_a_century():
    assert outcome(["FY98", "FY99", "FY00"], "last(x over d)", "time")[1] == ["unknown-order"]
    assert outcome(["age_00", "age_18", "age_75"], "last(x over d)") == ([4], [])
    assert outcome(["FY08", "FY09", "FY10"], "last(x over d)", "time") == ([4], [])


def test_rolling_periods_follow_on():
    labels = ["2014-2018", "2015-2019", "2016-2020"]
    assert outcome(labels, "previous(x over d, first = 0)", "time") == ([0, 1, 2], [])


def test_other_brackets_are_not_taken_for_a_misspelling(read):
    dims = "geography county\ndim age = bins(0, 15_000, 20_000, 125_000, 150_000)"
    said = read.error("county,age,x\na,15000-24999,1\n", x=AGES["x"], dims=dims)
    assert "these are other brackets" in said and "recode.age" not in said


@pytest.mark.parametrize(
    "text",
    [
        'county,x,source\na,1,census\nb,2,"\nc,3,"\nd,4,survey\n',
        'county,note,x\na,,1\nb,"big,2\nc,,3\nd,pipe 12",4\n',
        'source;county;x\ncensus;a;1\n";b;2\n";c;3\n',
    ],
)
def test_two_quotation_marks_do_not_swallow_the_rows_between(read, text):
    assert "two quotation marks join these" in read.error(text) and "rows 3 to" in read.error(text)


def test_a_note_may_still_run_over_several_lines(read):
    text = 'county,x,note\na,1,"counted in\nMay, June, July"\nb,2,"1\n2"\n'
    assert read(text) == {"a": 1, "b": 2}
    assert read('county,note,x\na,"First given as 1,200\nRevised to 1,350",1\n') == {"a": 1}


def test_two_tables_side_by_side(read):
    read("county,p,,Area,x\na,100,,b,50\nb,200,,a,10\n")
    assert read.warned == ["second-key"]
    read("year,before,x\n2020,2019,1\n2021,2020,2\n2022,2021,4\n", x="input x[year]: count", dims="time year")
    assert read.warned == []
    read("county,p,,Area,x\na,100,,a,10\nb,200,,b,50\n")
    assert read.warned == []


def test_a_name_that_is_spelt_another_way_in_another_year(read):
    files = {
        "names.csv": "county,name\n39167,Washington County\n",
        "x.csv": "name,year,x\nWashington County,2019,10\nWashington,2020,11\n",
    }
    binding = '[[table]]\nfile = "names.csv"\ngeography = true\nnames.county = "{name}"\n[[table]]\nfile = "x.csv"\n'
    binding += 'by_name = ["county"]\nkeys.county = "{name}"\nkeys.year = "{year}"\nskip_unknown = ["county"]\n'
    spec = {"x": "input x[county, year]: count = 0", "dims": "geography county\ntime year"}
    assert (cure := 'recode.county = { "Washington" = "39167" }') in read.error(files, binding, **spec)
    assert read(files, binding + cure, **spec) == {"39167 2019": 10, "39167 2020": 11}


def test_a_sheet_that_is_named_by_a_year(read):
    assert read({"x.xlsx": xlsx(**{"2021": [["county", "x"], ["a", 1]]})}, "sheet = 2021") == {"a": 1}
