"""Each guard speaks where it should, and keeps quiet on the formula beside it that is meant."""

import warnings

import pandas as pd
import pytest

from popspec import PopspecError
from tests.support import compiled, method, popspec

HEAD = """\
geography state > county
geography state > district
time year = 2020..2021
input x[county]: count
input series[county, year]: count
input total[state]: count
input totals[state, year]: count
input vacancy[county]: rate
input poverty[district]: share
input part[county, district]: share = 0
"""
DATA = {
    "counties": pd.DataFrame({"state": [*"AAB"], "county": [*"abc"], "x": [1, 3, 6], "vacancy": 0.5}),
    "series": pd.DataFrame({"county": [*"abcabc"], "year": [2020] * 3 + [2021] * 3, "series": range(1, 7)}),
    "total": pd.DataFrame({"state": [*"AB"], "total": [8, 12]}),
    "totals": pd.DataFrame({"state": [*"ABAB"], "year": [2020, 2020, 2021, 2021], "totals": [6, 9, 18, 12]}),
    "poverty": pd.DataFrame({"state": [*"AB"], "district": [*"de"], "poverty": [0.1, 0.2]}),
    "part": pd.DataFrame({"county": [*"abc"], "district": [*"dde"], "part": 1}),
}


def run(rules, data=DATA):
    with warnings.catch_warnings(action="ignore"):
        return method(HEAD + rules).run(data)


def said(rules):
    try:
        return [f"warning {found.code}" for found in run(rules).warnings]
    except PopspecError as exc:
        return [f"error {found.code}" for found in exc.diagnostics if found.severity == "error"]


@pytest.mark.parametrize(
    ("rules", "verdict"),
    [
        ("output y = totals - sum(series by year)", "warning bare-sum"),
        ("output y = totals - sum(series by year over county)", ""),
        ("output y = sum(series by year) - sum(series by state, year)", ""),
        ("output y[state, year] = sum(series by year)", "warning bare-sum"),
        ("output y[state, year] = sum(series by year over county)", ""),
        ("net = total - total / 2\noutput y = x + net", "warning repeated-count"),
        ("output y = total - 1 + x", "warning repeated-count"),
        ("each[county]: count = total\noutput y = x + each", ""),
        ("output y = previous(series over year, first = total)", "warning repeated-count"),
        ("output y = previous(series over year, first = x)", ""),
        ("output y = previous(series / x over year, first = total / sum(x by state))", ""),
        ('time q = "Q1 2021", "Q3 2020", "Q4 2020"\nv[q] = 1\noutput y = cumsum(v over q)', "warning unknown-order"),
        ("time t = 2021, 2020\nv[t] = 1\noutput y = cumsum(v over t)", ""),
        ("output y[state, year] = sum(series by year) / sum(x)", ""),
        ("output y = sum(series by state, year) / total - sum(series by year) / sum(totals by year)", ""),
        ("whole = total + 1\noutput y = whole - x", ""),
        ("output y = previous(y over year, first = total) + series", "warning repeated-count"),
        ("output y = previous(series over year, first = total / 2)", ""),
        ("dim t = 5, 10, 15, 20\ndim era of t = bins(1, 11)\noutput y[era] = 1", ""),
        ("dim age = 15, 20, 25, 30\ndim band of age = bins(15, 20, 35)\noutput y[band] = 1", ""),
        ('time month = "Dec", "Jan"\nv[month] = 1\noutput y = cumsum(v over month)', ""),
        ("output y = total otherwise x", "warning repeated-count"),
        ('output y = override(x, total, reason = "a challenge")', "warning repeated-count"),
        ("output y = normal(x, 1 by state)", "warning unshared-draw"),
        ("output y = x + normal(0, 1 by state)", ""),
        ("output y = 2020-10", "warning ambiguous"),
        ("output y = 2020 - 10", ""),
        ("dim age = 0, 1, 5, 10, 15, 20\ndim band of age = bins(0, 18)\noutput y[band] = 1", "error bad-members"),
        ("dim age = 0, 1, 5, 10, 15, 20\ndim band of age = bins(0, 15)\noutput y[band] = 1", ""),
        ("dim t = 2000, 2005, 2010, 2015\ndim era of t = bins(2000, 2008)\noutput y[era] = 1", ""),
        ("output y = sum(2 * vacancy by state)", "warning rate-summed"),
        ("output y = sum(min(vacancy, 1) by state)", "warning rate-summed"),
        ("output y = sum(vacancy * (1 + vacancy) by state)", "warning rate-summed"),
        ("output y = sum(vacancy * (x / sum(x by state)) by state)", ""),
        ("dim base like year\noutput y = sum(series[year = base] by state)", "warning time-summed"),
        ("dim base like year\noutput y = sum(series[year = base] by state over base)", ""),
        (
            "alternatives case = 1, 2\ndim family of case = bins(1)\noutput y = sum(x * case by state, family)",
            "warning alternatives-summed",
        ),
        ("dim decade of year = bins(2020)\noutput y = sum(series by state, decade)", ""),
        ("size = series / x\noutput y = sum(size to state)", "warning rate-summed"),
        ("output y = sum(vacancy by state) / count(x > 0 by state)", ""),
        ("output y: number = sum(vacancy)", ""),
        ("output y = sum(x / sum(x by state) by state)", ""),
        ("rest = sum(x to state) - x\noutput y = sum(rest by state)", "warning repeated-sum"),
        ("each[county] = total\noutput y = sum(each)", "warning repeated-sum"),
        ("each[county]: count = total\noutput y = sum(each)", ""),
        ("z = 2 * x\noutput y = z with (x = total)", "warning repeated-count"),
        (
            'dim scenario = "a", "b"\nz = x * {"a": 1, "b": 2}\noutput y = sum(z by state)',
            "warning alternatives-summed",
        ),
        ('dim scenario = "a", "b"\nz = x * {"a": 1, "b": 2}\noutput y = sum(z over scenario)', ""),
        (
            'alternatives case = "a", "b"\nz = x * {"a": 1, "b": 2}\noutput y = rake(z to total)',
            "error alternatives-summed",
        ),
        ("output y = series / sum(series by year) * totals", "warning bare-sum"),
        ("factor = totals / sum(series by year)\noutput y = series * factor", "warning bare-sum"),
        ("weight = series / sum(series by year)\noutput y = weight * totals", "warning bare-sum"),
        ("output y = series * totals / sum(series by year over county)", ""),
        ("output y = sum(series to state) / sum(series by year)", ""),
        ("crossed = x * poverty\noutput y = sum(crossed by district)", "error crossed-levels"),
        ("output y = x * poverty", "warning crossed-levels"),
        ("output y = sum(x * poverty * part by state)", ""),
        ("output y = sum(x * poverty by state where part > 0)", ""),
        ("pairs[county, district] = x * poverty\noutput y = sum(pairs)", ""),
        ("param final = 2019\noutput y = if year != final then series else 0", "warning unknown-label"),
        ("output y = sum(series over year where year in 2022..2030)", "warning unknown-label"),
        ("output y = sum(series over year where year in 2021..2030)", ""),
        ("output y = 2020/4/1", "error ambiguous"),
        ("output y = 4 / 1 / 2020", "error ambiguous"),
        ("output y = 4/1/20", "warning ambiguous"),
        ("output y = 1 / 2 / 12 + 2 - 3", ""),
        ("output y = 15-19", "warning ambiguous"),
        ("dim age = bins(0-4, 5)\noutput y[age] = 1", "error ambiguous"),
        ("Param limit = 2\noutput y = 1", "warning unused"),
        ("Output gap = 2\noutput y = Output gap", ""),
        ("output y[county]: count = 0", "error syntax"),
        ("output y = quantile(x, 90 over county)", "error bad-call"),
        ('use "std/controls"\nparam limit = 5%\noutput y = top_down(x, x, total)', "warning unused"),
    ],
)
def test_a_formula(rules, verdict):
    found = [f"{it.severity} {it.code}" for it in compiled(HEAD + rules).diagnostics]
    assert (found[:1] or said(rules)) == ([verdict] if verdict else [])


