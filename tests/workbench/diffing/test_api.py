"""What a `Diff` offers is what its page says."""

import re

import popspec
from popspec.diffing.render.common import percent
from tests.support import ROOT, method


def test_the_public_attributes_are_those_of_the_manual():
    section = (ROOT / "docs/diff.md").read_text("utf-8").partition("## In Python")[2].partition("###")[0]
    listed = re.findall(r"\w+", " ".join(re.findall(r"^\| (`.*?`) \|", section, re.M)))
    called = re.findall(r"(?:found\.|`)(\w+)\(", section)
    found = popspec.diff(method("output y = 1"), method("output y = 2"))
    assert {name for name in dir(found) if not name.startswith("_")} == {*listed, *called} - {"print"}


def test_a_tiny_percent_has_no_exponent():
    assert [percent(value) for value in (12.345678, -0.005, 9e-6, 0)] == [
        "+12.35%",
        "-0.005%",
        "under 0.001%",
        "+0.00%",
    ]


def test_a_define_that_takes_the_name_of_a_builtin_is_not_just_renamed():
    spec = "input x: count\ndefine {0}(v):\n    return v * 2\noutput y = {0}(x) + sqrt(x)\n"
    found = popspec.diff(*(popspec.loads(spec.format(name)) for name in ("twice", "sqrt")))
    assert "changed output y" in str(found)
