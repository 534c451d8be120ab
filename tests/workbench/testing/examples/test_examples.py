from textwrap import indent

import pytest

from popspec.testing.examples.runner import run_examples
from tests.support import compiled

METHOD = """
geography state > area
dim sex = "f", "m"
param rate = 10%
input base[area]: count
input total[state]: count
input by_sex[area, sex]: count
optional input survey[area]: count
input open[area]: flag = true
require "someone is there": sum(base by state) > 0
grown = base * (1 + rate)
big = base > 20
output population = rake(grown to total)
output women = by_sex[sex = "f"]
check "no giants": base < 1e6
warn "tiny": base >= 1
example "e":
"""
WHAT_IFS = """
input base: count
grown = base + 1
output total = 2 * grown
raised = total with (base = base + 1)
output gain = raised - total
check "more gives more": gain > 0
example "e":
"""
LINKS = """
geography county
dim race
dim link
dim origin like county of link
input x[county, race]: count
output y = sum(x)
example "e":
"""
AREAS = "given:\n  state | area | base\n  S | a | 10\n  S | b | 30\n"
TOTAL = AREAS + "given total = 2_000\n"
GIANT = "given:\n  state | area | base\n  S | a | 2e6\n"


def outcome(body, method=METHOD):
    (result,) = run_examples(compiled(method + indent(body, "    ")))
    return "broken" if result.broken else "failed" if result.diagnostics else "passed", "\n".join(
        map(str, result.diagnostics)
    )


@pytest.mark.parametrize(
    "body",
    [
        AREAS + "expect:\n  area | grown | big\n  b | 33 | true\n  a | 11 | false",
        AREAS + "given rate = 50%\nexpect sum(grown) ~= 60",
        TOTAL + "expect:\n  state | area | population\n  S | b | 1,500",
        TOTAL + "expect within 1:\n  area | population\n  a | 501",
        TOTAL + "expect within 1%:\n  area | population\n  a | 505",
        TOTAL + "given:\n  area | grown\n  a | 1\n  b | 1\nexpect population ~= 1000",
        AREAS + "expect:\n  area | survey | open\n  a | missing | true",
        AREAS + "twice = 2 * base\nexpect:\n  area | twice\n  a | 20",
        "given by_sex by sex:\n  area | f | m\n  a | 1 | 2\nexpect women == 1",
        "given by_sex by sex:\n  area | f | m\n  a | 1 | 2\nexpect by_sex by sex:\n  area | m\n  a | 2",
        'given:\n  state | area | base\n  S | a | 0\nexpect refusal "someone is there"',
        'given:\n  state | area | base\n  S | a | 2e6\nexpect refusal "no giants"',
        'given:\n  state | area | base\n  S | a | -1\nexpect refusal "count"\nexpect refusal "-1"',
        'given:\n  state | area | base\n  S | a | 0.5\nexpect warning "tiny"',
    ],
)
def test_passes(body):
    assert outcome(body) == ("passed", "")


