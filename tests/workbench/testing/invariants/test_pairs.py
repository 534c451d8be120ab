import pytest

from popspec.testing.harness.subject import Subject
from popspec.testing.search.runner import Search
from tests.support import method

HEAD = """
geography state > county > place
dim origin like county
time year = 1..3
input x[place]: count
input rate[place]: share
input total[county]: count
input national: count
input moves[county, origin]: count
require "someone is there": x > 0
whole = round(total)
"""


def verdict(rules, claim):
    search = Search(Subject(method(f'{HEAD}{rules}\nproperty "p": {claim}')._plan, {}), 20, 1).explore()
    assert search.compared.total() >= 5
    return not search.broken


@pytest.mark.parametrize(
    ("rules", "claim"),
    [
        ("y = rake(x to total)", "independent(y by county)"),
        ("y = national * x / sum(x by state)", "independent(y by state)"),
        ("y = sum(moves by origin)[origin = county]", "independent(y by state)"),
        ('y = x\nrequire "adds": sum(x by county) ~= total', "independent(y by state)"),
        # A national control that a county's then undoes leaves float error, which may settle a tie in rounding.
        ("y = round(rake(rake(x to national + 1) to whole) to whole)", "independent(y by county)"),
        ("y = rake(x to total)", "never falls(y, rising = x)"),
        ("y = rake(x to total)", "never falls(y, rising = total)"),
        ("y = total / x", "never rises(y, rising = x)"),
        ("y = round(rake(x to whole) to whole)", "ignores names(y)"),
        (
            "t = whole + 0 * year\ny[place, year] = round(rake(previous(y over year, first = x) + 1 to t) to t)",
            "ignores names(y)",
        ),
        ("y = first(place over place where x == max(x))", "ignores names(y)"),
        ("y = first(place over place where x >= max(x) and rank(x) <= 1)", "ignores names(y)"),
        ("y = rank(x by county) + moves[origin = county]", "ignores names(y)"),
        ("y = rake(x * (1 + rate) to total)", "ignores splitting(y by place)"),
        ("y = rake(x to total) * sum(moves by county) / (1 + sum(moves))", "ignores splitting(y by county)"),
        ('y = rate * total\nrequire "portions": sum(rate by county) ~= 1', "ignores splitting(y by place)"),
        ("y = round(rake(x to whole) to whole)", "ignores splitting(y by place, tolerance = 1)"),
    ],
)
def test_a_true_invariant_holds(rules, claim):
    assert verdict(rules, claim)


@pytest.mark.parametrize(
    ("rules", "claim"),
    [
        ("y = rake(x to total)", "independent(y by place)"),
        ("y = rake(x to national)", "independent(y by state)"),
        ("y = x * mean(rate over place)", "independent(y by state)"),
        ("y = rank(x)", "independent(y by state)"),
        (
            "y[place, year] = previous(y over year, first = x) + mean(previous(y over year, first = x) over place)",
            "independent(y by state)",
        ),
        ("y = rake(x to total)", "never falls(y by county, rising = x)"),
        ("y = rake(x to total)", "never rises(y, rising = total)"),
        ("y = cumsum(x over place)", "ignores names(y)"),
        ("y = first(x over place where x > 1) otherwise 0", "ignores names(y)"),
        ("y = first(x over place where x >= 0.5 * max(x))", "ignores names(y)"),
        ("y = first(x over place where rank(x) <= 3)", "ignores names(y)"),
        ('y = if county == "Kent" then 0 else x', "ignores names(y)"),
        ("y = total / count(x > 0 by county) + 0 * x", "ignores splitting(y by place)"),
        ("y = rake(sqrt(x) to total)", "ignores splitting(y by place)"),
        ("y = x / median(x by state)", "ignores splitting(y by county)"),
    ],
)
def test_a_false_invariant_is_broken(rules, claim):
    assert not verdict(rules, claim)
