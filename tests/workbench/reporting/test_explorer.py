"""The results page in Chromium."""

import re
import shlex

import pytest

from tests.support import popspec
from tests.workbench.reporting.sample import (
    AGES,
    SCRIPT,
    downloaded,
    file_rows,
    find,
    fits_a_phone,
    go,
    rows,
    traces,
)


@pytest.fixture(scope="module")
def report(folder, visit):
    done = popspec("report", "m.pop", "--data", "d.toml", "--map", "map.geojson", "--out", "r.html", cwd=folder)
    assert done.status == 0, done.text
    return visit(folder / "r.html")


@pytest.fixture
def page(report):
    """The report, at its first view."""
    yield report
    go(report, "")


@pytest.fixture(scope="module")
def opened_with_charts(report, folder, visit):
    return visit(folder / "r.html", charts=True)


@pytest.fixture
def charted(opened_with_charts):
    yield opened_with_charts
    opened_with_charts.set_viewport_size({"width": 1200, "height": 900})
    go(opened_with_charts, "")


@pytest.fixture(scope="module")
def population(folder):
    """What `popspec run` writes."""
    assert popspec("run", "m.pop", "--data", "d.toml", "--out", "out", cwd=folder).status == 0
    found = file_rows(folder / "out" / "population.csv")
    return {(row["county"], row["age"], row["sex"], row["year"]): float(row["population"]) for row in found}


def headline(page):
    return page.inner_text("#headline h3"), page.inner_text("#headline .whole > .figure")


def focused(page):
    return page.evaluate("document.activeElement.id || document.activeElement.textContent")


def test_the_first_view_has_the_total_and_its_charts(charted):
    # The base is 10 * 700 + 4 * 30 = 7,120. By 2024 it has grown 40%, and the control adds 1%.
    assert headline(charted) == ("All areas", "10,068")
    assert [row[:2] for row in rows(charted)] == [["N", "3,054"], ["S", "7,013"]]
    [series], [males, females] = traces(charted)
    assert series["y"] == pytest.approx([7120 * 1.01 * (1 + n / 10) for n in range(5)])
    assert males["x"] == pytest.approx([-10 * size * 1.414 for size in AGES.values()])
    assert females["x"] == pytest.approx([(10 * size + 40) * 1.414 for size in AGES.values()])
    assert charted.locator("#charts .scatterlayer .point").count() == 5
    assert charted.locator("#charts .barlayer .point").count() == 6


def test_drilling_down_and_back(page):
    page.click("#table >> text='N'")
    assert [row[:2] for row in rows(page)] == [["Ashby01", "1,032"], ["Doña Brook02", "2,022"]]
    assert page.locator("#map path").count() == 2
    page.click("#table >> text='Ashby'")
    assert [row[:2] for row in rows(page)] == [["0-17", "296.9"], ["18-64", "579.7"], ["65+", "155.5"]]
    page.click("#trail >> text='All areas'")
    assert page.locator("#map path").count() == 4


def test_the_map_joins_each_outline_to_its_own_area(page):
    paths = page.locator("#map path").evaluate_all("paths => paths.map(p => [p.getBBox().x, p.textContent])")
    assert [tip for _, tip in sorted(paths)] == ["Ashby: 1,032", "Doña Brook: 2,022", f"{SCRIPT}: 3,012", "Dale: 4,002"]
    assert page.locator("#map path").nth(1).bounding_box()["width"] > 50  # The one in a GeometryCollection.
    page.locator("#map path").last.click()
    assert page.inner_text("#headline h3") == "Dale"


def test_a_click_leads_from_a_sum_to_the_row_of_data(page, folder, population):
    page.click("#headline .whole > .figure")
    for part in ("S", "Dale", "65+", "male"):
        page.locator("dialog tr", has_text=re.compile(f"^{re.escape(part)}")).locator("button").click()
    assert float(page.inner_text(".exact")) == pytest.approx(population["04", "65+", "male", "2024"], rel=1e-11)
    assert "From base.csv, row 25, column base" in page.inner_text("dialog")
    assert "The factor is 1.01, on a seed of 280" in page.inner_text("dialog")
    command = page.text_content(".terminal pre")
    assert "= 282.8" in popspec(*shlex.split(command)[1:], cwd=folder).out


def test_points_ratios_and_the_moves_of_a_control_open_too(charted):
    traces(charted)
    charted.locator("#charts .scatterlayer .point").first.click(force=True)
    assert charted.inner_text(".exact") == "7,191.2"
    charted.keyboard.press("Escape")
    charted.click("#table >> text='30.3%'")
    assert (charted.inner_text(".exact"), [row[1] for row in rows(charted, "dialog")]) == (
        "30.3371%",
        ["3,054", "10,068"],
    )
    charted.keyboard.press("Escape")
    charted.locator("#controls [data-cell] button").first.click()
    assert charted.inner_text(".exact") == "1,145.34"  # 810 * 1.4 * 1.01


