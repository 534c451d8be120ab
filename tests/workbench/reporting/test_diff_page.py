"""The diff page in Chromium, against what `diff --out` and `run` write."""

from collections import Counter

import pandas as pd
import pytest

from tests.support import popspec as command
from tests.workbench.reporting.sample import downloaded, file_rows, find, fits_a_phone, go, rows, traces


def write_page(folder, map, old, new, data, new_data):
    flags = ("--data", data, "--new-data", new_data, "--html", "d.html", *(("--map", map) if map else ()))
    done = command("diff", old, new, *flags, cwd=folder)
    assert done.status == 1, done.text
    return folder / "d.html"


@pytest.fixture(scope="module")
def opened(folder, visit):
    return visit(write_page(folder, folder / "map.geojson", "m.pop", "new.pop", "d.toml", "e.toml"))


@pytest.fixture
def page(opened):
    yield opened
    opened.set_viewport_size({"width": 1200, "height": 900})
    go(opened, "")


@pytest.fixture(scope="module")
def parts(folder):
    done = command("diff", "m.pop", "new.pop", "--data", "d.toml", "--new-data", "e.toml", "--out", "parts", cwd=folder)
    assert done.status == 1
    return file_rows(folder / "parts" / "population.csv")


def facts(page):
    return page.locator("#headline dd").all_inner_texts()


def waterfall(page):
    found = page.locator(".waterfall tr").evaluate_all(
        "rows => rows.map(r => [(r.querySelector('a') ?? r.cells[0]).textContent, r.cells[2].textContent])"
    )
    return {name: float(text.replace(",", "").replace("−", "-")) for name, text in found}


def test_it_leads_with_the_latest_year_and_names_both_sides(page):
    # The base of 7,120 loses 30 and grows by 80% in place of 40%. The bonus is 5 in each of 24 cells.
    assert facts(page)[:2] == [f"{1.01 * 7120 * 1.4:,.0f}", f"{1.01 * (7090 * 1.8 + 120):,.0f}"]
    old, new = page.locator(".compared dd").all_inner_texts()
    assert all(word in old for word in ("m.pop", "d.toml", "base.csv")) and "revised.csv" in new
    assert page.locator(".change del, .change ins").all_inner_texts() == ["10%", "20%", "0", "5"]
    assert page.locator("#methods .differs").count() == 2


def test_any_area_year_and_category_has_its_waterfall(page, parts):
    find(page, "Dale")
    page.select_option("select[name=year]", "2022")
    page.select_option("select[name=sex]", "male")
    wanted = Counter()
    for row in (row for row in parts if (row["county"], row["year"], row["sex"]) == ("04", "2022", "male")):
        wanted[row["change"]] += float(row["contribution"])
    assert set(wanted) == {"growth", "bonus", "base"}
    assert waterfall(page) == pytest.approx({"Old": 1.01 * 1400 * 1.2, **wanted, "New": 1.01 * 1933}, abs=0.5)
    assert traces(page)[0][0]["y"][2] == pytest.approx(sum(wanted.values()))
    page.click(".waterfall >> text=bonus")
    assert "bonus" in page.inner_text(".change.target")


def test_the_download_has_every_part_of_every_cell(page, parts, folder):
    cells = {(r["county"], r["age"], r["sex"], r["year"]): r for r in downloaded(page, "everything")}
    for row in parts:
        cell = cells[row["county"], row["age"], row["sex"], row["year"]]
        assert cell[f"due to {row['change']}"] == float(row["contribution"])
    for side, spec, data in (("old", "m.pop", "d.toml"), ("new", "new.pop", "e.toml")):
        assert command("run", spec, "--data", data, "--out", side, cwd=folder).status == 0
        found = file_rows(folder / side / "population.csv")
        assert [cell[side] for cell in cells.values()] == [float(row["population"]) for row in found]


def test_the_table_sorts_by_one_change_and_the_map_shows_the_change(page):
    page.click("[data-key='Rows county']")
    for _ in range(2):
        page.click("[data-key='sort due to base']")
    assert (len(rows(page)), rows(page)[0][0]) == (4, "DaleS · 04")
    assert page.locator("#map path").first.text_content() == f"Ashby: +{1.01 * (730 * 0.4 + 30):.0f}"
    page.click("text=Per cent")
    assert page.locator("#map path").first.text_content() == f"Ashby: +{100 * (730 * 0.4 + 30) / (730 * 1.4):.2f}%"


