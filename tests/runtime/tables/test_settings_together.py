"""A setting of a binding holds when another is given beside it, and a hint keeps those that are there."""

import io
import re
from datetime import date

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

from popspec import PopspecError

YEARS = {"x": "input x[county, year]: count", "dims": "geography county\ntime year"}
JOIN = 'join = { file = "right.csv", on = { id = "no" } }\n'


def workbook(cells):
    """Return x.xlsx, with a number and its format for each county."""
    with xlsxwriter.Workbook(data := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["county", "x"])
        for row, (county, (number, code)) in enumerate(cells.items(), 1):
            sheet.write(row, 0, county)
            sheet.write(row, 1, number, book.add_format({"num_format": code}))
    return {"x.xlsx": data.getvalue()}


@pytest.mark.parametrize("where", ["{ STATE = 10 }", "[{ STATE = 10 }, { STATE = 11 }]"])
def test_a_shipped_filter_stays_beside_another(read, where):
    text = "SUMLEV,STATE,COUNTY,STNAME,CTYNAME,ESTIMATESBASE2010\n40,10,0,A,A,9\n50,10,1,A,Kent,9\n50,12,1,B,Lode,4\n"
    found = read(text, f'like = "co-est-alldata"\nwhere = {where}\nvalues.x = "ESTIMATESBASE2010"')
    assert found == {"10001": 9}


def test_a_sum_of_templates_warns_of_a_term_that_it_lacks(read):
    binding = 'values.x.sum = ["A{year}", "B{year}"]'
    read("county,A2019,B2019,A2020\nK,1,10,2\n", binding, **YEARS)
    assert read.warned == ["absent-column"] and '"B{year}"' in read.said and "year=2020" in read.said
    found = read("county,A2019,B2019,A2020,B2020\nK,1,10,2,0\n", binding, **YEARS)
    assert (found, read.warned) == ({"K 2019": 11, "K 2020": 2}, [])


def test_skip_unknown_warns_of_a_code_that_lost_its_zero(read):
    files = {"x.csv": "county,x\n1001,5\n11001,6\n99,7\n", "geography.csv": "county\n01001\n11001\n"}
    binding = '[[table]]\nfile = "geography.csv"\n[[table]]\nfile = "x.csv"\nskip_unknown = ["county"]\n'
    read(files, binding, "input x[county]: count = 0")
    assert read.warned == ["damaged-code"]
    hinted = re.search("`(county = .*?)`", read.said)[1]
    assert (read(files, f"{binding}keys.{hinted}"), read.warned) == ({"01001": 5, "11001": 6}, [])


def test_a_slice_is_filled_down_with_its_column(read):
    binding = 'fill_down = ["GEO"]\nwhere."GEO[0:2]" = "01"\nkeys.county = "{GEO}"\nrepeated = "sum"'
    assert read("GEO,x\n01001,1\n,10\n02001,5\n,50\n", binding) == {"01001": 11}


def test_recode_and_merge_take_any_spelling_of_a_member(read):
    races = {"x": "input x[race]: count = 0", "dims": 'dim race = "white", "black", "other"'}
    wanted, merge = {"white": 10, "black": 0, "other": 6}, 'merge.race.black = "other"\n'
    assert read("race,x\nWhite,10\nBlack,5\nOther,1\n", merge, **races) == wanted
    assert read("White,Black,Other\n10,5,1\n", merge + 'values.x = "{race}"', **races) == wanted
    assert read("county,year,x\nK,2019.0,1\n", "recode.year.2019 = 2020", **YEARS) == {"K 2020": 1}


def test_the_key_of_a_join_is_no_member(read):
    files = {"left.csv": "county,id\nA,1\n", "right.csv": "no,white,black\n1,100,10\n"}
    found = read(files, JOIN + 'values.x = "{race}"', "input x[county, race]: count", "geography county\ndim race")
    assert found == {"A white": 100, "A black": 10}


def test_a_joined_column_is_filled_down_past_a_row_that_is_skipped(read):
    files = {"left.csv": "id,county\n1,A\n2,B\nsubtotal,\n3,C\n", "right.csv": "no,x\n1,100\n2,7\n3,\n"}
    assert read(files, JOIN + 'skip_rows = [4]\nfill_down = ["x"]') == {"A": 100, "B": 7, "C": 7}


@pytest.mark.parametrize("code", ["0%", "0.0%"])
def test_a_percentage_in_a_workbook_is_not_scaled_again(read, code):
    files, scale = workbook({"A": (0.125, code), "B": (50, '0"%"')}), 'values.x = { column = "x", scale = 0.01 }\n'
    assert "would divide it by 100 twice" in read.error(files, scale)
    assert read(files, scale + 'where.county = "B"') == {"B": 0.5}


def test_a_mark_with_separators_is_found_in_a_workbook(read):
    files = workbook({"A": (999_999, "#,##0"), "B": (5, "#,##0")})
    assert read(files, 'missing = ["999,999"]', "optional input x[county]: number") == {"A": None, "B": 5}


def test_the_hint_for_a_column_that_misses_a_template_keeps_the_scale(read):
    text = "county,POP2018,POP2019,POP2020 (revised)\nA,1.5,1.25,2\n"
    read(text, 'values.x = { column = "POP{year}", scale = 1000 }', **YEARS)
    hinted = re.search("`(values.x = .*?)`", read.said)[1]
    assert read(text, hinted, **YEARS) == {"A 2018": 1500, "A 2019": 1250, "A 2020": 2000}