def test_views_can_change_faster_than_charts_are_drawn(charted):
    charted.evaluate("() => [0, 1].forEach(() => document.querySelector('#table tbody .link').click())")
    assert charted.inner_text("#headline h3") == "Ashby"
    assert len(traces(charted)) == 2


def test_only_what_adds_up_is_summed(page):
    page.select_option("select[name=Output]", "older share")
    assert headline(page)[1] == f"{410 / 2830:.4f} to {110 / 730:.4f}"
    # The rest of a state adds up over ages, but not over counties: it runs from Ashby's 1,032 to Dale's 4,002.
    page.select_option("select[name=Output]", "rest")
    assert headline(page)[1] == "1,032 to 4,002"
    # Shares of a state add up to that state, and no further.
    page.select_option("select[name=Output]", "state share")
    assert (headline(page)[1], [row[1].split(".")[0] for row in rows(page)]) == ("1,000", ["1,000", "1,000"])
    assert "range of 2 state figures" in page.inner_text("#headline")


def test_flags_are_counted_and_labels_stay_text(page):
    page.select_option("select[name=Output]", "large")
    assert [row[:2] for row in rows(page)] == [["N", "0 true"], ["S", "2 true"]]
    page.select_option("select[name=Output]", "size")
    assert [row[:2] for row in rows(page)] == [["N", SCRIPT], ["S", "=1+1"]]


def test_users_text_is_never_markup(charted):
    assert charted.inner_text("h1") == f"Growth {SCRIPT}"
    charted.click("#table >> text='S'")
    charted.select_option("select[name=Output]", "older share")
    assert charted.locator("#charts .ytick").first.text_content() == f"{SCRIPT[:23]}…"
    go(charted, f"output=size&explain.output=size&explain.in=county:01&in={SCRIPT}")
    assert (charted.inner_text(".exact"), SCRIPT in charted.inner_text("#shortfall")) == (SCRIPT, True)
    assert charted.locator("body script").count() == 3


def test_nothing_is_wider_than_a_phone(charted):
    fits_a_phone(charted)


def test_back_forward_reload_and_a_link_keep_the_view(page, folder, visit):
    def view(page):
        picks = page.locator("#pickers select").evaluate_all("all => all.map(it => it.value)")
        return picks, headline(page), page.locator("dialog[open]").all_inner_texts()

    seen = [view(page)]
    for act in (
        lambda: find(page, "Dale"),
        lambda: page.select_option("select[name=year]", "2021"),
        lambda: page.select_option("select[name=age]", "65+"),
        lambda: page.select_option("select[name=Output]", "rest"),
        lambda: page.locator("#table button.figure").first.click(),
    ):
        act()
        seen.append(view(page))
    assert seen[-1][:2] == (["rest", "2021", "65+", "All, summed"], ("Dale", "344.4"))  # County 03: 310 * 1.1 * 1.01
    for earlier in reversed(seen[:-1]):
        page.go_back()
        assert view(page) == earlier
    for later in seen[1:]:
        page.go_forward()
        assert view(page) == later
    page.locator("dialog details.why:not([open]) > summary").first.click()
    opened = view(page)
    assert opened != seen[-1]
    assert view(visit(folder / "r.html", "#" + page.url.partition("#")[2])) == opened
    page.reload()
    page.wait_for_selector("dialog[open]")
    assert view(page) == opened


def test_a_link_to_a_section_keeps_the_view(page):
    find(page, "Dale")
    page.click(".contents >> text=Checks")
    assert (page.url.partition("#")[2], focused(page)) == ("output=population&in=county:04&to=checks", "checks")


def test_an_area_outlasts_an_output_that_lacks_its_level(page):
    find(page, "Dale")
    page.select_option("select[name=Output]", "states")
    assert headline(page) == ("S", "7,013")
    assert "not the figure for Dale" in page.inner_text("#shortfall")
    page.select_option("select[name=Output]", "population")
    assert (headline(page), page.inner_text("#shortfall")) == (("Dale", "4,002"), "")
    page.select_option("select[name=Output]", "states")
    find(page, "Ashby")
    assert headline(page) == ("Ashby", "1,032")


def test_a_link_to_what_the_page_lacks_says_so(page):
    go(page, "in=county:09&year=1999&explain.output=population&explain.in=county:09")
    assert "does not have county 09 and year 1999" in page.inner_text("#shortfall")
    assert page.inner_text("dialog h3") == "Not on this page"


