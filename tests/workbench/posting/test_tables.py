"""Declared tables: their rows, totals, columns and notes, in the workbook and in the CSV file."""

import json
import re
import zipfile

import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

import popspec
from tests import support

HEAD = """
geography state > county > town
time year = 2023..2024
input people[town, year]: count
input homes[town, year]: count
output population = people
size = people / homes
"""
TOWNS = {  # Invented. Neither the codes nor the rows keep a county's towns together.
    "10": ("K", "Cove", (1000, 1100), (400, 440)),
    "20": ("L", "Brook", (70, 75), (30, 0)),
    "30": ("K", "ashby", (2500, 2400), (900, 960)),
}
DATA = pd.DataFrame(
    [
        ("N", county, town, name, year, people[i], homes[i])
        for town, (county, name, people, homes) in TOWNS.items()
        for i, year in enumerate((2023, 2024))
    ],
    columns=["state", "county", "town", "town_name", "year", "people", "homes"],
)


def spec(lines, head=HEAD):
    return head + 'table t "Title":\n' + "".join(f"    {line.strip()}\n" for line in lines.split(";"))


def run(folder, lines, head, data, options):
    if isinstance(data, pd.DataFrame):
        data.to_csv(folder / "t.csv", index=False)
        names = ", ".join(f'{name[:-5]} = "{{{name}}}"' for name in data if name.endswith("_name"))
        (data := folder / "b.toml").write_text(f'[[table]]\nfile = "t.csv"\nnames = {{ {names} }}\n')
    return popspec.loads(spec(lines, head)).run(data, **options)


@pytest.fixture
def rows(tmp_path_factory):
    def read(lines, head=HEAD, data=DATA, **options):
        frame = run(tmp_path_factory.mktemp("data"), lines, head, data, options).table("t")
        return [list(frame.columns), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]

    return read


@pytest.fixture
def sheets(tmp_path, tmp_path_factory):
    def read(lines, head=HEAD, data=DATA, **options):
        run(tmp_path_factory.mktemp("data"), lines, head, data, options).write(tmp_path)
        book = CalamineWorkbook.from_path(tmp_path / "tables/t.xlsx")
        return {name: book.get_sheet_by_name(name, load_merged_cells=False).to_python() for name in book.sheet_names}

    return read


def test_each_total_stands_above_its_parts(rows):
    assert rows("show population; rows town; columns year; totals all, county") == [
        ["level", "county", "town", "town_name", "2023", "2024"],
        ["all", None, None, None, 3570, 3575],
        ["county", "K", None, None, 3500, 3500],
        ["town", "K", "10", "Cove", 1000, 1100],
        ["town", "K", "30", "ashby", 2500, 2400],
        ["county", "L", None, None, 70, 75],
        ["town", "L", "20", "Brook", 70, 75],
    ]


def test_a_figure_with_its_change_and_its_rank(rows):
    head = HEAD + "now = people[year = 2024]\ngain = now - people[year = 2023]\n"
    lines = 'show now as "2024", gain, (rank(now)) as "Rank" with (totals = missing); rows town; totals state'
    assert [row[-3:] for row in rows(lines, head)] == [
        ["2024", "gain", "Rank"],
        [3575, 5, None],
        [1100, 100, 2],
        [75, 5, 3],
        [2400, -100, 1],
    ]


@pytest.mark.parametrize("shown", ["size", "(rank(people by year))", "(people / sum(people by county, year))"])
def test_what_does_not_add_up_has_no_total(shown):
    with pytest.raises(popspec.PopspecError, match="cannot total it"):
        popspec.loads(spec(f"show {shown}; rows town; columns year; totals state"))


def test_years_are_not_added_up():
    with pytest.raises(popspec.PopspecError, match="across `year`"):
        popspec.loads(spec("show population; rows year; columns town; totals all"))


def test_a_total_may_have_its_own_figure(rows, sheets):
    own = "sum(people by county, year) / sum(homes by county, year)"
    lines = f"show size with (county = {own}); rows town; columns year; totals county; where year == 2024; decimals 1"
    assert [row[-1] for row in rows(lines)] == ["2024", 2.5, 2.5, 2.5, None, None]
    sheet = sheets(lines)["t"]
    assert [row[-1] for row in sheet[3:8]] == [2.5, 2.5, 2.5, "(NA)", "(NA)"]
    assert sheet[8][0] == "(NA) Not available."