def test_a_ratio_is_never_added_over_years_or_areas(page):
    go(page, "output=sex+ratio")
    assert " to " in facts(page)[0] and "does not add up" in page.inner_text("#account")
    find(page, "Ashby")
    assert facts(page)[:2] == [f"{100 * 350 / 380:.2f}", f"{100 * 645 / 699:.2f}"]


def test_a_phone_keeps_the_reasons(page):
    fits_a_phone(page)
    reasons = page.locator("#table .reasons").first
    assert reasons.is_visible() and all(name in reasons.inner_text() for name in ("growth", "bonus", "base"))
    assert page.locator(".waterfall tr").count() == 5


def test_two_folders_are_compared_by_their_figures_from_where_it_is_asked(folder, visit):
    for out, spec, data in (("was", "m.pop", "d.toml"), ("is", "new.pop", "e.toml")):
        assert command("run", spec, "--data", data, "--out", out, cwd=folder).status == 0
    assert command("diff", "was", "is", "--at", "county=01,year=2021", "--html", "f.html", cwd=folder).status == 1
    page = visit(folder / "f.html")
    assert facts(page)[:2] == [f"{1.01 * 730 * 1.1:.1f}", f"{1.01 * (730 * 1.2 + 30):.1f}"]
    assert page.locator("#trail > *").all_inner_texts() == ["All areas", "N", "Ashby"]
    assert "Only the figures were compared" in page.inner_text("#account")
    page.select_option("select[name=Output]", "states")
    assert facts(page)[0] == f"{1.01 * 2160 * 1.1:,.0f}"


def test_a_sum_without_an_area_that_one_side_lacks_says_so(folder, visit):
    lines = (folder / "base.csv").read_text("utf-8").splitlines()
    (folder / "fewer.csv").write_text("\n".join(line for line in lines if ",04," not in line), "utf-8")
    (folder / "f.toml").write_text((folder / "d.toml").read_text().replace("base.csv", "fewer.csv"))
    page = visit(write_page(folder, None, "m.pop", "new.pop", "d.toml", "f.toml"))
    for area, is_partial in (("", True), ("in=state:S", True), ("in=state:N", False)):
        go(page, area)
        assert ("leave out 1 member of county" in page.inner_text("#account")) == is_partial


def test_a_sum_for_a_state_that_gained_a_county_says_so(folder, visit):
    rows = (folder / "base.csv").read_text("utf-8").splitlines()
    moved = ["N" + row[1:] if ",04," in row else row for row in rows]
    (folder / "moved.csv").write_text("\n".join(moved), "utf-8")
    (folder / "f.toml").write_text((folder / "d.toml").read_text().replace("base.csv", "moved.csv"))
    page = visit(write_page(folder, None, "m.pop", "new.pop", "d.toml", "f.toml"))
    for area, is_regrouped in (("", False), ("in=state:N", True)):
        go(page, area)
        assert ("1 area moved in or out" in page.inner_text("#account")) == is_regrouped


def test_north_carolina_from_one_vintage_to_the_next(real_data, tmp_path, visit):
    (tmp_path / "m.pop").write_text(
        "geography state > county\ntime year\ninput base[county]: count\n"
        + "".join(f"input {name}[county, year]: change\n" for name in ("births", "deaths", "net_migration", "residual"))
        + "output people = previous(people over year, first = base) + births - deaths + net_migration + residual"
    )
    files = []
    for vintage, encoding in ((2019, "latin-1"), (2020, "utf-8")):
        path = real_data / "county_totals" / f"co-est{vintage}-alldata.csv"
        binding = f'like = "co-est-alldata"\nfile = "{path.as_posix()}"\nwhere = {{ SUMLEV = 50, STATE = 37 }}'
        (tmp_path / f"{vintage}.toml").write_text(f"[[table]]\n{binding}")
        files.append(pd.read_csv(path, encoding=encoding).query("STATE == 37").set_index("CTYNAME"))
    outlines = real_data / "geography" / "nc_counties_converted.geojson"
    page = visit(write_page(tmp_path, outlines, "m.pop", "m.pop", "2019.toml", "2020.toml"))
    old, new = (file.POPESTIMATE2019 for file in files)
    assert facts(page)[:2] == [f"{side['North Carolina']:,}" for side in (old, new)]
    page.click("text=Show all")
    assert len(rows(page)) == page.locator("#map path").count() == 100
    births = [sum(file[f"BIRTHS{year}"] for year in range(2010, 2020)) for file in files]
    for row in downloaded(page):
        name = row["county name"]
        assert (row["old"], row["new"], row["due to births"]) == (
            old[name],
            new[name],
            births[1][name] - births[0][name],
        )
