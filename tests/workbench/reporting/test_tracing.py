"""The steps that a page shows, against those that `popspec explain` works out from the run itself."""

import random
import re

import pandas as pd
import pytest

import popspec
from popspec.explaining.cell_values import CellRef, CellValues
from popspec.explaining.step_builder import StepBuilder
from popspec.reporting import pages, report, workings
from tests.support import ROOT, bundled_data, method
from tests.support import popspec as command
from tests.workbench.reporting.sample import downloaded, find, go

SPEC = """
geography state > county
time year = 1..4
alternatives source = "a", "b"
dim term = "one", "slope"
dim origin like county
dim size of county = bins(0, 30) by x[year = 1]
input x[county, year]: count
optional input survey[county]: count
input extra[county]: count = 2
optional input why[county]: text
param weight[source] = {"a": 1, "b": 2}
define share(v, level):
    return v / sum(v to level)
x1 = x[year = 1]
rival = {"a": survey, "b": x1 + 1}
output best = first(rival over source where known(rival)) + last(x over year) + sum(weight over source)
output grown = rake(previous(grown over year, first = extra) + x to 2 * sum(x to state), fixed = x > 50, lower = 9)
output whole = round(grown to round(sum(grown to state)))
output spread = quantile(x, 90% to state) + stdev(x to state) + product(x / 10 over year) + median(x over year)
output ends = min(x over year) + mean(x by size, year) + count(x > 20 by state, year) + cumsum(x over year)
optional output place = rank(x1 by state where x1 > 11) + (next(x over year) otherwise x[year = year - 3])
output held = if any(x > 40 over year) then clamp(x1, 15, 30) else round(max(x1 / 3, 5), 1)
output apart = x1[county = origin] - x1 + (width(size) otherwise 0)
output slope = regress(x, {"one": 1, "slope": year} over county, year)
output root = solve(root * root to x1, lower = 0, upper = 100)
output doubled: number = share(x1 + extra, state) with (extra = 2 * extra)
output mended = override(x1, survey, reason = why)
output drawn = normal(x1, 1) + uniform(0, x1 by year) + pick(x over year by county)
"""
LOOK = """cells => cells.map(([id, labels]) => {
    const at = Object.fromEntries(Object.entries(labels).map(([dim, label]) => [dim, DIMS[dim].labels.indexOf(label)]));
    const {text, notes, lists, rows = []} = new Working(id, at);
    const named = (item) => [item.id, Object.entries(item.at).map(([dim, i]) => [dim, DIMS[dim].labels[i]]).sort()];
    return {figure: cellText(stepAt(id).values, at), text, notes, rows, read: lists.flatMap(it => it.items.map(named))};
})"""


def invented():
    numbers = random.Random(3)
    rows = [(f"S{c % 2}", f"c{c}", y, numbers.randrange(10, 60)) for c in range(7) for y in range(1, 5)]
    return {
        "x": pd.DataFrame(rows, columns=["state", "county", "year", "x"]),
        "survey": pd.DataFrame({"county": ["c1", "c4"], "survey": [33, 21], "why": ["recount", "appeal"]}),
    }


@pytest.fixture
def opened(visit, tmp_path):
    def of(run, address=""):
        """Open a run's page, with some of its script's names made visible."""
        html = report.results_page(run, report.Options()).html
        start, end = html.rsplit("</script>", 1)
        names = "Object.assign(window, {DATA, DIMS, Working, stepAt, cellText, unpacked})"
        (tmp_path / "r.html").write_text(f"{start}{names}</script>{end}", "utf-8")
        return visit(tmp_path / "r.html", address)

    return of


def tokens(text):
    """Return a formula's words and numbers. The two languages may round the tenth digit differently."""
    found = re.findall(r"\d+\.?\d*(?:e[+-]?\d+)?|\S", text)
    return [pytest.approx(float(it), rel=1e-8) if it[0].isdigit() else it for it in found]


def assert_same_steps(run, page, cells_each):
    values = CellValues(run.compiled, run.bound)
    builder, tree, numbers = StepBuilder(values), run.bound.tree, random.Random(1)
    assert page.evaluate("DATA.whole")
    refs = [
        CellRef(term, tuple(numbers.randrange(tree.size(dim)) for dim in values.op(term).dims))
        for term in map(int, page.evaluate("Object.keys(unpacked(DATA.steps))"))
        for _ in range(cells_each if tree.cells(values.op(term).dims) else 0)
    ]

    def labels(ref):
        return tree.keys(values.op(ref.term).dims, ref.cell)

    for ref, shown in zip(refs, page.evaluate(LOOK, [(ref.term, labels(ref)) for ref in refs]), strict=True):
        step, links = builder.opened(ref) if builder.closed(ref).unopened else (builder.closed(ref), ())
        context = f"{step.name} at {step.where}: {shown}"
        assert tokens(shown["figure"]) == tokens(step.figure), context
        assert not any("cannot show its working" in note for note in shown["notes"]), context
        read = [[link.ref.term, sorted(map(list, labels(link.ref).items()))] for link in links]
        assert [it for it in read if it not in shown["read"]] == [], context
        if step.worked and "override(" not in step.worked:
            assert tokens(shown["text"]) == tokens(step.worked), context
        if "terms" in step.facts and "regress" not in step.name + step.formula and len(shown["read"]) > 1:
            assert len(shown["read"]) >= step.facts["terms"], context
        if (factor := step.facts.get("factor")) and (said := re.search(r"factor is ([^,]+)", str(shown["notes"]))):
            assert float(said[1]) == pytest.approx(factor), context
        totals = [re.findall(r"(\S+) cells under .* add to ([-\d.,e]+\d)", it) for it in shown["notes"]]
        for count, total in (found[0] for found in totals if found and "fallback" not in str(shown["notes"])):
            own = re.findall(rf"the {count} cells under .* add to ([-\d.e]+\d|\d)", "\n".join(step.notes))
            assert pytest.approx(float(total.replace(",", "")), rel=1e-8, abs=1e-6) in map(float, own), context
        for row, text in zip(step.rows, shown["rows"], strict=False):
            assert f"row {row.line}, column {row.column}" in text, context
        assert len(shown["rows"]) == min(len(step.rows), 5), context