def test_only_stated_decimals_change_a_figure(tmp_path, rows, sheets):
    lines = "show size[year = 2023], (homes[year = 2023] / 1330) with (percent = true, decimals = 1); rows town"
    assert rows(lines)[3][-2:] == [2500 / 900, 0.677]
    sheets(lines)
    styles = zipfile.ZipFile(tmp_path / "tables/t.xlsx").read("xl/styles.xml").decode()
    assert 'formatCode="#,##0.0%_)"' in styles


def test_a_filter_of_whole_sheets_hides_no_row_from_a_total(sheets):
    (sheet,) = sheets("show population; rows town; sheets year; totals state; where year == 2024").values()
    assert "ashby" in str(sheet) and "not shown" not in str(sheet)


def test_a_filter_hides_rows_but_keeps_the_totals_whole(sheets):
    lines = "show population; rows town; columns year; totals state, county; where people[year = 2024] > 2000"
    sheet = sheets(lines)["t"]
    assert [row[0] for row in sheet[3:]] == ["N", "K", "ashby", "Totals include rows that are not shown."]
    assert [row[-1] for row in sheet[3:6]] == [3575, 3500, 2400]


def test_a_filter_that_is_missing_hides_nothing_silently(rows):
    with pytest.raises(popspec.PopspecError, match="missing at town=20"):
        rows("show population; rows town; columns year; where size[year = 2024] > 2")


def test_a_table_with_no_rows(rows, sheets):
    lines = "show population; rows town; columns year; totals all; where people[year = 2024] < 0"
    assert len(rows(lines)) == 1
    assert sheets(lines)["t"][0][0] == "Title"


@pytest.mark.parametrize(
    ("more", "towns"),
    [
        ("order -people[year = 2024]", ["ashby", "Cove", "Brook"]),
        ("order town", ["ashby", "Brook", "Cove"]),
        ("order town; totals county", ["ashby", "Cove", "Brook"]),
        ("order sum(people[year = 2024] by county); totals county", ["Brook", "Cove", "ashby"]),
        ("order -size[year = 2024]", ["Cove", "ashby", "Brook"]),
    ],
)
def test_order(rows, more, towns):
    assert [row[-3] for row in rows(f"show population; rows town; columns year; {more}")[1:] if row[-3]] == towns


def test_two_dimensions_down_the_side(rows, sheets):
    lines = 'show population, homes; rows town, year; where town != "20"'
    assert rows(lines)[1:3] == [["year", "10", "Cove", "2023", 1000, 400], ["year", "10", "Cove", "2024", 1100, 440]]
    assert sheets(lines)["t"][1:4] == [
        ["Town and year", "Code", "Population", "Homes"],
        ["Cove", "10", "", ""],
        ["2023", "2023", 1000, 400],
    ]


def test_a_sheet_for_each_member(rows, sheets):
    by_county = sheets("show population; rows town; columns year; totals county; sheets county")
    assert {name: [row[0] for row in sheet[4:]] for name, sheet in by_county.items()} == {
        "K": ["K", "Cove", "ashby"],
        "L": ["L", "Brook"],
    }
    lines = "show population; rows town; totals all; sheets year"
    assert {name: sheet[3][-1] for name, sheet in sheets(lines).items()} == {"2023": 3570, "2024": 3575}
    assert rows(lines)[:2] == [["level", "year", "town", "town_name", "population"], ["all", "2023", None, None, 3570]]


def test_totals_by_a_computed_parent(rows):
    head = HEAD + "dim bracket of town = bins(0, 1000) by people[year = 2023]\n"
    found = rows("show population; rows town; columns year; totals bracket", head)
    assert [(row[0], row[-1]) for row in found[1:]] == [
        ("bracket", 75),
        ("town", 75),
        ("bracket", 3500),
        ("town", 1100),
        ("town", 2400),
    ]


def test_a_fallback_decides_for_a_row_that_has_no_parent(rows):
    head, data = HEAD + "optional dim ward of town\n", DATA.assign(ward=DATA.town.map({"10": "W1", "30": "W2"}))
    lines = 'show population; rows town; columns year; where ward == "W1"'
    with pytest.raises(popspec.PopspecError, match="by adding `otherwise false`"):
        rows(lines, head, data)
    for fallback, towns in (("false", ["10"]), ("true", ["10", "20"]), ('ward == "W2" otherwise false', ["10"])):
        assert sorted(row[1] for row in rows(f"{lines} otherwise {fallback}", head, data)[1:]) == towns