def test_levels_may_be_crossed_within_one_parent():
    one_state = {name: rows.assign(state="A") for name, rows in DATA.items() if name in ("counties", "poverty")}
    assert run("output y = sum(x * poverty)", one_state)["y"]["y"].tolist() == [pytest.approx(10 * 0.3)]


@pytest.mark.parametrize(
    ("rules", "figures"),
    [
        ("output y = if known(t) then rake(x to t) else x", [2, 6, 6]),
        ("r = rake(x to t)\noutput y = if not known(t) then x else r", [2, 6, 6]),
        ("output y = if not known(t) then x else round(rake(x to t) to t)", [2, 6, 6]),
        ("output y = x otherwise rake(x to -total)", [1, 3, 6]),
        ("output y = if false then sum(rake(x to -total) by county) else x", [1, 3, 6]),
        (
            "z = if year == 2020 then x else rake(previous(z over year) to totals)\noutput y = z[year = 2021]",
            [4.5, 13.5, 12],
        ),
    ],
)
def test_a_control_is_not_met_where_its_branch_is_not_taken(rules, figures):
    assert run(f't = if state == "A" then total else missing\n{rules}')["y"]["y"].tolist() == figures


@pytest.mark.parametrize(
    "rules",
    [
        'output y = if county == "a" then rake(x to -total) else x',
        "r = rake(x to -total)\noutput y = if false then r else x\noutput z = r",
        't = if state == "A" then total else -1\noutput y = if state == "A" then sum(rake(x to t) over county) else x',
    ],
)
def test_a_control_that_any_cell_reads_must_be_met(rules):
    assert said(rules) == ["error control-negative"]


def test_a_with_in_a_define_may_still_change_what_another_argument_rests_on():
    rules = "define slope(y, x):\n    return y with (x = x + 1) - y\noutput y = slope(total * total, total)"
    assert run(rules)["y"]["y"].tolist() == [2 * 8 + 1, 2 * 12 + 1]


def test_a_plain_dim_may_use_a_part_that_says_alternatives(tmp_path):
    (tmp_path / "part.pop").write_text('alternatives source = "a", "b"\noutput z = {"a": 1, "b": 2} * 3\n')
    (tmp_path / "m.pop").write_text('use "part" as p\ndim source\noutput y = mean(p.z)\n')
    done = popspec("run", "m.pop", "--out", "o", cwd=tmp_path)
    assert (done.status, (tmp_path / "o/y.csv").read_text()) == (0, "y\n4.5\n")


@pytest.mark.parametrize(
    ("formula", "codes"),
    [
        ("crosswalk(income, w, tract, zip)", ["rate-summed"]),
        ("sum(income * w / sum(w by tract) by zip)", ["rate-summed"]),
        ("sum(income * w / sum(w by zip) by zip)", []),
        ("crosswalk(income * homes, w, tract, zip) / crosswalk(homes, w, tract, zip)", []),
        ('crosswalk(homes, w, tract, zip)\ntable t "T":\n    show y\n    rows zip\n    totals all', []),
    ],
)
def test_a_crosswalk_moves_amounts_and_not_rates(formula, codes):
    head = 'use "std/crosswalks"\ngeography tract > piece\ngeography zip > piece\ninput w[piece]: count\n'
    head += "input income[tract]: rate\ninput homes[tract]: count\n"
    assert [it.code for it in compiled(f"{head}output y = {formula}\n").diagnostics] == codes