def test_the_focus_stays_where_the_reader_is(page):
    page.press("[data-key='sort value']", "Enter")
    assert (focused(page), rows(page)[0][0]) == ("population", "S")
    page.press("#table >> text='S'", "Enter")
    assert focused(page) == "Dale"
    page.press("#table button.figure >> nth=0", "Enter")
    page.keyboard.press("Escape")
    assert focused(page) == "4,002"
    find(page, "ash")
    assert (focused(page), headline(page)[0]) == ("search", "Ashby")
    page.focus("select[name=year]")
    page.keyboard.press("ArrowUp")
    assert page.evaluate("[document.activeElement.name, document.activeElement.value]") == ["year", "2023"]


def test_a_download_has_every_digit_and_its_text_is_text(page, population):
    found = downloaded(page, "everything")
    assert {(r["county"], r["age"], r["sex"], r["year"]): r["population"] for r in found} == population
    page.click("[data-key='Rows county']")
    page.select_option("select[name=Output]", "size")
    assert [list(row.values()) for row in downloaded(page)] == [
        ["S", "03", SCRIPT, "=1+1"],
        ["N", "01", "Ashby", SCRIPT],
        ["S", "04", "Dale", "=1+1"],
        ["N", "02", "Doña Brook", SCRIPT],
    ]


def test_a_copy_has_every_digit_and_its_text_is_text(page, population):
    def copied():
        page.evaluate("""addEventListener("copy", ({clipboardData: it}) => {
            window.copied = [it.getData("text/plain"), it.getData("text/html")] })""")
        page.click("[data-key=copy]")
        plain, html = page.evaluate("copied")
        return [line.split("\t") for line in plain.splitlines()], html

    go(page, "in=county:01&sex=male&by=age")
    (header, *body), html = copied()
    assert header[:7] == ["state", "county", "county name", "year", "age", "sex", "population"]
    assert [float(row[6]) for row in body] == [population["01", age, "male", "2024"] for age in AGES]
    assert all("mso-number-format" in cell for cell in re.findall(r"<td[^>]*>(?:01|0-17)<", html))
    go(page, "output=size&in=state:S")
    (_, *body), html = copied()
    assert ({row[-1] for row in body}, "<script" in html) == ({"'=1+1"}, False)
    assert page.inner_text(".export [role=status]") == "Copied 2 rows."


@pytest.mark.parametrize(("at", "whole"), [("district=D1", "by_county, by_town"), ("county=K", "by_district")])
def test_a_page_for_one_area_names_the_outputs_that_it_shows_whole(tmp_path, visit, at, whole):
    spec = "geography county > town\ngeography district > town\ninput x[town]: count\n"
    spec += "".join(f"output by_{level} = sum(x by {level})\n" for level in ("county", "district", "town"))
    (tmp_path / "m.pop").write_text(spec)
    (tmp_path / "x.csv").write_text("town,county,district,x\nAshby,K,D1,1\nBrook,K,D2,2\nCove,L,D1,4\n")
    assert popspec("report", "m.pop", "--data", "x.csv", "--at", at, "--out", "a.html", cwd=tmp_path).status == 0
    assert visit(tmp_path / "a.html").inner_text(".status").strip().endswith(f"only, except for {whole}")


def test_a_page_for_one_area_never_shows_it_as_its_parent(folder, visit):
    done = popspec("report", "m.pop", "--data", "d.toml", "--at", "county=04", "--out", "a.html", cwd=folder)
    assert done.status == 0
    page = visit(folder / "a.html")
    assert (headline(page), page.inner_text("#trail")) == (("Dale", "4,002"), "")
    assert "Results for Dale (04) only" in page.inner_text(".status")
    page.fill("#search", "Ashby")
    assert page.inner_text("#matches") == "No area matches"
    go(page, "explain.output=population&explain.in=county:04&explain.age=65%2B&explain.sex=male")
    said = page.inner_text("dialog")
    assert "it also covers areas that are not on this page" in said and "row 25" in said and "add to" not in said


def test_the_method_alone_is_typeset_and_linked(folder, visit):
    (folder / "tiny.pop").write_text(f"## {'A long meaning. ' * 20}\nparam trace = 1e-12\noutput y = trace")
    for name in ("m", "tiny"):
        assert popspec("report", f"{name}.pop", "--out", f"{name}.html", cwd=folder).status == 0
    page = visit(folder / "m.html")
    top, bottom = (part.bounding_box() for part in page.locator("#value-older-share mfrac > mrow").all())
    assert top["y"] + top["height"] <= bottom["y"]
    page.focus("#value-population mi.builtin")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert (page.url.partition("#")[2], focused(page)) == ("value-grown", "value-grown")
    page.click("#value-population mi.builtin")
    assert "scaled so that it sums to each target" in page.inner_text(".target")
    formula = visit(folder / "tiny.html").locator("#value-trace .formula")
    assert formula.evaluate("it => it.scrollWidth <= it.clientWidth && it.scrollHeight <= it.clientHeight")
    assert formula.locator("mn").bounding_box()["height"] < 25
