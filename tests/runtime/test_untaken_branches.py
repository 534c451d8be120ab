"""Leaving out what only an untaken branch reads changes no result, and hides no override."""

import random
import warnings

import numpy as np
import pytest

import popspec

HEAD = """
geography state > county > town
geography state > zone
optional dim district of town
dim size of town = bins(0, 20) by people
input people[town]: count
input land[zone]: count
optional input challenge[town]: count
optional input appeal[zone]: count
"""
LEVELS = ("town", "county", "state", "zone", "district", "size")
HEAD += "".join(f"optional input of_{level}[{level}]: number\n" for level in LEVELS)
TOWNS = {
    "town": list("abcdef"),
    "county": list("KKLLMM"),
    "state": list("AAAABB"),
    "district": ["D", "E", "D", None, "E", None],
    "people": [5, 30, 12, 44, 7, 21],
}
ZONES = {"zone": list("XYZ"), "state": list("ABB"), "land": [3, 8, 6]}
MEMBERS = {**TOWNS, **ZONES, "size": ["0-19", "20+"]}
CONTROLS = [
    *(f"rake(people to 2 * sum(people by {level}))" for level in ("county", "state", "district", "size")),
    "rake(land to 2 * sum(land by state))",
]
OVERRIDES = {"town": 'override(people, challenge, reason = "r")', "zone": 'override(land, appeal, reason = "r")'}


def formula(draw, depth):
    """Return a formula that reads `x` once, within branches and sums by any level."""
    if not depth:
        return "x"
    inner, level = f"({formula(draw, depth - 1)})", draw.choice(LEVELS)
    forms = [
        f"if of_{level} > 0 then {inner} else 1",
        f"if known(of_{level}) then 2 else {inner}",
        f"of_{level} otherwise {inner}",
        f"{inner} otherwise 3",
        f"{inner} + (of_{level} otherwise 0)",
        f"sum({inner} otherwise 0 by {level})",
    ]
    return draw.choice(forms)


def output(draw):
    return f"optional output y{draw.choice(['', '[town]', '[town, zone]'])} = {formula(draw, draw.randint(1, 3))}\n"


def data(draw):
    tables = {"towns": TOWNS, "zones": ZONES}
    for level in LEVELS:
        members = sorted(set(MEMBERS[level]) - {None})
        tables[f"of_{level}"] = {level: members, f"of_{level}": [draw.choice([None, -1.0, 1.0]) for _ in members]}
    return tables


def run(text, tables):
    """Return the result, or None if the formula or its data is refused."""
    with warnings.catch_warnings(action="ignore", category=popspec.PopspecWarning):
        try:
            return popspec.loads(HEAD + text).run(tables)
        except popspec.PopspecError:
            return None


def cells(result):
    return result["y"]["y"].to_numpy(float, na_value=np.nan)


@pytest.mark.parametrize("seed", range(4))
def test_a_control_gives_the_same_whether_or_not_it_is_also_an_output(seed):
    draw, compared = random.Random(seed), 0
    for _ in range(50):
        text, tables = (
            f"x = {draw.choice(CONTROLS)}\n{output(draw)}",
            data(draw),
        )
        if whole := run(text + "optional output also = x", tables):
            np.testing.assert_array_equal(cells(run(text, tables)), cells(whole), f"{text}{tables}")
            compared += 1
    assert compared > 20


@pytest.mark.parametrize("seed", range(4))
def test_an_override_that_changes_an_output_is_on_the_record(seed):
    draw, changed = random.Random(seed), 0
    for _ in range(50):
        level, name = draw.choice([("town", "challenge"), ("zone", "appeal")])
        text, tables = f"x = {OVERRIDES[level]}\n{output(draw)}", data(draw)
        if plain := run(text, tables):
            result = run(text, tables | {name: {level: [draw.choice(MEMBERS[level])], name: [1000]}})
            if not np.array_equal(cells(plain), cells(result), equal_nan=True):
                assert result.record["overrides"], f"{text}{tables}"
                changed += 1
    assert changed > 5


def test_a_sum_whose_condition_is_by_another_level_reads_every_state():
    text = "x = rake(land to 2 * sum(land by state))\n"
    text += "output y = if of_county > 0 then (sum(x over zone where known(of_county)) otherwise -1) else 0"
    tables = data(random.Random(1)) | {"of_county": {"county": list("KLM"), "of_county": [1, 0, 0]}}
    assert cells(run(text, tables)).tolist() == [2 * sum(ZONES["land"]), 0, 0]


@pytest.mark.parametrize(
    ("rules", "wanted"),
    [
        (
            "time year = 1..2\np = previous(y over year, first = x)\noutput y = if p < 20 then r else p + 1",
            [25, 26, 31, 32],
        ),
        ("output y[county] = solve((if y > 0.1 then y * r else 0) to 15, lower = 0, upper = 10)", [0.6, 0.2]),
    ],
)
def test_a_control_does_not_wait_for_a_condition_that_rests_on_it(rules, wanted):
    method = popspec.loads(f"geography county\ninput x[county]: count\nr = rake(x to 100)\n{rules}")
    assert cells(method.run({"x": {"county": ["a", "b"], "x": [10, 30]}})) == pytest.approx(wanted)
