"""Every file, row and column is accounted for. What is routine takes one line, and only a likely loss warns."""

import random

import pytest

from tests.runtime.tables.formats.workbooks import xlsx

COUNTS = "input x[county]: count"
AGES = {"x": "input x[county, age]: count", "dims": "geography county\ndim age"}
YEARS = {"x": "optional input x[county, year]: count", "dims": "geography county\ntime year"}
WITH_OPTIONAL = COUNTS + "\noptional input z[county]: count\noptional output w = z"


def test_the_account_of_a_binding_and_its_folder(read):
    files = {
        "t.csv": "Title\nlevel,county,name,x,land\n40,01000,All,3,9\n50,01001,Ash,1,4\n50,01003,Elm,2,5\nNote: a\n",
        "book.xlsx": xlsx(Old=[["year", "total"], [1990, 5]], About=[["Read me"]]),
        "map.png": b"png",
        "archive/old.csv": "county,x\n",
    }
    read(files, 'folder = "."\n[[table]]\nfile = "t.csv"\nwhere.level = 50', COUNTS)
    table, *others = read.account
    assert (table["rows"]["read"], read.left_out) == (2, {"above the header": "1", "footnote": "6", "`where`": "3"})
    assert table["columns"]["read"] == {"x": ["x"], "county": ["county"], "filters": ["level"]}
    assert {(it["figures"], *it["columns"]) for it in table["columns"]["left_out"]} == {(False, "name"), (True, "land")}
    unread = [it["file"].removeprefix(f"{read.folder}/") for it in others if it["status"] == "not read"]
    assert unread == ["book.xlsx, sheet Old", "book.xlsx, sheet About", "archive", "map.png"]
    assert [note.severity for note in read.notes] == ["note"] and "\n" not in read.said


def test_an_optional_input_that_is_not_supplied_is_routine(read):
    read("county,x\na,1\n", x=WITH_OPTIONAL)
    assert (read.notes, read.account[1]) == ([], {"file": None, "status": "no data", "input": "z"})


@pytest.mark.parametrize(
    ("files", "code"),
    [
        ({"x.csv": "county,x,z\na,1,\nb,2,(D)\n"}, "empty-input"),
        ({"x.csv": "county,x\na,1\n", "z.csv": "county,z\n"}, "empty-input"),
        ({"x.csv": "county,x,accepted\na,1,5\n"}, "no-input"),
        ({"x.csv": "county,x\na,1\n", "decisions.csv": "county,accepted\na,5\n"}, "no-input"),
    ],
)
def test_an_optional_input_whose_data_seems_lost(read, files, code):
    read(files, x=WITH_OPTIONAL)
    assert read.warned == [code]


@pytest.mark.parametrize(
    ("more", "warned"),
    [("", ["idle-table"]), ('values.zz = "n"', ["idle-table"]), ("values = {}", []), ('names.county = "{n}"', [])],
)
def test_a_listed_table_that_feeds_no_input(read, more, warned):
    files = {"x.csv": "county,x\na,1\n", "d.csv": "county,n\na,5\n"}
    read(files, f'[[table]]\nfile = "x.csv"\n[[table]]\nfile = "d.csv"\n{more}')
    assert read.warned == warned


def test_a_table_in_python_that_feeds_no_input(read):
    read.given({"x": {"county": ["a"], "x": [1]}, "extra": {"county": ["a"], "n": [1]}})
    assert read.warned == ["idle-table"]


@pytest.mark.parametrize(
    ("header", "template"),
    [
        ("Under 1 year,1 to 84 years,85 years and over,65 years and over", "{age} years"),
        ("Male 0-4 yrs,Male 5-84 yrs,Male 85+,Total", "Male {age} yrs"),
    ],
)
def test_an_interval_that_continues_the_others_is_read(read, header, template):
    got = read(f"county,{header}\na,1,20,300,9999\n", f'values.x = "{template}"', **AGES)
    assert (sum(got.values()), read.warned) == (321, ["near-column"])


def test_listed_intervals_match_however_the_columns_spell_them(read):
    text = "county,Under 5 years,5 to 84 years,85 years and over\na,1,20,300\n"
    got = read(text, 'values.x = "{age} years"', AGES["x"], "geography county\ndim age = bins(0, 5, 85)")
    assert (got, read.notes) == ({"a 0-4": 1, "a 5-84": 20, "a 85+": 300}, [])


def test_periods_across_the_top(read):
    got = read("county,2020-Q4,2021-Q1\na,1,2\n", 'values.x = "{year}"', **YEARS)
    assert got == {"a 2020-Q4": 1, "a 2021-Q1": 2}


