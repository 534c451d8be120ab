"""What the command sets in its process before it loads numpy and Arrow."""

import os
import subprocess
import sys

import pytest

SETTINGS = ("ARROW_DEFAULT_MEMORY_POOL", "NUMPY_MADVISE_HUGEPAGE")
PROGRAM = f"""
import os, popspec.__main__ as command
command._REPORTING_ORDER = "order"
command.main()
print(*map(os.environ.get, {SETTINGS}))
"""


@pytest.mark.parametrize(
    ("order", "own", "wanted"),
    [
        ("9\n", {}, "system 0"),
        ("9\n", {"NUMPY_MADVISE_HUGEPAGE": "1"}, "system 1"),
        ("-1\n", {}, "None None"),
        ("11\n", {}, "None None"),
        ("", {}, "None None"),
        (None, {}, "None None"),
    ],
)
def test_small_pages_are_chosen_only_where_huge_ones_go_back_to_a_host(order, own, wanted, tmp_path):
    if order is not None:
        (tmp_path / "order").write_text(order)
    env = {name: value for name, value in os.environ.items() if name not in SETTINGS} | own
    command = [sys.executable, "-c", PROGRAM, "check", "std/ratios"]
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[-1] == wanted