def test_every_kind_of_step_agrees_with_explain(opened):
    run = method(SPEC).run(invented())._run
    assert_same_steps(run, opened(run), 12)


@pytest.mark.parametrize("name", ["alaska/race", "nrc/subcounty_population"])
def test_the_steps_of_a_bundled_method_agree_with_explain(opened, name):
    run = popspec.load(name).run(bundled_data(name))._run
    assert_same_steps(run, opened(run), 2)


def test_a_long_chain_goes_on_in_a_panel_of_its_own(opened):
    spec = "time year = 1..9\ninput x: count\noutput y = previous(y over year, first = x) * 2"
    page = opened(method(spec).run({"x": pd.DataFrame({"x": [3]})})._run, "#explain.output=y")
    for _ in range(8):
        page.locator("dialog details.why:not([open]) > summary, dialog .onward").first.click()
    assert page.inner_text(".exact") == "24" and "column x" in page.inner_text("dialog")
    page.click("text=← Back")
    page.wait_for_selector(".exact:text('1,536')")


def test_an_operation_that_the_page_does_not_know_is_owned_up_to(opened, monkeypatch):
    monkeypatch.setattr(workings.Workings, "_group", lambda *_: None)
    run = method("dim area\ninput x[area]: count\noutput y = stdev(x)").run(
        {"x": pd.DataFrame({"area": list("abc"), "x": [1, 3, 5]})}
    )
    page = opened(run._run, "#explain.output=y")
    said = page.inner_text("dialog")
    assert page.inner_text(".exact") == "2"
    assert "cannot show its working" in said and "reads cells that are not listed" in said


def test_steps_for_which_there_is_no_room_are_owned_up_to(opened, monkeypatch):
    monkeypatch.setattr(pages, "_PAGE_BYTES", 0)
    monkeypatch.setattr(pages, "_LEAST_ROOM", 40_000)
    numbers = random.Random(1)
    table = pd.DataFrame({"area": [f"a{i}" for i in range(1000)], "x": [numbers.random() for _ in range(1000)]})
    chain = "\n".join(f"s{i + 1} = s{i} * 1.1" for i in range(8))
    run = method(f"dim area\ninput x[area]: count\ns0 = x\n{chain}\noutput y = s8 + 1").run({"x": table})
    page = opened(run._run, "#explain.output=y&explain.in=area:a7")
    assert float(page.inner_text(".exact")) == pytest.approx(table.x[7] * 1.1**8 + 1)
    assert "not on this page" in page.inner_text("dialog") and "too large" in page.inner_text(".terminal")


def published(real_data, folder, name):
    """Copy a bundled spec and its binding beside the files that it reads, and make its page."""
    for suffix in (".pop", ".toml"):
        text = (ROOT / "methods" / "census" / "bindings" / name).with_suffix(suffix).read_text("utf-8")
        text = re.sub(r'file = "(.*)"', lambda it: f'file = "{next(real_data.rglob(it[1])).as_posix()}"', text)
        (folder / "m").with_suffix(suffix).write_text(text, "utf-8")
    assert command("report", "m.pop", "--data", "m.toml", "--out", "p.html", cwd=folder).status == 0
    assert (folder / "p.html").stat().st_size < 10_000_000 and '"whole":true' in (folder / "p.html").read_text("utf-8")
    return folder / "p.html"


def test_every_county_of_the_nation_is_on_the_page_and_traced(real_data, tmp_path, visit):
    page = visit(published(real_data, tmp_path, "county_accounting"))
    table = pd.read_csv(real_data / "county_totals" / "co-est2019-alldata.csv", encoding="latin-1")
    counties = table[table.SUMLEV == 50]
    found = downloaded(page, "everything")
    assert [row["population"] for row in found] == counties.filter(like="POPESTIMATE").to_numpy().ravel().tolist()
    find(page, "Kalawao")
    page.select_option("select[name=year]", "2010")
    page.click("#headline .whole > .figure")
    row = counties.index[counties.CTYNAME == "Kalawao County"][0] + 2
    assert f"co-est2019-alldata.csv, row {row}, column ESTIMATESBASE2010" in page.inner_text("dialog")


def test_the_smallest_county_of_california_is_traced(real_data, tmp_path, visit):
    page = visit(published(real_data, tmp_path, "california_cohorts"))
    go(page, "explain.output=estimate&explain.in=county:06003&explain.age=20-24&explain.sex=male")
    asked = ("estimate", "--at", "county=06003,age=20-24,sex=male,variant=uncontrolled")
    first = command("explain", "m.pop", "--data", "m.toml", *asked, cwd=tmp_path).out.splitlines()[0]
    assert float(page.inner_text(".exact")) == pytest.approx(float(first.split(" = ")[1].split()[0]))
    assert "cohorts" in page.inner_text("dialog")


def test_an_archive_is_traced_to_the_rows_that_it_kept(folder, visit):
    assert command("run", "m.pop", "--data", "d.toml", "--out", "kept", "--archive", cwd=folder).status == 0
    assert command("report", "kept", "--out", "k.html", cwd=folder).status == 0
    page = visit(folder / "k.html", "#explain.in=county:04&explain.age=65%2B&explain.sex=male")
    assert "From base.csv, row 25, column base" in page.inner_text("dialog")
