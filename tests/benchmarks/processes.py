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


def copy_specs(library, folder):
    """Copy a library's specs so that they bring in one another, as a user's own do."""
    for spec in library.rglob("*.pop"):
        copy = folder / spec.relative_to(library)
        copy.parent.mkdir(parents=True, exist_ok=True)
        top = "../" * (len(spec.relative_to(library).parts) - 1)
        copy.write_text(
            re.sub(r'(?m)^(use|extends|include) "(?=\w+/)', rf'\1 "{top}', spec.read_text("utf-8")), "utf-8"
        )


def unpack(folder):
    """Lay the release out as its wheel is, with a copy of its specs in `specs`."""
    subprocess.run(["git", "archive", "-o", folder / "release.tar", RELEASE, "workbench", *PARTS], cwd=ROOT, check=True)
    with tarfile.open(folder / "release.tar") as archive:
        archive.extractall(folder, filter="data")
    copy_specs(folder / "methods", folder / "specs")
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
