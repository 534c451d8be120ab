import re

from tests.support import ROOT


def test_the_manual_lists_each_define_of_the_standard_library():
    sections = (ROOT / "docs" / "standard-library.md").read_text("utf-8").split("\n## std/")[1:]
    listed = {section.split()[0]: set(re.findall(r"^\| `(\w+)`", section, re.M)) for section in sections}
    listed["controls"] = set(re.findall(r"^\| `(\w+)\(", (ROOT / "docs" / "controls.md").read_text("utf-8"), re.M))
    files = (ROOT / "methods" / "std").glob("*.pop")
    assert listed == {file.stem: set(re.findall(r"^define (\w+)", file.read_text("utf-8"), re.M)) for file in files}
