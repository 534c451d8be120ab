"""Measures whole commands, of this checkout and of the release 6d97d1a, which is taken from git."""

import os
import re
import shutil
import statistics
import subprocess
import sys
import tarfile
import time

from tests.support import ROOT

RELEASE = "6d97d1a"
PARTS = ("dsl", "grammar", "methods", "runtime")
POPSPEC = (sys.executable, "-m", "popspec")
"""With the folder that `unpack` filled as PYTHONPATH, this runs the release."""


def unpack(folder):
    """Lay the release out as its wheel is, and copy its specs so that they use one another and not the library."""
    subprocess.run(["git", "archive", "-o", folder / "release.tar", RELEASE, "workbench", *PARTS], cwd=ROOT, check=True)
    with tarfile.open(folder / "release.tar") as archive:
        archive.extractall(folder, filter="data")
    for spec in (folder / "methods").glob("*/*.pop"):
        copy = folder / "specs" / spec.parent.name / spec.name
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_text(re.sub(r'(?m)^(use|extends) "(?=\w+/)', r'\1 "../', spec.read_text("utf-8")), "utf-8")
    package = (folder / "workbench").rename(folder / "popspec")
    for part in PARTS:
        (folder / part).rename(package / part)


def measure(command, folder, runs=1, env=None):
    """Return the median seconds and the most bytes of memory that a process takes to write the folder `out`."""
    seconds, peaks = [], []
    for _ in range(runs):
        shutil.rmtree(folder / "out", ignore_errors=True)
        os.sync()
        start = time.perf_counter()
        process = subprocess.Popen(
            command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=os.environ | (env or {})
        )
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0, command
        seconds.append(time.perf_counter() - start)
        peaks.append(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
    return statistics.median(seconds), max(peaks)


def row(name, seconds, peak):
    print(f"  {name:<44}{seconds:>12,.1f} s {peak / 1e6:>9,.0f} MB")