def test_the_hint_for_percentages_keeps_a_sum(read):
    said = read.error("county,A,B\nK,10,20\n", 'values.x.sum = ["A", "B"]', "input x[county]: share")
    assert "add `scale = 0.01` to each entry of `values.x`" in said


@pytest.mark.parametrize("kind", [pd.Categorical, pd.arrays.SparseArray])
def test_a_packed_column_reads_as_a_plain_one(read, kind):
    frame = pd.DataFrame({"county": ["A", "B"], "x": kind(np.array([-666_666_666, 0.9], "f4"))})
    assert read.given(frame, "optional input x[county]: number") == {"A": None, "B": 0.9}
    with pytest.raises(PopspecError, match="holds codes as floats too short"):
        read.given(pd.DataFrame({"county": kind(np.array([17_031_000_100], "f4")), "x": [1]}))


def test_a_status_is_taken_off_a_category(read):
    pd.DataFrame({"county": ["A"], "x": pd.Categorical(["5p"])}).to_parquet(data := io.BytesIO())
    assert read({"x.parquet": data.getvalue()}, 'status = ["p"]') == {"A": 5}


def test_a_number_among_dates_is_a_year(read):
    frame = pd.DataFrame({"county": ["A", "B"], "x": [date(2020, 4, 1), 2020]})
    assert read.given(frame, "input x[county]: date") == {"A": 2020.25, "B": 2020}


def joined_to_a_workbook(fill):
    """Return left.csv and a workbook to join to it, whose rows are in the other order. `fill` writes its figures."""
    with xlsxwriter.Workbook(data := io.BytesIO()) as book:
        book.add_worksheet("Cover")
        sheet = book.add_worksheet("Figures")
        sheet.write_row(0, 0, ["no", "x"])
        sheet.write_column(1, 0, [3, 2, 1])
        fill(book, sheet)
    return {"left.csv": "county,id\nA,1\nB,2\nC,3\n", "right.xlsx": data.getvalue()}


def test_a_joined_percentage_is_not_scaled_again(read):
    def fill(book, sheet):
        sheet.write(1, 1, 0.125, book.add_format({"num_format": "0%"}))
        sheet.write_column(2, 1, [20, 10])

    binding = JOIN.replace("csv", "xlsx") + 'values.x = { column = "x", scale = 0.01 }\n'
    said = read.error(joined_to_a_workbook(fill), binding)
    assert "would divide it by 100 twice" in said and "right.xlsx, row 2: county=C" in said
    assert read(joined_to_a_workbook(fill), binding + 'exclude.county = "C"') == {"A": 0.1, "B": 0.2}


def test_a_joined_workbook_keeps_its_warnings(read):
    def fill(book, sheet):
        sheet.merge_range("B2:B3", 30, book.add_format())
        sheet.write(3, 1, 10)
        sheet.hide()

    files, binding = joined_to_a_workbook(fill), JOIN.replace("csv", "xlsx")
    assert read(files, binding, "input x[county]: count = 0") == {"A": 10, "B": 0, "C": 30}
    assert read.warned == ["hidden-sheet", "merged-cell"]
    assert "part of the merged cell B2:B3" in read.error(files, binding)
    read(files, binding.replace("on =", 'sheet = "Figures", on =') + 'where.county = "A"')
    assert not read.warned


def test_a_joined_figure_is_traced_to_its_own_file(read):
    read({"left.csv": "county,id\nA,1\nB,2\n", "right.csv": "no,x\n2,7\n1,100\n"}, JOIN)
    assert "right.csv, row 3" in str(read.result.explain("y", {"county": "A"}))


def test_a_filter_does_not_hide_a_decimal_comma(read):
    text, binding = 'county,x\nA,"1,250"\nB,"3,5"\n', 'where.county = "A"\n'
    assert "can be read two ways" in read.error(text, binding)
    assert read(text, binding + 'decimal = ","') == {"A": 1.25}
    assert read(text.replace("3,5", "3,500,000"), binding) == {"A": 1250}


@pytest.mark.parametrize(("kept", "other"), [("1.250", "1.300.000"), ('"1,250"', '"12,5 p"')])
def test_nor_does_it_hide_thousands_or_a_figure_with_a_status(read, kept, other):
    assert "two ways" in read.error(f"county,x\nA,{kept}\nB,{other}\n", 'where.county = "A"\nstatus = ["p"]')


def test_nor_does_a_join(read):
    assert "two ways" in read.error({"left.csv": "county,id\nA,1\n", "right.csv": 'no,x\n1,"1,250"\n2,"3,5"\n'}, JOIN)


@pytest.mark.parametrize(
    "days",
    [
        "2020-01-20 2020-01-27 2020-02-03 2020-02-10",
        "2020-01-31 2020-02-29 2020-03-31 2020-04-30",
        "2020-01-15 2020-02-15 2020-03-15 2020-04-15",
    ],
)
def test_weeks_and_any_day_of_each_month_are_evenly_spaced(read, days):
    rows = [f"{day},{i}\n" for i, day in enumerate(days.split())]
    spec = {"x": "input given[day]: count\nx = previous(given over day)", "dims": "time day"}
    assert list(read("day,given\n" + "".join(rows), **spec).values()) == [None, 0, 1, 2]
    assert f"jumps from {rows[1][:10]} to" in read.error("day,given\n" + "".join(rows[:2] + rows[3:]), **spec)