@pytest.mark.parametrize(
    ("body", "verdict", "words"),
    [
        (AREAS + "expect:\n  area | grown\n  b | 33.001", "failed", "`grown` is 33 at area=b, not 33.001"),
        (AREAS + "expect:\n  area | big\n  b | false", "failed", "`big` is true"),
        (AREAS + "expect:\n  area | survey\n  b | 0", "failed", "`survey` is missing"),
        (AREAS + "expect:\n  area | grown\n  b | missing", "failed", "not missing"),
        (TOTAL + "expect within 1:\n  area | population\n  a | 501.1", "failed", "to within 1"),
        (TOTAL + "expect within 1%:\n  area | population\n  a | 506", "failed", "to within 1%"),
        (AREAS + "expect grown > 12", "failed", "grown = 11"),
        (AREAS + "expect survey > 0", "failed", "missing"),
        (AREAS + 'expect refusal "no giants"', "failed", "there was no refusal"),
        (AREAS + 'expect warning "tiny"', "failed", "there was no warning"),
        (AREAS + 'property "own": base > 10\nexpect base > 0', "failed", '"own"'),
        ("given:\n  state | area | base\n  S | a | 2e6\nexpect base > 0", "failed", "no giants"),
        (GIANT + 'expect refusal "no giants"\nexpect base == 7', "failed", "expected on line"),
        (AREAS + 'expect refusal "area"\nexpect base == 7', "failed", "there was no refusal"),
        (AREAS + "tiny = base / 1e8\nexpect within 0:\n  area | tiny\n  a | 0.0000009", "failed", "not 0.0000009"),
        ("optional dim kind\ninput m[kind]: count\ngiven m = 5\nexpect m == 7", "failed", "of no cell"),
        (AREAS + 'property "own": never rises(grown, rising = base)\nexpect base > 0', "broken", "compares two runs"),
        (AREAS, "broken", "expects nothing"),
        (AREAS + "expect:\n  area\n  a", "broken", "expects nothing"),
        (AREAS + "expect population > 0", "broken", "total"),
        (AREAS + 'check "own": total > 0\nexpect base > 0', "broken", "total"),
        (AREAS + "given rat = 1\nexpect base > 0", "broken", "did you mean `rate`?"),
        (AREAS + "given base = 1\nexpect base > 0", "broken", "given twice"),
        (AREAS + "expect:\n  area | grown\n  c | 1", "broken", "has no member `c`"),
        (AREAS + "expect:\n  area | grwon\n  a | 11", "broken", "did you mean `grown`?"),
        (AREAS + "expect:\n  state | grown\n  S | 11", "broken", "needs the key columns `area`"),
        (AREAS + "expect:\n  state | area | grown\n  T | a | 11", "broken", "does not lie in state `T`"),
        (AREAS + "expect:\n  area | grown\n  a | eleven", "broken", "not a number"),
        (AREAS + "expect:\n  area | grown | grown\n  a | 11 | 11", "broken", "two columns"),
        ("given:\n  state | area | base\n  S | a | ten\nexpect base > 0", "broken", "m.pop:"),
    ],
)
def test_does_not_pass(body, verdict, words):
    got, text = outcome(body)
    assert got == verdict, text
    assert words in text


@pytest.mark.parametrize(
    ("body", "verdict", "words"),
    [
        ("given grown = 3\nexpect total == 6", "passed", ""),
        ("grown = 3\nexpect total == 6", "passed", ""),
        ("given grown = 3\nexpect gain == 0", "broken", "gives a rule that lies between"),
        ("given base = 1\nexpect gain == 2", "passed", ""),
    ],
)
def test_a_what_if_that_a_given_rule_cuts_off_is_left_out(body, verdict, words):
    got, said = outcome(body, WHAT_IFS)
    assert (got, words in said) == (verdict, True), said


@pytest.mark.parametrize(
    ("lists", "verdict", "words"),
    [
        ("given:\n  link | origin\n  l | A\n", "passed", ""),
        ("given:\n  race\n  r\ngiven:\n  county\n  A\n  B\n  C\n", "broken", "no data for county `C`"),
        ("given:\n  race\n  r\n  other\n", "broken", "race `other` is listed here"),
    ],
)
def test_only_a_table_of_areas_is_the_geography(lists, verdict, words):
    got, said = outcome(lists + "given:\n  county | race | x\n  A | r | 1\n  B | r | 2\nexpect y == 3", LINKS)
    assert (got, words in said) == (verdict, True), said
    assert verdict == "passed" or said.startswith("m.pop:")


def test_a_check_over_a_like_dimension_is_tested():
    text = """
geography county
dim other like county
input x[county]: count
output y = x
check "alike": abs(x - x[county = other]) < 5
example "e":
"""
    body = "given:\n  county | x\n  A | 1\n  B | {}\nexpect y > 0"
    assert outcome(body.format(2), text) == ("passed", "")
    got, said = outcome(body.format(9), text)
    assert (got, '"alike"' in said) == ("failed", True)