@pytest.mark.parametrize(
    ("header", "template", "options"),
    [
        ("POP2019,POP2020,POP_2021", "POP{year}", YEARS),
        ("POP2019,POP2020,POP2021 (revised)", "POP{year}", YEARS),
        ("ESTIMATE2019,ESTIMATE2020,ESTIMTE2021", "ESTIMATE{year}", YEARS),
        ("2019,2020,2021*", "{year}", YEARS),
        ("Young people,Old people,Other peolpe", "{age} people", AGES),
        ("0 to 4 years,5 to 84 years,85 years and over,90 years and over", "{age} years", AGES),
    ],
)
def test_a_column_that_just_misses_a_template(read, header, template, options):
    text, missed = f"county,{header}\na{',7' * (header.count(',') + 1)}\n", header.split(",")[2:]
    assert len(read(text, f'values.x = "{template}"', **options)) == 2
    assert read.warned == ["near-column"] and f"`{missed[0]}`" in read.said
    read(text, f'values.x = "{template}"\nignore = {missed}', **options)
    assert read.warned == []


def test_columns_of_other_things_miss_nothing(read):
    text = "county,POP2019,POP2020,POP042020,RPOP2020,POP2020 MOE,HOMES2021\na,1,2,3,4,5,6\n"
    read(text, 'values.x = "POP{year}"', **YEARS)
    assert read.warned == []


def areas(rng):
    """Return a nation, then each region with its districts after it: the level and the people of each."""
    regions = [[rng.randrange(2000, 90_000) for _ in range(rng.randint(2, 7))] for _ in range(rng.randint(2, 5))]
    rows = [row for region in regions for row in [(1, sum(region)), *((2, people) for people in region)]]
    return [(0, sum(map(sum, regions))), *rows]


@pytest.mark.parametrize(
    "arrange",
    [
        list,
        lambda rows: rows[::-1],
        lambda rows: rows[1:],
        lambda rows: sorted(rows, key=lambda row: row[0]),
        lambda rows: sorted(rows[1:], key=lambda row: row[0]),
    ],
    ids=["totals first", "totals last", "no nation", "by level", "by level, no nation"],
)
def test_totals_at_several_levels(read, arrange):
    for rng in map(random.Random, range(4)):
        rows = arrange(areas(rng))
        for levels, warned in (((0, 1, 2), ["total-row"]), ((2,), [])):
            lines = (f"a{rng.randrange(10**6)},{people}\n" for level, people in rows if level in levels)
            read("county,x\n" + "".join(lines), x=COUNTS)
            assert read.warned == warned


@pytest.mark.parametrize("most", [3, 30, 3000])
def test_sums_that_happen_by_chance_do_not_warn(read, most):
    rng = random.Random(most)
    read("county,x\n" + "".join(f"a{n},{rng.randrange(most)}\n" for n in range(3000)), x=COUNTS)
    assert read.warned == []


MERGED = 'values.x = "{year}"\nmerge.county = { old = "new" }\n'


def test_existed_excuses_only_the_years_outside_it(read):
    text = "county,2011,2012,2013\nnew,500,600,700\nold,(D),90,\n"
    assert read(text, MERGED, **YEARS) == {"new 2011": None, "new 2012": 690, "new 2013": None}
    got = read(text, MERGED + "existed.county.old = { to = 2012 }", **YEARS)
    assert (got, read.warned) == ({"new 2011": None, "new 2012": 690, "new 2013": 700}, ["merged-blank"])


@pytest.mark.parametrize("x", ["input x[county, age]: count", "optional input x[county, age]: count"])
@pytest.mark.parametrize("area", ["old", "new"])
def test_a_merge_warns_of_a_row_that_one_of_its_areas_lacks(read, x, area):
    other, options = "old" if area == "new" else "new", {"x": x, "dims": AGES["dims"]}
    text, merge = f"county,age,x\n{other},0,5\n{other},1,6\n{area},0,70\n", 'merge.county.old = "new"'
    assert (read(text, merge, **options), read.warned) == ({"new 0": 75, "new 1": 6}, ["merged-absent"])
    assert f"county `{area}` has no row" in read.said and "county=new, age=1" in read.said
    assert (read(f"{text}{area},1,0\n", merge, **options), read.warned) == ({"new 0": 75, "new 1": 6}, [])
    assert (read(text, merge, "input x[county, age]: count = 0", AGES["dims"])["new 1"], read.warned) == (6, [])


@pytest.mark.parametrize(("years", "warned"), [([1, 2], []), ([3], []), ([], []), ([1, 3], ["merged-absent"])])
def test_a_merged_area_need_have_no_rows_before_its_first_year_or_after_its_last(read, years, warned):
    rows = [*(f"new,201{year},100" for year in (1, 2, 3)), *(f"old,201{year},7" for year in years)]
    got = read("\n".join(["county,year,x", *rows]), 'merge.county.old = "new"', **YEARS)
    assert (got, read.warned) == ({f"new 201{year}": 100 + 7 * (year in years) for year in (1, 2, 3)}, warned)


def test_the_hint_for_a_repeated_row_takes_no_merged_area_for_a_repeat(read):
    text, merge = "county,x\nold,5\nnew,20\nold,5\nother,9\n", 'merge.county.old = "new"\n'
    said = read.error(text, merge, COUNTS)
    assert 'repeated = "same"' in said and "where" not in said and "row 3" not in said
    assert read(text, merge + 'repeated = "same"', COUNTS) == {"new": 25, "other": 9}


