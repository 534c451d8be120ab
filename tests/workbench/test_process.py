"""What the command sets in its process before it loads Arrow, and how the process ends."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT, posix

POOL = "ARROW_DEFAULT_MEMORY_POOL"
PROGRAM = """
from popspec.__main__ import main
assert main() == 0
import pyarrow
print(pyarrow.default_memory_pool().backend_name)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems keep Arrow's own allocator")
@pytest.mark.parametrize(("own", "wanted"), [({}, "system"), ({POOL: "mimalloc"}, "mimalloc")])
def test_arrow_uses_the_systems_allocator_unless_another_is_chosen(own, wanted, tmp_path):
    env = {name: value for name, value in os.environ.items() if name != POOL} | own
    data = ROOT / "methods/alaska/data/total_population"
    command = [sys.executable, "-c", PROGRAM, "run", "alaska/total_population", "--data", data, "--out", "out"]
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[-1] == wanted


@posix
def test_a_closed_pipe_does_not_pass_for_success(tmp_path):
    (tmp_path / "m.pop").write_text('input x: count\noutput y = x\ncheck "large": x > 5\n')
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "popspec", "test", "m.pop", "--cases", "20"]
    done = subprocess.run(command, cwd=tmp_path, stdout=writing, stderr=subprocess.PIPE, text=True, check=False)
    os.close(writing)
    assert done.returncode in (1, 141) and not done.stderr