@pytest.mark.parametrize("shown", ["population", "population with (county = sum(population to county))"])
def test_totals_above_rows_of_years_are_told_to_move_the_years(rows, shown):
    with pytest.raises(popspec.PopspecError, match="move `year` from `rows` to `columns`"):
        rows(f"show {shown}; rows town, year; totals county")
    assert rows(f"show {shown}; rows town; columns year; totals county")[1][-2:] == [3500, 3500]


def test_a_date_is_shown_as_a_day(rows, sheets):
    head = "geography town\noptional input day[town]: date\nsame = day\nlater = max(2020-05-01, day)\n"
    data = {"day": {"town": ["a", "b", "c"], "day": ["2021-12-31", "2020-04-01", None]}}
    found = rows("show same, later, day with (decimals = 2); rows town", head, data)
    assert [row[2:] for row in found[1:]] == [
        ["2021-12-31", "2021-12-31", 2022],
        ["2020-04-01", "2020-05-01", 2020.25],
        [None, None, None],
    ]
    assert [row[1] for row in sheets("show day; rows town", head, data)["t"][2:5]] == [
        "2021-12-31",
        "2020-04-01",
        "(NA)",
    ]


@pytest.mark.parametrize("name", ["=1+1", "<r>x</r>", "History", "a/b: [c]*?" * 5, "'", "@SUM(A1)", "{=A1}"])
def test_names_stay_text(tmp_path, sheets, name):
    data = DATA.assign(county_name=name)
    found = sheets("show population; rows town; columns year; totals county; sheets county", data=data)
    assert [[sheet[1][0], sheet[4][0]] for sheet in found.values()] == [[name, name]] * 2
    with zipfile.ZipFile(tmp_path / "tables/t.xlsx") as book:
        assert b"<f" not in book.read("xl/worksheets/sheet1.xml").replace(b"<fit", b"")
    assert not re.search(r",\"?[=@]", (tmp_path / "tables/t.csv").read_text())


def test_the_workbook_is_ready_to_print(tmp_path, sheets):
    sheets("show population; rows town; columns year; totals state, county")
    with zipfile.ZipFile(tmp_path / "tables/t.xlsx") as book:
        sheet, styles, names = (
            book.read(f"xl/{it}.xml").decode() for it in ("worksheets/sheet1", "styles", "workbook")
        )
    assert 'xSplit="2" ySplit="3"' in sheet and 'fitToPage="1"' in sheet
    assert 'indent="1"' in styles and 'indent="2"' in styles
    assert "t!$A:$B,t!$1:$3" in names


def test_the_interval_of_a_total_comes_from_summed_draws(rows, sheets):
    head = HEAD + "output noisy = normal(people[year = 2024], 100)\n"
    lines = (
        'show noisy with (interval = true), (noisy > 1100) as "Over" with (interval = true); rows town; totals state'
    )
    header, state, cove, *_ = rows(lines, head, draws=20_000)
    assert header[-5:] == ["noisy", "noisy low", "noisy high", "Over", "Over chance"]
    assert state[-5:-2] == pytest.approx([3575, 3575 - 164.5 * 3**0.5, 3575 + 164.5 * 3**0.5], abs=8)
    assert cove[-5:] == pytest.approx([1100, 1100 - 164.5, 1100 + 164.5, False, 0.5], abs=5)
    assert "middle 90% of 400 simulated" in str(sheets(lines, head, draws=400))
    assert rows(lines, head)[0][-2:] == ["noisy", "Over"]


OVERRIDE = """
geography county > town
input estimate[town]: count
optional input challenge[town]: count
optional input why[town]: text
output population = override(estimate, challenge, reason = why)
output other = override(estimate, estimate + 1, reason = "Not in the table")
"""
CHALLENGES = {
    "t": {"county": ["K", "L"], "town": ["Ashby", "Cove"], "estimate": [1000, 70]},
    "c": {"town": ["Ashby"], "challenge": [1200], "why": ["Special census"]},
}


def test_an_override_is_on_the_record(tmp_path, sheets):
    found = sheets("show population; rows town; sheets county", OVERRIDE, CHALLENGES)
    assert found["K"][-1][0] == "Ashby: 1,200 replaces the estimate of 1,000. Reason: Special census"
    assert "Reason" not in str(found["L"]) and "Not in the table" not in str(found)
    assert json.loads((tmp_path / "run.json").read_text())["overrides"][0] == {
        "rule": "population",
        "at": {"town": "Ashby"},
        "place": "Ashby",
        "estimate": 1000,
        "override": 1200,
        "reason": "Special census",
    }