def test_a_merge_by_the_kind_of_input(read):
    merge = 'merge.county.a = "b"\n'
    assert (read("county,x\na,-5\nb,2\n", merge, "input x[county]: change"), read.notes) == ({"b": -3}, [])
    assert "bind the counts behind it" in read.error("county,x\na,5\nb,2\n", merge, "input x[county]: rate")
    assert read("county,x\na,\nb,2\n", merge + "existed.county.a = false", "input x[county]: rate") == {"b": 2}
    assert read("county,x\na,fire\nb,fire\n", merge, "input x[county]: text") == {"b": "fire"}
    assert "cannot be added up" in read.error("county,x\na,fire\nb,flood\n", merge, "input x[county]: text")


def test_what_each_kind_takes(read):
    assert read("county,x\na,2.5%\nb,120%\n", x="input x[county]: rate") == {"a": 0.025, "b": 1.2}
    assert "is a percentage" in read.error("county,x\na,2.5%\n", x="input x[county]: change")
    assert read("county,x\na,NA\nb,none\n", 'missing = "None"', "optional input x[county]: text") == {
        "a": "NA",
        "b": None,
    }


def test_skipping_new_areas_does_not_quietly_give_zeros_to_the_old(read):
    files = {"x.csv": "county,x\n01001,1\n09110,2\n", "geography.csv": "county\n01001\n09001\n"}
    binding = 'folder = "."\n[[table]]\nfile = "x.csv"\nskip_unknown = "county"'
    read(files, binding, COUNTS + " = 0")
    assert read.warned == ["redrawn-areas"]
    read(files | {"x.csv": "county,x\n01001,1\n44001,2\n"}, binding, COUNTS + " = 0")
    assert read.warned == []


def test_figures_above_the_header_and_notes_among_the_rows(read):
    read("01005,7\n\ncounty,x\n01001,1\n01003,3\n")
    assert read.warned == ["above-header"]
    read("county,x\na,1\nThe next county was counted late.,\nb,3\n", x=COUNTS + " = 0")
    assert read.warned == ["note-as-member"]


def test_a_sum_of_columns_counts_a_repeated_row_once(read):
    assert read("county,m,f\na,1,2\na,1,2\n", 'values.x.sum = ["m", "f"]\nrepeated = "same"') == {"a": 3}
    assert "repeats a key" in read.error("county,m,f\na,1,2\na,1,2\n", 'values.x.sum = ["m", "f"]')


def test_a_join(read):
    files = {"geo.csv": "id,county\n1,a\n2,b\n", "n.csv": "no,x\n3,30\n2,20\n1,10\n"}
    binding = 'join = { file = "n.csv", on = { id = "no" } }'
    assert read(files, binding) == {"a": 10, "b": 20}
    assert read.account[1]["rows"]["left_out"][0]["rows"] == "2"
    assert "geo.csv, row 2: no row" in read.error(files | {"n.csv": "no,x\n2,20\n"}, binding)
    assert "rows 2 and 3 are alike" in read.error(files | {"n.csv": "no,x\n1,2\n1,3\n2,4\n"}, binding)


def test_a_merged_area_needs_rows_for_the_years_in_which_it_is_said_to_have_existed(read):
    text, merge = "county,year,x\nnew,2011,100\nnew,2012,100\nold,2011,7\n", 'merge.county.old = "new"\n'
    for last, warned in ((2011, []), (2012, ["merged-absent"])):
        read(text, f"{merge}existed.county.old = {{ to = {last} }}", **YEARS)
        assert read.warned == warned
    assert "ends before it begins" in read.error(text, merge + "existed.county.old = { from = 2, to = 1 }", **YEARS)


@pytest.mark.parametrize(("area", "warned"), [("old", ["merged-absent"]), ("new", [])])
def test_a_merge_warns_if_only_the_old_area_has_a_row(read, area, warned):
    files = {"p.csv": "county,p\nnew,100\nold,50\n", "q.csv": f"county,q\n{area},50\n"}
    binding = 'merge.county.old = "new"\n[[table]]\nfile = "p.csv"\n[[table]]\nfile = "q.csv"'
    assert read(files, binding, "input p[county]: count\ninput q[county]: count\nx = p / q") == {"new": 3}
    assert read.warned == warned


def test_totals_at_levels_beside_an_area_that_is_in_none(read):
    states = [52_113, 71_907, 33_451, 90_022, 14_789, 65_310]
    figures = [sum(states), sum(states[::2]), sum(states[1::2]), *states, 24_001]
    read("county,x\n" + "".join(f"area {chr(97 + i)},{figure}\n" for i, figure in enumerate(figures)))
    assert read.warned == ["total-row"] and "`area a` and 2 others" in read.said


def test_adding_up_years_is_not_offered(read):
    assert "sum" not in read.error("county,YEAR,x\nA,1,50\nA,2,51\n")