def recorded(folder):
    overrides = json.loads((folder / "run.json").read_text())["overrides"]
    return [(it["rule"], it["place"], it["estimate"], it["override"]) for it in overrides]


@pytest.mark.parametrize(
    ("formula", "is_read"),
    [
        ("if estimate < 100 then reviewed else estimate", False),
        ("if estimate < 100 then estimate else reviewed", True),
        ('if county == "L" then rake(reviewed to sum(estimate by county)) else estimate', False),
        ("if estimate < 100 then reviewed / sum(reviewed) else 0", True),
        ("estimate otherwise reviewed", False),
    ],
)
def test_an_override_in_a_branch_that_its_cell_does_not_take_is_not_listed(tmp_path, sheets, formula, is_read):
    head = (
        OVERRIDE.split("output")[0] + f"reviewed = override(estimate, challenge, reason = why)\noutput y = {formula}\n"
    )
    assert ("Special census" in str(sheets("show y; rows town", head, CHALLENGES))) == is_read
    assert recorded(tmp_path) == [("reviewed", "Ashby", 1000, 1200)] * is_read
    assert ("Special census" in str(sheets("show y; rows town", head + "output z = reviewed\n", CHALLENGES))) == is_read
    assert len(recorded(tmp_path)) == 1


def test_an_override_that_a_with_changes_is_on_the_record_and_needs_a_reason(tmp_path, sheets):
    head = OVERRIDE.split("output other")[0] + "output high = population with (estimate = estimate + 50)\n"
    head += 'output same = population with (why = why otherwise "None")\n'
    for shown, estimate in (("high", "1,050"), ("same", "1,000")):
        (found,) = sheets(f"show {shown}; rows town", head, CHALLENGES).values()
        assert found[-1][0] == f"Ashby: 1,200 replaces the estimate of {estimate}. Reason: Special census"
    assert recorded(tmp_path) == [("population", "Ashby", 1000, 1200), ("high", "Ashby", 1050, 1200)]
    with pytest.raises(popspec.PopspecError, match=r"(?s)low: population: each override has a reason.*Cove"):
        sheets("show low; rows town", head + "low = population with (challenge = 7)\n", CHALLENGES)


def test_an_override_that_a_with_replaces_is_not_listed(tmp_path, sheets):
    head = OVERRIDE.split("output")[0] + "reviewed = override(estimate, challenge, reason = why)\n"
    head += "twice = 2 * reviewed\noutput y = twice with (reviewed = estimate)\n"
    assert "Reason" not in str(sheets("show y; rows town", head, CHALLENGES))
    assert recorded(tmp_path) == []


def test_an_override_that_only_some_draws_take_is_listed(tmp_path, sheets):
    head = OVERRIDE.split("output")[0]
    head += "output y = if normal(estimate, 100) > 1010 then override(estimate, challenge, reason = why) else 0\n"
    assert "Special census" in str(sheets("show y with (interval = true); rows town", head, CHALLENGES, draws=200))


def test_an_overridden_date_is_noted_as_a_day(sheets):
    head = 'geography town\ninput day[town]: date\noutput y = override(day, 2020-02-29, reason = "Recount")\n'
    found = sheets("show y; rows town", head, {"day": {"town": ["Ashby"], "day": ["2021-12-31"]}})
    assert found["t"][-1][0] == "Ashby: 2020-02-29 replaces the estimate of 2021-12-31. Reason: Recount"


def test_verify_makes_the_tables_and_the_intervals_again(tmp_path):
    head = HEAD + "output noisy = normal(people, 10)\n"
    result = popspec.loads(spec("show population; rows town; columns year", head)).run(DATA, draws=200, seed=4)
    result.write(tmp_path, archive=True)
    assert support.popspec("verify", tmp_path).status == 0
    record = tmp_path / "run.json"
    record.write_text(record.read_text().replace('"seed": 4', '"seed": 5'))
    table = tmp_path / "tables/t.csv"
    table.write_text(table.read_text().replace("2400", "2401"))
    done = support.popspec("verify", tmp_path)
    assert done.status == 1
    assert "noisy.csv differs" in done.err and "the file has town,30,2500,2401" in done.err
